"""The interquartile mean (IQM), performance profiles and the probability of improvement.

These are the statistics that Agarwal et al. (2021) advise for few runs. Scores are (runs,
scenarios), and intervals are percentile bootstraps over the runs, so a single run has none.

Where each scenario had runs of its own, they are drawn again within each scenario. On a family one
run plays every problem, and a poor seed is poor on all of them: there `whole_runs` are drawn.
"""

import numpy as np

from alloc_env.checks import Array, Interval

_RESAMPLES = 10_000
_FEWER_RESAMPLES = 2_000  # where there are many intervals


def interquartile_mean(scores: Array, whole_runs: bool = False) -> tuple[float, Interval | None]:
    """Return the mean of the middle half of all the scores, and its interval."""
    value = float(_middle_means(scores[None])[0])
    if len(scores) == 1:
        return value, None
    return value, _middle_95(_middle_means(_resampled(scores, _RESAMPLES, whole_runs)))


def profile(
    scores: Array, thresholds: Array, whole_runs: bool = False
) -> tuple[list[float], list[Interval] | None]:
    """Return the share of the scores that lie above each threshold, and each share's interval."""
    shares = [float(np.mean(scores > threshold)) for threshold in thresholds]
    if len(scores) == 1:
        return shares, None
    drawn = _resampled(scores, _FEWER_RESAMPLES, whole_runs)
    return shares, [_middle_95((drawn > threshold).mean(axis=(1, 2))) for threshold in thresholds]


def chance_of_beating(
    ours: Array, theirs: Array, whole_runs: bool = False
) -> tuple[float, Interval | None]:
    """Return the chance that a run of ours beats one of theirs on a scenario, and its interval.

    Both runs and the scenario are drawn at random, and a tie counts half.
    """
    lead = ours[:, None] - theirs[None]  # (our runs, their runs, scenarios)
    wins = np.select([lead > 0, lead == 0], [1.0, 0.5], 0.0)
    if len(ours) == len(theirs) == 1:
        return float(wins.mean()), None
    if whole_runs:
        wins = wins.mean(axis=2, keepdims=True)
    rng, size = np.random.default_rng(0), (_FEWER_RESAMPLES, wins.shape[2])
    our_weights, their_weights = (
        rng.multinomial(runs, np.full(runs, 1 / runs), size) / runs for runs in wins.shape[:2]
    )
    drawn = np.einsum("bsi,ijs,bsj->b", our_weights, wins, their_weights, optimize=True)
    return float(wins.mean()), _middle_95(drawn / wins.shape[2])


def _resampled(scores: Array, times: int, whole_runs: bool) -> Array:
    """Return (times, runs, scenarios) bootstrap samples of the scores."""
    runs, scenarios = scores.shape
    size = (times, runs, 1 if whole_runs else scenarios)
    return scores[np.random.default_rng(0).integers(runs, size=size), np.arange(scenarios)]


def _middle_means(samples: Array) -> Array:
    """Return the IQM of each of the (samples, runs, scenarios).

    A score that straddles a quartile counts in part, so repeating all the scores changes nothing.
    """
    ordered = np.sort(samples.reshape(len(samples), -1), axis=1)
    edges = np.clip(np.linspace(0, 1, ordered.shape[1] + 1), 0.25, 0.75)
    return ordered @ (2 * np.diff(edges))


def _middle_95(values: Array) -> Interval:
    """Return the 2.5% and 97.5% quantiles of `values`."""
    low, high = np.quantile(values, [0.025, 0.975])
    return float(low), float(high)
