import csv
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from problems import SAMPLES, small

from alloc_agents import BatchedVecEnv
from alloc_agents.learning.policy import SHIPPED, read_policy
from alloc_bench import compare, load_results, summarize
from alloc_env import InputError, load_scenario, save_scenario

QUICK = {"episodes": 5, "ceiling": False}


@pytest.fixture
def folder(tmp_path):
    """Two seeds on each of two scenarios, under names that tell nothing."""
    for number, (scenario, seed) in enumerate(
        [(s, n) for s in ("markov", "counts") for n in (3, 4)]
    ):
        policy = read_policy(SHIPPED / f"{scenario}-20.ppo.npz")
        replace(policy, record=policy.record | {"seed": seed}).save(tmp_path / f"in/{number}.npz")
    return tmp_path / "in"


def save_model(path, scenario="markov-20"):
    from stable_baselines3 import PPO

    PPO("MlpPolicy", BatchedVecEnv(4, scenario), n_steps=16, seed=0).save(path)


def played(results):
    return [(row.scenario, row.agent) for row in results.rows if row.agent != "oracle"]


def test_each_policy_in_a_folder_plays_its_own_scenario(folder, run):
    done = run("compare", "--agent", folder, "--episodes", 5, "--no-ceiling", "--json", "out.json")
    results = load_results("out.json")
    assert done.code == 0
    assert played(results) == [
        (s, f"ppo.seed-{n}") for s in ("markov-20", "counts-20") for n in (3, 4)
    ]
    alone = compare("counts-20", "ppo", **QUICK)["ppo"]
    assert results["counts-20", "ppo.seed-3"].mean == alone.mean
    assert np.shape(summarize(results)["ppo"].scores) == (2, 2)


def test_given_scenarios_choose_among_a_folders_policies(folder, caplog):
    assert {s for s, _ in played(compare("markov-20", folder, **QUICK))} == {"markov-20"}
    assert "2.npz" in caplog.text
    with pytest.raises(InputError, match="trained for another problem"):
        compare("paper-20", folder, **QUICK)
    with pytest.raises(InputError, match="trained for another problem"):
        compare(agents=folder, sales_only=True, **QUICK)


def test_a_policy_for_sales_only_is_scored_on_sales_only(tmp_path):
    shutil.copy(SHIPPED / "sales-only" / "markov-20.ppo.npz", tmp_path)
    assert compare(agents=tmp_path, **QUICK)["ppo.seed-0"].sales_only


def test_policies_that_would_share_a_label_go_by_their_paths(folder):
    shutil.copy(folder / "0.npz", folder / "copy.npz")
    labels = [agent for _, agent in played(compare("markov-20", folder, **QUICK))]
    assert labels == [str(folder / "0.npz"), "ppo.seed-4", str(folder / "copy.npz")]


def test_an_sb3_model_plays_the_scenario_that_its_name_begins_with(tmp_path, caplog):
    save_model(tmp_path / "markov-20.mine.seed-1.zip")
    np.savez(tmp_path / "evaluations.npz", steps=[1])
    assert played(compare(agents=tmp_path, **QUICK)) == [("markov-20", "mine.seed-1")]
    assert "every scenario" not in caplog.text
    (tmp_path / "markov-20.mine.seed-1.zip").rename(tmp_path / "markov20.zip")
    assert played(compare(agents=tmp_path, **QUICK)) == [("paper-20", "markov20")]
    assert "play every scenario" in caplog.text


