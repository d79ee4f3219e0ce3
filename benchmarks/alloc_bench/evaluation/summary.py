"""`summarize`: the interquartile mean (IQM), performance profiles and probability of improvement.

These are the statistics that Agarwal et al. (2021) advise for few runs. Intervals are stratified
percentile bootstraps: runs are drawn again within each scenario. One run therefore has none.
"""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from itertools import permutations
from pathlib import Path
from typing import Literal

import numpy as np

from alloc_bench.evaluation.pooling import Track, tracks
from alloc_bench.evaluation.results import Results, load_results
from alloc_bench.evaluation.shipped_results import with_baselines
from alloc_bench.report.summary_tables import Comparison, Method, Profile, SummaryRows, summary_text
from alloc_env import InputError
from alloc_env.checks import Array, Interval, as_list
from alloc_env.errors import unknown
from alloc_env.files import FORMAT, FilePath, write_atomically

SCORES = ("ceiling", "optimum", "oracle")

_THRESHOLDS = 101
_RESAMPLES = 10_000
_FEWER_RESAMPLES = 2_000  # where there are many intervals


@dataclass(frozen=True, repr=False)
class Summary(SummaryRows):
    """What `summarize` returns. It prints as tables, and `summary["ppo"]` is that method.

    Attributes:
        methods: for each method on each track, its `scenarios`, its (runs, scenarios) `scores`,
            their `iqm` with `iqm_ci95`, and its performance `profile`.
        comparisons: for each ordered pair on a track, the `chance` that `method` beats `other`.
        left_out: by track, what could not be used, and why.
    """

    _inputs: tuple[Path, ...] = field(default=(), compare=False)  # which no output may replace

    def __getitem__(self, key: str | tuple[str, str]) -> Method:
        found = [each for each in self.methods if key in (each.method, (each.track, each.method))]
        if len(found) != 1:
            raise KeyError(f"{len(found)} methods match {key!r}; give a name, or (track, name)")
        return found[0]

    def __repr__(self) -> str:
        return summary_text(self)

    def to_json(self) -> str:
        """The text that `save` writes."""
        values = {key: value for key, value in asdict(self).items() if key != "_inputs"}
        return json.dumps({"format": FORMAT, **values}, indent=1, allow_nan=False) + "\n"

    def save(self, path: FilePath) -> None:
        """Write JSON to `path`."""
        write_atomically(path, self.to_json(), self._inputs)

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html` into `folder`, with the figures beside it."""
        from alloc_bench.report.summary_page import write_report  # matplotlib is slow to load

        write_report(self, folder, self._inputs)


def summarize(
    results: Results | FilePath | Iterable[Results | FilePath],
    *,
    score: Literal["ceiling", "optimum", "oracle"] | None = None,
    baselines: bool = False,
) -> Summary:
    """Pool runs and scenarios: interquartile means, profiles, and who beats whom.

    Rows whose labels differ only in a last part `.seed-N` are runs of one method, and a policy
    file names its own method and seed. Demand seen, sales only, `online` and each split of a family
    are separate tracks. Within one, methods are compared on the scenarios that they share, and on
    the same demand paths: rows of another number of episodes, or another seed, are left out.

    Args:
        results: what `compare` or `online` returned or wrote, or several of those.
        score: a run's score is its share of this. By default the optimum for a family and
            otherwise the ceiling, or the oracle on a track where some row has neither.
        baselines: add the shipped results of every baseline on the same problems, seed by seed.
            Rows that were not evaluated as those were are refused.

    Returns:
        The summary, which also says what was left out.
    """
    if score not in (None, *SCORES):
        raise unknown("score", score, SCORES)
    given = [results] if isinstance(results, Results) else as_list(results)
    loaded = [each if isinstance(each, Results) else load_results(each) for each in given]
    summary = Summary(_inputs=tuple(path for each in loaded for path in each._inputs))
    for track in tracks(with_baselines(loaded) if baselines else loaded, score):
        summary.left_out[track.name] = list(dict.fromkeys(track.left_out))
        methods = sorted(_methods(track), key=lambda method: -method.iqm)
        summary.methods.extend(methods)
        for ours, theirs in permutations([method.method for method in methods], 2):
            chance = chance_of_beating(track.scores[ours], track.scores[theirs])
            summary.comparisons.append(Comparison(track.name, ours, theirs, *chance))
    if not summary.methods:
        reasons = [reason for reasons in summary.left_out.values() for reason in reasons]
        raise InputError(f"nothing to summarize: {'; '.join(reasons[:3]) or 'no agent has a row'}")
    return summary


def _methods(track: Track) -> list[Method]:
    if not track.scores:
        return []
    pooled = np.concatenate([scores.ravel() for scores in track.scores.values()])
    # Methods crowd near the top, so the thresholds do too.
    reach = max(pooled.max(), 1.0) - pooled.min() + 0.01
    thresholds = max(pooled.max(), 1.0) - reach * np.linspace(1, 0, _THRESHOLDS) ** 2
    return [
        Method(
            name,
            track.scenarios,
            scores.tolist(),
            *interquartile_mean(scores),
            track=track.name,
            score=track.score,
            profile=Profile(thresholds.tolist(), *profile(scores, thresholds)),
        )
        for name, scores in track.scores.items()
    ]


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
    """A score that straddles a quartile counts in part, so repeating all scores changes nothing."""
    ordered = np.sort(batches.reshape(len(batches), -1), axis=1)
    edges = np.clip(np.linspace(0, 1, ordered.shape[1] + 1), 0.25, 0.75)
    return ordered @ (2 * np.diff(edges))


def _interval(drawn: Array) -> Interval:
    low, high = np.quantile(drawn, [0.025, 0.975])
    return float(low), float(high)
