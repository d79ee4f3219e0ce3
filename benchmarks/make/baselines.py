"""Rebuilds the shipped results on single scenarios. `rungs.py` rebuilds those on the families.

Policies and finished evaluations are kept in runs/baselines, so the script resumes where it was
stopped. Delete that folder after changing the code.
"""

from itertools import product
from pathlib import Path
from typing import Any

from alloc_agents import train
from alloc_bench import Results, compare, load_results, online
from alloc_bench.evaluation.shipped_results import SHIPPED

RUNS = Path(__file__).parents[2] / "runs" / "baselines"
SCENARIOS = ("paper-20", "markov-20", "presale-20")
UNKNOWN = ("paper-20", "markov-20", "bikes-24")
SEEDS = range(3)
METHODS = {
    "pathwise": ("pathwise", 4_000_000),
    "plain-ppo-400k": ("plain-ppo", 400_000),
    "plain-ppo-4M": ("plain-ppo", 4_000_000),
}


def trained_policies(track: str, scenario: str, sales_only: bool) -> dict[str, Path]:
    """Train each seed of each method, and return their files by label."""
    files = {}
    for (method, (agent, steps)), seed in product(METHODS.items(), SEEDS):
        label = f"{method}.seed-{seed}"
        files[label] = out = RUNS / track / f"{scenario}.{label}.npz"
        train(scenario, agent, out=out, steps=steps, seed=seed, sales_only=sales_only)
        print("trained", out.relative_to(RUNS), flush=True)
    return files


def add_scores(results: Results, files: dict[str, Path], **options: Any) -> None:
    """Add to `results` a row for each policy in `files`, and then the default planners' rows."""
    planners, learned = compare(**options), compare(agents=files, **options)
    assert not planners.failures + learned.failures, planners.failures + learned.failures
    results.rows.extend([*(row for row in learned.rows if row.agent in files), *planners.rows])
    results.left_out.extend(planners.left_out)


def score_policies_and_planners(sales_only: bool) -> None:
    track, results = "sales-only" if sales_only else "demand-seen", Results([], 0)
    options: dict[str, Any] = {"episodes": 10_000, "sales_only": sales_only, "keep": RUNS / "kept"}
    for scenario in SCENARIOS:
        files = trained_policies(track, scenario, sales_only)
        add_scores(results, files, scenarios=scenario, **options)
    results.save(SHIPPED / f"{track}.json.gz")


def score_online_learners(sales_only: bool) -> None:
    name = f"model-unknown{'-sales-only' if sales_only else ''}.json.gz"
    if not (RUNS / name).exists():
        results = online(UNKNOWN, episodes=100, runs=20, sales_only=sales_only)
        assert not results.failures, results.failures
        results.save(RUNS / name)
    load_results(RUNS / name).save(SHIPPED / name)


if __name__ == "__main__":
    for sales_only in (False, True):
        score_policies_and_planners(sales_only)
        score_online_learners(sales_only)
