"""An episode's mean demand, from the episodes before it: a shape, times a blend of levels.

The shape is built in steps, each of which multiplies it by a shrunk ratio of counts to what it so
far expects: (k + sum(w y / psi)) / (k + sum(w m / psi)). The weights w fade with age. Psi, a
count's variance over its mean, keeps large counts from weighing more than their evidence. So a busy
series gets a shape for each weekday, and a slow one a single smooth shape.

The levels are such ratios too, with memories from months to hours. They run on from one episode
into the next, and start afresh at a change of level. Their shares in the blend are never negative
and sum to one, so a step is never overshot. A plain trend is carried on.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.signal import lfilter

from alloc_env.checks import Array, Indices, Mask
from alloc_planner.forecasting.episodes import Episodes
from alloc_planner.forecasting.events import Events

# A memory is the age at which a weight has fallen by a factor of e.
_SHAPE_MEMORY = 60  # episodes
_RECENT_SHAPE_MEMORY = 5  # likewise
_RECENT_SHARE = 0.7  # of the recent shape, in logarithms
_LEVEL_MEMORIES = (120, 30, 8, 2.5, 0.7, 0.1)  # days
_SHARES_MEMORY = 80  # episodes
_SPREADS = (0.01, 1.5)  # the least and the most that a rate's variance is over its squared mean
_SURPRISE_SCALE = 4  # the squared surprise at which a step's k is halved, so a rush is learned soon
_LEVEL_STRENGTH = 1.5  # the k that holds each level to the one with the next longer memory
_PLAIN_TREND = 20  # the squared t-statistic at which half of a trend counts
_FASTEST_GROWTH = 0.3  # in log demand, an episode

# Before any evidence, the shares of each level.
_OPENING_SHARES = (0.1, 0.2, 0.3, 0.2, 0.1, 0.1)  # in an episode's first period
_LATER_SHARES = (0.2, 0.25, 0.4, 0.15, 0.0, 0.0)
_SHARES_STRENGTH = 3.0
_OPENING = 0.25  # the part of an episode over which the first shares fade into the later ones
_HUBER = 1.5  # standard deviations, beyond which an error's pull grows no more

_SAME_PART_OF_WEEK = np.equal.outer(np.arange(7) >= 5, np.arange(7) >= 5).astype(float)

Pool = Callable[[Array], Array]  # sums (episodes, weekdays, periods) over the cells that are alike


class Candidates(NamedTuple):
    """Forecasts of the mean, for each episode and the coming one."""

    means: Array  # (episodes + 1, T, k), each from the episodes before; the first has its own
    shape: Array  # (episodes + 1, T), likewise, with the effects of covariates

    def blend(self, shares: Array) -> Array:
        """Return the (episodes + 1, T) means under these (T, k) `shares`."""
        return np.maximum((self.means * shares).sum(axis=2), 1e-6)


def candidate_means(episodes: Episodes, events: Events, effects: Array) -> Candidates:
    """Return the means by each level."""
    exposure = effects[:-1] * episodes.observed
    growth = _growth(episodes, events)
    level = events.rough_level * np.exp(growth[-1] * _beyond_the_medians(episodes))
    shape = _shapes(episodes, events, exposure * level)
    rows, weekdays = np.arange(len(shape)), episodes.weekdays
    levels = _levels(episodes, events, shape[rows, weekdays[:-1]] * exposure, growth)
    following = shape[rows, weekdays[1:]] * effects[1:]
    means = following[..., None] * levels
    return Candidates(np.vstack([means[:1], means]), np.vstack([following[:1], following]))


def fit_shares(means: Array, events: Events, scored: Mask) -> Array:
    """Return the (T, k) shares in which the candidate `means` best forecast the `scored` counts.

    It is a Huber regression that is shrunk to the prior shares. An episode's opening periods have
    shares of their own, since the last episode's close says most about them.
    """
    size, periods, k = means.shape
    opening = np.exp(-np.arange(periods) / (_OPENING * periods))[:, None]
    shares = prior = np.array([*_OPENING_SHARES, *_LATER_SHARES])
    design, target = (
        np.dstack([means * opening, means * (1 - opening)])[scored],
        events.cleaned[scored],
    )
    recency = np.exp((np.nonzero(scored)[0] - size) / _SHARES_MEMORY) * worth_of_a_period(periods)
    ridge, sums_to_one = np.sqrt(_SHARES_STRENGTH), 1e4 * np.kron(np.eye(2), np.ones(k))
    for _ in range(2 if len(target) else 0):
        mean = design @ shares
        noise = np.sqrt(0.1 + mean + _spread(events) * mean**2)
        errors = np.abs(target - mean) / noise
        scale = 1.25 * errors.mean() + 1e-3
        roots = np.sqrt(recency / np.maximum(errors / (_HUBER * scale), 1)) / (noise * scale)
        shares, _ = nnls(
            np.vstack([design * roots[:, None], ridge * np.eye(2 * k), sums_to_one]),
            np.concatenate([target * roots, ridge * prior, sums_to_one.max(axis=1)]),
            maxiter=100 * k,
        )
    return opening * shares[:k] + (1 - opening) * shares[k:]


def worth_of_a_period(periods: int) -> float:
    """Return what one of an episode's `periods` is worth as evidence, since they err together."""
    return 1 / (1 + 0.2 * (periods - 1))


