"""Telling planners of limits and a unit cost, and holding any other agent to the limits."""

from typing import Any

import numpy as np

from alloc_agents.agent import Agent, BatchAgent
from alloc_agents.solver.limits import Limits
from alloc_env.checks import Array
from alloc_env.demand.protocol import DemandModel
from alloc_env.env import read_actions


class Planner(BatchAgent):
    """An agent that solves the static problem, and so can allow for limits and a cost."""

    _limits: Limits | None = None
    _cost: Array | None = None
    _stack: DemandModel | None = None  # its row i is the model of a batch's episode i
    _rows = 1  # of the stack

    @property
    def _model(self) -> DemandModel:
        return self._stack or self.problem.demand

    def _limits_since(self, time: int) -> Limits | None:
        return None if self._limits is None else self._limits.since(time)

    def _cost_since(self, time: int) -> Array | None:
        return None if self._cost is None else self._cost[time:]


def tell_cost(agent: Planner, cost: Array | None) -> None:
    """From now on it plans for profit, at this (T,) cost of an allocated unit."""
    agent._cost = cost


def tell_stack(agent: Planner, stack: DemandModel, rows: int) -> None:
    """From now on it plays batches of so many `rows`, each with its own model in the `stack`."""
    agent._stack, agent._rows = stack, rows
    if agent.forecaster is not None:
        agent.forecaster = stack


def tell_limits(agent: Agent, limits: Limits | None) -> None:
    """Only a `Planner` can make use of them."""
    if limits is not None and isinstance(agent, Planner):
        agent._limits = limits


class Limited:
    """Moves each action to the nearer limit, and keeps back what later periods must get."""

    def __init__(self, agent: Agent, limits: Limits) -> None:
        tell_limits(agent, limits)
        self._agent, self._limits = agent, limits
        self._kept_back = limits.least.sum(axis=-1, keepdims=True) - limits.least.cumsum(axis=-1)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        time, remaining = np.ravel(observation["time"]), np.ravel(observation["remaining_budget"])
        now = (np.arange(len(time)), time) if self._kept_back.ndim == 2 else time
        least = self._limits.least[now]
        most = np.minimum(self._limits.most[now], remaining - self._kept_back[now])
        actions, state = self._agent.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )
        requests = read_actions(actions, (len(time), 1), (len(time),))
        return np.maximum(np.minimum(requests, most), least)[:, None], state