def test_policies_are_found_by_what_they_hold_and_the_rest_are_named(tmp_path, caplog):
    save_model(tmp_path / "markov-20.mine.seed-0")  # SB3 adds no .zip to a name with a dot
    shutil.copy(tmp_path / "markov-20.mine.seed-0", tmp_path / "markov-20.mine.seed-1.ZIP")
    for name in ("bare", "run.npz.checkpoint", "inner/deeper.npz"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(SHIPPED / "markov-20.ppo.npz", tmp_path / name)
    (tmp_path / "markov-20.cut.seed-2").write_bytes(b"PK")
    (tmp_path / "run.npz.log.csv").write_text("steps")
    labels = [agent for _, agent in played(compare(agents=tmp_path, **QUICK))]
    assert labels == ["ppo.seed-0", "mine.seed-0", "mine.seed-1"]
    assert ": inner, markov-20.cut.seed-2, run.npz.checkpoint." in caplog.text


def test_a_single_model_plays_the_scenario_that_it_is_named_for(tmp_path, caplog):
    files = [tmp_path / f"{name}.mine.seed-0.zip" for name in ("markov-20", "counts-20")]
    for file in files:
        save_model(file)
    results = compare(agents=files, **QUICK)
    assert played(results) == [("markov-20", str(files[0])), ("counts-20", str(files[1]))]
    (method,) = summarize(results).methods
    assert method.scenarios == ["markov-20", "counts-20"]
    assert not caplog.text
    assert played(compare("paper-20", {"m": files[0]}, **QUICK)) == [("paper-20", "m")]
    assert "is named for markov-20, but plays paper-20" in caplog.text


def test_a_model_is_found_under_the_name_that_it_was_saved_with(tmp_path):
    save_model(tmp_path / "model")
    assert compare("markov-20", {"m": tmp_path / "model"}, **QUICK)["m"].mean > 0


def test_a_folder_follows_assume_as_a_file_does(tmp_path):
    believed = load_scenario("markov-20")
    shutil.copy(SHIPPED / "markov-20.ppo.npz", file := tmp_path / "policy.npz")
    save_model(tmp_path / "markov-20.mine.seed-0.zip")
    true = replace(believed, demand=load_scenario("paper-20").demand, name="true")
    alone = compare(true, {"alone": file}, assume=believed, **QUICK)["alone"]
    together = compare(true, tmp_path, assume=believed, **QUICK)
    assert played(together) == [("true", "mine.seed-0"), ("true", "ppo.seed-0")]
    assert together["ppo.seed-0"].mean == alone.mean


@pytest.mark.parametrize("wrong", ["--scenario paper-20", "--integer", "--family markov"])
@pytest.mark.parametrize("track", ["", "sales-only"])
def test_the_options_that_a_refused_folder_advises_do_score_it(wrong, track, run):
    Path("runs").mkdir()
    shutil.copy(SHIPPED / track / "bikes-24.ppo.npz", "runs")
    words = ["compare", "--agent", "runs", "--episodes", 2, "--no-ceiling"]
    advised = re.search(r"give (.*), and no other", run(*words, *wrong.split()).err)[1]
    assert "ppo.seed-0" in run(*words, *advised.split()).out


def test_labels_let_seeds_from_any_library_pool(run):
    Path("lr=0.1").mkdir()
    shutil.copy(SHIPPED / "paper-20.ppo.npz", "lr=0.1/p.npz")
    agents = ["m.seed-0=alloc_agents:Static", "m.seed-1=lr=0.1/p.npz", "lr=0.1/p.npz"]
    words = [word for agent in agents for word in ("--agent", agent)]
    run("compare", *words, "--episodes", 5, "--no-ceiling", "--json", "r.json")
    results, expected = load_results("r.json"), compare(agents=["static", "ppo"], **QUICK)
    assert [row.agent for row in results.rows[:3]] == ["m.seed-0", "m.seed-1", "lr=0.1/p.npz"]
    assert [row.mean for row in results.rows[:2]] == [row.mean for row in expected.rows[:2]]
    assert "its own LABEL=" in run("compare", "--agent", "a=static", "--agent", "a=ppo").err
    assert "is taken" in run("compare", "--agent", "oracle=static").err
    assert "takes no label" in run("compare", "--agent", "a=lr=0.1").err
    overwriting = run("compare", "--agent", agents[1], "--json", "lr=0.1/p.npz")
    assert "would be overwritten" in overwriting.err
    seeds = compare(agents=["m.seed-0=static", "m.seed-1=roll-forward"], **QUICK)
    assert np.shape(summarize(seeds)["m"].scores) == (2, 1)


def test_hidden_files_and_inner_folders_are_no_policies(folder):
    (folder / "._0.npz").write_bytes(b"\0\5\x16\7")
    (folder / "unpacked.zip").mkdir()
    assert len(played(compare("markov-20", folder, **QUICK))) == 2


def test_an_empty_folder_and_a_damaged_policy_are_refused(tmp_path):
    with pytest.raises(InputError, match="holds no policy"):
        compare(agents=tmp_path)
    (tmp_path / "cut.npz").write_bytes((SHIPPED / "markov-20.ppo.npz").read_bytes()[:999])
    with pytest.raises(InputError, match=r"cut\.npz.*damaged"):
        compare(agents=tmp_path)


def test_returns_reproduce_the_differences_from_a_baseline(run, tmp_path):
    words = ["--agent", "roll-forward", "--baseline", "static", "--episodes", 7, "--no-ceiling"]
    done = run("compare", *words, "--returns", "returns.csv", "--json", "out.json")
    assert "vs static" in done.out
    lines = list(csv.DictReader((tmp_path / "returns.csv").read_text().splitlines()))
    assert list(lines[0]) == ["scenario", "agent", "episode", "revenue"]
    revenue = {(line["agent"], int(line["episode"])): float(line["revenue"]) for line in lines}
    for row in json.loads((tmp_path / "out.json").read_text())["results"]:
        gains = [revenue[row["agent"], n] - revenue["static", n] for n in range(1, 8)]
        assert (row["baseline"], row["difference"]) == ("static", pytest.approx(np.mean(gains)))


def test_a_baseline_must_be_able_to_play(tmp_path):
    with pytest.raises(InputError, match="unknown baseline 'statik'; did you mean 'static'"):
        compare(small(), baseline="statik")
    with pytest.raises(InputError, match="probing does not apply"):
        compare(small(), "static", baseline="probing", **QUICK)
    with pytest.raises(InputError, match="hold no returns"):
        load_results(SAMPLES / "results-1.json").write_returns(tmp_path / "returns.csv")


def test_training_several_seeds_ends_with_their_summary(run, tmp_path):
    save_scenario(small(), tmp_path / "small.json")
    done = run(
        "train", "--scenario", "small.json", "--seed", 1, "--seed", 2, "--steps", 1, "--out", "out"
    )
    scored = summarize(compare("small.json", ["out", "shrinking-horizon"]))
    assert np.shape(scored["ppo"].scores) == (2, 1)
    assert done.out.endswith(f"seed-2.npz\n\n{scored}\n")
