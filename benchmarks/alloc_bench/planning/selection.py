"""Choosing a kind of demand model, by validation within the episodes to fit."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from alloc_agents import ShrinkingHorizon
from alloc_agents.estimation.lognormal import fit_lognormal
from alloc_agents.simulation import rollout
from alloc_bench.judging.statistics import margin
from alloc_bench.planning.estimators import fit_copula, fit_mixture
from alloc_bench.report.text import amount
from alloc_bench.running.tasks import Progress, no_progress
from alloc_env import DemandModel, InputError, NotApplicableError, Problem
from alloc_env.checks import Array, Mask
from alloc_env.errors import notice

Model = Literal["auto", "lognormal", "mixture", "copula"]
Estimator = Callable[..., DemandModel]  # from demand, and perhaps where that sold out
Folds = list[tuple[Problem, Array]]  # each fit, with the episodes that follow it

_MIXTURES = {f"mixture of {k}": partial(fit_mixture, regimes=k) for k in (2, 3, 4)}
CANDIDATES: dict[str, dict[str, Estimator]] = {
    "auto": {"lognormal": fit_lognormal, **_MIXTURES, "copula": fit_copula},
    "lognormal": {"lognormal": fit_lognormal},
    "mixture": {**_MIXTURES},
    "copula": {"copula": fit_copula},
}

_MANY_ZEROS = 0.005  # the share that calls for a copula, since the others rule zeros out
_FOLDS = 3
_ORIGINS = 12
_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_WORTHWHILE = 0.02  # the fall in forecast loss that a later candidate must bring


def choose(
    estimators: dict[str, Estimator],
    demand: Array,
    pose: Callable[[DemandModel], Problem],
    progress: Progress = no_progress,
) -> tuple[str, Problem]:
    """The first candidate stands, unless another forecasts better and significantly earns more.

    The later half of the episodes is replayed in blocks, each with a fit to those before it.
    """
    if "copula" in estimators and (demand == 0).mean() > _MANY_ZEROS:
        estimators = {"copula": fit_copula} | estimators
    edges = np.unique(np.linspace(max(len(demand) // 2, 2), len(demand), _FOLDS + 1).astype(int))
    fitted, folds = {}, {}
    for done, (name, estimate) in enumerate(estimators.items()):
        progress(done, len(estimators))
        with suppress(NotApplicableError):
            fitted[name] = pose(estimate(demand))
            if len(estimators) == 1:
                return name, fitted[name]
            folds[name] = [(pose(estimate(demand[:a])), demand[a:b]) for a, b in pairwise(edges)]
    if not fitted:
        raise InputError("the episodes are too few or too alike for a mixture; try --model auto")

    losses = {name: _forecast_loss(fold) for name, fold in folds.items()}
    first = best = next(iter(losses or fitted))
    for name, loss in losses.items():
        best = name if loss < (1 - _WORTHWHILE) * losses[best] else best
    scores = ", ".join(f"{name} {amount(loss, 4)}" for name, loss in losses.items())
    reason = f"Forecast loss in validation: {scores or 'too few episodes to tell'}."
    if best != first:
        gains = _revenue(folds[best]) - _revenue(folds[first])
        chance = margin(gains, dependent=True)
        if chance is None or gains.mean() <= chance:
            reason += f" The {best} forecast better, but did not clearly earn more."
            best = first
    notice(f"Chose the model: {best}. {reason}")
    return best, fitted[best]


def choose_by_zeros(model: Model, sales: Array, sold_out: Mask) -> str:
    """Where validation cannot be had, the zeros alone decide, and a mixture has two regimes.

    Sales cannot score a forecast of the demand behind them. With context, every episode of every
    fold would need a model of its own.
    """
    if model == "mixture":
        return "mixture of 2"
    if model != "auto":
        return model
    chosen = "copula" if ((sales == 0) & ~sold_out).mean() > _MANY_ZEROS else "lognormal"
    cause = "sold-out periods" if sold_out.any() else "context"
    notice(f"Chose the model: {chosen}. With {cause}, only the share of zeros decides.")
    return chosen


def _forecast_loss(folds: Folds) -> float:
    """The pinball loss of forecasts for the rest of an episode, from points along it."""
    losses = []
    for problem, paths in folds:
        origins = np.linspace(0, problem.horizon, _ORIGINS, endpoint=False).astype(int)
        for time in np.unique(origins):
            marginals, actual = problem.demand.condition(paths[:, :time]), paths[:, time:]
            for level in _QUANTILES:
                miss = actual - marginals.isf(np.full(actual.shape, 1 - level))
                losses.append(np.maximum(level * miss, (level - 1) * miss).mean())
    return float(np.mean(losses))


def _revenue(folds: Folds) -> Array:
    return np.hstack([rollout(p, ShrinkingHorizon(p), paths).revenue for p, paths in folds])
