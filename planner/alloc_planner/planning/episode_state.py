"""The state of the episode to plan: which one it is, what has been seen, and what is left."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_env import InputError, Problem
from alloc_env.checks import MAX_AMOUNT, Array, Mask, amounts
from alloc_env.demand.seasonal import Seasonal
from alloc_env.errors import counted, notice, shortened
from alloc_planner.history.history import History, Unfinished
from alloc_planner.history.snapshot import Snapshot


class Seen(NamedTuple):
    """The periods of the episode that are over."""

    demand: Array  # sales, where `sold_out`; NaN in a gap
    sold_out: Mask | None = None  # None if all of demand was seen
    spent: float | None = None  # if it is known

    def remaining(self, budget: float, given: float | None) -> float:
        """Return what is `given` as left, or else what has not been spent of the `budget`.

        With neither a budget nor a remainder, that is infinite.
        """
        if given is not None:
            left = float(amounts("remaining", given, 0, MAX_AMOUNT))
            if left > budget:
                notice(f"The remaining budget, {left:g}, is more than the scenario's {budget:g}.")
            return left
        if np.isinf(budget):
            return budget
        assert self.spent is not None
        if self.spent > budget * (1 + 1e-9):
            raise InputError(
                f"{self.spent:g} is allocated, more than the budget of {budget:g}; "
                "say what is left with --remaining"
            )
        return max(budget - self.spent, 0.0)


class EpisodeCalendar(NamedTuple):
    """The episode to plan and each of its periods, as the calendar knows them."""

    label: str | None
    kind: str | None  # such as "day" or "week"
    periods: list[str]
    closed: Mask
    dates: list[str] | None = None  # of the periods of a week, a month or a daily sheet


def seen_as_typed(observed: ArrayLike, allocated: ArrayLike | None) -> Seen:
    """Return the periods that the user typed. They are sales if `allocated` is given."""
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


def seen_in(history: History, closed: Mask, typed: Seen) -> Seen:
    """Return the periods that are over in the history's unfinished episode, or else those `typed`.

    `closed` marks the closed periods of that episode, whose stock does not count as spent.
    """
    so_far = history.unfinished
    if so_far is None or not len(so_far.demand):
        return typed
    if len(typed.demand):
        raise InputError(
            f"the history already has {counted(len(so_far.demand), 'period')} of {so_far.label}, "
            "so leave out --observed"
        )
    _warn_of_unseen_time(history, so_far.label, so_far.demand)
    is_open = ~closed[: len(so_far.demand)]
    spent = np.nan if so_far.stock is None else float(so_far.stock[is_open].sum())
    any_sold_out = so_far.sold_out is not None and so_far.sold_out.any()
    return Seen(
        so_far.demand,
        sold_out=so_far.sold_out if any_sold_out else None,
        spent=None if np.isnan(spent) else spent,
    )


def _warn_of_unseen_time(history: History, episode: str, demand: Array) -> None:
    """Give notices of how a log's open period, and gaps in the `demand` so far, are counted."""
    gaps, is_log = np.isnan(demand), _is_log(history)
    ends_before_now = history.now_given and history.data_end != history.now
    if is_log and not history.now_given:
        period = history.periods[len(demand)]
        notice(f"In a log the last period is still open, so {period} is planned from its start.")
    if is_log and ends_before_now and demand[-1] == 0:
        notice(f"The log ends {data_end(history)}, and the time until --now counts as no sales.")
    if gaps.any():
        periods = shortened(np.array(history.periods)[np.flatnonzero(gaps)])
        why = "since the data do not reach them" if ends_before_now else "unless --fill is given"
        notice(f"Gaps in {episode} count as unobserved, {why}: {periods}.")


def needs_remaining(so_far: Unfinished | None = None) -> InputError:
    """Return the error for an episode that has begun, with an unknown budget left."""
    if so_far is None:
        return InputError("with observed demand, also give the budget that is left (--remaining)")
    return InputError(
        f"{so_far.label} is under way, with {counted(len(so_far.demand), 'period')} over: give the "
        "budget that is left (--remaining), or every period's allocation (--stock)"
    )


def calendar_of_coming(known: Snapshot) -> EpisodeCalendar:
    """Return the calendar of a history's coming episode."""
    coming, dates = known.coming, None
    if known.is_daily:
        dates = [coming.label]
    elif known.kind in ("week", "month") and coming.times is not None:
        dates = ["" if np.isnat(day) else str(day) for day in coming.times.astype("M8[D]")]
    return EpisodeCalendar(coming.label, known.kind, known.periods, coming.closed, dates)


def calendar_of_scenario(problem: Problem) -> EpisodeCalendar:
    """Return numbered periods, with the date and the closures that a seasonal model holds."""
    model, periods = problem.demand, [str(period + 1) for period in range(problem.horizon)]
    if isinstance(model, Seasonal):
        return EpisodeCalendar(model.date, None, periods, closed=model.mean == 0)
    return EpisodeCalendar(None, None, periods, closed=np.zeros(problem.horizon, bool))


def data_end(history: History) -> str | None:
    """Return where the history's demand ends, as in "at 2025-05-10 10:00" or "with 2025-05-09".

    It is None for a history without dates.
    """
    if history.starts is None:
        return None
    if history.data_end is None:
        kind = "" if history.kind == "day" else f"the {history.kind} of "
        return f"with {kind}{history.episodes[-1]}"
    day = history.data_end.astype("M8[D]")
    if history.data_end != day:
        return f"at {moment_as_option(history.data_end)}"
    return f"with {day - 1}"


def moment_as_option(moment: np.datetime64) -> str:
    """Return a moment as `--now` takes it: a date, with the time unless that is midnight."""
    return str(moment.astype("M8[m]")).replace("T", " ").removesuffix(" 00:00")


def _is_log(history: History) -> bool:
    return history.layout is not None and history.layout.form == "log"
