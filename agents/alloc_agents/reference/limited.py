"""Hold any agent to the limits on each period."""

from typing import Any

import numpy as np

from alloc_agents.agent import Agent
from alloc_agents.solver.rules import Limits
from alloc_env.checks import Array
from alloc_env.env import read_actions


class Limited:
    """Moves each action to the nearer limit, and keeps back what later periods must get."""

    def __init__(self, agent: Agent, limits: Limits) -> None:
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
