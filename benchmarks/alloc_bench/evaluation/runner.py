"""Run every agent and bound on every trial, and keep finished runs for `--keep`."""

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
    """The work of playing one agent or bound on one scenario."""

    work: Callable[[], Outcome]
    file_name: str | None = None  # under `keep`; None if a kept outcome could be out of date


Played = dict[str, Outcome | Failure]  # by the label of each agent and bound


def run_jobs(
    jobs: Mapping[str, dict[str, Job]],
    executor: Executor,
    progress: Progress,
    required: Collection[str] = (),
    keep: FilePath | None = None,
) -> dict[str, Played]:
    """Return what each job gave, by scenario and label, as the `jobs` are.

    A `required` label that applies to no scenario is an error, as soon as that is known. Outcomes
    that are in the folder `keep` are reused, and new ones are saved there.
    """
    by_key = {(scenario, label): job for scenario in jobs for label, job in jobs[scenario].items()}
    files = {}
    if keep is not None:
        check_writable(keep, folder=True)
        files = {key: Path(keep, job.file_name) for key, job in by_key.items() if job.file_name}
    done: dict[tuple[str, str], Outcome | Failure] = {
        key: kept for key, file in files.items() if (kept := Outcome.load(file)) is not None
    }
    if done:
        notice(f"Reusing {len(done)} finished runs from {keep}.")

    to_do = {key: job.work for key, job in by_key.items() if key not in done}
    with closing(executor.run(to_do)) as finished:
        for (scenario, label), result in finished:
            done[scenario, label] = result
            if isinstance(result, Outcome) and (scenario, label) in files:
                result.save(files[scenario, label])
            if label in required:
                so_far = [done.get((each, label)) for each in jobs if label in jobs[each]]
                refuse_if_never_applies(label, so_far)
            progress(len(done), len(by_key))
    return {name: {label: done[name, label] for label in jobs[name]} for name in jobs}


def refuse_if_never_applies(label: str, results: Sequence[Outcome | Failure | None]) -> None:
    """Raise if each of an agent's `results` says that it does not apply. None is still to come."""
    refusals = [each for each in results if isinstance(each, Failure) and each.not_applicable]
    if len(refusals) == len(results):
        raise NotApplicableError(f"{label} does not apply: {refusals[0].reason}")


def jobs_for(trial: Trial, specs: dict[str, AgentSpec], ceiling: bool) -> dict[str, Job]:
    """Return a job for each of the `specs`, and for all that their rows are set against.

    That is the shrinking horizon, the oracle, the optimum where known, and the `ceiling` if asked.
    """

    def job(function: Callable[[Trial], Outcome], identity: str | None) -> Job:
        return Job(partial(function, trial), identity and trial.file_name(identity))

    jobs = {
        label: job(partial(play, spec=spec), spec.identity)
        for label, spec in (specs | resolve(REFERENCE)).items()
    }
    jobs["oracle"] = job(play_oracle, "oracle")
    if ceiling:
        jobs["ceiling"] = job(play_ceiling, "ceiling")
        reference_is_informed = not (trial.has_assumed_model or trial.problem.sales_only)
        if trial.has_expectations and not reference_is_informed:
            jobs[INFORMED] = job(play_informed, INFORMED)
    if not _an_agent_is_the_optimum(trial, specs) and has_optimum(trial):
        jobs[OPTIMUM] = job(play_optimum, OPTIMUM)
    return jobs


def with_optimum(trial: Trial, specs: dict[str, AgentSpec], played: Played) -> Played:
    """Return `played`, with the outcome of `optimal` as the optimum's if it took that job."""
    if _an_agent_is_the_optimum(trial, specs) and has_optimum(trial):
        return played | {OPTIMUM: played["optimal"]}
    return played


def _an_agent_is_the_optimum(trial: Trial, specs: dict[str, AgentSpec]) -> bool:
    """Return whether the built-in `optimal` is among the agents, and is given the true model."""
    is_among_them = "optimal" in specs and specs["optimal"].identity == "optimal"
    return is_among_them and not trial.has_assumed_model


def outcomes_of(played: Played) -> dict[str, Outcome]:
    """Return the jobs of `played` that finished."""
    return {label: each for label, each in played.items() if isinstance(each, Outcome)}


def failures_of(played: Played) -> dict[str, Failure]:
    """Return the jobs of `played` that raised or did not apply."""
    return {label: each for label, each in played.items() if isinstance(each, Failure)}
