"""`summarize`: pool the runs of each method, and set the methods against one another."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from itertools import permutations
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from alloc_bench.evaluation.diagnosis import diagnose
from alloc_bench.evaluation.pooling import PooledMethod, PooledTrack, pool
from alloc_bench.evaluation.results import Results, load_results
from alloc_bench.evaluation.run_statistics import chance_of_beating, interquartile_mean, profile
from alloc_bench.evaluation.shipped_results import with_baselines
from alloc_bench.report.rows import SCORES
from alloc_bench.report.summary_tables import (
    Improvement,
    Method,
    Profile,
    SummaryRows,
    summary_tables,
    summary_text,
    unscored_tracks,
)
from alloc_env import InputError
from alloc_env.checks import Array, as_list
from alloc_env.errors import require_extra, unknown
from alloc_env.files import FORMAT, FilePath, write_atomically
from alloc_support.markup import tables_as_html

if TYPE_CHECKING:
    import pandas as pd

_THRESHOLDS = 101


@dataclass(frozen=True, repr=False)
class Summary(SummaryRows):
    """What `summarize` returns. It prints as tables, and `summary["ppo"]` is that method.

    Attributes:
        methods: for each method on each track, its `scenarios`, its (runs, scenarios) `scores`,
            their `iqm` with `iqm_ci95`, and its performance `profile`. On a family, each problem
            is a scenario.
        comparisons: for each ordered pair on a track, the `chance` that `method` beats `other`.
        left_out: by track, what could not be used, and why.
        diagnoses: for each method that was scored on two or three rungs of a family, what it loses
            at `planning`, at `exploring` and at `inference`.
    """

    _inputs: tuple[Path, ...] = field(default=(), compare=False)  # which no output may replace

    def __getitem__(self, key: str | tuple[str, str]) -> Method:
        found = [each for each in self.methods if key in (each.method, (each.track, each.method))]
        if len(found) != 1:
            raise KeyError(f"{len(found)} methods match {key!r}; give a name, or (track, name)")
        return found[0]

    def __repr__(self) -> str:
        return summary_text(self)

    def _repr_html_(self) -> str:
        return tables_as_html(summary_tables(self), unscored_tracks(self))

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a line for each score: track, method, run, scenario, score."""
        require_extra("data", "pandas")
        import pandas as pd

        lines = [
            (method.track, method.method, run, scenario, score)
            for method in self.methods
            for run, scores in enumerate(method.scores)
            for scenario, score in zip(method.scenarios, scores, strict=True)
        ]
        return pd.DataFrame(lines, columns=["track", "method", "run", "scenario", "score"])

    def to_json(self) -> str:
        """Return the text that `save` writes."""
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

    A run with the belief is a method of its own, such as "mine+belief". Given a method's results on
    `presale` with demand seen, with the belief and with sales alone, it says where that loses.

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
    tracks = pool(with_baselines(loaded) if baselines else loaded, score)
    if not any(track.methods for track in tracks):
        reasons = [reason for track in tracks for reason in dict.fromkeys(track.left_out)]
        raise InputError(f"nothing to summarize: {'; '.join(reasons[:3]) or 'no agent has a row'}")
    ranked = [(track, _ranked_methods(track)) for track in tracks]
    return Summary(
        methods=[method for _, methods in ranked for method in methods],
        comparisons=[each for track, methods in ranked for each in _improvements(track, methods)],
        left_out={track.name: list(dict.fromkeys(track.left_out)) for track in tracks},
        diagnoses=tuple(diagnose(tracks)),
        _inputs=tuple(path for each in loaded for path in each._inputs),
    )


def _ranked_methods(track: PooledTrack) -> list[Method]:
    """Return the statistics of each of the track's methods, from the highest IQM down."""
    if not track.methods:
        return []
    thresholds = _thresholds(np.vstack([method.scores for method in track.methods.values()]))
    methods = [_method(track, name, runs, thresholds) for name, runs in track.methods.items()]
    return sorted(methods, key=lambda method: -method.iqm)


def _thresholds(scores: Array) -> Array:
    """Return rising levels for a profile, from below all the `scores` to at least 1.

    Methods crowd near the top, so the levels do too.
    """
    top = max(scores.max(), 1.0)
    return top - (top - scores.min() + 0.01) * np.linspace(1, 0, _THRESHOLDS) ** 2


def _method(track: PooledTrack, name: str, runs: PooledMethod, thresholds: Array) -> Method:
    """Return the statistics of one method's `runs` on a track."""
    iqm, iqm_ci95 = interquartile_mean(runs.scores, track.is_of_a_family)
    noises = [row.path_noise for row in runs.rows if row.tightest_bound == track.score]
    return Method(
        method=name,
        scenarios=track.scenarios,
        scores=runs.scores.tolist(),
        iqm=iqm,
        iqm_ci95=iqm_ci95,
        track=track.name,
        score=track.score,
        profile=Profile(
            thresholds.tolist(), *profile(runs.scores, thresholds, track.is_of_a_family)
        ),
        mean=float(runs.scores.mean()),
        of_family=track.is_of_a_family,
        path_noise=max(filter(None, noises), default=None),
        training_curves=tuple(row.training_curve for row in runs.rows if row.training_curve),
    )


def _improvements(track: PooledTrack, methods: list[Method]) -> list[Improvement]:
    """Return the chance that the first beats the second, for each ordered pair of `methods`."""
    improvements = []
    for ours, theirs in permutations([method.method for method in methods], 2):
        scores = track.methods[ours].scores, track.methods[theirs].scores
        chance, ci95 = chance_of_beating(*scores, track.is_of_a_family)
        improvements.append(Improvement(track.name, ours, theirs, chance, ci95))
    return improvements
