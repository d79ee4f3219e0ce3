"""What reading keeps as facts for later stages: endings, sales windows and kinds of notice."""

import pickle

import numpy as np
import pandas as pd
import pytest
from exports import WEEK, assert_balanced, daily, together

from alloc_bench import read_history
from alloc_env import InputError
from alloc_env.errors import RoutineNotice, held_notices, notice
from alloc_planner.history.clean_table import clean_table
from alloc_planner.history.notices import MOST_LINES, grouped_notices


@pytest.mark.parametrize("days", [1, 2, 3])
def test_a_short_season_long_ago_has_ended_and_is_no_error(days):
    table = together(bread=daily(140), cake=daily(days, first="2025-04-23"))
    read = read_history(table, **WEEK, series="product")
    assert read.ended == {"cake": f"2025-04-{22 + days}"}
    assert (list(read), read.errors) == (["bread"], {})
    assert_balanced(read, len(table))


def test_a_series_that_ended_before_since_has_ended():
    table = together(bread=daily(140), soup=daily(42))
    read = read_history(table, **WEEK, series="product", since="2025-05-05")
    assert (read.ended, read.errors) == ({"soup": "2025-04-13"}, {})


def test_a_series_that_is_too_new_to_read_has_not_ended():
    table = together(bread=daily(140), tart=daily(3, first="2025-07-18"))
    read = read_history(table, **WEEK, series="product")
    assert (read.ended, list(read.errors)) == ({}, ["tart"])


@pytest.mark.parametrize("option", ["now", "since"])
def test_a_date_that_stands_for_no_end_is_refused(option):
    with pytest.raises(InputError, match=f"--{option} 9999-12-31 lies after the year 2200"):
        read_history(daily(), **WEEK, **{option: "9999-12-31"})


def test_hours_that_are_closed_from_a_date_on_need_no_list_of_days():
    times = pd.date_range("2025-03-03", periods=24 * 14, freq="h")
    table = pd.DataFrame({"time": times, "sold": 5})
    closed = "2025-03-10..9999-12-31 13:00-15:00"
    read = read_history(table, time="time", demand="sold", episode="day", closed=closed)
    assert np.argwhere(read.closed).tolist() == [[d, h] for d in range(7, 14) for h in (13, 14)]


def bookings():
    events = pd.date_range("2024-02-10", periods=6)
    rows = [(e, e - pd.Timedelta(days=k), k, 3 + k) for e in events for k in range(4, -1, -1)]
    return pd.DataFrame(rows, columns=["event", "booked", "left", "sold"])


@pytest.mark.parametrize("options", [{"time": "booked"}, {"time": "left", "countdown": True}])
@pytest.mark.parametrize("price", [None, "sold"])  # which makes the clean table long
def test_an_event_is_on_sale_from_its_first_booking_until_its_day_ends(history_of, options, price):
    read = read_history(bookings(), demand="sold", episode_by="event", price=price, **options)
    days = np.arange("2024-02-10", "2024-02-16", dtype="M8[D]")
    for history in (read, history_of(clean_table(read))):
        assert np.array_equal(history.spans, np.column_stack([days - 4, days + 1]))


def test_episodes_of_the_calendar_have_no_spans(history_of):
    read = read_history(daily(), **WEEK)
    assert read.spans is history_of(clean_table(read)).spans is None


@pytest.mark.parametrize(
    ("day", "is_weekend"),
    [("2024-10-25", False), ("2024-10-26", True), ("2024-10-27", True), ("2024-10-28", False)],
)
def test_clocks_go_back_only_on_a_weekend(day, is_weekend):
    times = pd.date_range("2024-10-21", periods=24 * 14, freq="h")
    table = pd.DataFrame({"time": times, "sold": 10.0})
    table = pd.concat([table, pd.DataFrame({"time": [pd.Timestamp(f"{day} 02:00")], "sold": 20})])
    read = read_history(table, **WEEK, resample="1d", fill="zero")
    assert read.demand.max() == (245 if is_weekend else 260)  # averaged, or added


def test_a_notice_stays_routine_when_it_is_grouped_and_pickled():
    with held_notices() as said, grouped_notices() as gatherer:
        for name in ("a", "b"):
            with held_notices() as held:
                notice("Read 3 rows.", routine=True)
                notice("Lost 3 rows.")
            gatherer.add(pickle.loads(pickle.dumps(held)), name)
    assert [(text, isinstance(text, RoutineNotice)) for text in said] == [
        ("a: Read 3 rows. (And 1 more like it.)", True),
        ("a: Lost 3 rows. (And 1 more like it.)", False),
    ]


def test_routine_notices_are_the_first_to_go_unsaid():
    with held_notices() as said, grouped_notices():
        for length in range(1, 2 * MOST_LINES):
            notice("x" * length, routine=True)
        notice("Lost a row.")
    assert (len(said), said[0]) == (MOST_LINES, "Lost a row.")
