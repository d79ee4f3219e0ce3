"""Observations, actions and rewards: in the problem's own units, or scaled for learners.

Methods take one environment's values or a batch of them. An environment holds what has been seen
in a `blank` record, which `write_demand` fills in and `observe` copies. With sales only it calls
`write_sales` instead, and demand never enters the record.
Batches are row-major, as torch's `view` needs.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from alloc_env.checks import Array, Mask
from alloc_env.demand.marginals import expectation, mean
from alloc_env.dynamics import ARRAYS, Arithmetic
from alloc_env.errors import InputError
from alloc_env.problem import Problem, prior

LARGEST_DEMAND = float(np.finfo(np.float32).max)  # libraries cast a space's bounds to float32
SCORE_LIMIT = 8.0
_TINY = 1e-300  # stands for zero, which has no logarithm
ACTION_TAIL = 1e-5  # the top action is the demand that is exceeded this rarely


class Units:
    reward_unit: Any = 1.0
    offset = 0
    stride = 1

    def cell(self, time: Any) -> Any:
        """The index of each environment's period, in an array of the problem's numbers."""
        return time

    def unflatten(self, observations: Any) -> Any:
        raise InputError("unflatten is for SeqAllocRandom-v1: give a family, with version=1")

    def write_demand(self, record: Any, rows: Any, time: Any, encoded: Any) -> None:
        """Enter a period's encoded demand in these `rows` of the record."""
        record[rows, self.offset + self.stride * time] = encoded


class OwnUnits(Units):
    """The spaces of `SeqAlloc-v0`."""

    def __init__(self, problem: Problem) -> None:
        budget, horizon = problem.budget, problem.horizon
        self.horizon = horizon
        self.action_space = spaces.Box(0, budget, (1,), np.float64)
        self.observation_space = spaces.Dict(
            {
                "demand_history": spaces.Box(0, LARGEST_DEMAND, (horizon,), np.float64),
                "remaining_budget": spaces.Box(0, budget, (1,), np.float64),
                "time": spaces.Discrete(horizon + 1),
            }
        )

    def encode(self, demand: Array) -> Array:
        return np.minimum(demand, LARGEST_DEMAND)

    def blank(self, *batch: int) -> Any:
        return np.zeros((*batch, self.horizon))

    def observe(self, time: Any, remaining: Any, record: Any) -> dict[str, Any]:
        return {
            "demand_history": record.copy(),
            "remaining_budget": np.array(remaining)[..., None],
            "time": np.int64(time) if record.ndim == 1 else time.copy(),
        }

    def allocation(self, action: Any, time: Any, using: Arithmetic = ARRAYS) -> Any:
        return action


