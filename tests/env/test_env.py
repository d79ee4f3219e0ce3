import copy
import json
import multiprocessing
import pickle
import random
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st
from problems import IDS, MODELS, ar1, small
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.env_util import make_vec_env

from alloc_agents import ShrinkingHorizon, oracle
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_env import InputError, Problem, list_scenarios, load_scenario
from alloc_env.units import ScaledUnits

both_ids = pytest.mark.parametrize("name", IDS)
every_id = pytest.mark.parametrize("name", [*IDS, "SeqAllocRandom-v0", "SeqAllocRandom-v1"])

# The raw id is in the problem's own units on purpose.
TOLERATED = {"SeqAlloc-v0": ("symmetric and normalized", "dtype"), "SeqAllocScaled-v0": ()}


def play(env, actions, **reset):
    env.reset(**reset)
    return [env.step(np.array([action])) for action in actions]


@both_ids
@pytest.mark.parametrize("scenario", ["paper-20", "regimes-20", "counts-20", "power-24"])
def test_both_checkers_pass(name, scenario):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(
            gym.make(name, scenario=scenario).unwrapped, skip_render_check=scenario != "paper-20"
        )
        sb3_check_env(gym.make(name, scenario=scenario))
    assert [w for w in caught if not any(text in str(w.message) for text in TOLERATED[name])] == []


def test_an_episode_worked_by_hand():
    env = gym.make("SeqAlloc-v0", scenario=Problem([2, 3, 5, 7], 10, ar1(4)))
    steps = play(env, [4, -1, 100, 5], options={"demand": [3, 8, 9, 1]})
    observations, rewards, terminated, truncated, infos = zip(*steps, strict=True)
    assert rewards == (6, 0, 30, 0)
    assert terminated == (False, False, False, True)
    assert not any(truncated)
    assert infos[2] == {"allocation": 6, "demand": 9, "revenue": 30}
    assert [o["remaining_budget"][0] for o in observations] == [6, 6, 0, 0]
    assert observations[1]["demand_history"].tolist() == [3, 8, 0, 0]
    assert observations[1]["time"] == 2
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(1))


def test_whole_units_round_the_allocation_and_the_budget():
    env = gym.make("SeqAlloc-v0", scenario=Problem([1, 1, 1], 7.9, ar1(3)), integer=True)
    assert [step[4]["allocation"] for step in play(env, [2.4, 2.6, 9])] == [2, 3, 2]


@both_ids
@given(
    actions=st.lists(st.floats(allow_nan=False), min_size=6, max_size=6),
    demand=st.lists(st.sampled_from([0, 1e-300, 5, 20, 1e300]), min_size=6, max_size=6),
)
def test_rewards_sum_to_the_revenue_and_observations_stay_in_their_space(name, actions, demand):
    problem = small()
    env = gym.make(name, scenario=problem, disable_env_checker=True)
    steps = play(env, actions, options={"demand": demand})
    assert all(step[0] in env.observation_space for step in steps)
    allocations = np.array([step[4]["allocation"] for step in steps])
    revenue = problem.prices @ np.minimum(allocations, demand)
    unit = ScaledUnits(problem).reward_unit if "Scaled" in name else 1
    assert sum(step[1] for step in steps) * unit == pytest.approx(revenue)
    assert 0 <= allocations.min() <= allocations.sum() <= problem.budget * (1 + 1e-12)
    assert revenue <= oracle(problem, demand).revenue * (1 + 1e-12)


@every_id
def test_a_seed_fixes_demand_whatever_the_actions_and_leaves_global_state_alone(name):
    before = pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

    def demand(action, seed):
        return [step[4]["demand"] for step in play(gym.make(name), [action] * 20, seed=seed)]

    assert demand(0.0, 2**63) == demand(1.0, 2**63) != demand(0.0, 1)
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before  # noqa: NPY002


@both_ids
def test_nothing_shown_depends_on_the_future(name):
    def shown(future):
        env = gym.make(name, scenario=small(), render_mode="ansi")
        return play(env, [0.5] * 3, options={"demand": [9, 8, 7, *future]}), env.render()

    assert data_equivalence(shown([1, 2, 3]), shown([50, 60, 70]), exact=True)


@every_id
@pytest.mark.parametrize("bad", [[np.nan], [1.0, 2.0], [[1.0]], ["1"], None])
def test_a_bad_action_raises_and_changes_nothing(name, bad):
    env = gym.make(name).unwrapped
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match="action"):
        env.step(bad)
    assert data_equivalence(env.step(np.ones(1)), twin.step(np.ones(1)), exact=True)


