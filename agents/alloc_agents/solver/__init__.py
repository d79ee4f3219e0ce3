"""The static problem: maximise sum(p * E[min(d, a)]) over a >= 0 with sum(a) = budget.

With a unit cost c, it is sum(p * E[min(d, a)] - c * a) with sum(a) <= budget: a newsvendor problem
in each period, and one budget across them.
"""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.solver.bisection import Plan, bisect, bisect_whole_units, newsvendor, wanted
from alloc_agents.solver.limits import (
    Limits,
    amounts_or_infinity,
    as_cost,
    as_limits,
    check_bounded,
)
from alloc_agents.solver.newton import Smooth, newton, priced_out
from alloc_env.checks import MAX_AMOUNT, MAX_HORIZON, Array, amounts, count
from alloc_env.demand.marginals import SideBySide
from alloc_env.demand.protocol import Marginals
from alloc_env.errors import InputError

__all__ = ["Plan", "allocate", "allocate_now", "price_the_next_unit", "solve"]


def solve(
    prices: ArrayLike,
    budget: ArrayLike | None,
    marginals: Marginals | Sequence[Any] | Callable[[Array], Array],
    *,
    integer: bool = False,
    tuned: bool = True,
    at_least: ArrayLike | None = None,
    at_most: ArrayLike | None = None,
    cost: ArrayLike | None = None,
) -> Plan:
    """Algorithm 1: the best fixed allocations, and the shadow price of more budget (the dual).

    The budget is spent exactly, unless `at_most` or `cost` leaves some over. Tied periods all move
    by the same fraction of their range, and a surplus is spread over the periods that have a price.

    Args:
        prices: what a unit that sells earns, in each period.
        budget: the units to spend, or a batch of such budgets. With a cost, None or infinity
            means no budget, and each period gets its newsvendor quantile.
        marginals: an inverse survival function from (batch, periods) probabilities to demands,
            anything with such an `isf` method, or a list with one of those for each period.
        integer: find the exact optimum in whole units, ties going to the earliest.
        tuned: False runs the paper's bisection even where a faster path reaches the same objective.
        at_least: the least for a period: one number, or one for each. The budget must cover them.
        at_most: the most for a period, likewise. Infinity is no limit.
        cost: what each allocated unit costs, sold or not: one number, or one for each period. The
            aim is then profit, only what pays is spent, and the shadow price is net of the cost.

    Returns:
        The pair `allocations`, `shadow_price`. One budget and one row of marginals give (periods,)
        allocations; batches give (batch, periods).
    """
    prices = amounts("prices", prices, 1, most=MAX_AMOUNT)
    count("the number of prices", len(prices), most=MAX_HORIZON)
    costs = as_cost(cost, len(prices))
    if costs is None and budget is None:
        raise InputError("give a budget, a cost, or both")
    budgets = (amounts if costs is None else amounts_or_infinity)("budget", budget, most=MAX_AMOUNT)
    limits = as_limits(at_least, at_most, len(prices), integer)
    if costs is not None and np.isinf(budgets).any():
        check_bounded(prices, costs, limits)
    if limits is not None:
        limits.check_within(budgets.min(initial=np.inf))
    given: Any = marginals
    if isinstance(given, Sequence):
        if len(given) != len(prices):
            raise InputError(f"there are {len(prices)} prices, but {len(given)} marginals")
        given = SideBySide([_with_isf(period) for period in given])
    given = _with_isf(given)
    try:
        medians = np.broadcast_arrays(given.isf(np.full((1, len(prices)), 0.5)), prices[None])[0]
        (batch,) = np.broadcast_shapes(medians.shape[:-1], budgets.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the marginals do not fit {len(prices)} prices and {budgets.size} budgets: {error}"
        ) from None
    if np.any(given.isf(np.full((1, len(prices)), 0.75)) > medians + 1e-6 * np.abs(medians)):
        raise InputError("the quantiles must fall as the probability rises: give isf, not ppf")
    tuned = tuned and len(medians) == batch
    plan = price_the_next_unit(
        prices, np.broadcast_to(budgets, batch), given, integer, tuned, limits, costs
    )
    if budgets.ndim == 0 and batch == 1:
        return Plan(plan.allocations[0], plan.shadow_price[0])
    return plan


