"""The state of the episode to plan: which one it is, what has been seen, and what is left."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_env import InputError
from alloc_env.checks import MAX_AMOUNT, Array, Mask, amounts
from alloc_env.errors import counted, notice, shortened
from alloc_planner.forecasting.covariates import coming_of
from alloc_planner.history.history import Coming, History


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
    """The episode and each of its periods, as the calendar knows them."""

    episode: str | None
    periods: list[str]
    closed: Mask
    dates: list[str] | None = None  # of the periods of a week or a month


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
    is_log = _is_log(history)
    is_stale = history.now_given and history.data_end != history.now
    if is_log and not history.now_given:
        period = history.periods[len(so_far.demand)]
        notice(f"In a log the last period is still open, so {period} is planned from its start.")
    gaps = np.isnan(so_far.demand)
    if is_log and is_stale and not gaps[-1] and not so_far.demand[-1]:
        notice(f"The log ends {data_end(history)}, and the time until --now counts as no sales.")
    if gaps.any():
        periods = shortened(np.array(history.periods)[np.flatnonzero(gaps)])
        why = "since the data do not reach them" if is_stale else "unless --fill is given"
        notice(f"Gaps in {so_far.label} count as unobserved, {why}: {periods}.")
    flags, is_open = so_far.sold_out, ~labels_of(history).closed[: len(gaps)]
    spent = np.nan if so_far.stock is None else float(so_far.stock[is_open].sum())
    return Seen(
        so_far.demand,
        flags if flags is not None and flags.any() else None,
        None if np.isnan(spent) else spent,
    )


def with_unfinished_as_past(history: History) -> History:
    """The history that the following episode has, if the rest of this one goes unobserved."""
    so_far, today = history.unfinished, history.coming
    assert so_far is not None
    assert today is not None
    shape, unseen = history.demand.shape, len(history.periods) - len(so_far.demand)
    demand = np.append(so_far.demand, np.full(unseen, np.nan))
    censored = np.isnan(demand)
    if so_far.sold_out is not None:
        censored[: len(so_far.sold_out)] |= so_far.sold_out

    def flags(past: Mask | None, new: Any) -> Mask:
        row = np.zeros(shape[1], bool) if new is None else new
        return np.vstack([np.zeros(shape, bool) if past is None else past, row])

    return replace(
        history.first(shape[0]),
        demand=np.vstack([history.demand, np.nan_to_num(demand)]),
        sold_out=flags(history.sold_out, censored),
        closed=flags(history.closed, today.closed),
        interpolated=flags(history.interpolated, None),
        using={name: np.vstack([past, today.using[name]]) for name, past in history.using.items()},
        episodes=[*history.episodes, so_far.label],
        starts=None if history.starts is None else np.r_[history.starts, today.start],
        coming=history.following,
    )


def labels_of(history: History) -> Labels:
    coming = coming_of(history)
    closed = np.zeros(len(history.periods), bool) if coming.closed is None else coming.closed
    return Labels(coming.label, history.periods, closed, _dates(history, coming))


def data_end(history: History) -> str | None:
    """Where the history's demand ends, as in "at 2025-05-10 10:00" or "with 2025-05-09"."""
    if history.starts is None:
        return None
    if history.data_end is None:
        kind = "" if history.kind == "day" else f"the {history.kind} of "
        return f"with {kind}{history.episodes[-1]}"
    day = history.data_end.astype("M8[D]")
    if history.data_end != day:
        return f"at {in_minutes(history.data_end)}"
    ends_with_a_row = _is_log(history) and not (history.now_given and day == history.now)
    return f"with {day if ends_with_a_row else day - 1}"


def _is_log(history: History) -> bool:
    return history.layout is not None and history.layout.form == "log"


def in_minutes(moment: np.datetime64) -> str:
    """As `--now` takes it: a date, with the time unless that is midnight."""
    return str(moment.astype("M8[m]")).replace("T", " ").removesuffix(" 00:00")


def _dates(history: History, coming: Coming) -> list[str] | None:
    if history.kind not in ("week", "month") or coming.times is None:
        return None
    return ["" if np.isnat(day) else str(day) for day in coming.times.astype("M8[D]")]
