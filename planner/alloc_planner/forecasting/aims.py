"""Check that `plan` or `backtest` was told what to aim for, and that it suits the histories."""

from dataclasses import replace
from typing import Any

import numpy as np

from alloc_env import InputError
from alloc_env.errors import notice
from alloc_planner.forecasting.per_series import OneOrMany, all_series
from alloc_planner.forecasting.terms import GivenTerms
from alloc_planner.history.by_series import BySeries
from alloc_planner.history.errors import MissingOptionsError
from alloc_planner.history.history import History
from alloc_planner.history.products import read_products

_DAY = np.timedelta64(1, "D")


def with_products(given: GivenTerms, products: Any, histories: OneOrMany) -> GivenTerms:
    """Return the terms with the table of `products`, which is a file, a DataFrame or None."""
    if products is None:
        return given
    unread = histories.failures if isinstance(histories, BySeries) else ()
    return replace(given, products=read_products(products, all_series(histories), unread))


def check_aims(given: GivenTerms, histories: OneOrMany, budget_flag: str | None) -> None:
    """Refuse terms that aim for nothing, and a budget on a daily sheet or with a service level.

    `budget_flag` is the option that gave a budget, such as "--remaining", or None.
    """
    each = all_series(histories)
    is_daily = any(history.is_daily for history in each)
    if budget_flag and is_daily:
        raise MissingOptionsError(
            f"{budget_flag} is spent over the periods of an episode, so it needs --episode, such "
            "as --episode week. For one number a day, give --cost or --service in its place"
        )
    if budget_flag and given.service is not None:
        raise InputError(_service_with_budget(budget_flag))
    if budget_flag or given.products is not None or any(map(given.has_aim, each)):
        return
    aims = "what a unit costs (--cost), a service level (--service) or a table of them (--products)"
    raise MissingOptionsError(
        f"give {aims}" if is_daily else f"give the episode's budget (--budget), {aims}"
    )


def terms_for_series(given: GivenTerms, history: History, budget_flag: str | None) -> GivenTerms:
    """Return one series' own prices and rules.

    They are refused if it has no budget, cost or service level, or a service level and a budget.
    """
    own = given.for_series(history)
    if budget_flag and own.service is not None:
        raise InputError(_service_with_budget(budget_flag, "its service level in --products"))
    if not budget_flag and not own.has_aim(history):
        raise InputError(
            "it has no cost and no service level: add one to its row in --products, give "
            "--cost or --service for such products, or leave it out with --where"
        )
    if own.has_aim(history) and _has_periods_within_a_day(history):
        notice(
            "Leftovers are taken to be thrown away after each period. For goods that keep until "
            "closing, leave out --episode and --resample, and get one number for the day."
        )
    return own


def _service_with_budget(budget_flag: str, service: str = "--service") -> str:
    return f"{service} sets how much to allocate, so it cannot be kept within {budget_flag}"


def _has_periods_within_a_day(history: History) -> bool:
    """Return whether the history is known to have periods that are shorter than a day."""
    if history.kind == "day":
        return len(history.periods) > 1
    times = None if history.coming is None else history.coming.times
    return times is not None and bool((np.diff(times) < _DAY).any())
