"""Ledoit and Wolf's correlation matrix, which has full rank even with few episodes."""

import numpy as np

from alloc_env.checks import Array


def shrunk_correlation(deviations: Array) -> Array:
    """From (episodes, periods) deviations from the mean. A constant period correlates with none."""
    spread = np.sqrt((deviations**2).mean(axis=0))
    varies = spread > 1e-12
    correlation = np.eye(len(spread))
    if varies.sum() > 1:
        scores = deviations[:, varies] / spread[varies]
        sample = scores.T @ scores / len(scores)
        weight = shrinkage(scores, sample)
        correlation[np.ix_(varies, varies)] = (1 - weight) * sample + weight * np.eye(len(sample))
    return unit_diagonal(correlation)


def shrinkage(scores: Array, sample: Array) -> float:
    """The weight of the identity: the noise in the `sample` matrix, over its distance from that."""
    episodes, periods = scores.shape
    distance = ((sample - np.eye(periods)) ** 2).sum()
    noise = (((scores**2).sum(axis=1) ** 2).mean() - (sample**2).sum()) / episodes
    least = 1 / episodes if episodes <= periods else 0.0
    return float(np.clip(noise / distance, least, 1)) if distance > 0 else 1.0


def unit_diagonal(matrix: Array) -> Array:
    scale = np.sqrt(np.diag(matrix))
    return matrix / np.outer(scale, scale)
