"""Ledoit and Wolf's correlation matrix, which has full rank even with few episodes."""

import numpy as np

from alloc_env.checks import Array


def shrunk_correlation(deviations: Array, scatter: Array | None = None) -> Array:
    """From (episodes, periods) deviations from the mean. A constant period correlates with none.

    `scatter` is the sum of their outer products, if more than these deviations enter that.
    """
    episodes, periods = deviations.shape
    if scatter is None:
        scatter = deviations.T @ deviations
    spread = np.sqrt(np.diag(scatter) / episodes)
    varies = spread > 1e-12
    correlation = np.eye(periods)
    if varies.sum() > 1:
        sample = unit_diagonal(scatter[np.ix_(varies, varies)])
        weight = _shrinkage(deviations[:, varies] / spread[varies], sample)
        correlation[np.ix_(varies, varies)] = (1 - weight) * sample + weight * np.eye(len(sample))
    return correlation


def _shrinkage(scores: Array, sample: Array) -> float:
    """The weight of the identity: the noise in the `sample` matrix, over its distance from that."""
    episodes, periods = scores.shape
    distance = ((sample - np.eye(periods)) ** 2).sum()
    mean_product = scores.T @ scores / episodes
    noise = (((scores**2).sum(axis=1) ** 2).mean() - (mean_product**2).sum()) / episodes
    # Where demand is censored, the scores are expectations, and hold only a share of the variance.
    # They are that much too steady, and the estimate is that much noisier, in both of its periods.
    share = np.diag(mean_product).mean()
    if not np.isclose(share, 1):  # so that a fit to whole demand keeps its hash
        noise /= max(share, 1e-3) ** 4
    least = 1 / episodes if episodes <= periods else 0.0
    return float(np.clip(noise / distance, least, 1)) if distance > 0 else 1.0


def unit_diagonal(matrix: Array) -> Array:
    scale = np.sqrt(np.diag(matrix))
    return matrix / np.outer(scale, scale)
