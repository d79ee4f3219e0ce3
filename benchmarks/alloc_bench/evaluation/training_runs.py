"""`train_many`: train each combination of scenario, agent and seed, in parallel."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from alloc_agents.learning.policy import read_policy
from alloc_agents.learning.settings import DEFAULT_STEPS
from alloc_agents.learning.training import (
    FAMILY_VALIDATION,
    Run,
    carry_out,
    checkpoint_of,
    write_log,
)
from alloc_bench.evaluation.comparison import compare, load_scenarios
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.summary import Summary, summarize
from alloc_bench.report.rows import REFERENCE, Row
from alloc_env import InputError, Problem
from alloc_env.checks import as_list
from alloc_env.errors import notice, require_extra
from alloc_env.files import FilePath, check_writable, file_stem
from alloc_env.scenario_file import fingerprint
from alloc_env.scenarios import NOT_GIVEN, Scenario
from alloc_env.tasks import Task, task_of
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Failure, Progress, no_progress


def train_many(
    scenarios: Scenario | Iterable[Scenario] = NOT_GIVEN,
    agents: str | Iterable[str] = "ppo",
    seeds: int | Iterable[int] = 0,
    *,
    out: FilePath,
    family: str | None = None,
    steps: int = DEFAULT_STEPS,
    sales_only: bool = False,
    restart: bool = False,
    tensorboard: FilePath | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> dict[Path, str | None]:
    """`train` each combination. Finished runs are kept, and unfinished ones resume.

    Args:
        scenarios: names, files or problems.
        agents: any of "ppo", "ppo-informed", "plain-ppo" and "pathwise".
        seeds: one for each run.
        out: the folder for the files SCENARIO.AGENT.seed-SEED.npz.
        family: "markov" or "presale", in place of the scenarios, and in the files' names.
        steps: train for at least so many.
        sales_only: the policies see their sales, and never the demand beyond a sell-out.
        restart: discard earlier work at `out`, which is otherwise never overwritten.
        tensorboard: a folder in which evaluations are also logged for TensorBoard.
        jobs: spread the runs over so many local processes.
        scheduler: or over the Dask cluster at this address.
        progress: is told how much is done, and how much there is.

    Returns:
        Each file with None, or with the reason why its run failed.
    """
    executor = Executor(jobs, scheduler)
    check_writable(out, folder=True)
    if scheduler is None:
        require_extra("train", "stable_baselines3")
    problems: Mapping[str, Task]
    if family is None:
        problems = _by_file_stem(load_scenarios(scenarios, integer=False, sales_only=sales_only))
    else:
        problems = {
            family: task_of(as_list(scenarios)[0], family, sales_only=sales_only, version=0)
        }
    runs = {
        Path(out, f"{stem}.{agent}.seed-{seed}.npz"): Run(problems[stem], agent, steps, seed)
        for stem, agent, seed in product(problems, as_list(agents), as_list(seeds))
    }

    # Earlier work is looked for here, since a worker may not share this machine's files.
    reasons: dict[Path, str | None] = dict.fromkeys(runs)
    tasks = {}
    for path, run in runs.items():
        try:
            if not restart and run.finished(path):
                notice(f"{path} is already trained.")
                continue
        except InputError as error:
            reasons[path] = str(error)
            continue
        board = None if tensorboard is None else Path(tensorboard, path.stem).absolute()
        tasks[path] = partial(carry_out, run, path.absolute(), restart, board)

    progress(len(runs) - len(tasks), len(runs))
    with closing(executor.run(tasks)) as results:
        for done, (path, result) in enumerate(results, len(runs) - len(tasks) + 1):
            if isinstance(result, Failure):
                reasons[path] = result.reason
            elif scheduler is not None:
                result.save(path)
                write_log(result.record["log"], path)
                checkpoint_of(path).unlink(missing_ok=True)
            progress(done, len(runs))
    return reasons


def summarize_runs(
    scenarios: Iterable[Scenario],
    family: str | None,
    files: list[Path],
    sales_only: bool,
    **options: Any,
) -> Summary:
    """Score trained policies as `compare` does by default, beside the paper's agent.

    A family's go by their last validation, so that no choice is made on its test problems.
    """
    if family is not None:
        rows = [row for path in files for row in _validated(path, family, sales_only)]
        return summarize(Results(rows, 0))
    hashes = {path: read_policy(path).record["problem_hash"] for path in files}
    comparisons = []
    for problem in load_scenarios(scenarios, integer=False, sales_only=sales_only).values():
        problem_hash = fingerprint(problem)
        own = [path for path in files if hashes[path] == problem_hash]
        comparisons.append(compare(problem, [*own, REFERENCE], **options))
    return summarize(comparisons)


def _validated(path: Path, family: str, sales_only: bool) -> Iterator[Row]:
    """The rows of a policy and of the paper's agent, from the end of its log."""
    record = read_policy(path).record
    last, (problems, episodes) = record["log"][-1], FAMILY_VALIDATION
    label = f"{record['agent']}.seed-{record['seed']}"
    for agent, mean in ((label, last["policy"]), (REFERENCE, last[REFERENCE])):
        yield Row(
            f"{family}/validation",
            agent,
            episodes,
            mean,
            std=None,
            ci95=None,
            share_of_oracle=mean / last["oracle"],
            sales_only=sales_only,
            problems=problems,
        )


def _by_file_stem(problems: dict[str, Problem]) -> dict[str, Problem]:
    stems: dict[str, Problem] = {}
    for name, problem in problems.items():
        stem = file_stem(name)
        stems[f"{stem}-{len(stems) + 1}" if stem in stems else stem] = problem
    return stems
