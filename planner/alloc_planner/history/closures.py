"""Find when a shop is closed: at the times that `--closed` names, and regularly each week.

A weekday, or some of its hours, is detected as closed only if its silence is too unlikely to be
chance, given how often the same time is busy on other weekdays. So the quiet days of a slow seller
are not closures.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, counted, notice, shortened
from alloc_planner.history.parsing.dates import WEEKDAYS
from alloc_planner.history.parsing.time_units import (
    DAY,
    THURSDAY,
    Ticks,
    as_datetime,
    runs_of,
    weekdays_of,
)
from alloc_planner.history.periods import Placed
from alloc_planner.history.timeline import Regular, Timeline

# The least -log(chance of such a silence). Far more stretches of hours are tried than weekdays.
_EVIDENCE_FOR_A_DAY = 8
_EVIDENCE_FOR_HOURS = 12
_EVIDENCE_FOR_A_STRAY = 1.9  # of one day: the other weekdays are silent one time in seven at most
_LEAST_CHANCE = 0.01  # of one silent day or hour, since holidays and outages happen


@dataclass(frozen=True)
class Activity:
    """What happened in each slot of each day, from the first row's to the last's: (days, slots)."""

    first_day: int  # since 1970
    observed: Mask  # the file covers it, and --closed does not name it
    has_row: Mask
    units: Array
    sold_out: Mask

    @classmethod
    def of(cls, timeline: Timeline, times: Ticks, units: Array, sold_out: Ticks) -> "Activity":
        """From rows with `units` at `times`, and the times at which rows were `sold_out`."""
        width, places = timeline.slots_a_day, timeline.daily_slots(times)
        first, last = int(places.min()), int(places.max())
        origin, days = first // width * width, last // width - first // width + 1
        places -= origin

        def marked(where: Indices | slice) -> Mask:
            mask = np.zeros(days * width, bool)
            mask[where] = True
            return mask.reshape(days, width)

        return cls(
            first_day=first // width,
            observed=marked(slice(first - origin, last - origin + 1)),
            has_row=marked(places),
            units=np.bincount(places, units, days * width).reshape(days, width),
            sold_out=marked(timeline.daily_slots(sold_out) - origin),
        )

    @property
    def weekdays(self) -> Indices:
        """Of each day, from Monday as 0."""
        return weekdays_of(self.first_day + np.arange(len(self.units)))

    def by_weekday(self, values: Any) -> Array:
        """The sums of `values` (days, ...) over the days of each weekday."""
        firsts = (np.arange(7) - THURSDAY - self.first_day) % 7
        return np.array([values[first::7].sum(axis=0) for first in firsts], float)


@dataclass(frozen=True)
class WeeklyClosures:
    """The times of the week that are closed, and the dates on which the shop opened even so."""

    closed: Mask  # (7, slots a day), from Monday
    exceptions: Indices  # as `Timeline.daily_slots` numbers them

    def at(self, places: Indices) -> Mask:
        """Whether each of `places`, as `Timeline.daily_slots` gives them, is closed."""
        closed = self.closed.ravel()[(places + THURSDAY * self.closed.shape[1]) % self.closed.size]
        return closed & ~np.isin(places, self.exceptions) if len(self.exceptions) else closed

    def describe(self, timeline: Timeline) -> str:
        """As in "Sundays; Saturdays from 13:00 to 16:00", which includes both of those periods."""
        weekdays_by_hours: dict[str, list[str]] = {}
        for name, closed in zip(WEEKDAYS, self.closed, strict=True):
            spans = []
            for run in [] if closed.all() else _runs(closed):
                labels = [timeline.period_label(slot) for slot in (run.start, run.stop - 1)]
                if timeline.size > len(closed):  # a label names its day first
                    labels = [label.split()[-1] for label in labels]
                spans.append(" to ".join(dict.fromkeys(labels)))
            if closed.any():
                hours = f" in the periods {', '.join(spans)}" if spans else ""
                weekdays_by_hours.setdefault(hours, []).append(f"{name.title()}s")
        return "; ".join(", ".join(days) + hours for hours, days in weekdays_by_hours.items())


def check_declared(placed: Placed) -> None:
    """Refuse a time from `--closed` that the file's periods cannot be matched with."""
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
        if closure.length < min(timeline.period, 28 * DAY):
            raise InputError(f"--closed {closure.text!r} is shorter than a period")


def declared(placed: Placed, times: Ticks) -> Mask:
    """Whether the periods that begin at `times` lie wholly within a time that `--closed` names."""
    closed, timeline = np.zeros(times.shape, bool), placed.timeline
    for closure in placed.records.options.closures:
        elapsed = times + timeline.phase - closure.begins
        if closure.every is not None:
            elapsed %= closure.every
        overhang = timeline.period if closure.length % DAY else 1
        closed |= (elapsed >= 0) & (elapsed + overhang <= closure.length)
    return closed


