"""The agents that never update a forecast: roll-forward, and the static plan."""

from functools import cached_property

import numpy as np

from alloc_agents.agent import BatchAgent, Situation
from alloc_agents.reference.planner import Planner, Stack
from alloc_agents.solver import Plan, allocate, solve
from alloc_agents.solver.rules import Rules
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
        problem, limits = self.problem, self._rules.limits
        if limits is None and self._rules.cost is None and self._stack is None:
            return solve(problem.prices, problem.budget, prior(problem), integer=problem.integer)
        models = 1 if self._stack is None else self._stack.episodes
        episodes = models if limits is None else max(models, len(np.atleast_2d(limits.most)))
        marginals = self._model.condition(np.empty((models, 0)))
        return allocate(problem.prices, np.full(episodes, problem.budget), marginals, self._rules)

    def _under(self, rules: Rules, stack: Stack | None) -> "Static":
        planner = super()._under(rules, stack)
        vars(planner).pop("plan", None)  # it was solved under the old rules
        return planner

    def allocate(self, now: Situation) -> Array:
        return np.full(len(now.remaining), self.plan.allocations[..., now.time])
