"""Read one column of a long table at a time: as numbers, flags, categories or times.

A cell that cannot be read is noted, and raises no error yet: its row may be a footer, or belong to
one series of many.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from alloc_env.checks import MAX_AMOUNT, Array, Indices, Mask
from alloc_env.errors import InputError, held_notices, notice
from alloc_env.files import errors_prefixed_with
from alloc_planner.history.files.table import FileTable
from alloc_planner.history.history import Values
from alloc_planner.history.ledger import OpenLedger
from alloc_planner.history.long.period_order import holds_stamps, rank_periods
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

_NO_FLAG = "not 1 or 0, true or false, or yes or no"
_TRUE = re.compile(r"1([.,]0+)?|true|t|yes|y|wahr|ja|vrai|oui|x", re.IGNORECASE)
_FALSE = re.compile(r"0([.,]0+)?|false|f|no|n|falsch|nein|faux|non", re.IGNORECASE)


class Fault(NamedTuple):
    """Cells of one column that cannot be read, for one reason."""

    rows: Mask  # over the whole table
    describe: Callable[[int], str]  # gives the message for one of those rows


class Timing(NamedTuple):
    """What the `--time` columns say of each row of a table."""

    times: Ticks  # NEVER where not read; with `labels`, a place among those
    stamps_mark_ends: bool = False
    labels: list[str] | None = None  # of the periods, in order, if the column holds no dates


class ColumnReader:
    """Reads the columns of a table, and collects their `faults`.

    What it returns has an entry for every row of the table, of which only the `ids` are read.
    """

    def __init__(self, table: FileTable, options: Options, ledger: OpenLedger) -> None:
        self.table, self.options, self.ledger = table, options, ledger
        self.faults: list[Fault] = []

    def _note_fault(self, marked: Mask, name: str, complaint: str) -> None:
        """Add a fault for the `marked` cells of the column `name`, if there are any."""

        def describe(row: int) -> str:
            source, line = self.table.sources[self.table.files[row]], self.table.lines[row]
            cell = self.table.cell(name, row)
            return f"{source}: {name!r} at line {line} is {cell!r:.40}, {complaint}"

        if marked.any():
            self.faults.append(Fault(marked, describe))

    def numbers(self, name: str, ids: Indices) -> Array:
        """Return the column `name` as numbers, with NaN for a cell that is missing or no number."""
        values, bad = read_numbers(self.table, name, ids, self.options)
        self._note_fault(bad, name, "which is not a number or blank; if it is a gap, see --missing")
        too_large = (values > MAX_AMOUNT) | (values < -MAX_AMOUNT)
        self._note_fault(too_large, name, f"beyond the limit of {MAX_AMOUNT:g}")
        return np.clip(values, -2 * MAX_AMOUNT, 2 * MAX_AMOUNT, out=values)  # so no sum overflows

    def amounts(self, name: str, ids: Indices, demand: Array) -> Array:
        """Return the prices or costs in the column `name`. A zero where nothing sold is NaN."""
        values = self.numbers(name, ids)
        unsold = (values == 0) & (demand <= 0)
        if unsold.any():
            notice(
                f"Where demand is zero, {unsold.sum():,} zeros in {name!r} were taken as unknown.",
                routine=True,
            )
        return np.where(unsold, np.nan, values)

    def covariate(self, name: str, ids: Indices) -> Values:
        """Return the column `name` as numbers if it mostly holds those, and else as categories.

        A missing category is "". The word "none" is not missing here: it may name a promotion.
        """
        texts, markers = self.table.named[name], self.options.missing
        if _holds_numbers(texts.take(ids), markers):
            return self.numbers(name, ids)
        return map_distinct(texts, lambda text: "" if text in markers else text, object)

    def closed(self, name: str) -> Mask:
        """Return where the column `name` is true, or says "closed"."""
        texts = self.table.named[name]
        for word, flag in (("closed", "1"), ("open", "0")):
            texts = pc.replace_substring_regex(texts, f"(?i)^{word}$", flag)
        flags, bad = _read_flags(texts, self.options.missing)
        self._note_fault(bad, name, _NO_FLAG)
        return flags == 1

    def sold_out(self, sales: Array, stock: Array | None) -> Mask | None:
        """Return where stock ran out, by a column of flags or by `stock`; None with neither."""
        options = self.options
        if name := options.sold_out or options.in_stock:
            flags, bad = _read_flags(self.table.named[name], options.missing)
            self._note_fault(bad | (np.isnan(flags) & ~np.isnan(sales)), name, _NO_FLAG)
            return flags == (0 if options.in_stock else 1)
        if stock is None:
            return None
        if options.cumulative:
            raise InputError("--stock is each row's own, so with --cumulative give --sold-out")
        oversold = sales > stock * (1 + 1e-9)
        self._note_fault(oversold, str(options.stock), "which is less than the row's sales")
        return np.maximum(sales, 0) >= stock * (1 - 1e-9)

    def times(self, ids: Indices, dropped: Indices) -> Timing:
        """Return each row's time, or its place among the labels of the periods.

        The rows that `--where` has `dropped` may settle what the others leave in doubt.
        """
        table, options = self.table, self.options
        times, labels, marks = np.full(len(table.lines), NEVER), None, None
        if options.episode_by is not None:
            nameless = equal_to(table.named[options.episode_by], "")
            self._note_fault(nameless, options.episode_by, "so the row is in no episode")
        if options.episode_by is not None and not holds_stamps(table, ids[0], options):
            times[ids], labels = rank_periods(table, ids, options, self.ledger)
        else:
            try:
                times[ids], marks = self._stamps(ids)
            except InputError:
                dropped, _ = self.demand_of_dropped(dropped, closed=None)
                if not len(dropped):
                    raise
                both = np.union1d(ids, dropped)
                times[both], marks = self._stamps(both)
        if (unread := times == NEVER).any():
            self.faults.insert(0, Fault(unread, self._describe_bad_stamp))
        if not options.episode:
            marks = None
        if marks == "end" and options.stamps is None:
            notice(
                "The days end at midnight but never begin there, so stamps mark intervals' ends."
            )
        mark_ends = marks != "start" and (options.stamps or marks) == "end"
        return Timing(times, mark_ends, labels)

    def _describe_bad_stamp(self, row: int) -> str:
        """Return the message for a `row` whose time cannot be read."""
        stamp = " ".join(self.table.cell(name, row) for name in self.options.time)
        remedy = "--time-format reads other spellings"
        if not any(map(str.isdigit, stamp)):  # a blank, or a word such as UNKNOWN
            name = self.options.time[0]
            remedy = f"--where '{name}!={self.table.cell(name, row):.50}' drops such rows"
        wanted = self.options.time_format or f"2024-01-31 13:00; {remedy}"
        return f"{self.ledger.place(row)} has {stamp!r:.50}, not a date like {wanted}"

    def _time_columns(self, ids: Indices) -> dict[str, Texts]:
        """Return the texts of the `--time` columns by name, for the rows with these `ids` only."""
        columns = {name: self.table.named[name] for name in self.options.time}
        if len(ids) == len(self.table.lines):
            return columns
        return {name: texts.take(ids) for name, texts in columns.items()}

    def _stamps(self, ids: Indices) -> Stamps:
        """Return the times of the rows with these `ids` only."""
        columns, style = self._time_columns(ids), self.options.stamp_format
        return read_stamps(columns, style, lambda index: self.ledger.place(ids[index]))

    def demand_of_dropped(self, dropped: Indices, closed: Mask | None) -> tuple[Indices, Array]:
        """Return the ids and the demands of the `dropped` rows that show the shop to be open.

        Those have a time and a demand, and are not marked `closed`. Their faults stop nothing.
        """
        options, ids = self.options, dropped if closed is None else dropped[~closed[dropped]]
        units = np.ones(len(ids))
        if len(ids) and not options.count:
            with held_notices(), suppress(InputError):
                values, _ = read_numbers(self.table, str(options.demand), ids, options)
                units = values[ids]
        blanks = [equal_to(texts, "") for texts in self._time_columns(ids).values()]
        known = ~np.any(blanks, axis=0) & ~np.isnan(units)
        if options.cumulative:  # their rises are not worked out, so all count as busy
            units = np.ones(len(ids))
        return ids[known], np.clip(units[known], -MAX_AMOUNT, MAX_AMOUNT)

    def times_of_dropped(self, dropped: Indices, chosen: Indices) -> Ticks:
        """Return the time of each of the `dropped` rows, or NEVER where it cannot be read.

        They are read beside the `chosen` rows, which may settle how they are written.
        """
        both = np.union1d(dropped, chosen)
        with held_notices(), suppress(InputError):
            return self._stamps(both).times[np.searchsorted(both, dropped)]
        notice("The dates of the rows that --where drops cannot be read, so they do not set now.")
        return np.full(len(dropped), NEVER)


def read_numbers(table: FileTable, name: str, ids: Indices, options: Options) -> tuple[Array, Mask]:
    """Return the column `name` as numbers or NaN, and a mask of the cells that are no number.

    Both cover the whole table, but only the rows with these `ids` are read. Each file has its own
    decimal mark.
    """
    values, bad = np.full(len(table.lines), np.nan), np.zeros(len(table.lines), bool)
    for file, own in enumerate(table.by_file(ids)):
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
    """Return the values of `texts`, NaN for a blank, if Arrow can read them at once; else None.

    That is the usual case: digits, with a decimal mark that is beyond doubt.
    """
    mark = decimal or "."
    if decimal is None and delimiter != ",":
        mark = "," if pc.any(pc.match_substring(texts, ",")).as_py() else "."
        marked = texts.filter(pc.match_substring(texts, mark))
        may_mark_thousands = len(marked) and matching(marked[:1_000], rf"[{mark}]\d{{3}}$").all()
        if may_mark_thousands:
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
    """Return the values of `texts` in any spelling, and a mask of those that are no number.

    These, and the missing ones, are NaN. `name` and `lines` are for a message.
    """
    codes, different = distinct(texts)
    markers = {marker.casefold() for marker in options.missing}
    different = ["" if text.casefold() in markers else text for text in different]
    bad = np.array([not (is_number(text) or is_missing(text)) for text in different], bool)
    readable = ["" if is_bad else text for text, is_bad in zip(different, bad, strict=True)]

    def place(index: int) -> str:
        return f"{name!r} at line {lines[np.argmax(codes == index)]}"

    return parse_numbers(readable, place, delimiter, options.decimal)[codes], bad[codes]


def _read_flags(texts: Texts, markers: tuple[str, ...]) -> tuple[Array, Mask]:
    """Return 1 for a yes, 0 for a no and NaN for a blank, and a mask of all the other `texts`.

    If no cell says no, a blank does.
    """

    def flag(text: str) -> float:
        if text in markers or is_missing(text):
            return np.nan
        if _TRUE.fullmatch(text):
            return 1
        return 0 if _FALSE.fullmatch(text) else -1

    flags = map_distinct(texts, flag, float)
    return flags if (flags == 0).any() else np.nan_to_num(flags), flags < 0


def _holds_numbers(texts: Texts, markers: tuple[str, ...]) -> bool:
    """Return whether nine in ten of the different `texts` that are not missing are numbers."""
    different = texts.unique()[:1_000].to_pylist()
    given = [text for text in different if not is_missing(text) and text not in markers]
    return sum(map(is_number, given)) >= 0.9 * len(given)
