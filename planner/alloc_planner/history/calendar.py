"""Settle a file's one calendar, before it is split into series: now, periods and opening times."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alloc_env.checks import Indices, Mask
from alloc_env.errors import InputError, notice, shortened
from alloc_planner.history.closures import (
    WeeklyClosures,
    check_declared,
    declared,
    file_closures,
    flagged_cells,
    series_closures,
)
from alloc_planner.history.parsing.time_units import DAY, NEVER
from alloc_planner.history.periods import Placed
from alloc_planner.history.timeline import Regular, Timeline

_MOST_CLOSED_EPISODES = 1_000  # in a row


@dataclass(frozen=True)
class Calendar:
    """What every series of a file is laid on."""

    placed: Placed
    usual: Mask  # (slots,) those that are periods
    common: Mask  # (slots,) the periods that an episode is not over without
    weekly: tuple[WeeklyClosures, ...]  # the closures that were detected
    flagged: Indices  # the cells that a --closed column marks
    shut: Mask | None = None  # (slots,) periods that one series never opens in

    @property
    def timeline(self) -> Timeline:
        """The episodes and their slots."""
        return self.placed.timeline

    @cached_property
    def first_cell(self) -> int:
        """Where the file begins on a regular grid, including the rows that `--where` dropped."""
        records = self.placed.records
        first = records.others.times.min(initial=records.times[records.rows[0]]) - int(records.ends)
        since = records.options.since_time
        time = since if since is not None and records.cut_at_since else int(first)
        return self.timeline.first_not_over(time, records.rows[:0])

    @property
    def now(self) -> int | None:
        """The time that `--now` gives, or else where the file's demand ends; None without dates."""
        given = self.placed.records.options.now_time
        return self.placed.now if given is None else given

    @property
    def data_end(self) -> int | None:
        """Where the demand that was read ends. A `--now` beyond the file does not move that."""
        return self.now if self.placed.records.cut_at_now else self.placed.now

    @property
    def covered_until(self) -> int | None:
        """The time up to which the file has all the demand that there was."""
        placed, given = self.placed, self.placed.records.options.now_time
        if placed.end is None or given is None:
            return placed.end
        given -= self.timeline.phase
        if placed.ends_in_a_log and not placed.records.cut_at_now:
            # The rest of the last day had no sales. The days after it were not exported.
            clock = placed.records.options.start.clock
            return min(given, ((placed.end - clock) // DAY + 1) * DAY + clock)
        if isinstance(self.timeline, Regular):
            return max(given, placed.end) if placed.records.cut_at_now else placed.end
        return given if placed.records.cut_at_now else min(given, placed.end)

    def closed(self, episodes: Indices) -> Mask:
        """Whether each slot of `episodes` is closed, as (episodes, slots)."""
        timeline, options = self.timeline, self.placed.records.options
        closed = np.zeros((len(episodes), timeline.size), bool)
        is_month = timeline.cycle is not None and timeline.cycle.kind == "month"
        if self.weekly or options.closures or is_month:
            times = timeline.times(episodes)
            closed |= times == NEVER
            times = np.where(closed, 0, times)
            closed |= declared(self.placed, times)
            for closures in self.weekly:
                closed |= closures.at(timeline.daily_slots(times))
        if len(self.flagged):
            closed |= np.isin(
                episodes[:, None] * timeline.size + np.arange(timeline.size), self.flagged
            )
        return closed if self.shut is None else closed | self.shut

    def next_open(self, cell: int, time: int, own: Indices, waiting: Mask) -> int:
        """`cell`, if a slot that is `waiting` is open from there on in its episode.

        Otherwise that episode is over, and this is the first cell of a later one that is neither
        wholly closed nor over at `time`. Of listed episodes, only a series' `own` count.
        """
        size = self.timeline.size
        for _ in range(_MOST_CLOSED_EPISODES):
            episode, slot = divmod(cell, size)
            if (waiting & ~self.closed(np.array([episode]))[0])[slot:].any():
                return cell
            cell, waiting = self.timeline.first_not_over(time, own, episode), self.usual
        raise InputError("--closed leaves no coming episode open")

    def of_series(
        self, rows: Indices, future: Indices, present: Mask, episodes: Indices
    ) -> "Calendar":
        """With the closures that one series adds, where its `episodes` have demand `present`.

        Where an absent row means no sale, a series is open whenever the file is. Elsewhere a shop
        that never has a row at some time is closed then, and its history has no gap there.
        """
        placed, records = self.placed, self.placed.records
        if not (records.options.series or len(records.others.times)):
            return self
        are_zeros = records.options.fill == "zero"
        is_log = placed.logs[records.series.codes[rows[0]]]
        flagged = flagged_cells(placed, np.append(rows, future))
        own = replace(
            self, flagged=np.union1d(self.flagged, flagged) if is_log or are_zeros else flagged
        )
        if is_log and are_zeros and records.options.series:
            return own
        if (present | ~self.usual | own.closed(episodes))[present.any(axis=1).argmax() :].all():
            return own
        if closures := series_closures(placed, rows, self.weekly):
            when = closures.describe(self.timeline)
            if is_log and are_zeros:
                notice(f"If the chosen rows' shop is closed then, pass --closed: {when}.")
            else:
                notice(f"Taken as closed, since only other rows have these times: {when}.")
                own = replace(own, weekly=(*self.weekly, closures))
        has_own_hours = present.any(axis=1).sum() > 1 and (self.usual & ~present.any(axis=0)).any()
        if has_own_hours and not are_zeros and records.table is not None:
            own = replace(own, shut=~_usual_slots(own, episodes, present))
        return own


def settle_calendar(placed: Placed) -> Calendar:
    """The opening times of the whole file, and the periods of the rows that `--where` keeps."""
    records, timeline = placed.records, placed.timeline
    check_declared(placed)
    flagged = flagged_cells(placed, np.append(records.rows, records.future))
    usual = np.ones(timeline.size, bool)
    calendar = Calendar(placed, usual, usual, file_closures(placed), flagged)
    if records.table is None:  # every column of a wide table is a period
        return calendar
    cells = records.in_use(placed.cells)[~np.isnan(records.in_use(records.demand))]
    ahead = flagged[flagged // timeline.size == cells[-1] // timeline.size]  # closed to its end
    episodes, present = _as_matrix(
        np.append(cells, np.intersect1d(ahead, placed.cells[records.future])), timeline.size
    )
    if timeline.cycle is None and placed.end is not None:  # events that are still on sale
        is_over = timeline.times(episodes)[:, -1] < placed.end
        present &= is_over[:, None] | ~present[is_over].any()
    usual = _usual_slots(calendar, episodes, present)
    _announce_periods(placed, usual, present)
    if isinstance(timeline, Regular) and len(records.others.times):
        others = timeline.locate(records.others.times - int(records.ends))[0]
        present = _as_matrix(np.append(cells, others), timeline.size)[1]
    return replace(calendar, usual=usual, common=usual & _common_slots(timeline, present))


def _as_matrix(cells: Indices, size: int) -> tuple[Indices, Mask]:
    """The episodes from the first of `cells` to the last, and where in them the cells are."""
    episodes = np.arange(cells.min() // size, cells.max() // size + 1)
    present = np.zeros((len(episodes), size), bool)
    present.ravel()[cells - episodes[0] * size] = True
    return episodes, present


def _common_slots(timeline: Timeline, present: Mask) -> Mask:
    """An hour that only the odd episode has a row in is not waited for."""
    counts = present.sum(axis=0)
    if timeline.cycle and timeline.cycle.kind in ("month", "year") and timeline.slots_a_day:
        # A date's weekday keeps changing, so only the time of day tells.
        counts = np.resize(counts.reshape(-1, timeline.slots_a_day).sum(axis=0), timeline.size)
    return counts >= counts.max() / 4


def _usual_slots(calendar: Calendar, episodes: Indices, present: Mask) -> Mask:
    """Times that most episodes have no row for are outside the opening hours, and are no periods.

    That is, unless absent rows mean zero, or so many times are like that that they must be gaps.
    """
    timeline, width = calendar.timeline, calendar.timeline.slots_a_day
    kind = timeline.cycle.kind if timeline.cycle else None
    closed = replace(
        calendar,
        weekly=tuple(replace(each, exceptions=each.exceptions[:0]) for each in calendar.weekly),
    ).closed(episodes)
    if kind == "month" and width:  # every day of a month is a period, at the usual hours
        present, closed = present.reshape(-1, width), closed.reshape(-1, width)
    if (
        kind in ("day", "month")
        and (on_open_days := present & ~closed.all(axis=1, keepdims=True)).any()
    ):
        present = on_open_days  # a stray row on a closed day sets no opening hour
    if kind == "year":  # a date that fell on closed weekdays will fall on open ones
        hours = np.resize(present.reshape(-1, max(width, 1)).any(axis=0), timeline.size)
        flat = present.ravel()
        within = np.logical_or.accumulate(flat) & np.logical_or.accumulate(flat[::-1])[::-1]
        present = present | (closed & hours & within.reshape(present.shape))
    counts = present.sum(axis=0)
    rare = counts < present.any(axis=1).sum() / 2
    if calendar.placed.records.options.fill == "zero" or counts[rare].sum() > counts.sum() / 4:
        rare = (counts == 0) | (rare & closed.all(axis=0))
    return np.resize(~rare, timeline.size)


def _announce_periods(placed: Placed, usual: Mask, present: Mask) -> None:
    if usual.all():
        return
    slots, label = np.flatnonzero(usual), placed.timeline.period_label
    runs = np.split(slots, np.flatnonzero(np.diff(slots) > 1) + 1)[:8]
    ends = [dict.fromkeys(label(int(run[i])) for i in (0, -1)) for run in runs]
    spans = shortened((" to ".join(pair) for pair in ends), 7)
    notice(f"An episode is the {len(slots)} periods that usually have rows: {spans}.")
    if lost := present[:, ~usual].sum():
        advice = "" if placed.records.options.fill == "zero" else " --fill zero keeps them."
        notice(f"Left out {lost:,} periods at other times.{advice}")
