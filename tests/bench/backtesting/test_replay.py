"""Each replayed episode is played from what was known before it, and nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import MODELS, ar1, days

from alloc_bench import History, backtest, fit

SATURDAY = np.array([-0.5, 0.0, 0.6, 0.3])  # what it adds to each period's log demand
TRUTH = ar1(4, correlation=0.6, spread=0.25)


def sample(model, episodes, seed=0):
    return model.sample(np.random.default_rng(seed), episodes)


def with_saturdays(demand):
    return demand * np.exp(np.outer(np.arange(len(demand)) % 7 == 5, SATURDAY))


def sold(demand, stock):
    return History(np.minimum(demand, stock), sold_out=demand >= stock)


@settings(max_examples=10)
@given(
    changed=st.integers(16, 19),
    model=st.sampled_from(["lognormal", "copula"]),
    refit=st.sampled_from([None, 2]),
    sales_only=st.booleans(),
    flagged=st.booleans(),
)
def test_changing_anything_later_changes_no_earlier_allocation(
    changed, model, refit, sales_only, flagged
):
    def allocations(factor):
        demand, prices, heat = (sample(ar1(3), 21, seed) for seed in range(3))
        flags = (sample(ar1(3), 21, seed=3) > 30) & flagged
        demand[changed, 1:] *= factor
        prices[changed:] *= factor
        for column in (demand, heat):
            column[changed + 1 :] *= factor
        flags[changed, 1:] ^= flagged and factor != 1
        history = days(demand[:-1], {"heat": heat}, prices=prices[:-1], sold_out=flags[:-1])
        options = {"model": model, "refit": refit, "sales_only": sales_only}
        agents = ["recent", "static", "shrinking-horizon"]
        outcomes = backtest(history, budget="90%", agents=agents, **options)._details["history"]
        return np.array([outcomes.outcomes[agent].allocations.ravel() for agent in agents])

    before, after = allocations(1), allocations(0.2)
    decided = 3 * (changed - 15) + 2  # the periods allocated before any change could be seen
    # Under NumPy 1.26 one agent, run twice, differs in the last digit.
    rounding = 1e-12 if np.lib.NumpyVersion(np.__version__) < "2.0.0" else 0
    np.testing.assert_allclose(before[:, :decided], after[:, :decided], rounding, rounding)
    assert changed == 19 or not np.allclose(before, after)


def test_a_backtest_forecasts_each_day_as_fit_would_have_on_its_eve():
    demand = with_saturdays(sample(TRUTH, 24))
    results = backtest(days(demand), budget=60, context=True, refit=1, agents="static")
    for episode, trial in enumerate(results._details["history"].trials, 18):
        eve = fit(days(demand[:episode]), budget=60, context=True).demand
        assert np.array_equal(trial.believed.demand.log_mean, eve.log_mean)
        assert np.array_equal(trial.replay, demand[episode : episode + 1])


def test_between_fits_the_level_still_moves():
    level = np.cumsum(np.random.default_rng(1).normal(0, 0.2, 60))
    level[52:] += 1
    demand = sample(ar1(4, spread=0.05), 60) * np.exp(level)[:, None]
    trials = backtest(History(demand), budget=60, context=True)._details["history"].trials
    errors = [np.log(t.replay).mean() - t.believed.demand.log_mean.mean() for t in trials]
    assert errors[7] > 0.7 > np.abs(errors[10:]).max()


@pytest.mark.parametrize("refit", [None, 4])
def test_nothing_of_the_later_episodes_reaches_the_fit(refit):
    def first_decisions(later):
        demand, prices = sample(ar1(), 40), sample(ar1(), 40)[::-1].copy()
        demand[30:, 1:] *= later
        prices[30:] *= later
        results = backtest(History(demand, prices), budget="70%", refit=refit)
        allocations = results._details["history"].outcomes["static"].allocations
        return results["static"].problem_hash, allocations

    (first_hash, first), (second_hash, second) = first_decisions(1), first_decisions(3)
    assert first_hash == second_hash
    unchanged = (first == second).all(axis=1).tolist()
    assert unchanged == [True] * 4 + [refit is None] * 6


def test_refitting_follows_a_drift():
    demand = sample(ar1(spread=0.1), 80)
    demand[20:, :3] *= 0.2
    fixed, refitted = (
        backtest(demand, budget="50%", holdout=0.75, model="lognormal", refit=n) for n in (None, 5)
    )
    assert refitted["static"].mean > 1.1 * fixed["static"].mean


def test_a_refit_uses_all_the_episodes_before_those_it_replays_and_no_others():
    demand = sample(ar1(), 40)
    results = backtest(demand, budget=60, model="lognormal", refit=4, agents=["static"])
    trials = results._details["history"].trials
    for trial, start in zip(trials, [30, 34, 38], strict=True):
        assert trial.believed.demand.log_mean == pytest.approx(np.log(demand[:start]).mean(axis=0))
        assert np.array_equal(trial.replay, demand[start : start + 4])


def test_the_share_that_is_fitted_is_rounded_down():
    assert backtest(sample(ar1(), 41), budget=60)["static"].episodes == 11
    assert backtest(sample(ar1(), 42), budget=60)["static"].episodes == 11


@pytest.mark.parametrize("refit", [None, 3])
@pytest.mark.parametrize("agent", ["static", "shrinking-horizon"])
def test_a_sales_only_backtest_hides_the_demand_beyond_a_sell_out(refit, agent):
    def allocations(demand):
        options = {"model": "lognormal", "agents": [agent], "refit": refit, "sales_only": True}
        return (
            backtest(demand, budget=90, **options)._details["history"].outcomes[agent].allocations
        )

    demand = sample(ar1(), 40)
    before = allocations(demand)
    demand[30:] *= np.where(demand[30:] >= before, 5, 1)
    assert np.array_equal(allocations(demand), before)


@pytest.mark.parametrize("sales_only", [False, True])
def test_a_backtest_on_flagged_data_says_so_and_tells_the_agents(sales_only):
    demand = sample(MODELS["lognormal"], 200)
    history = sold(demand, [3, 99, 99, 99, 99, 99] * np.resize([1, 99], (200, 1)))
    results = backtest(history, budget=90, prices=[9, 2, 2, 2, 2, 3], sales_only=sales_only)
    assert "revenues are lower bounds" in " ".join(str(results).split())
    # A sell-out at 3 says next to nothing. Taken for demand, it would halve the next allocation.
    second = results._details["history"].outcomes["shrinking-horizon"].allocations[:, 1]
    assert second[::2].mean() == pytest.approx(second[1::2].mean(), rel=0.25)
