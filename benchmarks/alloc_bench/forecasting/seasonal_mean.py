"""An episode's mean demand, from the episodes before it alone.

The mean is built in steps, each of which multiplies it by a shrunk ratio of counts to what the mean
so far expects: (k + sum(w y / psi)) / (k + sum(w m / psi)). The weights w fade with an episode's
age. Psi, a count's variance over its mean, keeps large counts from weighing more than their
evidence. So a busy series gets a profile for each weekday, and a slow one a single smooth profile.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alloc_env.checks import Array, Indices
from alloc_env.demand.count_filter import Variation

_MEMORY = 60  # episodes, over which a weight falls by a factor of e
_PLAIN = 4  # the squared surprise at which a step's k is halved, so that a rush is learned soon
_SAME_PART_OF_WEEK = np.equal.outer(np.arange(7) >= 5, np.arange(7) >= 5).astype(float)

Pool = Callable[[Array], Array]  # sums (episodes, weekdays, periods) over the cells that are alike


class Past(NamedTuple):
    """Episodes in order, as (episodes, periods)."""

    counts: Array  # with censored ones estimated, and zero where nothing was observed
    exposure: Array  # the factor that covariates put on the mean, and zero where not observed
    weekdays: Indices  # (episodes + 1,), with the coming one; all zero unless episodes are days


def _own_period(cells: Array) -> Array:
    return cells


def nearby_periods(cells: Array) -> Array:
    """Each period, plus half of each neighbour."""
    pooled = cells.copy()
    pooled[..., 1:] += cells[..., :-1] / 2
    pooled[..., :-1] += cells[..., 1:] / 2
    return pooled


def _whole_episode(cells: Array) -> Array:
    return cells.sum(axis=2, keepdims=True)


def _closing_periods(cells: Array) -> Array:
    """How the last episodes ended, which says most about how the next one begins."""
    periods = cells.shape[2]
    fading = np.exp(-8 * np.arange(periods) / periods)
    return (cells @ fading[::-1])[..., None] * fading


class _RecentStep(NamedTuple):
    """A step for how the last episodes departed from the profile."""

    memory: float
    pool: Pool
    strength: float  # k
    exponent: float  # before any evidence


_WEEKDAY_STEPS: tuple[tuple[Pool, float], ...] = (
    (lambda cells: nearby_periods(_SAME_PART_OF_WEEK @ cells), 15),
    (lambda cells: _SAME_PART_OF_WEEK @ cells, 30),
    (_whole_episode, 60),
    (nearby_periods, 50),
    (_own_period, 100),
)
_RECENT_STEPS = (
    _RecentStep(3, _whole_episode, 20, 1.0),
    _RecentStep(0.5, _whole_episode, 20, 0.2),
    _RecentStep(5, nearby_periods, 50, 0.2),
    _RecentStep(0.3, _closing_periods, 20, 0.2),
)

# Each factor on the profile has an exponent, which is fitted: the weekday's own shape, and the
# recent steps. The shape's may only fall, since the first weeks of any history would raise it.
USUAL_EXPONENTS = np.array([1.0, *(step.exponent for step in _RECENT_STEPS)])
MOST_EXPONENTS = np.array([1.0, *(2.0 for _ in _RECENT_STEPS)])
EXPONENT_PRIOR_STD = np.array([0.4, *(0.25 for _ in _RECENT_STEPS)])


def seasonal_terms(past: Past, episodes: Indices, variation: Variation) -> tuple[Array, Array]:
    """The (episodes, T) profile of each of `episodes`, and the (episodes, T, k) log factors on it.

    `episodes` are places in the `past`, from 1 up to and including the coming one.
    """
    spread = np.expm1(variation.total)

    def ratio(mean: Array, sums: Array, pool: Pool, strength: float) -> Array:
        psi = variation.dispersion + spread * mean
        seen, expected = pool(sums[0] / psi), pool(sums[1] * mean / psi)
        k = strength / (1 + (seen - expected) ** 2 / (_PLAIN * (seen + expected) + 1e-9)) + 1
        return (k + seen) / (k + expected)

    def any_day(pool: Pool) -> Pool:
        return lambda cells: pool(cells.sum(axis=1, keepdims=True))

    sums = _faded_sums(past, episodes, _MEMORY)
    counts, exposure = (any_day(nearby_periods)(part) for part in sums)
    overall = (_whole_episode(counts) + 0.1) / (_whole_episode(exposure) + 1e-3)
    prior = 0.1 / np.maximum(overall, 1)  # the exposure that the overall mean is worth
    mean = (counts + prior * overall) / (exposure + prior)
    mean = mean * ratio(mean, sums, any_day(_own_period), 30)
    profile = mean[:, 0]
    for pool, strength in _WEEKDAY_STEPS if sums.shape[2] > 1 else ():
        mean = mean * ratio(mean, sums, pool, strength)

    own_day = mean[np.arange(len(episodes)), past.weekdays[episodes]]
    profile = profile * own_day.sum(axis=1, keepdims=True) / profile.sum(axis=1, keepdims=True)
    factors = [own_day / profile]
    for memory, pool, strength, exponent in _RECENT_STEPS:
        factor = ratio(mean, _faded_sums(past, episodes, memory), any_day(pool), strength)
        factors.append(factor[:, 0])
        mean = mean * factor**exponent
    return profile, np.log(np.stack(np.broadcast_arrays(*factors), axis=2))


def _faded_sums(past: Past, episodes: Indices, memory: float) -> Array:
    """(2, episodes, weekdays, T): the counts and the exposure before each of `episodes`."""
    earlier = np.arange(max(episodes.min() - int(12 * memory) - 1, 0), episodes.max())
    age = episodes[:, None] - 1 - earlier
    weights = np.exp(-np.abs(age) / memory) * (age >= 0)
    weekdays = np.arange(7 if past.weekdays.any() else 1)[:, None] == past.weekdays[earlier]
    by_weekday = (weights[:, None] * weekdays).reshape(-1, len(earlier))
    sums = np.stack([by_weekday @ past.counts[earlier], by_weekday @ past.exposure[earlier]])
    return sums.reshape(2, len(episodes), len(weekdays), -1)
