"""Format numbers, tables and lists of failures for a terminal."""

import math
import textwrap
from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

from rich.cells import cell_len

_WIDTH = 80
_MOST_ROWS = 20
_ROOM_FOR_A_NAME = 36
_MOST_REASONS = 10


class Table(NamedTuple):
    title: str
    cells: list[list[str]]  # the first row is the heading
    notes: list[str]


def decimals(size: float, digits: int = 5) -> int:
    """Return the number of decimals that give a number of this size so many digits."""
    return max(digits - 1 - math.floor(math.log10(size)), 0) if size > 0 else 0


def amount(value: float, digits: int = 6) -> str:
    """Return a number with thousands separators, and decimals enough for so many `digits`."""
    return f"{value:,.{min(decimals(abs(value), digits), 12)}f}"


def money(value: float, like: float | None = None) -> str:
    """Return an amount with cents, or with more decimals if it, or one `like` it, is far less."""
    return f"{value:,.{min(max(decimals(value if like is None else like, 2), 2), 12)}f}"


def first_rows(table: Table, where_the_rest_are: str, most: int = _MOST_ROWS) -> Table:
    """Return the first rows of a long table, with a note on how many more there are."""
    hidden = len(table.cells) - 1 - most
    if hidden <= 0:
        return table
    notes = [f"And {hidden:,} more; {where_the_rest_are}.", *table.notes]
    return Table(table.title, table.cells[: most + 1], notes)


def render(table: Table) -> str:
    """Return a table as text, with names to the left and numbers to the right.

    Nothing is cut to fit. A name that is far longer than the others gets a line of its own.
    """
    widths = [max(map(cell_len, column)) for column in zip(*table.cells, strict=True)]
    name_lengths = [cell_len(row[0]) for row in table.cells]
    longest_beside_numbers = max(2 * median(name_lengths), _ROOM_FOR_A_NAME)
    widths[0] = max(length for length in name_lengths if length <= longest_beside_numbers)
    gap = "  " if sum(widths) + 2 * (len(widths) - 1) <= _WIDTH else " "
    lines = []
    for name, *numbers in table.cells:
        if cell_len(name) > widths[0]:
            lines.append(name)
            name = ""
        padded = [number.rjust(width) for number, width in zip(numbers, widths[1:], strict=True)]
        lines.append(gap.join([name + " " * (widths[0] - cell_len(name)), *padded]).rstrip())
    lines.insert(1, "-" * (sum(widths) + len(gap) * (len(widths) - 1)))
    notes = [wrap(note) for note in table.notes]
    return "\n".join([wrap(table.title), "", *lines, *([""] if notes else []), *notes])


def wrap(text: str, indent: int = 2) -> str:
    return textwrap.fill(
        text, _WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False, break_long_words=False
    )


def failure_notes(failures: Mapping[str, str]) -> list[str]:
    """Return a line for each of the first few reasons, naming all that failed for it."""
    from alloc_env.errors import printable, shortened  # `--help` loads this file, without NumPy

    names_by_reason: dict[str, list[str]] = {}
    for name, reason in failures.items():
        names_by_reason.setdefault(reason, []).append(name)
    groups = list(names_by_reason.items())
    notes = [f"{shortened(names, 6)} failed: {reason}" for reason, names in groups[:_MOST_REASONS]]
    others = [name for _, names in groups[_MOST_REASONS:] for name in names]
    if others:
        notes.append(f"{len(others):,} more failed for other reasons: {shortened(others, 6)}")
    return [printable(note) for note in notes]
