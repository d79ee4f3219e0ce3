"""Train a linear policy on `SeqAllocScaled-v0` by the cross-entropy method, and score it."""

import gymnasium as gym
import numpy as np

from alloc_agents import ScaledAgent
from alloc_bench import compare

CANDIDATES, EPISODES, ELITE, ROUNDS = 100, 40, 15, 40

envs = gym.make_vec("SeqAllocScaled-v0", CANDIDATES * EPISODES, scenario="markov-20")
rng = np.random.default_rng(1)
features, horizon = envs.single_observation_space.shape[0], 20
mean = np.zeros(features)
spread = np.where(np.arange(features) < 2 + horizon, 0.5, 0.02)  # past demand is on a wider scale

for turn in range(ROUNDS):
    candidates = rng.normal(mean, spread, (CANDIDATES, features))
    weights = np.repeat(candidates, EPISODES, axis=0)
    observations, _ = envs.reset(seed=turn)
    returns = np.zeros(envs.num_envs)
    for _ in range(horizon):
        observations, rewards, *_ = envs.step((observations * weights).sum(axis=1))
        returns += rewards
    best = candidates[returns.reshape(CANDIDATES, EPISODES).mean(axis=1).argsort()[-ELITE:]]
    mean, spread = best.mean(axis=0), (spread + best.std(axis=0)) / 2


def linear(problem):
    return ScaledAgent(problem, lambda observations: observations @ mean)


results = compare("markov-20", [linear, "roll-forward", "static"], ceiling=False)
print(results)
