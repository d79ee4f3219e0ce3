"""Episodes that a column names, with `--episode-by`: their order, and that of their periods."""

import re
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from alloc_env.checks import MAX_HORIZON, Array, Indices, count
from alloc_env.errors import InputError, counted, notice, shortened
from alloc_planner.history.files.table import Table
from alloc_planner.history.ledger import OpenLedger
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, distinct, map_distinct
from alloc_planner.history.parsing.clock_times import read_clocks
from alloc_planner.history.parsing.dates import (
    CLOCK_AFTER_DATE,
    SERIAL_DAY,
    could_be_date,
    read_dates,
    weekdays_in,
)
from alloc_planner.history.parsing.time_units import DAY, MONTH, NEVER, Ticks, as_datetime, duration
from alloc_planner.history.parsing.timestamps import could_be_stamp
from alloc_planner.history.records import OtherRows, Records, SeriesKeys
from alloc_planner.history.timeline import MAX_CELLS, Listed, dates_end_weeks

_NUMBERED = re.compile(r"(\D*?)(-?\d{1,9}(?:\.\d+)?(?:[eE]\+0\d)?)(\D*)")  # 3, -2.5, day 3
_MEAN_MONTH = 30 * DAY + 44 * DAY // 100
_YEAR = re.compile(r"\d{4}")


def holds_stamps(table: Table, row: int) -> bool:
    """Whether `--time` holds dates, as against numbers, clock times or words, in its `row`."""
    options, label = table.options, table.cell(table.options.time[0], row)
    if len(options.time) > 1 or options.time_format:
        return True
    if options.clean_table:
        return False
    if SERIAL_DAY.fullmatch(label):  # a spreadsheet's count of days, if its event has one too
        return bool(SERIAL_DAY.fullmatch(table.cell(str(options.episode_by), row)))
    if label.replace(".", "", 1).isdecimal():
        return len(label) == 8 and could_be_date(label)
    return could_be_stamp(label, options.stamp_format) and not _is_day_of_month(label)


def _names_of_episodes(table: Table) -> Texts:
    return pc.replace_substring(table.named[str(table.options.episode_by)], "\u00a0", " ")


def rank_periods(table: Table, rows: Indices, ledger: OpenLedger) -> tuple[Ticks, list[str]]:
    """The place of each of `rows` among the labels of the periods, and those labels in order."""
    options = table.options
    codes, labels = distinct(table.named[options.time[0]].take(rows))
    if options.resample:
        raise InputError(f"--resample needs dates, but --time holds such as {labels[0]!r:.30}")
    if "" in labels:
        raise InputError(
            f"{ledger.place(rows[np.argmax(codes == labels.index(''))])} has no period"
        )
    names = [table.named[name].take(rows) for name in (str(options.episode_by), *options.series)]
    episodes = SeriesKeys.of(names, len(rows)).codes
    keys = np.arange(len(labels)) if options.clean_table else _sort_keys(labels)
    if options.countdown:
        if keys is None or not _NUMBERED.fullmatch(labels[0]):
            raise InputError(
                f"--countdown needs numbers, but --time holds such as {labels[0]!r:.30}"
            )
        keys = keys if keys.max() <= 0 else -keys  # D-3 counts down to D-0 as it rises
    elif keys is None:
        keys = _agreed_order(codes, episodes, labels)
    elif _NUMBERED.fullmatch(labels[0]) and _fall_in_every_episode(keys[codes], episodes):
        notice(
            "The times fall within every episode, and were read from the lowest to the highest. "
            "If they count down to an event, pass --countdown."
        )
    _, firsts, ranks = np.unique(keys, return_index=True, return_inverse=True)
    return ranks[codes].astype(np.int64), [labels[i] for i in firsts]


def _fall_in_every_episode(keys: Array, episodes: Indices) -> bool:
    order = np.argsort(episodes, kind="stable")
    steps = np.diff(keys[order])[np.diff(episodes[order]) == 0]
    return bool((steps < 0).any() and not (steps > 0).any())


def _agreed_order(codes: Indices, episodes: Indices, labels: list[str]) -> Indices:
    """The rank of each of `labels`, such as breakfast and lunch, as the episodes list them."""
    listed = pd.DataFrame({"episode": episodes, "code": codes}).drop_duplicates()
    listed["before"] = listed.groupby("episode")["code"].shift(fill_value=-1)
    sorter: TopologicalSorter[int] = TopologicalSorter({code: [] for code in range(len(labels))})
    for code, before in listed[["code", "before"]].drop_duplicates().to_numpy().tolist():
        sorter.add(code, *([before] if before >= 0 else []))
    try:
        order = list(sorter.static_order())
    except CycleError as error:
        names = shortened(repr(labels[code]) for code in error.args[1][1:])
        raise InputError(
            f"the episodes list the periods {names} in different orders; "
            "give --time a column of numbers or dates"
        ) from None
    names = shortened((f"{labels[code]:.30}" for code in order), 8)
    notice(f"The periods are in the order in which the episodes list them: {names}.")
    return np.argsort(order)


