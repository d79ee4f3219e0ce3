"""`SeqAllocRandom-v0`, and what v1 shares with it."""

import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from alloc_env import InputError, family_problems
from alloc_env.scenario_file import fingerprint

ID = "SeqAllocRandom-v0"
both_versions = pytest.mark.parametrize("name", [ID, "SeqAllocRandom-v1"])
FAMILIES = ["markov", "presale"]
every_track = pytest.mark.parametrize(
    "track",
    [{"family": family, "sales_only": sales} for family in FAMILIES for sales in (False, True)],
    ids=str,
)


def play(env, actions, **reset):
    return [env.reset(**reset), *(env.step(np.array([action])) for action in actions)]


@both_versions
@every_track
def test_both_checkers_pass(name, track):
    if name != ID and track == {"family": "presale", "sales_only": True}:
        track = track | {"belief": True, "horizon": 9, "ranges": {"chance": [0.05, 0.7]}}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*is out of date")  # Gymnasium says so of any older id
        check_env(gym.make(name, **track).unwrapped, skip_render_check=not track["sales_only"])
        sb3_check_env(gym.make(name, split="shifted", **track))


@every_track
@pytest.mark.parametrize("integer", [False, True])
def test_it_plays_as_the_scaled_id_does_on_the_episodes_problem(track, integer):
    env, rng = gym.make(ID, integer=integer, **track), np.random.default_rng(0)
    for seed in range(3):
        path, actions = rng.uniform(3, 90, 20), rng.uniform(-1.1, 0.6, 20)
        ours = play(env, actions, seed=seed, options={"demand": path})[1:]
        scaled = gym.make("SeqAllocScaled-v0", scenario=env.unwrapped.problem)
        theirs = play(scaled, actions, options={"demand": path})[1:]
        for step, other in zip(ours, theirs, strict=True):
            assert step[1:4] == pytest.approx(other[1:4], rel=1e-4)
            assert step[4] == pytest.approx(other[4], rel=1e-4)
            np.testing.assert_allclose(step[0][:2], other[0][:2], atol=1e-5)


@every_track
def test_the_observation_is_as_documented(track):
    env, path = gym.make(ID, **track), np.linspace(5, 60, 20)
    observation = play(env, [0.2, -0.7, 0.4], seed=1, options={"demand": path})[-1][0]
    problem = env.unwrapped.problem
    scaled = gym.make("SeqAllocScaled-v0", scenario=problem)
    state = play(scaled, [0.2, -0.7, 0.4], options={"demand": path})[-1][0]

    model, means = problem.demand, problem.demand.condition(np.empty((1, 0))).mean()[0]
    coming = [problem.prices / problem.prices.max(), 10 * means / problem.budget]
    past = [state[22:42], state[42:]] if track["sales_only"] else [state[22:]]
    if track["family"] == "markov":
        std = np.sqrt(np.diag(model.log_cov))
        parameter, coming = model.log_cov[4, 5] / std[4] / std[5], [*coming, std]
    else:
        (miss, hit), parameter = model.components, model.weights[1]
        std, lift = np.sqrt(np.diag(miss.log_cov)), hit.log_mean - miss.log_mean
        coming += [std, lift / 2]
        past += [lift / np.sqrt(std**2 + parameter * (1 - parameter) * lift**2) / 2]
    expected = [
        [*state[:2], parameter],
        np.pad(np.column_stack(coming)[3:], [(0, 3), (0, 0)]).ravel(),
        np.pad(np.column_stack(past)[2::-1], [(0, 17), (0, 0)]).ravel(),
    ]
    np.testing.assert_allclose(observation, np.concatenate(expected), atol=0.02)


@both_versions
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("split", ["train", "test"])
def test_a_seed_fixes_the_problems_and_the_paths_whatever_the_actions(name, family, split):
    def episodes(seed, action):
        env, seen = gym.make(name, family=family, split=split), []
        for episode in range(3):
            steps = play(env, [action] * 20, seed=None if episode else seed)[1:]
            seen.append((fingerprint(env.unwrapped.problem), [step[4]["demand"] for step in steps]))
        return seen

    assert episodes(0, -0.5) == episodes(0, 0.9) != episodes(1, -0.5)
    assert len({problem for problem, _ in episodes(0, 0.0)}) == 3


