"""Turn a table with a row for each series, and its dates across the header, into a long table."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from alloc_env.errors import InputError, notice, shortened
from alloc_env.files import errors_prefixed_with
from alloc_planner.history.files.headers import find_header, name_key, no_header
from alloc_planner.history.files.table import (
    FileTable,
    Grid,
    Grids,
    announce_titles,
    joined,
    with_given_header,
)
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, equal_to
from alloc_planner.history.parsing.dates import SERIAL_DAY
from alloc_planner.history.parsing.numbers import is_number
from alloc_planner.history.parsing.timestamps import could_be_stamp
from alloc_planner.history.wide.table import PACKED_DATE

_TIME, _DEMAND = "(the header)", "(the cells)"


def unpivot_dates(grids: Grids, options: Options) -> tuple[FileTable, Options]:
    """Return a long table with a row for each cell below a date, and the options that read it.

    A row has that date, and the labels of its line.
    """
    tables = []
    for source, grid in grids:
        with errors_prefixed_with(source):
            tables.append(_unpivoted(source, with_given_header(grid, options), options))
    return joined(tables), replace(options, time=(_TIME,), demand=_DEMAND)


def _unpivoted(source: str, grid: Grid, options: Options) -> FileTable:
    """Return the long table for one `grid` that has dates across its header."""
    head, names = grid.head(30), options.names
    position, dated = _dated_header(head, options)
    header = head[position]
    found = find_header([header], names)
    if found is None:
        undated = [cell for j, cell in enumerate(header) if j not in dated]
        raise no_header([undated or header], names)
    announce_titles(grid, position)
    labels = [j for j in range(len(header)) if j not in dated and j not in found.columns]
    if among_dates := [repr(header[j]) for j in labels if j > dated[0] and header[j]]:
        notice(f"These columns have no date, and are not read as demand: {shortened(among_dates)}.")

    filled = np.array([~equal_to(column, "") for column in grid.columns])
    rows = position + 1 + np.flatnonzero(filled[:, position + 1 :].any(axis=0))
    if not len(rows):
        raise InputError("there are no rows below the header")
    beyond_header = [j for j in labels if j > dated[-1] and not header[j]]
    if (spilt := filled[beyond_header][:, rows]).any():
        line = grid.lines[rows[spilt.any(axis=0).argmax()]]
        raise InputError(f"line {line} has more values than the header; is a comma unquoted?")
    each_row, each_date = rows.repeat(len(dated)), np.tile(np.arange(len(dated)), len(rows))
    stacked = pa.concat_arrays([grid.columns[j] for j in dated])
    cells = stacked.take(each_date * len(grid.lines) + each_row)

    # A remark below the table has no cell under a date, and so gets no date either.
    has_one_cell = filled[:, rows].sum(axis=0) == 1
    is_remark = np.logical_and.accumulate(has_one_cell[::-1])[::-1]
    is_remark &= ~filled[dated][:, rows].any(axis=0)
    dates = pa.array([*(header[j] for j in dated), ""])
    times = dates.take(np.where(is_remark.repeat(len(dated)), len(dated), each_date))
    is_header = np.all([equal_to(grid.columns[j], header[j]) for j in dated[:3]], axis=0)

    def label(j: int) -> Texts:
        return grid.columns[j].take(each_row)

    others = {name_key(header[j]) or f" {j}": j for j in labels if j < dated[0]}
    named = dict(zip(names, found.columns, strict=True))
    return FileTable(
        named={_TIME: times, _DEMAND: cells} | {name: label(j) for name, j in named.items()},
        others={key: label(j) for key, j in others.items()},
        other_headings={key: header[j] for key, j in others.items()},
        common=list(others),
        headings={_TIME: _TIME, _DEMAND: _DEMAND} | {name: header[j] for name, j in named.items()},
        is_header=is_header[each_row],
        sources=[source],
        delimiters=[grid.delimiter],
        files=np.zeros(len(each_row), np.intp),
        lines=grid.lines[each_row],
    )


def _dated_header(head: list[list[str]], options: Options) -> tuple[int, list[int]]:
    """Return the number of the first row of `head` that is mostly dates, and their columns."""

    def is_date(cell: str) -> bool:
        if is_number(cell) and not options.time_format:
            return bool(PACKED_DATE.fullmatch(cell) or SERIAL_DAY.fullmatch(cell))
        return bool(cell) and could_be_stamp(cell, options.stamp_format._replace(columns=1))

    for position, row in enumerate(head):
        given = [cell for cell in row if cell]
        two_thirds = len(given) * 2 // 3  # two cells there spare most rows the full test
        if len(given) >= 3 and any(map(is_date, given[two_thirds - 1 : two_thirds + 1])):
            dated = [j for j, cell in enumerate(row) if is_date(cell)]
            if len(dated) >= 3 and len({row[j] for j in dated}) > len(dated) / 2:
                return position, dated
    raise InputError(
        "without --time, --episode needs dates across the header, and there are none; "
        "for long form give --time and --demand, and for one episode a row leave out --episode"
    )
