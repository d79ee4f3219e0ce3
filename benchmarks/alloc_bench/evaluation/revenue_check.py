"""Check realised against expected revenue, to detect look-ahead and wrongly declared models.

The residual is realised less expected revenue. Its mean is zero, unless the agent sees future
demand or the model's forecasts disagree with its samples.
"""

import numpy as np
from scipy.special import ndtri

from alloc_agents import ShrinkingHorizon
from alloc_agents.estimation.intervals import margin
from alloc_agents.simulation import BLOCK, one_step_marginals, rollout
from alloc_bench.evaluation.trials import Outcome, Trial
from alloc_env.checks import Array
from alloc_env.demand.marginals import expectation, expected_sales

_CONFIDENCE = 0.9999


def forecasts_are_wrong(trial: Trial, honest: Outcome) -> bool:
    """Return whether an agent that cannot see the future earned surely more or less than expected.

    The model's forecasts then disagree with its samples.
    """
    residual = honest.revenue - honest.expected
    earned_more = residual.mean() > 0
    return _is_surely_positive(residual if earned_more else -residual, [trial], honest)


def sees_future(trials: list[Trial], outcome: Outcome, reference: Outcome | None) -> bool:
    """Return whether an agent earned surely more than its allocations could expect.

    The outcomes hold the episodes of all the `trials`, one after another. The `reference` is the
    shrinking horizon's, and pairing with it takes nearly all the noise out of a similar agent.
    """
    residual = outcome.revenue - outcome.expected
    if _is_surely_positive(residual, trials, outcome):
        return True
    if reference is None:
        return False
    paired = residual - (reference.revenue - reference.expected)
    return _is_surely_positive(paired, trials, outcome, is_paired=True)


def _is_surely_positive(
    residual: Array, trials: list[Trial], outcome: Outcome, is_paired: bool = False
) -> bool:
    """Return whether the mean `residual` is above zero, by its own spread and by the model's.

    It is that of `outcome`, less the shrinking horizon's if it `is_paired`. Its own spread misses a
    rare regime that these episodes happen to lack. The model's is slow to find, and only confirms.
    Rare shortfalls skew residuals, so one episode's revenue is allowed.
    """
    excess = residual.mean() - outcome.expected.mean() / len(residual)
    by_chance = margin(residual, confidence=_CONFIDENCE)
    if by_chance is None or excess <= by_chance:
        return False
    variances = [
        _residual_variance(trial, allocations[:BLOCK], is_paired)
        for trial, allocations in zip(
            trials, np.split(outcome.allocations, len(trials)), strict=True
        )
    ]
    error = np.sqrt(np.mean(variances) / len(residual))
    return bool(excess > ndtri((1 + _CONFIDENCE) / 2) * error)


def _residual_variance(trial: Trial, allocations: Array, is_paired: bool) -> float:
    """Return the model's variance of an episode's residual under `allocations`, on the first paths.

    If it `is_paired`, that is the variance of its difference from the shrinking horizon's residual.
    """
    paths = next(trial.blocks(len(allocations)))
    others = np.zeros(paths.shape)
    if is_paired:
        others = rollout(trial.problem, ShrinkingHorizon(trial.believed), paths).allocations
    one_step = one_step_marginals(trial.problem, paths)
    prices = trial.problem.prices
    usual = expected_sales(one_step, allocations) - expected_sales(one_step, others)

    def squared_residual(demand: Array) -> Array:
        sales = np.minimum(demand, allocations) - np.minimum(demand, others)
        return (prices * (sales - usual)) ** 2

    return float(expectation(one_step, paths.shape, squared_residual).sum(axis=1).mean())
