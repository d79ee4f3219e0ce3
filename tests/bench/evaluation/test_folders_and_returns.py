import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from problems import SAMPLES, small

from alloc_agents import BatchedVecEnv
from alloc_agents.learning.policy import SHIPPED, read_policy
from alloc_bench import compare, load_results, summarize
from alloc_env import InputError, save_scenario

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
    from stable_baselines3 import PPO

    PPO("MlpPolicy", BatchedVecEnv(4, "markov-20"), n_steps=16).save(
        tmp_path / "markov-20.mine.seed-1.zip"
    )
    np.savez(tmp_path / "evaluations.npz", steps=[1])
    assert played(compare(agents=tmp_path, **QUICK)) == [("markov-20", "mine.seed-1")]
    assert "every scenario" not in caplog.text
    (tmp_path / "markov-20.mine.seed-1.zip").rename(tmp_path / "markov20.zip")
    assert played(compare(agents=tmp_path, **QUICK)) == [("paper-20", "markov20")]
    assert "play every scenario" in caplog.text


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
