"""Each period's price and unit cost in the coming episode, from a history's columns of them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from alloc_env import InputError
from alloc_env.checks import Array, Mask
from alloc_env.errors import held_notices, notice, shortened
from alloc_planner.history.snapshot import Snapshot

_LATEST_EPISODES = 3
_DAYS_FOR_A_USUAL_VALUE = 7
_NOTABLE_CHANGE = 0.1  # of a mean price or cost


def prices_from_column(known: Snapshot) -> Array:
    """Return the (T,) prices of the coming rows, or else of the past, with 0 if unknown."""
    assert known.prices is not None
    prices = _by_period("price", known, known.prices, known.coming.prices)
    if np.isnan(prices).any():
        notice(
            "Nothing has sold in some periods, so they have no price and get no stock: "
            f"{shortened(np.array(known.periods)[np.isnan(prices)])}."
        )
    worthless = np.flatnonzero(prices <= 0) + 1
    if len(worthless) and len(prices) == 1:
        notice("Its usual price is zero or less, so none is worth making.")
    elif len(worthless):
        notice(
            f"The mean price is zero or less in {len(worthless)} of {len(prices)} periods "
            f"({shortened(worthless)}). Nothing is worth allocating there, and their price is set "
            "to zero."
        )
    return np.fmax(prices, 0)


def usual_prices_from_column(known: Snapshot) -> Array:
    """Return the (T,) prices of the past alone, or the coming rows' if the past has none."""
    unpriced = replace(known.coming, prices=np.full(len(known.periods), np.nan))
    with held_notices():
        with suppress(InputError):
            return prices_from_column(replace(known, coming=unpriced))
        return prices_from_column(known)


def costs_from_column(known: Snapshot) -> Array:
    """Return the (T,) costs of the coming rows, or else of the past.

    A period with no known cost gets the mean of the others, since at no cost it would get no end of
    stock.
    """
    assert known.costs is not None
    costs = _by_period("cost", known, known.costs, known.coming.costs)
    return np.where(np.isnan(costs), np.nanmean(costs), costs)


def _by_period(column: str, known: Snapshot, past: Array, coming: Array) -> Array:
    """Return each period's `coming` value, or else its usual `past` one, or else NaN.

    On a daily sheet that is the latest usual value, and otherwise the mean.
    """
    recorded = ~np.isnan(past) & ~known.closed
    if known.is_daily:
        usual = np.array([_latest_usual(past[recorded])])
    else:
        with np.errstate(invalid="ignore"):
            usual = np.where(recorded, past, 0).sum(axis=0) / recorded.sum(axis=0)
    latest = slice(-_LATEST_EPISODES, None)
    _warn_of_change(column, past[latest], recorded[latest] & np.isnan(coming), usual)
    values = np.where(np.isnan(coming), usual, coming)
    if (sells_without := np.isnan(values) & known.demand.any(axis=0)).any():
        raise InputError(f"the {column} column is empty in period {sells_without.argmax() + 1}")
    return values


def _latest_usual(values: Array) -> float:
    """Return the median of the last `values`, which a short promotion does not move, or NaN."""
    latest = np.sort(values[-_DAYS_FOR_A_USUAL_VALUE:])
    return float(latest[len(latest) // 2]) if len(latest) else np.nan


def _warn_of_change(column: str, latest: Array, compared: Mask, usual: Array) -> None:
    """Give a notice if the `latest` values are far from the `usual` ones that are used."""
    if not compared.any():
        return
    lately = latest[compared].mean()
    usually = np.broadcast_to(usual, latest.shape)[compared].mean()
    if abs(lately - usually) > _NOTABLE_CHANGE * abs(usually):
        flag = "--prices" if column == "price" else "--cost"
        notice(
            f"The {column} was {lately:,.4g} in the last {_LATEST_EPISODES} episodes, but its "
            f"usual {usually:,.4g} is used. For another, give {flag} as numbers, or add the coming "
            "rows."
        )
