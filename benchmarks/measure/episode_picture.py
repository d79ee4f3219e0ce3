"""Draw the README's picture: one busy day of `bikes-24`, and what two rules allocate in it."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from alloc_agents import ShrinkingHorizon, Static
from alloc_agents.simulation import rollout
from alloc_env import load_scenario
from alloc_support.page import drawing

PICTURE = Path(__file__).parents[2] / "docs" / "episode.png"
RULES = {
    "A static plan, fixed in the morning": Static,
    "The shrinking horizon, which plans again each hour": ShrinkingHorizon,
}

if __name__ == "__main__":
    problem = load_scenario("bikes-24")
    days = problem.demand.sample(np.random.default_rng(0), 21)
    day = days[np.argsort(days.sum(axis=1))[-3]]  # a busy one, on which the rules differ
    hours, edges = np.arange(24) + 0.5, np.arange(25)
    with drawing():
        figure = Figure((8.0, 4.8))
        top, *panels = figure.subplots(3, sharex=True, height_ratios=[1, 2.4, 2.4])
        top.stairs(problem.prices, edges, fill=True, color="#CCCCCC")
        top.set(ylabel="price", title=f"Prices are known. The budget is {problem.budget:,.0f}.")
        for axes, (name, rule) in zip(panels, RULES.items(), strict=True):
            played = rollout(problem, rule(problem), day[None])
            sold = np.minimum(played.allocations[0], day)
            axes.bar(hours, sold, 0.7, color="#44AA99", label="allocated and sold")
            unsold = played.allocations[0] - sold
            axes.bar(hours, unsold, 0.7, sold, color="#CC6677", label="allocated and wasted")
            axes.stairs(day, edges, baseline=None, color="black", label="demand, seen afterwards")
            axes.set(ylabel="units", title=f"{name}, earns {played.revenue[0]:,.0f}")
        panels[1].set(xlabel="hour of the day", xlim=(0, 24), xticks=edges[::3])
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        figure.savefig(PICTURE, dpi=110)
