"""Settle one product's days: its zeros, when it was launched or ended, and which days it keeps."""

from dataclasses import replace

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import counted, notice
from alloc_planner.history.calendar import Calendar
from alloc_planner.history.daily.trading_days import TradingDays
from alloc_planner.history.errors import NoEpisodeError
from alloc_planner.history.gathering import Periods
from alloc_planner.history.parsing.time_units import DAY
from alloc_planner.history.position import LEAST_SILENCE, SILENCE_FACTOR, Position
from alloc_planner.history.reader_context import ReaderContext
from alloc_planner.history.selection import Selection
from alloc_planner.history.series import Series

_SALES_MISSED_BEFORE_A_LAUNCH = 14
_SALES_MISSED_IN_A_BREAK = 50
_DAYS_THAT_SHOW_A_RHYTHM = 5


def with_silent_days(
    context: ReaderContext, days: TradingDays, series: Series, periods: Periods
) -> Periods:
    """Return `periods` with zero demand on the days on which the series is known to have none.

    In a log, those are its days without rows on which others sold in its shop. Under `--fill zero`
    they are all its days without a demand. A day that still has a blank row has no known demand.
    """
    demand, has_rows = periods.demand.copy(), np.zeros(periods.demand.shape, bool)
    has_rows.ravel()[periods.places] = True
    if context.options.fills_zeros:
        demand[np.isnan(demand)] = 0
    else:
        demand[periods.gaps] = np.nan
        if series.is_log:
            others_sold = np.isin(periods.episodes, days.selling_in_shop_of(series))
            demand[~has_rows & others_sold[:, None]] = 0
    nothing = np.zeros(demand.shape)
    return replace(periods, demand=demand, gaps=np.isnan(demand), made_up=nothing)


def find_daily_position(
    calendar: Calendar, days: TradingDays, series: Series, periods: Periods
) -> Position:
    """Return the days that `series` covers, from its latest launch to the file's end or its own."""
    is_known = periods.is_open[:, 0] & ~periods.gaps[:, 0] & days.are_whole(periods.episodes)
    start, stop, launch, last = max(int(periods.episodes[0]), days.start), days.stop, None, None
    is_active = is_known & _had_demand(periods)
    active, demand = periods.episodes[is_active], periods.demand[is_active, 0]
    if len(active) and not series.is_whole_file:
        launch = _day_of_return(days, active, demand)
        if launch is None and _was_launched(days, series, demand[0]):
            launch = int(active[0])
        start = start if launch is None else launch
        is_expected = days.coming in series.future.cells[~series.future.has_demand]
        if not is_expected and _has_ended(days, active[active >= start]):
            last = int(active[-1])
            stop = last + 1

    def midnight(day: int | None) -> int | None:
        return None if day is None else calendar.timeline.begins(np.array([day])).item()

    return Position(
        start, stop, days.coming, following=None, ended=midnight(last), launched=midnight(launch)
    )


def has_never_sold(days: TradingDays, periods: Periods) -> bool:
    """Return whether a series has no net sale, and no sell-out, on any open day that is whole."""
    counts = periods.is_open[:, 0] & days.are_whole(periods.episodes)
    return not _had_demand(periods)[counts].any()


def _had_demand(periods: Periods) -> Mask:
    """Return a (days,) mask of those with net sales, or marked as sold out."""
    if periods.sold_out is None or periods.stock is not None:  # no stock shows no demand
        return periods.demand[:, 0] > 0
    return (periods.demand[:, 0] > 0) | periods.sold_out[:, 0]


def _was_launched(days: TradingDays, series: Series, first_demand: float) -> bool:
    """Return whether a product's silence before its first sale shows that it was not on sale.

    It does if the product would have sold plenty in that time, at the rate of its first day. Later
    days play no part, so that a backtest sees the history that a plan would have seen.
    """
    rows = series.past
    is_wanted = rows.demand > 0
    if rows.sold_out is not None and rows.stock is None:
        is_wanted |= rows.sold_out
    silent_days = np.searchsorted(days.selling, rows.cells[is_wanted.argmax()])
    return bool(silent_days * max(first_demand, 1) >= _SALES_MISSED_BEFORE_A_LAUNCH)


def _day_of_return(days: TradingDays, active: Indices, demand: Array) -> int | None:
    """Return the last of a product's `active` days on which it came back after it had ended.

    Return None if it never did. One small sale, as of a leftover, is no return. `demand` is that
    of the `active` days.
    """
    day, first = None, 0
    after_long_silences = np.flatnonzero((np.diff(active) - 1) * DAY >= LEAST_SILENCE) + 1
    for back in after_long_silences.tolist():
        before = slice(first, back)
        if back - first < _DAYS_THAT_SHOW_A_RHYTHM:
            continue
        had_ended = _has_ended(days._replace(stop=int(active[back])), active[before])
        days_on, days_off = np.diff(np.searchsorted(days.selling, active[[first, back - 1, back]]))
        sales_missed = demand[before].sum() / (days_on + 1) * days_off
        first_week = demand[back:][active[back:] < active[back] + 7].sum()
        is_a_stray = first_week < np.median(demand[before]) / 3
        if had_ended and sales_missed >= _SALES_MISSED_IN_A_BREAK and not is_a_stray:
            day, first = int(active[back]), back
    return day


def _has_ended(days: TradingDays, active: Indices) -> bool:
    """Return whether a product has been silent far longer than ever between its `active` days.

    Silences are counted in the days on which the file sold, so that its holidays end nothing.
    """
    if (days.stop - 1 - active[-1]) * DAY < LEAST_SILENCE:
        return False
    ranks = np.searchsorted(days.selling, active)
    silence = np.searchsorted(days.selling, days.stop) - 1 - ranks[-1]
    return bool(silence > SILENCE_FACTOR * np.diff(ranks).max(initial=1))


def select_days(
    calendar: Calendar, days: TradingDays, series: Series, periods: Periods, position: Position
) -> Selection:
    """Return the open days with a known demand that a series covers.

    Raises:
        NoEpisodeError: if there is none.
    """
    numbers, is_open = periods.episodes, periods.is_open[:, 0]
    is_covered = is_open & (numbers >= position.start) & (numbers < position.stop)
    kept = is_covered & ~periods.gaps[:, 0]
    has_rows = np.isin(np.arange(len(numbers)), periods.places)
    # A day on which nothing at all sold is counted once, for the whole file or shop.
    unknown = is_covered & ~kept & (has_rows | np.isin(numbers, days.selling_in_shop_of(series)))
    advice = "If a blank or an absent row means no sale, pass --fill zero"
    if not kept.any():
        if unknown.any():
            raise NoEpisodeError(f"every day has a blank demand. {advice}")
        raise NoEpisodeError("no open day with its sales is over yet")
    if unknown.any():
        (last,) = calendar.timeline.episode_labels(numbers[unknown][-1:])
        count = counted(int(unknown.sum()), "day")
        notice(f"Left out {count} with a blank or absent demand, the last on {last}. {advice}.")
    return Selection(
        kept,
        left_out={
            "its day is closed": ~is_open,
            "the first day is partial": numbers < days.start,
            "before its product's latest launch": numbers < position.start,
            "its day is not over": numbers >= days.stop,
            "after its product's last sale": numbers >= position.stop,
            "its day has a blank demand": ~kept,
        },
    )