def flagged_cells(placed: Placed, rows: Indices) -> Indices:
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


def file_closures(placed: Placed) -> tuple[WeeklyClosures, ...]:
    """The regular closures of the whole file, if it has any, with a notice."""
    records, options = placed.records, placed.records.options
    activity = _activity(placed, records.rows, with_others=True)
    if activity is None or not options.detects_closures:
        return ()
    by_rows = options.fill != "zero" or placed.records.listed is not None
    closures = _detect(activity, by_rows, by_sales=not options.clean_table)
    if closures is not None:
        notice(
            "Taken as closed, since the file has no sales then as a rule: "
            f"{closures.describe(placed.timeline)}. If that is wrong, pass --closed never."
        )
    silent = _unexpected_silences(activity, closures)
    if options.fill != "zero" or records.listed is not None:  # then only rows of zeros are read
        silent = silent[activity.has_row[silent - activity.first_day].any(axis=1)]
    if len(silent) and records.closed is None:
        dates = shortened((f"{as_datetime(day * DAY):%Y-%m-%d}" for day in silent[:6]), 5)
        notice(
            f"Nothing sold on {counted(len(silent), 'day')}, which count as days without demand "
            f"unless --closed names them: {dates}."
        )
    return () if closures is None else (closures,)


def series_closures(
    placed: Placed, rows: Indices, known: tuple[WeeklyClosures, ...]
) -> WeeklyClosures | None:
    """The times, beyond the file's `known` ones, at which one series regularly has no `rows`."""
    options = placed.records.options
    activity = _activity(placed, rows, with_others=False) if options.detects_closures else None
    closures = _detect(activity, options.fill != "zero", by_sales=False) if activity else None
    if closures is None:
        return None
    closed = closures.closed & ~np.any([each.closed for each in known], axis=0)
    return replace(closures, closed=closed) if closed.any() else None


def _activity(placed: Placed, rows: Indices, with_others: bool) -> Activity | None:
    """A row that is marked closed counts as absent, so that flags show the weekly pattern too."""
    records, timeline = placed.records, placed.timeline
    if rows is not records.rows:
        records = replace(records, rows=rows)
    counts = ~np.isnan(records.in_use(records.demand))
    if records.closed is not None:
        counts &= ~records.in_use(records.closed)
    if not (counts.any() and timeline.slots_a_day):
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
    return replace(activity, observed=activity.observed & ~declared(placed, days + offsets))


def _detect(activity: Activity, by_rows: bool, by_sales: bool) -> WeeklyClosures | None:
    """The regular closures in `activity`, if any.

    Args:
        activity: the rows and sales of a file, or of one series.
        by_rows: a weekday without rows is closed without more evidence, as it is unless absent
            rows mean zero.
        by_sales: times that have rows but never sell may be closed too.
    """
    has_row, observed = activity.has_row, activity.observed
    if ((activity.units > 0) | ~observed).all():
        return None
    # A file that writes the zeros of its open days means something else by a day without rows.
    writes_zeros = (has_row & (activity.units == 0)).any() and has_row.any(axis=1).mean() > 0.6
    days = _days_without_rows(activity, by_rows or bool(writes_zeros))
    signs = [has_row]
    if by_sales:
        days |= _days_without_sales(activity)
        signs.append((activity.units > 0) | activity.sold_out)
    closed = np.repeat(days[:, None], has_row.shape[1], axis=1)
    for busy in signs:
        on_open_days = observed & (busy.any(axis=1) & ~days[activity.weekdays])[:, None]
        if (on_open_days & ~busy).any():
            seen, tried = map(activity.by_weekday, (busy & on_open_days, on_open_days))
            closed |= _silent_hours(seen, tried, are_rows=busy is has_row) & has_row.any(axis=0)
    if not closed.any() or closed.all():
        return None
    sold = (activity.units > 0) & closed[activity.weekdays]
    sold &= has_row[~days[activity.weekdays]].any(axis=0)  # and not at an hour that is never open
    sold |= (sold.any(axis=1) & days[activity.weekdays])[:, None]
    return WeeklyClosures(closed, np.flatnonzero(sold) + activity.first_day * closed.shape[1])


def _shares_of_days(activity: Activity, busy: Mask) -> tuple[Array, Array]:
    """For each weekday, how often it came round, and on what share of those days it was `busy`."""
    tried = activity.observed.any(axis=1)
    occasions = activity.by_weekday(tried)
    return occasions, activity.by_weekday(busy.any(axis=1) & tried) / np.maximum(occasions, 1)


