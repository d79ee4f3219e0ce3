"""What a training run is, and the earlier work that it may find at its path."""

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from alloc_agents.learning.policy import LEARNERS, Policy, read_policy
from alloc_agents.learning.settings import Settings, settings_for
from alloc_agents.learning.views import refuse_sales_only
from alloc_agents.simulation import Stream, generator
from alloc_env.checks import count
from alloc_env.errors import InputError, unknown
from alloc_env.files import FilePath, errors_prefixed_with
from alloc_env.problem import Problem
from alloc_env.scenario_file import fingerprint

_ADVICE = "choose another --out, or pass --restart to replace it"


def checkpoint_of(out: FilePath) -> Path:
    return Path(f"{out}.checkpoint")


@dataclass(frozen=True)
class Run:
    problem: Problem
    agent: str
    steps: int
    seed: int

    def __post_init__(self) -> None:
        if self.agent not in LEARNERS:
            raise unknown("agent to train", self.agent, LEARNERS)
        if self.agent == "ppo-informed":
            with errors_prefixed_with("ppo-informed cannot learn from sales only"):
                refuse_sales_only(self.problem)
        object.__setattr__(self, "steps", count("steps", self.steps))
        object.__setattr__(self, "seed", count("seed", self.seed, least=0))

    @property
    def settings(self) -> Settings:
        return settings_for(self.agent, self.problem.horizon, self.steps, self.problem.sales_only)

    @cached_property
    def record(self) -> dict[str, Any]:
        """How a policy file describes this run."""
        record = {
            "agent": self.agent,
            "scenario": self.problem.name,
            "problem_hash": fingerprint(self.problem),
            "seed": self.seed,
            "steps_requested": self.steps,
            "settings": json.loads(json.dumps(asdict(self.settings))),
        }
        return {"sales_only": True, **record} if self.problem.sales_only else record

    def seed_for(self, stage: int) -> int:
        return int(generator(Stream.TRAINING, self.seed, stage).integers(2**31))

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
