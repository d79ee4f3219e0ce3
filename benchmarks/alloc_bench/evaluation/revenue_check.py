"""Check realised against expected revenue, to detect look-ahead and wrongly declared models.

The residual is realised less expected revenue. Its mean is zero, unless the agent sees future
demand or the model's forecasts disagree with its samples.
"""

import numpy as np
from scipy.special import ndtri

from alloc_agents.estimation.intervals import margin
from alloc_agents.simulation import BLOCK, one_step_marginals
from alloc_bench.evaluation.trials import Outcome, Trial
from alloc_env.checks import Array
from alloc_env.demand.marginals import expectation, expected_sales

_CONFIDENCE = 0.9999


def forecasts_are_wrong(trial: Trial, reference: Outcome) -> bool:
    """Return whether an agent that cannot see the future earned surely more or less than expected.

    The model's forecasts then disagree with its samples.
    """
    residual = reference.revenue - reference.expected
    return _is_surely_positive(residual * np.sign(residual.mean()), [trial], reference)


def sees_future(trials: list[Trial], outcome: Outcome, reference: Outcome | None) -> bool:
    """Return whether an agent earned surely more than its allocations could expect.

    The outcomes hold the episodes of all the `trials`, one after another.
    """
    residual = outcome.revenue - outcome.expected
    if _is_surely_positive(residual, trials, outcome):
        return True
    if reference is None:
        return False
    # Pairing takes nearly all the noise out of an agent that is close to the reference.
    paired = residual - (reference.revenue - reference.expected)
    return _is_surely_positive(paired, trials, outcome, less=reference)


def _is_surely_positive(
    residual: Array, trials: list[Trial], outcome: Outcome, less: Outcome | None = None
) -> bool:
    """Return whether the mean `residual` is above zero, by its own spread and by the model's.

    It is that of `outcome`, `less` that of another agent if one is given. Its own spread misses a
    rare regime that these episodes happen to lack. The model's is slow to find, and only confirms.
    Rare shortfalls skew residuals, so one episode's revenue is allowed.
    """
    excess = residual.mean() - outcome.expected.mean() / len(residual)
    by_chance = margin(residual, confidence=_CONFIDENCE)
    if by_chance is None or excess <= by_chance:
        return False
    others = np.zeros(outcome.allocations.shape) if less is None else less.allocations
    parts = (np.split(each, len(trials)) for each in (outcome.allocations, others))
    variances = [
        _residual_variance(trial, ours[:BLOCK], theirs[:BLOCK])
        for trial, ours, theirs in zip(trials, *parts, strict=True)
    ]
    error = np.sqrt(np.mean(variances) / len(residual))
    return bool(excess > ndtri((1 + _CONFIDENCE) / 2) * error)


def _residual_variance(trial: Trial, allocations: Array, others: Array) -> float:
    """Return the model's variance of an episode's residual under `allocations` minus `others`.

    That is the variance of the difference between the two residuals.
    """
    paths = next(trial.blocks(len(allocations)))
    one_step = one_step_marginals(trial.problem, paths)
    prices = trial.problem.prices
    usual = expected_sales(one_step, allocations) - expected_sales(one_step, others)

    def squared_residual(demand: Array) -> Array:
        sales = np.minimum(demand, allocations) - np.minimum(demand, others)
        return (prices * (sales - usual)) ** 2

    return float(expectation(one_step, paths.shape, squared_residual).sum(axis=1).mean())
