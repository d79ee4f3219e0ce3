"""Dynamic programming for two regimes whose periods are independent.

The state is the time, the budget and the chance of the second regime. With sales only an allocation
also decides what is learned, so the value is not concave in it, and every allocation is tried.
"""

from collections.abc import Iterator
from itertools import repeat

import numpy as np
from scipy.special import expit

from alloc_agents.agent import Situation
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


class RegimeProgram:
    """Backward induction. Between two beliefs of the grid, the value is taken to be linear."""

    def __init__(self, problem: Problem, model: Mixture, points: int, steps: int) -> None:
        self._sales_only = problem.sales_only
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
            later, value = value, np.full(value.shape, -np.inf)
            for spent, moves in enumerate(self._moves(today, amounts)):
                worth = revenue[:, spent, None] + moves @ later[:, : steps + 1 - spent]
                better = worth > value[:, spent:]
                np.copyto(value[:, spent:], worth, where=better)
                np.copyto(self.best[time, :, spent:], spent, where=better)
        self.value = float(np.interp(prior, self.beliefs, value[:, -1]))

    def allocate(self, now: Situation) -> Array:
        """The best allocation at the nearest belief of the grid."""
        between = (self.beliefs[1:] + self.beliefs[:-1]) / 2
        nearest = np.searchsorted(between, now.marginals.weights[1, :, 0])
        steps = np.minimum(now.remaining / self.step + 1e-6, self.best.shape[2] - 1).astype(int)
        return self.step * self.best[now.time, nearest, steps]

    def _moves(self, today: LogNormalMarginals, amounts: Array) -> Iterator[Array]:
        """For each of `amounts` allocated, the chance of going from each belief to each other."""
        quantiles = np.exp(today.log_mean + today.log_std * _CELL_SCORES)
        edges = np.unique(np.concatenate([amounts, quantiles.ravel(), [np.inf]]))
        beyond = today.sf(edges)  # (2, edges)
        cells = beyond[:, :-1] - beyond[:, 1:]
        if not self._sales_only:
            yield from repeat(self._after_seeing(cells), len(amounts))
            return
        unsold, start = np.zeros((len(self.beliefs),) * 2), 0
        for edge in np.searchsorted(edges, amounts):
            unsold += self._after_seeing(cells[:, start:edge])
            start = edge
            yield unsold + self._after_seeing(beyond[:, edge, None])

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