def nearby_periods(cells: Array) -> Array:
    """Return each period's value, plus half of each neighbour's."""
    pooled = cells.copy()
    pooled[..., 1:] += cells[..., :-1] / 2
    pooled[..., :-1] += cells[..., 1:] / 2
    return pooled


def _spread(events: Events) -> float:
    """Return about how much a rate varies, as its variance over its squared mean."""
    usual = events.shape * events.rough_level
    weights = (usual > 0) / (usual + events.cleaned.mean() + 1e-9) ** 2
    beyond_poisson = (weights * ((events.cleaned - usual) ** 2 - usual)).sum()
    return float(np.clip(beyond_poisson / ((weights * usual**2).sum() + 1e-9), *_SPREADS))


def _own_period(cells: Array) -> Array:
    return cells


def _whole_episode(cells: Array) -> Array:
    return cells.sum(axis=2, keepdims=True)


def _any_day(pool: Pool) -> Pool:
    return lambda cells: pool(cells.sum(axis=1, keepdims=True))


_WEEKDAY_STEPS: tuple[tuple[Pool, float], ...] = (
    (lambda cells: nearby_periods(_SAME_PART_OF_WEEK @ cells), 15),
    (lambda cells: _SAME_PART_OF_WEEK @ cells, 30),
    (_whole_episode, 60),
    (nearby_periods, 50),
    (_own_period, 100),
)


def _beyond_the_medians(episodes: Episodes) -> Array:
    """Return how many episodes a period lies from the middle of its rough level's days.

    That is none but at the history's ends, where a trend would otherwise pass for a shape.
    """
    days, last = episodes.days, episodes.days[-1, -1]
    half = min(episodes.cycle, last) // 2
    return (days - np.clip(days, half, last - half)) / episodes.days_per_episode


def _shapes(episodes: Episodes, events: Events, exposure: Array) -> Array:
    """Return the shape after each episode, as (episodes, weekdays, T).

    Each has a mean of one. Episodes that are not days all share one weekday.
    """
    counts, spread = events.cleaned, _spread(events)
    size, periods = counts.shape
    weekdays = 7 if episodes.weekdays.any() else 1
    cells = np.zeros((size, 2, weekdays, periods))
    cells[np.arange(size), :, episodes.weekdays[:-1]] = np.stack([counts, exposure], axis=1)

    sums = _faded_sums(cells, _SHAPE_MEMORY)

    def refined(mean: Array, pool: Pool, strength: float, sums: Array = sums) -> Array:
        psi = 1 + spread * mean
        seen, expected = pool(sums[:, 0] / psi), pool(sums[:, 1] * mean / psi)
        surprise = (seen - expected) ** 2 / (_SURPRISE_SCALE * (seen + expected) + 1e-9)
        k = strength / (1 + surprise) + 1
        return mean * (k + seen) / (k + expected)

    sold, exposed = (_any_day(nearby_periods)(sums[:, part]) for part in (0, 1))
    overall = (_whole_episode(sold) + 0.1) / (_whole_episode(exposed) + 1e-3)
    prior = 0.1 / np.maximum(overall, 1)  # the exposure that the overall mean is worth
    shape = (sold + prior * overall) / (exposed + prior)
    shape = refined(shape, _any_day(_own_period), 30)
    for pool, strength in _WEEKDAY_STEPS if weekdays > 1 else ():
        shape = refined(shape, pool, strength)

    if periods > 1:
        recent_sums = _faded_sums(cells, _RECENT_SHAPE_MEMORY)
        recent = refined(shape, _any_day(nearby_periods), 50, recent_sums)
        shape = shape ** (1 - _RECENT_SHARE) * recent**_RECENT_SHARE
    return shape / shape.mean(axis=(1, 2), keepdims=True)


