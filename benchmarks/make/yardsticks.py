"""Plays the optimum and the shrinking horizon on the protocol's paths, for each split of a family.

`compare --family` reads these files in place of playing both beside a user's agent. Run this again
after any change to either policy.
"""

import io
from itertools import product
from typing import Any

import numpy as np

from alloc_bench.evaluation.family_runs import FamilyTrial, play_yardstick
from alloc_bench.evaluation.yardsticks import Yardstick, first_paths, shipped_file
from alloc_env.families import FAMILIES
from alloc_env.files import write_atomically
from alloc_env.ranges import SPLITS
from alloc_env.tasks import FamilyTask


def make(name: str, split: str) -> None:
    """Play every yardstick on one split of the family `name`, and write that split's file."""
    arrays = {}
    for yardstick in Yardstick:
        sales_only = yardstick is Yardstick.REFERENCE_WITH_SALES_ONLY
        family = FamilyTrial(FamilyTask(name, split, sales_only=sales_only))
        outcome = play_yardstick(yardstick, family)
        arrays[f"{yardstick.value}.expected"] = family.by_problem(outcome.expected)
        if yardstick is not Yardstick.OPTIMUM:
            arrays[f"{yardstick.value}.revenue"] = family.by_problem(outcome.revenue)
    arrays["first_paths"] = first_paths(family.trials)
    as_float32: dict[str, Any] = {key: values.astype("<f4") for key, values in arrays.items()}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **as_float32)
    write_atomically(shipped_file(family.task), buffer.getvalue())


if __name__ == "__main__":
    for name, split in product(FAMILIES, SPLITS[1:]):
        make(name, split)
        print("played", name, split, flush=True)
