"""Settle a file's one calendar: which times are periods, and when the shop is closed."""

from dataclasses import dataclass, replace

import numpy as np

from alloc_env.checks import Indices, Mask
from alloc_env.errors import InputError, notice, shortened
from alloc_planner.history.closure_detection import WeeklyClosures
from alloc_planner.history.closures import (
    check_declared,
    file_closures,
    flagged_cells,
    is_declared_closed,
    series_closures,
    skipped_cells,
)
from alloc_planner.history.extent import Extent
from alloc_planner.history.parsing.closed_times import Closure
from alloc_planner.history.parsing.time_units import NEVER
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.records import Records
from alloc_planner.history.series import Series
from alloc_planner.history.timeline import Regular, Timeline

_MOST_CLOSED_EPISODES = 1_000  # in a row


@dataclass(frozen=True)
class Calendar:
    """What every series of a file is laid on."""

    timeline: Timeline
    extent: Extent
    usual: Mask  # (slots,) those that are periods
    common: Mask  # (slots,) the periods that an episode is not over without
    declared: list[Closure]  # the times that --closed names
    weekly: tuple[WeeklyClosures, ...]  # the closures that were detected
    flagged: Indices  # the cells that a --closed column marks
    skipped: Indices  # the coming cells in an hour that the clocks skip
    never_open: Mask | None = None  # (slots,) the periods that one series never opens in

    def closed(self, episodes: Indices) -> Mask:
        """Return whether each slot of `episodes` is closed, as (episodes, slots).

        The days that a short month lacks, and the hour that the clocks skip, count as closed.
        """
        timeline = self.timeline
        closed = np.zeros((len(episodes), timeline.size), bool)
        if self.weekly or self.declared or timeline.kind == "month":
            times = timeline.times(episodes)
            closed |= times == NEVER
            times = np.where(closed, 0, times)
            closed |= is_declared_closed(self.declared, timeline, times)
            for closures in self.weekly:
                closed |= closures.at(timeline.daily_slots(times))
        if len(self.flagged) or len(self.skipped):
            cells = episodes[:, None] * timeline.size + np.arange(timeline.size)
            closed |= np.isin(cells, np.append(self.flagged, self.skipped))
        return closed if self.never_open is None else closed | self.never_open

    def closed_in(self, episode: int) -> Mask:
        """Return whether each slot of one `episode` is closed."""
        return self.closed(np.array([episode]))[0]

    def next_open(self, cell: int, time: int, own: Indices, awaited: Mask) -> int:
        """Return `cell`, if an `awaited` slot is open from there on in its episode.

        Otherwise that episode is over. Then return the first cell of the next one that is neither
        wholly closed nor over at `time`. Of listed episodes, only a series' `own` count.
        """
        for _ in range(_MOST_CLOSED_EPISODES):
            episode, slot = divmod(cell, self.timeline.size)
            if (awaited & ~self.closed_in(episode))[slot:].any():
                return cell
            cell, awaited = self.timeline.first_not_over(time, own, episode), self.usual
        raise InputError("--closed leaves no coming episode open")


