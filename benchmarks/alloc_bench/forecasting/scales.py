"""The scale on which context shifts each kind of demand model.

Log-normals and their mixtures are shifted in logarithms. A copula is shifted in normal scores, so
that counts stay whole and the chance of a zero moves too.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from alloc_agents.estimation.lognormal import fit_lognormal
from alloc_agents.estimation.shrinkage import unit_diagonal
from alloc_bench.forecasting.estimators import scores_of_sales
from alloc_bench.forecasting.model_selection import Estimator
from alloc_env import Copula, DemandModel, LogNormal, Mixture
from alloc_env.checks import Array, Mask
from alloc_env.demand.gaussian import raise_eigenvalues
from alloc_env.demand.lognormal import shifted
from alloc_env.demand.margins import QuantileTable

Family = Callable[[Array], DemandModel]  # from an episode's (T,) shift to its model

_SAMPLES = 200  # that stand for each period of a shifted copula
_LEAST_VARIANCE = 0.02  # of a normal score, however much context explains


class Logarithms:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator

    def readings(self, demand: Array, sold_out: Mask) -> Array:
        """What is taken for log-normal, in order to find the shifts."""
        return demand

    def family(self, readings: Array, sold_out: Mask, shifts: Array, usual: LogNormal) -> Family:
        """The model of what `shifts` leave unexplained. `usual` is the readings' without them."""
        return partial(_shifted_logs, self._estimator(readings / np.exp(shifts), sold_out))


class NormalScores:
    """The members are those of `Logarithms`."""

    def __init__(self, copula: Copula) -> None:
        self._margins = copula.margins
        self._table = QuantileTable(copula.margins)
        # Ties add noise to a score, without limit for a demand that is nearly always zero.
        self._spread = np.sqrt([1 + margin.noise for margin in copula.margins])

    def readings(self, demand: Array, sold_out: Mask) -> Array:
        return np.exp(scores_of_sales(self._margins, demand, sold_out) / self._spread)

    def family(self, readings: Array, sold_out: Mask, shifts: Array, usual: LogNormal) -> Family:
        left = fit_lognormal(readings / np.exp(shifts), sold_out)
        explained = np.diag(usual.log_cov - left.log_cov) * self._spread**2
        variance = np.clip(1 - explained, _LEAST_VARIANCE, 1)
        covariance = left.log_cov * np.outer(self._spread, self._spread)
        np.fill_diagonal(covariance, variance)
        correlation = unit_diagonal(raise_eigenvalues(unit_diagonal(covariance), 0.05))
        scores = np.outer(ndtri((np.arange(_SAMPLES) + 0.5) / _SAMPLES), np.sqrt(variance))
        # Where stock followed the context, a fit without it misjudged the demand behind sell-outs.
        scores += (left.log_mean - usual.log_mean) * self._spread
        return partial(self._shifted, correlation, scores)

    def _shifted(self, correlation: Array, scores: Array, shift: Array) -> Copula:
        samples = self._table.demand(np.arange(len(shift)), scores + shift * self._spread)
        return Copula(correlation, list(samples.T))


def _shifted_logs(model: DemandModel, shift: Array) -> DemandModel:
    if isinstance(model, Mixture):
        return Mixture(model.weights, [shifted(part, shift) for part in model.components])
    assert isinstance(model, LogNormal)
    return shifted(model, shift)
