"""Open a text file, workbook, Parquet file, archive or DataFrame as a grid of text cells."""

import gzip
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import charset_normalizer
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

from alloc_env.checks import MAX_FILE_BYTES, Indices
from alloc_env.errors import InputError, notice, shortened, unknown
from alloc_env.files import FilePath, decode, errors_prefixed_with, open_archive, read_bytes
from alloc_planner.history.files.delimited import (
    Line,
    find_delimiter,
    rows_of,
    with_plain_line_ends,
)
from alloc_planner.history.files.headers import find_header, name_key
from alloc_planner.history.files.table import MAX_CELLS, Grid, check_size
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, matching, trimmed
from alloc_planner.history.parsing.dates import could_be_date

# Detection on a few accented letters is a guess, so it is offered only the common code pages.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gb18030", "cp949"]
_RARER_PAGES = ["cp1253", "cp1254", "cp1257", "euc_jp"]  # taken only if their dates make sense
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".parquet")
_ZIP, _GZIP, _PARQUET, _XLS = b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"
_TOO_LARGE = f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MB"
_WORDY_DATE = re.compile(r"[^\W\d]{3,12}\.? \d{4}|\d{4}年\d\d?月")  # März 2025, 2025年1月
_NO_BREAK_SPACE = re.compile(rb"(?<![\x80-\xff])\xa0")  # and not half of an East Asian letter
_SIMPLY_QUOTED = r'^("[^"]*"|[^"]*)$'  # "rain" or rain
_MOST_PLAIN_COLUMNS = 10_000
_BATCH_ROWS = 50_000
# <c r="B12" t="n"><v>, but not a cell that only has a format, as in <c r="B12" s="1"/>
_FILLED_CELL = re.compile(rb"""c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>\s*<(?!/)""")
_HALF_A_SECOND = timedelta(milliseconds=500)
_DOTTED = re.compile(r"[1-9]\d{0,2}\.\d{3}")  # 2.716


def read_grids(path: FilePath, options: Options) -> Iterator[tuple[str, Grid]]:
    """The table at `path`, or each of those in an archive, after the name of its source."""
    with errors_prefixed_with(path):
        members = _unpacked(read_bytes(path))
    for member, data in members.items():
        source = f"{path}/{member}" if member else str(path)
        with errors_prefixed_with(source):
            if data.startswith((_ZIP, _XLS)):
                grid = _workbook_grid(data, options)
            elif data.startswith(_PARQUET) and data.endswith(_PARQUET):
                grid = frame_grid(_parquet_frame(data), options)
            else:
                grid = _text_grid(data, options)
        yield source, grid


