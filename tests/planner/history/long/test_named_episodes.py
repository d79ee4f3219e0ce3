"""Episodes that a column names: bookings, countdowns, and periods that are words."""

import numpy as np
import pandas as pd
import pytest
from exports import (
    aside,
    assert_balanced,
    daily,
    said,
    together,
    weekday,
)

from alloc_bench import read_history
from alloc_env import InputError
from alloc_planner.history.clean_table import clean_table

SOLD = np.random.default_rng(0).poisson(9, (8, 10)) + 1
EVENTS = pd.date_range("2025-03-05", periods=8, freq="4D")
BOOKINGS = pd.DataFrame(
    {"event": EVENTS.repeat(10), "left": np.tile(range(9, -1, -1), 8), "sold": SOLD.ravel()}
)
BOOKINGS["time"] = BOOKINGS["event"] - pd.to_timedelta(BOOKINGS["left"], "D")
BY_EVENT = {"time": "time", "demand": "sold", "episode_by": "event"}
COUNTDOWN = BY_EVENT | {"time": "left"}


def test_bookings_are_aligned_on_their_event_whenever_sales_opened(history_of):
    on_sale = BOOKINGS["left"] <= 9 - BOOKINGS.index // 10 % 4
    history = read_history(
        BOOKINGS[on_sale].sample(frac=1, random_state=0), **BY_EVENT, fill="zero"
    )
    assert np.array_equal(history.demand.ravel(), SOLD.ravel() * on_sale)
    assert (history.periods[0], history.periods[-2]) == ("9 days before", "1 day before")
    assert (history.unfinished, history.coming.label, history.kind) == (None, "next", None)
    again = history_of(clean_table(history))
    assert (again.periods, again.demand.tolist()) == (history.periods, history.demand.tolist())


@pytest.mark.parametrize("fill", [None, "zero"])
@pytest.mark.parametrize("how", ["cut", "now", "countdown"])
def test_events_that_are_still_on_sale_are_not_whole(fill, how):
    cut = BOOKINGS[BOOKINGS["time"] < "2025-03-27"]
    frame, options = {
        "cut": (cut, BY_EVENT),
        "now": (BOOKINGS, BY_EVENT | {"now": "2025-03-27"}),
        "countdown": (cut, COUNTDOWN | {"countdown": True}),
    }[how]
    history = read_history(frame, **options, fill=fill)
    assert np.array_equal(history.demand, SOLD[:6])
    assert (history.coming.label, history.following.label) == ("2025-03-29", "next")
    assert history.unfinished.demand.tolist() == SOLD[6, :7].tolist()
    assert_balanced(history, len(frame))


def test_a_log_of_bookings_is_gathered_by_day_and_late_ones_are_set_aside():
    log = BOOKINGS.loc[BOOKINGS.index.repeat(BOOKINGS["sold"])].reset_index(drop=True)
    log["time"] += pd.to_timedelta(np.random.default_rng(0).integers(0, 86_400, len(log)), "s")
    log["event"] += pd.Timedelta("19h")
    log.loc[len(log)] = log.loc[0].copy()
    log.loc[len(log) - 1, "time"] = pd.Timestamp("2025-03-06 10:00")
    options = {"time": "time", "count": True, "episode_by": "event"}
    with pytest.raises(InputError, match="--resample 1d"):
        read_history(log, **options)
    history = read_history(log, **options, resample="1d")
    assert np.array_equal(history.demand, SOLD)
    assert aside(history) == {"dated after its event": (1, 1)}


@pytest.mark.parametrize("style", ["%d.%m.%Y", "%b %d, %Y", "%Y%m%d", "a spreadsheet's"])
def test_bookings_may_spell_their_dates_in_any_way(style):
    def spelt(dates):
        return (
            dates.dt.strftime(style)
            if "%" in style
            else (dates - pd.Timestamp("1899-12-30")).dt.days
        )

    frame = BOOKINGS.assign(event=spelt(BOOKINGS["event"]), time=spelt(BOOKINGS["time"]))
    history = read_history(frame, **BY_EVENT)
    assert (history.periods[-1], history.demand.tolist()) == ("0 days before", SOLD.tolist())


def test_since_keeps_all_the_bookings_of_an_event_on_its_date():
    assert np.array_equal(read_history(BOOKINGS, **BY_EVENT, since="2025-03-13").demand, SOLD[2:])
    counted_down = read_history(BOOKINGS, **COUNTDOWN, countdown=True, since="2025-03-13")
    assert np.array_equal(counted_down.demand, SOLD[2:])


@pytest.mark.parametrize("style", ["{}", "{} days", "D-{}", "{:.1E}"])
def test_a_countdown_runs_from_its_highest_number(style):
    frame = BOOKINGS.assign(left=BOOKINGS["left"].map(style.format)).sample(frac=1, random_state=0)
    assert np.array_equal(read_history(frame, **COUNTDOWN, countdown=True).demand, SOLD)


def test_times_that_fall_in_every_episode_get_a_notice():
    assert "--countdown" in said(read_history(BOOKINGS, **COUNTDOWN))
    assert "--countdown" not in said(read_history(BOOKINGS[::-1], **COUNTDOWN))


def test_a_countdown_may_be_a_running_total():
    frame = BOOKINGS.assign(sold=SOLD.cumsum(axis=1).ravel())
    history = read_history(frame, **COUNTDOWN, countdown=True, cumulative=True)
    assert np.array_equal(history.demand, SOLD)


MEALS = daily(27).loc[np.repeat(range(27), 3)].reset_index(drop=True)
MEALS["meal"] = ["breakfast", "lunch", "dinner"] * 27
BY_DATE = {"time": "meal", "demand": "sold", "episode_by": "time"}


def test_words_take_the_order_that_the_episodes_agree_on():
    history = read_history(MEALS.drop([0, 1, 4]), **BY_DATE, fill="zero")
    assert history.periods == ["breakfast", "lunch", "dinner"]
    with pytest.raises(InputError, match="in different orders"):
        read_history(MEALS.loc[[1, 0, *range(2, 81)]], **BY_DATE)


def test_days_with_named_periods_have_a_calendar():
    table = together(a=MEALS[weekday(MEALS) < 6], b=MEALS[weekday(MEALS) < 6][:-6])
    alone = read_history(table, **BY_DATE, where="product=b")
    for history in (alone, *read_history(table, **BY_DATE, series="product").values()):
        assert (history.kind, history.coming.label) == ("day", "2025-03-31")
