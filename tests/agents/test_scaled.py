import runpy

import gymnasium as gym
import numpy as np
import pytest
from problems import MODELS, ROOT, small

from alloc_agents import PointForecast, ScaledAgent, ShrinkingHorizon, Static, scaled_policy
from alloc_agents.simulation import rollout
from alloc_env import InputError

both_tracks = pytest.mark.parametrize("sales_only", [False, True])


def paths_of(problem, count=50):
    return np.asarray(problem.demand.sample(np.random.default_rng(0), count), float)


def on_the_scaled_id(problem, policy, paths):
    envs = gym.make_vec("SeqAllocScaled-v0", len(paths), scenario=problem)
    observations, _ = envs.reset(options={"demand": paths})
    revenue = np.zeros(len(paths))
    for _ in range(problem.horizon):
        observations, _, _, _, info = envs.step(policy(observations))
        revenue += info["revenue"]
    return revenue


def reacts_to_everything(observations):
    return np.tanh(observations @ np.linspace(-0.3, 0.4, observations.shape[1]))[:, None]


@both_tracks
@pytest.mark.parametrize("integer", [False, True])
def test_a_scaled_agent_earns_what_its_policy_earns_on_the_id(sales_only, integer):
    problem = small(sales_only=sales_only, integer=integer)
    paths = paths_of(problem)
    found = rollout(problem, ScaledAgent(problem, reacts_to_everything), paths).revenue
    np.testing.assert_allclose(found, on_the_scaled_id(problem, reacts_to_everything, paths))


@both_tracks
def test_a_policy_with_memory_carries_its_state(sales_only):
    problem = small(sales_only=sales_only)
    paths, starts = paths_of(problem), []

    def act(observations, state, episode_start):
        starts.append(bool(episode_start.all()))
        state = (0 if state is None else state / 2) + reacts_to_everything(observations)
        return np.cos(3 * state) / 2, state

    found = rollout(problem, ScaledAgent(problem, act, recurrent=True), paths).revenue
    assert starts == [True] + [False] * 5
    memory = [None]

    def by_hand(observations):
        actions, memory[0] = act(observations, memory[0], np.zeros(1, bool))
        return actions

    np.testing.assert_allclose(found, on_the_scaled_id(problem, by_hand, paths))


@both_tracks
@pytest.mark.parametrize("model", ["lognormal", "mixture", "count copula"])
@pytest.mark.parametrize("kind", [ShrinkingHorizon, Static, PointForecast])
def test_a_scaled_policy_earns_what_its_agent_earns(kind, model, sales_only):
    counts = model == "count copula"
    problem = small(MODELS[model], sales_only=sales_only, integer=counts, budget=40)
    agent, paths = kind(problem), paths_of(problem)
    own = rollout(problem, agent, paths).revenue
    np.testing.assert_allclose(on_the_scaled_id(problem, scaled_policy(agent), paths), own, 1e-4)


def test_a_scaled_policy_plays_a_single_environment_to_its_end():
    env, policy = gym.make("SeqAllocScaled-v0"), scaled_policy(ShrinkingHorizon("paper-20"))
    observation, _ = env.reset(seed=0)
    for _ in range(20):
        action = policy(observation)
        assert action in env.action_space
        observation, *_ = env.step(action)
    assert policy(observation).tolist() == [-1]


def test_mistakes_are_named():
    problem = small()
    paths = paths_of(problem, 3)
    with pytest.raises(InputError, match="recurrent=True"):
        rollout(problem, ScaledAgent(problem, lambda seen: (seen[:, 0], None)), paths)
    with pytest.raises(InputError, match=r"shape \(3, 1\)"):
        rollout(problem, ScaledAgent(problem, lambda seen: seen), paths)
    with pytest.raises(InputError, match="same scenario and sales_only"):
        on_the_scaled_id(small(sales_only=True), scaled_policy(Static(problem)), paths)
    with pytest.raises(InputError, match="has a problem"):
        scaled_policy("static")


def test_the_example_learns_without_sb3():
    results = runpy.run_path(str(ROOT / "examples" / "train_without_sb3.py"))["results"]
    assert results["linear"].mean > 0.95 * results["static"].mean
