"""Read tables with one episode a row, or an array, into a record for each cell."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from alloc_env.checks import MAX_AMOUNT, Array, Indices
from alloc_env.errors import InputError, notice
from alloc_env.files import errors_prefixed_with
from alloc_planner.history.files.table import Grids, with_given_header
from alloc_planner.history.ledger import A_TOTAL, SHARED, OpenLedger
from alloc_planner.history.long.non_data_rows import chosen_rows
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.dates import is_date
from alloc_planner.history.parsing.numbers import marked_numbers
from alloc_planner.history.parsing.time_units import DAY, NEVER, Ticks
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.records import OtherRows, Records, Rows, SeriesList, number_series
from alloc_planner.history.timeline import Listed
from alloc_planner.history.vocabulary import LINE_TOTAL, PRODUCT, QUANTITY, UNIT_PRICE
from alloc_planner.history.wide.header import LOOKS_LONG
from alloc_planner.history.wide.row_labels import is_newest_first, label_rows, unguarded_labels
from alloc_planner.history.wide.table import (
    WideOptions,
    WideTable,
    are_numbered,
    look_like_periods,
    read_wide_table,
)

_MOST_TILL_COLUMNS = 150
_CLOCK = re.compile(r"\d:\d\d")
_MEASURE = re.compile(r"price|revenue|cost|temp|temperature|hour|hr", re.IGNORECASE)


def read_wide_rows(grids: Grids, options: Options) -> tuple[ReaderContext, Records]:
    """Return the reader's context, and a record for each cell of `grids` of episodes by row."""
    by_source = _wide_tables(grids, options)
    tables = list(by_source.values())
    files = np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables])
    ledger = OpenLedger(list(by_source), files, np.concatenate([table.lines for table in tables]))
    values, first = np.vstack([table.values for table in tables]), tables[0]
    named = {
        name: pa.array([cell for table in tables for cell in table.named[name]])
        for name in options.names
    }

    rows = chosen_rows(named, np.arange(len(values)), options, ledger)
    chosen = np.isin(np.arange(len(values)), rows)
    totals = np.concatenate([table.totals for table in tables])
    remarks = np.concatenate([table.remarks for table in tables])
    rows = ledger.set_aside(rows, totals[rows], A_TOTAL)
    rows = ledger.set_aside(rows, remarks[rows], "a remark, or a repeat of the header")
    if not len(rows):
        raise InputError("there is no row of numbers")
    _announce_form(first, options)

    dropped = np.flatnonzero(~(chosen | totals | remarks))
    labels, times = label_rows(tables, rows, dropped, options, ledger)
    if times is not None:
        rows = _without_shared_rows(rows, values, times, ledger)
        _check_not_long(values[rows], times[rows], first, bool(options.series))
        rows = rows[np.argsort(times[rows], kind="stable")]
    elif len(tables) == 1 and is_newest_first(first, rows):
        notice("The rows count down, from the newest; they were read from the bottom up.")
        rows = rows[::-1]

    periods = unguarded_labels(first.periods) or _numbers_from_one(values.shape[1])
    names = [labels[row] for row in rows]
    listed, others = Listed.undated(names, periods), OtherRows()
    if times is not None:
        days = times[rows] // DAY * DAY
        listed = replace(Listed.dated(names, periods, days), dates=days)
        if listed.is_dated:
            dropped = dropped[times[dropped] != NEVER]
            cell_times = times[dropped, None] // DAY * DAY + listed.offsets
            others = OtherRows(cell_times.ravel(), values[dropped].ravel())
            others = others.take(~np.isnan(others.demand))
    if first.is_clean_table:
        options = replace(options, clean_table=True, cumulative=bool(options.cumulative))
    context = _context_of_cells(np.where(chosen[:, None], values, np.nan), listed, ledger, options)
    codes, keys = number_series([named[name] for name in options.series], len(values))
    cells = _cells_as_rows(context.ledger.units, rows, codes, listed)
    return context, Records.of(cells, SeriesList.of(keys, cells), others)


def _wide_tables(grids: Grids, options: Options) -> dict[str, WideTable]:
    """Return the table in each of `grids` by its source. All must have the same periods."""
    tables: dict[str, WideTable] = {}
    for source, grid in grids:
        with errors_prefixed_with(source):
            grid = with_given_header(grid, options)
            if any(map(_heads_sales_lines, grid.head(10))):
                raise InputError(LOOKS_LONG)
            wide_options = WideOptions(
                grid.delimiter,
                options.decimal,
                missing=options.missing,
                names=options.names,
                headed=grid.headed,
            )
            tables[source] = read_wide_table(grid.filled_lines(), wide_options)
            _check_shape(tables[source], first=next(iter(tables.values())))
    return tables


def _heads_sales_lines(row: list[str]) -> bool:
    """Return whether `row` is the header of a till's export: a product, its units and its money."""
    if len(row) > _MOST_TILL_COLUMNS or are_numbered(row):
        return False
    has_money = any(UNIT_PRICE.fits(cell) or LINE_TOTAL.fits(cell) for cell in row)
    has_periods = sum(look_like_periods([cell]) for cell in row) > 1
    has_units = sum(map(QUANTITY.fits, row)) in (1, 2)
    return has_units and has_money and any(map(PRODUCT.fits, row)) and not has_periods


