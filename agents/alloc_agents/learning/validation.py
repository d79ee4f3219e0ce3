"""The scores that a training run logs, on episodes that it never learns from."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from alloc_agents.agent import AgentFactory
from alloc_agents.bounds.oracle import oracle
from alloc_agents.learning.policy import Policy, PolicyAgent
from alloc_agents.reference.baselines import Static
from alloc_agents.reference.shrinking_horizon import ShrinkingHorizon
from alloc_agents.simulation import Stream, family_sample, generator, rollout, sample_paths
from alloc_env.checks import Array
from alloc_env.demand.marginals import expected_sales
from alloc_env.errors import NotApplicableError
from alloc_env.problem import Problem, draw, prior
from alloc_env.random_env import SeqAllocRandomV1VectorEnv
from alloc_env.splits import SPLIT_SIZE, fixed_optima, fixed_problems
from alloc_env.tasks import FamilyTask, Task

_SAMPLED_PROBLEMS = 10
_STEPS_ON_EACH = 2_000  # of a family's problems


def validation_for(task: Task) -> "SampleValidation | SplitValidation":
    """Return what scores a policy's `revenue`, and holds the `references` that it is set beside."""
    if isinstance(task, FamilyTask) and task.version > 0:
        return SplitValidation(task)
    return SampleValidation(task)


def validation_size(task: FamilyTask) -> tuple[int, int]:
    """Return the number of problems that a family is validated on, and of episodes on each."""
    problems = SPLIT_SIZE if task.version > 0 else _SAMPLED_PROBLEMS
    return problems, min(max(_STEPS_ON_EACH // task.horizon, 10), 100)


class SampleValidation:
    """Mean revenues on a scenario, or on a few problems from a family's training ranges."""

    def __init__(self, task: Task) -> None:
        self._episodes: list[tuple[Problem, Array]]
        if isinstance(task, FamilyTask):
            self._episodes = family_sample(task, *validation_size(task), Stream.VALIDATION)
        else:
            episodes = min(max(40_000 // task.horizon, 32), 1_000)
            self._episodes = [(task, sample_paths(task, episodes, Stream.VALIDATION))]
        self.references = {"static": self._revenue_of(Static)}
        with suppress(NotApplicableError):
            self.references["shrinking-horizon"] = self._revenue_of(ShrinkingHorizon)
        best = [oracle(problem, paths).revenue for problem, paths in self._episodes]
        self.references["oracle"] = float(np.mean(best))

    def revenue(self, policy: Policy) -> float:
        return self._revenue_of(partial(PolicyAgent, policy=policy))

    def _revenue_of(self, build: AgentFactory) -> float:
        played = [rollout(problem, build(problem), paths) for problem, paths in self._episodes]
        return float(np.mean([each.revenue for each in played]))


class SplitValidation:
    """Mean revenues on a family's `validation` split, whose episodes are all played as one batch.

    Where the optima are shipped, `references` also holds `optimum`. Each problem's is scaled by
    the luck of its paths, which is the static plan's revenue on them over its expected revenue.
    """

    def __init__(self, task: FamilyTask) -> None:
        task = replace(task, split="validation")
        problems, (_, episodes) = fixed_problems(task), validation_size(task)
        rng = generator(Stream.VALIDATION, 0)
        paths = np.array([draw(problem, rng, episodes) for problem in problems])

        # A seed fixes which problem each environment is dealt, and each round holds them all.
        self._envs = SeqAllocRandomV1VectorEnv._for_task(len(problems) * episodes, task)
        self._envs.reset(seed=0)
        rounds = np.arange(self._envs.num_envs) // len(problems)
        self._paths = paths[self._envs._numbers, rounds]

        static, luck = np.array(list(map(_static_revenue_and_luck, problems, paths))).T
        self.references = {"static": float(static.mean())}
        optima = fixed_optima(task) if task.is_protocol else None
        if optima is not None:
            self.references["optimum"] = float((optima * luck).mean())
        best = [each.revenue for each in map(oracle, problems, paths)]
        self.references["oracle"] = float(np.mean(best))

    def revenue(self, policy: Policy) -> float:
        observations, _ = self._envs.reset(seed=0, options={"demand": self._paths})
        network, revenue = policy.network(observations.shape[1]), 0.0
        for _ in self._paths.T:
            observations, *_, info = self._envs.step(network(observations))
            revenue += info["revenue"].mean()
        return float(revenue)


def _static_revenue_and_luck(problem: Problem, paths: Array) -> tuple[float, float]:
    """Return the static plan's mean revenue on the paths, and that over its expected revenue."""
    plan = Static(problem).plan.allocations
    revenue = (np.minimum(paths, plan) @ problem.prices).mean()
    return revenue, revenue / (expected_sales(prior(problem), plan[None])[0] @ problem.prices)
