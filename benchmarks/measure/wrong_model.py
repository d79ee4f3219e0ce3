"""What the shrinking horizon loses when its model has the wrong mean, variance or correlation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from alloc_agents import ShrinkingHorizon
from alloc_agents.estimation.intervals import ratio_of
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_env import LogNormal, load_scenario
from measure.doc_tables import percent, show

SCENARIOS = ["paper-20", "markov-20", "bikes-24", "power-24"]


def distort(model: LogNormal, mean: float = 1, std: float = 1, correlation: float = 1) -> LogNormal:
    """Scale the mean demand, the standard deviation of log demand, or every correlation."""
    variance = np.diag(model.log_cov)
    cov = std**2 * (correlation * model.log_cov + (1 - correlation) * np.diag(variance))
    return LogNormal(model.log_mean + np.log(mean) + (1 - std**2) * variance / 2, cov)


ERRORS: dict[str, Callable[[LogNormal], LogNormal]] = {
    "mean 20% low": partial(distort, mean=0.8),
    "mean 20% high": partial(distort, mean=1.2),
    "standard deviation halved": partial(distort, std=0.5),
    "standard deviation doubled": partial(distort, std=2),
    "correlations halved": partial(distort, correlation=0.5),
    "correlations ignored": partial(distort, correlation=0),
}

if __name__ == "__main__":
    rows = [[error] for error in ERRORS]
    for problem in map(load_scenario, SCENARIOS):
        paths = sample_paths(problem, 10_000, Stream.EVALUATION)
        right = rollout(problem, ShrinkingHorizon(problem), paths).revenue
        for row, error in zip(rows, ERRORS.values(), strict=True):
            believed = replace(problem, demand=error(cast(LogNormal, problem.demand)))
            wrong = rollout(problem, ShrinkingHorizon(believed), paths).revenue
            row.append(percent(*ratio_of(wrong - right, right)))
    show(["change in revenue, %", *SCENARIOS], rows)
