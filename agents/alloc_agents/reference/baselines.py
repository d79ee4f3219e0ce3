"""The agents that ignore the model's correlations."""

import numpy as np

from alloc_agents.agent import BatchAgent, Situation
from alloc_agents.reference.limited import Planner
from alloc_agents.solver import solve
from alloc_agents.solver.limits import Limits
from alloc_env.checks import Array
from alloc_env.problem import prior
from alloc_env.scenarios import Scenario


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

    def __init__(
        self, problem: Scenario, *, integer: bool = False, sales_only: bool = False
    ) -> None:
        super().__init__(problem, integer=integer, sales_only=sales_only)
        given = self.problem
        self.plan = solve(given.prices, given.budget, prior(given), integer=given.integer)

    def _plan_within(self, limits: Limits) -> None:
        given = self.problem
        self.plan = solve(
            given.prices,
            given.budget,
            prior(given),
            integer=given.integer,
            at_least=limits.least,
            at_most=limits.most,
        )

    def allocate(self, now: Situation) -> Array:
        return np.full(len(now.remaining), self.plan.allocations[now.time])
