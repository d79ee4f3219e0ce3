"""No output replaces an input, and one that cannot be written is named in a line."""

import itertools
import os
import pickle
import resource
import shutil
import stat
import subprocess
import sys
import zipfile
from functools import partial
from pathlib import Path

import gymnasium as gym
import pytest
from problems import SAMPLES, small
from stable_baselines3 import PPO

from alloc_bench import backtest, compare, load_results, online, plan, read_history, summarize
from alloc_bench.cli import seqalloc
from alloc_env import InputError, save_scenario
from alloc_env.files import write_atomically

DAYS = itertools.product(range(1, 29), (9, 10, 11))
HISTORY = "time,sold,shop\n" + "".join(
    f"2024-01-{d:02} {h}:00,{5 + d * h % 7},a\n" for d, h in DAYS
)
READING = "--time time --demand sold --episode day"
DAILY = "--time time --demand sold --series shop"
PAGE = "--json o.json --report o"
# A command's words, with its inputs in braces, and then all of its outputs.
COMMANDS = [
    (f"read {{history}} {READING}", "--json o.json --out o.csv"),
    (f"fit {{history}} {READING} --budget 9 --model lognormal", "--out o.json"),
    (f"fit {{history}} {READING} --budget 9 --model lognormal --series shop", "--out o"),
    (f"plan {{history}} {READING} --cost 40%", f"{PAGE} --out o.csv"),
    (f"plan {{history}} {READING} --cost 40% --series shop", f"{PAGE} --out o.csv"),
    (f"plan {{history}} {DAILY} --products {{products}}", f"{PAGE} --out o.csv"),
    (f"backtest {{history}} {DAILY} --products {{products}}", f"{PAGE} --out o.csv"),
    ("plan --scenario {scenario}", f"{PAGE} --out o.csv"),
    (f"backtest {{history}} {READING} --cost 40%", f"{PAGE} --out o.csv"),
    (
        "compare --scenario {scenario} --assume {assumed} --replay {paths} --agent mine={policy}",
        f"{PAGE} --returns o.csv --keep kept",
    ),
    ("online --scenario {scenario} --replay {paths} --agent even", PAGE),
    ("summarize {results}", PAGE),
    ("train --scenario {scenario} --agent pathwise --steps 1 --restart", "--out o.npz"),
    ("train --scenario {scenario} --agent pathwise --steps 1 --restart", "--out o/"),
]


def contents():
    """What each input of `COMMANDS` holds."""
    scenario = (SAMPLES / "policy-1-scenario.json").read_bytes()
    Path("scenario").write_bytes(scenario)
    row = ",".join(["20"] * len(plan("./scenario").plan))
    Path("scenario").unlink()
    return {
        "history": HISTORY.encode(),
        "products": b"shop,price,cost\na,2,1\n",
        "scenario": scenario,
        "assumed": scenario,
        "paths": f"{row}\n{row}\n".encode(),
        "policy": (SAMPLES / "policy-1-ppo.npz").read_bytes(),
        "results": (SAMPLES / "results-1.json").read_bytes(),
    }


def as_it_is(place):
    return place


def absolute(place):
    return place.absolute()


def through_a_link(place):
    Path("link").symlink_to(place)
    return Path("link")


def behind_a_link(place):
    place.rename("real")
    place.symlink_to(Path("real").absolute())
    return Path("real")


def through_a_linked_folder(place):
    Path("here").symlink_to(".")
    return Path("here", place)


SPELLINGS = [as_it_is, absolute, through_a_link, behind_a_link, through_a_linked_folder]


def start_afresh(inputs):
    for path in Path().iterdir():
        shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
    for name, content in inputs.items():
        write_atomically(f"in/{name}", content)
    return {name: f"in/{name}" for name in inputs}


@pytest.mark.parametrize(("words", "outputs"), COMMANDS)
def test_no_output_of_any_command_replaces_any_of_its_inputs(run, words, outputs):
    """A real run shows what is written. Each input is then put in each of those places."""
    inputs = {name: content for name, content in contents().items() if f"{{{name}}}" in words}
    done = run(*words.format(**start_afresh(inputs)).split(), *outputs.split())
    assert done.code == 0, done.err
    written = sorted(p for p in Path().rglob("*") if p.is_file() and p.parts[0] != "in")
    assert len(written) >= outputs.count("--")

    spellings = itertools.cycle(SPELLINGS)
    for name, place in itertools.product(inputs, written):
        names = start_afresh(inputs)
        write_atomically(place, inputs[name])
        names[name] = next(spellings)(place)
        before = sorted(Path().rglob("*"))
        done = run(*words.format(**names).split(), *outputs.split())
        assert (done.code, done.out) == (2, ""), (name, place)
        assert "is an input, and would be overwritten" in done.err
        assert names[name].read_bytes() == inputs[name]
        assert sorted(Path().rglob("*")) == before


def test_the_cases_above_have_every_command_that_writes():
    assert {words.split()[0] for words, _ in COMMANDS} == set(seqalloc.commands) - {"scenarios"}


def test_the_files_behind_an_agent_are_inputs_too(run):
    Path("runs").mkdir()
    PPO("MlpPolicy", gym.make("SeqAllocScaled-v0")).save("runs/m.zip")
    Path("runs/m.vecnormalize.pkl").write_bytes(pickle.dumps(None))
    Path("own_agents.py").write_text("from alloc_agents import Static\n")
    for command, agent, file in [
        ("compare", "runs", "runs/m.zip"),
        ("compare", "runs/m", "runs/m.zip"),
        ("compare", "mine=runs/m.zip", "runs/m.vecnormalize.pkl"),
        ("compare", "own_agents:Static", "own_agents.py"),
        ("online", "own_agents:Static", "missing/../own_agents.py"),
    ]:
        assert "is an input" in run(command, "--agent", agent, "--json", file).err


