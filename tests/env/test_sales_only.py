import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st
from problems import IDS, ar1, small
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from alloc_env import InputError, Problem, list_scenarios, load_scenario, save_scenario
from alloc_env.scenario_file import fingerprint

both_ids = pytest.mark.parametrize("name", IDS)
TOLERATED = ("symmetric and normalized", "dtype")


def shown(env, path, actions, pictures=False):
    """All that the environment gives out in an episode."""
    batch = (env.num_envs,) if hasattr(env, "num_envs") else ()
    outputs = [env.reset(seed=0, options={"demand": path})]
    for time, action in enumerate(actions):
        outputs.append(env.step(np.full((*batch, 1), action)))
        if not pictures or time == 3:
            outputs.append(env.render())
    return outputs


def with_the_same_sales(name, path, actions, extra, integer=False):
    """Another path: demand is changed wherever the allocation sold out."""
    env = gym.make(name, scenario=small(), integer=integer)
    env.reset(options={"demand": path})
    allocations = np.array([env.step(np.array([action]))[4]["allocation"] for action in actions])
    return np.where(path >= allocations, allocations + extra, path)


def test_an_episode_worked_by_hand():
    env = gym.make("SeqAlloc-v0", scenario=Problem([2, 3, 5, 7], 10, ar1(4)), sales_only=True)
    assert env.reset(options={"demand": [3, 8, 9, 1]})[1].keys() == {
        "allocation",
        "sales",
        "revenue",
    }
    *_, (observation, reward, _, _, info) = (env.step(np.array([a])) for a in (4.0, 0.0, 5.0))
    assert (reward, info) == (25, {"allocation": 5, "sales": 5, "revenue": 25})
    assert {key: value.tolist() for key, value in observation.items()} == {
        "allocation_history": [4, 0, 5, 0],
        "remaining_budget": [1],
        "sales_history": [3, 0, 5, 0],
        "time": 3,
    }


def test_the_scaled_id_shows_sales_as_it_would_show_demand_and_then_flags():
    hidden, seen = (gym.make(IDS[1], scenario=small(), sales_only=s) for s in (True, False))
    hidden.reset(options={"demand": [3, 80, 9, 1, 1, 1]})
    steps = [hidden.step(np.array([action])) for action in (0.0, 0.0, -1.0)]
    seen.reset(options={"demand": [step[4]["sales"] for step in steps] + [1, 1, 1]})
    expected = [seen.step(np.array([action]))[0] for action in (0.0, 0.0, -1.0)][-1]
    assert steps[-1][0].tolist() == pytest.approx([*expected, 0, 1, 1, 0, 0, 0])


@both_ids
@pytest.mark.parametrize("batched", [False, True])
@given(seed=st.integers(0, 999), extra=st.sampled_from([0, 1e-9, 7, 1e9]), integer=st.booleans())
def test_nothing_differs_between_paths_with_the_same_sales(name, batched, seed, extra, integer):
    rng = np.random.default_rng(seed)
    path, actions = rng.uniform(0, 30, 6), rng.uniform(-1, 1 if "Scaled" in name else 25, 6)
    options = {"scenario": small(), "sales_only": True, "integer": integer, "render_mode": "ansi"}
    env = gym.make_vec(name, 2, **options) if batched else gym.make(name, **options).unwrapped
    first = shown(env, path, actions)
    other = with_the_same_sales(name, path, actions, extra + 1e-12, integer)
    assert data_equivalence(first, shown(env, other, actions), exact=True)
    assert first[-2][0] in env.observation_space


@pytest.mark.parametrize("sales_only", [True, False])
def test_the_picture_hides_the_demand_only_with_sales_only(sales_only):
    env = gym.make(IDS[0], scenario=small(), sales_only=sales_only, render_mode="rgb_array")
    pictures = [shown(env, np.full(6, demand), [9.0] * 4, True)[-1] for demand in (10.0, 500.0)]
    assert np.array_equal(*pictures) == sales_only


@both_ids
@pytest.mark.parametrize(
    "options", [{"scenario": "presale-20"}, {"scenario": "counts-20", "integer": True}]
)
def test_both_checkers_pass(name, options):
    env = gym.make(name, sales_only=True, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(env.unwrapped, skip_render_check=True)
        sb3_check_env(env)
    assert [w for w in caught if not any(text in str(w.message) for text in TOLERATED)] == []


def test_a_scenario_file_keeps_the_option_and_only_then_has_another_hash(tmp_path):
    save_scenario(small(sales_only=True), tmp_path / "s.json")
    loaded = gym.make(IDS[0], scenario=tmp_path / "s.json").unwrapped.problem
    assert loaded.sales_only
    assert fingerprint(loaded) == fingerprint(small(sales_only=True)) != fingerprint(small())
    save_scenario(small(), tmp_path / "s.json")
    assert "sales_only" not in json.loads((tmp_path / "s.json").read_text())
    assert not any(load_scenario(name).sales_only for name in list_scenarios())
    with pytest.raises(InputError, match="sales_only must be true or false"):
        gym.make(IDS[0], sales_only="no")