def list_episodes(
    records: Records, labels: list[str] | None, dropped: Indices, units: Array
) -> Records:
    """`records` with their episodes and each row's cell.

    Args:
        records: with the rank of a row's label as its time, if there are `labels`.
        labels: of the periods, unless `--time` holds dates.
        dropped: the rows that `--where` dropped, which still show where the file ends.
        units: their demand.
    """
    options, table = records.options, records.table
    assert table is not None
    codes, names = distinct(_names_of_episodes(table))
    dates = _dates_of(
        names, np.union1d(codes[records.rows], codes[dropped]), options, labels is None
    )
    are_bookings = labels is None and dates is not None and _precede(records, dates[codes])
    if are_bookings:
        assert dates is not None
        is_late = (
            records.times[records.rows] - int(records.ends) >= dates[codes[records.rows]] + DAY
        )
        records = records.without(is_late, "dated after its event")
    elif options.countdown and labels is None:
        raise InputError(
            "with dates as --time, --countdown needs each event's date as --episode-by"
        )
    rows, times = records.rows, records.times[records.rows]
    present, episodes = np.unique(codes[rows], return_inverse=True)
    names, dates_here = [names[code] for code in present], None if dates is None else dates[present]

    if labels is not None:
        ranks, slots = np.unique(times, return_inverse=True)
        listed = _by_labels(names, [labels[rank] for rank in ranks], dates_here, options)
    elif are_bookings and dates_here is not None:
        listed, slots = _before_events(
            names, dates_here, episodes, times - int(records.ends), options
        )
    else:
        listed, slots = _by_stamps(names, episodes, times, options)
    count("the number of periods", listed.size, most=MAX_HORIZON)
    if len(names) * listed.size > MAX_CELLS:
        raise InputError(f"the episodes have more than the limit of {MAX_CELLS:,} periods in all")

    keys = listed.starts if listed.is_dated else _name_keys(names, dates_here, options)
    order = np.argsort(keys, kind="stable")
    starts = listed.starts[order] if listed.is_dated else listed.starts
    dates_here = None if dates_here is None else dates_here[order]
    listed = replace(listed, names=[names[i] for i in order], starts=starts, dates=dates_here)
    episodes, cells = np.argsort(order)[episodes], np.zeros(len(codes), np.int64)
    cells[rows] = episodes * listed.size + slots
    rows = rows[np.lexsort((times, cells[rows]))]
    others, all_times = records.others, records.times - int(records.ends)
    if not (listed.is_dated and options.resample):
        all_times[records.rows] = starts[episodes] + listed.offsets[slots]
        others = OtherRows(others.times // DAY * DAY, others.demand) if are_bookings else others
    if listed.cycle is not None and dates is not None and len(dropped):
        offsets = dict(zip(listed.periods, listed.offsets.tolist(), strict=True))
        texts = table.named[options.time[0]].take(dropped)
        elapsed = map_distinct(texts, lambda label: offsets.get(label, 0), np.int64)
        begins = listed.cycle.begins(listed.cycle.episodes_of(dates[codes[dropped]]))
        others = OtherRows(begins + elapsed, units)
    others = others if listed.is_dated else OtherRows()
    return replace(
        records, rows=rows, times=all_times, ends=False, listed=listed, cells=cells, others=others
    )


def _dates_of(
    names: list[str], used: Indices, options: Options, beside_dates: bool
) -> Ticks | None:
    """The day of each of `names`, if all that are `used` are dates."""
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


def _precede(records: Records, events: Ticks) -> bool:
    """Whether the rows are bookings: dated up to the day of their episode, and mostly before it."""
    leads = events[records.rows] - records.times[records.rows] // DAY * DAY
    return bool(np.mean(leads >= 0) >= 0.9 and np.mean(leads > 0) >= 0.4)


def _before_events(
    names: list[str], dates: Ticks, episodes: Indices, times: Ticks, options: Options
) -> tuple[Listed, Indices]:
    """Bookings are aligned on the time that is left until the end of their event's day."""
    if options.resample is None and len(np.unique(times % DAY)) > 1:
        raise InputError("the bookings have times of day; gather them, as with --resample 1d")
    length = _length(options) or DAY
    leads, slots = np.unique((times - dates[episodes] - DAY) // length, return_inverse=True)
    offsets = leads * length + DAY

    def label(offset: int) -> str:
        clock = f" {as_datetime(offset):%H:%M}" if length % DAY else ""
        return f"{counted(-(offset // DAY), 'day')} before{clock}"

    periods = [label(offset) for offset in offsets[: MAX_HORIZON + 1].tolist()]
    notice("The episodes are named by dates, and were aligned on the days before them.")
    return Listed(names, periods, dates, offsets, length, is_dated=True, is_timed=True), slots


def _by_stamps(
    names: list[str], episodes: Indices, times: Ticks, options: Options
) -> tuple[Listed, Indices]:
    """Sample paths share their stamps. Events have their own, and count from each one's first."""
    if length := _length(options):
        times = (times - int(options.stamps == "end")) // length * length
    firsts = np.full(len(names), np.iinfo(np.int64).max)
    np.minimum.at(firsts, episodes, times)
    stamps, slots = np.unique(times, return_inverse=True)
    if 2 * np.count_nonzero(firsts == stamps[0]) > len(firsts):
        style = "%Y-%m-%d %H:%M" if (stamps % DAY).any() else "%Y-%m-%d"
        periods = [as_datetime(stamp).strftime(style) for stamp in stamps[: MAX_HORIZON + 1]]
        return Listed.undated(names, periods), slots
    elapsed = times - firsts[episodes]
    if elapsed.any() and elapsed[elapsed > 0].min() >= 28 * DAY:  # months differ in length
        elapsed = np.round(elapsed / _MEAN_MONTH).astype(np.int64) * _MEAN_MONTH
    offsets, slots = np.unique(elapsed, return_inverse=True)
    periods = [str(number + 1) for number in range(min(len(offsets), MAX_HORIZON + 1))]
    period = length or int(np.diff(offsets).min(initial=DAY))
    return Listed(names, periods, firsts, offsets, period, is_dated=True, is_timed=True), slots


def _by_labels(
    names: list[str], periods: list[str], dates: Ticks | None, options: Options
) -> Listed:
    """Dates are days if their periods are words or clock times, and weeks if those are weekdays.

    A clean table may have any cycle.
    """
    are_numbers = all(map(_NUMBERED.fullmatch, periods))
    if dates is not None and len(np.unique(dates)) == len(dates):
        if dates_end_weeks(f"{options.episode_by} {names[0]}", periods, dates[0]):
            dates = dates - 6 * DAY
        listed = Listed.dated(names, periods, dates)
        kind = listed.cycle.kind if listed.cycle else None
        are_weekdays = kind == "week" and listed.is_timed and all(map(weekdays_in, periods))
        is_bookings = periods[0].endswith(" before") or options.countdown
        if not is_bookings and (
            options.clean_table or (not are_numbers and (kind == "day" or are_weekdays))
        ):
            return listed
    return Listed.undated(names, periods)


def _length(options: Options) -> int | None:
    length = None if options.resample is None else duration(options.resample)
    if length is not None and length >= MONTH:
        raise InputError("with --episode-by, --resample takes a length of up to 27 days")
    return length


def _name_keys(names: list[str], dates: Ticks | None, options: Options) -> Indices:
    """Names that are dates or plain numbers are sorted. Others stay as the file has them."""
    if not options.clean_table:
        if dates is not None:
            return dates
        if all(name.isdecimal() and len(name) < 18 for name in names):
            return np.array([int(name) for name in names])
    return np.arange(len(names))


def _is_day_of_month(label: str) -> bool:
    """Whether it is like 06 Jan, which as a date would be January 2006."""
    return not _YEAR.search(label) and len(re.findall(r"\d+", label)) == 1 and label[0].isdigit()


def _sort_keys(labels: list[str]) -> np.ndarray | None:
    numbered = [found for label in labels if (found := _NUMBERED.fullmatch(label))]
    if len(numbered) == len(labels) and len({(each[1], each[3]) for each in numbered}) == 1:
        return np.array([float(each[2]) for each in numbered])
    seconds = read_clocks([label.lower() for label in labels]).seconds
    if np.isnan(seconds).any():
        return None
    from_first = (seconds - seconds[0]) % 86_400
    runs_past_midnight = len(labels) > 2 and (np.diff(from_first) > 0).all()
    return from_first if runs_past_midnight else seconds
