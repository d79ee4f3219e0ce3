"""A history from tables with one episode a row, or from an array."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from alloc_bench.history.calendars import DAY, WEEK, Ticks, weekdays_of
from alloc_bench.history.clutter import chosen_rows
from alloc_bench.history.columns import with_given_header
from alloc_bench.history.grid import Grid
from alloc_bench.history.history import Coming, History, Layout, Times, Unfinished
from alloc_bench.history.ledger import A_TOTAL, SHARED, STILL_TO_COME, Books
from alloc_bench.history.numerals import marked_numbers
from alloc_bench.history.options import Options
from alloc_bench.history.periods import fill_gaps
from alloc_bench.history.series import Form, Outcome, series_of
from alloc_bench.history.wide import YEAR, Reading, Wide, are_numbered, read_wide
from alloc_bench.history.wide_labels import NO_DAY, as_they_were, counts_down, row_labels
from alloc_env.checks import MAX_AMOUNT, Array, Indices
from alloc_env.errors import InputError, notice
from alloc_env.files import errors_prefixed_with

_LOOKS_LONG = "this looks like long form: give --time, --demand and --episode"
_CLOCK = re.compile(r"\d:\d\d")
_MEASURE = re.compile(r"price|revenue|cost|temp|temperature|hour|hr", re.IGNORECASE)
_WEEK = re.compile(r"\d{4}\W?w\d\d?|\d{6}", re.IGNORECASE)  # 2024-W05, 202405


def read_wide_form(grids: Iterable[tuple[str, Grid]], options: Options) -> Form:
    parts: dict[str, Wide] = {}
    for source, grid in grids:
        with errors_prefixed_with(source):
            grid = with_given_header(grid, options)
            reading = Reading(
                grid.delimiter, options.decimal, None, options.missing, options.names, grid.headed
            )
            parts[source] = read_wide(grid.filled_lines(), reading)
            _check_shape(parts[source], next(iter(parts.values())))
    tables = list(parts.values())
    files = np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables])
    books = Books(list(parts), files, np.concatenate([table.lines for table in tables]))
    values, periods = np.vstack([table.values for table in tables]), tables[0].periods
    named = {
        name: pa.array([cell for table in tables for cell in table.named[name]])
        for name in options.names
    }

    rows = chosen_rows(named, np.arange(len(values)), options, books)
    books.units[rows] = np.nansum(values[rows], axis=1)
    totals = np.concatenate([table.totals for table in tables])
    remarks = np.concatenate([table.remarks for table in tables])
    rows = books.set_aside(rows, totals[rows], A_TOTAL)
    rows = books.set_aside(rows, remarks[rows], "a remark, or a repeat of the header")
    if not len(rows):
        raise InputError("there is no row of numbers")

    shown = periods if len(periods) <= 12 else [*periods[:3], "...", periods[-1]]
    names = f": {', '.join(shown):.200}" if periods else ""
    notice(f"With no --time, each row was read as an episode of {values.shape[1]} periods{names}.")
    labels, times = row_labels(tables, rows, options, books)
    if times is not None:
        rows = _without_shared_rows(rows, values, times, books)
        _check_not_long(values[rows], times[rows], tables, bool(options.series))
        rows = rows[np.argsort(times[rows], kind="stable")]
    elif len(tables) == 1 and counts_down(tables[0], rows):
        notice("The rows count down, from the newest; they were read from the bottom up.")
        rows = rows[::-1]
    rows_as_episodes = _Episodes(values, labels, periods, times, options, books)
    return Form(books, rows, series_of(named, options.series), rows_as_episodes.cut)


def read_array(source: Any, options: Options) -> Form:
    if options.names or options.columns:
        raise InputError("an array has no columns to name: give it as (episodes, periods) alone")
    try:
        values = np.array(source, np.float64)
    except (TypeError, ValueError):
        raise InputError("a history is a file, a DataFrame or rows of numbers") from None
    if values.ndim != 2 or not values.size:
        raise InputError(f"a history needs the shape (episodes, periods), not {values.shape}")
    values[np.isin(values, marked_numbers(options.missing))] = np.nan
    rows = np.arange(len(values))
    books = Books(["the array"], 0 * rows, rows + 1)
    if (too_large := np.abs(values) > MAX_AMOUNT).any():
        raise InputError(f"demand at {_place(too_large)} is beyond the limit of {MAX_AMOUNT:g}")
    books.units = np.nansum(values, axis=1)
    labels = [str(row + 1) for row in rows]
    return Form(books, rows, None, _Episodes(values, labels, [], None, options, books).cut)


def _place(marked: np.ndarray) -> str:
    episode, period = np.argwhere(marked)[0]
    return f"episode {episode + 1}, period {period + 1}"


def _check_shape(wide: Wide, first: Wide) -> None:
    text = " ".join(label for column in wide.labels.values() for label in column)
    if wide.values.shape[1] == 1 or len(set(_CLOCK.findall(text))) > 2:
        raise InputError(_LOOKS_LONG)
    if (found := wide.values.shape[1]) != (periods := first.values.shape[1]):
        raise InputError(f"it has {found} periods, but the first file has {periods}")
    if wide.periods != first.periods and sorted(wide.periods) == sorted(first.periods):
        raise InputError("its columns are in another order than the first file's")


def _check_not_long(values: Array, times: Ticks, tables: list[Wide], in_series: bool) -> None:
    """Periods are alike in size. Units, prices and temperatures are not."""
    periods, repeats = tables[0].periods, len(times) - len(np.unique(times))
    is_clean_table = list(tables[0].labels) == ["episode"]
    if not (are_numbered(periods) or is_clean_table):
        sizes = np.abs(np.nan_to_num(values)).mean(axis=0)
        spread = sizes.max() / sizes[sizes > 0].min() if sizes.any() else 1
        is_measured = len(set(periods)) > 1 and any(map(_MEASURE.fullmatch, periods))
        like_shops = len(periods) == 3 and spread < 10 and len(tables[0].labels) > 1
        is_narrow = len(periods) <= 3 and 2 * repeats >= len(times) and not like_shops
        if is_measured or (repeats and spread >= 100) or (is_narrow and not in_series):
            raise InputError(_LOOKS_LONG)
    if repeats and not in_series:
        notice(f"{repeats:,} rows repeat the date of another. Each is kept as an episode.")


def _without_shared_rows(rows: Indices, values: Array, times: Ticks, books: Books) -> Indices:
    first_file: dict[tuple[int, bytes], int] = {}
    shared = np.zeros(len(rows), bool)
    for index, row in enumerate(rows):
        file = books.files[row]
        shared[index] = first_file.setdefault((times[row], values[row].tobytes()), file) != file
    return books.set_aside(rows, shared, SHARED)


class _Episodes:
    """Rows that are episodes as they stand, once those with gaps are dealt with."""

    def __init__(
        self,
        values: Array,
        labels: list[str],
        periods: list[str],
        times: Ticks | None,
        options: Options,
        books: Books,
    ) -> None:
        self.values, self.labels, self.times = values, labels, times
        self.periods = as_they_were(periods)
        self.options, self.books = options, books

    def cut(self, rows: Indices) -> Outcome:
        fill, books = self.options.fill, self.books
        with_demand = np.flatnonzero(~np.isnan(self.values[rows]).all(axis=1))
        if fill != "zero" and len(with_demand):
            to_come = np.arange(len(rows)) > with_demand[-1]
            rows = books.set_aside(rows, to_come, STILL_TO_COME)
        entered = rows
        negative = self.values[rows] < 0
        if negative.any() and not self.options.clip_negative:
            raise InputError(
                f"demand at {_place(negative)} is negative, {self.values[rows][negative][0]:g}; "
                "--clip-negative counts such values as zero, and --missing as gaps"
            )
        unfinished = None if fill else self._unfinished(rows[-1])
        if unfinished:
            rows = books.set_aside(rows, rows == rows[-1], "the last episode is partial")
        gaps = np.isnan(self.values[rows])
        blanks = gaps.sum(axis=1)
        leaving = (blanks == gaps.shape[1]) & (fill != "zero") if fill else blanks > 0
        advice = (
            "--fill zero keeps them" if fill else "--fill zero or --fill interpolate keeps them"
        )
        if leaving.all():
            raise InputError(f"every episode has missing periods; {advice}")
        rows = books.set_aside(rows, leaving, "its episode has missing periods")
        if lost := len(entered) - len(rows):
            notice(f"Left out {lost:,} of {len(entered):,} episodes for missing periods; {advice}.")

        given = self.values[rows]
        demand = fill_gaps(np.maximum(given, 0), fill)
        if np.isnan(given).any():
            notice(f"Filled {np.isnan(given).sum():,} periods ({fill}).")
        if (given < 0).any():
            notice(f"Counted {(given < 0).sum():,} negative demands as zero.")
        kind, starts, coming = self._calendar(rows, entered, unfinished)
        history = History(
            demand,
            episodes=[self.labels[row] for row in rows],
            periods=list(self.periods),
            starts=starts,
            kind=kind,
            unfinished=unfinished,
            coming=coming,
            layout=Layout("wide", self.options.names_by_option),
        )
        # Raising a negative cell to zero adds units, as filling a blank does.
        return Outcome(history, rows, demand[np.isnan(given)].sum() - given[given < 0].sum())

    def _unfinished(self, row: int) -> Unfinished | None:
        known = ~np.isnan(self.values[row])
        if known[-1]:
            return None
        over = np.flatnonzero(known).max(initial=-1) + 1
        return Unfinished(self.labels[row], np.maximum(self.values[row, :over], 0))

    def _calendar(
        self, rows: Indices, entered: Indices, unfinished: Unfinished | None
    ) -> tuple[str | None, Times | None, Coming]:
        """The kind of episode, where the dates show it; the starts; and the coming episode."""
        if self.times is None:
            return None, None, Coming(unfinished.label if unfinished else "next")
        times, label = self.times[entered] // DAY * DAY, self.labels[rows[0]]
        gaps = np.diff(np.unique(times)).astype(np.int64)
        kind = None
        if YEAR.fullmatch(label) or (len(gaps) and gaps.min() >= 365 * DAY):
            kind = "year"
        elif len(gaps) and not (gaps % WEEK).any():
            kind = "week"
        elif not NO_DAY.fullmatch(label) and len(gaps) and gaps.min() < 28 * DAY:
            kind = "day"
        if kind is None:
            return None, None, Coming(unfinished.label if unfinished else "next")
        to_monday = 3 * DAY if kind == "week" and _WEEK.fullmatch(label) else 0  # from Thursday
        starts = (self.times[rows] // DAY * DAY - to_monday).astype("M8[us]").astype("M8[s]")
        last = (times[-1] - to_monday).astype("M8[us]").astype("M8[D]")
        if unfinished:
            return kind, starts, Coming(unfinished.label, last.astype("M8[s]"))
        if kind == "year":
            following = last.astype("M8[M]") + 12
            name = str(following)[:4] if YEAR.fullmatch(label) else str(following)
            return kind, starts, Coming(name, following.astype("M8[s]"))
        ahead = last + np.arange(1, 8)
        is_open = np.isin(
            weekdays_of(ahead.astype(np.int64)), weekdays_of((times - to_monday) // DAY)
        )
        if kind == "day" and times[-1] - times[0] < 6 * DAY:  # too short to show a closed day
            is_open[:] = True
        following = ahead[is_open.argmax()]
        return kind, starts, Coming(str(following), following.astype("M8[s]"))
