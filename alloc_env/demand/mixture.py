"""A mixture of jointly log-normal regimes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri

from alloc_env.checks import Array, Indices, Mask, amounts, count
from alloc_env.demand.lognormal import LOG_LIMIT, LogNormal, LogNormalMarginals, log
from alloc_env.demand.sales_filter import Belief, Readings, follow
from alloc_env.errors import InputError

MAX_COMPONENTS = 64

_APART = 1.2  # two means' distance over the sum of their deviations; beyond 1 there is a valley


@dataclass(frozen=True)
class MixtureMarginals:
    """Each coming period's demand as a mixture of log-normals, for a batch of histories."""

    weights: Array  # (components, batch, 1)
    log_mean: Array  # (components, batch, periods)
    log_std: Array  # (components, 1 or batch, periods)
    belief: tuple[Belief, ...] | None = None  # after sales, for the next period to build on

    def isf(self, q: Array) -> Array:
        return self.at_score(_between(-ndtri(q), -37, 37), last_step=1e-3)[0]

    def at_score(
        self, score: Array, needed: Mask | bool = True, last_step: float = 2e-2
    ) -> tuple[Array, Array]:
        """Return the quantile at a normal score and its derivative in that, where `needed`.

        The search ends with a step shorter than `last_step`, which leaves an error below its cube.
        """
        parts = self.weights, self.log_mean, self.log_std
        log_demand, slope = _quantile(*parts, score, needed, last_step)
        demand = np.exp(_between(log_demand, -LOG_LIMIT, LOG_LIMIT))
        return demand, demand * slope

    @property
    def rows_differ_only_in_weights(self) -> bool:
        """Whether every history has the same components, as with independent periods."""
        return all((part == part[:, :1]).all() for part in (self.log_mean, self.log_std))

    def nearest_lognormal(self) -> LogNormalMarginals:
        """Return the log-normal marginals with the same mean and variance of log demand."""
        return LogNormalMarginals(*_moments(self.weights, self.log_mean, self.log_std))

    def mean(self) -> Array:
        return (self.weights * LogNormalMarginals(self.log_mean, self.log_std).mean()).sum(axis=0)

    def expected_sales(self, allocation: Array) -> Array:
        sales = LogNormalMarginals(self.log_mean, self.log_std).expected_sales(allocation)
        return (self.weights * sales).sum(axis=0)

    @classmethod
    def side_by_side(cls, periods: Sequence["MixtureMarginals"]) -> "MixtureMarginals":
        """Return single `periods` as one, each with its own weights, which `select` cannot cut."""
        stds = np.broadcast_arrays(*(period.log_std for period in periods))
        weights, means = [each.weights for each in periods], [each.log_mean for each in periods]
        return cls(np.dstack(weights), np.dstack(means), np.dstack(stds))

    def select(self, rows: Any, periods: Any) -> "MixtureMarginals":
        std = self.log_std if self.log_std.shape[1] == 1 else self.log_std[:, rows]
        mean = self.log_mean[:, rows][..., periods].copy()
        return MixtureMarginals(self.weights[:, rows], mean, std[..., periods])


def _quantile(
    weights: Array, means: Array, stds: Array, score: Array, needed: Mask | bool, last_step: float
) -> tuple[Array, Array]:
    """Return a Gaussian mixture's (batch, periods) quantile at a normal score, and its slope."""
    # Where the components agree, the first one's quantile is the mixture's.
    quantile = means[0] + stds[0] * score
    shape, slope = quantile.shape, np.full(quantile.shape, stds[0])
    cells = np.flatnonzero(np.full(shape, needed) & _differ(means, stds))
    if len(cells):
        weights, means, stds = (_at_cells(part, shape, cells) for part in (weights, means, stds))
        (target,) = _at_cells(np.asarray(score)[None], shape, cells)
        # Mirror the upper half, so that every probability summed is small and keeps its digits.
        sign = np.where(target > 0, -1.0, 1.0)
        roots, slopes = _lower_quantile(weights, sign * means, stds, sign * target, last_step)
        quantile.put(cells, sign * roots)
        slope.put(cells, slopes)
    return quantile, slope


def _differ(means: Array, stds: Array) -> Mask:
    """Return where the components, along the first axis, are not all the same."""
    return (means[1:] != means[0]).any(axis=0) | (stds[1:] != stds[0]).any(axis=0)


def _at_cells(values: Array, shape: tuple[int, ...], cells: Indices) -> Array:
    """Return (components, cells) of `values`, each component being broadcast to `shape`."""
    whole = np.empty((len(values), *shape))
    whole[...] = values
    return whole.reshape(len(values), -1).take(cells, axis=1)


def _between(values: Array, low: Array | float, high: Array | float) -> Array:
    """Return `np.clip`, at a third of its cost on small arrays."""
    return np.minimum(np.maximum(values, low), high)


def _first_guess(weights: Array, means: Array, stds: Array, score: Array) -> Array:
    """Return the quantile of the nearest Gaussian, or for two that lie apart a better guess.

    That is the quantile within the component that holds it, as though the two did not overlap.
    """
    if len(means) != 2:
        mean, std = _moments(weights, means, stds)
        return mean + std * score
    gap = (means[1] - means[0]) / (stds[0] + stds[1])
    first_is_lower, to_the_valley = gap > 0, np.abs(gap)
    chance, lower_weight = ndtr(score), np.where(first_is_lower, *weights)
    in_lower = chance < lower_weight
    in_first = in_lower == first_is_lower
    own_chance = np.where(in_lower, chance, chance - lower_weight)
    own = ndtri(np.minimum(own_chance / np.maximum(np.where(in_first, *weights), 1e-300), 1))
    own = np.where(in_lower, np.minimum(own, to_the_valley), np.maximum(own, -to_the_valley))
    guess = np.where(in_first, *(means + stds * own))
    overlap = to_the_valley < _APART
    if overlap.any():
        mean, std = _moments(weights, means, stds)
        return np.where(overlap, mean + std * score, guess)
    return guess


