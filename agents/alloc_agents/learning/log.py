"""Evaluations during training, against the reference agents, on paths kept for that purpose."""

import importlib.util
from contextlib import suppress
from typing import Any

from alloc_agents.agent import Agent
from alloc_agents.bounds.oracle import oracle
from alloc_agents.learning.policy import Policy, PolicyAgent
from alloc_agents.reference.baselines import Static
from alloc_agents.reference.shrinking_horizon import ShrinkingHorizon
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_env.errors import InputError, NotApplicableError
from alloc_env.files import FilePath, check_writable, write_atomically
from alloc_env.problem import Problem


def write_log(rows: list[dict[str, float]], out: FilePath) -> None:
    """Write the CSV file that goes with the policy at `out`."""
    lines = [list(rows[0]), *(row.values() for row in rows)]
    write_atomically(f"{out}.log.csv", "".join(",".join(map(str, line)) + "\n" for line in lines))


class Log:
    """Mean revenues, as `rows`, as a CSV file and, if asked, for TensorBoard."""

    def __init__(self, problem: Problem, out: FilePath, tensorboard: FilePath | None) -> None:
        self.rows: list[dict[str, float]] = []
        self._problem, self._out = problem, out
        self._board: Any = None
        if tensorboard is not None:
            if importlib.util.find_spec("tensorboard") is None:
                raise InputError("this needs TensorBoard: run pip install tensorboard")
            from torch.utils.tensorboard.writer import SummaryWriter

            check_writable(tensorboard, folder=True)
            self._board = SummaryWriter(str(tensorboard))
        episodes = min(max(40_000 // problem.horizon, 32), 1_000)
        self._paths = sample_paths(problem, episodes, Stream.VALIDATION)
        self._references = {"static": self._score(Static(problem))}
        with suppress(NotApplicableError):
            self._references["shrinking-horizon"] = self._score(ShrinkingHorizon(problem))
        self._references["oracle"] = round(float(oracle(problem, self._paths).revenue.mean()), 4)

    def evaluate(self, policy: Policy) -> None:
        steps = policy.record["steps"]
        scores = {"policy": self._score(PolicyAgent(self._problem, policy)), **self._references}
        self.rows.append({"steps": steps, **scores})
        write_log(self.rows, self._out)
        if self._board is not None:
            for name, score in scores.items():
                self._board.add_scalar(f"revenue/{name}", score, steps)
            self._board.flush()

    def _score(self, agent: Agent) -> float:
        return round(float(rollout(self._problem, agent, self._paths).revenue.mean()), 4)

    def __enter__(self) -> "Log":
        return self

    def __exit__(self, *error: object) -> None:
        if self._board is not None:
            self._board.close()
