"""Closed periods: those that are detected, those that are not, and those that `--closed` names."""

import numpy as np
import pandas as pd
import pytest
from exports import (
    DAY,
    HOURS,
    LOG,
    WEEK,
    as_log,
    aside,
    assert_balanced,
    by_day,
    daily,
    hour,
    hourly,
    said,
    together,
    weekday,
)

from alloc_bench import read_history
from alloc_env import InputError
from alloc_planner.history.clean_table import clean_table

SHOP = hourly(34)  # until Saturday 5 April
SUNDAY, AFTERNOON = weekday(SHOP) == 6, (weekday(SHOP) == 5) & (hour(SHOP) >= 13)


def with_zeros(frame, where):
    return frame.assign(sold=frame["sold"].mask(where, 0))


def writings(frame, shut):
    return {
        "zeros": (with_zeros(frame, shut), DAY),
        "no rows": (frame[~shut], DAY),
        "blanks": (frame.assign(sold=frame["sold"].mask(shut)), DAY),
        "a log": (as_log(frame[~shut]), LOG),
        "flags": (frame.assign(sold=frame["sold"].mask(shut), shut=shut), DAY | {"closed": "shut"}),
        "named": (frame, DAY | {"closed": ["Sundays", "sat 13:00-18:00"]}),
        "wide": (
            pd.DataFrame(
                by_day(with_zeros(frame, shut)),
                frame["time"][::8].dt.date.astype(str).tolist(),
                HOURS,
            ),
            {},
        ),
    }


WRITINGS = writings(SHOP, SUNDAY | AFTERNOON)


@pytest.mark.parametrize(("frame", "options"), WRITINGS.values(), ids=WRITINGS)
def test_closed_sundays_and_short_saturdays_read_alike_however_they_are_written(frame, options):
    history = read_history(frame, **options)
    assert np.array_equal(history.demand, by_day(with_zeros(SHOP, AFTERNOON)[~SUNDAY]))
    assert np.array_equal(history.closed.ravel(), AFTERNOON[~SUNDAY])
    assert (history.unfinished, history.coming.label, history.coming.closed) == (
        None,
        "2025-04-07",
        None,
    )
    assert_balanced(history, len(frame))


@pytest.mark.parametrize(("frame", "options"), WRITINGS.values(), ids=WRITINGS)
def test_the_rest_of_a_short_day_is_closed_and_the_next_day_is_skipped(frame, options):
    history = read_history(frame, **options, now="2025-04-05 11:00")
    assert history.coming.closed.tolist() == [False] * 4 + [True] * 4
    assert (len(history.unfinished.demand), history.following.label) == (2, "2025-04-07")


@pytest.mark.parametrize("series", [None, "product"])
def test_the_clean_table_keeps_closed_periods_and_the_calendar(history_of, series):
    frame = together(a=SHOP[~SUNDAY & ~AFTERNOON], **({"b": SHOP[~SUNDAY]} if series else {}))
    read = read_history(frame, **DAY, series=series)
    again = history_of(clean_table(read))
    for first, second in zip(
        *(each.values() if series else [each] for each in (read, again)), strict=True
    ):
        for field in ("demand", "closed", "episodes", "periods", "starts", "kind"):
            assert np.array_equal(getattr(first, field), getattr(second, field)), field
        assert second.coming.label == first.coming.label


@pytest.mark.parametrize("days", [92, 30])
def test_the_clean_table_of_months_reads_back(history_of, days):
    read = read_history(daily(days, "2024-11-01"), **DAY | {"episode": "month"})
    again = history_of(clean_table(read))
    assert np.array_equal(again.demand, read.demand)
    assert np.array_equal(again.closed, read.closed)
    assert days == 30 or (again.coming.label, again.coming.closed.sum()) == ("2025-02", 3)


def test_never_keeps_the_zeros_and_so_does_its_clean_table(history_of):
    history = read_history(with_zeros(SHOP, SUNDAY), **DAY, closed="never")
    assert (len(history.demand), history.closed, history.coming.label) == (34, None, "2025-04-06")
    assert np.array_equal(history_of(clean_table(history)).demand, history.demand)


