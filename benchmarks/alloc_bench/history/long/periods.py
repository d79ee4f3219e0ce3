"""Assign the rows of a long table to episodes and periods."""

from dataclasses import dataclass

import numpy as np

from alloc_bench.history.history import Values
from alloc_bench.history.ledger import STILL_TO_COME, Books
from alloc_bench.history.long.columns import Records
from alloc_bench.history.long.duplicates import clock_put_back, exact_copies, without_overlap
from alloc_bench.history.long.named_episodes import locate
from alloc_bench.history.long.spacing import MAX_SPAN, Spacing, find_spacing, runs_of, usual_stamps
from alloc_bench.history.parsing.time_units import (
    DAY,
    MONTH,
    Calendar,
    Start,
    Ticks,
    as_datetime,
    duration,
    in_words,
)
from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice

_ODD_DAY = -(2**62)  # the cell of a day that makes years unequal: before every other


@dataclass(frozen=True)
class Placing:
    """A cell is a place in the matrix of `shape`, counted row by row."""

    form: str  # "meter", "log" or "named"
    shape: tuple[int, int]  # (episodes, slots), from the first row's episode to the last's
    rows: Indices  # in order of time
    cells: Indices  # of each row
    shares: Array  # of each row: 1, or less if it is averaged with repeats of it
    absent: Array  # of each cell, how many rows it lacks
    future_rows: Indices  # after the last demand
    future_cells: Indices  # beyond the matrix, for later episodes
    calendar: Calendar | None = None
    first_episode: int = 0  # in the calendar
    phase: int = 0  # how far into its slot a period begins
    labels: tuple[list[str], list[str]] | None = None  # of episodes and slots, with no calendar


