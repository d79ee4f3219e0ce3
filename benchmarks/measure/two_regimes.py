"""`probing` on made-up problems with two regimes, where the optimum with sales only is known.

Its rule was settled on seeds below 60. These are later ones.
"""

import os

import numpy as np

from alloc_bench import compare
from alloc_env import LogNormal, Mixture, Problem
from measure.doc_tables import percent, show

SEEDS = range(100, 124)
AGENTS = ["static", "shrinking-horizon", "probing"]


def made_up(seed: int) -> Problem:
    """Phases, each with its price, its level and spread, and the second regime's effect on it.

    Even seeds are like presale-20: a cheap phase that tells, a steady one, and a dear one that is
    in doubt. Odd seeds have three to five phases of any kind.
    """
    rng = np.random.default_rng(seed)
    if seed % 2 == 0:
        lengths = rng.integers(2, 8, 3)
        prices = np.cumprod([10, *rng.uniform(1.4, 3, 2)])
        first = rng.uniform([5, 25, 3], [20, 60, 20])
        effects = [rng.choice([1, 1, -1]) * rng.uniform(0.3, 1.1), 0, rng.uniform(1.2, 2.7)]
    else:
        lengths = rng.integers(1, 6, rng.integers(3, 6))
        prices = np.exp(rng.uniform(np.log(8), np.log(80), len(lengths)))
        first = rng.uniform(5, 50, len(lengths))
        effects = list(rng.normal(0.6, 0.9, len(lengths)) * (rng.random(len(lengths)) < 0.75))
    second = first * np.exp(effects)
    log_std = np.repeat(rng.uniform(0.15, 0.45, len(lengths)), lengths)
    chance = rng.uniform(0.15, 0.85)
    parts = [
        LogNormal(np.log(np.repeat(means, lengths)) - log_std**2 / 2, np.diag(log_std**2))
        for means in (first, second)
    ]
    budget = rng.uniform(0.4, 0.9) * float(lengths @ ((1 - chance) * first + chance * second))
    demand = Mixture([1 - chance, chance], parts)
    return Problem(
        np.repeat(prices, lengths), budget, demand, name=f"made-up-{seed}", sales_only=True
    )


if __name__ == "__main__":
    problems = [made_up(seed) for seed in SEEDS]
    results = compare(problems, AGENTS, episodes=4_000, ceiling=False, jobs=os.cpu_count() or 1)
    assert not results.failures, results.failures
    lines = []
    for agent in AGENTS:
        rows = [results[problem.name, agent] for problem in problems]
        shares = np.array([row.share_of_optimum for row in rows])
        highest = np.array([row.expected_difference_ci95 for row in rows])[:, 1]
        behind = np.count_nonzero(highest < -1e-9 * np.array([row.mean for row in rows]))
        lines.append([agent, *map(percent, np.quantile(shares, [0, 0.5, 1])), str(behind)])
    show(["% of the optimum", "least", "median", "most", "clearly behind the paper's agent"], lines)
