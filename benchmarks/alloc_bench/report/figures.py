"""The figures of a comparison. Each is drawn within `page.drawing`."""

from collections.abc import Iterable
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from alloc_bench.report.rows import REFERENCE, Row, Trajectories
from alloc_bench.report.tables import formatted
from alloc_env.checks import Array
from alloc_env.errors import printable

Pens = dict[str, dict[str, Any]]

# From Paul Tol's schemes, which stay distinct under colour blindness.
_BUILT_IN_COLOURS = {
    "roll-forward": "#DDCC77",
    "static": "#88CCEE",
    "point-forecast": "#999933",
    REFERENCE: "#332288",
    "lookahead": "#44AA99",
    "optimal": "#117733",
    "ppo": "#CC6677",
    "ppo-informed": "#882255",
    "sales-as-demand": "#AA4499",
    "probing": "#0077BB",
}
_COLOURS = (*_BUILT_IN_COLOURS.values(), "#EE7733")
_LEARNER_COLOURS = {
    "even": "#DDCC77",
    "gradient": "#44AA99",
    "refit": "#CC6677",
    "refit-on-sales": "#AA4499",
}
_RED = "#CC3311"
_GREY = "#777777"
WIDTH = 9.0


def choose_pens(agents: Iterable[str]) -> Pens:
    """Return a colour and a line style for each of the `agents`.

    A built-in agent always has the same colour. Others take those that are left, and then dashes.
    """
    agents = list(dict.fromkeys(agents))
    fixed = _BUILT_IN_COLOURS | _LEARNER_COLOURS | {"oracle": "black", "ceiling": _GREY}
    taken = {("-", fixed[agent]) for agent in agents if agent in fixed}
    spare = cycle(pen for pen in product(("-", "--", ":"), _COLOURS[::-1]) if pen not in taken)
    pens = {agent: ("-", fixed[agent]) if agent in fixed else next(spare) for agent in agents}
    return {agent: {"linestyle": line, "color": colour} for agent, (line, colour) in pens.items()}


def gap(rows: list[Row], pens: Pens) -> Figure:
    """Return the figure of how far each agent falls short of the tightest bound."""
    bound = _bound_to_draw(rows)
    shares = {
        row.agent: (share, row.interval_of_share(bound))
        for row in rows
        if row.agent != bound and (share := row.share_of(bound)) is not None
    }
    figure = Figure((WIDTH, 0.9 + 0.32 * max(len(shares), 2)))
    axes = figure.subplots()
    for place, (agent, (share, interval)) in enumerate(shares.items()):
        points = 100 * (1 - share)
        margin = 100 * (interval[1] - interval[0]) / 2 if interval else 0
        axes.errorbar(points, place, xerr=margin, fmt="o", capsize=3, color=pens[agent]["color"])
        text = formatted(points, ".2f") + "%"
        if interval:
            text += f" ±{margin:.2f}"
        axes.annotate(
            text, (points + margin, place), (8, 0), textcoords="offset points", va="center"
        )
    axes.set_xscale("symlog", linthresh=1)
    axes.set_xticks([0, 0.5, 1, 2, 5, 10, 20, 50, 100], minor=False)
    axes.set_xticks([], minor=True)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}%"))
    axes.set_yticks(range(len(shares)), [short_label(agent) for agent in shares])
    axes.set(xlim=(min(axes.dataLim.x0, 0) - 0.05, 220), ylim=(max(len(shares), 1) - 0.4, -0.6))
    axes.set_xlabel(f"gap to the {bound} (logarithmic beyond 1%)")
    axes.grid(axis="x", color="#EEEEEE")
    axes.axvline(0, color=_GREY, linewidth=1)
    return figure


def _bound_to_draw(rows: list[Row]) -> str:
    """Return the bound that gaps are drawn from: the optimum where there is no tight ceiling."""
    lacks_a_tight_ceiling = any(row.sales_only or row.is_of_a_family for row in rows)
    if lacks_a_tight_ceiling and any(row.share_of_optimum is not None for row in rows):
        return "optimum"
    return "ceiling" if any(row.agent == "ceiling" for row in rows) else "oracle"


