"""A mixture of jointly log-normal regimes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, softmax

from alloc_env.checks import Array, Mask, amounts, count
from alloc_env.demand.lognormal import LOG_LIMIT, LogNormal, LogNormalMarginals, log
from alloc_env.demand.sales_filter import Belief, Readings, follow
from alloc_env.errors import InputError

MAX_COMPONENTS = 64


@dataclass(frozen=True)
class MixtureMarginals:
    weights: Array  # (components, batch, 1)
    log_mean: Array  # (components, batch, periods)
    log_std: Array  # (components, 1 or batch, periods)
    belief: tuple[Belief, ...] | None = None  # after sales, for the next period to build on

    def isf(self, q: Array) -> Array:
        return self.at_score(np.clip(-ndtri(q), -37, 37), last_step=1e-3)[0]

    def at_score(
        self, score: Array, needed: Mask | bool = True, last_step: float = 2e-2
    ) -> tuple[Array, Array]:
        """The quantile at a normal score, and its derivative in that; one where not `needed`.

        The search ends with a step shorter than `last_step`, which leaves an error below its cube.
        """
        shape = np.broadcast_shapes(self.log_mean.shape, score.shape)
        cells = np.flatnonzero(np.broadcast_to(needed, shape[1:]))
        weights, means, stds = (
            np.broadcast_to(part, shape).reshape(shape[0], -1).take(cells, axis=1)
            for part in (self.weights, self.log_mean, self.log_std)
        )
        target = np.broadcast_to(score, shape[1:]).ravel()[cells]
        # Mirror the upper half, so that every probability summed is small and keeps its digits.
        sign = np.where(target > 0, -1.0, 1.0)
        root, slope = _lower_quantile(weights, sign * means, stds, sign * target, last_step)
        demand, derivative = np.ones((2, *shape[1:]))
        found = np.exp(np.clip(sign * root, -LOG_LIMIT, LOG_LIMIT))
        demand.ravel()[cells], derivative.ravel()[cells] = found, found * slope
        return demand, derivative

    def nearest_lognormal(self) -> LogNormalMarginals:
        """With the same mean and variance of log demand."""
        return LogNormalMarginals(*_moments(self.weights, self.log_mean, self.log_std))

    def mean(self) -> Array:
        return (self.weights * LogNormalMarginals(self.log_mean, self.log_std).mean()).sum(axis=0)

    def expected_sales(self, allocation: Array) -> Array:
        sales = LogNormalMarginals(self.log_mean, self.log_std).expected_sales(allocation)
        return (self.weights * sales).sum(axis=0)

    @classmethod
    def side_by_side(cls, periods: Sequence["MixtureMarginals"]) -> "MixtureMarginals":
        """Each period then has weights of its own, which `select` does not allow for."""
        stds = np.broadcast_arrays(*(period.log_std for period in periods))
        weights, means = [each.weights for each in periods], [each.log_mean for each in periods]
        return cls(np.dstack(weights), np.dstack(means), np.dstack(stds))

    def select(self, rows: Any, periods: Any) -> "MixtureMarginals":
        std = self.log_std if self.log_std.shape[1] == 1 else self.log_std[:, rows]
        mean = self.log_mean[:, rows][..., periods].copy()
        return MixtureMarginals(self.weights[:, rows], mean, std[..., periods])


def _moments(weights: Array, means: Array, stds: Array) -> tuple[Array, Array]:
    mean = _weighted(weights, means)
    return mean, np.sqrt(_weighted(weights, (means - mean) ** 2 + stds**2))


def _weighted(weights: Array, values: Array) -> Array:
    return np.einsum("k...,k...->...", weights, values)


def _lower_quantile(
    weights: Array, means: Array, stds: Array, score: Array, last_step: float
) -> tuple[Array, Array]:
    """Solve ndtri(CDF(x)) = score <= 0 for Gaussian mixtures of shape (components, n).

    On this scale one Gaussian is a straight line, so Halley's method needs few steps. The
    components' own quantiles bracket the root. Returns x and dx / dscore.
    """
    own = means + stds * score
    low, high = own.min(axis=0), own.max(axis=0)
    mean, std = _moments(weights, means, stds)
    x = np.minimum(np.maximum(mean + std * score, low), high)
    roots, slopes = np.empty_like(x), np.empty_like(x)
    unsolved = np.arange(len(x))
    for iteration in range(200):
        z = (x - means) / stds
        reached = ndtri(np.clip(_weighted(weights, ndtr(z)), 1e-305, 1 - 1e-16))
        densities = np.exp(-0.5 * z * z) / stds
        density = np.maximum(_weighted(weights, densities), 1e-100)
        slope = np.maximum(np.exp(-0.5 * reached * reached), 1e-100) / density
        miss = score - reached
        step = miss * slope
        # The share by which the slope changes over that step.
        bend = miss * reached - step * _weighted(densities, weights * z / stds) / density
        halley = x + step / (1 + np.clip(bend / 2, -0.5, 1))
        low, high = np.where(miss > 0, x, low), np.where(miss > 0, high, x)
        roots[unsolved] = np.minimum(np.maximum(halley, low), high)
        slopes[unsolved] = np.minimum(slope / (1 + np.clip(bend, -0.5, 1)), 1e6)
        close = np.maximum(np.abs(miss), np.abs(bend)) < last_step
        going = np.flatnonzero(~(close & (np.abs(step) < last_step)) & (high - low > 1e-13))
        if not len(going):
            break
        # The steps can cycle between modes, so after a few every other one is a halving.
        trusted = (halley > low) & (halley < high) & (iteration < 6 or iteration % 2 == 0)
        x = np.where(trusted, halley, (low + high) / 2)
        x, low, high, score, unsolved = (v[going] for v in (x, low, high, score, unsolved))
        weights, means, stds = (v.take(going, axis=1) for v in (weights, means, stds))
    return roots, slopes


class Mixture:
    """Each path comes whole from one of several `LogNormal` components, drawn by `weights`.

    Conditioning is exact: the history reweights the components and conditions each of them.

    Args:
        weights: the chance of each component; they sum to 1.
        components: the regimes, all over the same periods.
    """

    exact = True

    def __init__(self, weights: ArrayLike, components: Sequence[LogNormal]) -> None:
        self.weights = amounts("weights", weights, 1, most=1)
        self.components = tuple(components)
        count("the number of components", len(self.components), most=MAX_COMPONENTS)
        if not all(isinstance(part, LogNormal) for part in self.components):
            raise InputError("every component must be a LogNormal")
        if len(self.weights) != len(self.components):
            raise InputError(
                f"there are {len(self.weights)} weights for {len(self.components)} components"
            )
        if abs(self.weights.sum() - 1) > 1e-5:
            raise InputError(f"weights must sum to 1, not {self.weights.sum():g}")
        horizons = [part.horizon for part in self.components]
        if len(set(horizons)) > 1:
            raise InputError(f"the components have different numbers of periods: {horizons}")
        self.horizon = horizons[0]

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Draw (`count`, T) paths with the generator `rng`."""
        regimes = rng.choice(len(self.weights), count, p=self.weights / self.weights.sum())
        paths = np.empty((count, self.horizon))
        for regime, part in enumerate(self.components):
            rows = np.flatnonzero(regimes == regime)
            paths[rows] = part.sample(rng, len(rows))
        return paths

    def condition(self, history: Array) -> MixtureMarginals:
        """The `Marginals` of the later periods, given a (batch, t) `history`."""
        seen = log(history)
        parts = [part.gaussian.condition(seen) for part in self.components]
        return MixtureMarginals(
            self._posterior(np.stack([part.log_density for part in parts])),
            np.stack([part.mean for part in parts]),
            np.stack([part.std for part in parts]),
        )

    def condition_on_sales(
        self, sales: Array, sold_out: Mask, earlier: tuple[Belief, ...] | None = None
    ) -> MixtureMarginals:
        """As `condition`, where demand was at least the sales of a period that sold out."""
        readings = Readings(log(sales), sold_out)
        beliefs = tuple(
            follow(part.gaussian, readings, earlier[regime] if earlier else None)
            for regime, part in enumerate(self.components)
        )
        return MixtureMarginals(
            self._posterior(np.stack([belief.log_density for belief in beliefs])),
            np.stack([belief.mean for belief in beliefs]),
            np.sqrt(np.stack([belief.variance for belief in beliefs])),
            beliefs,
        )

    def _posterior(self, log_densities: Array) -> Array:
        return softmax(log(self.weights)[:, None] + log_densities, axis=0)[..., None]
