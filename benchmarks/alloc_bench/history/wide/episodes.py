"""From the rows of a wide table, or of an array, to whole episodes and the one that comes next."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from alloc_bench.history.history import Coming, History, Layout, Times, Unfinished
from alloc_bench.history.ledger import STILL_TO_COME, Books
from alloc_bench.history.long.periods import fill_gaps
from alloc_bench.history.options import Options
from alloc_bench.history.parsing.cells import as_it_was
from alloc_bench.history.parsing.time_units import DAY, WEEK, Ticks, weekdays_of
from alloc_bench.history.series import Outcome
from alloc_bench.history.wide.table import YEAR
from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice

NO_DAY = re.compile(r"\d{4}(\W?[wqm]?\d\d?)?|\D+\d{4}", re.IGNORECASE)  # 2024, 2024Q1, May 2024
_WEEK = re.compile(r"\d{4}\W?w\d\d?|\d{6}", re.IGNORECASE)  # 2024-W05, 202405


def first_place(marked: Mask) -> str:
    """Where the first of `marked` (episodes, periods) is, for an error."""
    episode, period = np.argwhere(marked)[0]
    return f"episode {episode + 1}, period {period + 1}"


@dataclass(frozen=True)
class RowsAsEpisodes:
    """Rows that are episodes as they stand, once those with gaps are dealt with."""

    values: Array  # (rows, periods), NaN where missing
    labels: list[str]
    periods: list[str]  # empty without a header
    times: Ticks | None
    options: Options
    books: Books

    def history_of(self, rows: Indices) -> Outcome:
        """The history that `rows` make, which are oldest first."""
        fill, books = self.options.fill, self.books
        with_demand = np.flatnonzero(~np.isnan(self.values[rows]).all(axis=1))
        if fill != "zero" and len(with_demand):
            to_come = np.arange(len(rows)) > with_demand[-1]
            rows = books.set_aside(rows, to_come, STILL_TO_COME)
        entered = rows
        negative = self.values[rows] < 0
        if negative.any() and not self.options.clip_negative:
            value = self.values[rows][negative][0]
            raise InputError(
                f"demand at {first_place(negative)} is negative, {value:g}; "
                "--clip-negative counts such values as zero, and --missing as gaps"
            )
        unfinished = None if fill else self._unfinished(rows[-1])
        if unfinished:
            rows = books.set_aside(rows, rows == rows[-1], "the last episode is partial")
        gaps = np.isnan(self.values[rows])
        if fill is None:
            leaving = gaps.sum(axis=1) > 0
            advice = "--fill zero or --fill interpolate keeps them"
        else:  # a blank row has nothing to interpolate from
            leaving = gaps.all(axis=1) & (fill != "zero")
            advice = "--fill zero keeps them"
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
            periods=as_they_were(self.periods),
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


def as_they_were(labels: list[str]) -> list[str]:
    """The `labels` of a clean table, without what kept a spreadsheet from running them."""
    return as_it_was(pa.array(labels, pa.string())).to_pylist()
