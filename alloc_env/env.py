"""`SeqAlloc-v0` and `SeqAllocScaled-v0`, and the checks of actions and reset options."""

import difflib
from typing import Any

import gymnasium as gym
import numpy as np

from alloc_env.checks import Array, demand_paths
from alloc_env.dynamics import FLOATS, transition
from alloc_env.errors import InputError, unknown
from alloc_env.problem import Problem, draw, with_options
from alloc_env.rendering import METADATA, check_render_mode, render
from alloc_env.scenarios import DEFAULT_SCENARIO, Scenario, load_scenario
from alloc_env.tasks import FamilyTask
from alloc_env.units import own_units, scaled_units

# A reset option of one of these names can only be meant to change the problem.
_SET_AT_MAKE = (
    *("scenario", "problem", "family", "split", "integer", "sales_only"),
    *("belief", "horizon", "ranges"),
)
_RENAMED_SINCE_PICKLED = {"problem": "_problem", "_source": "_task"}
_MAKE_ANOTHER = "make another environment for it; only SeqAllocRandom draws its own problems"


class FixedProblem:
    """Gives an environment its `problem`, which its spaces and scaling rest on, read-only."""

    _problem: Any  # a `Problem`, or in `SeqAllocRandom` the `ProblemArrays` that stand for it

    @property
    def problem(self) -> Problem:
        """The problem that is being played."""
        return self._current_problem()

    @problem.setter
    def problem(self, value: object) -> None:
        raise InputError(f"an environment's problem cannot be replaced: {_MAKE_ANOTHER}")

    def _current_problem(self) -> Problem:
        return self._problem

    def __setstate__(self, state: dict[str, Any]) -> None:
        for key, value in state.items():
            setattr(self, _RENAMED_SINCE_PICKLED.get(key, key), value)


def replayed_demand(options: dict[str, Any] | None, paths: int, horizon: int) -> Array | None:
    """The (paths, horizon) demand that a reset's options give, if they give any."""
    # Other libraries pass keys of their own, so only a near miss is an error.
    for key in options or ():
        near = difflib.get_close_matches(str(key).lower(), ["demand", "scenario"], 1, 0.8)
        if key in _SET_AT_MAKE or near == ["scenario"]:
            raise InputError(f"reset cannot change {key!r}: {_MAKE_ANOTHER}")
        if near and key != "demand":
            raise unknown("reset option", key, ["demand"])
    if options is None or options.get("demand") is None:
        return None
    given = demand_paths(options["demand"], horizon)
    if len(given) not in (1, paths):
        raise InputError(f"demand holds {len(given)} paths for {paths} environments")
    return np.broadcast_to(given, (paths, horizon))


def seen_key(problem: Problem | FamilyTask) -> str:
    """What an info calls the amount that was seen."""
    return "sales" if problem.sales_only else "demand"


def read_actions(actions: Any, *shapes: tuple[int, ...]) -> Array:
    """Actions as float64, if they have one of `shapes` and hold no NaN."""
    try:
        array = np.asarray(actions)
    except ValueError:
        raise InputError(f"the action must have shape {shapes[0]}, but is ragged") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"the action must be numeric, not {actions!r:.60}")
    if array.shape not in shapes:
        raise InputError(f"the action must have shape {shapes[0]}, not {array.shape}")
    if np.isnan(array).any():
        raise InputError("the action is NaN")
    return array.astype(np.float64, copy=False).reshape(-1)


