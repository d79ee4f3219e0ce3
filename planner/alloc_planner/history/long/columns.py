"""Parse the columns of a long table into each row's time, demand, price and flags.

A cell that cannot be read is marked, and raises no error yet: its row may be a footer, or belong to
one series of many.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from alloc_env.checks import MAX_AMOUNT, Array, Indices, Mask
from alloc_env.errors import InputError, held_notices, notice
from alloc_env.files import errors_prefixed_with
from alloc_planner.history.clean_table import USING
from alloc_planner.history.files.table import Table
from alloc_planner.history.history import Values
from alloc_planner.history.ledger import UNREADABLE_SERIES, OpenLedger
from alloc_planner.history.long.named_episodes import holds_stamps, list_episodes, rank_periods
from alloc_planner.history.long.non_data_rows import (
    chosen_rows,
    fill_down,
    without_grand_total,
    without_totals,
    without_undated,
)
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, distinct, equal_to, map_distinct, matching
from alloc_planner.history.parsing.numbers import (
    is_missing,
    is_number,
    marked_numbers,
    parse_numbers,
)
from alloc_planner.history.parsing.time_units import NEVER, Ticks
from alloc_planner.history.parsing.timestamps import Stamps, read_stamps
from alloc_planner.history.records import OtherRows, Records, SeriesKeys

Fault = tuple[Mask, Callable[[int], str]]  # the rows that have it, and what to say of one

_NO_FLAG = "not 1 or 0, true or false, or yes or no"
_TRUE = re.compile(r"1([.,]0+)?|true|t|yes|y|wahr|ja|vrai|oui|x", re.IGNORECASE)
_FALSE = re.compile(r"0([.,]0+)?|false|f|no|n|falsch|nein|faux|non", re.IGNORECASE)


def parse_columns(table: Table) -> Records:
    """The records in `table`, oldest first, without the rows that hold no data."""
    options = table.options
    ledger = OpenLedger(table.sources, table.files, table.lines, table.shares_lines)
    every = ledger.set_aside(np.arange(len(table.lines)), table.is_header, "a repeat of the header")
    unfilled, table = table, fill_down(table, every, options)
    rows = chosen_rows(table.named, every, options, ledger)
    dropped = np.setdiff1d(every, rows, assume_unique=True) if options.where else rows[:0]
    reader = _Reader(table, options, ledger)
    if options.count:
        ledger.units[rows] = 1
    else:
        ledger.units = reader.numbers(str(options.demand), rows)
    rows = without_undated(table, rows, options, ledger)
    rows = without_grand_total(unfilled, rows, options, ledger)
    if not len(rows):
        raise InputError("there are no dated rows below the header")
    times, ends, labels = reader.times(rows, dropped)
    rows = without_totals(table, rows, times, options, ledger)

    demand = ledger.units
    stock = reader.numbers(options.stock, rows) if options.stock else None
    records = Records(
        options=options,
        ledger=ledger,
        entered=rows,
        rows=rows,
        times=times,
        demand=demand,
        series=SeriesKeys.of([table.named[name] for name in options.series], len(times)),
        headings={
            option: [table.headings[name] for name in names]
            for option, names in options.names_by_option.items()
        },
        table=table,
        ends=ends,
        price=reader.amounts(options.price, rows, demand) if options.price else None,
        cost=reader.amounts(options.cost, rows, demand) if options.cost else None,
        sold_out=reader.sold_out(demand, stock),
        stock=stock,
        closed=reader.closed(options.closed_column) if options.closed_column else None,
        using={
            name.removeprefix(USING) if options.clean_table else name: reader.covariate(name, rows)
            for name in options.using
        },
        last_of={name: reader.numbers(name, rows) for name in options.last_of},
    )
    records = _without_faulty_series(records, reader.faults)
    dropped = np.union1d(dropped, np.setdiff1d(rows, records.rows)) if records.failures else dropped
    dropped, units = reader.demand_of_others(dropped, records.closed)
    if labels is None and len(dropped):
        others = OtherRows(reader.times_of_others(dropped, records.rows), units)
        records = replace(records, others=others.only(others.times != NEVER))
    if options.episode_by is not None:
        return list_episodes(records, labels, dropped, units)
    times = records.in_use(times)
    if (times[1:] >= times[:-1]).all():
        return records
    return replace(records, rows=records.rows[np.argsort(times, kind="stable")])


def _without_faulty_series(records: Records, faults: list[Fault]) -> Records:
    """A cell that could not be read fails its series, unless `--since` sets its row aside."""
    options, rows, failures = records.options, records.rows, {}
    if options.since_time is not None and options.episode:
        times = records.times[rows]
        rows = rows[(times >= options.since_time) | (times == NEVER)]
    for marked, describe in reversed(faults):
        for series, own in records.series.split(rows[marked[rows]]).items():
            failures[series] = describe(own.min())
    if not failures:
        return records
    failed = np.isin(records.series.codes[records.rows], list(failures))
    if failed.all():
        series, reason = min(failures.items())
        name = "/".join(records.series.values[series])
        raise InputError(f"no series can be read. {name}: {reason}" if options.series else reason)
    return replace(records.without(failed, UNREADABLE_SERIES), failures=failures)


class _Reader:
    """Reads columns, and collects their faults."""

    def __init__(self, table: Table, options: Options, ledger: OpenLedger) -> None:
        self.table, self.options, self.ledger = table, options, ledger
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
        too_large = (values > MAX_AMOUNT) | (values < -MAX_AMOUNT)
        self._cell_fault(too_large, name, f"beyond the limit of {MAX_AMOUNT:g}")
        return np.clip(
            values, -2 * MAX_AMOUNT, 2 * MAX_AMOUNT, out=values
        )  # so that no sum overflows

    def covariate(self, name: str, rows: Indices) -> Values:
        if holds_numbers(self.table.named[name].take(rows), self.options):
            return self.numbers(name, rows)
        return read_categories(self.table.named[name], self.options)

    def _time_columns(self, rows: Indices) -> dict[str, Texts]:
        columns = {name: self.table.named[name] for name in self.options.time}
        if len(rows) == len(self.table.lines):
            return columns
        return {name: texts.take(rows) for name, texts in columns.items()}

    def _stamps(self, rows: Indices) -> Stamps:
        columns, style = self._time_columns(rows), self.options.stamp_format
        return read_stamps(columns, style, lambda index: self.ledger.place(rows[index]))

    def times(self, rows: Indices, dropped: Indices) -> tuple[Ticks, bool, list[str] | None]:
        """Each row's time, and whether it ends an interval; or its place among period labels."""
        table, options = self.table, self.options

        def describe(row: int) -> str:
            stamp = " ".join(table.cell(name, row) for name in options.time)
            wanted = options.time_format or "2024-01-31 13:00; --time-format reads other spellings"
            return f"{self.ledger.place(row)} has {stamp!r:.50}, not a date like {wanted}"

        times, labels, marks = np.full(len(table.lines), NEVER), None, None
        if options.episode_by is not None:
            nameless = equal_to(table.named[options.episode_by], "")
            self._cell_fault(nameless, options.episode_by, "so the row is in no episode")
        if options.episode_by is not None and not holds_stamps(table, rows[0]):
            times[rows], labels = rank_periods(table, rows, self.ledger)
        else:
            try:
                times[rows], marks = self._stamps(rows)
            except InputError:  # the rows that --where dropped may settle what these leave in doubt
                dropped = self.demand_of_others(dropped, None)[0]
                if not len(dropped):
                    raise
                both = np.union1d(rows, dropped)
                times[both], marks = self._stamps(both)
        marks = marks if options.episode else None
        if (unread := times == NEVER).any():
            self.faults.insert(0, (unread, describe))
        if marks == "end" and options.stamps is None:
            notice(
                "The days end at midnight but never begin there, so stamps mark intervals' ends."
            )
        return times, marks != "start" and (options.stamps or marks) == "end", labels

    def demand_of_others(self, rows: Indices, closed: Mask | None) -> tuple[Indices, Array]:
        """Those of the dropped `rows` that have a demand, and that. Their faults stop nothing."""
        rows = rows if closed is None else rows[~closed[rows]]
        units = np.ones(len(rows))
        if len(rows) and not self.options.count:
            with held_notices(), suppress(InputError):
                units = read_numbers(self.table, str(self.options.demand), rows, self.options)[0][
                    rows
                ]
        dated = ~np.any(
            [equal_to(texts, "") for texts in self._time_columns(rows).values()], axis=0
        )
        known = dated & ~np.isnan(units)
        if self.options.cumulative:  # their rises are not worked out, so all count as busy
            units = np.ones(len(rows))
        return rows[known], np.clip(units[known], -MAX_AMOUNT, MAX_AMOUNT)

    def times_of_others(self, dropped: Indices, rows: Indices) -> Ticks:
        """They are read beside the chosen `rows`, which may settle how they are written."""
        both = np.union1d(dropped, rows)
        with held_notices(), suppress(InputError):
            return self._stamps(both).times[np.searchsorted(both, dropped)]
        notice("The dates of the rows that --where drops cannot be read, so they do not set now.")
        return np.full(len(dropped), NEVER)

    def amounts(self, name: str, rows: Indices, demand: Array) -> Array:
        """Prices or costs."""
        values = self.numbers(name, rows)
        unsold = (values == 0) & (demand <= 0)
        if unsold.any():
            notice(
                f"Where demand is zero, {unsold.sum():,} zeros in {name!r} were taken as unknown."
            )
        return np.where(unsold, np.nan, values)

    def closed(self, name: str) -> Mask:
        texts = self.table.named[name]
        for word, flag in (("closed", "1"), ("open", "0")):
            texts = pc.replace_substring_regex(texts, f"(?i)^{word}$", flag)
        flags, bad = read_flags(texts, self.options)
        self._cell_fault(bad, name, _NO_FLAG)
        return flags == 1

    def sold_out(self, sales: Array, stock: Array | None) -> Mask | None:
        if name := self.options.sold_out or self.options.in_stock:
            flags, bad = read_flags(self.table.named[name], self.options)
            self._cell_fault(bad | (np.isnan(flags) & ~np.isnan(sales)), name, _NO_FLAG)
            return flags == (0 if self.options.in_stock else 1)
        if stock is None:
            return None
        name = str(self.options.stock)
        if self.options.cumulative:
            raise InputError("--stock is each row's own, so with --cumulative give --sold-out")
        self._cell_fault(sales > stock * (1 + 1e-9), name, "which is less than the row's sales")
        return np.maximum(sales, 0) >= stock * (1 - 1e-9)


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
    if (blank := equal_to(texts, "")).any():  # Arrow 16's if_else garbles the end of a slice
        texts = texts.take(pa.array(np.arange(len(texts)), mask=blank))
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
