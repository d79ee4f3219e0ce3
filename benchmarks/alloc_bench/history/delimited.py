"""Finding the delimiter of a text table."""

import csv
import io
import re
from itertools import islice

from alloc_env.errors import InputError

SAMPLE_ROWS = 200


Line = tuple[int, list[str]]  # its number, and its cells


def rows_of(text: str, delimiter: str, most: int | None = None) -> list[Line]:
    """The rows that are not blank, each with the number of its line."""
    lines = io.StringIO(text, newline=None)
    # A wide row split by the wrong delimiter is one long cell.
    csv.field_size_limit(max(csv.field_size_limit(), 2**20))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        filled = ((reader.line_num, row) for row in reader if any(cell.strip() for cell in row))
        return list(islice(filled, most))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read as a table: {error}") from None


def find_delimiter(text: str) -> str:
    """Prefer a delimiter that cannot be part of a number, if it splits most rows."""
    if declared := re.match(r'"?sep=([\t;|,])', text):
        return declared[1]
    for delimiter in "\t;|":
        rows = rows_of(text[: 2**16], delimiter, SAMPLE_ROWS)
        if 2 * sum(len(row) > 1 for _, row in rows) >= max(len(rows), 1):
            return delimiter
    return ","
