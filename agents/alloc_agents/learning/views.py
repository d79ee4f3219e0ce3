"""The observations, actions and rewards that each kind of learner is trained on.

The shipped policies and users' stored ones rest on these definitions, so they never change.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from alloc_agents.agent import Observations, Situation
from alloc_agents.learning.forecaster import LearnedForecaster
from alloc_agents.solver import allocate
from alloc_agents.solver.bisection import best_response
from alloc_agents.solver.rules import Rules
from alloc_env.checks import Array
from alloc_env.demand.marginals import expected_sales, mean, next_period
from alloc_env.demand.protocol import DemandModel
from alloc_env.env import read_actions
from alloc_env.errors import NotApplicableError
from alloc_env.families import check_family
from alloc_env.problem import Problem, prior
from alloc_env.random_env import family_units
from alloc_env.ranges import HORIZON
from alloc_env.tasks import FamilyTask
from alloc_env.units import ScaledUnits, scaled_units

FEATURE_LIMIT = 8.0
_CUT_OFFS = np.array([0.0, 0.6, 0.8, 1.0, 1.2])  # prices, as multiples of the static shadow price
_MOST_TIME_SLOTS = 24
_REACH = 3.0  # of the action, in one-step standard deviations


class Shown(NamedTuple):
    """A situation as the learner is shown it."""

    now: Situation
    features: Any  # (batch, features) float32
    anchor: Any = None  # (batch,) where the action is measured from
    spread: Any = None  # (batch,) the unit that it is measured in


class View(ABC):
    forecaster: DemandModel | None = None
    observation_space: spaces.Box

    def __init__(self, problem: Problem, units: ScaledUnits | None = None) -> None:
        self.problem = problem
        self.units = units or scaled_units(problem)
        self.action_space = self.units.action_space

    @abstractmethod
    def see(self, now: Situation) -> Shown: ...

    @abstractmethod
    def allocation(self, shown: Shown, action: Array) -> Array:
        """The (batch,) allocations that actions in [-1, 1] ask for."""

    @abstractmethod
    def reward(self, now: Situation, allocation: Array, demand: Array) -> Array:
        """With sales only, `demand` is the sales."""


def act_through(
    view: View, given: Observations, act: Callable[[Array], tuple[Any, Any]]
) -> tuple[Array, Any]:
    """`predict`, for a policy that turns the view's features into actions and a state."""
    size = len(given.times)
    all_shown = [(rows, view.see(now)) for rows, now in given.situations(view.forecaster)]
    features = np.zeros((size, *view.observation_space.shape), np.float32)
    for rows, shown in all_shown:
        features[rows] = shown.features
    answer, state = act(features)
    actions, allocations = read_actions(answer, (size, 1), (size,)), np.zeros(size)
    for rows, shown in all_shown:
        allocations[rows] = view.allocation(shown, actions[rows])
    return given.actions(allocations, view.problem.integer), state


class ScaledView(View):
    """`SeqAllocScaled-v0`."""

    def __init__(self, problem: Problem, units: ScaledUnits | None = None) -> None:
        super().__init__(problem, units)
        self.observation_space = self.units.observation_space

    def see(self, now: Situation) -> Shown:
        record = self.units.record_of(now.history, now.sold_out)
        times = np.full(len(record), now.time)
        return Shown(now, self.units.observe(times, now.remaining, record))

    def allocation(self, shown: Shown, action: Array) -> Array:
        return self.units.allocation(action, shown.now.time)

    def reward(self, now: Situation, allocation: Array, demand: Array) -> Array:
        revenue = self.problem.prices[now.time] * np.minimum(allocation, demand)
        return revenue / self.units.reward_unit


class FamilyView(ScaledView):
    """A version of `SeqAllocRandom`, on one problem of the family's form."""

    def __init__(
        self, problem: Problem, family: str, version: int = 0, belief: bool = False
    ) -> None:
        arrays = check_family(family).of(problem)
        if version == 0 and problem.horizon != HORIZON:
            raise NotApplicableError(
                f"SeqAllocRandom-v0 has {HORIZON} periods, and {problem.name!r} has "
                f"{problem.horizon}; other horizons need a policy for version=1"
            )
        task = FamilyTask(family, version=version, belief=belief)
        super().__init__(problem, family_units(task, arrays))