@every_id
def test_successive_observations_share_no_memory(name):
    steps = play(gym.make(name), [0.1, 0.1], seed=0)
    first, second = (s[0]["demand_history"] if name == IDS[0] else s[0] for s in steps)
    assert not np.shares_memory(first, second)


@every_id
def test_it_pickles_mid_episode_and_suits_minari(name):
    env = gym.make(name)
    _, info = env.reset(seed=0, options={"minari_autoseed": False})
    assert env.step(np.zeros(1))[4].keys() == info.keys()
    twin = pickle.loads(pickle.dumps(env))
    assert data_equivalence(env.step(np.ones(1)), twin.step(np.ones(1)), exact=True)
    assert json.loads(env.spec.to_json())["id"] == name


@pytest.mark.parametrize(
    "context", sorted({"spawn", "forkserver"} & set(multiprocessing.get_all_start_methods()))
)
def test_workers_find_the_id(context):
    envs = gym.make_vec(
        "alloc_env:SeqAllocScaled-v0", 2, "async", vector_kwargs={"context": context}
    )
    assert np.array_equal(envs.reset(seed=4)[0][1], gym.make(IDS[1]).reset(seed=5)[0])
    assert envs.step(np.zeros((2, 1), np.float32))[1].min() > 0
    envs.close()


def test_sb3s_make_vec_env_works():
    assert make_vec_env("SeqAllocScaled-v0", 2).reset().shape == (2, 42)


@both_ids
def test_misspelt_options_raise(name):
    with pytest.raises(TypeError, match="senario"):
        gym.make(name, senario="paper-50")
    with pytest.raises(InputError, match="did you mean 'paper-50'"):
        gym.make(name, scenario="paper50")
    with pytest.raises(InputError, match="did you mean 'demand'"):
        gym.make(name).reset(options={"demands": np.ones(20)})
    with pytest.raises(InputError, match="must not be negative"):
        gym.make(name).reset(options={"demand": -np.ones(20)})


@every_id
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_the_problem_cannot_be_changed_by_assignment_or_at_a_reset(name, make):
    env = make(name).unwrapped
    start = env.reset(seed=0)
    with pytest.raises(InputError, match="cannot be replaced"):
        env.problem = load_scenario("markov-20")
    for key in ("scenario", "Senario", "problem", "family", "split", "sales_only", "integer"):
        with pytest.raises(InputError, match=f"reset cannot change '{key}'"):
            env.reset(options={key: "presale-20"})
    others = {"low": 0, "problem_id": 3, 7: None}
    assert data_equivalence(env.reset(seed=0, options=others), start, exact=True)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_middle_action_spreads_the_budget_over_the_episode(model):
    problem = small(model)
    spent = [s[4]["allocation"] for s in play(gym.make(IDS[1], scenario=problem), [0.0] * 6)]
    assert sum(spent) == pytest.approx(problem.budget)
    assert min(spent) > 0


def test_an_untrained_policy_still_has_budget_late_in_the_episode():
    envs, rng = gym.make_vec(IDS[1], 500), np.random.default_rng(0)
    envs.reset(seed=0)
    spent = np.array([envs.step(rng.normal(size=(500, 1)))[4]["allocation"] for _ in range(20)])
    assert spent[:3].sum(axis=0).mean() < envs.unwrapped.problem.budget / 2
    assert spent[10:].sum(axis=0).mean() > 0


@pytest.mark.parametrize("scenario", list_scenarios())
def test_the_scaled_action_can_express_the_shrinking_horizon(scenario):
    problem = load_scenario(scenario)
    paths = sample_paths(problem, 20_000 // problem.horizon, Stream.EVALUATION)
    played, units = rollout(problem, ShrinkingHorizon(problem), paths), ScaledUnits(problem)
    envs = gym.make_vec(IDS[1], len(paths), scenario=problem)
    envs.reset(options={"demand": paths})
    actions = [units.action(a, t).astype(np.float32) for t, a in enumerate(played.allocations.T)]
    revenue = sum(envs.step(action)[4]["revenue"] for action in actions)
    assert revenue.mean() > 0.9995 * played.revenue.mean()


@both_ids
def test_record_video_works(name, tmp_path):
    env = gym.make(name, scenario=small(), render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    play(env, [0.5] * 6, seed=0)
    assert len({frame.tobytes() for frame in env.recorded_frames}) == 7
    env.close()
    assert next((tmp_path / "videos").glob("*.mp4")).stat().st_size > 1_000


def test_importing_the_environment_loads_nothing_heavy():
    code = "import sys, alloc_env; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "torch", "pandas", "rich", "click", "alloc_agents"} & set(loaded)
