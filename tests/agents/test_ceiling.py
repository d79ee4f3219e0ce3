from functools import cache
from itertools import product

import numpy as np
import pytest
from problems import MODELS, ar1, random_markov, small

from alloc_agents import Ceiling, Optimal, PointForecast, RollForward, ShrinkingHorizon, Static
from alloc_agents import oracle as hindsight
from alloc_agents.simulation import (
    Stream,
    expected_revenue,
    one_step_marginals,
    rollout,
    sample_paths,
)
from alloc_env import NotApplicableError, Problem

both_kinds = pytest.mark.parametrize("kind", ["plain", "penalised"])


def bound_of(problem, kind, episodes):
    paths = sample_paths(problem, episodes, Stream.EVALUATION)
    return paths, Ceiling(problem, kind).along(paths, np.random.default_rng(0))


def error(values):
    return values.std() / np.sqrt(len(values))


@both_kinds
@pytest.mark.parametrize("seed", range(6))
def test_it_is_at_or_above_the_exact_optimum_of_markov_problems(seed, kind):
    paths, bound = bound_of(problem := random_markov(seed), kind, 3_000)
    best = Optimal(problem)
    assert bound.values.mean() > best.value - 3 * error(bound.values)
    # Path by path there is no noise to allow for.
    allocations = rollout(problem, best, paths).allocations
    earned = expected_revenue(problem, one_step_marginals(problem, paths), allocations)
    assert (bound.values >= (earned + bound.penalty(allocations)) * (1 - 1e-9) - 1e-9).all()


class Tree:
    """Three periods with three demands each, under any joint distribution."""

    horizon, exact, levels = 3, True, np.array([0.0, 2, 5])

    def __init__(self, seed):
        self.paths = np.array(list(product(self.levels, repeat=3)))
        self.chances = np.random.default_rng(seed).dirichlet(np.full(27, 0.3))

    def sample(self, rng, count):
        return rng.choice(self.paths, count, p=self.chances)

    def posterior(self, history):
        matches = (self.paths[:, : history.shape[1]] == history[:, None]).all(axis=2)
        return matches * self.chances / (matches @ self.chances)[:, None]

    def condition(self, history):
        weights, later = self.posterior(history), self.paths[:, history.shape[1] :]
        beyond = np.stack([weights @ (later > level) for level in self.levels])

        class Marginals:
            def isf(self, q):
                return Tree.levels[(beyond > q).sum(axis=0)]

            def expected_sales(self, allocation):
                return (weights[..., None] * np.minimum(later, allocation[:, None])).sum(axis=1)

        return Marginals()


def brute_force(problem):
    @cache
    def value(history, budget):
        if len(history) == 3:
            return 0.0
        tree, price = problem.demand, problem.prices[len(history)]
        weights = tree.posterior(np.array([history]))[0]
        chances = {d: weights @ (tree.paths[:, len(history)] == d) for d in tree.levels}
        return max(
            sum(
                p * (price * min(d, a) + value((*history, d), budget - a))
                for d, p in chances.items()
            )
            for a in range(budget + 1)
        )

    return value((), int(problem.budget))


@both_kinds
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_it_is_at_or_above_the_optimum_found_by_brute_force(seed, integer, kind):
    problem = Problem([2, 3, 2.5], 6, Tree(seed), integer=integer)
    _, bound = bound_of(problem, kind, 2_000)
    optimum = brute_force(problem)
    assert optimum - 3 * error(bound.values) < bound.values.mean() < 1.15 * optimum


@both_kinds
@pytest.mark.parametrize("integer", [False, True])
def test_it_equals_the_static_plans_value_under_independence(kind, integer):
    paths, bound = bound_of(problem := small(ar1(correlation=0), integer=integer), kind, 10)
    plan = np.tile(Static(problem).plan.allocations, (10, 1))
    static = expected_revenue(problem, one_step_marginals(problem, paths), plan)
    np.testing.assert_allclose(bound.values, static, rtol=1e-7)


@pytest.mark.parametrize("model", ["lognormal", "mixture", "gamma copula"])
def test_the_penalty_has_mean_zero_for_causal_agents_but_not_for_the_oracle(model):
    paths, bound = bound_of(problem := small(MODELS[model]), "penalised", 1_500)
    for build in (RollForward, Static, PointForecast, ShrinkingHorizon):
        penalty = bound.penalty(rollout(problem, build(problem), paths).allocations)
        assert abs(penalty.mean()) <= 3.5 * error(penalty) + 1e-6
    penalty = bound.penalty(hindsight(problem, paths).allocations)
    assert penalty.mean() < -5 * error(penalty)


def test_the_tightest_kind_is_chosen():
    assert Ceiling("markov-20").kind == "penalised"
    assert Ceiling("independent-20").kind == "plain"
    flat = Problem(np.ones(12), 150, ar1(12, 0.99))
    means = {kind: bound_of(flat, kind, 4_000)[1].values.mean() for kind in ("plain", None)}
    assert means[None] < means["plain"]


def test_approximate_conditioning_has_no_ceiling():
    with pytest.raises(NotApplicableError, match="exact"):
        Ceiling("counts-20")
