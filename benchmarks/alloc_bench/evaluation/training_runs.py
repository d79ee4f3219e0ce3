"""`train_many`: train each combination of scenario, agent and seed, in parallel."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from alloc_agents.learning.policy import method_name, read_policy
from alloc_agents.learning.run_files import RunFiles
from alloc_agents.learning.runs import Run
from alloc_agents.learning.settings import DEFAULT_STEPS
from alloc_agents.learning.training import run_training
from alloc_agents.learning.validation import validation_size
from alloc_bench.evaluation.comparison import compare, load_scenarios
from alloc_bench.evaluation.family_runs import FamilyTrial
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.summary import Summary, summarize
from alloc_bench.report.rows import REFERENCE, Row
from alloc_env import InputError
from alloc_env.checks import as_list
from alloc_env.errors import notice, require_extra
from alloc_env.files import FilePath, check_writable, file_stem
from alloc_env.ranges import HORIZON, Ranges
from alloc_env.scenario_file import fingerprint
from alloc_env.scenarios import NOT_GIVEN, Scenario
from alloc_env.tasks import FamilyTask, Task, task_of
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
    belief: bool = False,
    horizon: int | None = None,
    ranges: Ranges | None = None,
    restart: bool = False,
    tensorboard: FilePath | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> dict[Path, str | None]:
    """`train` each combination. Finished runs are kept, and unfinished ones resume.

    Args:
        scenarios: names, files or problems.
        agents: any that `train` takes.
        seeds: one for each run.
        out: the folder for the files SCENARIO.AGENT.seed-SEED.npz. With the belief, AGENT ends
            with +belief.
        family: "markov" or "presale", in place of the scenarios, and in the files' names.
        steps: train for at least so many.
        sales_only: the policies see their sales, and never the demand beyond a sell-out.
        belief: in "presale", pooled learners also see the chance of a hit.
        horizon: the family's number of periods, for pooled learners; 20 unless it is given.
        ranges: the family's own [low, high] by name, for pooled learners.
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
    options: dict[str, Any] = {"belief": belief, "horizon": horizon, "ranges": ranges}
    tasks: Mapping[str, Task]
    if family is None:
        problems = load_scenarios(scenarios, integer=False, sales_only=sales_only)
        tasks = _by_file_stem(
            {name: task_of(each, None, **options) for name, each in problems.items()}
        )
    else:
        tasks = {family: task_of(as_list(scenarios)[0], family, sales_only=sales_only, **options)}
    runs = {
        Path(out, f"{stem}.{method_name(agent, belief)}.seed-{seed}.npz"): Run(
            tasks[stem], agent, steps, seed
        )
        for stem, agent, seed in product(tasks, as_list(agents), as_list(seeds))
    }

    # Earlier work is looked for here, since a worker may not share this machine's files.
    files = {path: RunFiles(run, path) for path, run in runs.items()}
    reasons: dict[Path, str | None] = dict.fromkeys(runs)
    to_do = {}
    for path, run in runs.items():
        try:
            if not restart and files[path].finished():
                notice(f"{path} is already trained.")
                continue
        except InputError as error:
            reasons[path] = str(error)
            continue
        board = None if tensorboard is None else Path(tensorboard, path.stem).absolute()
        to_do[path] = partial(run_training, run, path.absolute(), restart, board)

    progress(len(runs) - len(to_do), len(runs))
    with closing(executor.run(to_do)) as results:
        for done, (path, result) in enumerate(results, len(runs) - len(to_do) + 1):
            if isinstance(result, Failure):
                reasons[path] = result.reason
            elif scheduler is not None:
                try:
                    files[path].save_policy(result)
                except InputError as error:
                    reasons[path] = str(error)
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
        rows = [row for path in files for row in _validated(path)]
        return summarize(Results(rows, 0))
    hashes = {path: read_policy(path).record["problem_hash"] for path in files}
    comparisons = []
    for problem in load_scenarios(scenarios, integer=False, sales_only=sales_only).values():
        problem_hash = fingerprint(problem)
        own = [path for path in files if hashes[path] == problem_hash]
        comparisons.append(compare(problem, [*own, REFERENCE], **options))
    return summarize(comparisons)


def _validated(path: Path) -> Iterator[Row]:
    """Yield the rows of a family's policy and of a planner, from the end of the policy's log."""
    record = read_policy(path).record
    version = record.get("version", 0)
    task = FamilyTask(
        record["family"],
        "train" if version == 0 else "validation",
        horizon=record.get("horizon", HORIZON),
        ranges=record.get("ranges"),
        version=version,
    )
    scenario = f"{task.name} (validation sample)" if version == 0 else FamilyTrial(task).name
    last, (problems, episodes) = record["log"][-1], validation_size(task)
    label = f"{method_name(record['agent'], record.get('belief', False))}.seed-{record['seed']}"
    planner = REFERENCE if REFERENCE in last else "static"
    for agent, mean in ((label, last["policy"]), (planner, last[planner])):
        yield Row(
            scenario,
            agent,
            episodes,
            mean,
            std=None,
            ci95=None,
            share_of_oracle=mean / last["oracle"],
            sales_only=record.get("sales_only", False),
            problems=problems,
        )


def _by_file_stem(tasks: dict[str, Task]) -> dict[str, Task]:
    """Return the tasks under names that are safe in a file's name, and differ."""
    stems: dict[str, Task] = {}
    for name, task in tasks.items():
        stem = file_stem(name)
        stems[f"{stem}-{len(stems) + 1}" if stem in stems else stem] = task
    return stems
