"""The page of a backtest, for the person who runs the shop. The verdict comes first."""

import math
from collections.abc import Iterable
from pathlib import PurePath

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from alloc_bench.backtesting.backtest_values import PageValues, TypicalEpisode
from alloc_bench.report.comparison_page import results_csv
from alloc_bench.report.figures import WIDTH, short_label
from alloc_bench.report.rows import REFERENCE, ResultRows, Row
from alloc_bench.report.tables import calibration_table, scenario_tables
from alloc_env.checks import Array
from alloc_env.errors import counted, printable, shortened
from alloc_env.files import FilePath
from alloc_support.page import Page, drawing
from alloc_support.text import Table, decimals

_RULES = {  # a plain name for each built-in agent, and what it does
    "recent": ("spreadsheet", "stocks the mean of the last four like {kind}s"),
    "recent-quantile": ("spreadsheet", "allows for the cost, with a quantile of the last eight"),
    "recent-trend": ("spreadsheet", "scales that mean by the last week's level"),
    "actual": ("the past", "is what was really stocked"),
    "roll-forward": ("repeat", "stocks what was wanted in the period before"),
    "static": ("our forecast", "follows one plan for the whole {kind}"),
    "point-forecast": ("our forecast", "plans again in each period, as though it were certain"),
    "sales-as-demand": ("our forecast", "plans again, taking a sell-out's sales for its demand"),
    REFERENCE: ("our advice", "plans again in each period, from what has sold so far"),
    "oracle": ("hindsight", "knows demand in advance, which no rule can beat"),
}
_BLUE, _TEAL, _RED, _SAND, _GREY = "#332288", "#44AA99", "#CC3311", "#DDAA33", "#777777"
_LABEL_ROOM = 95  # characters that fit along an axis


def write_page(
    results: ResultRows,
    headline: ResultRows,
    report: PageValues,
    folder: FilePath,
    inputs: Iterable[FilePath],
) -> None:
    """Write the page and its files. `headline` has the one series' rows, or the total's."""
    assert results.verdict is not None
    files = [PurePath(source).name for source in report.sources]
    page = Page(f"Backtest of {shortened(files or ['a history'], 3)}")
    kind, rule = report.verdict.subject.kind or "episode", results.verdict["baseline"]
    score = "revenue" if headline.rows[0].cost is None else "profit"
    gains_are_money = report.verdict.subject.measure != "misses"
    names = {
        agent: f"{_RULES[agent][0]} ({agent})"
        for agent in report.under_own_names
        if agent in _RULES
    }
    page.add_paragraph(report.verdict.headline, strong=True)
    if report.verdict.evidence:
        page.add_paragraph(" ".join(report.verdict.evidence))
    page.add_paragraph(
        f"We replayed {counted(len(report.episodes), kind)}, from {report.episodes[0]} to "
        f"{report.episodes[-1]}. Every rule decided from what was known at the time."
    )
    with drawing():
        if report.gains is not None and gains_are_money:
            page.add_heading(f"The gain, {kind} by {kind}")
            ahead = np.count_nonzero(report.gains > 0)
            caption = (
                f"The {score} of our advice less that of the spreadsheet rule, {rule}. We were "
                f"ahead in {ahead:,} of {counted(len(report.gains), kind)}."
            )
            page.add_figure("gain", caption, gain_figure(report.episodes, report.gains, score))
        page.add_heading("Unsold units and lost sales")
        caption = f"In a mean {kind}: stock that did not sell, and demand that found no stock."
        page.add_figure("units", caption, units_figure(headline.rows, names))
        page.add_table(_rules_table(headline.rows, names, kind, score))
        if report.typical is not None:
            _add_episode(page, report.typical, kind, rule)
    if report.overview is not None:
        page.add_table(report.overview)
    page.add_heading("What was assumed")
    page.add_list(results.notes[:-1])
    page.add_notices(results.notices or [])
    for table in scenario_tables(headline).values():
        page.add_table(table)
    if results.calibration:
        page.add_table(calibration_table(results.calibration))
    page.add_file("results.csv", results_csv(results.rows))
    made_by = f"SeqAlloc {results.versions['seqalloc']}"
    footer = f"{made_by}. results.csv has every row, and --out writes every allocation."
    page.write(folder, footer, inputs)


def _rules_table(rows: list[Row], names: dict[str, str], kind: str, score: str) -> Table:
    """Return what each agent earned, wasted and missed, with a note on what each of ours does."""
    money = f",.{min(decimals(max(abs(row.mean) for row in rows), 4), 6)}f"
    units = _units_style(rows)
    each = "an episode" if kind == "episode" else f"a {kind}"
    cells = [["rule", f"{score} {each}", "unsold units", "lost sales"]]
    for row in rows:
        figures = f"{row.mean:{money}}", f"{row.unsold:{units}}", f"{row.lost_sales:{units}}"
        cells.append([names.get(row.agent, row.agent), *figures])
    return Table("", cells, [f"{agent} {_RULES[agent][1].format(kind=kind)}." for agent in names])


