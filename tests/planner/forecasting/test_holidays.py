"""Holidays that are learned from a history's earlier years."""

import numpy as np
import pandas as pd
import pytest

from alloc_planner import fit, plan, read_history


def counts(means, seed=0):
    return np.random.default_rng(seed).poisson(means).astype(float)


def forecast(history):
    return fit(history, budget="100%", model="seasonal").demand


def daily(dates, means, seed=0):
    table = pd.DataFrame({"date": dates, "sold": counts(means, seed)})
    return read_history(table, time="date", demand="sold")


def test_a_holiday_is_expected_on_its_date_in_a_later_year():
    dates = np.arange("2022-01-01", "2024-12-24", dtype="M8[D]")
    eve = np.char.endswith(dates.astype(str), "12-24")
    table = {"date": dates, "sold": counts(np.where(eve, 60, 200))}
    history = read_history(pd.DataFrame(table), time="date", demand="sold", episode="week")
    monday, tuesday, wednesday, *_ = forecast(history).mean
    assert tuesday < 140  # it has come back only once, so the effect is still shrunk
    assert (monday, wednesday) == pytest.approx((200, 200), rel=0.08)


def week_after(holidays, monday):
    """The forecast of a week, from a history in which only the `holidays` were quiet."""
    dates = np.arange(f"{holidays[0][:4]}-01-01", monday, dtype="M8[D]")
    table = {"date": dates, "sold": counts(np.where(np.isin(dates.astype(str), holidays), 60, 200))}
    return forecast(read_history(pd.DataFrame(table), time="date", demand="sold", episode="week"))


THANKSGIVINGS = ["2009-11-26", "2010-11-25", "2011-11-24"]
GOOD_FRIDAYS = ["2022-04-15", "2023-04-07"]
LAST_MONDAYS_OF_MAY = ["2011-05-30", "2012-05-28", "2013-05-27", "2014-05-26", "2015-05-25"]


@pytest.mark.parametrize(
    ("holidays", "monday", "weekday"),
    [
        (THANKSGIVINGS, "2012-11-19", 3),
        (GOOD_FRIDAYS, "2024-03-25", 4),
        (LAST_MONDAYS_OF_MAY, "2016-05-30", 0),
    ],
)
def test_a_holiday_that_moves_is_expected_on_its_new_date(holidays, monday, weekday, caplog):
    mean = week_after(holidays, monday).mean
    assert mean[weekday] < 100
    np.testing.assert_allclose(np.delete(mean, weekday), 200, rtol=0.08)
    assert f"earlier years: {np.datetime64(monday) + weekday} (-" in caplog.text


@pytest.mark.parametrize(
    ("holidays", "monday"),
    [
        ([*THANKSGIVINGS, "2010-11-26", "2009-11-27", "2011-11-25"], "2012-11-26"),
        (GOOD_FRIDAYS, "2024-04-15"),
        (LAST_MONDAYS_OF_MAY, "2016-05-23"),
        (["2021-03-03", "2022-06-06"], "2023-06-05"),  # days that stood out only once
    ],
)
def test_a_holiday_is_not_expected_on_a_date_that_it_once_fell_on(holidays, monday, caplog):
    np.testing.assert_allclose(week_after(holidays, monday).mean, 200, rtol=0.08)
    assert "holiday" not in caplog.text


def test_a_yearly_peak_keeps_its_size():
    dates = np.arange("2021-01-01", "2025-02-14", dtype="M8[D]")
    history = daily(dates, np.where(np.char.endswith(dates.astype(str), "02-14"), 600, 100))
    assert plan(history, cost=0.5).allocate_now == pytest.approx(600, rel=0.2)


@pytest.mark.parametrize(("friday", "mean"), [("2024-11-22", 400), ("2024-11-29", 720)])
def test_black_friday_follows_thanksgiving_into_a_fifth_week(friday, mean):
    dates = np.arange("2021-01-01", friday, dtype="M8[D]")
    is_peak = np.isin(dates.astype(str), ["2021-11-26", "2022-11-25", "2023-11-24"])
    history = daily(dates, np.where(is_peak, 720, 400))
    assert plan(history, cost=0.5).allocate_now == pytest.approx(mean, rel=0.2)


@pytest.mark.parametrize("first_of_may", ["2020-05-01", "2021-05-01"])  # a Friday and a Saturday
def test_a_holiday_that_is_like_a_weekend_cuts_nothing_more_on_one(first_of_may):
    dates = np.arange("2015-01-01", first_of_may, dtype="M8[D]")
    is_quiet = np.char.endswith(dates.astype(str), "05-01") | ~np.is_busday(dates)
    history = daily(dates, np.where(is_quiet, 200, 600))
    assert plan(history, cost=0.5).allocate_now == pytest.approx(200, rel=0.3)


def test_noise_in_a_slow_seller_is_no_holiday(caplog):
    dates = np.arange("2023-01-02", "2025-06-30", dtype="M8[D]")
    for seed in range(12):
        table = pd.DataFrame({"date": dates, "sold": counts(np.full(len(dates), 1.5), seed)})
        forecast(read_history(table, time="date", demand="sold", episode="week"))
    assert "holiday" not in caplog.text


def test_a_holiday_is_announced_though_the_shop_closes_early():
    hours = pd.date_range("2021-01-01", "2024-12-23 23:00", freq="h")
    hours = hours[hours.hour.isin([9, 10, 11, 12])]
    is_eve = (hours.month == 12) & (hours.day == 24)
    table = pd.DataFrame({"time": hours, "sold": counts(np.where(is_eve, 15, 50))})
    options = {"episode": "day", "closed": "2024-12-24 12:00-13:00"}
    advice = plan(read_history(table, time="time", demand="sold", **options), cost=0.4)
    assert any("earlier years: 2024-12-24 (-" in notice for notice in advice.notices)
