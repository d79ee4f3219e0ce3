"""Any Stable-Baselines3 model as an agent for `SeqAlloc-v0`, whichever id it learned on."""

import inspect
import io
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from alloc_agents.agent import Observations
from alloc_agents.learning.views import InformedView, ScaledView
from alloc_env.checks import Array
from alloc_env.errors import InputError, NotApplicableError, require_extra
from alloc_env.scenarios import Scenario, load_scenario
from alloc_env.units import OwnUnits

# Not needed in order to act, and they may be pickled from packages that are absent here.
_SCHEDULES = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf")


class SB3Agent:
    """Recognises, by its spaces, what a model was trained on, and translates for it.

    That is `SeqAlloc-v0`, `SeqAllocScaled-v0`, or `ForecastFeatures` with `ResidualAction`.
    A recurrent model's state passes through `state`.
    """

    def __init__(self, problem: Scenario, model: Any) -> None:
        self.problem, self.model = load_scenario(problem), model
        for kind in (OwnUnits, ScaledView, InformedView):
            self._view: Any = kind(self.problem)
            spaces = (self._view.observation_space, self._view.action_space)
            if spaces == (model.observation_space, model.action_space):
                return
        raise NotApplicableError(
            f"on {self.problem.name!r}, the model's spaces are not those of either id, or of "
            "ForecastFeatures with ResidualAction; other wrappers need a module:factory agent"
        )

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        view = self._view
        if isinstance(view, OwnUnits):
            return self.model.predict(observation, state, episode_start, deterministic)
        given = Observations.read(observation, self.problem.horizon)
        all_shown = [(rows, view.see(now)) for rows, now in given.situations(view.forecaster)]
        features = np.zeros((len(given.times), *view.observation_space.shape), np.float32)
        for rows, shown in all_shown:
            features[rows] = shown.features
        actions, state = self.model.predict(features, state, episode_start, deterministic)
        allocations = np.zeros(len(features))
        for rows, shown in all_shown:
            allocations[rows] = view.allocation(shown, actions[rows, 0].astype(np.float64))
        return given.actions(allocations, self.problem.integer), state


def load_sb3_policy(content: bytes) -> Any:
    """The policy in an SB3 `.zip` of any algorithm. This unpickles, and so can run code."""
    require_extra("train", "stable_baselines3")
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        data, parameters, _ = load_from_zip_file(
            io.BytesIO(content), custom_objects=dict.fromkeys(_SCHEDULES), device="cpu"
        )
        assert data is not None
        options = dict(data["policy_kwargs"])
        if data.get("use_sde"):
            options["use_sde"] = True
        if "lr_schedule" in inspect.signature(data["policy_class"]).parameters:
            options["lr_schedule"] = lambda _: 0.0
        policy = data["policy_class"](data["observation_space"], data["action_space"], **options)
        policy.load_state_dict(parameters["policy"])
        inside = _within(data["observation_space"], data.get("_last_obs"))
    except ModuleNotFoundError as error:
        raise InputError(f"the model needs the module {error.name}: install it") from None
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"Stable-Baselines3 cannot load this model: {error!r:.200}") from None
    if not inside:
        raise InputError(
            "the model saw observations outside its space, as under VecNormalize, and would be "
            "scored wrongly; apply those statistics in a module:factory agent"
        )
    return policy


def _within(space: Any, observations: Any) -> bool:
    if isinstance(observations, dict):
        return all(_within(space[key], value) for key, value in observations.items())
    if observations is None or not isinstance(space, Box):
        return True
    return bool(np.all(observations >= space.low - 1e-3))
