"""The forecaster that `ppo` learns for itself: a linear regression on past log demand."""

from typing import Any

import numpy as np

from alloc_env.checks import Array
from alloc_env.demand.gaussian import Gaussian
from alloc_env.demand.lognormal import LogNormal, LogNormalMarginals
from alloc_env.problem import Problem
from alloc_env.units import ScaledUnits
from alloc_env.vector import SeqAllocVectorEnv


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


def learn_forecaster(problem: Problem, episodes: int, seed: int) -> tuple[Any, Any]:
    """Play episodes, and return the mean and Cholesky factor of the log demand seen in them.

    Row t of the factor is the least-squares regression of period t on the periods before it.
    """
    envs, units = SeqAllocVectorEnv(episodes, problem), ScaledUnits(problem)
    envs.reset(seed=seed)
    for _ in range(problem.horizon):
        observation = envs.step(np.full(episodes, problem.budget / problem.horizon))[0]
    seen = units.centre + units.spread * units.encode(observation["demand_history"].copy())
    cov = np.atleast_2d(np.cov(seen, rowvar=False))
    factor = np.linalg.cholesky(cov + 1e-8 * np.eye(problem.horizon))
    return seen.mean(axis=0).astype(np.float32), factor.astype(np.float32)
