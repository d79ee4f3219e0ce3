"""Tune an agent's setting by racing candidates, on paths that evaluation never uses."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from alloc_agents.agent import Agent
from alloc_agents.simulation import (
    Stream,
    expected_revenue,
    one_step_marginals,
    rollout,
    sample_paths,
)
from alloc_env.checks import Array
from alloc_env.problem import Problem

Candidate = TypeVar("Candidate")
Scores = dict[Candidate, Array]  # on each path so far; more is better

_SURE = 3.0  # standard errors
_FIRST_SHARE = 8  # the first round plays one in so many paths, and each later one triples them
_LEAST_PATHS = 80  # a round of fewer costs nearly as much


def race(
    candidates: Iterable[Candidate],
    paths: Array,
    score: Callable[[list[Candidate], Array], list[Array]],
    still_in: Callable[[Scores[Candidate]], list[Candidate]],
    least_paths: int = _LEAST_PATHS,
) -> Scores[Candidate]:
    """Score candidates on more and more of the same paths, until one is left or the paths end."""
    scores = {candidate: np.empty(0) for candidate in candidates}
    played = 0
    while played < len(paths) and len(scores) > 1:
        more = paths[played : max(3 * played, len(paths) // _FIRST_SHARE, least_paths)]
        for candidate, new in zip(list(scores), score(list(scores), more), strict=True):
            scores[candidate] = np.append(scores[candidate], new)
        played += len(more)
        scores = {candidate: scores[candidate] for candidate in still_in(scores)}
    return scores


def best_setting(
    problem: Problem, settings: Sequence[float], build: Callable[[Problem, float], Agent]
) -> float:
    """The best of the settings that surely earn more than the first, or else the first."""
    problem = replace(problem, integer=False)  # whole units are slow, and barely move the choice
    paths = sample_paths(problem, max(min(40_000 // problem.horizon, 2_000), 32), Stream.TUNING)

    def revenues_of(racing: list[float], paths: Array) -> list[Array]:
        one_step = one_step_marginals(problem, paths)
        played = [rollout(problem, build(problem, setting), paths) for setting in racing]
        return [expected_revenue(problem, one_step, each.allocations) for each in played]

    revenues = race(settings, paths, revenues_of, _in_doubt)
    return max(_eligible(revenues), key=lambda setting: revenues[setting].mean())


def _eligible(revenues: Scores[float]) -> list[float]:
    """The first setting, and those that surely earn more."""
    first, *others = revenues
    return [first, *(each for each in others if _surely_more(revenues[each], revenues[first]))]


def _in_doubt(revenues: Scores[float]) -> list[float]:
    """Those that could yet be chosen. The first stays as the yardstick, until one has won."""
    eligible, (first, *others) = _eligible(revenues), revenues
    kept = [first]
    for setting in others:
        own = revenues[setting]
        beaten = any(_surely_more(revenues[rival], own) for rival in eligible)
        if not beaten and not any(np.allclose(own, revenues[twin], rtol=1e-9) for twin in kept):
            kept.append(setting)
    return kept[1:] if len(kept) == 2 and kept[1] in eligible else kept


def _surely_more(first: Array, second: Array) -> bool:
    gains = first - second
    return bool(gains.mean() > _SURE * gains.std() / np.sqrt(len(gains)) + 1e-9 * second.mean())
