"""Salvage values and packs, as changes of the prices and of the unit that the solver counts in.

If an unsold unit brings back s, then p min(d, a) + s (a - min(d, a)) - c a is the profit of a
problem with no salvage value, whose price is p - s and whose cost is c - s. Whole packs are whole
units of a problem in which a pack is the unit.
"""

from dataclasses import dataclass

import numpy as np

from alloc_agents.solver.rules import Limits, Rules
from alloc_env.checks import Array
from alloc_env.demand.marginals import expected_sales
from alloc_env.demand.protocol import Marginals


def without_salvage_or_packs(prices: Array, rules: Rules) -> tuple[Array, Rules]:
    """Return prices and rules with neither, under which the same plan is best, counted in packs."""
    pack, limits = rules.pack or 1.0, rules.limits
    if limits is not None and rules.pack:
        limits = Limits(*(np.rint(limit / pack) for limit in limits))
    cost = None if rules.cost is None else (rules.cost - rules.salvage) * pack
    in_packs = Rules(integer=rules.integer or bool(rules.pack), limits=limits, cost=cost)
    return np.maximum(prices - rules.salvage, 0) * pack, in_packs


def counted_in_packs(units: Array, pack: float) -> Array:
    """Return so many `units` as packs. Three packs of 0.1 are 3, and not just below it."""
    return np.round(units / pack, 9)


@dataclass(frozen=True)
class DemandInPacks:
    """The `marginals` of demand, counted in packs of so many units."""

    marginals: Marginals
    pack: float

    def isf(self, q: Array) -> Array:
        return self.marginals.isf(q) / self.pack

    def expected_sales(self, allocation: Array) -> Array:
        return expected_sales(self.marginals, allocation * self.pack) / self.pack
