"""Find the stretch of time that a file covers, and so what "now" is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alloc_planner.history.parsing.time_units import DAY, MONTH
from alloc_planner.history.periods import Placement
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.records import Records
from alloc_planner.history.timeline import Listed, Regular


@dataclass(frozen=True)
class Extent:
    """Where a whole file begins and ends, with the rows that `--where` drops.

    The times are None in a file without dates.
    """

    first_cell: int = 0  # on a regular grid
    now: int | None = None  # the time that --now gives, or else where the demand ends
    data_end: int | None = None  # where the demand that was read ends, even if --now is later
    over_until: int | None = None  # the rows show that the periods before this time are over
    covered_until: int | None = None  # the same, moved on as far as --now vouches for no sales
    ends_in_a_log: bool = False  # so its last period may or may not be over


class _LastRows(NamedTuple):
    """What the last rows of a file show, before `--now` is taken into account."""

    demand_ends: int
    over_until: int
    are_a_log: bool


def find_extent(context: ReaderContext, records: Records, placement: Placement) -> Extent:
    """Return where the file begins and ends, given `--since` and `--now`."""
    if not context.is_dated:
        return Extent()
    timeline, given = placement.timeline, context.options.now_time
    if isinstance(timeline, Regular):
        first = first_cell(context, records, timeline)
        last = _last_rows_on_grid(context, records, placement, timeline)
    else:
        first = 0
        last = _last_rows_on_list(context, records, placement.last_stamp, timeline)
    now = last.demand_ends if given is None else given
    data_end = last.demand_ends
    if records.cut_at_now:
        data_end = now
    elif last.are_a_log and _has_dates_alone(records):
        data_end += DAY  # such a stamp stands for its whole day
    return Extent(
        first_cell=first,
        now=now,
        data_end=data_end,
        over_until=last.over_until,
        covered_until=_covered_until(context, records, last, timeline),
        ends_in_a_log=last.are_a_log,
    )


def _has_dates_alone(records: Records) -> bool:
    """Return whether no past row has a time of day."""
    return not (records.past.times % DAY).any()


def first_cell(context: ReaderContext, records: Records, timeline: Regular) -> int:
    """Return the cell of the file's first row, or that of `--since` if it cut earlier rows off."""
    since = context.options.since_time
    if since is not None and records.cut_at_since:
        return timeline.cell_at(since)
    first_stamp = records.others.times.min(initial=records.past.times[0], keepdims=True)
    return timeline.cell_at(int(context.inside_intervals(first_stamp)[0]))


def _last_rows_on_list(
    context: ReaderContext, records: Records, last_stamp: int, listed: Listed
) -> _LastRows:
    """Return where the demand of listed episodes ends: after the interval of `last_stamp`."""
    options, rows = context.options, records.past
    is_log = options.resample is not None and bool((rows.times % DAY).any())
    if options.resample is None:
        end = last_stamp + listed.period
    else:
        end = last_stamp if is_log else last_stamp + DAY
    if context.form is Form.WIDE and options.fill is not None:  # the last row is filled to its end
        last_episode = rows.cells[-1] // listed.size
        end = max(end, int(listed.starts[last_episode] + listed.offsets[-1]) + listed.period)
    return _LastRows(demand_ends=end, over_until=end, are_a_log=is_log)


def _last_rows_on_grid(
    context: ReaderContext, records: Records, placement: Placement, timeline: Regular
) -> _LastRows:
    """Return where the demand ends on a regular grid, and up to when its periods are over.

    A meter's last period is over once it has all of its rows. A log's may still go on.
    """
    rows, step, last_stamp = records.past, placement.step, placement.last_stamp
    last_moment = context.inside_intervals(np.array([last_stamp]))
    (last_cell,), (is_skipped,) = timeline.locate(last_moment)
    moment = int(last_moment[0])
    latest = rows.take(slice(np.searchsorted(rows.cells, last_cell), None))
    if step is None or placement.logs[(latest if len(latest) else rows).series].all():
        return _LastRows(demand_ends=last_stamp, over_until=moment, are_a_log=True)

    period_ends = moment if is_skipped else timeline.finish(int(last_cell))
    if step >= MONTH:
        month = np.datetime64(moment, "us").astype("M8[M]").astype(int)
        demand_ends = int(timeline.cycle.month_begins(month + step // MONTH))
    elif context.options.resample is None:
        demand_ends = period_ends + timeline.phase
    else:
        demand_ends = last_stamp if context.stamps_mark_ends else last_stamp + step

    given = context.options.now_time
    if given is not None and given < demand_ends:
        is_over = False
    elif latest.lacking is not None and len(latest):
        is_over = not latest.lacking.all()
    else:
        is_over = demand_ends - timeline.phase >= period_ends
    return _LastRows(demand_ends, over_until=period_ends if is_over else moment, are_a_log=False)


def _covered_until(
    context: ReaderContext, records: Records, last: _LastRows, timeline: Regular | Listed
) -> int:
    """Return the time up to which the file has all the demand that there was."""
    options = context.options
    if options.now_time is None:
        return last.over_until
    now = options.now_time - timeline.phase
    if last.are_a_log and not records.cut_at_now:
        # The rest of the last day had no sales. The days after it were not exported.
        day_starts = options.start.clock
        last_day_ends = ((last.over_until - day_starts) // DAY + 1) * DAY + day_starts
        return min(now, last_day_ends)
    if isinstance(timeline, Regular):
        return max(now, last.over_until) if records.cut_at_now else last.over_until
    return now if records.cut_at_now else min(now, last.over_until)
