"""What `SeqAllocRandom-v1` adds. `test_random_env.py` has what it shares with v0."""

from collections import Counter
from dataclasses import asdict, replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from alloc_env import InputError, family_problems
from alloc_env.layout import all_layouts, layout_of
from alloc_env.ranges import QUANTITIES
from alloc_env.scenario_file import fingerprint

ID = "SeqAllocRandom-v1"
TRACKS = [asdict(layout) for layout in all_layouts()]
every_track = pytest.mark.parametrize("track", TRACKS, ids=str)
TOP_SCORE = stats.norm.isf(1e-5)


def regimes(problem):
    """Return the log means of a miss and of a hit, and the deviation within either."""
    parts = getattr(problem.demand, "components", [problem.demand])
    return parts[0].log_mean, parts[-1].log_mean, np.sqrt(np.diag(parts[0].log_cov))


@every_track
def test_the_observation_is_as_documented(track):
    env, path = gym.make(ID, horizon=9, **track), np.linspace(5, 60, 9)
    env.reset(seed=1, options={"demand": path})
    steps = [env.step(np.array([action])) for action in (0.2, -0.7, 0.4)]
    allocations = np.array([step[4]["allocation"] for step in steps])
    state, coming, past, belief = env.unwrapped.unflatten(steps[-1][0])

    problem = env.unwrapped.problem
    (miss, hit, std), unit = regimes(problem), problem.budget / 9
    typical = stats.lognorm(std, scale=np.exp((miss + hit) / 2)).mean()
    even_odds = np.sqrt(std**2 + np.var([miss, hit], axis=0))
    seen = np.minimum(path[:3], allocations) if track["sales_only"] else path[:3]
    later = [problem.prices / np.average(problem.prices, weights=typical), typical / unit, std]
    earlier = [(np.log(seen) - (miss + hit)[:3] / 2) / even_odds[:3]]
    if track["sales_only"]:
        earlier.append(path[:3] >= allocations)
    if track["family"] == "presale":
        parameter = problem.demand.weights[1]
        later.append(hit - miss)
        earlier.append(((hit - miss) / 2 / even_odds)[:3])
    else:
        parameter = problem.demand.log_cov[4, 5] / std[4] / std[5]

    spent = allocations.sum() / problem.budget
    np.testing.assert_allclose(state, [1 - spent, 3 / 9, parameter, np.log10(unit)], 1e-5)
    np.testing.assert_allclose(coming, np.pad(np.transpose(later)[3:], [(0, 3), (0, 0)]), 1e-5)
    expected_past = np.pad(np.transpose(earlier)[::-1].clip(-8, 8), [(0, 6), (0, 0)])
    np.testing.assert_allclose(past, expected_past, atol=1e-5)
    assert (belief is not None) == track["belief"]


@given(
    track=st.sampled_from(TRACKS),
    horizon=st.integers(3, 30),
    seed=st.integers(0, 2**40),
    budget=st.floats(0.05, 3),
    data=st.data(),
)
def test_the_observation_and_the_action_fix_the_allocation_and_the_reward(
    track, horizon, seed, budget, data
):
    """Both are worked out here from the observation alone, as the specification says."""
    env = gym.make(ID, horizon=horizon, ranges={"budget": [budget, budget]}, **track).unwrapped
    observation, _ = env.reset(seed=seed)
    for action in data.draw(st.lists(st.floats(-1, 1), min_size=horizon, max_size=horizon)):
        state, coming, _, _ = env.unflatten(observation.astype(float))
        (price, typical, std), lift = coming[0, :3], coming[0, 3:].sum()
        top = max(typical * np.exp(lift / 2 - std**2 / 2 + TOP_SCORE * std), 2 * typical)
        asked = typical * (1 + action) / (1 - (1 - 2 * typical / top) * action)
        unit = 10 ** state[3]
        observation, reward, _, _, info = env.step(np.array([action]))
        assert info["allocation"] == pytest.approx(unit * min(asked, horizon * state[0]), 1e-4)
        sales = min(info["allocation"], info.get("demand", info.get("sales")))
        assert reward == pytest.approx(price * sales / unit, 1e-4)


@pytest.mark.parametrize("batch", [None, 3])
@pytest.mark.parametrize("sales_only", [False, True])
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32), boldness=st.floats(-1, 0.5))
def test_the_belief_is_bayes_rule(batch, sales_only, seed, boldness):
    # Weak evidence keeps the belief away from 0 and 1, where any rule would pass.
    ranges = {"first_lift": [0.05, 0.5], "last_lift": [0, 0.6], "chance": [0.02, 0.98]}
    make = {"family": "presale", "sales_only": sales_only, "horizon": 8, "ranges": ranges}
    env = (
        gym.make_vec(ID, batch, belief=True, **make) if batch else gym.make(ID, belief=True, **make)
    )
    env, rng = env.unwrapped, np.random.default_rng(seed)
    observation, _ = env.reset(seed=seed)
    problem = env.problems[-1] if batch else env.problem
    (miss, hit, std), weights = regimes(problem), problem.demand.weights.copy()
    for time in range(8):
        assert env.unflatten(observation).belief.flat[-1] == pytest.approx(weights[1], abs=1e-5)
        observation, *_, info = env.step(rng.normal(boldness, 0.3, env.action_space.shape))
        seen = np.ravel(info["sales" if sales_only else "demand"])[-1]
        sold_out = sales_only and seen == np.ravel(info["allocation"])[-1]
        demand = stats.lognorm(std[time], scale=np.exp([miss[time], hit[time]]))
        weights *= demand.sf(seen) if sold_out else demand.pdf(seen)
        weights /= weights.sum()


