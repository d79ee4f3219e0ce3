"""A file's grid of cells, and the table of named columns below the headers of all files."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from alloc_env.checks import Indices, Mask
from alloc_env.errors import InputError, counted, notice
from alloc_env.files import errors_prefixed_with
from alloc_planner.history.files.delimited import SAMPLE_ROWS, Line
from alloc_planner.history.files.headers import find_header, name_key, no_header
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, as_it_was, equal_to

MAX_CELLS = 50_000_000


@dataclass(frozen=True)
class Grid:
    """All the cells of a file, before a header is looked for."""

    columns: list[Texts]  # without space around the cells
    lines: Indices  # each row's number in the file
    delimiter: str = ","
    headed: bool = False  # the first row is known to be the header

    def head(self, rows: int = SAMPLE_ROWS) -> list[list[str]]:
        """The cells of the first so many `rows`."""
        columns = [column[:rows].to_pylist() for column in self.columns]
        return [list(row) for row in zip(*columns, strict=True)]

    def filled_lines(self) -> list[Line]:
        """The rows that are not blank, each after its number."""
        rows = zip(self.lines.tolist(), self.head(len(self.lines)), strict=True)
        return [(line, cells) for line, cells in rows if any(cells)]


def check_size(cells: int) -> None:
    """Raise `InputError` if a table of so many `cells` is beyond the limit."""
    if cells > MAX_CELLS:
        raise InputError(f"the table is beyond the limit of {MAX_CELLS:,} cells")


@dataclass(frozen=True)
class Table:
    """The rows of all files, column by column, with the place of each."""

    named: dict[str, Texts]  # by the names in the options
    others: dict[str, Texts]  # by their headings; blank in a file that lacks one
    common: list[str]  # the others that say what a row is, in every file
    headings: dict[str, str]  # of the named columns, as the first file spells them
    is_header: Mask  # the rows that repeat it
    sources: list[str]
    delimiters: list[str]  # of each source
    files: Indices  # each row's source
    lines: Indices
    options: Options
    shares_lines: bool = False  # each row is one cell of a line that has dates across

    def cell(self, name: str, row: int) -> str:
        """The text in the column `name` at `row`."""
        return self.named[name][row].as_py()

    def by_file(self, rows: Indices) -> list[Indices]:
        """Of `rows`, which are in the table's order, those of each source."""
        return np.split(rows, np.searchsorted(self.files[rows], np.arange(1, len(self.sources))))


class Files(NamedTuple):
    """The grids of a history, each after the name of its source, and the options that read them."""

    grids: Iterable[tuple[str, Grid]]
    options: Options


def read_table(files: Files) -> Table:
    """One table of the rows below each file's header, with the columns that the options name."""
    tables, options = [], files.options
    for source, grid in files.grids:
        with errors_prefixed_with(source):
            if options.clean_table:
                grid = replace(grid, columns=[as_it_was(column) for column in grid.columns])
            tables.append(_below_header(source, with_given_header(grid, options), options))
    return joined(tables)


def with_given_header(grid: Grid, options: Options) -> Grid:
    """`grid`, with the names from `--columns` as its line 0 if there are any."""
    if not options.columns:
        return grid
    names, skipped = options.columns, int(grid.headed)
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


def _below_header(source: str, grid: Grid, options: Options) -> Table:
    head, names = grid.head(), options.names
    found = find_header(head, names)
    if found is None:
        raise no_header(head, names)
    position, chosen = found
    header = head[position]
    if titles := sum(any(row) for row in head[:position]):
        above = counted(titles, "line")
        notice(f"The header is line {grid.lines[position]}, below {above} of titles.")
    for name, j in zip(names, chosen, strict=True):
        if name_key(header[j]) != name_key(name):
            notice(f"Reading the column {header[j]!r} for {name!r}.")

    width = max(j for j, cell in enumerate(header) if cell or j in chosen) + 1
    filled = np.zeros(len(grid.lines), bool)
    for j, column in enumerate(grid.columns):
        given = ~equal_to(column, "")
        given[: position + 1] = False
        if j >= width and given.any():  # a row was split where it should not have been
            line = grid.lines[given.argmax()]
            raise InputError(f"line {line} has more values than the header; is a comma unquoted?")
        filled |= given
    rows = np.flatnonzero(filled)
    if not len(rows):
        raise InputError("there are no dated rows below the header")
    unbroken = rows[-1] - rows[0] + 1 == len(rows)  # then a slice does, and copies nothing
    columns = [
        column[rows[0] : rows[-1] + 1] if unbroken else column.take(rows)
        for column in grid.columns[:width]
    ]

    others: dict[str, Texts] = {}
    for j, heading in enumerate(header[:width]):
        if j not in chosen:
            key = name_key(heading)
            others[key if key and key not in others else f" {j}"] = columns[j]
    return Table(
        named={name: columns[j] for name, j in zip(names, chosen, strict=True)},
        others=others,
        common=list(others),
        headings={name: header[j] for name, j in zip(names, chosen, strict=True)},
        is_header=np.all([equal_to(columns[j], header[j]) for j in chosen], axis=0),
        sources=[source],
        delimiters=[grid.delimiter],
        files=np.zeros(len(rows), np.intp),
        lines=grid.lines[rows],
        options=options,
    )


def joined(tables: list[Table]) -> Table:
    """The rows of `tables`, each of one file, one below the other."""
    if len(tables) == 1:
        return tables[0]

    def other(key: str) -> Texts:
        parts = [table.others.get(key, pa.repeat("", len(table.lines))) for table in tables]
        return pa.concat_arrays(parts)

    first = tables[0]
    keys = dict.fromkeys(key for table in tables for key in table.others)
    shared = [key for key in keys if all(key in table.others for table in tables)]
    return Table(
        named={name: pa.concat_arrays([t.named[name] for t in tables]) for name in first.named},
        others={key: other(key) for key in keys},
        # A column without a heading numbers the rows, and starts afresh in each file.
        common=[key for key in shared if not key.startswith(" ")],
        headings=first.headings,
        is_header=np.concatenate([table.is_header for table in tables]),
        sources=[table.sources[0] for table in tables],
        delimiters=[table.delimiters[0] for table in tables],
        files=np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables]),
        lines=np.concatenate([table.lines for table in tables]),
        options=first.options,
        shares_lines=first.shares_lines,
    )
