"""Run every agent and bound on every trial, and cache finished runs for `--keep`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from alloc_bench.evaluation.agent_loading import AgentSpec, resolve
from alloc_bench.evaluation.ceiling_runs import play_ceiling
from alloc_bench.evaluation.trials import (
    INFORMED,
    OPTIMUM,
    Outcome,
    Trial,
    has_optimum,
    play,
    play_informed,
    play_optimum,
    play_oracle,
)
from alloc_bench.parallel.executor import HERE, Executor
from alloc_bench.parallel.tasks import Failure, Key, Progress
from alloc_bench.report.rows import REFERENCE
from alloc_env import NotApplicableError
from alloc_env.errors import notice
from alloc_env.files import FilePath, check_writable


class _Job(NamedTuple):
    play: Callable[[Trial], Outcome]
    identity: str | None  # as in `AgentSpec`


def run_trials(
    trials: Mapping[Key, Trial],
    specs: Mapping[Key, dict[str, AgentSpec]],
    *,
    must_apply: bool,
    progress: Progress,
    ceiling: bool = False,
    executor: Executor = HERE,
    keep: FilePath | None = None,
) -> dict[Key, dict[str, Outcome | Failure]]:
    """The reference agent and the oracle always play, and so does the optimum where it is known.

    With `must_apply`, an agent that applies in no trial is an error.
    """
    if keep is not None:
        check_writable(keep, folder=True)
    jobs = {key: _jobs(trial, specs[key], ceiling) for key, trial in trials.items()}
    done: dict[tuple[Key, str], Outcome | Failure] = {}
    tasks, files = {}, {}
    for key, trial in trials.items():
        for name, (job, identity) in jobs[key].items():
            if keep is not None and identity is not None:
                files[key, name] = Path(keep, trial.key(identity))
                kept = Outcome.load(files[key, name])
                if kept is not None:
                    done[key, name] = kept
                    continue
            tasks[key, name] = partial(job, trial)
    if done:
        notice(f"Reusing {len(done)} finished runs from {keep}.")

    total = len(done) + len(tasks)
    with closing(executor.run(tasks)) as runs:
        for (key, name), result in runs:
            done[key, name] = result
            if isinstance(result, Outcome) and (key, name) in files:
                result.save(files[key, name])
            if must_apply and name in specs[key]:
                listed = [each for each in trials if name in specs[each]]
                refuse_if_never_applies(name, [done.get((each, name)) for each in listed])
            progress(len(done), total)

    played = {key: {name: done[key, name] for name in jobs[key]} for key in trials}
    for key, trial in trials.items():
        if _plays_the_optimum(trial, specs[key]) and has_optimum(trial):
            played[key][OPTIMUM] = played[key]["optimal"]
    return played


def refuse_if_never_applies(name: str, results: Sequence[Outcome | Failure | None]) -> None:
    refusals = [each for each in results if isinstance(each, Failure) and each.not_applicable]
    if len(refusals) == len(results):
        raise NotApplicableError(f"{name} does not apply: {refusals[0].reason}")


def _jobs(trial: Trial, specs: dict[str, AgentSpec], ceiling: bool) -> dict[str, _Job]:
    jobs = {
        name: _Job(partial(play, spec=spec), spec.identity)
        for name, spec in (specs | resolve(REFERENCE)).items()
    }
    jobs["oracle"] = _Job(play_oracle, "oracle")
    if ceiling:
        jobs["ceiling"] = _Job(play_ceiling, "ceiling")
        reference_is_informed = trial.believed is trial.problem and not trial.problem.sales_only
        if trial.has_expectations and not reference_is_informed:
            jobs[INFORMED] = _Job(play_informed, INFORMED)
    if not _plays_the_optimum(trial, specs) and has_optimum(trial):
        jobs[OPTIMUM] = _Job(play_optimum, OPTIMUM)
    return jobs


def _plays_the_optimum(trial: Trial, specs: dict[str, AgentSpec]) -> bool:
    named = "optimal" in specs and specs["optimal"].identity == "optimal"
    return named and trial.believed is trial.problem
