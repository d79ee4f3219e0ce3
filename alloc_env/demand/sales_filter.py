"""Following a Gaussian vector through periods that may reveal only a lower bound.

After each period the coming ones are again taken to be Gaussian, with the true mean and covariance
of that one step. So the filter is exact up to and including the mean and variance after a first
sell-out, and for independent periods, and approximate otherwise.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from alloc_env.checks import Array, Mask
from alloc_env.demand.gaussian import Gaussian

MOST_CELLS = 2**23  # of `explained` at a time, which is 64 MB


class Readings(NamedTuple):
    values: Array  # (batch, t); minus infinity tells nothing
    is_bound: Mask  # (batch, t): the entry was at least that
    noise: Array | None = None  # (T,) the variance of the error in a value that is no bound

    def of(self, rows: slice) -> "Readings":
        return Readings(self.values[rows], self.is_bound[rows], self.noise)


class Belief(NamedTuple):
    """The covariance is the prior's less explained' @ explained, which differs by path."""

    mean: Array  # (batch, periods left)
    variance: Array  # (batch, periods left)
    log_density: Array  # (batch,) of the readings, up to a constant
    explained: Array | None  # (batch, informative periods, periods left); None if too large


def upper_tail(z: Array) -> tuple[Array, Array]:
    """Given that a standard normal exceeds `z`: its mean, and the share of its variance lost."""
    hazard = np.sqrt(2 / np.pi) / erfcx(z / np.sqrt(2))
    return hazard, np.clip(hazard * (hazard - z), 0, 1)


def paths_at_a_time(horizon: int) -> int:
    """How many paths' beliefs fit within `MOST_CELLS` throughout an episode."""
    return max(4 * MOST_CELLS // horizon**2, 1)


def follow(gaussian: Gaussian, readings: Readings, earlier: Belief | None = None) -> Belief:
    """The belief after all `readings`, built on an `earlier` one along the same paths if given."""
    size, horizon = len(readings.values), len(gaussian.mean)
    most = paths_at_a_time(horizon)
    if size > most:
        chunks = (readings.of(slice(start, start + most)) for start in range(0, size, most))
        parts = [follow(gaussian, chunk)[:3] for chunk in chunks]
        mean, variance, log_density = (np.concatenate(part) for part in zip(*parts, strict=True))
        return Belief(mean, variance, log_density, None)
    belief = earlier or Belief(
        np.tile(gaussian.mean, (size, 1)),
        np.tile(gaussian.std[0] ** 2, (size, 1)),
        np.zeros(size),
        np.empty((size, 0, horizon)),
    )
    for time in range(horizon - belief.mean.shape[1], readings.values.shape[1]):
        belief = _step(gaussian, belief, readings, time)
    return belief


def _step(gaussian: Gaussian, belief: Belief, readings: Readings, time: int) -> Belief:
    """A Kalman step, whose surprise and certainty are those of a truncated normal at a bound."""
    mean, variance, log_density, explained = belief
    assert explained is not None
    value, is_bound = readings.values[:, time], readings.is_bound[:, time]
    tells = np.isfinite(value)
    if not tells.any():
        return Belief(mean[:, 1:], variance[:, 1:], log_density, explained[:, :, 1:])

    noise = 0.0 if readings.noise is None else np.where(is_bound, 0, readings.noise[time])
    std = np.sqrt(variance[:, 0] + noise)
    z = np.where(tells, value - mean[:, 0], 0) / std
    hazard, lost = upper_tail(z)
    surprise = np.where(is_bound, hazard, z) * tells
    certainty = np.where(is_bound, lost, 1) * tells
    likelihood = np.where(is_bound, log_ndtr(-z), -z * z / 2 - np.log(std)) * tells

    already = (explained[:, None, :, 0] @ explained[:, :, 1:])[:, 0]
    loading = (gaussian.factor[time + 1 :] @ gaussian.factor[time] - already) / std[:, None]
    newly = loading * np.sqrt(certainty)[:, None]
    # Rounding must not leave less variance than knowing every period so far would.
    least = gaussian.std[time + 1 : time + 2, time + 1 :] ** 2 if loading.size else 0
    return Belief(
        mean[:, 1:] + loading * surprise[:, None],
        np.maximum(variance[:, 1:] - newly**2, least),
        log_density + likelihood,
        np.concatenate([explained[:, :, 1:], newly[:, None]], axis=1),
    )
