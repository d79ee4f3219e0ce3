"""Luck is realised less expected revenue. Its mean is zero, unless the agent or the model errs."""

import numpy as np
from scipy.special import ndtri

from alloc_agents.simulation import BLOCK, one_step_marginals
from alloc_bench.evaluation.statistics import margin
from alloc_bench.evaluation.trials import Outcome, Trial
from alloc_env.checks import Array
from alloc_env.demand.marginals import expectation, expected_sales

_CONFIDENCE = 0.9999


def forecasts_are_wrong(trial: Trial, reference: Outcome) -> bool:
    """Our own agent cannot see the future, so it earns what the model expects unless that errs."""
    luck = reference.revenue - reference.expected
    return _beyond_chance(luck * np.sign(luck.mean()), trial, reference)


def sees_future(trial: Trial, outcome: Outcome, reference: Outcome | None) -> bool:
    luck = outcome.revenue - outcome.expected
    if _beyond_chance(luck, trial, outcome):
        return True
    if reference is None:
        return False
    # Less the reference's luck, a near copy of it has hardly any of its own.
    paired = luck - (reference.revenue - reference.expected)
    return _beyond_chance(paired, trial, outcome, less=reference)


def _beyond_chance(
    luck: Array, trial: Trial, outcome: Outcome, less: Outcome | None = None
) -> bool:
    """Whether mean luck is positive, both by its spread in these episodes and by the model's.

    The first misses a rare regime that these episodes happen to lack. The second is slow, so it
    only confirms. Luck is skewed where a shortfall is rare, so one episode's revenue is allowed.
    """
    excess = luck.mean() - outcome.expected.mean() / len(luck)
    chance = margin(luck, confidence=_CONFIDENCE)
    if chance is None or excess <= chance:
        return False
    allocations = outcome.allocations[:BLOCK]
    others = np.zeros(allocations.shape) if less is None else less.allocations[:BLOCK]
    error = np.sqrt(_variance_of_luck(trial, allocations, others) / len(luck))
    return bool(excess > ndtri((1 + _CONFIDENCE) / 2) * error)


def _variance_of_luck(trial: Trial, allocations: Array, others: Array) -> float:
    """The model's variance of the luck of `allocations` less that of `others`, in an episode."""
    paths = next(trial.blocks(len(allocations)))
    one_step = one_step_marginals(trial.problem, paths)
    prices = trial.problem.prices
    usual = expected_sales(one_step, allocations) - expected_sales(one_step, others)

    def squared_luck(demand: Array) -> Array:
        sales = np.minimum(demand, allocations) - np.minimum(demand, others)
        return (prices * (sales - usual)) ** 2

    return float(expectation(one_step, paths.shape, squared_luck).sum(axis=1).mean())
