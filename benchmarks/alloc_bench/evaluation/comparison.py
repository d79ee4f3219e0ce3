"""`compare`: evaluate agents on the same demand paths, beside the upper bounds."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from alloc_bench.evaluation.agent_loading import (
    BUILT_IN,
    Agents,
    AgentSpec,
    built_in,
    labelled,
    resolve,
)
from alloc_bench.evaluation.outliers import warn_of_outliers
from alloc_bench.evaluation.policy_folders import assign, is_folder, members_of, scenarios_of
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.runner import refuse_if_never_applies, run_trials
from alloc_bench.evaluation.scoring import add_rows
from alloc_bench.evaluation.trials import Trial
from alloc_bench.history.wide.table import read_paths
from alloc_bench.parallel.executor import Executor
from alloc_bench.parallel.tasks import Progress, no_progress
from alloc_bench.report.rows import REFERENCE
from alloc_env import InputError, Problem, load_scenario
from alloc_env.checks import MAX_EPISODES, Array, as_list, count, demand_paths
from alloc_env.errors import unknown
from alloc_env.files import FilePath, errors_prefixed_with
from alloc_env.problem import with_options
from alloc_env.scenario_file import fingerprint
from alloc_env.scenarios import DEFAULT_SCENARIO, Scenario

DEFAULT_EPISODES = 1_000


class _Default(str):
    """A default that can be told from the same name given."""


NOT_GIVEN = _Default(DEFAULT_SCENARIO)


def compare(
    scenarios: Scenario | Iterable[Scenario] = NOT_GIVEN,
    agents: Agents | None = None,
    *,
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
        scenarios: names, files or problems. By default, those of a folder of policies among the
            `agents`, or else paper-20.
        agents: names as on the command line, or functions from a `Problem` to an agent; a dict
            labels them. By default, all the built-in ones that apply.
        episodes: 1,000 by default, or all of `replay`.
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
    problems, shown = _problems_and_agents(scenarios, agents, integer, sales_only)
    _add_baseline(baseline, shown)
    with errors_prefixed_with("the assumed scenario"):
        assumed = None if assume is None else load_scenario(assume)
    trials = {
        name: _trial(problem, episodes, seed, replay, decimal, assumed)
        for name, problem in problems.items()
    }
    played = run_trials(
        trials,
        shown,
        must_apply=agents is not None,
        progress=progress,
        ceiling=ceiling,
        executor=Executor(jobs, scheduler),
        keep=keep,
    )
    if baseline != REFERENCE:
        refuse_if_never_applies(baseline, [outcomes.get(baseline) for outcomes in played.values()])
    results = Results([], seed)
    if assumed is not None:
        results.notes.append(f"The agents were given the demand model of {assumed.name}.")
    for scenario, trial in trials.items():
        add_rows(results, scenario, [trial], shown[scenario], played[scenario], baseline=baseline)
    return results


def _problems_and_agents(
    scenarios: Scenario | Iterable[Scenario], agents: Agents | None, integer: bool, sales_only: bool
) -> tuple[dict[str, Problem], dict[str, dict[str, AgentSpec]]]:
    """The problems by name, and who plays on each."""
    problems = load_scenarios(scenarios, integer, sales_only)
    from_sales = any(problem.sales_only for problem in problems.values())
    named = labelled(built_in(from_sales) if agents is None else agents)
    members = []
    for label in [label for label in named if is_folder(named[label])]:
        members += members_of(Path(named.pop(label)), list(problems.values()))
    if scenarios is NOT_GIVEN:
        problems = load_scenarios(scenarios_of(members) or scenarios, integer, sales_only)
    everywhere, files = resolve(named), assign(members, problems, taken=list(named))
    return problems, {name: resolve(files[name]) | everywhere for name in problems}


def _add_baseline(baseline: str, shown: dict[str, dict[str, AgentSpec]]) -> None:
    """A built-in baseline joins those who play. Any other must be among them."""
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
    warn_of_outliers(believed, paths)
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
