"""Find each shop's own trading days, in a file of products from several shops.

A day on which a busy shop has no row at all says that it was closed, or that its export is late.
It does not say that nobody wanted its products.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alloc_env.checks import Indices
from alloc_env.errors import counted, notice
from alloc_planner.history.calendar import Calendar
from alloc_planner.history.closure_detection import WeeklyClosures
from alloc_planner.history.closures import shop_closures
from alloc_planner.history.reader_context import ReaderContext
from alloc_planner.history.records import Records, positions_by_code
from alloc_planner.history.series import Series
from alloc_planner.history.vocabulary import SHOP, VARIANT

_LEAST_UNITS_A_DAY = 15  # as a rule, for a shop's silence to be no chance


class Shop(NamedTuple):
    """One busy shop."""

    selling: Indices  # the days on which it sold anything
    weekly: tuple[WeeklyClosures, ...]  # its closures; none if it has only those of the file


class Shops(NamedTuple):
    """The busy shops of a file."""

    column: int  # which of the --series columns names them
    by_name: dict[str, Shop]

    def of(self, series: Series) -> Shop | None:
        """Return the shop of `series`; None if the file has no shops, or this one is not busy."""
        return self.by_name.get(list(series.key.values())[self.column]) if self.by_name else None

    def calendar_for(self, series: Series, calendar: Calendar) -> Calendar:
        """Return the file's `calendar` with the closures of the shop of `series`."""
        shop = self.of(series)
        return calendar if shop is None else _with_closures(calendar, shop.weekly)


def find_shops(
    context: ReaderContext, records: Records, calendar: Calendar, file_days: Indices
) -> Shops:
    """Return the busy shops, with notices of the `file_days` on which one of them was silent."""
    keys, rows = records.series.keys, records.past
    column = _column_of_shops(context.headings.get("series", []), keys)
    if column is None:
        return Shops(0, {})
    names, shop_of_series = np.unique([key[column] for key in keys], return_inverse=True)
    shops = {}
    for number, own in positions_by_code(shop_of_series[rows.series]).items():
        sales = rows.take(own[rows.demand[own] > 0])
        selling, places = np.unique(sales.cells, return_inverse=True)
        has_several_products = len(np.unique(sales.series)) > 1
        if not has_several_products:
            continue
        if np.median(np.bincount(places, sales.demand)) < _LEAST_UNITS_A_DAY:
            continue
        name = str(names[number])
        weekly: tuple[WeeklyClosures, ...] = ()
        silent = np.setdiff1d(file_days[file_days > selling[0]], rows.cells[own])
        if len(silent):
            weekly = _own_closures(name, shop_closures(context, sales, calendar.timeline), calendar)
            _announce_silent_days(context, name, silent, _with_closures(calendar, weekly))
        shops[name] = Shop(selling, weekly)
    return Shops(column, shops)


def _column_of_shops(headings: Sequence[str], keys: Sequence[Sequence[str]]) -> int | None:
    """Return which `--series` column names the shops; None if they only name the products.

    It is the one that is headed so, or else the one with the fewest values. A size is no shop.
    """
    columns = [j for j, heading in enumerate(headings) if not VARIANT.fits(heading)]
    if len(columns) < 2:
        return None
    values = {j: len({key[j] for key in keys}) for j in columns}
    varying = [j for j in columns if values[j] > 1] or columns
    headed = [j for j in varying if SHOP.fits(headings[j])]
    return min(headed or varying, key=values.__getitem__)


def _with_closures(calendar: Calendar, weekly: tuple[WeeklyClosures, ...]) -> Calendar:
    """Return `calendar` with more `weekly` closures."""
    return replace(calendar, weekly=(*calendar.weekly, *weekly))


def _own_closures(
    name: str, closures: WeeklyClosures | None, calendar: Calendar
) -> tuple[WeeklyClosures, ...]:
    """Return those of a shop's `closures` that the file's `calendar` lacks, and announce them."""
    own = None if closures is None else closures.beyond(calendar.weekly)
    if own is None:
        return ()
    when = own.describe_all(calendar.timeline)
    notice(f"{name!r} is taken as closed when it has no sales as a rule: {when}.", routine=True)
    return (own,)


def _announce_silent_days(
    context: ReaderContext, name: str, silent: Indices, calendar: Calendar
) -> None:
    """Give a notice of the `silent` days on which the `calendar` has the shop `name` open."""
    unknown = silent[~calendar.closed(silent)[:, 0]]
    if len(unknown) and not context.options.fills_zeros:
        (last,) = calendar.timeline.episode_labels(unknown[-1:])
        notice(
            f"Left out {counted(len(unknown), 'day')} without rows for {name!r}, the last on "
            f"{last}. If nothing sold there, pass --fill zero."
        )
