"""Solve the periods that are left, and build the `Advice`: one step of the shrinking horizon."""

from dataclasses import replace

import numpy as np

from alloc_agents.agent import situation
from alloc_agents.solver import price_the_next_unit
from alloc_env import DemandModel, InputError, Marginals
from alloc_env.checks import Array, Mask
from alloc_env.demand.marginals import expected_sales, mean
from alloc_planner.forecasting.outliers import warn_of_outliers
from alloc_planner.forecasting.terms import EpisodeTerms, PriceSource
from alloc_planner.planning.advice import Advice
from alloc_planner.planning.episode_state import EpisodeCalendar, Seen
from alloc_planner.planning.explanation import explain_allocation
from alloc_planner.planning.plan_values import Forecast, SoFar

_HALVINGS = 30


def next_step(
    model: DemandModel,
    description: str,
    terms: EpisodeTerms,
    seen: Seen,
    calendar: EpisodeCalendar,
) -> Advice:
    """Return the advice for the periods after those `seen`.

    The prices and rules of the `terms` are the whole episode's, and their budget is what is left.
    `description` says what the `model` is.
    """
    time = len(seen.demand)
    _check_seen(seen, calendar)
    prices, closed = terms.prices[time:], calendar.closed[time:]
    rules = terms.rules.while_open(calendar.closed).since(time)
    remaining = float(np.floor(terms.budget)) if rules.integer else terms.budget
    rules.check(prices, remaining)
    marginals = _demand_to_come(model, seen, calendar.closed[:time])
    allocations, shadow_price = price_the_next_unit(prices, np.array([remaining]), marginals, rules)
    units, unspent = allocations[0], remaining - float(allocations.sum())
    sales = expected_sales(marginals, allocations)[0]
    revenue, salvaged = float(sales @ prices), rules.salvage * float((units - sales).sum())
    profit = None if rules.cost is None else revenue + salvaged - float(rules.cost @ units)
    advice = Advice(
        allocate_now=float(units[0]),
        plan=units.tolist(),
        shadow_price=float(shadow_price[0]),
        plan_expected_revenue=revenue,
        period=time + 1,
        why="",
        episode=calendar.label,
        episode_kind=calendar.kind,
        periods=calendar.periods[time:],
        dates=calendar.dates and calendar.dates[time:],
        prices=prices.tolist(),
        forecast=_forecast(marginals, closed, len(prices)),
        sell_out_chance=_chance_of_at_least(marginals, allocations)[0].tolist(),
        remaining=remaining if terms.has_budget else None,
        unspent=unspent if unspent > 1e-9 * remaining else 0.0,
        model=description,
        so_far=_so_far(model, terms.prices, seen, calendar),
        closed=closed.tolist(),
        costs=None if rules.cost is None else rules.cost.tolist(),
        plan_expected_profit=profit,
        has_prices=terms.price_source is not PriceSource.NOWHERE,
        salvage=rules.salvage or None,
        pack=rules.pack,
        service=rules.service,
    )
    return replace(advice, why=explain_allocation(advice, rules.limits))


def _check_seen(seen: Seen, calendar: EpisodeCalendar) -> None:
    time, horizon = len(seen.demand), len(calendar.periods)
    if time >= horizon:
        raise InputError(f"{time} periods are observed, so none of {horizon} is left to plan")
    if (sold_while_closed := calendar.closed[:time] & (seen.demand > 0)).any():
        period = calendar.periods[sold_while_closed.argmax()]
        raise InputError(f"--observed has sales at {period}, a closed time")


def _demand_to_come(model: DemandModel, seen: Seen, closed: Mask) -> Marginals:
    """Return the marginals of the periods after those `seen`, of which some may be `closed`.

    A gap or a closed period tells as little as one that sold out with nothing allocated.
    """
    unobserved, censored = np.isnan(seen.demand) | closed, seen.sold_out
    if unobserved.any():
        censored = unobserved if censored is None else unobserved | censored
    history = np.where(unobserved, 0, seen.demand)[None]
    sold_out = None if censored is None else censored[None]
    warn_of_outliers(model, history, sold_out)
    return situation(model, np.zeros(1), history, sold_out=sold_out).marginals


def _forecast(marginals: Marginals, closed: Mask, periods: int) -> Forecast:
    """Return the quantiles of the marginals' first `periods`. A closed one has zeros."""
    low, median, high = (
        (marginals.isf(np.full((1, len(closed)), q)) * ~closed[None])[0, :periods].tolist()
        for q in (0.9, 0.5, 0.1)
    )
    return Forecast(low=low, median=median, high=high)


def _chance_of_at_least(marginals: Marginals, amounts: Array) -> Array:
    """Return the chance that demand reaches each of the `amounts`.

    It is found by bisection, since a model need only have quantiles.
    """
    low, high = np.zeros(amounts.shape), np.ones(amounts.shape)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        reached = marginals.isf(middle) >= amounts * (1 - 1e-9)
        low, high = np.where(reached, middle, low), np.where(reached, high, middle)
    return np.round((low + high) / 2, 8)


def _so_far(model: DemandModel, prices: Array, seen: Seen, calendar: EpisodeCalendar) -> SoFar:
    """Return the periods that are over, beside what was forecast before the episode began."""
    time, beforehand = len(seen.demand), model.condition(np.empty((1, 0)))
    expected = mean(beforehand, (1, model.horizon))[0] * ~calendar.closed
    return SoFar(
        periods=calendar.periods[:time],
        prices=prices[:time].tolist(),
        demand=[None if np.isnan(units) else units for units in seen.demand.tolist()],
        sold_out=[False] * time if seen.sold_out is None else seen.sold_out.tolist(),
        forecast=_forecast(beforehand, calendar.closed, time),
        expected=expected[:time].tolist(),
    )
