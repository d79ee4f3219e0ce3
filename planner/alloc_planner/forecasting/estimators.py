"""Mixtures and copulas, estimated from (episodes, periods) demand."""

import warnings

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture

from alloc_agents.estimation.lognormal import expected_logs, fit_lognormal
from alloc_agents.estimation.shrinkage import shrunk_correlation, unit_diagonal
from alloc_env import Copula, Mixture, NotApplicableError
from alloc_env.checks import Array, Mask
from alloc_env.demand.gaussian import eigenvalues_exceed, raise_eigenvalues
from alloc_env.demand.margins import Margin, tabulate
from alloc_planner.forecasting.censoring import kaplan_meier_samples

_LEAST_IN_REGIME = 5
_CLUSTERED_DIMENSIONS = 8
_TERMS = 12
_LEAST_EIGENVALUE = 1e-3
_ROWS_AT_A_TIME = 16  # so that their series stay in the processor's cache


def fit_mixture(demand: Array, sold_out: Mask | None = None, *, regimes: int) -> Mixture:
    """Return a log-normal for each regime, into which the episodes' main components sort them."""
    if sold_out is None:
        sold_out = np.zeros(demand.shape, bool)
    if len(np.unique(demand, axis=0)) < _LEAST_IN_REGIME * regimes:
        raise NotApplicableError(f"a mixture needs {_LEAST_IN_REGIME} episodes for each regime")
    logs = expected_logs(demand, sold_out)
    dimensions = min(_CLUSTERED_DIMENSIONS, demand.shape[1], len(demand) // (5 * regimes))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit that has not converged loses in validation
        reduced = PCA(dimensions, svd_solver="full").fit_transform(logs)
        clusters = GaussianMixture(regimes, n_init=3, random_state=0)
        labels = clusters.fit_predict(reduced / (reduced.std() or 1))
    sizes = np.bincount(labels, minlength=regimes)
    if sizes.min() < _LEAST_IN_REGIME:
        raise NotApplicableError(f"the episodes do not fall into {regimes} regimes")
    parts = [
        fit_lognormal(demand[labels == regime], sold_out[labels == regime])
        for regime in range(regimes)
    ]
    return Mixture(sizes / len(demand), parts)


def fit_copula(demand: Array, sold_out: Mask | None = None) -> Copula:
    """Return the copula of each period's own values and the correlation of their normal scores."""
    if sold_out is None or not sold_out.any():
        samples, margins = demand, [tabulate(column) for column in demand.T]
        scores = _scores(margins, demand)
        correlation = shrunk_correlation(scores - scores.mean(axis=0))
    else:
        samples = kaplan_meier_samples(demand, sold_out)
        margins = [tabulate(column) for column in samples.T]
        correlation = _censored_correlation(margins, demand, sold_out)
    spread = _scores(margins, samples).std(axis=0)
    hidden = _hidden_correlation(margins, correlation * np.outer(spread, spread))
    if not eigenvalues_exceed(hidden, _LEAST_EIGENVALUE):
        hidden = unit_diagonal(raise_eigenvalues(hidden, _LEAST_EIGENVALUE))
    return Copula(hidden, margins)


def _scores(margins: list[Margin], demand: Array) -> Array:
    """Return the normal score of each demand, by its period's margin."""
    return np.column_stack([m.score(column) for m, column in zip(margins, demand.T, strict=True)])


def scores_of_sales(margins: list[Margin], sales: Array, sold_out: Mask) -> Array:
    """Return the normal scores of the `sales`, which are lower bounds where `sold_out`."""
    return np.column_stack(
        [m.score_of_sales(sales[:, t], sold_out[:, t]) for t, m in enumerate(margins)]
    )


def _censored_correlation(margins: list[Margin], sales: Array, sold_out: Mask) -> Array:
    """Return the (T, T) correlation of normal scores, of which the sold-out ones are bounds.

    Such scores are the logarithms of a log-normal, whose estimator allows for bounds.
    """
    cov = fit_lognormal(np.exp(scores_of_sales(margins, sales, sold_out)), sold_out).log_cov
    return unit_diagonal(cov + 1e-12 * np.eye(len(cov)))


def _hidden_correlation(margins: list[Margin], covariance: Array) -> Array:
    """Return the true scores' correlation, from the covariance of scores that ties coarsened.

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
    for start in range(0, len(margins), _ROWS_AT_A_TIME):
        rows, later = slice(start, start + _ROWS_AT_A_TIME), slice(start, None)
        terms = coefficients.T[:, rows, None] * coefficients.T[:, None, later]
        hidden[rows, later] = _root_of_series(np.ascontiguousarray(terms), covariance[rows, later])
    above = np.triu(hidden, 1)
    return above + above.T + np.eye(len(margins))


def _root_of_series(terms: Array, target: Array) -> Array:
    """Return the x within (-1, 1) at which terms[0] x + terms[1] x^2 + ... reaches the target."""
    root = np.zeros(target.shape)
    for halving in range(1, 13):
        series = np.zeros(target.shape)
        for term in terms[::-1]:
            series += term
            series *= root
        root += np.sign(target - series) / 2**halving
    return root
