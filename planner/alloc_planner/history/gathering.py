"""Gather one series' rows into a figure for every period."""

from dataclasses import dataclass

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, counted, notice
from alloc_planner.history.calendar import Calendar
from alloc_planner.history.history import Values
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.time_units import as_date
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.records import Rows
from alloc_planner.history.series import Series


@dataclass(frozen=True)
class Periods:
    """A series on the calendar. Each matrix is (episodes, slots)."""

    episodes: Indices  # their numbers on the timeline
    places: Indices  # of each of the series' past rows, in a flattened matrix
    closed: Mask
    is_open: Mask  # a period, and not closed
    demand: Array  # NaN with no rows; where some are lacking, as --fill would make them up
    made_up: Array  # the part of `demand` that is in no row
    gaps: Mask  # rows are lacking
    repeats: Mask  # rows were averaged with their repeats
    sold_out: Mask | None
    stock: Array | None


def gather_periods(context: ReaderContext, calendar: Calendar, series: Series) -> Periods:
    """Return the sum, or the mean, of the rows in each period of `series`."""
    options = context.options
    episodes, all_places = series.episodes_and_places(calendar.timeline, calendar.extent)
    closed = calendar.closed(episodes)
    is_open, shape = calendar.usual & ~closed, closed.shape
    rows, places, demand = _rows_with_demand(context, series, all_places, closed)

    def sum_by_period(values: Array | Mask | None) -> Array:
        """Return the sum of the rows' `values` in each period; for None, the number of rows."""
        sums = np.bincount(places, values, shape[0] * shape[1])
        return sums.astype(float, copy=False).reshape(shape)

    def weighted_sum(values: Array) -> Array:
        return sum_by_period(values if rows.weights is None else values * rows.weights)

    row_counts, units = sum_by_period(None), weighted_sum(demand)
    np.maximum(units, 0, out=units)  # a sale and its return may leave a rounding error
    readings = row_counts if rows.weights is None else sum_by_period(rows.weights)
    gaps, repeats = readings == 0, readings < row_counts
    if options.cumulative and not options.fills_zeros:
        # The rise after a gap belongs to the gap too, in shares that nobody knows.
        unknown = _first_after_a_gap(gaps, is_open, restarts=context.listed is not None)
        context.ledger.write_off(rows.ids[unknown.ravel()[places]], "a total's rise over a gap")
        gaps |= unknown
    units[gaps] = np.nan

    scale: Array | float = 1.0
    made_up = np.zeros(shape)
    if rows.lacking is not None:
        lacking = np.zeros(shape)
        lacking.ravel()[places] = rows.lacking
        as_recorded, scale = _resampling_factors(options, np.where(gaps, 1, readings), lacking)
        made_up = units * np.maximum(scale - as_recorded, 0)
        units, gaps = units * scale, gaps | (lacking > 0)
    sold_out = stock = None
    if rows.sold_out is not None:
        sold_out = (sum_by_period(rows.sold_out) > 0) & ~closed
    if rows.stock is not None:
        stock = np.where(row_counts > 0, weighted_sum(rows.stock) * scale, np.nan)
        if options.is_daily:
            stock, sold_out = _stock_of_days(rows.stock, places, units, sold_out)
        stock[closed] = 0
    return Periods(
        episodes=episodes,
        places=all_places,
        closed=closed,
        is_open=is_open,
        demand=units,
        made_up=made_up,
        gaps=gaps,
        repeats=repeats,
        sold_out=sold_out,
        stock=stock,
    )


def _rows_with_demand(
    context: ReaderContext, series: Series, places: Indices, closed: Mask
) -> tuple[Rows, Indices, Array]:
    """Return the past rows of `series` that have a demand, their `places`, and what each adds."""
    rows = series.past
    if _returns_cancel_sales(context, series):
        demand = _demand_net_of_returns(context, rows, places, closed.ravel())
    else:
        demand = _demand_without_negatives(context, rows)
    if not (known := rows.has_demand).all():
        if context.form is not Form.WIDE:  # these add nothing, but their stamps mark a gap
            context.ledger.write_off(rows.ids[~known], "the demand is blank or marked missing")
        rows, places, demand = rows.take(known), places[known], demand[known]
    return rows, places, demand


def _resampling_factors(
    options: Options, readings: Array, lacking: Array
) -> tuple[Array | float, Array | float]:
    """Return two factors that turn the sum of a period's rows into its demand.

    The first uses only the `readings` that are there. The second makes up the `lacking` ones, as
    zeros under `--fill zero` or `--cumulative`, and otherwise as the mean of the others.
    """
    lacking_are_zero = options.fills_zeros or options.cumulative
    if options.aggregate == "mean":
        return 1 / readings, 1 / (readings + lacking if lacking_are_zero else readings)
    return 1.0, 1.0 if lacking_are_zero else (readings + lacking) / readings


def _stock_of_days(
    stock: Array, places: Indices, sales: Array, rows_sold_out: Mask | None
) -> tuple[Array, Mask]:
    """Return each day's stock and whether it sold out, both as `sales` is: (days, 1).

    If the rows of a day never differ in their `stock`, and it covers the day's sales, it is the
    day's own figure. Otherwise it is each row's, and adds up.
    """
    given = ~np.isnan(stock)
    stock, places = stock[given], places[given]
    by_day = np.full(sales.shape, np.nan)
    by_day.ravel()[places] = stock
    if (by_day.ravel()[places] == stock).all() and not (sales > by_day * (1 + 1e-9)).any():
        return by_day, sales >= by_day * (1 - 1e-9)
    by_day.ravel()[places] = np.bincount(places, stock)[places]
    assert rows_sold_out is not None
    return by_day, rows_sold_out


