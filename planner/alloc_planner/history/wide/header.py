"""Where the data of a wide table begin, below its titles and one or more rows of header."""

import re
from itertools import pairwise

from alloc_env.errors import InputError, notice
from alloc_planner.history.files.delimited import Line
from alloc_planner.history.files.headers import LABEL, NAMES_ROWS
from alloc_planner.history.files.totals import TOTAL, TOTAL_ALONE
from alloc_planner.history.parsing.dates import is_date
from alloc_planner.history.parsing.numbers import MISSING, is_number

LOOKS_LONG = "say which columns hold the time and the units sold (--time, --demand)"

_MOST_TITLES_WITH_NUMBERS = 8
_WHOLE_NUMBER = re.compile(r"\d{1,9}(\.0+)?|\d\.\d+e\+0\d")  # 7, 7.0, or 7.0e+00 from NumPy
_ROUND_CLOCK = re.compile(r"([01]?\d|2[0-4])[03]0")  # 900, 1330
_NAMES_PERIODS = re.compile(  # the corner of a pivot table
    r"hour|hr|period|slot|time|row labels|zeilenbeschriftungen|étiquettes de lignes"
    r"|etiquetas de fila|etichette di riga|rótulos de linha|rijlabels",
    re.IGNORECASE,
)


def filled_width(cells: list[str]) -> int:
    """Return how many `cells` there are, up to the last that is not blank."""
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j]), 0)


def not_missing(cells: list[str]) -> list[str]:
    """Return the `cells` that are neither blank nor a usual marker such as NA."""
    return [cell for cell in cells if cell.lower() not in MISSING]


def split_header(rows: list[Line]) -> tuple[list[str], list[Line]]:
    """Return the cells of the header, or else of the last title, and the rows of data below."""
    above: list[str] = []
    first = 0
    for (_, cells), (_, below) in pairwise(rows):
        if _holds_data(cells) and not _is_heading(above, cells, below):
            break
        above, first = _merged(above, cells, below), first + 1
    like_records = [
        line
        for line, cells in rows[:first]
        if filled_width(cells) > 2 and any(map(is_number, cells))
    ]
    if len(like_records) > _MOST_TITLES_WITH_NUMBERS:
        raise InputError(f"from line {like_records[0]} on, rows are mostly words, so {LOOKS_LONG}")
    for line, cells in rows[:first]:
        if any(map(is_number, cells)) or not not_missing(cells):
            notice(f"Line {line} was taken for a title or a header.")
    return above, rows[first:]


def _merged(above: list[str], cells: list[str], below: list[str]) -> list[str]:
    """Return the header that two rows make: `above`, and then `cells`. `below` is the next row.

    The row that tells more columns apart names them. The other may hold units, or only the name of
    the labels, as in a pivot table.
    """
    tells_as_many_apart = len(set(not_missing(cells))) >= len(set(not_missing(above)))
    if tells_as_many_apart or not _is_wide_enough(above, below):
        return cells
    width = filled_width(cells)
    return cells[:width] + above[width:] if width < filled_width(above) - 1 else above


def _holds_data(cells: list[str]) -> bool:
    """Return whether `cells` are mostly numbers, or a date with every value missing."""
    present = not_missing(cells)
    is_blank_day = len(present) == 1 and len(cells) > 1 and _is_day(present[0])
    return is_blank_day or sum(map(is_number, present)) >= max(len(present) / 2, 1)


def _is_day(cell: str) -> bool:
    """Return whether `cell` is a date, but not one like January 2024, which may be a title."""
    return is_date(cell) and (len(re.findall(r"[^\W_]+", cell)) >= 3 or cell[:4].isdecimal())


def _is_heading(above: list[str], cells: list[str], below: list[str]) -> bool:
    """Return whether the row `cells`, though it has numbers, is a header or a title.

    It may name the periods by numbers, or be like "Year, 2024". `above` and `below` are the rows
    next to it.
    """
    corner = cells[0]
    if is_date(corner) or TOTAL.fullmatch(corner):
        return False
    numbers = [cell for cell in cells if is_number(cell)]
    lacks_its_label = not corner and bool(below[0]) and not is_number(below[0])
    if _rise(numbers) and (lacks_its_label or TOTAL_ALONE.fullmatch(not_missing(cells)[-1])):
        return True
    if _is_wide_enough(above, below):
        return _is_second_header(above, cells, below)
    if NAMES_ROWS.fullmatch(corner):
        return True
    if not is_number(corner):
        heads_labels = is_date(below[0]) or _only_names_labels(below)
        is_title = len(numbers) == 1 and filled_width(cells) == 2 and filled_width(below) > 2
        if heads_labels or is_title or _NAMES_PERIODS.fullmatch(corner):
            return True
    least = 2 if numbers[:1] == ["0"] else 4  # from zero is how pandas names its columns
    counts_up = len(numbers) >= least and steps_between(numbers) == {1}
    return counts_up and filled_width(above) < len(numbers)


def _is_wide_enough(header: list[str], row: list[str]) -> bool:
    """Return whether `header` has at least three cells, and as many as `row`."""
    return filled_width(header) >= max(filled_width(row), 3)


def _is_second_header(above: list[str], cells: list[str], below: list[str]) -> bool:
    """Return whether `cells` is a second row of header, between the rows `above` and `below`.

    A pivot table names its values in one row, and its periods in the next.
    """
    if is_number(cells[0]):
        return False
    names = above[1 : filled_width(cells)]
    spans_columns = len(set(not_missing(names))) < len(names) - 1
    numbers = [cell for cell in cells if is_number(cell)]
    steps = steps_between(numbers)
    rises_evenly = len(steps) == 1 and min(steps) > 0
    if _NAMES_PERIODS.fullmatch(cells[0]) or NAMES_ROWS.fullmatch(cells[0]):
        return True
    if is_date(below[0]):
        return spans_columns or rises_evenly
    look_like_clocks = _rise(numbers) and all(map(_ROUND_CLOCK.fullmatch, numbers))
    return spans_columns and (rises_evenly or look_like_clocks or _only_names_labels(below))


def _rise(numbers: list[str]) -> bool:
    """Return whether there are at least three `numbers`, all whole, and each above the last."""
    return len(numbers) >= 3 and min(steps_between(numbers), default=0) > 0


def _only_names_labels(cells: list[str]) -> bool:
    """Return whether `cells` are one heading such as "date", and then only blanks."""
    return filled_width(cells) == 1 and len(cells) > 1 and bool(LABEL.fullmatch(cells[0]))


def steps_between(cells: list[str]) -> set[float]:
    """Return the differences from each of `cells` to the next; none unless all are whole."""
    if not all(map(_WHOLE_NUMBER.fullmatch, cells)):
        return set()
    return {float(later) - float(earlier) for earlier, later in pairwise(cells)}
