"""Find the numbers of a table with one episode a row, among its titles, labels and totals.

This needs no pandas, so that `compare --replay` does not.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alloc_env.checks import MAX_AMOUNT, MAX_HORIZON, Array, Mask, count
from alloc_env.errors import InputError, notice, shortened
from alloc_env.files import FilePath, decode, errors_prefixed_with, read_bytes
from alloc_planner.history.bookings import are_booking_labels
from alloc_planner.history.files.delimited import (
    Line,
    find_delimiter,
    rows_of,
    with_plain_line_ends,
)
from alloc_planner.history.files.headers import LABEL, find_header, no_header
from alloc_planner.history.files.totals import TOTAL, derived_columns, total_rows
from alloc_planner.history.notices import grouped_notices
from alloc_planner.history.parsing.dates import is_date, weekdays_in
from alloc_planner.history.parsing.numbers import is_number, marked_numbers, parse_numbers
from alloc_planner.history.vocabulary import PART_OF_A_DAY
from alloc_planner.history.wide.header import (
    filled_width,
    not_missing,
    split_header,
    steps_between,
)

PACKED_DATE = re.compile(  # dates that are also numbers
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"  # 20240131
    r"|(19|20)\d\d\.?([0-4]\d|5[0-3])"  # the week or month 202405, or 2024.05
    r"|(0[1-9]|1[0-2])\.(19|20)\d\d"  # 05.2024
)
YEAR = re.compile(r"(19|20)\d\d")

_PERIOD_STEM = re.compile(r"[dhmptw]?|hour|hr|period|slot|day|week|wk|month|[ap]m|before|x")
_DIGIT = re.compile(r"\d")
_NUMBERED_NAME = re.compile(r"\D*(\d{1,6})(?::00)?\D*")  # h9, 09:00


class WideTable(NamedTuple):
    """Every row below the header."""

    values: Array  # (rows, periods), NaN where missing
    lines: list[int]
    totals: Mask  # the rows that sum up others
    remarks: Mask  # the rows of words below the table, and repeats of the header
    periods: list[str]  # their names in the header, if there is one
    labels: dict[str, list[str]]  # the columns that are no periods, by name or number
    named: dict[str, list[str]]  # the columns that were asked for

    @property
    def is_data(self) -> Mask:
        """Which rows are episodes."""
        return ~(self.totals | self.remarks)

    @property
    def is_clean_table(self) -> bool:
        """Whether it is as `read --out` writes it."""
        return list(self.labels) == ["episode"]


class WideOptions(NamedTuple):
    """What is known of a wide table before it is read."""

    delimiter: str
    decimal: str | None = None
    horizon: int | None = None  # if the rows have that many numbers, only firm evidence drops one
    missing: Sequence[str] = ()
    names: Sequence[str] = ()  # of columns that are labels
    headed: bool = False  # the first row is known to be the header


def read_wide_table(lines: list[Line], options: WideOptions) -> WideTable:
    """Return the numbers and the labels in `lines`, the rows of a file that are not blank."""
    markers = {marker.casefold() for marker in options.missing}
    lines = [
        (line, ["" if cell.strip().casefold() in markers else cell.strip() for cell in cells])
        for line, cells in lines
    ]
    above, rows = (lines[0][1], lines[1:]) if options.headed and lines else split_header(lines)
    remarks = _remarks(rows, above)
    if remarks.all():
        raise InputError("there is no row of numbers")
    header, table = _rectangle(above, rows, remarks)
    called = np.array([any(map(TOTAL.search, cells[:2])) for cells in table])
    plain = ~remarks & ~called if (~remarks & ~called).any() else ~remarks
    columns = [list(column) for column in zip(*table, strict=True)]
    named = _find_columns(header, options.names)
    samples = [[column[i] for i in np.flatnonzero(plain)] for column in columns]
    kept = _period_columns(samples, header, set(named.values()), options.horizon)

    values = _numbers(table, [line for line, _ in rows], kept, called, options)
    derived = derived_columns(values[plain], [header[j] if header else "" for j in kept])
    if not derived.all():
        kept, values = np.array(kept)[~derived].tolist(), values[:, ~derived]
    aside = [j for j in range(len(columns)) if j not in kept]
    labels = {header[j] if header and header[j] else str(j + 1): columns[j] for j in aside}
    _check_width(len(kept), list(labels), options.horizon)
    periods = [header[j] for j in kept] if header else []
    _check_order(periods)
    totals = total_rows(values, table, called & ~remarks, remarks, has_labels=kept[0] > 0)
    chosen = {name: columns[j] for name, j in named.items()}
    return WideTable(values, [line for line, _ in rows], totals, remarks, periods, labels, chosen)


def _check_width(periods: int, labels: list[str], horizon: int | None) -> None:
    """Refuse a number of `periods` that is not the `horizon`, and announce columns of `labels`."""
    names = shortened((f"{name!r:.30}" for name in labels), 8)
    if horizon not in (None, periods):
        complaint = f"a row has {periods} values, but there are {horizon} periods"
        if labels:
            complaint += f", once the labels or totals in the columns {names} are left out"
        raise InputError(complaint)
    if labels:
        notice(f"These columns hold labels or totals, and are not read as demand: {names}.")


def _remarks(rows: list[Line], header: list[str]) -> Mask:
    """Return which `rows` repeat the `header`, or are words alone at the end of the table."""
    is_worded = not all(map(is_number, not_missing(header)))
    remarks = np.array([is_worded and cells == header for _, cells in rows], bool)
    for index in reversed(range(len(rows))):
        cells = rows[index][1]
        if any(map(is_number, cells)) or (len(cells) > 1 and is_date(cells[0])):
            break
        remarks[index] = True
    return remarks


def _rectangle(
    above: list[str], rows: list[Line], remarks: Mask
) -> tuple[list[str], list[list[str]]]:
    """Return the header and the cells of `rows`, all cut or padded to one width.

    The header is the row `above`, or [] if that is too short to be one. `remarks` become blank.
    """
    data = [row for row, is_remark in zip(rows, remarks, strict=True) if not is_remark]
    plain = [row for row in data if not any(map(TOTAL.search, row[1][:2]))] or data
    width = max(filled_width(cells) for _, cells in plain)
    count("the number of columns", width, most=MAX_HORIZON + 8)
    for line, cells in plain:
        if len(cells) < width:
            raise InputError(f"line {line} has {len(cells)} values, but another has {width}")
    headed = width > 1 and filled_width(above) >= width - 1  # the labels may have no heading
    if headed and filled_width(above) > width:
        notice(f"The columns from {above[width]!r:.40} on are empty, and were left out.")
    blank = [""] * width
    table = [
        blank if is_remark else (cells + blank)[:width]
        for (_, cells), is_remark in zip(rows, remarks, strict=True)
    ]
    return (above + blank)[:width] if headed else [], table


def _find_columns(header: list[str], names: Sequence[str]) -> dict[str, int]:
    """Return the number of the column in `header` for each of `names`. Refuse an absent one."""
    found = find_header([header], names)
    if found is None:
        if not header:
            raise InputError("the table has no header; name its columns with --columns")
        raise no_header([header], names)
    return dict(zip(names, found.columns, strict=True))


def _period_columns(
    columns: list[list[str]], header: list[str], named: set[int], horizon: int | None
) -> list[int]:
    """Return the numbers of the `columns` that hold demand, and not labels, dates or an index.

    Those that an option has `named` are labels.
    """
    names = header or [""] * len(columns)
    kept = [
        j
        for j, column in enumerate(columns)
        if j not in named and not _holds_words(column) and not LABEL.fullmatch(names[j])
    ]
    if kept[:1] == [0] and _is_index(columns, header):
        kept = kept[1:]
    if len(kept) != horizon:  # then weaker evidence may drop a column too
        dated = [j for j, column in enumerate(columns[:3]) if _holds_dates(column, j)]
        kept = [j for j in kept if not dated or j > dated[0]]  # what precedes the date is a label
        kept = [j for j in kept if not _holds_dates(columns[j], j)]
        if kept[:1] == [0] and len(columns[0]) > 3 and _counts_by_one(columns[0]):
            kept = kept[1:]
        if header:
            kept = [j for j in kept if header[j]]
        if are_numbered(header):
            kept = [j for j in kept if _DIGIT.search(header[j])]
    if not kept:
        raise InputError("there is no column of demand")
    return kept


def are_numbered(header: list[str]) -> bool:
    """Return whether most of a `header` names its periods by number, as in 09:00 or h9."""
    return sum(bool(_DIGIT.search(name)) for name in header) >= max(len(header) / 2, 3)


def look_like_periods(headings: list[str]) -> bool:
    """Return whether `headings` are numbers, hours, parts of a day, weekdays, months or dates.

    "Item 1" and "Item 2" are not.
    """
    stems = {"".join(filter(str.isalpha, heading)).lower() for heading in headings}
    if are_numbered(headings) and all(map(_PERIOD_STEM.fullmatch, stems)):
        return True
    return all(
        weekdays_in(heading) or PART_OF_A_DAY.fits(heading) or is_date(f"{heading} 2024")
        for heading in headings
    ) or all(map(is_date, headings))


def _holds_words(column: list[str]) -> bool:
    """Return whether `column` has some text, and no number."""
    return bool(not_missing(column)) and not any(map(is_number, column))


def _holds_dates(column: list[str], position: int) -> bool:
    """Return whether the `column` at this `position` of a table holds dates.

    Six digits such as 202405 may be a demand, so they count only in a first column that is in
    order.
    """
    if all(map(PACKED_DATE.fullmatch, column)):
        keys = [cell[3:] + cell[:2] if cell[2] == "." else cell for cell in column]  # year first
        in_order = keys in (sorted(keys), sorted(keys, reverse=True))
        return len(column[0]) == 8 or (position == 0 and len(column) > 2 and in_order)
    if position == 0:
        return not is_number(column[0]) and is_date(column[0])
    return all(map(is_date, column[:5]))


def _is_index(columns: list[list[str]], header: list[str]) -> bool:
    """Return whether the first of `columns` numbers or dates the rows, beyond doubt."""
    first, others = columns[0], columns[1:]
    if not any(first) or (header and not header[0]):
        return True
    if len(first) > 1 and all(len(cell) == 8 and is_date(cell) for cell in first):
        return True
    if not _counts_by_one(first):
        return False
    from_the_start = float(first[0]) <= 1
    if len(header) > 1 and _DIGIT.search(header[1]):  # p1 beside p2 is a period; n is not
        is_unlike = _DIGIT.sub("", header[0]) != _DIGIT.sub("", header[1])
        return is_unlike and (from_the_start or len(first) > 3)
    if len(first) > 3:
        return from_the_start or not any(map(_counts_by_one, others))
    cells = [cell for column in others for cell in column]
    are_larger = len(first) == 3 and all(len(cell) > 1 for cell in cells)
    are_whole = all(cell.isdecimal() for cell in cells)
    return from_the_start and first[0].isdecimal() and (are_larger or not are_whole)


def _counts_by_one(cells: list[str]) -> bool:
    """Return whether `cells` count up by one, or are years that count down by one."""
    steps = steps_between(cells)
    return steps == {1} or (steps == {-1} and all(map(YEAR.fullmatch, cells)))


def _numbers(
    table: list[list[str]], lines: list[int], kept: list[int], called: Mask, options: WideOptions
) -> Array:
    """Return the values (rows, periods) in the `kept` columns of `table`, NaN where missing.

    Words are refused, except in a row that is `called` a total.
    """

    def place(index: int) -> str:
        return f"line {lines[index // len(kept)]}, column {kept[index % len(kept)] + 1}"

    cells = [
        row[j] if not is_called or is_number(row[j]) else ""
        for row, is_called in zip(table, called, strict=True)
        for j in kept
    ]
    values = parse_numbers(cells, place, options.delimiter, options.decimal)
    values[np.isin(values, marked_numbers(options.missing))] = np.nan
    if (too_large := np.abs(values) > MAX_AMOUNT).any():
        raise InputError(f"{place(int(too_large.argmax()))} is beyond the limit of {MAX_AMOUNT:g}")
    return values.reshape(len(table), -1)


def _check_order(periods: list[str]) -> None:
    """Give a notice if the names of `periods` are weekdays or numbers that are out of order."""
    days = [day for name in periods for day in weekdays_in(name)]
    if len(set(days)) == len(periods) > 2 and (np.diff(days) % 7).sum() > 6:
        notice("The header has the weekdays out of order; they were read from left to right.")
    order = [int(found[1]) for name in periods if (found := _NUMBERED_NAME.fullmatch(name))]
    are_all_numbered = len(set(order)) == len(periods)
    if are_all_numbered and order != sorted(order) and not are_booking_labels(periods):
        notice("The header numbers the columns out of order; they were read from left to right.")


def read_paths(path: FilePath, horizon: int, decimal: str | None = None) -> Array:
    """Return the demand (paths, `horizon`) in a CSV or TSV file that has one path a row.

    A header and a first column of labels are optional.
    """
    with errors_prefixed_with(path), grouped_notices():
        text = with_plain_line_ends(decode(read_bytes(path)))
        delimiter = find_delimiter(text)
        rows = [(line, cells) for line, cells in rows_of(text, delimiter) if "".join(cells).strip()]
        wide = read_wide_table(rows, WideOptions(delimiter, decimal, horizon))
        lines = np.array(wide.lines)
        if len(others := lines[~wide.is_data]):
            notice(f"Left out {len(others)} rows of totals or remarks, from line {others[0]}.")
        paths = wide.values[wide.is_data]
        unusable = ~(paths >= 0)
        if unusable.any():
            row, period = np.argwhere(unusable)[0]
            cause = "negative" if paths[row, period] < 0 else "missing (empty or NaN)"
            line = lines[wide.is_data][row]
            raise InputError(f"demand at line {line}, period {period + 1} is {cause}")
        return paths