def _returns_cancel_sales(context: ReaderContext, series: Series) -> bool:
    """Return whether the rows of `series` are separate records that add up to a period's demand."""
    options = context.options
    if options.resample is None or options.aggregate == "mean" or options.cumulative:
        return False
    return series.is_log or options.is_daily or context.form is Form.NAMED


def _demand_net_of_returns(
    context: ReaderContext, rows: Rows, places: Indices, closed: Mask
) -> Array:
    """Return the demand of `rows`, negative ones too, but 0 in a period whose sum is below zero.

    Such a period is an error, except in the daily job, with `--clip-negative`, or where `closed`.
    """
    is_return = rows.demand < 0
    if not is_return.any():
        return rows.demand
    sums = np.bincount(places, np.nan_to_num(rows.demand), len(closed))
    is_below_zero = (sums < -1e-9) & ~closed
    in_such_a_period = is_below_zero[places]
    if is_below_zero.any():
        first = rows.take(in_such_a_period & is_return)
        if not (context.options.is_daily or context.options.clip_negative):
            raise _negative_demand_error(context, first)
        what = counted(int(is_below_zero.sum()), "day" if context.options.is_daily else "period")
        notice(f"Counted {what} with a sum below zero as zero, as on {as_date(first.times[0])}.")
        context.ledger.write_off(rows.ids[in_such_a_period], "negative demand, counted as zero")
    if cancelling := int(np.sum(is_return & ~in_such_a_period & ~closed[places])):
        notice(f"Took {counted(cancelling, 'negative row')} off the sales.", routine=True)
    return np.where(in_such_a_period, 0.0, rows.demand)


def _demand_without_negatives(context: ReaderContext, rows: Rows) -> Array:
    """Return the demand of `rows`, with 0 for a negative one if `--clip-negative` allows it."""
    negative = rows.demand < 0
    if not negative.any():
        return rows.demand
    if not context.options.clip_negative:
        raise _negative_demand_error(context, rows.take(negative))
    if context.form is Form.WIDE:
        notice(f"Counted {negative.sum():,} negative demands as zero.")
    else:
        context.ledger.write_off(rows.ids[negative], "negative demand, counted as zero")
    return np.maximum(rows.demand, 0)


def _negative_demand_error(context: ReaderContext, negative: Rows) -> InputError:
    """Return the error that names the first in the file of the `negative` rows."""
    first = negative.ids.argmin()
    row, value = negative.ids[first], negative.demand[first]
    place = context.ledger.place(row)
    if context.form is Form.WIDE and context.listed is not None:
        episode, period = divmod(row, context.listed.size)
        place = f"episode {episode + 1}, period {period + 1} ({place})"
    if context.options.cumulative:
        return InputError(
            f"the running total falls by {-value:g} at {place}; "
            "--clip-negative counts such a fall as no demand"
        )
    return InputError(
        f"demand at {place} is negative, {value:g}; --clip-negative counts such values as "
        f"zero, and --missing={value:g} as gaps"
    )


def _first_after_a_gap(gaps: Mask, is_open: Mask, restarts: bool) -> Mask:
    """Return a mask of the periods whose reading is the first after one or more open `gaps`.

    There must be a reading before the gap; in the same episode, if the total `restarts`.
    """
    open_cells = np.flatnonzero(is_open)
    read = open_cells[~gaps.ravel()[open_cells]]
    follows_a_gap = np.diff(np.searchsorted(open_cells, read)) > 1
    if restarts:
        follows_a_gap &= np.diff(read // gaps.shape[1]) == 0
    first_after = np.zeros(gaps.shape, bool)
    first_after.ravel()[read[1:][follows_a_gap]] = True
    return first_after


def values_by_period(
    values: Values, cells: Indices, episodes: Indices, size: int, weights: Array | None = None
) -> Values:
    """Return the `values` of rows in `cells` as a matrix (`episodes`, `size`).

    A period has the mean of its numbers, by their `weights` if there are any, or else the first of
    its categories. Without values it has NaN or "".
    """
    index = np.minimum(np.searchsorted(episodes, cells // size), len(episodes) - 1)
    is_used = _is_given(values) & (episodes[index] == cells // size)
    values, places = values[is_used], (index * size + cells % size)[is_used]
    if values.dtype.kind == "f":
        weights = np.ones(len(values)) if weights is None else weights[is_used]
        counts = np.bincount(places, weights, len(episodes) * size)
        sums = np.bincount(places, values * weights, len(counts))
        return (sums / np.where(counts, counts, np.nan)).reshape(-1, size)
    matrix = np.full((len(episodes), size), "", values.dtype)
    places, firsts = np.unique(places, return_index=True)
    matrix.flat[places] = values[firsts]
    return matrix.astype(str)


def covariate_by_period(values: Values, cells: Indices, episodes: Indices, size: int) -> Values:
    """Return a `--using` column as `values_by_period` does, but spread over whole episodes.

    It is spread only if it never changes within an episode. So a holiday flag needs only one row
    in each.
    """
    given = _is_given(values)
    same_episode = np.diff(cells[given] // size) == 0
    is_unchanged = values[given][1:] == values[given][:-1]
    if not (same_episode.any() and is_unchanged[same_episode].all()):
        return values_by_period(values, cells, episodes, size)
    numbers, firsts = np.unique(cells[given] // size, return_index=True)
    return values_by_period(values[given][firsts], numbers, episodes, 1).repeat(size, axis=1)


def _is_given(values: Values) -> Mask:
    """Return which of `values` are neither NaN nor an empty category."""
    return ~np.isnan(values) if values.dtype.kind == "f" else values != ""
