"""An episode's mean demand, from the episodes before it alone.

The mean is built in steps, each of which multiplies it by a shrunk ratio of counts to what the mean
so far expects: (k + sum(w y / psi)) / (k + sum(w m / psi)). The weights w fade with an episode's
age. Psi, a count's variance over its mean, keeps large counts from weighing more than their
evidence. So a busy series gets a profile for each weekday, and a slow one a single smooth profile.
Where demand has plainly been growing or falling, m follows that trend back through the past.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.demand.count_filter import Variation

_MEMORY = 60  # episodes, over which a weight falls by a factor of e
_SURPRISE_SCALE = (
    4  # the squared surprise at which a step's k is halved, so that a rush is learned soon
)
_MOST_SPREAD = 0.3  # a rate's variance over its squared mean, as far as it discounts evidence
_PLAIN_TREND = 20  # the squared t-statistic at which half of a trend counts
_LEAST_SCATTER = 0.02  # of an episode's log total around a trend, beyond that of its counts
_FASTEST_GROWTH = 0.3  # in log demand, an episode
_MOST_GROWTH = 5  # in log demand, over the whole past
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


def _any_day(pool: Pool) -> Pool:
    return lambda cells: pool(cells.sum(axis=1, keepdims=True))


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
MOST_EXPONENTS = np.array([1.0, *(2.0 for _ in _RECENT_STEPS)])
EXPONENT_PRIOR_STD = np.array([0.4, *(0.25 for _ in _RECENT_STEPS)])


def prior_exponents(kind: str | None) -> Array:
    """Before any evidence. In a month or a year the level moves far, so the last one says more."""
    level, last, *others = (step.exponent for step in _RECENT_STEPS)
    return np.array([1.0, level, 0.9 if kind in ("month", "year") else last, *others])


def seasonal_terms(past: Past, episodes: Indices, variation: Variation) -> tuple[Array, Array]:
    """The (episodes, T) profile of each of `episodes`, and the (episodes, T, k) log factors on it.

    `episodes` are places in the `past`, from 1 up to and including the coming one.
    """
    # Unless it is capped, a level that was missed passes for noise, and is then missed for longer.
    spread = min(float(np.expm1(variation.total)), _MOST_SPREAD)

    def ratio(mean: Array, sums: Array, pool: Pool, strength: float) -> Array:
        psi = variation.dispersion + spread * mean
        seen, expected = pool(sums[0] / psi), pool(sums[1] * mean / psi)
        k = (
            strength / (1 + (seen - expected) ** 2 / (_SURPRISE_SCALE * (seen + expected) + 1e-9))
            + 1
        )
        return (k + seen) / (k + expected)

    without_growth = _smooth_profile(_faded_sums(past, episodes, _MEMORY, np.zeros(1)))
    growth = _growth(past, episodes, without_growth[:, 0], variation)
    sums = _faded_sums(past, episodes, _MEMORY, growth)
    mean = _smooth_profile(sums)
    mean = mean * ratio(mean, sums, _any_day(_own_period), 30)
    profile = mean[:, 0]
    for pool, strength in _WEEKDAY_STEPS if sums.shape[2] > 1 else ():
        mean = mean * ratio(mean, sums, pool, strength)

    own_day = mean[np.arange(len(episodes)), past.weekdays[episodes]]
    profile = profile * own_day.sum(axis=1, keepdims=True) / profile.sum(axis=1, keepdims=True)
    factors = [own_day / profile]
    for memory, pool, strength, exponent in _RECENT_STEPS:
        factor = ratio(mean, _faded_sums(past, episodes, memory, growth), _any_day(pool), strength)
        factors.append(factor[:, 0])
        mean = mean * factor**exponent
    return profile, np.log(np.stack(np.broadcast_arrays(*factors), axis=2))


def _smooth_profile(sums: Array) -> Array:
    """(episodes, 1, T): the mean of each period and its neighbours, over all weekdays."""
    counts, exposure = (_any_day(nearby_periods)(part) for part in sums)
    overall = (_whole_episode(counts) + 0.1) / (_whole_episode(exposure) + 1e-3)
    prior = 0.1 / np.maximum(overall, 1)  # the exposure that the overall mean is worth
    return (counts + prior * overall) / (exposure + prior)


def _growth(past: Past, episodes: Indices, profile: Array, variation: Variation) -> Array:
    """(episodes,): the rise in log demand from one episode to the next, before each of them.

    It is the slope of a line through the log totals, in which days are compared with their own
    weekday. It is shrunk unless it is plain, and counts only as far as the last ones bear it out.
    """
    earlier, ages = _earlier(episodes, 3 * _MEMORY)
    weekdays = _by_weekday(past, earlier).astype(float)
    expected = profile @ past.exposure[earlier].T
    logs = np.log((past.counts[earlier].sum(axis=1) + 0.5) / (expected + 0.5))
    precision = expected / (variation.dispersion + _LEAST_SCATTER**2 * expected)
    observed = (expected > 0) & (ages >= 0)
    steps = observed.sum(axis=1) - (observed @ weekdays.T > 0).sum(axis=1)  # between like episodes

    def slope_and_evidence(memory: float) -> tuple[Array, Array]:
        fading = _fading(ages, memory) * observed
        weights = fading * precision
        shares = weights / ((weights @ weekdays.T) @ weekdays + 1e-300)
        x, y = (each - ((shares * each) @ weekdays.T) @ weekdays for each in (-ages, logs))
        spread = (weights * x**2).sum(axis=1) + 1e-12
        slope = (weights * x * y).sum(axis=1) / spread
        misses = (weights * (y - slope[:, None] * x) ** 2).sum(axis=1)
        # Two imagined misses of the expected size keep three episodes in a line from being proof.
        scatter = (misses + 2) / (np.minimum(steps, fading.sum(axis=1)) + 1)
        return slope, slope**2 * spread / scatter

    (slope, evidence), (latest, _) = slope_and_evidence(_MEMORY), slope_and_evidence(1)
    plain = slope * evidence**2 / (evidence**2 + _PLAIN_TREND**2) * (steps >= 2)
    return np.clip(plain, np.clip(latest, -_FASTEST_GROWTH, 0), np.clip(latest, 0, _FASTEST_GROWTH))


def _faded_sums(past: Past, episodes: Indices, memory: float, growth: Array) -> Array:
    """(2, episodes, weekdays, T): the counts and the exposure before each of `episodes`.

    Under `growth`, an episode was exposed to less demand the longer ago it was.
    """
    earlier, ages = _earlier(episodes, int(12 * memory) + 1)
    weekdays, weights = _by_weekday(past, earlier), _fading(ages, memory)
    levels = np.exp(np.clip(-growth[:, None] * (ages + 1), -_MOST_GROWTH, _MOST_GROWTH))
    sums = [
        (each[:, None] * weekdays).reshape(-1, len(earlier)) @ values[earlier]
        for each, values in ((weights, past.counts), (weights * levels, past.exposure))
    ]
    return np.reshape(sums, (2, len(episodes), len(weekdays), -1))


def _earlier(episodes: Indices, reach: int) -> tuple[Indices, Indices]:
    """The places within `reach` before any of `episodes`, and their (episodes, places) ages."""
    earlier = np.arange(max(episodes.min() - reach, 0), episodes.max())
    return earlier, episodes[:, None] - 1 - earlier


def _by_weekday(past: Past, places: Indices) -> Mask:
    """(weekdays, places): which each one is. Episodes that are not days all share one."""
    return np.arange(7 if past.weekdays.any() else 1)[:, None] == past.weekdays[places]


def _fading(ages: Indices, memory: float) -> Array:
    """An age below zero lies in the future, and has no weight."""
    return np.exp(-np.abs(ages) / memory) * (ages >= 0)
