"""`train`: a training run, with its checkpoints and its log of validation scores."""

import importlib.util
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from time import monotonic
from typing import Any

from alloc_agents.learning.policy import Policy
from alloc_agents.learning.run_files import RunFiles
from alloc_agents.learning.runs import Run, updates
from alloc_agents.learning.settings import DEFAULT_STEPS
from alloc_agents.learning.validation import validation_for
from alloc_env.errors import InputError, notice, require_extra
from alloc_env.files import FilePath, check_writable, input_files
from alloc_env.ranges import Ranges
from alloc_env.scenarios import NOT_GIVEN, Scenario
from alloc_env.tasks import task_of

_CHECKPOINT_SECONDS = 20


def train(
    scenario: Scenario = NOT_GIVEN,
    agent: str = "ppo",
    *,
    out: FilePath,
    family: str | None = None,
    steps: int = DEFAULT_STEPS,
    seed: int = 0,
    sales_only: bool = False,
    belief: bool = False,
    horizon: int | None = None,
    ranges: Ranges | None = None,
    restart: bool = False,
    tensorboard: FilePath | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Policy:
    """Train a policy on one thread, and write the last one.

    Called again with the same arguments, a run resumes, or returns at once if it had finished.

    Args:
        scenario: a built-in scenario's name, a scenario file, or a `Problem`.
        agent: "ppo" or "ppo-informed", which have engineered features; "plain-ppo" or
            "pathwise", which learn from the raw observation; or for a family "pooled-ppo" or
            "pooled-pathwise", which learn `SeqAllocRandom-v1` and play any horizon.
        out: the policy file. `OUT.log.csv` follows the run, and `OUT.checkpoint` holds it until it
            ends.
        family: "markov" or "presale", in place of a scenario, for a new problem each episode.
        steps: train for at least so many.
        seed: fixes the run.
        sales_only: the policy sees its sales, and never the demand beyond a sell-out.
        belief: in "presale", a pooled learner also sees the chance of a hit.
        horizon: the family's number of periods, for a pooled learner; 20 unless it is given.
        ranges: the family's own [low, high] by name, for a pooled learner.
        restart: discard earlier work at `out`, which is otherwise never overwritten.
        tensorboard: a folder in which evaluations are also logged for TensorBoard.
        progress: is told how much is done, and how much there is.

    Returns:
        The policy, whose `record` holds the settings and the log. `load_policy` makes an agent of
        its file.
    """
    task = task_of(
        scenario, family, sales_only=sales_only, belief=belief, horizon=horizon, ranges=ranges
    )
    for ending in ("", ".checkpoint", ".log.csv"):
        check_writable(f"{out}{ending}", inputs=input_files([scenario]))
    return run_training(Run(task, agent, steps, seed), out, restart, tensorboard, progress)


def run_training(
    run: Run,
    out: FilePath,
    restart: bool = False,
    tensorboard: FilePath | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Policy:
    """Do as `train` does, for a run that is already checked."""
    check_writable(out)
    files = RunFiles(run, out)
    finished = None if restart else files.finished()
    if finished is not None:
        notice(f"{out} is already trained.")
        return finished
    latest = None if restart else files.under_way()
    if latest is not None:
        notice(f"Resuming {out} from step {latest.record['steps']:,}.")

    require_extra("train", "stable_baselines3")
    from alloc_agents.learning.trainers import one_thread

    # The first checkpoint is written at once, which tells any other run that `out` is taken.
    saved_at = -float("inf")
    with one_thread(), _tensorboard(tensorboard) as show:
        validation, log = validation_for(run.task), list(latest.record["log"]) if latest else []
        try:
            for policy, all_steps, is_logged in updates(run, latest):
                steps = policy.record["steps"]
                if is_logged:
                    revenues = {"policy": validation.revenue(policy), **validation.references}
                    rounded = {name: round(revenue, 4) for name, revenue in revenues.items()}
                    log.append({"steps": steps, **rounded})
                    files.save_log(log)
                    show(steps, rounded)
                latest = Policy(policy.record | {"log": list(log)}, policy.arrays)
                if monotonic() - saved_at > _CHECKPOINT_SECONDS:
                    files.save_checkpoint(latest)
                    saved_at = monotonic()
                progress(steps, all_steps)
        except KeyboardInterrupt:
            if latest is not None:
                files.save_checkpoint(latest)
                again = "again without --restart" if restart else "again"
                notice(f"Saved {files.checkpoint}; run the same command {again} to resume.")
            raise

    assert latest is not None
    acting = {k: v for k, v in latest.arrays.items() if not k.startswith(("adam", "critic"))}
    policy = Policy(latest.record, acting)
    files.save_policy(policy)
    return policy


@contextmanager
def _tensorboard(folder: FilePath | None) -> Iterator[Callable[[int, dict[str, float]], None]]:
    """Give a function that logs the revenues after so many steps in `folder`, if there is one."""
    if folder is None:
        yield lambda steps, revenues: None
        return
    if importlib.util.find_spec("tensorboard") is None:
        raise InputError("this needs TensorBoard: run pip install tensorboard")
    from torch.utils.tensorboard.writer import SummaryWriter

    def show(steps: int, revenues: dict[str, float]) -> None:
        for name, revenue in revenues.items():
            writer.add_scalar(f"revenue/{name}", revenue, steps)
        writer.flush()

    check_writable(folder, folder=True)
    writer: Any = SummaryWriter(str(folder))
    with closing(writer):
        yield show
