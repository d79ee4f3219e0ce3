"""How often replayed demand fell below each quantile of its one-step forecast."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from alloc_agents.simulation import one_step_forecasts
from alloc_bench.evaluation.statistics import margin, mean_of
from alloc_bench.evaluation.trials import Trial
from alloc_env.checks import Array

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_RANKS = 200
_LEAST_TO_JUDGE = 10  # episodes; fewer often all agree by chance
_FALSE_ALARMS = 0.05  # for all the quantiles together


def calibration(trials: list[Trial], fitted_episodes: int) -> list[dict[str, Any]]:
    """Each quantile, what was observed with its own 95% interval, and whether that is `off`.

    Demand that equals a range of quantiles, as a count does, is spread evenly over that range.
    """
    ranks = np.concatenate([_ranks(trial) for trial in trials], axis=1)
    low, high = ranks[0] - 1e-9, ranks[1] + 1e-9
    levels = []
    for quantile in _QUANTILES:
        below = np.clip((quantile - low) / (high - low), 0, 1)
        observed, interval = mean_of(below.mean(axis=1), dependent=True)
        level: dict[str, Any] = {"quantile": quantile, "observed": observed}
        if interval is None or len(below) < _LEAST_TO_JUDGE:
            level |= {"ci95": None, "off": None}
        else:
            level |= {"ci95": list(interval), "off": _is_off(below, quantile, fitted_episodes)}
        levels.append(level)
    return levels


def _is_off(below: Array, quantile: float, fitted_episodes: int) -> bool:
    """Bonferroni's test, for (episodes, T) shares of demand below the quantile."""
    confidence = 1 - _FALSE_ALARMS / len(_QUANTILES)
    observed_noise = margin(below.mean(axis=1), dependent=True, confidence=confidence) or 0.0
    # A few episodes can understate the noise, which is never less than that of independent draws.
    least_noise = ndtri((1 + confidence) / 2) * np.sqrt(quantile * (1 - quantile) / below.size)
    # Even the right kind of model carries the noise of the episodes that it was fitted to.
    allowed = max(observed_noise, least_noise) * np.sqrt(1 + len(below) / fitted_episodes)
    return bool(abs(below.mean() - quantile) > allowed)


def _ranks(trial: Trial) -> Array:
    """(2, episodes, T): the forecast's probability below each demand, and up to it."""
    paths = np.vstack(list(trial.blocks(trial.episodes)))
    levels = np.broadcast_to((np.arange(_RANKS) + 0.5) / _RANKS, (len(paths), _RANKS))
    ranks = np.empty((2, *paths.shape))
    for time, today in enumerate(one_step_forecasts(trial.problem, paths)):
        quantiles, seen = today.isf(levels), paths[:, time, None]
        ranks[0, :, time] = (quantiles < seen).mean(axis=1)
        ranks[1, :, time] = (quantiles <= seen).mean(axis=1)
    return ranks
