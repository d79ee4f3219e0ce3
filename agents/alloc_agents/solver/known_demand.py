"""The static problem where demand is known, which needs no search."""

import numpy as np

from alloc_agents.solver.bisection import fill_evenly, fill_in_order, surplus_shares, within
from alloc_agents.solver.reductions import counted_in_packs, without_salvage_or_packs
from alloc_agents.solver.rules import Rules
from alloc_env.checks import Array


def best_for_known_demand(prices: Array, budget: Array, demand: Array, rules: Rules) -> Array:
    """Return allocations that serve demand from the highest price down, and of equals the first."""
    if rules.service is not None:
        return rules.covering(demand)
    if rules.needs_reduction:
        pack = rules.pack or 1.0
        pack_prices, pack_rules = without_salvage_or_packs(prices, rules)
        budget, demand = counted_in_packs(budget, pack), counted_in_packs(demand, pack)
        return np.round(best_for_known_demand(pack_prices, budget, demand, pack_rules) * pack, 9)
    if rules.cost is not None:
        return _for_profit(prices, budget, demand, rules)
    if rules.limits is not None:
        return _within_limits(prices, budget, demand, rules)
    share = surplus_shares(prices)
    if rules.integer:
        allocations = _whole_units(prices, np.floor(budget), demand * share)
        each, rest = np.divmod(np.floor(budget) - allocations.sum(axis=1), share.sum())
        return allocations + share * (each[:, None] + (np.cumsum(share) <= rest[:, None]))
    order = np.argsort(-prices, kind="stable")
    room = np.minimum(demand.take(order, axis=1), budget[:, None] * share[order])
    allocations = fill_in_order(room, budget).take(np.argsort(order), axis=1)
    surplus = budget - room.sum(axis=1)
    if (surplus > 0).any():
        allocations += np.maximum(surplus, 0)[:, None] * share / share.sum()
    return allocations


def _within_limits(prices: Array, budget: Array, demand: Array, rules: Rules) -> Array:
    """Allocate the lower limits first, then the demand beyond them, and then any surplus."""
    integer, limits = rules.integer, rules.limits
    assert limits is not None
    budget = np.floor(budget) if integer else budget
    free = np.maximum(budget - limits.least.sum(axis=-1), 0)
    unserved = within(limits, demand) - limits.least
    useful = np.ceil(unserved) if integer else unserved
    served = np.minimum(best_for_known_demand(prices, free, unserved, Rules(integer)), useful)
    room = within(limits, budget[:, None] * surplus_shares(prices)) - limits.least - served
    surplus = fill_evenly(np.maximum(room, 0), free - served.sum(axis=1), integer)
    return within(limits, limits.least + served + surplus)


def _for_profit(prices: Array, budget: Array, demand: Array, rules: Rules) -> Array:
    """Allocate the lower limits first, and then only the units that earn more than they cost."""
    integer, limits, cost = rules.integer, rules.limits, rules.cost
    assert cost is not None
    least = within(limits, np.zeros(demand.shape))
    free = np.maximum((np.floor(budget) if integer else budget) - least.sum(axis=1), 0)
    unserved = within(limits, demand) - least
    if integer:
        return least + _whole_units(prices, free, unserved, cost)
    margins = np.broadcast_to(prices - cost, demand.shape)
    return within(limits, least + _best_first(unserved * (margins > 0), margins, free))


def _whole_units(prices: Array, budget: Array, demand: Array, cost: Array | None = None) -> Array:
    """Each period offers its whole units at full price, and then one that sells only in part."""
    whole = np.floor(np.minimum(demand, budget[:, None]))
    part = np.where(demand < budget[:, None], demand - whole, 0)
    room = np.stack([whole, np.ceil(part)], axis=2).reshape(len(demand), -1)
    gains = np.stack([prices + 0 * part, prices * part], axis=2).reshape(room.shape)
    if cost is not None:
        gains -= np.repeat(cost, 2)
        room *= gains > 0
    filled = _best_first(room, gains, budget)
    return filled[:, ::2] + filled[:, 1::2]


def _best_first(room: Array, gains: Array, budget: Array) -> Array:
    """Fill the columns in the order of their gains, each up to its `room`."""
    order = np.argsort(-gains, axis=1, kind="stable")
    filled = np.empty_like(room)
    np.put_along_axis(filled, order, fill_in_order(np.take_along_axis(room, order, 1), budget), 1)
    return filled
