"""Statistics of (runs, scenarios) scores, as Agarwal et al. (2021) advise for few runs.

Intervals are percentile bootstraps, stratified: runs are drawn again within each scenario. With one
run there is nothing to draw, and so no interval.
"""

import numpy as np

from alloc_bench.report.rows import Interval
from alloc_env.checks import Array

_RESAMPLES = 10_000
_FEWER_RESAMPLES = 2_000  # where there are many intervals


def interquartile_mean(scores: Array) -> tuple[float, Interval | None]:
    """The mean of the middle half of all the scores."""
    value = float(_middle_mean(scores[None])[0])
    if len(scores) == 1:
        return value, None
    return value, _interval(_middle_mean(_resampled(scores, _RESAMPLES)))


def profile(scores: Array, thresholds: Array) -> tuple[list[float], list[Interval] | None]:
    """The share of the scores that lie above each threshold."""
    shares = [float(np.mean(scores > threshold)) for threshold in thresholds]
    if len(scores) == 1:
        return shares, None
    drawn = _resampled(scores, _FEWER_RESAMPLES)
    return shares, [_interval((drawn > threshold).mean(axis=(1, 2))) for threshold in thresholds]


def chance_of_beating(ours: Array, theirs: Array) -> tuple[float, Interval | None]:
    """That a run of ours beats one of theirs, on a scenario drawn at random. A tie counts half."""
    wins = (1 + np.sign(ours[:, None] - theirs[None])) / 2  # (our runs, their runs, scenarios)
    if len(ours) == len(theirs) == 1:
        return float(wins.mean()), None
    rng, size = np.random.default_rng(0), (_FEWER_RESAMPLES, wins.shape[2])
    our_weights, their_weights = (
        rng.multinomial(runs, np.full(runs, 1 / runs), size) / runs for runs in wins.shape[:2]
    )
    drawn = np.einsum("bsi,ijs,bsj->b", our_weights, wins, their_weights, optimize=True)
    return float(wins.mean()), _interval(drawn / wins.shape[2])


def _resampled(scores: Array, times: int) -> Array:
    runs = np.random.default_rng(0).integers(len(scores), size=(times, *scores.shape))
    return scores[runs, np.arange(scores.shape[1])]


def _middle_mean(batches: Array) -> Array:
    ordered = np.sort(batches.reshape(len(batches), -1), axis=1)
    quarter = ordered.shape[1] // 4
    return ordered[:, quarter : ordered.shape[1] - quarter].mean(axis=1)


def _interval(drawn: Array) -> Interval:
    low, high = np.quantile(drawn, [0.025, 0.975])
    return float(low), float(high)
