"""Time against the horizon, and memory against episodes."""

import os
import subprocess
import sys
from time import perf_counter

import numpy as np
from scipy.linalg import toeplitz
from threadpoolctl import threadpool_limits

from alloc_agents import ShrinkingHorizon
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_env import LogNormal, Problem
from doc_tables import show


def seconds_an_episode(horizon: int) -> float:
    rng = np.random.default_rng(0)
    means = rng.uniform(20, 100, horizon)
    model = LogNormal.from_moments(means, 0.3 * means, toeplitz(0.9 ** np.arange(horizon)))
    problem = Problem(rng.uniform(10, 100, horizon), 0.45 * means.sum(), model)
    paths, start = sample_paths(problem, 200, Stream.EVALUATION), perf_counter()
    rollout(problem, ShrinkingHorizon(problem), paths)
    return (perf_counter() - start) / len(paths)


def command(*arguments: str) -> tuple[float, float]:
    """Seconds, and peak memory in MB, of `seqalloc` in a process of its own. Needs Linux."""
    start = perf_counter()
    line = [sys.executable, "-m", "alloc_bench", *arguments]
    _, status, usage = os.wait4(subprocess.Popen(line, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0
    return perf_counter() - start, usage.ru_maxrss / 1024


if __name__ == "__main__":
    # These come first: a child's peak memory starts from its parent's.
    helped, bare = command("--help"), command("compare")
    million = command("compare", "--episodes", "1000000")
    with threadpool_limits(1):
        short, long = seconds_an_episode(200), seconds_an_episode(2_000)
    show(
        ["what", "measured", "ratio"],
        [
            ["`seqalloc --help`", f"{helped[0]:.2f} s", ""],
            ["`seqalloc compare`", f"{bare[0]:.1f} s, {bare[1]:,.0f} MB", ""],
            [
                "the same, a million episodes",
                f"{million[0]:,.0f} s, {million[1]:,.0f} MB",
                f"{million[1] / bare[1]:.1f}x the memory",
            ],
            [
                "shrinking horizon, an episode at T = 200 and 2,000",
                f"{1e3 * short:,.1f} and {1e3 * long:,.0f} ms",
                f"T to the power {np.log10(long / short):.2f}",
            ],
        ],
    )
