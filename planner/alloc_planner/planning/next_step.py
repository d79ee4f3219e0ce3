"""Solve the periods that are left, and build the `Advice`: one step of the shrinking horizon."""

from dataclasses import replace

import numpy as np

from alloc_agents.agent import situation
from alloc_agents.solver import price_the_next_unit
from alloc_agents.solver.rules import Rules
from alloc_env import InputError, Marginals, Problem
from alloc_env.checks import Array, Mask
from alloc_env.demand.marginals import expected_sales, mean
from alloc_env.problem import prior
from alloc_planner.forecasting.outliers import warn_of_outliers
from alloc_planner.planning.advice import Advice
from alloc_planner.planning.episode_state import Labels, Seen
from alloc_planner.planning.explanation import reason
from alloc_planner.planning.plan_values import Forecast, SoFar

_HALVINGS = 30


def next_step(
    problem: Problem, seen: Seen, remaining: float, rules: Rules, labels: Labels
) -> Advice:
    """`remaining` is infinite where there is no budget."""
    time = len(seen.demand)
    if time >= problem.horizon:
        raise InputError(
            f"{time} periods are observed, so none of {problem.horizon} is left to plan"
        )
    remaining = float(np.floor(remaining)) if rules.integer else remaining
    prices, closed = problem.prices[time:], labels.closed[time:]
    rules = rules.while_open(labels.closed).since(time)
    rules.check(prices, remaining)
    cost = rules.cost
    if (sold := labels.closed[:time] & (seen.demand > 0)).any():
        raise InputError(f"--observed has sales at {labels.periods[sold.argmax()]}, a closed time")
    marginals = _coming_demand(problem, seen, labels.closed[:time])
    allocations, shadow_price = price_the_next_unit(prices, np.array([remaining]), marginals, rules)
    units, unspent = allocations[0].tolist(), remaining - float(allocations.sum())
    revenue = float(expected_sales(marginals, allocations)[0] @ prices)
    advice = Advice(
        allocate_now=units[0],
        plan=units,
        shadow_price=float(shadow_price[0]),
        plan_expected_revenue=revenue,
        period=time + 1,
        why="",
        episode=labels.episode,
        periods=labels.periods[time:],
        dates=labels.dates and labels.dates[time:],
        prices=prices.tolist(),
        forecast=_forecast(marginals, closed, len(prices)),
        sell_out_chance=_chance_of_at_least(marginals, allocations)[0].tolist(),
        remaining=remaining if np.isfinite(remaining) else None,
        unspent=unspent if unspent > 1e-9 * remaining else 0.0,
        model=problem.description,
        so_far=_so_far(problem, seen, labels),
        closed=closed.tolist(),
        costs=None if cost is None else cost.tolist(),
        plan_expected_profit=None if cost is None else revenue - float(cost @ allocations[0]),
    )
    return replace(advice, why=reason(advice, rules.limits))


def _coming_demand(problem: Problem, seen: Seen, closed: Mask) -> Marginals:
    """A gap or a closed period tells as little as one that sold out with nothing allocated."""
    gaps, flags = np.isnan(seen.demand) | closed, seen.sold_out
    if gaps.any():
        flags = gaps if flags is None else gaps | flags
    history, sold_out = np.where(gaps, 0, seen.demand)[None], None if flags is None else flags[None]
    warn_of_outliers(problem, history, sold_out)
    return situation(problem.demand, np.zeros(1), history, sold_out=sold_out).marginals


def _forecast(marginals: Marginals, closed: Mask, shown: int) -> Forecast:
    """Of the first `shown` of the marginals' periods, each of which may be `closed`."""
    low, median, high = (
        (marginals.isf(np.full((1, len(closed)), q)) * ~closed[None])[0, :shown].tolist()
        for q in (0.9, 0.5, 0.1)
    )
    return Forecast(low=low, median=median, high=high)


def _chance_of_at_least(marginals: Marginals, amounts: Array) -> Array:
    """By bisection, since a model need only have quantiles."""
    low, high = np.zeros(amounts.shape), np.ones(amounts.shape)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        reached = marginals.isf(middle) >= amounts * (1 - 1e-9)
        low, high = np.where(reached, middle, low), np.where(reached, high, middle)
    return np.round((low + high) / 2, 8)


def _so_far(problem: Problem, seen: Seen, labels: Labels) -> SoFar:
    time, beforehand = len(seen.demand), prior(problem)
    return SoFar(
        periods=labels.periods[:time],
        prices=problem.prices[:time].tolist(),
        demand=[None if np.isnan(units) else units for units in seen.demand.tolist()],
        sold_out=[False] * time if seen.sold_out is None else seen.sold_out.tolist(),
        forecast=_forecast(beforehand, labels.closed, time),
        expected=(mean(beforehand, (1, problem.horizon)) * ~labels.closed)[0, :time].tolist(),
    )
