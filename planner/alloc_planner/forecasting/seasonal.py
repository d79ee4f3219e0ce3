"""Fit the seasonal count model to a history, and carry it on from one episode to the next.

Every past episode is forecast from those before it, and the parameters are those that would have
made these forecasts best. Means, parameters and the estimates of censored demand depend on one
another, so they are fitted in turns.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from alloc_env.checks import Array, Indices, Mask
from alloc_env.demand.count_filter import Season, Variation
from alloc_env.demand.seasonal import Seasonal
from alloc_env.errors import notice, shortened
from alloc_planner.forecasting.censoring import expected_counts
from alloc_planner.forecasting.covariates import Covariates, dates_of, episode_weekdays
from alloc_planner.forecasting.holidays import announce_holidays, holiday_effects
from alloc_planner.forecasting.seasonal_mean import (
    EXPONENT_PRIOR_STD,
    MOST_EXPONENTS,
    Past,
    prior_exponents,
    seasonal_terms,
)
from alloc_planner.forecasting.seasonal_variation import (
    fit_parameters,
    fit_volatility,
    prior_parameters,
    recent_volatility,
    variation_of,
)
from alloc_planner.history.snapshot import Snapshot

_FIT_ITERATIONS = 2
_MOST_SCORED = 365  # episodes whose forecasts the parameters are fitted to
_MOST_SCORED_CELLS = 6_000
_WARM_UP = 7  # episodes that have too little before them to be scored
_SLOPE_PRIOR_STD = 0.25  # of the log effect of a standardised covariate
_EXTREME = 1e-5  # the chance below which a count may be a bulk order
_PRECEDENTS = 3  # counts of like size in a period, from which on they are regular there
_FINE_STEPS = 1e4  # of a fine unit in a mean count, at least


class Episodes(NamedTuple):
    """The episodes since the launch, as (episodes, T)."""

    counts: Array  # in units, and a lower bound where `censored`
    censored: Mask  # with a count of zero, nothing was observed
    covariates: Array  # (episodes + 1, T, k), with the coming episode
    weekdays: Indices  # (episodes + 1,)
    kind: str | None

    @property
    def observed(self) -> Mask:
        return ~self.censored | (self.counts > 0)


@dataclass(frozen=True)
class SeasonalForecaster:
    """A fit, and the episodes so far. It holds nothing of any later one."""

    unit: float
    launch: int  # the history's first episode that counts
    covariates: Covariates
    variation: Variation
    volatility: Array  # (T,)
    exponents: Array  # of the factors on the profile
    slopes: Array  # of the covariates
    expected: Array  # (episodes + 1, T): each one's mean count, as it was forecast beforehand
    recent_factor: float = 1.0  # on the volatility
    date: str | None = None
    closed: Mask | None = None  # in the coming episode

    by_episode = True

    @property
    def model(self) -> Seasonal:
        mean = self.expected[-1] * self.unit * (1 if self.closed is None else ~self.closed)
        numbers = {name: float(value) for name, value in self.variation._asdict().items()}
        volatility = self.recent_factor * self.volatility
        return Seasonal(mean, **numbers, volatility=volatility, unit=self.unit, date=self.date)

    def updated(self, known: Snapshot, refit: bool) -> "SeasonalForecaster":
        if refit:
            return fit_seasonal(known)
        episodes = _episodes(known, self.launch, self.unit, self.covariates)
        size = len(episodes.counts)
        expected = self.expected[np.minimum(np.arange(size), len(self.expected) - 1)]
        forecaster, extreme = self._forecast_coming_episode(known, episodes, expected)
        _warn_of_extremes(known, extreme[-1:])
        return forecaster

    def announce(self, history: Snapshot) -> None:
        """Give a notice of holidays in the coming episode's periods that are open and not over."""
        if self.covariates.has_holidays and (dates := dates_of(history)) is not None:
            effects = holiday_effects(history, dates)[-1] @ self.slopes[-2:] * (self.model.mean > 0)
            over = history.coming.periods_over
            announce_holidays(dates[-1, over:], effects[over:])

    def _forecast_coming_episode(
        self, history: Snapshot, episodes: Episodes, expected: Array
    ) -> tuple["SeasonalForecaster", Mask]:
        """The forecaster of the coming episode, and which of the past counts are extreme."""
        counts, extreme = _cleaned(episodes, expected, self)
        log_mean, _ = self._terms(episodes, counts, np.array([len(counts)]))
        coming = history.coming
        seen = episodes.counts * ~extreme, episodes.censored | extreme
        forecaster = replace(
            self,
            expected=np.vstack([expected, np.exp(log_mean)]),
            recent_factor=recent_volatility(
                *seen, Season(expected, self.volatility), self.variation
            ),
            date=None if coming.start is None else coming.label,
            closed=coming.closed,
        )
        return forecaster, extreme

    def _effects(self, episodes: Episodes) -> Array:
        """(episodes + 1, T): the factor that the covariates put on each mean."""
        return np.exp(np.clip(episodes.covariates @ self.slopes, -5, 5))

    def _terms(self, episodes: Episodes, counts: Array, rows: Indices) -> tuple[Array, Array]:
        """The log means of these `rows`, and their derivatives in the exponents."""
        effects = self._effects(episodes)
        past = Past(counts, effects[:-1] * episodes.observed, episodes.weekdays)
        profile, factors = seasonal_terms(past, rows, self.variation)
        return np.log(profile * effects[rows]) + factors @ self.exponents, factors

    def _newton_step(
        self, episodes: Episodes, counts: Array, rows: Indices
    ) -> tuple["SeasonalForecaster", Array]:
        """One Newton step of a ridge Poisson regression, and the means of `rows` after it.

        It moves the exponents and the slopes. A covariate also changes what earlier episodes say of
        the profile and the level, so its derivative is taken by a difference.
        """
        logs, derivatives = self._terms(episodes, counts, rows)
        for nudge in 1e-4 * np.eye(len(self.slopes)):
            nudged = replace(self, slopes=self.slopes + nudge)._terms(episodes, counts, rows)[0]
            derivatives = np.dstack([derivatives, (nudged - logs) / 1e-4])
        means, variation = np.exp(logs), self.variation
        # The periods of an episode share its level and much of its drift, so they count for less.
        lasting = variation.level + variation.drift * variation.persistence / 2
        weights = episodes.observed[rows] / (variation.dispersion / means + variation.total)
        weights /= 1 + lasting * (weights.sum(axis=1, keepdims=True) - weights)
        errors = np.minimum(counts[rows] / means - 1, 3 + 3 / means)

        current = np.append(self.exponents, self.slopes)
        prior = np.append(prior_exponents(episodes.kind), self.covariates.prior_slopes)
        prior_std = np.append(EXPONENT_PRIOR_STD, np.full(len(self.slopes), _SLOPE_PRIOR_STD))
        columns = derivatives.reshape(-1, len(current)).T
        curvature = (columns * weights.ravel()) @ columns.T + np.diag(prior_std**-2)
        gradient = columns @ (weights * errors).ravel() - (current - prior) / prior_std**2
        least = np.append(-self.exponents, np.full(len(self.slopes), -1))
        most = np.append(MOST_EXPONENTS - self.exponents, np.ones(len(self.slopes)))
        root = np.linalg.cholesky(curvature)
        step = lsq_linear(root.T, np.linalg.solve(root, gradient), (least, most), "bvls").x
        exponents, slopes = np.split(current + step, [len(self.exponents)])
        return replace(self, exponents=exponents, slopes=slopes), np.exp(logs + derivatives @ step)