class _ForecastView(View):
    """Features that set the budget against a forecast, and a reward that is minus a regret."""

    def __init__(self, problem: Problem, extra_features: int = 0) -> None:
        super().__init__(problem)
        # The static plan needs each period's own distribution, and no correlation.
        static = allocate(problem.prices, np.array([problem.budget]), prior(problem))
        self.unit_cost = float(static.shadow_price[0])
        self._slots = min(problem.horizon, _MOST_TIME_SLOTS)
        size = 10 + len(_CUT_OFFS) + extra_features + self._slots
        self.observation_space = spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, (size,), np.float32)

    def see(self, now: Situation) -> Shown:
        if now.time == self.problem.horizon:
            return Shown(now, np.zeros((len(now.remaining), *self.observation_space.shape), "f4"))
        return self._see(now)

    @abstractmethod
    def _see(self, now: Situation) -> Shown: ...

    def _features(self, now: Situation, means: Array, spread: Array, *extra: Array) -> Any:
        """From the mean demand of each coming period, and this one's standard deviation."""
        problem, usual = self.problem, self.units.mean
        price, later = problem.prices[now.time], problem.prices[now.time + 1 :]
        top_price = problem.prices.max() or 1.0
        today = np.maximum(means[:, 0], 1e-3 * usual[now.time])
        # The budget left over after serving the later periods above each cut-off price.
        served = np.column_stack([later[:, None] >= _CUT_OFFS * self.unit_cost, later > price])
        slack = now.remaining[:, None] - means[:, 1:] @ served.astype(np.float64)
        columns = [
            2 * now.time / problem.horizon - 1,
            2 / (problem.horizon - now.time),
            4 * (price - self.unit_cost) / top_price,
            np.tanh(10 * (price - self.unit_cost) / top_price),
            2 * now.remaining / problem.budget - 1,
            np.log(today / usual.mean()),
            4 * spread / today,
            np.clip(slack[:, -1] / today, -1, 2),
            np.tanh(slack[:, -1] / today - 0.5),
            *np.arcsinh(slack / usual.mean()).T,
            *extra,
        ]
        features = np.zeros((len(today), *self.observation_space.shape), np.float32)
        for index, column in enumerate(columns):
            features[:, index] = np.clip(column, -FEATURE_LIMIT, FEATURE_LIMIT)
        features[:, len(columns) + now.time * self._slots // problem.horizon] = 1
        return features

    def _regret(
        self, now: Situation, allocation: Array, sales: Array, ideal: Array, ideal_sales: Array
    ) -> Array:
        """Profit at `unit_cost` a unit, less that of an `ideal` that no action can change.

        Units left at the end are charged too, so the charges sum to a constant, and without
        discounting the best policy is that of the plain reward.
        """
        charged = now.remaining if now.time == self.problem.horizon - 1 else allocation
        revenue = self.problem.prices[now.time] * (sales - ideal_sales)
        return 4 * (revenue - self.unit_cost * (charged - ideal)) / self.units.reward_unit


class HistoryView(_ForecastView):
    """`ppo`: forecasts come from the learner's own episodes, and the reward is realised."""

    def __init__(
        self, problem: Problem, log_mean: Array, factor: Array, extra_features: int = 0
    ) -> None:
        super().__init__(problem, extra_features)
        self.forecaster = LearnedForecaster(log_mean, factor, self.units.shift)

    def _see(self, now: Situation) -> Shown:
        shifted, shift = now.marginals, self.units.shift[now.time :]
        median, log_std = shifted.median[:, 0], shifted.log_std[:, 0]
        means = np.maximum(shifted.mean() - shift, 0)
        return Shown(
            now, self._features(now, means, median * log_std, *self._extra(now)), median, log_std
        )

    def _extra(self, now: Situation) -> tuple[Array, ...]:
        return ()

    def allocation(self, shown: Shown, action: Array) -> Array:
        """A quantile of the forecast; the lowest third of the range fades that to nothing."""
        quantile = shown.anchor * np.exp(shown.spread * _REACH * np.maximum(action, -1 / 3))
        return (quantile - self.units.shift[shown.now.time]) * np.minimum(1.5 * (action + 1), 1)

    def reward(self, now: Situation, allocation: Array, demand: Array) -> Array:
        ideal = demand * (self.problem.prices[now.time] > self.unit_cost)
        return self._regret(now, allocation, np.minimum(allocation, demand), ideal, ideal)


class SalesView(HistoryView):
    """`ppo` with sales only. It is also shown what has been learned, and what is in doubt."""

    forecaster: LearnedForecaster

    def __init__(self, problem: Problem, log_mean: Array, factor: Array) -> None:
        super().__init__(problem, log_mean, factor, extra_features=3)

    def _extra(self, now: Situation) -> tuple[Array, ...]:
        before = self.forecaster.gaussian
        usual_mean, usual_std = before.mean[now.time :], before.std[0, now.time :]
        moved = (now.marginals.log_mean - usual_mean) / usual_std
        doubt = now.marginals.log_std / usual_std
        stakes = (self.problem.prices * self.units.mean)[now.time :] * usual_std
        stakes /= stakes.sum() or 1.0
        return 2 * moved[:, 0], 2 * moved @ stakes, 4 * (1 - doubt @ stakes)

    def reward(self, now: Situation, allocation: Array, demand: Array) -> Array:
        """The baseline is the usual demand, since the real one is hidden."""
        worth_serving = self.problem.prices[now.time] > self.unit_cost
        usual = np.full(len(allocation), self.units.mean[now.time] * worth_serving)
        return self._regret(now, allocation, demand, usual, usual)


def refuse_sales_only(problem: Problem) -> None:
    if problem.sales_only:
        raise NotApplicableError("its reward and features need the demand that a sell-out hides")


class InformedView(_ForecastView):
    """`ppo-informed`: the model's forecasts, a correction to Algorithm 2, and expected revenue."""

    def __init__(self, problem: Problem) -> None:
        refuse_sales_only(problem)
        super().__init__(problem, extra_features=3)
        self.forecaster = problem.demand

    def _see(self, now: Situation) -> Shown:
        prices = self.problem.prices[now.time :]
        plan = allocate(prices, now.remaining, now.marginals, Rules(self.problem.integer))
        planned = plan.allocations[:, 0]
        means = mean(now.marginals, plan.allocations.shape)
        today = next_period(now.marginals, len(prices))
        high, low = (today.isf(np.full((len(planned), 1), q))[:, 0] for q in (0.16, 0.84))
        spread = np.maximum((high - low) / 2, 1e-9 * self.units.mean[now.time])
        top_price = self.problem.prices.max() or 1.0
        extra = (
            4 * (plan.shadow_price - self.unit_cost) / top_price,
            np.tanh(4 * (prices[0] - plan.shadow_price) / top_price),
            np.clip((planned - means[:, 0]) / spread, -3, 3) / 2,
        )
        return Shown(now, self._features(now, means, spread, *extra), planned, spread)

    def allocation(self, shown: Shown, action: Array) -> Array:
        return shown.anchor + _REACH * action * shown.spread

    def reward(self, now: Situation, allocation: Array, demand: Array) -> Array:
        today = next_period(now.marginals, self.problem.horizon - now.time)
        cost = np.full((len(allocation), 1), self.unit_cost)
        whole_budget = np.full(len(allocation), self.problem.budget)
        ideal = best_response(self.problem.prices[now.time, None], cost, today, whole_budget)
        sales, ideal_sales = (expected_sales(today, a)[:, 0] for a in (allocation[:, None], ideal))
        return self._regret(now, allocation, sales, ideal[:, 0], ideal_sales)