def test_results_may_be_written_again_into_a_folder_of_policies(run):
    write_atomically("runs/p.npz", (SAMPLES / "policy-1-ppo.npz").read_bytes())
    words = ["--scenario", SAMPLES / "policy-1-scenario.json", "--agent", "runs", "--episodes", 2]
    for _ in range(2):
        assert run("compare", *words, "--json", "runs/r.json", "--keep", "runs").code == 0


def test_no_method_of_a_result_replaces_what_it_was_made_from(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plan.csv").write_text(HISTORY)
    with zipfile.ZipFile("results.csv", "w") as archive:
        archive.writestr("sales.csv", HISTORY)
    save_scenario(small(), "index.html")
    write_atomically("r/index.html", (SAMPLES / "results-1.json").read_bytes())
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    reading = {"time": "time", "demand": "sold", "episode": "day"}
    advice = plan(read_history("plan.csv", **reading), cost="40%")
    by_shop = plan(read_history("plan.csv", series="shop", **reading), cost="40%")
    replayed = backtest("results.csv", cost="40%", **reading)
    compared = compare("index.html", "static", episodes=2, ceiling=False)
    summary = summarize("r/index.html")
    for write, path in [
        (advice.write_report, "."),
        (advice.write_csv, "plan.csv"),
        (by_shop.write_report, "."),
        (by_shop.write_csv, "plan.csv"),
        (replayed.write_report, "."),
        (replayed.write_allocations, "results.csv"),
        (compared.write_report, "."),
        (compared.write_returns, "index.html"),
        (compared.save, "index.html"),
        (online("index.html", "even", episodes=2, runs=2).save, "index.html"),
        (load_results("r/index.html").write_report, "r"),
        (summary.write_report, "r"),
        (summary.save, "r/index.html"),
    ]:
        with pytest.raises(InputError, match="is an input"):
            write(path)
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before
    load_results("r/index.html").save("r/index.html")


@pytest.mark.parametrize(
    ("outputs", "cause"),
    [
        ("--json x --report x", "--json needs a file of its own"),
        ("--json x --out x/y.csv", "--json needs a file of its own"),
        ("--json r/index.html --report r", "--report also writes r/index.html"),
        ("--json r/plan.csv --report ./r/", "--report also writes r/plan.csv"),
        ("--out -", "--out needs a file of its own"),
        ("--out loop", "cannot write loop"),
        ("--report loop/inner", "cannot write loop/inner"),
        (f"--out new/{'x' * 300}.csv", "name too long"),
    ],
)
def test_outputs_that_cannot_all_be_written_are_refused_before_the_work(run, outputs, cause):
    Path("loop").symlink_to("loop")
    done = run("plan", "--scenario", "paper-20", *outputs.split())
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err
    assert list(Path().iterdir()) == [Path("loop")]


def test_a_plans_table_may_be_the_one_in_its_report(run):
    assert run("plan", "--scenario", "paper-20", "--out", "r/plan.csv", "--report", "r").code == 0


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_that_is_replaced_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "plan.csv"
    path.write_text("old")
    path.chmod(mode)
    write_atomically(path, "new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", mode)


def apart(words, folder, **options):
    command = [sys.executable, "-m", "alloc_bench", *words.split()]
    return subprocess.run(command, cwd=folder, check=False, **options)


def test_a_closed_pipe_loses_no_file(tmp_path):
    (tmp_path / "h.csv").write_text(HISTORY)
    reader, writer = os.pipe()
    os.close(reader)
    words = f"plan h.csv {READING} --cost 40% --out o.csv --json o.json"
    done = apart(words, tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0
    assert {path.name for path in tmp_path.iterdir()} == {"h.csv", "o.csv", "o.json"}


def test_standard_output_on_a_full_disk_is_named(tmp_path):
    no_room = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (0, 0))
    with (tmp_path / "printed").open("w") as file:
        done = apart("--help", tmp_path, stdout=file, stderr=subprocess.PIPE, preexec_fn=no_room)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert b"cannot write to standard output" in done.stderr


def test_an_output_that_fails_late_loses_no_other(run):
    Path("blocking.py").write_text(
        "import os, alloc_agents\n"
        "def build(problem): os.makedirs('o.json'); return alloc_agents.Static(problem)\n"
    )
    words = "compare --agent blocking:build --episodes 2 --no-ceiling --json o.json --returns o.csv"
    done = run(*words.split())
    assert (done.code, Path("o.csv").exists(), "oracle" in done.out) == (2, True, True)
    assert "cannot write o.json" in done.err


def test_a_name_that_the_locale_cannot_spell_is_named(tmp_path):
    (tmp_path / "h.csv").write_text(HISTORY.replace(",a", ",Café"), "utf-8")
    in_ascii = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    words = f"fit h.csv {READING} --budget 9 --model lognormal --series shop --out shops"
    done = apart(words, tmp_path, env=in_ascii, capture_output=True, text=True)
    if sys.platform == "linux":  # elsewhere, the names of files are always Unicode
        assert done.returncode == 2
        assert "cannot be spelt in ascii" in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
