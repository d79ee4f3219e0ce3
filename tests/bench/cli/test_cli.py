import csv
import json
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import gymnasium as gym
import pytest
from problems import CAFE, SAMPLES, small
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from alloc_agents import BatchedVecEnv
from alloc_bench import compare, load_results
from alloc_bench.report.figures import choose_pens
from alloc_env import list_scenarios, save_scenario

LONG = [CAFE, "--time", "time", "--demand", "orders", "--episode", "day", "--budget", "80%"]
WITHOUT_EXTRAS = (
    "import sys; from alloc_bench.cli import main;"
    "sys.modules.update(dict.fromkeys("
    "['torch', 'stable_baselines3', 'pandas', 'sklearn', 'pyarrow', 'babel', 'python_calamine',"
    "'charset_normalizer', 'distributed']));"
    "sys.exit(main(sys.argv[1:]))"
)


def base_install(*arguments):
    command = [sys.executable, "-c", WITHOUT_EXTRAS, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_a_bare_compare_needs_no_extra_and_fits_a_terminal():
    done = base_install("compare")
    rows = {line.split()[0] for line in done.stdout.splitlines() if "±" in line}
    assert rows >= {"roll-forward", "static", "shrinking-horizon", "ppo", "ceiling", "oracle"}
    assert "optimal left out" in done.stdout
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("arguments", "extra"),
    [
        (["train", "--out", "never-written.npz"], "train"),
        (["backtest", *LONG], "data"),
        (["read", CAFE], "data"),
        (["plan", *LONG], "data"),
        (["plan", CAFE], "data"),
        (["backtest", CAFE], "data"),
        (["plan", CAFE, "--products", CAFE], "data"),
        (["fit", *LONG, "--out", "never-written.json"], "data"),
        (["compare", "--scheduler", "tcp://127.0.0.1:1"], "cluster"),
    ],
)
def test_a_missing_extra_gets_one_line(arguments, extra):
    done = base_install(*arguments)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert f"pip install '.[{extra}]'" in done.stderr


def test_help_loads_no_numerical_library():
    code = "import sys; from alloc_bench.cli import main; main(['--help']); print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "backtest" in printed
    assert not {"numpy", "gymnasium", "scipy", "matplotlib"} & set(printed)


def test_scenarios_lists_each_with_its_question(run):
    printed = " ".join(run("scenarios").out.split())
    assert all(f"{name} {question}" in printed for name, question in list_scenarios().items())


def test_json_on_standard_output_is_only_json(run):
    done = run("compare", "--scenario", "counts-20", "--episodes", 5, "--seed", 2, "--json", "-")
    document = json.loads(done.out)
    assert (document["format"], document["seed"]) == (1, 2)
    assert document["results"][1]["share_of_ceiling"] is None
    assert "ceiling left out" in done.err


def test_a_users_agent_is_found_in_the_working_folder(run):
    Path("my_agents.py").write_text(
        "class Even:\n"
        "    def __init__(self, problem): self.horizon = problem.horizon; print('chatter')\n"
        "    def predict(self, seen, state=None, episode_start=None, deterministic=True):\n"
        "        return seen['remaining_budget'] / (self.horizon - seen['time'][:, None]), None\n"
        "def broken(problem): raise RuntimeError('oops')\n"
    )
    agents = ["--agent", "my_agents:Even", "--agent", "my_agents:broken"]
    done = run("compare", *agents, "--episodes", 20, "--json", "out.json")
    assert 0.5 < load_results("out.json")["my_agents:Even"].share_of_ceiling < 0.9
    assert done.code == 1
    assert "chatter" not in done.out
    assert "RuntimeError: oops" in done.err
    assert "did you mean 'Even'" in run("compare", "--agent", "my_agents:even").err


def test_an_sb3_zip_is_scored_and_flagged_as_unchecked(run):
    PPO("MlpPolicy", gym.make("SeqAllocScaled-v0"), seed=0).save("model.zip")
    done = run("compare", "--agent", "model.zip", "--episodes", 5, "--no-ceiling")
    assert "model.zip: unchecked" in done.out
    PPO("MlpPolicy", VecNormalize(BatchedVecEnv(4)), n_steps=16).learn(1).save("normalised.zip")
    assert "VecNormalize" in run("compare", "--agent", "normalised.zip").err


