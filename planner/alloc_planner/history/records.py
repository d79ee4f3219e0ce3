"""The values that the stages of reading pass on: what the rows of a file say, once parsed."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from alloc_env.checks import Array, Indices, Mask
from alloc_planner.history.history import Values
from alloc_planner.history.parsing.cells import Texts, distinct
from alloc_planner.history.parsing.numbers import as_it_looks
from alloc_planner.history.parsing.time_units import Ticks

_SEPARATOR = "\0"  # joins the values that name a series; no text holds it


@dataclass(frozen=True)
class Rows:
    """Parsed rows, column by column: each array has one entry a row.

    In a wide table each cell of demand is a row. A column that no option names is None.
    The arrays may be views of one another's memory, so they are never changed in place.
    """

    ids: Indices  # the rows' numbers in the ledger and in the table
    series: Indices  # places in `SeriesList.keys`
    times: Ticks
    cells: Indices  # places on the timeline; zeros until the rows are placed
    demand: Array  # NaN where missing
    price: Array | None = None
    cost: Array | None = None
    sold_out: Mask | None = None
    stock: Array | None = None
    closed: Mask | None = None
    using: dict[str, Values] = field(default_factory=dict)
    unused: dict[str, Values] = field(default_factory=dict)  # columns that no option names
    last_of: dict[str, Array] = field(default_factory=dict)
    disputed: Mask | None = None  # overlapping files disagree on the row
    weights: Array | None = None  # below 1 where a row is averaged with its repeats; None if all 1
    lacking: Array | None = None  # under --resample, how many rows the row's period lacks

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def has_demand(self) -> Mask:
        """Whether each row's demand is a number, and not blank."""
        return ~np.isnan(self.demand)

    def take(self, chosen: Indices | Mask | slice) -> "Rows":
        """Return the `chosen` rows. An unbroken run of rows is not copied."""
        selection = chosen if isinstance(chosen, slice) else _as_slice_if_unbroken(chosen)
        return _map_columns(lambda column: column[selection], self)

    def followed_by(self, later: "Rows") -> "Rows":
        """Return these rows and then the `later` ones, with the columns that both have."""
        if not len(later):
            return self
        return _map_columns(np.append, self, later)

    def positions_by_series(self) -> dict[int, Indices]:
        """Return the positions of each series' rows, in order, by the number of the series."""
        return positions_by_code(self.series)


def _as_slice_if_unbroken(chosen: Indices | Mask) -> Indices | slice:
    """Return a slice if `chosen` picks neighbours in rising order, and otherwise its indices."""
    indices = np.flatnonzero(chosen) if chosen.dtype == bool else chosen.astype(np.intp, copy=False)
    spans_no_more = len(indices) > 0 and indices[-1] - indices[0] + 1 == len(indices)
    if spans_no_more and (indices[1:] > indices[:-1]).all():
        return slice(indices[0], indices[-1] + 1)
    return indices


def _map_columns(function: Callable[..., Any], *all_rows: Rows) -> Rows:
    """Return the rows whose every column is `function` of that column in each of `all_rows`."""

    def mapped(columns: list[Any]) -> Any:
        if any(column is None for column in columns):
            return None
        if isinstance(columns[0], dict):
            return {name: function(*(each[name] for each in columns)) for name in columns[0]}
        return function(*columns)

    names = [each.name for each in fields(Rows)]
    return Rows(**{name: mapped([getattr(rows, name) for rows in all_rows]) for name in names})


def positions_by_code(codes: Indices) -> dict[int, Indices]:
    """Return, for each value in `codes`, the positions that hold it, in rising order."""
    if not len(codes):
        return {}
    if codes.min() == codes.max():
        return {int(codes[0]): np.arange(len(codes))}
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return {int(codes[positions[0]]): positions for positions in groups}


def zeros_for(rows: int) -> Indices:
    """Return a read-only column of zeros for so many `rows`, which takes no memory."""
    return np.broadcast_to(np.intp(0), rows)


class OtherRows(NamedTuple):
    """The rows with a demand that `--where` dropped. They still show the file's calendar."""

    times: Ticks = np.zeros(0, np.int64)
    demand: Array = np.zeros(0)

    def take(self, chosen: Mask) -> "OtherRows":
        """Return the `chosen` rows."""
        return OtherRows(self.times[chosen], self.demand[chosen])


def number_series(columns: list[Texts], rows: int) -> tuple[Indices, list[list[str]]]:
    """Return each row's series as a number, and each series' values in the `columns` that name it.

    Without columns, all the `rows` are in one series.
    """
    if not columns:
        return zeros_for(rows), [[]]
    joined = pc.binary_join_element_wise(*columns, _SEPARATOR)
    codes, spellings = distinct(joined)
    keys: dict[str, int] = {}
    numbers = [keys.setdefault(as_it_looks(text), len(keys)) for text in spellings]
    return np.array(numbers, np.intp)[codes], [key.split(_SEPARATOR) for key in keys]


def series_name(key: list[str]) -> str:
    """Return the name of the series that has the values `key` in the `--series` columns."""
    return "/".join(value or "(blank)" for value in key)


@dataclass(frozen=True)
class SeriesList:
    """The series of a file. The dicts are keyed by a series' place in `keys`."""

    keys: list[list[str]]  # each one's values in the --series columns
    entered: dict[int, Indices]  # the ids of its rows of data, also those set aside since
    failures: dict[int, str] = field(default_factory=dict)  # why it cannot be read
    last_before_since: dict[int, int] = field(default_factory=dict)  # the time of that row

    @classmethod
    def of(cls, keys: list[list[str]], rows: Rows) -> "SeriesList":
        """Return the series with these `keys`, whose rows of data are `rows`."""
        if len(keys) == 1:
            return cls(keys, {0: rows.ids})
        return cls(keys, {code: rows.ids[own] for code, own in rows.positions_by_series().items()})


@dataclass(frozen=True)
class Records:
    """The rows of a file that are still in use. A row that leaves is entered in the ledger."""

    past: Rows  # up to now, oldest first
    future: Rows  # after now; these give only prices, covariates and closures
    series: SeriesList
    others: OtherRows = field(default_factory=OtherRows)
    cut_at_since: bool = False  # the file has demand before --since, and so covers all from then
    cut_at_now: bool = False  # likewise, after --now

    @classmethod
    def of(cls, rows: Rows, series: SeriesList, others: OtherRows) -> "Records":
        """Return records in which all `rows` count as past, until now is settled."""
        return cls(past=rows, future=rows.take(slice(0, 0)), series=series, others=others)
