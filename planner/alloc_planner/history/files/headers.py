"""Finding the columns that a user names, in whatever case and spacing. This needs no pandas."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from alloc_env.errors import InputError, unknown

# Words that are headings wherever they stand. A row of data may well be called Store.
NAMES_ROWS = re.compile(r"(\w+[ _])?id|index|date|day|week|month|year|episode|path|row|#", re.I)
LABEL = re.compile(  # the heading of a column that holds no demand, even if it holds numbers
    NAMES_ROWS.pattern + "|unnamed: 0|sample|scenario|run|shop|store|branch|site|sku"
    "|when|quarter|datum|kw|woche|monat|jahr",
    re.IGNORECASE,
)

_SPACING = re.compile(r"[\s_\-\u200b\ufeff]+")


def name_key(name: str) -> str:
    """`name` without its case and spacing, to compare with others."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", name).casefold())


def find_header(rows: list[list[str]], names: Sequence[str]) -> tuple[int, list[int]] | None:
    """The first of `rows` that has all `names`, or else their first words; and their columns."""
    for whole in (True, False):
        for position, row in enumerate(rows):
            columns = [_matches(row, name, whole) for name in names]
            if not all(columns):
                continue
            for name, matches in zip(names, columns, strict=True):
                if len(matches) > 1:
                    both = " and ".join(repr(row[j]) for j in matches[:2])
                    raise InputError(f"{name!r} could mean the columns {both}; name or rename one")
            return position, [matches[0] for matches in columns]
    return None


def _matches(row: list[str], name: str, whole: bool) -> list[int]:
    key = name_key(name)
    exact = [j for j, cell in enumerate(row) if cell == name]
    alike = [j for j, cell in enumerate(row) if name_key(cell) == key]
    first_words = re.compile(re.escape(name.strip()) + r"(?![^\W_])", re.IGNORECASE)
    begun = [
        j
        for j, cell in enumerate(row)
        if not whole and first_words.match(cell.replace("\u00a0", " "))
    ]
    return exact or alike or begun


def no_header(rows: list[list[str]], names: Sequence[str]) -> InputError:
    """The error for a name that is not found, from the row that is most like a header."""
    rows = [[cell[:100] for cell in row if cell] for row in rows[:30]]

    def likeness(row: list[str]) -> tuple[int, int]:
        keys = [name_key(cell) for cell in row]
        near = sum(bool(difflib.get_close_matches(name_key(name), keys)) for name in names)
        return near, len(row)

    header = max(rows, key=likeness, default=[])
    if not header:
        return InputError("the table is empty")
    absent = next((name for name in names if not _matches(header, name, False)), names[0])
    error = unknown("column", absent, header)
    if len(header) == 1:
        return InputError(f"{error}. If the line was not split into columns, give --delimiter")
    if any(cell[0].isdigit() for cell in header):
        return InputError(f"{error}. If the file has no header, name its columns with --columns")
    return error
