"""Which rows count, once or not at all, and what the ledger says of the others."""

import json

import numpy as np
import pandas as pd
import pytest

from alloc_bench import read_history
from alloc_env import InputError

DEMAND = np.random.default_rng(1).integers(10, 99, (14, 24))
TIMES = pd.date_range("2024-01-01", periods=DEMAND.size, freq="h")
METER = pd.DataFrame({"time": TIMES, "units": DEMAND.ravel()})
DAY = {"time": "time", "demand": "units", "episode": "day"}
WEEK = DAY | {"episode": "week", "resample": "1d"}


def aside(history):
    return {entry.reason: (entry.rows, entry.total) for entry in history.ledger.set_aside}


def test_the_command_shows_columns_dates_and_every_row(run, tmp_path):
    text = "time,units\n2025-01-06 09:00,3\n2025-01-06 10:00,5\n2025-01-07 09:00,4\n"
    (tmp_path / "h.csv").write_text(text)
    command = ["read", "h.csv", "--time", "time", "--demand", "units", "--episode", "day"]
    read = json.loads(run(*command, "--json", "-").out)
    assert (read["episodes"], read["periods"]) == (["2025-01-06"], ["09:00", "10:00"])
    entry = {"reason": "the last day is partial", "rows": 1, "total": 4, "first_line": 4}
    assert read["ledger"]["set_aside"] == [entry | {"file": "h.csv"}]
    assert [read["ledger"][key] for key in ("rows", "total", "kept", "filled")] == [3, 12, 8, 0]
    shown = run(*command).out
    for words in ("'units'", "a meter", "1 hour", "2025-01-06", "the last day is partial"):
        assert words in shown
    assert "would be overwritten" in run(*command, "--out", "h.csv").err


def test_fit_and_backtest_print_the_summary(run):
    METER[:-1].to_csv("h.csv", index=False)
    options = ["h.csv", "--time", "time", "--demand", "units", "--episode", "day", "--budget", 500]
    summary = f"Kept 312 of 335 rows, and {DEMAND[:-1].sum():,} of {DEMAND.ravel()[:-1].sum():,}"
    assert summary in run("fit", *options, "--model", "lognormal", "--out", "s.json").err
    assert summary in run("backtest", *options, "--model", "lognormal", "--agent", "static").err


def test_notices_from_many_files_are_grouped(history_of, caplog):
    files = [
        f"Day {day}\n{METER[24 * day :][:24].to_csv()}" + "\n" * day + "End" for day in range(14)
    ]
    files = ["\n" * number + text for number, text in enumerate(files)]
    assert np.array_equal(history_of(*files, **DAY).demand, DEMAND)
    assert len(caplog.records) == 2
    assert "13 more like it" in caplog.text


@pytest.mark.parametrize("resample", [None, "1h"])
def test_rows_that_files_share_count_once(history_of, resample):
    history = history_of(
        METER[:200].to_csv(), METER[150:].reset_index(drop=True).to_csv(), **DAY, resample=resample
    )
    assert np.array_equal(history.demand, DEMAND)
    assert aside(history) == {"also in an earlier file": (50, DEMAND.ravel()[150:200].sum())}
    assert history.ledger.set_aside[0].file.endswith("1.csv")


