"""The longest waits, against release 0.1.0. The two take turns, and the best turn counts."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from scipy.linalg import toeplitz

from alloc_env import LogNormal, Problem, save_scenario
from measure.doc_tables import show
from measure.first_release import ROOT, run_python, unpack_release

Wait = Callable[[Path], float]  # the seconds that it takes with a tree's packages

TURNS, TURNS_IF_SHORT = 3, 10
PREDICT = """
import timeit, gymnasium, alloc_agents
env, agent, seen = gymnasium.make("SeqAlloc-v0"), alloc_agents.ShrinkingHorizon("paper-20"), []
for seed in range(20):
    observation, _ = env.reset(seed=seed)
    for _ in range(20):
        seen.append(observation)
        observation = env.step(agent.predict(observation)[0])[0]
print(min(timeit.repeat(lambda: [agent.predict(each) for each in seen], number=1)) / len(seen))
"""
MIXTURE = """
import timeit, alloc_agents, alloc_env
from alloc_agents.simulation import Stream, rollout, sample_paths
problem = alloc_env.load_scenario("regimes-20")
agent = alloc_agents.ShrinkingHorizon(problem)
paths = sample_paths(problem, 1000, Stream.EVALUATION)
print(min(timeit.repeat(lambda: rollout(problem, agent, paths), number=1)))
"""


def command(*words: str | Path) -> Wait:
    def wait(tree: Path) -> float:
        start = perf_counter()
        run_python(tree, "-m", "alloc_bench", *words)
        return perf_counter() - start

    return wait


def program(code: str) -> Wait:
    return lambda tree: float(run_python(tree, "-c", code))


def week(periods: int) -> Problem:
    """A daily wave, with a level that lasts the week and swings that last some hours."""
    hours, rng = np.linspace(0, 168, periods, endpoint=False), np.random.default_rng(0)
    means = 50 + 30 * np.sin(2 * np.pi * hours / 24)
    correlation = 0.3 + 0.6 * toeplitz(0.9**hours) + 0.1 * np.eye(periods)
    model = LogNormal.from_moments(means, 0.3 * means, correlation)
    return Problem(rng.uniform(10, 100, periods), 0.6 * means.sum(), model)


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        folder = Path(name)
        release = unpack_release(folder / "release")
        save_scenario(week(168), folder / "week.json")
        history = week(672).demand.sample(np.random.default_rng(0), 52)
        np.savetxt(folder / "year.csv", history, "%.3f", delimiter=",")
        fit = ["fit", folder / "year.csv", "--budget", "80%", "--out", folder / "fitted.json"]
        waits = {
            "`compare` on regimes-20": command("compare", "--scenario", "regimes-20"),
            "`compare` on a week of 168 hours": command(
                "compare", "--scenario", folder / "week.json"
            ),
            "`fit` on 52 episodes of 672 periods": command(*map(str, fit)),
            "`predict` on one observation of paper-20": program(PREDICT),
            "the shrinking horizon on 1,000 episodes of regimes-20": program(MIXTURE),
        }
        rows = []
        for what, wait in waits.items():
            turns = [(wait(release), wait(ROOT))]
            while len(turns) < (TURNS if turns[0][0] > 1 else TURNS_IF_SHORT):
                turns.append((wait(release), wait(ROOT)))
            old, new = np.min(turns, axis=0)
            scale, unit = (1, "s") if old > 1 else (1e3, "ms")
            rows.append(
                [what, *(f"{scale * t:.3g} {unit}" for t in (old, new)), f"{old / new:.1f}x"]
            )
    show(["wait", "release 0.1.0", "now", "faster by"], rows)
