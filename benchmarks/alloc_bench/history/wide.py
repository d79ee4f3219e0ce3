"""A table with one episode a row: finding the numbers among titles, headers, labels and totals.

This needs no pandas.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alloc_bench.history.delimited import Line
from alloc_bench.history.headers import find_header, no_header
from alloc_bench.history.numerals import is_number, marked_numbers, parse_numbers
from alloc_bench.history.totals import TOTAL, TOTAL_ALONE, summarises
from alloc_bench.history.wide_header import (
    LABEL,
    filled_width,
    given,
    is_date,
    split_header,
    steps_between,
)
from alloc_env.checks import MAX_AMOUNT, MAX_HORIZON, Array, Mask, count
from alloc_env.errors import InputError, notice, shortened

PACKED_DATE = re.compile(  # dates that are also numbers
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"  # 20240131
    r"|(19|20)\d\d\.?([0-4]\d|5[0-3])"  # the week or month 202405, or 2024.05
    r"|(0[1-9]|1[0-2])\.(19|20)\d\d"  # 05.2024
)
YEAR = re.compile(r"(19|20)\d\d")

_STATISTIC = re.compile(r"\b(min|max|minimum|maximum|median|std|ytd)\b", re.IGNORECASE)
_GRAND_TOTAL = re.compile(r"(grand |year |annual )?total( units)?|sum|summe|gesamt", re.IGNORECASE)
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")  # in TotalUnits
_DIGIT = re.compile(r"\d")
_NUMBERED_NAME = re.compile(r"\D*(\d{1,6})(?::00)?\D*")  # h9, 09:00


class Wide(NamedTuple):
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
        return ~(self.totals | self.remarks)


class Reading(NamedTuple):
    delimiter: str
    decimal: str | None = None
    horizon: int | None = None  # if the rows have that many numbers, only firm evidence drops one
    missing: Sequence[str] = ()
    names: Sequence[str] = ()  # of columns that are labels
    headed: bool = False  # the first row is known to be the header


def read_wide(lines: list[Line], reading: Reading) -> Wide:
    markers = {marker.casefold() for marker in reading.missing}
    lines = [
        (line, ["" if cell.strip().casefold() in markers else cell.strip() for cell in cells])
        for line, cells in lines
    ]
    above, rows = (lines[0][1], lines[1:]) if reading.headed and lines else split_header(lines)
    remarks = _remarks(rows, above)
    if remarks.all():
        raise InputError("there is no row of numbers")
    header, table = _rectangle(above, rows, remarks)
    called = np.array([any(map(TOTAL.search, cells[:2])) for cells in table])
    plain = ~remarks & ~called if (~remarks & ~called).any() else ~remarks
    columns = [list(column) for column in zip(*table, strict=True)]
    named = _find_columns(header, reading.names)
    samples = [[column[i] for i in np.flatnonzero(plain)] for column in columns]
    kept = _period_columns(samples, header, set(named.values()), reading.horizon)

    values = _numbers(table, [line for line, _ in rows], kept, called, reading)
    derived = _derived_columns(values[plain], [header[j] if header else "" for j in kept])
    if not derived.all():
        kept, values = np.array(kept)[~derived].tolist(), values[:, ~derived]
    aside = [j for j in range(len(columns)) if j not in kept]
    labels = {header[j] if header and header[j] else str(j + 1): columns[j] for j in aside}
    names = shortened((f"{name!r:.30}" for name in labels), 8)
    if reading.horizon not in (None, len(kept)):
        besides = (
            f", once the labels or totals in the columns {names} are left out" if aside else ""
        )
        raise InputError(
            f"a row has {len(kept)} values, but there are {reading.horizon} periods{besides}"
        )
    if labels:
        notice(f"These columns hold labels or totals, and are not read as demand: {names}.")
    periods = [header[j] for j in kept] if header else []
    _check_order(periods)
    totals = _total_rows(values, table, called & ~remarks, remarks, has_labels=kept[0] > 0)
    chosen = {name: columns[j] for name, j in named.items()}
    return Wide(values, [line for line, _ in rows], totals, remarks, periods, labels, chosen)


def _remarks(rows: list[Line], header: list[str]) -> Mask:
    is_worded = not all(map(is_number, given(header)))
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
    """The header, if the row above is one, and the cells, all of one width. Remarks are blank."""
    data = [row for row, is_remark in zip(rows, remarks, strict=True) if not is_remark]
    plain = [row for row in data if not any(map(TOTAL.search, row[1][:2]))] or data
    width = max(filled_width(cells) for _, cells in plain)
    count("the number of columns", width, most=MAX_HORIZON + 8)
    for line, cells in plain:
        if len(cells) < width:
            raise InputError(f"line {line} has {len(cells)} values, but another has {width}")
    headed = bool(above) and filled_width(above) >= width - 1 > 0
    if headed and filled_width(above) > width:
        notice(f"The columns from {above[width]!r:.40} on are empty, and were left out.")
    blank = [""] * width
    table = [
        blank if is_remark else (cells + blank)[:width]
        for (_, cells), is_remark in zip(rows, remarks, strict=True)
    ]
    return (above + blank)[:width] if headed else [], table


def _find_columns(header: list[str], names: Sequence[str]) -> dict[str, int]:
    found = find_header([header], names)
    if found is None:
        if not header:
            raise InputError("the table has no header; name its columns with --columns")
        raise no_header([header], names)
    return dict(zip(names, found[1], strict=True))


def _period_columns(
    columns: list[list[str]], header: list[str], named: set[int], horizon: int | None
) -> list[int]:
    names = header or [""] * len(columns)
    kept = [
        j
        for j, column in enumerate(columns)
        if j not in named and not _holds_words(column) and not LABEL.fullmatch(names[j])
    ]
    if kept[:1] == [0] and _is_index(columns, header):
        kept = kept[1:]
    if len(kept) != horizon:
        numbered = are_numbered(header)
        dated = [j for j, column in enumerate(columns[:3]) if _holds_dates(column, j)]
        kept = [j for j in kept if not dated or j > dated[0]]  # what precedes the date is a label
        kept = [j for j in kept if not _holds_dates(columns[j], j)]
        if kept[:1] == [0] and len(columns[0]) > 3 and _counts(columns[0]):
            kept = kept[1:]
        if header:
            kept = [j for j in kept if (_DIGIT.search(header[j]) if numbered else header[j])]
    if not kept:
        raise InputError("there is no column of demand")
    return kept


def are_numbered(header: list[str]) -> bool:
    """Whether a header names the periods by number, as in 09:00 or h9."""
    return sum(bool(_DIGIT.search(name)) for name in header) >= max(len(header) / 2, 3)


def _holds_words(column: list[str]) -> bool:
    return bool(given(column)) and not any(map(is_number, column))


def _holds_dates(column: list[str], position: int) -> bool:
    """Six digits may be a demand, but hardly one that is always a date and always in order."""
    if all(map(PACKED_DATE.fullmatch, column)):
        keys = [cell[3:] + cell[:2] if cell[2] == "." else cell for cell in column]  # year first
        in_order = keys in (sorted(keys), sorted(keys, reverse=True))
        return len(column[0]) == 8 or (position == 0 and len(column) > 2 and in_order)
    return (position == 0 and not is_number(column[0]) and is_date(column[0])) or (
        position > 0 and all(is_date(cell) for cell in column[:5])
    )


def _is_index(columns: list[list[str]], header: list[str]) -> bool:
    """Whether the first column numbers or dates the rows, beyond doubt."""
    first, others = columns[0], columns[1:]
    if not any(first) or (header and not header[0]):
        return True
    if len(first) > 1 and all(len(cell) == 8 and is_date(cell) for cell in first):
        return True
    if not _counts(first):
        return False
    from_the_start = float(first[0]) <= 1
    if len(header) > 1 and _DIGIT.search(header[1]):  # p1 beside p2 is a period; n is not
        is_unlike = _DIGIT.sub("", header[0]) != _DIGIT.sub("", header[1])
        return is_unlike and (from_the_start or len(first) > 3)
    if len(first) > 3:
        return from_the_start or not any(map(_counts, others))
    cells = [cell for column in others for cell in column]
    are_larger = len(first) == 3 and all(len(cell) > 1 for cell in cells)
    are_whole = all(cell.isdecimal() for cell in cells)
    return from_the_start and first[0].isdecimal() and (are_larger or not are_whole)


def _counts(cells: list[str]) -> bool:
    """Up by one, or for years also down."""
    steps = steps_between(cells)
    return steps == {1} or (steps == {-1} and all(map(YEAR.fullmatch, cells)))


def _numbers(
    table: list[list[str]], lines: list[int], kept: list[int], called: Mask, reading: Reading
) -> Array:
    def place(index: int) -> str:
        return f"line {lines[index // len(kept)]}, column {kept[index % len(kept)] + 1}"

    cells = [
        row[j] if not is_called or is_number(row[j]) else ""
        for row, is_called in zip(table, called, strict=True)
        for j in kept
    ]
    values = parse_numbers(cells, place, reading.delimiter, reading.decimal)
    values[np.isin(values, marked_numbers(reading.missing))] = np.nan
    if (too_large := np.abs(values) > MAX_AMOUNT).any():
        raise InputError(f"{place(int(too_large.argmax()))} is beyond the limit of {MAX_AMOUNT:g}")
    return values.reshape(len(table), -1)


def _derived_columns(values: Array, names: list[str]) -> Mask:
    """Totals and averages: by name at either side of the periods, and anywhere by their numbers."""
    names = [_CAMEL_HUMP.sub(" ", name) for name in names]
    called = np.array([bool(TOTAL.search(name) or _STATISTIC.search(name)) for name in names])
    if called.sum() > max(len(names) / 2, 2) or called.all():  # as in "total 9h", "total 10h"
        called[:] = False
    derived = np.logical_and.accumulate(called) | np.logical_and.accumulate(called[::-1])[::-1]
    columns = values.T

    def summarises_the_rest(j: int) -> bool:
        others = ~derived & ~called & (np.arange(len(names)) != j)
        return summarises(columns[j], columns[others], named=called[j])

    # Subtotals, as in Jan, Feb, Mar, Q1. The running sum spares most columns the full test.
    start, running = 0, np.zeros(len(values))
    for j, column in enumerate(np.nan_to_num(columns)):
        if not derived[j] and (called[j] or np.allclose(column, running)):
            is_subtotal = summarises(columns[j], columns[start:j], named=called[j])
            derived[j] = is_subtotal or (called[j] and summarises_the_rest(j))
        if derived[j]:
            start, running = j + 1, np.zeros(len(values))
        else:
            running += column

    inner = np.flatnonzero(~derived).tolist()
    if len(inner) > 3:  # the two at either side may be a mean and a sum
        derived[inner[-2]] = summarises(columns[inner[-2]], columns[inner[:-2]], named=False)
        derived[inner[1]] = summarises(columns[inner[1]], columns[inner[2:]], named=False)
    for j in inner[-1:] + inner[:1]:
        derived[j] = summarises_the_rest(j)
    return derived | _after_the_total(columns, names, derived)


def _after_the_total(columns: Array, names: list[str], derived: Mask) -> Mask:
    """A column or two, such as a share or a change, that follow the one total of all before."""
    after = np.zeros(len(names), bool)
    totals = [j for j, name in enumerate(names) if derived[j] and _GRAND_TOTAL.fullmatch(name)]
    if len(totals) == 1:
        parts = columns[: totals[0]][~derived[: totals[0]]]
        others = np.count_nonzero(~derived[totals[0] :])
        if others <= 2 and len(parts) > 2 * others and summarises(columns[totals[0]], parts, True):
            after[totals[0] :] = True
    return after


def _total_rows(
    values: Array, table: list[list[str]], called: Mask, remarks: Mask, has_labels: bool
) -> Mask:
    """Rows that are called totals, if their place or their numbers agree; and an unlabelled sum."""
    plain = ~called & ~remarks
    totals = np.zeros(len(values), bool)
    if not plain.any():
        return totals
    first, last = np.flatnonzero(plain)[[0, -1]]
    are_dated = any(map(is_date, table[first][:2]))
    run_start = 0
    for row in np.flatnonzero(called).tolist():
        labels = table[row][:2]
        at_an_end = not first < row < last and any(map(TOTAL_ALONE.fullmatch, labels))
        lacks_a_date = are_dated and not any(map(is_date, labels))
        run = values[run_start:row][plain[run_start:row]]
        totals[row] = (
            at_an_end
            or lacks_a_date
            or summarises(values[row], run, named=True)
            or summarises(values[row], values[plain], named=True)
            or summarises(values[row], values[plain & _sharing_a_label(table, row)], named=True)
        )
        run_start = row + 1
    if not (has_labels and table[last][0]):
        totals[last] = summarises(values[last], values[:last][plain[:last]], named=False)
    return totals


def _sharing_a_label(table: list[list[str]], row: int) -> Mask:
    """The rows of the same day, say, as this one's total over shops."""
    own = {cell for cell in table[row][:2] if not TOTAL.search(cell)}
    return np.array([not own.isdisjoint(cells[:2]) for cells in table])


def _check_order(periods: list[str]) -> None:
    order = [int(found[1]) for name in periods if (found := _NUMBERED_NAME.fullmatch(name))]
    if len(set(order)) == len(periods) and order != sorted(order):
        notice("The header numbers the columns out of order; they were read from left to right.")
