"""Where an episode stands: what has been seen of it, and what is left to spend."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_bench.history.history import History
from alloc_env import InputError
from alloc_env.checks import MAX_AMOUNT, Array, Mask, amounts
from alloc_env.errors import counted, notice, shortened


class Seen(NamedTuple):
    """The periods that are over."""

    demand: Array  # sales, where `sold_out`; NaN in a gap
    sold_out: Mask | None = None  # None if all of demand was seen
    spent: float | None = None  # if it is known

    def remaining(self, budget: float | None, given: float | None) -> float:
        """What is `given`, or else what has not been spent of the `budget`."""
        if given is not None:
            left = float(amounts("remaining", given, 0, MAX_AMOUNT))
            if budget is not None and left > budget:
                notice(f"The remaining budget, {left:g}, is more than the scenario's {budget:g}.")
            return left
        assert budget is not None
        assert self.spent is not None
        if self.spent > budget * (1 + 1e-9):
            raise InputError(
                f"{self.spent:g} is allocated, more than the budget of {budget:g}; "
                "say what is left with --remaining"
            )
        return max(budget - self.spent, 0.0)


class Labels(NamedTuple):
    episode: str | None
    periods: list[str]
    dates: list[str] | None = None  # of the periods of a week


def seen_as_typed(observed: ArrayLike, allocated: ArrayLike | None) -> Seen:
    demand = amounts("observed demand", observed, 1)
    if allocated is None:
        return Seen(demand, spent=None if len(demand) else 0)
    spent = amounts("allocated", allocated, 1)
    if len(spent) != len(demand):
        raise InputError(f"{len(demand)} periods are observed, but {len(spent)} allocated")
    if (demand > spent).any():
        period = int(np.argmax(demand > spent))
        raise InputError(
            f"period {period + 1} sold {demand[period]:g}, more than its allocation of "
            f"{spent[period]:g}; with --allocated, --observed is sales"
        )
    return Seen(demand, demand == spent, float(spent.sum()))


def seen_in(history: History, typed: Seen) -> Seen:
    """The unfinished episode, or else what the user `typed` of the next."""
    so_far = history.unfinished
    if so_far is None or not len(so_far.demand):
        return typed
    if len(typed.demand):
        raise InputError(
            f"the history already has {counted(len(so_far.demand), 'period')} of {so_far.label}, "
            "so leave out --observed"
        )
    if history.layout is not None and history.layout.form == "log":
        period = history.periods[len(so_far.demand)]
        notice(f"In a log the last period is still open, so {period} is planned from its start.")
    gaps = np.isnan(so_far.demand)
    if gaps.any():
        periods = shortened(np.array(history.periods)[np.flatnonzero(gaps)])
        notice(f"Gaps in {so_far.label} count as unobserved, unless --fill is given: {periods}.")
    flags = so_far.sold_out
    spent = np.nan if so_far.stock is None else float(so_far.stock.sum())
    return Seen(
        so_far.demand,
        flags if flags is not None and flags.any() else None,
        None if np.isnan(spent) else spent,
    )


def labels_of(history: History) -> Labels:
    coming = history.coming
    if coming is None:
        return Labels("next", history.periods)
    if history.kind != "week" or coming.start is None:
        return Labels(coming.label, history.periods)
    return Labels(coming.label, history.periods, _dates(coming.start, history.periods))


def _dates(start: np.datetime64, periods: list[str]) -> list[str] | None:
    """Of a week's periods, whose labels begin with the weekday, as "Mon 09:00" does."""
    first = date.fromisoformat(str(start.astype("M8[D]")))
    days, dates = [first + timedelta(later) for later in range(8)], []
    for label in periods:
        while days and days[0].ctime()[:3] != label[:3]:
            days.pop(0)
        if not days:  # a wide table's periods are called what its header says
            return None
        dates.append(days[0].isoformat())
    return dates
