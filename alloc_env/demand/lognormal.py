"""Jointly log-normal demand, the paper's model."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from alloc_env.checks import MAX_HORIZON, Array, Mask, amounts, count, numbers, refuse
from alloc_env.demand.gaussian import Gaussian, cholesky, correlation, covariance
from alloc_env.demand.sales_filter import Belief, Readings, follow
from alloc_env.errors import InputError

LOG_LIMIT = 200.0  # forecasts after an absurd history are clipped here, and so stay finite


def log(demand: Array) -> Array:
    """Zero becomes minus infinity, which conditioning treats as unobserved."""
    with np.errstate(divide="ignore"):
        return np.log(demand)


@dataclass(frozen=True)
class LogNormalMarginals:
    log_mean: Array  # (batch, periods)
    log_std: Array  # (1, periods) where all histories share it, else (batch, periods)
    belief: Belief | None = None  # after sales, for the next period to build on

    @cached_property
    def median(self) -> Array:
        return np.exp(np.minimum(np.maximum(self.log_mean, -LOG_LIMIT), LOG_LIMIT))

    def isf(self, q: Array) -> Array:
        return self.median * np.exp(-self.log_std * ndtri(q))

    def sf(self, demand: Array) -> Array:
        return ndtr((self.log_mean - log(demand)) / self.log_std)

    def at_score(self, score: Array, needed: Mask | bool = True) -> tuple[Array, Array]:
        """The quantile at a normal score, and its derivative in that, at least where `needed`."""
        demand = self.median * np.exp(self.log_std * score)
        return demand, demand * self.log_std

    def mean(self) -> Array:
        return self.median * np.exp(self.log_std**2 / 2)

    def mode(self) -> Array:
        return self.median * np.exp(-(self.log_std**2))

    def expected_sales(self, allocation: Array) -> Array:
        score = (log(allocation) - self.log_mean) / self.log_std
        return self.mean() * ndtr(score - self.log_std) + allocation * ndtr(-score)

    @classmethod
    def side_by_side(cls, periods: Sequence["LogNormalMarginals"]) -> "LogNormalMarginals":
        stds = np.broadcast_arrays(*(period.log_std for period in periods))
        return cls(np.hstack([period.log_mean for period in periods]), np.hstack(stds))

    def select(self, rows: Any, periods: Any) -> "LogNormalMarginals":
        std = self.log_std if len(self.log_std) == 1 else self.log_std[rows]
        part = LogNormalMarginals(_cells(self.log_mean, rows, periods), std[:, periods])
        if "median" in vars(self):  # it is cheaper to pick out than to work out again
            vars(part)["median"] = _cells(self.median, rows, periods)
        return part


def _cells(values: Array, rows: Any, periods: Any) -> Array:
    """Row-major, and no view that would keep all of `values` alive."""
    if isinstance(periods, slice):
        return values[rows, periods].copy() if isinstance(rows, slice) else values[rows, periods]
    return values[rows].take(periods, axis=1)


class LogNormal:
    """log demand ~ N(log_mean, log_cov), the paper's mu and Sigma. Conditioning is exact.

    Both parameters describe the *logarithm* of demand; `from_moments` takes demand's own.
    A zero in a history is impossible under this model, and counts as unobserved.

    Args:
        log_mean: (T,), the mean of log demand.
        log_cov: (T, T), its covariance, which may be singular.
    """

    exact = True

    def __init__(self, log_mean: ArrayLike, log_cov: ArrayLike) -> None:
        self.log_mean = numbers("log_mean", log_mean, 1)
        self.horizon = count("the horizon", len(self.log_mean), most=MAX_HORIZON)
        rule = "is the mean of log demand and must be within 40 of zero"
        refuse("log_mean", self.log_mean, np.abs(self.log_mean) > 40, rule)
        self.log_cov = covariance("log_cov", log_cov, self.horizon)
        self.gaussian = Gaussian(self.log_mean, cholesky(self.log_cov))

    @classmethod
    def from_moments(
        cls, mean: ArrayLike, std: ArrayLike, log_correlation: ArrayLike | None = None
    ) -> "LogNormal":
        """From demand's own moments.

        Args:
            mean: (T,), each period's mean demand.
            std: (T,), its standard deviation.
            log_correlation: (T, T), of log demand; by default the periods are independent.

        Returns:
            The model that has those moments.
        """
        means, stds = amounts("mean", mean, 1), amounts("std", std, 1)
        refuse("mean", means, means == 0, "must be positive")
        horizon = count("the horizon", len(means), most=MAX_HORIZON)
        if len(stds) != horizon:
            raise InputError(f"mean has {horizon} periods, but std has {len(stds)}")
        given = np.eye(horizon) if log_correlation is None else log_correlation
        log_std = np.sqrt(np.log1p((stds / means) ** 2))
        matrix = correlation("log_correlation", given, horizon)
        return cls(np.log(means) - log_std**2 / 2, matrix * np.outer(log_std, log_std))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Draw (`count`, T) paths with the generator `rng`."""
        draws = self.gaussian.sample(rng, count)
        return np.exp(draws, out=draws)

    def condition(self, history: Array) -> LogNormalMarginals:
        """The `Marginals` of the later periods, given a (batch, t) `history`."""
        given = self.gaussian.condition(log(history))
        return LogNormalMarginals(given.mean, given.std)

    def advance(self, previous: LogNormalMarginals, history: Array) -> LogNormalMarginals:
        """`condition(history)`, given the marginals from before its last period."""
        if not history.all():
            return self.condition(history)
        t = history.shape[1]
        mean = self.gaussian.advance(previous.log_mean, np.log(history[:, -1]))
        return LogNormalMarginals(mean, self.gaussian.std[t : t + 1, t:])

    def condition_on_sales(
        self, sales: Array, sold_out: Mask, earlier: Belief | None = None
    ) -> LogNormalMarginals:
        """As `condition`, where demand was at least the sales of a period that sold out."""
        belief = follow(self.gaussian, Readings(log(sales), sold_out), earlier)
        return LogNormalMarginals(belief.mean, np.sqrt(belief.variance), belief)


def shifted(model: LogNormal, shift: Array) -> LogNormal:
    """With `shift` added to the log mean. It shares all that comes from the covariance."""
    moved = copy.copy(model)
    moved.gaussian = copy.copy(model.gaussian)
    moved.log_mean = moved.gaussian.mean = numbers("log_mean", model.log_mean + shift)
    return moved
