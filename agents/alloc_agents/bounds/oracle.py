"""The oracle: the best allocations for a demand path that is known in advance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.solver.known_demand import best_for_known_demand
from alloc_agents.solver.rules import Limits, Rules
from alloc_env import Problem
from alloc_env.checks import Array, demand_paths
from alloc_env.scenarios import Scenario, load_scenario


class Hindsight(NamedTuple):
    allocations: Array
    revenue: Array


def oracle(problem: Scenario, demand: ArrayLike) -> Hindsight:
    """The best allocations for demand that is known in advance. No agent exceeds it.

    Args:
        problem: a built-in scenario's name, a scenario file, or a `Problem`.
        demand: one (T,) path, or (paths, T).

    Returns:
        The pair `allocations`, shaped like `demand`, and `revenue`, one for each path.
    """
    problem = load_scenario(problem)
    best = hindsight(problem, demand_paths(demand, problem.horizon))
    return Hindsight(best.allocations[0], best.revenue[0]) if np.ndim(demand) == 1 else best


def hindsight(problem: Problem, paths: Array, limits: Limits | None = None) -> Hindsight:
    """Return what `oracle` does, for (paths, T) that are already checked."""
    prices, budget = problem.prices, np.full(len(paths), problem.budget)
    allocations = best_for_known_demand(prices, budget, paths, Rules(problem.integer, limits))
    return Hindsight(allocations, np.einsum("ij,j->i", np.minimum(allocations, paths), prices))
