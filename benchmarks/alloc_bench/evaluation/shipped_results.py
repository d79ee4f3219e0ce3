"""`summarize --baselines`: find the shipped results that a user's rows can be set beside.

`benchmarks/make/baselines.py` makes the files. They are ordinary results, and are matched to the
user's by the hashes of their problems.
"""

import math
from dataclasses import replace
from pathlib import Path

from alloc_bench.evaluation.agent_loading import BOUNDS
from alloc_bench.evaluation.pooling import Evaluation, method_and_seed, track_of
from alloc_bench.evaluation.results import Results, load_results
from alloc_bench.report.rows import Row
from alloc_env import InputError
from alloc_env.errors import shortened

SHIPPED = Path(__file__).parent / "baselines"


def with_baselines(given: list[Results]) -> list[Results]:
    """The user's results, and after them the shipped ones for the same problems."""
    shipped = [load_results(path) for path in sorted(SHIPPED.glob("*.json.gz"))]
    _refuse_other_evaluations(given, shipped)
    own = _agent_rows(given)
    played = {_problem(row) for row in own}
    shipped = [
        replace(results, rows=[row for row in results.rows if _problem(row) in played])
        for results in shipped
    ]

    # The user's file may hold a baseline too, or a method of their own under a baseline's name.
    theirs = _agent_rows(shipped)
    repeated = {row for row in own if any(_same_run(row, other) for other in theirs)}
    taken = {(track_of(row), method_and_seed(row)[0]) for row in own if row not in repeated}
    renamed = {row for row in theirs if (track_of(row), method_and_seed(row)[0]) in taken}
    repeated -= {row for row in repeated if (track_of(row), method_and_seed(row)[0]) in taken}
    return [
        *(replace(each, rows=[row for row in each.rows if row not in repeated]) for each in given),
        *(
            replace(each, rows=[_marked(row) if row in renamed else row for row in each.rows])
            for each in shipped
        ),
    ]


def _agent_rows(all_results: list[Results]) -> list[Row]:
    return [row for results in all_results for row in results.rows if row.agent not in BOUNDS]


def _problem(row: Row) -> tuple[str, str | None]:
    return track_of(row), row.problem_hash


def _same_run(row: Row, other: Row) -> bool:
    return (
        _problem(row) == _problem(other)
        and method_and_seed(row) == method_and_seed(other)
        and math.isclose(row.mean, other.mean, rel_tol=1e-6)
    )


def _marked(row: Row) -> Row:
    method, seed = method_and_seed(row)
    return replace(row, agent=f"{method.name} (shipped)" + (f".seed-{seed}" if seed >= 0 else ""))


def _refuse_other_evaluations(given: list[Results], shipped: list[Results]) -> None:
    """A scenario without baselines is left to the summary, unless its whole track has none."""
    examples = {_problem(row): (row, each.seed) for each in shipped for row in _agent_rows([each])}
    covered = {track_of(row) for row in _agent_rows(given) if _problem(row) in examples}
    for results in given:
        for row in _agent_rows([results]):
            if _problem(row) in examples:
                example, seed = examples[_problem(row)]
                difference = _difference(row, results.seed, example, seed)
                if difference:
                    raise InputError(
                        f"{row.agent} on {row.scenario} was evaluated {difference}, unlike the "
                        f"baselines; evaluate it with: {_command([example], seed)}"
                    )
            elif track_of(row) not in covered:
                raise InputError(_no_baselines(row, list(examples.values())))


def _difference(row: Row, seed: int, example: Row, examples_seed: int) -> str:
    if row.paths_hash:
        return "on recorded paths"
    if row.assumed:
        return "with --assume"
    if row.runs != example.runs:
        return f"with --runs {row.runs}"
    evaluation = Evaluation.of(row, seed)
    return "" if evaluation == Evaluation.of(example, examples_seed) else f"with {evaluation}"


def _no_baselines(row: Row, examples: list[tuple[Row, int]]) -> str:
    on_track = [each for each in examples if track_of(each[0]) == track_of(row)]
    if on_track:
        command = _command([example for example, _ in on_track], on_track[0][1])
        return (
            f"no baselines are shipped for the problem of {row.agent} on {row.scenario}. They "
            f"cover only the protocol's scenarios, and not whole units. To get them, run: {command}"
        )
    names = dict.fromkeys(repr(track_of(example)) for example, _ in examples)
    return f"no baselines are shipped for {track_of(row)!r}, but only for {shortened(names)}"


def _command(rows: list[Row], seed: int) -> str:
    """That evaluates an agent as these rows of one track were."""
    first = rows[0]
    words = ["seqalloc", "online" if first.runs else "compare", "--agent AGENT"]
    if first.problems:
        words.append("--family {} --split {}".format(*first.scenario.split("/")))
    else:
        words += [f"--scenario {row.scenario}" for row in rows]
    if first.sales_only:
        words.append("--sales-only")
    if first.runs:
        words.append(f"--runs {first.runs}")
    return " ".join([*words, str(Evaluation.of(first, seed)), "--json FILE"])
