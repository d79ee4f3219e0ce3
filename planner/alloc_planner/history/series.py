"""Split a file into its series, and gather each one's rows into a figure for every period."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice, shortened
from alloc_planner.history.calendar import Calendar
from alloc_planner.history.history import Values
from alloc_planner.history.timeline import Regular


class Series(NamedTuple):
    """One shop or product of a file."""

    name: str
    calendar: Calendar
    rows: Indices  # up to now, oldest first
    future: Indices
    entered: Indices  # all of its rows of data, including those that are set aside by now
    failure: str | None  # why it cannot be read, if that is known already


@dataclass(frozen=True)
class Periods:
    """A series on the calendar. Each matrix is (episodes, slots)."""

    series: Series  # its calendar has the series' own closures too
    episodes: Indices  # their numbers on the timeline
    places: Indices  # of each of the series' rows, in a flattened matrix
    closed: Mask
    demand: Array  # NaN with no rows; where some are lacking, as --fill would make them up
    made_up: Array  # the part of `demand` that is in no row
    gaps: Mask  # rows are lacking
    repeats: Mask  # rows were averaged with their repeats
    sold_out: Mask | None
    stock: Array | None


def split_series(calendar: Calendar) -> list[Series]:
    """The series that `--series` tells apart, in the file's order; without it, the only one."""
    records = calendar.placed.records
    past, future = (records.series.split(rows) for rows in (records.rows, records.future))
    entered = records.series.split(records.entered) if records.options.series else past
    series: dict[str, Series] = {}
    spellings: dict[tuple[str, ...], list[str]] = {}
    for code in sorted({*entered, *records.failures}):
        values, none = records.series.values[code], records.rows[:0]
        name = "/".join(value or "(blank)" for value in values)
        if name in series:
            raise InputError(f"two series would both be called {name!r}; rename one")
        own = past.get(code, none), future.get(code, none), entered.get(code, none)
        series[name] = Series(name, calendar, *own, records.failures.get(code))
        key = tuple("".join(value.casefold().split()) for value in values)
        spellings.setdefault(key, []).append(repr(name))
    if alike := [" and ".join(names) for names in spellings.values() if len(names) > 1]:
        notice(
            "Some series' names differ only in case or spacing, and are read apart; "
            f"spell them alike if they are one: {shortened(alike, 5)}."
        )
    return list(series.values())


def gather_periods(series: Series) -> Periods:
    """Add up, or average, the rows of each period."""
    placed, timeline = series.calendar.placed, series.calendar.timeline
    records, options = placed.records, placed.records.options
    demand = _checked_demand(series)
    episodes, places = _episodes_and_places(series)
    shape = (len(episodes), timeline.size)
    known = ~np.isnan(demand)
    rows, cells = series.rows, places
    if not known.all():
        rows, cells, demand = rows[known], cells[known], demand[known]
    shares = None if placed.shares is None else placed.shares[rows]

    def total(values: Array | Mask | None, weights: Array | None = None) -> Array:
        values = values if weights is None else values * weights
        return (
            np.bincount(cells, values, shape[0] * shape[1]).astype(float, copy=False).reshape(shape)
        )

    numbers, units = total(None), total(demand, shares)
    counts = numbers if shares is None else total(shares)
    gaps, repeats = counts == 0, counts < numbers
    calendar = series.calendar.of_series(series.rows, series.future, ~gaps, episodes)
    closed = calendar.closed(episodes)
    if options.cumulative and options.fill != "zero":
        # The rise after a gap belongs to the gap too, in shares that nobody knows.
        unknown = _after_a_gap(gaps, calendar.usual & ~closed, records.listed is not None)
        records.ledger.write_off(rows[unknown.ravel()[cells]], "a total's rise over a gap")
        gaps |= unknown
    units[gaps] = np.nan

    # The factors that give what the rows there are say, and that with the others made up.
    as_given: Array | float = 1.0
    completed, made_up = as_given, np.zeros(shape)
    if placed.lacking is not None:
        absent, counts = np.zeros(shape), np.where(gaps, 1, counts)
        absent.ravel()[cells] = placed.lacking[rows]
        gaps = gaps | (absent > 0)
        are_zero = options.fill == "zero" or options.cumulative
        if options.aggregate == "mean":
            as_given = 1 / counts
            completed = 1 / (counts + absent) if are_zero else as_given
        elif not are_zero:
            completed = (counts + absent) / counts
        made_up = units * np.maximum(completed - as_given, 0)
    sold_out = stock = None
    if records.sold_out is not None:
        sold_out = (total(records.sold_out[rows]) > 0) & ~closed
    if records.stock is not None:
        stock = np.where(numbers > 0, total(records.stock[rows], shares) * completed, np.nan)
        stock[closed] = 0
    return Periods(
        series=series._replace(calendar=calendar),
        episodes=episodes,
        places=places,
        closed=closed,
        demand=units if placed.lacking is None else units * completed,
        made_up=made_up,
        gaps=gaps,
        repeats=repeats,
        sold_out=sold_out,
        stock=stock,
    )


