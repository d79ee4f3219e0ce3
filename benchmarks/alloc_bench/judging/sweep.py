"""Many training runs at once."""

from collections.abc import Iterable
from functools import partial
from itertools import product
from pathlib import Path

from alloc_agents import train
from alloc_agents.learning.policy import LEARNERS
from alloc_agents.learning.settings import DEFAULT_STEPS
from alloc_bench.judging.comparison import load_scenarios
from alloc_bench.judging.runner import Progress
from alloc_bench.running.executors import Failure, run_all
from alloc_env.checks import as_list, count
from alloc_env.errors import require_extra, unknown
from alloc_env.files import FilePath, check_writable, file_stem
from alloc_env.scenarios import DEFAULT_SCENARIO, Scenario


def train_many(
    scenarios: Scenario | Iterable[Scenario] = DEFAULT_SCENARIO,
    agents: str | Iterable[str] = "ppo",
    seeds: int | Iterable[int] = 0,
    *,
    out: FilePath,
    steps: int = DEFAULT_STEPS,
    restart: bool = False,
    tensorboard: FilePath | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = lambda done, total: None,
) -> dict[Path, str | None]:
    """`train` each combination into the folder `out`, as SCENARIO.AGENT.seed-SEED.npz.

    Finished runs are kept and unfinished ones resume. Returns each file with None, or with the
    reason why its run failed.
    """
    check_writable(out, folder=True)
    count("steps", steps)
    for agent in set(agents := as_list(agents)) - set(LEARNERS):
        raise unknown("agent to train", agent, LEARNERS)
    seeds = [count("seed", seed, least=0) for seed in as_list(seeds)]
    if scheduler is None:
        require_extra("train", "stable_baselines3")
    stems: dict[str, Scenario] = {}
    for name, problem in load_scenarios(scenarios, integer=False).items():
        stem = file_stem(name)
        stems[f"{stem}-{len(stems) + 1}" if stem in stems else stem] = problem
    tasks = {}
    for stem, agent, seed in product(stems, agents, seeds):
        path = Path(out, f"{stem}.{agent}.seed-{seed}.npz")
        board = None if tensorboard is None else Path(tensorboard, path.stem).absolute()
        run = partial(train, stems[stem], agent, out=path.absolute(), steps=steps, seed=seed)
        tasks[path] = partial(run, restart=restart, tensorboard=board)

    reasons: dict[Path, str | None] = dict.fromkeys(tasks)
    progress(0, len(tasks))
    for done, (path, result) in enumerate(run_all(tasks, jobs, scheduler), 1):
        if isinstance(result, Failure):
            reasons[path] = result.reason
        elif scheduler is not None:  # the worker may not share this machine's files
            result.save(path)
        progress(done, len(tasks))
    return reasons
