"""Run every agent and bound on every trial, and cache finished runs for `--keep`."""

from collections.abc import Callable, Collection, Mapping, Sequence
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
from alloc_bench.report.rows import REFERENCE
from alloc_env import NotApplicableError
from alloc_env.errors import notice
from alloc_env.files import FilePath, check_writable
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Failure, Progress


class Job(NamedTuple):
    """One agent or bound on one scenario."""

    task: Callable[[], Outcome]
    cache_name: str | None = None  # of its file under `keep`, if it can be kept


Played = dict[str, Outcome | Failure]  # by the label of each agent and bound


def run_jobs(
    jobs: Mapping[str, dict[str, Job]],
    executor: Executor,
    progress: Progress,
    required: Collection[str] = (),
    keep: FilePath | None = None,
) -> dict[str, Played]:
    """Run each scenario's jobs. A `required` agent that applies to no scenario is an error."""
    if keep is not None:
        check_writable(keep, folder=True)
    done: dict[tuple[str, str], Outcome | Failure] = {}
    tasks, files = {}, {}
    for scenario, own in jobs.items():
        for name, (task, cache_name) in own.items():
            if keep is not None and cache_name is not None:
                files[scenario, name] = Path(keep, cache_name)
                kept = Outcome.load(files[scenario, name])
                if kept is not None:
                    done[scenario, name] = kept
                    continue
            tasks[scenario, name] = task
    if done:
        notice(f"Reusing {len(done)} finished runs from {keep}.")

    total = len(done) + len(tasks)
    with closing(executor.run(tasks)) as runs:
        for (scenario, name), result in runs:
            done[scenario, name] = result
            if isinstance(result, Outcome) and (scenario, name) in files:
                result.save(files[scenario, name])
            if name in required:
                listed = [each for each in jobs if name in jobs[each]]
                refuse_if_never_applies(name, [done.get((each, name)) for each in listed])
            progress(len(done), total)
    return {scenario: {name: done[scenario, name] for name in jobs[scenario]} for scenario in jobs}


def refuse_if_never_applies(name: str, results: Sequence[Outcome | Failure | None]) -> None:
    refusals = [each for each in results if isinstance(each, Failure) and each.not_applicable]
    if len(refusals) == len(results):
        raise NotApplicableError(f"{name} does not apply: {refusals[0].reason}")


def jobs_for(trial: Trial, specs: dict[str, AgentSpec], ceiling: bool) -> dict[str, Job]:
    """The reference agent and the oracle always play, and so does the optimum where it is known."""

    def job(function: Callable[[Trial], Outcome], identity: str | None) -> Job:
        return Job(partial(function, trial), identity and trial.key(identity))

    jobs = {
        name: job(partial(play, spec=spec), spec.identity)
        for name, spec in (specs | resolve(REFERENCE)).items()
    }
    jobs["oracle"] = job(play_oracle, "oracle")
    if ceiling:
        jobs["ceiling"] = job(play_ceiling, "ceiling")
        reference_is_informed = trial.believed is trial.problem and not trial.problem.sales_only
        if trial.has_expectations and not reference_is_informed:
            jobs[INFORMED] = job(play_informed, INFORMED)
    if not _plays_the_optimum(trial, specs) and has_optimum(trial):
        jobs[OPTIMUM] = job(play_optimum, OPTIMUM)
    return jobs


def with_optimum(trial: Trial, specs: dict[str, AgentSpec], played: Played) -> Played:
    """Where `optimal` is among the agents, `jobs_for` does not play it a second time."""
    if _plays_the_optimum(trial, specs) and has_optimum(trial):
        return played | {OPTIMUM: played["optimal"]}
    return played


def _plays_the_optimum(trial: Trial, specs: dict[str, AgentSpec]) -> bool:
    named = "optimal" in specs and specs["optimal"].identity == "optimal"
    return named and trial.believed is trial.problem
