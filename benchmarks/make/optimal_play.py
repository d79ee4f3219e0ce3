"""Plays the optimal policy with demand seen on the protocol's paths, for each split of a family.

`compare --family` pairs every agent with that policy, and reads these files in place of solving.
"""

import io
from itertools import product

import numpy as np

from alloc_bench.evaluation.family_runs import (
    FamilyTrial,
    optimal_play_file,
    play_optimum_with_demand_seen,
)
from alloc_env.families import FAMILIES, SPLITS
from alloc_env.files import write_atomically
from alloc_env.tasks import FamilyTask

if __name__ == "__main__":
    for name, split in product(FAMILIES, SPLITS[1:]):
        family, buffer = FamilyTrial(FamilyTask(name, split)), io.BytesIO()
        expected = family.by_problem(play_optimum_with_demand_seen(family).expected)
        np.savez_compressed(
            buffer, expected=expected.astype("<f4"), first_paths=family.first_paths().astype("<f4")
        )
        write_atomically(optimal_play_file(family.task), buffer.getvalue())
        print("played", family.name, flush=True)
