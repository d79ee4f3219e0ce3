"""Find a text file's delimiter, and split its lines into cells. This needs no pandas."""

import csv
import re
from collections.abc import Iterator

from alloc_env.errors import InputError
from alloc_planner.history.parsing.numbers import is_number

SAMPLE_ROWS = 200

Line = tuple[int, list[str]]  # its number, and its cells

_DECLARATION = re.compile(r'"?sep=([\t;|,])')  # sep=; as a spreadsheet writes it
_QUOTED_CELL = re.compile(r'(?<![^\t;|, \n])"(?:[^"]|"")*"(?![^\t;|, \n])')  # "rain; wind"


def with_plain_line_ends(text: str) -> str:
    """Return `text` with a line feed alone at the end of each line."""
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def find_delimiter(text: str) -> str:
    """Return the delimiter of `text`: a tab, semicolon or bar that most lines have, or a comma."""
    if declared := _DECLARATION.match(text):
        return declared[1]
    lines = [line for line in text[: 2**18].split("\n")[:SAMPLE_ROWS] if line.strip()]
    lines = [_QUOTED_CELL.sub("", line) for line in lines]
    commas = {line.count(",") for line in lines}
    commas_make_a_table = len(commas) == 1 and commas != {0}
    for delimiter in "\t;|":
        is_in_most_lines = 2 * sum(delimiter in line for line in lines) >= max(len(lines), 1)
        if is_in_most_lines and (delimiter in lines[0] or not commas_make_a_table):
            return delimiter
    return ","


def rows_of(text: str, delimiter: str) -> Iterator[Line]:
    """Yield each row of `text` split at `delimiter`, after the number of its first line."""
    lines = text.split("\n")
    width = 1 + max(_QUOTED_CELL.sub("", line).count(delimiter) for line in lines[:SAMPLE_ROWS])
    csv.field_size_limit(max(csv.field_size_limit(), 2**20))
    index = 0
    while index < len(lines):
        if '"' in lines[index] or delimiter == " ":
            cells, span = _quoted_row(lines, index, delimiter, width)
        else:
            cells, span = lines[index].split(delimiter), 1
        yield index + 1, cells
        index += span


def _quoted_row(lines: list[str], index: int, delimiter: str, width: int) -> tuple[list[str], int]:
    """Return the cells of the row that begins at `lines[index]`, and how many lines it takes.

    A quotation mark may also be a ditto mark, or a slip. It opens no quoted cell if its line is a
    whole row as it stands, and it is alone in its cell or would swallow another whole row.
    """
    plain = lines[index].split(delimiter)
    is_whole = len(plain) == width
    literal = [cell if cell.strip() == '"' else cell.strip().strip('"') for cell in plain]
    if is_whole and any(cell.strip() == '"' for cell in plain):
        return literal, 1
    overran = False

    def following() -> Iterator[str]:
        nonlocal overran
        yield lines[index] + "\n"
        for later in range(index + 1, len(lines)):
            if is_whole and _is_row_of_its_own(lines[later], delimiter, width):
                break
            yield lines[later] + "\n"
        overran = True

    reader = csv.reader(following(), delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error as error:
        raise InputError(f"line {index + 1} cannot be read; is a quote open? ({error})") from None
    if not overran:
        return cells, reader.line_num
    if is_whole:
        return literal, 1
    raise InputError(f"line {index + 1} opens a quotation mark that is never closed")


def _is_row_of_its_own(line: str, delimiter: str, width: int) -> bool:
    """Return whether `line` is a whole row with a number, and not the rest of a quoted cell."""
    cells = line.split(delimiter)
    ends_quote = any(cell.endswith('"') and cell.count('"') % 2 and cell != '"' for cell in cells)
    return len(cells) >= width and any(map(is_number, cells)) and not ends_quote
