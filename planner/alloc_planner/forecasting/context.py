"""`--context`: shift a log-normal, a mixture or a copula by a regression on covariates.

Log-normals and their mixtures are shifted in logarithms. A copula is shifted in normal scores, so
that counts stay whole and the chance of a zero moves too.

Each period is regressed on the standardised features, with the ridge that does best in
leave-one-out cross-validation, and the model is fitted to the errors of that validation. Beside
the weekday and the `using` columns, the features are the last episode's level and a moving average
of levels. An episode's level is its mean deviation, in logarithms or scores.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from alloc_agents.estimation.effects import Effects, fit_effects
from alloc_agents.estimation.lognormal import expected_logs, fit_lognormal
from alloc_agents.estimation.shrinkage import unit_diagonal
from alloc_env import Copula, DemandModel, InputError, LogNormal, Mixture, NotApplicableError
from alloc_env.checks import Array, Mask
from alloc_env.demand.gaussian import raise_eigenvalues
from alloc_env.demand.lognormal import shifted
from alloc_env.demand.margins import QuantileTable
from alloc_planner.forecasting.covariates import (
    Encoder,
    encoders_of,
    has_weekdays,
    weekday,
)
from alloc_planner.forecasting.estimators import fit_copula, scores_of_sales
from alloc_planner.forecasting.model_selection import Estimator
from alloc_planner.history.snapshot import ComingEpisode, Snapshot

ModelOfShift = Callable[[Array], DemandModel]  # from an episode's (T,) shift to its model

_LAST_EPISODE_WEIGHT = 0.25  # of the last episode, in the moving average of levels
_SAMPLES = 200  # that stand for each period of a shifted copula
_LEAST_VARIANCE = 0.02  # of a normal score, however much context explains


class Logarithms:
    """The scale on which a log-normal or a mixture is shifted."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator

    def readings(self, demand: Array, sold_out: Mask) -> Array:
        """Return the values whose logarithms are regressed: here the demand itself."""
        return demand

    def model_of_shift(
        self, readings: Array, sold_out: Mask, shifts: Array, usual: LogNormal
    ) -> ModelOfShift:
        """Return a function from an episode's shift to its model, fitted to what `shifts` leave.

        `usual` is the log-normal of the readings before they were shifted.
        """
        return partial(_shifted_logs, self._estimator(readings / np.exp(shifts), sold_out))


class NormalScores:
    """The scale on which a copula is shifted. Its members are those of `Logarithms`."""

    def __init__(self, copula: Copula) -> None:
        self._margins = copula.margins
        self._table = QuantileTable(copula.margins)
        # Ties add noise to a score, without limit for a demand that is nearly always zero.
        self._spread = np.sqrt([1 + margin.noise for margin in copula.margins])

    def readings(self, demand: Array, sold_out: Mask) -> Array:
        """Return the exponential of each value's normal score, scaled for the noise of ties."""
        return np.exp(scores_of_sales(self._margins, demand, sold_out) / self._spread)

    def model_of_shift(
        self, readings: Array, sold_out: Mask, shifts: Array, usual: LogNormal
    ) -> ModelOfShift:
        """Return a function from an episode's shift to its copula, as in `Logarithms`."""
        left = fit_lognormal(readings / np.exp(shifts), sold_out)
        explained = np.diag(usual.log_cov - left.log_cov) * self._spread**2
        variance = np.clip(1 - explained, _LEAST_VARIANCE, 1)
        covariance = left.log_cov * np.outer(self._spread, self._spread)
        np.fill_diagonal(covariance, variance)
        correlation = unit_diagonal(raise_eigenvalues(unit_diagonal(covariance), 0.05))
        scores = np.outer(ndtri((np.arange(_SAMPLES) + 0.5) / _SAMPLES), np.sqrt(variance))
        # Where stock followed the context, a fit without it misjudged the demand behind sell-outs.
        scores += (left.log_mean - usual.log_mean) * self._spread
        return partial(self._shifted, correlation, scores)

    def _shifted(self, correlation: Array, scores: Array, shift: Array) -> Copula:
        """Return the copula whose margins are the demands at the normal `scores` plus `shift`."""
        samples = self._table.demand(np.arange(len(shift)), scores + shift * self._spread)
        return Copula(correlation, list(samples.T))


