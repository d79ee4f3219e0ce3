"""Find when a shop is closed: at times that `--closed` names, by a column, or every week."""

from dataclasses import replace

import numpy as np

from alloc_env.checks import Indices, Mask
from alloc_env.errors import InputError, counted, notice, shortened
from alloc_planner.history.closure_detection import (
    Activity,
    WeeklyClosures,
    detect_closures,
    unexpected_silences,
)
from alloc_planner.history.parsing.clock_times import skipped_times
from alloc_planner.history.parsing.closed_times import Closure
from alloc_planner.history.parsing.time_units import DAY, HOUR, NEVER, Ticks, as_date, runs_of
from alloc_planner.history.reader_context import ReaderContext
from alloc_planner.history.records import OtherRows, Records, Rows
from alloc_planner.history.timeline import Regular, Timeline

_FURTHEST_PLAN = 2 * 366 * DAY  # after now: the rest of a year, and the next whole one


def check_declared(closures: list[Closure], timeline: Timeline) -> None:
    """Refuse a time from `--closed` that the file's periods cannot be matched with."""
    for closure in closures:
        if timeline.cycle is None:
            raise InputError(
                f"--closed {closure.text!r} needs episodes that are days, weeks, months or years; "
                "here it can only name a column"
            )
        closes_whole_episodes = closure.is_whole_days and timeline.kind == "day"
        if not (timeline.is_timed or closes_whole_episodes):
            raise InputError(
                f"--closed {closure.text!r} needs periods that are named by their times"
            )
        if closure.length < min(timeline.period, 28 * DAY):
            raise InputError(f"--closed {closure.text!r} is shorter than a period")


def is_declared_closed(closures: list[Closure], timeline: Timeline, times: Ticks) -> Mask:
    """Return whether each of the periods that begin at `times` is within one of the `closures`.

    A period must lie wholly within closed hours, but need only begin on a closed day.
    """
    closed = np.zeros(times.shape, bool)
    for closure in closures:
        elapsed = times + timeline.phase - closure.begins
        applies: Mask | bool = True
        if closure.until is not None:
            applies = (elapsed >= 0) & (elapsed < closure.until - closure.begins)
        if closure.every is not None:
            elapsed %= closure.every
        must_fit = 1 if closure.is_whole_days else timeline.period
        closed |= applies & (elapsed >= 0) & (elapsed + must_fit <= closure.length)
    return closed


