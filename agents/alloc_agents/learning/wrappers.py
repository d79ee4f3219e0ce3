"""What `ppo-informed` learns from, as wrappers of `SeqAlloc-v0` for any algorithm.

They can be used alone, or together in any order.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from alloc_agents.agent import situation
from alloc_agents.learning.views import InformedView, Shown
from alloc_env.env import SeqAllocEnv, read_actions
from alloc_env.errors import InputError


class _Informed(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Follows the episode through `info`, which other wrappers leave alone."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        core = env.unwrapped
        if type(core) is not SeqAllocEnv:
            raise InputError(f"{type(self).__name__} wraps a single SeqAlloc-v0")
        self._view = InformedView(core.problem)
        self._now = self._start = situation(
            core.problem.demand, np.array([core.problem.budget]), np.empty((1, 0))
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._now = self._start
        return self._observation(observation), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(self._action(action))
        reward = self._reward(reward, info)
        history = np.append(self._now.history, [[info["demand"]]], axis=1)
        remaining = self._now.remaining - info["allocation"]
        self._now = situation(self._view.forecaster, remaining, history, self._now)
        return self._observation(observation), reward, terminated, truncated, info

    def _shown(self) -> Shown:
        return self._view.see(self._now)

    def _observation(self, observation: Any) -> Any:
        return observation

    def _action(self, action: Any) -> Any:
        return action

    def _reward(self, reward: Any, info: dict[str, Any]) -> Any:
        return reward


class ForecastFeatures(_Informed):
    """Observe the model's forecasts, set against the budget, and the shrinking horizon's plan.

    Args:
        env: a single `SeqAlloc-v0` with demand seen, or one of the three wrappers around it.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self.observation_space = self._view.observation_space

    def _observation(self, observation: Any) -> Any:
        return self._shown().features[0]


class ResidualAction(_Informed):
    """Act in [-1, 1]: the shrinking horizon's allocation, +/- 3 one-step standard deviations.

    Args:
        env: a single `SeqAlloc-v0` with demand seen, or one of the three wrappers around it.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self.action_space = self._view.action_space

    def _action(self, action: Any) -> Any:
        if self._now.marginals is None:
            raise gym.error.ResetNeeded("no episode is under way: call reset()")
        return self._view.allocation(self._shown(), np.clip(read_actions(action, (1,), ()), -1, 1))


class ExpectedReward(_Informed):
    """Reward the step's expected revenue, less a charge for each unit and a baseline, rescaled.

    Without discounting, it ranks causal policies exactly as revenue does, with far less noise.

    Args:
        env: a single `SeqAlloc-v0` with demand seen, or one of the three wrappers around it.
    """

    def _reward(self, reward: Any, info: dict[str, Any]) -> float:
        allocation, demand = np.array([[info["allocation"]], [info["demand"]]])
        return float(self._view.reward(self._now, allocation, demand)[0])
