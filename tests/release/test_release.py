"""All that the releases offered still works: 0.1.0 (0045dde), 0.2.0 (c83db66), 0.3.0 (14d561d).

Later releases may only add, with one exception. The default `model` of `plan` and `backtest` was
"auto". It is now None, which means the seasonal model for a history with dates. The released
figures are therefore checked with the model named.
"""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from problems import SAMPLES
from release import samples, surface

from alloc_agents.learning.policy import read_policy
from alloc_bench import compare, load_results, read_history, summarize

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))
}
STORED = SAMPLES / "0.2.0"
SINCE_0_3 = SAMPLES / "0.3.0"  # the kinds of file and the keys that were new in it
NEW_DEFAULT_MODEL = ("plan", "backtest")
every_release = pytest.mark.parametrize("release", RELEASES.values(), ids=list(RELEASES))


def breaks(released, current):
    """The ways in which a call that fitted the `released` parameters could now fail or differ."""
    old, new = ([parameter.split(" ", 2) for parameter in each] for each in (released, current))
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    found = []
    for place, (name, kind, default) in enumerate(old):
        if name not in by_name:
            found.append(f"{name} is gone")
            continue
        new_place, new_kind, new_default = by_name.pop(name)
        if new_kind != kind or (kind.startswith("POSITIONAL") and new_place != place):
            found.append(f"{name} has moved")
        if default not in ("required", new_default):
            found.append(f"{name} has another default")
    for name, (_, kind, default) in by_name.items():
        if default == "required" and not kind.startswith("VAR"):
            found.append(f"{name} is new and required")
    return found


def test_the_check_tells_a_break_from_an_addition():
    released = ["a POSITIONAL_OR_KEYWORD required", "b POSITIONAL_OR_KEYWORD 1"]
    assert breaks(released, [*released, "c KEYWORD_ONLY None"]) == []
    assert breaks(released, released[:1]) == ["b is gone"]
    assert breaks(released, released[::-1]) == ["a has moved", "b has moved"]
    assert breaks(released, [released[0], "b POSITIONAL_OR_KEYWORD 2"]) == ["b has another default"]
    assert breaks(released, [*released, "c KEYWORD_ONLY required"]) == ["c is new and required"]


@every_release
def test_every_released_call_still_fits(release):
    current = surface.signatures()
    assert release["signatures"].keys() - current.keys() == set()
    for name, parameters in release["signatures"].items():
        found = [] if parameters is None else breaks(parameters, current[name])
        if name.removeprefix("alloc_bench.") in NEW_DEFAULT_MODEL and found:
            assert "model KEYWORD_ONLY None" in current[name]
            assert found == ["model has another default"], name
        else:
            assert found == [], name


def test_what_functions_return_keeps_its_attributes():
    current = surface.attributes()
    for release in RELEASES.values():
        for name, released in release.get("attributes", {}).items():
            assert set(released) - set(current[name]) == set(), name


@every_release
def test_every_released_flag_still_means_the_same(release):
    all_flags = surface.flags()
    for command, released in release["flags"].items():
        current = all_flags[command]
        for flag, old in released.items():
            new, defaults = current[flag], [old["default"]]
            if command in NEW_DEFAULT_MODEL and flag == "--model":
                defaults.append(None)
            assert new["default"] in defaults, (command, flag)
            assert new["switch"] == old["switch"], (command, flag)
            assert new["repeats"] >= old["repeats"], (command, flag)
            assert set(new["choices"]) >= set(old["choices"]), (command, flag)
        required = {flag for flag, option in current.items() if option["required"]}
        assert required <= {flag for flag, option in released.items() if option["required"]}


@every_release
def test_released_scenarios_never_change(release):
    assert release["scenarios"].items() <= surface.scenario_hashes().items()


@pytest.mark.parametrize("command", surface.COMMANDS)
def test_seeded_commands_give_the_released_figures(command, run):
    current = surface.figures(command, lambda words: run(*words).out)
    for release in RELEASES.values():
        if command in release["figures"]:
            assert samples.differences(release["figures"][command], current) == []
    assert command in RELEASES["0.3.0"]["figures"]


