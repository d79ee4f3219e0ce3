"""Algorithm 1: bisection on the budget's shadow price (the paper's nu).

Shapes: prices (periods,), budget (batch,), allocations (batch, periods).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alloc_agents.solver.rules import NO_RULES, Limits, Rules
from alloc_env.checks import Array
from alloc_env.demand.marginals import unit_sales
from alloc_env.demand.protocol import Marginals
from alloc_env.errors import InputError

HALVINGS = 50


class Plan(NamedTuple):
    allocations: Array
    shadow_price: Array  # the expected revenue, or profit, that one more unit of budget would add


class Bracket(NamedTuple):
    """Two shadow prices: `more`, wanted at `low`, uses up the budget, and `less` does not."""

    low: Array
    high: Array
    more: Array
    less: Array


def best_response(prices: Array, cost: Array, marginals: Marginals, budget: Array) -> Array:
    """Return each period's best allocation at a unit `cost`, where price x P(sells) falls to it."""
    priced_in = cost < prices
    q = np.clip(cost / np.where(prices > 0, prices, 1), 1e-300, 1 - 1e-16)
    quantiles = np.clip(marginals.isf(q), 0, budget[:, None])
    return np.where(priced_in, quantiles, 0)


def best_whole_response(prices: Array, cost: Array, marginals: Marginals, budget: Array) -> Array:
    """Return `best_response` in whole units. Only the unit that straddles it is in doubt."""
    ideal = best_response(prices, cost, marginals, budget)
    units = np.floor(ideal)
    straddles = ideal > units
    if straddles.any():
        units += straddles & (prices * unit_sales(marginals, units + 1) > cost)
    return units


def newsvendor(prices: Array, budget: Array, marginals: Marginals, rules: Rules) -> Array:
    """Return all that pays in each period: the demand that is exceeded with chance cost / price.

    No period gets more than the whole budget, which is what one that costs nothing wants.
    """
    assert rules.cost is not None
    free = (rules.cost == 0) & (prices > 0)
    charged = np.broadcast_to(np.where(free, prices, rules.cost), (len(budget), len(prices)))
    respond = best_whole_response if rules.integer else best_response
    paying = respond(prices, charged, marginals, budget)
    if np.isnan(paying).any():
        raise InputError("the demand model gave NaN for a quantile")
    return within(rules.limits, np.where(free, budget[:, None], paying))


def narrow(
    response_at: Callable[[Array], Array],
    budget: Array,
    bracket: Bracket,
    halvings: int = HALVINGS,
    first_only: bool = False,
) -> Bracket:
    """Halve the bracket. With `first_only`, stop once that cannot change the first allocation.

    For counts that takes about a quarter of the halvings. The shadow price is then only rough.
    """
    low, high, more, less = bracket
    unsettled = np.ones(len(budget), bool)  # so no row depends on the others in its batch
    for halving in range(halvings):
        middle = (low + high) / 2
        allocations = response_at(middle[:, None])
        enough = allocations.sum(axis=1) >= budget
        raised, lowered = unsettled & enough, unsettled & ~enough
        low, high = np.where(raised, middle, low), np.where(lowered, middle, high)
        np.copyto(more, allocations, where=raised[:, None])
        np.copyto(less, allocations, where=lowered[:, None])
        if first_only and halving % 3 == 2:
            in_doubt = more != less
            unsettled = in_doubt[:, 0] & in_doubt[:, 1:].any(axis=1)
            if not unsettled.any():
                break
    if np.isnan(less).any() or np.isnan(allocations).any():
        raise InputError("the demand model gave NaN for a quantile")
    return Bracket(low, high, more, less)


def _widest_bracket(prices: Array, budget: Array, rules: Rules, ideal: Array | None) -> Bracket:
    """Return the bracket from a shadow price of zero to the best margin, where none is wanted.

    At zero, periods want the newsvendor's `ideal`. With no cost, each wants the whole budget.
    """
    margins = prices if rules.cost is None else prices - rules.cost
    more = budget[:, None] * surplus_shares(prices) if ideal is None else ideal.copy()
    return Bracket(
        low=np.zeros(len(budget)),
        high=np.full(len(budget), np.max(margins, initial=0)),
        more=within(rules.limits, more),
        less=within(rules.limits, np.zeros(more.shape)),
    )


def within(limits: Limits | None, allocations: Array) -> Array:
    return allocations if limits is None else np.clip(allocations, limits.least, limits.most)


def surplus_shares(prices: Array) -> Array:
    """Ones for the periods that share a surplus: those with a price, or else all."""
    return ((prices > 0) | (not prices.any())).astype(np.float64)


def blend(less: Array, more: Array, budget: Array) -> Array:
    """The point between two allocations that spends the budget exactly.

    The total can jump at the shadow price. Every point in the jump is optimal, and this one moves
    all tied periods by the same fraction of their range.
    """
    room = (more - less).sum(axis=1)
    fraction = (budget - less.sum(axis=1)) / np.where(room > 0, room, 1)
    return less + np.clip(fraction, 0, 1)[:, None] * (more - less)


def bisect(
    prices: Array,
    budget: Array,
    marginals: Marginals,
    rules: Rules = NO_RULES,
    ideal: Array | None = None,
    first_only: bool = False,
) -> Plan:
    """Return the best plan that spends the budget, or all of it that the upper limits allow.

    The budget must cover any lower limits. With a cost, `ideal` is the newsvendor's plan.
    """
    budget = np.floor(budget) if rules.integer else budget
    respond = best_whole_response if rules.integer else best_response
    cost = 0.0 if rules.cost is None else rules.cost
    bracket = narrow(
        lambda shadow: within(rules.limits, respond(prices, shadow + cost, marginals, budget)),
        budget,
        _widest_bracket(prices, budget, rules, ideal),
        first_only=first_only,
    )
    if rules.integer:
        return Plan(_spend_whole_units(bracket, budget), bracket.low)
    return Plan(within(rules.limits, blend(bracket.less, bracket.more, budget)), bracket.low)


def _spend_whole_units(bracket: Bracket, budget: Array) -> Array:
    """Return the allocations within a narrow bracket that spend the budget, earliest first."""
    low, _, more, less = bracket
    room, left = np.maximum(more - less, 0), budget - less.sum(axis=1)
    # Units that cannot sell are shared out, rather than all given to the first period.
    surplus = (low == 0)[:, None]
    added = np.where(surplus, fill_evenly(room, left, integer=True), fill_in_order(room, left))
    return less + added


def fill_evenly(room: Array, amount: Array, integer: bool) -> Array:
    """Give all columns the same, each up to its `room`. Odd whole units go to the earliest."""
    ranked = np.sort(room, axis=1)
    in_smaller = np.cumsum(ranked, axis=1) - ranked
    sharing = np.arange(room.shape[1], 0, -1)
    level = np.maximum(((amount[:, None] - in_smaller) / sharing).max(axis=1, keepdims=True), 0)
    if not integer:
        return np.minimum(room, level)
    even = np.minimum(room, np.floor(level))
    return even + fill_in_order(np.minimum(room - even, 1), amount - even.sum(axis=1))


def fill_in_order(room: Array, amount: Array) -> Array:
    """Pour `amount` into the columns from left to right, each up to its `room`."""
    left = np.empty_like(room)
    left[:, 0] = 0
    np.cumsum(room[:, :-1], axis=1, out=left[:, 1:])
    np.subtract(amount[:, None], left, out=left)
    return np.minimum(np.maximum(left, 0, out=left), room, out=left)
