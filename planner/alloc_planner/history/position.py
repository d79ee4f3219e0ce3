"""Find where a series stands on the calendar: what it covers, and which episode is planned next."""

from typing import NamedTuple

import numpy as np

from alloc_env.checks import Indices
from alloc_planner.history.calendar import Calendar
from alloc_planner.history.gathering import Periods
from alloc_planner.history.parsing.time_units import DAY
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.series import Series
from alloc_planner.history.timeline import Regular

LEAST_SILENCE = 14 * DAY  # before a series has ended
SILENCE_FACTOR = 4  # times its longest silence before
_DAYS_THAT_SHOW_A_RHYTHM = 5


class Position(NamedTuple):
    """A series' place on the timeline."""

    start: int  # the first cell whose demand is known
    stop: int  # the cell after the last such
    next: int  # the first cell that can be planned
    following: int | None  # the next whole episode, if that of `next` is under way
    ended: int | None  # the time of the last row, if the series has ended
    launched: int | None = None  # in the daily job, the day of a first sale after the file's start


def find_position(
    context: ReaderContext, calendar: Calendar, series: Series, periods: Periods
) -> Position:
    """Return what `series` covers, and what comes next. If it has ended, nothing is under way."""
    timeline, extent, size = calendar.timeline, calendar.extent, calendar.timeline.size
    own = np.union1d(periods.episodes, series.future.cells // size)
    end, given = extent.covered_until, context.options.now_time
    if end is None:
        end = _end_without_dates(context, periods)
    now = end if given is None else max(end, given - timeline.phase)
    cell_at_end, cell_now = timeline.first_not_over(end, own), timeline.first_not_over(now, own)

    # An episode is over once the file reaches its last common period, unless --now lies in it.
    now_is_in_last_episode = given is not None and cell_now // size <= cell_at_end // size
    awaited = calendar.usual if now_is_in_last_episode else calendar.common.copy()
    if extent.ends_in_a_log and not now_is_in_last_episode:
        awaited[cell_at_end % size] = False  # the log has reached it
    file_stop = calendar.next_open(cell_at_end, end, own, awaited)
    upcoming = calendar.next_open(cell_now, now, own, calendar.usual) if now > end else file_stop

    following = None
    if _has_begun(calendar, series, upcoming):
        following = _next_whole_episode(calendar, periods, upcoming, now, own)
    ended = _time_of_ending(calendar, series, periods)
    if ended is not None and following is not None:
        upcoming, following = following * size, None

    start, stop = 0, file_stop
    if isinstance(timeline, Regular):
        fills_zeros = context.options.fills_zeros
        start = _first_covered_cell(calendar, series, periods, fills_zeros)
        if ended is not None or not fills_zeros:  # otherwise its silence at the end is zeros
            stop = min(stop, _cell_after_own_rows(calendar, periods, fills_zeros and series.is_log))
    return Position(start=start, stop=stop, next=upcoming, following=following, ended=ended)


def _has_begun(calendar: Calendar, series: Series, cell: int) -> bool:
    """Return whether the episode of `cell` has an open period before it, or a row in the file."""
    timeline, extent = calendar.timeline, calendar.extent
    episode, slot = divmod(cell, timeline.size)
    last_cell = series.past.cells[-1]
    if isinstance(timeline, Regular) and extent.over_until is not None:
        last_moment = extent.over_until if extent.ends_in_a_log else extent.over_until - 1
        last_cell = timeline.cell_at(last_moment)
    is_open = calendar.usual & ~calendar.closed_in(episode)
    return bool(last_cell // timeline.size == episode or is_open[:slot].any())


def _next_whole_episode(
    calendar: Calendar, periods: Periods, cell: int, now: int, own: Indices
) -> int:
    """Return the first open episode after that of `cell` which has not begun at `now`.

    Later events that are already on sale have begun. Of listed episodes, only its `own` count.
    """
    size = calendar.timeline.size
    while True:
        cell = calendar.timeline.first_not_over(now, own, after=cell // size)
        cell = calendar.next_open(cell, now, own, calendar.usual)
        episode, slot = divmod(cell, size)
        if slot == 0 and episode not in periods.episodes:
            return episode


def _end_without_dates(context: ReaderContext, periods: Periods) -> int:
    """Return the cell after the series' last demand, or after a wide table's last, filled row.

    Where periods count down to an event, several events may be on sale, each less far along than
    the one before. The first of those is the one under way, and the cell lies in it.
    """
    options, size = context.options, periods.demand.shape[1]
    if context.form is Form.WIDE and options.fill is not None:
        return int(periods.episodes[-1] + 1) * size
    present = ~np.isnan(periods.demand)
    reach = np.where(present.any(axis=1), size - present[:, ::-1].argmax(axis=1), 0)
    index = len(reach) - 1
    while options.countdown and index > 0 and reach[index] < reach[index - 1] < reach.max():
        index -= 1
    return int(periods.episodes[index] * size + reach[index])


def is_long_silent(calendar: Calendar, last_demand: int) -> bool:
    """Return whether the file runs on for over 14 days and four periods after `last_demand`."""
    end = calendar.extent.over_until
    if end is None or calendar.timeline.cycle is None:
        return False
    return end - last_demand > max(LEAST_SILENCE, SILENCE_FACTOR * calendar.timeline.period)


def _time_of_ending(calendar: Calendar, series: Series, periods: Periods) -> int | None:
    """Return the time of the series' last demand if it has ended, and otherwise None.

    It has ended if it has been silent since then for far longer than ever before.
    """
    timeline, end, rows = calendar.timeline, calendar.extent.over_until, series.past
    if end is None or timeline.cycle is None:
        return None
    if end - rows.times[-1] <= LEAST_SILENCE and not np.isnan(rows.demand[-1]):
        return None
    times = rows.times[rows.has_demand]
    longest = max(np.diff(times).max(initial=0), timeline.period)
    days = np.unique(times // DAY)
    is_a_short_season = len(days) >= 3 and (np.diff(days) == 1).all()
    if len(days) < _DAYS_THAT_SHOW_A_RHYTHM and not is_a_short_season:
        wait_for_the_first = times[0] - timeline.begins(periods.episodes[:1])[0]
        longest = max(longest, wait_for_the_first)
    has_ended = end - times[-1] > max(LEAST_SILENCE, SILENCE_FACTOR * longest)
    return int(times[-1]) if has_ended else None


def _first_covered_cell(
    calendar: Calendar, series: Series, periods: Periods, fills_zeros: bool
) -> int:
    """Return the first cell on a regular grid whose demand is known for one series.

    That is its first open period with rows, or the next if a meter begins within it. Under
    `--fill zero` it is the file's first cell, unless a meter has a row in nearly every period, and
    so was not there before its first.
    """
    origin = int(periods.episodes[0]) * calendar.timeline.size
    present, is_open = ~np.isnan(periods.demand).ravel(), periods.is_open.ravel()
    first, last = int(present.argmax()), len(present) - int(present[::-1].argmax())
    if fills_zeros and calendar.extent.first_cell < origin + first:
        has_row = present[first:last][is_open[first:last]]
        is_steady = len(has_row) >= 2 * calendar.usual.sum() and has_row.mean() >= 0.9
        if series.is_log or not is_steady:
            return calendar.extent.first_cell
    first = int((present & is_open).argmax())
    rows = series.past.take(periods.places == first)
    lacks_more_than_blanks = (
        rows.lacking is not None and (rows.lacking > (~rows.has_demand).sum()).any()
    )
    return origin + first + 1 if lacks_more_than_blanks else origin + first


def _cell_after_own_rows(calendar: Calendar, periods: Periods, absent_means_no_sale: bool) -> int:
    """Return the cell after a series' last row on a regular grid, or after that row's episode.

    It is the latter if the series lacks no common period of the episode.
    """
    size = calendar.timeline.size
    index, slot = divmod(int(np.flatnonzero(~np.isnan(periods.demand))[-1]), size)
    episode = int(periods.episodes[index])
    lacks_periods = (calendar.common & ~periods.closed[index])[slot + 1 :].any()
    if lacks_periods and not absent_means_no_sale:
        return episode * size + slot + 1
    return (episode + 1) * size
