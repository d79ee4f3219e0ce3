"""Weekdays that open or close for good, a stray refund, and the hour that the clocks skip."""

import numpy as np
import pandas as pd
import pytest
from exports import DAY, WEEK, assert_balanced, daily, said, together, weekday

from alloc_bench import read_history

DAILY = {"time": "time", "demand": "sold"}
SHOP = daily(26 * 7, first="2024-01-01")  # to Sunday 30 June
WEEK_NUMBER = np.arange(len(SHOP)) // 7


def shut_on_sundays(weeks, as_zeros=False):
    shut = (weekday(SHOP) == 6) & np.isin(WEEK_NUMBER, weeks)
    return SHOP.assign(sold=SHOP["sold"].mask(shut, 0)) if as_zeros else SHOP[~shut]


@pytest.mark.parametrize("as_zeros", [False, True])
@pytest.mark.parametrize(
    ("weeks", "is_closed_now", "since"),
    [
        (range(20), False, "open since 2024-05-26"),
        (range(23), False, "open since 2024-06-16"),
        (range(10), False, "open since 2024-03-17"),
        (range(8, 18), False, "open since 2024-05-12"),
        (range(20, 26), True, "closed since 2024-05-26"),
        (range(22, 26), True, "closed since 2024-06-09"),
        ([*range(14, 24), 25], True, "closed since 2024-04-14"),
    ],
)
def test_a_weekday_is_planned_as_it_has_been_of_late(weeks, is_closed_now, since, as_zeros):
    frame = pd.concat([shut_on_sundays(list(weeks), as_zeros), daily(1, first="2024-07-01")])
    history = read_history(frame, **WEEK)
    assert history.periods[-1] == "Sun"
    assert np.flatnonzero(history.closed[:, -1]).tolist() == list(weeks)
    assert (history.following.closed is not None) == is_closed_now
    assert f"Sundays are {since}" in said(history)
    assert_balanced(history, len(frame))


@pytest.mark.parametrize(
    ("weeks", "coming"),
    [
        (range(20), "2024-06-30"),
        (range(23), "2024-07-01"),  # two open Sundays may be exceptions
        (range(21, 26), "2024-07-01"),
        (range(22, 26), "2024-06-30"),  # and so may three closed ones
    ],
)
@pytest.mark.parametrize("fill", [None, "zero"])
def test_the_day_to_plan_follows_a_new_opening_day(weeks, coming, fill):
    frame = shut_on_sundays(list(weeks))
    history = read_history(frame[frame["time"] < "2024-06-30"], **DAILY, fill=fill)
    assert history.coming.label == coming


def test_one_shop_of_two_may_change_its_days():
    frame = together(north=SHOP, south=shut_on_sundays(range(20)))
    read = read_history(frame, **WEEK, series="product")
    assert read["north"].closed is None
    assert read["south"].closed[:, -1].tolist() == [True] * 20 + [False] * 6
    assert read["south"].coming.closed is None


def test_a_long_holiday_changes_no_weekday():
    years = daily(4 * 364, first="2021-01-04")
    history = read_history(years.drop(range(1_300, 1_342)), **WEEK)
    assert history.closed is None
    assert "changed" not in said(history)


@pytest.mark.parametrize("chance", [0.2, 0.5, 0.8])
def test_large_orders_on_random_days_change_no_weekday(chance):
    for seed in range(10):
        frame = daily(700, seed=seed)
        frame["sold"] *= np.random.default_rng(seed).random(700) < chance
        assert "changed" not in said(read_history(frame, **WEEK))


def test_a_refund_on_a_closed_weekday_does_not_open_it():
    frame = daily(70)
    refund = pd.DataFrame({"time": [pd.Timestamp("2025-03-31")], "sold": -1})
    history = read_history(pd.concat([frame[weekday(frame).isin([1, 5])], refund]), **DAILY)
    assert history.coming.label == "2025-05-13"
    assert "2025-03-31" not in history.episodes


@pytest.mark.parametrize(
    ("zone", "day", "step", "skipped"),
    [
        ("Europe/Madrid", "2025-03-30", "h", ["02:00"]),
        ("Europe/London", "2025-03-30", "30min", ["01:00", "01:30"]),
        ("America/Denver", "2024-03-10", "h", ["02:00"]),
        ("Australia/Lord_Howe", "2024-10-06", "30min", ["02:00"]),
        ("Europe/Madrid", "2025-10-26", "h", []),
    ],
)
def test_the_time_that_the_clocks_skip_is_closed(zone, day, step, skipped):
    end = pd.Timestamp(day, tz=zone)
    times = pd.date_range(end - pd.Timedelta(days=7), end, freq=step, inclusive="left")
    history = read_history(pd.DataFrame({"time": times, "sold": 5}), **DAY, timezone=zone)
    closed = [] if history.coming.closed is None else history.coming.closed
    assert history.coming.label == day
    assert [history.periods[period] for period in np.flatnonzero(closed)] == skipped


def test_a_log_of_dates_reaches_the_end_of_its_last_day():
    days = daily(60)["time"].repeat(np.random.default_rng(0).integers(3, 9, 60))
    log = pd.DataFrame({"time": days, "sold": 1})
    options = WEEK | {"resample": "1d", "fill": "zero"}
    history = read_history(log, **options, now="2025-05-02")
    assert history.data_end == history.now
    later = read_history(log, **options, now="2025-05-04")
    assert later.data_end < later.now
