"""Time and memory against each command's size, and time against the horizon. It needs Linux."""

import os
import subprocess
import sys
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from scipy.linalg import toeplitz
from threadpoolctl import threadpool_limits

from alloc_agents import ShrinkingHorizon
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_bench import Results
from alloc_bench.report.rows import Row
from alloc_env import LogNormal, Problem, save_scenario
from measure.doc_tables import show


def seconds_an_episode(horizon: int) -> float:
    rng = np.random.default_rng(0)
    means = rng.uniform(20, 100, horizon)
    model = LogNormal.from_moments(means, 0.3 * means, toeplitz(0.9 ** np.arange(horizon)))
    problem = Problem(rng.uniform(10, 100, horizon), 0.45 * means.sum(), model)
    paths, start = sample_paths(problem, 200, Stream.EVALUATION), perf_counter()
    rollout(problem, ShrinkingHorizon(problem), paths)
    return (perf_counter() - start) / len(paths)


def command(*arguments: str) -> tuple[float, float]:
    """Seconds, and peak memory in MB, of `seqalloc` in a process of its own."""
    start = perf_counter()
    line = [sys.executable, "-m", "alloc_bench", *arguments]
    _, status, usage = os.wait4(
        subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).pid, 0
    )
    assert status == 0
    return perf_counter() - start, usage.ru_maxrss / 1024


def history(path: Path, days: int) -> str:
    """Hourly sales that sometimes meet a stock of 60, and the options that read them."""
    rng = np.random.default_rng(0)
    sales = np.minimum(rng.lognormal(3.7, 0.2, (days, 1)) * rng.lognormal(0, 0.2, (days, 24)), 60)
    start = datetime(2000, 1, 1)
    lines = (f"{start + timedelta(hours=n)},{units:.0f},60\n" for n, units in enumerate(sales.flat))
    path.write_text("time,sold,stock\n" + "".join(lines))
    return f"{path} --time time --demand sold --stock stock --episode day"


def results(path: Path, seeds: int) -> Path:
    """Of five methods on three scenarios."""
    rng = np.random.default_rng(0)
    rows = [
        Row(scenario, f"{method}.seed-{seed}", 1, 1.0, None, None, rng.random())
        for scenario in "abc"
        for method in "vwxyz"
        for seed in range(seeds)
    ]
    Results(rows, 0).save(path)
    return path


def week(periods: int) -> Problem:
    """A daily wave, with a level that lasts the week and swings that last some hours."""
    hours, rng = np.linspace(0, 168, periods, endpoint=False), np.random.default_rng(0)
    means = 50 + 30 * np.sin(2 * np.pi * hours / 24)
    correlation = 0.3 + 0.6 * toeplitz(0.9**hours) + 0.1 * np.eye(periods)
    model = LogNormal.from_moments(means, 0.3 * means, correlation)
    return Problem(rng.uniform(10, 100, periods), 0.6 * means.sum(), model)


def longest_waits(folder: Path) -> dict[str, str]:
    """The commands that take longest at their usual size."""
    save_scenario(week(168), scenario := folder / "week.json")
    demand = week(672).demand.sample(np.random.default_rng(0), 52)
    np.savetxt(year := folder / "year.csv", demand, "%.3f", delimiter=",")
    return {
        "`compare` on regimes-20": "compare --scenario regimes-20",
        "`compare` on a week of 168 hours": f"compare --scenario {scenario}",
        "`compare --family markov`": "compare --family markov",
        "`fit` on 52 episodes of 672 periods": f"fit {year} --budget 80% --out {scenario}",
    }


def commands(file: Path) -> dict[str, Callable[[int], str]]:
    """Each command's words, for a multiple of its usual size."""
    return {
        "`compare`, 1,000 episodes": lambda n: f"compare --episodes {1_000 * n}",
        "`compare --sales-only`, 1,000 episodes": lambda n: (
            f"compare --sales-only --episodes {1_000 * n}"
        ),
        "`online`, 20 runs": lambda n: f"online --runs {20 * n}",
        "`summarize`, 10 seeds of 5 methods": lambda n: f"summarize {results(file, 10 * n)}",
        "`read`, a year of hours": lambda n: f"read {history(file, 365 * n)}",
        "`plan --context` from it, with sell-outs": lambda n: (
            f"plan {history(file, 365 * n)} --context --budget 90%"
        ),
    }


if __name__ == "__main__":
    # These come first: a child's peak memory starts from its parent's.
    helped, rows = command("--help"), []
    with TemporaryDirectory() as folder:
        for what, words in commands(Path(folder, "input.csv")).items():
            usual, larger = (command(*words(multiple).split()) for multiple in (1, 10))
            cost = f"{usual[0]:.1f} s, {usual[1]:,.0f} MB"
            rows.append([what, cost, *(f"{ratio:.1f}x" for ratio in np.divide(larger, usual))])
        waits = [
            [what, f"{command(*line.split())[0]:.1f} s"]
            for what, line in longest_waits(Path(folder)).items()
        ]
    show(["command", "usual size", "time", "memory"], rows)

    with threadpool_limits(1):
        short, long = seconds_an_episode(200), seconds_an_episode(2_000)
    growth = (
        f"{1e3 * short:,.1f} and {1e3 * long:,.0f} ms: T to the power {np.log10(long / short):.2f}"
    )
    show(
        ["what", "measured"],
        [
            ["`seqalloc --help`", f"{helped[0]:.2f} s"],
            *waits,
            ["shrinking horizon, an episode at T = 200 and 2,000", growth],
        ],
    )
