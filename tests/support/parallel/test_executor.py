"""Processes and a cluster give equal results, also with edited agents, lost clusters and stops."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import psutil
import pytest
from distributed import Client
from problems import SAMPLES, ar1, small

from alloc_agents.learning.policy import SHIPPED
from alloc_bench import compare, load_results, online, train_many
from alloc_bench.evaluation.agent_loading import resolve
from alloc_bench.evaluation.trials import Trial, play
from alloc_env import load_scenario
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Failure

SCENARIO = SAMPLES / "policy-1-scenario.json"
COMPARE = ["compare", "--episodes", 5, "--no-ceiling"]
CONSTANT = """
class Agent:
    def __init__(self, problem): pass
    def predict(self, seen, **_): return 0 * seen["remaining_budget"] + {units}, None
"""
ENDLESS = """
import os, pathlib, time
def agent(problem):
    pathlib.Path(__file__).with_name(f"{os.getpid()}.pid").touch()
    while True: time.sleep(0.05)
"""


def eventually(condition):
    for _ in range(1_200):
        if found := condition():
            return found
        time.sleep(0.05)
    pytest.fail("it never happened")


@contextmanager
def started(module, *arguments, folder):
    """A command in a process of its own, with its standard error in MODULE.txt."""
    with (folder / f"{module}.txt").open("a") as errors:
        process = subprocess.Popen(
            [sys.executable, "-m", module, *map(str, arguments)],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            preexec_fn=partial(signal.signal, signal.SIGINT, signal.default_int_handler),
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def put_on_the_workers_path(folder, scheduler):
    with Client(scheduler, set_as_default=False) as client:
        client.run(lambda: sys.path.insert(0, str(folder)))


def endless_pid(folder):
    return int(eventually(lambda: next(folder.glob("*.pid"), None)).stem)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_comparisons_are_identical_however_they_are_spread(scheduler):
    agents = ["lookahead", "alloc_agents:PointForecast", SAMPLES / "policy-1-ppo.npz"]
    spread = partial(compare, [SCENARIO, small(ar1(2))], agents, episodes=50)
    assert spread().to_json() == spread(jobs=2).to_json()
    # A cluster starts a process for each task, so it gets fewer.
    spread = partial(compare, "paper-20", SHIPPED / "paper-20.ppo.npz", episodes=50, ceiling=False)
    assert spread().to_json() == spread(scheduler=scheduler).to_json()


def test_learners_are_identical_however_they_are_spread(scheduler):
    spread = partial(online, small(), "refit", episodes=3, runs=2, sales_only=True)
    assert spread() == spread(jobs=2) == spread(scheduler=scheduler)


def test_training_is_identical_however_it_is_spread(scheduler, tmp_path, monkeypatch):
    def trained(folder, seeds, **way):
        reasons = train_many(SCENARIO, "ppo", seeds, out=tmp_path / folder, steps=8_000, **way)
        return {path.name: reason or path.read_bytes() for path, reason in reasons.items()}

    first, second = trained("here", [0, 1]).values()
    assert first != second
    assert list(trained("jobs", 1, jobs=2).values()) == [second]

    def on_another_disk(self, tasks, run=Executor.run):
        moved = {}
        for path, task in tasks.items():
            arguments = [tmp_path / "worker" / path.name if a == path else a for a in task.args]
            moved[path] = partial(task.func, *arguments)
        return run(self, moved)

    # Other work is kept, though the workers cannot see it.
    monkeypatch.setattr(Executor, "run", on_another_disk)
    (notes := tmp_path / "sample.ppo.seed-0.npz").write_text("someone's notes")
    refusal, on_the_cluster = trained(".", [0, 1], scheduler=scheduler).values()
    assert "--restart" in refusal
    assert notes.read_text() == "someone's notes"
    assert on_the_cluster == second
    assert (tmp_path / "sample.ppo.seed-1.npz.log.csv").exists()
    assert (tmp_path / "worker" / "sample.ppo.seed-1.npz").exists()


def test_a_failed_task_loses_no_other(scheduler):
    tasks = {
        "slow": partial(time.sleep, 0.5),
        "bad": partial(divmod, 1, 0),
        "last": partial(pow, 2, 4),
    }
    deadly = {"deadly": partial(os._exit, 1)} | tasks
    for way, given in (({}, tasks), ({"jobs": 2}, deadly), ({"scheduler": scheduler}, deadly)):
        results = dict(Executor(**way).run(given))
        assert "ZeroDivisionError" in results.pop("bad").reason
        assert not way or results.pop("deadly") == Failure("its process died")
        assert results == {"slow": None, "last": 16}


def played_on_the_cluster(agent, scheduler):
    problem = load_scenario(SCENARIO)
    task = partial(play, Trial(problem, problem, 5), resolve(agent)[agent])
    return dict(Executor(scheduler=scheduler).run({agent: task}))[agent]


def test_an_edited_agent_is_scored_as_edited(scheduler, run, tmp_path):
    put_on_the_workers_path(tmp_path, scheduler)
    means = []
    for units in (1, 0.25):
        Path("edited.py").write_text(CONSTANT.format(units=units))
        means.append(played_on_the_cluster("edited:Agent", scheduler).revenue.mean())
    assert means == [17.5, 17.5 / 4]  # the prices sum to 17.5


def test_a_workers_older_copy_of_an_agent_is_not_scored(scheduler, run, tmp_path):
    Path("theirs").mkdir()
    put_on_the_workers_path(tmp_path / "theirs", scheduler)
    Path("theirs/copied.py").write_text(CONSTANT.format(units=1))
    Path("copied.py").write_text(CONSTANT.format(units=2))
    assert "differs where it ran" in played_on_the_cluster("copied:Agent", scheduler).reason


def test_a_cluster_without_workers_and_one_that_goes_away_each_get_a_line(tmp_path):
    (tmp_path / "endless.py").write_text(ENDLESS)
    errors, card = tmp_path / "alloc_bench.txt", tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            return stack.enter_context(started(*arguments, folder=tmp_path))

        scheduler = start("dask", "scheduler", *local, "--port", 0, "--scheduler-file", card)
        address = json.loads(eventually(lambda: card.exists() and card.read_text()))["address"]
        options = ["--scheduler", address, "--keep", "kept", "--json", "r.json"]
        command = start("alloc_bench", *COMPARE, "--agent", "endless:agent", *options)
        eventually(lambda: "has no workers" in errors.read_text())
        start("dask", "worker", address, *local, "--no-nanny", "--nthreads", 2)
        pid = endless_pid(tmp_path)
        eventually(lambda: len(list(tmp_path.glob("kept/*.npz"))) == 2)
        scheduler.kill()
        assert command.wait(60) == 1
        assert eventually(lambda: has_ended(pid))
    reason = f"failed: the Dask scheduler at {address} went away"
    assert errors.read_text().splitlines()[1:] == [f"error: endless:agent on paper-20 {reason}"]
    assert load_results(tmp_path / "r.json")["oracle"].mean > 0


@pytest.mark.parametrize("way", ["--jobs", "--scheduler"])
@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGKILL])
def test_a_command_that_is_stopped_leaves_nothing_running(way, signal_number, scheduler, tmp_path):
    (tmp_path / "endless.py").write_text(ENDLESS)
    put_on_the_workers_path(tmp_path, scheduler)
    where = [way, 2 if way == "--jobs" else scheduler]
    with started(
        "alloc_bench", *COMPARE, "--agent", "endless:agent", *where, folder=tmp_path
    ) as process:
        pid = endless_pid(tmp_path)
        assert not has_ended(pid)
        os.kill(process.pid, signal_number)
        assert process.wait(60) == (130 if signal_number == signal.SIGINT else -signal_number)
    assert eventually(lambda: has_ended(pid))
    assert "Traceback" not in (tmp_path / "alloc_bench.txt").read_text()
