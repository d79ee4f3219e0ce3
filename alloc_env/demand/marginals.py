"""The mean and the expected sales of a forecast, in closed form or else from its quantiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from alloc_env.checks import Array
from alloc_env.demand.protocol import Marginals

Shape = tuple[int, ...]

# The trapezoid rule over normal scores, which is good to about 1e-4 on a function with a kink.
_SCORES = np.linspace(-6, 6, 193)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


def expectation(marginals: Marginals, shape: Shape, of: Callable[[Array], Array]) -> Array:
    """E[of(demand)] for each entry of `shape`, which is (batch, periods)."""
    total = np.zeros(shape)
    for q, weight in zip(ndtr(-_SCORES), _WEIGHTS, strict=True):
        total += weight * of(marginals.isf(np.full(shape, q)))
    return total


def mean(marginals: Marginals, shape: Shape) -> Array:
    if hasattr(marginals, "mean"):
        return np.broadcast_to(marginals.mean(), shape)
    return expectation(marginals, shape, lambda demand: demand)


def mode(marginals: Marginals, shape: Shape) -> Array:
    """The likeliest demand: the heaviest atom, or else where the quantiles crowd closest."""
    if hasattr(marginals, "mode"):
        return np.broadcast_to(marginals.mode(), shape)
    levels = np.linspace(1, 0, 130)[1:-1]
    grid = np.stack([marginals.isf(np.full(shape, q)) for q in levels])
    best = np.diff(grid, axis=0).argmin(axis=0)
    for width in range(2, len(levels)):
        flat = grid[width:] == grid[:-width]
        if not flat.any():
            break
        best = np.where(flat.any(axis=0), flat.argmax(axis=0), best)
    return np.take_along_axis(grid, best[None], axis=0)[0]


def expected_sales(marginals: Marginals, allocation: Array) -> Array:
    """E[min(demand, allocation)]."""
    if hasattr(marginals, "expected_sales"):
        return marginals.expected_sales(allocation)
    return expectation(marginals, allocation.shape, lambda demand: np.minimum(demand, allocation))


def unit_sales(marginals: Marginals, unit: Array) -> Array:
    """How much of the `unit`-th unit is expected to sell: the survival function's mean over it."""
    if isinstance(marginals, SideBySide):
        return marginals.each(unit_sales, unit)
    if hasattr(marginals, "sf") and not hasattr(marginals, "expected_sales"):
        nodes, weights = np.polynomial.legendre.leggauss(12)
        terms = [w * marginals.sf(unit - (1 + x) / 2) for x, w in zip(nodes, weights, strict=True)]
        return np.sum(terms, axis=0) / 2
    return expected_sales(marginals, unit) - expected_sales(marginals, unit - 1)


def next_period(marginals: Marginals, periods: int) -> Marginals:
    """Only the first of the `periods` coming periods, as (batch, 1)."""
    if hasattr(marginals, "select"):
        return marginals.select(slice(None), slice(1))
    return _First(marginals, periods)


@dataclass(frozen=True)
class _First:
    marginals: Marginals
    periods: int

    def isf(self, q: Array) -> Array:
        return self.marginals.isf(np.repeat(q, self.periods, axis=1))[:, :1]

    def expected_sales(self, allocation: Array) -> Array:
        return expected_sales(self.marginals, np.repeat(allocation, self.periods, axis=1))[:, :1]


@dataclass(frozen=True)
class SideBySide:
    """Marginals made of one distribution for each period."""

    periods: Sequence[Marginals]

    def isf(self, q: Array) -> Array:
        return self.each(lambda period, column: period.isf(column), q)

    def expected_sales(self, allocation: Array) -> Array:
        return self.each(expected_sales, allocation)

    def each(self, function: Callable[[Marginals, Array], Array], values: Array) -> Array:
        return np.hstack([function(m, values[:, t : t + 1]) for t, m in enumerate(self.periods)])