@both_versions
@pytest.mark.parametrize("family", FAMILIES)
def test_a_fixed_split_shows_its_own_problems_and_training_none_of_them(name, family):
    def budgets(seed, **split):
        envs = gym.make_vec(name, 50, family=family, **split)
        envs.reset(seed=seed)
        return {problem.name: problem.budget for problem in envs.problems}.items()

    fixed = set()
    for split in ("test", "shifted"):
        listed = {problem.name: problem.budget for problem in family_problems(family, split)}
        assert budgets(3, split=split) == listed.items()
        fixed |= set(listed.values())
    for seed in range(3):
        envs = gym.make_vec(name, 50, family=family)
        envs.reset(seed=seed)
        trained_on = {round(problem.budget, 5) for problem in envs.problems}
        assert len(trained_on) == 50
        assert not trained_on & fixed


@both_versions
@every_track
def test_nothing_shown_depends_on_what_is_hidden(name, track):
    def shown(hidden):
        env = gym.make(name, render_mode="ansi", **track)
        path = [3, hidden if track["sales_only"] else 4, 2, *[hidden] * 17]
        return play(env, [-0.2] * 3, seed=0, options={"demand": path}), env.render()

    assert data_equivalence(shown(500), shown(900), exact=True)


@both_versions
@given(
    family=st.sampled_from(FAMILIES),
    sales_only=st.booleans(),
    actions=st.lists(st.floats(allow_nan=False), min_size=20, max_size=20),
    demand=st.lists(st.sampled_from([0, 1e-300, 5, 20, 1e300]), min_size=20, max_size=20),
)
def test_the_budget_holds_and_observations_stay_in_their_space(
    name, family, sales_only, actions, demand
):
    env = gym.make(name, family=family, sales_only=sales_only, split="shifted").unwrapped
    steps = play(env, actions, seed=0, options={"demand": demand})
    assert all(step[0] in env.observation_space for step in steps)
    assert sum(step[-1]["allocation"] for step in steps) <= env.problem.budget * (1 + 1e-12)


@both_versions
@pytest.mark.parametrize("batch", [None, 2])
def test_it_pickles_mid_episode_and_suits_minari(name, batch):
    env = gym.make_vec(name, batch, family="presale") if batch else gym.make(name, family="presale")
    action = np.zeros(env.action_space.shape)
    _, info = env.reset(seed=0, options={"minari_autoseed": False})
    first = env.step(action)
    assert first[4].keys() == info.keys()
    kept, twin = pickle.loads(pickle.dumps((first, env)))
    assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)
    assert data_equivalence(first, kept, exact=True)
    assert json.loads(env.spec.to_json())["kwargs"]["family"] == "presale"


@both_versions
def test_a_batch_draws_each_rows_own_problem(name):
    envs = gym.make_vec(name, 2, render_mode="ansi")
    envs.reset(seed=0)
    envs.step(np.zeros(2))
    for text, problem in zip(envs.render(), envs.problems, strict=True):
        assert f" {problem.prices[0]:.2f} " in text


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_bad_input_is_refused(make):
    with pytest.raises(InputError, match="choose from markov, presale"):
        make(ID, family="markov-20")
    with pytest.raises(InputError, match="choose from train, test, shifted"):
        make(ID, split="validation")
    with pytest.raises(InputError, match="sales_only must be true or false"):
        make(ID, sales_only="yes")
    with pytest.raises(TypeError, match="scenario"):
        make(ID, scenario="markov-20")
    with pytest.raises(AttributeError, match=r"until reset|see \.problems"):
        _ = make(ID).unwrapped.problem
    with pytest.raises(gym.error.ResetNeeded):
        make(ID).unwrapped.step(np.zeros(1))
