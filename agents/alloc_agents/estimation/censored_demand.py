"""The conditional moments of censored Gaussian demand, for the expectation step of EM.

This is expectation propagation. Each bound is stood in for by a noisy reading of its entry, its
*site*, which is tuned until that entry has the mean and variance that the bound itself would give.
"""

from typing import NamedTuple

import numpy as np

from alloc_env.checks import Array, Mask
from alloc_env.demand.sales_filter import upper_tail

_DAMPING = 0.7  # all sites move at once, and would overshoot where entries are much alike
_MOST_CELLS = 2**21  # of the hidden entries' covariances at a time


class Completion(NamedTuple):
    expected: Array  # (episodes, T): what was seen, and elsewhere the posterior mean
    covariance: Array  # (T, T): the episodes' posterior covariances, summed
    sites: Array  # (2, episodes, T): the readings' precisions, and those times their values


def complete(
    values: Array, hidden: Mask, means: Array, precision: Array, sites: Array
) -> Completion:
    """The posterior under these `sites`, with better sites for the next call.

    `values` are lower bounds where `hidden`, perhaps minus infinity. `means` are the prior's, for
    each episode, and `precision` is the inverse of its covariance.
    """
    width = max(hidden.sum(axis=1).max(), 1)
    size = max(_MOST_CELLS // width**2, 1)
    expected, new_sites = np.empty(values.shape), np.empty(sites.shape)
    covariance = np.zeros(precision.shape)
    for start in range(0, len(values), size):
        rows = slice(start, start + size)
        deviations = np.where(hidden[rows], 0, values[rows] - means[rows])
        site_precision, site_pull = sites[:, rows]
        pull = site_pull - site_precision * means[rows] - deviations @ precision
        shift, variance, summed = _posterior(hidden[rows], precision, site_precision, pull)
        expected[rows] = means[rows] + deviations + shift
        covariance += summed
        bounds = np.where(hidden[rows], values[rows], -np.inf)
        new_sites[:, rows] = _tuned(sites[:, rows], expected[rows], variance, bounds)
    return Completion(expected, covariance, new_sites)


def _posterior(
    hidden: Mask, precision: Array, site_precision: Array, pull: Array
) -> tuple[Array, Array, Array]:
    """The hidden entries' means less the prior's, their variances, and the summed covariance."""
    horizon, width = hidden.shape[1], max(hidden.sum(axis=1).max(), 1)
    # Each episode's hidden periods come first. Seen ones pad the rest, and are masked out.
    episodes = np.arange(len(hidden))[:, None]
    periods = np.argsort(~hidden, axis=1, kind="stable")[:, :width]
    real = hidden[episodes, periods]
    pairs = real[:, :, None] & real[:, None, :]
    cells = horizon * periods[:, :, None] + periods[:, None, :]
    blocks = precision.take(cells) * pairs
    diagonal = np.arange(width)
    blocks[:, diagonal, diagonal] += np.where(real, site_precision[episodes, periods], 1)
    covariances = np.linalg.inv(blocks) * pairs

    shift, variance = np.zeros((2, *hidden.shape))
    shift[episodes, periods] = np.einsum("nij,nj->ni", covariances, pull[episodes, periods])
    variance[episodes, periods] = covariances[:, diagonal, diagonal]
    summed = np.bincount(cells.ravel(), covariances.ravel(), horizon**2)
    return shift, variance, summed.reshape(horizon, horizon)


def _tuned(sites: Array, mean: Array, variance: Array, bounds: Array) -> Array:
    """Take each site out, apply its bound instead, and find the site that would do the same."""
    bounded = np.isfinite(bounds)
    old, mean, variance = sites[:, bounded], mean[bounded], variance[bounded]
    precision = np.maximum(1 / variance - old[0], 1e-9 / variance)
    centre, std = (mean / variance - old[1]) / precision, precision**-0.5
    hazard, lost = upper_tail((bounds[bounded] - centre) / std)
    gained = 1 / np.maximum(1 - lost, 1e-3)
    new = np.stack(
        [precision * (gained - 1), precision * (gained * (centre + std * hazard) - centre)]
    )
    tuned = np.zeros(sites.shape)
    tuned[:, bounded] = old + _DAMPING * (new - old)
    return tuned