def _unpacked(data: bytes) -> dict[str, bytes]:
    """The tables in a zip, by name. Any other file has the one member ""."""
    try:
        if data.startswith(_GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
            if len(data) > MAX_FILE_BYTES:
                raise InputError(_TOO_LARGE)
        if not data.startswith(_ZIP):
            return {"": data}
        with open_archive(data) as archive:
            if "[Content_Types].xml" in archive.namelist():
                return {"": data}
            return {name: archive.read(name) for name in _tables_in(archive)}
    except InputError:
        raise
    except Exception as error:  # each kind of compression has errors of its own
        raise InputError(f"a damaged or encrypted archive or workbook: {error!s:.100}") from None


def _tables_in(archive: zipfile.ZipFile) -> list[str]:
    files = [member.filename for member in archive.infolist() if not member.is_dir()]
    files = sorted(name for name in files if not PurePosixPath(name).name.startswith("."))
    tables = [name for name in files if name.lower().endswith(_TABLE_SUFFIXES)]
    if not tables and len(files) != 1:
        raise InputError(f"the archive has no CSV, TSV, workbook or Parquet: {shortened(files, 5)}")
    if tables and len(files) > 1:
        notice(f"Reading {len(tables)} of the archive's {len(files)} files: {shortened(tables, 5)}")
    return tables or files


def _text(data: bytes, options: Options) -> str:
    """The names of the wanted columns, and of months, help to tell the right code page."""
    names = options.names

    def code_page(data: bytes) -> str:
        for page in ("utf-8", *_CODE_PAGES):
            head = name_key(data[: 2**16].decode(page, errors="replace"))
            if all(name_key(name) in head for name in names) and not "".join(names).isascii():
                return page
        dates = {page: _accented_dates(data, page) for page in (*_CODE_PAGES, *_RARER_PAGES)}
        if any(dates.values()):
            return max(dates, key=dates.__getitem__)
        sample = _NO_BREAK_SPACE.sub(b" ", data[: 2**20])
        if sample.isascii():
            return "cp1252"
        best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        return best.encoding if best else "cp1252"

    if options.encoding is None:
        return decode(data, code_page)
    try:
        return decode(data.decode(options.encoding).encode())
    except (LookupError, UnicodeError) as error:
        raise InputError(f"cannot be read as {options.encoding}: {error}") from None


def _accented_dates(data: bytes, page: str) -> int:
    """How many different months with letters beyond ASCII the code page makes sense of."""
    texts = set(_WORDY_DATE.findall(data[: 2**16].decode(page, errors="replace")))
    return sum(could_be_date(text) for text in texts if not text.isascii())


def _delimiter(text: str, options: Options) -> str:
    """The one that looks likeliest, unless only another parts the columns that are named."""
    likeliest = find_delimiter(text)
    if len(options.names) > 1 and not options.columns:
        lines = text[: 2**16].split("\n")[:30]
        for delimiter in (likeliest, *"\t;|,"):
            rows = [[name_key(cell).strip('"') for cell in line.split(delimiter)] for line in lines]
            if any(set(map(name_key, options.names)) <= set(row) for row in rows):
                return delimiter
    return likeliest


def _text_grid(data: bytes, options: Options) -> Grid:
    text = with_plain_line_ends(_text(data, options))
    as_it_is = (
        len(data) == len(text) and text.isascii() and not options.encoding and b"\r" not in data
    )
    delimiter = options.delimiter or _delimiter(text, options)
    if len(text) > MAX_CELLS:
        check_size(max(text.count(delimiter), text.count("\n")))
    if delimiter != " " and (
        columns := _plain_columns(text, delimiter, data if as_it_is else None)
    ):
        return Grid(columns, np.arange(len(columns[0])) + 1, delimiter)
    if '"' in text or delimiter == " ":
        return _grid_of_lines(rows_of(text, delimiter), delimiter)
    lines = pc.split_pattern(pa.array([text], pa.string()), "\n").flatten()
    return _grid_of_rows(pc.split_pattern(lines, delimiter), np.arange(len(lines)) + 1, delimiter)


def _plain_columns(text: str, delimiter: str, data: bytes | None) -> list[Texts] | None:
    """The usual case, which Arrow reads at once: equal lines, with no delimiter inside quotes.

    `data` is the text in UTF-8, if that is at hand.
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


def _grid_of_lines(lines: Iterable[Line], delimiter: str) -> Grid:
    """In batches, since lists of Python's strings take ten times the room of Arrow's."""
    remaining, kind = iter(lines), pa.list_(pa.string())
    numbers, rows = [np.zeros(0, np.intp)], [pa.array([], kind)]
    while batch := list(islice(remaining, _BATCH_ROWS)):
        numbers.append(np.array([number for number, _ in batch]))
        rows.append(pa.array([cells for _, cells in batch], kind))
    return _grid_of_rows(pa.concat_arrays(rows), np.concatenate(numbers), delimiter)


def _grid_of_rows(rows: Any, lines: Indices, delimiter: str) -> Grid:
    """From an Arrow array of lists of cells, which need not be equally long."""
    offsets = rows.offsets.to_numpy()
    starts, lengths = offsets[:-1], np.diff(offsets)
    width = int(lengths.max(initial=1))
    check_size(width * len(rows))
    cells = pa.concat_arrays([pc.utf8_trim_whitespace(rows.values), pa.array([""])])
    blank = len(cells) - 1
    columns = [cells.take(np.where(j < lengths, starts + j, blank)) for j in range(width)]
    return Grid(columns, lines, delimiter)


def _workbook_grid(data: bytes, options: Options) -> Grid:
    sheets = read_sheets(data, options.sheet, options.decimal or ".")
    grids = {
        # Beside semicolons a point may mark thousands, and so it may in text that was pasted.
        title: _grid_of_lines(sheet.lines, ";" if sheet.has_dotted_text else ",")
        for title, sheet in sheets.items()
        if sheet.lines
    }
    if not grids:
        raise InputError("the workbook is empty")
    fitting = list(grids)
    if options.names and not options.columns:
        having = [title for title in grids if find_header(grids[title].head(), options.names)]
        fitting = having or fitting[:1]
    if len(fitting) > 1:
        raise InputError(f"the sheets {fitting} could each be meant; choose one with --sheet")
    if len(grids) > 1:
        notice(f"Reading the sheet {fitting[0]!r}.")
    return grids[fitting[0]]


def _parquet_frame(data: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        facts = parquet.read_metadata(pa.BufferReader(data))
        check_size(facts.num_rows * facts.num_columns)
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        if size > MAX_FILE_BYTES:
            raise InputError(_TOO_LARGE)
        # Text is stored once however often it repeats, so it is measured before it is spelt out.
        file = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=range(facts.num_columns))
        table = file.read(use_threads=False)
        size = sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks)
        if size > MAX_FILE_BYTES:
            raise InputError(_TOO_LARGE)
        return table.to_pandas(use_threads=False)
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"a damaged Parquet file: {error!r:.100}") from None


def _text_bytes(chunk: Any) -> int:
    if not pa.types.is_dictionary(chunk.type):
        return 0
    return pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0


def frame_grid(frame: pd.DataFrame, options: Options) -> Grid:
    """The cells of `frame`, below its header as line 0. An index that is no count comes first."""
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([" ".join(map(str, name)).strip() for name in frame.columns], axis=1)
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    check_size(frame.size)
    columns = [
        pa.concat_arrays([pa.array([str(name).strip()]), _as_texts(values, options.decimal)])
        for name, values in frame.items()
    ]
    lines = np.arange(len(frame) + 1)
    return Grid(columns or [pa.repeat("", len(lines))], lines, headed=True)


def _as_texts(values: pd.Series, decimal: str | None) -> Texts:
    if values.dtype.kind in "iuf":  # Arrow writes numbers much faster than pandas
        texts = pa.array(values, from_pandas=True).cast(pa.string())
        texts = pc.replace_substring(texts, ".", decimal or ".")
    else:
        spelt = values.astype(str).to_numpy(object)
        texts = pa.array(spelt, pa.string(), mask=values.isna().to_numpy())
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    return pc.utf8_trim_whitespace(texts.fill_null(""))


class Sheet(NamedTuple):
    """What a worksheet shows."""

    lines: list[Line]  # that are not blank
    has_dotted_text: bool = False  # such as 2.716, stored as text and not as a number


def read_sheets(data: bytes, sheet: str | None, decimal: str) -> dict[str, Sheet]:
    """The named `sheet` of the workbook `data`, or else all, by title; numbers use `decimal`."""
    try:
        if data.startswith(b"PK"):
            _check_extent(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        if sheet not in (None, *titles):
            raise unknown("sheet", sheet, titles)
        wanted = titles if sheet is None else [sheet]
        return {title: _shown(book.get_sheet_by_name(title), decimal) for title in wanted}
    except (InputError, KeyboardInterrupt):
        raise
    except PasswordError:
        raise InputError("the workbook is encrypted; save it without a password") from None
    except BaseException as error:  # on a damaged file the library may panic, which is no Exception
        raise InputError(f"not a workbook, or a damaged one: {error!r:.100}") from None


def _check_extent(data: bytes) -> None:
    """The library makes room for every cell up to the farthest value, so look for that first."""
    with open_archive(data) as archive:
        for name in archive.namelist():
            if name.lower().endswith(".bin") and "sheets/" in name:
                raise InputError("this is a binary workbook; save it as xlsx or CSV")
            rows, letters = 0, set()
            for found in _FILLED_CELL.finditer(archive.read(name)):
                letters.add(found[1])
                rows = max(rows, int(found[2]))
            check_size(rows * max(map(_column_number, letters), default=0))


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:10]:
        number = 26 * number + letter - ord("A") + 1
    return number


def _shown(sheet: Any, decimal: str) -> Sheet:
    if sheet.start is None:
        return Sheet([])
    check_size(sheet.height * sheet.width)
    lines, has_dotted_text = [], False
    for number, row in enumerate(sheet.to_python(), sheet.start[0] + 1):
        cells = [_as_shown(value, decimal) for value in row]
        if any(cells):
            lines.append((number, cells))
        has_dotted_text |= any(isinstance(value, str) and _DOTTED.fullmatch(value) for value in row)
    return Sheet(lines, has_dotted_text)


def _as_shown(value: Any, decimal: str) -> str:
    """Times are rounded to the second, since a column that was filled down drifts."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, datetime):
        return str((value + _HALF_A_SECOND).replace(microsecond=0))
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        clock = f"{minutes // 60:02}:{minutes % 60:02}"
        return f"{clock}:{seconds:02}" if seconds else clock
    return str(value)
