"""A row for each series with its dates across the header, and weeks dated by their last day."""

import numpy as np
import pandas as pd
import pytest
from exports import (
    aside,
    assert_balanced,
)

from alloc_bench import read_history
from alloc_env import InputError

SOLD = np.random.default_rng(0).poisson(20, (3, 31))
DATES = pd.date_range("2025-03-01", periods=31)  # two days before a Monday, to a Monday
WEEKS = {"series": "item", "episode": "week"}


ISO = DATES.strftime("%Y-%m-%d")


def across(dates=ISO, sold=SOLD):
    return pd.DataFrame({"item": list("abc"), "price": [2, 3, 4]}).join(
        pd.DataFrame(sold, columns=dates)
    )


TABLE = across()
SAVED = {
    "plain": TABLE.to_csv(index=False),
    "day first": across(DATES.strftime("%d.%m.%Y")).to_csv(index=False, sep=";"),
    "in words": across(DATES.strftime("%a %d %b %Y")).to_csv(index=False),
    "packed": across(DATES.strftime("%Y%m%d")).to_csv(),
    "newest first": across(DATES[::-1], SOLD[:, ::-1]).to_csv(index=False),
    "a title and a footer": f"Sales\nAs of,2025-04-01\n\n{TABLE.to_csv(index=False)}Ours\n",
    "totals": pd.concat([TABLE, across(sold=SOLD * 0 + SOLD.sum(axis=0))[:1].assign(item="Total")])
    .assign(Total=9)
    .to_csv(index=False),
}


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_each_row_is_a_series_of_weeks(history_of, text):
    read = history_of(text, **WEEKS, price="price")
    assert (list(read), read.failures) == (list("abc"), {})
    assert np.array_equal(read["b"].demand, SOLD[1, 2:30].reshape(4, 7))
    assert (read["b"].episodes[0], read["b"].unfinished.demand.tolist()) == (
        "2025-03-03",
        [SOLD[1, 30]],
    )
    assert (read["b"].prices == 3).all()


def test_the_ledger_counts_lines_and_the_units_of_their_cells():
    read = read_history(TABLE, **WEEKS, where="item!=a")
    assert_balanced(read, 3)
    assert aside(read) == {
        "not chosen by --where": (1, 0),
        "the first week is partial": (0, SOLD[1:, :2].sum()),
        "the last week is partial": (0, SOLD[1:, 30].sum()),
    }


def test_one_row_or_the_sum_of_all_may_be_read():
    assert np.array_equal(read_history(TABLE, episode="month", where="item=c").demand, SOLD[2:])
    assert np.array_equal(
        read_history(TABLE, episode="month", resample="1d").demand[0], SOLD.sum(axis=0)
    )


def test_months_across_make_years_and_a_late_row_begins_late():
    sold = SOLD[:, :24].astype(float)
    sold[2, :12] = np.nan
    read = read_history(
        across(pd.date_range("2023", periods=24, freq="MS").strftime("%b %Y"), sold),
        **WEEKS | {"episode": "year"},
    )
    assert (read["a"].episodes, read["c"].episodes, read["c"].coming.label) == (
        ["2023", "2024"],
        ["2024"],
        "2025",
    )


def test_a_bad_cell_fails_its_own_series_and_a_header_without_dates_is_refused():
    read = read_history(TABLE.astype(str).replace({"2025-03-09": {str(SOLD[0, 8]): "x"}}), **WEEKS)
    assert "line 1 is 'x'" in read.failures["a"]
    with pytest.raises(InputError, match="dates across the header"):
        read_history(across([f"d_{n}" for n in range(31)]), **WEEKS)


@pytest.mark.parametrize(
    ("heading", "style"),
    [("week", "w/e %d/%m/%Y"), ("week", "Week ending %d %b %Y"), ("Week Ending", "%Y-%m-%d")],
)
def test_a_week_may_be_dated_by_its_last_day(heading, style):
    labels = pd.Index(
        pd.date_range("2025-03-09", periods=4, freq="7D").strftime(style), name=heading
    )
    history = read_history(pd.DataFrame(SOLD[0, :28].reshape(4, 7), labels, list("MTWRFSU")))
    assert (history.episodes[0], history.coming.label) == ("2025-03-03", "2025-03-31")


def test_a_date_on_the_last_columns_weekday_ends_its_week():
    days = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    sundays = pd.date_range("2025-03-09", periods=4, freq="7D").astype(str)
    wide = pd.DataFrame(SOLD[0, :28].reshape(4, 7), sundays, days).rename_axis(
        index="week", columns="day"
    )
    long = wide.stack().rename("sold").reset_index()
    for history in (
        read_history(wide),
        read_history(long, time="day", demand="sold", episode_by="week"),
    ):
        assert (history.kind, history.coming.label) == ("week", "2025-03-31")


def test_weekdays_out_of_order_get_a_notice():
    for days, is_noticed in (("Fri Mon Sat Sun", True), ("Fri Sat Sun Mon", False)):
        history = read_history(pd.DataFrame(SOLD[:, :4], columns=days.split()))
        assert ("out of order" in " ".join(history.notices)) == is_noticed
