"""The negative binomial distribution, given by its mean and variance, over arrays.

SciPy's quantile function takes microseconds, and a solver calls it millions of times. So small
counts are tabulated once, and large ones use a gamma distribution with the same three moments.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc, gammainccinv, gammaln, ndtri

from alloc_env.checks import Array, Indices, Mask

NEGLIGIBLE = 1e-12  # a mean count that stands for none at all

_LONGEST_TABLE = 128
_LEAST_EXCESS = 1e-6  # of the variance over the mean; Poisson counts are the limit
_NEARLY_NORMAL = 10  # the gamma shape from which a cube root is normal to within 0.1%


class NegativeBinomial(NamedTuple):
    """In SciPy's terms `size` is n and `odds` is (1 - p) / p, so the mean is their product."""

    size: Array
    odds: Array

    @classmethod
    def from_moments(cls, mean: Array, variance: Array) -> "NegativeBinomial":
        """A variance below the mean is raised to it."""
        mean = np.maximum(mean, NEGLIGIBLE)
        odds = np.maximum(variance / mean - 1, _LEAST_EXCESS)
        return cls(mean / odds, odds)

    @property
    def mean(self) -> Array:
        return self.size * self.odds

    @property
    def far_tail(self) -> Array:
        """A count that is exceeded less than about once in a billion draws."""
        return self.mean + 6.5 * np.sqrt(self.mean * (1 + self.odds)) + 21 * self.odds + 8

    def at(self, cells: Any) -> "NegativeBinomial":
        return NegativeBinomial(self.size[cells], self.odds[cells])

    def quantiles(self, q: Array) -> Array:
        """Return the least counts that are exceeded with a probability of at most `q`."""
        return CountMarginals(self, np.ones(1)).isf(q)

    def log_pmf(self, count: Array) -> Array:
        ways = gammaln(count + self.size) - gammaln(self.size) - gammaln(count + 1)
        return ways + count * np.log(self.odds) - (count + self.size) * np.log1p(self.odds)

    def at_least(self, count: Array, order: int = 0) -> Array:
        """P(X >= count), with each outcome weighted by its falling factorial of this `order`."""
        share = self.odds / (1 + self.odds)
        tail = betainc(np.maximum(count - order, 1e-9), self.size + order, share)
        return np.where(count > order, tail, 1)

    def tail_moments(self, count: Array) -> tuple[Array, Array, Array]:
        """Return the chance of at least `count`, and the mean and the variance if so."""
        count = np.ceil(count - 1e-6)  # a count of at least 0.2 is one of at least 1
        chance = np.maximum(self.at_least(count), 1e-200)
        mean = np.maximum(self.mean * self.at_least(count, 1) / chance, count)
        pairs = self.mean * (self.mean + self.odds) * self.at_least(count, 2) / chance
        return chance, mean, np.maximum(pairs + mean - mean**2, 0)


def in_units(counts: Array, unit: Array | float) -> Array:
    """Return the `counts` times their `unit`, exactly for packs and also for tenths."""
    return np.where(unit < 1, counts / (1 / unit), counts * unit)


class _Table(NamedTuple):
    """The running total of the probabilities of many distributions, laid end to end."""

    totals: Array
    starts: Indices
    ends: Indices

    @classmethod
    def of(cls, counts: NegativeBinomial) -> "_Table":
        lengths = counts.far_tail.astype(np.intp) + 1
        ends = np.cumsum(lengths)
        owner = np.repeat(np.arange(len(lengths)), lengths)
        starts, (size, odds) = ends - lengths, counts
        count = np.maximum(np.arange(len(owner)) - starts[owner], 1)
        # Each probability is a multiple of the one before, and the first is scaled to one.
        steps = np.log((count - 1 + size[owner]) * (odds / (1 + odds))[owner] / count)
        steps[starts] = 0
        steps[starts[1:]] = -np.add.reduceat(steps, starts)[:-1]
        masses = np.exp(np.cumsum(steps))
        masses /= np.bincount(owner, masses)[owner]
        return cls(np.cumsum(masses), starts, ends - 1)

    def isf(self, q: Array) -> Array:
        found = np.searchsorted(self.totals, self.totals[self.ends] - q)
        return np.minimum(np.maximum(found, self.starts), self.ends) - self.starts


@dataclass(frozen=True)
class CountMarginals:
    """Demand that is a negative binomial number of `unit`s, for (batch, periods)."""

    counts: NegativeBinomial
    unit: Array  # (batch, 1) or (1, 1)
    belief: Any = None  # for the next period's forecast to build on

    def isf(self, q: Array) -> Array:
        small = self._is_small
        quantiles = self._table.isf(q) if small.any() else 0
        if not small.all():
            quantiles = np.where(small, quantiles, _gamma_isf(q, self._large))
        return in_units(np.where(self.counts.mean > 2 * NEGLIGIBLE, quantiles, 0), self.unit)

    def mean(self) -> Array:
        return np.where(self.counts.mean > 2 * NEGLIGIBLE, self.counts.mean, 0) * self.unit

    def expected_sales(self, allocation: Array) -> Array:
        counts, stock = self.counts, np.minimum(allocation / self.unit, self.counts.far_tail)
        beyond = np.floor(stock) + 1
        sales = counts.mean * (1 - counts.at_least(beyond, 1)) + stock * counts.at_least(beyond)
        return sales * self.unit

    def select(self, rows: Any, periods: Any) -> "CountMarginals":
        counts = NegativeBinomial(*(part[rows][:, periods].copy() for part in self.counts))
        return CountMarginals(counts, self.unit if len(self.unit) == 1 else self.unit[rows])

    @cached_property
    def _is_small(self) -> Mask:
        return self.counts.far_tail <= _LONGEST_TABLE

    @cached_property
    def _table(self) -> _Table:
        """Of the small counts. A large one borrows a small one's place, and is not read there."""
        totals, starts, ends = _Table.of(self.counts.at(self._is_small))
        places = np.cumsum(self._is_small).reshape(self._is_small.shape) - 1
        return _Table(totals, starts[places], ends[places])

    @cached_property
    def _large(self) -> NegativeBinomial:
        """The large counts, with one that is quick to invert in the place of each small one."""
        return self.counts._replace(size=np.where(self._is_small, 1e12, self.counts.size))


def _gamma_isf(q: Array, counts: NegativeBinomial) -> Array:
    """By a shifted gamma, and where its shape is large by Wilson and Hilferty's cube root."""
    q, scale = np.minimum(np.maximum(q, 1e-12), 1 - 1e-12), counts.odds + 0.5
    shape = counts.mean * (1 + counts.odds) / scale**2
    gamma = shape * np.maximum(1 - 1 / (9 * shape) - ndtri(q) / (3 * np.sqrt(shape)), 0) ** 3
    if (shape < _NEARLY_NORMAL).any():
        shape, q = np.broadcast_arrays(shape, q)
        skewed = shape < _NEARLY_NORMAL
        gamma[skewed] = gammainccinv(shape[skewed], q[skewed])
    return np.maximum(np.rint(counts.mean + (gamma - shape) * scale), 0)
