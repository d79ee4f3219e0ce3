"""Pool rows of results into each method's (runs, scenarios) scores, where they are comparable."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from alloc_bench.evaluation.agent_loading import BOUNDS, BUILT_IN
from alloc_bench.evaluation.methods import (
    MethodKey,
    announce_unused_labels,
    method_and_seed,
    method_names,
)
from alloc_bench.report.rows import ResultRows, Row
from alloc_env import InputError
from alloc_env.checks import Array
from alloc_env.errors import counted, shortened

RowsByScenario = dict[str, list[Row]]  # one method's, each list in order of seed


class Setting(NamedTuple):
    """What a row's agent had to solve. A scenario's name does not tell: two may share one."""

    problem: str
    paths_hash: str | None
    assumed: str | None
    cost: float | None
    episodes_of_learning: int | None

    @classmethod
    def of(cls, row: Row) -> "Setting":
        """Return the setting of a row."""
        return cls(
            problem=row.problem_hash or row.scenario,
            paths_hash=row.paths_hash,
            assumed=row.assumed,
            cost=row.cost,
            episodes_of_learning=row.episodes if row.runs else None,
        )


class Evaluation(NamedTuple):
    """Which demand paths a row was scored on. It prints as the options that choose them."""

    episodes: int
    seed: int | None  # None for recorded paths

    @classmethod
    def of(cls, row: Row, seed: int) -> "Evaluation":
        """Return the evaluation of a row from results with this `seed`."""
        return cls(row.episodes, None if row.paths_hash else seed)

    def __str__(self) -> str:
        return f"--episodes {self.episodes}" + ("" if self.seed is None else f" --seed {self.seed}")


class PooledMethod(NamedTuple):
    """A method's runs on one track."""

    key: MethodKey
    scores: Array  # (runs, scenarios)
    rows: list[Row]  # that the scores come from


@dataclass
class PooledTrack:
    """Scores that may be pooled, because agents knew and saw the same in all of them.

    Attributes:
        name: as "sales only" or "presale/test, demand seen".
        score: the bound that the scores are shares of.
        scenarios: the names of the scores' columns, which for a family are its problems.
        methods: by name.
        left_out: what could not be used, and why.
    """

    name: str
    score: str
    scenarios: list[str] = field(default_factory=list)
    methods: dict[str, PooledMethod] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)

    @property
    def is_of_a_family(self) -> bool:
        """Whether its scenarios are the problems of a family."""
        return any(row.is_of_a_family for method in self.methods.values() for row in method.rows)


def pool(all_results: Iterable[ResultRows], score: str | None) -> list[PooledTrack]:
    """Return each track that the agents' rows belong to. A `score` of None is the tightest."""
    rows_by_track: dict[str, list[tuple[Row, Evaluation]]] = defaultdict(list)
    totals_by_track: dict[str, list[str]] = defaultdict(list)
    inapplicable = set()
    for results in all_results:
        inapplicable |= {absence.agent for absence in results.left_out if absence.agent in BUILT_IN}
        has_hashes = any(row.problem_hash for row in results.rows)
        for row in results.rows:
            is_a_backtests_total = has_hashes and row.problem_hash is None
            if is_a_backtests_total:
                reason = f"{row.scenario}: it is no problem of its own"
                totals_by_track[track_of(row)].append(reason)
            elif row.agent not in BOUNDS:
                rows_by_track[track_of(row)].append((row, Evaluation.of(row, results.seed)))
    tracks = []
    for name, evaluated in rows_by_track.items():
        rows, evaluated_otherwise = _on_the_same_paths(evaluated)
        track = _track(name, rows, score or _tightest_score(rows), inapplicable)
        track.left_out += evaluated_otherwise + totals_by_track[name]
        tracks.append(track)
    return tracks


def track_of(row: Row) -> str:
    """Return the name of the row's track, as "sales only" or "presale/test, demand seen"."""
    seen = "sales only" if row.sales_only else "demand seen"
    if row.is_of_a_family:
        return f"{row.scenario}, {seen}"
    return f"model unknown, {seen}" if row.runs else seen


def _on_the_same_paths(evaluated: list[tuple[Row, Evaluation]]) -> tuple[list[Row], list[str]]:
    """Return the rows that have their scenario's commonest evaluation, and why the others go.

    Of two evaluations that are as common, the one with more episodes is kept.
    """
    groups: dict[Setting, dict[Evaluation, dict[str, Row]]] = defaultdict(lambda: defaultdict(dict))
    for row, evaluation in evaluated:
        groups[Setting.of(row)][evaluation][row.agent] = row
    chosen, reasons = {}, []
    for setting, by_evaluation in groups.items():
        sizes = {each: (len(rows), each.episodes) for each, rows in by_evaluation.items()}
        chosen[setting] = max(sizes, key=sizes.__getitem__)
        for evaluation, rows_by_label in by_evaluation.items():
            if evaluation != chosen[setting]:
                scenario = next(iter(rows_by_label.values())).scenario
                reasons.append(
                    f"{shortened(rows_by_label, 4)} on {scenario}: evaluated with {evaluation}, on "
                    f"other paths than the rest; evaluate again with {chosen[setting]}"
                )
    return [row for row, own in evaluated if own == chosen[Setting.of(row)]], reasons


def _tightest_score(rows: list[Row]) -> str:
    """Return the tightest bound that all the rows share. Only a family's optimum counts."""
    if all(row.is_of_a_family and row.share_of_optimum is not None for row in rows):
        return "optimum"
    return "ceiling" if all(row.share_of_ceiling is not None for row in rows) else "oracle"


