"""The rules that allocations must keep beside the budget: whole units, limits and costs.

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
    salvage: float = 0.0  # what an unsold unit brings back, which is less than its cost
    pack: float | None = None  # allocations are multiples of it, and so are the limits
    service: float | None = None  # the chance to meet a period's demand; it is then the aim

    @property
    def has_aim(self) -> bool:
        """Whether a cost or a service level says how much to allocate, even with no budget."""
        return self.cost is not None or self.service is not None

    @property
    def step(self) -> float | None:
        """What every allocation is a multiple of: a pack, a unit, or None if it is divisible."""
        return self.pack or (1.0 if self.integer else None)

    @property
    def needs_reduction(self) -> bool:
        """Whether there is a salvage value or a pack, which the solver first takes out."""
        return bool(self.salvage or self.pack)

    def covering(self, demand: Array) -> Array:
        """Return `demand` rounded up to any whole units or packs, and moved within the limits."""
        step = self.step
        enough = demand if step is None else np.ceil(np.round(demand / step, 9)) * step
        return enough if self.limits is None else np.clip(enough, *self.limits)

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
        if self.cost is not None and self.service is None and np.isinf(budget):
            _check_bounded(prices, self.cost, self.limits)


NO_RULES = Rules()


def as_limits(
    at_least: ArrayLike | None,
    at_most: ArrayLike | None,
    periods: int,
    integer: bool,
    pack: float | None = None,
) -> Limits | None:
    """Return the limits for a user's numbers or lists. Whole units and packs narrow them."""
    if at_least is None and at_most is None:
        return None
    floors = amounts("at_least", 0 if at_least is None else at_least, most=MAX_AMOUNT)
    least = _for_each_period("at_least", floors, periods)
    most = _for_each_period("at_most", amounts_or_infinity("at_most", at_most), periods)
    limits = Limits(np.ceil(least), np.floor(most)) if integer else Limits(least, most)
    if pack:
        fewest, most_packs = np.round(least / pack, 9), np.round(most / pack, 9)
        limits = Limits(np.ceil(fewest) * pack, np.floor(most_packs) * pack)
    crossed = limits.least > limits.most
    if crossed.any():
        period = int(crossed.argmax())
        kind = f"multiple of {pack:g}" if pack else "whole number" if integer else "allocation"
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
