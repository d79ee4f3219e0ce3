"""What an agent is, and the bookkeeping that ours share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from alloc_env.checks import Array
from alloc_env.demand.protocol import DemandModel, Marginals, forecast
from alloc_env.errors import InputError
from alloc_env.problem import Problem, in_whole_units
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


class BatchAgent(ABC):
    """Turns `allocate`, written for one `Situation`, into `predict` for `SeqAlloc-v0`."""

    forecaster: DemandModel | None = None

    def __init__(self, problem: Scenario, *, integer: bool = False) -> None:
        self.problem = in_whole_units(load_scenario(problem), integer)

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
        times, remaining, history = self._read(observation)
        actions = np.zeros(len(times))
        now = None
        for time in np.unique(times[times < self.problem.horizon]).tolist():
            rows: Any = slice(None) if (times == time).all() else times == time
            seen = history[rows, :time].copy()
            now = Situation(time, remaining[rows], seen, self._forecast(seen, state))
            actions[rows] = self.allocate(now)
        actions = np.clip(np.rint(actions) if self.problem.integer else actions, 0, remaining)
        batched = np.ndim(observation["demand_history"]) == 2
        return actions[:, None] if batched else actions, now if self.forecaster else None

    def _forecast(self, history: Array, state: Any) -> Marginals | None:
        if self.forecaster is None:
            return None
        follows = (
            isinstance(state, Situation)
            and state.time + 1 == history.shape[1]
            and np.array_equal(state.history, history[:, :-1])
        )
        return forecast(self.forecaster, history, state.marginals if follows else None)

    def _read(self, observation: Any) -> tuple[Any, Array, Array]:
        try:
            times = np.asarray(observation["time"], np.int64).reshape(-1)
            remaining = np.asarray(observation["remaining_budget"], np.float64).reshape(-1)
            history = np.atleast_2d(np.asarray(observation["demand_history"], np.float64))
        except (KeyError, IndexError, TypeError):
            raise InputError("this agent takes the Dict observations of SeqAlloc-v0") from None
        if history.shape != (len(times), self.problem.horizon) or len(remaining) != len(times):
            raise InputError(
                f"the agent is for {self.problem.horizon} periods, but got a demand_history of "
                f"shape {history.shape} with {len(times)} times and {len(remaining)} budgets"
            )
        if not (history.min() >= 0 and remaining.min() >= 0 and times.min() >= 0):
            raise InputError("the observation holds NaN or a negative number")
        return times, remaining, history
