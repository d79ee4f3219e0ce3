"""Detect the weekdays and the hours at which a shop is regularly closed, from its sales.

A weekday, or some of its hours, is taken as closed only if its silence is too unlikely to be
chance, given how often the same time is busy on other weekdays. So the quiet days of a slow seller
are not closures. "Evidence" is -log of the chance of a silence in a shop that is open.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_planner.history.parsing.dates import WEEKDAYS
from alloc_planner.history.parsing.time_units import DAY, THURSDAY, Ticks, as_date, weekdays_of
from alloc_planner.history.timeline import Timeline

_EVIDENCE_FOR_A_WEEKDAY = 8
_EVIDENCE_FOR_HOURS = 12  # more, since far more stretches of hours are tried than weekdays
_EVIDENCE_FOR_A_STRAY = 1.9  # of one day: the other weekdays are silent one time in seven at most
_EVIDENCE_FOR_A_SPELL = 12  # of one weekday's silence, week after week; any run of weeks is tried
_WEEKS_THAT_CLOSE = 4  # a weekday, in a row
_WEEKS_THAT_OPEN = 3  # a weekday, of the last four
_LEAST_UNITS_A_DAY = 5  # as a rule, for a weekday's silence to be a change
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
    def of(cls, timeline: Timeline, times: Ticks, units: Array, sell_outs: Ticks) -> "Activity":
        """Return the activity of rows with `units` at `times`. `sell_outs` are times too."""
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
            sold_out=marked(timeline.daily_slots(sell_outs) - origin),
        )

    @property
    def days(self) -> Indices:
        """The number of each day, counted from 1970."""
        return self.first_day + np.arange(len(self.units))

    @property
    def weekdays(self) -> Indices:
        """The weekday of each day, from Monday as 0."""
        return weekdays_of(self.days)

    def sum_by_weekday(self, values: Any) -> Array:
        """Return the sums of `values` (days, ...) over the days of each weekday, as (7, ...)."""
        firsts = (np.arange(7) - THURSDAY - self.first_day) % 7
        return np.array([values[first::7].sum(axis=0) for first in firsts], float)


class WeekdayChange(NamedTuple):
    """A weekday that has been open for some weeks and closed for others. Days count from 1970."""

    weekday: int  # from Monday as 0
    is_closed_now: bool
    since: int  # the day on which its present state began
    closed_days: Indices


@dataclass(frozen=True)
class WeeklyClosures:
    """The times of the week that are closed now, and the dates on which it was otherwise."""

    closed: Mask  # (7, slots a day), from Monday
    exceptions: Indices  # that were open even so, as `Timeline.daily_slots` numbers them
    changes: tuple[WeekdayChange, ...] = ()

    def at(self, places: Indices) -> Mask:
        """Return whether each of `places`, as `Timeline.daily_slots` gives them, is closed."""
        slots_a_day = self.closed.shape[1]
        closed = self.closed.ravel()[(places + THURSDAY * slots_a_day) % self.closed.size]
        if len(self.exceptions):
            closed &= ~np.isin(places, self.exceptions)
        for change in self.changes:
            closed |= np.isin(places // slots_a_day, change.closed_days)
        return closed

    def without_exceptions(self) -> "WeeklyClosures":
        """Return the same closures, as if the shop had never opened during them."""
        return replace(self, exceptions=self.exceptions[:0])

    def beyond(self, known: tuple["WeeklyClosures", ...]) -> "WeeklyClosures | None":
        """Return these closures without the `known` ones; None if nothing is left."""
        closed = self.closed & ~np.any([each.closed for each in known], axis=0)
        known_changes = {change.weekday for each in known for change in each.changes}
        changes = tuple(each for each in self.changes if each.weekday not in known_changes)
        return replace(self, closed=closed, changes=changes) if closed.any() or changes else None

    def describe_all(self, timeline: Timeline) -> str:
        """Return the closed times and the changes in words."""
        return "; ".join(filter(None, [self.describe(timeline), self.describe_changes()]))

    def describe(self, timeline: Timeline) -> str:
        """Return them in words, as in "Sundays; Saturdays in the periods 13:00 to 16:00"."""
        weekdays_by_hours: dict[str, list[str]] = {}
        for name, closed in zip(WEEKDAYS, self.closed, strict=True):
            if closed.any():
                hours = "" if closed.all() else f" in the periods {_hours(closed, timeline)}"
                weekdays_by_hours.setdefault(hours, []).append(f"{name.title()}s")
        return "; ".join(", ".join(days) + hours for hours, days in weekdays_by_hours.items())

    def describe_changes(self) -> str:
        """Return the `changes` in words, as in "Sundays are open since 2024-05-26"."""
        return "; ".join(
            f"{WEEKDAYS[change.weekday].title()}s are "
            f"{'closed' if change.is_closed_now else 'open'} since {as_date(change.since * DAY)}"
            for change in self.changes
        )


def _hours(marked: Mask, timeline: Timeline) -> str:
    """Return the `marked` slots of a day in words, as in "09:00, 13:00 to 16:00"."""
    spans = []
    for run in _runs(marked):
        labels = [timeline.period_label(slot) for slot in (run.start, run.stop - 1)]
        if timeline.size > len(marked):  # a label names its day first
            labels = [label.split()[-1] for label in labels]
        spans.append(" to ".join(dict.fromkeys(labels)))
    return ", ".join(spans)


class _WeekdayRecord(NamedTuple):
    """How often each weekday was busy. Each array is (7,)."""

    occasions: Array  # how often it came round
    busy_share: Array  # of those occasions

    @classmethod
    def of(cls, activity: Activity, busy: Mask) -> "_WeekdayRecord":
        """Return the record of `activity`, in which a day is busy if any of its slots is `busy`."""
        observed = activity.observed.any(axis=1)
        occasions = activity.sum_by_weekday(observed)
        busy_days = activity.sum_by_weekday(busy.any(axis=1) & observed)
        return cls(occasions, busy_days / np.maximum(occasions, 1))


def detect_closures(
    activity: Activity, absent_means_closed: bool, by_sales: bool
) -> WeeklyClosures | None:
    """Return the weekly closures that `activity` shows, or None if it shows none.

    Args:
        activity: the rows and sales of a file, or of one series.
        absent_means_closed: a weekday that never has rows is closed without more evidence.
        by_sales: times that have rows but never sell may be closed too.
    """
    has_row, has_sales = activity.has_row, activity.units > 0
    if (has_sales | ~activity.observed).all():
        return None
    # A file that writes the zeros of its open days means something else by a day without rows.
    writes_zeros = (has_row & ~has_sales).any() and has_row.any(axis=1).mean() > 0.6
    closed_weekdays = _weekdays_without_rows(activity, absent_means_closed or bool(writes_zeros))
    if by_sales:
        closed_weekdays |= _weekdays_without_sales(activity)
    had_demand = has_sales | activity.sold_out
    changes = _weekday_changes(activity, had_demand if by_sales else has_row, closed_weekdays)
    for change in changes:
        closed_weekdays[change.weekday] = change.is_closed_now
    closed = np.repeat(closed_weekdays[:, None], has_row.shape[1], axis=1)
    closed |= _closed_hours(activity, has_row, closed_weekdays, by_rows=True)
    if by_sales:
        closed |= _closed_hours(activity, had_demand, closed_weekdays, by_rows=False)
    if not (closed.any() or changes) or closed.all():
        return None

    on_closed_weekday = closed_weekdays[activity.weekdays]
    ever_open = has_row[~on_closed_weekday].any(axis=0)
    opened = has_sales & closed[activity.weekdays] & ever_open
    opened |= (opened.any(axis=1) & on_closed_weekday)[:, None]  # then for the whole day
    exceptions = np.flatnonzero(opened) + activity.first_day * closed.shape[1]
    return WeeklyClosures(closed, exceptions, changes)


def _weekday_changes(
    activity: Activity, busy: Mask, closed_as_a_rule: Mask
) -> tuple[WeekdayChange, ...]:
    """Return the weekdays that a busy shop has opened or closed for weeks on end.

    `busy` (days, slots) marks the slots that show it to be open. A day counts only if the shop
    traded in the week before it and in the week after, so that its holidays change nothing.
    """
    is_busy, units = np.asarray(busy.any(axis=1)), activity.units.sum(axis=1)
    if not is_busy.any():
        return ()
    evidence = _evidence_of_a_silent_day(activity, _WeekdayRecord.of(activity, busy))
    busy_nearby = np.convolve(is_busy, np.ones(7))
    is_among_trade = (busy_nearby[:-6] > 0) & (busy_nearby[6:] > 0)
    counts = activity.observed.any(axis=1) & is_among_trade
    is_full_day = is_busy & (units >= max(np.median(units[is_busy]) / 5, _LEAST_UNITS_A_DAY))
    changes = []
    for weekday in range(7):
        own = np.flatnonzero(counts & (activity.weekdays == weekday))
        days, traded = activity.days[own], is_busy[own]
        if not traded.any() or np.median(units[own][traded]) < _LEAST_UNITS_A_DAY:
            continue
        spells = [
            run
            for run in _runs(~traded)
            if (weeks := run.stop - run.start) >= _WEEKS_THAT_CLOSE
            and weeks * evidence >= _EVIDENCE_FOR_A_SPELL
        ]
        if not spells:
            continue
        last = spells[-1]
        if closed_as_a_rule[weekday]:
            if is_full_day[own[-4:]].sum() >= _WEEKS_THAT_OPEN:
                changes.append(WeekdayChange(weekday, False, int(days[last.stop]), days[~traded]))
            continue
        is_closed_now = bool(traded[last.stop :].sum() < _WEEKS_THAT_OPEN)
        since = int(days[last.start if is_closed_now else last.stop])
        closed_days = np.concatenate([days[spell] for spell in spells])
        changes.append(WeekdayChange(weekday, is_closed_now, since, closed_days))
    return tuple(changes)


def _weekdays_without_rows(activity: Activity, absent_means_closed: bool) -> Mask:
    """Return a (7,) mask of the weekdays that are closed, since they have no rows but strays.

    Unless `absent_means_closed`, their silence must also be too unlikely to be chance.
    """
    record = _WeekdayRecord.of(activity, activity.has_row)
    occasions, share = record
    evidence = _evidence_of_a_silent_day(activity, record)

    slots_with_rows = activity.sum_by_weekday(activity.has_row.sum(axis=1))
    slots_with_rows /= np.maximum(occasions, 1)
    has_few_rows = (share <= 0.5) & (slots_with_rows <= np.median(slots_with_rows) / 5)
    most_weekdays_are_busy = np.median(share) >= 0.8
    has_only_strays = ((share <= 0.25) | has_few_rows) & most_weekdays_are_busy
    has_market_days = ((share <= 0.1) | (share >= 0.8)).all() and share.max() >= 0.8
    if has_market_days:
        has_only_strays |= (share <= 0.1) & (share * occasions < 1.5)
    has_only_strays &= absent_means_closed or evidence >= _EVIDENCE_FOR_A_STRAY

    others_never_miss = evidence >= -np.log(_LEAST_CHANCE) and np.count_nonzero(share) >= 5
    is_beyond_chance = (occasions * evidence >= _EVIDENCE_FOR_A_WEEKDAY) | others_never_miss
    is_closed = np.where(share == 0, is_beyond_chance | absent_means_closed, has_only_strays)
    return is_closed & (occasions > 0)


def _weekdays_without_sales(activity: Activity) -> Mask:
    """Return a (7,) mask of the weekdays that never sell, more often than chance can explain."""
    record = _WeekdayRecord.of(activity, activity.units > 0)
    evidence = record.occasions * _evidence_of_a_silent_day(activity, record)
    return (record.busy_share == 0) & (evidence >= _EVIDENCE_FOR_A_WEEKDAY)


def _evidence_of_a_silent_day(activity: Activity, record: _WeekdayRecord) -> float:
    """Return -log of the chance that an open day is silent. Few sales a day make that likelier."""
    is_open = record.busy_share > 0
    if not is_open.any():
        return 0
    days = record.occasions[is_open].sum()
    sales_a_day = max(activity.units.sum(), np.count_nonzero(activity.units)) / days
    seen = np.median(1 - record.busy_share[is_open])
    not_yet_seen = np.exp(-sales_a_day / 3) * 7 / (days + 7)
    return float(-np.log(np.clip(seen + not_yet_seen, _LEAST_CHANCE, 1)))


def _closed_hours(activity: Activity, busy: Mask, closed_weekdays: Mask, by_rows: bool) -> Mask:
    """Return a (7, slots) mask of the hours at which an open weekday is closed.

    `busy` (days, slots) marks the slots that have rows if `by_rows`, and else those with sales.
    """
    is_open_day = busy.any(axis=1) & ~closed_weekdays[activity.weekdays]
    on_open_days = activity.observed & is_open_day[:, None]
    if not (on_open_days & ~busy).any():
        return np.zeros((7, busy.shape[1]), bool)
    times_busy = activity.sum_by_weekday(busy & on_open_days)
    occasions = activity.sum_by_weekday(on_open_days)
    return _unlikely_silences(times_busy, occasions, by_rows) & activity.has_row.any(axis=0)


def _unlikely_silences(times_busy: Array, occasions: Array, by_rows: bool) -> Mask:
    """Return a (7, slots) mask of the stretches of hours that are too silent to be open.

    Each (weekday, slot) came round on so many `occasions`, and was busy on `times_busy` of them.
    """
    chance_busy = _chance_of_being_busy(times_busy, occasions)
    silent = times_busy == 0
    if by_rows:  # a stray row does not open an hour that other weekdays hardly ever miss
        silent |= (times_busy <= occasions / 8) & (chance_busy >= 0.9)
    least_occasions = 2 if by_rows else 3
    closed = np.zeros(times_busy.shape, bool)
    for weekday in np.flatnonzero((silent & (chance_busy > 0)).any(axis=1)):
        expected = occasions[weekday] * chance_busy[weekday]
        for run in _runs(silent[weekday]):
            # A weekday that is quiet while it is open is expected to be quiet here too.
            expected_outside = expected.sum() - expected[run].sum()
            level = min(1, (times_busy[weekday].sum() + 0.5) / (expected_outside + 0.5))
            chance_silent = np.maximum(1 - level * chance_busy[weekday, run], _LEAST_CHANCE)
            evidence = -occasions[weekday, run] @ np.log(chance_silent)
            is_repeated = occasions[weekday, run].max() >= least_occasions
            closed[weekday, run] = is_repeated and evidence >= _EVIDENCE_FOR_HOURS
    return closed


def _chance_of_being_busy(times_busy: Array, occasions: Array) -> Array:
    """Return the chance (7, slots) that a slot is busy if it is open, judged by other weekdays.

    In a busy shop, a slot that is regular on some weekdays is judged by those alone. So one late
    evening a week shows the other evenings to be closed, while one stray sale does not.
    """
    busy_in_all, occasions_in_all = times_busy.sum(axis=0), occasions.sum(axis=0)
    on_other_weekdays = (busy_in_all - times_busy) / (occasions_in_all - occasions + 0.25)
    where_ever_busy = busy_in_all / (occasions.sum(axis=0, where=times_busy > 0) + 0.25)
    is_mostly_busy = busy_in_all >= 0.75 * occasions_in_all
    shop_is_busy = is_mostly_busy[busy_in_all > 0].mean() >= 0.25
    is_regular = (where_ever_busy >= 0.75) & (busy_in_all >= 3) & shop_is_busy
    return np.where(is_regular & (times_busy == 0), where_ever_busy, on_other_weekdays)


def unexpected_silences(activity: Activity, closures: WeeklyClosures | None) -> Indices:
    """Return the days, counted from 1970, on which a busy shop was open and sold nothing."""
    is_open = activity.observed.all(axis=1) & ~activity.sold_out.any(axis=1)
    if closures is not None:
        is_open &= ~closures.closed[activity.weekdays].all(axis=1)
    units = activity.units.sum(axis=1)
    is_silent = is_open & (units == 0)
    has_long_silence = any(run.stop - run.start >= 14 for run in _runs(is_silent[is_open]))
    usual_units = units[is_open & ~is_silent] if has_long_silence else units[is_open]
    shop_is_busy = len(usual_units) > 0 and np.quantile(usual_units, 0.25) >= 10
    return activity.days[is_silent & shop_is_busy]


def _runs(marked: Mask) -> list[slice]:
    """Return a slice for each unbroken run of `marked` places."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]
