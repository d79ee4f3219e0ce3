"""What a learner is, and driving one through a run of episodes."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from alloc_agents.agent import Agent
from alloc_agents.simulation import Rollout, play_episodes
from alloc_env.checks import Array
from alloc_env.errors import InputError
from alloc_env.problem import Problem, Terms, terms_of
from alloc_env.vector import SeqAllocVectorEnv


class Learner(Agent, Protocol):
    def update(self, observation: Any) -> None:
        """Learn from the last observation of an episode, which is a batch of one."""


LearnerFactory = Callable[[Terms], Learner]


def play_run(problem: Problem, build: LearnerFactory, paths: Array) -> Rollout:
    """A new learner plays the paths in turn. It is given the terms and observations alone."""
    learner = build(terms_of(problem))
    for method in ("predict", "update"):
        if not hasattr(learner, method):
            kind = type(learner).__name__
            raise InputError(f"the factory gave a {kind}, which has no {method} method")
    env = SeqAllocVectorEnv(1, problem)
    allocations, revenue = np.empty(paths.shape), np.empty(len(paths))
    for episode in range(len(paths)):
        row = slice(episode, episode + 1)
        (allocations[row], revenue[row]), last = play_episodes(env, learner, paths[row])
        learner.update(last)
    return Rollout(allocations, revenue)
