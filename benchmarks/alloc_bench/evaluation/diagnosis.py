"""The three rungs: whether a method loses at planning, at exploring or at inference.

On the same problems, each rung asks one thing more than the one before. With demand seen an agent
must only plan. With sales and the exact belief it must also choose when to probe. With sales alone
it must also work that belief out. Each score is a share of its own rung's optimum.
"""

from collections import defaultdict
from enum import Enum

import numpy as np

from alloc_agents.estimation.intervals import UNKNOWN, Estimate, difference_of_means, mean_of
from alloc_bench.evaluation.agent_loading import BUILT_IN
from alloc_bench.evaluation.pooling import PooledMethod, PooledTrack
from alloc_bench.report.summary_tables import Diagnosis
from alloc_env.checks import Array


class Rung(Enum):
    """What an agent is shown, from the most to the least."""

    DEMAND_SEEN = 1
    WITH_BELIEF = 2
    SALES_ALONE = 3


RunsByRung = dict[Rung, PooledMethod]  # of one method, on the rungs that it was scored on


def diagnose(tracks: list[PooledTrack]) -> list[Diagnosis]:
    """Return a diagnosis of each method that has scores on two or three rungs of a family's split.

    The built-in agents have none, since they are given the demand model on every rung.
    """
    variants: dict[tuple[str, str], list[PooledMethod]] = defaultdict(list)
    for track in tracks:
        for method in track.methods.values():
            is_against_a_familys_optima = track.score == "optimum" and track.is_of_a_family
            if is_against_a_familys_optima and method.key.name not in BUILT_IN:
                variants[method.rows[0].scenario, method.key.name].append(method)
    return [
        _diagnosis(problems, name + suffix, by_rung)
        for (problems, name), methods in variants.items()
        for suffix, by_rung in _by_rung(methods).items()
        if len(by_rung) > 1
    ]


def _rung_of(method: PooledMethod) -> Rung:
    """Return the rung that a method's runs were scored on."""
    if not method.rows[0].sales_only:
        return Rung.DEMAND_SEEN
    return Rung.WITH_BELIEF if method.key.belief else Rung.SALES_ALONE


def _by_rung(methods: list[PooledMethod]) -> dict[str, RunsByRung]:
    """Return `methods` that share a name as one set of rungs, or as one for each length.

    Each set's key is what to add to that name. There are several only if some rung was trained for
    several numbers of steps. With demand seen, a run without the belief goes before one with it.
    """
    methods = sorted(methods, key=lambda method: not method.key.belief)
    places = {(_rung_of(method), method.key.belief) for method in methods}
    has_one_length_on_each_rung = len(places) == len(methods)
    if has_one_length_on_each_rung:
        return {"": {_rung_of(method): method for method in methods}}
    by_length: dict[str, RunsByRung] = defaultdict(dict)
    for method in methods:
        steps = method.key.steps
        by_length["" if steps is None else f" ({steps:,} steps)"][_rung_of(method)] = method
    return by_length


def _diagnosis(problems: str, name: str, by_rung: RunsByRung) -> Diagnosis:
    """Return the method's mean on each rung, and what is lost from each rung to the next."""
    runs = {rung: method.scores.mean(axis=1) for rung, method in by_rung.items()}
    seen, with_belief, alone = (runs.get(rung) for rung in Rung)
    planning = UNKNOWN if seen is None else Estimate(*mean_of(1 - seen))
    exploring, inference = _loss(seen, with_belief), _loss(with_belief, alone)
    return Diagnosis(
        problems=problems,
        method=name,
        demand_seen=_mean(seen),
        with_belief=_mean(with_belief),
        sales_alone=_mean(alone),
        planning=planning.value,
        planning_ci95=planning.ci95,
        exploring=exploring.value,
        exploring_ci95=exploring.ci95,
        inference=inference.value,
        inference_ci95=inference.ci95,
    )


def _mean(runs: Array | None) -> float | None:
    """Return the mean score of a rung's `runs`, or None if it has none."""
    return None if runs is None else float(np.mean(runs))


def _loss(easier: Array | None, harder: Array | None) -> Estimate:
    """Return the mean score of the runs on the `easier` rung less that on the `harder` one."""
    return UNKNOWN if easier is None or harder is None else difference_of_means(easier, harder)
