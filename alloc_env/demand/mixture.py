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
        return self.at_score(np.clip(-ndtri(q), -37, 37))[0]

    def at_score(self, score: Array) -> tuple[Array, Array]:
        """The quantile at a normal score, and its derivative in the score."""
        shape = np.broadcast_shapes(self.log_mean.shape, score.shape)
        # Mirror the upper half, so that every probability summed is small and keeps its digits.
        sign = np.where(score > 0, -1.0, 1.0)
        parts = (self.weights, sign * self.log_mean, self.log_std)
        weights, means, stds = (np.broadcast_to(p, shape).reshape(shape[0], -1) for p in parts)
        target = np.broadcast_to(sign * score, shape[1:]).ravel()
        root, slope = _lower_quantile(weights, means, stds, target)
        demand = np.exp(np.clip(sign * root.reshape(shape[1:]), -LOG_LIMIT, LOG_LIMIT))
        return demand, demand * slope.reshape(shape[1:])

    def mean(self) -> Array:
        return (self.weights * LogNormalMarginals(self.log_mean, self.log_std).mean()).sum(axis=0)

    def expected_sales(self, allocation: Array) -> Array:
        sales = LogNormalMarginals(self.log_mean, self.log_std).expected_sales(allocation)
        return (self.weights * sales).sum(axis=0)

    def select(self, rows: Any, periods: Any) -> "MixtureMarginals":
        std = self.log_std if self.log_std.shape[1] == 1 else self.log_std[:, rows]
        mean = self.log_mean[:, rows][..., periods].copy()
        return MixtureMarginals(self.weights[:, rows], mean, std[..., periods])


def _lower_quantile(weights: Array, means: Array, stds: Array, score: Array) -> tuple[Array, Array]:
    """Solve ndtri(CDF(x)) = score <= 0 for Gaussian mixtures of shape (components, n).

    On this scale one Gaussian is a straight line, so Newton's method needs few steps. The
    components' own quantiles bracket the root. Returns x and dx / dscore.
    """
    own = means + stds * score
    low, high = own.min(axis=0), own.max(axis=0)
    x = (weights * own).sum(axis=0)
    roots, slopes = np.empty_like(x), np.empty_like(x)
    open_ = np.arange(len(x))
    for iteration in range(200):
        z = (x - means) / stds
        reached = ndtri(np.clip((weights * ndtr(z)).sum(axis=0), 1e-305, 1 - 1e-16))
        density = (weights / stds * np.exp(-z * z / 2)).sum(axis=0)
        slope = np.exp(-reached * reached / 2) / np.maximum(density, 1e-305)
        miss = score - reached
        low, high = np.where(miss > 0, x, low), np.where(miss > 0, high, x)
        newton = x + miss * slope
        roots[open_], slopes[open_] = np.clip(newton, low, high), np.minimum(slope, 1e6)
        close = (np.abs(miss) < 1e-6) & (np.abs(newton - x) < 1e-6)
        going = np.flatnonzero(~close & (high - low > 1e-13))
        if not len(going):
            break
        # Newton can cycle between modes, so after a few steps every other one is a halving.
        trusted = (newton > low) & (newton < high) & (iteration < 6 or iteration % 2 == 0)
        x = np.where(trusted, newton, (low + high) / 2)
        x, low, high, score = (v[going] for v in (x, low, high, score))
        open_ = open_[going]
        weights, means, stds = (v.take(going, axis=1) for v in (weights, means, stds))
    return roots, slopes


class Mixture:
    """Each path comes whole from one of several `LogNormal` components, drawn by `weights`.

    Conditioning is exact: the history reweights the components and conditions each of them.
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
        regimes = rng.choice(len(self.weights), count, p=self.weights / self.weights.sum())
        paths = np.empty((count, self.horizon))
        for regime, part in enumerate(self.components):
            rows = np.flatnonzero(regimes == regime)
            paths[rows] = part.sample(rng, len(rows))
        return paths

    def condition(self, history: Array) -> MixtureMarginals:
        seen = log(history)
        parts = [part.gaussian.condition(seen) for part in self.components]
        means, stds, log_densities = (np.stack(field) for field in zip(*parts, strict=True))
        return MixtureMarginals(self._posterior(log_densities), means, stds)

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
