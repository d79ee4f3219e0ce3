"""Render an episode as text or as a picture. Only periods already played are drawn."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from alloc_env.checks import Array
from alloc_env.errors import unknown
from alloc_env.problem import Problem, prior

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}


def check_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in METADATA["render_modes"]:
        raise unknown("render_mode", mode, METADATA["render_modes"])
    return mode


def render(mode: str | None, problem: Problem, allocations: Array, demand: ArrayLike) -> Any:
    if mode is None:
        gym.logger.warn("render() draws nothing unless the environment is given a render_mode")
        return None
    seen = np.minimum(demand, allocations) if problem.sales_only else np.asarray(demand)
    label = "sales" if problem.sales_only else "demand"
    revenue = problem.prices[: len(seen)] * np.minimum(seen, allocations)
    left = max(problem.budget - allocations.sum(), 0)
    status = (
        f"period {len(seen)} of {problem.horizon}, "
        f"budget left {left:,.1f}, revenue {revenue.sum():,.1f}"
    )
    if mode == "rgb_array":
        return _picture(problem, allocations, seen, label, status)
    rows = zip(problem.prices, allocations, seen, revenue, strict=False)
    lines = ["period" + "".join(f"{h:>13}" for h in ("price", "allocation", label, "revenue"))]
    lines += [f"{t:6}" + "".join(f"{v:13,.2f}" for v in row) for t, row in enumerate(rows, 1)]
    return "\n".join([*lines, status, ""])


def _picture(problem: Problem, allocations: Array, seen: Array, label: str, status: str) -> Any:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6.4, 4.0), dpi=100)
    figure.subplots_adjust(left=0.12, right=0.98, top=0.86, bottom=0.12)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    edges, played = np.arange(problem.horizon + 1) + 0.5, len(seen)
    upper.stairs(allocations, edges[: played + 1], fill=True, color="#56B4E9", label="allocation")
    upper.plot(edges[:played] + 0.5, seen, "o", color="black", markersize=3, label=label)
    usual = prior(problem).isf(np.full((1, problem.horizon), 0.02)).max()
    highest = max(usual, seen.max(initial=0), allocations.max(initial=0)) or 1
    upper.set(ylim=(0, 1.05 * highest), ylabel="units")
    upper.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False)
    lower.stairs(problem.prices, edges, fill=True, color="#BBBBBB")
    lower.set(xlim=(edges[0], edges[-1]), xlabel="period", ylabel="price")
    lower.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(status, x=0.12, ha="left", fontsize=11)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
