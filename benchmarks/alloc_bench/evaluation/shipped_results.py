"""`summarize --baselines`: find the shipped results that a user's rows can be set beside.

`benchmarks/make/baselines.py` makes the files. They are ordinary results, and are matched to the
user's by the hashes of their problems.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from alloc_bench.evaluation.agent_loading import BOUNDS
from alloc_bench.evaluation.methods import NO_SEED, MethodKey, method_and_seed
from alloc_bench.evaluation.pooling import Evaluation, track_of
from alloc_bench.evaluation.results import Results, load_results
from alloc_bench.report.rows import Row
from alloc_env import InputError
from alloc_env.errors import shortened

SHIPPED = Path(__file__).parent / "baselines"


class _Baseline(NamedTuple):
    """A shipped row, with the seed of the paths that it was scored on."""

    row: Row
    seed: int


def with_baselines(given: list[Results]) -> list[Results]:
    """Return the user's results, and after them the shipped ones for the same problems.

    A row of the user's that repeats a shipped one is dropped. Where a method of the user's merely
    has a shipped one's name, both are kept, and the shipped one is marked.
    """
    shipped = [load_results(path) for path in sorted(SHIPPED.glob("*.json.gz"))]
    _refuse_other_evaluations(given, shipped)
    users_rows = _agent_rows(given)
    played = {_problem_of(row) for row in users_rows}
    shipped = _with_rows(shipped, lambda row: row if _problem_of(row) in played else None)

    shipped_rows = _agent_rows(shipped)
    repeats = {row for row in users_rows if any(_is_same_run(row, each) for each in shipped_rows)}
    users_methods = {_method_of(row) for row in users_rows if row not in repeats}
    dropped = {row for row in repeats if _method_of(row) not in users_methods}
    return [
        *_with_rows(given, lambda row: None if row in dropped else row),
        *_with_rows(shipped, lambda row: _marked(row) if _method_of(row) in users_methods else row),
    ]


def _with_rows(all_results: list[Results], change: Callable[[Row], Row | None]) -> list[Results]:
    """Return the results with `change(row)` in place of each row; None drops the row."""
    return [replace(each, rows=[*filter(None, map(change, each.rows))]) for each in all_results]


def _agent_rows(all_results: list[Results]) -> list[Row]:
    """Return the rows of all the results, without those of the bounds."""
    return [row for results in all_results for row in results.rows if row.agent not in BOUNDS]


def _problem_of(row: Row) -> tuple[str, str | None]:
    """Return the row's track and the hash of its problem."""
    return track_of(row), row.problem_hash


def _method_of(row: Row) -> tuple[str, MethodKey]:
    """Return the row's track and its method."""
    return track_of(row), method_and_seed(row)[0]


def _is_same_run(row: Row, other: Row) -> bool:
    """Return whether both rows have the same problem, method and seed, and earn the same."""
    return (
        _problem_of(row) == _problem_of(other)
        and method_and_seed(row) == method_and_seed(other)
        and math.isclose(row.mean, other.mean, rel_tol=1e-6)
    )


def _marked(row: Row) -> Row:
    """Return the row with a label that makes it a method of its own, as "ppo (shipped).seed-0"."""
    method, seed = method_and_seed(row)
    label = f"{method.name} (shipped)" + ("" if seed == NO_SEED else f".seed-{seed}")
    return replace(row, agent=label, belief=method.belief)


def _refuse_other_evaluations(given: list[Results], shipped: list[Results]) -> None:
    """Raise if a row was evaluated otherwise than its baselines, or if its whole track has none.

    A single scenario without baselines is no error, since the summary leaves it out.
    """
    baselines = {
        _problem_of(row): _Baseline(row, results.seed)
        for results in shipped
        for row in _agent_rows([results])
    }
    covered = {track_of(row) for row in _agent_rows(given) if _problem_of(row) in baselines}
    for results in given:
        for row in _agent_rows([results]):
            baseline = baselines.get(_problem_of(row))
            if baseline is None and track_of(row) not in covered:
                raise InputError(_no_baselines_message(row, list(baselines.values())))
            if baseline is not None and (how := _how_it_differs(row, results.seed, baseline)):
                raise InputError(
                    f"{row.agent} on {row.scenario} was evaluated {how}, unlike the baselines; "
                    f"evaluate it with: {_command_for([baseline])}"
                )


def _how_it_differs(row: Row, seed: int, baseline: _Baseline) -> str:
    """Return how the row's evaluation differs from the baseline's, as "with --assume", or ""."""
    if row.paths_hash:
        return "on recorded paths"
    if row.assumed:
        return "with --assume"
    if row.runs != baseline.row.runs:
        return f"with --runs {row.runs}"
    evaluation = Evaluation.of(row, seed)
    return "" if evaluation == Evaluation.of(*baseline) else f"with {evaluation}"


def _no_baselines_message(row: Row, baselines: list[_Baseline]) -> str:
    """Return the message for a row whose problem has no baselines, which says what has some."""
    on_its_track = [each for each in baselines if track_of(each.row) == track_of(row)]
    if on_its_track:
        return (
            f"no baselines are shipped for the problem of {row.agent} on {row.scenario}. They "
            "cover only the protocol's scenarios, and not whole units. To get them, run: "
            + _command_for(on_its_track)
        )
    tracks = dict.fromkeys(repr(track_of(each.row)) for each in baselines)
    return f"no baselines are shipped for {track_of(row)!r}, but only for {shortened(tracks, 30)}"


def _command_for(baselines: list[_Baseline]) -> str:
    """Return the command that evaluates an agent as these baselines of one track were."""
    first = baselines[0].row
    words = ["seqalloc", "online" if first.runs else "compare", "--agent AGENT"]
    if first.family is None:
        words += [f"--scenario {baseline.row.scenario}" for baseline in baselines]
    else:
        words.append(f"--family {first.family} --split {first.split}")
    if first.on_protocol is False:
        words.append(f"--horizon {first.horizon}")
        words += [
            f"--range {name}={low}:{high}" for name, (low, high) in (first.ranges or {}).items()
        ]
    if first.sales_only:
        words.append("--sales-only")
    if first.runs:
        words.append(f"--runs {first.runs}")
    return " ".join([*words, str(Evaluation.of(*baselines[0])), "--json FILE"])
