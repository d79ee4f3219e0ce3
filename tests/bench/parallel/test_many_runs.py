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
from alloc_bench.parallel.executor import Executor
from alloc_bench.parallel.tasks import Failure

SCENARIO = SAMPLES / "policy-1-scenario.json"


def test_comparisons_are_identical_however_they_are_spread(scheduler):
    agents = ["static", "lookahead", "alloc_agents:PointForecast", SAMPLES / "policy-1-ppo.npz"]
    spread = partial(compare, [SCENARIO, small(budget=9)], agents, episodes=50)
    assert spread().to_json() == spread(jobs=2).to_json() == spread(scheduler=scheduler).to_json()


def test_training_is_identical_however_it_is_spread(scheduler, tmp_path):
    ways = {"here": {}, "jobs": {"jobs": 2}, "cluster": {"scheduler": scheduler}}
    found = []
    for name, way in ways.items():
        reasons = train_many(SCENARIO, "ppo", [0, 1, 2], out=tmp_path / name, steps=8_000, **way)
        assert list(reasons.values()) == [None] * 3
        found.append([path.read_bytes() for path in reasons])
    assert found[0] == found[1] == found[2]
    assert len(set(found[0])) == 3


def test_a_failed_task_loses_no_other(scheduler):
    tasks = {"good": partial(pow, 2, 3), "bad": partial(divmod, 1, 0), "last": partial(pow, 2, 4)}
    for way in ({}, {"jobs": 2}, {"scheduler": scheduler}):
        results = dict(Executor(**way).run(tasks))
        assert (results["good"], results["last"]) == (8, 16)
        assert "ZeroDivisionError" in results["bad"].reason
    deadly = tasks | {"bad": partial(os._exit, 1), "slow": partial(time.sleep, 1)}
    for way in ({"jobs": 2}, {"scheduler": scheduler}):
        results = dict(Executor(**way).run(deadly))
        assert results == {"good": 8, "bad": Failure("its process died"), "last": 16, "slow": None}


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
        [*command, "--steps", "1000000", "--jobs", "2", "--out", tmp_path],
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
