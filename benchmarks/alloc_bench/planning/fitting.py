"""`fit`: from a history to a problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.estimation.lognormal import never_seen
from alloc_bench.history.reading import History, read_history
from alloc_bench.planning.selection import CANDIDATES, Estimator, Model, choose, choose_for_sales
from alloc_env import InputError, Problem
from alloc_env.checks import MAX_HORIZON, Array, Mask, count, numbers
from alloc_env.errors import counted, notice, shortened, unknown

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
) -> Problem:
    """Fit a demand model to past episodes.

    history   what `read_history` returns, or what it takes, with `time`, `demand` and `episode`
    budget    units, or a share of the mean episode's total demand, as in "90%"
    prices    one for each period, or the name of a column to average by period; flat by default
    model     "auto" chooses by validation within `history`, and says what it chose
    """
    history, prices = as_history(history, prices, time, demand, episode)
    problem, _ = fit_problem(history, budget, prices, model)
    return problem if name is None else replace(problem, name=name)


def as_history(
    source: Any, prices: Any, time: Any, demand: str | None, episode: Any
) -> tuple[History, ArrayLike | None]:
    """The history, and the prices unless they are among its columns."""
    column = prices if isinstance(prices, str) else None
    if not isinstance(source, History):
        source = read_history(source, time=time, demand=demand, episode=episode, price=column)
    elif (time, demand, episode) != (None, None, None) or (column and source.prices is None):
        raise InputError("this history is already read: name its columns in read_history")
    return source, None if column else prices


def fit_problem(
    history: History, budget: float | str, prices: ArrayLike | None, model: Model
) -> tuple[Problem, Estimator]:
    """The problem, and the estimator that was chosen for its demand."""
    if model not in CANDIDATES:
        raise unknown("model", model, CANDIDATES)
    demand = history.demand
    episodes, periods = demand.shape
    count("the number of periods", periods, most=MAX_HORIZON)
    if episodes < LEAST_EPISODES:
        raise InputError(f"fitting needs {LEAST_EPISODES} whole episodes, but has {episodes}")
    if not demand.any():
        raise InputError("there is no demand at all in the episodes to fit")
    units, tariff = _budget(budget, demand), _prices(prices, history)
    estimators = CANDIDATES[model]
    sold_out = history.sold_out
    if sold_out is None or not sold_out.any():
        chosen, problem = choose(estimators, demand, partial(Problem, tariff, units))
        zeros = np.count_nonzero(demand == 0)
    else:
        chosen = choose_for_sales(model, demand, sold_out)
        problem = Problem(tariff, units, estimators[chosen](demand, sold_out))
        zeros = np.count_nonzero((demand == 0) & ~sold_out)
        _say_what_was_hidden(history, sold_out)
    if chosen != "copula" and zeros:
        notice(f"The {chosen} model ignores the {zeros:,} zeros; --model copula allows for them.")
    description = f"{chosen}, fitted to {episodes:,} episodes of {periods:,} periods"
    return replace(problem, name=history.name, description=description), estimators[chosen]


def _say_what_was_hidden(history: History, sold_out: Mask) -> None:
    notice(
        f"{sold_out.mean():.0%} of the periods sold out, and the demand behind them is estimated. "
        "A budget in percent is of the mean sales."
    )
    unknown = np.array(history.periods)[never_seen(history.demand, sold_out)]
    if len(unknown):
        notice(
            f"Demand cannot be estimated in {counted(len(unknown), 'period')} that always sold out "
            f"({shortened(unknown)}). It is assumed to vary as much as in the others, and to lie "
            "one standard deviation above the sales, or without sales between its neighbours."
        )


def _budget(budget: float | str, demand: Array) -> float:
    if not isinstance(budget, str):
        return budget
    try:
        amount = float(budget.strip().removesuffix("%"))
    except ValueError:
        raise InputError(f"the budget must be like 1200.5 or 90%, not {budget!r}") from None
    return amount / 100 * demand.sum(axis=1).mean() if "%" in budget else amount


def _prices(given: ArrayLike | None, history: History) -> Array:
    periods = history.demand.shape[1]
    if given is not None or history.prices is None:
        prices = numbers("prices", 1 if given is None else given)
        if prices.size not in (1, periods):
            raise InputError(
                f"there are {prices.size} prices, but an episode has {periods} periods"
            )
        return np.broadcast_to(prices.ravel(), periods)
    known = np.count_nonzero(~np.isnan(history.prices), axis=0)
    if (blank := (known == 0) & history.demand.any(axis=0)).any():
        raise InputError(f"the price column is empty in period {blank.argmax() + 1}")
    prices = np.nansum(history.prices, axis=0) / np.maximum(known, 1)
    if len(worthless := np.flatnonzero(prices <= 0) + 1):
        some = shortened(worthless)
        notice(
            f"The mean price is zero or less in {len(worthless)} of {periods} periods ({some}). "
            "Nothing is worth allocating there, and their price is set to zero."
        )
    return np.maximum(prices, 0)
