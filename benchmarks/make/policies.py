"""Trains the shipped policies. Seed 0 ships, whatever it scores. Runs are kept in runs/."""

import os
import shutil
from pathlib import Path

from alloc_agents.learning.policy import LEARNERS, SHIPPED
from alloc_bench import train_many
from alloc_env import list_scenarios

RUNS = Path(__file__).parents[2] / "runs"
FROM_SALES = ["presale-20", "paper-20", "markov-20", "bikes-24"]

if __name__ == "__main__":
    for folder, scenarios, agents in (
        ("", list(list_scenarios()), list(LEARNERS)),
        ("sales-only", FROM_SALES, ["ppo"]),
    ):
        reasons = train_many(
            scenarios, agents, out=RUNS / folder, sales_only=bool(folder), jobs=os.cpu_count() or 1
        )
        assert not any(reasons.values()), reasons
        for path in reasons:
            shutil.copy(path, SHIPPED / folder / path.name.replace(".seed-0", ""))
