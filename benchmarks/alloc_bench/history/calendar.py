"""Settle a file's one calendar, before it is split into series: now, periods and opening times."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alloc_bench.history.closures import (
    Activity,
    WeeklyClosures,
    detect_closures,
    unexpected_silences,
)
from alloc_bench.history.parsing.time_units import DAY, NEVER, Ticks, as_datetime, runs_of
from alloc_bench.history.periods import Placed
from alloc_bench.history.timeline import Regular, Timeline
from alloc_env.checks import Indices, Mask
from alloc_env.errors import InputError, counted, notice, shortened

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
            closed |= _declared(self.placed, times)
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
        flagged = np.union1d(self.flagged, _flagged_cells(placed, np.append(rows, future)))
        own = replace(self, flagged=flagged)
        if (present | ~self.usual | own.closed(episodes))[present.any(axis=1).argmax() :].all():
            return own
        closures = None
        if self.timeline.slots_a_day:
            by_rows = records.options.fill != "zero"
            activity = _activity(placed, rows, with_others=False)
            closures = detect_closures(activity, by_rows, by_sales=False) if activity else None
        if closures is not None:  # only what the file's own closures leave open
            closed = closures.closed
            for others in self.weekly:
                closed = closed & ~others.closed
            closures = replace(closures, closed=closed) if closed.any() else None
        if closures is not None and records.options.detects_closures:
            when = closures.describe(self.timeline)
            if placed.logs[records.series.codes[rows[0]]] and records.options.fill == "zero":
                if not records.options.series:
                    notice(f"If the chosen rows' shop is closed then, pass --closed: {when}.")
            else:
                notice(f"Taken as closed, since only other rows have these times: {when}.")
                own = replace(own, weekly=(*self.weekly, closures))
        has_own_hours = present.any(axis=1).sum() > 1 and (self.usual & ~present.any(axis=0)).any()
        if has_own_hours and records.options.fill != "zero" and records.table is not None:
            own = replace(own, shut=~_usual_slots(own, episodes, present))
        return own


def settle_calendar(placed: Placed) -> Calendar:
    """The opening times of the whole file, and the periods of the rows that `--where` keeps."""
    records, timeline = placed.records, placed.timeline
    _check_declared(placed)
    flagged = _flagged_cells(placed, np.append(records.rows, records.future))
    every = np.ones(timeline.size, bool)
    calendar = Calendar(placed, every, every, _weekly_closures(placed), flagged)

    cells = records.in_use(placed.cells)[~np.isnan(records.in_use(records.demand))]
    episodes = np.arange(cells[0] // timeline.size, cells[-1] // timeline.size + 1)
    present = np.zeros((len(episodes), timeline.size), bool)
    present.ravel()[cells - episodes[0] * timeline.size] = True
    if timeline.cycle is None and placed.end is not None:  # events that are still on sale
        is_over = timeline.times(episodes)[:, -1] < placed.end
        present &= is_over[:, None] | ~present[is_over].any()
    usual = every
    if records.table is not None:
        usual = _usual_slots(calendar, episodes, present)
        _announce_periods(placed, usual, present)
    counts = present.sum(axis=0) * usual
    is_grid = isinstance(timeline, Regular) and timeline.cycle.kind in ("month", "year")
    common = usual & ((counts >= counts.max() / 4) | (records.table is None))
    if is_grid and timeline.slots_a_day:  # a date's weekday, and so its hours, keep changing
        daily = counts.reshape(-1, timeline.slots_a_day).sum(axis=0)
        common = usual & np.resize(daily >= daily.max() / 4, timeline.size)
    return replace(calendar, usual=usual, common=common)


def _check_declared(placed: Placed) -> None:
    timeline = placed.timeline
    for closure in placed.records.options.closures:
        if timeline.cycle is None:
            raise InputError(
                f"--closed {closure.text!r} needs episodes that are days, weeks, months or years; "
                "here it can only name a column"
            )
        is_whole_days = not closure.length % DAY
        if not timeline.is_timed and not (is_whole_days and timeline.cycle.kind == "day"):
            raise InputError(
                f"--closed {closure.text!r} needs periods that are named by their times"
            )
        if closure.length < timeline.period:
            raise InputError(f"--closed {closure.text!r} is shorter than a period")


def _declared(placed: Placed, times: Ticks) -> Mask:
    """Whether the periods that begin at `times` lie wholly within a time that `--closed` names."""
    closed, timeline = np.zeros(times.shape, bool), placed.timeline
    for closure in placed.records.options.closures:
        elapsed = times + timeline.phase - closure.begins
        if closure.every is not None:
            elapsed %= closure.every
        overhang = timeline.period if closure.length % DAY else 1
        closed |= (elapsed >= 0) & (elapsed + overhang <= closure.length)
    return closed


def _flagged_cells(placed: Placed, rows: Indices) -> Indices:
    """The cells in which all of `rows` are marked closed.

    A day whose only stamp is its first moment is closed as a whole by it.
    """
    records, timeline = placed.records, placed.timeline
    if records.closed is None:
        return np.zeros(0, np.intp)
    flags, cells = records.closed[rows], placed.cells[rows]
    closed = np.setdiff1d(cells[flags], cells[~flags])
    width = timeline.slots_a_day
    if isinstance(timeline, Regular) and width > 1 and (cells[~flags] % width).all():
        days, slots = runs_of(np.unique(cells) // width)
        alone = np.intersect1d(days[slots == 1] * width, closed)
        closed = np.union1d(closed, alone[:, None] + np.arange(width))
    return closed


def _activity(placed: Placed, rows: Indices, with_others: bool) -> Activity | None:
    """A row that is marked closed counts as absent, so that flags show the weekly pattern too."""
    records, timeline = placed.records, placed.timeline
    if rows is not records.rows:
        records = replace(records, rows=rows)
    counts = ~np.isnan(records.in_use(records.demand))
    if records.closed is not None:
        counts &= ~records.in_use(records.closed)
    if not counts.any():
        return None
    if not counts.all():
        records = replace(records, rows=rows[counts])
    times, demand = records.in_use(records.times), records.in_use(records.demand)
    times = times - 1 if records.ends else times
    sold_out = times[:0] if records.sold_out is None else times[records.in_use(records.sold_out)]
    if with_others and len(records.others.times):
        times = np.append(times, records.others.times - int(records.ends))
        demand = np.append(demand, records.others.demand)
    activity = Activity.of(timeline, times, np.abs(demand), sold_out)
    if not records.options.closures:
        return activity
    days = (activity.first_day + np.arange(len(activity.units)))[:, None] * DAY
    if isinstance(timeline, Regular):
        offsets = timeline.cycle.start.clock + np.arange(timeline.slots_a_day) * timeline.period
    else:
        offsets = timeline.offsets[: timeline.slots_a_day] % DAY
    return replace(activity, observed=activity.observed & ~_declared(placed, days + offsets))


def _weekly_closures(placed: Placed) -> tuple[WeeklyClosures, ...]:
    records, options = placed.records, placed.records.options
    activity = _activity(placed, records.rows, True) if placed.timeline.slots_a_day else None
    if activity is None or not options.detects_closures:
        return ()
    by_rows = options.fill != "zero" or placed.records.listed is not None
    closures = detect_closures(activity, by_rows, by_sales=not options.clean_table)
    if closures is not None:
        notice(
            "Taken as closed, since the file has no sales then as a rule: "
            f"{closures.describe(placed.timeline)}. If that is wrong, pass --closed never."
        )
    silent = unexpected_silences(activity, closures)
    if options.fill != "zero" or records.listed is not None:  # then only rows of zeros are read
        silent = silent[activity.has_row[silent - activity.first_day].any(axis=1)]
    if len(silent) and records.closed is None:
        dates = shortened((f"{as_datetime(day * DAY):%Y-%m-%d}" for day in silent[:6]), 5)
        notice(
            f"Nothing sold on {counted(len(silent), 'day')}, which count as days without demand "
            f"unless --closed names them: {dates}."
        )
    return () if closures is None else (closures,)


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
