"""Dynamic programming for two regimes whose periods are independent.

The state is the time, the budget and the chance of the second regime. With sales only an allocation
also decides what is learned, so the value is not concave in it, and every allocation is tried.
"""

import numpy as np
from scipy.special import expit

from alloc_env.checks import Array
from alloc_env.demand.lognormal import LogNormalMarginals
from alloc_env.demand.mixture import Mixture
from alloc_env.errors import NotApplicableError
from alloc_env.problem import Problem

_POINTS = 81
_SURE = 8.0  # the log odds beyond which the next belief on the grid is certainty
_TOP_SCORE = 4.5  # a unit beyond this many deviations, in both regimes, is never allocated
_CELL_SCORES = np.linspace(-4.5, 4.5, 73)  # demand is seen to within the cells between these
_MOST_WORK = 3e10  # multiplications, which take a few seconds
_MOST_STEPS = 2_000
_LEAST_STEPS_A_PERIOD = 10


def regime_grid(problem: Problem, model: Mixture) -> tuple[int, int]:
    """How many beliefs and budget steps to use."""
    if len(model.components) != 2 or any(np.triu(c.log_cov, 1).any() for c in model.components):
        raise NotApplicableError("a mixture must have two regimes, with independent periods")
    shares_tried = np.minimum(_most_worth_allocating(model) / problem.budget, 1).sum()
    steps = int(min(np.sqrt(_MOST_WORK / (_POINTS**2 * shares_tried)), _MOST_STEPS))
    if steps < _LEAST_STEPS_A_PERIOD * problem.horizon:
        raise NotApplicableError("the horizon is too long for a grid that is fine enough")
    return _POINTS, steps


def _most_worth_allocating(model: Mixture) -> Array:
    tops = [part.log_mean + _TOP_SCORE * part.gaussian.std[0] for part in model.components]
    return np.exp(np.max(tops, axis=0))


def _demand_cells(today: LogNormalMarginals, amounts: Array) -> tuple[Array, Array, Array]:
    """Edges that cut up demand, and each regime's chance of exceeding each and of each cell."""
    quantiles = np.exp(today.log_mean + today.log_std * _CELL_SCORES)
    edges = np.unique(np.concatenate([amounts, quantiles.ravel(), [np.inf]]))
    beyond = today.sf(edges)
    return edges, beyond, beyond[:, :-1] - beyond[:, 1:]


class RegimeValues:
    """Backward induction. Between two beliefs of the grid, the value is taken to be linear."""

    def __init__(self, problem: Problem, model: Mixture, points: int, steps: int) -> None:
        self.step = problem.budget / steps
        if problem.integer:
            self.step = float(np.ceil(self.step))
            steps = int(problem.budget // self.step)
        prior = model.weights[1] / model.weights.sum()
        self.beliefs = np.union1d(expit(np.linspace(-_SURE, _SURE, points)), [0, prior, 1])
        chances = np.column_stack([1 - self.beliefs, self.beliefs])
        log_means = np.stack([part.log_mean for part in model.components])
        log_stds = np.stack([part.gaussian.std[0] for part in model.components])
        tops = np.minimum(np.ceil(_most_worth_allocating(model) / self.step), steps).astype(int)

        value = np.zeros((len(self.beliefs), steps + 1))
        self.best = np.zeros((problem.horizon, *value.shape), np.int16)
        for time in reversed(range(problem.horizon)):
            today = LogNormalMarginals(log_means[:, time, None], log_stds[:, time, None])
            amounts = self.step * np.arange(tops[time] + 1)
            revenue = problem.prices[time] * chances @ today.expected_sales(amounts)
            choose = self._try_every_amount if problem.sales_only else self._merge_slopes
            value, self.best[time] = choose(today, amounts, revenue, value)
        self.value = float(np.interp(prior, self.beliefs, value[:, -1]))

    def _merge_slopes(
        self, today: LogNormalMarginals, amounts: Array, revenue: Array, later: Array
    ) -> tuple[Array, Array]:
        """The value and the best allocation at each belief and budget, with demand seen.

        Revenue and the later value are both concave, so the best split of any budget takes the
        steepest steps of either first.
        """
        _, _, cells = _demand_cells(today, amounts)
        kept = np.diff(self._after_seeing(cells) @ later)
        slopes = np.hstack([kept, np.diff(revenue)])
        order = np.argsort(-slopes, kind="stable")[:, : kept.shape[1]]
        steps = np.stack([np.take_along_axis(slopes, order, 1), order >= kept.shape[1]])
        value, best = np.pad(steps.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
        return value, best

    def _try_every_amount(
        self, today: LogNormalMarginals, amounts: Array, revenue: Array, later: Array
    ) -> tuple[Array, Array]:
        """The same with sales only, where demand above the amount is one event: a sell-out."""
        edges, beyond, cells = _demand_cells(today, amounts)
        value, best = np.full(later.shape, -np.inf), np.zeros(later.shape, np.int16)
        unsold, start = np.zeros((len(self.beliefs),) * 2), 0
        for spent, edge in enumerate(np.searchsorted(edges, amounts)):
            unsold += self._after_seeing(cells[:, start:edge])
            start = edge
            moves = unsold + self._after_seeing(beyond[:, edge, None])
            worth = moves @ later[:, : later.shape[1] - spent]
            worth += revenue[:, spent, None]
            np.copyto(best[:, spent:], spent, where=worth > value[:, spent:])
            np.maximum(value[:, spent:], worth, out=value[:, spent:])
        return value, best

    def _after_seeing(self, likelihoods: Array) -> Array:
        """Bayes' rule, summed over events with these (2, events) chances in each regime."""
        beliefs, size = self.beliefs, len(self.beliefs)
        second = np.outer(beliefs, likelihoods[1])
        chance = np.outer(1 - beliefs, likelihoods[0]) + second
        place = np.interp(second / np.maximum(chance, 1e-300), beliefs, np.arange(size))
        below = np.minimum(place.astype(int), size - 2)
        cell = (size * np.arange(size)[:, None] + below).ravel()
        upward = (chance * (place - below)).ravel()
        moves = np.bincount(cell, chance.ravel() - upward, size**2)
        return (moves + np.bincount(cell + 1, upward, size**2)).reshape(size, size)