def test_a_weekday_of_zeros_is_a_closed_period_of_a_week():
    sales = daily(69)
    history = read_history(with_zeros(sales, weekday(sales) == 6), **WEEK)
    assert history.closed.tolist() == [[False] * 6 + [True]] * 10
    assert (history.unfinished, history.coming.label, history.coming.closed[6]) == (
        None,
        "2025-05-12",
        True,
    )


def test_a_stall_is_open_on_its_market_days_alone():
    stall = hourly(86)
    stall = stall[weekday(stall).isin([1, 5])]
    history = read_history(as_log(pd.concat([stall, hourly(1, "2025-04-10")[2:3]])), **LOG)
    assert history.coming.label == "2025-05-31"
    assert len(history.demand) == len(by_day(stall)) + 1


def test_a_late_evening_closes_the_other_evenings():
    shut = (weekday(SHOP) != 3) & (hour(SHOP) >= 15)
    history = read_history(as_log(SHOP[~shut]), **LOG)
    assert np.array_equal(history.closed.ravel(), shut)


def test_one_sunday_opening_is_read_and_opens_no_other():
    history = read_history(SHOP[~SUNDAY | (SHOP["time"].dt.day == 16)], **DAY)
    assert "2025-03-16" in history.episodes
    assert history.coming.label == "2025-04-07"


@pytest.mark.parametrize("form", ["meter", "log", "daily"])
def test_a_slow_sellers_silences_close_nothing(form):
    closures = 0
    for seed in range(60):
        days, mean = [14, 21, 35, 70][seed % 4], [0.03, 0.1, 0.3, 1, 2][seed % 5]
        shop = (
            daily(days, mean=2 * mean, seed=seed)
            if form == "daily"
            else hourly(days, mean=mean, seed=seed)
        )
        shop.loc[[0, len(shop) - 1], "sold"] = 1
        frame, options = {"meter": (shop, DAY), "log": (as_log(shop), LOG), "daily": (shop, WEEK)}[
            form
        ]
        closures += "Taken as closed" in said(read_history(frame, **options))
    assert closures == 0


def test_a_quiet_weekday_and_an_hour_that_never_sells_are_open():
    quiet = SHOP.assign(sold=SHOP["sold"].mask(SUNDAY, (SHOP.index % 11 == 0) * 1))
    history = read_history(with_zeros(quiet, hour(SHOP) == 16), **DAY)
    assert (history.closed, len(history.demand), history.coming.label) == (None, 34, "2025-04-06")


def test_selling_out_every_saturday_is_no_closure():
    history = read_history(with_zeros(SHOP, AFTERNOON).assign(out=AFTERNOON), **DAY, sold_out="out")
    assert history.closed is None


def test_a_product_for_fridays_keeps_the_shops_opening_times():
    log = together(bun=as_log(SHOP[~SUNDAY]), fish=as_log(SHOP[weekday(SHOP) == 4]))
    alone = read_history(log, **LOG, where="product=fish")
    for fish in (alone, read_history(log, **LOG, series="product")["fish"]):
        assert (fish.coming.label, len(fish.demand), fish.closed) == ("2025-04-07", 30, None)
    assert "pass --closed: Mondays, Tuesdays, Wednesdays, Thursdays, Saturdays" in said(alone)


def test_meters_of_shops_with_their_own_hours_have_no_gaps():
    small = SHOP[~SUNDAY & (hour(SHOP) >= 11)]
    shops = read_history(together(big=SHOP, small=small), **DAY, series="product")
    assert shops["small"].periods == HOURS
    assert np.array_equal(shops["small"].demand[~shops["small"].closed], small["sold"])
    assert (shops["big"].coming.label, shops["small"].coming.label) == ("2025-04-06", "2025-04-07")


