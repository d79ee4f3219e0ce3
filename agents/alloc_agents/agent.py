"""What an agent is, and the bookkeeping that ours share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from alloc_env.checks import Array, Indices
from alloc_env.demand.protocol import DemandModel, forecast
from alloc_env.errors import InputError
from alloc_env.problem import Problem, with_options
from alloc_env.scenarios import Scenario, load_scenario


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
    history: Array  # (batch, time)
    marginals: Any  # of periods time, ..., T - 1 given the history, if the agent forecasts
    forecaster: DemandModel | None


def situation(
    forecaster: DemandModel | None, remaining: Array, history: Array, earlier: Any = None
) -> Situation:
    """Forecast from a history, building on the `earlier` situation if it led to this one."""
    time = history.shape[1]
    if forecaster is None or time == forecaster.horizon:
        return Situation(time, remaining, history, None, forecaster)
    follows = (
        isinstance(earlier, Situation)
        and earlier.forecaster is forecaster
        and earlier.time + 1 == time
        and np.array_equal(earlier.history, history[:, :-1])
    )
    marginals = forecast(forecaster, history, earlier.marginals if follows else None)
    return Situation(time, remaining, history, marginals, forecaster)


class Observations(NamedTuple):
    """One observation of `SeqAlloc-v0` or a batch of them, checked and batched."""

    times: Indices
    remaining: Array
    history: Array
    batched: bool

    @classmethod
    def read(cls, observation: Any, horizon: int) -> "Observations":
        try:
            times = np.asarray(observation["time"], np.intp).reshape(-1)
            remaining = np.asarray(observation["remaining_budget"], np.float64).reshape(-1)
            given = np.asarray(observation["demand_history"], np.float64)
        except (KeyError, IndexError, TypeError):
            raise InputError("this agent takes the Dict observations of SeqAlloc-v0") from None
        history = np.atleast_2d(given)
        if history.shape != (len(times), horizon) or len(remaining) != len(times):
            raise InputError(
                f"the agent is for {horizon} periods, but got a demand_history of "
                f"shape {history.shape} with {len(times)} times and {len(remaining)} budgets"
            )
        if not (history.min() >= 0 and remaining.min() >= 0 and times.min() >= 0):
            raise InputError("the observation holds NaN or a negative number")
        return cls(times, remaining, history, given.ndim == 2)

    def situations(
        self, forecaster: DemandModel | None, earlier: Any = None
    ) -> Iterator[tuple[Any, Situation]]:
        """The rows at each time, and what they know. Episodes that have ended are left out."""
        for time in np.unique(self.times[self.times < self.history.shape[1]]).tolist():
            rows: Any = slice(None) if (self.times == time).all() else self.times == time
            seen = self.history[rows, :time].copy()
            yield rows, situation(forecaster, self.remaining[rows], seen, earlier)

    def actions(self, allocations: Array, integer: bool) -> Array:
        """(batch,) allocations, made feasible and shaped as the environment takes them."""
        feasible = np.clip(np.rint(allocations) if integer else allocations, 0, self.remaining)
        return feasible[:, None] if self.batched else feasible


class BatchAgent(ABC):
    """Turns `allocate`, written for one `Situation`, into `predict` for `SeqAlloc-v0`."""

    forecaster: DemandModel | None = None

    def __init__(self, problem: Scenario, *, integer: bool = False) -> None:
        self.problem = with_options(load_scenario(problem), integer)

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
        given = Observations.read(observation, self.problem.horizon)
        allocations, now = np.zeros(len(given.times)), None
        for rows, now in given.situations(self.forecaster, state):
            allocations[rows] = self.allocate(now)
        return given.actions(allocations, self.problem.integer), now if self.forecaster else None
