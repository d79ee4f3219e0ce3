"""Play a Stable-Baselines3 model as an agent, whichever of our environments it was trained on."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gymnasium.spaces import Dict

from alloc_agents.agent import Observations
from alloc_agents.learning.sb3_file import saw_normalised_observations
from alloc_agents.learning.views import FamilyView, InformedView, ScaledView, act_through
from alloc_env.checks import Array
from alloc_env.errors import InputError, NotApplicableError
from alloc_env.families import FAMILIES
from alloc_env.layout import ObservationLayout, layout_of
from alloc_env.problem import Problem, with_options
from alloc_env.ranges import HORIZON
from alloc_env.scenarios import Scenario, load_scenario
from alloc_env.splits import family_problems
from alloc_env.units import OwnUnits, own_units


class SB3Agent:
    """Recognises, by its spaces, what a model was trained on, and translates for it.

    That is `SeqAlloc-v0`, `SeqAllocScaled-v0`, `ForecastFeatures` with `ResidualAction`, or on a
    family's problem either version of `SeqAllocRandom`, with or without the `belief`. A recurrent
    model's state passes through `state`. A model that holds a `VecNormalize` has its observations
    normalised by it.

    Args:
        problem: a built-in scenario's name, a scenario file, or a `Problem`.
        model: a Stable-Baselines3 model, of any algorithm.
        sales_only: the model was trained with sales only.
        family: accept only a model that was trained on this family of `SeqAllocRandom`.
    """

    def __init__(
        self, problem: Scenario, model: Any, *, sales_only: bool = False, family: str | None = None
    ) -> None:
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
        self._view = _view_for(model, self.problem, family)

    @property
    def belief(self) -> bool:
        """Whether the model is shown the exact chance of a hit."""
        found = layout_of(self.model.observation_space)
        return found is not None and found[0].belief

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """Return the actions for observations of `SeqAlloc-v0`, and the `state` to pass back."""

        def act(seen: Any) -> tuple[Array, Any]:
            if self._normaliser is not None:
                seen = self._normaliser.normalize_obs(seen)
            return self.model.predict(seen, state, episode_start, deterministic)

        if isinstance(self._view, OwnUnits):
            return act(observation)
        return act_through(self._view, Observations.read(observation, self.problem), act)


def _view_for(model: Any, problem: Problem, family: str | None) -> Any:
    """Return the view whose spaces are the model's. A refusal says what it was trained on."""
    accepted = _fixed_views(problem) if family is None else {}
    family = family or problem.family
    if (version_1 := layout_of(model.observation_space)) is not None:
        view = _version_1_view(*version_1, problem, family)
        accepted = {"SeqAllocRandom-v1": view}
    elif family is not None and problem.horizon == HORIZON:
        accepted["SeqAllocRandom-v0"] = FamilyView(problem, family)
    for view in accepted.values():
        if _was_trained_on(model, view):
            return view
    for description, view in _other_views(problem):
        if _was_trained_on(model, view):
            raise NotApplicableError(f"the model was trained on {description}")
    if isinstance(model.observation_space, Dict):
        raise NotApplicableError(
            f"the model was trained on SeqAlloc-v0, for another problem than {problem.name!r}"
        )
    expected = " or ".join(dict.fromkeys([*accepted, *(["SeqAllocRandom-v1"] if family else [])]))
    raise NotApplicableError(
        f"on {problem.name!r}, the model's spaces are not those of {expected}; it was "
        "trained on another problem, or with wrappers that need a module:factory agent"
    )


def _version_1_view(
    layout: ObservationLayout, horizon: int, problem: Problem, family: str | None
) -> Any:
    """Return the view with this layout, or refuse with the options that would score it."""
    if (layout.family, layout.sales_only, horizon) == (family, problem.sales_only, problem.horizon):
        return FamilyView(problem, layout.family, version=1, belief=layout.belief)
    options = _family_options(layout.family, layout.sales_only, horizon, problem)
    raise NotApplicableError(
        f"the model was trained on SeqAllocRandom-v1 with {layout.keywords}, horizon={horizon}; "
        f"use {options}"
    )


def _family_options(family: str, sales_only: bool, horizon: int, played: Problem) -> str:
    """Return the command that scores a model of this family, in place of the problem `played`."""
    words = f"compare --family {family}"
    if horizon != HORIZON or (played.family and played.horizon != horizon):
        words += f" --horizon {horizon}"
    if sales_only:
        return f"{words} --sales-only"
    return f"{words}, without --sales-only" if played.sales_only else words


def _fixed_views(problem: Problem) -> dict[str, Any]:
    """Return the views of the environments that have one fixed problem, by name."""
    views = {"SeqAlloc-v0": own_units(problem), "SeqAllocScaled-v0": ScaledView(problem)}
    return views if problem.sales_only else views | {"ForecastFeatures": InformedView(problem)}


def _other_views(problem: Problem) -> Iterator[tuple[str, Any]]:
    """Yield what else a model may have been trained on, with the options that would score it."""
    for sales_only in (problem.sales_only, not problem.sales_only):
        track = "sales only" if sales_only else "demand seen"
        for family in FAMILIES:
            example = family_problems(family, sales_only=sales_only)[0]
            trained_on = f"SeqAllocRandom-v0, the family {family!r} with {track}"
            options = _family_options(family, sales_only, HORIZON, problem)
            yield f"{trained_on}; use {options}", FamilyView(example, family)
        if problem.family:
            advice = "give its --scenario in place of --family"
        else:
            advice = "add --sales-only" if sales_only else "it is never scored with --sales-only"
        for name, view in _fixed_views(replace(problem, sales_only=sales_only)).items():
            yield f"{name}, one fixed problem with {track}; {advice}", view


def _was_trained_on(model: Any, view: Any) -> bool:
    """Return whether the model's spaces are the view's."""
    ours, theirs = view.observation_space, model.observation_space
    if model.action_space != view.action_space:
        return False
    if isinstance(ours, Dict) and isinstance(theirs, Dict):  # release 0.1.0 had other bounds
        return _shapes(ours) == _shapes(theirs)
    return bool(ours == theirs)


def _shapes(space: Dict) -> dict[str, Any]:
    """Return the shape of each part of a space, by key."""
    return {key: part.shape for key, part in space.items()}
