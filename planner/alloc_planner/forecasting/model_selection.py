"""`--model auto`: choose a kind of model by cross-validation within the episodes to fit.

The later half of the episodes is forecast in three blocks, and scored by the pinball loss. Beyond
200 periods, the models are first tried on at most 100 of them. Only one whose loss is 1% lower
there is validated in full, and its replay stops once the answer is clear.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from alloc_agents import ShrinkingHorizon
from alloc_agents.estimation.intervals import long_run_margin, margin
from alloc_agents.estimation.lognormal import fit_lognormal
from alloc_agents.simulation import rollout
from alloc_env import DemandModel, InputError, NotApplicableError, Problem
from alloc_env.checks import Array, Mask
from alloc_env.errors import notice
from alloc_planner.forecasting.estimators import fit_copula, fit_mixture
from alloc_support.parallel.tasks import Progress, no_progress
from alloc_support.text import amount

Model = Literal["auto", "lognormal", "mixture", "copula", "seasonal", "combined"]
Estimator = Callable[..., DemandModel]  # from demand, and perhaps where that sold out
Folds = list[tuple[DemandModel, Array]]  # each fit, with the episodes that follow it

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
_LONG = 200  # periods, beyond which a fit takes long enough to be worth saving
_THINNED = 100  # periods, at most
_SURE = 0.99  # the confidence at which some of the folds speak for all


def choose(
    estimators: dict[str, Estimator],
    demand: Array,
    pose: Callable[[DemandModel], Problem],
    progress: Progress = no_progress,
) -> tuple[str, Problem]:
    """Return the name of the best estimator, and the problem that `pose` makes of its fit.

    The first one stands, unless another forecasts better and earns significantly more.
    The later half of the episodes is replayed in blocks, each with a fit to those before it.
    """
    if "copula" in estimators and (demand == 0).mean() > _MANY_ZEROS:
        estimators = {"copula": fit_copula} | estimators
    if len(estimators) > 1 and demand.shape[1] > _LONG:
        estimators = _promising(estimators, demand)
    fitted, folds = {}, {}
    for done, (name, estimate) in enumerate(estimators.items()):
        progress(done, len(estimators) + 1)
        with suppress(NotApplicableError):
            fitted[name] = pose(estimate(demand))
            if len(estimators) == 1:
                return name, fitted[name]
            folds[name] = _folds(estimate, demand)
    if not fitted:
        raise InputError("the episodes are too few or too alike for a mixture; try --model auto")

    losses = {name: _forecast_loss(own) for name, own in folds.items()}
    progress(len(estimators), len(estimators) + 1)
    first = best = next(iter(losses or fitted))
    for name, loss in losses.items():
        best = name if loss < (1 - _WORTHWHILE) * losses[best] else best
    reason = f"Forecast loss in validation: {_listed(losses) or 'too few episodes to tell'}."
    if best != first and not _earns_more(folds[best], folds[first], pose):
        reason += f" The {best} forecast better, but did not clearly earn more."
        best = first
    notice(f"Chose the model: {best}. {reason}")
    return best, fitted[best]


def choose_by_zeros(model: Model, sales: Array, sold_out: Mask) -> str:
    """Return the kind of model to fit without validation. For "auto" the share of zeros decides.

    Sales cannot score a forecast of the demand behind them. With context, every episode of every
    fold would need a model of its own.
    """
    if model == "mixture":
        return "mixture of 2"
    if model != "auto":
        return model
    chosen = "copula" if ((sales == 0) & ~sold_out).mean() > _MANY_ZEROS else "lognormal"
    cause = "sold-out or closed periods" if sold_out.any() else "context"
    notice(f"Chose the model: {chosen}. With {cause}, only the share of zeros decides.")
    return chosen


def _promising(estimators: dict[str, Estimator], demand: Array) -> dict[str, Estimator]:
    """Return the first estimator, and any that lower its loss by half of what is worthwhile.

    They are tried on a few of the periods, since a fit's time grows with their cube.
    """
    thinned, losses = demand[:, :: math.ceil(demand.shape[1] / _THINNED)], {}
    for name, estimate in estimators.items():
        with suppress(NotApplicableError):
            losses[name] = _forecast_loss(_folds(estimate, thinned))
    first = next(iter(estimators))
    if first not in losses:
        return estimators
    kept = [
        first,
        *(name for name in losses if losses[name] < (1 - _WORTHWHILE / 2) * losses[first]),
    ]
    if len(kept) == 1:
        notice(
            f"Chose the model: {first}. Forecast loss in validation, on {thinned.shape[1]} of the "
            f"periods: {_listed(losses)}."
        )
    return {name: estimators[name] for name in kept}


def _folds(estimate: Estimator, demand: Array) -> Folds:
    """Return each block of the later half of the episodes, with a fit to all before it."""
    edges = np.unique(np.linspace(max(len(demand) // 2, 2), len(demand), _FOLDS + 1).astype(int))
    return [(estimate(demand[:start]), demand[start:stop]) for start, stop in pairwise(edges)]


def _forecast_loss(folds: Folds) -> float:
    """Return the pinball loss of forecasts for the rest of an episode, from points along it."""
    losses = []
    for model, paths in folds:
        origins = np.linspace(0, model.horizon, _ORIGINS, endpoint=False).astype(int)
        for time in np.unique(origins):
            marginals, actual = model.condition(paths[:, :time]), paths[:, time:]
            for level in _QUANTILES:
                miss = actual - marginals.isf(np.full(actual.shape, 1 - level))
                losses.append(np.maximum(level * miss, (level - 1) * miss).mean())
    return float(np.mean(losses))


def _earns_more(folds: Folds, others: Folds, pose: Callable[[DemandModel], Problem]) -> bool:
    """Return whether the models of `folds` earn significantly more than those of `others`.

    Long episodes are played from the last fold back, and only until that is settled.
    """
    gains = np.empty(0)
    for (model, paths), (other, _) in zip(folds[::-1], others[::-1], strict=True):
        gains = np.append(_revenue(pose(model), paths) - _revenue(pose(other), paths), gains)
        sure = margin(gains, confidence=_SURE)
        if model.horizon > _LONG and sure is not None and not 0 < gains.mean() <= sure:
            return bool(gains.mean() > 0)
    chance = long_run_margin(gains)
    return chance is not None and gains.mean() > chance


def _revenue(problem: Problem, paths: Array) -> Array:
    """Return what the shrinking horizon earns on each of the `paths`."""
    return rollout(problem, ShrinkingHorizon(problem), paths).revenue


def _listed(losses: dict[str, float]) -> str:
    """Return the losses as text, such as "lognormal 1.2, copula 1.1"."""
    return ", ".join(f"{name} {amount(loss, 4)}" for name, loss in losses.items())
