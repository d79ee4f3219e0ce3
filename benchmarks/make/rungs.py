"""Trains and scores every learner on the families, and rewrites their shipped results.

The policies are in benchmarks/policies; delete one to train it again. All of them take an hour.
Finished evaluations are kept in runs/rungs, so the script resumes where it was stopped. Delete that
folder after changing the code.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from alloc_agents.learning.policy import POOLED_LEARNERS, method_name
from alloc_agents.learning.runs import Run
from alloc_agents.learning.training import run_training
from alloc_bench import Results
from alloc_bench.evaluation.shipped_results import SHIPPED
from alloc_bench.report.rows import Row
from alloc_env.ranges import HORIZON
from alloc_env.tasks import FamilyTask
from make.baselines import add_scores

RUNS = Path(__file__).parents[2] / "runs" / "rungs"
POLICIES = Path(__file__).parents[1] / "policies"
RUNGS = {
    "demand-seen": FamilyTask("presale"),
    "belief": FamilyTask("presale", sales_only=True, belief=True),
    "sales-alone": FamilyTask("presale", sales_only=True),
    "markov": FamilyTask("markov"),
}
# The belief changes neither the problems nor the planners, so two rungs share a file.
RUNGS_IN_FILE = {
    "presale-demand-seen": ["demand-seen"],
    "presale": ["belief", "sales-alone"],
    "markov": ["markov"],
}
EVALUATIONS = [("test", HORIZON), ("shifted", HORIZON), ("test", 2 * HORIZON)]
_DECIMALS = 5  # of the shares for each problem, which are most of a file


class Recipe(NamedTuple):
    """A learner on a rung, with its length of training."""

    rung: str
    name: str
    agent: str
    steps: int = 4_000_000

    @property
    def is_pooled(self) -> bool:
        return self.agent in POOLED_LEARNERS

    @property
    def seeds(self) -> range:
        return range(5 if self.is_pooled else 3)

    def label(self, seed: int) -> str:
        return f"{method_name(self.name, RUNGS[self.rung].belief)}.seed-{seed}"

    def policy(self, seed: int) -> Path:
        return POLICIES / self.rung / f"{self.label(seed)}.npz"


RECIPES = [
    *(Recipe(rung, agent, agent) for rung in RUNGS for agent in POOLED_LEARNERS),
    Recipe("sales-alone", "pooled-ppo-12M", "pooled-ppo", 12_000_000),
    *(
        recipe
        for rung in ("sales-alone", "markov")
        for recipe in (
            Recipe(rung, "pathwise", "pathwise"),
            Recipe(rung, "plain-ppo-400k", "plain-ppo", 400_000),
            Recipe(rung, "plain-ppo-4M", "plain-ppo"),
        )
    ),
]


def train_seeds(recipe: Recipe) -> None:
    for seed in recipe.seeds:
        run = Run(RUNGS[recipe.rung], recipe.agent, recipe.steps, seed)
        run_training(run, recipe.policy(seed))
        print("trained", recipe.rung, recipe.label(seed), flush=True)


def score(rungs: list[str]) -> Results:
    """Return the rows of each policy of these rungs, and of the default planners."""
    task, results = RUNGS[rungs[0]], Results([], 0)
    for split, horizon in EVALUATIONS:
        files = {
            recipe.label(seed): recipe.policy(seed)
            for recipe in RECIPES
            if recipe.rung in rungs and (recipe.is_pooled or horizon == HORIZON)
            for seed in recipe.seeds
        }
        options: dict[str, Any] = {"family": task.family, "split": split, "horizon": horizon}
        add_scores(results, files, sales_only=task.sales_only, keep=RUNS / "kept", **options)
    results.rows[:] = map(_rounded, results.rows)
    return results


def _rounded(row: Row) -> Row:
    """Return the row with fewer digits in its curve and in its shares for each problem."""
    shares = {
        bound: tuple(round(share, _DECIMALS) for share in each)
        for bound, each in (row.problem_shares or {}).items()
    }
    curve = tuple((steps, round(share, _DECIMALS)) for steps, share in row.training_curve or ())
    return replace(row, problem_shares=shares, training_curve=curve or None)


if __name__ == "__main__":
    for recipe in RECIPES:
        train_seeds(recipe)
    for name, rungs in RUNGS_IN_FILE.items():
        score(rungs).save(SHIPPED / f"{name}.json.gz")
