"""Learn holidays from the history itself: how each date stood out in earlier years.

This needs no calendar of any country, and finds only holidays that keep their date.
"""

import warnings
from typing import Any

import numpy as np

from alloc_bench.forecasting.censoring import censored_in, sell_outs
from alloc_bench.history.history import History
from alloc_env.checks import Array

_WEEKS = (-3, -2, -1, 1, 2, 3)  # a day is compared with its own weekday in these
_YEARS = 3
_STANDS_OUT = 2.0  # the robust standard deviations at which half of a departure counts


def anniversary_effects(history: History, dates: Any) -> Array:
    """For (episodes + 1, T) `dates`, the mean log effect of each in the last years, or zero."""
    first = dates.min()
    effects = _daily_effects(history, (dates[:-1] - first).astype(int))
    days, places = np.unique(dates, return_inverse=True)
    months = days.astype("M8[M]")
    total, years = np.zeros((2, len(days)))
    for back in range(1, _YEARS + 1):
        then = ((months - 12 * back).astype("M8[D]") + (days - months) - first).astype(int)
        effect = np.where(then >= 0, effects[np.clip(then, 0, len(effects) - 1)], np.nan)
        total, years = total + np.nan_to_num(effect), years + ~np.isnan(effect)
    return (total / np.maximum(years, 1))[places].reshape(dates.shape)


def _daily_effects(history: History, days: Array) -> Array:
    """Each day's log total less the median of like days, shrunk unless it stands out; or NaN."""
    size = days.max() + 2
    # Neither a bulk order nor a stock-out says anything about its date.
    most = 2 * np.sort(history.demand, axis=0)[-3] + 2
    totals = np.bincount(days.ravel(), np.minimum(history.demand, most).ravel(), size)
    seen = np.bincount(days[~censored_in(history)], minlength=size)
    recorded = seen > 4 * np.bincount(days[sell_outs(history)], minlength=size)
    if not totals[recorded].any():
        return np.full(size, np.nan)
    logs = np.where(recorded, np.log(totals + totals[recorded].mean() / 10), np.nan)
    padded = np.pad(logs, 21, constant_values=np.nan)
    like_days = [padded[21 + 7 * weeks :][:size] for weeks in _WEEKS]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        departures = logs - np.nanmedian(like_days, axis=0)
        noise = 1.48 * np.nanmedian(np.abs(departures)) + 1e-9
    return departures**5 / (departures**4 + (_STANDS_OUT * noise) ** 4)