def place_by_calendar(records: Records, rows: Indices, books: Books) -> Placing:
    """Put `rows` in the periods of days, weeks or years; enter those that leave in `books`."""
    options = records.options
    rows, disputed = without_overlap(records, rows, books)
    rows = rows[np.argsort(records.times[rows], kind="stable")]
    last_known = records.times[rows[~np.isnan(records.demand[rows])][-1]]
    to_come = records.times[rows] > last_known
    future, rows = rows[to_come], books.set_aside(rows, to_come, STILL_TO_COME)

    spacing = find_spacing(records.times[rows], options)
    calendar = _calendar(spacing, records)
    times, step = spacing.times, spacing.step
    repeated = np.zeros(len(rows), bool)
    if options.resample is not None and step is not None:
        repeated = clock_put_back(times, step) | np.isin(records.times[rows], disputed)
        copies = exact_copies(records, rows, times) & ~repeated
        rows = books.set_aside(rows, copies, "an exact copy of another row")
        times, repeated = times[~copies], repeated[~copies]

    def cells_of(times: Ticks) -> Indices:
        """Counted from the calendar's episode 0."""
        episodes, slots = calendar.locate(times - int(records.ends))  # just inside the interval
        return np.where(slots < calendar.size, episodes * calendar.size + slots, _ODD_DAY)

    cells = cells_of(times)
    if (odd := cells == _ODD_DAY).any():
        what = "29 February" if calendar.period <= DAY else f"the days after period {calendar.size}"
        rows = books.set_aside(rows, odd, f"{what}, so that years are equal")
        if np.isnan(records.demand[rows]).all():
            raise InputError(f"there is no demand but on {what}")
        times, repeated, cells = times[~odd], repeated[~odd], cells[~odd]
    first, last = (int(cell) // calendar.size for cell in cells[[0, -1]])
    origin, size = first * calendar.size, (last - first + 1) * calendar.size
    if size > MAX_SPAN:
        raise _beyond_span(times)
    cells -= origin

    known = ~np.isnan(records.demand[rows])
    if options.resample is None:
        shares, absent = _averaging(cells, known), np.zeros(size)
    elif step is None:
        shares, absent = np.ones(len(rows)), _blanks(cells, known, size)
    else:
        usual = np.full(size, calendar.period // step)
        if step < MONTH:
            margin = 1 + 2 * calendar.period // step
            expected = cells_of(usual_stamps(runs_of(times[known])[0], step, margin)) - origin
            usual = np.bincount(expected[(expected >= 0) & (expected < size)], minlength=size)
        shares, absent = np.where(repeated, 0.5, 1.0), _lacking(times, cells, known, usual)
    return Placing(
        form="log" if step is None else "meter",
        shape=(last - first + 1, calendar.size),
        rows=rows,
        cells=cells,
        shares=shares,
        absent=absent,
        future_rows=future,
        future_cells=cells_of(records.times[future]) - origin,
        calendar=calendar,
        first_episode=first,
        phase=_phase(int(times[0]), calendar, records),
    )


def _phase(time: int, calendar: Calendar, records: Records) -> int:
    if records.options.resample is not None or calendar.period >= DAY:
        return 0
    phase = (time - calendar.start.clock) % calendar.period
    return phase - calendar.period if phase and records.ends else phase


def _blanks(cells: Indices, known: Mask, size: int) -> Array:
    return np.bincount(cells[~known], minlength=size).astype(float)


def _calendar(spacing: Spacing, records: Records) -> Calendar:
    options, step, times = records.options, spacing.step, spacing.times
    period = duration(options.resample) if options.resample else step
    assert period is not None  # without --resample, uneven stamps have been refused
    if step is not None and (period < step or (period < MONTH and period % step)):
        raise InputError(
            f"rows are {in_words(step)} apart, which does not divide {options.resample}"
        )
    start = Start.from_text(options.starts, str(options.episode))
    if (period < DAY or start.clock) and not (times % DAY).any():
        raise InputError("the stamps have no time of day; is it in a second --time column?")
    calendar = Calendar(str(options.episode), period, start)
    if (times[-1] - times[0] + period) // (step or period) > MAX_SPAN:
        raise _beyond_span(times)
    if (
        options.stamps is None
        and not records.ends
        and times[0] % DAY == step
        and not times[-1] % DAY
    ):
        notice("The stamps look as if they mark each interval's end; if so, pass --stamps end.")
    return calendar


def _beyond_span(times: Ticks) -> InputError:
    first, last = as_datetime(times[0]), as_datetime(times[-1])
    return InputError(f"{first} to {last} is beyond the limit of {MAX_SPAN:,} periods")


def _averaging(cells: Indices, known: Mask) -> Array:
    """Without --resample, rows in one period repeat each other."""
    return 1 / np.maximum(np.bincount(cells, known), 1)[cells]


def _lacking(times: Ticks, cells: Indices, known: Mask, usual: Indices) -> Array:
    """A meter's rows that each cell lacks: those of absent stamps, and blanks beside numbers."""
    _, counts = runs_of(times)
    starts = np.cumsum(counts) - counts
    numbers = np.add.reduceat(known.astype(np.intp), starts)  # at each stamp
    present, own_cells = numbers > 0, cells[starts]
    stamps = np.bincount(own_cells, present, len(usual))
    rows = np.bincount(own_cells, counts * present, len(usual))
    blanks = np.bincount(own_cells, (counts - numbers) * present, len(usual))
    return blanks + np.maximum(usual - stamps, 0) * rows / np.maximum(stamps, 1)


def place_by_name(records: Records, rows: Indices, books: Books) -> Placing:
    """Put `rows` in the episodes that `--episode-by` names; enter those that leave in `books`."""
    options, order = records.options, records.order
    assert order is not None
    rows, _ = without_overlap(records, rows, books)
    episodes, slots, names, periods = locate(order, rows, records.times[rows], options)
    if len(names) * len(periods) > MAX_SPAN:
        raise InputError(f"the episodes have more than the limit of {MAX_SPAN:,} periods in all")
    cells = episodes * len(periods) + slots
    in_order = np.argsort(cells, kind="stable")
    rows, cells = rows[in_order], cells[in_order]
    to_come = cells > cells[~np.isnan(records.demand[rows])][-1]
    future_rows, future_cells = rows[to_come], cells[to_come]
    rows, cells = books.set_aside(rows, to_come, STILL_TO_COME), cells[~to_come]

    shape = (int(cells[-1]) // len(periods) + 1, len(periods))
    known, size = ~np.isnan(records.demand[rows]), shape[0] * shape[1]
    if options.resample is not None:
        shares, absent = np.ones(len(rows)), _blanks(cells, known, size)
    elif len(runs_of(cells)[0]) <= 0.7 * len(cells) and not options.count:
        raise InputError(
            "many rows share an episode and a period; choose among them with --where, "
            "or add up dated rows with --resample"
        )
    else:
        shares = np.ones(len(rows)) if options.count else _averaging(cells, known)
        absent = np.zeros(size)
    return Placing(
        form="named",
        shape=shape,
        rows=rows,
        cells=cells,
        shares=shares,
        absent=absent,
        future_rows=future_rows,
        future_cells=future_cells,
        labels=(names, periods),
    )


@dataclass(frozen=True)
class Periods:
    """Each is (episodes, slots)."""

    demand: Array  # NaN with no rows; where some are lacking, as --fill would make them up
    made_up: Array  # the part of `demand` that is in no row
    gaps: Mask  # rows are lacking
    repeats: Mask  # rows were averaged with their repeats
    prices: Array | None
    sold_out: Mask | None
    stock: Array | None


def gather(records: Records, placing: Placing) -> Periods:
    """The figures of every period, from the `records` that `placing` puts in it."""
    options, shape = records.options, placing.shape
    known = ~np.isnan(records.demand[placing.rows])
    rows, cells, shares = placing.rows[known], placing.cells[known], placing.shares[known]

    def total(values: np.ndarray) -> Array:
        return np.bincount(cells, values, shape[0] * shape[1]).astype(float).reshape(shape)

    counts, absent = total(shares), placing.absent.reshape(shape)
    counts[counts == 0] = np.nan
    # What the rows that are there give, and what they give with the others made up.
    if options.aggregate == "mean":
        as_given = 1 / counts
        completed = 1 / (counts + absent) if options.fill == "zero" else as_given
    else:
        as_given = np.where(np.isnan(counts), np.nan, 1.0)
        completed = as_given if options.fill == "zero" else (counts + absent) / counts
    units = total(records.demand[rows] * shares)
    prices = sold_out = stock = None
    if records.price is not None:
        prices = mean_by_cell(records.price[rows], cells, shape)
    if records.sold_out is not None:
        sold_out = total(records.sold_out[rows]) > 0
    if records.stock is not None:
        stock = total(records.stock[rows] * shares) * completed
    return Periods(
        demand=units * completed,
        made_up=units * np.maximum(completed - as_given, 0),
        gaps=np.isnan(counts) | (absent > 0),
        repeats=counts < np.bincount(cells, minlength=counts.size).reshape(shape),
        prices=prices,
        sold_out=sold_out,
        stock=stock,
    )


def mean_by_cell(values: Array, cells: Indices, shape: tuple[int, int]) -> Array:
    """A matrix of `shape`, with the mean of the `values` in each of their `cells`, or NaN."""
    given, size = ~np.isnan(values), shape[0] * shape[1]
    counts = np.bincount(cells[given], minlength=size)
    sums = np.bincount(cells[given], values[given], size)
    return (sums / np.where(counts, counts, np.nan)).reshape(shape)


def known_in_advance(values: Values, placing: Placing, episodes: int) -> Values:
    """A `--using` column as (episodes, slots), with the rows to come.

    A period has the mean of its numbers, or the first of its categories. A column that never
    changes within an episode, such as a holiday flag, needs only one row in each.
    """
    shape = (episodes, placing.shape[1])
    rows = np.append(placing.rows, placing.future_rows)
    cells = np.append(placing.cells, placing.future_cells)
    values = values[rows]
    is_numeric = values.dtype.kind == "f"
    given = ~np.isnan(values) if is_numeric else values != ""
    given &= (cells >= 0) & (cells < shape[0] * shape[1])
    values, cells = values[given], cells[given]
    same_episode = np.diff(cells // shape[1]) == 0
    is_steady = same_episode.any() and (values[1:] == values[:-1])[same_episode].all()
    if is_numeric and not is_steady:
        return mean_by_cell(values, cells, shape)
    places = cells // shape[1] if is_steady else cells
    places, firsts = np.unique(places, return_index=True)
    matrix = np.full(shape, np.nan if is_numeric else "", values.dtype)
    if is_steady:
        matrix[places] = values[firsts, None]
    else:
        matrix.flat[places] = values[firsts]
    return matrix if is_numeric else matrix.astype(str)


def fill_gaps(demand: Array, fill: str | None) -> Array:
    """`demand` (episodes, periods) with its NaN filled as `fill` says, if it is given.

    Interpolation stays within an episode, so that no later episode informs an earlier one.
    """
    if fill is None:
        return demand
    filled = np.nan_to_num(demand)
    if fill == "interpolate":
        gaps = np.isnan(demand)
        for episode in np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1)):
            known = np.flatnonzero(~gaps[episode])
            filled[episode] = np.interp(np.arange(demand.shape[1]), known, demand[episode, known])
    return filled
