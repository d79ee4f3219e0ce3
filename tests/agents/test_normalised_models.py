"""A model that learned from normalised observations is never scored without them."""

import gymnasium as gym
import numpy as np
import pytest
from problems import small
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from alloc_agents import BatchedVecEnv, SB3Agent
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_bench import compare
from alloc_env import InputError

PROBLEM = small()
PATHS = sample_paths(PROBLEM, 4, Stream.EVALUATION)
every_view = pytest.mark.parametrize("view", ["scaled", "informed", "own units"])


def trained(view, path, **options):
    """The model, saved at `path`, and its mean revenue on `PATHS` in its own environments."""
    if view == "own units":
        inner = DummyVecEnv([lambda: gym.make("SeqAlloc-v0", scenario=PROBLEM)] * 4)
        envs = VecNormalize(inner, norm_obs_keys=["demand_history", "remaining_budget"], **options)
    else:
        envs = VecNormalize(BatchedVecEnv(4, PROBLEM, view), **options)
    policy = "MultiInputPolicy" if view == "own units" else "MlpPolicy"
    model = PPO(policy, envs, n_steps=16, n_epochs=1, seed=0).learn(1)
    model.policy.action_net.weight.data.abs_().mul_(30)  # so that observations matter
    model.policy.action_net.bias.data.fill_(8 if view == "own units" else 0)
    model.save(path)
    envs.training = False
    envs.venv.set_options([{"demand": demand} for demand in PATHS])
    observation, total = envs.reset(), np.zeros(4)
    for _ in range(6):
        observation, _, _, infos = envs.step(model.predict(observation, deterministic=True)[0])
        total += [info.get("revenue", info.get("episode", {}).get("r", 0)) for info in infos]
    return model, total.mean()


def score(path):
    return compare(PROBLEM, {"model": path}, replay=PATHS)["model"]


@every_view
def test_it_is_refused_without_its_statistics_and_scored_with_them(view, tmp_path):
    model, revenue = trained(view, path := tmp_path / "model.zip")
    with pytest.raises(InputError, match=r"VecNormalize.*model\.vecnormalize\.pkl"):
        score(path)
    with pytest.raises(InputError, match="VecNormalize"):
        SB3Agent(PROBLEM, PPO.load(path))
    in_memory = rollout(PROBLEM, SB3Agent(PROBLEM, model), PATHS)
    assert in_memory.revenue.mean() == pytest.approx(revenue, rel=1e-5)
    (tmp_path / "model").mkdir()
    model.get_vec_normalize_env().save(tmp_path / "model" / "vecnormalize.pkl")
    assert score(path).mean == pytest.approx(revenue, rel=1e-5)
    assert "vecnormalize.pkl" in score(path).note


@every_view
def test_normalised_rewards_need_no_statistics(view, tmp_path):
    _, revenue = trained(view, tmp_path / "model.zip", norm_obs=False)
    (tmp_path / "vecnormalize.pkl").write_text("another model's")
    assert score(tmp_path / "model.zip").mean == pytest.approx(revenue, rel=1e-5)


def test_statistics_that_do_not_fit_are_refused(tmp_path):
    trained("scaled", tmp_path / "model.zip")
    VecNormalize(BatchedVecEnv(1)).save(tmp_path / "vecnormalize.pkl")
    with pytest.raises(InputError, match="for other observations"):
        score(tmp_path / "model.zip")


def test_a_model_with_the_bounds_of_the_first_release_is_recognised():
    env = gym.make("SeqAlloc-v0", scenario=PROBLEM)
    env.observation_space["demand_history"].high[:] = np.finfo(np.float64).max
    model = PPO("MultiInputPolicy", env, seed=0)
    assert rollout(PROBLEM, SB3Agent(PROBLEM, model), PATHS).revenue.shape == (4,)
