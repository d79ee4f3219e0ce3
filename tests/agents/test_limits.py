"""A least and a most for each period, in the solver, the oracle and the agents."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import MODELS, ar1, small
from scipy import stats

from alloc_agents import PointForecast, RollForward, ShrinkingHorizon, Static, solve
from alloc_agents.reference.limited import Limited
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_agents.solver.known_demand import best_for_known_demand
from alloc_agents.solver.limits import as_limits
from alloc_env import InputError

START = np.empty((1, 0))


@st.composite
def cases(draw, episodes=5):
    """Prices, a budget, limits that it covers, and equally likely demands; rich in ties."""
    size = draw(st.integers(1, 4))

    def column(values):
        return np.array(draw(st.lists(values, min_size=size, max_size=size)), float)

    prices = column(st.sampled_from([0, 1, 1, 2, 3.7]))
    least = column(st.sampled_from([0, 0, 1, 2.5]))
    most = np.ceil(least) + column(st.sampled_from([0, 1, 3.5, np.inf]))
    budget = np.ceil(least).sum() + draw(st.sampled_from([0, 0.5, 2, 5.5, 9]))
    demands = np.array([column(st.sampled_from([0, 1, 2.5, 4, 7])) for _ in range(episodes)])
    return prices, budget, least, most, demands


def quantiles_of(demands):
    ranked = np.sort(demands, axis=0)[::-1]
    return lambda q: np.take_along_axis(ranked, (q * len(ranked)).astype(int), 0)


def revenue(prices, demands, allocations):
    return np.minimum(demands, allocations).mean(axis=0) @ prices


def convex_optimum(prices, budget, least, most, demands):
    best = cp.Variable(len(prices))
    sales = sum(cp.minimum(row, best) for row in demands) / len(demands)
    rules = [cp.sum(best) <= budget, best >= least, best <= np.minimum(most, budget)]
    return cp.Problem(cp.Maximize(sales @ prices), rules).solve(solver=cp.SCIPY)


def assert_feasible(allocations, prices, budget, least, most):
    """Only a cap, or the lack of a price, may keep budget from being spent."""
    assert (least <= allocations).all()
    assert (allocations <= most).all()
    room = np.where((prices > 0) | (not prices.any()), most, least).sum()
    assert allocations.sum() == pytest.approx(min(budget, room), abs=1e-9)


@given(cases())
def test_the_plan_is_a_convex_solvers(case):
    prices, budget, least, most, demands = case
    plan = solve(prices, budget, quantiles_of(demands), at_least=least, at_most=most)
    assert_feasible(plan.allocations, prices, budget, least, most)
    best = convex_optimum(*case)
    assert revenue(prices, demands, plan.allocations) == pytest.approx(best, abs=1e-7)
    with_more = convex_optimum(prices, budget + 0.01, least, most, demands)
    assert plan.shadow_price == pytest.approx((with_more - best) / 0.01, abs=1e-5)


@given(cases(episodes=1))
def test_known_demand_is_served_as_a_convex_solver_would(case):
    prices, budget, least, most, demands = case
    limits = as_limits(least, most, len(prices), integer=False)
    (plan,) = best_for_known_demand(prices, np.array([budget]), demands, False, limits)
    assert_feasible(plan, prices, budget, least, most)
    assert revenue(prices, demands, plan) == pytest.approx(convex_optimum(*case), abs=1e-7)


@given(cases(episodes=1) | cases())
def test_whole_units_are_the_best_of_all_that_the_limits_allow(case):
    prices, budget, least, most, demands = case
    options = {"integer": True, "at_least": least, "at_most": most}
    plans = [solve(prices, budget, quantiles_of(demands), **options).allocations]
    if len(demands) == 1:
        limits = as_limits(least, most, len(prices), integer=True)
        plans += [*best_for_known_demand(prices, np.array([budget]), demands, True, limits)]
    choices = map(np.arange, np.ceil(least), np.floor(np.minimum(most, 7)) + 1)
    best = max(revenue(prices, demands, each) for each in product(*choices) if sum(each) <= budget)
    for plan in plans:
        assert (plan % 1 == 0).all()
        assert_feasible(plan, prices, np.floor(budget), np.ceil(least), np.floor(most))
        assert revenue(prices, demands, plan) == pytest.approx(best, abs=1e-9)


def test_the_kkt_conditions_hold_for_lognormal_demand():
    model, prices = ar1(30), np.random.default_rng(0).uniform(1, 9, 30)
    plan, dual = solve(prices, 480, model.condition(START), at_least=8, at_most=22)
    demand = stats.lognorm(model.gaussian.std[0], scale=np.exp(model.log_mean))
    assert plan.sum() == pytest.approx(480)
    gains, low, high = prices * demand.sf(plan), plan == 8, plan == 22
    assert min(low.sum(), high.sum(), (~low & ~high).sum()) >= 3
    np.testing.assert_allclose(gains[~low & ~high], dual, rtol=1e-6)
    assert gains[low].max() < dual < gains[high].min()


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"at_least": [5, 5, 2.5]}, "need 12.5 in 3 periods, but there is only 10.5 .* 2 short"),
        ({"at_least": 3.1, "integer": True}, "need 12 in 3 periods"),
        ({"at_least": 3, "at_most": [5, 2, 5]}, "at least 3 and at most 2, as period 2"),
        ({"at_least": 1.2, "at_most": 1.8, "integer": True}, "no whole number"),
        ({"at_most": [1, 2]}, "one for each of 3 periods, but has 2"),
        ({"at_most": -1}, "negative"),
        ({"at_most": [1, np.nan, 1]}, "NaN"),
        ({"at_most": "3"}, "numbers only"),
    ],
)
def test_limits_that_cannot_be_met_are_refused(limits, cause):
    with pytest.raises(InputError, match=cause):
        solve([1, 2, 3], 10.5, ar1(3).condition(START), **limits)


def test_rounding_does_not_make_a_shortfall():
    plan = solve([1, 2, 3], 0.3, ar1(3).condition(START), at_least=0.1)
    assert plan.allocations.tolist() == [0.1] * 3


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("agent", [RollForward, Static, PointForecast, ShrinkingHorizon])
def test_limits_bind_any_agent_and_loose_ones_change_nothing(agent, integer):
    problem = small(integer=integer)
    paths = sample_paths(problem, 8, Stream.EVALUATION)

    def allocations(at_least, at_most):
        limited = Limited(agent(problem), as_limits(at_least, at_most, 6, integer))
        return rollout(problem, limited, paths).allocations

    free, held = rollout(problem, agent(problem), paths).allocations, allocations(4, 14)
    assert free.min() < 4 < 14 < free.max()
    assert 4 - 1e-9 <= held.min() <= held.max() <= 14
    np.testing.assert_allclose(allocations(0, 1e6), free, atol=1e-5)


@pytest.mark.parametrize("agent", [Static, ShrinkingHorizon])
def test_a_planner_allows_for_later_limits_from_the_start(agent):
    problem, caps = small(MODELS["mixture"]), [np.inf, *[5] * 5]
    paths = sample_paths(problem, 2, Stream.EVALUATION)
    played = rollout(problem, Limited(agent(problem), as_limits(None, caps, 6, False)), paths)
    best = solve(problem.prices, 66, problem.demand.condition(START), at_most=caps).allocations
    assert played.allocations[:, 0] == pytest.approx(best[0])
    assert best[0] > 40