def _shifted_logs(model: DemandModel, shift: Array) -> DemandModel:
    """Return the log-normal or the mixture with `shift` added to its log means."""
    if isinstance(model, Mixture):
        return Mixture(model.weights, [shifted(part, shift) for part in model.components])
    assert isinstance(model, LogNormal)
    return shifted(model, shift)


@dataclass(frozen=True)
class ContextForecaster:
    """A fit, and the level of the episodes so far. It holds nothing of any later one."""

    estimator: Estimator
    scale: Logarithms | NormalScores
    usual: LogNormal  # of the scale's readings, without context
    selling: Mask  # (T,) the periods that had demand in the fit
    encoders: list[Encoder]
    effects: Effects
    model_of_shift: ModelOfShift
    episodes: int  # how many it has seen
    recent: Array  # the last episode's level, and the moving average of levels
    coming: Array  # the (T, k) features of the coming episode

    by_episode = True

    @property
    def model(self) -> DemandModel:
        return self.model_of_shift(self.effects.shift(self.coming))

    def updated(self, known: Snapshot, refit: bool) -> "ContextForecaster":
        """Return the forecaster of a later snapshot: a new fit, or this one with newer levels."""
        if refit:
            with suppress(NotApplicableError):  # a regime that thins out keeps its last fit
                return fit_context(known, self.estimator)
        recent = self.recent
        for episode in range(self.episodes, len(known.demand)):
            demand, censored = known.demand[[episode]], known.censored[[episode]]
            readings = self.scale.readings(demand, censored)
            logs = expected_logs(readings, censored, self.usual)
            telling = (readings[0] > 0) & self.selling
            recent = _next_levels(recent, demand[0], (logs[0] - self.usual.log_mean)[telling])
        coming = _features(known, known.coming, self.encoders, recent)
        return replace(self, episodes=len(known.demand), recent=recent, coming=coming)

    def announce(self, known: Snapshot) -> None:
        """Say nothing, since the notices of its covariates come with the fit."""


def fit_context(history: Snapshot, estimator: Estimator) -> ContextForecaster:
    """Return a regression on the features, with the `estimator`'s model of what they leave."""
    demand, censored = history.demand, history.censored
    scale: Logarithms | NormalScores = Logarithms(estimator)
    if estimator is fit_copula:
        scale = NormalScores(fit_copula(demand, censored))
    readings = scale.readings(demand, censored)
    usual = fit_lognormal(readings, censored)
    logs = expected_logs(readings, censored, usual)
    selling = np.asarray(demand.any(axis=0))
    telling = (readings > 0) & selling

    encoders, rows, recent = encoders_of(history), [], np.full(2, np.nan)
    for episode, deviations in enumerate(logs - usual.log_mean):
        rows.append(_features(history, history.known_in_advance(episode), encoders, recent))
        recent = _next_levels(recent, demand[episode], deviations[telling[episode]])
    effects = fit_effects(readings, censored, np.stack(rows), logs)
    model_of_shift = scale.model_of_shift(readings, censored, effects.past, usual)
    coming = _features(history, history.coming, encoders, recent)
    return ContextForecaster(
        estimator,
        scale,
        usual,
        selling,
        encoders,
        effects,
        model_of_shift,
        len(demand),
        recent,
        coming,
    )


def _features(
    history: Snapshot, episode: ComingEpisode, encoders: list[Encoder], recent: Array
) -> Array:
    """Return one episode's (T, k) recent levels, weekday and columns, with NaN where unknown."""
    steady = [*recent]
    if has_weekdays(history):
        if episode.start is None:
            raise InputError("this history does not say which day comes next; use read_history")
        steady += [*np.eye(7)[weekday(episode.start)]]
    varying = [encoder.features(episode.using[encoder.name]) for encoder in encoders]
    return np.hstack([np.tile(steady, (len(history.periods), 1)), *varying])


def _next_levels(recent: Array, demand: Array, deviations: Array) -> Array:
    """Return the last level and the moving average of levels, after one more episode.

    An episode without demand leaves them as they were.
    """
    if not demand.any() or not len(deviations):
        return recent
    level, average = deviations.mean(), recent[1]
    return np.array(
        [level, level if np.isnan(average) else average + _LAST_EPISODE_WEIGHT * (level - average)]
    )
