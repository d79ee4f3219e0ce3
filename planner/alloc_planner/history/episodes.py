"""Build a series' `History`: its whole episodes, the one under way, and those that come next."""

from typing import Any, NamedTuple

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice
from alloc_planner.history.history import Coming, History, Layout, Unfinished, Values
from alloc_planner.history.ledger import CLOSED
from alloc_planner.history.parsing.time_units import as_seconds, in_words
from alloc_planner.history.position import Position
from alloc_planner.history.series import Periods, Series, by_period
from alloc_planner.history.timeline import Regular


class Outcome(NamedTuple):
    """A history, and what is needed to close its ledger."""

    history: History
    survivors: Indices  # the rows that are in it
    filled: float


def cut_episodes(position: Position) -> Outcome:
    """Keep a series' whole episodes, fill their gaps, and say what is known of the next."""
    periods, calendar = position.periods, position.periods.series.calendar
    records, timeline = calendar.placed.records, calendar.timeline
    fill, slots = records.options.fill, np.flatnonzero(calendar.usual)
    kept, reasons = _whole_episodes(position)
    survivors = _enter_in_ledger(periods, reasons)

    def whole(matrix: Any) -> Any:
        if matrix is None:
            return None
        return matrix[kept] if calendar.usual.all() else matrix[kept].take(slots, axis=1)

    closed, recorded = whole(periods.closed), whole(periods.demand)
    gaps, repeats = whole(periods.gaps) & ~closed, whole(periods.repeats) & ~closed
    if gaps.any() or repeats.any():
        notice(
            f"Filled {gaps.sum():,} periods ({fill}), and averaged {repeats.sum():,} repeated ones."
        )
    absent = np.isnan(recorded) & ~closed
    demand = _fill_gaps(recorded, closed, fill)
    filled = demand[absent].sum() + np.nansum(whole(periods.made_up)[gaps])
    if records.table is None:  # raising a negative cell to zero adds units, as filling a blank does
        filled -= np.nansum(np.minimum(records.demand[survivors], 0))

    numbers, kind = periods.episodes[kept], timeline.cycle.kind if timeline.cycle else None
    prices, costs, using = _known_in_advance(periods.series, numbers)
    history = History(
        demand=demand,
        prices=prices,
        costs=costs,
        sold_out=whole(periods.sold_out),
        stock=whole(periods.stock),
        closed=closed if closed.any() else None,
        interpolated=absent if fill == "interpolate" and absent.any() else None,
        using=using,
        episodes=timeline.episode_labels(numbers),
        periods=[timeline.period_label(slot) for slot in slots.tolist()],
        starts=as_seconds(timeline.begins(numbers)) if kind else None,
        kind=kind,
        unfinished=None if position.following is None else _unfinished(position),
        coming=_coming(periods.series, position.next // timeline.size),
        following=None
        if position.following is None
        else _coming(periods.series, position.following),
        last={name: _last_value(values, position) for name, values in records.last_of.items()},
        layout=_layout(periods),
        now=_moment(calendar.now),
        data_end=_moment(calendar.data_end),
        now_given=records.options.now is not None,
        ended=_moment(position.ended),
        sources=list(records.ledger.sources),
    )
    return Outcome(history, survivors, float(filled))


def _moment(time: int | None) -> np.datetime64 | None:
    return None if time is None else as_seconds(np.array([time]))[0]


def _known_in_advance(
    series: Series, episodes: Indices
) -> tuple[Array | None, Array | None, dict[str, Values]]:
    """The prices, costs and covariates of `episodes`, each as (episodes, periods)."""
    records, usual = series.calendar.placed.records, series.calendar.usual
    prices, costs = (
        None if values is None else by_period(values, series, episodes).compress(usual, axis=1)
        for values in (records.price, records.cost)
    )
    using = {
        name: by_period(values, series, episodes, spread=True).compress(usual, axis=1)
        for name, values in records.using.items()
    }
    return prices, costs, using


def _coming(series: Series, episode: int) -> Coming:
    calendar, timeline, number = series.calendar, series.calendar.timeline, np.array([episode])
    prices, costs, using = _known_in_advance(series, number)
    closed, start, times = calendar.closed(number)[0, calendar.usual], None, None
    if timeline.cycle is not None:
        start = as_seconds(timeline.begins(number))[0]
        if timeline.is_timed:
            times = as_seconds(timeline.times(number)[0, calendar.usual], timeline.phase)
    return Coming(
        label=timeline.episode_labels(number)[0],
        start=start,
        using={name: matrix[0] for name, matrix in using.items()},
        closed=closed if closed.any() else None,
        prices=None if prices is None else prices[0],
        costs=None if costs is None else costs[0],
        times=times,
    )


def _whole_episodes(position: Position) -> tuple[Mask, dict[str, Mask]]:
    """The episodes to keep, and the others by the reason that the ledger gives."""
    periods, calendar = position.periods, position.periods.series.calendar
    records, timeline = calendar.placed.records, calendar.timeline
    fill, numbers, slots = records.options.fill, periods.episodes, np.arange(timeline.size)
    kind = timeline.cycle.kind if isinstance(timeline, Regular) else "episode"
    is_open = calendar.usual & ~periods.closed
    (first, first_slot), (last, last_slot) = (
        divmod(cell, timeline.size) for cell in (position.start, position.stop)
    )
    left = is_open.any(axis=1) & (numbers >= first)
    if position.ended is not None:
        left &= (numbers < last) | ((numbers == last) & (last_slot > 0))
    total = int(left.sum())

    def taken(marked: Any) -> Mask:
        marked = left & marked
        left[marked] = False
        return marked

    has_rows = (is_open & ~np.isnan(periods.demand)).any(axis=1)
    is_late = (is_open[numbers == first] & calendar.common & (slots < first_slot)).any()
    late_start = taken((numbers == first) & is_late)
    is_last = (numbers == last) & (has_rows | (last_slot > 0))
    early_end, later = taken(is_last), taken((numbers > last) & has_rows)
    empty = taken((numbers >= last) | (~has_rows & (fill != "zero")))
    repeated = taken((periods.repeats & is_open).any(axis=1) & (fill is None))
    missing = taken((periods.gaps & is_open).any(axis=1) & (fill is None))

    if not total:
        raise InputError("every period that has a row is closed")
    if left.sum() < total:
        causes = {
            "partial at the start or end": late_start | early_end | later,
            "with no rows": empty,
            "with repeated periods": repeated,
            "with missing periods": missing,
        }
        counts = [f"{marked.sum():,} {cause}" for cause, marked in causes.items() if marked.any()]
        summary = f"{total - left.sum():,} of {total:,} {kind}s: {', '.join(counts)}."
        if missing.any() and _layout(periods).form == "log":
            summary += " If a period without rows had no demand, pass --fill zero."
        elif missing.any() or repeated.any():
            summary += " --fill zero or --fill interpolate keeps those with gaps."
        if not left.any():
            raise InputError(f"nothing is left after leaving out {summary}")
        notice(f"Left out {summary}")
    return left, {
        f"its {kind} is closed": is_open.sum(axis=1) == 0,
        f"the first {kind} is partial": late_start | (numbers < first),
        f"the last {kind} is partial": early_end,
        f"its {kind} is not over": later,
        f"its {kind} has repeated periods": repeated,
        f"its {kind} has missing periods": missing | (empty & (records.table is None)),
        f"its {kind} has no rows in the usual periods": ~left,
    }


def _enter_in_ledger(periods: Periods, reasons: dict[str, Mask]) -> Indices:
    """Set aside the rows of the episodes and periods that are left out, and return the others."""
    calendar, rows, places = periods.series.calendar, periods.series.rows, periods.places
    outside = {reason: marked[:, None] for reason, marked in reasons.items()}
    outside["outside the periods that usually have rows"] = ~calendar.usual
    outside[CLOSED] = periods.closed
    for reason, marked in outside.items():
        if marked.any():
            leaving = np.broadcast_to(marked, periods.closed.shape).ravel()[places]
            rows = calendar.placed.records.ledger.set_aside(rows, leaving, reason)
            places = places[~leaving]
    return rows


def _unfinished(position: Position) -> Unfinished:
    """The periods that are over. Those that the file does not reach are gaps, whatever `--fill`."""
    periods, calendar = position.periods, position.periods.series.calendar
    fill, size = calendar.placed.records.options.fill, calendar.timeline.size
    episode, slot = divmod(position.next, size)
    over = np.flatnonzero(calendar.usual[:slot])
    closed, index = calendar.closed(np.array([episode]))[0, over], periods.episodes == episode

    def so_far(matrix: Any, otherwise: Any) -> Any:
        if matrix is None:
            return None
        return matrix[index][0, over] if index.any() else np.full(len(over), otherwise)

    demand = so_far(periods.demand, np.nan)
    if fill is None:
        demand[so_far(periods.gaps | periods.repeats, True)] = np.nan
    elif fill == "zero" or not np.isnan(demand[~closed]).all():
        demand = _fill_gaps(demand[None], closed[None], fill)[0]
        demand[episode * size + over >= position.stop] = np.nan
    demand[closed] = 0
    label = calendar.timeline.episode_labels(np.array([episode]))[0]
    return Unfinished(label, demand, so_far(periods.sold_out, False), so_far(periods.stock, np.nan))


def _fill_gaps(demand: Array, closed: Mask, fill: str | None) -> Array:
    """`demand` (episodes, periods) with 0 where `closed`, and its other NaN filled as `fill` says.

    Interpolation stays within an episode, so that no later episode informs an earlier one.
    """
    gaps = np.isnan(demand) & ~closed
    filled = np.where(gaps | closed, 0, demand)
    if fill == "interpolate":
        for episode in np.flatnonzero(gaps.any(axis=1) & ~(gaps | closed).all(axis=1)):
            known, wanted = np.flatnonzero(~(gaps | closed)[episode]), np.flatnonzero(gaps[episode])
            filled[episode, wanted] = np.interp(wanted, known, demand[episode, known])
    return filled


def _last_value(values: Array, position: Position) -> float:
    """The latest in the episode to be planned, except beside a demand that `--now` set aside."""
    series, placed = position.periods.series, position.periods.series.calendar.placed
    size = placed.timeline.size
    rows = np.append(series.rows, series.future[np.isnan(placed.records.demand[series.future])])
    rows = rows[(placed.cells[rows] // size == position.next // size) & ~np.isnan(values[rows])]
    return float(values[rows[-1]]) if len(rows) else np.nan


def _layout(periods: Periods) -> Layout:
    placed = periods.series.calendar.placed
    records = placed.records
    if not isinstance(placed.timeline, Regular):
        return Layout("wide" if records.table is None else "named", records.headings)
    is_log = placed.logs[records.series.codes[periods.series.rows[0]]]
    return Layout("log" if is_log else "meter", records.headings, in_words(placed.timeline.period))
