"""The forecaster that `ppo` learns for itself: a linear regression on past log demand."""

from typing import Any

import numpy as np

from alloc_agents.estimation.lognormal import Prior, estimate
from alloc_agents.solver.bisection import fill_in_order
from alloc_env.checks import Array, Mask
from alloc_env.demand.gaussian import Gaussian
from alloc_env.demand.lognormal import LogNormal, LogNormalMarginals
from alloc_env.demand.sales_filter import Belief
from alloc_env.problem import Problem, prior
from alloc_env.units import ScaledUnits
from alloc_env.vector import SeqAllocVectorEnv

_SELL_OUT_CHANCE = 0.15  # in the periods that are explored
_MOST_WORK = 2e10  # episodes x T^3 x rounds of EM


class LearnedForecaster(LogNormal):
    """Forecasts demand + `shift`, which is positive even where demand can be zero."""

    def __init__(self, log_mean: Array, factor: Array, shift: Array) -> None:
        self.horizon = len(log_mean)
        self.gaussian = Gaussian(log_mean.astype(np.float64), factor.astype(np.float64))
        self._shift = shift

    def condition(self, history: Array) -> LogNormalMarginals:
        return super().condition(history + self._shift[: history.shape[1]])

    def advance(self, previous: LogNormalMarginals, history: Array) -> LogNormalMarginals:
        return self.condition(history) if self._shift.any() else super().advance(previous, history)

    def condition_on_sales(
        self, sales: Array, sold_out: Mask, earlier: Belief | None = None
    ) -> LogNormalMarginals:
        return super().condition_on_sales(_shifted(sales, sold_out, self._shift), sold_out, earlier)


def learn_forecaster(problem: Problem, episodes: int, seed: int) -> tuple[Any, Any]:
    """Play episodes, and return the mean and Cholesky factor of log demand, from what was seen.

    Row t of the factor is the regression of period t on the periods before it.
    """
    learn = _from_sales if problem.sales_only else _from_demand
    mean, cov = learn(problem, episodes, seed)
    factor = np.linalg.cholesky(cov + 1e-8 * np.eye(problem.horizon))
    return mean.astype(np.float32), factor.astype(np.float32)


def _from_demand(problem: Problem, episodes: int, seed: int) -> tuple[Array, Array]:
    units = ScaledUnits(problem)
    even = np.full((episodes, problem.horizon), problem.budget / problem.horizon)
    demand = _last_observation(problem, even, seed)["demand_history"]
    seen = units.centre + units.spread * units.encode(demand)
    return seen.mean(axis=0), np.atleast_2d(np.cov(seen, rowvar=False))


def _from_sales(problem: Problem, episodes: int, seed: int) -> tuple[Array, Array]:
    """Each episode spends its budget generously on a few periods, chosen at random."""
    units, horizon = ScaledUnits(problem), problem.horizon
    generous = prior(problem).isf(np.full((1, horizon), _SELL_OUT_CHANCE))[0] + units.shift
    order = np.random.default_rng([seed, 1]).random((episodes, horizon)).argsort(axis=1)
    plans = np.empty(order.shape)
    budgets = np.full(episodes, problem.budget)
    np.put_along_axis(plans, order, fill_in_order(generous[order], budgets), axis=1)
    last = _last_observation(problem, plans, seed)
    sold_out = last["sales_history"] == last["allocation_history"]
    sales = _shifted(last["sales_history"], sold_out, units.shift)
    beliefs = Prior(units.centre, doubt=1, log_std=float(np.median(units.spread)), episodes=1)
    rounds = int(np.clip(_MOST_WORK / (episodes * horizon**3), 10, 150))
    found = estimate(sales, sold_out, beliefs, rounds=rounds)
    return found.log_mean, found.log_cov


def _last_observation(problem: Problem, plans: Array, seed: int) -> dict[str, Any]:
    envs = SeqAllocVectorEnv(len(plans), problem)
    observation, _ = envs.reset(seed=seed)
    for allocations in plans.T:
        observation = envs.step(allocations)[0]
    return observation


def _shifted(sales: Array, sold_out: Mask, shift: Array) -> Array:
    """An allocation of zero stays zero, which tells nothing."""
    return np.where(sold_out & (sales == 0), 0, sales + shift[: sales.shape[1]])
