"""The oracle: the best allocations for a demand path that is known in advance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.solver.known_demand import best_for_known_demand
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
