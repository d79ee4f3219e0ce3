"""Demand models estimated from (episodes, periods) demand."""

import warnings

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from sklearn.covariance import ledoit_wolf_shrinkage, shrunk_covariance
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture

from alloc_env import Copula, LogNormal, Mixture, NotApplicableError
from alloc_env.checks import Array
from alloc_env.demand.gaussian import raise_eigenvalues
from alloc_env.demand.margins import Margin, tabulate

_LEAST_IN_REGIME = 5
_CLUSTERED_DIMENSIONS = 8
_TERMS = 12


def fit_lognormal(demand: Array) -> LogNormal:
    """Zeros count as unobserved; a period that has only zeros gets a negligible demand."""
    seen = demand > 0
    sizes = seen.sum(axis=0)
    logs = np.log(np.where(seen, demand, 1))
    negligible = np.log(1e-9 * (demand.mean() or 1))
    log_mean = np.where(sizes > 0, logs.sum(axis=0) / np.maximum(sizes, 1), negligible)
    deviations = np.where(seen, logs - log_mean, 0)
    std = np.sqrt((deviations**2).sum(axis=0) / np.maximum(sizes - 1, 1))
    return LogNormal(log_mean, _shrunk_correlation(deviations) * np.outer(std, std))


def fit_mixture(demand: Array, regimes: int) -> Mixture:
    """Sort the episodes into regimes by their main components, and fit a log-normal to each."""
    if len(np.unique(demand, axis=0)) < _LEAST_IN_REGIME * regimes:
        raise NotApplicableError(f"a mixture needs {_LEAST_IN_REGIME} episodes for each regime")
    whole = fit_lognormal(demand)
    logs = np.log(np.where(demand > 0, demand, np.exp(whole.log_mean)))
    dimensions = min(_CLUSTERED_DIMENSIONS, demand.shape[1], len(demand) // (5 * regimes))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit that has not converged loses in validation
        reduced = PCA(dimensions, svd_solver="full").fit_transform(logs)
        clusters = GaussianMixture(regimes, n_init=3, random_state=0)
        labels = clusters.fit_predict(reduced / (reduced.std() or 1))
    sizes = np.bincount(labels, minlength=regimes)
    if sizes.min() < _LEAST_IN_REGIME:
        raise NotApplicableError(f"the episodes do not fall into {regimes} regimes")
    parts = [fit_lognormal(demand[labels == regime]) for regime in range(regimes)]
    return Mixture(sizes / len(demand), parts)


def fit_copula(demand: Array) -> Copula:
    """Each period's own samples, joined by the correlation of their normal scores."""
    margins = [tabulate(column) for column in demand.T]
    scores = np.column_stack([m.score(d) for m, d in zip(margins, demand.T, strict=True)])
    deviations = scores - scores.mean(axis=0)
    spread = deviations.std(axis=0)
    hidden = _hidden_correlation(
        margins, _shrunk_correlation(deviations) * np.outer(spread, spread)
    )
    valid = raise_eigenvalues(hidden, 1e-3)
    return Copula(_unit_diagonal(valid), list(demand.T))


def _hidden_correlation(margins: list[Margin], covariance: Array) -> Array:
    """The correlation of the true scores, from the covariance of scores that ties have coarsened.

    By Mehler's formula that is a power series in the correlation, whose terms are products of the
    two step functions' Hermite coefficients. It rises with the correlation, so bisect.
    """
    coefficients = np.zeros((len(margins), _TERMS))
    for row, margin in zip(coefficients, margins, strict=True):
        edges = np.asarray(margin.edges)
        jumps = np.diff(margin.scores) * np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
        row[:] = jumps @ hermevander(edges, _TERMS - 1) if len(edges) else 0
    coefficients /= np.sqrt(np.cumprod(np.arange(1.0, _TERMS + 1)))
    hidden = np.zeros_like(covariance)
    for halving in range(1, 13):
        series = np.zeros_like(hidden)
        for term in coefficients.T[::-1]:
            series = (series + np.outer(term, term)) * hidden
        hidden += np.sign(covariance - series) / 2**halving
    np.fill_diagonal(hidden, 1)
    return hidden


def _shrunk_correlation(deviations: Array) -> Array:
    """Ledoit and Wolf's estimate, which has full rank even with fewer episodes than periods."""
    episodes, periods = deviations.shape
    spread = np.sqrt((deviations**2).mean(axis=0))
    varies = spread > 1e-12
    correlation = np.eye(periods)
    if varies.sum() > 1:
        scores = deviations[:, varies] / spread[varies]
        shrinkage = ledoit_wolf_shrinkage(scores, assume_centered=True)
        least = 1 / episodes if episodes <= periods else 0.0
        shrunk = shrunk_covariance(scores.T @ scores / episodes, np.clip(shrinkage, least, 1))
        correlation[np.ix_(varies, varies)] = shrunk
    return _unit_diagonal(correlation)


def _unit_diagonal(matrix: Array) -> Array:
    scale = np.sqrt(np.diag(matrix))
    return matrix / np.outer(scale, scale)
