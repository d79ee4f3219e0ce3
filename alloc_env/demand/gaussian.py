"""A Gaussian vector revealed one entry at a time, for the log-normal, mixture and copula models.

With C the Cholesky factor of the covariance, the vector is mean + C @ shocks. A history fixes the
first shocks, so nothing is inverted after construction.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigvalsh, lapack, solve_triangular

from alloc_env.checks import Array, numbers
from alloc_env.errors import InputError

VARIANCE_FLOOR = 1e-12  # on the least eigenvalue; relative to the largest if that is above one


def covariance(name: str, values: Any, horizon: int) -> Array:
    """A checked covariance matrix: square, symmetric and positive semi-definite."""
    matrix = numbers(name, values, 2)
    if matrix.shape != (horizon, horizon):
        rows, columns = matrix.shape
        raise InputError(f"{name} is {rows} x {columns}, but there are {horizon} periods")
    largest = np.abs(matrix).max()
    if largest > 100:
        raise InputError(
            f"{name} holds {largest:g}, beyond the limit of 100; is it in demand's own units?"
        )
    skew = np.abs(matrix - matrix.T)
    if skew.max() > 1e-8 * largest:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"{name} is not symmetric: [{i}, {j}] is {matrix[i, j]} "
            f"and [{j}, {i}] is {matrix[j, i]}"
        )
    tolerated = -1e-7 * largest * horizon
    least = tolerated if eigenvalues_exceed(matrix, tolerated) else eigvalsh(matrix)[0]
    if least < tolerated:
        raise InputError(f"{name} is not positive semi-definite: it has the eigenvalue {least:.3g}")
    return numbers(name, (matrix + matrix.T) / 2)


def correlation(name: str, values: Any, horizon: int) -> Array:
    """A checked covariance matrix with ones on its diagonal."""
    matrix = covariance(name, values, horizon)
    if np.abs(np.diag(matrix) - 1).max() > 1e-8:
        raise InputError(f"{name} must have ones on its diagonal")
    return matrix


def nearest_correlation(target: Array, iterations: int = 500) -> Array:
    """The nearest correlation matrix in Frobenius norm, by Higham's alternating projections."""
    unit, correction = target.copy(), np.zeros_like(target)
    for _ in range(iterations):
        shifted = unit - correction
        definite = raise_eigenvalues(shifted, 0.0)
        correction = definite - shifted
        unit = definite.copy()
        np.fill_diagonal(unit, 1.0)
        if np.abs(np.diag(definite) - 1).max() < 1e-10:
            break
    scale = np.sqrt(np.diag(definite))
    return definite / np.outer(scale, scale)


def eigenvalues_exceed(matrix: Array, floor: float) -> bool:
    """By trying to factor the matrix, which takes a tenth as long as finding them."""
    return bool(
        lapack.dpotrf(matrix - floor * np.eye(len(matrix)), lower=True, clean=False)[1] == 0
    )


def raise_eigenvalues(matrix: Array, floor: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    raised = (vectors * np.maximum(values, floor)) @ vectors.T
    return (raised + raised.T) / 2


def cholesky(cov: Array) -> Array:
    """The lower factor; a singular matrix has its diagonal raised to `VARIANCE_FLOOR` first."""
    if eigenvalues_exceed(cov, VARIANCE_FLOOR * max(np.trace(cov), 1.0)):
        return np.linalg.cholesky(cov)
    eigenvalues = eigvalsh(cov)
    lift = max(VARIANCE_FLOOR * max(eigenvalues[-1], 1.0) - eigenvalues[0], 0.0)
    return np.linalg.cholesky(cov + lift * np.eye(len(cov)))


class Conditional(NamedTuple):
    mean: Array  # (batch, periods left)
    std: Array  # (1, periods left); (batch, periods left) if some entries went unobserved
    shocks: Array  # (batch, t)
    log_volume: Array  # one for all, or (batch,)

    @property
    def log_density(self) -> Array:
        """(batch,) of the history, up to a constant."""
        return -np.einsum("ij,ij->i", self.shocks, self.shocks) / 2 - self.log_volume


class Gaussian:
    def __init__(self, mean: Array, factor: Array) -> None:
        self.mean = mean
        self.factor = factor
        self.inverse = solve_triangular(factor, np.eye(len(mean)), lower=True)
        # [t, j]: the standard deviation of entry j once t entries are known.
        self.std = np.sqrt(np.cumsum(factor.T[::-1] ** 2, axis=0)[::-1])
        self.one_step_std = np.diag(factor).copy()

    @cached_property
    def _log_volumes(self) -> Array:
        """[t]: of the covariance of the first t entries."""
        return np.append(0, np.cumsum(np.log(self.one_step_std)))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        draws = rng.standard_normal((count, len(self.mean))) @ self.factor.T
        draws += self.mean
        return draws

    def condition(self, seen: Array) -> Conditional:
        """Condition on (batch, t) values; one that is not finite counts as unobserved."""
        t = seen.shape[1]
        deviations, missing = seen - self.mean[:t], ~np.isfinite(seen)
        any_missing = np.count_nonzero(missing) > 0
        if any_missing:
            deviations[missing] = 0
        shocks = deviations @ self.inverse[:t, :t].T
        loadings, std = self.factor[t:, :t], self.std[t : t + 1, t:]
        log_volume = self._log_volumes[t]
        if any_missing:
            std, log_volume = np.repeat(std, len(seen), axis=0), np.full(len(seen), log_volume)
            for pattern in np.unique(missing[missing.any(axis=1)], axis=0):
                rows = (missing == pattern).all(axis=1)
                # The shocks stay free along the directions that the unobserved entries span.
                free, triangle = np.linalg.qr(self.inverse[:t, :t][:, pattern])
                shocks[rows] -= shocks[rows] @ free @ free.T
                std[rows] = np.sqrt(std[rows] ** 2 + ((loadings @ free) ** 2).sum(axis=1))
                log_volume[rows] += np.log(np.abs(np.diag(triangle))).sum()
        return Conditional(self.mean[t:] + shocks @ loadings.T, std, shocks, log_volume)

    def advance(self, mean: Array, value: Array) -> Array:
        """The conditional means after one more entry is seen, in time linear in the horizon."""
        t = len(self.mean) - mean.shape[1]
        shock = (value - mean[:, 0]) / self.one_step_std[t]
        later = shock[:, None] * self.factor[t + 1 :, t].copy()
        later += mean[:, 1:]
        return later