def _checked_demand(series: Series) -> Array:
    """The demand of the series' rows, with returns as zero if `--clip-negative` allows."""
    if series.failure is not None:
        raise InputError(series.failure)
    records = series.calendar.placed.records
    demand, ledger = records.demand[series.rows], records.ledger
    blank, negative = np.isnan(demand), demand < 0
    if blank.all():
        raise InputError("it has no demand in the dates that are read")
    if negative.any() and not records.options.clip_negative:
        row = series.rows[negative].min()
        place, value = ledger.place(row), records.demand[row]
        if records.table is None and records.listed is not None:
            episode, period = divmod(row, records.listed.size)
            place = f"episode {episode + 1}, period {period + 1} ({place})"
        if records.options.cumulative:
            raise InputError(
                f"the running total falls by {-value:g} at {place}; "
                "--clip-negative counts such a fall as no demand"
            )
        raise InputError(
            f"demand at {place} is negative, {value:g}; --clip-negative counts such values as "
            f"zero, and --missing={value:g} as gaps"
        )
    if records.table is not None:  # these add nothing, but their stamps mark a gap or a zero
        ledger.write_off(series.rows[blank], "the demand is blank or marked missing")
        ledger.write_off(series.rows[negative], "negative demand, counted as zero")
    elif negative.any():
        notice(f"Counted {negative.sum():,} negative demands as zero.")
    return np.maximum(demand, 0, out=demand)


def _episodes_and_places(series: Series) -> tuple[Indices, Indices]:
    """On a grid, a series has all the file's episodes. On a list, it has those with its rows."""
    calendar, size = series.calendar, series.calendar.timeline.size
    cells = calendar.placed.cells[series.rows]
    if not isinstance(calendar.timeline, Regular):
        episodes, index = np.unique(cells // size, return_inverse=True)
        return episodes, index * size + cells % size
    assert calendar.covered_until is not None
    last = calendar.timeline.first_not_over(calendar.covered_until - 1, cells[:0])
    first = min(calendar.first_cell, cells[0]) // size
    cells -= first * size
    return np.arange(first, max(last // size, first + cells[-1] // size) + 1), cells


def _after_a_gap(gaps: Mask, is_open: Mask, restarts: bool) -> Mask:
    """The open periods with a reading, of which the one before has none, though an earlier has."""
    cells = np.flatnonzero(is_open)
    read = cells[~gaps.ravel()[cells]]
    skips = np.diff(np.searchsorted(cells, read)) > 1
    if restarts:
        skips &= np.diff(read // gaps.shape[1]) == 0
    after = np.zeros(gaps.shape, bool)
    after.ravel()[read[1:][skips]] = True
    return after


def by_period(values: Values, series: Series, episodes: Indices, spread: bool = False) -> Values:
    """A column of prices or covariates as (episodes, slots), including the rows still to come.

    A period has the mean of its numbers, or the first of its categories. With `spread`, a column
    that never changes within an episode, such as a holiday flag, needs only one row in each.
    """
    placed, size = series.calendar.placed, series.calendar.timeline.size
    records = placed.records
    is_numeric = values.dtype.kind == "f"
    past = series.rows if spread else series.rows[~np.isnan(records.demand[series.rows])]
    rows = np.append(past, series.future)
    numbers, slots = np.divmod(placed.cells[rows], size)
    index = np.minimum(np.searchsorted(episodes, numbers), len(episodes) - 1)
    values = values[rows]
    given = ~np.isnan(values) if is_numeric else values != ""
    same_episode = np.diff(numbers[given]) == 0
    is_steady = (
        spread
        and same_episode.any()
        and (values[given][1:] == values[given][:-1])[same_episode].all()
    )
    given &= episodes[index] == numbers
    values, index, cells = values[given], index[given], (index * size + slots)[given]
    if is_numeric and not is_steady:
        counts = np.bincount(cells, minlength=len(episodes) * size)
        sums = np.bincount(cells, values, len(counts))
        return (sums / np.where(counts, counts, np.nan)).reshape(-1, size)
    places, firsts = np.unique(index if is_steady else cells, return_index=True)
    matrix = np.full((len(episodes), size), np.nan if is_numeric else "", values.dtype)
    if is_steady:
        matrix[places] = values[firsts, None]
    else:
        matrix.flat[places] = values[firsts]
    return matrix if is_numeric else matrix.astype(str)
