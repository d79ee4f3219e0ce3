"""Turn line totals, such as gross sales, into the price or the cost of one unit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alloc_env.checks import Array
from alloc_env.errors import counted, notice
from alloc_planner.history.clean_table import PRICE_PAID
from alloc_planner.history.reader_context import ReaderContext
from alloc_planner.history.records import Rows

_SAMPLE = 20_000  # rows, which are plenty to tell
_LEAST_PAIRS = 12


class _Pairs(NamedTuple):
    """The log ratios between neighbouring sales of one series that differ in their units."""

    units: Array
    amounts: Array


def with_unit_amounts(context: ReaderContext, rows: Rows) -> tuple[ReaderContext, Rows]:
    """Return `rows` with prices and costs for one unit, and `context` with where prices came from.

    `--revenue` holds line totals. So may a column that was given as prices or costs: if its numbers
    leave no doubt of that, it is divided by the units too, with a notice.
    """
    options, price, cost = context.options, rows.price, rows.cost
    are_totals = options.revenue is not None
    may_be_mistaken = not (options.clean_table or options.cumulative or options.count)
    if may_be_mistaken and price is not None and not are_totals:
        are_totals = _are_line_totals(rows, price, str(options.price), "give it as --revenue")
    if are_totals and price is not None:
        price = _prices_from_totals(rows, price)
    if may_be_mistaken and cost is not None:
        advice = "give the cost of one unit instead"
        if _are_line_totals(rows, cost, str(options.cost), advice):
            cost = _per_unit(cost, rows.demand)
    were_totals = options.clean_table and options.price == PRICE_PAID
    context = replace(context, prices_follow_sales=are_totals or were_totals)
    return context, replace(rows, price=price, cost=cost)


def _prices_from_totals(rows: Rows, totals: Array) -> Array:
    """Return the price of one unit in each of `rows`, NaN where a row shows none.

    A series that only ever takes money off, as a discount does, has the price 0. In any other,
    units with a negative total may be a refund that counts as a sale, and get a notice.
    """
    prices = _per_unit(totals, rows.demand)
    takes_money_off = (rows.demand > 0) & (totals < 0)
    if not takes_money_off.any():
        return prices
    has_a_price = np.isin(rows.series, rows.series[~np.isnan(prices)])
    if doubtful := int(np.sum(takes_money_off & has_a_price)):
        notice(
            f"Counted {counted(doubtful, 'row')} with positive units and a negative total as "
            "sales. If they are refunds, drop them with --where."
        )
    return np.where(takes_money_off & ~has_a_price, 0.0, prices)


def _per_unit(totals: Array, units: Array) -> Array:
    """Return `totals` over `units`; NaN unless the row is a sale, and so for a refund."""
    is_sale = (units > 0) & (totals >= 0)
    return np.where(is_sale, totals / np.where(is_sale, units, 1), np.nan)


def _are_line_totals(rows: Rows, amounts: Array, name: str, advice: str) -> bool:
    """Return whether the `amounts` in the column `name` are exactly in proportion to the units.

    If they are only roughly so, a notice gives the `advice`.
    """
    pairs = _pairs_of_sales(rows.take(slice(_SAMPLE)), amounts[:_SAMPLE])
    if len(pairs.units) < _LEAST_PAIRS:
        return False
    if np.mean(np.abs(pairs.amounts - pairs.units) < 0.002) >= 0.6:
        notice(f"{name!r} is in proportion to the units, so it was read as line totals.")
        return True
    slope = pairs.amounts @ pairs.units / (pairs.units @ pairs.units)
    scatter = np.std(pairs.amounts - slope * pairs.units) / np.sqrt(pairs.units @ pairs.units)
    if 0.8 < slope < 1.25 and scatter < 0.1:
        notice(f"{name!r} rises in step with the units. If it holds line totals, {advice}.")
    return False


def _pairs_of_sales(rows: Rows, amounts: Array) -> _Pairs:
    """Return how the units and the `amounts` change between neighbouring sales of each series."""
    sales = np.flatnonzero((rows.demand > 0) & (amounts > 0))
    sales = sales[np.argsort(rows.series[sales], kind="stable")]
    units, changes = np.diff(np.log(rows.demand[sales])), np.diff(np.log(amounts[sales]))
    counts = (np.diff(rows.series[sales]) == 0) & (np.abs(units) > 0.02)
    return _Pairs(units[counts], changes[counts])
