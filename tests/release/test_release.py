"""All that release 0.1.0 (commit 0045dde) offered still works. Later releases may only add."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from problems import SAMPLES
from release import surface

RELEASE = json.loads((Path(__file__).parent / "0.1.0.json").read_text())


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


def test_every_released_call_still_fits():
    current = surface.signatures()
    assert RELEASE["signatures"].keys() - current.keys() == set()
    for name, parameters in RELEASE["signatures"].items():
        if parameters is not None:
            assert breaks(parameters, current[name]) == [], name


@pytest.mark.parametrize("command", RELEASE["flags"])
def test_every_released_flag_still_means_the_same(command):
    released, current = RELEASE["flags"][command], surface.flags()[command]
    for flag, old in released.items():
        new = current[flag]
        assert (new["switch"], new["default"]) == (old["switch"], old["default"]), flag
        assert new["repeats"] >= old["repeats"], flag
        assert set(new["choices"]) >= set(old["choices"]), flag
    required = {flag for flag, option in current.items() if option["required"]}
    assert required <= {flag for flag, option in released.items() if option["required"]}


def test_released_scenarios_never_change():
    assert RELEASE["scenarios"].items() <= surface.scenario_hashes().items()


@pytest.mark.parametrize("command", RELEASE["figures"])
def test_seeded_commands_give_the_released_figures(command, run):
    current = surface.figures(command, lambda words: run(*words).out)
    for key, value in RELEASE["figures"][command].items():
        found, released = np.array(current[key], float), np.array(value, float)
        np.testing.assert_allclose(found, released, rtol=1e-6, atol=1e-6, err_msg=key)


def test_environments_that_the_release_pickled_play_on():
    """The sample holds each one two steps into an episode, with what its next step gave."""
    if np.lib.NumpyVersion(np.__version__) < "2.0.0":
        pytest.skip("the sample was pickled under NumPy 2")
    for env, action, reward in pickle.loads((SAMPLES / "environments-0.1.0.pickle").read_bytes()):
        assert env.step(action)[1] == pytest.approx(reward)
        env.reset(seed=0)
        assert np.isfinite(env.step(action)[1]).all()
