"""`SeqAllocRandom-v0` and `-v1`: a new problem of a family in each episode, single and batched."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from alloc_env.checks import Array, Indices, Mask
from alloc_env.env import SeqAllocEnv
from alloc_env.families import ProblemArrays
from alloc_env.family_units import CompleteUnits, FamilyUnits
from alloc_env.layout import Parts
from alloc_env.problem import Problem
from alloc_env.ranges import HORIZON, Ranges
from alloc_env.splits import SPLIT_SIZE, Dealer, fixed_arrays
from alloc_env.tasks import FamilyTask, Task
from alloc_env.vector import SeqAllocScaledVectorEnv, SeqAllocVectorEnv

Source = FamilyTask  # its name in environments that release 0.3.0 pickled

_DRAWN_AHEAD = 50  # episodes of a single v1 environment, since one costs half as much as fifty


def family_units(task: FamilyTask, problems: ProblemArrays) -> FamilyUnits | CompleteUnits:
    """Return the scaling of the task's version of the environment, for these problems."""
    return FamilyUnits(problems) if task.version == 0 else CompleteUnits(problems, task.belief)


def _deal_as_v0(
    task: FamilyTask, rng: np.random.Generator, size: int
) -> tuple[ProblemArrays, Indices]:
    """Return problems and their numbers as `Dealer` does, but with no memory of earlier deals."""
    if task.split == "train":
        return task.draw(rng, size), np.full(size, -1)
    numbers = np.resize(rng.permutation(SPLIT_SIZE), size)
    return fixed_arrays(task).select(numbers), numbers


class _OnFamily:
    """What the single and the batched environment share, in both versions."""

    _task: FamilyTask
    _problem: Any

    def _take(self, task: FamilyTask) -> None:
        """Keep the task, and any one of its problems for the spaces before the first reset."""
        self._task = task
        self._problem = task.draw(np.random.default_rng(0), 1).select(0)

    def _make_units(self, problems: ProblemArrays) -> Any:
        return family_units(self._task, problems)


class _Complete:
    """What the single and the batched v1 environment add to those of v0."""

    np_random: Any
    np_random_seed: Any
    _task: FamilyTask
    _units: Any
    _dealer: Dealer | None = None

    def unflatten(self, observations: Any) -> Parts:
        """Return the views `state`, `coming`, `past` and `belief` of arrays or tensors.

        For observations of shape (..., size), they are (..., 4), (..., T, columns) twice, and
        (..., 1). `belief` is None unless it was asked for.
        """
        return self._units.unflatten(observations)

    def _was_reseeded(self) -> bool:
        return self._dealer is None or self._dealer.rng is not self.np_random

    def _deal(self, size: int) -> tuple[ProblemArrays, Indices]:
        if self._was_reseeded():
            self._dealer = Dealer(self._task, self.np_random, first=self.np_random_seed)
        assert self._dealer is not None
        return self._dealer.deal(size)


