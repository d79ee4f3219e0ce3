"""A CSV, TSV or xlsx file, or a DataFrame, as a grid of text whose index is the line number."""

import difflib
import io
import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import charset_normalizer
import openpyxl
import pandas as pd

from alloc_bench.history.delimited import SAMPLE_ROWS, find_delimiter, rows_of
from alloc_bench.history.wide import TOTAL
from alloc_env.errors import InputError, notice, unknown
from alloc_env.files import FilePath, decode, open_archive, read_bytes

MAX_CELLS = 50_000_000

# Detection on a few accented letters is a guess, so it is offered only the common code pages.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gb18030", "cp949"]


class Grid(NamedTuple):
    cells: pd.DataFrame
    delimiter: str = ","


def read_grid(
    path: FilePath, names: Sequence[str], encoding: str | None, sheet: str | None
) -> Grid:
    """The `names` of the wanted columns help to tell the right code page, or the right sheet."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or an encrypted workbook; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return Grid(_sheet(data, names, sheet))
    text = _text(data, names, encoding).replace("\r\n", "\n").replace("\r", "\n")
    delimiter = find_delimiter(text)
    width = max((len(row) for _, row in rows_of(text[: 2**22], delimiter, SAMPLE_ROWS)), default=1)
    width = max(width, text.count(delimiter, 0, text.find("\n")) + 1)
    _check_size(width * (text.count("\n") + 1))
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=delimiter,
            header=None,
            names=range(width + 1),  # one spare, for a delimiter at the end of a line
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except ValueError as error:
        raise InputError(f"cannot be read as a table: {str(error).strip()}") from None
    return Grid(cells.set_axis(range(1, len(cells) + 1)).fillna(""), delimiter)


def frame_grid(frame: pd.DataFrame) -> Grid:
    """An index that is not a plain count becomes the first column."""
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    body = frame.astype(str).mask(frame.isna(), "").to_numpy(object)
    header = pd.DataFrame([[str(name) for name in frame.columns]], dtype=object)
    return Grid(pd.concat([header, pd.DataFrame(body, dtype=object)], ignore_index=True))


def select_columns(grid: Grid, names: Sequence[str]) -> pd.DataFrame:
    """The named columns, numbered from 0, of the rows below the header that are not blank."""
    if (found := _find_header(grid.cells, names)) is None:
        raise _no_header(grid.cells, names)
    position, columns = found
    header, body = grid.cells.iloc[position], grid.cells.iloc[position + 1 :]
    for name, column in zip(names, columns, strict=True):
        if _key(header[column]) != _key(name):
            notice(f"Reading the column {header[column]!r} for {name!r}.")
    # A value beyond the header means that a row was split where it should not have been.
    beyond = body.iloc[:, max(j for j, cell in enumerate(header) if cell.strip()) + 1 :]
    for line in beyond.index[(beyond != "").any(axis=1)]:
        if "".join(beyond.loc[line]).strip():
            raise InputError(f"line {line} has more values than the header; is a comma unquoted?")
    stripped = {j: list(map(str.strip, body[column].tolist())) for j, column in enumerate(columns)}
    chosen = pd.DataFrame(stripped, body.index, dtype=object)
    if (again := (chosen == [header[column].strip() for column in columns]).all(axis=1)).any():
        notice(f"Skipped {again.sum()} repeats of the header.")
    return chosen[(chosen != "").any(axis=1) & ~again & ~_subtotals(body.drop(columns=columns))]


def _subtotals(others: pd.DataFrame) -> pd.Series:
    """The rows that one of the other columns calls a total, unless it calls them all so."""
    marked = pd.Series(False, others.index)
    for _, column in others.items():
        words = {word for word in column.tolist() if word[:1].isalpha()}
        totals = [word for word in words if TOTAL.fullmatch(word.strip())]
        if 0 < len(totals) < len(words):
            marked |= column.isin(totals)
    if marked.any():
        notice(f"Left out {marked.sum():,} rows of totals, the first at line {marked.idxmax()}.")
    return marked


def _key(name: str) -> str:
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def _find_header(cells: pd.DataFrame, names: Sequence[str]) -> tuple[int, list[int]] | None:
    """The first row that has all the names; failing that, the first that has their beginnings."""
    head = cells.head(SAMPLE_ROWS).to_numpy().tolist()
    for whole in (True, False):
        for position, row in enumerate(head):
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
    exact = [j for j, cell in enumerate(row) if cell == name]
    alike = [j for j, cell in enumerate(row) if _key(cell) == _key(name)]
    start = re.compile(re.escape(name.strip()) + r"(?![^\W_])", re.IGNORECASE)
    begun = [j for j, cell in enumerate(row) if not whole and start.match(cell.strip())]
    return exact or alike or begun


def _no_header(cells: pd.DataFrame, names: Sequence[str]) -> InputError:
    rows = [[c.strip()[:100] for c in row if c.strip()] for row in cells.head(30).to_numpy()]

    def likeness(row: list[str]) -> tuple[int, int]:
        keys = [_key(cell) for cell in row]
        return sum(bool(difflib.get_close_matches(_key(name), keys)) for name in names), len(row)

    if not (header := max(rows, key=likeness, default=[])):
        return InputError("the table is empty")
    absent = next((name for name in names if not _matches(header, name, False)), names[0])
    return unknown("column", absent, header)


def _text(data: bytes, names: Sequence[str], encoding: str | None) -> str:
    def code_page(data: bytes) -> str:
        for page in ("utf-8", *_CODE_PAGES):
            head = _key(data[: 2**16].decode(page, errors="replace"))
            if all(_key(name) in head for name in names) and not "".join(names).isascii():
                return page
        best = charset_normalizer.from_bytes(data[: 2**20], cp_isolation=_CODE_PAGES).best()
        return best.encoding if best else "cp1252"

    if encoding is None:
        return decode(data, code_page)
    try:
        return decode(data.decode(encoding).encode())
    except (LookupError, UnicodeError) as error:
        raise InputError(f"cannot be read as {encoding}: {error}") from None


def _sheet(data: bytes, names: Sequence[str], sheet: str | None) -> pd.DataFrame:
    try:
        open_archive(data).close()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if sheet not in (None, *book.sheetnames):
                raise unknown("sheet", sheet, book.sheetnames)
            grids = {s.title: _cells(s) for s in book.worksheets if sheet in (None, s.title)}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(f"not an xlsx workbook, or a damaged one: {error!r:.100}") from None
    filled = [title for title, cells in grids.items() if (cells != "").any(axis=None)]
    if not filled:
        raise InputError("the workbook is empty")
    fitting = [title for title in filled if _find_header(grids[title], names)] or filled[:1]
    if len(fitting) > 1:
        raise InputError(f"the sheets {fitting} could each be meant; choose one with --sheet")
    if len(filled) > 1:
        notice(f"Reading the sheet {fitting[0]!r}.")
    return grids[fitting[0]]


def _cells(sheet: Any) -> pd.DataFrame:
    sheet.reset_dimensions()  # some writers state them wrongly
    rows, width = [], 1
    for row in sheet.iter_rows(values_only=True):
        rows.append(["" if value is None else str(value) for value in row])
        _check_size((width := max(width, len(row))) * len(rows))
    return pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object).fillna("")


def _check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the table is beyond the limit of {MAX_CELLS:,} cells")
