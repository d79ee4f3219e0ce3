"""The agent interface, and a base class that turns observations into histories and forecasts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.demand.protocol import DemandModel, forecast, forecast_from_sales
from alloc_env.errors import InputError, NotApplicableError
from alloc_env.problem import Problem, Terms, with_options
from alloc_env.scenarios import Scenario, load_scenario

# A key that a backtest adds to observations, where the history's own stock ran out.
RECORDED_SOLD_OUT = "sold_out_history"

_HISTORY_KEYS = {False: "demand_history", True: "sales_history"}


class Agent(Protocol):
    """Anything with Stable-Baselines3's `predict`."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The actions for a batch of observations, and the state to pass to the next call."""


AgentFactory = Callable[[Problem], Agent]


class Situation(NamedTuple):
    """All that an agent knows, for a batch of episodes that are at the same time."""

    time: int
    remaining: Array  # (batch,)
    history: Array  # (batch, time) demand, or sales
    marginals: Any  # of periods time, ..., T - 1 given the history, if the agent forecasts
    forecaster: DemandModel | None
    sold_out: Mask | None = None  # (batch, time), if the history is of sales


def situation(
    forecaster: DemandModel | None,
    remaining: Array,
    history: Array,
    earlier: Any = None,
    sold_out: Mask | None = None,
) -> Situation:
    """Forecast from a history, building on the `earlier` situation if it led to this one."""
    now = Situation(history.shape[1], remaining, history, None, forecaster, sold_out)
    if forecaster is None or now.time == forecaster.horizon:
        return now
    previous = earlier.marginals if _led_to(earlier, now) else None
    if sold_out is None:
        return now._replace(marginals=forecast(forecaster, history, previous))
    return now._replace(marginals=forecast_from_sales(forecaster, history, sold_out, previous))


def _led_to(earlier: Any, now: Situation) -> bool:
    if not isinstance(earlier, Situation) or earlier.forecaster is not now.forecaster:
        return False
    if earlier.time + 1 != now.time or not np.array_equal(earlier.history, now.history[:, :-1]):
        return False
    if earlier.sold_out is None or now.sold_out is None:
        return earlier.sold_out is now.sold_out
    return np.array_equal(earlier.sold_out, now.sold_out[:, :-1])


def forecaster_of(problem: Problem) -> DemandModel:
    """The problem's demand model, if it can be conditioned on what agents see."""
    if problem.sales_only and not hasattr(problem.demand, "condition_on_sales"):
        raise NotApplicableError("with sales only, its demand model needs condition_on_sales")
    return problem.demand


class Observations(NamedTuple):
    """One observation of `SeqAlloc-v0` or a batch of them, checked and batched."""

    times: Indices
    remaining: Array
    history: Array
    sold_out: Mask | None
    batched: bool

    @classmethod
    def read(cls, observation: Any, problem: Problem | Terms) -> "Observations":
        key, other = _HISTORY_KEYS[problem.sales_only], _HISTORY_KEYS[not problem.sales_only]
        try:
            times = np.asarray(observation["time"], np.intp).reshape(-1)
            remaining = np.asarray(observation["remaining_budget"], np.float64).reshape(-1)
            if other in observation and key not in observation:
                raise InputError(
                    f"this agent was made for a {key}, but was shown a {other}; "
                    "the agent and the environment need the same sales_only"
                )
            given = np.asarray(observation[key], np.float64)
            sold_out = _sold_out(observation, given, problem)
        except (KeyError, IndexError, TypeError):
            raise InputError("this agent takes the Dict observations of SeqAlloc-v0") from None
        history = np.atleast_2d(given)
        if history.shape != (len(times), problem.horizon) or len(remaining) != len(times):
            raise InputError(
                f"the agent is for {problem.horizon} periods, but got a {key} of "
                f"shape {history.shape} with {len(times)} times and {len(remaining)} budgets"
            )
        if not (history.min() >= 0 and remaining.min() >= 0 and times.min() >= 0):
            raise InputError("the observation holds NaN or a negative number")
        return cls(times, remaining, history, sold_out, given.ndim == 2)

    def situations(
        self, forecaster: DemandModel | None, earlier: Any = None
    ) -> Iterator[tuple[Any, Situation]]:
        """The rows at each time, and what they know. Episodes that have ended are left out."""
        times = set(self.times.tolist())
        for time in sorted(times):
            if time < self.history.shape[1]:
                rows = slice(None) if len(times) == 1 else self.times == time
                yield rows, self.at(time, rows, forecaster, earlier)

    def at(self, time: int, rows: Any, forecaster: DemandModel | None, earlier: Any) -> Situation:
        """What these `rows` know, all of which are at this `time`."""
        seen = self.history[rows, :time].copy()
        sold_out = None if self.sold_out is None else self.sold_out[rows, :time]
        return situation(forecaster, self.remaining[rows], seen, earlier, sold_out)

    def actions(self, allocations: Array, integer: bool) -> Array:
        """(batch,) allocations, made feasible and shaped as the environment takes them."""
        rounded = np.rint(allocations) if integer else allocations
        feasible = np.minimum(np.maximum(rounded, 0), self.remaining)
        return feasible[:, None] if self.batched else feasible


def _sold_out(observation: Any, seen: Array, problem: Problem | Terms) -> Mask | None:
    """Where demand was at least what was `seen`, if there can be such periods."""
    if RECORDED_SOLD_OUT in observation:
        return np.atleast_2d(observation[RECORDED_SOLD_OUT])
    if not problem.sales_only:
        return None
    allocations = np.asarray(observation["allocation_history"], np.float64)
    if allocations.shape != seen.shape or not (seen <= allocations).all():
        raise InputError("allocation_history must have the shape of sales_history, and be no less")
    return np.atleast_2d(seen == allocations)


class BatchAgent(ABC):
    """Turns `allocate`, written for one `Situation`, into `predict` for `SeqAlloc-v0`."""

    forecaster: DemandModel | None = None

    def __init__(
        self, problem: Scenario, *, integer: bool = False, sales_only: bool = False
    ) -> None:
        self.problem = with_options(load_scenario(problem), integer, sales_only)

    @abstractmethod
    def allocate(self, now: Situation) -> Array:
        """This period's (batch,) allocations."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """The action for one observation, or (batch, 1) actions for a batch at any mix of times.

        Passing `state` back saves work and never changes the answer.
        """
        given = Observations.read(observation, self.problem)
        allocations, now = np.zeros(len(given.times)), None
        for rows, now in given.situations(self.forecaster, state):
            allocations[rows] = self.allocate(now)
        return given.actions(allocations, self.problem.integer), now if self.forecaster else None