class SeqAllocEnv(FixedProblem, gym.Env[Any, Any]):
    """`SeqAlloc-v0`: spend a fixed budget over T periods, committing units before demand is seen.

    Observation
        A Dict in the problem's own units. `remaining_budget` is (1,) float64. `time` is
        Discrete(T + 1), the number of periods played. `demand_history` is (T,) float64, zero where
        not yet seen.
    Action
        Box(0, budget, (1,)), this period's allocation. It is clipped to [0, remaining]. NaN or a
        wrong shape raises, and leaves the state as it was.
    Reward
        price x min(demand, allocation). An allocated unit is spent whether or not it sells.
    Start
        The whole budget, and a demand path that the seed fixes whatever the actions.
        `reset(options={"demand": path})` replays a given path for one episode.
    End
        `terminated` after exactly T steps, also if the budget ran out earlier; never `truncated`.
    Info
        The step's `allocation`, `demand` and `revenue`; zeros at reset.

    With `sales_only`, the demand beyond a sell-out is never shown. The observation has
    `sales_history` and `allocation_history` in place of `demand_history`, and the info `sales` in
    place of `demand`. A period sold out if its sales equal its allocation.

    Args:
        scenario: a built-in scenario's name, a scenario file, or a `Problem`.
        integer: round each allocation to the nearest whole unit, and the budget down.
        sales_only: show sales in place of demand.
        render_mode: "ansi" or "rgb_array".
    """

    metadata = METADATA
    _make_units: Any = staticmethod(own_units)

    def __init__(
        self,
        scenario: Scenario = DEFAULT_SCENARIO,
        *,
        integer: bool = False,
        sales_only: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self._problem = with_options(load_scenario(scenario), integer, sales_only)
        self._set_up(render_mode)

    def _set_up(self, render_mode: str | None) -> None:
        self.render_mode = check_render_mode(render_mode)
        self._units = self._make_units(self._problem)
        self.observation_space = self._units.observation_space
        self.action_space = self._units.action_space
        self._prices = self._problem.prices.tolist()
        self._time = self._horizon = self._problem.horizon
        self._path: list[float] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        replayed = replayed_demand(options, 1, self._horizon)
        path = self._begin(None if replayed is None else replayed[0])
        self._path = path.tolist()
        if not self._problem.sales_only:
            self._encoded = self._units.encode(path)
        self._record = self._units.blank()
        self._allocations: list[float] = []
        self._time, self._remaining = 0, float(self._problem.budget)
        observation = self._units.observe(0, self._remaining, self._record)
        return observation, {"allocation": 0.0, seen_key(self._problem): 0.0, "revenue": 0.0}

    def _begin(self, replayed: Array | None) -> Array:
        """The new episode's demand path."""
        return draw(self._problem, self.np_random, 1)[0] if replayed is None else replayed

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        time, units = self._time, self._units
        if time == self._horizon:
            raise gym.error.ResetNeeded("no episode is under way: call reset()")
        value = action.item() if type(action) is np.ndarray and action.shape == (1,) else None
        if type(value) is not float or value != value:  # the full check costs as much as a step
            value = read_actions(action, (1,), ()).item()
        demand = self._path[time]
        request = float(units.allocation(value, time, FLOATS))
        allocation, revenue, self._remaining = transition(
            self._remaining, request, demand, self._prices[time], self._problem.integer, FLOATS
        )
        if self._problem.sales_only:
            sales = min(allocation, demand)
            units.write_sales(self._record[None], 0, time, sales, allocation, FLOATS)
            info = {"allocation": allocation, "sales": sales, "revenue": revenue}
        else:
            units.write_demand(self._record, ..., time, self._encoded[time])
            info = {"allocation": allocation, "demand": demand, "revenue": revenue}
        self._allocations.append(allocation)
        self._time = time = time + 1
        observation = units.observe(time, self._remaining, self._record)
        return observation, revenue / units.reward_unit, time == self._horizon, False, info

    def render(self) -> Any:
        if not self._path:
            raise gym.error.ResetNeeded("call reset() first")
        allocations = np.array(self._allocations)
        return render(self.render_mode, self.problem, allocations, self._path[: self._time])


class SeqAllocScaledEnv(SeqAllocEnv):
    """`SeqAllocScaled-v0`: the same problem, arguments, start, end and info, scaled for learners.

    Observation
        (2T + 2,) float32, in this order:

        - remaining budget / budget, and time / T;
        - T for the current period, one-hot; all zero at the end;
        - T for log demand less its period's mean, over its period's standard deviation, clipped to
          +/- 8; zero where not yet seen. Periods that can have no demand add half their mean
          before the logarithm.

        With `sales_only` it is (3T + 2,): sales, scaled as demand is, and then T sold-out flags.
    Action
        Box(-1, 1, (1,)). The allocation is top x ((action + 1) / 2) ** power, for each period's
        own `top` and `power`: -1 is nothing, 0 shares the budget in proportion to mean demand, and
        1 is the demand exceeded once in 100,000 paths (capped at the budget, but at least twice
        the allocation at 0).
    Reward
        Revenue over a constant, so that it is of order one. Use a discount factor of 1.
    """

    _make_units = staticmethod(scaled_units)