def test_a_holiday_of_zeros_is_named_and_may_be_closed():
    shop = with_zeros(SHOP, SHOP["time"].dt.day.isin([18, 19, 20]))
    assert "Nothing sold on 3 days (2025-03-18, 2025-03-19" in said(read_history(shop, **DAY))
    history = read_history(
        shop, **DAY, closed=["2025-03-18..2025-03-20", "6.4.2025"], date_order="dmy"
    )
    assert (len(history.demand), history.coming.label) == (31, "2025-04-07")
    assert "Nothing sold" not in said(history)


@pytest.mark.parametrize(
    ("when", "slots"),
    [
        ("2025-04-06 14:00-16:00", [5, 6]),
        ("sunday 2pm to 4pm", [5, 6]),
        ("sat,sun 14:30-", [6, 7]),
        ("fri-mon -11", [0, 1]),
        ("12:00-13:00", [3]),
        ("saturday 16:00-10:00", [0]),
    ],
)
def test_hours_close_the_periods_that_lie_wholly_within_them(when, slots):
    assert np.flatnonzero(read_history(SHOP, **DAY, closed=when).coming.closed).tolist() == slots


def test_sales_in_a_closed_period_are_in_the_ledger():
    history = read_history(SHOP, **DAY, closed="saturday 13:00-17:00")
    assert aside(history) == {"its period is closed": (20, SHOP["sold"][AFTERNOON].sum())}


def test_a_flag_closes_its_own_series_and_coming_days_without_moving_now():
    ahead = hourly(1, "2025-04-06").assign(sold=0, shut="closed")
    christmas = hourly(1, "2025-12-25").assign(sold=0, shut="closed")
    flagged = pd.concat(
        [SHOP.assign(shut=np.where(SHOP.index == 9, "closed", "open")), ahead, christmas]
    )
    shops = read_history(
        together(a=flagged, b=SHOP.assign(shut="open")), **DAY, closed="shut", series="product"
    )
    assert (np.argwhere(shops["a"].closed).tolist(), shops["b"].closed) == ([[1, 1]], None)
    assert shops["b"].coming.label == "2025-04-06"
    assert (shops["a"].coming.label, str(shops.now)) == ("2025-04-07", "2025-04-05T17:00:00")


def test_one_flagged_row_at_midnight_closes_a_logs_day():
    log = as_log(SHOP[SHOP["time"].dt.day != 18]).assign(shut=0)
    marker = pd.DataFrame({"time": [pd.Timestamp("2025-03-18")], "shut": 1})
    history = read_history(pd.concat([log, marker]), **LOG, closed="shut")
    assert (history.demand.shape, "2025-03-18" in history.episodes) == ((33, 8), False)


def test_a_closed_period_is_no_neighbour_to_interpolate_from():
    history = read_history(SHOP.drop(43), **DAY, closed="sat 13:00-", fill="interpolate")
    assert history.demand[5, 3:].tolist() == [SHOP["sold"][42], 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("when", "cause"),
    [
        ("sonday", "unknown column 'sonday'"),
        ("2025-02-30", "--closed takes"),
        ("2025-08", "--closed takes"),
        ("saturday 25:00-26:00", "hours like"),
        ("saturday 13:00", "--closed takes"),
        ("saturday 13:00-13:30", "shorter than a period"),
        ("mon-sun", "closed"),
        (["a", "b"], "one column"),
    ],
)
def test_a_closure_that_cannot_hold_is_refused(when, cause):
    with pytest.raises(InputError, match=cause):
        read_history(SHOP, **DAY, closed=when)


def test_a_closed_period_is_not_sold_out_though_it_had_no_stock():
    shop = with_zeros(SHOP, AFTERNOON).assign(stock=np.where(AFTERNOON, 0, 99))
    history = read_history(shop, **DAY, stock="stock", closed="saturday 13:00-")
    assert not history.sold_out.any()


def test_closed_weekdays_stay_in_place_after_a_leap_day():
    days = daily(731, "2023-01-01")
    history = read_history(days[weekday(days) < 5], **DAY | {"episode": "year"})
    without_leap_day = days[days["time"] != "2024-02-29"]
    assert np.array_equal(history.closed.ravel(), weekday(without_leap_day) >= 5)
