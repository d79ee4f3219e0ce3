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
from alloc_agents.simulation import (
    Stream,
    expected_revenue,
    generator,
    one_step_marginals,
    rollout,
    sample_paths,
)
from alloc_agents.solver import Plan, allocate
from alloc_agents.solver.bisection import Bracket, narrow, units_wanted, wanted
from alloc_env.checks import Array, demand_paths
from alloc_env.demand.marginals import SideBySide, next_period
from alloc_env.demand.protocol import is_exact
from alloc_env.errors import NotApplicableError, unknown
from alloc_env.problem import Problem, with_demand_seen
from alloc_env.scenarios import Scenario, load_scenario

Kind = Literal["plain", "penalised", "oracle"]

_DRAWS = 8  # for each expectation of the next shadow price
_WEIGHTS = (0.25, 0.5, 0.75, 1.0)
_NEGLIGIBLE = 1e-4  # a plain bound this near an agent leaves a penalty nothing to gain


class Bound(NamedTuple):
    """An agent's expected revenue plus its `penalty` is at most `values`, path by path."""

    values: Array  # (paths,); the ceiling is their mean
    slopes: Array  # c, (paths, T)
    reference: Array  # b, (paths, T)

    def penalty(self, allocations: Array) -> Array:
        """Zero in the mean for a causal agent."""
        return (self.slopes * (allocations - self.reference)).sum(axis=1)


class Ceiling:
    """The tightest of the bounds, chosen on paths that evaluation never uses, or a given `kind`.

    It is computed with demand seen. With sales only it is still a bound, but a looser one.
    """

    def __init__(self, problem: Scenario, kind: Kind | None = None) -> None:
        self.problem = with_demand_seen(load_scenario(problem))
        if kind not in (None, "plain", "penalised", "oracle"):
            raise unknown("kind of ceiling", kind, ("plain", "penalised", "oracle"))
        if not is_exact(self.problem.demand):
            raise NotApplicableError("it needs a demand model whose conditioning is exact")
        self._guide: ShrinkingHorizon | None = None
        self._weight = 0.0
        self.kind: Kind = kind if kind in ("plain", "oracle") else self._choose(kind)

    def along(self, demand: ArrayLike, rng: np.random.Generator) -> Bound:
        """The bound on (paths, T) demand, which must have been drawn from the problem's model."""
        paths = demand_paths(demand, self.problem.horizon)
        slopes = reference = np.zeros(paths.shape)
        if self.kind == "oracle":
            return Bound(oracle(self.problem, paths).revenue, slopes, reference)
        if self.kind == "penalised" and self._guide:
            slopes, reference = _surprises(self._guide, paths, rng)
        one_step = one_step_marginals(self.problem, paths)
        return _relax(self.problem, one_step, self._weight * slopes, reference)

    def _choose(self, kind: Kind | None) -> Kind:
        """Compare the bounds by their gaps to one agent, which are far less noisy than they are."""
        problem = self.problem
        continuous = replace(problem, integer=False) if problem.integer else problem
        guides = [ShrinkingHorizon(continuous)]
        with suppress(NotApplicableError):
            guides += [agent] if (agent := Lookahead(continuous)).foresight else []
        episodes = min(max(10_000 // problem.horizon, 32), 500)
        paths = sample_paths(problem, episodes, Stream.TUNING, seed=1)
        one_step = one_step_marginals(problem, paths)
        allocations, realised = rollout(problem, guides[-1], paths)
        expected = expected_revenue(problem, one_step, allocations)

        def gap(slopes: Array, reference: Array) -> float:
            bound = _relax(problem, one_step, slopes, reference)
            return float(np.mean(bound.values - expected - bound.penalty(allocations)))

        gaps: dict[Kind, float] = {"penalised": np.inf}
        if kind is None:
            gaps["plain"] = gap(0 * paths, 0 * paths)
            gaps["oracle"] = float(np.mean(oracle(problem, paths).revenue - realised))
            if gaps["plain"] <= _NEGLIGIBLE * expected.mean():
                guides = []
        for guide in guides:
            slopes, reference = _surprises(guide, paths, generator(Stream.TUNING, 2))
            for weight in _WEIGHTS:
                if (found := gap(weight * slopes, reference)) < gaps["penalised"]:
                    gaps["penalised"], self._guide, self._weight = found, guide, weight
        return min(gaps, key=lambda kind: gaps[kind])


def _relax(problem: Problem, one_step: SideBySide, slopes: Array, reference: Array) -> Bound:
    """Maximise expected revenue plus the penalty, over a >= 0 with sum(a) <= budget.

    This is Algorithm 1 with an offset on each period's shadow price. The value is the dual
    objective, which is an upper bound at any shadow price, however early the search stops.
    """
    prices, budget = problem.prices, np.full(len(slopes), problem.budget)
    respond = units_wanted if problem.integer else wanted

    def wanted_at(shadow_price: Array) -> Array:
        return respond(prices, np.maximum(shadow_price - slopes, 0), one_step, budget)

    low = np.maximum(slopes.max(axis=1), 0)  # below this, some period is paid to take units
    high = np.maximum((prices + slopes).max(axis=1), low)
    shadow_price = narrow(wanted_at, budget, Bracket(low, high, 0 * slopes, 0 * slopes)).high
    best = wanted_at(shadow_price[:, None])
    values = expected_revenue(problem, one_step, best) + shadow_price * (budget - best.sum(axis=1))
    return Bound(values + (slopes * (best - reference)).sum(axis=1), slopes, reference)


def _surprises(
    guide: ShrinkingHorizon, paths: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """c and b: all the surprises in the guide's shadow price from t on, and its allocations."""
    problem, size = guide.problem, len(paths)
    surprises, allocations = np.zeros(paths.shape), np.zeros(paths.shape)
    now = situation(problem.demand, np.full(size, problem.budget), paths[:, :0])

    def replan(now: Situation) -> Plan:
        return allocate(problem.prices[now.time :], now.remaining, guide.outlook(now))

    plan = replan(now)
    for time in range(problem.horizon - 1):
        allocations[:, time] = np.minimum(plan.allocations[:, 0], now.remaining)
        remaining = now.remaining - allocations[:, time]
        today = next_period(now.marginals, problem.horizon - time)
        for stratum in range(_DRAWS):
            q = np.clip((stratum + rng.random((size, 1))) / _DRAWS, 1e-15, 1 - 1e-15)
            history = np.hstack([now.history, today.isf(q)])
            imagined = replan(situation(problem.demand, remaining, history, now))
            surprises[:, time] -= imagined.shadow_price / _DRAWS
        now = situation(problem.demand, remaining, paths[:, : time + 1], now)
        plan = replan(now)
        surprises[:, time] += plan.shadow_price
    allocations[:, -1] = now.remaining
    return np.cumsum(surprises[:, ::-1], axis=1)[:, ::-1], allocations
