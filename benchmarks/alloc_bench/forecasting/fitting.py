"""`fit`: from a history to a problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.estimation.lognormal import never_seen
from alloc_bench.forecasting.context import Context, fit_context
from alloc_bench.forecasting.covariates import checked_coming
from alloc_bench.forecasting.model_selection import (
    CANDIDATES,
    Estimator,
    Model,
    choose,
    choose_by_zeros,
)
from alloc_bench.forecasting.per_series import each_series, refuse_executor
from alloc_bench.history.reading import History, read_history
from alloc_bench.parallel.executor import Executor
from alloc_bench.parallel.tasks import Progress, no_progress
from alloc_env import InputError, Problem
from alloc_env.checks import MAX_HORIZON, Array, Mask, count, numbers
from alloc_env.errors import notice, shortened, unknown

LEAST_EPISODES = 3


def fit(
    history: Any,
    *,
    budget: float | str,
    prices: ArrayLike | str | None = None,
    model: Model = "auto",
    time: str | Sequence[str] | None = None,
    demand: str | None = None,
    episode: Literal["day", "week", "year"] | None = None,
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
        model: "lognormal", "mixture" or "copula". "auto" chooses, and says what it chose.
        time: as in `read_history`, for a history that is not yet read.
        demand: likewise.
        episode: likewise.
        name: the problem's; by default the history's. A series keeps its own.
        context: forecast the coming episode from its weekday and the level of recent ones.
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


def as_history(source: Any, prices: Any, **columns: Any) -> History | Mapping[str, History]:
    """Read `source`, unless it is a history or a dict of them."""
    if not isinstance(source, History | Mapping):
        return read_history(source, price=prices if isinstance(prices, str) else None, **columns)
    if any(column is not None for column in columns.values()):
        raise _already_read()
    return source


class Fitted(NamedTuple):
    problem: Problem  # with context, of the history's coming episode
    estimator: Estimator  # that was chosen for its demand
    context: Context | None


@dataclass(frozen=True)
class Fitting:
    """The keywords that `fit`, `backtest` and `plan` share."""

    budget: float | str
    prices: ArrayLike | str | None
    model: Model
    context: bool

    def __post_init__(self) -> None:
        if self.model not in CANDIDATES:
            raise unknown("model", self.model, CANDIDATES)
        if self.context not in (True, False):
            raise InputError(f"context must be true or false, not {self.context!r:.40}")

    def coming_problem(self, history: History, progress: Progress = no_progress) -> Problem:
        if self.context or history.using:
            history = replace(history, coming=checked_coming(history))
        problem = self.fit(history, progress).problem
        progress(1, 1)
        return problem

    def fit(self, history: History, progress: Progress) -> Fitted:
        demand = history.demand
        episodes, periods = demand.shape
        count("the number of periods", periods, most=MAX_HORIZON)
        if episodes < LEAST_EPISODES:
            raise InputError(f"fitting needs {LEAST_EPISODES} whole episodes, but has {episodes}")
        if not demand.any():
            raise InputError("there is no demand at all in the episodes to fit")
        pose = partial(Problem, _prices(self.prices, history), _budget(self.budget, demand))
        sold_out = np.zeros(demand.shape, bool) if history.sold_out is None else history.sold_out
        estimators, context = CANDIDATES[self.model], None
        if self.context or history.using:
            assert history.coming is not None
            chosen = choose_by_zeros(self.model, demand, sold_out)
            context = fit_context(history, estimators[chosen])
            problem = pose(context.model(history.coming))
        elif sold_out.any():
            chosen = choose_by_zeros(self.model, demand, sold_out)
            problem = pose(estimators[chosen](demand, sold_out))
        else:
            chosen, problem = choose(estimators, demand, pose, progress)

        _say_what_was_hidden(history, sold_out, chosen)
        description = f"{chosen}, fitted to {episodes:,} episodes of {periods:,} periods"
        if context is not None:
            *first, last = context.features.names
            description += f", using {', '.join(first)} and {last}" if first else f", using {last}"
        problem = replace(problem, name=history.name, description=description)
        return Fitted(problem, estimators[chosen], context)


def _say_what_was_hidden(history: History, sold_out: Mask, chosen: str) -> None:
    zeros = np.count_nonzero((history.demand == 0) & ~sold_out)
    if zeros and chosen != "copula":
        notice(f"The {chosen} model ignores the {zeros:,} zeros; --model copula allows for them.")
    if not sold_out.any():
        return
    notice(
        f"{sold_out.mean():.0%} of the periods sold out, and the demand behind them is estimated. "
        "A budget in percent is of the mean sales."
    )
    unknown = np.array(history.periods)[never_seen(history.demand, sold_out)]
    if len(unknown):
        notice(
            "Demand cannot be estimated in a period that always sold out. It is assumed to vary as "
            "much as in the others, and to lie one standard deviation above the sales, or without "
            f"sales between its neighbours. Such periods: {shortened(unknown)}."
        )


def _already_read() -> InputError:
    return InputError("this history is already read: name its columns in read_history")


def _budget(budget: float | str, demand: Array) -> float:
    if not isinstance(budget, str):
        return budget
    try:
        amount = float(budget.strip().removesuffix("%"))
    except ValueError:
        raise InputError(f"the budget must be like 1200.5 or 90%, not {budget!r}") from None
    return amount / 100 * demand.sum(axis=1).mean() if "%" in budget else amount


def _prices(given: ArrayLike | str | None, history: History) -> Array:
    periods = history.demand.shape[1]
    if isinstance(given, str):
        if history.prices is None:
            raise _already_read()
        given = None
    if given is not None or history.prices is None:
        prices = numbers("prices", 1 if given is None else given)
        if prices.size not in (1, periods):
            raise InputError(
                f"there are {prices.size} prices, but an episode has {periods} periods"
            )
        return np.broadcast_to(prices.ravel(), periods)
    known = np.count_nonzero(~np.isnan(history.prices), axis=0)
    blank = (known == 0) & history.demand.any(axis=0)
    if blank.any():
        raise InputError(f"the price column is empty in period {blank.argmax() + 1}")
    prices = np.nansum(history.prices, axis=0) / np.maximum(known, 1)
    worthless = np.flatnonzero(prices <= 0) + 1
    if len(worthless):
        some = shortened(worthless)
        notice(
            f"The mean price is zero or less in {len(worthless)} of {periods} periods ({some}). "
            "Nothing is worth allocating there, and their price is set to zero."
        )
    return np.maximum(prices, 0)
