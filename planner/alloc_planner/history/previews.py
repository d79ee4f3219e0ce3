"""Small tables that show what was read, in a terminal or a notebook."""

from typing import Protocol, TypeVar

import numpy as np

from alloc_env.checks import Array, Mask
from alloc_env.errors import printable, shortened
from alloc_planner.history.by_series import BySeries
from alloc_planner.history.ledger import Ledger, in_figures
from alloc_support.text import Table

_MOST_SERIES = 10


class Previewed(Protocol):
    """What a preview shows of a `History`."""

    @property
    def demand(self) -> Array: ...
    @property
    def sold_out(self) -> Mask | None: ...
    @property
    def episodes(self) -> list[str]: ...
    @property
    def periods(self) -> list[str]: ...
    @property
    def is_daily(self) -> bool: ...


AnyHistory = TypeVar("AnyHistory", bound=Previewed)


def demand_table(history: Previewed) -> Table:
    """Return a table of the demand in the first and last episodes and periods."""
    periods = [] if history.is_daily else _first_and_last(len(history.periods), 3, 1)

    def label(text: str) -> str:
        return printable(text if len(text) <= 20 else text[:17] + "...")

    cells = [["", *("..." if j is None else label(history.periods[j]) for j in periods), "total"]]
    for i in _first_and_last(len(history.episodes), 3, 2):
        if i is None:
            cells.append(["...", *[""] * (len(periods) + 1)])
            continue
        figures = ["..." if j is None else in_figures(history.demand[i, j]) for j in periods]
        cells.append([label(history.episodes[i]), *figures, in_figures(np.sum(history.demand[i]))])
    return Table("Demand" if history.sold_out is None else "Sales", cells, [])


def series_table(histories: BySeries[AnyHistory]) -> Table:
    """Return a table of the first few series, with notes on those that were not read."""
    is_daily = any(history.is_daily for history in histories.values())
    size_headings = ["days"] if is_daily else ["episodes", "periods"]
    cells = [["series", *size_headings, "first", "last", "units"]]
    for name, history in list(histories.items())[:_MOST_SERIES]:
        sizes = [f"{size:,}" for size in history.demand.shape[: len(size_headings)]]
        row = [name, *sizes, history.episodes[0], history.episodes[-1]]
        cells.append([*map(printable, row), in_figures(history.demand.sum())])
    notes = []
    if len(histories) > _MOST_SERIES:
        notes.append(f"And {len(histories) - _MOST_SERIES:,} more; read --json has them all.")
    if histories.ended:
        ended = (f"{name} ({day})" for name, day in histories.ended.items())
        notes.append(f"Ended, with too few rows to read: {shortened(ended)}.")
    failures = list(histories.errors)
    notes += [f"Not read: {name}: {histories.failures[name]}" for name in failures[:3]]
    if failures[3:]:
        notes.append(f"Nor {len(failures) - 3:,} more: {shortened(failures[3:])}")
    return Table(f"{len(histories):,} series", cells, [printable(note) for note in notes])


def ledger_table(ledger: Ledger) -> Table:
    """Return a table of the rows and units in `ledger`."""
    cells = [
        ["", "rows", "units", "first line"],
        ["in the file", f"{ledger.rows:,}", in_figures(ledger.total), ""],
        ["kept", f"{ledger.kept_rows:,}", in_figures(ledger.kept), ""],
    ]
    several_files = len({entry.file for entry in ledger.set_aside}) > 1
    for entry in ledger.set_aside:
        line = f"{entry.first_line} of {entry.file}" if several_files else str(entry.first_line)
        cells.append([entry.reason, f"{entry.rows:,}", in_figures(entry.total), printable(line)])
    if ledger.filled:
        cells.append(["filled in", "", in_figures(ledger.filled), ""])
    return Table("Ledger", cells, [])


def _first_and_last(size: int, first: int, last: int) -> list[int | None]:
    """Return the `first` few and the `last` few numbers below `size`, with None for any between."""
    if size <= first + last + 1:
        return list(range(size))
    return [*range(first), None, *range(size - last, size)]
