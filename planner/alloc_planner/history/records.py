"""The value that the stages of reading pass on: what each row of a file says, once parsed."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from alloc_env.checks import Array, Indices, Mask
from alloc_planner.history.files.table import Table
from alloc_planner.history.history import Values
from alloc_planner.history.ledger import OpenLedger
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, distinct
from alloc_planner.history.parsing.time_units import Ticks
from alloc_planner.history.timeline import Listed

_SEPARATOR = "\0"  # between the values that tell a series; no text holds it


class OtherRows(NamedTuple):
    """The rows with a demand that `--where` dropped. They still show the file's calendar."""

    times: Ticks = np.zeros(0, np.int64)
    demand: Array = np.zeros(0)

    def only(self, chosen: Mask) -> "OtherRows":
        """The `chosen` ones."""
        return OtherRows(self.times[chosen], self.demand[chosen])


class SeriesKeys(NamedTuple):
    """What `--series` says. Without it, every row is in one series."""

    codes: Indices  # of each row, as a place in `values`
    values: list[list[str]]  # of each series, in each column

    @classmethod
    def of(cls, columns: list[Texts], rows: int) -> "SeriesKeys":
        """From the `columns` that tell the series apart, in a table of so many `rows`."""
        if not columns:
            return cls(np.broadcast_to(np.intp(0), rows), [[]])
        joined = pc.binary_join_element_wise(*columns, _SEPARATOR)
        codes, keys = distinct(pc.replace_substring(joined, "\u00a0", " "))
        return cls(codes, [key.split(_SEPARATOR) for key in keys])

    def split(self, rows: Indices) -> dict[int, Indices]:
        """Those of `rows` in each series that has any, in the order that they come in."""
        if len(self.values) == 1 or not len(rows):
            return {0: rows} if len(rows) else {}
        rows = rows[np.argsort(self.codes[rows], kind="stable")]
        parts = np.split(rows, np.flatnonzero(np.diff(self.codes[rows])) + 1)
        return {int(self.codes[own[0]]): own for own in parts}


@dataclass(frozen=True)
class Records:
    """Each array has an entry for every row of the file; in a wide table, for every cell.

    A stage drops rows by making `rows` shorter, and enters each in the ledger as it does.
    """

    options: Options
    ledger: OpenLedger
    entered: Indices  # the rows of data that --where keeps
    rows: Indices  # those that are still in use, oldest first
    times: Ticks
    demand: Array  # NaN where missing
    series: SeriesKeys
    headings: dict[str, list[str]]  # of the columns that each option names
    table: Table | None = None  # None for a wide table
    ends: bool = False  # the stamps mark the ends of their intervals
    listed: Listed | None = None  # the episodes, where the file names them
    cells: Indices | None = None  # of each row in `listed`
    price: Array | None = None
    cost: Array | None = None
    sold_out: Mask | None = None
    stock: Array | None = None
    closed: Mask | None = None
    disputed: Mask | None = None  # overlapping files disagree on the row
    using: dict[str, Values] = field(default_factory=dict)
    last_of: dict[str, Array] = field(default_factory=dict)
    others: OtherRows = field(default_factory=OtherRows)
    failures: dict[int, str] = field(default_factory=dict)  # why a series cannot be read
    future: Indices = field(default_factory=lambda: np.zeros(0, np.intp))  # rows after now
    cut_at_since: bool = False  # the file has demand before --since, and so covers all from then
    cut_at_now: bool = False  # likewise, after --now

    @property
    def is_dated(self) -> bool:
        """Whether `times` are true times, and not only an order."""
        return self.listed is None or self.listed.is_dated

    def in_use(self, values: NDArray[Any]) -> NDArray[Any]:
        """The `values` of `rows`, which are not to be changed: a sorted file needs no copy."""
        return values[self._selection]

    @cached_property
    def _selection(self) -> slice | Indices:
        rows = self.rows
        is_run = len(rows) and rows[-1] - rows[0] + 1 == len(rows) and (rows[1:] > rows[:-1]).all()
        return slice(rows[0], rows[-1] + 1) if is_run else rows

    def without(self, leaving: Mask, reason: str) -> "Records":
        """These records, with those of `rows` that are `leaving` set aside for a `reason`."""
        if not leaving.any():
            return self
        return replace(self, rows=self.ledger.set_aside(self.rows, leaving, reason))
