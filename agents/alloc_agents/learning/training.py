"""A training run: checkpoints, resuming, and a log of evaluations."""

import math
from collections.abc import Callable, Iterator
from importlib.metadata import version
from time import monotonic

import numpy as np

from alloc_agents.learning.forecaster import learn_forecaster
from alloc_agents.learning.log import Log
from alloc_agents.learning.policy import Policy, make_view
from alloc_agents.learning.run import Run, checkpoint_of
from alloc_agents.learning.settings import DEFAULT_STEPS
from alloc_env.errors import notice, require_extra
from alloc_env.files import FilePath, check_writable
from alloc_env.problem import with_options
from alloc_env.scenarios import DEFAULT_SCENARIO, Scenario, load_scenario

_EVALUATIONS = 20
_CHECKPOINT_SECONDS = 20
_LIBRARIES = ("seqalloc", "stable-baselines3", "torch", "numpy")


def train(
    scenario: Scenario = DEFAULT_SCENARIO,
    agent: str = "ppo",
    *,
    out: FilePath,
    steps: int = DEFAULT_STEPS,
    seed: int = 0,
    sales_only: bool = False,
    restart: bool = False,
    tensorboard: FilePath | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Policy:
    """Train PPO on one thread, and write the last policy.

    Called again with the same arguments, a run resumes, or returns at once if it had finished.

    Args:
        scenario: a built-in scenario's name, a scenario file, or a `Problem`.
        agent: "ppo" or "ppo-informed".
        out: the policy file. `OUT.log.csv` follows the run, and `OUT.checkpoint` holds it until it
            ends.
        steps: train for at least so many.
        seed: fixes the run.
        sales_only: `ppo` learns from sales alone.
        restart: discard earlier work at `out`, which is otherwise never overwritten.
        tensorboard: a folder in which evaluations are also logged for TensorBoard.
        progress: is told how much is done, and how much there is.

    Returns:
        The policy, whose `record` holds the settings and the log. `load_policy` makes an agent of
        its file.
    """
    run = Run(with_options(load_scenario(scenario), sales_only=sales_only), agent, steps, seed)
    check_writable(out)
    finished = None if restart else run.finished(out)
    if finished is not None:
        notice(f"{out} is already trained.")
        return finished
    latest = resumed = None if restart else run.under_way(out)
    if resumed is not None:
        notice(f"Resuming {out} from step {resumed.record['steps']:,}.")

    require_extra("train", "stable_baselines3")
    from alloc_agents.learning.learner import one_thread

    checkpoint, saved_at = checkpoint_of(out), monotonic()
    with one_thread(), Log(run.problem, out, tensorboard) as log:
        try:
            for latest, all_steps in _updates(run, log, resumed):
                if monotonic() - saved_at > _CHECKPOINT_SECONDS:
                    latest.save(checkpoint)
                    saved_at = monotonic()
                progress(latest.record["steps"], all_steps)
        except KeyboardInterrupt:
            if latest is not None:
                latest.save(checkpoint)
                notice(f"Saved {checkpoint}; run the same command again to resume.")
            raise

    assert latest is not None
    acting = {k: v for k, v in latest.arrays.items() if k.startswith(("actor", "forecaster"))}
    policy = Policy(latest.record, acting)
    policy.save(out)
    checkpoint.unlink(missing_ok=True)
    return policy


def _updates(run: Run, log: Log, resumed: Policy | None) -> Iterator[tuple[Policy, int]]:
    """A checkpoint after each update that is still to do, and the steps that there will be."""
    from alloc_agents.learning.learner import Learner

    problem, settings = run.problem, run.settings
    batch = settings.environments * problem.horizon
    watched = settings.forecaster_episodes * problem.horizon
    updates = max(math.ceil((run.steps - watched) / batch), 1)
    evaluated = np.linspace(0, updates, _EVALUATIONS + 1).round()
    record = run.record | {"versions": {name: version(name) for name in _LIBRARIES}}

    fixed = {}
    if settings.forecaster_episodes:
        mean, factor = learn_forecaster(problem, settings.forecaster_episodes, run.seed_for(0))
        fixed = {"forecaster.mean": mean, "forecaster.factor": factor}
    learner = Learner(make_view(run.agent, problem, fixed), settings, run.seed_for(0))
    done = 0
    if resumed is not None:
        done, log.rows = (resumed.record["steps"] - watched) // batch, list(resumed.record["log"])
        learner.restore(resumed.arrays)
    for update in range(done + 1, updates + 1):
        learner.update((update - 1) / updates, run.seed_for(update))
        policy = Policy(record | {"steps": watched + update * batch}, fixed | learner.arrays())
        if update in evaluated:
            log.evaluate(policy)
        checkpoint = Policy(policy.record | {"log": list(log.rows)}, policy.arrays)
        yield checkpoint, watched + updates * batch
