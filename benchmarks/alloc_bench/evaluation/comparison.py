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
    is_folder,
    labelled,
    resolve,
)
from alloc_bench.evaluation.family_runs import FamilyTrial, add_family_rows
from alloc_bench.evaluation.policy_folders import (
    SavedPolicy,
    assign,
    named_models,
    policies_in,
    scenarios_of,
)
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.runner import Job, Played, jobs_for, run_jobs, with_optimum
from alloc_bench.evaluation.scoring import add_rows
from alloc_bench.evaluation.trials import Trial
from alloc_bench.report.rows import REFERENCE
from alloc_env import InputError, Problem, load_scenario
from alloc_env.checks import MAX_EPISODES, Array, as_list, count, demand_paths
from alloc_env.errors import notice, shortened, unknown
from alloc_env.files import FilePath, errors_prefixed_with, input_files
from alloc_env.problem import with_options
from alloc_env.scenario_file import fingerprint
from alloc_env.scenarios import NOT_GIVEN, Scenario
from alloc_planner.forecasting.outliers import warn_of_outliers
from alloc_planner.history.wide.table import read_paths
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Progress, no_progress

DEFAULT_EPISODES = 1_000
DEFAULT_FAMILY_EPISODES = 200  # on each problem

Specs = dict[str, AgentSpec]


