"""The ranges from which each family draws its numbers, and the checks of a user's own.

The protocol's ranges never change once released.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from alloc_env.checks import numbers
from alloc_env.errors import InputError

HORIZON = 20  # of the protocol's problems
SPLITS = ("train", "test", "shifted", "validation")

Range = tuple[float, float]  # a number is drawn uniformly from the first to the second
Ranges = Mapping[str, Any]  # as a user gives them: [low, high] by name


class Quantity(NamedTuple):
    """A number that is drawn for each problem, phase or period."""

    training: Range
    possible: Range
    shifted: Range | None = None  # in the split of that name, if it differs there
    counts_periods: bool = False  # it is whole, and its usual range grows with the horizon

    def usual(self, horizon: int, shifted: bool) -> Range:
        """Return the range that holds unless the user gives another."""
        low, high = self.shifted if shifted and self.shifted else self.training
        if self.counts_periods:
            return max(low * horizon // HORIZON, 1), max(high * horizon // HORIZON, 1)
        return low, high


_AMOUNT = (0.001, 1e6)
_BUDGET_SHARE = (0.001, 100)
_DEVIATION = (0.01, 3)
_LIFT = (0, 5)
_PERIODS = (1, 4_096)

QUANTITIES = {
    "markov": {
        "price": Quantity((10, 100), _AMOUNT),
        "mean": Quantity((20, 100), _AMOUNT),
        "deviation": Quantity((0.2, 0.6), _DEVIATION, shifted=(0.6, 0.9)),
        "budget": Quantity((0.3, 0.9), _BUDGET_SHARE, shifted=(0.9, 1.2)),
        "correlation": Quantity((0.5, 0.98), (-0.999, 0.999)),
    },
    "presale": {
        "first_phase": Quantity((2, 7), _PERIODS, shifted=(8, 10), counts_periods=True),
        "last_phase": Quantity((2, 7), _PERIODS, counts_periods=True),
        "price": Quantity((10, 10), _AMOUNT),
        "price_rise": Quantity((1.5, 3), (0.01, 100)),
        "first_mean": Quantity((5, 20), _AMOUNT),
        "middle_mean": Quantity((30, 60), _AMOUNT),
        "last_mean": Quantity((3, 12), _AMOUNT),
        "jitter": Quantity((0.9, 1.1), (0.1, 10)),
        "first_lift": Quantity((0.4, 1.1), _LIFT),
        "last_lift": Quantity((1.5, 2.7), _LIFT),
        "deviation": Quantity((0.15, 0.4), _DEVIATION),
        "chance": Quantity((0.2, 0.7), (0, 1), shifted=(0.05, 0.2)),
        "budget": Quantity((0.4, 0.9), _BUDGET_SHARE),
    },
}


def usual_ranges(family: str, horizon: int = HORIZON, shifted: bool = False) -> dict[str, Range]:
    """Return every range of a family, as it is unless the user gives another."""
    return {name: each.usual(horizon, shifted) for name, each in QUANTITIES[family].items()}


def checked_ranges(family: str, given: Any) -> dict[str, Range]:
    """Return a user's ranges in the order of their names, or refuse one by its name."""
    if not isinstance(given, Mapping):
        raise InputError(f"ranges must map names to [low, high], not {given!r:.60}")
    quantities = QUANTITIES[family]
    for name in given:
        if name not in quantities:
            raise InputError(
                f"{family} has no range {name!r:.60}; choose from {', '.join(quantities)}"
            )
    return {name: _checked_range(name, given[name], quantities[name]) for name in sorted(given)}


def _checked_range(name: str, given: Any, quantity: Quantity) -> Range:
    what = f"the range {name!r}"
    ends = numbers(what, given)
    if ends.shape != (2,):
        raise InputError(f"{what} must be [low, high], not {given!r:.60}")
    (low, high), (least, most) = ends.tolist(), quantity.possible
    if low > high:
        raise InputError(f"{what} is reversed: {low:g} is above {high:g}")
    if low < least or high > most:
        raise InputError(f"{what} must lie within {least:g} to {most:g}, not {low:g} to {high:g}")
    if quantity.counts_periods and not (low.is_integer() and high.is_integer()):
        raise InputError(f"{what} counts periods, and must be whole, not {low:g} to {high:g}")
    return low, high
