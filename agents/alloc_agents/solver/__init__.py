"""The static problem: maximise sum(p * E[min(d, a)]) over a >= 0 with sum(a) = budget.

With a unit cost c, it is sum(p * E[min(d, a)] - c * a) with sum(a) <= budget: a newsvendor problem
in each period, and one budget across them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.solver.bisection import Plan, best_response, bisect, newsvendor
from alloc_agents.solver.newton import Smooth, newton, priced_out
from alloc_agents.solver.reductions import DemandInPacks, counted_in_packs, without_salvage_or_packs
from alloc_agents.solver.rules import NO_RULES, Rules, amounts_or_infinity, as_cost, as_limits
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
    rules = Rules(integer, as_limits(at_least, at_most, len(prices), integer), costs)
    if budgets.size:
        rules.check(prices, budgets.min())
        rules.check(prices, budgets.max())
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
    plan = price_the_next_unit(prices, np.broadcast_to(budgets, batch), given, rules, tuned=tuned)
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
    rules: Rules = NO_RULES,
    *,
    tuned: bool = True,
    first_only: bool = False,
) -> Plan:
    """Return the plan of Algorithm 1, for arguments that are already checked and batched.

    Where revenue has a kink at the budget, as with counts or whole units, many shadow prices
    support the plan. This gives the highest, the last unit's gain. With a cost, a budget may be
    infinite, and a service level ignores it. With `first_only`, nothing but
    the first period's allocation need be right.
    """
    if rules.service is not None:
        unmet = np.full((len(budget), len(prices)), 1 - rules.service)
        return Plan(rules.covering(marginals.isf(unmet)), np.zeros(len(budget)))
    if rules.needs_reduction:
        return _reduced(prices, budget, marginals, rules)
    if rules.cost is not None:
        return _for_profit(prices, budget, marginals, rules, tuned, first_only)
    if tuned and _is_smooth(marginals, rules) and prices.any():
        return newton(prices, budget, marginals)
    return bisect(prices, budget, marginals, rules, first_only=first_only)


def _reduced(prices: Array, budget: Array, marginals: Marginals, rules: Rules) -> Plan:
    """Return the best plan under a salvage value or packs, by solving a problem with neither."""
    pack = rules.pack or 1.0
    pack_prices, pack_rules = without_salvage_or_packs(prices, rules)
    demand = DemandInPacks(marginals, pack)
    packs, shadow_price = allocate(pack_prices, counted_in_packs(budget, pack), demand, pack_rules)
    return Plan(np.round(packs * pack, 9), shadow_price / pack)


def _for_profit(
    prices: Array, budget: Array, marginals: Marginals, rules: Rules, tuned: bool, first_only: bool
) -> Plan:
    """Return the newsvendor's quantiles where the budget covers them, and search where not."""
    cost = rules.cost
    assert cost is not None
    budget = np.floor(budget) if rules.integer else budget
    ideal = newsvendor(prices, budget, marginals, rules)
    binds = ideal.sum(axis=1) >= budget
    if not binds.any():
        return Plan(ideal, np.zeros(len(budget)))
    spent = np.minimum(budget, ideal.sum(axis=1))
    if cost.min() == cost.max() > 0:
        # What is spent is settled, so one cost for all periods cannot change how it is shared.
        allocations, gross = allocate(
            prices, spent, marginals, replace(rules, cost=None), tuned=tuned, first_only=first_only
        )
        net = np.maximum(gross - cost[0], 0)
    else:
        allocations, net = bisect(prices, spent, marginals, rules, ideal, first_only)
    return Plan(np.where(binds[:, None], allocations, ideal), net * binds)


def _is_smooth(marginals: Marginals, rules: Rules) -> TypeGuard[Smooth]:
    """Return whether revenue has no kinks, so that Newton's method applies."""
    is_divisible = rules.step is None and rules.service is None
    return is_divisible and rules.limits is None and isinstance(marginals, Smooth)


def price_the_next_unit(
    prices: Array,
    budget: Array,
    marginals: Marginals,
    rules: Rules = NO_RULES,
    *,
    tuned: bool = True,
) -> Plan:
    """Return the plan of `allocate`, with what *more* budget would gain as its shadow price."""
    plan = allocate(prices, budget, marginals, rules, tuned=tuned)
    if _is_smooth(marginals, rules) or np.isinf(budget).all():
        return plan
    more = budget + rules.step if rules.step else budget * (1 + 1e-10) + 1e-100
    if rules.step is None and rules.cost is None and rules.limits is None:
        at_that_price = best_response(prices, plan.shadow_price[:, None], marginals, more)
        if (at_that_price.sum(axis=1) >= more).all():  # so more budget does not lower the price
            return plan
    with_more = allocate(prices, more, marginals, rules, tuned=tuned)
    return Plan(plan.allocations, with_more.shadow_price)


def allocate_now(
    prices: Array,
    budget: Array,
    marginals: Marginals,
    rules: Rules = NO_RULES,
    *,
    tuned: bool = True,
) -> Array:
    """Return the first column of `allocate`, without the work that only the others need."""
    may_be_priced_out = tuned and rules.cost is None and prices[0] > 0
    if not (may_be_priced_out and _is_smooth(marginals, rules)):
        plan = allocate(prices, budget, marginals, rules, tuned=tuned, first_only=tuned)
        return plan.allocations[:, 0]
    now, in_play = np.zeros(len(budget)), ~priced_out(prices, budget, marginals)
    (rows,) = in_play.nonzero()
    if len(rows) == len(budget):
        return newton(prices, budget, marginals).allocations[:, 0]
    if len(rows):
        own = marginals.select(rows, slice(None))
        now[rows] = newton(prices, budget[rows], own).allocations[:, 0]
    return now