def _moments(weights: Array, means: Array, stds: Array) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of Gaussian mixtures along the first axis."""
    mean = _weighted(weights, means)
    return mean, np.sqrt(_weighted(weights, (means - mean) ** 2 + stds**2))


def _weighted(weights: Array, values: Array) -> Array:
    """Return the sum of `weights` x `values` over the components, along the first axis."""
    return np.einsum("k...,k...->...", weights, values)


def _lower_quantile(
    weights: Array, means: Array, stds: Array, score: Array, last_step: float
) -> tuple[Array, Array]:
    """Return x with ndtri(CDF(x)) = score <= 0, and dx / dscore, for (components, n) mixtures.

    On this scale one Gaussian is a straight line, so Halley's method needs few steps. The
    components' own quantiles bracket the root.
    """
    own = means + stds * score
    low, high = own.min(axis=0), own.max(axis=0)
    x = _between(_first_guess(weights, means, stds, score), low, high)
    roots, slopes = np.empty_like(x), np.empty_like(x)
    unsolved = np.arange(len(x))
    for iteration in range(200):
        z = (x - means) / stds
        reached = ndtri(_between(_weighted(weights, ndtr(z)), 1e-305, 1 - 1e-16))
        densities = np.exp(-0.5 * z * z) / stds
        density = np.maximum(_weighted(weights, densities), 1e-100)
        slope = np.maximum(np.exp(-0.5 * reached * reached), 1e-100) / density
        miss = score - reached
        step = miss * slope
        # The share by which the slope changes over that step.
        bend = miss * reached - step * _weighted(densities, weights * z / stds) / density
        halley = x + step / (1 + _between(bend / 2, -0.5, 1))
        low, high = np.where(miss > 0, x, low), np.where(miss > 0, high, x)
        roots[unsolved] = np.minimum(np.maximum(halley, low), high)
        slopes[unsolved] = np.minimum(slope / (1 + _between(bend, -0.5, 1)), 1e6)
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


class _IndependentPeriods(NamedTuple):
    """The log demand of each regime in each period, as (components, 1, T)."""

    means: Array
    stds: Array

    def log_likelihood(self, seen: Array, is_bound: Mask | None = None) -> Array:
        """Return each regime's (components, batch) log likelihood of `seen`, up to a constant.

        Minus infinity is unobserved. A period in which the regimes agree tells nothing either.
        """
        time = seen.shape[1]
        (telling,) = _differ(self.means, self.stds)[0, :time].nonzero()
        seen, means, stds = seen[:, telling], self.means[..., telling], self.stds[..., telling]
        is_observed = np.isfinite(seen)
        scores = (np.where(is_observed, seen, 0) - means) / stds
        terms = -(scores**2) / 2 - np.log(stds)
        if is_bound is not None:
            bounds = is_bound[:, telling] & is_observed
            terms[:, bounds] = log_ndtr(-scores[:, bounds])
        return (terms * is_observed).sum(axis=2)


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
        """Return the `Marginals` of the later periods, given a (batch, t) `history`."""
        seen = log(history)
        if self._independent is not None:
            return self._reweighted(self._independent.log_likelihood(seen), seen.shape[1])
        parts = [part.gaussian.condition(seen) for part in self.components]
        return MixtureMarginals(
            self._posterior(np.stack([part.log_density for part in parts])),
            np.stack([part.mean for part in parts]),
            np.stack([part.std for part in parts]),
        )

    def condition_on_sales(
        self, sales: Array, sold_out: Mask, earlier: tuple[Belief, ...] | None = None
    ) -> MixtureMarginals:
        """Return what `condition` does, where demand was at least the sales if it sold out."""
        if self._independent is not None:
            likelihood = self._independent.log_likelihood(log(sales), sold_out)
            return self._reweighted(likelihood, sales.shape[1])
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

    @cached_property
    def _independent(self) -> _IndependentPeriods | None:
        """Return each regime's periods if they are independent, so that only weights can change."""
        if any(np.triu(part.log_cov, 1).any() for part in self.components):
            return None
        return _IndependentPeriods(
            np.stack([part.log_mean[None] for part in self.components]),
            np.stack([part.gaussian.std[:1] for part in self.components]),
        )

    def _reweighted(self, log_likelihood: Array, time: int) -> MixtureMarginals:
        """Return the marginals from `time` on, for regimes whose periods are independent."""
        assert self._independent is not None
        means, stds = (part[..., time:] for part in self._independent)
        batch = log_likelihood.shape[1]
        return MixtureMarginals(self._posterior(log_likelihood), means.repeat(batch, axis=1), stds)

    def _posterior(self, log_densities: Array) -> Array:
        """Return the (components, batch, 1) weights after readings with these log densities."""
        log_weights = log(self.weights)[:, None] + log_densities
        weights = np.exp(log_weights - log_weights.max(axis=0))
        return (weights / weights.sum(axis=0))[..., None]
