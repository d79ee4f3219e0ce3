"""The prices, the unit cost and the budget of an episode, from the options and the history."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.solver.rules import as_cost
from alloc_env import InputError, Problem
from alloc_env.checks import Array, Mask, amounts, numbers
from alloc_env.demand.marginals import mean
from alloc_env.errors import held_notices, notice, shortened
from alloc_env.problem import prior
from alloc_planner.forecasting.covariates import coming_of
from alloc_planner.history.history import History

_LATEST = 3  # episodes
_CHANGE = 0.1  # of a mean price or cost, which is worth a notice
_FAR_FROM_USUAL = 1.5  # the factor between a forecast and the past's mean that gets a notice


def budget_of(given: float | str, demand: Array) -> float:
    """In units. A percentage is of the mean total of these (episodes, T) of `demand`."""
    if not isinstance(given, str):
        return given
    amount = _number(given)
    if amount is None:
        raise InputError(f"the budget must be like 1200.5 or 90%, not {given!r}")
    return amount / 100 * demand.sum(axis=1).mean() if "%" in given else amount


def compare_budget_with_forecast(given: float | str | None, problem: Problem, closed: Mask) -> None:
    """A budget in percent is of the past's mean, which growth or a season may have left behind."""
    if not (isinstance(given, str) and "%" in given and (percent := _number(given))):
        return
    usual = problem.budget / (percent / 100)
    expected = float(mean(prior(problem), (1, problem.horizon))[0] @ ~closed)
    if expected and not 1 / _FAR_FROM_USUAL <= expected / usual <= _FAR_FROM_USUAL:
        notice(
            f"The budget is {given} of the mean past demand, but {problem.budget / expected:.0%} "
            "of the demand that is forecast. If that is not meant, give --budget in units."
        )


def prices_of(given: ArrayLike | str | None, history: History) -> Array:
    """(T,): the list that is `given`, or else the history's column, or else ones."""
    periods = len(history.periods)
    if isinstance(given, str):
        _check_column("price", given, history, history.prices)
    elif given is not None or history.prices is None:
        prices = numbers("prices", 1 if given is None else history.per_period(given))
        if prices.size not in (1, periods):
            raise InputError(
                f"there are {prices.size} prices, but an episode has {periods} periods"
            )
        return np.broadcast_to(prices.ravel(), periods)
    prices = _by_period("price", history, history.prices, coming_of(history).prices)
    if np.isnan(prices).any():
        notice(
            "Nothing has sold in some periods, so they have no price and get no stock: "
            f"{shortened(np.array(history.periods)[np.isnan(prices)])}."
        )
    worthless = np.flatnonzero(prices <= 0) + 1
    if len(worthless):
        notice(
            f"The mean price is zero or less in {len(worthless)} of {periods} periods "
            f"({shortened(worthless)}). Nothing is worth allocating there, and their price is set "
            "to zero."
        )
    return np.fmax(prices, 0)


def usual_prices(given: ArrayLike | str | None, history: History) -> Array:
    """As `prices_of`, without the coming episode's own: a sale does not make the stock cheaper."""
    with held_notices(), suppress(InputError):  # perhaps only the coming rows have prices
        return prices_of(given, replace(history, coming=None))
    return prices_of(given, history)


def has_cost(cost: object, histories: History | Mapping[str, History]) -> bool:
    """Whether a `cost` is given, or was read with the `histories`."""
    each = histories.values() if isinstance(histories, Mapping) else [histories]
    return cost is not None or any(getattr(one, "costs", None) is not None for one in each)


def names_a_column(cost: object) -> bool:
    """Whether this `cost` is a column's name, unlike 2 or "40%"."""
    return isinstance(cost, str) and _number(cost) is None


def cost_of(given: ArrayLike | str | None, prices: Array, history: History | None) -> Array | None:
    """(T,), or None if there is no cost. A percentage is of the mean usual price above zero."""
    if names_a_column(given):
        if history is None:
            raise InputError(f"the cost must be like 1.5 or 40%, not {given!r:.40}")
        _check_column("cost", str(given), history, history.costs)
        given = None
    if isinstance(given, str):
        percent = prices.sum() / max(np.count_nonzero(prices), 1) / 100
        given = amounts("cost", _number(given)) * (percent if "%" in given else 1)
    elif given is not None and history is not None:
        given = history.per_period(given)
    elif history is not None and history.costs is not None:
        costs = _by_period("cost", history, history.costs, coming_of(history).costs)
        given = np.where(np.isnan(costs), np.nanmean(costs), costs)  # no period is free
    return as_cost(given, len(prices))


def _number(text: str) -> float | None:
    try:
        return float(text.strip().removesuffix("%"))
    except ValueError:
        return None


def _check_column(option: str, name: str, history: History, values: Array | None) -> None:
    """A column that is named once a history is read must be the one that was read."""
    if values is None or (history.layout is not None and not history.names_column(option, name)):
        raise InputError(
            f"this history is already read, without the {option} column {name!r:.60}: name it in "
            f"read_history({option}=...)"
        )


def _by_period(option: str, history: History, past: Array | None, coming: Array | None) -> Array:
    """The `coming` episode's own value, or else the mean of the `past` ones, or else NaN."""
    assert past is not None
    known = ~np.isnan(past) if history.closed is None else ~np.isnan(past) & ~history.closed
    with np.errstate(invalid="ignore"):
        values = np.where(known, past, 0).sum(axis=0) / known.sum(axis=0)
    given = np.zeros(len(values), bool) if coming is None else ~np.isnan(coming)
    _warn_of_change(option, past[-_LATEST:], known[-_LATEST:] & ~given, values)
    if coming is not None:
        values = np.where(given, coming, values)
    if (unexplained := np.isnan(values) & history.demand.any(axis=0)).any():
        raise InputError(f"the {option} column is empty in period {unexplained.argmax() + 1}")
    return values


def _warn_of_change(option: str, latest: Array, counts: Mask, means: Array) -> None:
    """After a price rise, the history's mean is a price that no longer holds."""
    if not counts.any():
        return
    lately, usually = latest[counts].mean(), np.broadcast_to(means, latest.shape)[counts].mean()
    if abs(lately - usually) > _CHANGE * abs(usually):
        flag = "--prices" if option == "price" else "--cost"
        notice(
            f"The {option} was {lately:,.4g} in the last {_LATEST} episodes, but its mean of "
            f"{usually:,.4g} is used. For another, give {flag} as numbers, or add the coming rows."
        )
