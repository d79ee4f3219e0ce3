"""Collect the demand, forecasts, allocations and shadow prices that a report's figures show."""

from dataclasses import dataclass

import numpy as np

from alloc_agents import ShrinkingHorizon
from alloc_agents.agent import situation
from alloc_agents.simulation import BLOCK
from alloc_bench.evaluation.trials import Outcome, Trial
from alloc_bench.report.rows import Trajectories
from alloc_env import Problem
from alloc_env.checks import Array
from alloc_env.demand.marginals import mean, next_period
from alloc_env.demand.sales_filter import paths_at_a_time
from alloc_env.problem import prior, with_demand_seen


@dataclass(frozen=True)
class Detail:
    """The episodes behind one scenario's rows. A backtest has no single trial."""

    trial: Trial | None
    outcomes: dict[str, Outcome]


def trajectories_of(trial: Trial, outcomes: dict[str, Outcome]) -> Trajectories:
    """Return what the figures show of the trial's first episodes, as the agents' model saw them."""
    problem = trial.believed
    most = min(BLOCK, paths_at_a_time(problem.horizon)) if problem.sales_only else BLOCK
    demand = next(trial.blocks(min(trial.episodes, most)))
    forecast, shadow_price = _forecasts_and_shadow_prices(problem, demand)
    marginals, shape = prior(problem), (1, problem.horizon)
    usual = np.vstack([marginals.isf(np.full(shape, q)) for q in (0.9, 0.1)])
    allocations = {
        name: outcome.allocations[: len(demand)]
        for name, outcome in outcomes.items()
        if name != "ceiling"
    }
    return Trajectories(
        prices=problem.prices,
        expected=mean(marginals, shape)[0],
        usual=usual,
        demand=demand,
        forecast=forecast,
        shadow_price=shadow_price,
        allocations=allocations,
        sales_only=problem.sales_only,
    )


def _forecasts_and_shadow_prices(problem: Problem, paths: Array) -> tuple[Array, Array]:
    """Return the one-step mean forecasts and the shadow prices that the shrinking horizon meets.

    Both are (paths, T). A shadow price is NaN once the budget is spent.
    """
    if not hasattr(problem.demand, "condition_on_sales"):
        problem = with_demand_seen(problem)
    agent, now = ShrinkingHorizon(problem), None
    seen, sold_out = paths.copy(), np.zeros(paths.shape, bool)
    remaining = np.full(len(paths), problem.budget)
    forecast, shadow_price = np.empty(paths.shape), np.empty(paths.shape)
    for time in range(problem.horizon):
        flags = sold_out[:, :time] if problem.sales_only else None
        now = situation(problem.demand, remaining, seen[:, :time], now, flags)
        today = next_period(now.marginals, problem.horizon - time)
        forecast[:, time] = mean(today, (len(paths), 1))[:, 0]
        allocations, shadow_price[:, time] = agent.plan(now)
        # With nothing left there is no decision, and the price of a first unit would mislead.
        is_spent = remaining <= 1e-9 * problem.budget
        shadow_price[is_spent, time] = np.nan
        if problem.sales_only:
            seen[:, time] = np.minimum(paths[:, time], allocations[:, 0])
            sold_out[:, time] = paths[:, time] >= allocations[:, 0]
        remaining = np.maximum(remaining - allocations[:, 0], 0)
    return forecast, shadow_price
