"""Settle one product's days: its zeros, when it was launched or ended, and which days it keeps."""

from dataclasses import replace

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import counted, notice, shortened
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


def with_silent_days(
    context: ReaderContext, days: TradingDays, series: Series, periods: Periods
) -> Periods:
    """Return `periods` with zero demand on the days on which the series is known to have none.

    In a log, those are its days without rows on which others sold. Under `--fill zero` they are all
    its days without a demand. A day that still has a blank row has no known demand.
    """
    demand, has_rows = periods.demand.copy(), np.zeros(periods.demand.shape, bool)
    has_rows.ravel()[periods.places] = True
    if context.options.fills_zeros:
        demand[np.isnan(demand)] = 0
    else:
        demand[periods.gaps] = np.nan
        if series.is_log:
            demand[~has_rows & np.isin(periods.episodes, days.selling)[:, None]] = 0
    nothing = np.zeros(demand.shape)
    return replace(periods, demand=demand, gaps=np.isnan(demand), made_up=nothing)


def find_daily_position(
    calendar: Calendar, days: TradingDays, series: Series, periods: Periods
) -> Position:
    """Return the days that `series` covers, from its launch to the file's end or to its own."""
    is_known = periods.is_open[:, 0] & ~periods.gaps[:, 0] & (periods.episodes < days.stop)
    known, demand = periods.episodes[is_known], periods.demand[is_known, 0]
    start, stop, launched, ended = int(periods.episodes[0]), days.stop, None, None
    if not series.is_whole_file:
        is_active = demand > 0
        if periods.sold_out is not None and periods.stock is None:  # it was wanted, but had run out
            is_active |= periods.sold_out[is_known, 0]
        if is_active.any():
            if _was_launched(days, known, demand, is_active):
                start = int(known[is_active][0])
                launched = calendar.timeline.begins(known[is_active][:1]).item()
            is_expected = days.coming in series.future.cells[~series.future.has_demand]
            if not is_expected and _has_ended(days, known[is_active]):
                stop = int(known[is_active][-1]) + 1
                ended = calendar.timeline.begins(known[is_active][-1:]).item()
    return Position(start, stop, next=days.coming, following=None, ended=ended, launched=launched)


def _was_launched(days: TradingDays, known: Indices, demand: Array, is_active: Mask) -> bool:
    """Return whether a product's silence before its first sale shows that it was not on sale.

    It does if the product would have sold plenty in that time, at the rate of its first day. Later
    days play no part, so that a backtest sees the history that a plan would have seen.
    """
    first = int(is_active.argmax())
    silent_days = np.searchsorted(days.selling, known[first])
    return bool(silent_days * max(demand[first], 1) >= _SALES_MISSED_BEFORE_A_LAUNCH)


def _has_ended(days: TradingDays, active: Indices) -> bool:
    """Return whether a product has been silent far longer than ever between its `active` days.

    Silences are counted in the days on which the shop sold, so that its holidays end nothing.
    """
    if (days.stop - 1 - active[-1]) * DAY < LEAST_SILENCE:
        return False
    ranks = np.searchsorted(days.selling, active)
    silence = np.searchsorted(days.selling, days.stop) - 1 - ranks[-1]
    return bool(silence > SILENCE_FACTOR * np.diff(ranks).max(initial=1))


def select_days(
    calendar: Calendar, days: TradingDays, periods: Periods, position: Position
) -> Selection:
    """Return the open days with a known demand that a series covers.

    Raises:
        NoEpisodeError: if there is none.
    """
    numbers, is_open = periods.episodes, periods.is_open[:, 0]
    is_covered = is_open & (numbers >= position.start) & (numbers < position.stop)
    kept = is_covered & ~periods.gaps[:, 0]
    has_rows = np.isin(np.arange(len(numbers)), periods.places)
    # A day on which nothing at all sold is counted once, for the whole file.
    unknown = is_covered & ~kept & (has_rows | np.isin(numbers, days.selling))
    advice = "If a blank or an absent row means no sale, pass --fill zero"
    if not kept.any():
        if unknown.any():
            raise NoEpisodeError(f"every day has a blank demand. {advice}")
        raise NoEpisodeError("no open day with its sales is over yet")
    if unknown.any():
        dates = shortened(calendar.timeline.episode_labels(numbers[unknown][:4]), 3)
        count = counted(int(unknown.sum()), "day")
        notice(f"Left out {count} with a blank or absent demand: {dates}. {advice}.")
    return Selection(
        kept,
        left_out={
            "its day is closed": ~is_open,
            "before its product's first sale": numbers < position.start,
            "its day is not over": numbers >= days.stop,
            "after its product's last sale": numbers >= position.stop,
            "its day has a blank demand": ~kept,
        },
    )
