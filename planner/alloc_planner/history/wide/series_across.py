"""Turn a table with a column for each series, as `--series-columns` names them, into a long one."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from alloc_env.errors import InputError
from alloc_env.files import errors_prefixed_with
from alloc_planner.history.files.headers import find_header, no_header
from alloc_planner.history.files.table import (
    FileTable,
    Grid,
    Grids,
    check_size,
    joined,
    table_below_header,
    with_given_header,
)
from alloc_planner.history.long.filling_down import fill_down
from alloc_planner.history.long.unused_columns import few_valued_columns
from alloc_planner.history.options import Options

_SERIES, _DEMAND = "(the headings)", "(the cells)"
_RANGE = ".."


def unpivot_series(grids: Grids, options: Options) -> tuple[FileTable, Options]:
    """Return a long table with a row for each cell of a series, and the options that read it.

    A row has the heading of its column, and the other cells of its line.
    """
    tables = []
    for source, grid in grids:
        with errors_prefixed_with(source):
            tables.append(_unpivoted(source, with_given_header(grid, options), options))
    series = (*options.series, _SERIES)
    return joined(tables), replace(options, demand=_DEMAND, series=series, series_columns=())


def _unpivoted(source: str, grid: Grid, options: Options) -> FileTable:
    """Return the long table for one `grid`."""
    names = options.names
    headings = _series_headings(grid, names, options.series_columns)
    table = table_below_header(source, grid, names)
    table = fill_down(table, np.flatnonzero(~table.is_header), options)
    keys = {heading: key for key, heading in table.other_headings.items()}
    lines, width = len(table.lines), len(headings)
    not_series = [key for key in table.common if table.other_headings[key] not in set(headings)]
    others = few_valued_columns(replace(table, common=not_series))
    check_size(lines * width * (len(names) + len(others) + 2))
    each_line, each_series = np.arange(lines).repeat(width), np.tile(np.arange(width), lines)
    stacked = pa.concat_arrays([table.others[keys[heading]] for heading in headings])
    named = {name: texts.take(each_line) for name, texts in table.named.items()}
    named[_DEMAND] = stacked.take(each_series * lines + each_line)
    named[_SERIES] = pa.array(headings).take(each_series)
    return replace(
        table,
        named=named,
        others={key: table.others[key].take(each_line) for key in others},
        other_headings={key: table.other_headings[key] for key in others},
        common=others,
        headings=table.headings | {_DEMAND: _DEMAND, _SERIES: "series"},
        is_header=table.is_header[each_line],
        files=table.files[each_line],
        lines=table.lines[each_line],
    )


def _series_headings(grid: Grid, names: list[str], asked_for: tuple[str, ...]) -> list[str]:
    """Return the headings that are `asked_for`, each by its name or in a range FIRST..LAST.

    A range leaves out blank headings, and the columns that other options have as their `names`.
    """
    head = grid.head()
    whole = {cell for row in head[:30] for cell in row}
    ranges = [[text] if text in whole else text.split(_RANGE, 1) for text in asked_for]
    ends = [name.strip() for each in ranges for name in each]
    found = find_header(head, [*names, *ends])
    if found is None:
        raise no_header(head, [*names, *ends])
    header, used = head[found.row], found.columns[: len(names)]
    places = iter(found.columns[len(names) :])
    columns: list[int] = []
    for each in ranges:
        first_and_last = [next(places) for _ in each]
        if taken := set(first_and_last).intersection(used):
            raise InputError(f"--series-columns and another option name {header[min(taken)]!r}")
        columns += range(min(first_and_last), max(first_and_last) + 1)
    headings = [header[j] for j in dict.fromkeys(columns) if header[j] and j not in used]
    if repeated := [heading for heading in headings if header.count(heading) > 1]:
        raise InputError(f"two columns are called {repeated[0]!r}; rename one")
    return headings
