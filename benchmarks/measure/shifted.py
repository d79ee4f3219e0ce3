"""Ways to beat the static plan on presale/shifted with sales alone, never training on its ranges.

Each was fixed beforehand and scored once. Policies that are not shipped are kept in runs/shifted.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from alloc_agents import ScaledAgent, train
from alloc_agents.estimation.intervals import mean_of
from alloc_agents.learning.policy import read_policy
from alloc_bench import compare
from alloc_env import Problem
from make.rungs import Recipe
from measure.doc_tables import percent, show

RUNS = Path(__file__).parents[2] / "runs" / "shifted"
TASK: dict[str, Any] = {"family": "presale", "sales_only": True}
NEAREST_CORNER = {"chance": [0.2, 0.35], "first_phase": [5, 7]}  # of the training ranges


def shipped(name: str) -> list[Path]:
    recipe = Recipe("sales-alone", name, "pooled-ppo")
    return [recipe.policy(seed) for seed in recipe.seeds]


def trained_on_the_nearest_corner() -> list[Path]:
    files = [RUNS / f"corner.seed-{seed}.npz" for seed in range(3)]
    for seed, out in enumerate(files):
        train(agent="pooled-ppo", ranges=NEAREST_CORNER, seed=seed, out=out, **TASK)
    return files


def averaged(files: list[Path], problem: Problem) -> ScaledAgent:
    """Return the agent that takes the mean of these policies' actions."""
    policies = [read_policy(file) for file in files]

    def act(observations: Any) -> Any:
        networks = [policy.network(observations.shape[1]) for policy in policies]
        return np.mean([network(observations) for network in networks], axis=0)

    return ScaledAgent(problem, act, family="presale", version=1)


def problem_shares(agents: list[Any]) -> Any:
    """Return each shifted problem's share of the optimum, as a mean over the `agents`."""
    labelled = {f"run-{index}": agent for index, agent in enumerate(agents)}
    results = compare(agents=labelled, split="shifted", **TASK)
    return np.mean([(results[each].problem_shares or {})["optimum"] for each in labelled], axis=0)


if __name__ == "__main__":
    attempts: dict[str, list[Any]] = {
        "`pooled-ppo`": shipped("pooled-ppo"),
        "the mean action of its five seeds": [partial(averaged, shipped("pooled-ppo"))],
        "12 million steps": shipped("pooled-ppo-12M"),
        "trained on the nearest corner": trained_on_the_nearest_corner(),
    }
    static, rows = problem_shares(["static"]), []
    for name, agents in attempts.items():
        shares = problem_shares(agents)
        gain = percent(*mean_of(shares - static), places=1)
        rows.append([name, percent(shares.mean(), places=1), gain])
    show(["`shifted`, sales alone", "% of the optimum", "points over static"], rows)
