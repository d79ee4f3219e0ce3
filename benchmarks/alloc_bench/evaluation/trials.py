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
KEPT_FILES = "[0-9a-f]" * 32 + ".npz"  # the pattern of the names that `Trial.key` gives


@dataclass(frozen=True)
class Trial:
    """The episodes that all agents play. They act on the `believed` problem."""

    problem: Problem
    believed: Problem
    episodes: int
    seed: int = 0
    replay: Array | None = None
    cut_short: Mask | None = None  # where `replay` holds sales that the stock of the day limited
    runs: int | None = None  # for learners, the equal parts of the episodes that each starts afresh
    limits: Limits | None = None  # in a backtest; they bind every agent and the oracle

    @property
    def has_expectations(self) -> bool:
        return self.replay is None and is_exact(self.problem.demand)

    @property
    def detailed(self) -> int:
        """The number of first episodes that the ceiling and the figures use."""
        if self.replay is not None:
            return self.episodes
        blocks = min(max(2_000 // self.problem.horizon, 1), 10)
        return min(self.episodes, blocks * BLOCK)

    def blocks(self, episodes: int) -> Iterator[Array]:
        if self.replay is None:
            return path_blocks(self.problem, episodes, Stream.EVALUATION, self.seed)
        return iter(np.split(self.replay[:episodes], range(BLOCK, episodes, BLOCK)))

    @cached_property
    def problem_hash(self) -> str:
        return fingerprint(self.problem)

    @cached_property
    def believed_hash(self) -> str:
        return self.problem_hash if self.believed is self.problem else fingerprint(self.believed)

    @cached_property
    def paths_hash(self) -> str | None:
        if self.replay is None:
            return None
        return hashlib.sha256(self.replay.tobytes()).hexdigest()[:16]

    @cached_property
    def _inputs(self) -> list[object]:
        problems = self.problem_hash, self.believed_hash
        return [version("seqalloc"), problems, self.episodes, self.seed, self.paths_hash]

    def independent(self, values: Array) -> Array:
        """From a value for each episode, those that intervals are taken across."""
        if self.runs is None or self.runs == 1:
            return values
        return values.reshape(self.runs, -1).mean(axis=1)

    def key(self, identity: str) -> str:
        """A file name that changes with anything that the outcome depends on."""
        parts = json.dumps([*self._inputs, identity])
        return hashlib.sha256(parts.encode()).hexdigest()[:32] + ".npz"


@dataclass(frozen=True)
class Outcome:
    revenue: Array  # (episodes,)
    allocations: Array  # (detailed, T) or fewer; for the ceiling, the penalty's reference
    expected: Array = field(default_factory=lambda: np.empty(0))  # (episodes,), or empty
    slopes: Array = field(default_factory=lambda: np.empty(0))  # the ceiling's, (detailed, T)
    note: str = ""  # for the ceiling, its kind
    training: Sequence[Any] | None = None  # a trained policy's method, seed and steps

    def save(self, path: Path) -> None:
        contents = {each.name: getattr(self, each.name) for each in fields(self)}
        contents["training"] = json.dumps(self.training)
        buffer = io.BytesIO()
        np.savez(buffer, **contents)
        write_atomically(path, buffer.getvalue())

    @classmethod
    def load(cls, path: Path) -> "Outcome | None":
        """None if it was not kept, or is damaged: it is then computed again."""
        try:
            with np.load(path) as kept:
                texts = {"note": str(kept["note"]), "training": json.loads(str(kept["training"]))}
                return cls(**{**kept, **texts})
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            return None


def play(trial: Trial, spec: AgentSpec) -> Outcome:
    agent = spec.build(trial.believed)
    if not hasattr(agent, "predict"):
        raise InputError(f"the factory gave a {type(agent).__name__}, which has no predict method")
    outcome = play_agent(trial, agent)
    note = "; ".join(filter(None, [spec.remark, _remark(agent, trial, outcome.allocations)]))
    training = agent.training if isinstance(agent, PolicyAgent) else None
    return replace(outcome, note=note, training=training)


def play_agent(trial: Trial, agent: Agent) -> Outcome:
    problem = trial.problem
    player = agent if trial.limits is None else Limited(agent, trial.limits)
    revenue, allocations, expected = [], [], [np.empty(0)]
    for block, paths in enumerate(trial.blocks(trial.episodes)):
        rows = slice(block * BLOCK, (block + 1) * BLOCK)
        played = rollout(
            problem, player, paths, None if trial.cut_short is None else trial.cut_short[rows]
        )
        revenue.append(played.revenue)
        if block * BLOCK < trial.detailed:
            allocations.append(played.allocations)
        if trial.has_expectations:
            one_step = one_step_marginals(problem, paths)
            expected.append(expected_revenue(problem, one_step, played.allocations))
    return Outcome(np.hstack(revenue), np.vstack(allocations), np.hstack(expected))


def has_optimum(trial: Trial) -> bool:
    """Whether the best policy on these paths is known."""
    try:
        program_for(trial.problem)
    except NotApplicableError:
        return False
    return trial.has_expectations


def play_optimum(trial: Trial) -> Outcome:
    """`optimal`, given the true model whatever the agents believe."""
    return play_agent(trial, Optimal(trial.problem))


def play_oracle(trial: Trial) -> Outcome:
    revenue, allocations = [], []
    for block, paths in enumerate(trial.blocks(trial.episodes)):
        best = hindsight(trial.problem, paths, trial.limits)
        revenue.append(best.revenue)
        if block * BLOCK < trial.detailed:
            allocations.append(best.allocations)
    return Outcome(np.hstack(revenue), np.vstack(allocations))


def play_informed(trial: Trial) -> Outcome:
    """The shrinking horizon with the true model and demand seen, which keeps near the ceiling."""
    problem = with_demand_seen(trial.problem)
    return play_agent(replace(trial, problem=problem), ShrinkingHorizon(problem))


def _remark(agent: object, trial: Trial, allocations: Array) -> str:
    if not allocations.any():
        return "it never allocated anything; actions are in the problem's own units"
    if isinstance(agent, Optimal) and trial.believed is trial.problem:
        error = amount(agent.grid_error, 2)
        return f"its value is {amount(agent.value)}, with a grid error of {error}"
    if isinstance(agent, Lookahead):
        return f"foresight {agent.foresight:g}, chosen on separate paths"
    if isinstance(agent, Probing):
        return f"curiosity {agent.curiosity:g}, chosen on separate paths"
    return ""
