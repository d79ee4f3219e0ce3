"""A table with one episode a row: finding the numbers among titles, headers, labels and totals."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from alloc_bench.history.delimited import Line
from alloc_bench.history.numerals import MISSING, is_number, parse_numbers
from alloc_env.checks import MAX_HORIZON, Array, count
from alloc_env.errors import InputError, notice

TOTAL = re.compile(r"\b((grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|^all$)\b", re.I)
DATE = re.compile(r"\s*(\w+,? )?\d+(?P<mark>[-./ ])\w+(?P=mark)\d+([ T]|\s*$)")
_LABEL = re.compile(r"(\w+[ _])?id|index|date|day|week|year|episode|path|row|#", re.I)


class Wide(NamedTuple):
    values: Array  # (episodes, periods), NaN where missing
    lines: list[int]
    periods: list[str]  # their names in the header, if there is one
    labels: dict[str, list[str]]  # the columns that are no periods, by name or number


def read_wide(
    rows: list[Line], delimiter: str, decimal: str | None, horizon: int | None = None
) -> Wide:
    """If the rows already have `horizon` numbers, only a column named as a label is set aside."""
    above, rows = _split(rows)
    width = max(_filled(cells) for _, cells in rows)
    count("the number of columns", width, most=MAX_HORIZON + 8)
    headed = bool(above) and _filled(above) >= width - 1 > 0
    if headed and _filled(above) > width:
        notice(f"The columns from {above[width]!r:.40} on are empty, and were left out.")
    for line, cells in rows:
        if len(cells) < width:
            raise InputError(f"line {line} has {len(cells)} values, but another has {width}")
    header = [cell.strip() for cell in (*above, "")[:width]] if headed else []
    columns = [[cells[j].strip() for _, cells in rows] for j in range(width)]
    kept = [j for j in range(width) if not _holds_words(columns[j])]
    kept = [j for j in kept if not (header and header[j] and _LABEL.fullmatch(header[j]))]
    if len(kept) != horizon:
        numbered = sum(bool(re.search(r"\d", name)) for name in header) >= max(width / 2, 3)
        kept = [j for j in kept if not _is_label(columns[j], j, header, numbered)]
    if not kept:
        raise InputError("there is no column of demand")

    def place(index: int) -> str:
        return f"line {rows[index // len(kept)][0]}, column {kept[index % len(kept)] + 1}"

    cells = [row[j] for _, row in rows for j in kept]
    values = np.reshape(parse_numbers(cells, place, delimiter, decimal), (len(rows), -1))
    if len(kept) != horizon and _sums_up(values.T):
        kept, values = kept[:-1], values[:, :-1]
    if kept[0] and not rows[-1][1][0].strip() and _sums_up(values):
        notice(f"Line {rows.pop()[0]} is the sum of the others, and was left out.")
        values = values[:-1]
    aside = sorted(set(range(width)) - set(kept))
    labels = {(header and header[j]) or str(j + 1): columns[j][: len(rows)] for j in aside}
    if labels:
        names = ", ".join(f"{name!r:.30}" for name in list(labels)[:8])
        notice(f"These columns hold labels or totals, and are not read as demand: {names}.")
    if horizon not in (None, len(kept)):
        raise InputError(f"a row has {len(kept)} values, but there are {horizon} periods")
    periods = [header[j] for j in kept] if headed else []
    _check_order(periods)
    return Wide(values, [line for line, _ in rows], periods, labels)


def _split(rows: list[Line]) -> tuple[list[str], list[Line]]:
    """The last row above the data, and the data without its totals and footers."""
    above: list[str] = []
    first = 0
    for (line, cells), (_, below) in pairwise(rows):
        if _holds_data(cells) and not _is_heading(above, cells, below):
            break
        if any(map(is_number, cells)) or not _given(cells):
            notice(f"Line {line} was taken for a title or a header.")
        above, first = cells, first + 1
    totals = {line for line, cells in rows[first:] if any(map(TOTAL.search, cells[:2]))}
    data = [row for row in rows[first:] if row[0] not in totals]
    while data and not (_holds_data(data[-1][1]) or any(map(is_number, data[-1][1]))):
        totals.add(data.pop()[0])
    if not data:
        raise InputError("there is no row of numbers")
    if totals:
        notice(
            f"Left out {len(totals)} rows of totals or remarks, the first at line {min(totals)}."
        )
    return above, data


def _filled(cells: list[str]) -> int:
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j].strip()), 0)


def _given(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell.strip().lower() not in MISSING]


def _holds_data(cells: list[str]) -> bool:
    """Mostly numbers, or a date with every value missing."""
    given = _given(cells)
    blank = len(given) == 1 < len(cells) and bool(DATE.match(given[0]))
    return blank or sum(map(is_number, given)) >= max(len(given) / 2, 1)


def _holds_words(column: list[str]) -> bool:
    return bool(_given(column)) and not any(map(is_number, column))


def _is_heading(above: list[str], cells: list[str], below: list[str]) -> bool:
    """Whether a row with numbers names the periods, or is a title such as "Year, 2024"."""
    if _filled(above) >= max(_filled(below), 3) or DATE.match(cells[0]):
        return False  # the header has been passed
    corner = cells[0].strip()
    if _LABEL.fullmatch(corner) or (DATE.match(below[0]) and not is_number(corner)):
        return True
    numbers = [cell.strip() for cell in cells if is_number(cell)]
    titled = not is_number(cells[0]) and len(numbers) == 1 and _filled(below) > 2 == _filled(cells)
    least = 2 if numbers[:1] == ["0"] else 4  # from zero is how pandas names its columns
    return titled or (len(numbers) >= least and _counts_up(numbers))


def _is_label(column: list[str], j: int, header: list[str], numbered: bool) -> bool:
    """`numbered` says that the header names the periods by number, as in 09:00 or h9."""
    if j == 0 and (not any(column) or (len(column) > 3 and _counts_up(column))):
        return True
    if not header:
        return False
    if numbered:
        return not re.search(r"\d", header[j])
    return not header[j] or bool(TOTAL.fullmatch(header[j].split(" ")[-1]))


def _sums_up(values: Array) -> bool:
    """Whether the last of four or more rows is the sum of the others."""
    if min(values.shape) < 3 or len(values) < 4 or not np.all(values[-1] >= 0):
        return False
    parts = np.nan_to_num(values[:-1])
    return bool((parts > 0).sum(axis=0).max() > 1 and np.allclose(parts.sum(axis=0), values[-1]))


def _check_order(periods: list[str]) -> None:
    numbered = [re.fullmatch(r"\D*(\d{1,6})(?::00)?\D*", name) for name in periods]
    order = [int(found[1]) for found in numbered if found]
    if len(set(order)) == len(periods) and order != sorted(order):
        notice("The header numbers the columns out of order; they were read from left to right.")


def _counts_up(cells: list[str]) -> bool:
    whole = all(cell.isdecimal() and len(cell) < 10 for cell in cells)
    return whole and all(int(b) - int(a) == 1 for a, b in pairwise(cells))
