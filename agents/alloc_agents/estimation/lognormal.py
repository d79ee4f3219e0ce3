"""The one estimator of log-normal demand."""

import numpy as np

from alloc_agents.estimation.shrinkage import shrunk_correlation
from alloc_env import LogNormal
from alloc_env.checks import Array


def fit_lognormal(demand: Array) -> LogNormal:
    """Zeros count as unobserved; a period that has only zeros gets a negligible demand."""
    seen = demand > 0
    sizes = seen.sum(axis=0)
    logs = np.log(np.where(seen, demand, 1))
    negligible = np.log(1e-9 * (demand.mean() or 1))
    log_mean = np.where(sizes > 0, logs.sum(axis=0) / np.maximum(sizes, 1), negligible)
    deviations = np.where(seen, logs - log_mean, 0)
    std = np.sqrt((deviations**2).sum(axis=0) / np.maximum(sizes - 1, 1))
    return LogNormal(log_mean, shrunk_correlation(deviations) * np.outer(std, std))
