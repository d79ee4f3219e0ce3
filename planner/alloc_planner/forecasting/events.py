"""Find the two plain events of a history: odd values, and lasting changes of level.

Both are found with medians and ranks, before any mean is taken, so no single value can hide them.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from alloc_env.checks import Array, Indices, Mask
from alloc_env.demand.combined import DAYS_TO_A_NEW_LEVEL
from alloc_planner.forecasting.episodes import Episodes

_WEEK = 7
_LEVEL_WINDOW = 9  # days, whose median is the level
_SLOT_WINDOW = 5  # like periods, whose median is never odd
_CHANGE_EVIDENCE = 4.0  # standard errors
_RATE_NOISE = 0.2  # the share by which even a steady rate may vary
_CAP = 2.0  # times a common error, which one sale in five exceeds
_ODDLY_HIGH = 4.0  # times a rare error, which one in twenty exceeds
_ODDLY_LOW = 3.0  # times a shortfall that one period in ten exceeds
_INCREDIBLE = 1000  # times a large sale; such values, as barcodes, cannot vouch for each other


class Events(NamedTuple):
    """What was found in (episodes, T) counts. Each matrix has that shape too."""

    rough_level: Array  # by the median of the days around; positive, and one on average
    shape: Array  # the count to expect at a level of one, and zero where nothing was observed
    level_began: Indices  # the day of the latest change of level, or else zero
    odd: Mask
    cleaned: Array  # the counts, with high ones capped and odd ones replaced by what is usual


def find_events(episodes: Episodes, counts: Array, effects: Array) -> Events:
    """Return the events in the `counts`, on whose means the covariates have these `effects`."""
    exposure = effects * episodes.observed
    rough = _rough_level(episodes, counts, exposure, changes=np.empty(0, np.intp))
    relative = counts / (rough * effects)
    is_credible = episodes.observed & (
        relative <= _INCREDIBLE * _quantile(relative[counts > 0], 0.8)
    )
    shape, lately = _shapes(episodes, np.where(is_credible, relative, np.nan))
    level, changes = _levels(episodes, counts, shape * exposure)
    usual, usual_lately = shape * level * effects, lately * rough * effects
    lowest, highest = np.minimum(usual, usual_lately), np.maximum(usual, usual_lately)

    errors = (counts - usual) / noise_at(usual)
    of_sales = errors[is_credible & (counts > 0)]
    common, rare = (max(_quantile(of_sales, share), 1) for share in (0.8, 0.95))
    shortfall = max(_quantile(-errors[is_credible], 0.9), 1)
    is_high = counts > highest + _ODDLY_HIGH * rare * noise_at(highest)
    is_low = counts < lowest - _ODDLY_LOW * shortfall * noise_at(lowest)
    odd = (is_high | is_low) & episodes.observed
    capped = np.minimum(counts, highest + _CAP * common * noise_at(highest))

    first_days = np.append(0, episodes.open_days[changes])
    return Events(
        rough_level=_rough_level(episodes, counts, exposure, changes) if len(changes) else rough,
        shape=shape * exposure,
        level_began=first_days[np.searchsorted(first_days, episodes.days, side="right") - 1],
        odd=odd,
        cleaned=np.where(odd, usual, capped),
    )


def noise_at(mean: Array) -> Array:
    """Return a generous standard deviation of a steady count with this `mean`."""
    return np.sqrt(1 + mean + (_RATE_NOISE * mean) ** 2)


def running_median(values: Array, window: int, cuts: Indices | tuple[()] = ()) -> Array:
    """Return the median of the `window` around each value. At ends and `cuts` it shifts inwards."""
    medians = []
    for part in np.split(values, cuts):
        half = min(window // 2, (len(part) - 1) // 2)
        middles = np.clip(np.arange(len(part)), half, len(part) - 1 - half)
        medians.append(median_filter(part, 2 * half + 1)[middles])
    return np.concatenate(medians)


def _rough_level(episodes: Episodes, counts: Array, exposure: Array, changes: Indices) -> Array:
    """Return a positive level that needs no shape: the median day of the cycle around."""
    sold, exposed = episodes.by_day(counts), episodes.by_day(exposure)
    medians = running_median(sold / exposed, episodes.cycle, changes)
    level = medians + 0.05 * medians.mean() + 1 / exposed.max()
    return level[episodes.open_day] / level.mean()


def _shapes(episodes: Episodes, values: Array) -> tuple[Array, Array]:
    """Return for each of the `values` the capped mean of its slot, and the median of those near."""
    weekdays = episodes.weekdays[:-1]
    is_weekday = weekdays[:, None] == np.arange(weekdays.max() + 1)
    week = is_weekday.cumsum(axis=0)[is_weekday] - 1
    table = np.full((week.max() + 1, is_weekday.shape[1], values.shape[1]), np.nan)
    table[week, weekdays] = values

    seen, sales = np.count_nonzero(~np.isnan(table), axis=0), values[values > 0]
    rank = (0.8 * np.maximum(seen - 1, 0)).astype(np.intp)
    high = np.take_along_axis(np.sort(table, axis=0), rank[None], axis=0)[0]
    high = np.where(high > 0, high, _quantile(sales, 0.5))  # a slow seller's few sales count
    mean = np.nansum(np.minimum(table, high), axis=0) / np.maximum(seen, 1)

    departures = np.nan_to_num(table - mean)
    lately = mean + median_filter(departures, (_SLOT_WINDOW, 1, 1), mode="constant")
    return mean[weekdays], lately[week, weekdays]


def _levels(episodes: Episodes, counts: Array, shape: Array) -> tuple[Array, Indices]:
    """Return the median of `counts` over `shape` around each day, and the `_changes` in it."""
    expected = episodes.by_day(shape) + 1e-9
    offset = 1 + expected / 10  # so that a zero has a logarithm
    logs = np.log((episodes.by_day(counts) + offset) / (expected + offset))
    changes = _changes(logs, episodes.by_day(counts) > 0)
    medians = running_median(logs, _LEVEL_WINDOW, changes)
    level = np.maximum(np.exp(medians) * (expected + offset) - offset, 0) / expected
    return level[episodes.open_day], changes


def _changes(logs: Array, has_sales: Mask) -> Indices:
    """Return the places in a series of daily log levels at which a new level began.

    The medians of the weeks before and after must differ by far more than chance allows, and the
    days must side with their own week's: all those at the edges, and all but one of the others.
    Days without sales may be a closure, so it takes a week of them. A return to the level before
    the last change is believed at once.
    """
    if len(logs) < _WEEK + DAYS_TO_A_NEW_LEVEL:
        return np.empty(0, np.intp)
    future = np.full(_WEEK - DAYS_TO_A_NEW_LEVEL, np.nan)
    weeks = sliding_window_view(np.append(logs, future), _WEEK)
    before, after = weeks[:-_WEEK], weeks[_WEEK:]
    rows = np.arange(len(after))
    days_after = np.minimum(len(logs) - _WEEK - rows, _WEEK)
    old, new = np.sort(before)[:, _WEEK // 2, None], np.sort(after)[rows, days_after // 2, None]

    daily_moves, weekly_moves = np.abs(np.diff(logs)), np.abs(logs[_WEEK:] - logs[:-_WEEK])
    capped = np.minimum(daily_moves, 3 * _quantile(daily_moves, 0.9))
    noise = max(capped.mean(), _quantile(weekly_moves, 0.5))
    standard_error = (noise + 0.01) * np.sqrt(1 / _WEEK + 1 / days_after)
    is_large = np.abs(new - old)[:, 0] > _CHANGE_EVIDENCE * standard_error
    early = np.abs(before - new) < np.abs(before - old)
    late = np.abs(after - old) < np.abs(after - new)
    is_sharp = ~early[:, -1] & ~late[:, :DAYS_TO_A_NEW_LEVEL].any(axis=1)
    lasts = (early.sum(axis=1) <= 1) & (late.sum(axis=1) <= 1) & ~late[rows, days_after - 1]
    may_be_closed = (days_after < _WEEK) & ~has_sales[-1]
    (found,) = np.nonzero(is_large & is_sharp & lasts & ~may_be_closed)
    places = _WEEK + found[np.diff(found, prepend=-_WEEK) >= DAYS_TO_A_NEW_LEVEL]
    if not len(found):
        return places
    latest, current = logs[places[-1] :], _quantile(logs[places[-1] :][-_LEVEL_WINDOW:], 0.5)
    distance = np.abs(latest - current)
    is_back = (distance > _CHANGE_EVIDENCE * noise) & (
        np.abs(latest - old[found[-1]]) < distance / 2
    )
    days_back = np.argmin(is_back[::-1])
    return np.append(places, len(logs) - days_back) if days_back else places


def _quantile(values: Array, share: float) -> float:
    """Return the value with about this `share` of the others below it, or zero if there is none."""
    if not len(values):
        return 0.0
    rank = int(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])
