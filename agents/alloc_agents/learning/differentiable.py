"""`DifferentiableEnv`: the scaled environments on tensors, for gradients through whole episodes."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor

from alloc_env.checks import amounts
from alloc_env.dynamics import Arithmetic, transition
from alloc_env.env import read_actions, seen_key
from alloc_env.errors import InputError
from alloc_env.layout import Parts
from alloc_env.problem import Problem
from alloc_env.random_env import scaled_envs
from alloc_env.ranges import Ranges
from alloc_env.scenarios import NOT_GIVEN, Scenario
from alloc_env.tasks import FamilyTask, Task, task_of

_LEAST_AMOUNT = 1e-30  # stands for zero in a logarithm, whose slope must stay finite


def _at_least(values: Tensor, floor: float) -> Tensor:
    return values.clamp(min=floor)


def _at_most(values: Tensor, cap: Any) -> Tensor:
    return values.clamp(max=cap)


def _with_slope_of(surrogate: Tensor, values: Tensor) -> Tensor:
    """Return `values`, whose gradient is taken to be that of `surrogate`."""
    return values.detach() + (surrogate - surrogate.detach())


def _round(values: Tensor) -> Tensor:
    return _with_slope_of(values, values.round())


TENSORS = Arithmetic(_at_most, _at_least, _round, torch.log, torch.special.log_ndtr)


class DifferentiableEnv:
    """A batch of scaled environments whose rewards and observations are functions of the actions.

    It is `SeqAllocScaled-v0` for a scenario, and `SeqAllocRandom` for a family, with the same
    transition and scaling, and the same episodes for the same seed. An action reaches later
    observations through the remaining budget, and with sales only through the sales and the belief.
    Rounding to whole units passes the gradient straight through. All episodes end together, and
    `reset` begins the next ones.

    Args:
        num_envs: how many episodes are played at once.
        scenario: a built-in scenario's name, a scenario file, or a `Problem`.
        family: "markov" or "presale", in place of a scenario.
        split: the family's "train", "validation", "test" or "shifted" problems.
        version: that of `SeqAllocRandom`; 1 unless it is given.
        belief: in "presale", also show the chance of a hit.
        horizon: the family's number of periods; 20 unless it is given.
        ranges: the family's own [low, high], by name.
        integer: allocate whole units only.
        sales_only: show sales, and never the demand beyond a sell-out.
        smoothing: a sold-out flag has no slope, so nothing tells a policy that probing pays. Above
            0, it keeps its value and takes the slope of sigmoid(log(demand / allocation) /
            smoothing). That gradient is biased, and uses the hidden demand. `pooled-pathwise`
            trains with 0.2.
    """

    def __init__(
        self,
        num_envs: int = 256,
        scenario: Scenario = NOT_GIVEN,
        *,
        family: str | None = None,
        split: str = "train",
        version: int | None = None,
        belief: bool = False,
        horizon: int | None = None,
        ranges: Ranges | None = None,
        integer: bool = False,
        sales_only: bool = False,
        smoothing: float = 0.0,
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
        self._set_up(num_envs, task, smoothing)

    @classmethod
    def _for_task(cls, num_envs: int, task: Task, smoothing: float) -> "DifferentiableEnv":
        envs = cls.__new__(cls)
        envs._set_up(num_envs, task, smoothing)
        return envs

    def _set_up(self, num_envs: int, task: Task, smoothing: float) -> None:
        self._task, self._smoothing = task, float(amounts("smoothing", smoothing, 0))
        self._envs = scaled_envs(num_envs, task)  # which draws the episodes, and is never stepped
        self._shows_belief = isinstance(task, FamilyTask) and task.belief
        self.num_envs, self.horizon = self._envs.num_envs, task.horizon
        self.single_observation_space = self._envs.single_observation_space
        self.single_action_space = self._envs.single_action_space
        self._time = task.horizon

    @property
    def problems(self) -> list[Problem]:
        """The problem that each environment is playing."""
        return self._envs.problems

    def unflatten(self, observations: Any) -> Parts:
        """Return the named views of observations, as `SeqAllocRandom-v1` does."""
        return self._envs._units.unflatten(observations)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """Begin new episodes, and return float32 (num_envs, size) observations and an info.

        `options={"demand": paths}` replays (num_envs, T) or (T,) demand.
        """
        if "reset_mask" in (options or {}):
            raise InputError("a DifferentiableEnv resets all of its episodes; leave out reset_mask")
        self._envs.reset(seed=seed, options=options)
        problem, self._units, paths = self._envs._problem, self._envs._units, self._envs._paths
        self._scaling = copy.copy(self._units)
        for name in self._units.numbers:
            setattr(self._scaling, name, _tensor(getattr(self._units, name)))
        self._prices, self._demand = _tensor(problem.prices), _tensor(paths.T)
        self._time, self._remaining = 0, self._scaling.budget.expand(self.num_envs)
        self._record = self._units.blank(self.num_envs)
        self._scores: list[Tensor] = []
        self._flags: list[Tensor] = []
        if self._shows_belief:
            self._log_odds = torch.logit(_tensor(problem.parameter))
        return self._observe(), self._info(*torch.zeros(3, self.num_envs, dtype=torch.float64))

    def step(self, actions: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, dict[str, Tensor]]:
        """Play (num_envs,) or (num_envs, 1) actions, which are clipped to [-1, 1].

        Returns:
            The observations, the float64 rewards, `terminated`, `truncated` and the info, all as
            tensors. A clipped action has no gradient, so squash a policy's output with tanh.
        """
        time, size = self._time, self.num_envs
        if time == self.horizon:
            raise gym.error.ResetNeeded("no episode is under way: call reset()")
        if not isinstance(actions, Tensor):
            actions = _tensor(read_actions(actions, (size, 1), (size,)))
        actions = actions.double()
        read_actions(actions.detach().numpy(), (size, 1), (size,))
        demand = self._demand[time]
        request = self._scaling.allocation(actions.reshape(size), time, TENSORS)
        allocation, revenue, self._remaining = transition(
            self._remaining, request, demand, self._prices[time], self._task.integer, TENSORS
        )
        if self._task.sales_only:
            seen = torch.minimum(allocation, demand)
            self._see_sales(seen, allocation)
        else:
            seen = demand
            self._see_demand()
        self._time += 1
        ended = torch.full((size,), self._time == self.horizon)
        reward, info = revenue / self._scaling.reward_unit, self._info(allocation, seen, revenue)
        return self._observe(), reward, ended, torch.zeros_like(ended), info

    def _see_demand(self) -> None:
        """Enter the period's demand, which no action changes."""
        encoded = self._envs._encoded[:, self._time]
        self._units.write_demand(self._record, slice(None), self._time, encoded)

    def _see_sales(self, sales: Tensor, allocation: Tensor) -> None:
        """Enter the period's sales, and keep the tensors that they move."""
        time, sold_out = self._time, (sales == allocation).double()
        self._units.write_sales(
            self._record, slice(None), time, sales.detach().numpy(), allocation.detach().numpy()
        )
        score = self._scaling.score(sales, time, TENSORS)
        self._scores.append(score.float())
        if self._smoothing:
            asked, offered = (
                each.clamp(min=_LEAST_AMOUNT) for each in (self._demand[time], allocation)
            )
            smooth = torch.sigmoid(torch.log(asked / offered) / self._smoothing)
            sold_out = _with_slope_of(smooth, sold_out)
            self._flags.append(sold_out.float())
        if self._shows_belief:
            self._log_odds = self._log_odds + self._scaling.evidence(score, sold_out, time, TENSORS)

    def _observe(self) -> Tensor:
        """Return the environment's own observation, with tensors wherever actions have moved it."""
        times = np.full(self.num_envs, self._time)
        shown = torch.from_numpy(self._units.observe(times, 0.0, self._record))
        moved = [(self._remaining / self._scaling.budget).float(), *self._scores, *self._flags]
        places, columns = np.arange(shown.shape[1]), [np.zeros(1, np.intp)]
        if self._scores:
            columns.append(places[self._units.score_columns(self._time)])
        if self._flags:
            columns.append(places[self._units.flag_columns(self._time)])
        if self._scores and self._shows_belief:
            moved.append(torch.sigmoid(self._log_odds).float())
            columns.append(places[-1:])
        index = torch.from_numpy(np.concatenate(columns))
        return shown.index_copy_(1, index, torch.stack(moved, dim=1))

    def _info(self, allocation: Tensor, seen: Tensor, revenue: Tensor) -> dict[str, Tensor]:
        return {"allocation": allocation, seen_key(self._task): seen, "revenue": revenue}


def _tensor(values: Any) -> Tensor:
    return torch.from_numpy(np.array(values, np.float64, order="C"))
