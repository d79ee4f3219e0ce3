"""What the rows of a wide table are called, and the dates or numbers that put them in order."""

import re
from itertools import pairwise

import numpy as np
import pyarrow as pa

from alloc_bench.history.calendars import NEVER, Ticks
from alloc_bench.history.clean_table import as_it_was
from alloc_bench.history.headers import LABEL
from alloc_bench.history.ledger import Books
from alloc_bench.history.options import Options
from alloc_bench.history.parts import parts_named_in
from alloc_bench.history.stamps import read_stamps
from alloc_bench.history.wide.header import is_date
from alloc_bench.history.wide.table import PACKED_DATE, YEAR, WideTable
from alloc_env.checks import Indices
from alloc_env.errors import InputError

NO_DAY = re.compile(r"\d{4}(\W?[wqm]?\d\d?)?|\D+\d{4}", re.IGNORECASE)  # 2024, 2024Q1, May 2024

_SERIAL_DAY = re.compile(r"[2-6]\d{4}([.,]0+)?")  # 45322, as a spreadsheet counts days
_DATE_HEADING = re.compile(r"date|datum|when", re.IGNORECASE)
_NUMBERED_TIME = re.compile(r"(fy|year|week|wk|w|kw|cw|month|day) ?\d", re.IGNORECASE)  # FY24
_NUMBER = re.compile(r"\d{1,9}")
_DATES_IN_PARTS = {  # the largest part first
    ("year", "month", "day"): "{}-{}-{}",
    ("year", "week"): "{}-W{}",
    ("year", "month"): "{}-{}",
    ("year", "quarter"): "{}Q{}",
}


def row_labels(
    tables: list[WideTable], rows: Indices, options: Options, books: Books
) -> tuple[list[str], Ticks | None]:
    """The label of each row of all `tables`; and the dates of `rows`, if every table has dates."""
    dated = [_dates(table, options) for table in tables]
    if not all(dated):
        labels = [label for table in tables for label in _names(table)]
        if not all(labels[row] for row in rows):
            labels = [str(number + 1) for number in range(len(labels))]
        return as_they_were(labels), None
    labels = [label for column in dated for label in column]
    texts = [f"{labels[row]}-01-01" if YEAR.fullmatch(labels[row]) else labels[row] for row in rows]
    times = np.full(len(labels), NEVER)
    times[rows] = read_stamps({"": pa.array(texts)}, options, lambda i: books.place(rows[i])).times
    for row in rows:
        if times[row] == NEVER:
            raise InputError(
                f"{books.place(row)} has {labels[row]!r:.50}, not a date like 2024-01-31; "
                "--time-format reads other spellings"
            )
        if not NO_DAY.fullmatch(labels[row]):
            labels[row] = str(times[row].astype("M8[us]").astype("M8[D]"))
    return labels, times


def as_they_were(labels: list[str]) -> list[str]:
    """The `labels` of a clean table, without what kept a spreadsheet from running them."""
    return as_it_was(pa.array(labels, pa.string())).to_pylist()


def counts_down(wide: WideTable, rows: Indices) -> bool:
    """Whether undated `rows` are newest first, by labels such as Week 23 and Week 22.

    A clean table, whose labels are headed "episode", is in order whatever they say.
    """
    for heading, column in wide.labels.items():
        cells = [column[row] for row in rows]
        is_time = parts_named_in(heading) or _DATE_HEADING.search(heading)
        if heading != "episode" and (is_time or all(map(_NUMBERED_TIME.match, cells))):
            numbers = [[int(number) for number in _NUMBER.findall(cell)] for cell in cells]
            falls = [later < earlier for earlier, later in pairwise(numbers) if later != earlier]
            if len(falls) > 1:  # not all fall, since weeks and days begin afresh
                return sum(falls) >= 0.75 * len(falls)
    return False


def _dates(wide: WideTable, options: Options) -> list[str]:
    """A text for each row; or none, if the table has no dates."""
    data = np.flatnonzero(wide.is_data)
    for heading, column in wide.labels.items():
        if _holds_dates(heading, [column[row] for row in data[:50]], options):
            return column
    if joined := _dates_from_parts(wide):
        return joined
    for column in wide.labels.values():
        years = [column[row] for row in data]
        are_distinct = len(set(years)) == len(years) or bool(options.names)
        if are_distinct and all(map(YEAR.fullmatch, years)):
            return column
    return []


def _holds_dates(heading: str, sample: list[str], options: Options) -> bool:
    if _DATE_HEADING.search(heading) and all(map(_SERIAL_DAY.fullmatch, sample)):
        return True
    if options.time_format and sample and sample[0][:1].isdigit():
        return True
    dates = sum(is_date(cell) or bool(PACKED_DATE.fullmatch(cell)) for cell in sample)
    return 2 * dates > len(sample)


def _dates_from_parts(wide: WideTable) -> list[str]:
    """From columns such as year and week."""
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
    """From the first column that tells the rows apart; else blank."""
    for heading, column in wide.labels.items():
        names = [column[row] for row in np.flatnonzero(wide.is_data)]
        is_worded = any(letter.isalpha() for letter in "".join(names[:1]))
        if (is_worded or LABEL.fullmatch(heading)) and len(set(names)) == len(names):
            return column
    return [""] * len(wide.lines)