def _announce_form(table: WideTable, options: Options) -> None:
    """Say that each row was read as an episode, and what its periods are."""
    periods, size = table.periods, table.values.shape[1]
    shown = periods if len(periods) <= 12 else [*periods[:3], "...", periods[-1]]
    listing = f": {', '.join(shown):.200}" if periods else ""
    notice(f"With no --time, each row was read as an episode of {size} periods{listing}.")
    if options.series and len(periods) > 2 and all(map(is_date, periods)):
        notice("The header has dates; --episode groups them into weeks, months or years.")
    elif periods and not (table.is_clean_table or look_like_periods(periods)):
        notice("If those columns are products, give --time and --series-columns.")


def _numbers_from_one(count: int) -> list[str]:
    """Return the labels "1" to `count`."""
    return [str(number + 1) for number in range(count)]


def _context_of_cells(
    values: Array, listed: Listed, ledger_of_rows: OpenLedger, options: Options
) -> ReaderContext:
    """Return the context of a wide table, whose ledger has an entry for each cell of `values`."""
    ledger = ledger_of_rows.of_cells(listed.size)
    ledger.units = values.ravel()
    return ReaderContext(Form.WIDE, options, ledger, options.names_by_option, listed=listed)


def _cells_as_rows(units: Array, rows: Indices, series: Indices, listed: Listed) -> Rows:
    """Return a record for each cell in the table's `rows`, which are the episodes of `listed`.

    `units` has an entry for each cell of the whole table, and `series` one for each of its rows.
    """
    ids = (rows[:, None] * listed.size + np.arange(listed.size)).ravel()
    return Rows(
        ids=ids,
        series=series[rows].repeat(listed.size),
        times=(listed.starts[:, None] + listed.offsets).ravel(),
        cells=np.arange(len(ids)),
        demand=units[ids],
    )


def read_array(source: Any, options: Options) -> tuple[ReaderContext, Records]:
    """Return the reader's context, and a record for each cell of an array (episodes, periods)."""
    if options.names or options.columns or options.episode:
        raise InputError("an array has no columns to name: give it as (episodes, periods) alone")
    try:
        values = np.array(source, np.float64)
    except (TypeError, ValueError):
        raise InputError("a history is a file, a DataFrame or rows of numbers") from None
    if values.ndim != 2 or not values.size:
        raise InputError(f"a history needs the shape (episodes, periods), not {values.shape}")
    values[np.isin(values, marked_numbers(options.missing))] = np.nan
    rows = np.arange(len(values))
    ledger = OpenLedger(["the array"], np.zeros_like(rows), rows + 1)
    if (too_large := np.abs(values) > MAX_AMOUNT).any():
        episode, period = np.argwhere(too_large)[0] + 1
        raise InputError(
            f"demand at episode {episode}, period {period} is beyond the limit of {MAX_AMOUNT:g}"
        )
    listed = Listed.undated(*map(_numbers_from_one, values.shape))
    options = replace(options, cumulative=bool(options.cumulative))  # code means what it gives
    context = _context_of_cells(values, listed, ledger, options)
    codes, keys = number_series([], len(rows))
    cells = _cells_as_rows(context.ledger.units, rows, codes, listed)
    return context, Records.of(cells, SeriesList.of(keys, cells), OtherRows())


def _check_shape(wide: WideTable, first: WideTable) -> None:
    """Refuse a `wide` table that looks long, or whose periods differ from the `first` file's."""
    text = " ".join(label for column in wide.labels.values() for label in column)
    labels_hold_clocks = len(set(_CLOCK.findall(text))) > 2
    if wide.values.shape[1] == 1 or labels_hold_clocks:
        raise InputError(LOOKS_LONG)
    if (found := wide.values.shape[1]) != (periods := first.values.shape[1]):
        raise InputError(f"it has {found} periods, but the first file has {periods}")
    if wide.periods != first.periods and sorted(wide.periods) == sorted(first.periods):
        raise InputError("its columns are in another order than the first file's")


def _check_not_long(values: Array, times: Ticks, table: WideTable, in_series: bool) -> None:
    """Refuse a table whose columns are measures, such as units and prices, and not periods.

    Their headings may say so, or their `values` may differ in size as periods do not.
    """
    periods, repeats = table.periods, len(times) - len(np.unique(times))
    if not (are_numbered(periods) or table.is_clean_table):
        sizes = np.abs(np.nan_to_num(values)).mean(axis=0)
        spread = sizes.max() / sizes[sizes > 0].min() if sizes.any() else 1
        names_a_measure = len(set(periods)) > 1 and any(map(_MEASURE.fullmatch, periods))
        differ_in_size = repeats > 0 and spread >= 100
        are_three_alike = len(periods) == 3 and spread < 10 and len(table.labels) > 1
        is_narrow = len(periods) <= 3 and 2 * repeats >= len(times) and not are_three_alike
        if names_a_measure or differ_in_size or (is_narrow and not in_series):
            raise InputError(LOOKS_LONG)
    if repeats and not in_series:
        notice(f"{repeats:,} rows repeat the date of another. Each is kept as an episode.")


def _without_shared_rows(rows: Indices, values: Array, times: Ticks, ledger: OpenLedger) -> Indices:
    """Return `rows` without those that an earlier file has too, with the same time and values."""
    first_file: dict[tuple[int, bytes], int] = {}
    shared = np.zeros(len(rows), bool)
    for index, row in enumerate(rows):
        file = ledger.files[row]
        shared[index] = first_file.setdefault((times[row], values[row].tobytes()), file) != file
    return ledger.set_aside(rows, shared, SHARED)