def _track(name: str, rows: list[Row], score: str, inapplicable: set[str]) -> PooledTrack:
    """Return the track of these `rows`, on the scenarios that its methods share."""
    announce_unused_labels(rows)
    names = method_names(rows)
    by_method, left_out = _usable_rows(rows, score, names)
    shared, unshared = _shared_scenarios(name, by_method, inapplicable)
    by_problem, without_problems = _is_scored_by_problem(by_method)
    track = PooledTrack(name, score, left_out=left_out + unshared + without_problems)

    keys = {method: key for key, method in names.items()}
    for method, by_scenario in by_method.items():
        lacking = [scenario for scenario in shared if scenario not in by_scenario]
        if lacking:
            track.left_out.append(f"{method}: it does not apply to {shortened(lacking)}")
            continue
        blocks = [
            np.vstack([_scores(row, score, by_problem) for row in by_scenario[scenario]])
            for scenario in shared
        ]
        runs = min(map(len, blocks))
        if runs < max(map(len, blocks)):
            kept = counted(runs, "run")
            track.left_out.append(f"{method}: its later seeds, as some scenario has only {kept}")
        scores = np.hstack([block[:runs] for block in blocks])
        used = [row for scenario in shared for row in by_scenario[scenario][:runs]]
        track.methods[method] = PooledMethod(keys[method], scores, used)
        track.scenarios = [
            f"{scenario}/{number}" if by_problem else scenario
            for scenario, block in zip(shared, blocks, strict=True)
            for number in range(block.shape[1])
        ]
    return track


def _usable_rows(
    rows: list[Row], score: str, names: dict[MethodKey, str]
) -> tuple[dict[str, RowsByScenario], list[str]]:
    """Return each method's rows, one for each seed on each scenario, and why any other goes."""
    scenario_names = _scenario_names(rows)
    by_seed: dict[tuple[str, str], dict[int, Row]] = defaultdict(dict)
    unscored: dict[str, list[str]] = defaultdict(list)
    reasons = []
    for row in rows:
        (key, seed), scenario = method_and_seed(row), scenario_names[Setting.of(row)]
        scores = _scores(row, score)
        if row.sees_future:
            reasons.append(f"{row.agent} on {scenario}: it seems to see the future")
        elif not len(scores):
            unscored[scenario].append(row.agent)
        else:
            first = by_seed[names[key], scenario].setdefault(seed, row)
            if not np.array_equal(_scores(first, score), scores):
                reasons.append(f"{row.agent} on {scenario}: a second score for the same run")
    for scenario, labels in unscored.items():
        reasons.append(f"{scenario}: no share of the {score} for {shortened(labels, 4)}")

    by_method: dict[str, RowsByScenario] = defaultdict(dict)
    for (method, scenario), own in by_seed.items():
        by_method[method][scenario] = [own[seed] for seed in sorted(own)]
    return by_method, reasons


def _shared_scenarios(
    track: str, by_method: dict[str, RowsByScenario], inapplicable: set[str]
) -> tuple[list[str], list[str]]:
    """Return the scenarios that every method has, and why each of the others is left out.

    A built-in agent that is `inapplicable` somewhere does not count, or it would narrow the rest.
    """
    played = dict.fromkeys(scenario for own in by_method.values() for scenario in own)
    counting = [
        own
        for method, own in by_method.items()
        if method not in inapplicable or len(own) == len(played)
    ] or list(by_method.values())
    shared = [scenario for scenario in played if all(scenario in own for own in counting)]
    if by_method and not shared:
        listed = (f"{method} has {shortened(own, 4)}" for method, own in by_method.items())
        raise InputError(f"{track}: the methods share no scenario: {'; '.join(listed)}")
    reasons = []
    for scenario in played:
        if scenario not in shared:
            lacking = [method for method, own in by_method.items() if scenario not in own]
            reasons.append(f"{scenario}: it has no score for {shortened(lacking)}")
    return shared, reasons


def _is_scored_by_problem(by_method: dict[str, RowsByScenario]) -> tuple[bool, list[str]]:
    """Return whether every row has a score for each problem, and if only some do, a reason."""
    rows = [row for own in by_method.values() for seeds in own.values() for row in seeds]
    lacking = [row.agent for row in rows if row.problem_shares is None]
    only_some_have_them = 0 < len(lacking) < len(rows)
    if only_some_have_them:
        return False, [
            f"the scores on single problems, since those of {shortened(lacking, 4)} were not kept "
            "by the release that scored them; evaluate them again"
        ]
    return not lacking, []


def _scores(row: Row, score: str, by_problem: bool = False) -> Array:
    """Return a row's shares of the bound `score` as (runs, 1), or `by_problem` as (1, problems).

    Only a row from `online` holds several runs. A row without that share has no runs.
    """
    if by_problem and row.problem_shares is not None:
        return np.array([row.problem_shares[score]])
    shares = row.run_shares if score == "oracle" and row.run_shares else [row.share_of(score)]
    known = [share for share in shares if share is not None and math.isfinite(share)]
    return np.array(known).reshape(-1, 1)


def _scenario_names(rows: list[Row]) -> dict[Setting, str]:
    """Return a name for each setting of the rows. Settings that would share one are numbered."""
    names: dict[Setting, str] = {}
    run_lengths = {row.episodes for row in rows if row.runs}
    for row in rows:
        setting = Setting.of(row)
        if setting not in names:
            name = row.scenario + (f" assuming {row.assumed}" if row.assumed else "")
            if len(run_lengths) > 1:
                name += f" in runs of {counted(row.episodes, 'episode')}"
            names[setting] = f"{name} ({len(names) + 1})" if name in names.values() else name
    return names
