"""`fit`: from a history to a problem, whose demand model forecasts the coming episode."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, overload

from numpy.typing import ArrayLike

from alloc_env import InputError, Problem
from alloc_env.errors import counted, notice
from alloc_planner.forecasting.covariates import check_coming_values
from alloc_planner.forecasting.forecaster import ModelChoice
from alloc_planner.forecasting.model_selection import Model
from alloc_planner.forecasting.per_series import OneOrMany, on_each_series
from alloc_planner.forecasting.terms import GivenTerms, ample_budget, names_a_column
from alloc_planner.history.by_series import BySeries
from alloc_planner.history.history import History
from alloc_planner.history.reading import read_history
from alloc_planner.history.snapshot import snapshot_of
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Progress, no_progress


@overload
def fit(history: History, *, budget: float | str, **options: Any) -> Problem: ...
@overload
def fit(
    history: Mapping[str, History], *, budget: float | str, **options: Any
) -> BySeries[Problem]: ...
@overload
def fit(history: object, *, budget: float | str, **options: Any) -> Problem | BySeries[Problem]: ...
def fit(  # type: ignore[misc]  # the overloads do not repeat every keyword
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
) -> Problem | BySeries[Problem]:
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
    if model == "combined":
        raise InputError('a scenario cannot hold the combined model; fit the "seasonal" one')
    given = GivenTerms(budget=budget, prices=prices)
    read = as_history(history, given, time=time, demand=demand, episode=episode, using=using)
    work = partial(_coming_problem, given, ModelChoice(model, context))
    fitted = on_each_series(work, read, Executor(jobs, scheduler), progress)
    if name is not None and isinstance(fitted, Problem):
        return replace(fitted, name=name)
    return fitted


def as_history(source: Any, given: GivenTerms, **columns: Any) -> OneOrMany:
    """Return `source` if it is already read. Or read it, with any columns that the terms name."""
    if isinstance(source, History | Mapping):
        if any(column is not None for column in columns.values()):
            raise InputError("this history is already read: name its columns in read_history")
        return source
    price = given.prices if isinstance(given.prices, str) else None
    cost = str(given.cost) if names_a_column(given.cost) else None
    return read_history(source, price=price, cost=cost, **columns)


def _coming_problem(
    given: GivenTerms, choice: ModelChoice, history: History, progress: Progress
) -> Problem:
    """Return the problem of one series' coming episode, whose closed periods have no price."""
    known = snapshot_of(history)
    check_coming_values(known)
    terms = given.for_series(history).of_episode(known, choice.usual_demand(known))
    forecaster, _, description = choice.fit(known, terms, progress)
    progress(1, 1)
    forecaster.announce(known)
    if forecaster.by_episode and history.unfinished is not None:
        notice(
            f"The scenario is for {known.coming.label}, which is under way, with "
            f"{counted(known.coming.periods_over, 'period')} over. Give those to plan as "
            "--observed, or choose a later episode with --now."
        )
    prices = terms.while_open(known.coming.closed).prices
    budget = terms.budget if terms.has_budget else ample_budget(known)
    return Problem(prices, budget, forecaster.model, name=known.name, description=description)
