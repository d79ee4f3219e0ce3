"""Draws the fixed problems of each family, and solves them. It never alters what is there.

Stopped part of the way, it goes on from the last split and track that it finished. With
--curiosity it prints the scores from which `probing`'s curiosity for each family was chosen.
"""

import gzip
import json
import sys
from itertools import product
from typing import Any

import numpy as np

from alloc_agents import Probing
from alloc_agents.reference.probing import CURIOSITIES
from alloc_agents.simulation import Stream, family_sample, rollout
from alloc_env.families import FAMILIES
from alloc_env.files import FORMAT, write_atomically
from alloc_env.ranges import SPLITS
from alloc_env.splits import SPLIT_SIZE, optimal_value, shipped_file, split_generator, track_key
from alloc_env.tasks import FamilyTask

SOLVABLE = (("markov", False), ("presale", False), ("presale", True))  # by family and sales_only


def make(task: FamilyTask) -> None:
    """Write the task's problems and optima to its shipped file, unless they are there."""
    path = shipped_file(task)
    drawn = task.draw(split_generator(task), SPLIT_SIZE).arrays()
    lists = {key: value.round(5).tolist() for key, value in drawn.items()}
    document: dict[str, Any] = {"format": FORMAT, "problems": lists, "optima": {}}
    if path.exists():
        document = json.loads(gzip.decompress(path.read_bytes()))
    if track_key(task) in document["optima"]:
        return
    stored = FAMILIES[task.family].from_lists(document["problems"])
    problems = task.problems(stored.with_options(False, task.sales_only))
    document["optima"][track_key(task)] = [round(optimal_value(each), 3) for each in problems]
    text = json.dumps(document, separators=(",", ":"))
    write_atomically(path, gzip.compress(text.encode(), mtime=0))
    print("solved", task.name, track_key(task), flush=True)


def print_curiosities(family: str) -> None:
    """On problems from the training ranges, with the tuning seeds."""
    episodes = family_sample(FamilyTask(family, sales_only=True), 16, 150, Stream.TUNING)
    means = np.array(
        [
            [rollout(problem, Probing(problem, each), paths).revenue.mean() for each in CURIOSITIES]
            for problem, paths in episodes
        ]
    )
    shares = (means / means.max(axis=1, keepdims=True)).mean(axis=0)
    for curiosity, share in zip(CURIOSITIES, shares, strict=True):
        print(f"{family}: {curiosity:g} earns {share:.2%} of each problem's best setting")


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["--curiosity"]):
        sys.exit(__doc__)
    for (family, sales_only), split in product(SOLVABLE, SPLITS[1:]):
        make(FamilyTask(family, split, sales_only=sales_only))
    for family in FAMILIES if sys.argv[1:] else ():
        print_curiosities(family)
