"""Choose a kind of demand model for a history, and fit it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol, get_args

import numpy as np

from alloc_agents.estimation.lognormal import never_seen
from alloc_env import DemandModel, InputError, Mixture, NotApplicableError, Problem
from alloc_env.checks import MAX_HORIZON, count
from alloc_env.errors import counted, notice, shortened, unknown
from alloc_planner.forecasting.combination import fit_combined
from alloc_planner.forecasting.context import fit_context
from alloc_planner.forecasting.covariates import follows_weekday_by_period, has_weekdays
from alloc_planner.forecasting.episodes import launch_of
from alloc_planner.forecasting.model_selection import (
    CANDIDATES,
    Estimator,
    Model,
    choose,
    choose_by_zeros,
)
from alloc_planner.forecasting.seasonal import fit_seasonal
from alloc_planner.forecasting.terms import EpisodeTerms
from alloc_planner.history.snapshot import Snapshot
from alloc_support.parallel.tasks import Progress, no_progress

LEAST_EPISODES = 3

_SEASONAL_MODELS = ("combined", "seasonal")


class Forecaster(Protocol):
    """A fit that can follow a history as it grows."""

    @property
    def by_episode(self) -> bool:
        """Whether each episode has a model of its own, even without a refit."""

    @property
    def model(self) -> DemandModel:
        """The demand model of the coming episode."""

    def updated(self, known: Snapshot, refit: bool) -> "Forecaster":
        """Return the forecaster of the coming episode of `known`, a later snapshot of the series.

        It usually has one more episode, but may have none or several where episodes overlap.
        """

    def announce(self, known: Snapshot) -> None:
        """Give the notices that a plan for the coming episode needs, such as of a holiday."""


class Stationary(NamedTuple):
    """The forecaster that takes all episodes to be alike."""

    estimator: Estimator
    model: DemandModel
    by_episode: bool = False

    def updated(self, known: Snapshot, refit: bool) -> "Stationary":
        """Return a new fit if `refit` is true and it can be made, and otherwise this one."""
        if refit:
            with suppress(NotApplicableError):  # a regime that thins out keeps its last fit
                return self._replace(model=self.estimator(known.demand, known.censored))
        return self

    def announce(self, known: Snapshot) -> None:
        """Say nothing, since no episode is special."""


class Fitted(NamedTuple):
    """A forecaster, with how it was made."""

    forecaster: Forecaster
    kind: str  # such as "seasonal" or "mixture of 2"
    description: str  # its kind, and what it was fitted to


@dataclass(frozen=True)
class ModelChoice:
    """The keywords of `fit`, `plan` and `backtest` that choose a demand model.

    A `model` of None is "combined" for a history with dates, and otherwise "auto".
    """

    model: Model | None = None
    context: bool = False

    def __post_init__(self) -> None:
        if self.model is not None and self.model not in get_args(Model):
            raise unknown("model", self.model, get_args(Model))
        if self.context not in (True, False):
            raise InputError(f"context must be true or false, not {self.context!r:.40}")

    def usual_demand(self, known: Snapshot) -> float:
        """Return the mean total of the episodes that the model is fitted to. Refuse too few."""
        _check_size(known, self._least_episodes(known))
        return float(known.demand[self._first_fitted(known) :].sum(axis=1).mean())

    def fit(self, known: Snapshot, terms: EpisodeTerms, progress: Progress = no_progress) -> Fitted:
        """Return the fit for the coming episode. "auto" tries the kinds of model on the `terms`."""
        usual_demand = self.usual_demand(known)
        trial_budget = terms.budget if terms.has_budget else usual_demand
        pose = partial(Problem, terms.prices, trial_budget)
        kind, forecaster = self._chosen_and_fitted(known, pose, progress)
        _warn_of_censoring(known, kind)
        episodes = len(known.demand) - self._first_fitted(known)
        size = f"{counted(episodes, 'episode')} of {counted(len(known.periods), 'period')}"
        words = f"{kind}, fitted to {size}"
        if forecaster.by_episode:
            words += f", using {_covariates_in_words(known)}"
        return Fitted(forecaster, kind, words)

    def _model_for(self, known: Snapshot) -> Model:
        """Return the model that was asked for, or else the default for this history."""
        return self.model or ("auto" if known.starts is None else "combined")

    def _least_episodes(self, known: Snapshot) -> int:
        """Return how many episodes a fit needs. On a daily sheet, a new product needs one day."""
        is_daily = known.kind == "day" and len(known.periods) == 1
        return 1 if is_daily and self._model_for(known) in _SEASONAL_MODELS else LEAST_EPISODES

    def _first_fitted(self, known: Snapshot) -> int:
        """Return the first episode that is fitted. The seasonal models begin at a launch."""
        return launch_of(known) if self._model_for(known) in _SEASONAL_MODELS else 0

    def _chosen_and_fitted(
        self, known: Snapshot, pose: Callable[[DemandModel], Problem], progress: Progress
    ) -> tuple[str, Forecaster]:
        """Return the kind of model that is chosen, and its fit."""
        model = self._model_for(known)
        if model == "combined":
            return model, fit_combined(known)
        if model == "seasonal":
            return model, fit_seasonal(known)
        estimators, demand, censored = CANDIDATES[model], known.demand, known.censored
        if self.context or known.using:
            kind = choose_by_zeros(model, demand, censored)
            return kind, fit_context(known, estimators[kind])
        if censored.any():
            kind = choose_by_zeros(model, demand, censored)
            return kind, Stationary(estimators[kind], estimators[kind](demand, censored))
        kind, problem = choose(estimators, demand, pose, progress)
        return kind, Stationary(estimators[kind], problem.demand)


def kind_of(model: DemandModel) -> str:
    """Return the name of a fitted model's kind, such as "seasonal" or "mixture of 2"."""
    if isinstance(model, Mixture):
        return f"mixture of {len(model.components)}"
    return type(model).__name__.lower()


