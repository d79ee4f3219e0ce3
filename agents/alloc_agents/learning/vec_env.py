"""A Stable-Baselines3 `VecEnv` that steps all its environments as arrays."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from alloc_agents.agent import Observations
from alloc_agents.learning.views import InformedView, ScaledView, View
from alloc_env.checks import Array
from alloc_env.env import read_actions, replayed_demand, seen_key
from alloc_env.errors import InputError, unknown
from alloc_env.problem import with_options
from alloc_env.scenarios import DEFAULT_SCENARIO, Scenario, load_scenario
from alloc_env.vector import SeqAllocVectorEnv

_VIEWS = {"scaled": ScaledView, "informed": InformedView}
_SHARED_ATTRIBUTES = (
    "problem",
    "observation_space",
    "action_space",
    "render_mode",
    "metadata",
    "spec",
)


class BatchedVecEnv(VecEnv):
    """The batched environment as a Stable-Baselines3 `VecEnv`.

    An info for each step would cost more than the step, so infos are empty until the episode ends.
    They then hold `terminal_observation`, and under `episode` the revenue in the problem's units.

    Args:
        num_envs: how many episodes are played at once.
        scenario: a built-in scenario's name, a scenario file, or a `Problem`.
        view: "scaled" for `SeqAllocScaled-v0`, or "informed" for the three wrappers of `ppo-
            informed`.
        integer: allocate whole units only.
        sales_only: the agent sees its sales, and never the demand beyond a sell-out.
    """

    render_mode = None
    spec = None

    def __init__(
        self,
        num_envs: int = 512,
        scenario: Scenario = DEFAULT_SCENARIO,
        view: Literal["scaled", "informed"] | View = "scaled",
        *,
        integer: bool = False,
        sales_only: bool = False,
    ) -> None:
        self.problem = with_options(load_scenario(scenario), integer, sales_only)
        if not isinstance(view, View) and view not in _VIEWS:
            raise unknown("view", view, _VIEWS)
        self._view: View = view if isinstance(view, View) else _VIEWS[view](self.problem)
        self._envs = SeqAllocVectorEnv(num_envs, self.problem)
        super().__init__(num_envs, self._view.observation_space, self._view.action_space)

    def reset(self) -> Any:
        replayed = [replayed_demand(options, 1, self.problem.horizon) for options in self._options]
        features = self._start(self._seeds[0], replayed)
        self._reset_seeds()
        self._reset_options()
        return features

    def _start(self, seed: int | None = None, replayed: Sequence[Array | None] = ()) -> Any:
        """Every environment draws a path, which those that are given one then replace."""
        observation, _ = self._envs.reset(seed=seed)
        given = np.array([path is not None for path in replayed])
        if given.any():
            unused = np.zeros((1, self.problem.horizon))
            paths = np.vstack([unused if path is None else path for path in replayed])
            observation, _ = self._envs.reset(options={"demand": paths, "reset_mask": given})
        self._revenue = np.zeros(self.num_envs)
        return self._see(observation, None)

    def step_async(self, actions: Any) -> None:
        given = read_actions(actions, (self.num_envs, 1), (self.num_envs,))
        self._actions = np.clip(given, -1, 1)

    def step_wait(self) -> Any:
        now = self._shown.now
        request = self._view.allocation(self._shown, self._actions)
        observation, revenue, ended, _, info = self._envs.step(request)
        reward = self._view.reward(now, info["allocation"], info[seen_key(self.problem)]).astype(
            np.float32
        )
        self._revenue += revenue
        features = self._see(observation, now)
        if not ended[0]:
            return features, reward, ended, [{} for _ in range(self.num_envs)]
        infos = [
            {"terminal_observation": last, "episode": {"r": total, "l": self.problem.horizon}}
            for last, total in zip(features, self._revenue.tolist(), strict=True)
        ]
        return self._start(), reward, ended, infos

    def _see(self, observation: dict[str, Any], earlier: Any) -> Any:
        given = Observations.read(observation, self.problem)
        time = int(given.times[0])
        self._shown = self._view.see(given.at(time, slice(None), self._view.forecaster, earlier))
        return self._shown.features

    def close(self) -> None:
        self._envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """What a single environment would hold, and never the batch's own value."""
        if attr_name not in _SHARED_ATTRIBUTES:
            raise AttributeError(f"the environments of a BatchedVecEnv have no {attr_name!r}")
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise InputError("a BatchedVecEnv holds no single environments to set attributes on")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise InputError("a BatchedVecEnv holds no single environments to call methods on")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        # Episodes are reported as SB3's Monitor reports them.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]
