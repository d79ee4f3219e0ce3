"""`summarize --baselines`, mostly against small stand-ins for the shipped results."""

import re
from dataclasses import replace

import numpy as np
import pytest

from alloc_bench import Results, compare, load_results, online, summarize
from alloc_bench.evaluation import shipped_results
from alloc_bench.evaluation.family_runs import DEFAULT_FAMILY_EPISODES, FamilyTrial
from alloc_env import InputError, load_scenario
from alloc_env.scenario_file import fingerprint
from alloc_env.tasks import FamilyTask

PROTOCOL = {"episodes": 6, "seed": 3, "ceiling": False}
BASELINES = ["static", "net.seed-0=point-forecast", "net.seed-1=roll-forward"]


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory):
    folder = tmp_path_factory.mktemp("baselines")
    compare(["paper-20", "bikes-24"], BASELINES, **PROTOCOL).save(folder / "seen.json.gz")
    compare("paper-20", BASELINES, sales_only=True, **PROTOCOL).save(folder / "sales.json.gz")
    online("paper-20", "even", episodes=2, runs=3, seed=3).save(folder / "unknown.json.gz")
    return folder


@pytest.fixture
def shipped(stand_ins, monkeypatch):
    monkeypatch.setattr(shipped_results, "SHIPPED", stand_ins)
    return load_results(stand_ins / "seen.json.gz")


def test_the_baselines_of_the_users_problems_are_added_seed_by_seed(shipped):
    summary = summarize(compare("bikes-24", ["mine=static", "static"], **PROTOCOL), baselines=True)
    assert {method.method for method in summary.methods} == {"mine", "static", "net"}
    seeds = [[shipped["bikes-24", f"net.seed-{n}"].share_of_oracle] for n in (0, 1)]
    assert summary["net"].scores == seeds
    assert summary["static"].scores == summary["mine"].scores
    assert summary.left_out == {"demand seen": []}


def test_a_baseline_that_differs_by_rounding_is_not_repeated(shipped):
    row = shipped["paper-20", "static"]
    nearly = replace(row, mean=row.mean + 1e-9, share_of_oracle=row.share_of_oracle + 1e-13)
    summary = summarize(Results([nearly], 3), baselines=True)
    assert [method.method for method in summary.methods] == ["static", "net"]
    assert summary.left_out == {"demand seen": []}


def test_a_users_method_is_never_pooled_with_a_baseline_of_its_name(shipped):
    summary = summarize(compare("paper-20", "net.seed-2=static", **PROTOCOL), baselines=True)
    assert np.shape(summary["net"].scores) == (1, 1)
    assert np.shape(summary["net (shipped)"].scores) == (2, 1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("compare --episodes 5 --seed 3", "with --episodes 5 --seed 3"),
        ("compare --episodes 6 --sales-only", "with --episodes 6 --seed 0"),
        ("compare --episodes 6 --seed 3 --assume markov-20", "with --assume"),
        ("compare --episodes 6 --seed 3 --replay paths.csv", "on recorded paths"),
        ("compare --episodes 6 --seed 3 --integer", "whole units"),
        ("compare --episodes 6 --seed 3 --scenario counts-20", "no baselines are shipped"),
        ("online --episodes 3 --runs 3 --seed 3", "with --episodes 3"),
        ("online --episodes 2 --runs 2 --seed 3", "with --runs 2"),
    ],
)
def test_another_evaluation_is_refused_with_the_command_that_is_right(shipped, run, words, cause):
    np.savetxt("paths.csv", np.full((6, 20), 50), "%d", ",")
    agent = ["mine=gradient"] if "online" in words else ["mine=static", "--no-ceiling"]
    run(*words.split(), "--agent", *agent, "--json", "r.json")
    refused = run("summarize", "r.json", "--baselines")
    assert refused.code == 2
    assert cause in refused.err
    command = re.search("seqalloc (.*)", refused.err)[1].replace("FILE", "r.json")
    assert run(*command.replace("AGENT", " ".join(agent)).split()).code == 0
    assert "mine" in run("summarize", "r.json", "--baselines").out


@pytest.mark.parametrize("on_protocol", [True, None])  # release 0.3.0 did not record it
@pytest.mark.usefixtures("few_problems")
def test_the_command_for_a_protocols_family_has_no_horizon(on_protocol, tmp_path, monkeypatch):
    baselines, mine = (compare(agents="static", family="markov", episodes=n) for n in (2, 3))
    rows = [replace(row, on_protocol=on_protocol) for row in baselines.rows]
    Results(rows, 0).save(tmp_path / "markov.json.gz")
    monkeypatch.setattr(shipped_results, "SHIPPED", tmp_path)
    with pytest.raises(InputError, match="--family markov --split test --episodes 2 --seed 0"):
        summarize(mine, baselines=True)


def test_a_track_without_baselines_is_refused_with_those_that_have_them(shipped):
    results = online("paper-20", "even", episodes=2, runs=3, seed=3, sales_only=True)
    with pytest.raises(InputError, match=r"unknown, sales only', but only for .*'demand seen'"):
        summarize(results, baselines=True)


@pytest.mark.parametrize(
    "path", sorted(shipped_results.SHIPPED.glob("*.gz")), ids=lambda path: path.name
)
def test_the_shipped_results_are_of_todays_problems_and_pool_whole(path):
    results = load_results(path)
    for row in [row for row in results.rows if row.agent == "shrinking-horizon"]:
        if row.problems:
            task = FamilyTask(
                row.family, row.split, sales_only=row.sales_only, horizon=row.horizon or 20
            )
            trial = FamilyTrial(task, row.episodes)
            assert (row.problem_hash, row.episodes) == (trial.problem_hash, DEFAULT_FAMILY_EPISODES)
        else:
            problem = replace(load_scenario(row.scenario), sales_only=row.sales_only)
            assert row.problem_hash == fingerprint(problem)
    own = [replace(row, agent="mine") for row in results.rows if row.agent == "shrinking-horizon"]
    summary = summarize(Results(own, 0), baselines=True)
    assert {method.method for method in summary.methods} > {"mine", "shrinking-horizon"}
    assert all(
        "does not apply" in each for reasons in summary.left_out.values() for each in reasons
    )
