"""How often replayed demand fell below each quantile of its one-step forecast."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from alloc_agents.agent import situation
from alloc_agents.estimation.intervals import margin, mean_of
from alloc_bench.backtesting.replay import Batch, Replay
from alloc_bench.backtesting.rule_comparison import LEAST_TO_TELL
from alloc_env.checks import Array
from alloc_env.demand.marginals import next_period

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_RANKS = 200
_FALSE_ALARMS = 0.05  # for all the quantiles together


def calibration(replay: Replay) -> list[dict[str, Any]] | None:
    """Return for each quantile the share of demand below it, its interval, and whether it is off.

    Demand that equals a range of quantiles, as a count does, is spread evenly over that range.
    Closed, interpolated and unobserved periods are skipped. The answer is None if a sell-out cut
    sales short, since skipping those would leave out the highest demands.
    """
    history, rows = replay.history, replay.replayed
    known = ~(history.censored | history.interpolated)[rows]
    if not known.any() or (history.sold_out & (history.demand > 0))[rows].any():
        return None
    ranks = np.concatenate([_ranks(batch) for batch in replay.stacked_batches], axis=1)
    low, high = ranks[0] - 1e-9, ranks[1] + 1e-9
    counts = known.sum(axis=1)
    levels = []
    for quantile in _QUANTILES:
        below = np.clip((quantile - low) / (high - low), 0, 1) * known
        shares = below.sum(axis=1)[counts > 0] / counts[counts > 0]
        observed, interval = mean_of(shares, dependent=True)
        level: dict[str, Any] = {"quantile": quantile, "observed": observed}
        if interval is None or len(shares) < LEAST_TO_TELL:
            level |= {"ci95": None, "off": None}
        else:
            off = _is_off(shares, int(counts.sum()), quantile, replay.split)
            level |= {"ci95": list(interval), "off": off}
        levels.append(level)
    return levels


def _is_off(shares: Array, periods: int, quantile: float, fitted_episodes: int) -> bool:
    """Return whether the episodes' `shares` of demand below a quantile clearly miss it.

    It is Bonferroni's test, so that all the quantiles together seldom give a false alarm.
    """
    confidence = 1 - _FALSE_ALARMS / len(_QUANTILES)
    observed_noise = margin(shares, dependent=True, confidence=confidence) or 0.0
    # A few episodes can understate the noise, which is never less than that of independent draws.
    least_noise = ndtri((1 + confidence) / 2) * np.sqrt(quantile * (1 - quantile) / periods)
    # Even the right kind of model carries the noise of the episodes that it was fitted to.
    allowed = max(observed_noise, least_noise) * np.sqrt(1 + len(shares) / fitted_episodes)
    return bool(abs(shares.mean() - quantile) > allowed)


def _ranks(batch: Batch) -> Array:
    """Return the forecast's probability below each demand, and up to it, as (2, episodes, T)."""
    trial, now = batch.trial, None
    model, paths = trial.problem.demand if batch.stack is None else batch.stack.model, trial.replay
    assert paths is not None
    levels = np.broadcast_to((np.arange(_RANKS) + 0.5) / _RANKS, (len(paths), _RANKS))
    ranks = np.empty((2, *paths.shape))
    for time in range(model.horizon):
        hidden = None if trial.cut_short is None else trial.cut_short[:, :time]
        now = situation(model, np.zeros(len(paths)), paths[:, :time], now, hidden)
        quantiles = next_period(now.marginals, model.horizon - time).isf(levels)
        ranks[0, :, time] = (quantiles < paths[:, time, None]).mean(axis=1)
        ranks[1, :, time] = (quantiles <= paths[:, time, None]).mean(axis=1)
    return ranks
