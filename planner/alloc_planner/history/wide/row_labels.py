"""Find the date or the name of each row of a table with one episode a row."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from alloc_env.checks import Indices
from alloc_env.errors import InputError, notice
from alloc_planner.history.files.headers import LABEL
from alloc_planner.history.ledger import OpenLedger
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import unguarded
from alloc_planner.history.parsing.dates import SERIAL_DAY, is_date
from alloc_planner.history.parsing.stamp_parts import parts_named_in
from alloc_planner.history.parsing.time_units import DAY, NEVER, WEEK, Ticks, as_date
from alloc_planner.history.parsing.timestamps import read_stamps
from alloc_planner.history.timeline import NO_DAY, dates_end_weeks
from alloc_planner.history.wide.table import PACKED_DATE, YEAR, WideTable

_DATE_HEADING = re.compile(r"date|datum|when", re.IGNORECASE)
_NUMBERED_TIME = re.compile(r"(fy|year|week|wk|w|kw|cw|month|day) ?\d", re.IGNORECASE)  # FY24
_WEEK_NUMBER = re.compile(r"\d{4}\W?w\d\d?|\d{6}", re.IGNORECASE)  # 2024-W05, 202405
_DIGITS = re.compile(r"\d{1,9}")
_DATES_IN_PARTS = {  # the largest part first
    ("year", "month", "day"): "{}-{}-{}",
    ("year", "week"): "{}-W{}",
    ("year", "month"): "{}-{}",
    ("year", "quarter"): "{}Q{}",
}


class _DateColumn(NamedTuple):
    """The dates of a table's rows, as text."""

    texts: list[str]
    heading: str = ""


def label_rows(
    tables: list[WideTable], chosen: Indices, dropped: Indices, options: Options, ledger: OpenLedger
) -> tuple[list[str], Ticks | None]:
    """Return the label of each row of all `tables`, and when each begins; None without dates.

    The `chosen` rows must have a date. Those that `--where` has `dropped` get one if it can be
    read, and all others get NEVER.
    """
    columns = [column for table in tables if (column := _date_column(table, options))]
    if len(columns) < len(tables):
        labels = [label for table in tables for label in _names(table)]
        if not all(labels[row] for row in chosen):
            labels = [str(number + 1) for number in range(len(labels))]
        return unguarded_labels(labels), None

    labels = [label for column in columns for label in column.texts]
    times = _read_dates(labels, np.union1d(chosen, dropped), options, ledger)
    if len(unread := chosen[times[chosen] == NEVER]):
        raise InputError(
            f"{ledger.place(unread[0])} has {labels[unread[0]]!r:.50}, not a date like 2024-01-31; "
            "--time-format reads other spellings"
        )
    label, time = labels[chosen[0]], times[chosen[0]]
    are_weekly = np.diff(np.unique(times[chosen])).min(initial=WEEK) == WEEK
    names_a_day = not NO_DAY.fullmatch(label)
    if names_a_day and dates_end_weeks(f"{columns[0].heading} {label}", tables[0].periods, time):
        notice("The dates are those of each week's last day. An episode is named by its first.")
        times[times != NEVER] -= 6 * DAY
    elif _WEEK_NUMBER.fullmatch(label) and (are_weekly or "w" in label.lower()):
        times[times != NEVER] -= 3 * DAY  # such a week is read as its Thursday
    for row in chosen:
        if not NO_DAY.fullmatch(labels[row]):
            labels[row] = as_date(times[row])
    return labels, times


def _read_dates(labels: list[str], rows: Indices, options: Options, ledger: OpenLedger) -> Ticks:
    """Return the time of each of `labels`, or NEVER if it is no date or not among `rows`."""
    texts = [f"{labels[row]}-01-01" if YEAR.fullmatch(labels[row]) else labels[row] for row in rows]
    times = np.full(len(labels), NEVER)
    times[rows], _ = read_stamps(
        {"": pa.array(texts)}, options.stamp_format, lambda index: ledger.place(rows[index])
    )
    return times


def unguarded_labels(labels: list[str]) -> list[str]:
    """Return a clean table's `labels` without the apostrophes that guard against formulas."""
    return unguarded(pa.array(labels, pa.string())).to_pylist()


def is_newest_first(wide: WideTable, rows: Indices) -> bool:
    """Return whether undated `rows` are newest first, by labels such as Week 23 and Week 22.

    A clean table, whose labels are headed "episode", is in order whatever they say.
    """
    for heading, column in wide.labels.items():
        cells = [column[row] for row in rows]
        is_time = parts_named_in(heading) or _DATE_HEADING.search(heading)
        if heading != "episode" and (is_time or all(map(_NUMBERED_TIME.match, cells))):
            numbers = [[int(number) for number in _DIGITS.findall(cell)] for cell in cells]
            falls = [later < earlier for earlier, later in pairwise(numbers) if later != earlier]
            if len(falls) > 1:  # not all fall, since weeks and days begin afresh
                return sum(falls) >= 0.75 * len(falls)
    return False


def _date_column(wide: WideTable, options: Options) -> _DateColumn | None:
    """Return the rows' dates, from one column, from several parts or from years; None if none."""
    data = np.flatnonzero(wide.is_data)
    for heading, column in wide.labels.items():
        if _holds_dates(heading, [column[row] for row in data[:50]], options):
            return _DateColumn(column, heading)
    if joined := _dates_from_parts(wide):
        return _DateColumn(joined)
    for column in wide.labels.values():
        years = [column[row] for row in data]
        tells_rows_apart = len(set(years)) == len(years) or bool(options.names)
        if tells_rows_apart and all(map(YEAR.fullmatch, years)):
            return _DateColumn(column)
    return None


def _holds_dates(heading: str, sample: list[str], options: Options) -> bool:
    """Return whether a column of labels holds dates, from its `heading` and a `sample` of it."""
    if _DATE_HEADING.search(heading) and all(map(SERIAL_DAY.fullmatch, sample)):
        return True
    if options.time_format and sample and sample[0][:1].isdigit():
        return True
    dates = sum(is_date(cell) or bool(PACKED_DATE.fullmatch(cell)) for cell in sample)
    return 2 * dates > len(sample)


def _dates_from_parts(wide: WideTable) -> list[str]:
    """Return each row's date, joined from columns such as year and week; [] if there are none."""
    columns = {
        named[0]: column
        for heading, column in wide.labels.items()
        if len(named := parts_named_in(heading)) == 1
    }
    for parts, style in _DATES_IN_PARTS.items():
        if columns.keys() >= set(parts):
            cells = zip(*(columns[part] for part in parts), strict=True)
            dates = [style.format(*row) for row in cells]
            if all(is_date(dates[row]) for row in np.flatnonzero(wide.is_data)):
                return dates
    return []


def _names(wide: WideTable) -> list[str]:
    """Return the first column of labels that tells the rows apart, or else a blank for each."""
    for heading, column in wide.labels.items():
        names = [column[row] for row in np.flatnonzero(wide.is_data)]
        is_worded = any(letter.isalpha() for letter in "".join(names[:1]))
        if (is_worded or LABEL.fullmatch(heading)) and len(set(names)) == len(names):
            return column
    return [""] * len(wide.lines)
