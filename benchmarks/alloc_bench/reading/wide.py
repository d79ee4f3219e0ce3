"""A table with one episode a row: finding the numbers among titles, headers, labels and totals."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from alloc_bench.reading.delimited import Line
from alloc_bench.reading.numerals import MISSING, is_number, parse_numbers
from alloc_env.checks import MAX_HORIZON, Array, count
from alloc_env.errors import InputError, notice

_TOTAL = re.compile(r"\s*(grand )?(totals?|sum|summe|gesamt|average|mean)\W*", re.IGNORECASE)
_LABEL = re.compile(r"\s*(|id|index|date|day|week|year|episode|path|row|#)\s*", re.IGNORECASE)


class Wide(NamedTuple):
    values: Array  # (episodes, periods), NaN where missing
    lines: list[int]
    labels: list[str] | None  # the first column, if it is no period


def read_wide(
    rows: list[Line], delimiter: str, decimal: str | None, horizon: int | None = None
) -> Wide:
    """Columns of labels are set aside, unless the rows have exactly `horizon` cells as they are."""
    first = 0
    for (line, cells), (_, below) in pairwise(rows):
        if _holds_data(cells) and not _is_heading(cells, below):
            break
        if any(map(is_number, cells)):
            notice(f"Line {line} was taken for a title or a header.")
        first += 1
    above, rows = rows[:first], rows[first:]
    while rows and (_TOTAL.fullmatch(rows[-1][1][0]) or not any(map(is_number, rows[-1][1]))):
        notice(f"Line {rows.pop()[0]} was taken for a footer, and left out.")
    if not rows:
        raise InputError("there is no row of numbers")
    width = max(_filled(cells) for _, cells in rows)
    count("the number of columns", width, most=MAX_HORIZON + 8)
    for line, cells in rows:
        if len(cells) < width:
            raise InputError(f"line {line} has {len(cells)} values, but another has {width}")
    header = above[-1][1] if above and _filled(above[-1][1]) >= width - 1 > 0 else None
    columns = list(zip(*(cells[:width] for _, cells in rows), strict=True))

    kept = range(width)
    while width != horizon and len(kept) > 1 and _is_label(columns, header, kept[0]):
        kept = kept[1:]
    while len(kept) > 1 and _is_remark(columns, header, kept[-1]):
        kept = kept[:-1]
    if header:
        _check_header(header, kept, width)
    if len(kept) < width:
        aside = ", ".join(str(j + 1) for j in range(width) if j not in kept)
        notice(f"Column {aside} holds labels, totals or remarks, and is not read as demand.")
    if horizon not in (None, len(kept)):
        raise InputError(f"a row has {len(kept)} values, but there are {horizon} periods")

    def place(index: int) -> str:
        return f"line {rows[index // len(kept)][0]}, column {kept[index % len(kept)] + 1}"

    cells = [cell for _, row in rows for cell in row[kept.start : kept.stop]]
    values = parse_numbers(cells, place, delimiter, decimal)
    labels = next((list(column) for column in columns[: kept.start] if any(column)), None)
    return Wide(np.reshape(values, (len(rows), -1)), [line for line, _ in rows], labels)


def _filled(cells: list[str]) -> int:
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j].strip()), 0)


def _holds_data(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell.strip().lower() not in MISSING]
    return sum(map(is_number, given)) >= max(len(given) / 2, 1)


def _is_heading(cells: list[str], below: list[str]) -> bool:
    """Whether a row with numbers counts the periods, or is a title such as "Year, 2024"."""
    numbers = [cell.strip() for cell in cells if is_number(cell)]
    titled = not is_number(cells[0]) and len(numbers) == 1 and _filled(below) > 2 == _filled(cells)
    return titled or (len(numbers) > 3 and _counts_up(numbers))


def _is_label(columns: list[tuple[str, ...]], header: list[str] | None, j: int) -> bool:
    named = header is not None and bool(_LABEL.fullmatch(header[j]))
    counting = j == 0 and len(columns[0]) > 3 and _counts_up([c.strip() for c in columns[0]])
    return named or counting or not any(map(is_number, columns[j]))


def _is_remark(columns: list[tuple[str, ...]], header: list[str] | None, j: int) -> bool:
    total = header is not None and bool(_TOTAL.fullmatch("".join(header[j : j + 1])))
    words = any(cell.strip().lower() not in MISSING for cell in columns[j])
    return total or (words and not any(map(is_number, columns[j])))


def _check_header(header: list[str], kept: range, width: int) -> None:
    if _filled(header) > width:
        notice(f"The columns from {header[width]!r:.40} on are empty, and were left out.")
    numbered = [
        re.fullmatch(r"\D*(\d{1,6})(?::00)?\D*", name) for name in header[kept.start : kept.stop]
    ]
    order = [int(found[1]) for found in numbered if found]
    if len(set(order)) == len(kept) and order != sorted(order):
        notice("The header numbers the columns out of order; they were read from left to right.")


def _counts_up(cells: list[str]) -> bool:
    whole = all(cell.isdecimal() and len(cell) < 10 for cell in cells)
    return whole and all(int(b) - int(a) == 1 for a, b in pairwise(cells))
