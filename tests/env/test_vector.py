import pickle
from collections import defaultdict
from dataclasses import replace
from itertools import count

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from problems import IDS, ar1, small

from alloc_env import InputError, random_env
from alloc_env.families import FAMILIES
from alloc_env.scenario_file import fingerprint
from alloc_env.splits import fixed_arrays

both_ids = pytest.mark.parametrize("name", IDS)
every_id = pytest.mark.parametrize("name", [*IDS, "SeqAllocRandom-v0", "SeqAllocRandom-v1"])


class Scripted:
    """Deals out the same paths in the same order, however many are asked for at once."""

    horizon = 6

    def __init__(self):
        self.model, self.dealt = ar1(), count()
        self.condition = self.model.condition

    def sample(self, rng, paths):
        seeds = [next(self.dealt) for _ in range(paths)]
        return np.vstack([self.model.sample(np.random.default_rng(seed), 1) for seed in seeds])


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, tuple) or getattr(theirs, "dtype", None) == object:  # noqa: E721
        for left, right in zip(ours, theirs, strict=True):
            assert_same(left, right)
    elif theirs is None:
        assert ours is None
    else:
        assert np.asarray(ours).dtype == np.asarray(theirs).dtype
        assert np.shape(ours) == np.shape(theirs)
        assert np.allclose(ours, theirs, rtol=1e-6, atol=0)


def assert_plays_alike(native, singles, horizon, staggered, top_action):
    assert not isinstance(native, SyncVectorEnv)
    assert_same(native.reset(), singles.reset())

    def reset(mask):
        assert_same(*(envs.reset(options={"reset_mask": mask}) for envs in (native, singles)))

    rng, ended = np.random.default_rng(0), 0
    for step in range(3 * horizon + 5):
        actions = rng.uniform(-1, top_action, (3, 1))
        result = native.step(actions)
        assert_same(result, singles.step(actions))
        assert result[0] in native.observation_space
        ended += result[2].sum()
        if native.autoreset_mode is AutoresetMode.DISABLED and result[2].any():
            reset(result[2])
        if staggered and step == 1:
            reset(np.array([False, True, False]))
    assert ended >= 9


@both_ids
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("staggered", [False, True])
@pytest.mark.parametrize("sales_only", [False, True])
def test_it_agrees_with_single_environments_over_three_episodes(name, mode, staggered, sales_only):
    problem, twin = (small(Scripted(), sales_only=sales_only) for _ in range(2))
    native = gym.make_vec(name, 3, scenario=twin, autoreset_mode=mode)
    singles = SyncVectorEnv([lambda: gym.make(name, scenario=problem)] * 3, autoreset_mode=mode)
    assert native.metadata["autoreset_mode"] is mode
    assert_plays_alike(native, singles, 6, staggered, 1 if "Scaled" in name else 30)


@pytest.mark.parametrize(
    "make",
    [
        *({"id": "SeqAllocRandom-v0", "family": family} for family in FAMILIES),
        {"id": "SeqAllocRandom-v1", "family": "markov", "horizon": 6},
        {"id": "SeqAllocRandom-v1", "family": "presale", "horizon": 6, "belief": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("staggered", [False, True])
@pytest.mark.parametrize("sales_only", [False, True])
def test_so_it_does_on_a_family(make, mode, staggered, sales_only, monkeypatch):
    """Both are dealt the same problems in the same order, each with a path of its own."""
    dealt = defaultdict(count)

    def deal(task, size):
        numbers = np.array([next(dealt[task.split]) for _ in range(size)])
        return fixed_arrays(replace(task, split="test")).select(numbers), numbers

    make = make | {"sales_only": sales_only}
    native = gym.make_vec(num_envs=3, autoreset_mode=mode, **make)
    singles = SyncVectorEnv([lambda: gym.make(split="test", **make)] * 3, autoreset_mode=mode)
    monkeypatch.setattr(random_env, "_deal_as_v0", lambda task, rng, size: deal(task, size))
    monkeypatch.setattr(random_env._Complete, "_deal", lambda env, size: deal(env._task, size))
    monkeypatch.setattr(random_env, "_DRAWN_AHEAD", 1)
    monkeypatch.setattr(FAMILIES[make["family"]], "sample", lambda self, rng: 0.8 * self.mean())
    assert_plays_alike(native, singles, make.get("horizon", 20), staggered, 0.7)
    for ours, theirs in zip(native.problems, singles.get_attr("problem"), strict=True):
        assert fingerprint(ours) == fingerprint(theirs)
        assert ours.name == theirs.name.replace("test", "train")


@every_id
def test_outputs_are_fresh_and_options_are_left_alone(name):
    envs, options = gym.make_vec(name, 2), {"demand": np.ones(20), "reset_mask": np.ones(2, bool)}
    envs.reset(options=options)
    assert options.keys() == {"demand", "reset_mask"}
    first = envs.step(np.ones((2, 1)))
    kept, twin = pickle.loads(pickle.dumps((first, envs)))
    assert data_equivalence(envs.step(np.ones((2, 1))), twin.step(np.ones((2, 1))), exact=True)
    assert data_equivalence(first, kept, exact=True)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="beyond the limit"):
        gym.make_vec(IDS[0], 10**9)
    envs = gym.make_vec(IDS[0], 2, autoreset_mode="Disabled")
    with pytest.raises(InputError, match="3 paths for 2"):
        envs.reset(options={"demand": np.ones((3, 20))})
    envs.reset()
    with pytest.raises(InputError, match="NaN"):
        envs.step([[1], [np.nan]])
    for _ in range(20):
        envs.step(np.ones(2))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.ones(2))


@every_id
def test_a_batch_survives_a_cast_to_float32_and_torchs_view(name):
    envs = gym.make_vec(name, 3)
    space = gym.spaces.flatten_space(envs.single_observation_space)
    assert np.isfinite(space.high.astype(np.float32)).all()
    for observation in (envs.reset()[0], envs.step(np.ones((3, 1)))[0]):
        for part in observation.values() if isinstance(observation, dict) else [observation]:
            assert torch.from_numpy(part).view(-1).tolist() == part.ravel().tolist()
