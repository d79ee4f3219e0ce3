"""Regress log demand on covariates."""

from typing import NamedTuple

import numpy as np

from alloc_agents.estimation.lognormal import estimate, vague_prior
from alloc_agents.estimation.regression import Regression
from alloc_env.checks import Array, Mask
from alloc_env.demand.lognormal import log

RIDGES = (3, 10, 30, 100, 300, 3_000)  # a heavy one keeps features that tell nothing from harming


class Effects(NamedTuple):
    centre: Array  # (T, k) the usual features
    slopes: Array  # (T, k)
    past: Array  # (episodes, T) the shift of each fitted episode, as the others give it

    def shift(self, features: Array) -> Array:
        """(T,), from one episode's (T, k) features. One that is NaN shifts nothing."""
        return np.nansum((features - self.centre) * self.slopes, axis=1)


def fit_effects(demand: Array, sold_out: Mask, features: Array, logs: Array) -> Effects:
    """From (episodes, T, k) features, with the ridge that forecasts left-out episodes best.

    `logs` are the `expected_logs` without features. Zeros are left out, and so is a period whose
    demand was never seen in full.
    """
    known = (~sold_out & (demand > 0)).any(axis=0)
    effects = Effects(
        np.zeros(features.shape[1:]), np.zeros(features.shape[1:]), np.zeros(demand.shape)
    )
    if not known.any():
        return effects
    demand, sold_out, logs = demand[:, known], sold_out[:, known], logs[:, known]
    usable = sold_out | (demand > 0)
    candidates = (Regression(features[:, known], usable, ridge) for ridge in RIDGES)
    regression = min(candidates, key=lambda candidate: candidate.left_out_error(logs))
    if sold_out.any():
        found = estimate(demand, sold_out, vague_prior(log(demand)), regression=regression)
        assert found.deviations is not None
        logs = found.deviations + found.shifts
    effects.centre[known] = regression.centre
    effects.slopes[known] = regression.slopes(logs)
    effects.past[:, known] = regression.left_out_shifts(logs)
    return effects
