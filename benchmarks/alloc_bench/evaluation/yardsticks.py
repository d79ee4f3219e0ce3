"""The shipped revenue of the two policies that each agent on a family is set against.

Those are the optimal policy with demand seen, and the shrinking horizon. Playing them takes far
longer than playing a learned agent, so `benchmarks/make/yardsticks.py` does it once for the
protocol's problems and paths.
"""

from enum import Enum
from pathlib import Path

import numpy as np

from alloc_bench.evaluation.trials import Outcome, Trial
from alloc_env.checks import Array
from alloc_env.tasks import FamilyTask

SHIPPED = Path(__file__).parent / "yardstick_data"


class Yardstick(Enum):
    """A policy whose revenue is shipped. Its value begins its keys in the file."""

    OPTIMUM = "optimum"
    REFERENCE = "reference"
    REFERENCE_WITH_SALES_ONLY = "reference_with_sales_only"


def shipped_file(task: FamilyTask) -> Path:
    """Return the file of a split, with `first_paths` and each yardstick's (problems, episodes)."""
    return SHIPPED / f"{task.family}-{task.split}.npz"


def first_paths(trials: list[Trial]) -> Array:
    """Return the (problems, T) demand of each trial's first episode."""
    return np.vstack([next(trial.blocks(1)) for trial in trials])


def shipped_outcome(yardstick: Yardstick, task: FamilyTask, trials: list[Trial]) -> Outcome | None:
    """Return a yardstick's outcome without its allocations, or None for other problems or paths.

    The optimum has only its expected revenue. The paths themselves are compared, and not their
    seeds, since another version of NumPy may draw other paths from a seed.
    """
    if not task.is_protocol or task.integer:
        return None
    problems, episodes = len(trials), trials[0].episodes
    with np.load(shipped_file(task)) as shipped:
        expected = shipped[f"{yardstick.value}.expected"]
        revenue = shipped.get(f"{yardstick.value}.revenue", np.empty((0, 0)))
        same_paths = np.allclose(shipped["first_paths"][:problems], first_paths(trials), rtol=1e-6)
    if not same_paths or episodes > expected.shape[1]:
        return None
    return Outcome(
        revenue=revenue[:problems, :episodes].astype(np.float64).ravel(),
        allocations=np.empty(0),
        expected=expected[:problems, :episodes].astype(np.float64).ravel(),
    )
