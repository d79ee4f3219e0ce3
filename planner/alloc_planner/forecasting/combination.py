"""The default forecast: the seasonal model's quantiles, averaged with plain ones of the past.

A negative binomial has no room for days of zeros, for bursts or for a constant, and the past's own
quantiles have. Each forecast is weighted by how well it has lately done, so the history decides.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.demand.combined import DAYS_TO_A_NEW_LEVEL, LEVELS, Combined, Days
from alloc_planner.forecasting.censoring import drawn_counts
from alloc_planner.forecasting.seasonal import SeasonalForecaster, fit_seasonal, scored_periods
from alloc_planner.forecasting.seasonal_mean import worth_of_a_period
from alloc_planner.history.snapshot import Snapshot


class _Plain(NamedTuple):
    """A plain forecast: the quantiles of the latest values that are like the period to forecast."""

    values: int
    same_weekday: bool  # and same period; or else only the same time of day
    head_start: float  # its log weight before any evidence


_PLAIN = (
    _Plain(200, same_weekday=False, head_start=2.5),
    _Plain(35, same_weekday=False, head_start=2.5),
    _Plain(52, same_weekday=True, head_start=2.5),
    _Plain(5, same_weekday=True, head_start=0.5),
)
_HEAD_STARTS = (3.7, *(plain.head_start for plain in _PLAIN))  # first the seasonal model's
_DECISIVE = 3.0  # the log weight lost for each period of evidence by twice the least loss
_JUDGED_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_RECORD_MEMORY = 200  # days, but at least so many episodes:
_LEAST_RECORD = 10
_MOST_JUDGED = 120  # episodes in a fit, and also so many periods:
_MOST_JUDGED_CELLS = 600


class Record(NamedTuple):
    """How the forecasts have done, in sums that fade."""

    losses: Array  # each one's pinball loss
    evidence: float  # the number of independent periods that those are worth

    @property
    def weights(self) -> Array:
        """The forecasts' weights. A small lead counts for little, and a large one for all."""
        excess = (self.losses - self.losses.min()) / (self.losses.min() + 1e-9)
        logs = np.array(_HEAD_STARTS) - _DECISIVE * self.evidence * excess**2
        weights = np.exp(logs - logs.max()) + 1e-12
        return weights / weights.sum()


@dataclass(frozen=True)
class CombinedForecaster:
    """A seasonal fit, with the record of its forecasts and of the plain ones."""

    seasonal: SeasonalForecaster
    record: Record

    by_episode = True

    @property
    def model(self) -> Combined:
        """The demand model of the coming episode."""
        seasonal, weights = self.seasonal, self.record.weights
        coming = np.array([len(seasonal.episodes.counts)])
        _, *plain = _quantiles(seasonal, _counts(seasonal), coming, LEVELS)
        # By their roots, so that a small pool with one burst too many does not carry the others.
        average = np.average(np.sqrt(plain), axis=0, weights=weights[1:])[0] ** 2
        return Combined(seasonal.model, average, 1 - weights[0], _last_days(seasonal))

    def updated(self, known: Snapshot, refit: bool) -> "CombinedForecaster":
        """Return the forecaster of the coming episode of `known`, a later snapshot."""
        if refit:
            return fit_combined(known)
        seasonal = self.seasonal.updated(known, refit=False)
        first_new = len(self.seasonal.episodes.counts)
        return CombinedForecaster(seasonal, _extended(self.record, seasonal, first_new))

    def announce(self, known: Snapshot) -> None:
        """Give the seasonal model's notices."""
        self.seasonal.announce(known)


