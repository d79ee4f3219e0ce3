"""What a user may set for each period: the least and the most to allocate, and a unit's cost.

At a given shadow price each period still chooses alone, and its best choice is the usual one,
moved to the nearer limit. So Algorithm 1 stays exact.
"""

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

    def since(self, time: int) -> "Limits":
        return Limits(self.least[..., time:], self.most[..., time:])

    def check_within(self, budget: float) -> None:
        needed = float(self.least.sum())
        if needed > budget * (1 + _ROUNDING):
            raise InputError(
                f"the lower limits need {needed:,.9g} in {counted(len(self.least), 'period')}, "
                f"but there is only {budget:,.9g} to spend: {needed - budget:,.9g} short"
            )


def while_open(limits: Limits | None, closed: Mask) -> Limits | None:
    """The `limits`, and nothing at all in a period that is `closed`."""
    if not closed.any():
        return limits
    least, most = limits or (0.0, np.inf)
    return Limits(np.where(closed, 0.0, least), np.where(closed, 0.0, most))


def as_limits(
    at_least: ArrayLike | None, at_most: ArrayLike | None, periods: int, integer: bool
) -> Limits | None:
    """From a user's numbers or lists. In whole units they are rounded inwards."""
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
    """From a user's number or list, as (periods,)."""
    if cost is None:
        return None
    return _for_each_period("cost", amounts("cost", cost, most=MAX_AMOUNT), periods)


def check_bounded(prices: Array, cost: Array, limits: Limits | None) -> None:
    """With no budget, only a cost or an upper limit keeps an allocation finite."""
    endless = (cost == 0) & (prices > 0) & (True if limits is None else np.isinf(limits.most))
    if endless.any():
        raise InputError(
            f"a unit costs nothing in period {endless.argmax() + 1}, so no allocation would be too "
            "large: give a cost above 0, a budget or an upper limit"
        )


def amounts_or_infinity(name: str, given: ArrayLike | None, most: float = MAX_AMOUNT) -> Array:
    """As `amounts`, for a limit. Infinity, or None, means that there is no limit."""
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
