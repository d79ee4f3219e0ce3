"""Draw seeded demand paths, and roll an agent out along them."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from alloc_agents.agent import RECORDED_SOLD_OUT, Agent
from alloc_env.checks import Array, Mask
from alloc_env.demand.marginals import SideBySide, expected_sales, next_period
from alloc_env.demand.protocol import Marginals, forecasts
from alloc_env.demand.sales_filter import paths_at_a_time
from alloc_env.errors import InputError
from alloc_env.problem import Problem, draw
from alloc_env.tasks import FamilyTask
from alloc_env.vector import SeqAllocVectorEnv

BLOCK = 1_000  # paths are drawn and played this many at a time, so results do not depend on more


class Stream(IntEnum):
    """What randomness is for. Streams stay apart even where their seeds are equal."""

    EVALUATION = 0
    TUNING = 1
    TRAINING = 2
    VALIDATION = 3
    PENALTY = 4


def generator(stream: Stream, seed: int, *keys: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *keys)))


def path_blocks(problem: Problem, episodes: int, stream: Stream, seed: int) -> Iterator[Array]:
    """Blocks of paths. Asking for more episodes leaves the earlier ones as they were."""
    for block, start in enumerate(range(0, episodes, BLOCK)):
        yield draw(problem, generator(stream, seed, block), BLOCK)[: episodes - start]


def sample_paths(problem: Problem, episodes: int, stream: Stream, seed: int = 0) -> Array:
    return np.vstack(list(path_blocks(problem, episodes, stream, seed)))


def family_sample(
    task: FamilyTask, problems: int, episodes: int, stream: Stream
) -> list[tuple[Problem, Array]]:
    """Return so many new problems from the task's ranges, each with (episodes, T) paths."""
    rng = generator(stream, 0, 0, 0, 0)
    chosen = task.problems(task.draw(rng, problems))
    return [(problem, draw(problem, rng, episodes)) for problem in chosen]


class Rollout(NamedTuple):
    allocations: Array  # (paths, T)
    revenue: Array  # (paths,)


def rollout(problem: Problem, agent: Agent, paths: Array, cut_short: Mask | None = None) -> Rollout:
    """Play one episode on each path. The agent is shown the observations and nothing else.

    `cut_short` marks where recorded paths hold sales that the stock of the day limited.
    """
    from_sales = problem.sales_only or cut_short is not None
    size = paths_at_a_time(problem.horizon) if from_sales else len(paths)
    played = []
    for start in range(0, len(paths), size):
        rows = slice(start, start + size)
        envs = SeqAllocVectorEnv(len(paths[rows]), problem)
        flags = None if cut_short is None else cut_short[rows]
        played.append(play_episodes(envs, agent, paths[rows], flags)[0])
    return Rollout(*(np.concatenate(part) for part in zip(*played, strict=True)))


def play_episodes(
    envs: SeqAllocVectorEnv, agent: Agent, paths: Array, cut_short: Mask | None = None
) -> tuple[Rollout, dict[str, Any]]:
    """One path in each of `envs`. Also returns their last observation."""
    problem = envs.problem
    observation, _ = envs.reset(options={"demand": paths})
    allocations, revenue, state = np.empty(paths.shape), np.zeros(len(paths)), None
    sold_out = np.zeros(paths.shape, bool)
    for time in range(problem.horizon):
        if cut_short is not None:
            observation[RECORDED_SOLD_OUT] = sold_out.copy()
        starts = np.full(len(paths), time == 0)
        answer = agent.predict(observation, state=state, episode_start=starts, deterministic=True)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise InputError("predict must return a pair: the batch's actions, and a state or None")
        actions, state = answer
        observation, reward, _, _, info = envs.step(actions)
        allocations[:, time] = info["allocation"]
        revenue += reward
        if cut_short is not None:
            sold_out[:, time] = cut_short[:, time]
            if problem.sales_only:
                sold_out[:, time] |= info["sales"] == info["allocation"]
    return Rollout(allocations, revenue), observation


def one_step_forecasts(problem: Problem, paths: Array) -> list[Marginals]:
    """Each period's distribution on the eve of that period, along each path."""
    known = enumerate(forecasts(problem.demand, paths))
    return [next_period(marginals, problem.horizon - t) for t, marginals in known]


def one_step_marginals(problem: Problem, paths: Array) -> Marginals:
    """`one_step_forecasts`, as one (paths, T) whole."""
    periods = one_step_forecasts(problem, paths)
    return getattr(periods[0], "side_by_side", SideBySide)(periods)


def expected_revenue(problem: Problem, one_step: Marginals, allocations: Array) -> Array:
    """The sum of price x E[min(demand, allocation) | history], for each path.

    For any causal agent it has the same mean as the revenue, and less variance.
    """
    return (expected_sales(one_step, allocations) * problem.prices).sum(axis=1)