def fit_combined(history: Snapshot) -> CombinedForecaster:
    """Return the forecaster of the episode that is coming after the `history`."""
    seasonal = fit_seasonal(history)
    size, periods = seasonal.episodes.counts.shape
    judged = np.clip(_MOST_JUDGED_CELLS // periods, 3, _MOST_JUDGED)
    blank = Record(np.zeros(len(_HEAD_STARTS)), 0.0)
    return CombinedForecaster(seasonal, _extended(blank, seasonal, max(size - judged, 1)))


def _extended(record: Record, fit: SeasonalForecaster, first: int) -> Record:
    """Return the `record` with the losses of the episodes from `first` on."""
    size, periods = fit.episodes.counts.shape
    if first >= size:
        return record
    rows, counts = np.arange(first, size), _counts(fit)
    misses = counts[rows, :, None] - np.rint(_quantiles(fit, counts, rows, _JUDGED_LEVELS))
    losses = np.maximum(_JUDGED_LEVELS * misses, (_JUDGED_LEVELS - 1) * misses).sum(axis=3)
    fade = np.exp(-1 / max(_RECORD_MEMORY / fit.episodes.days_per_episode, _LEAST_RECORD))
    scored = scored_periods(fit.episodes, fit.events) & ~fit.events.odd
    weights, kept = fade ** (size - 1 - rows[:, None]) * scored[rows], fade ** len(rows)
    return Record(
        kept * record.losses + (losses * weights).sum(axis=(1, 2)),
        kept * record.evidence + weights.sum() * worth_of_a_period(periods),
    )


def _counts(fit: SeasonalForecaster) -> Array:
    """Return the past counts, with a likely one in the place of each sell-out."""
    return drawn_counts(fit.episodes.counts, fit.episodes.censored, fit.forecasts.at(slice(-1)))


def _quantiles(fit: SeasonalForecaster, counts: Array, rows: Indices, levels: Array) -> Array:
    """Return each forecast's quantiles of these `rows`, as (forecasts, rows, T, levels).

    Each is made of the `counts` before its row. Where those are too few to reach a level, the
    seasonal model's quantile stands in, if it lies further out.
    """
    episodes, events, forecasts = fit.episodes, fit.events, fit.forecasts
    periods, effects = counts.shape[1], episodes.effects(fit.slopes)
    seasonal = np.moveaxis(forecasts.at(rows).quantiles(1 - levels[:, None, None]), 0, 2)
    day = episodes.days[0]
    time_of_day = np.broadcast_to(np.arange(periods) - np.searchsorted(day, day), effects.shape)
    slot = episodes.weekdays[:, None] * periods + np.arange(periods)

    found, usable = [seasonal], episodes.observed & ~events.odd
    adjusted = counts / effects[:-1]
    level_began = np.searchsorted(episodes.days.ravel(), events.level_began[rows - 1, -1])
    for plain in _PLAIN:
        keys = slot if plain.same_weekday else time_of_day
        pool = _latest_alike(adjusted, usable, keys, rows, level_began, plain.values)
        quantiles, reach = pool.quantiles(levels) * effects[rows, :, None], 1 / (pool.sizes + 1)
        quantiles = np.where(levels <= reach, np.fmin(quantiles, seasonal), quantiles)
        found.append(np.where(levels >= 1 - reach, np.fmax(quantiles, seasonal), quantiles))
    return np.array(found)


class _Pool(NamedTuple):
    """For each period to forecast, some values of the past."""

    values: Array  # (rows, T, most), in rising order and then NaN
    sizes: Indices  # (rows, T, 1)

    def quantiles(self, levels: Array) -> Array:
        """Return the (rows, T, levels) quantiles, by Hyndman and Fan's eighth rule, or NaN."""
        place = np.clip(levels * (self.sizes + 1 / 3) - 2 / 3, 0, np.maximum(self.sizes - 1, 0))
        low, high = (
            np.take_along_axis(self.values, rounded(place).astype(np.intp), axis=2)
            for rounded in (np.floor, np.ceil)
        )
        return low + place % 1 * (high - low)


def _latest_alike(
    values: Array, usable: Mask, keys: Indices, rows: Indices, since: Indices, most: int
) -> _Pool:
    """Return for each period of `rows` the `most` latest `usable` values that have its key.

    They come from before its row, and from the cell `since` on, counted through all episodes. If
    all keys are the same, a row has one pool for all its periods.
    """
    cells, stride = np.flatnonzero(usable), usable.size + 1
    codes = np.sort(keys.ravel()[cells] * stride + cells)  # by key, and then by time
    in_order = np.append(values.ravel()[codes % stride], np.nan)
    wanted = stride * (keys[rows] if keys.any() else keys[rows, :1])
    first, end = (
        np.searchsorted(codes, wanted + cell[:, None])[..., None]
        for cell in (since, rows * usable.shape[1])
    )
    sizes = np.minimum(end - first, most)
    ages = np.arange(1, max(sizes.max(), 1) + 1)
    return _Pool(np.sort(in_order[np.where(ages <= sizes, end - ages, -1)]), sizes)


def _last_days(fit: SeasonalForecaster) -> Days | None:
    """Return how the last days compare with the coming level; None unless periods are days."""
    episodes = fit.episodes
    if not 1 < episodes.days_per_episode == episodes.counts.shape[1]:
        return None
    last = -1, slice(1 - DAYS_TO_A_NEW_LEVEL, None)
    expected = fit.shape[:-1][last] * fit.expected[-1, 0] / fit.shape[-1, 0]
    tells = ~episodes.censored[last] & (episodes.counts[last] > 0)
    return Days.of(np.where(tells, episodes.counts[last], expected)[None], expected, fit.variation)
