"""The random search behind plain PPO's settings. Finished trials are kept in runs/ppo-search.json.

Every candidate trains for 400,000 steps on a scenario and a family, with demand seen and with sales
only. The best three of each kind then train for 4 million steps on the family. Training and scoring
both use the tuning seeds, and a family's training ranges.
"""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from alloc_agents import oracle
from alloc_agents.learning.policy import PolicyAgent
from alloc_agents.learning.runs import Run, updates
from alloc_agents.learning.settings import PlainSettings
from alloc_agents.learning.trainers import one_thread
from alloc_agents.simulation import Stream, family_sample, generator, rollout, sample_paths
from alloc_env.files import write_atomically
from alloc_env.tasks import FamilyTask, Task, task_of
from measure.doc_tables import percent, show

KEPT = Path(__file__).parents[2] / "runs" / "ppo-search.json"
CANDIDATES, FINALISTS = 12, 3
SHORT, LONG = 400_000, 4_000_000
TASKS = {
    "demand seen": (task_of("paper-20", None), FamilyTask("markov", version=0)),
    "sales only": (
        task_of("presale-20", None, sales_only=True),
        FamilyTask("presale", sales_only=True, version=0),
    ),
}
CHOICES: dict[str, list[Any]] = {
    "learning_rate": [1e-3, 3e-3, 6e-3],
    "gae_lambda": [0.8, 0.9, 0.97],
    "noise": [(0.2, 0.05), (0.3, 0.1), (0.45, 0.08), (0.7, 0.1)],
    "environments": [128, 256],
    "minibatches": [4, 8],
    "epochs": [2, 3, 5],
    "activation": ["tanh", "relu"],
    "reward_scale": [0.05, 0.2, 1.0],
}


def candidates() -> list[PlainSettings]:
    """Each value of a setting is tried about equally often, in random combinations."""
    rng = generator(Stream.TUNING, 3)
    orders = {key: rng.permutation(CANDIDATES) % len(values) for key, values in CHOICES.items()}
    return [
        PlainSettings(**{key: CHOICES[key][order[index]] for key, order in orders.items()})
        for index in range(CANDIDATES)
    ]


def lengthened(settings: PlainSettings) -> PlainSettings:
    """With ten times the steps, batches are larger and each is reused less."""
    return replace(settings, environments=4 * settings.environments, epochs=min(settings.epochs, 3))


def share_of_oracle(task: Task, steps: int, settings: PlainSettings) -> float:
    kept = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    key = f"{task.name} {task.sales_only} {steps} {asdict(settings)}"
    if key not in kept:
        for update in updates(Run(task, "plain-ppo", steps, 0, settings)):
            policy = update.policy
        if isinstance(task, FamilyTask):
            episodes = family_sample(task, 40, 100, Stream.TUNING)
        else:
            episodes = [(task, sample_paths(task, 4_000, Stream.TUNING, seed=3))]
        shares = [
            rollout(problem, PolicyAgent(problem, policy), paths).revenue.sum()
            / oracle(problem, paths).revenue.sum()
            for problem, paths in episodes
        ]
        kept[key] = float(np.mean(shares))
        write_atomically(KEPT, json.dumps(kept, indent=1))
    return kept[key]


def search(tasks: tuple[Task, ...], steps: int, tried: list[PlainSettings]) -> list[PlainSettings]:
    """Print a table of the settings that were tried, and return them with the best first."""
    scores = {each: [share_of_oracle(task, steps, each) for task in tasks] for each in tried}
    ranked = sorted(tried, key=lambda each: -sum(scores[each]))
    show(
        [*CHOICES, *(task.name for task in tasks)],
        ([*(str(getattr(s, key)) for key in CHOICES), *map(percent, scores[s])] for s in ranked),
    )
    return ranked


if __name__ == "__main__":
    with one_thread():
        for kind, tasks in TASKS.items():
            print(f"With {kind}: % of the oracle after {SHORT:,} steps, and then after {LONG:,}\n")
            finalists = search(tasks, SHORT, candidates())[:FINALISTS]
            search(tasks[1:], LONG, list(map(lengthened, finalists)))
