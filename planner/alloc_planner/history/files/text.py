"""Decode delimited text, and split it into a grid of cells."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import Any

import charset_normalizer
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from alloc_env.checks import Indices
from alloc_env.errors import InputError
from alloc_env.files import decode
from alloc_planner.history.files.delimited import (
    Line,
    find_delimiter,
    rows_of,
    with_plain_line_ends,
)
from alloc_planner.history.files.headers import name_key
from alloc_planner.history.files.table import MAX_CELLS, Grid, check_size
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, matching, trimmed
from alloc_planner.history.parsing.dates import could_be_date

# Detection on a few accented letters is a guess, so it is offered only the common code pages.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gb18030", "cp949"]
_RARER_PAGES = ["cp1253", "cp1254", "cp1257", "euc_jp"]  # taken only if their dates make sense
_WORDY_DATE = re.compile(r"[^\W\d]{3,12}\.? \d{4}|\d{4}年\d\d?月")  # März 2025, 2025年1月
_NO_BREAK_SPACE = re.compile(rb"(?<![\x80-\xff])\xa0")  # and not half of an East Asian letter
_SIMPLY_QUOTED = r'^("[^"]*"|[^"]*)$'  # "rain" or rain
_MOST_PLAIN_COLUMNS = 10_000
_BATCH_ROWS = 50_000


def text_grid(data: bytes, options: Options) -> Grid:
    """Return the cells of the delimited text in `data`, by the fastest way that suits it."""
    text = with_plain_line_ends(_decoded(data, options))
    is_plain_ascii = len(data) == len(text) and text.isascii() and b"\r" not in data
    utf8 = data if is_plain_ascii and not options.encoding else None  # saves encoding it again
    delimiter = options.delimiter or _choose_delimiter(text, options)
    if len(text) > MAX_CELLS:
        check_size(max(text.count(delimiter), text.count("\n")))
    if delimiter != " " and (columns := _plain_columns(text, delimiter, utf8)):
        return Grid(columns, np.arange(len(columns[0])) + 1, delimiter)
    if '"' in text or delimiter == " ":
        return grid_of_lines(rows_of(text, delimiter), delimiter)
    lines = pc.split_pattern(pa.array([text], pa.string()), "\n").flatten()
    return _grid_of_rows(pc.split_pattern(lines, delimiter), np.arange(len(lines)) + 1, delimiter)


def _decoded(data: bytes, options: Options) -> str:
    """Return `data` as text: in `--encoding`, or else in Unicode or the likeliest code page."""
    if options.encoding is None:
        return decode(data, lambda data: _likeliest_code_page(data, options.names))
    try:
        return decode(data.decode(options.encoding).encode())
    except (LookupError, UnicodeError) as error:
        raise InputError(f"cannot be read as {options.encoding}: {error}") from None


def _likeliest_code_page(data: bytes, names: list[str]) -> str:
    """Return the code page that finds the columns' `names` in `data`, or else the most months.

    If neither tells, it is detected from the letters.
    """
    if not "".join(names).isascii():
        for page in ("utf-8", *_CODE_PAGES):
            head = name_key(data[: 2**16].decode(page, errors="replace"))
            if all(name_key(name) in head for name in names):
                return page
    dates = {page: _accented_dates(data, page) for page in (*_CODE_PAGES, *_RARER_PAGES)}
    if any(dates.values()):
        return max(dates, key=dates.__getitem__)
    sample = _NO_BREAK_SPACE.sub(b" ", data[: 2**20])
    if sample.isascii():
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _accented_dates(data: bytes, page: str) -> int:
    """Return how many different dates with letters beyond ASCII the code `page` finds in `data`."""
    texts = set(_WORDY_DATE.findall(data[: 2**16].decode(page, errors="replace")))
    return sum(could_be_date(text) for text in texts if not text.isascii())


def _choose_delimiter(text: str, options: Options) -> str:
    """Return the likeliest delimiter of `text`, unless only another parts the named columns."""
    likeliest = find_delimiter(text)
    if len(options.names) > 1 and not options.columns:
        lines = text[: 2**16].split("\n")[:30]
        for delimiter in (likeliest, *"\t;|,"):
            rows = [[name_key(cell).strip('"') for cell in line.split(delimiter)] for line in lines]
            if any(set(map(name_key, options.names)) <= set(row) for row in rows):
                return delimiter
    return likeliest


def _plain_columns(text: str, delimiter: str, data: bytes | None) -> list[Texts] | None:
    """Return the columns of `text` if Arrow can read them at once, and otherwise None.

    That is the usual case: equal lines, with no delimiter inside quotes. `data` is the text in
    UTF-8, if that is at hand.
    """
    names = [str(j) for j in range(text.count(delimiter, 0, text.find("\n")) + 1)]
    if not delimiter.isascii() or len(names) > _MOST_PLAIN_COLUMNS:
        return None
    check_size(len(names) * text.count("\n"))
    try:
        table = csv.read_csv(
            pa.BufferReader(data or text.encode()),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except ValueError:
        return None
    columns = [trimmed(column.combine_chunks()) for column in table.columns]
    if '"' not in text:
        return columns
    if not all(matching(column, _SIMPLY_QUOTED).all() for column in columns):
        return None
    return [pc.utf8_trim_whitespace(pc.utf8_trim(column, '"')) for column in columns]


def grid_of_lines(lines: Iterable[Line], delimiter: str) -> Grid:
    """Return the grid of `lines` that are already split into cells.

    They are taken in batches, since Python's strings take ten times the room of Arrow's.
    """
    remaining, kind = iter(lines), pa.list_(pa.string())
    numbers, rows = [np.zeros(0, np.intp)], [pa.array([], kind)]
    while batch := list(islice(remaining, _BATCH_ROWS)):
        numbers.append(np.array([number for number, _ in batch]))
        rows.append(pa.array([cells for _, cells in batch], kind))
    return _grid_of_rows(pa.concat_arrays(rows), np.concatenate(numbers), delimiter)


def _grid_of_rows(rows: Any, lines: Indices, delimiter: str) -> Grid:
    """Return the grid of an Arrow array of lists of cells. Short `rows` are padded with blanks."""
    offsets = rows.offsets.to_numpy()
    starts, lengths = offsets[:-1], np.diff(offsets)
    width = int(lengths.max(initial=1))
    check_size(width * len(rows))
    cells = pa.concat_arrays([pc.utf8_trim_whitespace(rows.values), pa.array([""])])
    blank = len(cells) - 1
    columns = [cells.take(np.where(j < lengths, starts + j, blank)) for j in range(width)]
    return Grid(columns, lines, delimiter)
