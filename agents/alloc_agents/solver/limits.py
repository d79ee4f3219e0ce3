"""A least and a most for each period's allocation.

At a given shadow price each period still chooses alone, and its best choice is the usual one,
moved to the nearer limit. So Algorithm 1 stays exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.checks import MAX_AMOUNT, Array, amounts
from alloc_env.errors import InputError, counted

_ROUNDING = 1e-9  # ten limits of 0.1 fit a budget of 1


class Limits(NamedTuple):
    least: Array  # (periods,)
    most: Array  # (periods,), perhaps infinite

    def since(self, time: int) -> "Limits":
        return Limits(self.least[time:], self.most[time:])

    def check_within(self, budget: float) -> None:
        needed = float(self.least.sum())
        if needed > budget * (1 + _ROUNDING):
            raise InputError(
                f"the lower limits need {needed:,.9g} in {counted(len(self.least), 'period')}, "
                f"but there is only {budget:,.9g} to spend: {needed - budget:,.9g} short"
            )


def as_limits(
    at_least: ArrayLike | None, at_most: ArrayLike | None, periods: int, integer: bool
) -> Limits | None:
    """From a user's numbers or lists. In whole units they are rounded inwards."""
    if at_least is None and at_most is None:
        return None
    least = _for_each_period("at_least", 0 if at_least is None else at_least, periods)
    caps = np.asarray(np.inf if at_most is None else at_most, object)
    uncapped = np.asarray(caps == np.inf, bool)
    finite = _for_each_period("at_most", np.where(uncapped, 0, caps).tolist(), periods)
    most = np.where(uncapped, np.inf, finite)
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


def _for_each_period(name: str, given: ArrayLike, periods: int) -> Array:
    limits = amounts(name, given, most=MAX_AMOUNT)
    if limits.shape not in ((), (1,), (periods,)):
        raise InputError(
            f"{name} takes one number, or one for each of {periods} periods, but has {limits.size}"
        )
    return np.broadcast_to(limits, periods)
