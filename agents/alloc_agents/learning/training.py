"""`train`: a training run, with its checkpoints and its log of validation scores."""

import hashlib
import importlib.util
import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np

from alloc_agents.agent import AgentFactory
from alloc_agents.bounds.oracle import oracle
from alloc_agents.learning.forecaster import learn_forecaster
from alloc_agents.learning.policy import (
    RAW_LEARNERS,
    TRAINABLE,
    Policy,
    PolicyAgent,
    Standardiser,
    make_view,
    read_policy,
)
from alloc_agents.learning.settings import (
    DEFAULT_STEPS,
    PathwiseSettings,
    PlainSettings,
    Settings,
    settings_for,
)
from alloc_agents.learning.views import refuse_sales_only
from alloc_agents.reference.baselines import Static
from alloc_agents.reference.shrinking_horizon import ShrinkingHorizon
from alloc_agents.simulation import Stream, family_sample, generator, rollout, sample_paths
from alloc_env.checks import Array, count
from alloc_env.errors import InputError, NotApplicableError, notice, require_extra, unknown
from alloc_env.files import FilePath, check_writable, errors_prefixed_with, write_atomically
from alloc_env.problem import Problem
from alloc_env.random_env import scaled_envs
from alloc_env.scenario_file import fingerprint
from alloc_env.scenarios import NOT_GIVEN, Scenario
from alloc_env.tasks import FamilyTask, Task, task_of

if TYPE_CHECKING:
    from alloc_agents.learning.learners import Learner

FAMILY_VALIDATION = (10, 100)  # problems, and episodes on each
_EVALUATIONS = 20
_CHECKPOINT_SECONDS = 20
_LEAST_STD = 0.3  # of an input, so that one which is nearly always zero is not magnified
_LIBRARIES = ("seqalloc", "stable-baselines3", "torch", "numpy")
_ADVICE = "choose another --out, or pass --restart to replace it"


