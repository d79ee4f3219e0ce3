"""Stable-Baselines3's PPO, advanced one update at a time.

Each update is seeded on its own, so a run that is resumed ends exactly as an unbroken one does.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from threadpoolctl import threadpool_limits

from alloc_agents.learning.settings import Settings
from alloc_agents.learning.vec_env import BatchedVecEnv
from alloc_agents.learning.views import View

_ADAM = ("step", "exp_avg", "exp_avg_sq")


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


class Learner:
    def __init__(self, view: View, settings: Settings, seed: int) -> None:
        self._settings = settings
        self._rate = settings.learning_rate
        self._batch = settings.environments * view.problem.horizon
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*mini-batch size")  # the last is a few steps short
            self._model = PPO(
                "MlpPolicy",
                BatchedVecEnv(settings.environments, view.problem, view),
                learning_rate=lambda _: self._rate,
                n_steps=view.problem.horizon,
                batch_size=-(-self._batch // settings.minibatches),
                n_epochs=settings.epochs,
                gamma=settings.gamma,
                gae_lambda=settings.gae_lambda,
                policy_kwargs={"net_arch": list(settings.layers)},
                seed=seed,
                device="cpu",
            )
        self._model.set_logger(Logger(None, []))
        self._model.policy.log_std.requires_grad_(False)

    def update(self, progress: float, seed: int) -> None:
        """Play one episode in each environment, and learn from them."""
        first, last = self._settings.noise
        self._rate = self._settings.learning_rate * (1 - progress)
        self._model.policy.log_std.fill_(np.log(first) + progress * np.log(last / first))
        self._model.set_random_seed(seed)
        self._model.learn(self._batch)

    def arrays(self) -> dict[str, Any]:
        """A copy of the weights, and of the optimiser's state under `adam`."""
        arrays = {}
        for name, parameter in self._parameters():
            arrays[name] = parameter.detach().numpy().copy()
            for key, value in self._model.policy.optimizer.state.get(parameter, {}).items():
                arrays[f"adam.{name}.{key}"] = value.numpy().copy()
        return arrays

    def restore(self, arrays: dict[str, Any]) -> None:
        for name, parameter in self._parameters():
            parameter.detach().copy_(torch.tensor(arrays[name]))
            state = {key: torch.tensor(arrays[f"adam.{name}.{key}"]) for key in _ADAM}
            self._model.policy.optimizer.state[parameter] = state

    def _parameters(self) -> Iterator[tuple[str, torch.Tensor]]:
        policy: Any = self._model.policy
        networks = {
            "actor": [*policy.mlp_extractor.policy_net[::2], policy.action_net],
            "critic": [*policy.mlp_extractor.value_net[::2], policy.value_net],
        }
        for network, layers in networks.items():
            for index, layer in enumerate(layers):
                yield f"{network}.{index}.weight", layer.weight
                yield f"{network}.{index}.bias", layer.bias