def test_a_history_goes_through_fit_train_compare_and_plan(run):
    assert (
        "118 episodes of 10 periods"
        in run("fit", *LONG, "--prices", "price", "--out", "c.json").out
    )
    assert "Training steps" in run("train", "--scenario", "c.json", "--steps", 1, "--out", "p").err
    assert run("compare", "--scenario", "c.json", "--agent", "p", "--episodes", 5).code == 0
    assert "trained for 'c'" in run("compare", "--agent", "p").err
    seen = ["--observed", "31,48.5", "--remaining", 200.5]
    advice = json.loads(run("plan", "--scenario", "c.json", *seen, "--integer", "--json", "-").out)
    assert (advice["format"], len(advice["plan"]), sum(advice["plan"])) == (1, 8, 200)
    assert "now, in period 3" in run("plan", "--scenario", "c.json", *seen).out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["compare", "--scenario", "paper20"], "did you mean 'paper-20'"),
        (["compare", "--agent", "statik"], "did you mean 'static'"),
        (["compare", "--agent", "nowhere:f"], "cannot import nowhere"),
        (["compare", "--agent", "mine.py:Even"], "as mine:Even"),
        (["compare", "--agent", CAFE], "not a policy file"),
        (["compare", "--scenario", CAFE], "not valid JSON"),
        (["compare", "--replay", "absent.csv"], "absent.csv: cannot be read"),
        (["compare", "--replay", CAFE], "there are 20 periods"),
        (["compare", "--episodes", "0"], "at least 1"),
        (["compare", "--episodes", "99999999999"], "beyond the limit"),
        (["compare", "--episodes", "many"], "not a valid integer"),
        (["compare", "--seed", "-1"], "at least 0"),
        (["compare", "--jobs", "0"], "at least 1"),
        (["compare", "--json", "."], "is a folder"),
        (["compare", "--assume", "paper-50"], "demand has 50 periods"),
        (["compare", "--episode", "3"], "--episodes"),
        (["train", "--agent", "po", "--out", "p"], "did you mean 'ppo'"),
        (["train", "--steps", "0", "--out", "p"], "at least 1"),
        (["plan", "--scenario", "paper-20", "--observed", "1,,2"], "numbers like"),
        (["plan", "--scenario", "paper-20", "--observed", "nan", "--remaining", "1"], "NaN"),
        (["plan", "--scenario", "paper-20", "--remaining", "-1"], "negative"),
        (["fit", *LONG, "--out", CAFE], "would be overwritten"),
        (["fit", *LONG, "--prices", "1,2", "--out", "x"], "2 prices, but an episode has 10"),
        (["fit", *LONG[:-1], "lots", "--out", "x"], "like 1200.5 or 90%"),
        (["fit", *LONG[:4], "order", *LONG[5:], "--out", "x"], "did you mean 'orders'"),
        (["fit", CAFE, "--budget", "5", "--out", "x"], "say which columns hold the time"),
        (["backtest", *LONG, "--holdout", "25"], "between 0 and 1"),
    ],
)
def test_bad_input_exits_2_with_its_cause(run, arguments, cause):
    done = run(*arguments)
    assert (done.code, done.out) == (2, "")
    assert cause in done.err.splitlines()[-1]
    assert not list(Path.cwd().iterdir())


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_users_names_stay_text_everywhere(run):
    name = "=1+1 <script>x</script> $\\frac{$ [red]日本\x1b[2J/../"
    save_scenario(problem := small(name=name), "s.json")
    printed = run("compare", "--scenario", "s.json", "--agent", "static", "--episodes", 5).out
    assert "[red]日本\\x1b[2J" in printed
    compare(problem, {name: "static", "_hidden": "static"}, episodes=5).write_report("report")
    page = Page(Path("report/index.html"))
    assert "script" not in page.tags
    assert "<script>x</script>" in page.text
    assert len(page.sources) == len(list(Path("report").glob("*.png"))) == 6
    assert all(source.startswith("data:image/png") for source in page.sources)
    with Path("report/results.csv").open(encoding="utf-8") as file:
        row = next(csv.DictReader(file))
    assert row["scenario"].startswith("'=1+1")
    assert row["agent"].startswith("'=1+1")
    assert float(row["ci95_low"]) < float(row["mean"])


def test_a_backtest_and_stored_results_have_reports(run):
    assert run("backtest", *LONG, "--refit", 10, "--report", "b", "--json", "b.json").code == 0
    assert "Calibration" in Page(Path("b/index.html")).text
    assert len(load_results("b.json").calibration) == 5
    load_results(SAMPLES / "results-1.json").write_report("stored")
    assert len(Page(Path("stored/index.html")).sources) == 1


def test_an_agent_keeps_its_colour_and_shares_it_with_none():
    pens = choose_pens(["mine", "static", "ppo", "yours", "oracle"])
    assert pens["ppo"] == choose_pens(["ppo"])["ppo"]
    assert len({pen["color"] for pen in pens.values()}) == 5
