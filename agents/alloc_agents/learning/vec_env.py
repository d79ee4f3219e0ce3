"""A Stable-Baselines3 `VecEnv` that steps all its environments as arrays."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from alloc_agents.agent import Observations
from alloc_agents.learning.views import InformedView, View
from alloc_env.checks import Array
from alloc_env.env import read_actions, replayed_demand, seen_key
from alloc_env.errors import InputError, unknown
from alloc_env.layout import Parts
from alloc_env.problem import Problem
from alloc_env.random_env import scaled_envs
from alloc_env.ranges import Ranges
from alloc_env.scenarios import NOT_GIVEN, Scenario
from alloc_env.tasks import task_of
from alloc_env.vector import SeqAllocVectorEnv

_SHARED_ATTRIBUTES = ("observation_space", "action_space", "render_mode", "metadata", "spec")


class _Viewed(SeqAllocVectorEnv):
    """A batch with a view's features, actions and rewards. Its episodes must keep in step."""

    def __init__(self, num_envs: int, view: View) -> None:
        super().__init__(num_envs, view.problem)
        self._view = view
        self.single_observation_space = view.observation_space
        self.single_action_space = view.action_space

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = super().reset(**arguments)
        return self._see(observation, None), info

    def step(self, actions: Any) -> Any:
        now = self._shown.now
        request = self._view.allocation(self._shown, actions)
        observation, _, ended, truncated, info = super().step(request)
        rewards = self._view.reward(now, info["allocation"], info[seen_key(self.problem)])
        return self._see(observation, now), rewards, ended, truncated, info

    def _see(self, observation: dict[str, Any], earlier: Any) -> Any:
        given = Observations.read(observation, self.problem)
        time = int(given.times[0])
        self._shown = self._view.see(given.at(time, slice(None), self._view.forecaster, earlier))
        return self._shown.features


class BatchedVecEnv(VecEnv):
    """The batched environment as a Stable-Baselines3 `VecEnv`.

    An info for each step would cost more than the step, so infos are empty until the episode ends.
    They then hold `terminal_observation`, and under `episode` the revenue in the problem's units.

    Args:
        num_envs: how many episodes are played at once.
        scenario: a built-in scenario's name, a scenario file, or a `Problem`.
        view: "scaled" for `SeqAllocScaled-v0`, or "informed" for the three wrappers of `ppo-
            informed`.
        family: "markov" or "presale", in place of a scenario, for `SeqAllocRandom`.
        split: the family's "train", "test" or "shifted" problems, or in version 1 "validation".
        version: that of `SeqAllocRandom`. The next three keywords need version 1.
        belief: in "presale", also show the chance of a hit.
        horizon: the family's number of periods; 20 unless it is given.
        ranges: the family's own [low, high], by name.
        integer: allocate whole units only.
        sales_only: the agent sees its sales, and never the demand beyond a sell-out.
    """

    render_mode = None
    spec = None

    def __init__(
        self,
        num_envs: int = 512,
        scenario: Scenario = NOT_GIVEN,
        view: Literal["scaled", "informed"] | View = "scaled",
        *,
        family: str | None = None,
        split: str = "train",
        version: int = 0,
        belief: bool = False,
        horizon: int | None = None,
        ranges: Ranges | None = None,
        integer: bool = False,
        sales_only: bool = False,
    ) -> None:
        task = task_of(
            scenario,
            family,
            split,
            integer=integer,
            sales_only=sales_only,
            horizon=horizon,
            ranges=ranges,
            version=version,
            belief=belief,
        )
        self._horizon = task.horizon
        self._envs: SeqAllocVectorEnv
        if view == "scaled":
            self._envs = scaled_envs(num_envs, task)
        elif view != "informed" and not isinstance(view, View):
            raise unknown("view", view, ("scaled", "informed"))
        elif isinstance(task, Problem):
            self._envs = _Viewed(num_envs, view if isinstance(view, View) else InformedView(task))
        else:
            raise InputError('the view "informed" is for one scenario, and not for a family')
        spaces = self._envs.single_observation_space, self._envs.single_action_space
        super().__init__(num_envs, *spaces)

    @property
    def problem(self) -> Problem:
        """The scenario's. On a family, `get_attr("problem")` gives each environment's own."""
        return self._envs.problem

    def unflatten(self, observations: Any) -> Parts:
        """Return the named views of observations, as `SeqAllocRandom-v1` does."""
        return self._envs._units.unflatten(observations)

    def reset(self) -> Any:
        replayed = [replayed_demand(options, 1, self._horizon) for options in self._options]
        observations = self._start(self._seeds[0], replayed)
        self._reset_seeds()
        self._reset_options()
        return observations

    def _start(self, seed: int | None = None, replayed: Sequence[Array | None] = ()) -> Any:
        """Begin new episodes, on any `replayed` paths, and return their observations."""
        observations, _ = self._envs.reset(seed=seed)
        given = np.array([path is not None for path in replayed])
        if given.any():
            unused = np.zeros((1, self._horizon))
            paths = np.vstack([unused if path is None else path for path in replayed])
            observations, _ = self._envs.reset(options={"demand": paths, "reset_mask": given})
        self._revenue = np.zeros(self.num_envs)
        return observations

    def step_async(self, actions: Any) -> None:
        given = read_actions(actions, (self.num_envs, 1), (self.num_envs,))
        self._actions = np.clip(given, -1, 1)

    def step_wait(self) -> Any:
        observations, rewards, ended, _, info = self._envs.step(self._actions)
        self._revenue += info["revenue"]
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if ended[0]:
            for each, last, total in zip(infos, observations, self._revenue.tolist(), strict=True):
                each.update(terminal_observation=last, episode={"r": total, "l": self._horizon})
            observations = self._start()
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self._envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Return the value that each single environment would hold, and never the batch's own."""
        if attr_name == "problem":
            problems = self._envs.problems
            return [problems[index] for index in self._get_indices(indices)]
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
