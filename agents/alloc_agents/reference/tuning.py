"""Choosing an agent's one setting by simulation, on paths that evaluation never uses."""

from collections.abc import Callable, Sequence
from dataclasses import replace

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

_SURE = 3.0  # standard errors
_FIRST_SHARE = 8  # the first round plays one in so many paths, and each later one doubles them
_LEAST_PATHS = 32


def best_setting(
    problem: Problem, settings: Sequence[float], build: Callable[[Problem, float], Agent]
) -> float:
    """The first setting, unless others surely earn more: then the best of those.

    They race on the same paths. One that is surely behind another drops out, and the race ends as
    soon as one is left.
    """
    problem = replace(problem, integer=False)  # whole units are slow, and barely move the choice
    size = max(min(40_000 // problem.horizon, 2_000), _LEAST_PATHS)
    paths = sample_paths(problem, size, Stream.TUNING)
    revenues = {setting: np.empty(0) for setting in settings}
    played = 0
    while played < size and len(revenues) > 1:
        more = paths[played : max(2 * played, size // _FIRST_SHARE, _LEAST_PATHS)]
        one_step = one_step_marginals(problem, more)
        for setting, earlier in revenues.items():
            allocations = rollout(problem, build(problem, setting), more).allocations
            revenues[setting] = np.append(earlier, expected_revenue(problem, one_step, allocations))
        played += len(more)
        revenues = _still_in_the_race(revenues)
    if settings[0] in revenues:  # no other surely earns more
        return settings[0]
    return max(revenues, key=lambda setting: revenues[setting].mean())


def _still_in_the_race(revenues: dict[float, Array]) -> dict[float, Array]:
    """Of settings that earn the very same, the earliest stays."""
    kept: dict[float, Array] = {}
    for setting, own in revenues.items():
        beaten = any(_surely_more(other, own) for other in revenues.values())
        if not beaten and not any(np.allclose(own, other, rtol=1e-9) for other in kept.values()):
            kept[setting] = own
    return kept


def _surely_more(first: Array, second: Array) -> bool:
    gains = first - second
    return bool(gains.mean() > _SURE * gains.std() / np.sqrt(len(gains)) + 1e-9 * second.mean())
