"""Draws each family's test and shifted problems, and solves them. It never alters what is there.

Stopped part of the way, it goes on from the last split and track that it finished. It ends by
printing the scores from which `probing`'s curiosity for each family was chosen.
"""

import gzip
import json
from itertools import product
from typing import Any

import numpy as np

from alloc_agents import Optimal, Probing
from alloc_agents.reference.probing import CURIOSITIES
from alloc_agents.simulation import Stream, family_sample, generator, rollout
from alloc_env.families import FAMILIES, SHIPPED, SPLITS, Family
from alloc_env.files import FORMAT, write_atomically
from alloc_env.random_env import Source

PROBLEMS = 50
TRACKS = {"markov": ["demand_seen"], "presale": ["demand_seen", "sales_only"]}


def drawn(family: str, split: str) -> Family:
    """From a stream of random numbers that no seed of an environment gives."""
    rng = generator(Stream.EVALUATION, 0, list(FAMILIES).index(family), SPLITS.index(split))
    problems = FAMILIES[family].draw(rng, PROBLEMS, shifted=split == "shifted")
    return FAMILIES[family](**{key: value.round(5) for key, value in problems.arrays().items()})


def make(family: str, split: str, track: str | None) -> None:
    path = SHIPPED / f"{family}-{split}.json.gz"
    arrays = {key: value.tolist() for key, value in drawn(family, split).arrays().items()}
    document: dict[str, Any] = {"format": FORMAT, "problems": arrays, "optima": {}}
    if path.exists():
        document = json.loads(gzip.decompress(path.read_bytes()))
    if track is not None and track not in document["optima"]:
        stored = FAMILIES[family].from_lists(document["problems"])
        stored = stored.with_options(False, track == "sales_only")
        values = [Optimal(stored.select(i).problem(split)).value for i in range(PROBLEMS)]
        document["optima"][track] = [round(value, 3) for value in values]
        print("solved", family, split, track, flush=True)
    text = json.dumps(document, separators=(",", ":"))
    write_atomically(path, gzip.compress(text.encode(), mtime=0))


def print_curiosities(family: str) -> None:
    """On problems from the training ranges, with the tuning seeds."""
    episodes = family_sample(Source(family, sales_only=True), 16, 150, Stream.TUNING)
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
    for family, split in product(FAMILIES, SPLITS[1:]):
        for track in TRACKS[family]:
            make(family, split, track)
    for family in FAMILIES:
        print_curiosities(family)
