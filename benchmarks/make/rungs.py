"""Trains five seeds of each pooled learner on each rung of the protocol, which takes an hour.

The policies are kept in runs/rungs, and the script resumes where it was stopped. Give the names of
some rungs to train only those. `baselines.py` scores the policies.
"""

import sys
from pathlib import Path
from typing import NamedTuple

from alloc_agents.learning.policy import method_name
from alloc_agents.learning.runs import Run
from alloc_agents.learning.training import run_training
from alloc_env.tasks import FamilyTask

RUNS = Path(__file__).parents[2] / "runs" / "rungs"
SEEDS = range(5)
RUNGS = {
    "demand-seen": FamilyTask("presale"),
    "belief": FamilyTask("presale", sales_only=True, belief=True),
    "sales-alone": FamilyTask("presale", sales_only=True),
    "markov": FamilyTask("markov"),
}


class Method(NamedTuple):
    """A learner on a rung, with its length of training."""

    rung: str
    agent: str
    steps: int = 4_000_000

    @property
    def label(self) -> str:
        length = "" if self.steps == 4_000_000 else f"-{self.steps // 10**6}M"
        return method_name(self.agent + length, RUNGS[self.rung].belief)

    def policy(self, seed: int) -> Path:
        return RUNS / self.rung / f"{self.label}.seed-{seed}.npz"


METHODS = [
    *(Method(rung, agent) for rung in RUNGS for agent in ("pooled-pathwise", "pooled-ppo")),
    Method("sales-alone", "pooled-ppo", 12_000_000),
]


def train_seeds(method: Method) -> None:
    for seed in SEEDS:
        run = Run(RUNGS[method.rung], method.agent, method.steps, seed)
        last = run_training(run, method.policy(seed)).record["log"][-1]
        share = last["policy"] / last["optimum"]
        print(f"{method.rung}, {method.label}, seed {seed}: {share:.2%} in validation", flush=True)


if __name__ == "__main__":
    chosen = sys.argv[1:] or list(RUNGS)
    if not set(chosen) <= set(RUNGS):
        sys.exit(f"{__doc__}\nThe rungs are {', '.join(RUNGS)}.")
    for method in METHODS:
        if method.rung in chosen:
            train_seeds(method)
