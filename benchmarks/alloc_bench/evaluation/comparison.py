"""`compare`: evaluate agents on the same demand paths, beside the upper bounds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from alloc_bench.evaluation.agent_loading import (
    BUILT_IN,
    Agents,
    AgentSpec,
    agent_files,
    built_in,
    by_label,
    resolve,
)
from alloc_bench.evaluation.family_runs import DEFAULT_FAMILY_EPISODES, FamilyTrial
from alloc_bench.evaluation.family_scoring import add_family_rows
from alloc_bench.evaluation.lineup import Lineup
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.runner import Job, Played, jobs_for, run_jobs, with_optimum
from alloc_bench.evaluation.scoring import add_rows
from alloc_bench.evaluation.trials import Trial
from alloc_bench.report.rows import REFERENCE
from alloc_env import InputError, Problem, load_scenario
from alloc_env.checks import MAX_EPISODES, Array, as_list, count, demand_paths
from alloc_env.errors import unknown
from alloc_env.files import FilePath, errors_prefixed_with, input_files
from alloc_env.problem import with_options
from alloc_env.ranges import HORIZON, Ranges
from alloc_env.scenario_file import fingerprint
from alloc_env.scenarios import NOT_GIVEN, Scenario
from alloc_env.tasks import FamilyTask
from alloc_planner.forecasting.outliers import warn_of_outliers
from alloc_planner.history.wide.table import read_paths
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Progress, no_progress

DEFAULT_EPISODES = 1_000

Specs = dict[str, AgentSpec]  # by label


def compare(
    scenarios: Scenario | Iterable[Scenario] = NOT_GIVEN,
    agents: Agents | None = None,
    *,
    family: str | None = None,
    split: str | None = None,
    horizon: int | None = None,
    ranges: Ranges | None = None,
    episodes: int | None = None,
    seed: int = 0,
    replay: FilePath | ArrayLike | None = None,
    decimal: str | None = None,
    assume: Scenario | None = None,
    integer: bool = False,
    sales_only: bool = False,
    baseline: str = REFERENCE,
    ceiling: bool = True,
    jobs: int = 1,
    scheduler: str | None = None,
    keep: FilePath | None = None,
    progress: Progress = no_progress,
) -> Results:
    """Play `agents` on the same demand paths, and set them against the bounds.

    Args:
        scenarios: names, files or problems. By default, those that a folder of policies or a named
            SB3 model among the `agents` was trained for, or else paper-20.
        agents: names as on the command line, or functions from a `Problem` to an agent; a dict
            labels them, as does "LABEL=name". By default, the built-in ones that apply.
        family: "markov" or "presale", in place of `scenarios`. An agent plays each of its fixed
            problems, and gets one row for them all.
        split: which of the family's problems: "test", the default, "shifted", or for tuning
            "validation".
        horizon: the number of periods of the family's problems, if not the protocol's 20.
        ranges: [low, high] by name, in place of the split's own, as in {"chance": [0.05, 0.7]}.
            With these or another horizon the optima are computed, which with sales only takes
            minutes, once in each process.
        episodes: 1,000 by default, or all of `replay`. For a family, 200 on each problem.
        seed: fixes the demand paths.
        replay: recorded (paths, T) demand, or a CSV file of it, in place of sampled paths.
        decimal: that file's decimal mark, "." or ",", if in doubt.
        assume: a scenario whose demand model the agents are given in place of the true one.
        integer: allocate whole units only.
        sales_only: agents see their sales, and never the demand beyond a sell-out.
        baseline: the agent that paired differences are taken from.
        ceiling: False saves the time that the ceiling takes.
        jobs: spread the work over so many local processes.
        scheduler: or over the Dask cluster at this address.
        keep: a folder for finished runs, from which an interrupted comparison resumes.
        progress: is told how much is done, and how much there is.

    Returns:
        A row for each agent and bound on each scenario. An agent that raises is listed under
        `failures`, and the others are still scored.
    """
    seed = count("seed", seed, least=0)
    if episodes is not None:
        episodes = count("episodes", episodes, most=MAX_EPISODES)
    agents = None if agents is None else by_label(agents)
    scenarios = scenarios if scenarios is NOT_GIVEN else as_list(scenarios)
    request = _Request(
        agents=agents,
        baseline=baseline,
        ceiling=ceiling,
        run_jobs=partial(
            run_jobs, executor=Executor(jobs, scheduler), progress=progress, keep=keep
        ),
        inputs=(*input_files([*as_list(scenarios), replay, assume]), *agent_files(agents)),
    )
    if family is not None:
        scenario = None if scenarios is NOT_GIVEN else scenarios
        _refuse_with_family(scenario=scenario, replay=replay, decimal=decimal, assume=assume)
        task = FamilyTask(
            family,
            "test" if split is None else split,
            integer=integer,
            sales_only=sales_only,
            horizon=HORIZON if horizon is None else horizon,
            ranges=ranges,
        )
        return request.on_family(FamilyTrial(task, episodes or DEFAULT_FAMILY_EPISODES, seed))
    _refuse_without_family(split=split, horizon=horizon, range=ranges)

    with errors_prefixed_with("the assumed scenario"):
        assumed = None if assume is None else load_scenario(assume)
    problems = load_scenarios(scenarios, integer, sales_only)
    if agents is None:
        agents = by_label(built_in(any(problem.sales_only for problem in problems.values())))
    known = [*problems.values(), *filter(None, [assumed])]
    lineup = Lineup.of(agents, known, models_choose_scenarios=scenarios is NOT_GIVEN)
    if scenarios is NOT_GIVEN:
        trained_for = lineup.scenarios(has_assumed_model=assumed is not None)
        problems = load_scenarios(trained_for or scenarios, integer, sales_only)
    trials = {
        name: _trial(problem, episodes, seed, replay, decimal, assumed)
        for name, problem in problems.items()
    }
    results = request.on_scenarios(trials, lineup, seed)
    if assumed is not None:
        results.notes.append(f"The agents were given the demand model of {assumed.name}.")
    return results


@dataclass(frozen=True)
class _Request:
    """The arguments of `compare` that mean the same for scenarios and for a family."""

    agents: dict[str, Any] | None  # by label; None if the user named none
    baseline: str
    ceiling: bool
    run_jobs: Callable[..., dict[str, Played]]
    inputs: tuple[Path, ...]

    def on_scenarios(self, trials: dict[str, Trial], lineup: Lineup, seed: int) -> Results:
        """Return the results of the `lineup` on each of the `trials`."""
        specs = self._with_baseline(lineup.specs(trials))
        jobs = {name: jobs_for(trials[name], specs[name], self.ceiling) for name in trials}
        played, results = self._run(jobs, specs), Results([], seed, _inputs=self.inputs)
        for name, trial in trials.items():
            outcomes = with_optimum(trial, specs[name], played[name])
            add_rows(results, name, trial, specs[name], outcomes, baseline=self.baseline)
        return results

    def on_family(self, family: FamilyTrial) -> Results:
        """Return the results of the agents, or of the default ones, on the family's problems."""
        agents = by_label(family.default_agents()) if self.agents is None else self.agents
        name, lineup = family.name, Lineup.of(agents, known=[], models_choose_scenarios=False)
        specs = self._with_baseline(lineup.specs({name: family.trials[0]}, family.task.family))
        played = self._run({name: family.jobs(specs[name], self.ceiling)}, specs)
        results = Results([], family.seed, _inputs=self.inputs)
        add_family_rows(results, family, specs[name], played[name], self.baseline, self.ceiling)
        return results

    def _with_baseline(self, specs: dict[str, Specs]) -> dict[str, Specs]:
        """Return each scenario's agents, with the baseline added if it is a built-in one.

        Any other baseline must be among them. The default one plays even where it has no row.
        """
        baseline = self.baseline
        labels = [*(label for own in specs.values() for label in own), "oracle", *BUILT_IN]
        if baseline not in labels:
            raise unknown("baseline", baseline, dict.fromkeys(labels))
        if baseline not in BUILT_IN or baseline == REFERENCE:
            return specs
        return {
            scenario: own if baseline in own else own | resolve(baseline)
            for scenario, own in specs.items()
        }

    def _run(self, jobs: dict[str, dict[str, Job]], specs: dict[str, Specs]) -> dict[str, Played]:
        """Return what the jobs gave. An agent or baseline that was named must apply somewhere."""
        required = [] if self.agents is None else [name for own in specs.values() for name in own]
        if self.baseline != REFERENCE:
            required.append(self.baseline)
        return self.run_jobs(jobs, required=required)


