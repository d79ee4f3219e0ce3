"""The rules that a spreadsheet follows, against the same sums in pandas and NumPy."""

import numpy as np
import pandas as pd
import pytest
from problems import ar1, days

from alloc_bench import History, backtest, compare
from alloc_env import InputError

PRICES = np.array([3, 1, 4, 2, 5, 2.5])
DEMAND = ar1().sample(np.random.default_rng(0), 60)


def test_recent_is_the_mean_of_four_like_days_served_from_the_highest_price():
    results = backtest(days(DEMAND), budget=110, prices=PRICES, model="lognormal")
    frame = pd.DataFrame(DEMAND)
    means = frame.groupby(frame.index % 7).transform(lambda like: like.shift().rolling(4).mean())
    assert (means[45:].sum(axis=1) > 110).nunique() == 2
    for mean, plan in zip(means[45:].to_numpy(), results.allocations("recent"), strict=True):
        left = 110
        for period in np.argsort(-PRICES):
            assert plan[period] == pytest.approx(min(mean[period] * max(110 / mean.sum(), 1), left))
            left -= plan[period]
    earned = np.minimum(results.allocations("recent"), DEMAND[45:]) @ PRICES
    assert results["recent"].mean == pytest.approx(earned.mean())


def test_without_weekdays_recent_takes_the_last_four_and_cuts_equal_prices_alike():
    results = backtest(DEMAND, budget=60, model="lognormal", agents={"mine": "recent"})
    mean = DEMAND[55:59].mean(axis=0)
    assert results.allocations("mine")[-1] == pytest.approx(60 * mean / mean.sum())


def test_with_sales_only_recent_takes_its_own_sales_for_demand():
    results = backtest(DEMAND, budget=100, model="lognormal", agents="recent", sales_only=True)
    plans = results.allocations("recent")
    mean = np.minimum(plans, DEMAND[45:])[-5:-1].mean(axis=0)
    assert plans[-1] == pytest.approx(100 * mean / mean.sum())


def test_compare_refuses_recent_with_the_reason():
    with pytest.raises(InputError, match="only a backtest has"):
        compare(agents="recent", episodes=2, ceiling=False)


@pytest.mark.parametrize("integer", [False, True])
def test_with_a_cost_the_rules_are_the_mean_and_the_newsvendor_quantile(integer):
    demand = ar1().sample(np.random.default_rng(0), 80)
    results = backtest(days(demand), cost=2.2, prices=PRICES, model="lognormal", integer=integer)
    ratios, rounded = np.maximum(1 - 2.2 / PRICES, 0), np.round if integer else np.asarray
    for day in range(60, 80):
        like = demand[day % 7 : day : 7]
        quantiles = np.quantile(like[-8:], ratios, axis=0, method="inverted_cdf").diagonal()
        for rule, plan in [("recent", like[-4:].mean(axis=0)), ("recent-quantile", quantiles)]:
            assert results.allocations(rule)[day - 60] == pytest.approx(
                rounded(plan) * (ratios > 0)
            )


@pytest.mark.parametrize("rule", ["recent", "recent-quantile"])
def test_with_a_cost_and_a_budget_a_rule_spends_the_less_of_the_two(rule):
    options = {"cost": 0.9, "prices": PRICES, "model": "lognormal", "agents": rule}
    free = backtest(DEMAND, **options).allocations(rule).sum(axis=1)
    held = backtest(DEMAND, budget=np.median(free), **options).allocations(rule).sum(axis=1)
    assert held == pytest.approx(np.minimum(free, np.median(free)))


def test_the_quantile_rule_needs_a_cost():
    with pytest.raises(InputError, match="needs --cost"):
        backtest(DEMAND, budget=90, model="lognormal", agents="recent-quantile")


def test_recent_reaches_past_the_days_on_which_a_period_was_closed():
    closed = np.zeros(DEMAND.shape, bool)
    closed[[45, 52], 0] = closed[3:59:7, 1] = True  # the last day is the first of its kind to open
    history = days(DEMAND * ~closed, closed=closed)
    plan = backtest(history, cost=0.5, model="lognormal", agents="recent").allocations("recent")[-1]
    assert plan[0] == pytest.approx(DEMAND[[17, 24, 31, 38], 0].mean())
    assert plan[1] == pytest.approx(DEMAND[55:59, 1].mean())
    assert plan[2] == pytest.approx(DEMAND[[31, 38, 45, 52], 2].mean())


def test_on_a_short_day_recent_scales_the_open_periods_up_to_the_budget():
    closed = np.outer(np.arange(60) == 59, np.arange(6) >= 4)
    results = backtest(History(DEMAND * ~closed, closed=closed), budget=200, model="lognormal")
    mean = DEMAND[55:59].mean(axis=0) * ~closed[-1]
    assert results.allocations("recent")[-1] == pytest.approx(200 * mean / mean.sum())
