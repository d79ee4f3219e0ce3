"""The training algorithms, advanced one update at a time: PPO and pathwise gradients.

Each update is seeded on its own, so a run that is resumed ends exactly as an unbroken one does.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv
from threadpoolctl import threadpool_limits
from torch import Tensor, nn

from alloc_agents.learning.differentiable import DifferentiableEnv
from alloc_agents.learning.encoders import Encoder
from alloc_agents.learning.settings import (
    PathwiseSettings,
    PlainSettings,
    PooledPathwiseSettings,
    PPOSettings,
)
from alloc_env.random_env import scaled_envs
from alloc_env.tasks import Task

_ADAM = ("step", "exp_avg", "exp_avg_sq")
_ACTIVATIONS: dict[str, Any] = {
    "tanh": nn.Tanh,
    "relu": partial(nn.ReLU, inplace=True),
    "elu": nn.ELU,
}


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain nothing from threads, and their sums would depend on the count."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)


class Trainer(ABC):
    _networks: dict[str, list[Any]]  # each one's linear layers
    _optimizer: torch.optim.Optimizer
    _encoder: Encoder | None = None

    @abstractmethod
    def update(self, progress: float, seed: int) -> None:
        """Play one episode in each environment, and learn from them."""

    def arrays(self) -> dict[str, Any]:
        """A copy of the weights, and of the optimiser's state under `adam`."""
        arrays = {}
        for name, parameter in self._parameters():
            arrays[name] = parameter.detach().numpy().copy()
            for key, value in self._optimizer.state.get(parameter, {}).items():
                arrays[f"adam.{name}.{key}"] = value.numpy().copy()
        return arrays

    def restore(self, arrays: dict[str, Any]) -> None:
        for name, parameter in self._parameters():
            parameter.detach().copy_(torch.tensor(arrays[name]))
            state = {key: torch.tensor(arrays[f"adam.{name}.{key}"]) for key in _ADAM}
            self._optimizer.state[parameter] = state

    def _parameters(self) -> Iterator[tuple[str, Tensor]]:
        for network, layers in self._networks.items():
            for index, layer in enumerate(layers):
                yield f"{network}.{index}.weight", layer.weight
                yield f"{network}.{index}.bias", layer.bias
        if self._encoder is not None:
            yield from self._encoder.named_parameters()


