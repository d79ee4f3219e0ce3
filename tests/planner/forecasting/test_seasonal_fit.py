"""Fitting the seasonal model to synthetic histories whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import days
from scipy.signal import lfilter

from alloc_bench import History, backtest, fit, read_history
from alloc_env.demand.seasonal import Seasonal
from alloc_planner.forecasting.seasonal import fit_seasonal
from alloc_planner.history.snapshot import snapshot_of

HOURS = np.array([8, 14, 20, 26, 22, 16, 12, 10.0])
SEEDS = range(6)  # one history's noise is a few percent


def counts(means, seed=0):
    return np.random.default_rng(seed).poisson(means).astype(float)


def steady(episodes, seed=0, size=1.0):
    return counts(np.tile(size * HOURS, (episodes, 1)), seed)


def forecast(history):
    return fit(history, budget="100%", model="seasonal").demand


def test_it_recovers_how_episodes_vary():
    truth = Seasonal(4 * HOURS, level=0.05, drift=0.04, persistence=0.5, dispersion=1.2)
    found = forecast(days(truth.sample(np.random.default_rng(0), 300))).variation
    assert found.total == pytest.approx(0.09, rel=0.2)
    assert found.level + found.drift * found.persistence == pytest.approx(0.07, rel=0.25)


def test_it_finds_the_periods_that_vary_most():
    truth = Seasonal(20 * HOURS, noise=0.04, volatility=[1.5] * 4 + [0.5] * 4)
    found = forecast(days(truth.sample(np.random.default_rng(0), 150))).volatility
    assert found[:3].min() > 1.8 * found[5:].max()


def test_it_follows_the_weekday_and_its_own_shape():
    saturdays = (np.arange(61) % 7 == 5)[:, None]  # as the coming day is
    model = forecast(days(counts(np.where(saturdays, 2 * HOURS[::-1], HOURS))))
    assert model.date == "2024-03-02"
    np.testing.assert_allclose(model.mean, 2 * HOURS[::-1], rtol=0.2)


def test_it_follows_growth():
    levels = 1.012 ** np.arange(91)
    totals = [forecast(days(counts(np.outer(levels[:-1], 5 * HOURS), s))).mean.sum() for s in SEEDS]
    assert np.mean(totals) == pytest.approx(levels[-1] * 5 * HOURS.sum(), rel=0.04)


@pytest.mark.parametrize("rate", [1.25, 0.8])
def test_a_steady_trend_is_carried_on_from_four_episodes(rate):
    levels = 50 * rate ** np.arange(5)
    model = forecast(History(counts(np.outer(levels[:-1], HOURS))))
    assert model.mean.sum() == pytest.approx(levels[-1] * HOURS.sum(), rel=0.05)


@pytest.mark.parametrize("rate", [1.03, 0.97])
def test_a_trend_over_three_weeks_of_days_is_not_taken_for_their_weekdays(rate):
    levels = 20 * rate ** np.arange(22) * np.resize([1, 1, 1, 1, 1, 2, 0.5], 22)
    model = forecast(days(counts(np.outer(levels[:-1], HOURS))))
    assert model.mean.sum() == pytest.approx(levels[-1] * HOURS.sum(), rel=0.1)


@pytest.mark.parametrize("launch", ["2024-01-20", "2024-02-20", "2024-03-20", "2024-03-31"])
def test_a_launch_late_in_its_episode_is_no_trend(launch):
    dates = pd.date_range("2024-01-01", "2024-04-30")
    table = pd.DataFrame({"date": dates, "sold": counts(100 * (dates >= launch))})
    may = forecast(read_history(table, time="date", demand="sold", episode="month"))
    assert may.mean.mean() == pytest.approx(100, rel=0.1)


def test_two_episodes_make_no_trend():
    model = forecast(History(counts(np.outer([0, 0, 10, 30], HOURS))))
    assert model.mean.sum() < 30 * HOURS.sum()


def test_a_rise_that_has_ended_is_not_carried_on():
    levels = 50 * 1.25 ** np.minimum(np.arange(16), 7)
    model = forecast(History(counts(np.outer(levels, HOURS))))
    assert model.mean.sum() == pytest.approx(levels[-1] * HOURS.sum(), rel=0.06)


@pytest.mark.parametrize("episodes", [78 + 4, 90 + 4])
def test_within_four_episodes_it_follows_a_product_into_its_season_and_out_of_it(episodes):
    levels = np.where(np.arange(episodes) % 26 < 12, 1, 0.02)
    share = forecast(History(counts(np.outer(levels, HOURS)))).mean.sum() / HOURS.sum()
    assert share == pytest.approx(levels[-1], abs=0.15)


def test_a_level_that_halved_last_month_is_mostly_expected_to_stay():
    dates = pd.date_range("2024-01-01", "2024-04-30")
    table = pd.DataFrame({"date": dates, "sold": counts(np.where(dates.month < 4, 800, 400))})
    may = forecast(read_history(table, time="date", demand="sold", episode="month"))
    assert may.mean.mean() == pytest.approx(400, rel=0.25)


def test_zeros_before_a_launch_are_ignored_but_a_slow_movers_are_not():
    launched = fit(days(np.vstack([np.zeros((50, 8)), steady(9)])), budget="100%", model="seasonal")
    assert launched.demand.mean.sum() == pytest.approx(steady(9).sum() / 9, rel=0.1)
    assert launched.budget == pytest.approx(steady(9).sum() / 9)
    slow = np.zeros((40, 8))
    slow[[30, 38], 3] = 1
    assert forecast(days(slow)).mean.sum() < 0.15


def test_a_product_that_was_launched_yesterday_is_forecast_from_that_day():
    model = forecast(days(np.vstack([np.zeros((20, 8)), HOURS])))
    assert model.mean.sum() == pytest.approx(HOURS.sum(), rel=0.05)


@pytest.mark.parametrize("day", [0, 20, 41])
def test_a_bulk_order_gets_a_notice_and_does_not_bend_tomorrow(day, caplog):
    usual, bulk = steady(42), steady(42)
    before = forecast(days(usual)).mean
    assert not caplog.text
    bulk[day, 2] = 900
    history = days(bulk)
    np.testing.assert_allclose(forecast(history).mean, before, rtol=0.05)
    assert f"900 at 3 of {history.episodes[day]}" in caplog.text


def test_a_weekly_rush_is_no_bulk_order(caplog):
    demand = steady(42)
    demand[::7, 2] += 200
    assert forecast(days(demand)).mean[2] == pytest.approx(220, rel=0.2)
    assert not caplog.text


def test_the_recent_level_does_not_take_a_sell_out_for_demand():
    stock, flagged, taken_for_demand = np.full((60, 8), np.inf), [], []
    stock[-5:] = np.rint(0.6 * HOURS)
    for demand in (steady(60, seed) for seed in SEEDS):
        sales = days(np.minimum(demand, stock), sold_out=demand >= stock)
        flagged.append(forecast(sales).mean.sum())
        taken_for_demand.append(forecast(replace(sales, sold_out=None)).mean.sum())
    assert np.mean(flagged) == pytest.approx(HOURS.sum(), rel=0.04)
    assert np.mean(taken_for_demand) < 0.8 * HOURS.sum()


def test_demand_is_found_behind_a_stock_that_often_sells_out():
    demands = [steady(80, seed) for seed in SEEDS]
    models = [forecast(days(np.minimum(each, HOURS), sold_out=each >= HOURS)) for each in demands]
    assert np.mean([model.mean.sum() for model in models]) == pytest.approx(HOURS.sum(), rel=0.03)


def test_closed_periods_teach_nothing_and_get_no_demand():
    closed = np.zeros((42, 8), bool)
    closed[-6:, 4:] = True
    history = days(steady(42) * ~closed, closed=closed)
    np.testing.assert_allclose(forecast(history).mean, HOURS, rtol=0.2)
    shut = fit(
        replace(history, coming=replace(history.coming, closed=closed[-1])),
        budget=50,
        model="seasonal",
    )
    assert (shut.demand.mean > 0).tolist() == (shut.prices > 0).tolist() == (~closed[-1]).tolist()


def test_an_interpolated_period_teaches_nothing():
    filled = np.zeros((42, 8), bool)
    filled[-3:, 2:6] = True
    means = [forecast(days(steady(42) + n * filled, interpolated=filled)).mean for n in (0, 9)]
    np.testing.assert_allclose(*means)


def test_within_a_month_it_follows_the_weekday(caplog):
    dates = pd.date_range("2024-01-01", "2024-08-31")
    table = pd.DataFrame({"date": dates, "sold": counts(np.where(dates.day_of_week == 5, 90, 30))})
    mean = forecast(read_history(table, time="date", demand="sold", episode="month")).mean
    assert np.flatnonzero(mean > 60).tolist() == [6, 13, 20, 27]  # September's Saturdays
    assert "bulk" not in caplog.text


@pytest.mark.parametrize("promotion", [0, 1])
def test_a_promotion_raises_its_own_day_and_not_the_next(promotion):
    flags = (np.random.default_rng(1).random(71) < 0.2).astype(float)
    flags[-3:] = 1, 1, promotion
    column = np.tile(flags[:, None], 8)
    model = forecast(days(counts((1 + column[:-1]) * HOURS), {"promotion": column}))
    assert model.mean.sum() == pytest.approx((1 + promotion) * HOURS.sum(), rel=0.08)


def test_a_good_forecast_in_a_column_is_trusted():
    column = np.exp(np.random.default_rng(2).normal(0, 0.4, (61, 8))) * 3 * HOURS
    model = forecast(days(counts(column[:-1]), {"forecast": column}))
    assert np.log(model.mean / column[-1]).std() < 0.08  # and 0.4 without the column


@pytest.mark.parametrize(("scale", "unit"), [(1, 1), (6, 6), (0.1, 0.1)])
def test_the_unit_is_the_size_of_one_count(scale, unit):
    assert forecast(days(steady(30, size=0.1) * scale)).unit == pytest.approx(unit)


def test_weights_and_steady_orders_get_a_range_that_fits_them():
    rng = np.random.default_rng(0)
    for demand in (rng.gamma(25, 0.1, (60, 8)), rng.integers(99, 102, (60, 8)).astype(float)):
        marginals = forecast(days(demand)).condition(np.empty((1, 0)))
        low, high = (marginals.isf(np.full((1, 8), q)).mean() for q in (0.9, 0.1))
        assert high - low == pytest.approx(2.56 * demand.std(), rel=0.3)


@settings(max_examples=15)
@given(
    st.integers(0, 99), st.integers(3, 20), st.sampled_from([0.003, 0.1, 30, 1e9]), st.booleans()
)
def test_any_history_gives_a_forecast_of_its_own_size(seed, episodes, size, censored):
    demand = steady(episodes, seed, size)
    demand[-1, 0] += 1
    flags = censored * (np.random.default_rng(seed).random(demand.shape) < 0.3) > 0
    total = forecast(days(demand, sold_out=flags)).mean.sum()
    assert 0.3 < total / demand.sum(axis=1).mean() < 6


def test_moving_on_follows_a_level_that_wanders_as_a_new_fit_would():
    levels = np.exp(np.random.default_rng(3).normal(0, 0.1, 70).cumsum())
    levels[-8:] = 1.5 * levels[-9]
    history = days(counts(np.outer(levels, 3 * HOURS)))

    def known(episodes):
        return snapshot_of(history).before(episodes)

    forecaster = fit_seasonal(known(60))
    for episodes in range(61, 70):
        forecaster = forecaster.updated(known(episodes), refit=False)
    np.testing.assert_allclose(forecaster.model.mean, fit_seasonal(known(69)).model.mean, rtol=0.1)
    assert forecaster.model.mean.sum() == pytest.approx(levels[-1] * 3 * HOURS.sum(), rel=0.1)


@pytest.mark.parametrize("size", [0.1, 1])
def test_with_nothing_to_learn_within_a_day_replanning_loses_next_to_nothing(size):
    terms = {"budget": "90%", "prices": [1, 1, 2, 2, 3, 3, 1, 2], "holdout": 0.85}
    results = backtest(
        days(steady(400, size=size)), agents=["static", "shrinking-horizon"], **terms
    )
    assert results["shrinking-horizon"].mean > 0.997 * results["static"].mean


@pytest.mark.parametrize("size", [0.3, 3, 300])
def test_a_period_that_was_never_observed_is_taken_to_be_like_the_others(size):
    unobserved = np.tile(np.arange(8) >= 4, (60, 1))
    history = days(counts(size * ~unobserved), sold_out=unobserved)
    np.testing.assert_allclose(forecast(history).mean[5:], size, rtol=0.4)


@pytest.mark.parametrize("decimals", [0, 2])
@pytest.mark.parametrize("flagged", [True, False])
def test_hours_that_are_closed_or_never_sell_do_not_coarsen_the_unit(decimals, flagged):
    closed = np.tile(np.arange(8) >= 5, (56, 1))
    closed[5::7, 3:5] = flagged
    demand = np.random.default_rng(0).normal(250, 4, closed.shape).round(decimals) * ~closed
    assert forecast(days(demand, closed=closed if flagged else None)).unit <= 0.01


def test_last_years_stock_out_or_bulk_order_is_no_holiday():
    usual, flags = steady(400), np.zeros((400, 8), bool)
    flags[34] = True  # the coming day's date, in a leap year
    bulk = usual.copy()
    bulk[34, 3] = 2000
    expected = forecast(days(usual)).mean.sum()
    for history in (days(usual * ~flags, sold_out=flags), days(bulk)):
        assert forecast(history).mean.sum() == pytest.approx(expected, rel=0.15)
    assert forecast(days(usual * ~flags)).mean.sum() < 0.7 * expected


def test_a_weekday_that_was_never_seen_is_like_its_own_part_of_the_week():
    weekdays = np.arange(70) % 7
    demand = counts(np.outer(np.where(weekdays >= 5, 3, 1), 5 * HOURS))
    for unseen, level in ((4, 1), (5, 3)):  # a Friday and a Saturday
        closed = np.tile((weekdays == unseen)[:, None], 8)[: 63 + unseen]
        model = forecast(days(demand[: 63 + unseen] * ~closed, closed=closed))
        assert model.mean.sum() == pytest.approx(level * 5 * HOURS.sum(), rel=0.15)


def test_the_next_episode_begins_as_the_last_one_ended():
    noise = np.random.default_rng(0).normal(0, 0.1, 8 * 120)
    logs = lfilter([1], [1, -0.9], noise).reshape(120, 8)
    logs[-1] = np.linspace(-0.3, 0.3, 8)
    rising = forecast(History(counts(1000 * np.exp(logs)))).mean[0]
    logs[-1] = logs[-1, ::-1]
    falling = forecast(History(counts(1000 * np.exp(logs)))).mean[0]
    assert 0.2 < np.log(rising / falling) < 0.7  # 0.54 for one who knows the process


def test_one_day_is_enough_for_daily_totals_and_gives_a_wide_range():
    marginals = forecast(days(np.array([[20.0]]))).condition(np.empty((1, 0)))
    low, median, high = (marginals.isf(np.array([[q]])).item() for q in (0.9, 0.5, 0.1))
    assert median == pytest.approx(20, abs=2)
    assert high - low > 2.56 * np.sqrt(2 * 20)  # the noise of that day and of the next


def test_a_year_of_days_follows_the_weekday():
    dates, means = (
        pd.date_range("2019-01-01", "2023-12-31"),
        np.array([20, 20, 20, 20, 40, 100, 60]),
    )
    table = pd.DataFrame({"date": dates, "sold": counts(means[dates.day_of_week])})
    mean = forecast(read_history(table, time="date", demand="sold", episode="year")).mean
    dates = pd.date_range("2024-01-01", "2024-12-31").drop("2024-02-29")
    np.testing.assert_allclose(pd.Series(mean).groupby(dates.day_of_week).mean(), means, rtol=0.1)


def test_a_slow_seller_in_dozens_is_counted_in_dozens():
    assert forecast(days(12 * counts(np.full((60, 1), 0.5)))).unit == 12
