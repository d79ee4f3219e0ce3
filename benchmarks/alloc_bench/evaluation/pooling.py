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
from alloc_env.errors import counted, notice, shortened
from alloc_env.files import file_stem

_SEEDED = re.compile(r"(.+)\.seed-(\d{1,18})(?:\.zip)?")  # as in mine.seed-3


class Setting(NamedTuple):
    """What is being solved. A scenario's name does not tell: two problems may share one."""

    problem: str
    paths_hash: str | None
    assumed: str | None
    cost: float | None
    episodes_of_learning: int | None

    @classmethod
    def of(cls, row: Row) -> "Setting":
        episodes = row.episodes if row.runs else None
        return cls(
            row.problem_hash or row.scenario, row.paths_hash, row.assumed, row.cost, episodes
        )


class Evaluation(NamedTuple):
    """Which demand paths a row was scored on. Recorded paths have no seed."""

    episodes: int
    seed: int | None

    @classmethod
    def of(cls, row: Row, seed: int) -> "Evaluation":
        return cls(row.episodes, None if row.paths_hash else seed)

    def __str__(self) -> str:
        return f"--episodes {self.episodes}" + ("" if self.seed is None else f" --seed {self.seed}")


class MethodKey(NamedTuple):
    """Policies that were trained for different lengths are different methods."""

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
    rows_by_track: dict[str, list[tuple[Row, Evaluation]]] = defaultdict(list)
    sums: dict[str, list[str]] = defaultdict(list)
    inapplicable = set()
    for results in all_results:
        inapplicable |= {absence.agent for absence in results.left_out if absence.agent in BUILT_IN}
        has_problems = any(row.problem_hash for row in results.rows)
        for row in results.rows:
            if has_problems and row.problem_hash is None:  # the total of a backtest's series
                sums[track_of(row)].append(f"{row.scenario}: it is no problem of its own")
            elif row.agent not in BOUNDS:
                rows_by_track[track_of(row)].append((row, Evaluation.of(row, results.seed)))
    found = []
    for name, evaluated in rows_by_track.items():
        rows, unlike = _evaluated_alike(evaluated)
        found.append(_track(name, rows, score or _default_score(rows), inapplicable))
        found[-1].left_out += unlike + sums[name]
    return found


def track_of(row: Row) -> str:
    seen = "sales only" if row.sales_only else "demand seen"
    if row.problems:
        return f"{row.scenario}, {seen}"
    return f"model unknown, {seen}" if row.runs else seen


def _evaluated_alike(evaluated: list[tuple[Row, Evaluation]]) -> tuple[list[Row], list[str]]:
    """On each scenario, the rows of the evaluation that most runs share, and why the rest go."""
    agents: dict[Setting, dict[Evaluation, dict[str, Row]]] = defaultdict(lambda: defaultdict(dict))
    for row, evaluation in evaluated:
        agents[Setting.of(row)][evaluation][row.agent] = row
    chosen, reasons = {}, []
    for setting, groups in agents.items():
        sizes = {each: (len(rows), each.episodes) for each, rows in groups.items()}
        chosen[setting] = max(sizes, key=sizes.__getitem__)
        for evaluation, rows in groups.items():
            if evaluation != chosen[setting]:
                scenario = next(iter(rows.values())).scenario
                reasons.append(
                    f"{shortened(rows, 4)} on {scenario}: evaluated with {evaluation}, on other "
                    f"paths than the rest; evaluate again with {chosen[setting]}"
                )
    return [row for row, own in evaluated if own == chosen[Setting.of(row)]], reasons


def _default_score(rows: list[Row]) -> str:
    if all(row.problems and row.share_of_optimum is not None for row in rows):
        return "optimum"
    return "ceiling" if all(row.share_of_ceiling is not None for row in rows) else "oracle"


def _track(name: str, rows: list[Row], score: str, inapplicable: set[str]) -> Track:
    track = Track(name, score)
    runs = _runs(rows, track, _scenario_names(rows))
    _announce_unused_labels(rows)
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
    rows: list[Row], track: Track, scenario_names: dict[Setting, str]
) -> dict[str, dict[str, list[float]]]:
    """Each method's scores on each scenario, in order of seed."""
    method_names = _method_names(rows)
    by_seed: dict[tuple[str, str], dict[int, list[float]]] = defaultdict(dict)
    unscored: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        method, seed = method_and_seed(row)
        scenario, scores = scenario_names[Setting.of(row)], _scores(row, track.score)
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


def method_and_seed(row: Row) -> tuple[MethodKey, int]:
    """A label such as mine.seed-3 goes before what a policy file says of itself."""
    seeded = _SEEDED.fullmatch(row.agent)
    if seeded:
        # A single SB3 model goes by its path, as in runs/paper-20.mine.seed-3.zip.
        named_for = re.escape(file_stem(row.scenario.partition("/")[0]))
        name = re.sub(rf"(^|[/\\]){named_for}\.", r"\1", seeded[1])
        return MethodKey(name, row.training_steps), int(seeded[2])
    if row.method is not None and row.training_seed is not None:
        return MethodKey(row.method, row.training_steps), row.training_seed
    return MethodKey(row.agent, None), -1


def _announce_unused_labels(rows: list[Row]) -> None:
    """A policy file goes by its path or its agent's name, unless the user gave it a label."""
    labels = dict.fromkeys(
        row.agent
        for row in rows
        if row.method not in (None, row.agent)
        and not (_SEEDED.fullmatch(row.agent) or re.search(r"[/\\]|\.npz$", row.agent))
    )
    if labels:
        notice(
            f"These are pooled under the method that their policy files name: {shortened(labels)}. "
            "A label that ends in .seed-N, as mine.seed-0 does, keeps its own name."
        )


def _method_names(rows: list[Row]) -> dict[MethodKey, str]:
    methods = dict.fromkeys(method_and_seed(row)[0] for row in rows)
    names = [method.name for method in methods]
    return {
        method: method.name
        if method.steps is None or names.count(method.name) == 1
        else f"{method.name} ({method.steps:,} steps)"
        for method in methods
    }


def _scenario_names(rows: list[Row]) -> dict[Setting, str]:
    """Different problems that share a name are numbered."""
    names: dict[Setting, str] = {}
    lengths = {row.episodes for row in rows if row.runs}
    for row in rows:
        setting = Setting.of(row)
        if setting not in names:
            name = row.scenario + (f" assuming {row.assumed}" if row.assumed else "")
            if len(lengths) > 1:
                name += f" in runs of {counted(row.episodes, 'episode')}"
            names[setting] = f"{name} ({len(names) + 1})" if name in names.values() else name
    return names