def flagged_cells(past: Rows, future: Rows, timeline: Timeline) -> Indices:
    """Return the cells in which the `--closed` column marks all the rows, past and future.

    A day whose only stamp is its first moment is closed as a whole by it.
    """
    if past.closed is None or future.closed is None:
        return np.zeros(0, np.intp)
    flags, cells = np.append(past.closed, future.closed), np.append(past.cells, future.cells)
    closed = np.setdiff1d(cells[flags], cells[~flags])
    slots_a_day = timeline.slots_a_day
    if not isinstance(timeline, Regular) or slots_a_day <= 1:
        return closed
    opens_in_a_days_first_slot = (cells[~flags] % slots_a_day == 0).any()
    if opens_in_a_days_first_slot:
        return closed
    days, slots_with_rows = runs_of(np.unique(cells) // slots_a_day)
    closed_days_begin = np.intersect1d(days[slots_with_rows == 1] * slots_a_day, closed)
    return np.union1d(closed, closed_days_begin[:, None] + np.arange(slots_a_day))


def skipped_cells(context: ReaderContext, records: Records, timeline: Timeline) -> Indices:
    """Return the coming cells that lie wholly in an hour which `--timezone` skips."""
    options, rows = context.options, records.past
    if options.timezone is None or not isinstance(timeline, Regular) or timeline.period > HOUR:
        return np.zeros(0, np.intp)
    last_row = int(rows.times[-1])
    furthest = max(last_row, options.now_time or NEVER) + _FURTHEST_PLAN
    cells = [
        timeline.cell_at(time)
        for begins, ends in skipped_times(options.timezone, last_row, furthest)
        for time in range(begins, ends - timeline.period + 1, timeline.period)
    ]
    return np.array([cell for cell in cells if cell > rows.cells[-1]], np.intp)


def file_closures(
    context: ReaderContext, records: Records, timeline: Timeline
) -> tuple[WeeklyClosures, ...]:
    """Return the weekly closures that the whole file shows, and announce them."""
    options = context.options
    if not options.detects_closures:
        return ()
    activity = _activity(context, records.past, records.others, timeline)
    if activity is None:
        return ()
    absent_means_zero = options.fills_zeros and context.listed is None
    closures = detect_closures(
        activity, absent_means_closed=not absent_means_zero, by_sales=not options.clean_table
    )
    if closures is not None:
        _announce(closures, timeline)
    silent = unexpected_silences(activity, closures)
    if options.is_daily or not absent_means_zero:  # days without rows get a notice of their own
        silent = silent[activity.has_row[silent - activity.first_day].any(axis=1)]
    if len(silent) and options.closed_column is None:
        dates = shortened((as_date(day * DAY) for day in silent[:6]), 5)
        notice(
            f"Nothing sold on {counted(len(silent), 'day')} ({dates}). Such a day counts as "
            "having no demand, unless --closed names it."
        )
    return () if closures is None else (closures,)


def _announce(closures: WeeklyClosures, timeline: Timeline) -> None:
    """Say which times are taken as closed, and which weekdays have changed."""
    if closures.closed.any():
        notice(
            "Taken as closed, since the file has no sales then as a rule: "
            f"{closures.describe(timeline)}. If that is wrong, pass --closed never.",
            routine=True,
        )
    if closures.changes:
        notice(f"The opening days have changed: {closures.describe_changes()}.")


def series_closures(
    context: ReaderContext, rows: Rows, timeline: Timeline, known: tuple[WeeklyClosures, ...]
) -> WeeklyClosures | None:
    """Return the times of the week, beyond the `known` ones, when one series has no `rows`."""
    options = context.options
    activity = _activity(context, rows, OtherRows(), timeline) if options.detects_closures else None
    if activity is None:
        return None
    closures = detect_closures(
        activity, absent_means_closed=not options.fills_zeros, by_sales=False
    )
    return None if closures is None else closures.beyond(known)


def shop_closures(context: ReaderContext, rows: Rows, timeline: Timeline) -> WeeklyClosures | None:
    """Return the weekdays on which one shop of several is closed, from the `rows` of its sales."""
    if not context.options.detects_closures:
        return None
    activity = _activity(context, rows, OtherRows(), timeline)
    if activity is None:
        return None
    return detect_closures(activity, absent_means_closed=False, by_sales=True)


def _activity(
    context: ReaderContext, rows: Rows, others: OtherRows, timeline: Timeline
) -> Activity | None:
    """Return what `rows` and `others` show of each day; None if the timeline has no days.

    A row that is marked closed counts as absent, so that flags show the weekly pattern too.
    """
    is_open = rows.has_demand if rows.closed is None else rows.has_demand & ~rows.closed
    if context.options.resample is not None:  # a refund may be keyed in on a closed day
        is_open &= rows.demand >= 0
        others = others.take(others.demand >= 0)
    if not (is_open.any() and timeline.slots_a_day):
        return None
    if not is_open.all():
        rows = rows.take(is_open)
    times, demand = context.inside_intervals(rows.times), rows.demand
    sell_outs = times[:0] if rows.sold_out is None else times[rows.sold_out]
    if len(others.times):
        times = np.append(times, context.inside_intervals(others.times))
        demand = np.append(demand, others.demand)
    activity = Activity.of(timeline, times, np.abs(demand), sell_outs)
    if not context.options.closures:
        return activity
    slots_begin = activity.days[:, None] * DAY + timeline.clock_times()
    declared = is_declared_closed(context.options.closures, timeline, slots_begin)
    return replace(activity, observed=activity.observed & ~declared)
