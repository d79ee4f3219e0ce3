"""`SeqAllocRandom-v0`: a new problem of a family in each episode, single and batched."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from alloc_env.checks import Array, Mask
from alloc_env.dynamics import ARRAYS, Arithmetic
from alloc_env.env import SeqAllocEnv
from alloc_env.errors import InputError
from alloc_env.families import FAMILIES, HORIZON, Family, check_family, fixed_problems
from alloc_env.problem import Problem, check_flag, with_options
from alloc_env.scenarios import NOT_GIVEN, Scenario, load_scenario
from alloc_env.units import ACTION_TAIL, SCORE_LIMIT, ScaledUnits
from alloc_env.vector import SeqAllocScaledVectorEnv, SeqAllocVectorEnv

_HEAD = 3  # the remaining budget, the time and the family's parameter


class FamilyUnits(ScaledUnits):
    """The spaces of `SeqAllocRandom-v0`, for one problem or for one in each row.

    The scaling is that of `SeqAllocScaled-v0`, in closed form. The record holds a row of numbers
    for each period, from the last period to the first.
    """

    def __init__(self, problems: Family) -> None:
        self.budget, self.horizon = problems.budget, HORIZON  # type: ignore[assignment]
        self.mean, self.shift = problems.mean(), np.broadcast_to(0.0, problems.prices.shape)
        self.centre, self.spread = problems.log_moments()
        even = self._scale_actions(problems.isf(ACTION_TAIL))
        self.reward_unit = (problems.prices * np.minimum(even, self.mean)).mean(axis=0)
        if problems.budget.ndim == 0:
            self.reward_unit = float(self.reward_unit) or 1.0

        coming = [effect / 2 for effect in problems.effects()]
        past = [effect / self.spread for effect in coming]
        prices = problems.prices / np.maximum(problems.prices.max(axis=0), 1e-300)
        self._coming = _table([prices, self.mean * (10 / self.budget), problems.log_std, *coming])
        unseen = [self.shift] * (2 if problems.sales_only else 1)
        self._blank = _table([column[::-1] for column in (*unseen, *past)])
        self._parameter, self._sales_only = problems.parameter, problems.sales_only
        self.stride = -(len(unseen) + len(past))
        self.offset = -self.stride * (HORIZON - 1)
        self._past_start = _HEAD + self._coming.shape[-1]
        self._size = self._past_start + self._blank.shape[-1]

    @property
    def observation_space(self) -> spaces.Box:  # type: ignore[override]
        return spaces.Box(-SCORE_LIMIT, SCORE_LIMIT, (self._size,), np.float32)

    @property
    def action_space(self) -> spaces.Box:  # type: ignore[override]
        return spaces.Box(-1, 1, (1,), np.float32)

    def cell(self, time: Any) -> Any:
        return (time, np.arange(len(time))) if isinstance(time, np.ndarray) else time

    def allocation(self, action: Any, time: Any, using: Arithmetic = ARRAYS) -> Any:
        return super().allocation(action, self.cell(time), using)

    def encode(self, demand: Array) -> Array:
        return self.score(demand.T, slice(None)).T

    def blank(self, *batch: int) -> Any:
        return np.broadcast_to(self._blank, (*batch, self._blank.shape[-1])).copy()

    def write_sales(
        self,
        record: Any,
        rows: Any,
        time: Any,
        sales: Any,
        allocation: Any,
        using: Arithmetic = ARRAYS,
    ) -> None:
        place = self.offset + self.stride * time
        record[rows, place] = self.score(sales, self.cell(time), using)
        record[rows, place + 1] = sales == allocation

    def record_of(self, history: Array, sold_out: Mask | None = None) -> Any:
        """The record after each of a (batch, t) history, all on a single problem."""
        record = self.blank(len(history))
        places = self.offset + self.stride * np.arange(history.shape[1])
        record[:, places] = self.score(history, slice(len(places)))
        if self._sales_only:
            record[:, places + 1] = sold_out
        return record

    def score_columns(self, time: int) -> Any:
        return self._past_start - self.stride * np.arange(time)[::-1].copy()

    def observe(self, time: Any, remaining: Any, record: Any) -> Any:
        observation = np.zeros((*record.shape[:-1], self._size), np.float32)
        observation[..., 0] = remaining / self.budget
        observation[..., 1] = time / HORIZON
        observation[..., 2] = self._parameter
        if record.ndim == 1:
            self._show_periods(observation, time, record, ...)
        elif (time == time[0]).all():
            self._show_periods(observation, time[0], record, ...)
        else:
            for now in np.unique(time):
                self._show_periods(observation, now, record, time == now)
        return observation

    def _show_periods(self, observation: Any, time: int, record: Any, rows: Any) -> None:
        coming = self._coming[rows, self._coming.shape[-1] // HORIZON * time :]
        past = record[rows, -self.stride * (HORIZON - time) :]
        observation[rows, _HEAD : _HEAD + coming.shape[-1]] = coming
        observation[rows, self._past_start : self._past_start + past.shape[-1]] = past


def _table(columns: list[Array]) -> Any:
    """From (T, problems) columns, float32 (problems, T x columns), one period after another."""
    batch = columns[0].shape[1:]
    table = np.empty((*batch, HORIZON, len(columns)), np.float32)
    for index, column in enumerate(columns):
        table[..., index] = column.T
    return np.clip(table, -SCORE_LIMIT, SCORE_LIMIT, out=table).reshape(*batch, -1)


@dataclass(frozen=True)
class Source:
    """Where an environment's problems come from."""

    horizon: ClassVar[int] = HORIZON

    family: str
    split: str = "train"
    integer: bool = False
    sales_only: bool = False

    def __post_init__(self) -> None:
        check_family(self.family, self.split)
        for option in ("integer", "sales_only"):
            object.__setattr__(self, option, check_flag(option, getattr(self, option)))

    @property
    def name(self) -> str:
        return f"{self.family}/{self.split}"

    def deal(self, rng: np.random.Generator, size: int) -> tuple[Family, Any]:
        """So many problems, and the number of each in its split, which in training is -1."""
        if self.split == "train":
            problems, numbers = FAMILIES[self.family].draw(rng, size), np.full(size, -1)
        else:
            fixed = fixed_problems(self.family, self.split)
            numbers = np.resize(rng.permutation(len(fixed.budget)), size)
            problems = fixed.select(numbers)
        return problems.with_options(self.integer, self.sales_only), numbers

    def any_problem(self) -> Family:
        """One that gives an environment its spaces, before the first reset."""
        return self.deal(np.random.default_rng(0), 1)[0].select(0)

    def problem(self, single: Family, number: int) -> Problem:
        return single.problem(self.split if number < 0 else f"{self.split}/{number}")


