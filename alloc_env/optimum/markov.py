"""Dynamic programming where log demand is first-order Markov, or independent.

The state is the time, the budget and the forecast of this period's log demand.
"""

import numpy as np
from scipy.special import ndtr

from alloc_env.checks import Array
from alloc_env.demand.lognormal import LogNormal, LogNormalMarginals
from alloc_env.errors import NotApplicableError
from alloc_env.problem import Problem

_REACH = 5.0  # of the grid of forecasts, in their standard deviations
_MOST_CELLS = 300_000_000  # periods x forecasts x budget steps
_MOST_STORED = 30_000_000
_LEAST_STEPS_A_PERIOD = 10  # on a coarser grid the policy is no better than the paper's


def markov_grid(problem: Problem, model: LogNormal) -> tuple[int, int]:
    """How many forecasts and budget steps to use."""
    cov = model.gaussian.factor @ model.gaussian.factor.T
    std = np.sqrt(np.diag(cov))
    correlation = cov / np.outer(std, std)
    # In a Markov chain, corr(i, j + 1) = corr(i, j) x corr(j, j + 1) for all i <= j.
    excess = correlation[:-1, 1:] - correlation[:-1, :-1] * np.diag(correlation, 1)
    if np.abs(np.triu(excess)).max(initial=0) > 1e-5:
        raise NotApplicableError("log demand is neither independent nor first-order Markov")
    points = 101 if np.triu(model.log_cov, 1).any() else 1
    if points > 1 and problem.sales_only:
        raise NotApplicableError(
            "with sales only it needs independent periods, in one or two regimes"
        )
    horizon = problem.horizon
    steps = min(max(2_000, 50 * horizon), _MOST_CELLS // (horizon * points))
    if steps < _LEAST_STEPS_A_PERIOD * horizon:
        raise NotApplicableError("the horizon is too long for a grid that is fine enough")
    return points, steps


class MarkovValues:
    """Backward induction on the slopes of the value function, which is concave in the budget."""

    def __init__(self, problem: Problem, model: LogNormal, points: int, steps: int) -> None:
        self._problem = problem
        gaussian, horizon = model.gaussian, problem.horizon
        self.step = problem.budget / steps
        self.log_mean = model.log_mean
        std, noise = gaussian.std[0], gaussian.one_step_std
        # The grid holds yesterday's standard score z; today's forecast is log_mean + pull x z.
        lag = np.einsum("ij,ij->i", gaussian.factor[1:], gaussian.factor[:-1])
        self.pull = np.append(0, lag / std[:-1])
        self.scores = np.linspace(-_REACH, _REACH, points) if points > 1 else np.zeros(1)
        # If not every step can be stored, more are at small budgets, where slopes change fastest.
        self.stored = np.arange(steps)
        room = _MOST_STORED // (horizon * points)
        if steps > room:
            self.stored = np.unique((np.linspace(0, 1, room) ** 2 * (steps - 1)).astype(int))
        self.later = np.zeros((horizon, points, len(self.stored)), np.float32)

        amounts = np.linspace(0, problem.budget, steps + 1)
        slopes = np.zeros((points, steps))
        for t in reversed(range(horizon)):
            forecast = self.pull[t] * self.scores
            kept = self._transition(forecast / std[t], noise[t] / std[t]) @ slopes
            self.later[t] = kept[:, self.stored] / self.step
            today = LogNormalMarginals((self.log_mean[t] + forecast)[:, None], noise[t, None, None])
            spent = problem.prices[t] * np.diff(today.expected_sales(amounts))
            # The best split of any budget takes the steepest steps of either use first.
            slopes = -np.sort(-np.hstack([spent, kept]), kind="stable")[:, :steps]
        self.value = float(slopes[0].sum())

    def _transition(self, means: Array, std: float) -> Array:
        """Weights that take the mean of a function, linear between the scores, under N(means, std).

        Interpolation itself adds a sixth of the spacing squared to the variance, so that much is
        taken off first.
        """
        if len(self.scores) == 1:
            return np.ones((1, 1))
        spacing = self.scores[1] - self.scores[0]
        std = np.sqrt(max(std**2 - spacing**2 / 6, 1e-12))
        z = (means[:, None] - self.scores) / std
        excess = std * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
        return -np.diff(-np.diff(excess) / spacing, prepend=1, append=0)
