"""Guess which columns hold the time, the units, the products, the money and the voided lines."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from alloc_env.checks import Array
from alloc_planner.history import vocabulary as words
from alloc_planner.history.files.headers import matching_columns
from alloc_planner.history.files.totals import TOTAL
from alloc_planner.history.parsing.cells import equal_to, matching
from alloc_planner.history.parsing.stamp_parts import parts_named_in
from alloc_planner.history.suggesting.sample import Column, is_stamp
from alloc_planner.history.vocabulary import Role
from alloc_planner.history.wide.table import look_like_periods

Keywords = dict[str, Any]  # of `read_history`

_ODD_MINUTE = re.compile(r"(?<![:\d])\d\d?:\d[1-46-9]")
_MOST_STATUSES = 12
_MOST_SHOPS = 500
_EXTRAS = 0.3  # of a price, by which extras such as oat milk may move it
_FEW_REPEATS = 0.05  # of a time, in a table that has one row for each


def guess_keywords(columns: list[Column], given: Keywords) -> Keywords | None:
    """Return the keywords that `columns` seem to need beside those `given`, or None."""
    if not given.get("time") and sum(is_stamp(each.heading) for each in columns[-5:]) >= 3:
        return _for_dates_across(columns, given)
    times = _named(columns, given["time"]) if given.get("time") else _time_columns(columns)
    if not times:
        return None
    taken = times + _named(columns, [*given.get("series", ()), *given.get("using", ())])
    free = [each for each in columns if each not in taken]
    guess: Keywords = {"time": [each.heading for each in times]}
    if given.get("series_columns"):
        return guess

    product = _product_column(free, times)
    shop = _shop_column([each for each in free if each is not product])
    variant = _variant_column([each for each in free if each not in (shop, product)], product)
    names = [each for each in (shop, product, variant) if each is not None]
    free = [each for each in free if each not in names]
    guess["series"] = [each.heading for each in names]
    units = next(iter(_named(columns, [given["demand"]])), None) if "demand" in given else None
    if "demand" not in given and "count" not in given:
        has_one_row_a_time = not _is_a_log(times, names)
        counts = [each for each in free if _may_count_units(each)]
        units = _units_column(free, counts, has_one_row_a_time)
        if units is None and product is not None:
            units = _likeliest_count(counts, has_one_row_a_time)
        if units is None and product is None and len(counts) > 1:
            are_periods = look_like_periods([each.heading for each in counts])
            return None if are_periods else guess | _for_series_across(columns, counts)
        if units is None and has_one_row_a_time:
            return None
        guess |= {"count": True} if units is None else {"demand": units.heading}
    free = [each for each in free if each is not units]
    if not (given.get("price") or given.get("revenue") or given.get("has_prices")):
        guess |= _money(free, units, [each for each in (product, variant) if each is not None])
    return guess | {"where": _conditions(free, units) + _conditions_on_products(product)}


def _named(columns: list[Column], names: Iterable[str]) -> list[Column]:
    """Return the columns that a user's `names` mean."""
    headings = [each.heading for each in columns]
    return [columns[j] for name in names for j in matching_columns(headings, name, True)[:1]]


def _best(columns: Iterable[Column], role: Role) -> Column | None:
    """Return the column whose heading fits `role` best; of equals, the first with fewest words."""
    fitting = [each for each in columns if role.fits(each.heading)]
    return min(
        fitting, key=lambda each: (role.rank(each.heading), each.heading.count(" ")), default=None
    )


def _repeats(columns: list[Column]) -> float:
    """Return the share of rows that have the same cells in `columns` as an earlier row."""
    rows = list(zip(*(each.cells for each in columns), strict=True))
    return 1 - len(set(rows)) / max(len(rows), 1)


def _is_a_log(times: list[Column], names: list[Column]) -> bool:
    """Return whether rows share their `times` and `names`, or are stamped at odd minutes."""
    is_odd = [bool(_ODD_MINUTE.search(cell)) for cell in times[-1].cells]
    return _repeats(times + names) >= _FEW_REPEATS or bool(np.mean(is_odd) > 0.5)


def _time_columns(columns: list[Column]) -> list[Column]:
    """Return the column of dates and any of times of day, or those of a year, a month and a day."""
    dated = [
        each
        for each in columns
        if each.holds_dates or (words.DATE.fits(each.heading) and each.may_hold_dates_as_numbers)
    ]
    if not dated:
        parts = {tuple(parts_named_in(each.heading)): each for each in reversed(columns)}
        found = [parts.get((part,)) for part in ("year", "month", "day")]
        return [each for each in found if each is not None] if all(found) else []
    dated = [each for each in dated if len(each.different) > 1] or dated
    dated = [each for each in dated if not words.DATE.rules_out(each.heading)] or dated
    fullest = max(each.is_given.mean() for each in dated)
    dated = [each for each in dated if each.is_given.mean() >= 0.99 * fullest]
    date = _best(dated, words.DATE) or dated[0]
    if any(":" in cell and not cell.endswith("00:00:00") for cell in date.different):
        return [date]
    clocks = [
        each
        for each in columns
        if (each.holds_clocks or _holds_hours(each)) and (each.is_given >= date.is_given).all()
    ]
    return [date, _best(clocks, words.CLOCK) or clocks[0]] if clocks else [date]


