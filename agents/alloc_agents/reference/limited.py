"""Holding any agent to limits on each period's allocation."""

from typing import Any

import numpy as np

from alloc_agents.agent import Agent, BatchAgent
from alloc_agents.solver.limits import Limits
from alloc_env.checks import Array
from alloc_env.env import read_actions


class Planner(BatchAgent):
    """An agent that solves the static problem, and so can allow for limits in advance."""

    _limits: Limits | None = None

    def _plan_within(self, limits: Limits) -> None:
        self._limits = limits

    def _limits_since(self, time: int) -> Limits | None:
        return None if self._limits is None else self._limits.since(time)


def tell_limits(agent: Agent, limits: Limits | None) -> None:
    """Only a `Planner` can make use of them."""
    if limits is not None and isinstance(agent, Planner):
        agent._plan_within(limits)


class Limited:
    """Moves each action to the nearer limit, and keeps back what later periods must get."""

    def __init__(self, agent: Agent, limits: Limits) -> None:
        tell_limits(agent, limits)
        self._agent, self._limits = agent, limits
        self._kept_back = limits.least.sum() - np.cumsum(limits.least)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        time, remaining = np.ravel(observation["time"]), np.ravel(observation["remaining_budget"])
        least = self._limits.least[time]
        most = np.minimum(self._limits.most[time], remaining - self._kept_back[time])
        actions, state = self._agent.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )
        requests = read_actions(actions, (len(time), 1), (len(time),))
        return np.maximum(np.minimum(requests, most), least)[:, None], state
