"""Pool rows of results into each method's (runs, scenarios) scores, where they are comparable."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from alloc_bench.evaluation.agent_loading import BOUNDS, BUILT_IN
from alloc_bench.report.rows import ResultRows, Row
from alloc_env import InputError
from alloc_env.checks import Array
from alloc_env.errors import counted, shortened

_SEEDED = re.compile(r"(.+)\.seed-(\d{1,18})(?:\.zip)?")  # as in mine.seed-3


class _Scenario(NamedTuple):
    """What makes scores comparable. A name does not: two problems may share one."""

    problem: str
    paths_hash: str | None
    assumed: str | None
    episodes_of_learning: int | None


class _Method(NamedTuple):
    name: str
    steps: int | None


@dataclass
class Track:
    """Scores that may be pooled. What cannot be used is explained in `left_out`."""

    name: str
    score: str
    left_out: list[str] = field(default_factory=list)
    scenarios: list[str] = field(default_factory=list)
    scores: dict[str, Array] = field(default_factory=dict)  # (runs, scenarios) for each method


def tracks(all_results: Iterable[ResultRows], score: str | None) -> list[Track]:
    rows_by_track: dict[str, list[Row]] = defaultdict(list)
    sums: dict[str, list[str]] = defaultdict(list)
    inapplicable = set()
    for results in all_results:
        inapplicable |= {absence.agent for absence in results.left_out if absence.agent in BUILT_IN}
        has_problems = any(row.problem_hash for row in results.rows)
        for row in results.rows:
            if has_problems and row.problem_hash is None:  # the total of a backtest's series
                sums[_track_of(row)].append(f"{row.scenario}: it is no problem of its own")
            elif row.agent not in BOUNDS:
                rows_by_track[_track_of(row)].append(row)
    found = [_track(name, rows, score, inapplicable) for name, rows in rows_by_track.items()]
    for track in found:
        track.left_out += sums[track.name]
    return found


def _track_of(row: Row) -> str:
    seen = "sales only" if row.sales_only else "demand seen"
    return f"model unknown, {seen}" if row.runs else seen


def _track(name: str, rows: list[Row], score: str | None, inapplicable: set[str]) -> Track:
    if score is None:
        score = "ceiling" if all(row.share_of_ceiling is not None for row in rows) else "oracle"
    track, scenario_names = Track(name, score), _scenario_names(rows)
    runs = _runs(rows, track, scenario_names)
    played = dict.fromkeys(scenario for by_scenario in runs.values() for scenario in by_scenario)

    # A built-in agent that applies to few scenarios must not narrow the others' comparison.
    narrow = [
        method for method in runs if method in inapplicable and len(runs[method]) < len(played)
    ]
    others = [by_scenario for method, by_scenario in runs.items() if method not in narrow]
    shared = [each for each in played if all(each in found for found in others or runs.values())]
    if runs and not shared:
        listed = (f"{method} has {shortened(found, 4)}" for method, found in runs.items())
        raise InputError(f"{name}: the methods share no scenario: {'; '.join(listed)}")
    for scenario in played:
        if scenario not in shared:
            lacking = [method for method in runs if scenario not in runs[method]]
            track.left_out.append(f"{scenario}: it has no score for {shortened(lacking)}")

    track.scenarios = shared
    for method, by_scenario in runs.items():
        lacking = [scenario for scenario in shared if scenario not in by_scenario]
        if lacking:
            track.left_out.append(f"{method}: it does not apply to {shortened(lacking)}")
            continue
        columns = [by_scenario[scenario] for scenario in shared]
        fewest = min(map(len, columns))
        if fewest < max(map(len, columns)):
            kept = counted(fewest, "run")
            track.left_out.append(f"{method}: its later seeds, as some scenario has only {kept}")
        track.scores[method] = np.array([column[:fewest] for column in columns]).T
    return track


def _runs(
    rows: list[Row], track: Track, scenario_names: dict[_Scenario, str]
) -> dict[str, dict[str, list[float]]]:
    """Each method's scores on each scenario, in order of seed."""
    method_names = _method_names(rows)
    by_seed: dict[tuple[str, str], dict[int, list[float]]] = defaultdict(dict)
    unscored: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        method, seed = _method_and_seed(row)
        scenario, scores = scenario_names[_scenario_of(row)], _scores(row, track.score)
        if row.sees_future:
            track.left_out.append(f"{row.agent} on {scenario}: it seems to see the future")
        elif not scores:
            unscored[scenario].append(row.agent)
        elif by_seed[method_names[method], scenario].setdefault(seed, scores) != scores:
            track.left_out.append(f"{row.agent} on {scenario}: a second score for the same run")
    for scenario, agents in unscored.items():
        track.left_out.append(
            f"{scenario}: no share of the {track.score} for {shortened(agents, 4)}"
        )

    runs: dict[str, dict[str, list[float]]] = defaultdict(dict)
    for (name, scenario), found in by_seed.items():
        runs[name][scenario] = [value for seed in sorted(found) for value in found[seed]]
    return runs


def _scores(row: Row, score: str) -> list[float]:
    """A row from `online` holds many runs."""
    shares: Iterable[float | None] = [getattr(row, f"share_of_{score}")]
    if score == "oracle" and row.run_shares:
        shares = row.run_shares
    return [share for share in shares if share is not None and math.isfinite(share)]


def _method_and_seed(row: Row) -> tuple[_Method, int]:
    """A label such as mine.seed-3 goes before what a policy file says of itself."""
    seeded = _SEEDED.fullmatch(row.agent)
    if seeded:
        return _Method(seeded[1], row.training_steps), int(seeded[2])
    if row.method is not None and row.training_seed is not None:
        return _Method(row.method, row.training_steps), row.training_seed
    return _Method(row.agent, None), -1


def _method_names(rows: list[Row]) -> dict[_Method, str]:
    """Policies that were trained for different lengths are different methods."""
    methods = dict.fromkeys(_method_and_seed(row)[0] for row in rows)
    names = [method.name for method in methods if method.steps is not None]
    return {
        method: method.name
        if method.steps is None or names.count(method.name) == 1
        else f"{method.name} ({method.steps:,} steps)"
        for method in methods
    }


def _scenario_of(row: Row) -> _Scenario:
    episodes = row.episodes if row.runs else None
    return _Scenario(row.problem_hash or row.scenario, row.paths_hash, row.assumed, episodes)


def _scenario_names(rows: list[Row]) -> dict[_Scenario, str]:
    """Different problems that share a name are numbered."""
    names: dict[_Scenario, str] = {}
    for row in rows:
        scenario = _scenario_of(row)
        if scenario not in names:
            name = row.scenario + (f" assuming {row.assumed}" if row.assumed else "")
            names[scenario] = f"{name} ({len(names) + 1})" if name in names.values() else name
    return names
