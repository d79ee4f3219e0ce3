"""Five seeds of PPO on paper-20, with their learning curves. Finished runs are kept in runs/."""

import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from alloc_agents.estimation.intervals import mean_of
from alloc_agents.learning.policy import LEARNERS, read_policy
from alloc_bench import compare, train_many
from alloc_bench.report import figures
from alloc_support.page import drawing
from measure.doc_tables import percent, show

ROOT = Path(__file__).parents[2]
RUNS = ROOT / "runs"
SEEDS = range(5)


def run(agent: str, seed: int) -> Path:
    return RUNS / f"paper-20.{agent}.seed-{seed}.npz"


def tabulate_seeds() -> None:
    files = [run(agent, seed) for agent in LEARNERS for seed in SEEDS]
    results = compare("paper-20", [*files, "static", "shrinking-horizon"], episodes=10_000)
    rows = []
    for agent in LEARNERS:
        found = [results[str(run(agent, seed))] for seed in SEEDS]
        means = np.array([row.mean for row in found])
        against = [means / results[name].mean - 1 for name in ("static", "shrinking-horizon")]
        shares = [means / results["oracle"].mean, np.array([r.share_of_ceiling for r in found])]
        each = ", ".join(f"{mean:,.0f}" for mean in means)
        rows.append([agent, each, *(percent(*mean_of(values)) for values in shares + against)])
    shares_heading = ["% of the oracle", "% of the ceiling", "% over static", "% over shrinking"]
    show(["agent", "mean revenue, seeds 0 to 4", *shares_heading], rows)


def draw_curves() -> None:
    pens = figures.choose_pens([*LEARNERS, "static", "shrinking-horizon"])
    figure = Figure((9, 3.6))
    axes = figure.subplots()
    for agent in LEARNERS:
        for seed in SEEDS:
            log = read_policy(run(agent, seed)).record["log"]
            shares = [100 * row["policy"] / row["oracle"] for row in log]
            label = None if seed else f"{agent}, five seeds"
            steps = [row["steps"] / 1e6 for row in log]
            axes.plot(steps, shares, linewidth=1, label=label, **pens[agent])
    for agent in ("shrinking-horizon", "static"):
        share = 100 * log[0][agent] / log[0]["oracle"]
        axes.axhline(share, linestyle="--", color=pens[agent]["color"], label=agent)
    axes.set(xlabel="million steps", ylabel="% of the oracle, in validation", xlim=(0, None))
    figure.legend(loc="outside right upper")
    figure.savefig(ROOT / "docs" / "learning.png")


if __name__ == "__main__":
    reasons = train_many("paper-20", LEARNERS, SEEDS, out=RUNS, jobs=os.cpu_count() or 1)
    assert not any(reasons.values()), reasons
    tabulate_seeds()
    with drawing():
        draw_curves()
