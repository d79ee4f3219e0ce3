"""Finding the columns that a user names, in whatever case and spacing. This needs no pandas."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from alloc_env.errors import InputError, unknown

# Words that are headings wherever they stand. A row of data may well be called Store.
NAMES_ROWS = re.compile(r"(\w+[ _])?id|index|date|day|week|month|year|episode|path|row|#", re.I)
LABEL = re.compile(  # the heading of a column that holds no demand, even if it holds numbers
    NAMES_ROWS.pattern + "|unnamed: 0|sample|scenario|run|shop|store|branch|site|sku"
    "|when|quarter|datum|kw|woche|monat|jahr",
    re.IGNORECASE,
)

_SPACING = re.compile(r"[\s_\-\u200b\ufeff]+")


class Header(NamedTuple):
    """Where a header was found."""

    row: int
    columns: list[int]  # of the names that were looked for


@lru_cache(maxsize=2**14)
def name_key(name: str) -> str:
    """Return `name` without its case and spacing, to compare with others."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", name).casefold())


def find_header(rows: list[list[str]], names: Sequence[str]) -> Header | None:
    """Return the first of `rows` that has all `names`, with their columns; None if none has.

    If no row has them whole, a heading may begin with a name. A name that fits two headings is
    refused.
    """
    for by_first_words in (False, True):
        for position, row in enumerate(rows):
            columns = [matching_columns(row, name, by_first_words) for name in names]
            if not all(columns):
                continue
            for name, matches in zip(names, columns, strict=True):
                if len(matches) > 1:
                    both = " and ".join(repr(row[j]) for j in matches[:2])
                    raise InputError(f"{name!r} could mean the columns {both}; name or rename one")
            return Header(position, [matches[0] for matches in columns])
    return None


def matching_columns(row: list[str], name: str, by_first_words: bool = False) -> list[int]:
    """Return the columns of `row` that are exactly `name`, or else but for case and spacing.

    If there are none, `by_first_words` allows those that begin with `name` as whole words.
    """
    key = name_key(name)
    exact = [j for j, cell in enumerate(row) if cell == name]
    alike = [j for j, cell in enumerate(row) if name_key(cell) == key]
    if exact or alike or not by_first_words:
        return exact or alike
    first_words = re.compile(re.escape(name.strip()) + r"(?![^\W_])", re.IGNORECASE)
    return [j for j, cell in enumerate(row) if first_words.match(cell.replace("\u00a0", " "))]


def no_header(rows: list[list[str]], names: Sequence[str]) -> InputError:
    """Return the error for one of `names` that is absent from the row most like a header."""
    rows = [[cell[:100] for cell in row if cell] for row in rows[:30]]

    def likeness(row: list[str]) -> tuple[int, int]:
        keys = [name_key(cell) for cell in row]
        near = sum(bool(difflib.get_close_matches(name_key(name), keys)) for name in names)
        return near, len(row)

    header = max(rows, key=likeness, default=[])
    if not header:
        return InputError("the table is empty")
    absent = next((name for name in names if not matching_columns(header, name, True)), names[0])
    error = unknown("column", absent, header)
    if len(header) == 1:
        return InputError(f"{error}. If the line was not split into columns, give --delimiter")
    if any(cell[0].isdigit() for cell in header):
        return InputError(f"{error}. If the file has no header, name its columns with --columns")
    return error
