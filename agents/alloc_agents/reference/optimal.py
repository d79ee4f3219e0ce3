"""The optimal policy, where the state is small enough for dynamic programming."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from alloc_agents.agent import BatchAgent, Situation
from alloc_agents.reference.baselines import Static
from alloc_agents.reference.markov_program import MarkovProgram
from alloc_agents.reference.regime_program import RegimeProgram
from alloc_env import Copula, LogNormal, Mixture, NotApplicableError, Problem
from alloc_env.checks import Array
from alloc_env.demand.marginals import expected_sales
from alloc_env.optimum.markov import markov_grid
from alloc_env.optimum.regimes import regime_grid
from alloc_env.problem import prior
from alloc_env.scenarios import Scenario


class Optimal(BatchAgent):
    """The best causal policy, up to a grid.

    It applies to independent demand and to two log-normal regimes with independent periods. With
    demand seen, it also applies where log demand is first-order Markov. `value` is the optimal
    expected revenue. `grid_error` is how far that moves on a grid half as fine, which as a rule
    overstates what is left.

    Args:
        problem: a built-in scenario's name, a scenario file, or a `Problem`.
        integer: allocate whole units only.
        sales_only: the agent sees its sales, and never the demand beyond a sell-out.
    """

    def __init__(
        self, problem: Scenario, *, integer: bool = False, sales_only: bool = False
    ) -> None:
        super().__init__(problem, integer=integer, sales_only=sales_only)
        self._solve, points, steps = program_for(self.problem)
        self._grid = points, min(steps, int(self.problem.budget)) if self.problem.integer else steps
        self._program = self._solve(*self._grid)
        self.forecaster = self.problem.demand
        self.value: float = self._program.value

    @cached_property
    def grid_error(self) -> float:
        points, steps = self._grid
        exact_steps = self.problem.integer and steps == self.problem.budget
        coarse = self._solve(points // 2 + 1, steps if exact_steps else steps // 2)
        return abs(self.value - coarse.value)

    def allocate(self, now: Situation) -> Array:
        if now.time == self.problem.horizon - 1:
            return now.remaining
        return self._program.allocate(now)


def program_for(problem: Problem) -> tuple[Any, int, int]:
    """A function from a grid's two sizes to the solved program, and the sizes to use."""
    model = problem.demand
    if isinstance(model, LogNormal):
        return partial(MarkovProgram, problem, model), *markov_grid(problem, model)
    if isinstance(model, Mixture):
        return partial(RegimeProgram, problem, model), *regime_grid(problem, model)
    if isinstance(model, Copula) and not np.triu(model.correlation, 1).any():
        return partial(_StaticProgram, problem), 1, 1
    raise NotApplicableError(
        "it needs log-normal demand, two regimes of it, or independent periods"
    )


class _StaticProgram:
    """With nothing to learn, the static plan is optimal, and needs no grid."""

    def __init__(self, problem: Problem, *grid: int) -> None:
        static = Static(problem)
        self.allocate = static.allocate
        sales = expected_sales(prior(problem), static.plan.allocations[None])
        self.value = float(sales[0] @ problem.prices)
