"""A model that learned from normalised observations is never scored without them."""

import gymnasium as gym
import numpy as np
import pytest
from problems import small
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from alloc_agents import BatchedVecEnv, SB3Agent
from alloc_agents.learning.sb3_file import saw_normalised_observations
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
@pytest.mark.parametrize("clip", [10, 1])
def test_it_is_refused_without_its_statistics_and_scored_with_them(view, clip, tmp_path):
    model, revenue = trained(view, path := tmp_path / "model.zip", clip_obs=clip)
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


@pytest.mark.parametrize("family", ["markov", "presale"])
@pytest.mark.parametrize(("steps", "version"), [(20, 0), (27, 0), (20, 1), (27, 1)])
@pytest.mark.parametrize("options", [{}, {"clip_obs": 1}, {"norm_obs": False}])
def test_normalising_is_detected_on_a_family_too(family, steps, version, options):
    envs = VecNormalize(BatchedVecEnv(2, family=family, version=version), **options)
    model = PPO("MlpPolicy", envs, n_steps=steps, batch_size=2 * steps, n_epochs=1, seed=0).learn(1)
    assert saw_normalised_observations(vars(model)) == options.get("norm_obs", True)


def test_each_seed_without_a_suffix_gets_its_own_statistics(tmp_path):
    model, revenue = trained("scaled", path := tmp_path / "a.mine.seed-1")
    with pytest.raises(InputError, match=r"save them as .*a\.mine\.seed-1\.vecnormalize\.pkl"):
        score(path)
    model.get_vec_normalize_env().save(f"{path}.vecnormalize.pkl")
    assert score(path).mean == pytest.approx(revenue, rel=1e-5)


def test_a_model_is_refused_on_the_other_track_with_the_option_that_helps():
    model = PPO("MlpPolicy", BatchedVecEnv(1, PROBLEM, sales_only=True), n_steps=64)
    with pytest.raises(InputError, match="add --sales-only"):
        SB3Agent(PROBLEM, model)
    assert SB3Agent(PROBLEM, model, sales_only=True).problem.sales_only
    with pytest.raises(InputError, match="another problem") as refusal:
        SB3Agent("paper-20", model)
    assert "--sales-only" not in str(refusal.value)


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


def off_policy_model(view, **options):
    """SAC after a few steps; under `VecNormalize` if there are `options` for that."""
    if view == "own units":
        envs = DummyVecEnv([lambda: gym.make("SeqAlloc-v0", scenario=PROBLEM)])
        keys = {"norm_obs_keys": ["demand_history", "remaining_budget"]}
    else:
        envs, keys = BatchedVecEnv(1, PROBLEM), {}
    envs = VecNormalize(envs, **keys, **options) if options else envs
    policy = "MultiInputPolicy" if view == "own units" else "MlpPolicy"
    return SAC(policy, envs, buffer_size=50, policy_kwargs={"net_arch": [8]}, seed=0).learn(12)


@pytest.mark.parametrize("view", ["scaled", "own units"])
def test_an_off_policy_model_takes_statistics_only_if_it_learned_with_them(view, tmp_path, caplog):
    off_policy_model(view).save(plain := tmp_path / "plain.zip")
    alone = score(plain)
    normalised = off_policy_model(view, norm_obs=True)
    normalised.save(tmp_path / "normalised.zip")
    with pytest.raises(InputError, match="without its statistics"):
        score(tmp_path / "normalised.zip")
    for name in ("vecnormalize.pkl", "plain.vecnormalize.pkl"):
        normalised.get_vec_normalize_env().save(tmp_path / name)
    assert (score(plain).mean, "VecNormalize" in alone.note) == (alone.mean, False)
    assert "plain.vecnormalize.pkl is not used" in caplog.text
    in_memory = rollout(PROBLEM, SB3Agent(PROBLEM, normalised), PATHS).revenue.mean()
    assert score(tmp_path / "normalised.zip").mean == pytest.approx(in_memory)
    assert saw_normalised_observations(vars(off_policy_model(view, norm_obs=False))) is False


def test_copied_weights_use_the_statistics_named_for_them_and_no_others(tmp_path, caplog):
    model, revenue = trained("scaled", tmp_path / "trained.zip")
    copied = PPO("MlpPolicy", model.get_env())
    copied.set_parameters(model.get_parameters())
    copied.save(path := tmp_path / "copied.zip")
    model.get_vec_normalize_env().save(tmp_path / "vecnormalize.pkl")
    assert score(path).mean != pytest.approx(revenue, rel=1e-3)
    assert "name them" in caplog.text
    model.get_vec_normalize_env().save(tmp_path / "copied.vecnormalize.pkl")
    assert score(path).mean == pytest.approx(revenue, rel=1e-5)