def _refuse_with_family(**options: object) -> None:
    """Raise if any of these options, which are named as flags, was given."""
    for option, value in options.items():
        if value is not None:
            raise InputError(
                f"--family and --{option} cannot be combined: each problem of a family has its "
                "own demand model, from which its paths are drawn"
            )


def _refuse_without_family(**options: object) -> None:
    """Raise if any of these options, which are named as flags, was given."""
    for option, value in options.items():
        if value is not None:
            raise InputError(f"--{option} chooses the problems of a family, so it needs --family")


def load_scenarios(
    scenarios: Scenario | Iterable[Scenario], integer: bool, sales_only: bool
) -> dict[str, Problem]:
    """Return each problem once, by name. Different problems that share a name are numbered."""
    problems: dict[str, Problem] = {}
    for scenario in as_list(scenarios):
        problem = with_options(load_scenario(scenario), integer, sales_only)
        namesakes = [other for other in problems.values() if other.name == problem.name]
        if any(fingerprint(other) == fingerprint(problem) for other in namesakes):
            continue
        name, number = problem.name, len(problems)
        while name in problems:
            number += 1
            name = f"{problem.name} ({number})"
        problems[name] = problem
    if not problems:
        raise InputError("no scenario was given")
    return problems


def _trial(
    problem: Problem,
    episodes: int | None,
    seed: int,
    replay: FilePath | ArrayLike | None,
    decimal: str | None,
    assumed: Problem | None,
) -> Trial:
    """Return the problem's trial on sampled paths, or on the first `episodes` of `replay`."""
    believed = problem
    if assumed is not None:
        with errors_prefixed_with("the assumed scenario"):
            believed = replace(problem, demand=assumed.demand, name=assumed.name)
    if replay is None:
        return Trial(problem, believed, episodes or DEFAULT_EPISODES, seed)
    paths = recorded_paths(replay, problem.horizon, decimal, episodes or 0)[:episodes]
    warn_of_outliers(believed.demand, paths)
    return Trial(problem, believed, len(paths), seed, paths)


def recorded_paths(
    replay: FilePath | ArrayLike, horizon: int, decimal: str | None, least: int
) -> Array:
    """Return the (paths, T) demand in an array or a CSV file, of at `least` so many paths."""
    if isinstance(replay, str | PathLike):
        replay = read_paths(replay, horizon, decimal)
    paths = demand_paths(replay, horizon)
    if least > len(paths):
        raise InputError(f"{least:,} episodes were asked for, but {len(paths):,} are recorded")
    return paths
