"""`Run`: what is to be trained, and the updates that train it."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from alloc_agents.learning.forecaster import learn_forecaster
from alloc_agents.learning.network import Standardiser
from alloc_agents.learning.policy import LEARNERS, POOLED_LEARNERS, TRAINABLE, Policy, make_view
from alloc_agents.learning.settings import (
    PathwiseSettings,
    PlainSettings,
    PooledPathwiseSettings,
    PooledPPOSettings,
    PPOSettings,
    Settings,
    settings_for,
)
from alloc_agents.learning.views import refuse_sales_only
from alloc_agents.simulation import Stream, generator
from alloc_env.checks import count
from alloc_env.errors import InputError, unknown
from alloc_env.files import errors_prefixed_with
from alloc_env.layout import ObservationLayout
from alloc_env.problem import Problem
from alloc_env.random_env import scaled_envs
from alloc_env.ranges import HORIZON
from alloc_env.scenario_file import fingerprint
from alloc_env.tasks import FamilyTask, Task

if TYPE_CHECKING:
    from alloc_agents.learning.trainers import Trainer

_EVALUATIONS = 20
_LEAST_STD = 0.3  # of an input, so that one which is nearly always zero is not magnified
_LIBRARIES = ("seqalloc", "stable-baselines3", "torch", "numpy")
_USE_POOLED = "give --agent pooled-ppo or --agent pooled-pathwise"


@dataclass(frozen=True)
class Run:
    """An agent, its task, its length and its seed, checked against each other."""

    task: Task
    agent: str
    steps: int
    seed: int
    trial_settings: Settings | None = None  # in a search, in place of the agent's own

    def __post_init__(self) -> None:
        if self.agent not in TRAINABLE:
            raise unknown("agent to train", self.agent, TRAINABLE)
        if isinstance(self.task, FamilyTask):
            object.__setattr__(self, "task", _as_shown_to(self.agent, self.task))
        elif self.agent in POOLED_LEARNERS:
            raise InputError(
                f"{self.agent} learns a family, and not a scenario; "
                "give --family markov or --family presale"
            )
        elif self.agent == "ppo-informed":
            with errors_prefixed_with("ppo-informed cannot learn from sales only"):
                refuse_sales_only(self.task)
        object.__setattr__(self, "steps", count("steps", self.steps))
        object.__setattr__(self, "seed", count("seed", self.seed, least=0))

    @property
    def settings(self) -> Settings:
        usual = settings_for(self.agent, self.task.horizon, self.steps, self.task.sales_only)
        return self.trial_settings or usual

    @cached_property
    def record(self) -> dict[str, Any]:
        """How a policy file describes this run."""
        task = self.task
        record: dict[str, Any] = {"sales_only": True} if task.sales_only else {}
        if isinstance(task, FamilyTask):
            record |= _family_record(task)
            problem_hash = hashlib.sha256(json.dumps(record).encode()).hexdigest()[:16]
        else:
            problem_hash = fingerprint(task)
        return record | {
            "agent": self.agent,
            "scenario": task.name,
            "problem_hash": problem_hash,
            "seed": self.seed,
            "steps_requested": self.steps,
            "settings": json.loads(json.dumps(asdict(self.settings))),
        }

    def seed_for(self, stage: int) -> int:
        """Return the seed of an update, or at stage 0 that of the preparations."""
        stream = Stream.TRAINING if self.trial_settings is None else Stream.TUNING
        return int(generator(stream, self.seed, stage).integers(2**31))


def _as_shown_to(agent: str, task: FamilyTask) -> FamilyTask:
    """Return the task in the version that the agent learns, or refuse what the agent cannot."""
    if agent in POOLED_LEARNERS:
        return replace(task, version=1)
    if agent in LEARNERS:
        raise InputError(
            f"{agent} has features of one scenario, and cannot learn a family; {_USE_POOLED}, "
            "or on SeqAllocRandom-v0 --agent plain-ppo or --agent pathwise"
        )
    asked = {"--belief": task.belief, "--horizon": task.horizon != HORIZON, "--range": task.ranges}
    for flag, is_given in asked.items():
        if is_given:
            raise InputError(
                f"{agent} learns SeqAllocRandom-v0, which has no {flag}; {_USE_POOLED}"
            )
    return replace(task, version=0)


def _family_record(task: FamilyTask) -> dict[str, Any]:
    """Return the keys that describe a family's task, leaving out those at their defaults."""
    record: dict[str, Any] = {"family": task.family}
    if task.version > 0:
        record |= {"version": task.version, "belief": task.belief}
    if task.horizon != HORIZON:
        record["horizon"] = task.horizon
    if task.ranges:
        record["ranges"] = {name: list(ends) for name, ends in task.ranges.items()}
    return record


