"""The report of a plan: the episode so far, the forecast's fan and the allocations."""

import math
from collections.abc import Mapping
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alloc_bench.report.page import Page, drawing
from alloc_bench.report.plan_tables import plan_csv, plan_table, series_table
from alloc_bench.report.plan_values import Outlook
from alloc_env.errors import printable
from alloc_env.files import FilePath, file_stem, write_atomically

_MOST_DRAWN = 6  # series
_MOST_TICKS = 12
_BLUE, _TEAL, _RED, _GREY = "#332288", "#44AA99", "#CC3311", "#999999"
_CAPTION = (
    "Demand so far, the forecast with the range that holds 80% of it, and the plan. "
    "A period whose price is below the shadow price gets no more than it must."
)
_FOOTER = "Only the first allocation is meant to be followed: plan again after each period."


def write_plan_report(outlook: Outlook, folder: FilePath) -> None:
    page = Page(folder)
    _add_plan(page, outlook, "plan", "The plan")
    write_atomically(page.folder / "plan.csv", plan_csv(outlook))
    page.write(_FOOTER)


def write_plans_report(
    outlooks: Mapping[str, Outlook], failures: Mapping[str, str], folder: FilePath
) -> None:
    page = Page(folder)
    page.add_table(series_table(outlooks, failures))
    if len(outlooks) > _MOST_DRAWN:
        page.add_paragraph(f"The first {_MOST_DRAWN} series follow. plan.csv has them all.")
    for number, (name, outlook) in enumerate(islice(outlooks.items(), _MOST_DRAWN), 1):
        _add_plan(page, outlook, f"{number}-{file_stem(name)}-plan", name)
    write_atomically(page.folder / "plan.csv", plan_csv(outlooks))
    page.write(_FOOTER)


def _add_plan(page: Page, outlook: Outlook, stem: str, heading: str) -> None:
    table = plan_table(outlook)
    page.add_heading(heading)
    page.add_paragraph(table.title)
    with drawing():
        page.add_figure(stem, _CAPTION, plan_figure(outlook))
    page.add_table(table._replace(title=""))


def plan_figure(outlook: Outlook) -> Figure:
    figure = Figure((9.0, 5.2))
    units, prices = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    labels = [*outlook.so_far["periods"], *outlook.periods]
    edges, over = np.arange(len(labels) + 1) - 0.5, outlook.period - 1
    if over:
        _draw_so_far(units, outlook)
        for axes in (units, prices):
            axes.axvline(edges[over], color="black", linewidth=0.8, linestyle=":")
    _draw_coming(units, outlook)
    units.set(ylabel="units", ylim=(0, None), xlim=(edges[0], edges[-1]))

    prices.stairs([*outlook.so_far["prices"], *outlook.prices], edges, fill=True, color="#CCCCCC")
    prices.hlines(outlook.shadow_price, *edges[[over, -1]], _RED, "dashed", label="shadow price")
    prices.set_ylabel("price")
    ticks = range(0, len(labels), math.ceil(len(labels) / _MOST_TICKS))
    prices.set_xticks(ticks, [printable(labels[tick])[:10] for tick in ticks])
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _draw_so_far(axes: Axes, outlook: Outlook) -> None:
    so_far = outlook.so_far
    seen, sold_out = np.array(so_far["demand"], float), np.array(so_far["sold_out"])
    periods, edges = np.arange(len(seen)), np.arange(len(seen) + 1) - 0.5
    low, high = so_far["forecast"]["low"], so_far["forecast"]["high"]
    axes.stairs(
        high, edges, baseline=low, fill=True, color=_GREY, alpha=0.2, label="range, beforehand"
    )
    size = 6 if len(seen) + len(outlook.plan) <= 60 else 3
    axes.plot(
        periods[~sold_out],
        seen[~sold_out],
        "o",
        color="black",
        markersize=size,
        label="demand so far",
    )
    if sold_out.any():
        axes.plot(
            periods[sold_out], seen[sold_out], "^", color=_RED, markersize=size, label="sold out"
        )


def _draw_coming(axes: Axes, outlook: Outlook) -> None:
    forecast = outlook.forecast
    edges = np.arange(len(outlook.plan) + 1) + outlook.period - 1.5
    axes.bar(edges[:-1] + 0.5, outlook.plan, width=0.5, color=_TEAL, label="allocation")
    low, high = forecast["low"], forecast["high"]
    axes.stairs(high, edges, baseline=low, fill=True, color=_BLUE, alpha=0.18, label="range")
    axes.stairs(forecast["median"], edges, baseline=None, color=_BLUE, label="forecast")
