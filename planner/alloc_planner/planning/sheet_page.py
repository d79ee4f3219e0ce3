"""The page of tomorrow's sheet, for a phone or a printer in the kitchen."""

from collections.abc import Iterable

import numpy as np
from matplotlib.dates import AutoDateLocator, DateFormatter
from matplotlib.figure import Figure

from alloc_env.errors import counted, shortened
from alloc_env.files import FilePath, file_stem
from alloc_planner.planning.sheet import Line, Sheet
from alloc_support.page import Page, drawing
from alloc_support.text import failure_notes

_MOST_DRAWN = 6  # products
_BLUE, _TEAL, _RED, _GREY = "#332288", "#44AA99", "#CC3311", "#BBBBBB"
_FOOTER = "The forecast is the median of demand, which should fall within the range 8 days in 10."


def write_sheet(sheet: Sheet, csv: str, folder: FilePath, inputs: Iterable[FilePath]) -> None:
    """Write the page into `folder`, with its charts and the `csv` text as plan.csv."""
    page = Page(sheet.heading)
    if sheet.errors:
        missing = f"{counted(len(sheet.errors), 'product')} could not be planned."
        page.add_paragraph(missing, strong=True)
        page.add_list(failure_notes(sheet.errors))
    for table in sheet.tables():
        page.add_table(table, narrow=True)
    sources = sheet.lines[0].plan.sources
    made_from = [f"It is made from {shortened(sources, 5)}."] if sources else []
    page.add_paragraph(" ".join([*sheet.summary(), *made_from]))
    idle, ended = (
        sheet.nothing_to_make,
        [f"{name}, since {day}" for name, day in sheet.ended.items()],
    )
    with page.not_printed():
        page.add_folded(f"Nothing to make: {counted(len(idle), 'product')}", idle)
        page.add_folded(f"No longer sold: {counted(len(ended), 'product')}", ended)
        page.add_notices(sheet.notices)
        _add_charts(page, sheet.lines)
    page.add_file("plan.csv", csv)
    page.write(folder, _FOOTER, inputs)


def _add_charts(page: Page, lines: list[Line]) -> None:
    """Add a chart for each of the products that are expected to bring in most."""
    largest = sorted(lines, key=lambda line: -line.plan.plan_expected_revenue)[:_MOST_DRAWN]
    page.add_heading("The largest products" if len(lines) > len(largest) else "Recent sales")
    with drawing():
        for number, line in enumerate(largest, 1):
            name = line.product.name
            figure = product_figure(line)
            page.add_figure(f"{number}-{file_stem(name)}-plan", f"{name}. {line.plan.why}", figure)


def product_figure(line: Line) -> Figure:
    """Return a figure of a product's recent sales, followed by the day's quantity and range."""
    product, plan = line
    figure = Figure((6.0, 2.3))
    axes, day = figure.subplots(), np.datetime64(str(plan.episode))
    axes.bar(product.days, product.sales, color=_GREY, label="sold")
    if product.sold_out.any():
        sold_out = product.sold_out
        axes.bar(product.days[sold_out], product.sales[sold_out], color=_RED, label="sold out")
    axes.bar([day], [plan.allocate_now], color=_TEAL, label="make")
    axes.vlines([day], plan.forecast["low"], plan.forecast["high"], _BLUE, label="80% range")
    dates = AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(dates)
    axes.xaxis.set_major_formatter(DateFormatter("%d %b"))  # type: ignore[no-untyped-call]
    figure.legend(loc="outside upper right", ncols=4)
    return figure