class Update(NamedTuple):
    """Where a run stands after an update."""

    policy: Policy  # with the critic and the optimiser's state, from which the run can resume
    all_steps: int  # that the whole run takes
    is_logged: bool


def updates(run: Run, resumed: Policy | None = None) -> Iterator[Update]:
    """Train, and yield after each update that is left to do."""
    trainer, fixed_arrays, first_episodes = prepare(run)
    batch = run.settings.environments * run.task.horizon
    first_steps = first_episodes * run.task.horizon
    total = max(math.ceil((run.steps - first_steps) / batch), 1)
    logged = np.linspace(0, total, _EVALUATIONS + 1).round()
    record = run.record | {"versions": {name: version(name) for name in _LIBRARIES}}
    done = 0
    if resumed is not None:
        done = (resumed.record["steps"] - first_steps) // batch
        trainer.restore(resumed.arrays)
    for update in range(done + 1, total + 1):
        trainer.update((update - 1) / total, run.seed_for(update))
        steps = first_steps + update * batch
        policy = Policy(record | {"steps": steps}, fixed_arrays | trainer.arrays())
        yield Update(policy, first_steps + total * batch, update in logged)


class Prepared(NamedTuple):
    """A trainer that is ready for its first update."""

    trainer: "Trainer"
    fixed_arrays: dict[str, Any]  # fitted before the first update, and stored with the weights
    episodes: int  # that were played to fit them


def prepare(run: Run) -> Prepared:
    """Return the run's trainer, after fitting whatever its inputs rest on."""
    from alloc_agents.learning.encoders import Encoder, FlatEncoder, PooledEncoder
    from alloc_agents.learning.trainers import PathwiseTrainer, PPOTrainer

    task, settings, seed = run.task, run.settings, run.seed_for(0)
    if not isinstance(settings, PathwiseSettings | PlainSettings):
        assert isinstance(task, Problem)
        return _prepare_with_features(run.agent, task, settings, seed)
    fixed: dict[str, Any] = {}
    make_encoder: Callable[[], Encoder]
    if isinstance(settings, PooledPathwiseSettings | PooledPPOSettings):
        assert isinstance(task, FamilyTask)
        layout = ObservationLayout(task.family, task.sales_only, task.belief)
        make_encoder = partial(PooledEncoder, layout, settings.pooled_units)
    else:
        standardise = _fit_standardiser(task, settings.standardising_episodes, seed)
        fixed = {"input.mean": standardise.mean, "input.std": standardise.std}
        make_encoder = partial(FlatEncoder, standardise)
    kind: Any = PathwiseTrainer if isinstance(settings, PathwiseSettings) else PPOTrainer
    trainer = kind(task, make_encoder, settings, seed)
    return Prepared(trainer, fixed, settings.standardising_episodes)


def _prepare_with_features(
    agent: str, problem: Problem, settings: PPOSettings, seed: int
) -> Prepared:
    from alloc_agents.learning.trainers import SB3Trainer
    from alloc_agents.learning.vec_env import BatchedVecEnv

    fixed = {}
    if settings.forecaster_episodes:
        mean, factor = learn_forecaster(problem, settings.forecaster_episodes, seed)
        fixed = {"forecaster.mean": mean, "forecaster.factor": factor}
    envs = BatchedVecEnv(settings.environments, problem, make_view(agent, problem, fixed))
    trainer = SB3Trainer(envs, problem.horizon, settings, seed)
    return Prepared(trainer, fixed, settings.forecaster_episodes)


def _fit_standardiser(task: Task, episodes: int, seed: int) -> Standardiser:
    """Return the mean and deviation of each entry of the observation, under random actions."""
    envs, rng = scaled_envs(episodes, task), np.random.default_rng([seed, 1])
    observations, moments = envs.reset(seed=seed)[0], []
    for _ in range(task.horizon):
        moments.append(np.mean([observations, observations**2], axis=1, dtype=np.float64))
        observations = envs.step(rng.normal(0, 0.4, episodes))[0]
    mean, square = np.mean(moments, axis=0)
    std = np.sqrt(np.maximum(square - mean**2, _LEAST_STD**2))
    return Standardiser(mean.astype(np.float32), std.astype(np.float32))
