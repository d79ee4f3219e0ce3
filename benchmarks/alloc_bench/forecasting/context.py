"""Forecasting an episode from what is known before it begins."""

from dataclasses import dataclass, replace

import numpy as np

from alloc_agents.estimation.effects import Effects, fit_effects
from alloc_agents.estimation.lognormal import expected_logs, fit_lognormal
from alloc_bench.forecasting.covariates import Features, choose_features, known_in_advance
from alloc_bench.forecasting.estimators import fit_copula
from alloc_bench.forecasting.model_selection import Estimator
from alloc_bench.forecasting.scales import Family, Logarithms, NormalScores
from alloc_bench.history.history import Coming, History
from alloc_env import DemandModel, LogNormal
from alloc_env.checks import Array, Mask

_WEIGHT = 0.25  # of the last episode, in the moving average of levels


@dataclass(frozen=True)
class Context:
    """A fit, and the level of the episodes so far. It holds nothing of any later one."""

    scale: Logarithms | NormalScores
    usual: LogNormal  # of the scale's readings, without context
    open_periods: Mask  # (T,) those that had demand in the fit
    features: Features
    effects: Effects
    family: Family
    recent: Array  # the last episode's level, and the moving average of levels

    def model(self, episode: Coming) -> DemandModel:
        """Of the next episode."""
        return self.family(self.effects.shift(self.features.of(episode, self.recent)))

    def after(self, demand: Array, sold_out: Mask) -> "Context":
        """Once one more episode, of (T,) demand, is over."""
        readings = self.scale.readings(demand[None], sold_out[None])
        logs = expected_logs(readings, sold_out[None], self.usual)
        telling = (readings[0] > 0) & self.open_periods
        deviations = (logs[0] - self.usual.log_mean)[telling]
        return replace(self, recent=_moved_on(self.recent, demand, deviations))


def fit_context(history: History, estimator: Estimator) -> Context:
    """Regress on the features, and fit the `estimator`'s kind of model to what they leave."""
    demand = history.demand
    sold_out = np.zeros(demand.shape, bool) if history.sold_out is None else history.sold_out
    scale: Logarithms | NormalScores = Logarithms(estimator)
    if estimator is fit_copula:
        scale = NormalScores(fit_copula(demand, sold_out))
    readings = scale.readings(demand, sold_out)
    usual = fit_lognormal(readings, sold_out)
    logs = expected_logs(readings, sold_out, usual)
    open_periods = np.asarray(demand.any(axis=0))
    telling = (readings > 0) & open_periods

    features = choose_features(history)
    rows, recent = [], np.full(2, np.nan)
    for episode, deviations in enumerate(logs - usual.log_mean):
        rows.append(features.of(known_in_advance(history, episode), recent))
        recent = _moved_on(recent, demand[episode], deviations[telling[episode]])
    effects = fit_effects(readings, sold_out, np.stack(rows), logs)
    family = scale.family(readings, sold_out, effects.past, usual)
    return Context(scale, usual, open_periods, features, effects, family, recent)


def _moved_on(recent: Array, demand: Array, deviations: Array) -> Array:
    """An episode's level is its mean deviation. A closed one leaves the level as it was."""
    if not demand.any() or not len(deviations):
        return recent
    level, average = deviations.mean(), recent[1]
    return np.array([level, level if np.isnan(average) else average + _WEIGHT * (level - average)])
