"""Saying where recorded demand strains the model."""

import numpy as np

from alloc_env import LogNormal, Mixture, Problem
from alloc_env.checks import Array
from alloc_env.demand.marginals import next_period
from alloc_env.demand.protocol import forecasts
from alloc_env.errors import notice

_RARE = 1e-9  # six standard deviations
_MOST_PATHS_CHECKED = 1_000


def warn_of_surprises(problem: Problem, paths: Array) -> None:
    """Notice demand in (paths, t) histories that the model holds impossible, or all but."""
    model = problem.demand
    if isinstance(model, LogNormal | Mixture) and (zeros := np.count_nonzero(paths == 0)):
        notice(
            f"Log-normal demand cannot be zero, so forecasts treat {zeros:,} such "
            f"value{'s' if zeros > 1 else ''} as unobserved."
        )
    checked, extreme = paths[:_MOST_PATHS_CHECKED], []
    for time, marginals in zip(range(paths.shape[1]), forecasts(model, checked), strict=False):
        today, seen = next_period(marginals, problem.horizon - time), checked[:, time : time + 1]
        high, low = (today.isf(np.full(seen.shape, q)) for q in (_RARE, 1 - _RARE))
        outside = (seen > 0) & ((seen > high * (1 + 1e-9)) | (seen < low * (1 - 1e-9)))
        extreme += [(time, value) for value in seen[outside]]
    if extreme:
        time, value = extreme[0]
        notice(
            f"Demand fell far outside the model's forecast {len(extreme):,} of "
            f"{checked.size:,} times, as {value:g} did in period {time + 1}. "
            "The model holds that all but impossible, so do not trust what it forecasts after it."
        )