def fit_seasonal(history: Snapshot) -> SeasonalForecaster:
    """The forecaster of the episode that is coming after the `history`."""
    launch, covariates = launch_of(history), Covariates.of(history)
    recorded = _episodes(history, launch, 1.0, covariates)
    unit = _unit(recorded)
    episodes = recorded._replace(counts=recorded.counts / unit)
    size, periods = episodes.counts.shape
    most = np.clip(_MOST_SCORED_CELLS // periods, 10, _MOST_SCORED)
    scored = np.arange(max(min(_WARM_UP, size // 3), size - most, 1), size)

    typical = _typical_counts(episodes)
    expected = np.tile(typical, (size, 1))
    parameters = prior = prior_parameters(expected.mean())
    exponents, slopes = prior_exponents(history.kind), covariates.prior_slopes
    fit = SeasonalForecaster(
        unit, launch, covariates, variation_of(prior), np.ones(periods), exponents, slopes, expected
    )
    for _ in range(_FIT_ITERATIONS if len(scored) else 0):
        counts, extreme = _cleaned(episodes, expected, fit)
        for _ in range(2 if len(slopes) else 1):
            fit, means = fit._newton_step(episodes, counts, scored)
        effects = fit._effects(episodes)[:-1]
        expected = typical * effects / effects.mean(axis=0)
        expected[scored] = means
        seen, bounded = (episodes.counts * ~extreme)[scored], (episodes.censored | extreme)[scored]
        volatility = fit_volatility(seen, ~bounded, expected[scored], fit.variation)
        season = Season(expected[scored], volatility)
        parameters = fit_parameters(seen, bounded, season, prior, parameters)
        fit = replace(fit, variation=variation_of(parameters), volatility=volatility)
    fit, extreme = fit._forecast_coming_episode(history, episodes, expected)
    _warn_of_extremes(history, extreme)
    return fit


def _episodes(history: Snapshot, launch: int, unit: float, covariates: Covariates) -> Episodes:
    counts = history.demand / unit * ~history.interpolated
    censored = history.censored | history.interpolated
    if launch:  # it may have come late in its episode
        censored[launch, : np.argmax(counts[launch] > 0)] = True
    features, weekdays = covariates.standardised(history), episode_weekdays(history)
    since_launch = counts[launch:], censored[launch:], features[launch:], weekdays[launch:]
    return Episodes(*since_launch, history.kind)


def launch_of(history: Snapshot) -> int:
    """The first episode with a sale, or else 0 if the silence before it could well be chance."""
    demand = history.demand
    silent = int(demand.any(axis=1).argmax())
    sales_missed = silent * (np.count_nonzero(demand) - 1) / (len(demand) - silent)
    return silent if sales_missed >= 4 else 0


def _unit(recorded: Episodes) -> float:
    """The size of one count: fine for quantities that are not whole, or steadier than counts."""
    demand = np.ma.array(recorded.counts, mask=~recorded.observed)
    sold = recorded.counts[recorded.counts > 0]
    if not len(sold):
        return 1.0
    fine, means = 10 ** np.floor(np.log10(sold.mean() / _FINE_STEPS)), demand.mean(axis=0)
    pack = [sold.min()] if len(np.unique(sold)) > 4 else []
    for unit in sorted({*pack, 1.0, 0.1}, reverse=True):
        if unit > fine and np.mean(np.abs(sold / unit - np.rint(sold / unit)) < 1e-6) > 0.9:
            steady = demand.var(axis=0).sum() < unit * means.sum() / 3
            return float(fine if steady and sold.mean() > 2 * unit and len(demand) > 5 else unit)
    # Zeros in the periods that sell are likely only among counts of a fair size.
    if ((demand == 0).mean(axis=0) * means).sum() > 0.1 * means.sum():
        return float(10 ** np.floor(np.log10(np.median(sold) / 4)))
    return float(fine)


def _typical_counts(episodes: Episodes) -> Array:
    """(T,) each period's mean, which a bulk order cannot move."""
    capped = np.minimum(episodes.counts, 2 * _precedent(episodes.counts) + 2)
    return (capped.sum(axis=0) + 0.1) / np.maximum(episodes.observed.sum(axis=0), 1)


def _precedent(counts: Array) -> Array:
    """(T,) the largest count that each period has reached several times."""
    rank = max(len(counts) - _PRECEDENTS, len(counts) // 2)
    return np.partition(counts, rank, axis=0)[rank]


def _cleaned(episodes: Episodes, expected: Array, fit: SeasonalForecaster) -> tuple[Array, Mask]:
    """The counts to take means of, and which of the recorded ones are extreme.

    A censored count becomes its expectation. An extreme one, which has no precedent and stands out
    even from its own episode, becomes an ordinary high one.
    """
    log_variance = fit.variation.total * fit.volatility**2
    counts, usual = episodes.counts.copy(), fit.variation.counts(expected, log_variance)
    extreme = (counts > 2 * _precedent(counts)) & (counts > 2 * expected)
    extreme &= extreme.mean(axis=1, keepdims=True) <= 0.5
    if extreme.any():
        others = episodes.observed & ~extreme
        level = ((counts * others).sum(axis=1) + 1) / ((expected * others).sum(axis=1) + 1)
        in_its_episode = fit.variation.counts(
            expected * np.maximum(level, 1)[:, None], log_variance
        )
        extreme[extreme] = in_its_episode.at(extreme).at_least(counts[extreme]) < _EXTREME
        high = usual.mean + np.sqrt(usual.mean * (1 + usual.odds))
        counts[extreme] = high[extreme]
    return expected_counts(counts, episodes.censored & ~extreme, usual), extreme


def _warn_of_extremes(history: Snapshot, extreme: Mask) -> None:
    if extreme.any():
        dates, first, cases = dates_of(history), len(history.demand) - len(extreme), []
        for row, t in np.argwhere(extreme)[::-1] + np.array([first, 0]):
            when = history.episodes[row] if dates is None else dates[row, t]
            cases.append(f"{history.demand[row, t]:,.6g} at {history.periods[t]} of {when}")
        notice(
            "Some demand is far above all that is usual, as a bulk order would be, and gets little "
            f"weight in the forecast: {shortened(cases, 5)}."
        )
