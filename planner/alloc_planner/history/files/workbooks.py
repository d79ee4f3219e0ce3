"""Read the sheet of a workbook that holds the table, as a grid of the texts that it shows."""

import io
import re
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

from alloc_env.errors import InputError, notice, unknown
from alloc_env.files import open_archive
from alloc_planner.history.files.delimited import (
    Line,
)
from alloc_planner.history.files.headers import find_header
from alloc_planner.history.files.table import Grid, check_size
from alloc_planner.history.files.text import grid_of_lines
from alloc_planner.history.options import Options

# <c r="B12" t="n"><v>, but not a cell that only has a format, as in <c r="B12" s="1"/>
_FILLED_CELL = re.compile(rb"""c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>\s*<(?!/)""")
_HALF_A_SECOND = timedelta(milliseconds=500)
_DOTTED = re.compile(r"[1-9]\d{0,2}\.\d{3}")  # 2.716


class _Sheet(NamedTuple):
    """What a worksheet shows."""

    lines: list[Line]  # that are not blank
    has_dotted_text: bool = False  # such as 2.716, stored as text and not as a number


def workbook_grid(data: bytes, options: Options) -> Grid:
    """Return the sheet that `--sheet` names, or else the one that has the named columns."""
    sheets = _read_sheets(data, options.sheet, options.decimal or ".")
    grids = {
        # Beside semicolons a point may mark thousands, and so it may in text that was pasted.
        title: grid_of_lines(sheet.lines, ";" if sheet.has_dotted_text else ",")
        for title, sheet in sheets.items()
        if sheet.lines
    }
    if not grids:
        raise InputError("the workbook is empty")
    fitting = list(grids)
    if options.names and not options.columns:
        having = [title for title in grids if find_header(grids[title].head(), options.names)]
        fitting = having or fitting[:1]
    if options.takes_longest_sheet:
        fitting = [max(fitting, key=lambda title: len(grids[title].lines))]
    if len(fitting) > 1:
        raise InputError(f"the sheets {fitting} could each be meant; choose one with --sheet")
    if len(grids) > 1:
        notice(f"Reading the sheet {fitting[0]!r}.")
    return grids[fitting[0]]


def _read_sheets(data: bytes, sheet: str | None, decimal: str) -> dict[str, _Sheet]:
    """Return the named `sheet` of the workbook `data`, or else all, by title.

    Numbers are written with the `decimal` mark.
    """
    try:
        if data.startswith(b"PK"):
            _check_extent(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        if sheet not in (None, *titles):
            raise unknown("sheet", sheet, titles)
        wanted = titles if sheet is None else [sheet]
        return {title: _read_sheet(book.get_sheet_by_name(title), decimal) for title in wanted}
    except (InputError, KeyboardInterrupt):
        raise
    except PasswordError:
        raise InputError("the workbook is encrypted; save it without a password") from None
    except BaseException as error:  # on a damaged file the library may panic, which is no Exception
        raise InputError(f"not a workbook, or a damaged one: {error!r:.100}") from None


def _check_extent(data: bytes) -> None:
    """Refuse an xlsx file whose farthest value lies beyond the limit of cells, or a binary one.

    The library would make room for every cell up to that value.
    """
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
    """Return the number of the column with these `letters`: 1 for A, and 27 for AA."""
    number = 0
    for letter in letters.upper()[:10]:
        number = 26 * number + letter - ord("A") + 1
    return number


def _read_sheet(sheet: Any, decimal: str) -> _Sheet:
    """Return the lines of a worksheet that are not blank, as text."""
    if sheet.start is None:
        return _Sheet([])
    check_size(sheet.height * sheet.width)
    lines, has_dotted_text = [], False
    for number, row in enumerate(sheet.to_python(), sheet.start[0] + 1):
        cells = [_cell_as_text(value, decimal) for value in row]
        if any(cells):
            lines.append((number, cells))
        has_dotted_text |= any(isinstance(value, str) and _DOTTED.fullmatch(value) for value in row)
    return _Sheet(lines, has_dotted_text)


def _cell_as_text(value: Any, decimal: str) -> str:
    """Return the `value` of a cell as text, with numbers in the `decimal` mark.

    Times are rounded to the second, since a column that was filled down drifts.
    """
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