def curves(rows: list[Row], pens: Pens) -> Figure:
    """Return the figure of each learner's share of the oracle, episode by episode."""
    figure = Figure((WIDTH, 4.2))
    axes, lines = figure.subplots(), {}
    for row in rows:
        if row.agent == "oracle" or row.curve is None or row.curve_ci95 is None:
            continue
        limits = np.array([interval or (np.nan, np.nan) for interval in row.curve_ci95])
        _band(axes, limits.T, pens[row.agent]["color"], steps=False)
        episodes, shares = np.arange(1, row.episodes + 1), np.array(row.curve, np.float64)
        (lines[row.agent],) = axes.plot(episodes, shares, linewidth=1.3, **pens[row.agent])
    axes.set(xlabel="episode", ylabel="share of the oracle")
    axes.margins(x=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="y", color="#EEEEEE")
    figure.legend(lines.values(), map(short_label, lines), loc="outside right upper")
    return figure


def demand(episodes: Trajectories) -> Figure:
    """Return the figure of the first episode's demand, beside what was expected and forecast."""
    figure, (axes,) = _over_periods(episodes, 3.4, "demand")
    periods, size = _periods(episodes), 5 if len(episodes.prices) <= 60 else 2.5
    _band(axes, episodes.usual, _GREY, "80% of demand, beforehand")
    axes.stairs(episodes.expected, _edges(episodes), baseline=None, color=_GREY, label="expected")
    hollow: dict[str, Any] = {
        "markerfacecolor": "none",
        "markeredgewidth": 0.8,
        "markersize": 1.8 * size,
    }
    axes.plot(periods, episodes.forecast[0], "o", color=_RED, label="one-step forecast", **hollow)
    axes.plot(periods, episodes.demand[0], "o", color="black", markersize=size, label="realised")
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside upper right", ncols=4)
    return figure


def prices(episodes: Trajectories) -> Figure:
    """Return the figure of each period's price."""
    figure, (axes,) = _over_periods(episodes, 2.0, "price")
    axes.stairs(episodes.prices, _edges(episodes), fill=True, color="#BBBBBB")
    return figure


def allocations(episodes: Trajectories, pens: Pens) -> Figure:
    """Return a panel for each agent, with its allocations and demand in the first episode."""
    panels = len(episodes.allocations)
    figure, column = _over_periods(episodes, 0.6 + 1.05 * panels, "units", panels)
    size = 3.5 if len(episodes.prices) <= 60 else 1.5
    for axes, (agent, allocated) in zip(column, episodes.allocations.items(), strict=True):
        axes.stairs(
            allocated[0], _edges(episodes), fill=True, color=pens[agent]["color"], alpha=0.75
        )
        dots: dict[str, Any] = {
            "markersize": size + 1,
            "markeredgecolor": "white",
            "markeredgewidth": size / 7,
        }
        axes.plot(_periods(episodes), episodes.demand[0], "o", color="black", **dots)
        if episodes.sales_only and agent != "oracle":
            marked = episodes.sold_out(agent)[0]
            axes.plot(
                _periods(episodes)[marked],
                allocated[0][marked],
                "^",
                color=_RED,
                markersize=size + 2,
            )
        axes.set_title(short_label(agent), pad=2)
    return figure


def sell_outs(episodes: Trajectories) -> Figure:
    """Return the figure of how often each agent sold out in each period.

    Grey is where it never allocated anything.
    """
    agents = [agent for agent in episodes.allocations if agent != "oracle"]
    shares = np.ma.masked_array(
        [episodes.sold_out(agent).mean(axis=0) for agent in agents],
        [~episodes.allocations[agent].any(axis=0) for agent in agents],
    )
    figure, (axes,) = _over_periods(episodes, 1.0 + 0.32 * max(len(agents), 3), "")
    axes.set_facecolor("#DDDDDD")
    mesh = axes.pcolormesh(
        _edges(episodes), np.arange(len(agents) + 1) - 0.5, shares, cmap="Reds", vmin=0, vmax=1
    )
    axes.set_yticks(range(len(agents)), [short_label(agent) for agent in agents])
    axes.invert_yaxis()
    figure.colorbar(mesh, format=PercentFormatter(1), aspect=10)
    return figure


