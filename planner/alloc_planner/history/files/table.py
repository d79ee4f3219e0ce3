"""A file's grid of cells, and the table of named columns below the headers of all files."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from alloc_env.checks import Indices, Mask
from alloc_env.errors import InputError, counted, notice
from alloc_env.files import errors_prefixed_with
from alloc_planner.history.files.delimited import SAMPLE_ROWS, Line
from alloc_planner.history.files.headers import find_header, name_key, no_header
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, equal_to, unguarded

MAX_CELLS = 50_000_000


@dataclass(frozen=True)
class Grid:
    """All the cells of a file, before a header is looked for."""

    columns: list[Texts]  # without space around the cells
    lines: Indices  # each row's number in the file
    delimiter: str = ","
    headed: bool = False  # the first row is known to be the header

    def head(self, rows: int = SAMPLE_ROWS) -> list[list[str]]:
        """Return the cells of the first so many `rows`."""
        columns = [column[:rows].to_pylist() for column in self.columns]
        return [list(row) for row in zip(*columns, strict=True)]

    def filled_lines(self) -> list[Line]:
        """Return the rows that are not blank, each after its number."""
        rows = zip(self.lines.tolist(), self.head(len(self.lines)), strict=True)
        return [(line, cells) for line, cells in rows if any(cells)]


def check_size(cells: int) -> None:
    """Raise `InputError` if a table of so many `cells` is beyond the limit."""
    if cells > MAX_CELLS:
        raise InputError(f"the table is beyond the limit of {MAX_CELLS:,} cells")


@dataclass(frozen=True)
class FileTable:
    """The rows of all files, column by column, with the place of each."""

    named: dict[str, Texts]  # by the names in the options
    others: dict[str, Texts]  # by the `name_key` of their headings; blank in a file that lacks one
    other_headings: dict[str, str]  # of those, as a file spells them
    common: list[str]  # the others that say what a row is, in every file
    headings: dict[str, str]  # of the named columns, as the first file spells them
    is_header: Mask  # the rows that repeat it
    sources: list[str]
    delimiters: list[str]  # of each source
    files: Indices  # each row's source
    lines: Indices

    def cell(self, name: str, row: int) -> str:
        """Return the text in the column `name` at `row`."""
        return self.named[name][row].as_py()

    def by_file(self, ids: Indices) -> list[Indices]:
        """Return `ids`, which are in rising order, split into those of each source."""
        return np.split(ids, np.searchsorted(self.files[ids], np.arange(1, len(self.sources))))


Grids = Iterable[tuple[str, Grid]]  # each after the name of its source


def read_table(grids: Grids, options: Options) -> FileTable:
    """Return one table of the rows below each grid's header, with the columns that are named."""
    tables = []
    for source, grid in grids:
        with errors_prefixed_with(source):
            if options.clean_table:
                grid = replace(grid, columns=[unguarded(column) for column in grid.columns])
            tables.append(
                table_below_header(source, with_given_header(grid, options), options.names)
            )
    return joined(tables)


def with_given_header(grid: Grid, options: Options) -> Grid:
    """Return `grid` with the names from `--columns` as its line 0, if there are any."""
    if not options.columns:
        return grid
    names, skipped = options.columns, 1 if grid.headed else 0
    filled = [j for j, column in enumerate(grid.columns) if not equal_to(column, "").all()]
    width = max(filled, default=-1) + 1
    if not width <= len(names) <= len(grid.columns):
        raise InputError(
            f"--columns names {len(names)} columns, but there are {width}; is --delimiter needed?"
        )
    columns = [
        pa.concat_arrays([pa.array([name]), column[skipped:]])
        for name, column in zip(names, grid.columns, strict=False)
    ]
    return Grid(columns, np.append(0, grid.lines[skipped:]), grid.delimiter, headed=True)


def announce_titles(grid: Grid, header_row: int) -> None:
    """Give a notice if `grid` has lines that are not blank above its `header_row`."""
    if titles := sum(any(row) for row in grid.head(header_row)):
        above = counted(titles, "line")
        notice(
            f"The header is line {grid.lines[header_row]}, below {above} of titles.", routine=True
        )


def table_below_header(source: str, grid: Grid, names: list[str]) -> FileTable:
    """Return the rows of `grid` that are not blank, below the first row that has all `names`."""
    head = grid.head()
    found = find_header(head, names)
    if found is None:
        raise no_header(head, names)
    header, named = head[found.row], dict(zip(names, found.columns, strict=True))
    announce_titles(grid, found.row)
    for name, j in named.items():
        if name_key(header[j]) != name_key(name):
            notice(f"Reading the column {header[j]!r} for {name!r}.")

    width = max(j for j, cell in enumerate(header) if cell or j in found.columns) + 1
    rows = _filled_rows(grid, found.row, width)
    is_unbroken = rows[-1] - rows[0] + 1 == len(rows)  # then a slice does, and copies nothing
    columns = [
        column[rows[0] : rows[-1] + 1] if is_unbroken else column.take(rows)
        for column in grid.columns[:width]
    ]
    others: dict[str, int] = {}
    for j, heading in enumerate(header[:width]):
        if j not in found.columns:
            key = name_key(heading)
            others[key if key and key not in others else f" {j}"] = j
    return FileTable(
        named={name: columns[j] for name, j in named.items()},
        others={key: columns[j] for key, j in others.items()},
        other_headings={key: header[j] for key, j in others.items()},
        common=list(others),
        headings={name: header[j] for name, j in named.items()},
        is_header=np.all([equal_to(columns[j], header[j]) for j in found.columns], axis=0),
        sources=[source],
        delimiters=[grid.delimiter],
        files=np.zeros(len(rows), np.intp),
        lines=grid.lines[rows],
    )


def _filled_rows(grid: Grid, header_row: int, width: int) -> Indices:
    """Return the rows below `header_row` that are not blank. Refuse one wider than `width`."""
    filled = np.zeros(len(grid.lines), bool)
    for j, column in enumerate(grid.columns):
        given = ~equal_to(column, "")
        given[: header_row + 1] = False
        if j >= width and given.any():  # a row was split where it should not have been
            line = grid.lines[given.argmax()]
            raise InputError(f"line {line} has more values than the header; is a comma unquoted?")
        filled |= given
    if not filled.any():
        raise InputError("there are no rows below the header")
    return np.flatnonzero(filled)


def joined(tables: list[FileTable]) -> FileTable:
    """Return one table of the rows of `tables`, which are of one file each."""
    if len(tables) == 1:
        return tables[0]

    def other(key: str) -> Texts:
        parts = [table.others.get(key, pa.repeat("", len(table.lines))) for table in tables]
        return pa.concat_arrays(parts)

    first = tables[0]
    keys = {key: heading for table in tables for key, heading in table.other_headings.items()}
    shared = [key for key in keys if all(key in table.others for table in tables)]
    return FileTable(
        named={name: pa.concat_arrays([t.named[name] for t in tables]) for name in first.named},
        others={key: other(key) for key in keys},
        other_headings=keys,
        # A column without a heading numbers the rows, and starts afresh in each file.
        common=[key for key in shared if not key.startswith(" ")],
        headings=first.headings,
        is_header=np.concatenate([table.is_header for table in tables]),
        sources=[table.sources[0] for table in tables],
        delimiters=[table.delimiters[0] for table in tables],
        files=np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables]),
        lines=np.concatenate([table.lines for table in tables]),
    )
