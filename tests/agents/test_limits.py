"""Limits and a unit cost for each period, in the solver, the oracle and the agents."""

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
from alloc_agents.reference.planner import under_rules
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_agents.solver import allocate, allocate_now
from alloc_agents.solver.known_demand import best_for_known_demand
from alloc_agents.solver.rules import Rules, as_cost, as_limits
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


def convex_optimum(prices, budget, least, most, demands, cost=0.0):
    best = cp.Variable(len(prices))
    sales = sum(cp.minimum(row, best) for row in demands) / len(demands)
    rules = [cp.sum(best) <= budget, best >= least, best <= np.minimum(most, budget)]
    return cp.Problem(cp.Maximize(sales @ prices - cp.sum(cp.multiply(cost, best))), rules).solve(
        solver=cp.SCIPY
    )


def whole_choices(prices, least, most, demands):
    """Every plan in whole units within the limits, up to the largest demand, and its revenue."""
    choices = np.array([*product(*map(np.arange, np.ceil(least), np.minimum(most, 7) // 1 + 1))])
    return choices, np.minimum(demands, choices[:, None]).mean(axis=1) @ prices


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
    (plan,) = best_for_known_demand(prices, np.array([budget]), demands, Rules(False, limits))
    assert_feasible(plan, prices, budget, least, most)
    assert revenue(prices, demands, plan) == pytest.approx(convex_optimum(*case), abs=1e-7)


@given(cases(episodes=1) | cases())
def test_whole_units_are_the_best_of_all_that_the_limits_allow(case):
    prices, budget, least, most, demands = case
    options = {"integer": True, "at_least": least, "at_most": most}
    plans = [solve(prices, budget, quantiles_of(demands), **options).allocations]
    if len(demands) == 1:
        limits = as_limits(least, most, len(prices), integer=True)
        plans += [*best_for_known_demand(prices, np.array([budget]), demands, Rules(True, limits))]
    choices, revenues = whole_choices(prices, least, most, demands)
    best = revenues[choices.sum(axis=1) <= budget].max()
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
    unlimited = agent(problem)
    before = rollout(problem, unlimited, paths).allocations
    planner = under_rules(unlimited, Rules(limits=as_limits(None, caps, 6, False)))
    played = rollout(problem, planner, paths)
    np.testing.assert_array_equal(rollout(problem, unlimited, paths).allocations, before)
    best = solve(problem.prices, 66, problem.demand.condition(START), at_most=caps).allocations
    assert played.allocations[:, 0] == pytest.approx(best[0])
    assert best[0] > 40


@st.composite
def cases_with_a_cost(draw, episodes=5):
    """A cost may be zero, equal a price or exceed it, and the budget may be far more than pays."""
    prices, budget, least, most, demands = draw(cases(episodes))
    costs = st.sampled_from([0, 0.3, 0.9, 1, 2.2])
    cost = draw(costs | st.lists(costs, min_size=len(prices), max_size=len(prices)))
    budget += draw(st.sampled_from([0, 0, 40]))
    return prices, budget, least, most, demands, np.broadcast_to(cost, len(prices)).astype(float)


def plans_for_profit(case, integer):
    """The solver's plan, and for one episode the oracle's too."""
    prices, budget, least, most, demands, cost = case
    options = {"integer": integer, "at_least": least, "at_most": most, "cost": cost}
    plan = solve(prices, budget, quantiles_of(demands), **options)
    plans = [plan.allocations]
    if len(demands) == 1:
        limits = as_limits(least, most, len(prices), integer)
        plans += [
            *best_for_known_demand(prices, np.r_[budget], demands, Rules(integer, limits, cost))
        ]
    for each in plans:
        assert (least <= each).all()
        assert (each <= most).all()
        assert each.sum() <= budget + 1e-9
        assert not (integer and (each % 1).any())
    return [revenue(prices, demands, each) - each @ cost for each in plans], plan.shadow_price


@given(cases_with_a_cost(episodes=1) | cases_with_a_cost())
def test_with_a_cost_the_profit_and_the_shadow_price_are_a_convex_solvers(case):
    profits, shadow_price = plans_for_profit(case, integer=False)
    best, with_more = convex_optimum(*case), convex_optimum(case[0], case[1] + 0.01, *case[2:])
    assert profits == pytest.approx([best] * len(profits), abs=1e-7)
    assert shadow_price == pytest.approx((with_more - best) / 0.01, abs=1e-5)


@given(cases_with_a_cost(episodes=1) | cases_with_a_cost())
def test_with_a_cost_whole_units_are_the_most_profitable_of_all(case):
    prices, budget, least, most, demands, cost = case
    choices, revenues = whole_choices(prices, least, most, demands)
    profit = revenues - choices @ cost
    best, with_more = (profit[choices.sum(axis=1) <= b].max() for b in (budget, budget + 1))
    profits, shadow_price = plans_for_profit(case, integer=True)
    assert profits == pytest.approx([best] * len(profits), abs=1e-9)
    assert shadow_price == pytest.approx(with_more - best, abs=1e-9)


@pytest.mark.parametrize("budget", [None, np.inf, 1e6])
@pytest.mark.parametrize("cost", [2, [1, 3, 4, 9]])
def test_with_no_budget_to_bind_each_period_gets_its_newsvendor_quantile(budget, cost):
    prices, model = np.array([3, 7, 4, 5.0]), ar1(4)
    critical_ratio = np.maximum(1 - np.divide(cost, prices), 0)
    demand = stats.lognorm(model.gaussian.std[0], scale=np.exp(model.log_mean))
    plan = solve(prices, budget, model.condition(START), cost=cost)
    np.testing.assert_allclose(plan.allocations, demand.ppf(critical_ratio))
    assert plan.shadow_price == 0
    counts = stats.poisson([0.2, 3, 40, 9])
    whole = solve(prices, budget, counts, cost=cost, integer=True).allocations
    assert whole.tolist() == np.maximum(counts.ppf(critical_ratio), 0).tolist()


@pytest.mark.parametrize("cost", [0.8, [0.5, 0.2, 3, 1]])
def test_in_a_batch_with_a_cost_each_budget_binds_or_not_on_its_own(cost):
    model, prices = MODELS["lognormal"], np.array([3, 1, 4, 2.0])
    history, budgets = model.sample(np.random.default_rng(0), 4)[:, :2], [5, np.inf, 30, 900]
    marginals = model.condition(history)
    allocations, shadow_price = solve(prices, budgets, marginals, cost=cost)
    assert allocations.sum(axis=1)[[0, 2]] == pytest.approx([5, 30])
    assert (shadow_price > 0).tolist() == [True, False, True, False]
    gains = prices * stats.lognorm(marginals.log_std, scale=marginals.median).sf(allocations) - cost
    assert np.abs(gains - shadow_price[:, None])[allocations > 0].max() < 1e-5
    assert (gains <= shadow_price[:, None] + 1e-5).all()


@pytest.mark.parametrize(
    ("budget", "cost", "cause"),
    [
        (5, -1, "cost must not be negative"),
        (5, np.nan, "cost must be finite"),
        (5, [1, 2], "cost takes one number, or one for each of 3 periods"),
        (None, None, "give a budget, a cost, or both"),
        (np.inf, None, "budget must be finite"),
        (None, [1, 0, 1], "costs nothing in period 2"),
    ],
)
def test_a_cost_that_makes_no_sense_is_refused(budget, cost, cause):
    with pytest.raises(InputError, match=cause):
        solve([1, 2, 3], budget, ar1(3).condition(START), cost=cost)


def test_an_upper_limit_stands_in_for_a_budget_where_units_are_free():
    plan = solve([1, 2, 3], None, stats.poisson(4), cost=[0, 2, 0], at_most=[6, np.inf, 9])
    assert plan.allocations.tolist() == [6, 0, 9]


@pytest.mark.parametrize("cost", [None, 0.7, np.array([0.5, 0.2, 3, 1])], ids=str)
@pytest.mark.parametrize("integer", [False, True])
def test_stopping_early_does_not_change_the_first_allocation(integer, cost):
    rng, prices = np.random.default_rng(0), np.array([2, 2, 4, 1.5])
    for budget in rng.uniform(0, 30, 12):
        counts = stats.poisson(rng.choice([0.3, 2, 2, 9], (1, 4)))
        problem = prices, np.array([budget]), counts, Rules(integer, cost=as_cost(cost, 4))
        assert allocate_now(*problem) == pytest.approx(allocate(*problem).allocations[:, 0])
