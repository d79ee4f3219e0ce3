"""The fixed problems of a family's splits, their optima, and the order in which they are played.

The protocol's are shipped, and never change once released. Those of a user's own family are drawn
from the same seeds, and solved when they are first needed.
"""

import gzip
import json
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from alloc_env.checks import Array, Indices
from alloc_env.demand.mixture import Mixture
from alloc_env.errors import InputError, notice
from alloc_env.families import FAMILIES, ProblemArrays
from alloc_env.optimum.markov import MarkovValues, markov_grid
from alloc_env.optimum.regimes import RegimeValues, regime_grid
from alloc_env.problem import Problem
from alloc_env.ranges import HORIZON, SPLITS, Ranges
from alloc_env.scenarios import DATA
from alloc_env.tasks import FamilyTask

SPLIT_SIZE = 50


def family_problems(
    family: str,
    split: str = "test",
    *,
    sales_only: bool = False,
    horizon: int = HORIZON,
    ranges: Ranges | None = None,
) -> list[Problem]:
    """List the fixed problems of a family, which training never shows.

    Args:
        family: "markov" or "presale".
        split: "validation" or "test", from the ranges of training, or "shifted", from others.
        sales_only: agents see what they sold, and never the demand beyond a sell-out.
        horizon: the number of periods.
        ranges: [low, high] by name, in place of the split's own, as in {"chance": [0.05, 0.7]}.

    Returns:
        The split's 50 problems, named from FAMILY/SPLIT/0 on.
    """
    task = FamilyTask(family, split, sales_only=sales_only, horizon=horizon, ranges=ranges)
    return fixed_problems(task)


def family_optima(
    family: str,
    split: str = "test",
    *,
    sales_only: bool = False,
    horizon: int = HORIZON,
    ranges: Ranges | None = None,
) -> Array | None:
    """Give the optimal expected revenue of each of `family_problems`.

    With a horizon or ranges of your own they are computed, once in each process. With sales only
    that takes minutes.

    Args:
        family: "markov" or "presale".
        split: "validation", "test" or "shifted".
        sales_only: the optimum of an agent that sees only its sales.
        horizon: the number of periods.
        ranges: [low, high] by name, in place of the split's own.

    Returns:
        `Optimal(problem).value` for each problem. It is None for "markov" with sales only, where
        no optimum is known; the optima with demand seen are then a ceiling.
    """
    task = FamilyTask(family, split, sales_only=sales_only, horizon=horizon, ranges=ranges)
    return fixed_optima(task)


def fixed_problems(task: FamilyTask) -> list[Problem]:
    """Return the split's problems, with the task's options."""
    return task.problems(fixed_arrays(task), np.arange(SPLIT_SIZE))


@lru_cache(maxsize=32)
def fixed_arrays(task: FamilyTask) -> ProblemArrays:
    """Return the split's problems as arrays, with the task's options."""
    _refuse_training_split(task)
    if not task.is_protocol:
        return _rounded(task.draw(split_generator(task), SPLIT_SIZE))
    shipped = FAMILIES[task.family].from_lists(_shipped(shipped_file(task))["problems"])
    return shipped.with_options(task.integer, task.sales_only)


def _rounded(problems: ProblemArrays) -> ProblemArrays:
    """Return the `problems` to nine digits, so that their hashes agree between machines.

    The last digit of a logarithm depends on the processor and on NumPy's version.
    """
    nine_digits = np.vectorize(lambda value: float(f"{value:.9g}"))
    arrays = problems.arrays().items()
    return replace(problems, **{key: nine_digits(each).astype(each.dtype) for key, each in arrays})


def fixed_optima(task: FamilyTask) -> Array | None:
    """Return each fixed problem's optimal expected revenue, or None where that is not known."""
    _refuse_training_split(task)
    if task.integer or (task.sales_only and task.family == "markov"):
        return None
    if task.is_protocol:
        return np.array(_shipped(shipped_file(task))["optima"][track_key(task)])
    return np.array(_solved(replace(task, belief=False)))


def optimal_value(problem: Problem) -> float:
    """Return the optimal expected revenue of a family's problem."""
    model: Any = problem.demand
    if isinstance(model, Mixture):
        return RegimeValues(problem, model, *regime_grid(problem, model)).value
    return MarkovValues(problem, model, *markov_grid(problem, model)).value


def split_generator(task: FamilyTask) -> np.random.Generator:
    """Return the stream that a fixed split is drawn from, which no environment's seed gives."""
    key = (0, list(FAMILIES).index(task.family), SPLITS.index(task.split))
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=key))


def shipped_file(task: FamilyTask) -> Path:
    return DATA / "families" / f"{task.family}-{task.split}.json.gz"


def track_key(task: FamilyTask) -> str:
    """Return the key of the task's optima in its shipped file."""
    return "sales_only" if task.sales_only else "demand_seen"


def _refuse_training_split(task: FamilyTask) -> None:
    if task.split == "train":
        raise InputError(
            "the train split has no fixed problems, since the environment draws them afresh; "
            f"choose from {', '.join(SPLITS[1:])}"
        )


@cache
def _shipped(path: Path) -> dict[str, Any]:
    return json.loads(gzip.decompress(path.read_bytes()))


@cache
def _solved(task: FamilyTask) -> tuple[float, ...]:
    if task.sales_only:
        notice(f"Solving {task.name} with sales only and {task.changes}, which takes minutes.")
    return tuple(map(optimal_value, fixed_problems(task)))


class Dealer:
    """Deals a task's problems: new ones in training, or else rounds of the fixed ones.

    Each round holds every fixed problem once. The first begins with the problem whose number is
    `first` modulo 50, so that the seeds 0 to 49 also give each problem once.
    """

    def __init__(self, task: FamilyTask, rng: np.random.Generator, first: int) -> None:
        self.rng, self._task = rng, task
        self._waiting: Indices = np.empty(0, np.intp)
        if task.split != "train":
            order = rng.permutation(SPLIT_SIZE)
            self._waiting = (order - order[0] + first % SPLIT_SIZE) % SPLIT_SIZE

    def deal(self, size: int) -> tuple[ProblemArrays, Indices]:
        """Return `size` problems, and the number of each in its split, which in training is -1."""
        if self._task.split == "train":
            return self._task.draw(self.rng, size), np.full(size, -1)
        rounds = -((len(self._waiting) - size) // SPLIT_SIZE)
        shuffled = [self.rng.permutation(SPLIT_SIZE) for _ in range(rounds)]
        numbers, self._waiting = np.split(np.concatenate([self._waiting, *shuffled]), [size])
        return fixed_arrays(self._task).select(numbers), numbers