def _holds_hours(column: Column) -> bool:
    """Return whether `column` is headed as an hour, and has whole numbers up to 24."""
    if parts_named_in(column.heading) != ["hour"] or column.numbers is None:
        return False
    return column.holds_whole_numbers and bool(np.nanmax(column.numbers) <= 24)


def _product_column(columns: list[Column], times: list[Column]) -> Column | None:
    """Return the column that names the products, by its heading or else by its cells.

    Without a telling heading, it is the column of recurring names that best tells apart the rows
    of one time. If no rows share a time, it is the one with most names.
    """
    recurring = [
        each
        for each in columns
        if each.is_given.mean() >= 0.3
        and each.recurs
        and not (each.holds_dates or each.holds_clocks or words.SHOP.fits(each.heading))
    ]
    names = [each for each in recurring if each.holds_names]
    readable = [each for each in names if not words.NUMBERING.fits(each.heading)]
    codes = [each for each in recurring if each.holds_names or each.holds_whole_numbers]
    if headed := _best(readable, words.PRODUCT) or _best(codes, words.PRODUCT):
        return headed
    if not _is_a_log(times, []) or _has_a_column_for_each_product(columns):
        return None
    unheaded = [
        each
        for each in readable
        if len(each.different) > 1 and not words.PRODUCT.rules_out(each.heading)
    ]
    if _repeats(times) < _FEW_REPEATS:
        varied = [each for each in unheaded if not look_like_periods(each.different)]
        return max(varied, key=lambda each: len(each.different), default=None)
    best = min(unheaded, key=lambda each: _repeats([*times, each]), default=None)
    return best if best is not None and _repeats([*times, best]) < _repeats(times) else None


def _has_a_column_for_each_product(columns: list[Column]) -> bool:
    """Return whether several `columns` may count units, and each is blank in many rows."""
    counts = [each for each in columns if _may_count_units(each)]
    return len(counts) >= 3 and all(each.is_given.mean() < 0.9 for each in counts)


def _shop_column(columns: list[Column]) -> Column | None:
    """Return the column that tells several shops apart, if there is one."""
    shops = [
        each
        for each in columns
        if words.SHOP.fits(each.heading)
        and each.is_given.mean() > 0.9
        and 2 <= len(set(each.whole.unique().to_pylist()) - {"", each.heading}) <= _MOST_SHOPS
        and (each.holds_names or each.holds_whole_numbers)
        and each.recurs
    ]
    return _best([each for each in shops if each.holds_names] or shops, words.SHOP)


def _variant_column(columns: list[Column], product: Column | None) -> Column | None:
    """Return the column that tells apart the sizes or variants of one `product`, if it has some."""
    if product is None:
        return None
    dividing = [
        each
        for each in columns
        if words.VARIANT.fits(each.heading)
        and each.recurs
        and _repeats([product, each]) < _repeats([product])
    ]
    return _best(dividing, words.VARIANT)


def _may_count_units(column: Column) -> bool:
    """Return whether `column` has numbers, and no heading that says they are something else."""
    others = (words.NUMBERING, words.UNIT_PRICE, words.LINE_TOTAL, words.CIRCUMSTANCE, words.SHOP)
    is_other = any(role.fits(column.heading) for role in others) or TOTAL.search(column.heading)
    is_a_charge = words.UNIT_PRICE.rules_out(column.heading)
    return column.numbers is not None and not (is_other or is_a_charge)


def _units_column(
    columns: list[Column], counts: list[Column], has_one_row_a_time: bool
) -> Column | None:
    """Return the column of units sold: by its heading, or as the only one of the `counts`."""
    numeric = [each for each in columns if each.numbers is not None]
    headed = [each for each in numeric if words.QUANTITY.fits(each.heading)]
    if len(headed) >= 3 and len({words.QUANTITY.rank(each.heading) for each in headed}) == 1:
        return None  # as with "Buns sold", "Cakes sold" and "Loaves sold"
    if headed:
        return _best(headed, words.QUANTITY)
    is_plain = [each for each in numeric if has_one_row_a_time or each.holds_whole_numbers]
    if sales := _best(is_plain, words.SALES):
        return sales
    return counts[0] if len(counts) == 1 and counts[0] in is_plain else None


def _likeliest_count(counts: list[Column], has_one_row_a_time: bool) -> Column | None:
    """Return the first of the `counts` whose cells look like a product's units; None if none do.

    Units are whole, and go up and down. On the lines of receipts they are often 1.
    """
    for column in counts:
        assert column.numbers is not None
        steps = np.diff(column.numbers)
        varies = min(np.mean(steps > 0), np.mean(steps < 0)) > 0.02
        is_often_one = np.mean(column.numbers == 1) >= 0.3 and not (column.numbers == 0).any()
        if column.holds_whole_numbers and varies and (has_one_row_a_time or is_often_one):
            return column
    return None


