"""List the episodes that a column names, with `--episode-by`, and place each row in one."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from alloc_env.checks import MAX_HORIZON, Array, Indices, count
from alloc_env.errors import InputError, notice
from alloc_planner.history.bookings import are_booking_labels, booking_label
from alloc_planner.history.long.period_order import NUMBERED
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, distinct, map_distinct
from alloc_planner.history.parsing.dates import (
    CLOCK_AFTER_DATE,
    SERIAL_DAY,
    could_be_date,
    read_dates,
    weekdays_in,
)
from alloc_planner.history.parsing.time_units import DAY, MONTH, NEVER, Ticks, as_datetime, duration
from alloc_planner.history.reader_context import ReaderContext
from alloc_planner.history.records import OtherRows, Records, Rows
from alloc_planner.history.timeline import MAX_CELLS, Listed, dates_end_weeks

_MEAN_MONTH = 30 * DAY + 44 * DAY // 100
_YEAR = re.compile(r"\d{4}")


class DroppedRows(NamedTuple):
    """The rows with a demand that `--where` dropped, before their times are known."""

    ids: Indices
    demand: Array


def list_episodes(
    context: ReaderContext, records: Records, labels: list[str] | None, dropped: DroppedRows
) -> tuple[ReaderContext, Records]:
    """Return `context` with the list of episodes, and `records` sorted by their new cells.

    If `--time` holds the `labels` of periods, a row's time is the rank of its label.
    """
    options, table, rows = context.options, context.table, records.past
    assert table is not None
    name_of_row, all_names = distinct(
        pc.replace_substring(table.named[str(options.episode_by)], "\u00a0", " ")
    )
    used = np.union1d(name_of_row[rows.ids], name_of_row[dropped.ids])
    all_dates = _dates_in_names(all_names, used, options, beside_dates=labels is None)
    are_bookings = False
    if labels is None and all_dates is not None:
        event_days = all_dates[name_of_row[rows.ids]]
        are_bookings = _mostly_precede(rows.times, event_days)
        if are_bookings:
            is_late = context.inside_intervals(rows.times) >= event_days + DAY
            rows = context.set_aside(rows, is_late, "dated after its event")
    if options.countdown and labels is None and not are_bookings:
        raise InputError(
            "with dates as --time, --countdown needs each event's date as --episode-by"
        )

    present, episodes = np.unique(name_of_row[rows.ids], return_inverse=True)
    names = [all_names[code] for code in present]
    dates = None if all_dates is None else all_dates[present]
    moments = context.inside_intervals(rows.times)
    if labels is not None:
        ranks, slots = np.unique(rows.times, return_inverse=True)
        listed = _list_by_labels(names, [labels[rank] for rank in ranks], dates, options)
    elif are_bookings and dates is not None:
        listed, slots = _list_bookings(names, dates, episodes, moments, options)
    else:
        listed, slots = _list_by_stamps(names, episodes, rows.times, options)
    count("the number of periods", listed.size, most=MAX_HORIZON)
    if len(names) * listed.size > MAX_CELLS:
        raise InputError(f"the episodes have more than the limit of {MAX_CELLS:,} periods in all")

    listed, ranks = _in_order(listed, dates, options)
    episodes = ranks[episodes]
    keeps_its_stamps = listed.is_dated and options.resample
    times = moments if keeps_its_stamps else listed.starts[episodes] + listed.offsets[slots]
    placed = _sorted_by_cell(rows, episodes * listed.size + slots, times)

    others = records.others
    if not listed.is_dated:
        others = OtherRows()
    elif are_bookings and not options.resample:
        others = others._replace(times=others.times // DAY * DAY)
    elif listed.cycle is not None and all_dates is not None and len(dropped.ids):
        episodes_of_dropped = listed.cycle.episodes_of(all_dates[name_of_row[dropped.ids]])
        offsets = _offsets_of_labels(listed, table.named[options.time[0]].take(dropped.ids))
        others = OtherRows(listed.cycle.begins(episodes_of_dropped) + offsets, dropped.demand)
    context = replace(context, listed=listed, stamps_mark_ends=False)
    return context, Records.of(placed, records.series, others)


def _sorted_by_cell(rows: Rows, cells: Indices, times: Ticks) -> Rows:
    """Return `rows` with these `cells` and `times`, sorted by cell and then by their old times."""
    return replace(rows, cells=cells, times=times).take(np.lexsort((rows.times, cells)))


def _offsets_of_labels(listed: Listed, labels: Texts) -> Ticks:
    """Return how far into an episode the period of each of `labels` begins; 0 if it is unknown."""
    offsets = dict(zip(listed.periods, listed.offsets.tolist(), strict=True))
    return map_distinct(labels, lambda label: offsets.get(label, 0), np.int64)


def _dates_in_names(
    names: list[str], used: Indices, options: Options, beside_dates: bool
) -> Ticks | None:
    """Return the day that each of `names` is, or None unless all that are `used` are dates.

    Those that are not used get NEVER. `beside_dates`, a spreadsheet's count of days is a date.
    """
    texts = [CLOCK_AFTER_DATE.sub("", names[code]) for code in used]
    if options.clean_table:
        texts = [f"{text}-01" if _YEAR.fullmatch(text) else text for text in texts]
    if beside_dates and all(map(SERIAL_DAY.fullmatch, texts)):
        texts = [str(np.datetime64("1899-12-30") + int(text[:5])) for text in texts]
    if not all(map(could_be_date, texts)):
        return None
    days = read_dates(texts, options.date_order, lambda i: f"the episode {texts[i]!r}")
    dates = np.full(len(names), NEVER)
    dates[used] = np.array(days, "M8[D]").astype("M8[us]").astype(np.int64)
    return dates if all(days) else None


def _mostly_precede(times: Ticks, event_days: Ticks) -> bool:
    """Return whether rows are bookings: dated up to the day of their event, and often before."""
    leads = event_days - times // DAY * DAY
    return bool(np.mean(leads >= 0) >= 0.9 and np.mean(leads > 0) >= 0.4)


def _list_bookings(
    names: list[str], dates: Ticks, episodes: Indices, times: Ticks, options: Options
) -> tuple[Listed, Indices]:
    """Return the list of events, and each row's slot, by the time left until its event's day ends.

    `names` and `dates` are those of the events; `episodes` and `times` those of the rows.
    """
    if options.resample is None and len(np.unique(times % DAY)) > 1:
        raise InputError("the bookings have times of day; gather them, as with --resample 1d")
    length = _resampling_length(options) or DAY
    leads, slots = np.unique((times - dates[episodes] - DAY) // length, return_inverse=True)
    offsets = leads * length + DAY
    periods = [
        booking_label(offset, with_clock=length % DAY > 0)
        for offset in offsets[: MAX_HORIZON + 1].tolist()
    ]
    notice("The episodes are named by dates, and were aligned on the days before them.")
    return Listed(names, periods, dates, offsets, length, is_dated=True, is_timed=True), slots


def _list_by_stamps(
    names: list[str], episodes: Indices, times: Ticks, options: Options
) -> tuple[Listed, Indices]:
    """Return the list of episodes whose rows have dates, and each row's slot.

    Sample paths share their stamps, which then name the periods. Events have stamps of their own,
    and their periods count from each one's first.
    """
    if length := _resampling_length(options):
        moments = times - 1 if options.stamps == "end" else times
        times = moments // length * length
    firsts = np.full(len(names), np.iinfo(np.int64).max)
    np.minimum.at(firsts, episodes, times)
    stamps, slots = np.unique(times, return_inverse=True)
    most_begin_together = 2 * np.count_nonzero(firsts == stamps[0]) > len(firsts)
    if most_begin_together:
        style = "%Y-%m-%d %H:%M" if (stamps % DAY).any() else "%Y-%m-%d"
        periods = [as_datetime(stamp).strftime(style) for stamp in stamps[: MAX_HORIZON + 1]]
        return Listed.undated(names, periods), slots
    elapsed = times - firsts[episodes]
    are_months = elapsed.any() and elapsed[elapsed > 0].min() >= 28 * DAY
    if are_months:  # which differ in length
        elapsed = np.round(elapsed / _MEAN_MONTH).astype(np.int64) * _MEAN_MONTH
    offsets, slots = np.unique(elapsed, return_inverse=True)
    periods = [str(number + 1) for number in range(min(len(offsets), MAX_HORIZON + 1))]
    period = length or int(np.diff(offsets).min(initial=DAY))
    return Listed(names, periods, firsts, offsets, period, is_dated=True, is_timed=True), slots


def _list_by_labels(
    names: list[str], periods: list[str], dates: Ticks | None, options: Options
) -> Listed:
    """Return the list of episodes whose `periods` are labels. It is dated only if it has a cycle.

    Episodes with `dates` are days if their periods are words or clock times, and weeks if those are
    weekdays. A clean table may have any cycle. Events that periods count down to have none.
    """
    counts_down = options.countdown or are_booking_labels(periods)
    if dates is None or len(np.unique(dates)) < len(dates) or counts_down:
        return Listed.undated(names, periods)
    if dates_end_weeks(f"{options.episode_by} {names[0]}", periods, dates[0]):
        dates = dates - 6 * DAY
    listed = Listed.dated(names, periods, dates)
    are_weekdays = listed.kind == "week" and listed.is_timed and all(map(weekdays_in, periods))
    are_numbers = all(map(NUMBERED.fullmatch, periods))
    periods_fit_cycle = not are_numbers and (listed.kind == "day" or are_weekdays)
    return listed if options.clean_table or periods_fit_cycle else Listed.undated(names, periods)


def _resampling_length(options: Options) -> int | None:
    """Return the length of a period that `--resample` gives, or None. Months are refused."""
    length = None if options.resample is None else duration(options.resample)
    if length is not None and length >= MONTH:
        raise InputError("with --episode-by, --resample takes a length of up to 27 days")
    return length


def _in_order(listed: Listed, dates: Ticks | None, options: Options) -> tuple[Listed, Indices]:
    """Return `listed` oldest first and with its `dates`, and the new number of each episode.

    Without times, names that are dates or plain numbers are sorted. Others stay as they are.
    """
    names = listed.names
    keys = np.arange(len(names))
    if listed.is_dated:
        keys = listed.starts
    elif dates is not None and not options.clean_table:
        keys = dates
    elif all(name.isdecimal() and len(name) < 18 for name in names) and not options.clean_table:
        keys = np.array([int(name) for name in names])
    order = np.argsort(keys, kind="stable")
    ordered = replace(
        listed,
        names=[names[i] for i in order],
        starts=listed.starts[order] if listed.is_dated else listed.starts,
        dates=None if dates is None else dates[order],
    )
    return ordered, np.argsort(order)