def _levels(episodes: Episodes, events: Events, shape: Array, growth: Array) -> Array:
    """Return the (episodes, T, memories) levels that each episode leaves for the next one."""
    counts, (size, periods) = events.cleaned, shape.shape
    periods_a_day = periods / episodes.days_per_episode
    time = (np.arange(counts.size).reshape(counts.shape) - (periods - 1) / 2) / periods
    psi = 1 + _spread(events) * shape * counts.mean()
    in_order = (np.dstack([counts, shape, shape * time]) / psi[..., None]).reshape(-1, 3)
    prior = 0.1 / psi.mean()  # the sales that the overall mean is worth
    levels: list[Array] = []
    for memory in _LEVEL_MEMORIES:
        sums = _faded_sums(in_order, memory * periods_a_day, events.level_began.ravel())
        sold, exposed, timed = sums[periods - 1 :: periods].T
        # A level is that of the mean time of its weights, so a trend has since left it behind.
        age = np.arange(size) - timed / (exposed + 1e-300)
        exposed = exposed / np.clip(1 + growth * age, 0.5, 2)
        if levels:
            longer = levels[-1]
            levels.append(longer * (_LEVEL_STRENGTH + sold) / (_LEVEL_STRENGTH + longer * exposed))
        else:
            levels.append((sold + prior) / (exposed + prior / (counts.mean() + 1e-9)))
    return np.exp(growth[:, None] * (1 + time[0]))[..., None] * np.column_stack(levels)[:, None]


def _growth(episodes: Episodes, events: Events) -> Array:
    """Return the rise in log demand from one episode to the next, as known after each.

    It is the slope of a line through the log totals since the level began. It is shrunk unless it
    is plain, and counts only as far as the last episodes bear it out.
    """
    sold, expected = events.cleaned.sum(axis=1), events.shape.sum(axis=1)
    logs, time = np.log((sold + 0.5) / (expected + 0.5)), np.arange(len(sold))
    is_whole = (expected > 0) & (events.level_began[:, 0] == events.level_began[:, -1])
    terms = (
        np.column_stack([time**0, time, logs, time**2, time * logs, logs**2]) * is_whole[:, None]
    )

    def slope_and_evidence(memory: float) -> tuple[Array, Array]:
        n, x, y, xx, xy, yy = _faded_sums(terms, memory, events.level_began[:, -1]).T + 1e-300
        xx, xy, yy = xx - x * (x / n) + 1e-6, xy - x * (y / n), yy - y * (y / n)
        # Two imagined misses of a count's own size keep three episodes in a line from being proof.
        misses = np.maximum(yy - xy**2 / xx, 0) + 2 / (1 + sold.mean()) + 1e-3
        return xy / xx, xy**2 / xx / misses * np.maximum(n - 2, 0)

    slope, evidence = slope_and_evidence(_SHAPE_MEMORY)
    latest = slope_and_evidence(4 if episodes.weekdays.any() else 1)[0]
    latest = np.clip(latest, -_FASTEST_GROWTH, _FASTEST_GROWTH)
    plain = slope * evidence**2 / (evidence**2 + _PLAIN_TREND**2)
    return np.clip(plain, np.minimum(latest, 0), np.maximum(latest, 0))


def _faded_sums(values: Array, memory: float, stretch: Indices | None = None) -> Array:
    """Return running sums of the `values` with weights that fade, afresh in each `stretch`."""
    parts = [values] if stretch is None else np.split(values, np.flatnonzero(np.diff(stretch)) + 1)
    return np.vstack([lfilter([1.0], [1.0, -np.exp(-1 / memory)], part, axis=0) for part in parts])
