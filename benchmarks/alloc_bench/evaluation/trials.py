"""A trial is the set of episodes that all agents play. An outcome is what one earned on it."""

import hashlib
import io
import json
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from alloc_agents import Agent, Lookahead, Optimal, Probing, ShrinkingHorizon
from alloc_agents.bounds.oracle import hindsight
from alloc_agents.learning.policy import PolicyAgent
from alloc_agents.reference.limited import Limited
from alloc_agents.reference.optimal import program_for
from alloc_agents.simulation import (
    BLOCK,
    Stream,
    expected_revenue,
    one_step_marginals,
    path_blocks,
    rollout,
)
from alloc_agents.solver.rules import Limits
from alloc_bench.evaluation.agent_loading import AgentSpec
from alloc_env import InputError, NotApplicableError, Problem
from alloc_env.checks import Array, Mask
from alloc_env.demand.protocol import is_exact
from alloc_env.files import write_atomically
from alloc_env.problem import with_demand_seen
from alloc_env.scenario_file import fingerprint
from alloc_support.text import amount

OPTIMUM = "(optimum)"  # the label of `play_optimum`, which has no row
INFORMED = "(informed)"  # of `play_informed`, likewise
KEPT_FILES = "[0-9a-f]" * 32 + ".npz"  # the pattern of the names that `Trial.file_name` gives

_DETAILED_PERIODS = 2_000  # the horizon x the blocks of episodes that are kept in detail
_MOST_DETAILED_BLOCKS = 10


