"""The vector environments, which step a whole batch of episodes as arrays."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from alloc_env.checks import MAX_BATCH_CELLS, Array, Mask, count
from alloc_env.dynamics import ARRAYS, transition
from alloc_env.env import FixedProblem, read_actions, replayed_demand, seen_key
from alloc_env.errors import InputError, unknown
from alloc_env.problem import Problem, draw, with_options
from alloc_env.rendering import METADATA, check_render_mode, render
from alloc_env.scenarios import DEFAULT_SCENARIO, Scenario, load_scenario
from alloc_env.units import own_units, scaled_units


class SeqAllocVectorEnv(FixedProblem, VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `SeqAlloc-v0`, stepped as arrays.

    Beside the single environment's arguments it takes `autoreset_mode`: "NextStep" (the default),
    "SameStep" or "Disabled". One integer seeds the whole batch. `reset` takes the options
    `demand`, of shape (num_envs, T) or (T,), and `reset_mask`.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _make_units: Any = staticmethod(own_units)
    _time: NDArray[np.int64]
    _remaining: Array
    _in_step: bool  # all are at the same time, which is the usual and the fast case

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario = DEFAULT_SCENARIO,
        *,
        integer: bool = False,
        sales_only: bool = False,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self._problem = with_options(load_scenario(scenario), integer, sales_only)
        self._set_up(num_envs, render_mode, autoreset_mode)

    def _set_up(
        self, num_envs: int, render_mode: str | None, autoreset_mode: AutoresetMode | str
    ) -> None:
        horizon = self._problem.horizon
        self.num_envs = count("num_envs", num_envs, most=MAX_BATCH_CELLS // horizon)
        self.render_mode = check_render_mode(render_mode)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise unknown("autoreset_mode", autoreset_mode, modes) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._units = self._make_units(self._problem)
        self.single_observation_space = self._units.observation_space
        self.single_action_space = self._units.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if isinstance(seed, list | tuple):
            raise InputError("one integer seeds the whole batch; a list of seeds is not taken")
        mask = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans")
        if not (self._started or mask.all()):
            raise gym.error.ResetNeeded("the first reset must include every environment")
        super().reset(seed=seed)
        replayed = replayed_demand(options, self.num_envs, self._problem.horizon)
        if mask.any():
            self._restart(mask, None if replayed is None else replayed[mask])
        self._started = True
        return self._observe(), self._info(mask, *np.zeros((3, self.num_envs)))

    def step(self, actions: Any) -> tuple[Any, Array, Mask, Mask, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first")
        size, horizon = self.num_envs, self._problem.horizon
        action = read_actions(actions, (size, 1), (size,))
        over = self._time == horizon
        any_over = over.any()
        if any_over and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded("an episode has ended: reset it with a reset_mask")

        if self._in_step and any_over:
            allocation, seen, revenue = np.zeros((3, size))
        else:
            allocation, seen, revenue = self._play(action)
        if any_over:  # these rows spend this step on their reset
            allocation[over] = seen[over] = revenue[over] = 0
            self._restart(over)

        terminated = self._time == horizon
        reward = revenue / self._units.reward_unit
        info = self._info(np.ones(size, bool), allocation, seen, revenue)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and terminated.any():
            info = self._final_info(terminated, allocation, seen, revenue)
            self._restart(terminated)
        return self._observe(), reward, terminated, np.zeros(size, bool), info

    def render(self) -> Any:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first")
        rows = zip(self.problems, self._allocations, self._paths, self._time, strict=True)
        return tuple(
            render(self.render_mode, problem, allocations[:time], path[:time])
            for problem, allocations, path, time in rows
        )

    @property
    def problems(self) -> list[Problem]:
        """The problem that each environment is playing."""
        return [self.problem] * self.num_envs

    def _play(self, action: Array) -> tuple[Array, Array, Array]:
        rows: Any = slice(None)
        time: Any = int(self._time[0])
        if not self._in_step:
            rows, time = np.arange(self.num_envs), np.minimum(self._time, self._problem.horizon - 1)
        demand = self._paths[rows, time]
        units = self._units
        request, price = units.allocation(action, time), self._problem.prices[units.cell(time)]
        allocation, revenue, self._remaining = transition(
            self._remaining, request, demand, price, self._problem.integer, ARRAYS
        )
        if self._problem.sales_only:
            seen = np.minimum(demand, allocation)
            units.write_sales(self._record, rows, time, seen, allocation, ARRAYS)
        else:
            seen = demand.copy()
            units.write_demand(self._record, rows, time, self._encoded[rows, time])
        if self.render_mode:
            self._allocations[rows, time] = allocation
        self._time += 1
        return allocation, seen, revenue

    def _begin(self, mask: Mask, replayed: Array | None) -> Array:
        """The demand paths of the episodes that begin in these rows."""
        if replayed is not None:
            return replayed
        return draw(self._problem, self.np_random, int(mask.sum()))

    def _restart(self, mask: Mask, replayed: Array | None = None) -> None:
        paths = self._begin(mask, replayed)
        if mask.all():
            self._paths = np.asfortranarray(paths)  # so that a period is one run of memory
            self._record = self._units.blank(self.num_envs)
            self._allocations = np.empty(paths.shape if self.render_mode else (self.num_envs, 0))
            self._remaining = np.full(self.num_envs, self._problem.budget)
            self._time = np.zeros(self.num_envs, np.int64)
        else:
            self._paths = self._paths.copy("K")  # it may be a replayed or a user's array
            self._paths[mask] = paths
            self._record[mask], self._time[mask] = self._units.blank(self.num_envs)[mask], 0
            self._remaining = np.where(mask, self._problem.budget, self._remaining)
        if not self._problem.sales_only:
            self._encoded = self._units.encode(self._paths)
        self._in_step = bool((self._time == self._time[0]).all())

    def _observe(self) -> Any:
        return self._units.observe(self._time, self._remaining, self._record)

    def _info(self, mask: Mask, allocation: Array, seen: Array, revenue: Array) -> dict[str, Any]:
        values = {"allocation": allocation, seen_key(self._problem): seen, "revenue": revenue}
        return values | {f"_{key}": mask.copy() for key in values}

    def _final_info(self, ended: Mask, *values: Array) -> dict[str, Any]:
        """A same-step reset's info, laid out as `SyncVectorEnv` lays it out."""
        last = self._observe()
        final = np.full(self.num_envs, None, object)
        for row in np.flatnonzero(ended):
            final[row] = {k: v[row] for k, v in last.items()} if type(last) is dict else last[row]
        return self._info(np.ones_like(ended), *(value * ~ended for value in values)) | {
            "final_obs": final,
            "_final_obs": ended.copy(),
            "final_info": self._info(ended, *(value * ended for value in values)),
            "_final_info": ended.copy(),
        }


class SeqAllocScaledVectorEnv(SeqAllocVectorEnv):
    """`num_envs` copies of `SeqAllocScaled-v0`, stepped as arrays."""

    _make_units = staticmethod(scaled_units)
