"""The oracle: the best allocations for a demand path that is known in advance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.solver.bisection import fill_in_order, takers
from alloc_env.checks import Array, demand_paths
from alloc_env.scenarios import Scenario, load_scenario


class Hindsight(NamedTuple):
    allocations: Array
    revenue: Array


def oracle(problem: Scenario, demand: ArrayLike) -> Hindsight:
    """The prescient optimum of one (T,) path, or of each of (paths, T). No agent exceeds it."""
    problem = load_scenario(problem)
    paths = demand_paths(demand, problem.horizon)
    budget = np.full(len(paths), problem.budget)
    allocations = best_for_known_demand(problem.prices, budget, paths, problem.integer)
    revenue = np.einsum("ij,j->i", np.minimum(allocations, paths), problem.prices)
    if np.ndim(demand) == 1:
        return Hindsight(allocations[0], revenue[0])
    return Hindsight(allocations, revenue)


def best_for_known_demand(prices: Array, budget: Array, demand: Array, integer: bool) -> Array:
    """Serve demand from the highest price down, earlier periods first among equals."""
    share = takers(prices)
    if integer:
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


def _whole_units(prices: Array, budget: Array, demand: Array) -> Array:
    """Each period offers its whole units at full price, and then one that sells only in part."""
    whole = np.floor(np.minimum(demand, budget[:, None]))
    part = np.where(demand < budget[:, None], demand - whole, 0)
    room = np.stack([whole, np.ceil(part)], axis=2).reshape(len(demand), -1)
    gains = np.stack([prices + 0 * part, prices * part], axis=2).reshape(room.shape)
    order = np.argsort(-gains, axis=1, kind="stable")
    filled = np.empty_like(room)
    np.put_along_axis(filled, order, fill_in_order(np.take_along_axis(room, order, 1), budget), 1)
    return filled[:, ::2] + filled[:, 1::2]