@pytest.mark.parametrize("sales_only", [False, True])
def test_the_belief_changes_nothing_else(sales_only):
    def episode(belief):
        env = gym.make(ID, family="presale", sales_only=sales_only, belief=belief)
        size = env.reset(seed=4)[0].size - belief
        return [(seen[:size], *rest) for seen, *rest in map(env.step, np.full((20, 1), 0.1))]

    assert data_equivalence(episode(False), episode(True), exact=True)


@pytest.mark.parametrize("convert", [np.asarray, torch.from_numpy])
@pytest.mark.parametrize("batch", [(), (5,), (2, 5)])
def test_unflatten_gives_views_of_arrays_and_tensors(convert, batch):
    env = gym.make(ID, family="presale", sales_only=True, belief=True, horizon=6).unwrapped
    flat = np.zeros((*batch, *env.observation_space.shape), np.float32)
    parts = env.unflatten(convert(flat))
    shapes = [(4,), (6, 4), (6, 3), (1,)]
    assert [tuple(part.shape) for part in parts] == [(*batch, *shape) for shape in shapes]
    for number, part in enumerate(parts):
        part[...] = number + 1
    assert (flat == np.repeat([1, 2, 3, 4], [4, 24, 18, 1])).all()
    with pytest.raises(InputError, match=r"belief=True and horizon=6.* has 47 numbers"):
        env.unflatten(flat[..., :-1])


def test_a_space_tells_its_layout_and_horizon_even_where_sizes_coincide():
    sizes = Counter()
    for layout in all_layouts():
        for horizon in (4, 5, 6, 7, 20, 30):
            assert layout_of(layout.space(horizon)) == (layout, horizon)
            sizes[layout.space(horizon).shape] += 1
    assert max(sizes.values()) > 1
    assert layout_of(gym.make("SeqAllocScaled-v0").observation_space) is None


def test_a_single_environment_plays_every_fixed_problem_before_it_repeats_one():
    env = gym.make(ID, split="validation").unwrapped
    budgets = {problem.name: problem.budget for problem in family_problems("markov", "validation")}

    def played(seeds):
        problems = [env.reset(seed=seed) and env.problem for seed in seeds]
        return [(problem.name, problem.budget) for problem in problems]

    first, second = played([7] + [None] * 49), played([None] * 50)
    assert dict(first) == dict(second) == dict(played(range(100, 150))) == budgets
    assert first != second


@pytest.mark.parametrize("size", [7, 50, 64])
def test_so_does_a_batch_across_its_resets(size):
    envs, names = gym.make_vec(ID, size, split="validation", horizon=2), []
    envs.reset(seed=0)
    while len(names) < 150:
        names += [problem.name for problem in envs.problems]
        for _ in range(3):
            envs.step(np.zeros(size))
    assert [len(set(names[start : start + 50])) for start in (0, 50, 100)] == [50] * 3


def test_a_fixed_split_of_ones_own_is_the_same_in_the_environment_and_the_list():
    own = {"horizon": 11, "ranges": {"chance": [0.05, 0.7]}}
    envs = gym.make_vec(ID, 50, family="presale", split="test", sales_only=True, **own)
    envs.reset(seed=3)
    listed = family_problems("presale", sales_only=True, **own)
    assert {p.name: fingerprint(p) for p in envs.problems} == {
        p.name: fingerprint(p) for p in listed
    }


def test_a_new_generator_begins_new_episodes():
    env, other = gym.make(ID).unwrapped, gym.make(ID).unwrapped
    env.reset(seed=0)
    env.np_random, other.np_random = np.random.default_rng(5), np.random.default_rng(5)
    assert np.array_equal(env.reset()[0], other.reset()[0])


@given(st.data(), st.sampled_from(TRACKS), st.booleans())
def test_the_widest_ranges_stay_within_the_space(data, track, integer):
    ranges = {
        name: [data.draw(st.sampled_from(quantity.possible))] * 2
        for name, quantity in QUANTITIES[track["family"]].items()
        if not quantity.counts_periods
    }
    env = gym.make(ID, horizon=4, ranges=ranges, integer=integer, **track).unwrapped
    assert env.reset(seed=0)[0] in env.observation_space
    for action in (-1.0, 0.0, 1.0, 0.5):
        observation, reward, *_ = env.step(np.array([action]))
        assert observation in env.observation_space
        assert np.isfinite(reward)


def test_a_problem_knows_its_family_under_any_name():
    problem = family_problems("presale")[0]
    assert replace(problem, name="mine").family == "presale"
    assert replace(problem, family=None).family == "presale"
    assert replace(problem, name="presale/mine", family=None).family is None
    with pytest.raises(InputError, match="unknown family"):
        replace(problem, family="paper")
