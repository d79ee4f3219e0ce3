"""The bound along given paths: the penalty's slopes, and the best allocations under them."""

from typing import NamedTuple

import numpy as np

from alloc_agents.agent import Situation, situation
from alloc_agents.reference.shrinking_horizon import ShrinkingHorizon
from alloc_agents.simulation import expected_revenue
from alloc_agents.solver import Plan, allocate
from alloc_agents.solver.bisection import Bracket, narrow, units_wanted, wanted
from alloc_env.checks import Array, Indices
from alloc_env.demand.marginals import next_period
from alloc_env.demand.protocol import Marginals
from alloc_env.problem import Problem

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


def relax(problem: Problem, one_step: Marginals, slopes: Array, reference: Array) -> Bound:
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
    shadow_price = narrow(
        wanted_at, budget, Bracket(low, high, 0 * slopes, 0 * slopes), _HALVINGS
    ).high
    best = wanted_at(shadow_price[:, None])
    values = expected_revenue(problem, one_step, best) + shadow_price * (budget - best.sum(axis=1))
    return Bound(values + (slopes * (best - reference)).sum(axis=1), slopes, reference)


def surprises(
    guide: ShrinkingHorizon, paths: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """c and b: all the surprises in the guide's shadow price from t on, and its allocations."""
    problem, size = guide.problem, len(paths)
    surprise, allocations = np.zeros(paths.shape), np.zeros(paths.shape)
    now = situation(problem.demand, np.full(size, problem.budget), paths[:, :0])
    plan = _plan(guide, now)
    for time in range(problem.horizon - 1):
        allocations[:, time] = np.minimum(plan.allocations[:, 0], now.remaining)
        spent = now._replace(remaining=now.remaining - allocations[:, time])
        now = situation(problem.demand, spent.remaining, paths[:, : time + 1], spent)
        plan = _plan(guide, now)
        surprise[:, time] = plan.shadow_price - _expected_shadow_price(guide, spent, rng)
    allocations[:, -1] = now.remaining
    return np.cumsum(surprise[:, ::-1], axis=1)[:, ::-1], allocations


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
