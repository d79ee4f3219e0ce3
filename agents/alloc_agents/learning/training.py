"""A training run: checkpoints, resuming, and a log of evaluations."""

import json
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from alloc_agents.learning.forecaster import learn_forecaster
from alloc_agents.learning.log import Log
from alloc_agents.learning.policy import LEARNERS, Policy, make_view, read_policy
from alloc_agents.learning.settings import DEFAULT_STEPS, settings_for
from alloc_agents.simulation import Stream, generator
from alloc_env.checks import count
from alloc_env.errors import InputError, notice, require_extra, unknown
from alloc_env.files import FilePath, check_writable
from alloc_env.scenario_file import fingerprint
from alloc_env.scenarios import DEFAULT_SCENARIO, Scenario, load_scenario

_EVALUATIONS = 20
_CHECKPOINT_SECONDS = 20
_IDENTITY = ("agent", "problem_hash", "seed", "steps_requested", "settings")


def train(
    scenario: Scenario = DEFAULT_SCENARIO,
    agent: str = "ppo",
    *,
    out: FilePath,
    steps: int = DEFAULT_STEPS,
    seed: int = 0,
    restart: bool = False,
    tensorboard: FilePath | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Policy:
    """Train PPO for at least `steps` steps on one thread, and write the last policy to `out`.

    `OUT.log.csv` follows the run, and `OUT.checkpoint` holds it until it ends. Called again with
    the same arguments, a run resumes, or returns at once if it had finished. `restart` discards
    earlier work at `out`, which is otherwise never overwritten.
    """
    problem = load_scenario(scenario)
    if agent not in LEARNERS:
        raise unknown("agent to train", agent, LEARNERS)
    settings = settings_for(agent, problem.horizon, steps := count("steps", steps))
    record: dict[str, Any] = {
        "agent": agent,
        "scenario": problem.name,
        "problem_hash": fingerprint(problem),
        "seed": (seed := count("seed", seed, least=0)),
        "steps_requested": steps,
        "settings": json.loads(json.dumps(asdict(settings))),
    }
    check_writable(out)
    checkpoint = Path(f"{out}.checkpoint")
    if not restart and not checkpoint.exists() and Path(out).exists():
        finished = _same_run(out, record)
        notice(f"{out} is already trained.")
        return finished
    latest = _same_run(checkpoint, record) if checkpoint.exists() and not restart else None

    require_extra("train", "stable_baselines3")
    from alloc_agents.learning.learner import Learner, one_thread

    def seed_for(stage: int) -> int:
        return int(generator(Stream.TRAINING, seed, stage).integers(2**31))

    batch = settings.environments * problem.horizon
    watched = settings.forecaster_episodes * problem.horizon
    updates = max(-(-(steps - watched) // batch), 1)
    evaluated = set(np.linspace(0, updates, _EVALUATIONS + 1).round().astype(int).tolist())
    libraries = ("seqalloc", "stable-baselines3", "torch", "numpy")
    record["versions"] = {name: version(name) for name in libraries}

    with one_thread(), Log(problem, f"{out}.log.csv", tensorboard) as log:
        fixed = {}
        if settings.forecaster_episodes:
            learned = learn_forecaster(problem, settings.forecaster_episodes, seed_for(0))
            fixed = dict(zip(("forecaster.mean", "forecaster.factor"), learned, strict=True))
        learner = Learner(make_view(agent, problem, fixed), settings, seed_for(0))
        done = 0
        if latest is not None:
            done, log.rows = (latest.record["steps"] - watched) // batch, latest.record["log"]
            learner.restore(latest.arrays)
            notice(f"Resuming {out} from step {latest.record['steps']:,}.")
        saved_at = monotonic()
        try:
            for update in range(done + 1, updates + 1):
                learner.update((update - 1) / updates, seed_for(update))
                record["steps"] = watched + update * batch
                policy = Policy(dict(record), fixed | learner.arrays())
                if update in evaluated:
                    log.evaluate(policy)
                latest = Policy(policy.record | {"log": list(log.rows)}, policy.arrays)
                if monotonic() - saved_at > _CHECKPOINT_SECONDS:
                    latest.save(checkpoint)
                    saved_at = monotonic()
                progress(record["steps"], watched + updates * batch)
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


def _same_run(path: FilePath, record: dict[str, Any]) -> Policy:
    advice = "choose another --out, or pass --restart to replace it"
    try:
        found = read_policy(path)
    except InputError as error:
        raise InputError(f"{error}; {advice}") from None
    for key in _IDENTITY:
        if found.record.get(key) != record[key]:
            raise InputError(f"{path} holds another run (its {key} differs); {advice}")
    return found
