"""`fit`: from a history to a problem, whose demand model forecasts the coming episode."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, Protocol, get_args

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.estimation.lognormal import never_seen
from alloc_env import DemandModel, InputError, NotApplicableError, Problem
from alloc_env.checks import MAX_HORIZON, Array, count
from alloc_env.errors import counted, notice, shortened, unknown
from alloc_planner.forecasting.censoring import censored_in, sell_outs
from alloc_planner.forecasting.context import fit_context
from alloc_planner.forecasting.covariates import check_coming_values, coming_of, has_weekdays
from alloc_planner.forecasting.model_selection import (
    CANDIDATES,
    Estimator,
    Model,
    choose,
    choose_by_zeros,
)
from alloc_planner.forecasting.per_series import each_series, refuse_executor
from alloc_planner.forecasting.prices_and_costs import (
    budget_of,
    cost_of,
    names_a_column,
    prices_of,
    usual_prices,
)
from alloc_planner.forecasting.seasonal import SeasonalForecaster, fit_seasonal, launch_of
from alloc_planner.history.history import History
from alloc_planner.history.reading import read_history
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Progress, no_progress

LEAST_EPISODES = 3

_NEVER_BINDS = 1_000  # times the largest episode's demand, as the budget where none is given


def fit(
    history: Any,
    *,
    budget: float | str,
    prices: ArrayLike | str | None = None,
    model: Model = "auto",
    time: str | Sequence[str] | None = None,
    demand: str | None = None,
    episode: Literal["day", "week", "month", "year"] | None = None,
    name: str | None = None,
    context: bool = False,
    using: str | Sequence[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Any:
    """Fit a demand model to past episodes.

    Args:
        history: what `read_history` returns, or what it takes.
        budget: units, or a share of the mean episode's total demand, as in "90%".
        prices: one for each period, or the name of a column to average by period; flat by default.
        model: "seasonal", "lognormal", "mixture" or "copula". "auto" chooses among the last three,
            and says what it chose.
        time: as in `read_history`, for a history that is not yet read.
        demand: likewise.
        episode: likewise.
        name: the problem's; by default the history's. A series keeps its own.
        context: forecast the coming episode from its weekday and the level of recent ones, as
            "seasonal" always does.
        using: columns that are known in advance, as in `read_history`. A history that has any is
            fitted with them, and with `context`.
        jobs: spread many series over so many local processes.
        scheduler: or over the Dask cluster at this address.
        progress: is called with how much is done, and how much there is.

    Returns:
        A `Problem`. For a dict of histories, a dict of problems, whose `failures` has the reason
        for each series that is not in it.
    """
    read = as_history(history, prices, time=time, demand=demand, episode=episode, using=using)
    fitting, executor = Fitting(budget, prices, model, context), Executor(jobs, scheduler)
    if isinstance(read, Mapping):
        return each_series(fitting.coming_problem, read, executor, progress)
    refuse_executor(executor)
    problem = fitting.coming_problem(read, progress)
    return problem if name is None else replace(problem, name=name)


def as_history(
    source: Any, prices: Any, cost: Any = None, **columns: Any
) -> History | Mapping[str, History]:
    """Read `source`, unless it is a history or a dict of them."""
    if isinstance(source, History | Mapping):
        if any(column is not None for column in columns.values()):
            raise InputError("this history is already read: name its columns in read_history")
        return source
    if names_a_column(cost):
        columns["cost"] = cost
    return read_history(source, price=prices if isinstance(prices, str) else None, **columns)


class Forecaster(Protocol):
    """A fit that can follow a history as it grows."""

    @property
    def by_episode(self) -> bool:
        """Whether each episode has a model of its own, even without a refit."""

    @property
    def model(self) -> DemandModel:
        """Of the coming episode."""

    def updated(self, known: History, refit: bool) -> "Forecaster":
        """For the episode after those that are `known`. If `by_episode`, they are one more."""


class Stationary(NamedTuple):
    """The forecaster that takes all episodes to be alike."""

    estimator: Estimator
    model: DemandModel
    by_episode: bool = False

    def updated(self, known: History, refit: bool) -> "Stationary":
        if refit:
            with suppress(NotApplicableError):  # a regime that thins out keeps its last fit
                return self._replace(model=self.estimator(known.demand, censored_in(known)))
        return self


class Fitted(NamedTuple):
    """The problem of a history's coming episode, and the forecaster behind it."""

    problem: Problem
    forecaster: Forecaster
    cost: Array | None  # (T,)
    has_budget: bool  # if not, the problem holds one that never binds

    @property
    def by_episode(self) -> bool:
        return self.forecaster.by_episode

    def updated(self, known: History, refit: bool) -> "Fitted":
        """For the episode after those that are `known`, on the same terms."""
        forecaster = self.forecaster.updated(known, refit)
        problem = replace(self.problem, demand=forecaster.model)
        return self._replace(problem=problem, forecaster=forecaster)


