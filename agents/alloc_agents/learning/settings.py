"""Each learner's hyperparameters. A policy file records the ones that it was trained with."""

import math
from dataclasses import dataclass, replace

import numpy as np

DEFAULT_STEPS = 4_000_000


@dataclass(frozen=True, kw_only=True)
class PPOSettings:
    environments: int  # each plays one whole episode between updates
    forecaster_episodes: int = 0  # played first, to fit `ppo`'s forecaster; they count as steps
    noise: tuple[float, float]  # the action's standard deviation, falling geometrically
    learning_rate: float = 2e-3  # falling linearly to zero
    gamma: float = 1.0
    gae_lambda: float = 0.9
    minibatches: int = 5
    epochs: int = 5
    layers: tuple[int, ...] = (64, 64)

    def log_noise(self, progress: float) -> float:
        first, last = self.noise
        return math.log(first) + progress * math.log(last / first)


@dataclass(frozen=True, kw_only=True)
class PlainSettings(PPOSettings):
    standardising_episodes: int = 256  # played first, at random; they count as steps
    activation: str = "tanh"
    reward_scale: float = 1.0


@dataclass(frozen=True, kw_only=True)
class PathwiseSettings:
    environments: int = 256  # the paths behind each gradient
    standardising_episodes: int = 256
    learning_rate: float = 1e-2  # at its peak, from which it falls to zero along a cosine
    warm_up: float = 0.3  # the share of the run over which it rises
    gradient_clip: float = 0.1
    activation: str = "elu"
    layers: tuple[int, ...] = (64, 64)

    def rate_at(self, progress: float) -> float:
        """Return the learning rate when this share of the run is done."""
        rise = min(0.04 + progress / self.warm_up, 1)
        fall = np.cos(np.pi / 2 * max(progress - self.warm_up, 0) / (1 - self.warm_up)) ** 2
        return float(self.learning_rate * rise * fall)


@dataclass(frozen=True, kw_only=True)
class PooledPPOSettings(PlainSettings):
    standardising_episodes: int = 0  # the pooled network scales its inputs itself
    pooled_units: int = 16


@dataclass(frozen=True, kw_only=True)
class PooledPathwiseSettings(PathwiseSettings):
    standardising_episodes: int = 0
    pooled_units: int = 16
    smoothing: float = 0.0  # of the sold-out flag, as in `DifferentiableEnv`
    noise: float = 0.0  # added to the network's output at first; it keeps probes in the episodes

    def noise_at(self, progress: float) -> float:
        """Return the noise's deviation, which falls evenly to nothing at four fifths of the run."""
        return self.noise * max(1 - progress / 0.8, 0)


Settings = PPOSettings | PathwiseSettings


_SEEN = PlainSettings(
    environments=256,
    noise=(0.3, 0.1),
    learning_rate=6e-3,
    gae_lambda=0.97,
    minibatches=8,
    epochs=2,
    activation="relu",
    reward_scale=0.2,
)
# The winners of benchmarks/measure/ppo_search.py, by whether with sales only and for a long run.
_TUNED = {
    (False, False): _SEEN,
    (False, True): replace(_SEEN, environments=1_024),
    (True, False): replace(
        _SEEN, learning_rate=3e-3, epochs=5, activation="tanh", reward_scale=1.0
    ),
    (True, True): replace(_SEEN, environments=512, minibatches=4, reward_scale=1.0),
}
_LONG_RUN = 1_250_000  # steps, midway by ratio between the two lengths that were searched


_POOLED_PPO = PooledPPOSettings(
    environments=512,
    noise=(0.15, 0.07),
    learning_rate=4e-3,
    gae_lambda=0.8,
    minibatches=8,
    epochs=2,
    activation="relu",
    reward_scale=0.05,
)
_POOLED_PATHWISE = PooledPathwiseSettings(warm_up=0.05, activation="relu")
# Chosen on the validation split, by agent and by whether with sales only. A probe pays many periods
# later, so PPO must look further ahead, and pathwise needs a flag with a slope.
_POOLED: dict[tuple[str, bool], Settings] = {
    ("pooled-ppo", False): _POOLED_PPO,
    ("pooled-ppo", True): replace(_POOLED_PPO, gae_lambda=0.97, noise=(0.15, 0.1)),
    ("pooled-pathwise", False): _POOLED_PATHWISE,
    ("pooled-pathwise", True): replace(_POOLED_PATHWISE, smoothing=0.2, noise=0.3),
}


def settings_for(agent: str, horizon: int, steps: int, sales_only: bool = False) -> Settings:
    """Return the settings with which `train` trains this agent."""
    if pooled := _POOLED.get((agent, sales_only)):
        return replace(pooled, environments=_scaled_to(horizon, pooled.environments))
    if agent in ("pathwise", "plain-ppo"):
        raw = PathwiseSettings() if agent == "pathwise" else _TUNED[sales_only, steps >= _LONG_RUN]
        return replace(
            raw,
            environments=_scaled_to(horizon, raw.environments),
            standardising_episodes=_scaled_to(horizon, raw.standardising_episodes),
        )
    environments = min(max(10_240 // horizon, 64), 512)
    if agent == "ppo-informed":
        return PPOSettings(environments=environments, noise=(0.15, 0.05))
    watched = max(min(steps // (10 * horizon), 8_192), 4 * horizon, 64)
    # With sales only, it takes a bold allocation to discover what finding out is worth.
    noise = (0.7 if sales_only else 0.4, 0.08)
    return PPOSettings(environments=environments, forecaster_episodes=watched, noise=noise)


def _scaled_to(horizon: int, episodes: int) -> int:
    """Return how many episodes have as many steps as these do at 20 periods, if they are longer."""
    return max(episodes * 20 // max(horizon, 20), 16)
