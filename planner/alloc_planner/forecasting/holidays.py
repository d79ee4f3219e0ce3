"""Learn holidays from the history itself: how like days stood out in earlier years.

This needs no calendar of any country. A holiday may keep its date, its distance from Western
Easter or from Thanksgiving, or its place in the month, as the last Monday does.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from dateutil.easter import easter

from alloc_env.checks import Array, Indices
from alloc_env.errors import notice, shortened
from alloc_planner.history.snapshot import Snapshot

# The share of a log effect that is expected to return, after one year and after several.
PRIOR_SHARES = (0.3, 0.85)

_WEEKS = (-3, -2, -1, 1, 2, 3)  # a day is compared with its own weekday in these
_YEARS = 8
_STANDS_OUT = 2.5  # the standard deviations at which half of a departure counts
_AROUND_EASTER = (-48, 60)  # from the Monday of carnival to Corpus Christi
_AROUND_THANKSGIVING = (-1, 4)  # to the Monday after
_KEYS_A_MONTH = 5 * 7
_MOST_SINGLE_RISE = 1.0  # in log demand; more, in one year alone, may have been a bulk order
_NOTED = 0.25  # the change in a day's forecast from which it gets a notice


class _Rule(NamedTuple):
    """A way for a holiday to recur."""

    keys: Indices  # for each day; those of different years are alike if their keys are, unless -1
    moves: bool


def holiday_effects(history: Snapshot, dates: Any) -> Array:
    """Return two features for (episodes + 1, T) `dates`: log effects of one year and of several.

    A day has the first only while it has had one year. Each rule is given what those before it left
    unexplained, or else a holiday that moves would be expected on the dates that it once fell on.
    """
    days = np.arange(dates.min(), dates.max() + 1)
    places, years = (dates - days[0]).astype(int), days.astype("M8[Y]").astype(int)
    effects, rules = _daily_effects(history, places[:-1], len(days)), _rules(days)
    expected, is_weekend = np.zeros((len(days), 2)), ~np.is_busday(days)
    for year in range(years[0] + 1, years[-1] + 1):
        now, past = years == year, (years < year) & (years >= year - _YEARS)
        unexplained = effects[past]
        for keys, moves in rules:
            by_year = np.full((_YEARS, 12 * _KEYS_A_MONTH + 1), np.nan)
            by_year[year - 1 - years[past], keys[past]] = unexplained
            recurring = np.vstack([_recurring(by_year[:, :-1], moves), [0, 0]])
            effect = recurring[keys[now]]
            if not moves:  # a date does no more than it did when it fell in that part of the week
                fell_on_weekend = np.zeros(by_year.shape, bool)
                fell_on_weekend[year - 1 - years[past], keys[past]] = is_weekend[past]
                is_alike = fell_on_weekend[:, keys[now]] == is_weekend[now]
                alike = np.where(is_alike, np.abs(by_year[:, keys[now]]), np.nan)
                most = np.nan_to_num(np.fmax.reduce(alike), nan=np.inf)[:, None]
                effect = np.clip(effect, -most, most)
            expected[now] += effect
            unexplained = unexplained - recurring[keys[past], 1]
    return expected[places]


def announce_holidays(dates: Any, effects: Array) -> None:
    """Name those of the coming `dates` whose forecast the log `effects` change much."""
    changes = {day: np.expm1(effect) for day, effect in zip(dates, effects, strict=True)}
    if large := [f"{day} ({each:+.0%})" for day, each in changes.items() if abs(each) > _NOTED]:
        notice(
            "The forecast expects a holiday, since like days stood out in earlier years: "
            f"{shortened(large, 7)}."
        )


def _rules(days: Any) -> list[_Rule]:
    """Return the ways in which the `days` may recur, in the order in which they are tried."""
    months, years = days.astype("M8[M]"), days.astype("M8[Y]").astype(int) + 1970
    month, day = months.astype(int) % 12, (days - months).astype(int)
    weekday, in_last_week = days.astype(int) % 7, (days + 7).astype("M8[M]") > months
    easters = np.array([easter(year) for year in range(years[0], years[-1] + 1)], "M8[D]")
    novembers = (days.astype("M8[Y]").astype("M8[M]") + 10).astype("M8[D]")
    from_easter = _days_around(days, easters[years - years[0]], *_AROUND_EASTER)
    thanksgivings = np.busday_offset(novembers, 3, "forward", "Thu")
    from_thanksgiving = _days_around(days, thanksgivings, *_AROUND_THANKSGIVING)
    nth_weekday = _KEYS_A_MONTH * month + day // 7 * 7 + weekday
    last_weekday = np.where(in_last_week, _KEYS_A_MONTH * month + weekday, -1)
    moving_keys = from_easter, from_thanksgiving, nth_weekday, last_weekday
    moving = [_Rule(keys, moves=True) for keys in moving_keys]
    return [*moving, _Rule(_KEYS_A_MONTH * month + day, moves=False)]


def _days_around(days: Any, feasts: Any, first: int, last: int) -> Indices:
    """Return keys for the `days` from `first` to `last` after their year's feast, and else -1."""
    after = (days - feasts).astype(int)
    return np.where((after >= first) & (after <= last), after - first, -1)


def _recurring(by_year: Array, moves: bool) -> Array:
    """Return the two features for each column of effects: the part that enough years agree on.

    A holiday that `moves` keeps its weekday, so it must show in nearly every year, and in two at
    least. A date may fall on a weekend and show nothing, so most years are enough.
    """
    known = np.count_nonzero(~np.isnan(by_year), axis=0)
    exceptions = np.maximum(known - 1, 0) // (6 if moves else 2)  # the years that may disagree
    ranked, columns = np.sort(by_year, axis=0), np.arange(by_year.shape[1])
    low, high = ranked[exceptions, columns], ranked[known - 1 - exceptions, columns]
    agreed = np.nan_to_num(np.clip(0, low, high))  # of the range that is left, the nearest to zero
    once = (known == 1) & (not moves) & (agreed < _MOST_SINGLE_RISE)
    return agreed[:, None] * np.column_stack([once, known > 1])


def _daily_effects(history: Snapshot, days: Indices, size: int) -> Array:
    """Return each day's log total less the median of like days, shrunk unless it stands out.

    It is NaN for a day that was not recorded, or that mostly sold out.
    """
    totals = np.bincount(days.ravel(), history.demand.ravel(), size)
    seen = np.bincount(days[~history.censored], minlength=size)
    recorded = seen > 4 * np.bincount(days[history.sold_out], minlength=size)
    if not totals[recorded].any():
        return np.full(size, np.nan)
    sales = totals[recorded & (totals > 0)]
    one_sale = np.diff(np.unique(sales), prepend=0).min()
    offset = one_sale + np.median(sales) / 10  # so that a slow seller's zero is no event
    logs = np.where(recorded, np.log(totals + offset), np.nan)
    padded = np.pad(logs, 21, constant_values=np.nan)
    like_days = [padded[21 + 7 * weeks :][:size] for weeks in _WEEKS]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        departures = logs - np.nanmedian(like_days, axis=0)
        noise = np.nanquantile(np.abs(departures), 0.9) / 1.64 + 1e-9  # a median may be zero
    return departures**7 / (departures**6 + (_STANDS_OUT * noise) ** 6)
