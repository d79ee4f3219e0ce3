"""How far conditioning on sales is from the truth, halfway through an episode of the static plan.

The truth comes from importance sampling: each period that sold out is drawn above its bound, and
the draw is weighted by the chance of that. The error is in the chance of exceeding a quantile.
"""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp, softmax

from alloc_agents import Static
from alloc_agents.simulation import Stream, sample_paths
from alloc_env import load_scenario
from alloc_env.checks import Array, Mask
from measure.doc_tables import show

SCENARIOS = ["markov-20", "bikes-24", "power-24"]
HISTORIES, DRAWS, CHANCES = 100, 100_000, (0.9, 0.5, 0.1)


def weighted_paths(model: Any, sales: Array, sold_out: Mask) -> tuple[Array, Array]:
    """Paths that give these sales, with their weights."""
    rng = np.random.default_rng(0)
    factor, log_weights = np.linalg.cholesky(model.log_cov), np.zeros(DRAWS)
    shocks = rng.standard_normal((DRAWS, model.horizon))
    for time in np.flatnonzero(sales):
        centre = model.log_mean[time] + shocks[:, :time] @ factor[time, :time]
        score = (np.log(sales[time]) - centre) / factor[time, time]
        if sold_out[time]:
            log_weights += log_ndtr(-score)
            shocks[:, time] = -ndtri_exp(log_ndtr(-score) - rng.exponential(size=DRAWS))
        else:
            log_weights -= score**2 / 2
            shocks[:, time] = score
    return np.exp(model.log_mean + shocks @ factor.T), softmax(log_weights)


def errors(scenario: str) -> Array:
    problem = load_scenario(scenario)
    model: Any = problem.demand
    half = problem.horizon // 2
    plan = Static(problem).plan.allocations[:half]
    found = []
    for demand in sample_paths(problem, HISTORIES, Stream.EVALUATION)[:, :half]:
        sales, sold_out = np.minimum(demand, plan), demand >= plan
        paths, weights = weighted_paths(model, sales, sold_out)
        marginals = model.condition_on_sales(sales[None], sold_out[None])
        for chance in CHANCES:
            quantiles = marginals.isf(np.full((1, problem.horizon - half), chance))
            found.append(weights @ (paths[:, half:] > quantiles) - chance)
    return 100 * np.abs(found)


if __name__ == "__main__":
    measured = {scenario: errors(scenario) for scenario in SCENARIOS}
    show(
        ["error, in points", "mean", "99th percentile"],
        ([s, f"{e.mean():.1f}", f"{np.quantile(e, 0.99):.1f}"] for s, e in measured.items()),
    )
