"""Fit the seasonal count model to a history, and carry it on from one episode to the next.

Each past episode is forecast from those before it, and the parameters are those that would have
made these forecasts best. The means, the effects of covariates and the estimates of censored demand
depend on one another, so they are fitted in turns.
"""

from dataclasses import dataclass, replace

import numpy as np

from alloc_env.checks import Array, Mask
from alloc_env.demand.count_filter import Season, Variation
from alloc_env.demand.counts import NegativeBinomial
from alloc_env.demand.seasonal import Seasonal
from alloc_planner.forecasting.censoring import expected_counts
from alloc_planner.forecasting.covariates import Covariates, dates_of
from alloc_planner.forecasting.episodes import Episodes, episodes_of, launch_of, unit_of
from alloc_planner.forecasting.event_notices import announce_events, announce_odd_values
from alloc_planner.forecasting.events import Events, find_events
from alloc_planner.forecasting.holidays import announce_holidays
from alloc_planner.forecasting.seasonal_mean import Candidates, candidate_means, fit_shares
from alloc_planner.forecasting.seasonal_variation import (
    fit_parameters,
    fit_volatility,
    prior_parameters,
    variation_of,
)
from alloc_planner.history.snapshot import ComingEpisode, Snapshot

_TURNS = 3  # after which they go on only while the forecast is unsettled
_MOST_TURNS = 6
_UNSETTLED = 0.08  # the share by which a turn moved the forecast
_MOST_SCORED = 365  # episodes whose forecasts the parameters are fitted to
_MOST_SCORED_CELLS = 6_000
_WARM_UP = 7  # episodes that have too little before them to be scored
_SLOPE_PRIOR_STD = 0.25  # of the log effect of a standardised covariate
_SLOPE_STEPS = 4
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class SeasonalForecaster:
    """A fit, and the episodes so far. It holds nothing of any later one."""

    unit: float
    launch: int  # the history's first episode that counts
    covariates: Covariates
    slopes: Array  # of the covariates
    shares: Array  # (T, k), of the candidate means
    variation: Variation
    volatility: Array  # (T,)
    episodes: Episodes
    events: Events
    shape: Array  # (episodes + 1, T), with the effects of covariates
    expected: Array  # (episodes + 1, T): each one's mean count, from the episodes before it
    coming: ComingEpisode

    by_episode = True

    @property
    def model(self) -> Seasonal:
        """The demand model of the coming episode."""
        mean = self.expected[-1] * self.unit * ~self.coming.closed
        numbers = {name: float(value) for name, value in self.variation._asdict().items()}
        date = None if self.coming.start is None else self.coming.label
        return Seasonal(mean, **numbers, volatility=self.volatility, unit=self.unit, date=date)

    @property
    def forecasts(self) -> NegativeBinomial:
        """The (episodes + 1, T) counts to expect, as each episode began."""
        return self.variation.counts(self.expected, self.variation.total * self.volatility**2)

    def updated(self, known: Snapshot, refit: bool) -> "SeasonalForecaster":
        """Return the forecaster of the coming episode of `known`, a later snapshot.

        Without `refit`, the covariates' slopes and the variation within an episode are kept.
        """
        if refit:
            return fit_seasonal(known)
        episodes = episodes_of(known, self.launch, self.unit, self.covariates)
        effects = episodes.effects(self.slopes)
        events = find_events(episodes, self._completed(episodes), effects[:-1])
        announce_odd_values(known, events.odd[len(self.episodes.counts) :])
        candidates = candidate_means(episodes, events, effects)
        shares = _fit_shares(episodes, events, candidates)
        return replace(
            self,
            shares=shares,
            episodes=episodes,
            events=events,
            shape=candidates.shape,
            expected=candidates.blend(shares),
            coming=known.coming,
        )

    def announce(self, known: Snapshot) -> None:
        """Give a notice of holidays in the coming episode's periods that are open and not over."""
        if self.covariates.has_holidays and (dates := dates_of(known)) is not None:
            effects = self.episodes.features[-1, :, -2:] @ self.slopes[-2:]
            to_come = ~known.coming.closed & (np.arange(len(effects)) >= known.coming.periods_over)
            announce_holidays(dates[-1, to_come], effects[to_come])

    def _completed(self, episodes: Episodes) -> Array:
        """Return the counts of these or later `episodes`, with the censored ones estimated."""
        rows = np.minimum(np.arange(len(episodes.counts)), len(self.expected) - 1)
        return expected_counts(episodes.counts, episodes.censored, self.forecasts.at(rows))