def test_the_families_and_their_first_environment_never_change():
    released = RELEASES["0.3.0"]
    assert samples.differences(released["families"], surface.family_hashes()) == []
    assert samples.differences(released["random episodes"], surface.random_episodes()) == []


def test_the_check_tells_a_changed_document_from_an_extended_one():
    released = {"rows": [{"mean": 1.0, "note": "old words", "agent": "a"}]}
    row = {"mean": 1 + 1e-9, "note": "new words", "agent": "a", "added": 2}
    assert samples.differences(released, {"rows": [row]}) == []
    for changed in ({"rows": []}, {"rows": [row | {"mean": 2}]}, {"rows": [row | {"agent": "b"}]}):
        assert len(samples.differences(released, changed)) == 1
    assert samples.differences(released, {}) == [".rows is gone"]
    assert samples.differences({"notices": ["a"]}, {"notices": ["b", "a"]}) == []
    assert samples.differences({"notices": ["a"]}, {"notices": ["b"]}) == [".notices lost 'a'"]


@pytest.mark.parametrize(
    "command", samples.COMMANDS + samples.SINCE_0_3, ids=lambda command: command.split()[-1]
)
def test_a_command_still_writes_all_that_it_wrote(command, run):
    samples.write_inputs()
    shutil.copy(SINCE_0_3 / "seasonal.json", ".")
    stored = STORED if command in samples.COMMANDS else SINCE_0_3
    done = run(*command.split())
    assert done.code == 0, done.err
    for name in samples.outputs(command):
        released, current = samples.contents(stored / name), samples.contents(Path(name))
        assert samples.differences(released, current, name) == []


@pytest.mark.parametrize(
    "path", sorted(SAMPLES.glob("*/results-*.json")), ids=lambda path: path.name
)
def test_stored_results_open_whole(path):
    results = load_results(path)
    assert json.loads(results.to_json()) == json.loads(path.read_text())
    assert all(row.agent in str(results) for row in results.rows)
    assert summarize(results).methods


def test_stored_clean_tables_read_back_whole():
    stored = samples.contents(STORED / "history.json")
    for name, history in read_history(STORED / "clean-long.csv").items():
        released = stored["series"][name]
        assert (history.episodes, history.periods) == (released["episodes"], released["periods"])
        for key in ("demand", "prices", "sold_out", "stock"):
            assert getattr(history, key).tolist() == released[key]
        assert history.using["heat"].tolist() == released["using"]["heat"]
    wide = read_history(STORED / "clean-wide.csv")
    assert wide.demand.tolist() == stored["series"]["north"]["demand"]


def test_a_stored_scenario_and_policy_give_the_stored_results():
    stored = load_results(STORED / "results-sales-only.json")["policy.npz"]
    agents = {"policy": STORED / "policy.npz"}
    row = compare(STORED / "scenario.json", agents, episodes=5, sales_only=True)["policy"]
    assert (row.mean, row.problem_hash) == (pytest.approx(stored.mean), stored.problem_hash)


def test_stored_policies_for_a_family_earn_what_they_did():
    released = samples.contents(SINCE_0_3 / "family-policies.json")
    assert samples.differences(released, samples.family_policy_revenues(SINCE_0_3)) == []


def test_a_stored_checkpoint_resumes(tmp_path, caplog):
    shutil.copy(STORED / "policy.npz.checkpoint", tmp_path)
    record = samples.train(STORED / "scenario.json", tmp_path / "policy.npz").record
    assert "Resuming" in caplog.text
    assert record["steps"] == read_policy(STORED / "policy.npz").record["steps"]


@pytest.mark.parametrize(
    "name",
    ["environments-0.1.0.pickle", "0.2.0/environments.pickle", "0.3.0/random-environments.pickle"],
)
def test_environments_that_a_release_pickled_play_on(name):
    """The sample holds each one two steps into an episode, with what its next step gave."""
    if np.lib.NumpyVersion(np.__version__) < "2.0.0":
        pytest.skip("the sample was pickled under NumPy 2")
    for env, action, reward in pickle.loads((SAMPLES / name).read_bytes()):
        assert env.step(action)[1] == pytest.approx(reward)
        env.reset(seed=0)
        assert np.isfinite(env.step(action)[1]).all()
