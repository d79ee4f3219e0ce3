"""An upper bound on the expected revenue of every causal agent, by information relaxation.

Along any path, a causal agent's expected revenue is that of some allocations under the one-step-
ahead marginals. So the best allocations under those bound it: the *plain* bound. Adding
sum(c * (a - b)), where each c[t] has mean zero given what is known at t, changes no causal agent's
mean, but takes away most of what hindsight is worth: the *penalised* bound. See docs/ceiling.md.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.agent import Situation, situation
from alloc_agents.bounds.oracle import oracle
from alloc_agents.reference.lookahead import Lookahead
from alloc_agents.reference.shrinking_horizon import ShrinkingHorizon
from alloc_agents.reference.tuning import Scores, race
from alloc_agents.simulation import (
    Stream,
    expected_revenue,
    generator,
    one_step_marginals,
    rollout,
    sample_paths,
)
from alloc_agents.solver import Plan, allocate
from alloc_agents.solver.bisection import Bracket, best_response, best_whole_response, narrow
from alloc_env.checks import Array, Indices, demand_paths
from alloc_env.demand.marginals import next_period
from alloc_env.demand.protocol import Marginals, is_exact
from alloc_env.errors import NotApplicableError, unknown
from alloc_env.problem import Problem, with_demand_seen
from alloc_env.scenarios import Scenario, load_scenario

Kind = Literal["plain", "penalised", "oracle"]

_WEIGHTS = (0.25, 0.5, 0.75, 1.0)
_FEW_PATHS = 24  # enough for a long horizon, over which a gap averages out
_NEGLIGIBLE = 1e-4  # a share of revenue by which it is not worth tightening a bound
_DRAWS = 8  # for each expectation of the next shadow price
_HALVINGS = 24
_MOST_ROWS = 1_000  # that are solved at once


class Bound(NamedTuple):
    """An agent's expected revenue plus its `penalty` is at most `values`, path by path."""

    values: Array  # (paths,); the ceiling is their mean
    slopes: Array  # c, (paths, T)
    reference: Array  # b, (paths, T)

    def penalty(self, allocations: Array) -> Array:
        """Zero in the mean for a causal agent."""
        return (self.slopes * (allocations - self.reference)).sum(axis=1)


class _Recipe(NamedTuple):
    kind: Kind
    guide: ShrinkingHorizon | None = None
    weight: float = 0.0


class Ceiling:
    """An upper bound on the mean revenue of every agent that cannot see the future.

    It is computed with demand seen. With sales only it is still a bound, but a looser one.

    Args:
        problem: a scenario's name, its file, or a `Problem`, whose conditioning is exact.
        kind: "plain", "penalised" or "oracle". By default the tightest, which is chosen on paths
            that evaluation never uses.
    """

    def __init__(self, problem: Scenario, kind: Kind | None = None) -> None:
        self.problem = with_demand_seen(load_scenario(problem))
        if kind not in (None, "plain", "penalised", "oracle"):
            raise unknown("kind of ceiling", kind, ("plain", "penalised", "oracle"))
        if not is_exact(self.problem.demand):
            raise NotApplicableError("it needs a demand model whose conditioning is exact")
        if kind == "plain" or kind == "oracle":
            self._recipe = _Recipe(kind)
        else:
            self._recipe = _tightest(self.problem, only_penalised=kind is not None)
        self.kind: Kind = self._recipe.kind

    def along(self, demand: ArrayLike, rng: np.random.Generator) -> Bound:
        """The bound on each path.

        Args:
            demand: (paths, T), which must have been drawn from the problem's model.
            rng: for the draws behind the penalty.

        Returns:
            Its `values`, whose mean is the ceiling, and its `penalty(allocations)`.
        """
        paths = demand_paths(demand, self.problem.horizon)
        _, guide, weight = self._recipe
        slopes = reference = np.zeros(paths.shape)
        if self.kind == "oracle":
            return Bound(oracle(self.problem, paths).revenue, slopes, reference)
        if self.kind == "penalised" and guide is not None:
            slopes, reference = _penalty_terms(guide, paths, rng)
        one_step = one_step_marginals(self.problem, paths)
        return _relax(self.problem, one_step, weight * slopes, reference)


