"""Parse the columns of a long table into each row's time, demand, price and flags."""

from dataclasses import replace

import numpy as np

from alloc_env.checks import Indices
from alloc_env.errors import InputError
from alloc_planner.history.files.table import FileTable
from alloc_planner.history.history import USING
from alloc_planner.history.ledger import UNREADABLE_SERIES, OpenLedger
from alloc_planner.history.long.column_reader import ColumnReader, Fault
from alloc_planner.history.long.filling_down import fill_down
from alloc_planner.history.long.line_totals import with_unit_amounts
from alloc_planner.history.long.named_episodes import DroppedRows, list_episodes
from alloc_planner.history.long.non_data_rows import (
    chosen_rows,
    without_grand_total,
    without_undated,
)
from alloc_planner.history.long.total_rows import without_totals
from alloc_planner.history.long.unused_columns import read_unused_columns
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.time_units import NEVER, Ticks
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.records import (
    OtherRows,
    Records,
    Rows,
    SeriesList,
    number_series,
    series_name,
    zeros_for,
)


def parse_columns(table: FileTable, form: Form, options: Options) -> tuple[ReaderContext, Records]:
    """Return the reader's context, and the rows of `table` that hold data, oldest first."""
    ledger = OpenLedger(table.sources, table.files, table.lines, form.has_a_record_per_cell)
    every = ledger.set_aside(np.arange(len(table.lines)), table.is_header, "a repeat of the header")
    unfilled, table = table, fill_down(table, every, options)
    ids = chosen_rows(table.named, every, options, ledger)
    dropped = np.setdiff1d(every, ids, assume_unique=True) if options.where else ids[:0]
    reader = ColumnReader(table, options, ledger)
    if options.count:
        ledger.units[ids] = 1
    else:
        ledger.units = reader.numbers(str(options.demand), ids)
    ids = without_undated(table, ids, options, ledger)
    ids = without_grand_total(unfilled, ids, options, ledger)
    if not len(ids):
        raise InputError("there are no dated rows below the header")
    timing = reader.times(ids, dropped)
    ids = without_totals(table, ids, timing.times, options, ledger)

    context = ReaderContext(
        form=form,
        options=options,
        ledger=ledger,
        headings={
            option: [table.headings[name] for name in names]
            for option, names in options.names_by_option.items()
        },
        table=table,
        stamps_mark_ends=timing.stamps_mark_ends,
    )
    codes, keys = number_series([table.named[name] for name in options.series], len(table.lines))
    all_rows = _read_rows(reader, ids, codes, timing.times)
    rows = all_rows.take(ids)
    series = replace(SeriesList.of(keys, rows), failures=_failures(rows, reader.faults, options))
    if series.failures:
        has_failed = np.isin(rows.series, list(series.failures))
        if has_failed.all():
            code, reason = min(series.failures.items())
            prefix = f"no series can be read. {series_name(keys[code])}: " if options.series else ""
            raise InputError(prefix + reason)
        dropped = np.union1d(dropped, rows.ids[has_failed])
        rows = context.set_aside(rows, has_failed, UNREADABLE_SERIES)

    context, rows = with_unit_amounts(context, rows)
    dropped, units = reader.demand_of_dropped(dropped, all_rows.closed)
    others = OtherRows()
    if timing.labels is None and len(dropped):
        others = OtherRows(reader.times_of_dropped(dropped, rows.ids), units)
        others = others.take(others.times != NEVER)
    if form is Form.NAMED:
        records = Records.of(rows, series, others)
        return list_episodes(context, records, timing.labels, DroppedRows(dropped, units))
    if (rows.times[1:] < rows.times[:-1]).any():
        rows = rows.take(np.argsort(rows.times, kind="stable"))
    return context, Records.of(rows, series, others)


def _read_rows(reader: ColumnReader, ids: Indices, series: Indices, times: Ticks) -> Rows:
    """Return a row for each one of the table. Only those with these `ids` are sure to be read."""
    options, demand = reader.options, reader.ledger.units
    stock = reader.numbers(options.stock, ids) if options.stock else None
    price = reader.amounts(options.price, ids, demand) if options.price else None
    return Rows(
        ids=np.arange(len(times)),
        series=series,
        times=times,
        cells=zeros_for(len(times)),
        demand=demand,
        price=reader.numbers(options.revenue, ids) if options.revenue else price,
        cost=reader.amounts(options.cost, ids, demand) if options.cost else None,
        sold_out=reader.sold_out(demand, stock),
        stock=stock,
        closed=reader.closed(options.closed_column) if options.closed_column else None,
        using={
            name.removeprefix(USING) if options.clean_table else name: reader.covariate(name, ids)
            for name in options.using
        },
        unused=read_unused_columns(reader.table, demand),
        last_of={name: reader.numbers(name, ids) for name in options.last_of},
    )


def _failures(rows: Rows, faults: list[Fault], options: Options) -> dict[int, str]:
    """Return, for each series with a cell that cannot be read, a message about its first fault.

    A row that `--since` will set aside fails nothing.
    """
    if faults and options.since_time is not None and options.episode:
        rows = rows.take((rows.times >= options.since_time) | (rows.times == NEVER))
    failures: dict[int, str] = {}
    for fault in faults:
        faulty = rows.take(fault.rows[rows.ids])
        for code, own in faulty.positions_by_series().items():
            failures.setdefault(code, fault.describe(faulty.ids[own].min()))
    return failures
