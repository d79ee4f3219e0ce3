"""Find where a series stands on the calendar: what it covers, and which episode is planned next."""

from typing import NamedTuple

import numpy as np

from alloc_env.checks import Indices
from alloc_env.errors import notice
from alloc_planner.history.parsing.time_units import DAY, as_datetime
from alloc_planner.history.series import Periods
from alloc_planner.history.timeline import Regular

_LEAST_SILENCE = 14 * DAY  # before a series has ended
_SILENCE_FACTOR = 4  # times its longest silence before


class Position(NamedTuple):
    """A series' periods, and its place among them in cells of the timeline."""

    periods: Periods
    start: int  # the first cell whose demand is known
    stop: int  # the cell after the last such
    next: int  # the first cell that can be planned
    following: int | None  # the next whole episode, if that of `next` is under way
    ended: int | None  # the time of the last row, if the series has ended


def find_position(periods: Periods) -> Position:
    """Lay the calendar's now on one series. One that has ended has no episode under way."""
    series, calendar = periods.series, periods.series.calendar
    placed, timeline, size = calendar.placed, calendar.timeline, calendar.timeline.size
    own = np.union1d(periods.episodes, placed.cells[series.future] // size)
    end, given = calendar.covered_until, placed.records.options.now_time
    if end is None:
        end = _end_without_dates(periods)
    time = end if given is None else max(end, given - timeline.phase)
    last, now = (timeline.first_not_over(each, own) for each in (end, time))

    # An episode is over once the file reaches its last common period, unless --now lies in it.
    waiting = calendar.usual
    if given is None or now // size > last // size:
        waiting = calendar.common.copy()
        waiting[last % size] &= not placed.ends_in_a_log
    covered = calendar.next_open(last, end, own, waiting)
    upcoming = calendar.next_open(now, time, own, calendar.usual) if time > end else covered

    following = _next_whole(periods, upcoming, time, own) if _has_begun(periods, upcoming) else None
    ended = _ended(periods)
    if ended is not None and following is not None:
        upcoming, following = following * size, None
    return Position(
        periods, *_span(periods, covered, ended is not None), upcoming, following, ended
    )


def _has_begun(periods: Periods, cell: int) -> bool:
    """Whether the episode of `cell` has an open period before it, or the file has a row in it."""
    series, calendar = periods.series, periods.series.calendar
    placed, timeline = calendar.placed, calendar.timeline
    episode, slot = divmod(cell, timeline.size)
    last = placed.cells[series.rows[-1]]
    if isinstance(timeline, Regular) and placed.end is not None:
        last = timeline.first_not_over(placed.end - (not placed.ends_in_a_log), periods.episodes)
    is_open = calendar.usual & ~calendar.closed(np.array([episode]))[0]
    return bool(last // timeline.size == episode or is_open[:slot].any())


def _next_whole(periods: Periods, cell: int, time: int, own: Indices) -> int:
    """The first episode after that of `cell` which has not begun, as later events on sale have."""
    calendar, size = periods.series.calendar, periods.demand.shape[1]
    while True:
        cell = calendar.timeline.first_not_over(time, own, after=cell // size)
        cell = calendar.next_open(cell, time, own, calendar.usual)
        if not cell % size and cell // size not in periods.episodes:
            return cell // size


def _end_without_dates(periods: Periods) -> int:
    """The cell after the series' last demand. A wide table's last row is filled, if any is.

    Where periods count down to an event, several events may be on sale, each less far along than
    the one before. The first of those is the one under way.
    """
    records, size = periods.series.calendar.placed.records, periods.demand.shape[1]
    if records.table is None and records.options.fill is not None:
        return int(periods.episodes[-1] + 1) * size
    present = ~np.isnan(periods.demand)
    reach = np.where(present.any(axis=1), size - present[:, ::-1].argmax(axis=1), 0)
    index = len(reach) - 1
    while records.options.countdown and index and reach[index] < reach[index - 1] < reach.max():
        index -= 1
    return int(periods.episodes[index] * size + reach[index])


def _ended(periods: Periods) -> int | None:
    """The time of the last row, if the series has since been silent far longer than ever before."""
    series, calendar = periods.series, periods.series.calendar
    records, end = calendar.placed.records, calendar.placed.end
    if end is None or calendar.timeline.cycle is None:
        return None
    tail = series.rows[-1]
    if end - records.times[tail] <= _LEAST_SILENCE and not np.isnan(records.demand[tail]):
        return None
    times = records.times[series.rows[~np.isnan(records.demand[series.rows])]]
    silences = np.diff(times, prepend=times[0])
    if len(np.unique(times // DAY)) < 5:  # too few to show a rhythm, so the wait for them counts
        silences[0] = times[0] - calendar.timeline.begins(periods.episodes[:1])[0]
    longest = max(silences.max(), calendar.timeline.period)
    if end - times[-1] <= max(_LEAST_SILENCE, _SILENCE_FACTOR * longest):
        return None
    notice(
        "The series has ended, and is read up to its last row: "
        f"it has none after {as_datetime(times[-1]):%Y-%m-%d}."
    )
    return int(times[-1])


def _span(periods: Periods, covered: int, has_ended: bool) -> tuple[int, int]:
    """The first cell that the series covers, and the one after its last; the file's is `covered`.

    Under --fill zero, silence is zeros until the file ends. So it is from where the file begins,
    unless the series has a row in nearly every period, and so was not there before its first.
    """
    series, calendar = periods.series, periods.series.calendar
    placed, size = calendar.placed, calendar.timeline.size
    are_zeros = placed.records.options.fill == "zero"
    if not isinstance(calendar.timeline, Regular):
        return 0, covered
    origin = int(periods.episodes[0]) * size
    present, is_open = ~np.isnan(periods.demand).ravel(), (calendar.usual & ~periods.closed).ravel()
    first, last = int(present.argmax()), len(present) - int(present[::-1].argmax())
    start = int((~periods.gaps.ravel() & is_open).argmax())
    is_log = placed.logs[placed.records.series.codes[series.rows[0]]]
    if are_zeros and calendar.first_cell < origin + first:
        own = present[first:last][is_open[first:last]]
        if is_log or len(own) < 2 * calendar.usual.sum() or own.mean() < 0.9:
            start = calendar.first_cell - origin
    if are_zeros and not has_ended:
        return origin + start, covered
    rest = slice((last - 1) % size + 1, None)
    is_cut = (calendar.common & ~periods.closed[(last - 1) // size])[rest].any()
    if not is_cut or (are_zeros and is_log):
        last = ((last - 1) // size + 1) * size
    return origin + start, min(origin + last, covered)