class SeqAllocRandomEnv(SeqAllocEnv):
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

    _make_units = FamilyUnits

    def __init__(
        self,
        family: str = "markov",
        split: str = "train",
        *,
        integer: bool = False,
        sales_only: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self._source = Source(family, split, integer, sales_only)
        self._problem = self._source.any_problem()
        self._built: Problem | None = None  # on demand, since that costs more than an episode
        self._set_up(render_mode)

    def _begin(self, replayed: Array | None) -> Array:
        problems, (self._number,) = self._source.deal(self.np_random, 1)
        self._problem, self._built = problems.select(0), None
        self._units, self._prices = FamilyUnits(self._problem), self._problem.prices.tolist()
        return self._problem.sample(self.np_random) if replayed is None else replayed

    def _current_problem(self) -> Problem:
        if not self._path:
            raise AttributeError("SeqAllocRandom-v0 has no problem until reset() draws one")
        if self._built is None:
            self._built = self._source.problem(self._problem, self._number)
        return self._built


class SeqAllocRandomVectorEnv(SeqAllocVectorEnv):
    """`num_envs` copies of `SeqAllocRandom-v0`, stepped as arrays, each on a problem of its own.

    `problems` lists those. In a fixed split, a batch plays every problem before it repeats one.
    """

    _make_units = FamilyUnits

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
        self._source = Source(family, split, integer, sales_only)
        self._problem = self._source.any_problem()
        self._set_up(num_envs, render_mode, autoreset_mode)

    @property
    def problems(self) -> list[Problem]:
        if not self._started:
            raise AttributeError("SeqAllocRandom-v0 has no problems until reset() draws them")
        singles = map(self._problem.select, range(self.num_envs))
        return list(map(self._source.problem, singles, self._numbers))

    def _current_problem(self) -> Problem:
        raise AttributeError("each environment of the batch has its own problem: see .problems")

    def _begin(self, mask: Mask, replayed: Array | None) -> Array:
        problems, numbers = self._source.deal(self.np_random, int(mask.sum()))
        if mask.all():
            self._problem, self._numbers = problems, numbers
        else:
            self._problem, self._numbers[mask] = self._problem.with_rows(mask, problems), numbers
        self._units = FamilyUnits(self._problem)
        return problems.sample(self.np_random).T if replayed is None else replayed


Task = Problem | Source  # what a learner trains on


def task_of(
    scenario: Scenario,
    family: str | None,
    split: str = "train",
    *,
    integer: bool = False,
    sales_only: bool = False,
) -> Task:
    """From the arguments of a function that takes either a scenario or a family."""
    if family is None:
        if split != "train":
            raise InputError(f"the split {split!r:.40} needs a family")
        return with_options(load_scenario(scenario), integer, sales_only)
    if scenario is not NOT_GIVEN:
        raise InputError("give a scenario or a family, not both")
    return Source(family, split, integer, sales_only)


def scaled_envs(num_envs: int, task: Task) -> SeqAllocVectorEnv:
    """A batch of `SeqAllocScaled-v0` for a problem, or of `SeqAllocRandom-v0` for a family."""
    if isinstance(task, Problem):
        return SeqAllocScaledVectorEnv(num_envs, task)
    return SeqAllocRandomVectorEnv(num_envs, **vars(task))