class SB3Trainer(Trainer):
    """Stable-Baselines3's PPO, for the learners with engineered features."""

    def __init__(self, envs: VecEnv, horizon: int, settings: PPOSettings, seed: int) -> None:
        self._settings = settings
        self._rate = settings.learning_rate
        self._batch = settings.environments * horizon
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*mini-batch size")  # the last is a few steps short
            self._model = PPO(
                "MlpPolicy",
                envs,
                learning_rate=lambda _: self._rate,
                n_steps=horizon,
                batch_size=-(-self._batch // settings.minibatches),
                n_epochs=settings.epochs,
                gamma=settings.gamma,
                gae_lambda=settings.gae_lambda,
                policy_kwargs={"net_arch": list(settings.layers)},
                seed=seed,
                device="cpu",
            )
        self._model.set_logger(Logger(None, []))
        policy: Any = self._model.policy
        policy.log_std.requires_grad_(False)
        self._optimizer = policy.optimizer
        self._networks = {
            "actor": [*policy.mlp_extractor.policy_net[::2], policy.action_net],
            "critic": [*policy.mlp_extractor.value_net[::2], policy.value_net],
        }

    def update(self, progress: float, seed: int) -> None:
        self._rate = self._settings.learning_rate * (1 - progress)
        self._model.policy.log_std.fill_(self._settings.log_noise(progress))
        self._model.set_random_seed(seed)
        self._model.learn(self._batch)


def _network(inputs: int, settings: PlainSettings | PathwiseSettings) -> nn.Sequential:
    """With one output. Its linear layers are `[::2]`."""
    layers = [nn.Linear(*pair) for pair in pairwise([inputs, *settings.layers, 1])]
    activation = _ACTIVATIONS[settings.activation]()
    return nn.Sequential(*[part for layer in layers for part in (activation, layer)][1:])


class _Steps(NamedTuple):
    """What PPO learns from. The first axis of each tensor runs over the steps."""

    shown: list[Tensor]  # the observations, as the encoder has prepared them
    actions: Tensor
    log_densities: Tensor  # of the actions, up to a constant
    advantages: Tensor
    returns: Tensor

    def select(self, rows: Tensor) -> "_Steps":
        chosen = [part.index_select(0, rows) for part in self.shown]
        return _Steps(chosen, *(part.index_select(0, rows) for part in self[1:]))


class PPOTrainer(Trainer):
    """PPO on the environment's own observations and rewards, which takes whole episodes as arrays.

    Its initial weights, advantages, loss and optimiser are those of Stable-Baselines3, and a test
    holds an update to that library's. It is written out here because that halves a run's time.
    """

    _encoder: Encoder

    def __init__(
        self, task: Task, make_encoder: Callable[[], Encoder], settings: PlainSettings, seed: int
    ) -> None:
        self._settings, self._horizon = settings, task.horizon
        self._envs = scaled_envs(settings.environments, task)
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self._encoder = make_encoder()
            self._actor = _network(self._encoder.size, settings)
            self._critic = _network(self._encoder.size, settings)
            self._networks = {"actor": [*self._actor][::2], "critic": [*self._critic][::2]}
            for layers, last_gain in zip(self._networks.values(), (0.01, 1), strict=True):
                for layer in layers:
                    nn.init.orthogonal_(layer.weight, last_gain if layer is layers[-1] else 2**0.5)
                    nn.init.zeros_(layer.bias)
        self._weights = [parameter for _, parameter in self._parameters()]
        self._optimizer = torch.optim.Adam(self._weights, eps=1e-5, foreach=True)

    def update(self, progress: float, seed: int) -> None:
        settings, rng = self._settings, np.random.default_rng([seed, 1])
        noise = float(np.exp(settings.log_noise(progress)))
        self._optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 - progress)
        steps = self._play(noise, seed, rng)
        for _ in range(settings.epochs):
            order = torch.from_numpy(rng.permutation(len(steps.actions)))
            for rows in order.chunk(settings.minibatches):
                self._descend(noise, steps.select(rows))

    def _evaluate(self, shown: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """Return the mean actions and the values, for observations that are prepared."""
        features = self._encoder(shown)
        values = self._critic(features)[:, 0] * self._encoder.value_unit(shown)
        return self._actor(features)[:, 0], values

    @torch.no_grad()
    def _play(self, noise: float, seed: int, rng: np.random.Generator) -> _Steps:
        """Return the steps of one episode in each environment."""
        settings, (observations, _) = self._settings, self._envs.reset(seed=seed)
        shocks = torch.from_numpy(rng.standard_normal((self._horizon, len(observations)), "f4"))
        shown = []
        actions, values, rewards, advantages = torch.zeros(4, self._horizon + 1, len(observations))
        for time in range(self._horizon):
            shown.append(self._encoder.prepare(torch.from_numpy(observations)))
            mean_actions, values[time] = self._evaluate(shown[time])
            actions[time] = mean_actions + noise * shocks[time]
            observations, reward, *_ = self._envs.step(actions[time].numpy())
            rewards[time] = torch.from_numpy(settings.reward_scale * reward)
        for time in reversed(range(self._horizon)):
            later = values[time + 1] + settings.gae_lambda * advantages[time + 1]
            advantages[time] = rewards[time] + settings.gamma * later - values[time]
        return _Steps(
            shown=[torch.cat(part) for part in zip(*shown, strict=True)],
            actions=actions[:-1].flatten(),
            log_densities=(-(shocks**2) / 2).flatten(),
            advantages=advantages[:-1].flatten(),
            returns=(advantages + values)[:-1].flatten(),
        )

    def _descend(self, noise: float, steps: _Steps) -> None:
        """Take one step on the clipped objective."""
        advantages = (steps.advantages - steps.advantages.mean()) / (steps.advantages.std() + 1e-8)
        mean_actions, values = self._evaluate(steps.shown)
        shocks = (steps.actions - mean_actions) / noise
        ratio = torch.exp(-shocks.square() / 2 - steps.log_densities)
        gain = torch.minimum(ratio * advantages, ratio.clamp(0.8, 1.2) * advantages).mean()
        loss = 0.5 * nn.functional.mse_loss(values, steps.returns) - gain
        self._optimizer.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        nn.utils.clip_grad_norm_(self._weights, 0.5, foreach=True)
        self._optimizer.step()


class PathwiseTrainer(Trainer):
    """Gradient ascent on the return, differentiated through whole episodes."""

    _encoder: Encoder

    def __init__(
        self, task: Task, make_encoder: Callable[[], Encoder], settings: PathwiseSettings, seed: int
    ) -> None:
        self._settings = settings
        smoothing = settings.smoothing if isinstance(settings, PooledPathwiseSettings) else 0.0
        self._envs = DifferentiableEnv._for_task(settings.environments, task, smoothing)
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self._encoder = make_encoder()
            self._actor = _network(self._encoder.size, settings)
        for parameter in self._actor[-1].parameters():  # so that it starts from actions of zero
            nn.init.zeros_(parameter)
        self._networks = {"actor": [*self._actor][::2]}
        self._weights = [parameter for _, parameter in self._parameters()]
        self._optimizer = torch.optim.Adam(self._weights, betas=(0.9, 0.99))

    def update(self, progress: float, seed: int) -> None:
        observations, _ = self._envs.reset(seed=seed)
        rewards = []
        for shocks in self._shocks(progress, seed):
            observations, reward, *_ = self._envs.step(self._act(observations, shocks))
            rewards.append(reward)
        self._optimizer.zero_grad()
        (-torch.stack(rewards).mean()).backward()  # type: ignore[no-untyped-call]
        nn.utils.clip_grad_norm_(self._weights, self._settings.gradient_clip)
        self._optimizer.param_groups[0]["lr"] = self._settings.rate_at(progress)
        self._optimizer.step()

    def _shocks(self, progress: float, seed: int) -> Tensor:
        """Return the (T, environments) noise that is added to the network's output."""
        settings, shape = self._settings, (self._envs.horizon, self._envs.num_envs)
        if not isinstance(settings, PooledPathwiseSettings):
            return torch.zeros(shape)
        normal = np.random.default_rng([seed, 1]).standard_normal(shape, "f4")
        return settings.noise_at(progress) * torch.from_numpy(normal)

    def _act(self, observations: Tensor, shocks: Tensor | float = 0.0) -> Tensor:
        features = self._encoder(self._encoder.prepare(observations))
        return torch.tanh(self._actor(features)[:, 0] + shocks)
