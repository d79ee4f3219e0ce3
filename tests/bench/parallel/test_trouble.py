"""Edited agents, unshared disks, lost clusters and commands that are stopped."""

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
from problems import SAMPLES

from alloc_bench import load_results, train_many
from alloc_bench.parallel.executor import Executor

SCENARIO = SAMPLES / "policy-1-scenario.json"
COMPARE = ["compare", "--scenario", SCENARIO, "--episodes", 5, "--no-ceiling"]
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


def test_an_edited_agent_is_scored_as_edited(scheduler, run, tmp_path):
    put_on_the_workers_path(tmp_path, scheduler)
    means = []
    for units in (1, 0.25):
        Path("edited.py").write_text(CONSTANT.format(units=units))
        run(*COMPARE, "--agent", "edited:Agent", "--scheduler", scheduler, "--json", "r.json")
        means.append(load_results("r.json")["edited:Agent"].mean)
    assert means == [17.5, 17.5 / 4]  # the prices sum to 17.5


def test_a_workers_older_copy_of_an_agent_is_not_scored(scheduler, run, tmp_path):
    Path("theirs").mkdir()
    put_on_the_workers_path(tmp_path / "theirs", scheduler)
    Path("theirs/copied.py").write_text(CONSTANT.format(units=1))
    Path("copied.py").write_text(CONSTANT.format(units=2))
    done = run(*COMPARE, "--agent", "copied:Agent", "--scheduler", scheduler)
    assert done.code == 1
    assert "differs where it ran" in done.err


def test_other_work_is_kept_though_the_workers_cannot_see_it(scheduler, tmp_path, monkeypatch):
    real_run = Executor.run

    def on_another_disk(self, tasks):
        moved = {
            key: partial(task, out=tmp_path / "worker" / key.name) for key, task in tasks.items()
        }
        return real_run(self, moved)

    monkeypatch.setattr(Executor, "run", on_another_disk)
    (notes := tmp_path / "sample.ppo.seed-0.npz").write_text("someone's notes")
    reasons = train_many(SCENARIO, "ppo", [0, 1], out=tmp_path, steps=1, scheduler=scheduler)
    assert "--restart" in reasons.pop(notes)
    assert notes.read_text() == "someone's notes"
    ((trained, reason),) = reasons.items()
    assert (reason, trained.exists(), Path(f"{trained}.log.csv").exists()) == (None, True, True)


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
        eventually(lambda: len(list(tmp_path.glob("kept/*.npz"))) == 3)
        scheduler.kill()
        assert command.wait(60) == 1
        assert eventually(lambda: has_ended(pid))
    last_line = f"error: endless:agent on sample failed: the Dask scheduler at {address} went away"
    assert errors.read_text().splitlines()[1:] == [last_line]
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
