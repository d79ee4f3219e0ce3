"""The agents that never update a forecast: roll-forward, and the static plan."""

from functools import cached_property

import numpy as np

from alloc_agents.agent import BatchAgent, Situation
from alloc_agents.reference.limited import Planner
from alloc_agents.solver import Plan, allocate, solve
from alloc_env.checks import Array
from alloc_env.problem import prior


class RollForward(BatchAgent):
    """Allocate budget / T first, and from then on the last demand seen, or the last sales.

    Args:
        problem: a built-in scenario's name, a scenario file, or a `Problem`.
        integer: allocate whole units only.
        sales_only: the agent sees its sales, and never the demand beyond a sell-out.
    """

    def allocate(self, now: Situation) -> Array:
        if now.time == 0:
            return np.full(len(now.remaining), self.problem.budget / self.problem.horizon)
        return now.history[:, -1]


class Static(Planner):
    """Solve once with Algorithm 1, and follow that `plan` whatever happens.

    Args:
        problem: a built-in scenario's name, a scenario file, or a `Problem`.
        integer: allocate whole units only.
        sales_only: the agent sees its sales, and never the demand beyond a sell-out.
    """

    @cached_property
    def plan(self) -> Plan:
        """The `allocations`, and the `shadow_price` of more budget."""
        given, limits = self.problem, self._limits
        if limits is None and self._cost is None and self._stack is None:
            return solve(given.prices, given.budget, prior(given), integer=given.integer)
        marginals = self._model.condition(np.empty((self._rows, 0)))
        rows = len(limits.most) if limits is not None and limits.most.ndim == 2 else self._rows
        budget = np.full(rows, given.budget)
        return allocate(given.prices, budget, marginals, given.integer, True, limits, self._cost)

    def allocate(self, now: Situation) -> Array:
        return np.full(len(now.remaining), self.plan.allocations[..., now.time])