def test_a_row_that_a_later_file_revises_is_never_doubled(history_of):
    earlier = METER[:200].copy()
    earlier.loc[199, "units"] = 1
    found = history_of(earlier, METER[150:], **DAY, resample="1h").demand
    assert np.array_equal(found, np.delete(DEMAND, 199 // 24, axis=0))


def test_two_shops_in_two_files_add_up_though_some_rows_match_by_chance(history_of):
    a, b = np.random.default_rng(0).poisson(1, (2, *DEMAND.shape))
    files = METER.assign(units=a.ravel()), METER.assign(units=b.ravel())
    assert np.array_equal(history_of(*files, **DAY, resample="1h").demand, a + b)


def test_equal_sales_in_a_log_all_count_but_not_those_that_files_share(history_of):
    minutes = np.sort(np.random.default_rng(0).integers(0, 3 * 1440, 2_000))
    log = pd.DataFrame({"time": TIMES[0] + pd.to_timedelta(minutes, "min"), "units": 1})
    for files in ([log], [log[minutes < 3_000], log[minutes >= 2_000]]):
        history = history_of(*files, **DAY, resample="1h")
        assert history.layout.form == "log"
        assert np.array_equal(history.demand.ravel(), np.bincount(minutes // 60))


def test_sales_that_are_stamped_by_the_day_are_a_log(history_of):
    counts = DEMAND[:, 0] // 10
    log = pd.DataFrame({"time": np.repeat(TIMES[::24], counts), "units": 1})
    assert np.array_equal(history_of(log, **WEEK).demand.ravel(), counts)


def test_orders_on_some_days_only_are_a_log(history_of):
    days = pd.date_range("2021-01-01", "2023-12-31")
    days = days[np.random.default_rng(0).random(len(days)) < 0.6]
    orders = pd.DataFrame({"time": days, "units": 2})
    history = history_of(orders, **DAY | {"episode": "year"}, resample="1month")
    assert (
        history.demand.ravel().tolist()
        == (2 * days.to_period("M").value_counts().sort_index()).tolist()
    )


def test_a_meter_of_two_shops_keeps_its_gap_detection(history_of):
    both = pd.concat([METER.drop(30).assign(shop=shop) for shop in "ab"])
    assert np.array_equal(history_of(both, **WEEK).demand, 2 * DEMAND.sum(axis=1)[None, 7:])


@pytest.mark.parametrize("step", ["15min", "h"])
def test_the_repeated_hour_of_a_clock_change_is_a_repeat(history_of, step):
    local = pd.date_range("2024-10-25", "2024-10-30", freq=step, tz="CET", inclusive="left")
    frame = pd.DataFrame({"time": local.tz_localize(None), "units": np.arange(len(local))})
    history = history_of(frame, **DAY, resample="2h")
    assert history.episodes == ["2024-10-25", "2024-10-26", "2024-10-28", "2024-10-29"]
    assert list(aside(history)) == ["its day has repeated periods"]


def test_a_blank_in_a_log_is_missing_unless_filled(history_of):
    log = METER.assign(time=TIMES + pd.to_timedelta(DEMAND.ravel(), "s") * 30)
    log = pd.concat([log, pd.DataFrame({"time": [TIMES[30]], "units": [np.nan]})])
    assert np.array_equal(history_of(log, **DAY, resample="1h").demand, np.delete(DEMAND, 1, 0))
    assert np.array_equal(history_of(log, **DAY, resample="1h", fill="zero").demand, DEMAND)


@pytest.mark.parametrize(("written", "marker"), [("-999.0", -999), ("down", "DOWN"), ("0", "0")])
def test_a_marker_is_a_gap(history_of, written, marker):
    frame = METER.astype(str)
    frame.loc[30, "units"] = written
    assert np.array_equal(history_of(frame, **DAY, missing=marker).demand, np.delete(DEMAND, 1, 0))


def test_clipped_returns_and_footers_are_in_the_ledger(history_of):
    frame = METER.assign(units=METER["units"].mask(METER.index == 5, -7))
    history = history_of(
        frame.to_csv(index=False) + "Total,5\n336 rows\n", **DAY, clip_negative=True
    )
    assert aside(history) == {
        "a total of other rows": (1, 5),
        "a footer without a date": (1, 0),
        "negative demand, counted as zero": (1, -7),
    }
    assert history.demand.sum() == history.ledger.kept == history.ledger.total + 2


def test_where_takes_alternatives_and_leaves_other_rows_out_of_the_total(history_of):
    shops = pd.concat([METER.assign(shop=shop, units=shop * METER["units"]) for shop in (1, 2, 3)])
    history = history_of(shops, **DAY, resample="1h", where=["shop=1", "shop=3.0"])
    assert np.array_equal(history.demand, 4 * DEMAND)
    assert history.ledger.total == 4 * DEMAND.sum()
    with pytest.raises(InputError, match="holds 1, 2, 3"):
        read_history(shops, **DAY, where={"shop": 4})


@pytest.mark.parametrize("label", ["Total", ""])
def test_subtotals_between_the_days_are_told_by_their_place_or_numbers(history_of, label):
    days = [METER[24 * day :][:24].to_csv(index=False, header=False) for day in range(14)]
    text = "".join(
        f"{rows}{label},{total}\n" for rows, total in zip(days, DEMAND.sum(1), strict=True)
    )
    history = history_of("time,units\n" + text, **DAY)
    assert np.array_equal(history.demand, DEMAND)
    assert aside(history) == {"a total of other rows": (14, DEMAND.sum())}


@pytest.mark.parametrize("name", ["Total", "Average", "All sorts"])
def test_a_product_that_is_only_named_like_a_total_is_kept(history_of, name):
    other = METER.assign(item=name, units=DEMAND.ravel()[::-1])
    both = pd.concat([METER.assign(item="Corn"), METER.assign(item="Oats"), other])
    expected = 2 * DEMAND + DEMAND[::-1, ::-1]
    assert np.array_equal(history_of(both, **DAY, resample="1h").demand, expected)


def test_a_stray_row_opens_no_weekday_and_makes_no_day_partial(history_of):
    days = pd.bdate_range("2024-01-01", periods=40).append(pd.DatetimeIndex(["2024-01-13"]))
    frame = pd.DataFrame({"time": days, "units": 3})
    weeks = history_of(frame, **DAY | {"episode": "week"}, fill="zero")
    assert (weeks.demand.shape, weeks.periods[-1]) == ((8, 5), "Fri")
    shop = METER[TIMES.hour.isin(range(9, 17)) | (METER.index == 27) | (METER.index == 46)]
    assert len(history_of(shop, **DAY, fill="zero").demand) == 14


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (DAY | {"count": True}, "not both"),
        (DAY | {"episode_by": "time"}, "not both"),
        (DAY | {"sold_out": "a", "stock": "b"}, "not both"),
        (DAY | {"starts": "april"}, "like 18:00"),
        (DAY | {"where": "shop"}, "COLUMN=VALUE"),
        (DAY | {"delimiter": "::"}, "one character"),
        (DAY | {"time_format": "%Q"}, "--time-format"),
        (DAY | {"columns": "time"}, "names 1 columns, but there are 2"),
        (DAY | {"time": list("abcdef")}, "up to 5"),
        ({"count": True}, "needs --time"),
    ],
)
def test_options_that_cannot_hold_are_refused(history_of, options, cause):
    with pytest.raises(InputError, match=cause):
        history_of(METER, **options)


def test_an_export_that_begins_on_the_last_ones_last_stamp_is_never_added_to_it(history_of):
    earlier = METER[:200].assign(units=METER["units"].mask(METER.index == 199, 1))
    found = history_of(earlier, METER[199:], **DAY, resample="1h").demand
    assert np.array_equal(found, np.delete(DEMAND, 199 // 24, axis=0))


def test_copies_are_told_from_two_unnamed_shops_that_match_by_chance(history_of):
    other = METER.assign(units=np.where(METER.index % 9, 7, METER["units"]))
    found = history_of(pd.concat([METER, other]), **DAY, resample="1h").demand
    assert np.array_equal(found.ravel(), METER["units"] + other["units"])
    assert np.array_equal(history_of(pd.concat([METER] * 2), **DAY, resample="1h").demand, DEMAND)


def test_a_grand_total_gets_no_date_from_above(history_of):
    orders = METER.assign(time=TIMES.strftime("%Y-%m-%d").where(TIMES.hour == 0))
    orders["units"] += METER.index * 100  # so that none is a copy
    history = history_of(f"{orders.to_csv(index=False)},{orders['units'].sum()}\n", **WEEK)
    assert history.demand.sum() == orders["units"].sum() == history.ledger.total / 2


def test_a_row_keeps_its_first_reason_and_an_entry_its_first_line(history_of):
    frame = METER.assign(units=METER["units"].mask(METER.index.isin([30, 40, 100])))
    entries = {entry.reason: entry for entry in history_of(frame, **DAY).ledger.set_aside}
    blank, others = (
        entries["the demand is blank or marked missing"],
        entries["its day has missing periods"],
    )
    assert (blank.rows, blank.first_line) == (3, 32)
    assert (others.rows, others.first_line) == (45, 26)


@pytest.mark.parametrize("series", [None, "item"])
def test_exports_that_agree_in_the_columns_used_count_once(history_of, series):
    log = METER.assign(time=TIMES + pd.to_timedelta(DEMAND.ravel() * 30, "s"), item="a")
    first, second = log[:200].assign(status="open"), log[150:].assign(status="paid")
    read = history_of(first, second, **DAY, resample="1h", series=series)
    assert np.array_equal((read["a"] if series else read).demand, DEMAND)
    assert aside(read) == {"also in an earlier file": (50, DEMAND.ravel()[150:200].sum())}


def test_an_export_may_begin_among_the_rows_of_one_day(history_of):
    orders = METER.assign(time=TIMES.normalize())[DEMAND.ravel() > 30].reset_index(drop=True)
    first, second = orders[:170].assign(status="open"), orders[100:].assign(status="paid")
    found = history_of(first, second, **WEEK).demand
    assert np.array_equal(found.ravel(), orders.groupby("time")["units"].sum())