@dataclass(frozen=True)
class Trial:
    """The episodes that all agents play.

    Attributes:
        problem: the true problem, which draws the paths and pays the revenue.
        believed: the problem that agents are built for; it is `problem`, except with `--assume`.
        episodes: how many, in all runs together.
        seed: of the paths.
        replay: recorded (episodes, T) demand, in place of sampled paths.
        cut_short: where `replay` holds sales that the stock of the day limited.
        runs: for learners, the number of equal parts of the episodes, each begun afresh.
        limits: in a backtest; they bind every agent and the oracle.
    """

    problem: Problem
    believed: Problem
    episodes: int
    seed: int = 0
    replay: Array | None = None
    cut_short: Mask | None = None
    runs: int | None = None
    limits: Limits | None = None

    @property
    def has_expectations(self) -> bool:
        """Whether expected revenue is known: the paths come from a model with exact forecasts."""
        return self.replay is None and is_exact(self.problem.demand)

    @property
    def has_assumed_model(self) -> bool:
        """Whether agents are given another demand model than the true one."""
        return self.believed is not self.problem

    @property
    def detailed_episodes(self) -> int:
        """The number of first episodes whose allocations are kept, for the ceiling and figures."""
        if self.replay is not None:
            return self.episodes
        blocks = min(max(_DETAILED_PERIODS // self.problem.horizon, 1), _MOST_DETAILED_BLOCKS)
        return min(self.episodes, blocks * BLOCK)

    def blocks(self, episodes: int) -> Iterator[Array]:
        """Return the demand paths of so many first `episodes`, as blocks of up to (BLOCK, T)."""
        if self.replay is None:
            return path_blocks(self.problem, episodes, Stream.EVALUATION, self.seed)
        return iter(np.split(self.replay[:episodes], range(BLOCK, episodes, BLOCK)))

    @cached_property
    def problem_hash(self) -> str:
        """A hash of the true problem."""
        return fingerprint(self.problem)

    @cached_property
    def believed_hash(self) -> str:
        """A hash of the problem that agents are given."""
        return fingerprint(self.believed) if self.has_assumed_model else self.problem_hash

    @cached_property
    def paths_hash(self) -> str | None:
        """A hash of the recorded paths, or None if the paths are sampled."""
        if self.replay is None:
            return None
        return hashlib.sha256(self.replay.tobytes()).hexdigest()[:16]

    def file_name(self, identity: str) -> str:
        """Return the name under which `--keep` stores the outcome of the agent with `identity`.

        It changes with anything that the outcome depends on.
        """
        problems = self.problem_hash, self.believed_hash
        paths = self.episodes, self.seed, self.paths_hash
        parts = json.dumps([version("seqalloc"), problems, *paths, identity])
        return hashlib.sha256(parts.encode()).hexdigest()[:32] + ".npz"


def _empty() -> Array:
    return np.empty(0)


@dataclass(frozen=True)
class Outcome:
    """What one agent or bound did on a trial.

    Attributes:
        revenue: (episodes,). The ceiling has its values here, on the first episodes only.
        allocations: (detailed episodes, T). For the ceiling, those that its penalty refers to.
        expected: (episodes,) revenue given each period's forecast; empty where that is unknown.
        slopes: the ceiling's penalty for each unit beyond its `allocations`.
        note: a remark for the row.
        training: a trained policy's method, seed and steps.
        ceiling_kind: for the ceiling, "plain", "penalised" or "oracle".
        belief: the agent was shown the exact chance of a hit.
        training_curve: a trained policy's steps and share of the optimum, at each validation.
    """

    revenue: Array
    allocations: Array
    expected: Array = field(default_factory=_empty)
    slopes: Array = field(default_factory=_empty)
    note: str = ""
    training: Sequence[Any] | None = None
    ceiling_kind: str | None = None
    belief: bool = False
    training_curve: Sequence[Sequence[float]] = ()

    @property
    def has_expected(self) -> bool:
        """Whether its expected revenue is known."""
        return len(self.expected) > 0

    def save(self, path: Path) -> None:
        """Write the arrays, and the other fields as JSON, to one `.npz` file."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {key: value for key, value in values.items() if isinstance(value, np.ndarray)}
        others = json.dumps({key: values[key] for key in values.keys() - arrays.keys()})
        buffer = io.BytesIO()
        np.savez(buffer, others=others, **arrays)  # type: ignore[arg-type]
        write_atomically(path, buffer.getvalue())

    @classmethod
    def load(cls, path: Path) -> "Outcome | None":
        """Return the outcome that `save` wrote, or None if the file is absent or damaged."""
        try:
            with np.load(path) as kept:
                arrays = dict(kept)
            others = json.loads(str(arrays.pop("others")))
            return cls(**arrays, **others)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            return None


def play(trial: Trial, spec: AgentSpec) -> Outcome:
    """Build an agent from `spec`, and return its outcome with what the agent says of itself."""
    agent = spec.build(trial.believed)
    if not hasattr(agent, "predict"):
        raise InputError(f"the factory gave a {type(agent).__name__}, which has no predict method")
    outcome = play_agent(trial, agent)
    note = joined_remarks(spec.remark, _remark(agent, trial, outcome.allocations))
    if not isinstance(agent, PolicyAgent):
        return replace(outcome, note=note, belief=getattr(agent, "belief", None) is True)
    return replace(
        outcome,
        note=note,
        belief=bool(agent.record.get("belief")),
        training=agent.training,
        training_curve=_training_curve(agent),
    )


def joined_remarks(*remarks: str) -> str:
    """Return one note of all the `remarks` that are not empty."""
    return "; ".join(filter(None, remarks))


def play_agent(trial: Trial, agent: Agent) -> Outcome:
    """Return the revenue, allocations and expected revenue of `agent`, within any limits."""
    problem = trial.problem
    player = agent if trial.limits is None else Limited(agent, trial.limits)
    revenue, allocations, expected = [], [], [_empty()]
    for block, paths in enumerate(trial.blocks(trial.episodes)):
        rows = slice(block * BLOCK, (block + 1) * BLOCK)
        cut_short = None if trial.cut_short is None else trial.cut_short[rows]
        played = rollout(problem, player, paths, cut_short)
        revenue.append(played.revenue)
        if rows.start < trial.detailed_episodes:
            allocations.append(played.allocations)
        if trial.has_expectations:
            one_step = one_step_marginals(problem, paths)
            expected.append(expected_revenue(problem, one_step, played.allocations))
    return Outcome(np.hstack(revenue), np.vstack(allocations), np.hstack(expected))


def has_optimum(trial: Trial) -> bool:
    """Return whether the best policy and its expected revenue on these paths can be computed."""
    try:
        program_for(trial.problem)
    except NotApplicableError:
        return False
    return trial.has_expectations


def play_optimum(trial: Trial) -> Outcome:
    """Return the outcome of `optimal`, given the true model whatever the agents believe."""
    return play_agent(trial, Optimal(trial.problem))


def play_oracle(trial: Trial) -> Outcome:
    """Return the outcome of the best allocations in hindsight. It has no expected revenue."""
    revenue, allocations = [], []
    for block, paths in enumerate(trial.blocks(trial.episodes)):
        best = hindsight(trial.problem, paths, trial.limits)
        revenue.append(best.revenue)
        if block * BLOCK < trial.detailed_episodes:
            allocations.append(best.allocations)
    return Outcome(np.hstack(revenue), np.vstack(allocations))


def play_informed(trial: Trial) -> Outcome:
    """Return the outcome of the shrinking horizon with the true model and with demand seen.

    That agent keeps near the ceiling, and so carries the ceiling's estimate to further episodes.
    """
    problem = with_demand_seen(trial.problem)
    return play_agent(replace(trial, problem=problem), ShrinkingHorizon(problem))


def _remark(agent: object, trial: Trial, allocations: Array) -> str:
    """Return what a reader of the agent's row should know about it, or "" if nothing."""
    if not allocations.any():
        return "it never allocated anything; actions are in the problem's own units"
    if isinstance(agent, Optimal) and not trial.has_assumed_model:
        error = amount(agent.grid_error, 2)
        return f"its value is {amount(agent.value)}, with a grid error of {error}"
    if isinstance(agent, Lookahead):
        return f"foresight {agent.foresight:g}, chosen on separate paths"
    if isinstance(agent, Probing):
        return f"curiosity {agent.curiosity:g}, chosen on separate paths"
    if isinstance(agent, PolicyAgent):
        changed = [key for key in ("horizon", "ranges") if agent.record.get(key)]
        if changed:
            return f"it was trained with its own {' and '.join(changed)}, not the protocol's"
    return ""


def _training_curve(agent: PolicyAgent) -> list[tuple[float, float]]:
    """Return the steps and the share of the optimum at each validation, if they were logged."""
    try:
        return [
            (int(entry["steps"]), float(entry["policy"]) / entry["optimum"])
            for entry in agent.record["log"]
        ]
    except (KeyError, TypeError, ValueError, ZeroDivisionError):  # a scenario's log has no optimum
        return []
