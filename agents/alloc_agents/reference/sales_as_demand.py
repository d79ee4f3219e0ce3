"""A baseline that ignores censoring: it takes the sales of a sold-out period for its demand."""

from alloc_agents.agent import Situation
from alloc_agents.reference.planner import Planner
from alloc_agents.solver import allocate_now
from alloc_env.checks import Array
from alloc_env.errors import NotApplicableError
from alloc_env.scenarios import Scenario


class SalesAsDemand(Planner):
    """The shrinking horizon, taking sales for demand even where they were cut short.

    Args:
        problem: a built-in scenario's name, a scenario file, or a `Problem`.
        integer: allocate whole units only.
        sales_only: must be true, here or in the problem.
    """

    def __init__(
        self, problem: Scenario, *, integer: bool = False, sales_only: bool = False
    ) -> None:
        super().__init__(problem, integer=integer, sales_only=sales_only)
        if not self.problem.sales_only:
            raise NotApplicableError("it is for sales only")

    def allocate(self, now: Situation) -> Array:
        marginals = self._model.condition(now.history)
        prices, rules = self.problem.prices[now.time :], self._rules.since(now.time)
        return allocate_now(prices, now.remaining, marginals, rules)