def _tightest(problem: Problem, only_penalised: bool) -> _Recipe:
    """Race the bounds by their gaps to one agent, which are far less noisy than they are."""
    continuous = replace(problem, integer=False) if problem.integer else problem
    guides = [ShrinkingHorizon(continuous)]
    with suppress(NotApplicableError):
        lookahead = Lookahead(continuous)
        if lookahead.foresight > 0:
            guides.append(lookahead)
    episodes = min(10_000 // problem.horizon, 500) if problem.horizon <= 100 else _FEW_PATHS
    paths, rng = sample_paths(problem, episodes, Stream.TUNING, seed=1), generator(Stream.TUNING, 2)

    def tightness(recipes: list[_Recipe], paths: Array) -> list[Array]:
        """Minus each one's gap to the last guide on each path, as a share of mean revenue."""
        one_step = one_step_marginals(problem, paths)
        allocations, realised = rollout(problem, guides[-1], paths)
        expected = expected_revenue(problem, one_step, allocations)
        penalties: dict[ShrinkingHorizon | None, tuple[Array, Array]] = {
            None: (0 * paths, 0 * paths)
        }
        gaps = []
        for kind, guide, weight in recipes:
            if kind == "oracle":
                gaps.append(oracle(problem, paths).revenue - realised)
                continue
            if guide is not None and guide not in penalties:
                penalties[guide] = _penalty_terms(guide, paths, rng)
            slopes, reference = penalties[guide]
            bound = _relax(problem, one_step, weight * slopes, reference)
            gaps.append(bound.values - expected - bound.penalty(allocations))
        return [-gap / (expected.mean() or 1.0) for gap in gaps]

    recipes = [] if only_penalised else [_Recipe("plain"), _Recipe("oracle")]
    if recipes and tightness(recipes[:1], paths)[0].mean() >= -_NEGLIGIBLE:
        return recipes[0]
    recipes += [_Recipe("penalised", guide, weight) for guide in guides for weight in _WEIGHTS]
    return _leader(race(recipes, paths, tightness, _could_matter, least_paths=_FEW_PATHS))


def _leader(scores: Scores[_Recipe]) -> _Recipe:
    return max(scores, key=lambda recipe: scores[recipe].mean())


def _could_matter(scores: Scores[_Recipe]) -> list[_Recipe]:
    """The leader, and those that one standard error would make more than negligibly tighter.

    A wrong choice gives a bound all the same, so this need not be surer.
    """
    leader = _leader(scores)
    gains = {recipe: own - scores[leader] for recipe, own in scores.items()}
    return [leader] + [
        recipe
        for recipe, gain in gains.items()
        if gain.mean() + gain.std() / np.sqrt(len(gain)) > _NEGLIGIBLE
    ]


def _relax(problem: Problem, one_step: Marginals, slopes: Array, reference: Array) -> Bound:
    """Maximise expected revenue plus the penalty, over a >= 0 with sum(a) <= budget.

    This is Algorithm 1 with an offset on each period's shadow price. The value is the dual
    objective, which is an upper bound at any shadow price, however early the search stops.
    """
    prices, budget = problem.prices, np.full(len(slopes), problem.budget)
    respond = best_whole_response if problem.integer else best_response

    def response_at(shadow_price: Array) -> Array:
        return respond(prices, np.maximum(shadow_price - slopes, 0), one_step, budget)

    low = np.maximum(slopes.max(axis=1), 0)  # below this, some period is paid to take units
    high = np.maximum((prices + slopes).max(axis=1), low)
    shadow_price = narrow(
        response_at, budget, Bracket(low, high, 0 * slopes, 0 * slopes), _HALVINGS
    ).high
    best = response_at(shadow_price[:, None])
    values = expected_revenue(problem, one_step, best) + shadow_price * (budget - best.sum(axis=1))
    return Bound(values + (slopes * (best - reference)).sum(axis=1), slopes, reference)


def _penalty_terms(
    guide: ShrinkingHorizon, paths: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """c, the sum from t on of the innovations in the guide's shadow price; b, its allocations."""
    problem, size = guide.problem, len(paths)
    innovations, allocations = np.zeros(paths.shape), np.zeros(paths.shape)
    now = situation(problem.demand, np.full(size, problem.budget), paths[:, :0])
    plan = _plan(guide, now)
    for time in range(problem.horizon - 1):
        allocations[:, time] = np.minimum(plan.allocations[:, 0], now.remaining)
        spent = now._replace(remaining=now.remaining - allocations[:, time])
        now = situation(problem.demand, spent.remaining, paths[:, : time + 1], spent)
        plan = _plan(guide, now)
        innovations[:, time] = plan.shadow_price - _expected_shadow_price(guide, spent, rng)
    allocations[:, -1] = now.remaining
    return np.cumsum(innovations[:, ::-1], axis=1)[:, ::-1], allocations


def _plan(guide: ShrinkingHorizon, now: Situation) -> Plan:
    return allocate(guide.problem.prices[now.time :], now.remaining, guide.outlook(now))


def _expected_shadow_price(
    guide: ShrinkingHorizon, now: Situation, rng: np.random.Generator
) -> Array:
    """Of the next period, without bias: today's demand is drawn once from each stratum."""
    problem, size = guide.problem, len(now.remaining)
    today = next_period(now.marginals, problem.horizon - now.time)
    chances = (np.arange(_DRAWS)[:, None, None] + rng.random((_DRAWS, size, 1))) / _DRAWS
    demand = np.vstack([today.isf(q) for q in np.clip(chances, 1e-15, 1 - 1e-15)])
    shadow_prices = np.empty(len(demand))
    for start in range(0, len(demand), _MOST_ROWS):
        draws = np.arange(start, min(start + _MOST_ROWS, len(demand)))
        before = _rows_of(now, draws % size)
        history = np.hstack([before.history, demand[draws]])
        imagined = situation(problem.demand, before.remaining, history, before)
        shadow_prices[draws] = _plan(guide, imagined).shadow_price
    return shadow_prices.reshape(_DRAWS, size).mean(axis=0)


def _rows_of(now: Situation, rows: Indices) -> Situation:
    """The marginals come along only where the model can build on them."""
    builds_on = hasattr(now.forecaster, "advance") and hasattr(now.marginals, "select")
    marginals = now.marginals.select(rows, slice(None)) if builds_on else None
    return now._replace(
        remaining=now.remaining[rows], history=now.history[rows], marginals=marginals
    )