class SeqAllocRandomEnv(_OnFamily, SeqAllocEnv):
    """`SeqAllocRandom-v0`: each episode is a new problem of a family, over T = 20 periods.

    Observation
        A float32 vector within +/- 8, in this order:

        - remaining budget / budget, time / T, and the family's parameter, which is the correlation
          in "markov" and the chance of a hit in "presale";
        - a row for each period from the current one on, and then zeros: price / the highest price,
          10 x mean demand / budget, and the deviation of log demand. "presale" adds half of what a
          hit adds to log demand, and its deviation is that within a regime;
        - a row for each past period, the most recent first, and then zeros: demand, scaled as in
          `SeqAllocScaled-v0`. With `sales_only` that is sales, and a sold-out flag follows.
          "presale" adds half of what a hit adds to the scaled demand.

        That makes 83 numbers in "markov" and 123 in "presale", or 20 more with `sales_only`.
    Action, reward, end and info
        Those of `SeqAllocScaled-v0` on the episode's problem, which is `env.unwrapped.problem`.
    Start
        The seed fixes the problems and their demand paths, whatever the actions.

    Args:
        family: "markov" or "presale".
        split: "train" draws each problem afresh. "test" and "shifted" pick one of their 50 fixed
            problems at random, and are not for training or tuning.
        integer: round each allocation to the nearest whole unit, and the budget down.
        sales_only: show sales in place of demand.
        render_mode: "ansi" or "rgb_array".
    """

    def __init__(
        self,
        family: str = "markov",
        split: str = "train",
        *,
        integer: bool = False,
        sales_only: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self._take(FamilyTask(family, split, integer=integer, sales_only=sales_only, version=0))
        self._set_up(render_mode)

    def _begin(self, replayed: Array | None) -> Array:
        problems, (number,) = _deal_as_v0(self._task, self.np_random, 1)
        single = problems.select(0)
        self._move_to(single, number, FamilyUnits(single))
        return single.sample(self.np_random) if replayed is None else replayed

    def _move_to(self, single: ProblemArrays, number: int, units: Any) -> None:
        self._problem, self._number, self._units = single, number, units
        self._prices = single.prices.tolist()
        self._built: Problem | None = None  # on demand, since that costs more than an episode

    def _current_problem(self) -> Problem:
        if not self._path:
            raise AttributeError("SeqAllocRandom has no problem until reset() draws one")
        if self._built is None:
            self._built = self._task.problem(self._problem, self._number)
        return self._built


class _Episodes(NamedTuple):
    """Episodes that were drawn together, to be played one after another."""

    problems: ProblemArrays
    numbers: Indices
    units: CompleteUnits
    paths: Array  # (T, episodes)


class SeqAllocRandomV1Env(_Complete, SeqAllocRandomEnv):
    """`SeqAllocRandom-v1`: each episode is a new problem of a family, over T periods.

    The observation is complete: it and the action fix the allocation, and with demand seen it is a
    Markov state. Amounts are measured in the `unit` budget / T. A period's `typical` demand is its
    mean; in "presale", that is the mean if half of a hit's lift were added to log demand.

    Observation
        A float32 vector, which `unflatten` cuts into these parts:

        - `state`: remaining budget / budget; time / T; the family's parameter, which is the
          correlation in "markov" and the chance of a hit in "presale"; and log10 of the unit.
        - `coming`: a row for each period from the current one on, and then rows of zeros. It holds
          the price over the mean price, weighted by typical demand; typical demand in units; and
          the deviation of log demand within a regime. "presale" adds a hit's lift.
        - `past`: a row for each past period, the latest first, and then rows of zeros. It holds the
          score, which is log demand less its mean, over its deviation, clipped to +/- 8. With
          `sales_only` the score is that of sales, and a sold-out flag follows. In "presale" the
          mean and the deviation are those at even odds of a hit, and the row ends with the mean
          score of a hit; that of a miss is its negative.
        - `belief`, if asked for: the exact chance of a hit, given the past rows.
    Action
        Box(-1, 1, (1,)). The allocation is typical x (1 + action) / (1 - bend x action), at most
        what remains. So -1 is nothing and 0 is typical demand. Each period's `bend` makes 1 the
        demand that a hit exceeds once in 100,000 paths, or twice typical demand if that is more.
    Reward
        The row's price x the sales in units, which is revenue over a constant of the episode. Use
        a discount factor of 1.
    Start
        The seed fixes the problems and their demand paths, whatever the actions. A fixed split
        plays each of its problems before it repeats one. A seed begins such a round anew, with the
        problem of that number modulo 50.
    End and info
        Those of `SeqAlloc-v0` on the episode's problem, which is `env.unwrapped.problem`.

    Args:
        family: "markov" or "presale".
        split: "train" draws each problem afresh. The others have 50 fixed problems: "validation"
            for tuning, and "test" and "shifted" for the final score alone.
        integer: round each allocation to the nearest whole unit, and the budget down.
        sales_only: show sales in place of demand.
        belief: in "presale", also show the chance of a hit.
        horizon: the number of periods, T.
        ranges: [low, high] by name, in place of the split's own, as in {"chance": [0.05, 0.7]}.
        render_mode: "ansi" or "rgb_array".
    """

    _ahead: _Episodes
    _played: int  # of the episodes that were drawn ahead

    def __init__(
        self,
        family: str = "markov",
        split: str = "train",
        *,
        integer: bool = False,
        sales_only: bool = False,
        belief: bool = False,
        horizon: int = HORIZON,
        ranges: Ranges | None = None,
        render_mode: str | None = None,
    ) -> None:
        task = FamilyTask(
            family,
            split,
            integer=integer,
            sales_only=sales_only,
            belief=belief,
            horizon=horizon,
            ranges=ranges,
        )
        self._take(task)
        self._set_up(render_mode)

    def _begin(self, replayed: Array | None) -> Array:
        if self._was_reseeded() or self._played == _DRAWN_AHEAD:
            problems, numbers = self._deal(_DRAWN_AHEAD)
            units, paths = self._make_units(problems), problems.sample(self.np_random)
            self._ahead, self._played = _Episodes(problems, numbers, units, paths), 0
        ahead, row = self._ahead, self._played
        self._played += 1
        self._move_to(ahead.problems.select(row), ahead.numbers[row], ahead.units.select(row))
        return ahead.paths[:, row] if replayed is None else replayed


class SeqAllocRandomVectorEnv(_OnFamily, SeqAllocVectorEnv):
    """`num_envs` copies of `SeqAllocRandom-v0`, stepped as arrays, each on a problem of its own.

    `problems` lists those. In a fixed split, a batch plays every problem before it repeats one.
    """

    def __init__(
        self,
        num_envs: int = 1,
        family: str = "markov",
        split: str = "train",
        *,
        integer: bool = False,
        sales_only: bool = False,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self._take(FamilyTask(family, split, integer=integer, sales_only=sales_only, version=0))
        self._set_up(num_envs, render_mode, autoreset_mode)

    @classmethod
    def _for_task(cls, num_envs: int, task: FamilyTask) -> "SeqAllocRandomVectorEnv":
        envs = cls.__new__(cls)
        envs._take(task)
        envs._set_up(num_envs, None, AutoresetMode.NEXT_STEP)
        return envs

    @property
    def problems(self) -> list[Problem]:
        if not self._started:
            raise AttributeError("SeqAllocRandom has no problems until reset() draws them")
        return self._task.problems(self._problem, self._numbers)

    def _current_problem(self) -> Problem:
        raise AttributeError("each environment of the batch has its own problem: see .problems")

    def _deal(self, size: int) -> tuple[ProblemArrays, Indices]:
        return _deal_as_v0(self._task, self.np_random, size)

    def _begin(self, mask: Mask, replayed: Array | None) -> Array:
        problems, numbers = self._deal(int(mask.sum()))
        if mask.all():
            self._problem, self._numbers = problems, numbers
        else:
            self._problem, self._numbers[mask] = self._problem.with_rows(mask, problems), numbers
        self._units = self._make_units(self._problem)
        return problems.sample(self.np_random).T if replayed is None else replayed


class SeqAllocRandomV1VectorEnv(_Complete, SeqAllocRandomVectorEnv):
    """`num_envs` copies of `SeqAllocRandom-v1`, stepped as arrays, each on a problem of its own.

    `problems` lists those. In a fixed split, the copies share the rounds among them.
    """

    def __init__(
        self,
        num_envs: int = 1,
        family: str = "markov",
        split: str = "train",
        *,
        integer: bool = False,
        sales_only: bool = False,
        belief: bool = False,
        horizon: int = HORIZON,
        ranges: Ranges | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        task = FamilyTask(
            family,
            split,
            integer=integer,
            sales_only=sales_only,
            belief=belief,
            horizon=horizon,
            ranges=ranges,
        )
        self._take(task)
        self._set_up(num_envs, render_mode, autoreset_mode)


def scaled_envs(num_envs: int, task: Task) -> SeqAllocVectorEnv:
    """Return a batch of `SeqAllocScaled-v0` for a problem, or of `SeqAllocRandom` for a family."""
    if isinstance(task, Problem):
        return SeqAllocScaledVectorEnv(num_envs, task)
    kind = SeqAllocRandomVectorEnv if task.version == 0 else SeqAllocRandomV1VectorEnv
    return kind._for_task(num_envs, task)