def _check_size(known: Snapshot, least_episodes: int) -> None:
    """Refuse a history with too many periods, too few episodes or no demand."""
    episodes, periods = known.demand.shape
    count("the number of periods", periods, most=MAX_HORIZON)
    if episodes < least_episodes:
        needed = counted(least_episodes, "whole episode")
        raise InputError(f"fitting needs {needed}, but has {episodes}")
    if not known.demand.any():
        raise InputError("there is no demand at all in the episodes to fit")


def _covariates_in_words(known: Snapshot) -> str:
    """Return what a forecast follows, as in "the weekday, the recent level and 'heat'"."""
    weekday = ["the weekday"] if has_weekdays(known) or follows_weekday_by_period(known) else []
    names = [*weekday, "the recent level", *map(repr, known.using)]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _warn_of_censoring(known: Snapshot, kind: str) -> None:
    """Give notices of the zeros that this `kind` of model ignores, and of the sell-outs."""
    zeros = np.count_nonzero((known.demand == 0) & ~known.censored)
    if zeros and kind not in ("copula", *_SEASONAL_MODELS):
        notice(f"The {kind} model ignores the {zeros:,} zeros; --model copula allows for them.")
    if not known.sold_out.any():
        return
    notice(
        f"{known.sold_out.mean():.0%} of the periods sold out, and the demand behind them is "
        "estimated. A budget in percent is of the mean sales."
    )
    always_sold_out = never_seen(known.demand, known.censored) & known.sold_out.any(axis=0)
    assumed = (
        "It is assumed to vary as much as in the others, and to lie one standard deviation above "
        "the sales, or without sales between its neighbours."
    )
    if kind in _SEASONAL_MODELS:  # it pools periods, and a zero that did not sell out bounds them
        always_sold_out &= known.censored.all(axis=0)
        assumed = "Its forecast is a guess, from its sales and its neighbours."
    if always_sold_out.any():
        notice(
            f"Demand cannot be estimated in a period that always sold out. {assumed} "
            f"Such periods: {shortened(np.array(known.periods)[always_sold_out])}."
        )
