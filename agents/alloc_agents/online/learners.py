"""The interface of an online learner, how a run is played, and two learners that need no model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from alloc_agents.agent import Agent, Observations
from alloc_agents.simulation import Rollout, play_episodes
from alloc_env.checks import Array
from alloc_env.errors import InputError
from alloc_env.problem import Problem, Terms, terms_of
from alloc_env.vector import SeqAllocVectorEnv


class Learner(Agent, Protocol):
    def update(self, observation: Any) -> None:
        """Learn from the last observation of an episode, which is a batch of one."""


LearnerFactory = Callable[[Terms], Learner]


def play_run(problem: Problem, build: LearnerFactory, paths: Array, seed: int = 0) -> Rollout:
    """A new learner plays the paths in turn. It is given the terms and observations alone."""
    learner = build(replace(terms_of(problem), seed=seed))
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


class Even:
    """Split the budget evenly, and learn nothing."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.plan = np.full(terms.horizon, terms.budget / terms.horizon)

    @property
    def allocations(self) -> Array:
        """The plan; in whole units it is rounded so that its total stays."""
        if self.terms.integer:
            return np.diff(np.rint(np.cumsum(self.plan)), prepend=0)
        return self.plan

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        given = Observations.read(observation, self.terms)
        planned = self.allocations.take(given.times, mode="clip")
        return given.actions(planned, self.terms.integer), None

    def update(self, observation: Any) -> None:
        pass


class Gradient(Even):
    """Projected gradient ascent on the plan, which needs only to know what sold out.

    One more unit would have earned its price in a period that sold out, and nothing elsewhere.
    """

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        self._episodes = 0

    def update(self, observation: Any) -> None:
        terms = self.terms
        seen = Observations.read(observation, terms)
        sold_out = seen.history >= self.allocations if seen.sold_out is None else seen.sold_out
        self._episodes += 1
        step = terms.budget / terms.horizon / np.sqrt(self._episodes)
        gradient = sold_out[0] * terms.prices / (terms.prices.max() or 1.0)
        self.plan = nearest_plan(self.plan + step * gradient, terms.budget)


def nearest_plan(wish: Array, budget: float) -> Array:
    """The nearest non-negative plan that spends the budget: the same cut from each, to zero."""
    largest_first = np.sort(wish)[::-1]
    cuts = (np.cumsum(largest_first) - budget) / np.arange(1, len(wish) + 1)
    return np.maximum(wish - cuts.max(), 0)
