"""One plain sentence on why a plan gives this period what it does."""

import numpy as np

from alloc_agents.solver.limits import Limits
from alloc_bench.report.plan_values import Outlook
from alloc_bench.report.text import money

_NEGLIGIBLE = 1e-6  # as a share of the budget, or of the highest price
_SURE = 0.995


def reason(outlook: Outlook, limits: Limits | None) -> str:
    """`limits` are those from this period on."""
    size, slack = len(outlook.plan), _NEGLIGIBLE * outlook.remaining
    least, most = limits or Limits(np.zeros(size), np.full(size, np.inf))
    now = outlook.allocate_now
    if outlook.remaining == 0:
        return "No budget is left."
    if now >= most[0] - slack:
        return "That is the upper limit for this period."
    if size == 1:
        return "This is the last period, so it gets all that is left."
    if outlook.prices[0] > 0 and (outlook.plan[1:] >= most[1:] - slack).all():
        return "Later periods are at their upper limits, so this one gets the rest."
    if least[1:].any() and now >= outlook.remaining - least[1:].sum() - slack:
        return "The rest of the budget is needed for the lower limits of later periods."
    if now <= least[0] + slack:
        why = _why_no_more(outlook)
        return f"That is the lower limit: {why}." if least[0] else f"{why[0].upper()}{why[1:]}."
    if now >= outlook.remaining - slack:
        return "That is all that is left, since no later period can expect as much from a unit."
    if outlook.shadow_price <= _NEGLIGIBLE * max(outlook.prices):
        return "The budget covers all likely demand, and the surplus is spread over the periods."
    if outlook.sell_out_chance[0] >= _SURE:
        return "More might sell, but the rest of the budget earns as much or more in later periods."
    return (
        f"The chance to sell them all is {outlook.sell_out_chance[0]:.0%}, so one more would earn "
        "less now than if it is kept for later."
    )


def _why_no_more(outlook: Outlook) -> str:
    price, worth = outlook.prices[0], outlook.shadow_price
    if price == 0:
        return "a sale earns nothing in this period"
    gains = np.multiply(outlook.prices, outlook.plan)
    best = outlook.periods[1 + int(gains[1:].argmax())]
    later = f"later periods, such as {f'period {best}' if best.isdigit() else best}"
    if price < worth * (1 - _NEGLIGIBLE):
        return f"a unit sells for {money(price)} now, but can expect {money(worth)} in {later}"
    return f"a unit is too unlikely to sell now, and is worth more in {later}"