def compare(
    scenarios: Scenario | Iterable[Scenario] = NOT_GIVEN,
    agents: Agents | None = None,
    *,
    family: str | None = None,
    split: str | None = None,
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
        split: which of the family's problems: "test", the default, or "shifted".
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
    runner = partial(run_jobs, executor=Executor(jobs, scheduler), progress=progress, keep=keep)
    agents = None if agents is None else labelled(agents)
    scenarios = scenarios if scenarios is NOT_GIVEN else as_list(scenarios)
    inputs = (*input_files([*as_list(scenarios), replay, assume]), *agent_files(agents))
    request = _Request(agents, baseline, ceiling, runner, inputs)
    if family is not None:
        others = {"replay": replay, "decimal": decimal, "assume": assume}
        _refuse_with_family(others | {"scenario": None if scenarios is NOT_GIVEN else scenarios})
        split, episodes = "test" if split is None else split, episodes or DEFAULT_FAMILY_EPISODES
        return request.on_family(FamilyTrial(family, split, episodes, seed, integer, sales_only))
    if split is not None:
        raise InputError("--split chooses among the problems of a family, so it needs --family")

    with errors_prefixed_with("the assumed scenario"):
        assumed = None if assume is None else load_scenario(assume)
    problems = load_scenarios(scenarios, integer, sales_only)
    default = built_in(any(problem.sales_only for problem in problems.values()))
    known = [*problems.values(), *filter(None, [assumed])]
    listed, saved = _agents(default if agents is None else agents, known, scenarios is NOT_GIVEN)
    if scenarios is NOT_GIVEN:
        # With an assumed model, a policy file records that problem and not the true one.
        naming = [each for each in saved if assumed is None or each.problem_hash is None]
        problems = load_scenarios(scenarios_of(naming) or scenarios, integer, sales_only)
    trials = {
        name: _trial(problem, episodes, seed, replay, decimal, assumed)
        for name, problem in problems.items()
    }
    results = request.on_scenarios(trials, _specs(listed, saved, trials), seed)
    if assumed is not None:
        results.notes.append(f"The agents were given the demand model of {assumed.name}.")
    return results


@dataclass(frozen=True)
class _Request:
    """The arguments of `compare` that mean the same for scenarios and for a family."""

    agents: Agents | None
    baseline: str
    ceiling: bool
    runner: Callable[..., dict[str, Played]]
    inputs: tuple[Path, ...]

    def on_scenarios(self, trials: dict[str, Trial], specs: dict[str, Specs], seed: int) -> Results:
        _add_baseline(self.baseline, specs)
        jobs = {name: jobs_for(trials[name], specs[name], self.ceiling) for name in trials}
        played, results = self._run(jobs, specs), Results([], seed, _inputs=self.inputs)
        for name, trial in trials.items():
            outcomes = with_optimum(trial, specs[name], played[name])
            add_rows(results, name, trial, specs[name], outcomes, baseline=self.baseline)
        return results

    def on_family(self, trial: FamilyTrial) -> Results:
        name, agents = trial.name, trial.default_agents() if self.agents is None else self.agents
        specs = _specs(*_agents(agents, [], False), {name: trial.trials[0]}, trial.family)
        _add_baseline(self.baseline, specs)
        played = self._run({name: trial.jobs(specs[name], self.ceiling)}, specs)
        results = Results([], trial.seed, _inputs=self.inputs)
        add_family_rows(results, trial, specs[name], played[name], self.baseline, self.ceiling)
        return results

    def _run(self, jobs: dict[str, dict[str, Job]], specs: dict[str, Specs]) -> dict[str, Played]:
        """An agent or a baseline that was asked for by name must apply somewhere."""
        required = [] if self.agents is None else [name for own in specs.values() for name in own]
        if self.baseline != REFERENCE:
            required.append(self.baseline)
        return self.runner(jobs, required=required)


def _refuse_with_family(options: dict[str, Any]) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(
                f"--family and --{option} cannot be combined: each problem of a family has its "
                "own demand model, from which its paths are drawn"
            )


def _agents(
    agents: Agents, known: list[Problem], choose_scenarios: bool
) -> tuple[dict[str, Any], list[SavedPolicy]]:
    """The agents that play every scenario, and the saved policies that play only their own."""
    listed, saved = labelled(agents), []
    for label in [label for label in listed if is_folder(listed[label])]:
        saved += policies_in(Path(listed.pop(label)), known)
    if choose_scenarios:
        for model in named_models(listed, known):
            saved.append(model)
            del listed[model.label]
    return listed, saved


def _specs(
    listed: dict[str, Any],
    saved: list[SavedPolicy],
    trials: dict[str, Trial],
    family: str | None = None,
) -> dict[str, Specs]:
    """The agents of each scenario, by label."""
    files, everywhere = assign(saved, trials, taken=list(listed)), resolve(listed, family)
    for model in named_models(listed, [trial.problem for trial in trials.values()]):
        others = [name for name, trial in trials.items() if not model.is_for(trial)]
        if others and family is None:
            notice(f"{model.path} is named for {model.scenario}, but plays {shortened(others, 4)}.")
    return {name: resolve(files[name], family) | everywhere for name in trials}


def _add_baseline(baseline: str, shown: dict[str, Specs]) -> None:
    """A built-in baseline is added to the agents. Any other must be among them."""
    labels = [*(label for specs in shown.values() for label in specs), "oracle", *BUILT_IN]
    if baseline not in labels:
        raise unknown("baseline", baseline, dict.fromkeys(labels))
    if baseline in BUILT_IN and baseline != REFERENCE:
        for specs in shown.values():
            specs.setdefault(baseline, resolve(baseline)[baseline])


def load_scenarios(
    scenarios: Scenario | Iterable[Scenario], integer: bool, sales_only: bool
) -> dict[str, Problem]:
    """Each problem once, by name. Different problems that share a name are numbered."""
    problems: dict[str, Problem] = {}
    for scenario in as_list(scenarios):
        problem = with_options(load_scenario(scenario), integer, sales_only)
        if problem.name not in problems:
            problems[problem.name] = problem
        elif fingerprint(problem) != fingerprint(problems[problem.name]):
            problems[f"{problem.name} ({len(problems) + 1})"] = problem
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
    if isinstance(replay, str | PathLike):
        replay = read_paths(replay, horizon, decimal)
    paths = demand_paths(replay, horizon)
    if least > len(paths):
        raise InputError(f"{least:,} episodes were asked for, but {len(paths):,} are recorded")
    return paths