def _days_without_rows(activity: Activity, by_rows: bool) -> Mask:
    """One sale on a Sunday does not make Sundays count as open."""
    occasions, shares = _shares_of_days(activity, activity.has_row)
    periods = activity.by_weekday(activity.has_row.sum(axis=1)) / np.maximum(occasions, 1)
    is_thin = (shares <= 0.5) & (periods <= np.median(periods) / 5)
    stray = ((shares <= 0.25) | is_thin) & (np.median(shares) >= 0.8)
    if ((shares <= 0.1) | (shares >= 0.8)).all() and shares.max() >= 0.8:  # market days
        stray |= (shares <= 0.1) & (shares * occasions < 1.5)
    evidence = _evidence_of_one_day(activity, occasions, shares)
    stray &= by_rows or evidence >= _EVIDENCE_FOR_A_STRAY
    is_plain = occasions * evidence >= _EVIDENCE_FOR_A_DAY
    is_plain |= evidence >= -np.log(_LEAST_CHANCE) and np.count_nonzero(shares) >= 5
    return (occasions > 0) & np.where(shares == 0, is_plain | by_rows, stray)


def _days_without_sales(activity: Activity) -> Mask:
    occasions, shares = _shares_of_days(activity, activity.units > 0)
    evidence = occasions * _evidence_of_one_day(activity, occasions, shares)
    return (shares == 0) & (evidence >= _EVIDENCE_FOR_A_DAY)


def _evidence_of_one_day(activity: Activity, occasions: Array, shares: Array) -> float:
    """-log of the chance that an open day is silent. Few sales a day make it likelier."""
    is_open = shares > 0
    if not is_open.any():
        return 0
    days = occasions[is_open].sum()
    sales = max(activity.units.sum(), np.count_nonzero(activity.units)) / days
    seen = np.median(1 - shares[is_open]) + np.exp(-sales / 3) * 7 / (days + 7)
    return float(-np.log(np.clip(seen, _LEAST_CHANCE, 1)))


def _silent_hours(seen: Array, tried: Array, are_rows: bool) -> Mask:
    """From how often each (weekday, slot) was busy, and on how many open days it came round."""
    somewhere = (seen > 0) * tried
    where_open = seen.sum(axis=0) / (somewhere.sum(axis=0) + 0.25)
    # One late evening a week shows the other evenings to be closed. One stray sale does not.
    is_busy = (seen.sum(axis=0) >= 0.75 * tried.sum(axis=0))[seen.any(axis=0)].mean() >= 0.25
    is_regular = (where_open >= 0.75) & (seen.sum(axis=0) >= 3) & is_busy
    elsewhere = (seen.sum(axis=0) - seen) / (tried.sum(axis=0) - tried + 0.25)
    usual = np.where(is_regular & (seen == 0), where_open, elsewhere)
    silent = (seen == 0) | ((seen <= tried / 8) & (usual >= 0.9) & are_rows)
    closed = np.zeros(seen.shape, bool)
    for weekday in np.flatnonzero((silent & (usual > 0)).any(axis=1)):
        for run in _runs(silent[weekday]):
            expected = tried[weekday] * usual[weekday]
            # A weekday that is quiet while it is open is expected to be quiet here too.
            outside = expected.sum() - expected[run].sum()
            level = min(1, (seen[weekday].sum() + 0.5) / (outside + 0.5))
            chances = np.maximum(1 - level * usual[weekday, run], _LEAST_CHANCE)
            occasions = tried[weekday, run]
            is_repeated = occasions.max() >= (2 if are_rows else 3)
            closed[weekday, run] = (
                is_repeated and -occasions @ np.log(chances) >= _EVIDENCE_FOR_HOURS
            )
    return closed


def _unexpected_silences(activity: Activity, closures: WeeklyClosures | None) -> Indices:
    """The days, since 1970, on which nothing sold although the shop is usually busy then."""
    is_open = activity.observed.all(axis=1) & ~activity.sold_out.any(axis=1)
    if closures is not None:
        is_open &= ~closures.closed[activity.weekdays].all(axis=1)
    units = activity.units.sum(axis=1)
    silent = is_open & (units == 0)
    is_long = any(run.stop - run.start >= 14 for run in _runs(silent[is_open]))
    usual = units[is_open & (units > 0)] if is_long else units[is_open]
    is_busy = len(usual) > 0 and np.quantile(usual, 0.25) >= 10
    return activity.first_day + np.flatnonzero(silent & is_busy)


def _runs(marked: Mask) -> list[slice]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]