def settle_calendar(
    context: ReaderContext, records: Records, timeline: Timeline, extent: Extent
) -> Calendar:
    """Return the whole file's closures, with the periods of the rows that `--where` keeps."""
    options = context.options
    check_declared(options.closures, timeline)
    every_slot = np.ones(timeline.size, bool)
    calendar = Calendar(
        timeline=timeline,
        extent=extent,
        usual=every_slot,
        common=every_slot,
        declared=options.closures,
        weekly=file_closures(context, records, timeline),
        flagged=flagged_cells(records.past, records.future, timeline),
        skipped=skipped_cells(context, records, timeline),
    )
    if context.form is Form.WIDE or options.is_daily:  # every slot is a period
        return calendar

    cells = records.past.cells[records.past.has_demand]
    flagged = calendar.flagged
    in_last_episode = flagged[flagged // timeline.size == cells[-1] // timeline.size]
    closed_ahead = np.intersect1d(in_last_episode, records.future.cells)
    episodes, present = _as_matrix(np.append(cells, closed_ahead), timeline.size)
    if timeline.cycle is None and extent.over_until is not None:
        is_over = timeline.times(episodes)[:, -1] < extent.over_until
        if present[is_over].any():  # events that are still on sale lack their last periods
            present &= is_over[:, None]
    usual = _usual_slots(calendar, episodes, present, options.fills_zeros)
    _announce_periods(timeline, usual, present, options.fills_zeros)
    if isinstance(timeline, Regular) and len(records.others.times):
        others, _ = timeline.locate(context.inside_intervals(records.others.times))
        _, present = _as_matrix(np.append(cells, others), timeline.size)
    return replace(calendar, usual=usual, common=usual & _common_slots(timeline, present))


def calendar_of_series(context: ReaderContext, calendar: Calendar, series: Series) -> Calendar:
    """Return the file's `calendar` with the closures that one `series` adds.

    Where an absent row means no sale, a series is open whenever the file is. Elsewhere a shop
    that never has a row at some time is closed then, and its history has no gap there.
    """
    if series.is_whole_file:
        return calendar
    options, timeline = context.options, calendar.timeline
    flagged = flagged_cells(series.past, series.future, timeline)
    if series.is_log or options.fills_zeros:  # it need not have the rows that mark the closures
        flagged = np.union1d(calendar.flagged, flagged)
    own = replace(calendar, flagged=flagged)
    absent_means_no_sale = series.is_log and (options.fills_zeros or options.is_daily)
    if (absent_means_no_sale and options.series) or (options.is_daily and options.fills_zeros):
        return own

    episodes, places = series.episodes_and_places(timeline, calendar.extent)
    present = np.zeros((len(episodes), timeline.size), bool)
    present.ravel()[places[series.past.has_demand]] = True
    has_rows = present.any(axis=1)
    is_accounted_for = present | ~calendar.usual | own.closed(episodes)
    if is_accounted_for[has_rows.argmax() :].all():
        return own
    if closures := series_closures(context, series.past, timeline, calendar.weekly):
        when = closures.describe_all(timeline)
        if absent_means_no_sale:
            notice(f"If the chosen rows' shop is closed then, pass --closed: {when}.")
        else:
            notice(f"Taken as closed, since only other rows have these times: {when}.")
            own = replace(own, weekly=(*calendar.weekly, closures))
    has_own_hours = has_rows.sum() > 1 and (calendar.usual & ~present.any(axis=0)).any()
    if has_own_hours and not options.fills_zeros and context.form is not Form.WIDE:
        own = replace(own, never_open=~_usual_slots(own, episodes, present, fills_zeros=False))
    return own


def _as_matrix(cells: Indices, size: int) -> tuple[Indices, Mask]:
    """Return the episodes from the first of `cells` to the last, and a mask of the cells in them.

    The mask is (episodes, `size`).
    """
    episodes = np.arange(cells.min() // size, cells.max() // size + 1)
    present = np.zeros((len(episodes), size), bool)
    present.ravel()[cells - episodes[0] * size] = True
    return episodes, present


def _common_slots(timeline: Timeline, present: Mask) -> Mask:
    """Return a (slots,) mask of those with rows at least a quarter as often as the busiest slot.

    An episode is over without waiting for the others.
    """
    counts = present.sum(axis=0)
    if timeline.kind in ("month", "year") and timeline.slots_a_day:
        # A date's weekday keeps changing, so only the time of day tells.
        counts = np.resize(counts.reshape(-1, timeline.slots_a_day).sum(axis=0), timeline.size)
    return counts >= counts.max() / 4


def _usual_slots(calendar: Calendar, episodes: Indices, present: Mask, fills_zeros: bool) -> Mask:
    """Return a (slots,) mask of the opening hours: the slots in which most `episodes` have a row.

    If absent rows mean zero, or the rarer slots hold so many rows that they must be gaps, one row
    is enough to make a slot that is not closed a period.
    """
    timeline = calendar.timeline
    kind, slots_a_day = timeline.kind, timeline.slots_a_day
    as_a_rule = tuple(closures.without_exceptions() for closures in calendar.weekly)
    closed = replace(calendar, weekly=as_a_rule).closed(episodes)
    if kind == "week" and any(closures.changes for closures in calendar.weekly):
        # A weekday that has since opened is not rare for having been closed before.
        is_open_of_late = present.any(axis=0) & ~calendar.closed_in(int(episodes[-1]) + 1)
        present = present | (closed & is_open_of_late & present.any(axis=1, keepdims=True))
    if kind == "month" and slots_a_day:  # every day of a month is a period, at the usual hours
        present, closed = present.reshape(-1, slots_a_day), closed.reshape(-1, slots_a_day)
    if kind in ("day", "month"):  # a stray row on a closed day sets no opening hour
        on_open_days = present & ~closed.all(axis=1, keepdims=True)
        present = on_open_days if on_open_days.any() else present
    if kind == "year":  # a date that fell on closed weekdays will fall on open ones
        hours = np.resize(present.reshape(-1, max(slots_a_day, 1)).any(axis=0), timeline.size)
        present = present | (closed & hours & _from_first_to_last(present))
    counts = present.sum(axis=0)
    is_rare = counts < present.any(axis=1).sum() / 2
    rare_slots_are_gaps = counts[is_rare].sum() > counts.sum() / 4
    if fills_zeros or rare_slots_are_gaps:
        is_rare = (counts == 0) | (is_rare & closed.all(axis=0))
    return np.resize(~is_rare, timeline.size)


def _from_first_to_last(present: Mask) -> Mask:
    """Return a mask of all cells from the first that is `present` to the last, row by row."""
    flat = present.ravel()
    between = np.logical_or.accumulate(flat) & np.logical_or.accumulate(flat[::-1])[::-1]
    return between.reshape(present.shape)


def _announce_periods(timeline: Timeline, usual: Mask, present: Mask, fills_zeros: bool) -> None:
    """Say which slots are periods, unless all are, and how many rows lie outside them."""
    if usual.all():
        return
    slots = np.flatnonzero(usual)
    runs = np.split(slots, np.flatnonzero(np.diff(slots) > 1) + 1)[:8]
    ends = [dict.fromkeys(timeline.period_label(int(run[i])) for i in (0, -1)) for run in runs]
    spans = shortened((" to ".join(labels) for labels in ends), 7)
    notice(f"An episode is the {len(slots)} periods that usually have rows: {spans}.", routine=True)
    if lost := present[:, ~usual].sum():
        advice = "" if fills_zeros else " --fill zero keeps them."
        notice(f"Left out {lost:,} periods at other times.{advice}")
