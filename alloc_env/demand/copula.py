"""A Gaussian copula: any marginals, joined through correlated normal scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from alloc_env.checks import MAX_HORIZON, Array, count
from alloc_env.demand import gaussian
from alloc_env.demand.gaussian import Gaussian, cholesky
from alloc_env.demand.marginals import SideBySide, expectation
from alloc_env.demand.margins import Margin, tabulate
from alloc_env.files import naming

_MOST_ATOMS_SUMMED = 2_000  # beyond this a margin is smooth enough for quadrature


@dataclass(frozen=True)
class _Period:
    """One margin, with its score distributed N(centre, std) for each history."""

    margin: Margin
    centre: Array  # (batch, 1)
    std: float

    def isf(self, q: Array) -> Array:
        return self.margin.demand(self.centre - self.std * ndtri(q))

    def expected_sales(self, allocation: Array) -> Array:
        values, edges = self.margin.values, self.margin.edges
        if edges is None or len(edges) > _MOST_ATOMS_SUMMED:
            return expectation(self, allocation.shape, lambda d: np.minimum(d, allocation))
        sales = np.minimum(values, allocation)
        beyond = ndtr((self.centre - edges) / self.std)
        return sales[:, :1] + (np.diff(sales) * beyond).sum(axis=1, keepdims=True)

    def mean(self) -> Array:
        return self.expected_sales(np.full(self.centre.shape, np.inf))


@dataclass(frozen=True)
class CopulaMarginals(SideBySide):
    periods: Sequence[_Period]

    def mean(self) -> Array:
        return np.hstack([period.mean() for period in self.periods])

    def select(self, rows: Any, periods: slice) -> "CopulaMarginals":
        return CopulaMarginals(
            [_Period(p.margin, p.centre[rows], p.std) for p in self.periods[periods]]
        )


class Copula:
    """Demand whose normal scores are jointly Gaussian with the given `correlation`.

    Each of `marginals` is a frozen SciPy distribution, such as `scipy.stats.poisson(4)`, or a list
    of samples, whose values are then the only ones that occur.

    Conditioning is exact for continuous marginals. A count or a sampled value only tells which
    interval its score fell in; that is treated as a noisy reading of the score, which is
    approximate, and `exact` is then false unless the periods are independent.
    """

    def __init__(self, correlation: ArrayLike, marginals: Sequence[Any]) -> None:
        self.horizon = count("the number of marginals", len(marginals), most=MAX_HORIZON)
        self.correlation = gaussian.correlation("correlation", correlation, self.horizon)
        self.margins: list[Margin] = []
        for period, marginal in enumerate(marginals):
            with naming(f"marginals[{period}]"):
                self.margins.append(tabulate(marginal))
        self._noise = np.array([margin.noise for margin in self.margins])
        self.exact = not (self._noise.any() and np.triu(self.correlation, 1).any())
        zeros = np.zeros(self.horizon)
        self._scores = Gaussian(zeros, cholesky(self.correlation))
        self._readings = Gaussian(zeros, cholesky(self.correlation + np.diag(self._noise)))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        scores = self._scores.sample(rng, count)
        return np.column_stack([m.demand(z) for m, z in zip(self.margins, scores.T, strict=True)])

    def condition(self, history: Array) -> CopulaMarginals:
        t = history.shape[1]
        readings = np.empty(history.shape)
        for period, margin in enumerate(self.margins[:t]):
            readings[:, period] = margin.score(history[:, period])
        centres, stds, _ = self._readings.condition(readings)
        stds = np.sqrt(np.maximum(stds[0] ** 2 - self._noise[t:], gaussian.VARIANCE_FLOOR))
        return CopulaMarginals(
            [_Period(m, centres[:, j : j + 1], stds[j]) for j, m in enumerate(self.margins[t:])]
        )
