"""The fourth stage: the rows of each period, gathered into one figure for each column."""

from dataclasses import dataclass

import numpy as np

from alloc_bench.history.history import Values
from alloc_bench.history.placing import Placing
from alloc_bench.history.records import Records
from alloc_env.checks import Array, Indices, Mask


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