def fit_seasonal(history: Snapshot) -> SeasonalForecaster:
    """Return the forecaster of the episode that is coming after the `history`."""
    launch, covariates = launch_of(history), Covariates.of(history)
    unit = unit_of(history, launch)
    episodes = episodes_of(history, launch, unit, covariates)

    def fitted(counts: Array, slopes: Array) -> SeasonalForecaster:
        effects = episodes.effects(slopes)
        events = find_events(episodes, counts, effects[:-1])
        candidates = candidate_means(episodes, events, effects)
        shares = _fit_shares(episodes, events, candidates)
        expected = candidates.blend(shares)
        variation, volatility = _fit_variation(episodes, expected[:-1], _recent(episodes))
        return SeasonalForecaster(
            unit=unit,
            launch=launch,
            covariates=covariates,
            slopes=slopes,
            shares=shares,
            variation=variation,
            volatility=volatility,
            episodes=episodes,
            events=events,
            shape=candidates.shape,
            expected=expected,
            coming=history.coming,
        )

    fit = fitted(episodes.counts, covariates.prior_slopes)
    has_sell_outs = (episodes.censored & episodes.observed).any()
    for turn in range(2, _MOST_TURNS + 1) if has_sell_outs or len(fit.slopes) else ():
        counts, before = fit._completed(episodes), fit.expected[-1].sum()
        fit = fitted(counts, _better_slopes(fit, counts))
        if turn >= _TURNS and abs(fit.expected[-1].sum() / before - 1) < _UNSETTLED:
            break
    announce_events(history, episodes, fit.events)
    return fit


def scored_periods(episodes: Episodes, events: Events) -> Mask:
    """Return where past means are judged: lately, and not where a change of level struck."""
    scored = _recent(episodes)
    scored[1:] &= events.level_began[1:] == events.level_began[:-1, -1:]
    return scored


def _recent(episodes: Episodes) -> Mask:
    """Return the observed periods of the latest episodes, but none of the very first ones."""
    size, periods = episodes.counts.shape
    most = np.clip(_MOST_SCORED_CELLS // periods, 10, _MOST_SCORED)
    scored = episodes.observed.copy()
    scored[: max(min(_WARM_UP, size // 3), size - most, 1)] = False
    return scored


def _fit_shares(episodes: Episodes, events: Events, candidates: Candidates) -> Array:
    """Return the (T, k) shares of the `candidates` that would have forecast usual counts best."""
    return fit_shares(candidates.means[:-1], events, scored_periods(episodes, events) & ~events.odd)


def _fit_variation(episodes: Episodes, expected: Array, scored: Mask) -> tuple[Variation, Array]:
    """Return how the `scored` counts vary around the `expected`, and each period's volatility."""
    prior, rows = prior_parameters(expected.mean()), scored.any(axis=1)
    if not rows.any():
        return variation_of(prior), np.ones(scored.shape[1])
    counts, censored = (episodes.counts * scored)[rows], (episodes.censored | ~scored)[rows]
    volatility = fit_volatility(counts, ~censored, expected[rows], variation_of(prior))
    parameters = fit_parameters(counts, censored, Season(expected[rows], volatility), prior)
    return variation_of(parameters), volatility


def _better_slopes(fit: SeasonalForecaster, counts: Array) -> Array:
    """Return the slopes of a ridge Poisson regression of the `counts`, near those of the `fit`.

    A covariate also changes what earlier episodes say of the shape and the level, so its derivative
    is taken by a difference. Odd counts take part, since a covariate may explain them, but no
    count's pull is unbounded.
    """
    episodes, variation, slopes = fit.episodes, fit.variation, fit.slopes
    if not len(slopes):
        return slopes
    scored = scored_periods(episodes, fit.events)

    def log_means(tried: Array) -> Array:
        candidates = candidate_means(episodes, fit.events, episodes.effects(tried))
        return np.log(candidates.blend(fit.shares)[:-1][scored])

    logs = np.log(fit.expected[:-1][scored])
    nudges = _NUDGE * np.eye(len(slopes))
    derivatives = np.array([log_means(slopes + nudge) - logs for nudge in nudges]) / _NUDGE
    # The periods of an episode share its level and much of its drift, so they count for less.
    lasting = variation.level + variation.drift * variation.persistence / 2
    weights = scored / (variation.dispersion / fit.expected[:-1] + variation.total)
    weights = (weights / (1 + lasting * (weights.sum(axis=1, keepdims=True) - weights)))[scored]
    curvature = (derivatives * weights) @ derivatives.T + np.eye(len(slopes)) / _SLOPE_PRIOR_STD**2
    for _ in range(_SLOPE_STEPS):
        means = np.exp(logs + (slopes - fit.slopes) @ derivatives)
        errors = np.minimum(counts[scored] / means - 1, 1 + 3 / means)
        pull_of_prior = (slopes - fit.covariates.prior_slopes) / _SLOPE_PRIOR_STD**2
        step = np.linalg.solve(curvature, derivatives @ (weights * errors) - pull_of_prior)
        slopes = slopes + np.clip(step, -0.5, 0.5)
    return slopes