def revenue(episodes: Trajectories, pens: Pens) -> Figure:
    """Return the figure of each agent's cumulative revenue, and of that less the oracle's."""
    figure, (total, against) = _over_periods(
        episodes, 6.0, "cumulative revenue", 2, same_scale=False
    )
    best = episodes.cumulative_revenue("oracle")
    lines = []
    for agent in episodes.allocations:
        earned = episodes.cumulative_revenue(agent)
        _band(total, np.quantile(earned, [0.1, 0.9], axis=0), pens[agent]["color"], steps=False)
        lines += total.plot(_periods(episodes), earned.mean(axis=0), linewidth=1.3, **pens[agent])
        if agent != "roll-forward":  # it is far enough off to flatten all the others
            gaps = (earned - best).mean(axis=0)
            against.plot(_periods(episodes), gaps, linewidth=1.3, **pens[agent])
    against.set_ylabel("less the oracle's")
    figure.legend(lines, map(short_label, episodes.allocations), loc="outside right upper")
    return figure


def shadow_price(episodes: Trajectories) -> Figure:
    """Return the figure of the shrinking horizon's shadow price in each period."""
    figure, (axes,) = _over_periods(episodes, 2.8, "shadow price")
    colour = choose_pens([REFERENCE])[REFERENCE]["color"]
    median = np.nanmedian(episodes.shadow_price, axis=0)
    _band(
        axes,
        np.nanquantile(episodes.shadow_price, [0.1, 0.9], axis=0),
        colour,
        "80% of episodes",
        steps=False,
    )
    axes.plot(_periods(episodes), median, color=colour, label="median")
    axes.plot(
        _periods(episodes), episodes.shadow_price[0], ":", color=colour, label="first episode"
    )
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def _over_periods(
    episodes: Trajectories, height: float, label: str, panels: int = 1, same_scale: bool = True
) -> tuple[Figure, list[Axes]]:
    """Return an empty figure, and its column of `panels` with the periods along the bottom."""
    figure = Figure((WIDTH, height))
    column = figure.subplots(panels, sharex=True, sharey=same_scale, squeeze=False)[:, 0].tolist()
    for axes in column:
        axes.set(ylabel=label, xlim=(0.5, len(episodes.prices) + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    column[-1].set_xlabel("period")
    return figure, column


def _band(axes: Axes, limits: Array, colour: str, label: str = "", steps: bool = True) -> None:
    """Shade between the (2, n) `limits`, as a step for each period or else as a line."""
    low, high = limits
    paint: dict[str, Any] = {"color": colour, "alpha": 0.15, "linewidth": 0, "label": label}
    if steps:
        axes.stairs(high, np.arange(len(low) + 1) + 0.5, baseline=low, fill=True, **paint)
    else:
        axes.fill_between(np.arange(len(low)) + 1, low, high, **paint)


def _periods(episodes: Trajectories) -> Array:
    """Return the (T,) numbers of the periods, from 1."""
    return np.arange(1, len(episodes.prices) + 1, dtype=np.float64)


def _edges(episodes: Trajectories) -> Array:
    """Return the (T + 1,) places where the periods' bars begin and end."""
    return np.append(0, _periods(episodes)) + 0.5


def short_label(name: str) -> str:
    """Return `name`, cut short enough to leave room for the data.

    A space goes before a leading underscore, which a legend would otherwise hide.
    """
    text = printable(name)
    text = text if len(text) <= 32 else f"{text[:12]}...{text[-17:]}"
    return f" {text}" if text.startswith("_") else text
