import gc
from types import FunctionType, ModuleType

import cvxpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import ar1, small
from scipy import stats

from alloc_agents import ShrinkingHorizon
from alloc_agents.online.learners import Even, Gradient, nearest_plan, play_run
from alloc_agents.online.refit import Refit, RefitOnSales
from alloc_agents.simulation import rollout
from alloc_env import LogNormal, Problem, Terms
from alloc_env.problem import terms_of

both_tracks = pytest.mark.parametrize("sales_only", [False, True])


def paths_of(problem, count):
    return problem.demand.sample(np.random.default_rng(0), count)


def reachable(*roots):
    """Every object that these lead to, also as the base of a view, but no code."""
    found, waiting = {}, list(roots)
    while waiting:
        item = waiting.pop()
        if id(item) not in found and not isinstance(item, type | ModuleType | FunctionType):
            found[id(item)] = item
            waiting += [*gc.get_referents(item), getattr(item, "base", None)]
    return list(found.values())


def test_the_search_for_leaks_finds_one():
    problem, paths = small(), np.ones((3, 6))
    found = reachable({"a": [problem]}, paths[:1])
    assert any(item is problem.demand for item in found)
    assert any(item is paths for item in found)


@both_tracks
def test_a_learner_can_reach_neither_the_model_nor_demand_that_is_hidden(sales_only):
    problem = small(sales_only=sales_only)
    paths, shown = paths_of(problem, 3), []

    class Spy(Even):
        def predict(self, *arguments, **keywords):
            shown.append(reachable(self.terms, arguments, keywords))
            return super().predict(*arguments, **keywords)

        def update(self, observation):
            shown.append(reachable(self.terms, observation))

    allocations = play_run(problem, Spy, paths).allocations
    beyond_sales = paths[paths > allocations] if sales_only else []
    assert len(shown) == 3 * 7
    for call, items in enumerate(shown):
        assert not any(isinstance(item, Problem | LogNormal) for item in items)
        numbers = np.hstack([np.ravel(item) for item in items if isinstance(item, np.ndarray)])
        episode, period = divmod(call, 7)
        assert not np.isin(paths.ravel()[6 * episode + period :], numbers).any()
        assert not np.isin(beyond_sales, numbers).any()


@both_tracks
@pytest.mark.parametrize("learner", [Gradient, Refit])
def test_later_demand_changes_no_earlier_allocation(learner, sales_only):
    problem = small(sales_only=sales_only)
    paths = paths_of(problem, 6)
    other = paths.copy()
    other.ravel()[20:] /= 9
    first, second = (play_run(problem, learner, each).allocations for each in (paths, other))
    np.testing.assert_array_equal(first.ravel()[:21], second.ravel()[:21])
    assert not np.allclose(first, second)


def test_gradient_takes_the_stated_steps():
    problem = Problem([4, 2, 1], 9, ar1(3), sales_only=True)
    allocations = play_run(
        problem, Gradient, np.array([[9, 1, 9], [1, 9, 1], [0, 0, 0]])
    ).allocations
    second = np.array([3 + 3, 3, 3 + 0.75]) - 3.75 / 3
    third = second + np.array([-1, 2, -1]) * (3 / np.sqrt(2) * 0.5) / 3
    np.testing.assert_allclose(allocations, [[3, 3, 3], second, third])


@given(st.lists(st.floats(0, 20), min_size=1, max_size=6), st.floats(0.5, 30))
def test_the_projection_is_a_convex_solvers(wish, budget):
    plan = cvxpy.Variable(len(wish), nonneg=True)
    distance = cvxpy.Minimize(cvxpy.sum_squares(plan - np.array(wish)))
    cvxpy.Problem(distance, [cvxpy.sum(plan) == budget]).solve()
    np.testing.assert_allclose(nearest_plan(np.array(wish), budget), plan.value, atol=1e-3)


@pytest.mark.parametrize("learner", [Even, Gradient, Refit])
def test_in_whole_units_the_whole_budget_is_spent(learner):
    problem = small(budget=40, integer=True)
    allocations = play_run(problem, learner, paths_of(problem, 4)).allocations
    assert allocations.sum(axis=1).tolist() == [40] * 4


@both_tracks
def test_refit_comes_near_the_agent_that_knows_the_model(sales_only):
    problem = small(budget=90, sales_only=sales_only)
    paths = paths_of(problem, 120)
    known = rollout(problem, ShrinkingHorizon(problem), paths).revenue[60:].mean()
    assert play_run(problem, Refit, paths).revenue[60:].mean() > 0.99 * known
    assert play_run(problem, Even, paths).revenue[60:].mean() < 0.95 * known


def test_taking_sales_for_demand_learns_too_low_a_mean_and_earns_less():
    problem = small(budget=90, sales_only=True)
    paths, right, wrong = (
        paths_of(problem, 120),
        Refit(terms_of(problem)),
        RefitOnSales(terms_of(problem)),
    )
    earned = [play_run(problem, lambda _, it=it: it, paths).revenue for it in (right, wrong)]
    assert stats.ttest_rel(*earned, alternative="greater").pvalue < 0.01
    served = problem.prices > 2
    errors = [(it.estimate.log_mean - problem.demand.log_mean)[served] for it in (right, wrong)]
    assert np.abs(errors[0]).max() < 0.1 < -errors[1].mean()


@both_tracks
def test_refit_gives_up_on_a_period_that_is_always_closed(sales_only):
    problem = small(sales_only=sales_only)
    paths = paths_of(problem, 12)
    paths[:, 4] = 0  # the dearest
    assert play_run(problem, Refit, paths).allocations[-1, 4] < 0.01 * problem.budget


def test_terms_hold_no_more_than_the_rules():
    terms = Terms([1, 2], 3.5, integer=True)
    assert vars(terms).keys() == {"prices", "budget", "integer", "sales_only", "seed"}
    assert (terms.horizon, terms.budget) == (2, 3)


@pytest.mark.parametrize("factor", [1e-40, 1e15])
def test_refit_outlives_absurd_demand(factor):
    paths = paths_of(small(), 6)
    paths[::2] *= factor
    assert np.isfinite(play_run(small(), Refit, paths).revenue).all()
