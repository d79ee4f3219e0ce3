"""One plain sentence on why a plan gives this period what it does."""

import numpy as np

from alloc_agents.solver.rules import Limits
from alloc_planner.planning.plan_values import PlanValues
from alloc_support.text import money

_NEGLIGIBLE = 1e-6  # as a share of the budget, or of the highest price
_SURE = 0.995


def explain_allocation(advice: PlanValues, limits: Limits | None) -> str:
    """Return why this period gets no more and no less. `limits` are those from this period on."""
    size, now = len(advice.plan), advice.allocate_now
    least, most = limits or Limits(np.zeros(size), np.full(size, np.inf))
    slack = _NEGLIGIBLE * (advice.remaining or sum(advice.plan))
    gets_only_the_least = now <= least[0] + slack
    if advice.closed[0]:
        first = advice.closed.index(False) if False in advice.closed else None
        return "This period is closed." + (
            "" if first is None else f" The first open one is {advice.periods[first]}."
        )
    if advice.remaining == 0:
        return "No budget is left."
    if now >= most[0] - slack:
        return "That is the upper limit for this period."
    if advice.service is not None:
        if least[0] > 0 and gets_only_the_least:
            return "That is the lower limit."
        amount = "number of packs" if advice.pack else "amount"
        return (
            f"That is the least {amount} that meets the whole demand with a chance of "
            f"{100 * advice.service:g}%."
        )
    is_held_back_by_cost = advice.costs is not None and advice.unspent > 0
    if advice.remaining is None or is_held_back_by_cost:
        why = _why_it_pays_no_further(advice)
        return f"That is the lower limit. {why}" if least[0] > 0 and gets_only_the_least else why
    if all(advice.closed[1:]):
        return "This is the last period, so it gets all that is left."
    if advice.prices[0] > 0 and (advice.plan[1:] >= most[1:] - slack).all():
        return "Later periods are at their upper limits, so this one gets the rest."
    if least[1:].any() and now >= advice.remaining - least[1:].sum() - slack:
        return "The rest of the budget is needed for the lower limits of later periods."
    if gets_only_the_least:
        why = _why_no_more(advice)
        return f"That is the lower limit: {why}." if least[0] else f"{why[0].upper()}{why[1:]}."
    if now >= advice.remaining - slack:
        return "That is all that is left, since no later period can expect as much from a unit."
    if advice.costs is None and advice.shadow_price <= _NEGLIGIBLE * max(advice.prices):
        return "The budget covers all likely demand, and the surplus is spread over the periods."
    if advice.sell_out_chance[0] >= _SURE:
        return "More might sell, but the rest of the budget earns as much or more in later periods."
    return "Keep the rest: one more unit is worth more later than now."


def _why_it_pays_no_further(advice: PlanValues) -> str:
    """Return the sentence for a plan that the cost holds back, and no budget does."""
    assert advice.costs is not None
    price, cost = advice.prices[0], advice.costs[0]
    if (np.array(advice.prices) <= advice.costs).all():
        return (
            "In no period is the price above what a unit costs, so no sale would pay: now it costs "
            f"{money(cost)} and sells for {money(price)}."
        )
    if price <= cost:
        return f"A unit costs {money(cost)}, and sells for only {money(price)} in this period."
    which = "One more" if advice.allocate_now else "Even the first"
    if advice.pack:
        return f"{which} pack of {advice.pack:g} would not be expected to earn back its cost."
    salvage = advice.salvage or 0
    leftover = f", or brings back {money(salvage)} unsold" if salvage else ""
    return (
        f"A unit costs {money(cost)} and sells for {money(price)}{leftover}, so it pays only if "
        f"its chance to sell is above {(cost - salvage) / (price - salvage):.0%}. {which} would "
        "fall short of that."
    )


def _why_no_more(advice: PlanValues) -> str:
    """Return a clause on why the budget is better spent later than in this period."""
    price, worth = advice.prices[0], advice.shadow_price
    if price == 0:
        return "a sale earns nothing in this period"
    if advice.costs is not None and price <= advice.costs[0]:
        return f"a unit costs {money(advice.costs[0])}, and sells for only {money(price)} now"
    gains = np.multiply(advice.prices, advice.plan)
    best = advice.periods[1 + int(gains[1:].argmax())]
    later = f"later periods, such as {f'period {best}' if best.isdigit() else best}"
    if advice.costs is None and price < worth * (1 - _NEGLIGIBLE):
        return f"a unit sells for {money(price)} now, but can expect {money(worth)} in {later}"
    return f"a unit is too unlikely to sell now, and is worth more in {later}"
