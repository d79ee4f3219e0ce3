"""The rules that allocations must keep beside the budget: whole units, limits and a unit cost.

At a given shadow price each period still chooses alone, and its best choice is the usual one,
moved to the nearer limit. So Algorithm 1 stays exact.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.checks import MAX_AMOUNT, Array, Mask, amounts
from alloc_env.errors import InputError, counted

_ROUNDING = 1e-9  # ten limits of 0.1 fit a budget of 1


class Limits(NamedTuple):
    """Each is (periods,), or in a backtest with closed periods (batch, periods)."""

    least: Array
    most: Array  # perhaps infinite


@dataclass(frozen=True, eq=False)
class Rules:
    """What binds the allocations of an episode, and what they cost."""

    integer: bool = False  # whether only whole units may be allocated
    limits: Limits | None = None
    cost: Array | None = None  # (periods,), of an allocated unit; with one, the aim is profit

    def since(self, time: int) -> "Rules":
        """Return the rules of the periods from `time` on."""
        limits, cost = self.limits, self.cost
        if limits is None and cost is None:
            return self
        return replace(
            self,
            limits=None if limits is None else Limits(*(each[..., time:] for each in limits)),
            cost=None if cost is None else cost[time:],
        )

    def while_open(self, closed: Mask) -> "Rules":
        """Return these rules with both limits at zero in the periods that are `closed`."""
        if not closed.any():
            return self
        least, most = self.limits or (0.0, np.inf)
        limits = Limits(np.where(closed, 0.0, least), np.where(closed, 0.0, most))
        return replace(self, limits=limits)

    def check(self, prices: Array, budget: float) -> None:
        """Refuse lower limits that the `budget` cannot cover, and a best plan that is infinite."""
        if self.limits is not None:
            _check_affordable(self.limits, budget)
        if self.cost is not None and np.isinf(budget):
            _check_bounded(prices, self.cost, self.limits)


NO_RULES = Rules()


def as_limits(
    at_least: ArrayLike | None, at_most: ArrayLike | None, periods: int, integer: bool
) -> Limits | None:
    """Return the limits for a user's numbers or lists. Whole units round them inwards."""
    if at_least is None and at_most is None:
        return None
    floors = amounts("at_least", 0 if at_least is None else at_least, most=MAX_AMOUNT)
    least = _for_each_period("at_least", floors, periods)
    most = _for_each_period("at_most", amounts_or_infinity("at_most", at_most), periods)
    limits = Limits(np.ceil(least), np.floor(most)) if integer else Limits(least, most)
    crossed = limits.least > limits.most
    if crossed.any():
        period = int(crossed.argmax())
        kind = "whole number" if integer else "allocation"
        raise InputError(
            f"no {kind} is at least {least[period]:g} and at most {most[period]:g}, "
            f"as period {period + 1} asks"
        )
    return limits


def as_cost(cost: ArrayLike | None, periods: int) -> Array | None:
    """Return the (periods,) cost for a user's number or list."""
    if cost is None:
        return None
    return _for_each_period("cost", amounts("cost", cost, most=MAX_AMOUNT), periods)


def _check_affordable(limits: Limits, budget: float) -> None:
    needed, periods = float(limits.least.sum(axis=-1).max()), limits.least.shape[-1]
    if needed > budget * (1 + _ROUNDING):
        raise InputError(
            f"the lower limits need {needed:,.9g} in {counted(periods, 'period')}, "
            f"but there is only {budget:,.9g} to spend: {needed - budget:,.9g} short"
        )


def _check_bounded(prices: Array, cost: Array, limits: Limits | None) -> None:
    """Refuse a free period with no upper limit, since no budget keeps its allocation finite."""
    unlimited = True if limits is None else np.isinf(np.atleast_2d(limits.most)).any(axis=0)
    endless = (cost == 0) & (prices > 0) & unlimited
    if endless.any():
        raise InputError(
            f"a unit costs nothing in period {endless.argmax() + 1}, so no allocation would be too "
            "large: give a cost above 0, a budget or an upper limit"
        )


def amounts_or_infinity(name: str, given: ArrayLike | None, most: float = MAX_AMOUNT) -> Array:
    """Return checked amounts for a limit, with infinity where there is none."""
    values = np.asarray(np.inf if given is None else given, object)
    endless = np.asarray(values == np.inf, bool)
    finite = amounts(name, np.where(endless, 0, values).tolist(), most=most)
    return np.where(endless, np.inf, finite)


def _for_each_period(name: str, values: Array, periods: int) -> Array:
    if values.shape not in ((), (1,), (periods,)):
        raise InputError(
            f"{name} takes one number, or one for each of {periods} periods, but has {values.size}"
        )
    return np.broadcast_to(values, periods)