def _with_isf(marginals: Any) -> Any:
    if hasattr(marginals, "isf"):
        return marginals
    if not callable(marginals):
        raise InputError(f"a marginal needs an isf method, or must be one; got {marginals!r:.40}")
    return SimpleNamespace(isf=marginals)


def allocate(
    prices: Array,
    budget: Array,
    marginals: Marginals,
    integer: bool = False,
    tuned: bool = True,
    limits: Limits | None = None,
    cost: Array | float | None = None,
    first_only: bool = False,
) -> Plan:
    """Algorithm 1, for arguments that are already checked and batched.

    Where revenue has a kink at the budget, as with counts or whole units, many shadow prices
    support the plan. This gives the highest, the last unit's gain. With a `cost`, a budget may be
    infinite. With `first_only`, nothing but the first period's allocation need be right.
    """
    if cost is not None:
        costs = np.broadcast_to(cost, prices.shape)
        return _for_profit(prices, budget, marginals, integer, tuned, limits, costs, first_only)
    if integer:
        return bisect_whole_units(prices, budget, marginals, limits, first_only=first_only)
    if tuned and _is_smooth(marginals, limits) and prices.any():
        return newton(prices, budget, marginals)
    return bisect(prices, budget, marginals, limits, first_only=first_only)


def _for_profit(
    prices: Array,
    budget: Array,
    marginals: Marginals,
    integer: bool,
    tuned: bool,
    limits: Limits | None,
    cost: Array,
    first_only: bool,
) -> Plan:
    """The newsvendor's quantiles where the budget covers them, and a search where it does not."""
    budget = np.floor(budget) if integer else budget
    ideal = newsvendor(prices, cost, marginals, budget, integer, limits)
    binds = ideal.sum(axis=1) >= budget
    if not binds.any():
        return Plan(ideal, np.zeros(len(budget)))
    spent = np.minimum(budget, ideal.sum(axis=1))
    if cost.min() == cost.max() > 0:
        # What is spent is settled, so one cost for all periods cannot change how it is shared.
        allocations, gross = allocate(
            prices, spent, marginals, integer, tuned, limits, None, first_only
        )
        net = np.maximum(gross - cost[0], 0)
    else:
        search = bisect_whole_units if integer else bisect
        allocations, net = search(prices, spent, marginals, limits, cost, ideal, first_only)
    return Plan(np.where(binds[:, None], allocations, ideal), net * binds)


def _is_smooth(marginals: Marginals, limits: Limits | None) -> TypeGuard[Smooth]:
    return limits is None and isinstance(marginals, Smooth)


def price_the_next_unit(
    prices: Array,
    budget: Array,
    marginals: Marginals,
    integer: bool = False,
    tuned: bool = True,
    limits: Limits | None = None,
    cost: Array | float | None = None,
) -> Plan:
    """`allocate`, with the shadow price that users are told: what *more* budget would gain."""
    plan = allocate(prices, budget, marginals, integer, tuned, limits, cost)
    if (_is_smooth(marginals, limits) and not integer) or np.isinf(budget).all():
        return plan
    more = budget + 1 if integer else budget * (1 + 1e-10) + 1e-100
    if not integer and cost is None and limits is None:
        at_that_price = wanted(prices, plan.shadow_price[:, None], marginals, more)
        if (at_that_price.sum(axis=1) >= more).all():  # so more budget does not lower the price
            return plan
    with_more = allocate(prices, more, marginals, integer, tuned, limits, cost)
    return Plan(plan.allocations, with_more.shadow_price)


def allocate_now(
    prices: Array,
    budget: Array,
    marginals: Marginals,
    integer: bool = False,
    tuned: bool = True,
    limits: Limits | None = None,
    cost: Array | float | None = None,
) -> Array:
    """The first column of `allocate`, without the work that only the others need."""
    plain = cost is None and not integer
    if not (plain and tuned and _is_smooth(marginals, limits) and prices[0] > 0):
        plan = allocate(prices, budget, marginals, integer, tuned, limits, cost, first_only=tuned)
        return plan.allocations[:, 0]
    now, in_play = np.zeros(len(budget)), ~priced_out(prices, budget, marginals)
    (rows,) = in_play.nonzero()
    if len(rows) == len(budget):
        return newton(prices, budget, marginals).allocations[:, 0]
    if len(rows):
        own = marginals.select(rows, slice(None))
        now[rows] = newton(prices, budget[rows], own).allocations[:, 0]
    return now
