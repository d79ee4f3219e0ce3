"""Work that fails or is interrupted loses nothing that was finished."""

import os
import signal
import subprocess
import sys
import time
from functools import partial

import pytest
from problems import SAMPLES, small

from alloc_agents.learning.policy import read_policy
from alloc_bench import compare, train_many

SCENARIO = SAMPLES / "policy-1-scenario.json"


def test_a_sweep_reports_a_run_that_fails_and_finishes_the_rest(tmp_path):
    (tmp_path / "sample.ppo.seed-0.npz").write_text("someone's notes")
    first, second = train_many(SCENARIO, "ppo", [0, 1], out=tmp_path, steps=1).values()
    assert "--restart" in first
    assert second is None
    assert (tmp_path / "sample.ppo.seed-0.npz").read_text() == "someone's notes"


def test_an_interrupted_comparison_resumes_from_what_was_kept(tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    sweep = partial(compare, small(), ["static", "roll-forward"], episodes=20)
    with pytest.raises(KeyboardInterrupt):
        sweep(keep=tmp_path, progress=interrupt)
    counted = []
    assert sweep(keep=tmp_path, progress=lambda done, _: counted.append(done)) == sweep()
    assert counted == [3, 4, 5, 6]
    next(tmp_path.iterdir()).write_bytes(b"damaged")
    assert sweep(keep=tmp_path) == sweep()
    assert sweep(keep=tmp_path, seed=1) == sweep(seed=1)


def test_ctrl_c_stops_a_parallel_sweep_and_keeps_its_work(tmp_path):
    seeds = [part for seed in "0123" for part in ("--seed", seed)]
    command = [sys.executable, "-m", "alloc_bench", "train", "--scenario", SCENARIO, *seeds]
    process = subprocess.Popen(
        [*command, "--agent", "pathwise", "--steps", "1000000", "--jobs", "2", "--out", tmp_path],
        start_new_session=True,
        stderr=subprocess.PIPE,
        preexec_fn=partial(signal.signal, signal.SIGINT, signal.default_int_handler),
    )
    try:
        for _ in range(1_200):
            if len(list(tmp_path.glob("*.log.csv"))) == 2:
                break
            time.sleep(0.1)
        time.sleep(0.2)
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=120)
    finally:
        process.kill()
    assert process.returncode == 130
    assert b"Traceback" not in errors
    assert [read_policy(path).record["seed"] for path in sorted(tmp_path.glob("*point"))] == [0, 1]
