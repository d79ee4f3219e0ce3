"""Parse the columns of a long table into each row's time, demand, price and flags.

A cell that cannot be read is marked, and raises no error yet: its row may be a footer, or belong to
one series of many.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from alloc_bench.history.clean_table import using_name
from alloc_bench.history.files.table import Table
from alloc_bench.history.history import Values
from alloc_bench.history.ledger import Books
from alloc_bench.history.long.named_episodes import Order, read_order
from alloc_bench.history.long.non_data_rows import (
    chosen_rows,
    fill_down,
    without_grand_total,
    without_totals,
    without_undated,
)
from alloc_bench.history.options import Options
from alloc_bench.history.parsing.cells import Texts, distinct, map_distinct, matching
from alloc_bench.history.parsing.numbers import is_missing, is_number, marked_numbers, parse_numbers
from alloc_bench.history.parsing.time_units import NEVER, Ticks
from alloc_bench.history.parsing.timestamps import read_stamps
from alloc_env.checks import MAX_AMOUNT, Array, Indices, Mask
from alloc_env.errors import InputError, notice
from alloc_env.files import errors_prefixed_with

Fault = tuple[Mask, Callable[[int], str]]  # the rows that have it, and what to say of one
_TRUE = re.compile(r"1([.,]0+)?|true|t|yes|y|wahr|ja|vrai|oui|x", re.IGNORECASE)
_FALSE = re.compile(r"0([.,]0+)?|false|f|no|n|falsch|nein|faux|non", re.IGNORECASE)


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
    unfilled, table = table, fill_down(table, rows, options)
    rows = chosen_rows(table.named, rows, options, books)
    reader = _Reader(table, options, books)
    if options.count:
        books.units[rows] = 1
    else:
        books.units = reader.numbers(str(options.demand), rows)
    rows = without_undated(table, rows, options, books)
    rows = without_grand_total(unfilled, rows, options, books)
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


def read_numbers(table: Table, name: str, rows: Indices, options: Options) -> tuple[Array, Mask]:
    """For all of the table's rows: the value, NaN if missing, and whether it is no number.

    Only `rows` are read. Each file has its own decimal mark.
    """
    values, bad = np.full(len(table.lines), np.nan), np.zeros(len(table.lines), bool)
    for file, own in enumerate(table.by_file(rows)):
        texts, delimiter = table.named[name], table.delimiters[file]
        texts = texts if len(own) == len(texts) else texts.take(own)
        plain = _plain_numbers(texts, delimiter, options.decimal)
        if plain is not None:
            values[own] = plain
            continue
        with errors_prefixed_with(table.sources[file]):
            values[own], bad[own] = _any_numbers(texts, name, table.lines[own], delimiter, options)
    if options.missing:
        values[np.isin(values, marked_numbers(options.missing))] = np.nan
    return values, bad


def _plain_numbers(texts: Texts, delimiter: str, decimal: str | None) -> Array | None:
    """The usual case, which Arrow reads at once: digits, and a decimal mark beyond doubt."""
    mark = decimal or "."
    if decimal is None and delimiter != ",":
        mark = "," if pc.any(pc.match_substring(texts, ",")).as_py() else "."
        marked = texts.filter(pc.match_substring(texts, mark))
        if len(marked) and matching(marked[:1_000], rf"[{mark}]\d{{3}}$").all():
            return None
    if mark == ",":
        if pc.any(pc.match_substring(texts, ".")).as_py():
            return None
        texts = pc.replace_substring(texts, ",", ".")
    texts = pc.if_else(pc.equal(texts, ""), pa.scalar(None, pa.string()), texts)
    try:
        texts[:100].cast(pa.float64())  # a refusal takes as long as the column is
        values = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return None if np.isinf(values).any() else values


def _any_numbers(
    texts: Texts, name: str, lines: Indices, delimiter: str, options: Options
) -> tuple[Array, Mask]:
    codes, different = distinct(texts)
    markers = {marker.casefold() for marker in options.missing}
    different = ["" if text.casefold() in markers else text for text in different]
    bad = np.array([not (is_number(text) or is_missing(text)) for text in different], bool)
    readable = ["" if is_bad else text for text, is_bad in zip(different, bad, strict=True)]

    def place(index: int) -> str:
        return f"{name!r} at line {lines[np.argmax(codes == index)]}"

    return parse_numbers(readable, place, delimiter, options.decimal)[codes], bad[codes]


def read_flags(texts: Texts, options: Options) -> tuple[Array, Mask]:
    """1, 0 or NaN for each of `texts`, and whether it is no flag. If none says no, a blank does."""

    def flag(text: str) -> float:
        if text in options.missing or is_missing(text):
            return np.nan
        if _TRUE.fullmatch(text):
            return 1
        return 0 if _FALSE.fullmatch(text) else -1

    flags = map_distinct(texts, flag, float)
    return flags if (flags == 0).any() else np.nan_to_num(flags), flags < 0


def holds_numbers(texts: Texts, options: Options) -> bool:
    """Whether `texts` are numbers or categories. One word among many numbers is a fault."""
    different = texts.unique()[:1_000].to_pylist()
    given = [text for text in different if not is_missing(text) and text not in options.missing]
    return sum(map(is_number, given)) >= 0.9 * len(given)


def read_categories(texts: Texts, options: Options) -> Values:
    """`texts`, with "" for a marker. "none" is not missing here: it may name a promotion."""
    return map_distinct(texts, lambda text: "" if text in options.missing else text, object)
