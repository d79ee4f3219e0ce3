"""Split a file into its series: the shops or products that `--series` tells apart."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alloc_env.checks import Indices, Mask
from alloc_env.errors import InputError, notice, shortened
from alloc_planner.history.extent import Extent
from alloc_planner.history.reader_context import ReaderContext
from alloc_planner.history.records import Records, Rows, series_name
from alloc_planner.history.timeline import Regular, Timeline


@dataclass(frozen=True)
class Series:
    """One shop or product of a file."""

    name: str
    key: dict[str, str]  # its value in each --series column, by heading
    past: Rows  # up to now, oldest first
    future: Rows
    entered: Indices  # the ids of all its rows of data, also those that are set aside by now
    is_log: bool  # it has a row only when something happened
    is_whole_file: bool  # there is no other series, not even among the rows that --where drops
    failure: str | None  # why it cannot be read, if that is known already
    last_before_since: int | None  # the time of its last demand that --since set aside

    @cached_property
    def all_rows(self) -> Rows:
        """The past rows, and then the future ones."""
        return self.past.followed_by(self.future)

    @property
    def last_demand_time(self) -> int | None:
        """The time of its last row with a demand up to now, even if `--since` set that aside."""
        times = self.past.times[self.past.has_demand]
        return int(times[-1]) if len(times) else self.last_before_since

    def episodes_and_places(self, timeline: Timeline, extent: Extent) -> tuple[Indices, Indices]:
        """Return the series' episodes, and each past row's flat place in (episodes, slots).

        On a grid, a series has all the file's episodes. On a list, it has those with its rows.
        """
        cells, size = self.past.cells, timeline.size
        if not isinstance(timeline, Regular):
            episodes, index = np.unique(cells // size, return_inverse=True)
            return episodes, index * size + cells % size
        assert extent.covered_until is not None
        first = min(extent.first_cell, cells[0]) // size
        last = max(timeline.cell_at(extent.covered_until - 1), cells[-1]) // size
        return np.arange(first, last + 1), cells - first * size


def split_series(context: ReaderContext, records: Records, logs: Mask) -> Iterator[Series]:
    """Yield the series in the file's order; without `--series`, the only one.

    `logs` says of each series whether it is a log.
    """
    listed = records.series
    past, future = records.past.positions_by_series(), records.future.positions_by_series()
    none = np.zeros(0, np.intp)
    for code, name in _names({code: listed.keys[code] for code in sorted(listed.entered)}).items():
        yield Series(
            name=name,
            key=dict(zip(context.headings.get("series", []), listed.keys[code], strict=False)),
            past=records.past.take(past.pop(code, none)),
            future=records.future.take(future.pop(code, none)),
            entered=listed.entered[code],
            is_log=bool(logs[code]),
            is_whole_file=not (context.options.series or len(records.others.times)),
            failure=listed.failures.get(code),
            last_before_since=listed.last_before_since.get(code),
        )


def _names(keys: dict[int, list[str]]) -> dict[int, str]:
    """Return a different name for each series, with a notice of those that are nearly the same."""
    codes: dict[str, int] = {}
    spellings: dict[tuple[str, ...], list[str]] = {}
    for code, key in keys.items():
        name = series_name(key)
        if codes.setdefault(name, code) != code:
            raise InputError(f"two series would both be called {name!r}; rename one")
        loose_key = tuple("".join(value.casefold().split()) for value in key)
        spellings.setdefault(loose_key, []).append(repr(name))
    if alike := [" and ".join(names) for names in spellings.values() if len(names) > 1]:
        notice(
            "Some series' names differ only in case or spacing, and are read apart; "
            f"spell them alike if they are one: {shortened(alike, 5)}."
        )
    return {code: name for name, code in codes.items()}
