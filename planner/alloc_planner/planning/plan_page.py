"""The report of a plan: the episode so far, the forecast's fan and the allocations."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alloc_env.errors import printable, shortened
from alloc_env.files import FilePath, file_stem
from alloc_planner.history.by_series import BySeries
from alloc_planner.planning.plan_tables import (
    heading_of,
    plan_spreadsheet,
    plan_table,
    series_spreadsheet,
    series_table,
)
from alloc_planner.planning.plan_values import PlanValues, SomePlan
from alloc_support.page import Page, drawing

_MOST_DRAWN = 6  # series
_MOST_TICKS = 12
_BLUE, _TEAL, _RED, _GREY = "#332288", "#44AA99", "#CC3311", "#999999"
_CAPTION = (
    "Demand so far, the forecast with the range that holds 80% of it, and the plan. "
    "A period whose price is below the dashed line gets no more than it must."
)
_FOOTER = "Only the first allocation is meant to be followed: plan again after each period."


def write_plan_report(advice: PlanValues, folder: FilePath, inputs: Iterable[FilePath]) -> None:
    """Write the page of one plan, with its CSV file and its figure."""
    page = _page([advice])
    _add_plan(page, advice, "plan")
    _add_notices_and_csv(page, advice.notices, plan_spreadsheet(advice).as_csv())
    page.write(folder, _FOOTER, inputs)


def write_plans_report(
    by_series: BySeries[SomePlan], folder: FilePath, inputs: Iterable[FilePath]
) -> None:
    """Write the page of many series: a line for each, and the figures of the first few."""
    page = _page([*by_series.values()])
    page.add_table(series_table(by_series))
    if len(by_series) > _MOST_DRAWN:
        page.add_paragraph(f"The first {_MOST_DRAWN} series follow. plan.csv has them all.")
    for number, (name, advice) in enumerate(islice(by_series.items(), _MOST_DRAWN), 1):
        page.add_heading(name)
        _add_plan(page, advice, f"{number}-{file_stem(name)}-plan")
    _add_notices_and_csv(page, by_series.notices, series_spreadsheet(by_series).as_csv())
    page.write(folder, _FOOTER, inputs)


def _page(plans: list[PlanValues]) -> Page:
    """Return a page that so far says which episode the `plans` are for, and from which files."""
    page = Page("What to allocate")
    sources = f" It is made from {shortened(plans[0].sources, 5)}." if plans[0].sources else ""
    page.add_paragraph(heading_of(plans) + sources)
    return page


def _add_notices_and_csv(page: Page, notices: list[str], spreadsheet: str) -> None:
    page.add_notices(notices)
    page.add_file("plan.csv", spreadsheet)


def _add_plan(page: Page, advice: PlanValues, stem: str) -> None:
    table = plan_table(advice)
    page.add_paragraph(table.title, strong=True)
    with drawing():
        page.add_figure(stem, _CAPTION, plan_figure(advice))
    page.add_table(table._replace(title=""))


def plan_figure(advice: PlanValues) -> Figure:
    """Return the figure of an episode: demand and allocations above, and prices below."""
    figure = Figure((9.0, 5.2))
    units, prices = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    labels = [*advice.so_far["periods"], *advice.periods]
    edges, over = np.arange(len(labels) + 1) - 0.5, advice.period - 1
    if over:
        _draw_so_far(units, advice)
        for axes in (units, prices):
            axes.axvline(edges[over], color="black", linewidth=0.8, linestyle=":")
    _draw_coming(units, advice)
    units.set(ylabel="units", ylim=(0, None), xlim=(edges[0], edges[-1]))

    prices.stairs([*advice.so_far["prices"], *advice.prices], edges, fill=True, color="#CCCCCC")
    parts = {"cost": advice.costs is not None, "shadow price": bool(advice.remaining)}
    names = [name for name, counts in parts.items() if counts]
    hurdle = advice.shadow_price + np.array(advice.costs or [0.0] * len(advice.plan))
    style: Any = {"color": _RED, "linestyle": "dashed", "label": " + ".join(names)}
    prices.stairs(hurdle, edges[over:], baseline=None, **style)
    prices.set_ylabel("price")
    ticks = range(0, len(labels), math.ceil(len(labels) / _MOST_TICKS))
    prices.set_xticks(ticks, [printable(labels[tick])[:10] for tick in ticks])
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _draw_so_far(axes: Axes, advice: PlanValues) -> None:
    so_far = advice.so_far
    seen, sold_out = np.array(so_far["demand"], float), np.array(so_far["sold_out"])
    periods, edges = np.arange(len(seen)), np.arange(len(seen) + 1) - 0.5
    low, high = so_far["forecast"]["low"], so_far["forecast"]["high"]
    axes.stairs(
        high, edges, baseline=low, fill=True, color=_GREY, alpha=0.2, label="range, beforehand"
    )
    size = 6 if len(seen) + len(advice.plan) <= 60 else 3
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


def _draw_coming(axes: Axes, advice: PlanValues) -> None:
    forecast = advice.forecast
    edges = np.arange(len(advice.plan) + 1) + advice.period - 1.5
    axes.bar(edges[:-1] + 0.5, advice.plan, width=0.5, color=_TEAL, label="allocation")
    low, high = forecast["low"], forecast["high"]
    axes.stairs(high, edges, baseline=low, fill=True, color=_BLUE, alpha=0.18, label="range")
    axes.stairs(forecast["median"], edges, baseline=None, color=_BLUE, label="forecast")
