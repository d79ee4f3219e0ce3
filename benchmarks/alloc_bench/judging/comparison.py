"""`compare`: every agent on the same demand paths."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike

from numpy.typing import ArrayLike

from alloc_bench.history.paths import read_paths
from alloc_bench.judging.entrants import Agents, built_in, resolve
from alloc_bench.judging.results import Results
from alloc_bench.judging.runner import run_trials
from alloc_bench.judging.scoring import add_rows
from alloc_bench.judging.surprises import warn_of_surprises
from alloc_bench.judging.trials import Trial
from alloc_bench.running.tasks import Progress
from alloc_bench.running.workplace import Workplace
from alloc_env import InputError, Problem, load_scenario
from alloc_env.checks import MAX_EPISODES, as_list, count, demand_paths
from alloc_env.files import FilePath, errors_prefixed_with
from alloc_env.problem import with_options
from alloc_env.scenario_file import fingerprint
from alloc_env.scenarios import DEFAULT_SCENARIO, Scenario

DEFAULT_EPISODES = 1_000


def compare(
    scenarios: Scenario | Iterable[Scenario] = DEFAULT_SCENARIO,
    agents: Agents | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    replay: FilePath | ArrayLike | None = None,
    decimal: str | None = None,
    assume: Scenario | None = None,
    integer: bool = False,
    sales_only: bool = False,
    ceiling: bool = True,
    jobs: int = 1,
    scheduler: str | None = None,
    keep: FilePath | None = None,
    progress: Progress = lambda done, total: None,
) -> Results:
    """Play `agents` on the same demand paths, and set them against the bounds.

    agents     names as on the command line, or functions from a `Problem` to an agent; a dict
               labels them. By default, all the built-in ones that apply.
    episodes   1,000 by default, or all of `replay`
    replay     recorded (paths, T) demand, or a CSV file of it, in place of sampled paths
    decimal    that file's decimal mark, "." or ",", if in doubt
    assume     a scenario whose demand model the agents are given in place of the true one
    integer    allocate whole units only
    sales_only agents see their sales, and never the demand beyond a sell-out
    ceiling    False saves the time that the ceiling takes
    jobs, scheduler   spread the work over local processes, or over a Dask cluster
    keep       a folder for finished runs, from which an interrupted comparison resumes

    An agent that raises is listed under the result's `failures`, and the others are still scored.
    """
    seed = count("seed", seed, least=0)
    if episodes is not None:
        episodes = count("episodes", episodes, most=MAX_EPISODES)
    problems = load_scenarios(scenarios, integer, sales_only)
    from_sales = any(problem.sales_only for problem in problems.values())
    shown = resolve(built_in(from_sales) if agents is None else agents)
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
        workplace=Workplace(jobs, scheduler),
        keep=keep,
    )
    results = Results([], seed)
    if assumed is not None:
        results.notes.append(f"The agents were given the demand model of {assumed.name}.")
    for scenario, trial in trials.items():
        add_rows(results, scenario, [trial], shown, played[scenario])
    return results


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
    if isinstance(replay, str | PathLike):
        replay = read_paths(replay, problem.horizon, decimal)
    paths = demand_paths(replay, problem.horizon)
    if episodes and episodes > len(paths):
        raise InputError(f"{episodes:,} episodes were asked for, but {len(paths):,} are recorded")
    warn_of_surprises(believed, paths := paths[:episodes])
    return Trial(problem, believed, len(paths), seed, paths)
