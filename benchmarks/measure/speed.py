"""Speed, as ratios of processor time, measured side by side on one thread.

Give a word, such as SeqAllocRandom, to measure only the rows that hold it.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import process_time
from typing import Any, cast

import cvxpy as cp
import gymnasium as gym
import numpy as np
from scipy.linalg import toeplitz
from threadpoolctl import threadpool_limits

from alloc_agents import Probing, ShrinkingHorizon, oracle
from alloc_agents.agent import AgentFactory
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_env import LogNormal, Problem, load_scenario
from measure.doc_tables import show

Work = tuple[Callable[[], object], int]  # something to time, and how many units it does

REPEATS = 5
FAMILY_TRACKS: dict[str, dict[str, Any]] = {
    "markov": {"family": "markov"},
    "presale": {"family": "presale"},
    "presale with sales only": {"family": "presale", "sales_only": True},
    "presale with the belief": {"family": "presale", "sales_only": True, "belief": True},
}


def race(ours: Work, theirs: Work) -> tuple[float, float]:
    """The least seconds a unit of each, taking turns so that both meet the same conditions."""
    best = [np.inf, np.inf]
    for _ in range(REPEATS):
        for side, (work, units) in enumerate((ours, theirs)):
            start = process_time()
            work()
            best[side] = min(best[side], (process_time() - start) / units)
    return best[0], best[1]


def episodes(problem: Problem, build: AgentFactory = ShrinkingHorizon) -> Work:
    paths = sample_paths(problem, 1_000, Stream.EVALUATION)
    return lambda: rollout(problem, build(problem), paths), len(paths)


def steps(name: str, environments: int | None, **options: Any) -> Work:
    """Random actions, with resets included."""
    env: Any = (
        gym.make_vec(name, environments, **options) if environments else gym.make(name, **options)
    )
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(420 if environments else 20_000)]

    def work() -> None:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if environments is None and (terminated or truncated):
                env.reset()

    return work, len(actions) * (environments or 1)


def oracles(problem: Problem) -> tuple[Work, Work]:
    """CVXPY is given its best case: the program is compiled once, with demand as a parameter."""
    paths = sample_paths(problem, 1_000, Stream.EVALUATION)
    demand, units = cp.Parameter(problem.horizon), cp.Variable(problem.horizon, nonneg=True)
    revenue = cp.Maximize(problem.prices @ cp.minimum(demand, units))
    program = cp.Problem(revenue, [cp.sum(units) <= problem.budget])

    def solve_each() -> None:
        for demand.value in paths[:50]:
            program.solve()

    return (lambda: oracle(problem, paths), len(paths)), (solve_each, 50)


def predictions() -> tuple[Work, Work]:
    """One observation at a time, through an episode of paper-20. PPO has its default network."""
    from stable_baselines3 import PPO

    def through_an_episode(env: Any, agent: Any) -> Work:
        seen = [env.reset(seed=0)[0]]
        while len(seen) < 20:
            seen.append(env.step(agent.predict(seen[-1])[0])[0])
        return lambda: [agent.predict(each, deterministic=True) for each in 20 * seen], 400

    ours = through_an_episode(gym.make("SeqAlloc-v0"), ShrinkingHorizon("paper-20"))
    scaled = gym.make("SeqAllocScaled-v0")
    return ours, through_an_episode(scaled, PPO("MlpPolicy", scaled, seed=0, device="cpu"))


def autoregressive(problem: Problem) -> Problem:
    model = cast(LogNormal, problem.demand)
    std = np.sqrt(np.diag(model.log_cov))
    cov = toeplitz(0.9 ** np.arange(problem.horizon)) * np.outer(std, std)
    return replace(problem, demand=LogNormal(model.log_mean, cov))


if __name__ == "__main__":
    paper = load_scenario("paper-100")
    markov, halvings = autoregressive(paper), "50 halvings in batched NumPy"
    untuned = partial(ShrinkingHorizon, tuned=False)
    from_sales = replace(load_scenario("markov-20"), sales_only=True)
    races = {
        ("shrinking horizon, an episode of paper-100", halvings): (
            episodes(paper),
            episodes(paper, untuned),
        ),
        ("the same, AR(1) at T = 100", halvings): (episodes(markov), episodes(markov, untuned)),
        **{
            (f"`{name}`, {size:,} at once" if size else f"`{name}`", "CartPole-v1"): (
                steps(name, size),
                steps("CartPole-v1", size),
            )
            for size in (4_096, None)
            for name in ("SeqAlloc-v0", "SeqAllocScaled-v0")
        },
        **{
            (f"`{name}` with sales only, 4,096 at once", "CartPole-v1"): (
                steps(name, 4_096, sales_only=True),
                steps("CartPole-v1", 4_096),
            )
            for name in ("SeqAlloc-v0", "SeqAllocScaled-v0")
        },
        **{
            (f"`SeqAllocRandom-v1` on {track}, 4,096 at once", "v0"): (
                steps("SeqAllocRandom-v1", 4_096, **options),
                steps("SeqAllocRandom-v0", 4_096, **options),
            )
            for track, options in FAMILY_TRACKS.items()
            if "belief" not in options
        },
        **{
            (f"`SeqAllocRandom-v1` on {track}", "CartPole-v1"): (
                steps("SeqAllocRandom-v1", None, **options),
                steps("CartPole-v1", None),
            )
            for track, options in FAMILY_TRACKS.items()
        },
        ("shrinking horizon, `predict` on one observation", "SB3's PPO"): predictions(),
        ("oracle, a path of paper-100", "CVXPY"): oracles(paper),
        ("shrinking horizon, an episode of regimes-20", "markov-20"): (
            episodes(load_scenario("regimes-20")),
            episodes(load_scenario("markov-20")),
        ),
        ("shrinking horizon with sales only, an episode of markov-20", "demand seen"): (
            episodes(from_sales),
            episodes(load_scenario("markov-20")),
        ),
        ("probing, an episode of markov-20", "the shrinking horizon with sales only"): (
            episodes(from_sales, partial(Probing, curiosity=0.1)),
            episodes(from_sales),
        ),
    }
    rows = []
    with threadpool_limits(1):
        for (what, against), sides in races.items():
            if not all(word in what for word in sys.argv[1:]):
                continue
            ours, theirs = race(*sides)
            ratio = f"{theirs / ours:,.1f}x faster"
            if ours > theirs:
                ratio = f"{ours / theirs:,.1f}x slower"
            digits = 3 if ours < 1e-6 else 1
            rows.append([what, f"{1e6 * ours:,.{digits}f}", f"{ratio} than {against}"])
    show(["what", "µs", "ratio"], rows)
