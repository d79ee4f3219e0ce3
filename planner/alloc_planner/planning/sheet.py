"""Tomorrow's sheet: how many of each product to make, as tables for a terminal or a page."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from alloc_env.checks import Array, Mask
from alloc_env.errors import counted, printable, shortened
from alloc_planner.history.history import History, Times
from alloc_planner.history.vocabulary import SHOP, VARIANT
from alloc_planner.planning.plan_tables import units_style
from alloc_planner.planning.plan_values import PlanValues
from alloc_support.markup import tables_as_html
from alloc_support.text import Table, money, render, wrap

_RECENT_DAYS = 56
_MOST_PRINTED = 120  # products, in a terminal
_MOST_NAMED = 12  # products, in a terminal's list of those that are not made


class Product(NamedTuple):
    """A series of a daily history, with its recent sales for a chart."""

    name: str
    key: dict[str, str]  # its value in each of the columns that tell series apart
    days: Times
    sales: Array
    sold_out: Mask


class Line(NamedTuple):
    """A product and its plan."""

    product: Product
    plan: PlanValues


@dataclass(frozen=True)
class Sheet:
    """The plans of a daily history's products, with those that have none."""

    lines: list[Line]
    ended: Mapping[str, str]  # the last day of each product that is no longer sold
    errors: Mapping[str, str]  # the reason for each that could not be planned
    notices: list[str]

    @property
    def day(self) -> date:
        """The day that is planned. A product that was read apart may be planned for a later one."""
        return min(date.fromisoformat(str(line.plan.episode)) for line in self.lines)

    @property
    def heading(self) -> str:
        return f"{self.day:%A} {self.day}: what to make"

    @property
    def nothing_to_make(self) -> list[str]:
        """The names of the products whose quantity is zero."""
        idle = (line for line in self.lines if not line.plan.allocate_now)
        return sorted(
            (line.product.name + _mark(line, self.day) for line in idle), key=str.casefold
        )

    def tables(self) -> list[Table]:
        """Return a table of what to make for each shop, titled with its name, or one for all."""
        naming, day = _naming_columns([line.product.key for line in self.lines]), self.day
        shops: dict[str, list[list[str]]] = {}
        for line in self.lines:
            if line.plan.allocate_now:
                key = line.product.key
                shop = ", ".join(value for column, value in key.items() if column not in naming)
                name = ", ".join(key[column] for column in naming) or line.product.name
                cells = [printable(name) + _mark(line, day), *_figures(line.plan)]
                shops.setdefault(printable(shop), []).append(cells)
        heading = ["product", "make", "forecast", "80% range"]
        return [
            Table(shop, [heading, *sorted(rows, key=lambda row: row[0].casefold())], [])
            for shop, rows in sorted(shops.items())
        ]

    def summary(self) -> list[str]:
        """Return sentences on where the data end, and on the profit that the day can expect."""
        plans = [line.plan for line in self.lines]
        ends = {plan.data_end for plan in plans} - {None}
        sentences = [f"The data end {ends.pop()}."] if len(ends) == 1 else []
        profits = [
            plan.plan_expected_profit
            for plan in plans
            if plan.plan_expected_profit is not None and plan.has_prices
        ]
        if profits:
            of_some = f", from the {len(profits):,} of {len(plans):,} that have a price and a cost"
            scope = "" if len(profits) == len(plans) else of_some
            sentences.append(f"Expected profit: {money(sum(profits), like=1)}{scope}.")
        return sentences

    def lists(self) -> list[str]:
        """Return sentences that name the products with nothing to make, ended or failed."""
        groups = {
            "Nothing to make": self.nothing_to_make,
            "No longer sold": list(self.ended),
            "COULD NOT BE PLANNED": list(self.errors),
        }
        return [
            printable(f"{title} ({len(names):,}): {shortened(names, _MOST_NAMED)}.")
            for title, names in groups.items()
            if names
        ]

    def as_html(self) -> str:
        """Return the tables and the sentences under them, for a notebook."""
        return tables_as_html(self.tables(), [*self.lists(), *self.summary()], self.heading)

    def __str__(self) -> str:
        blocks, room, hidden = [self.heading], _MOST_PRINTED, 0
        for table in self.tables():
            heading, *rows = table.cells
            if room:
                blocks.append(render(table._replace(cells=[heading, *rows[:room]])).lstrip("\n"))
            hidden += len(rows[room:])
            room -= len(rows[:room])
        more = [f"And {counted(hidden, 'more product')}; --out and --report have them all."]
        notes = [*(more if hidden else []), *self.lists(), *self.summary()]
        return "\n\n".join([*blocks, "\n".join(map(wrap, notes))]).rstrip()


def product_of(history: History) -> Product:
    """Return what a sheet shows of a daily history beside its plan."""
    assert history.starts is not None
    days = history.starts.astype("M8[D]")
    recent = days > days[-1] - _RECENT_DAYS
    sold_out = np.zeros(len(days), bool) if history.sold_out is None else history.sold_out[:, 0]
    return Product(
        history.name, history.key, days[recent], history.demand[recent, 0], sold_out[recent]
    )


def _naming_columns(keys: list[dict[str, str]]) -> list[str]:
    """Return the columns that name a product, and then its size. The others name a shop.

    Where the headings do not tell, the product's column is the one with the most values. There are
    none unless all the `keys` have the same columns.
    """
    columns = list(keys[0])
    if not columns or any(list(key) != columns for key in keys):
        return []
    sizes = [column for column in columns if VARIANT.fits(column)]
    plain = [column for column in columns if column not in sizes and not SHOP.fits(column)]
    product = max(reversed(plain or columns), key=lambda column: len({key[column] for key in keys}))
    return [product, *(size for size in sizes if size != product)]


def _mark(line: Line, day: date) -> str:
    """Return what follows a product's name, such as " (new)". For most it is empty."""
    marks = {
        "new": line.plan.new,
        "closed": line.plan.closed[0],
        f"for {line.plan.episode}": line.plan.episode != str(day),
    }
    return "".join(f" ({mark})" for mark, applies in marks.items() if applies)


def _figures(plan: PlanValues) -> list[str]:
    """Return the quantity to make, the forecast and its range, as text."""
    low, median, high = (
        plan.forecast["low"][0],
        plan.forecast["median"][0],
        plan.forecast["high"][0],
    )
    quantity = f"{plan.allocate_now:{units_style([plan.allocate_now], digits=3)}}"
    style = units_style([low, median, high], digits=2)
    return [quantity, f"{median:{style}}", f"{low:{style}} to {high:{style}}"]
