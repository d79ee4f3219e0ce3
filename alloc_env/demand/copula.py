"""A Gaussian copula: any marginals, joined through correlated normal scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from alloc_env.checks import MAX_HORIZON, Array, Indices, Mask, count
from alloc_env.demand import gaussian
from alloc_env.demand.gaussian import Gaussian, cholesky
from alloc_env.demand.marginals import expectation
from alloc_env.demand.margins import Margin, QuantileTable, tabulate
from alloc_env.demand.sales_filter import Belief, Readings, follow
from alloc_env.files import errors_prefixed_with

_MOST_ATOMS_SUMMED = 2_000  # beyond this a margin is smooth enough for quadrature


@dataclass(frozen=True)
class CopulaMarginals:
    """Margins whose scores are distributed N(centre, std) for each history."""

    table: QuantileTable
    periods: Indices  # (periods,)
    centre: Array  # (batch, periods)
    std: Array  # (periods,) where all histories share it, else (batch, periods)
    belief: Belief | None = None  # after sales, for the next period to build on

    def isf(self, q: Array) -> Array:
        return self.table.demand(self.periods, self.centre - self.std * ndtri(q))

    def expected_sales(self, allocation: Array) -> Array:
        margins = [self.table.margins[period] for period in self.periods]
        if any(m.edges is None or len(m.edges) > _MOST_ATOMS_SUMMED for m in margins):
            return expectation(self, allocation.shape, lambda d: np.minimum(d, allocation))
        columns = []
        for t, margin in enumerate(margins):
            sales = np.minimum(margin.values, allocation[:, t : t + 1])
            beyond = ndtr((self.centre[:, t : t + 1] - margin.edges) / self.std[..., t : t + 1])
            columns.append(sales[:, 0] + (np.diff(sales) * beyond).sum(axis=1))
        return np.column_stack(columns)

    def mean(self) -> Array:
        return self.expected_sales(np.full(self.centre.shape, np.inf))

    def select(self, rows: Any, periods: slice) -> "CopulaMarginals":
        centre = self.centre[rows][:, periods].copy()
        std = self.std if self.std.ndim == 1 else self.std[rows]
        return CopulaMarginals(self.table, self.periods[periods], centre, std[..., periods])


class Copula:
    """Demand whose normal scores are jointly Gaussian.

    Conditioning is exact for continuous marginals. A count or a sampled value only tells which
    interval its score fell in; that is treated as a noisy reading of the score, which is
    approximate, and `exact` is then false unless the periods are independent.

    Args:
        correlation: (T, T), of the normal scores.
        marginals: for each period a frozen SciPy distribution, such as `scipy.stats.poisson(4)`, or
            a list of samples, whose values are then the only ones that occur.
    """

    def __init__(self, correlation: ArrayLike, marginals: Sequence[Any]) -> None:
        self.horizon = count("the number of marginals", len(marginals), most=MAX_HORIZON)
        self.correlation = gaussian.correlation("correlation", correlation, self.horizon)
        self.margins: list[Margin] = []
        for period, marginal in enumerate(marginals):
            with errors_prefixed_with(f"marginals[{period}]"):
                self.margins.append(tabulate(marginal))
        self._table = QuantileTable(self.margins)
        self._noise = np.array([margin.noise for margin in self.margins])
        self.exact = not (self._noise.any() and np.triu(self.correlation, 1).any())
        zeros = np.zeros(self.horizon)
        self._scores = Gaussian(zeros, cholesky(self.correlation))
        self._readings = Gaussian(zeros, cholesky(self.correlation + np.diag(self._noise)))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Draw (`count`, T) paths with the generator `rng`."""
        return self._table.demand(np.arange(self.horizon), self._scores.sample(rng, count))

    def condition(self, history: Array) -> CopulaMarginals:
        """The `Marginals` of the later periods, given a (batch, t) `history`."""
        t = history.shape[1]
        readings = np.empty(history.shape)
        for period, margin in enumerate(self.margins[:t]):
            readings[:, period] = margin.score(history[:, period])
        given = self._readings.condition(readings)
        stds = np.sqrt(np.maximum(given.std[0] ** 2 - self._noise[t:], gaussian.VARIANCE_FLOOR))
        return CopulaMarginals(self._table, np.arange(t, self.horizon), given.mean, stds)

    def condition_on_sales(
        self, sales: Array, sold_out: Mask, earlier: Belief | None = None
    ) -> CopulaMarginals:
        """As `condition`, where demand was at least the sales of a period that sold out."""
        t = sales.shape[1]
        scores = np.empty(sales.shape)
        for period, margin in enumerate(self.margins[:t]):
            scores[:, period] = margin.score_of_sales(sales[:, period], sold_out[:, period])
        belief = follow(self._scores, Readings(scores, sold_out, self._noise), earlier)
        periods = np.arange(t, self.horizon)
        return CopulaMarginals(self._table, periods, belief.mean, np.sqrt(belief.variance), belief)
