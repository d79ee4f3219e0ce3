"""What tills do to a log: line totals, voids, an order's own fields, and spellings of a name."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from exports import assert_balanced, daily, said
from till_exports import PRICES, sales_lines

from alloc_bench import read_history
from alloc_env import InputError
from alloc_planner.history.clean_table import clean_table

LINES = sales_lines(days=28)
DAILY = {"time": "time", "demand": "qty", "series": "item"}
JOBS = {
    "days": DAILY,
    "weeks": DAILY | {"episode": "week", "resample": "1d", "fill": "zero", "now": "2025-03-31"},
    "hours": DAILY | {"episode": "day", "resample": "1h", "fill": "zero", "now": "2025-03-31"},
}
for_each_job = pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)


def known(values):
    return set(values[~np.isnan(values)].tolist())


def units(histories):
    return {name: history.demand.sum() for name, history in histories.items()}


@for_each_job
@pytest.mark.parametrize("keyword", ["revenue", "price"])
def test_line_totals_give_the_price_of_one_unit(job, keyword):
    histories = read_history(LINES, **job, **{keyword: "total"})
    assert {name: known(each.prices) for name, each in histories.items()} == {
        name: {price} for name, price in PRICES.items()
    }
    assert all(each.prices_follow_sales for each in histories.values())
    assert ("read as line totals" in said(histories)) == (keyword == "price")


@for_each_job
@pytest.mark.parametrize("money", [{"revenue": "total"}, {"price": "price"}])
def test_a_clean_table_remembers_where_its_prices_came_from(job, money, tmp_path):
    path = tmp_path / "clean.csv"
    path.write_text(clean_table(read_history(LINES, **job, **money)), "utf-8")
    again = read_history(path)["Croissant"]
    assert known(again.prices.round(10)) == {2.4}
    assert again.prices_follow_sales == ("revenue" in money)


@pytest.mark.parametrize("spelling", ["₹2.40", "2,40 kr", "R$ 2,40", "CHF 2.40", "2,40\u00a0zł"])
def test_a_price_may_carry_its_currency(spelling):
    histories = read_history(LINES.assign(price=spelling), **DAILY, price="price")
    assert known(histories["Croissant"].prices) == {2.4}


@pytest.mark.parametrize("cell", ["", "UNKNOWN"])
def test_the_error_for_a_row_without_a_date_says_how_to_drop_it(cell):
    is_dated = np.arange(len(LINES)) % 50 != 25
    frame = LINES.assign(time=LINES.time.astype(str).where(is_dated, cell))[["time", "item", "qty"]]
    failures = read_history(frame, **DAILY).failures
    assert set(failures) == set(LINES.item[~is_dated])
    assert all(f"--where 'time!={cell}' drops such rows" in why for why in failures.values())
    histories = read_history(frame, **DAILY, where=f"time!={cell}")
    assert units(histories) == LINES[is_dated].groupby("item").qty.sum().to_dict()


def test_unit_prices_are_not_taken_for_totals():
    histories = read_history(LINES, **DAILY, price="price")
    assert known(histories["Croissant"].prices) == {2.4}
    assert not histories["Croissant"].prices_follow_sales


def test_a_days_price_is_its_takings_over_its_units_and_a_refund_sets_none():
    rows = [
        ("2025-03-03", 1, 4),
        ("2025-03-03", 3, 6),
        ("2025-03-03", -1, -9),
        ("2025-03-04", 0, 0),
    ]
    frame = pd.DataFrame([*rows, ("2025-03-05", 2, 0)], columns=["time", "qty", "total"])
    history = read_history(frame, time="time", demand="qty", revenue="total")
    np.testing.assert_array_equal(history.prices[:, 0], [2.5, np.nan, 0])


def test_takings_after_now_are_not_known_in_advance():
    history = read_history(LINES, **DAILY, revenue="total", now="2025-03-20")["Croissant"]
    assert np.isnan(history.coming.prices).all()


def test_units_with_a_negative_total_are_a_discount_or_get_a_notice():
    discounts = LINES[::9].assign(item="Discount", total=-1.0)
    histories = read_history(pd.concat([LINES, discounts]), **DAILY, revenue="total")
    assert known(histories["Discount"].prices) == {0}
    assert "refunds" not in said(histories)
    refunds = LINES[:2].assign(total=-LINES.total)
    histories = read_history(pd.concat([LINES, refunds]), **DAILY, revenue="total")
    assert "2 rows with positive units and a negative total" in said(histories)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"price": "price"}, "--revenue or --prices"),
        ({"cumulative": True}, "--revenue or --cumulative"),
        ({"time": None, "demand": None}, "--revenue is for long form, which needs --time"),
    ],
)
def test_revenue_is_refused_beside_what_it_cannot_go_with(options, message):
    with pytest.raises(InputError, match=message):
        read_history(LINES, revenue="total", **DAILY | options)


@for_each_job
def test_a_voided_line_cancels_its_sale(job):
    slips = LINES[::30].assign(qty=22)
    frame = pd.concat([LINES, slips, slips.assign(qty=-22)])
    histories = read_history(frame, **job)
    assert units(histories) == LINES.groupby("item").qty.sum().to_dict()
    assert_balanced(histories, len(frame))


@for_each_job
def test_a_status_on_an_orders_first_line_holds_for_its_others(job):
    is_paid = LINES.receipt % 7 > 0
    status = pd.Series(np.where(is_paid, "paid", "returned")).where(LINES.line == 0, "")
    histories = read_history(LINES.assign(status=status), **job, where="status=paid")
    assert units(histories) == LINES[is_paid].groupby("item").qty.sum().to_dict()
    assert f"{(LINES.line > 0).sum()} blank cells" in said(histories)


@pytest.mark.parametrize("column", ["item", "line", "time"])
def test_a_status_holds_for_its_order_in_a_file_that_was_sorted(column):
    is_paid = LINES.receipt % 7 > 0
    status = pd.Series(np.where(is_paid, "paid", "void")).where(LINES.line == 0, "")
    frame = LINES.assign(status=status).sort_values(column, kind="stable")[::-1]
    histories = read_history(frame, **DAILY, where="status!=void")
    assert units(histories) == LINES[is_paid].groupby("item").qty.sum().to_dict()


def test_blanks_that_belong_to_no_order_are_dropped_with_a_notice():
    status = np.where(np.arange(len(LINES)) % 5, "paid", "")
    histories = read_history(LINES.assign(status=status), **DAILY, where="status=paid")
    assert sum(units(histories).values()) == LINES.qty[status == "paid"].sum()
    assert "in which 'status' is blank" in said(histories)


def test_blank_cells_do_not_cut_off_the_start_of_a_log():
    qty = LINES.qty.where(LINES["item"] == "Croissant")
    options = JOBS["weeks"] | {"series": None}
    assert read_history(LINES.assign(qty=qty), **options).demand.sum() == qty.sum()


def test_two_unicode_spellings_of_a_name_are_one_series():
    decomposed = LINES["item"].map(lambda name: unicodedata.normalize("NFD", name))
    frame = LINES.assign(item=LINES["item"].where(LINES.receipt % 2 == 0, decomposed))
    sold = LINES.groupby("item").qty.sum().to_dict()
    assert units(read_history(frame, **DAILY)) == sold
    chosen = read_history(frame, **DAILY, where="item=Crème brûlée")
    assert units(chosen) == {"Crème brûlée": sold["Crème brûlée"]}


def test_a_sparse_column_is_read():
    frame = daily(mean=0.5)
    sparse = frame.assign(sold=pd.arrays.SparseArray(frame.sold))
    history = read_history(sparse, time="time", demand="sold", episode="week")
    assert history.demand.ravel().tolist() == frame.sold.tolist()


def test_weeks_are_read_as_pandas_writes_its_periods(history_of):
    weeks = pd.period_range("2021-01-04", periods=110, freq="W")
    options = {"time": "week", "demand": "sold", "episode": "year"}
    periods, firsts = (
        history_of(pd.DataFrame({"week": stamps, "sold": np.arange(110) % 9}), **options)
        for stamps in (weeks, weeks.start_time)
    )
    assert periods.demand.tolist() == firsts.demand.tolist()


def test_a_cost_of_goods_for_the_whole_line_gives_the_cost_of_one_unit():
    histories = read_history(LINES.assign(goods=LINES.total / 4), **DAILY, cost="goods")
    assert known(histories["Croissant"].costs) == {0.6}
    assert "'goods' is in proportion to the units" in said(histories)
