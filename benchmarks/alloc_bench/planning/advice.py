"""`plan`: what to allocate now."""

import json
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents import ShrinkingHorizon
from alloc_agents.agent import situation
from alloc_bench.judging.surprises import warn_of_surprises
from alloc_env import InputError
from alloc_env.checks import MAX_AMOUNT, Array, amounts
from alloc_env.demand.marginals import expected_sales
from alloc_env.errors import notice
from alloc_env.files import FORMAT
from alloc_env.scenarios import Scenario


@dataclass(frozen=True)
class Advice:
    allocate_now: float
    plan: list[float]  # from this period to the last
    shadow_price: float  # the expected revenue that one more unit of budget would add
    plan_expected_revenue: float  # if the plan is followed without re-planning
    period: int  # this one, counted from 1

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=1, allow_nan=False) + "\n"


def plan(
    scenario: Scenario,
    observed: ArrayLike = (),
    remaining: float | None = None,
    *,
    integer: bool = False,
    allocated: ArrayLike | None = None,
) -> Advice:
    """One step of the shrinking horizon, from the demand `observed` and the budget `remaining`.

    With what was `allocated` in those periods, `observed` is their sales, and `remaining` follows.
    """
    agent = ShrinkingHorizon(scenario, integer=integer, sales_only=allocated is not None)
    problem = agent.problem
    history = amounts("observed demand", observed, 1)[None]
    if (time := history.shape[1]) >= problem.horizon:
        raise InputError(
            f"{time} periods are observed, so none of {problem.horizon} is left to plan"
        )
    sold_out = None
    if allocated is not None:
        spent = _allocations(allocated, history[0])
        sold_out = history == spent
        if remaining is None:
            remaining = _left_after(spent, problem.budget)
    elif problem.sales_only and time:
        raise InputError(
            "this scenario has sales only, so also give what was allocated (--allocated)"
        )
    if remaining is None and time:
        raise InputError("with observed demand, also give the budget that is left (--remaining)")
    left = amounts("remaining", problem.budget if remaining is None else remaining, 0, MAX_AMOUNT)
    if left > problem.budget:
        notice(f"The remaining budget, {left:g}, is more than the scenario's {problem.budget:g}.")
    warn_of_surprises(problem, history, sold_out)
    now = situation(problem.demand, left[None], history, sold_out=sold_out)
    allocations, shadow_price = agent.plan(now)
    revenue = expected_sales(now.marginals, allocations)[0] @ problem.prices[time:]
    units = allocations[0].tolist()
    return Advice(units[0], units, float(shadow_price[0]), float(revenue), time + 1)


def _allocations(allocated: ArrayLike, sales: Array) -> Array:
    spent = amounts("allocated", allocated, 1)
    if len(spent) != len(sales):
        raise InputError(f"{len(sales)} periods are observed, but {len(spent)} allocated")
    if (sales > spent).any():
        period = int(np.argmax(sales > spent))
        raise InputError(
            f"period {period + 1} sold {sales[period]:g}, more than its allocation of "
            f"{spent[period]:g}; with --allocated, --observed is sales"
        )
    return spent


def _left_after(spent: Array, budget: float) -> float:
    if spent.sum() > budget * (1 + 1e-9):
        raise InputError(
            f"{spent.sum():g} is allocated, more than the budget of {budget:g}; "
            "say what is left with --remaining"
        )
    return max(budget - float(spent.sum()), 0.0)
