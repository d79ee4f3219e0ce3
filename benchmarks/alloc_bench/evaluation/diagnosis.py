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
from alloc_bench.evaluation.pooling import PooledMethod, Track
from alloc_bench.report.summary_tables import Diagnosis
from alloc_env.checks import Array


class Rung(Enum):
    DEMAND_SEEN = 1
    WITH_BELIEF = 2
    SALES_ALONE = 3


Ladder = dict[Rung, PooledMethod]  # one method's runs on each rung that it has


def diagnose(tracks: list[Track]) -> list[Diagnosis]:
    """Return a diagnosis of each method that has scores on two or three rungs of a family's split.

    The built-in agents have none, since they are given the demand model on every rung.
    """
    variants: dict[tuple[str, str], list[PooledMethod]] = defaultdict(list)
    for track in tracks:
        for method in track.methods.values():
            first = method.rows[0]
            if track.score == "optimum" and first.problems and method.key.name not in BUILT_IN:
                variants[first.scenario, method.key.name].append(method)
    return [
        _diagnosis(problems, name + suffix, ladder)
        for (problems, name), methods in variants.items()
        for suffix, ladder in _ladders(methods).items()
        if len(ladder) > 1
    ]


def _rung_of(method: PooledMethod) -> Rung:
    if not method.rows[0].sales_only:
        return Rung.DEMAND_SEEN
    return Rung.WITH_BELIEF if method.key.belief else Rung.SALES_ALONE


def _ladders(methods: list[PooledMethod]) -> dict[str, Ladder]:
    """Return the ladders of `methods` that share a name, by what to add to that name.

    There is one, unless some rung was trained for several lengths. Each length then has its own.
    With demand seen, a run without the belief goes before one with it.
    """
    methods = sorted(methods, key=lambda method: not method.key.belief)
    places = {(_rung_of(method), method.key.belief) for method in methods}
    if len(places) == len(methods):
        return {"": {_rung_of(method): method for method in methods}}
    ladders: dict[str, Ladder] = defaultdict(dict)
    for method in methods:
        steps = method.key.steps
        ladders["" if steps is None else f" ({steps:,} steps)"][_rung_of(method)] = method
    return ladders


def _diagnosis(problems: str, name: str, ladder: Ladder) -> Diagnosis:
    """Return the ladder's mean on each rung, and what is lost from each rung to the next."""
    runs = {rung: method.scores.mean(axis=1) for rung, method in ladder.items()}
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
    return None if runs is None else float(np.mean(runs))


def _loss(easier: Array | None, harder: Array | None) -> Estimate:
    """Return the mean score of the runs on the `easier` rung less that on the `harder` one."""
    return UNKNOWN if easier is None or harder is None else difference_of_means(easier, harder)
