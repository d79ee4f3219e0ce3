"""`online`: evaluate learners that are not told the demand model, and learn it as they play."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.online.learners import Even, Gradient, LearnerFactory, play_run
from alloc_agents.online.refit import Refit, RefitOnSales
from alloc_agents.simulation import (
    BLOCK,
    Rollout,
    Stream,
    expected_revenue,
    generator,
    one_step_marginals,
)
from alloc_bench.evaluation.agent_loading import agent_files, by_label, imported_factory
from alloc_bench.evaluation.comparison import load_scenarios, recorded_paths
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.runner import Played, jobs_for, refuse_if_never_applies, run_jobs
from alloc_bench.evaluation.scoring import add_rows
from alloc_bench.evaluation.trials import Outcome, Trial
from alloc_bench.report.rows import REFERENCE
from alloc_env import InputError, Problem
from alloc_env.checks import MAX_BATCH_CELLS, Array, as_list, count
from alloc_env.errors import counted, notice, unknown
from alloc_env.files import FilePath, input_files
from alloc_env.scenarios import DEFAULT_SCENARIO, Scenario
from alloc_planner.forecasting.outliers import warn_of_outliers
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Failure, Progress, no_progress

DEFAULT_EPISODES = 100
DEFAULT_RUNS = 20
LEARNERS: dict[str, LearnerFactory] = {
    "even": Even,
    "gradient": Gradient,
    "refit-on-sales": RefitOnSales,
    "refit": Refit,
}

NamedLearner = str | LearnerFactory


def online(
    scenarios: Scenario | Iterable[Scenario] = DEFAULT_SCENARIO,
    agents: NamedLearner | Iterable[NamedLearner] | Mapping[str, NamedLearner] | None = None,
    *,
    episodes: int | None = None,
    runs: int | None = None,
    seed: int = 0,
    replay: FilePath | ArrayLike | None = None,
    decimal: str | None = None,
    integer: bool = False,
    sales_only: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Results:
    """Score learners on all the episodes of runs in which nobody tells them the demand model.

    A learner is built afresh for each run, from `alloc_env.Terms`. It has `predict`, as any agent,
    and `update(observation)`, which is given each episode's last observation. Both get batches of
    one. All learners play the same paths. One that draws random numbers can seed them with
    `terms.seed`, which differs from run to run.

    Args:
        scenarios: names, files or problems.
        agents: "even", "gradient", "refit", "refit-on-sales", "module:factory", or functions from
            `Terms` to a learner; a dict labels them. By default, the built-in ones that apply.
        episodes: in each run: 100 by default, or all of `replay`.
        runs: 20 by default, or as many as fit into `replay`, one after another.
        seed: fixes the demand paths, and each run's `terms.seed`.
        replay: recorded (paths, T) demand in order of time, or a CSV file of it.
        decimal: that file's decimal mark, "." or ",", if in doubt.
        integer: allocate whole units only.
        sales_only: learners see their sales, and never the demand beyond a sell-out.
        jobs: spread the runs over so many local processes.
        scheduler: or over the Dask cluster at this address.
        progress: is told how much is done, and how much there is.

    Returns:
        Rows as `compare` gives them, with intervals across runs and each one's `curve`. The
        shrinking horizon, which knows the model, and the oracle are always among them.
    """
    seed, executor = count("seed", seed, least=0), Executor(jobs, scheduler)
    episodes = None if episodes is None else count("episodes", episodes)
    runs = None if runs is None else count("runs", runs)
    scenarios = as_list(scenarios)
    agents = None if agents is None else by_label(agents)
    problems = load_scenarios(scenarios, integer, sales_only)
    learners = _learner_factories(agents, any(problem.sales_only for problem in problems.values()))
    trials = {
        name: _trial(problem, episodes, runs, seed, replay, decimal)
        for name, problem in problems.items()
    }
    references = {name: jobs_for(trial, {}, ceiling=False) for name, trial in trials.items()}
    played = run_jobs(references, executor, no_progress)
    for scenario, outcomes in _play_learners(trials, learners, executor, progress).items():
        played[scenario] |= outcomes
    if agents is not None:
        for name in learners:
            refuse_if_never_applies(name, [outcomes[name] for outcomes in played.values()])

    results = Results([], seed, _inputs=(*input_files([*scenarios, replay]), *agent_files(agents)))
    for scenario, trial in trials.items():
        shown = [*learners, REFERENCE]
        add_rows(results, scenario, trial, shown, played[scenario])
    if any(trial.runs == 1 for trial in trials.values()):
        results.notes.append("With one run, intervals allow for dependence between its episodes.")
    if replay is not None:
        results.notes.append(
            f"{REFERENCE} has the scenario's model, which may not fit these paths."
        )
    return results


def _learner_factories(agents: Any, sales_only: bool) -> dict[str, LearnerFactory]:
    """Return the factory of each of the `agents` by label, or of the built-in ones that apply."""
    if agents is None:
        agents = [name for name in LEARNERS if sales_only or name != "refit-on-sales"]
    learners = {}
    for label, agent in by_label(agents).items():
        if label == REFERENCE:  # it always plays
            continue
        if hasattr(agent, "predict") and not isinstance(agent, type):
            raise InputError("pass a function from Terms to the learner, not the learner itself")
        learners[label] = agent if callable(agent) else _named_factory(str(agent))
    return learners


def _named_factory(name: str) -> LearnerFactory:
    """Return the factory of a built-in learner, or of module:factory."""
    factory = LEARNERS.get(name) or imported_factory(name)
    if factory is None:
        raise unknown("learner", name, LEARNERS)
    return factory


def _trial(
    problem: Problem,
    episodes: int | None,
    runs: int | None,
    seed: int,
    replay: FilePath | ArrayLike | None,
    decimal: str | None,
) -> Trial:
    """Return the problem's trial, whose episodes are those of all the runs, one after another.

    Recorded paths make as many whole runs as fit, up to `runs`.
    """
    if replay is None:
        runs = runs or DEFAULT_RUNS
        total = runs * (episodes or DEFAULT_EPISODES)
        count("runs x episodes", total, most=MAX_BATCH_CELLS // problem.horizon)
        return Trial(problem, problem, total, seed, runs=runs)
    paths = recorded_paths(replay, problem.horizon, decimal, least=episodes or 0)
    episodes = episodes or len(paths)
    most_runs = len(paths) // episodes
    if runs is not None and runs > most_runs:
        notice(
            f"The {len(paths):,} recorded paths make {counted(most_runs, 'run')} of "
            f"{counted(episodes, 'episode')}, not {runs:,}."
        )
    runs = min(runs or most_runs, most_runs)
    paths = paths[: runs * episodes]
    warn_of_outliers(problem.demand, paths)
    return Trial(problem, problem, len(paths), seed, paths, runs=runs)


def _play_learners(
    trials: dict[str, Trial],
    learners: dict[str, LearnerFactory],
    executor: Executor,
    progress: Progress,
) -> dict[str, Played]:
    """Return what each learner did over all the runs of each trial, by scenario and label."""
    work = {}
    for scenario, trial in trials.items():
        all_paths = np.vstack(list(trial.blocks(trial.episodes)))
        for run, paths in enumerate(np.split(all_paths, trial.runs or 1)):
            seed = int(generator(Stream.TRAINING, trial.seed, run).integers(2**31))
            for label, build in learners.items():
                work[scenario, label, run] = partial(play_run, trial.problem, build, paths, seed)
    done = {}
    progress(0, max(len(work), 1))
    with closing(executor.run(work)) as finished:
        for key, result in finished:
            done[key] = result
            progress(len(done), len(work))

    played = {}
    for scenario, trial in trials.items():
        runs = range(trial.runs or 1)
        runs_by_label = {label: [done[scenario, label, run] for run in runs] for label in learners}
        played[scenario] = _joined_runs(trial, runs_by_label)
    return played


def _joined_runs(trial: Trial, runs_by_label: dict[str, list[Any]]) -> Played:
    """Return each learner's runs as one outcome, or else the failure of the first that failed.

    One run that fails leaves the learner without a score, since the rest would flatter it.
    """
    played: Played = {}
    rollouts = {}
    for label, runs in runs_by_label.items():
        failures = [run for run in runs if isinstance(run, Failure)]
        if failures:
            played[label] = failures[0]
        else:
            rollouts[label] = Rollout(
                allocations=np.concatenate([run.allocations for run in runs]),
                revenue=np.concatenate([run.revenue for run in runs]),
            )
    expected = _expected_revenues(trial, rollouts)
    for label, (allocations, revenue) in rollouts.items():
        played[label] = Outcome(revenue, allocations[: trial.detailed_episodes], expected[label])
    return played


def _expected_revenues(trial: Trial, rollouts: dict[str, Rollout]) -> dict[str, Array]:
    """Return each rollout's expected revenue in each episode, which is empty where unknown."""
    blocks: dict[str, list[Array]] = {label: [np.empty(0)] for label in rollouts}
    if trial.has_expectations:
        for block, paths in enumerate(trial.blocks(trial.episodes)):
            one_step = one_step_marginals(trial.problem, paths)
            for label, rollout in rollouts.items():
                allocations = rollout.allocations[block * BLOCK : (block + 1) * BLOCK]
                blocks[label].append(expected_revenue(trial.problem, one_step, allocations))
    return {label: np.hstack(own) for label, own in blocks.items()}
