"""Warn about replayed demand that the model finds very unlikely."""

import numpy as np

from alloc_agents.agent import situation
from alloc_env import DemandModel, LogNormal, Mixture
from alloc_env.checks import Array, Mask
from alloc_env.demand.combined import Combined
from alloc_env.demand.marginals import next_period
from alloc_env.errors import counted, notice

_RARE = 1e-9  # six standard deviations
_MOST_PATHS_CHECKED = 1_000


def warn_of_outliers(model: DemandModel, paths: Array, sold_out: Mask | None = None) -> None:
    """Give a notice of demand in (paths, t) histories that the model holds all but impossible."""
    exact = np.ones(paths.shape, bool) if sold_out is None else ~sold_out
    zeros = int(np.count_nonzero(exact & (paths == 0)))
    if zeros and isinstance(model, LogNormal | Mixture):
        notice(
            "Log-normal demand cannot be zero, so forecasts treat "
            f"{counted(zeros, 'such value')} as unobserved."
        )
    checked, extreme, now = paths[:_MOST_PATHS_CHECKED], [], None
    for time in range(paths.shape[1]):
        flags = None if sold_out is None else sold_out[: len(checked), :time]
        now = situation(model, np.zeros(len(checked)), checked[:, :time], now, flags)
        today, seen = next_period(now.marginals, model.horizon - time), checked[:, time, None]
        high, low = (today.isf(np.full(seen.shape, q)) for q in (_RARE, 1 - _RARE))
        too_low = exact[: len(checked), time, None] & (seen > 0) & (seen < low * (1 - 1e-9))
        extreme += [(time, value) for value in seen[too_low | (seen > high * (1 + 1e-9))]]
    if extreme:
        time, value = extreme[0]
        advice = (
            "The model holds that all but impossible, so do not trust what it forecasts after it."
        )
        if isinstance(model, Combined):
            advice = "One such value moves the forecast little, but a run of them does."
        notice(
            f"Demand fell far outside the model's forecast {len(extreme):,} of "
            f"{checked.size:,} times, as {value:g} did in period {time + 1}. {advice}"
        )