@dataclass(frozen=True)
class Fitting:
    """The keywords that `fit`, `backtest` and `plan` share.

    A `model` of None is "seasonal" for a history with dates, and otherwise "auto".
    """

    budget: float | str | None
    prices: ArrayLike | str | None
    model: Model | None
    context: bool
    cost: ArrayLike | str | None = None

    def __post_init__(self) -> None:
        if self.model is not None and self.model not in get_args(Model):
            raise unknown("model", self.model, get_args(Model))
        if self.context not in (True, False):
            raise InputError(f"context must be true or false, not {self.context!r:.40}")

    def coming(self, history: History, progress: Progress = no_progress) -> Fitted:
        """As `fit`, for an episode that is really to come. Its closed periods have no price."""
        check_coming_values(history)
        fitted, closed = self.fit(history, progress), coming_of(history).closed
        progress(1, 1)
        if isinstance(fitted.forecaster, SeasonalForecaster):
            fitted.forecaster.announce_holidays(history)
        if closed is None:
            return fitted
        prices = fitted.problem.prices * ~closed
        return fitted._replace(problem=replace(fitted.problem, prices=prices))

    def coming_problem(self, history: History, progress: Progress = no_progress) -> Problem:
        fitted, so_far = self.coming(history, progress), history.unfinished
        if fitted.by_episode and so_far is not None:
            notice(
                f"The scenario is for {so_far.label}, which is under way, with "
                f"{counted(len(so_far.demand), 'period')} over. Give those to plan as --observed, "
                "or choose a later episode with --now."
            )
        return fitted.problem

    def fit(self, history: History, progress: Progress = no_progress) -> Fitted:
        _check_size(history)
        model = self.model or ("auto" if history.starts is None else "seasonal")
        demand = history.demand[launch_of(history) if model == "seasonal" else 0 :]
        prices = prices_of(self.prices, history)
        cost = cost_of(self.cost, usual_prices(self.prices, history), history)
        # Even where there is no budget, "auto" tries the kinds of model under one.
        budget = budget_of("100%" if self.budget is None else self.budget, demand)
        pose = partial(Problem, prices, budget)
        kind, forecaster = self._forecaster(model, history, pose, progress)
        _warn_of_censoring(history, kind)
        if self.budget is None:
            budget = max(_NEVER_BINDS * demand.sum(axis=1).max(), 1e6)
        words = f"{kind}, fitted to {len(demand):,} episodes of {len(prices):,} periods"
        if forecaster.by_episode:
            words += f", using {_covariates_in_words(history)}"
        problem = Problem(prices, budget, forecaster.model, name=history.name, description=words)
        return Fitted(problem, forecaster, cost, self.budget is not None)

    def _forecaster(
        self,
        model: Model,
        history: History,
        pose: Callable[[DemandModel], Problem],
        progress: Progress,
    ) -> tuple[str, Forecaster]:
        """The kind of model that is chosen, and its fit."""
        if model == "seasonal":
            return model, fit_seasonal(history)
        estimators, demand, censored = CANDIDATES[model], history.demand, censored_in(history)
        if self.context or history.using:
            kind = choose_by_zeros(model, demand, censored)
            return kind, fit_context(history, estimators[kind])
        if censored.any():
            kind = choose_by_zeros(model, demand, censored)
            return kind, Stationary(estimators[kind], estimators[kind](demand, censored))
        kind, problem = choose(estimators, demand, pose, progress)
        return kind, Stationary(estimators[kind], problem.demand)


def _check_size(history: History) -> None:
    episodes, periods = history.demand.shape
    count("the number of periods", periods, most=MAX_HORIZON)
    if episodes < LEAST_EPISODES:
        raise InputError(f"fitting needs {LEAST_EPISODES} whole episodes, but has {episodes}")
    if not history.demand.any():
        raise InputError("there is no demand at all in the episodes to fit")


def _covariates_in_words(history: History) -> str:
    weekday = ["the weekday"] if has_weekdays(history) or history.kind == "month" else []
    names = [*weekday, "the recent level", *map(repr, history.using)]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _warn_of_censoring(history: History, kind: str) -> None:
    sold_out, censored = sell_outs(history), censored_in(history)
    zeros = np.count_nonzero((history.demand == 0) & ~censored)
    if zeros and kind not in ("copula", "seasonal"):
        notice(f"The {kind} model ignores the {zeros:,} zeros; --model copula allows for them.")
    if not sold_out.any():
        return
    notice(
        f"{sold_out.mean():.0%} of the periods sold out, and the demand behind them is estimated. "
        "A budget in percent is of the mean sales."
    )
    always = never_seen(history.demand, censored) & sold_out.any(axis=0)
    assumed = (
        "It is assumed to vary as much as in the others, and to lie one standard deviation above "
        "the sales, or without sales between its neighbours."
    )
    if kind == "seasonal":  # it pools periods, and a zero that did not sell out bounds them
        always &= censored.all(axis=0)
        assumed = "Its forecast is a guess, from its sales and its neighbours."
    if always.any():
        notice(
            f"Demand cannot be estimated in a period that always sold out. {assumed} "
            f"Such periods: {shortened(np.array(history.periods)[always])}."
        )