def _units_style(rows: list[Row]) -> str:
    """Return the format that gives the most unsold units or lost sales three digits."""
    most = max(max(row.unsold or 0, row.lost_sales or 0) for row in rows)
    return f",.{min(decimals(most, 3), 4)}f"


def _add_episode(page: Page, episode: TypicalEpisode, kind: str, rule: str) -> None:
    where = f", in the largest series, {episode.series}" if episode.series else ""
    page.add_heading(f"A typical {kind}: {episode.label}{where}")
    caption = (
        f"Above, the forecast before the {kind} began, and what happened. Below, what was stocked. "
        f"This {kind} was chosen because its gain was the median."
    )
    if np.isnan(episode.demand).any():
        caption += " A period with no dot was closed, or out of stock."
    page.add_figure("episode", caption, episode_figure(episode, rule))


def gain_figure(episodes: list[str], gains: Array, score: str) -> Figure:
    """Return a figure of the gain in each episode, above its running total."""
    figure = Figure((WIDTH, 4.2))
    each, running = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    places = np.arange(len(gains))
    each.bar(places, gains, color=np.where(gains < 0, _RED, _TEAL), width=0.8, linewidth=0)
    running.plot(places, gains.cumsum(), ".-" if len(gains) < 40 else "-", color=_BLUE)
    for axes, label in ((each, f"{score} gained"), (running, "running total")):
        axes.axhline(0, color=_GREY, linewidth=0.8)
        _label_amounts(axes, label)
    _label_times(running, episodes)
    return figure


def units_figure(rows: list[Row], names: dict[str, str]) -> Figure:
    """Return a figure with two bars for each agent: its unsold units, and its lost sales."""
    figure = Figure((WIDTH, 0.8 + 0.32 * len(rows)))
    unsold, lost = figure.subplots(1, 2, sharex=True, sharey=True)
    places, style = np.arange(len(rows)), _units_style(rows)
    for axes, title, units in (
        (unsold, "unsold units", [row.unsold or 0 for row in rows]),
        (lost, "lost sales", [row.lost_sales or 0 for row in rows]),
    ):
        colours = [_BLUE if row.agent == REFERENCE else "#BBBBBB" for row in rows]
        bars = axes.barh(places, units, color=colours, height=0.65)
        axes.bar_label(bars, [f"{value:{style}}" for value in units], padding=4)
        axes.set(title=title, xticks=[])
        axes.spines["bottom"].set_visible(False)
        axes.margins(x=0.2)
    unsold.set_yticks(places, [names.get(row.agent) or short_label(row.agent) for row in rows])
    unsold.invert_yaxis()
    return figure


def episode_figure(episode: TypicalEpisode, rule: str) -> Figure:
    """Return a figure of one episode: its forecast above, and what each side stocked below."""
    figure = Figure((WIDTH, 5.4))
    forecast, stock = figure.subplots(2, sharex=True, sharey=True)
    places = np.arange(len(episode.periods))
    edges, (low, median, high) = np.append(places, len(places)) - 0.5, episode.forecast
    forecast.stairs(median, edges, baseline=None, color=_BLUE, label="forecast")
    forecast.stairs(
        high, edges, baseline=low, fill=True, color=_BLUE, alpha=0.15, label="its 80% range"
    )
    stock.bar(places - 0.2, episode.spreadsheet, 0.4, color=_SAND, label=f"spreadsheet ({rule})")
    stock.bar(places + 0.2, episode.advice, 0.4, color=_TEAL, label="our advice")
    dots = {"markersize": 5 if len(places) <= 60 else 2.5, "clip_on": False}
    for axes in (forecast, stock):
        seen = np.where(episode.sold_out, np.nan, episode.demand)
        axes.plot(places, seen, "o", color="black", label="demand", **dots)
        if episode.sold_out.any():
            least = np.where(episode.sold_out, episode.demand, np.nan)
            axes.plot(places, least, "^", color=_RED, label="sold out: at least this", **dots)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2)
        _label_amounts(axes, "units")
    stock.set_ylim(bottom=0)
    _label_times(stock, episode.periods)
    return figure


def _label_amounts(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 9) + 0:,.10g}"))
    axes.grid(axis="y", color="#EEEEEE")


def _label_times(axes: Axes, labels: list[str]) -> None:
    """Label the x axis with the history's own dates or clock times, as many as fit."""
    texts = [printable(label)[:16] for label in labels]
    room = _LABEL_ROOM // (max(map(len, texts)) + 3)
    ticks = range(0, len(texts), math.ceil(len(texts) / room))
    axes.set_xticks(ticks, [texts[tick] for tick in ticks])
    axes.set_xlim(-0.7, len(texts) - 0.3)
