"""Take a sample of a file's columns, and tell from their cells what each could hold."""

import re
from dataclasses import dataclass
from functools import cached_property
from string import ascii_uppercase

import numpy as np

from alloc_env.checks import Array, Mask
from alloc_planner.history.files.table import Grid
from alloc_planner.history.parsing.cells import Texts, equal_to
from alloc_planner.history.parsing.numbers import is_missing, is_number, parse_numbers
from alloc_planner.history.parsing.timestamps import StampFormat, could_be_stamp

_ROWS = 5_000
_TEXTS_TRIED = 40  # of a column's different ones, since a date is slow to recognise
_MOST_TITLE_LINES = 30
_CLOCK = re.compile(r"\d\d?[:h]\d\d(:\d\d(\.\d+)?)?\s*([ap]\.?m\.?)?|\d\d?\s*[ap]m", re.IGNORECASE)
_DATE_AS_A_NUMBER = re.compile(  # 20240131, a spreadsheet's count of days, or Unix time
    r"(19|20)\d{6}(\d\d){0,3}|[34]\d{4}([.,]\d+)?|1\d{9}(\d{3})?"
)


@dataclass(frozen=True, eq=False)
class Column:
    """One column below the header."""

    heading: str
    cells: list[str]  # of the first rows
    whole: Texts  # of all rows

    @cached_property
    def is_given(self) -> Mask:
        """Which `cells` are not missing."""
        given = set(self.different)
        return np.array([cell in given for cell in self.cells], bool)

    @cached_property
    def different(self) -> list[str]:
        """The different `cells` that are not missing, in order of appearance."""
        return [cell for cell in dict.fromkeys(self.cells) if not is_missing(cell)]

    @cached_property
    def numbers(self) -> Array | None:
        """The `cells` as numbers, NaN where they are none; None unless nearly all are numbers."""
        numeric = set(filter(is_number, self.different))
        is_numeric = np.array([cell in numeric for cell in self.cells], bool)
        if not numeric or is_numeric.sum() < 0.9 * self.is_given.sum():
            return None
        has_decimal_comma = any(re.search(r",\d\d?(?!\d)", cell) for cell in numeric)
        cells = [cell if cell in numeric else "" for cell in self.cells]
        try:
            return parse_numbers(cells, str, decimal="," if has_decimal_comma else ".")
        except ValueError:
            return None

    @cached_property
    def holds_dates(self) -> bool:
        """Whether the cells are dates, with or without a time of day, and no plain numbers."""
        if self.numbers is not None or self.holds_clocks:
            return False
        return self._mostly([is_stamp(cell) for cell in self.different[:_TEXTS_TRIED]])

    @property
    def may_hold_dates_as_numbers(self) -> bool:
        """Whether the cells are numbers such as 20240131, which a heading may show to be dates."""
        return self._mostly([bool(_DATE_AS_A_NUMBER.fullmatch(cell)) for cell in self.different])

    @cached_property
    def holds_clocks(self) -> bool:
        """Whether the cells are times of day without a date."""
        return self._mostly([bool(_CLOCK.fullmatch(cell)) for cell in self.different])

    @property
    def holds_whole_numbers(self) -> bool:
        """Whether the cells are numbers, and none has a fraction."""
        return self.numbers is not None and not (np.nan_to_num(self.numbers) % 1).any()

    @cached_property
    def recurs(self) -> bool:
        """Whether the whole column has far fewer different values than cells that are filled."""
        return len(self.whole.unique()) <= 0.7 * int(np.sum(~equal_to(self.whole, "")))

    @property
    def holds_names(self) -> bool:
        """Whether the cells are neither numbers, dates nor times."""
        is_other = self.numbers is not None or self.holds_dates or self.holds_clocks
        return bool(self.different) and not is_other

    @staticmethod
    def _mostly(truths: list[bool]) -> bool:
        """Return whether two in three of some `truths` hold. The others may be footers."""
        return bool(truths) and 3 * sum(truths) >= 2 * len(truths)


def is_stamp(cell: str) -> bool:
    """Return whether `cell` is a date, perhaps with a time of day, and no plain number."""
    return not is_number(cell) and could_be_stamp(cell[:100], StampFormat())


def names_for_headerless(grid: Grid) -> list[str]:
    """Return the names "A", "B" and so on if `grid` begins with a dated row of data; else none."""
    first = next(iter(grid.head(1)), [])
    has_one_date = sum(map(is_stamp, first)) in (1, 2)
    is_data = has_one_date and any(is_number(cell) or _CLOCK.fullmatch(cell) for cell in first)
    return list(ascii_uppercase[: len(first)]) if is_data and len(first) <= 26 else []


def sample_columns(grid: Grid) -> list[Column]:
    """Return the columns of `grid` that have a heading of their own; none if it has no header.

    The header is the first line that is about as wide as any, and has no number.
    """
    head = grid.head(_MOST_TITLE_LINES)
    widths = [sum(map(bool, row)) for row in head]
    rows = (n for n, width in enumerate(widths) if width >= max(2, 0.7 * max(widths)))
    top = next(rows, None)
    if top is None or any(map(is_number, head[top])):
        return []
    headings = [" ".join(cell.split()) for cell in head[top]]
    return [
        Column(heading, texts[top + 1 : top + 1 + _ROWS].to_pylist(), texts[top + 1 :])
        for heading, texts in zip(headings, grid.columns, strict=True)
        if heading and headings.count(heading) == 1
    ]
