"""The agents that plan again in each period: Algorithm 2, and its twin on point forecasts."""

from typing import Literal

from alloc_agents.agent import Situation, forecaster_of
from alloc_agents.reference.planner import Planner
from alloc_agents.solver import Plan, allocate_now, price_the_next_unit
from alloc_agents.solver.known_demand import best_for_known_demand
from alloc_env.checks import Array
from alloc_env.demand.marginals import mean, mode
from alloc_env.demand.protocol import Marginals
from alloc_env.errors import unknown
from alloc_env.scenarios import Scenario

_STATISTICS = {"mean": mean, "mode": mode}


class ShrinkingHorizon(Planner):
    """Algorithm 2: plan again in each period.

    Condition the demand model on the history, solve the static problem for the periods and the
    budget that are left, and commit its first allocation.

    Args:
        problem: a built-in scenario's name, a scenario file, or a `Problem`.
        integer: allocate whole units only.
        tuned: False runs the paper's bisection, as in `solve`.
        sales_only: a period that sold out is then only a lower bound on its demand.
    """

    def __init__(
        self,
        problem: Scenario,
        *,
        integer: bool = False,
        tuned: bool = True,
        sales_only: bool = False,
    ) -> None:
        super().__init__(problem, integer=integer, sales_only=sales_only)
        self.forecaster = forecaster_of(self.problem)
        self.tuned = tuned

    def allocate(self, now: Situation) -> Array:
        prices, rules = self.problem.prices[now.time :], self._rules.since(now.time)
        return allocate_now(prices, now.remaining, self.outlook(now), rules, tuned=self.tuned)

    def plan(self, now: Situation) -> Plan:
        """Return all that is solved for, of which `allocate` commits the first column."""
        prices, rules = self.problem.prices[now.time :], self._rules.since(now.time)
        marginals = self.outlook(now)
        return price_the_next_unit(prices, now.remaining, marginals, rules, tuned=self.tuned)

    def outlook(self, now: Situation) -> Marginals:
        """The marginals to plan with: those of the coming periods, given the history."""
        return now.marginals


class PointForecast(Planner):
    """Re-plan each period as though demand will equal its conditional mean, or mode.

    Args:
        problem: a built-in scenario's name, a scenario file, or a `Problem`.
        statistic: "mean" or "mode".
        integer: allocate whole units only.
        sales_only: the agent sees its sales, and never the demand beyond a sell-out.
    """

    def __init__(
        self,
        problem: Scenario,
        statistic: Literal["mean", "mode"] = "mean",
        *,
        integer: bool = False,
        sales_only: bool = False,
    ) -> None:
        super().__init__(problem, integer=integer, sales_only=sales_only)
        if statistic not in _STATISTICS:
            raise unknown("statistic", statistic, _STATISTICS)
        self.forecaster = forecaster_of(self.problem)
        self.statistic = statistic

    def allocate(self, now: Situation) -> Array:
        prices = self.problem.prices[now.time :]
        demand = _STATISTICS[self.statistic](now.marginals, (len(now.remaining), len(prices)))
        rules = self._rules.since(now.time)
        return best_for_known_demand(prices, now.remaining, demand, rules)[:, 0]
