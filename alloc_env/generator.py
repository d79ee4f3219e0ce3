"""`paper_problem`: draw a synthetic problem by the paper's recipe."""

import numpy as np

from alloc_env.checks import MAX_HORIZON, amounts, count
from alloc_env.demand.gaussian import nearest_correlation, raise_eigenvalues
from alloc_env.demand.lognormal import LogNormal
from alloc_env.problem import Problem


def paper_problem(horizon: int = 20, seed: int = 15, correlation: float = 0.7) -> Problem:
    """Draw a problem as the paper's section "The Synthetic Data" does; seed 15 is the authors'.

    Pairs of log demands aim at +/- `correlation`, with random signs. The nearest valid matrix is
    far from full rank at 0.7, so that later periods are all but determined by the earlier ones.

    Args:
        horizon: the number of periods.
        seed: fixes the draw.
        correlation: the size of the correlations that are aimed at.

    Returns:
        A problem with log-normal demand.
    """
    horizon = count("the horizon", horizon, most=MAX_HORIZON)
    strength = amounts("correlation", correlation, 0, most=1)
    rng = np.random.default_rng(count("seed", seed, least=0))
    prices = rng.uniform(10, 100, horizon)
    means = rng.uniform(20, 100, horizon)
    stds = rng.uniform(10, 30, horizon)
    signs = np.triu(rng.choice([-1.0, 1.0], (horizon, horizon)), 1)
    budget = rng.uniform(0.3 * means.sum(), 0.6 * means.sum())
    target = np.eye(horizon) + strength * (signs + signs.T)
    demand = LogNormal.from_moments(means, stds, nearest_correlation(target))
    if strength:
        demand = LogNormal(demand.log_mean, raise_eigenvalues(demand.log_cov, 1e-6))
    return Problem(prices, budget, demand, name=f"generated-{horizon}-seed-{seed}")