def train(
    scenario: Scenario = NOT_GIVEN,
    agent: str = "ppo",
    *,
    out: FilePath,
    family: str | None = None,
    steps: int = DEFAULT_STEPS,
    seed: int = 0,
    sales_only: bool = False,
    restart: bool = False,
    tensorboard: FilePath | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Policy:
    """Train a policy on one thread, and write the last one.

    Called again with the same arguments, a run resumes, or returns at once if it had finished.

    Args:
        scenario: a built-in scenario's name, a scenario file, or a `Problem`.
        agent: "ppo" or "ppo-informed", which have engineered features, or "plain-ppo" or
            "pathwise", which learn from the raw observation.
        out: the policy file. `OUT.log.csv` follows the run, and `OUT.checkpoint` holds it until it
            ends.
        family: "markov" or "presale", in place of a scenario, for a new problem each episode.
        steps: train for at least so many.
        seed: fixes the run.
        sales_only: the policy sees its sales, and never the demand beyond a sell-out.
        restart: discard earlier work at `out`, which is otherwise never overwritten.
        tensorboard: a folder in which evaluations are also logged for TensorBoard.
        progress: is told how much is done, and how much there is.

    Returns:
        The policy, whose `record` holds the settings and the log. `load_policy` makes an agent of
        its file.
    """
    run = Run(task_of(scenario, family, sales_only=sales_only, version=0), agent, steps, seed)
    return carry_out(run, out, restart, tensorboard, progress)


def checkpoint_of(out: FilePath) -> Path:
    return Path(f"{out}.checkpoint")


@dataclass(frozen=True)
class Run:
    """What is to be trained. It also recognises its own earlier work at a path."""

    task: Task
    agent: str
    steps: int
    seed: int
    trial_settings: Settings | None = None  # in a search, in place of the agent's own

    def __post_init__(self) -> None:
        if self.agent not in TRAINABLE:
            raise unknown("agent to train", self.agent, TRAINABLE)
        if isinstance(self.task, FamilyTask):
            if self.agent not in RAW_LEARNERS:
                raise InputError(
                    f"{self.agent} has features of one scenario, and cannot learn a family; "
                    "give --agent plain-ppo or --agent pathwise"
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
            record["family"] = task.family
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
        stream = Stream.TRAINING if self.trial_settings is None else Stream.TUNING
        return int(generator(stream, self.seed, stage).integers(2**31))

    def finished(self, out: FilePath) -> Policy | None:
        """This run's policy, if it is at `out` already. Other work there is an error."""
        if self.under_way(out) is None and Path(out).exists():
            return self._own(out)
        return None

    def under_way(self, out: FilePath) -> Policy | None:
        """This run's checkpoint, if there is one. Another run's is an error."""
        return self._own(checkpoint_of(out)) if checkpoint_of(out).exists() else None

    def _own(self, path: FilePath) -> Policy:
        try:
            found = read_policy(path)
        except InputError as error:
            raise InputError(f"{error}; {_ADVICE}") from None
        for key, value in self.record.items():
            if key != "scenario" and found.record.get(key) != value:
                raise InputError(f"{path} holds another run (its {key} differs); {_ADVICE}")
        return found


def carry_out(
    run: Run,
    out: FilePath,
    restart: bool = False,
    tensorboard: FilePath | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Policy:
    """`train`, for a run that is already checked."""
    check_writable(out)
    finished = None if restart else run.finished(out)
    if finished is not None:
        notice(f"{out} is already trained.")
        return finished
    latest = resumed = None if restart else run.under_way(out)
    if resumed is not None:
        notice(f"Resuming {out} from step {resumed.record['steps']:,}.")

    require_extra("train", "stable_baselines3")
    from alloc_agents.learning.learners import one_thread

    checkpoint, saved_at = checkpoint_of(out), monotonic()
    with one_thread(), Log(run.task, out, tensorboard) as log:
        log.rows = list(resumed.record["log"]) if resumed else []
        try:
            for policy, all_steps, is_logged in updates(run, resumed):
                if is_logged:
                    log.evaluate(policy)
                latest = Policy(policy.record | {"log": list(log.rows)}, policy.arrays)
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
    acting = {k: v for k, v in latest.arrays.items() if not k.startswith(("adam", "critic"))}
    policy = Policy(latest.record, acting)
    policy.save(out)
    checkpoint.unlink(missing_ok=True)
    return policy


def updates(run: Run, resumed: Policy | None = None) -> Iterator[tuple[Policy, int, bool]]:
    """After each update left to do: the policy, the run's steps in all, and whether to log it."""
    learner, fixed, first_episodes = _prepare(run)
    batch = run.settings.environments * run.task.horizon
    first_steps = first_episodes * run.task.horizon
    total = max(math.ceil((run.steps - first_steps) / batch), 1)
    logged = np.linspace(0, total, _EVALUATIONS + 1).round()
    record = run.record | {"versions": {name: version(name) for name in _LIBRARIES}}
    done = 0
    if resumed is not None:
        done = (resumed.record["steps"] - first_steps) // batch
        learner.restore(resumed.arrays)
    for update in range(done + 1, total + 1):
        learner.update((update - 1) / total, run.seed_for(update))
        policy = Policy(record | {"steps": first_steps + update * batch}, fixed | learner.arrays())
        yield policy, first_steps + total * batch, update in logged


def _prepare(run: Run) -> tuple["Learner", dict[str, Any], int]:
    """The learner, the arrays that it fits before it starts, and the episodes that those took."""
    from alloc_agents.learning.learners import PathwiseLearner, PlainPPOLearner, PPOLearner
    from alloc_agents.learning.vec_env import BatchedVecEnv

    task, settings, seed = run.task, run.settings, run.seed_for(0)
    fixed: dict[str, Any] = {}
    if isinstance(settings, PathwiseSettings | PlainSettings):
        episodes = settings.standardising_episodes
        standardise = _fit_standardiser(task, episodes, seed)
        fixed = {"input.mean": standardise.mean, "input.std": standardise.std}
        if isinstance(settings, PathwiseSettings):
            return PathwiseLearner(task, standardise, settings, seed), fixed, episodes
        return PlainPPOLearner(task, standardise, settings, seed), fixed, episodes
    assert isinstance(task, Problem)
    episodes = settings.forecaster_episodes
    if episodes:
        mean, factor = learn_forecaster(task, episodes, seed)
        fixed = {"forecaster.mean": mean, "forecaster.factor": factor}
    shown = BatchedVecEnv(settings.environments, task, make_view(run.agent, task, fixed))
    return PPOLearner(shown, task.horizon, settings, seed), fixed, episodes


def _fit_standardiser(task: Task, episodes: int, seed: int) -> Standardiser:
    """The mean and deviation of each entry of the observation, under random actions."""
    envs, rng = scaled_envs(episodes, task), np.random.default_rng([seed, 1])
    observations, moments = envs.reset(seed=seed)[0], []
    for _ in range(task.horizon):
        moments.append(np.mean([observations, observations**2], axis=1, dtype=np.float64))
        observations = envs.step(rng.normal(0, 0.4, episodes))[0]
    mean, square = np.mean(moments, axis=0)
    std = np.sqrt(np.maximum(square - mean**2, _LEAST_STD**2))
    return Standardiser(mean.astype(np.float32), std.astype(np.float32))


def write_log(rows: list[dict[str, float]], out: FilePath) -> None:
    """Write the CSV file that goes with the policy at `out`."""
    lines = [list(rows[0]), *(row.values() for row in rows)]
    write_atomically(f"{out}.log.csv", "".join(",".join(map(str, line)) + "\n" for line in lines))


class Log:
    """Mean revenues on validation paths, as `rows`, as a CSV file and for TensorBoard if asked.

    A family is validated on a few problems from its training ranges.
    """

    def __init__(self, task: Task, out: FilePath, tensorboard: FilePath | None) -> None:
        self.rows: list[dict[str, float]] = []
        self._out = out
        self._board: Any = None
        if tensorboard is not None:
            if importlib.util.find_spec("tensorboard") is None:
                raise InputError("this needs TensorBoard: run pip install tensorboard")
            from torch.utils.tensorboard.writer import SummaryWriter

            check_writable(tensorboard, folder=True)
            self._board = SummaryWriter(str(tensorboard))
        self._episodes: list[tuple[Problem, Array]]
        if isinstance(task, FamilyTask):
            self._episodes = family_sample(task, *FAMILY_VALIDATION, Stream.VALIDATION)
        else:
            episodes = min(max(40_000 // task.horizon, 32), 1_000)
            self._episodes = [(task, sample_paths(task, episodes, Stream.VALIDATION))]
        self._references = {"static": self._score(Static)}
        with suppress(NotApplicableError):
            self._references["shrinking-horizon"] = self._score(ShrinkingHorizon)
        best = [oracle(problem, paths).revenue for problem, paths in self._episodes]
        self._references["oracle"] = round(float(np.mean(best)), 4)

    def evaluate(self, policy: Policy) -> None:
        steps = policy.record["steps"]
        scores = {"policy": self._score(partial(PolicyAgent, policy=policy)), **self._references}
        self.rows.append({"steps": steps, **scores})
        write_log(self.rows, self._out)
        if self._board is not None:
            for name, score in scores.items():
                self._board.add_scalar(f"revenue/{name}", score, steps)
            self._board.flush()

    def _score(self, build: AgentFactory) -> float:
        played = [rollout(problem, build(problem), paths) for problem, paths in self._episodes]
        return round(float(np.mean([each.revenue for each in played])), 4)

    def __enter__(self) -> "Log":
        return self

    def __exit__(self, *error: object) -> None:
        if self._board is not None:
            self._board.close()