class OwnSalesUnits(OwnUnits):
    """The spaces of `SeqAlloc-v0` with sales only."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        shared = {key: self.observation_space[key] for key in ("remaining_budget", "time")}
        histories = {
            key: spaces.Box(0, problem.budget, (self.horizon,), np.float64)
            for key in ("allocation_history", "sales_history")
        }
        self.observation_space = spaces.Dict(shared | histories)

    def blank(self, *batch: int) -> Any:
        return np.zeros((*batch, 2, self.horizon))

    def write_sales(
        self,
        record: Any,
        rows: Any,
        time: Any,
        sales: Any,
        allocation: Any,
        using: Arithmetic = ARRAYS,
    ) -> None:
        record[rows, 0, time] = sales
        record[rows, 1, time] = allocation

    def observe(self, time: Any, remaining: Any, record: Any) -> dict[str, Any]:
        return {
            "allocation_history": record[..., 1, :].copy(),
            "remaining_budget": np.array(remaining)[..., None],
            "sales_history": record[..., 0, :].copy(),
            "time": np.int64(time) if record.ndim == 2 else time.copy(),
        }


class ScaledUnits(Units):
    """The spaces of `SeqAllocScaled-v0`, made from each period's own distribution alone."""

    # The attributes that `allocation`, `score` and the reward are computed from.
    numbers: tuple[str, ...] = (
        "budget",
        "shift",
        "centre",
        "spread",
        "top",
        "power",
        "reward_unit",
    )

    def __init__(self, problem: Problem) -> None:
        self.budget, self.horizon = problem.budget, problem.horizon
        self.offset = problem.horizon + 2
        marginals, shape = prior(problem), (1, problem.horizon)
        tiny = 1e-9 * problem.budget / problem.horizon
        self.mean = np.maximum(mean(marginals, shape)[0], tiny)

        # Where zero is a likely demand, a shift keeps its logarithm in range.
        self.shift = np.where(marginals.isf(np.full(shape, 0.999))[0] > 0, 0, self.mean / 2)

        def logged(demand: Array) -> Array:
            return np.log(np.maximum(demand + self.shift, 1e-9 * self.mean))

        self.centre = expectation(marginals, shape, logged)[0]
        variance = expectation(marginals, shape, lambda d: (logged(d) - self.centre) ** 2)[0]
        self.spread = np.maximum(np.sqrt(variance), 1e-3)

        even = self._scale_actions(marginals.isf(np.full(shape, ACTION_TAIL))[0])
        self.reward_unit = float(problem.prices @ np.minimum(even, self.mean)) / self.horizon or 1.0

        low, high = self.blank(), self.blank() + 1
        scores = slice(self.offset, self.offset + self.horizon)
        low[scores], high[scores] = -SCORE_LIMIT, SCORE_LIMIT
        self.observation_space = spaces.Box(low, high, dtype=np.float32)
        self.action_space = spaces.Box(-1, 1, (1,), np.float32)

    def _scale_actions(self, tail: Array) -> Array:
        """Let the action reach the demand `tail`. Returns the allocations at an action of zero."""
        even = self.budget * self.mean / self.mean.sum(axis=0)
        self.top = np.maximum(np.minimum(tail, self.budget), 2 * even)
        self.power = np.log2(self.top / even)
        return even

    def encode(self, demand: Array) -> Array:
        """Standardised log demand, for the first `demand.shape[-1]` periods."""
        return self.score(demand, slice(demand.shape[-1]))

    def score(self, demand: Any, periods: Any, using: Arithmetic = ARRAYS) -> Any:
        """Standardised log demand, for these `periods`."""
        logged = using.log(using.maximum(demand + self.shift[periods], _TINY))
        score = (logged - self.centre[periods]) / self.spread[periods]
        return using.minimum(using.maximum(score, -SCORE_LIMIT), SCORE_LIMIT)

    def score_columns(self, time: int) -> slice:
        """Where the observation at `time` shows the scores of the periods before it, in order."""
        return slice(self.offset, self.offset + time)

    def flag_columns(self, time: int) -> slice:
        """With sales only, where it shows whether those periods sold out."""
        return slice(self.offset + self.horizon, self.offset + self.horizon + time)

    def blank(self, *batch: int) -> Any:
        return np.zeros((*batch, self.offset + self.horizon), np.float32)

    def record_of(self, history: Array, sold_out: Mask | None = None) -> Any:
        """The record that an environment would hold after a (batch, t) history."""
        record = self.blank(len(history))
        record[:, self.offset : self.offset + history.shape[1]] = self.encode(history)
        return record

    def observe(self, time: Any, remaining: Any, record: Any) -> Any:
        observation = record.copy()
        columns = observation.T
        columns[0] = remaining / self.budget
        columns[1] = time / self.horizon
        if record.ndim == 2 and (time != time[0]).any():
            columns[2 : self.offset] = np.arange(self.horizon)[:, None] == time
            return observation
        now = time[0] if record.ndim == 2 else time
        if now < self.horizon:
            columns[2 + now] = 1
        return observation

    def shows_its_problem(self, observations: Array) -> bool:
        """Whether a batch can be of this problem, as far as observations tell."""
        return True

    def unscale(self, observations: Array) -> dict[str, Any]:
        """Return a batch as `SeqAlloc-v0` would show it, up to rounding and the scores' limit.

        An allocation that did not sell out is lost, so the whole budget stands in for it.
        """
        times = np.rint(observations[:, 1] * self.horizon).astype(np.int64)
        scores, sold_out = self._past_periods(observations, times)
        demand = np.exp(self.centre + self.spread * scores) - self.shift
        whole = np.rint(demand)  # a model of counts must get counts back
        demand = np.where(np.abs(demand - whole) < 1e-5 * (whole + self.shift), whole, demand)
        past = np.arange(self.horizon) < times[:, None]
        seen = np.where(past & (scores > -SCORE_LIMIT), np.maximum(demand, 0), 0)
        state = {"remaining_budget": observations[:, :1] * self.budget, "time": times}
        if sold_out is None:
            return state | {"demand_history": seen}
        sales = np.minimum(seen, self.budget)
        allocations = np.where(past & ~sold_out, self.budget, sales)
        return state | {"allocation_history": allocations, "sales_history": sales}

    def _past_periods(self, observations: Array, times: Any) -> tuple[Array, Mask | None]:
        """Return the (batch, T) scores in the order of time, and the sold-out flags if any."""
        return observations[:, self.score_columns(self.horizon)], None

    def allocation(self, action: Any, time: Any, using: Arithmetic = ARRAYS) -> Any:
        share = (using.minimum(using.maximum(action, -1.0), 1.0) + 1) / 2
        return self.top[time] * share ** self.power[time]

    def action(self, allocation: Any, time: Any) -> Any:
        """The inverse of `allocation`."""
        return 2 * np.minimum(allocation / self.top[time], 1) ** (1 / self.power[time]) - 1


class ScaledSalesUnits(ScaledUnits):
    """The spaces of `SeqAllocScaled-v0` with sales only: scaled sales, then sold-out flags."""

    def blank(self, *batch: int) -> Any:
        return np.zeros((*batch, self.offset + 2 * self.horizon), np.float32)

    def write_sales(
        self,
        record: Any,
        rows: Any,
        time: Any,
        sales: Any,
        allocation: Any,
        using: Arithmetic = ARRAYS,
    ) -> None:
        record[rows, self.offset + time] = self.score(sales, time, using)
        record[rows, self.offset + self.horizon + time] = sales == allocation

    def record_of(self, history: Array, sold_out: Mask | None = None) -> Any:
        record, flags = super().record_of(history), self.offset + self.horizon
        record[:, flags : flags + history.shape[1]] = sold_out
        return record

    def _past_periods(self, observations: Array, times: Any) -> tuple[Array, Mask | None]:
        scores, _ = super()._past_periods(observations, times)
        return scores, observations[:, self.flag_columns(self.horizon)] == 1


def own_units(problem: Problem) -> OwnUnits:
    return OwnSalesUnits(problem) if problem.sales_only else OwnUnits(problem)


def scaled_units(problem: Problem) -> ScaledUnits:
    return ScaledSalesUnits(problem) if problem.sales_only else ScaledUnits(problem)
