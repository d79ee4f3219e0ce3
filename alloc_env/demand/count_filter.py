"""A Kalman filter for counts, as in West and Harrison's dynamic generalised linear models.

An episode's log rate deviates from its seasonal mean by a level, an AR(1) drift and white noise,
all times the period's own volatility. The state is the level and the drift. Each count updates a
gamma distribution of the rate, whose first two moments are carried back to the state. All arrays
broadcast over leading batch axes.
"""

from typing import NamedTuple

import numpy as np

from alloc_env.checks import Array, Mask
from alloc_env.demand.counts import NEGLIGIBLE, NegativeBinomial

_LEAST_VARIANCE = 1e-12
_MOST_SURPRISE = 5.0  # standard deviations; a bulk order moves the state no further than this


class Variation(NamedTuple):
    """How an episode varies around its mean. The first three are variances of the log rate."""

    level: Array
    drift: Array
    noise: Array
    persistence: Array  # the drift's correlation from one period to the next
    dispersion: Array  # a count's variance over its mean, at a known rate

    @property
    def total(self) -> Array:
        return self.level + self.drift + self.noise

    def counts(self, mean: Array, log_variance: Array) -> NegativeBinomial:
        """At a rate with this `mean`, whose logarithm has this variance."""
        psi = self.dispersion + np.expm1(log_variance) * mean
        return NegativeBinomial.from_moments(mean, mean * psi)


class Season(NamedTuple):
    """What sets periods apart. Both are of one period, or have the periods as their last axis."""

    mean: Array  # in counts; zero where closed
    volatility: Array

    def at(self, periods: int | slice) -> "Season":
        return Season(self.mean[..., periods], self.volatility[..., periods])


class State(NamedTuple):
    """The means and the covariance of the level and the drift, before period `time`."""

    time: int
    level: Array
    drift: Array
    level_variance: Array
    covariance: Array
    drift_variance: Array

    @classmethod
    def initial(cls, variation: Variation, batch: tuple[int, ...]) -> "State":
        zero = np.zeros(np.broadcast_shapes(batch, np.shape(variation.level)))
        return cls(0, zero, zero, zero + variation.level, zero, zero + variation.drift)


def forecast(state: State, variation: Variation, season: Season) -> NegativeBinomial:
    """The counts of the periods from `state.time` on."""
    season = season.at(slice(state.time, None))
    state = State(state.time, *(part[..., None] for part in state[1:]))
    variation = Variation(*(np.asarray(part)[..., None] for part in variation))
    fade = variation.persistence ** np.arange(season.mean.shape[-1])
    return variation.counts(*_rate(_faded(state, variation, fade), variation, season))


def next_count(state: State, variation: Variation, season: Season) -> NegativeBinomial:
    """The first period of `forecast` alone, without an axis for it."""
    return variation.counts(*_rate(state, variation, season.at(state.time)))


def update(
    state: State, variation: Variation, season: Season, count: Array, censored: Mask
) -> tuple[State, Array]:
    """The state after one period, and the log-likelihood of its `count`.

    A `censored` count is a lower bound, and enters by the moments of its tail. A closed period
    tells nothing.
    """
    season = season.at(state.time)
    rate, before = _rate(state, variation, season)
    expected = variation.counts(rate, before)
    count = np.broadcast_to(count, rate.shape)
    tells = np.broadcast_to((season.mean > NEGLIGIBLE) & ~(censored & (count <= 0)), rate.shape)
    likelihood, unknown = expected.log_pmf(count), np.zeros(rate.shape)
    if (bounded := censored & tells).any():
        count = count.copy()
        chance, count[bounded], unknown[bounded] = expected.at(bounded).tail_moments(count[bounded])
        likelihood[bounded] = np.log(chance)
    limit = rate + _MOST_SURPRISE * (np.sqrt(rate * (1 + expected.odds)) + expected.odds)

    dispersion, prior_shape = variation.dispersion, 1 / np.expm1(before)
    shape = prior_shape + np.minimum(count, limit + 1) / dispersion
    after = np.minimum(np.log1p(1 / shape + unknown / (dispersion * shape) ** 2), before)
    learned = (before - after) * tells
    shift = (np.log(shape / (prior_shape + rate / dispersion)) + learned / 2) * tells

    level_gain = (state.level_variance + state.covariance) * season.volatility / before
    drift_gain = (state.drift_variance + state.covariance) * season.volatility / before
    state = State(
        state.time + 1,
        state.level + level_gain * shift,
        state.drift + drift_gain * shift,
        state.level_variance - level_gain**2 * learned,
        state.covariance - level_gain * drift_gain * learned,
        state.drift_variance - drift_gain**2 * learned,
    )
    return _faded(state, variation, variation.persistence), likelihood * tells


def _faded(state: State, variation: Variation, fade: Array) -> State:
    """The state once the drift has kept only the share `fade` of itself."""
    return state._replace(
        drift=fade * state.drift,
        covariance=fade * state.covariance,
        drift_variance=variation.drift + fade**2 * (state.drift_variance - variation.drift),
    )


def _rate(state: State, variation: Variation, season: Season) -> tuple[Array, Array]:
    """The expected rate, and the variance of its logarithm."""
    variance = state.level_variance + 2 * state.covariance + state.drift_variance + variation.noise
    mean, volatility = season
    shift = (state.level + state.drift + volatility * (variance - variation.total) / 2) * volatility
    return mean * np.exp(shift), np.maximum(volatility**2 * variance, _LEAST_VARIANCE)
