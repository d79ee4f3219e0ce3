"""A fair backtest: the spreadsheet's rule, limits on all players, and the verdict."""

import re

import numpy as np
import pandas as pd
import pytest
from problems import ar1, days
from scipy.optimize import linprog

from alloc_bench import History, backtest, compare
from alloc_bench.backtesting.verdict import gain_of, verdict
from alloc_env import InputError

PRICES = np.array([3, 1, 4, 2, 5, 2.5])
DEMAND = ar1().sample(np.random.default_rng(0), 60)


def allocations(results, agent):
    return results._details["history"].outcomes[agent].allocations


def test_recent_is_the_mean_of_four_like_days_served_from_the_highest_price():
    results = backtest(days(DEMAND), budget=110, prices=PRICES, model="lognormal")
    frame = pd.DataFrame(DEMAND)
    means = frame.groupby(frame.index % 7).transform(lambda like: like.shift().rolling(4).mean())
    assert (means[45:].sum(axis=1) > 110).nunique() == 2
    for mean, plan in zip(means[45:].to_numpy(), allocations(results, "recent"), strict=True):
        left = 110
        for period in np.argsort(-PRICES):
            assert plan[period] == pytest.approx(min(mean[period] * max(110 / mean.sum(), 1), left))
            left -= plan[period]
    earned = np.minimum(allocations(results, "recent"), DEMAND[45:]) @ PRICES
    assert results["recent"].mean == pytest.approx(earned.mean())


def test_without_weekdays_recent_takes_the_last_four_and_cuts_equal_prices_alike():
    results = backtest(DEMAND, budget=60, model="lognormal", agents={"mine": "recent"})
    mean = DEMAND[55:59].mean(axis=0)
    assert allocations(results, "mine")[-1] == pytest.approx(60 * mean / mean.sum())


def test_with_sales_only_recent_takes_its_own_sales_for_demand():
    results = backtest(DEMAND, budget=100, model="lognormal", agents="recent", sales_only=True)
    plans = allocations(results, "recent")
    mean = np.minimum(plans, DEMAND[45:])[-5:-1].mean(axis=0)
    assert plans[-1] == pytest.approx(100 * mean / mean.sum())


def test_compare_refuses_recent_with_the_reason():
    with pytest.raises(InputError, match="only a backtest has"):
        compare(agents="recent", episodes=2, ceiling=False)


class Greedy:
    def __init__(self, problem):
        pass

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return observation["remaining_budget"], None


@pytest.mark.parametrize(
    "options", [{}, {"integer": True}, {"sales_only": True}, {"context": True}], ids=str
)
def test_limits_bind_every_agent_and_the_oracle(options):
    agents = ["roll-forward", "recent", "static", "point-forecast", "shrinking-horizon", Greedy]
    least, most = [2, 8, 0, 0, 5, 9], 19
    settings = {"budget": 70, "prices": PRICES, "model": "lognormal", "holdout": 0.05}
    results = backtest(
        days(DEMAND), agents=agents, at_least=least, at_most=most, **settings, **options
    )
    assert (len(results.rows), results.failures) == (7, [])
    for row in results.rows:
        played = allocations(results, row.agent)
        assert (played >= np.array(least) - 1e-9).all(), row.agent
        assert played.max() <= most, row.agent
        assert played.sum(axis=1).max() <= 70 + 1e-9, row.agent
        assert "integer" not in options or (played % 1 == 0).all(), row.agent
        assert row.share_of_oracle <= 1


def test_the_limited_oracle_is_a_linear_programmes(tmp_path):
    options = {"prices": PRICES, "model": "lognormal", "holdout": 0.01, "agents": "static"}
    results = backtest(DEMAND, budget=70, at_least=6, at_most=19, **options)
    rules = np.block([[-np.eye(6), np.eye(6)], [np.ones(6), np.zeros(6)]])  # allocations, sales
    bounds = [(6, 19)] * 6 + [(0, units) for units in DEMAND[-1]]
    best = linprog(np.append(np.zeros(6), -PRICES), rules, [0] * 6 + [70], bounds=bounds)
    assert results["oracle"].mean == pytest.approx(-best.fun)
    assert "unspent" not in str(results)
    assert "one episode is too few" in results.notes[-1]


def test_a_backtest_reports_what_caps_leave_and_refuses_a_shortfall():
    assert "leave 10.0000 of the budget unspent" in str(backtest(DEMAND, budget=70, at_most=10))
    with pytest.raises(InputError, match="2 short"):
        backtest(DEMAND, budget=70, at_least=12)


def test_the_verdict_gives_the_paired_gain_over_the_best_simple_rule():
    demand = ar1(correlation=0.95).sample(np.random.default_rng(0), 600)
    results = backtest(demand, budget="80%", prices=PRICES, model="lognormal")
    best = max(
        (results[rule] for rule in ("roll-forward", "recent", "static")), key=lambda r: r.mean
    )
    text = results.notes[-1]
    assert text.startswith("Verdict: re-planning paid.")
    assert text.endswith(f"the best simple rule, {best.agent}.")
    assert " ".join(str(results).split()).endswith(text)
    figures = [float(figure) for figure in re.findall(r"[+-][\d.]+\d", text)]
    gain, (low, high) = -best.difference, best.difference_ci95
    gains = np.array([gain, -high, -low])
    assert figures == pytest.approx([*gains, *(100 * gains / best.mean)], abs=0.06)
    alone = backtest(demand, budget="80%", prices=PRICES, model="lognormal", agents="roll-forward")
    assert alone.notes[-1] == text


@pytest.mark.parametrize(
    ("shift", "words"), [(0, "nothing that can be told from chance"), (-3, "lost. It earned -")]
)
def test_no_gain_and_a_loss_are_said_as_plainly(shift, words):
    static, noise = np.random.default_rng(0).normal([[100], [0]], 3, (2, 50))
    revenues = {"static": static, "shrinking-horizon": static + noise + shift, "oracle": 2 * static}
    assert words in verdict(gain_of(revenues), "day", "")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": "2%"}, "so tight"),
        ({"budget": "900%"}, "so loose"),
        ({"budget": 90, "at_most": 15}, "the limits leave so little choice"),
    ],
)
def test_a_tie_is_named_with_its_cause(options, cause):
    results = backtest(History(DEMAND), prices=PRICES, model="lognormal", **options)
    assert f"{cause} that the agents tie" in results.notes[-1]
