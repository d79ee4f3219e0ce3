"""What a long table says, row by row, once its cells are understood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from alloc_bench.history import clutter
from alloc_bench.history.calendars import NEVER, Ticks
from alloc_bench.history.clean_table import using_name
from alloc_bench.history.columns import Table
from alloc_bench.history.dated_totals import without_totals
from alloc_bench.history.grid import distinct
from alloc_bench.history.history import Values
from alloc_bench.history.ledger import Books
from alloc_bench.history.named import Order, read_order
from alloc_bench.history.options import Options
from alloc_bench.history.stamps import read_stamps
from alloc_bench.history.values import holds_numbers, read_categories, read_flags, read_numbers
from alloc_env.checks import MAX_AMOUNT, Array, Indices, Mask
from alloc_env.errors import InputError, notice

Fault = tuple[Mask, Callable[[int], str]]  # the rows that have it, and what to say of one


@dataclass(frozen=True)
class Records:
    """Each array has an entry for every row of the table, and so is indexed by `rows`."""

    table: Table
    options: Options
    times: Ticks  # or, with --episode-by, anything that orders the periods
    ends: bool  # the stamps mark the ends of their intervals
    order: Order | None  # with --episode-by
    demand: Array  # NaN where missing
    price: Array | None
    sold_out: Mask | None
    stock: Array | None
    using: dict[str, Values]
    last_of: dict[str, Array]
    faults: list[Fault]

    def check(self, rows: Indices) -> None:
        """Raise `InputError` if any of `rows` has a cell that could not be read."""
        for marked, describe in self.faults:
            if marked[rows].any():
                raise InputError(describe(rows[marked[rows]].min()))

    @cached_property
    def fingerprints(self) -> Indices:
        """Equal for rows that say the same, apart from their time."""
        table, skipped = self.table, (*self.options.time, self.options.demand)
        columns = [texts for name, texts in table.named.items() if name not in skipped]
        columns += [table.others[key] for key in table.common]
        prints = pd.factorize(self.demand, use_na_sentinel=False)[0]
        for texts in columns:
            prints = pd.factorize(
                prints * len(prints) + texts.dictionary_encode().indices.to_numpy()
            )[0]
        return prints


def read_records(table: Table, options: Options, books: Books) -> tuple[Records, Indices]:
    """The records in `table`, and the rows that hold data. The others are entered in `books`."""
    rows = books.set_aside(np.arange(len(table.lines)), table.is_header, "a repeat of the header")
    unfilled, table = table, clutter.fill_down(table, rows, options)
    rows = clutter.chosen_rows(table.named, rows, options, books)
    reader = _Reader(table, options, books)
    if options.count:
        books.units[rows] = 1
    else:
        books.units = reader.numbers(str(options.demand), rows)
    rows = clutter.without_undated(table, rows, options, books)
    rows = clutter.without_grand_total(unfilled, rows, options, books)
    if not len(rows):
        raise InputError("there are no dated rows below the header")
    times, ends, order = reader.times(rows)
    rows = without_totals(table, rows, times, options, books)

    demand = reader.demand()
    stock = reader.numbers(options.stock, rows) if options.stock else None
    records = Records(
        table=table,
        options=options,
        times=times,
        ends=ends,
        order=order,
        demand=demand,
        price=reader.prices(options.price, rows, demand) if options.price else None,
        sold_out=reader.sold_out(demand, stock),
        stock=stock,
        using={
            using_name(name, options): reader.numbers_or_categories(name, rows)
            for name in options.using
        },
        last_of={name: reader.numbers(name, rows) for name in options.last_of},
        faults=reader.faults,
    )
    return records, rows


class _Reader:
    """Reads columns, and collects their faults."""

    def __init__(self, table: Table, options: Options, books: Books) -> None:
        self.table, self.options, self.books = table, options, books
        self.faults: list[Fault] = []

    def _cell_fault(self, marked: Mask, name: str, complaint: str) -> None:
        def describe(row: int) -> str:
            source, line = self.table.sources[self.table.files[row]], self.table.lines[row]
            cell = self.table.cell(name, row)
            return f"{source}: {name!r} at line {line} is {cell!r:.40}, {complaint}"

        if marked.any():
            self.faults.append((marked, describe))

    def numbers(self, name: str, rows: Indices) -> Array:
        values, bad = read_numbers(self.table, name, rows, self.options)
        self._cell_fault(bad, name, "which is not a number or blank; if it is a gap, see --missing")
        self._cell_fault(np.abs(values) > MAX_AMOUNT, name, f"beyond the limit of {MAX_AMOUNT:g}")
        return np.clip(values, -2 * MAX_AMOUNT, 2 * MAX_AMOUNT)  # so that no sum overflows

    def numbers_or_categories(self, name: str, rows: Indices) -> Values:
        if holds_numbers(self.table.named[name].take(rows), self.options):
            return self.numbers(name, rows)
        return read_categories(self.table.named[name], self.options)

    def times(self, rows: Indices) -> tuple[Ticks, bool, Order | None]:
        table, options = self.table, self.options
        columns = {name: table.named[name] for name in options.time}
        if len(rows) < len(table.lines):
            columns = {name: texts.take(rows) for name, texts in columns.items()}

        def place(index: int) -> str:
            return self.books.place(rows[index])

        def describe(row: int) -> str:
            stamp = " ".join(table.cell(name, row) for name in options.time)
            wanted = options.time_format or "2024-01-31 13:00; --time-format reads other spellings"
            return f"{self.books.place(row)} has {stamp!r:.50}, not a date like {wanted}"

        order, marks = None, None
        if options.episode_by is None:
            read, marks = read_stamps(columns, options, place)
        else:
            codes, names = distinct(table.named[options.episode_by])
            read, order = read_order(columns, codes, names, rows, options, place)
            nameless = np.array([not name for name in names])[codes]
            self._cell_fault(nameless, options.episode_by, "so the row is in no episode")
        times = np.full(len(table.lines), NEVER)
        times[rows] = read
        self.faults.insert(0, (times == NEVER, describe))
        if marks == "end" and options.stamps is None:
            notice(
                "The days end at midnight but never begin there, so stamps mark intervals' ends."
            )
        return times, marks != "start" and (options.stamps or marks) == "end", order

    def demand(self) -> Array:
        units = self.books.units

        def describe(row: int) -> str:
            return (
                f"demand at {self.books.place(row)} is negative, {units[row]:g}; --clip-negative "
                f"counts such values as zero, and --missing={units[row]:g} as gaps"
            )

        if not self.options.clip_negative:
            self.faults.append((units < 0, describe))
        return np.maximum(units, 0)

    def prices(self, name: str, rows: Indices, demand: Array) -> Array:
        prices = self.numbers(name, rows)
        unsold = (prices == 0) & (demand == 0)
        if unsold.any():
            notice(f"Where demand is zero, {unsold.sum():,} prices of zero were taken as unknown.")
        return np.where(unsold, np.nan, prices)

    def sold_out(self, sales: Array, stock: Array | None) -> Mask | None:
        if name := self.options.sold_out:
            flags, bad = read_flags(self.table.named[name], self.options)
            unsaid = np.isnan(flags) & ~np.isnan(sales)
            self._cell_fault(bad | unsaid, name, "not 1 or 0, true or false, or yes or no")
            return flags == 1
        if stock is None:
            return None
        name = str(self.options.stock)
        self._cell_fault(sales > stock * (1 + 1e-9), name, "which is less than the row's sales")
        return sales >= stock * (1 - 1e-9)