def _for_series_across(columns: list[Column], products: list[Column]) -> Keywords:
    """Return the keywords for a table with a column for each of the `products`."""
    places = np.array([columns.index(each) for each in products])
    items = []
    for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1):
        headings = [columns[j].heading for j in run]
        items += [f"{headings[0]}..{headings[-1]}"] if len(run) > 2 else headings
    has_blanks = any(equal_to(each.whole, "").any() for each in products)
    return {"series_columns": items, "fill": "zero" if has_blanks else None}


def _for_dates_across(columns: list[Column], given: Keywords) -> Keywords | None:
    """Return the keywords for a table with a row for each product, and a column for each day."""
    first_date = next(j for j, each in enumerate(columns) if is_stamp(each.heading))
    labels = columns[:first_date]
    if not labels:
        return None
    product = _best(labels, words.PRODUCT) or max(labels, key=lambda each: len(each.different))
    names = [each for each in labels if each is not product and words.SHOP.fits(each.heading)]
    has_blanks = any(not each.is_given[product.is_given].all() for each in columns[first_date:])
    return {
        "series": [each.heading for each in [*names[:1], product]],
        "episode": given.get("episode", "day"),
        "fill": "zero" if has_blanks else None,
    }


def _money(columns: list[Column], units: Column | None, product: list[Column]) -> Keywords:
    """Return the keyword for the column of unit prices or of line totals; none without either.

    It is the reading that gives a product the same price most often. That tells a line's total
    from a unit's price, and both from the total of a whole order. The `product` columns name it.
    """
    readings: list[tuple[float, Keywords]] = []
    for column in columns:
        ranks = {
            "price": words.UNIT_PRICE.rank(column.heading),
            "revenue": words.LINE_TOTAL.rank(column.heading),
        }
        if ranks == {"price": None, "revenue": None} or (amounts := column.numbers) is None:
            continue
        sold = np.ones(len(amounts)) if units is None or units.numbers is None else units.numbers
        is_sale = sold > 0
        if not is_sale.any() or np.mean(amounts[is_sale] > 0) < 0.8:
            continue
        names = [np.array(each.cells, object)[is_sale] for each in product]
        prices = {"price": amounts[is_sale], "revenue": amounts[is_sale] / sold[is_sale]}
        for keyword, rank in ranks.items():
            steadiness = _share_unchanged(prices[keyword], names, within=0.01)
            is_steady = steadiness >= 0.5 or (
                rank is not None and _share_unchanged(prices[keyword], names, _EXTRAS) >= 0.75
            )
            is_plainly_a_price = keyword == "price" and ranks["revenue"] is None
            if is_steady or is_plainly_a_price or (rank is not None and not product):
                doubt = 0.05 if rank is None else 0.01 * rank  # of the heading
                readings.append((steadiness - doubt, {keyword: column.heading}))
    return max(readings, key=lambda reading: reading[0], default=(0, {}))[1]


def _share_unchanged(prices: Array, names: list[Any], within: float) -> float:
    """Return the share of `prices` `within` a fraction of the one before with the same `names`."""
    series = pd.Series(prices)
    before = (series.groupby(names) if names else series).shift().to_numpy()
    has_one_before = ~np.isnan(before)
    is_unchanged = np.isclose(prices, before, rtol=within)
    return float(is_unchanged.sum() / max(has_one_before.sum(), 1))


def _conditions(columns: list[Column], units: Column | None) -> list[str]:
    """Return the `--where` that drops lines which are no sales, such as voided ones.

    Lines with negative `units` are left in, since they cancel their sales.
    """
    conditions = []
    for column in columns:
        is_flag, is_status = words.VOID_FLAG.fits(column.heading), words.STATUS.fits(column.heading)
        if not (is_flag or is_status) or "=" in column.heading:
            continue
        values = column.whole.unique()[: _MOST_STATUSES + 1].to_pylist()
        if not 1 < len(values) <= _MOST_STATUSES:
            continue
        conditions += [
            f"{column.heading}={value}" for value in values if words.SALE_LINE.fullmatch(value)
        ]
        for value in filter((words.YES if is_flag else words.NO_SALE).fullmatch, values):
            if units is None or not _are_negative(units, column, value):
                conditions.append(f"{column.heading}!={value}")
    return conditions


def _conditions_on_products(product: Column | None) -> list[str]:
    """Return the `--where` that drops lines for what nobody makes, such as tips."""
    if product is None or "=" in product.heading:
        return []
    names = product.whole.unique().to_pylist()
    return [f"{product.heading}!={name}" for name in names if words.NO_PRODUCT.fullmatch(name)]


def _are_negative(units: Column, status: Column, value: str) -> bool:
    """Return whether most lines whose `status` is `value` have negative `units`."""
    cells = units.whole.take(np.flatnonzero(equal_to(status.whole, value)))
    return bool(matching(cells, "[-(\u2212]").mean() > 0.5)
