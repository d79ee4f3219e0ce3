"""PPO's settings. Each policy file records the ones that it was trained with."""

from dataclasses import dataclass

DEFAULT_STEPS = 4_000_000


@dataclass(frozen=True)
class Settings:
    environments: int  # each plays one whole episode between updates
    forecaster_episodes: int  # played first, to fit `ppo`'s forecaster; they count as steps
    noise: tuple[float, float]  # the action's standard deviation, falling geometrically
    learning_rate: float = 2e-3  # falling linearly to zero
    gamma: float = 1.0
    gae_lambda: float = 0.9
    minibatches: int = 5
    epochs: int = 5
    layers: tuple[int, ...] = (64, 64)


def settings_for(agent: str, horizon: int, steps: int, sales_only: bool = False) -> Settings:
    environments = min(max(10_240 // horizon, 64), 512)
    if agent == "ppo-informed":
        return Settings(environments, 0, noise=(0.15, 0.05))
    watched = max(min(steps // (10 * horizon), 8_192), 4 * horizon, 64)
    # With sales only, it takes a bold allocation to discover what finding out is worth.
    return Settings(environments, watched, noise=(0.7 if sales_only else 0.4, 0.08))
