"""Any Stable-Baselines3 model as an agent for `SeqAlloc-v0`, whichever id it learned on."""

from typing import Any

from gymnasium.spaces import Dict

from alloc_agents.agent import Observations
from alloc_agents.learning.sb3_file import saw_normalised_observations
from alloc_agents.learning.views import InformedView, ScaledView, act_through
from alloc_env.checks import Array
from alloc_env.errors import InputError, NotApplicableError
from alloc_env.problem import with_options
from alloc_env.scenarios import Scenario, load_scenario
from alloc_env.units import OwnUnits, own_units


class SB3Agent:
    """Recognises, by its spaces, what a model was trained on, and translates for it.

    That is `SeqAlloc-v0`, `SeqAllocScaled-v0`, or `ForecastFeatures` with `ResidualAction`.
    A recurrent model's state passes through `state`. A model that holds a `VecNormalize` has its
    observations normalised by it.

    Args:
        problem: a built-in scenario's name, a scenario file, or a `Problem`.
        model: a Stable-Baselines3 model, of any algorithm.
        sales_only: the model was trained with sales only.
    """

    def __init__(self, problem: Scenario, model: Any, *, sales_only: bool = False) -> None:
        self.problem = with_options(load_scenario(problem), sales_only=sales_only)
        self.model = model
        self._normaliser = None
        if hasattr(model, "get_vec_normalize_env"):
            self._normaliser = model.get_vec_normalize_env()
            if self._normaliser is None and saw_normalised_observations(vars(model)):
                raise InputError(
                    "the model was trained under VecNormalize, and would be scored wrongly "
                    "without it; load the model with that environment"
                )
        kinds: list[Any] = [own_units, ScaledView]
        if not self.problem.sales_only:
            kinds.append(InformedView)
        for kind in kinds:
            self._view: Any = kind(self.problem)
            if _was_trained_on(model, self._view):
                return
        if self.problem.sales_only:
            raise NotApplicableError(
                f"on {self.problem.name!r}, the model's spaces are not those of either id with "
                "sales only; a model made for seen demand is never scored on sales"
            )
        raise NotApplicableError(
            f"on {self.problem.name!r}, the model's spaces are not those of either id, or of "
            "ForecastFeatures with ResidualAction; other wrappers need a module:factory agent, "
            "and a model made for sales only needs --sales-only"
        )

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """The actions for observations of `SeqAlloc-v0`, and the `state` to pass back."""

        def act(seen: Any) -> tuple[Array, Any]:
            if self._normaliser is not None:
                seen = self._normaliser.normalize_obs(seen)
            return self.model.predict(seen, state, episode_start, deterministic)

        if isinstance(self._view, OwnUnits):
            return act(observation)
        return act_through(self._view, Observations.read(observation, self.problem), act)


def _was_trained_on(model: Any, view: Any) -> bool:
    ours, theirs = view.observation_space, model.observation_space
    if model.action_space != view.action_space:
        return False
    if isinstance(ours, Dict) and isinstance(theirs, Dict):  # release 0.1.0 had other bounds
        return _shapes(ours) == _shapes(theirs)
    return bool(ours == theirs)


def _shapes(space: Dict) -> dict[str, Any]:
    return {key: part.shape for key, part in space.items()}
