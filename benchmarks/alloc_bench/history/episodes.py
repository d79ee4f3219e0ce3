"""Build a series' `History`: its whole episodes, the one under way, and those that come next."""

from typing import Any, NamedTuple

import numpy as np

from alloc_bench.history.history import Coming, History, Layout, Unfinished
from alloc_bench.history.parsing.time_units import DAY, as_datetime, as_seconds, in_words
from alloc_bench.history.series import Periods, by_period
from alloc_bench.history.timeline import Regular
from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice

_LEAST_SILENCE = 14 * DAY  # before a series has ended
_SILENCE_FACTOR = 4  # times its longest silence before


class Outcome(NamedTuple):
    """A history, and what is needed to close its ledger."""

    history: History
    survivors: Indices  # the rows that are in it
    filled: float


class Position(NamedTuple):
    """Where a series stands now, in cells of the timeline."""

    covered: int  # the file has the demand of all cells before this one
    next: int  # the first cell that can be planned
    is_under_way: bool  # the episode of that cell has begun
    following: int | None  # the next whole episode after one that is under way
    ended: int | None  # the time of the last row, if the series has ended


def cut_episodes(periods: Periods) -> Outcome:
    """Keep the whole episodes of `periods`, fill their gaps, and say what is known of the next."""
    series, calendar = periods.series, periods.series.calendar
    records, timeline = calendar.placed.records, calendar.timeline
    fill, slots = records.options.fill, np.flatnonzero(calendar.usual)
    position = _position(periods)
    kept, reasons = _whole_episodes(periods, position)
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
    demand = fill_gaps(recorded, closed, fill)
    filled = demand[absent].sum() + np.nansum(whole(periods.made_up)[gaps])
    if records.table is None:  # raising a negative cell to zero adds units, as filling a blank does
        filled -= np.nansum(np.minimum(records.demand[survivors], 0))

    planned = [
        position.next // timeline.size,
        *filter(lambda e: e is not None, [position.following]),
    ]
    episodes = np.union1d(periods.episodes, np.array(planned))
    prices, costs = (
        None if values is None else by_period(values, series, episodes)[:, slots]
        for values in (records.price, records.cost)
    )
    using = {
        name: by_period(values, series, episodes, spread=True)[:, slots]
        for name, values in records.using.items()
    }
    kind = timeline.cycle.kind if timeline.cycle else None

    def coming(episode: int) -> Coming:
        number, index = np.array([episode]), np.searchsorted(episodes, episode)
        shut, has_times = calendar.closed(number)[0, slots], bool(kind and timeline.is_timed)
        return Coming(
            label=timeline.episode_labels(number)[0],
            start=as_seconds(timeline.begins(number))[0] if kind else None,
            using={name: matrix[index] for name, matrix in using.items()},
            closed=shut if shut.any() else None,
            prices=None if prices is None else prices[index],
            costs=None if costs is None else costs[index],
            times=as_seconds(timeline.times(number)[0, slots], timeline.phase)
            if has_times
            else None,
        )

    numbers = periods.episodes[kept]
    past = np.searchsorted(episodes, numbers)
    history = History(
        demand=demand,
        prices=None if prices is None else prices[past],
        costs=None if costs is None else costs[past],
        sold_out=whole(periods.sold_out),
        stock=whole(periods.stock),
        closed=closed if closed.any() else None,
        interpolated=absent if fill == "interpolate" and absent.any() else None,
        using={name: matrix[past] for name, matrix in using.items()},
        episodes=timeline.episode_labels(numbers),
        periods=[timeline.period_label(slot) for slot in slots.tolist()],
        starts=as_seconds(timeline.begins(numbers)) if kind else None,
        kind=kind,
        unfinished=_unfinished(periods, position) if position.is_under_way else None,
        coming=coming(position.next // timeline.size),
        following=None if position.following is None else coming(position.following),
        last={
            name: _last_value(values, periods, position) for name, values in records.last_of.items()
        },
        layout=_layout(periods),
        now=None if calendar.now is None else as_seconds(np.array([calendar.now]))[0],
        now_given=records.options.now is not None,
        ended=None if position.ended is None else as_seconds(np.array([position.ended]))[0],
        sources=list(records.ledger.sources),
    )
    return Outcome(history, survivors, float(filled))


def _position(periods: Periods) -> Position:
    series, calendar = periods.series, periods.series.calendar
    placed, timeline, size = calendar.placed, calendar.timeline, calendar.timeline.size
    own = np.union1d(periods.episodes, placed.cells[series.future] // size)
    end, given = calendar.covered_until, placed.records.options.now_time
    if end is None:
        end = _end_without_dates(periods)
    last = timeline.first_not_over(end, own)

    # Unless --now says otherwise, an episode is over once the file reaches its last common period.
    waiting = calendar.common.copy()
    waiting[last % size] &= not placed.ends_in_a_log
    is_exact = (
        given is not None
        and timeline.first_not_over(given - timeline.phase, own) // size <= last // size
    )
    covered = calendar.next_open(last, end, own, calendar.usual if is_exact else waiting)
    time = end if given is None else max(end, given - timeline.phase)
    upcoming = covered
    if time > end:
        upcoming = calendar.next_open(timeline.first_not_over(time, own), time, own, calendar.usual)

    episode, slot = divmod(upcoming, size)
    is_over = (calendar.usual & ~calendar.closed(np.array([episode]))[0])[:slot]
    has_rows = placed.cells[series.rows[-1]] // size == episode
    if isinstance(timeline, Regular) and placed.end is not None:
        has_rows |= (
            timeline.first_not_over(placed.end - (not placed.ends_in_a_log), own) // size == episode
        )
    is_under_way, following = bool(is_over.any() or has_rows), None
    if is_under_way:
        cell = upcoming
        # Later events may be on sale too, and so have begun.
        while cell == upcoming or cell % size or cell // size in periods.episodes:
            cell = timeline.first_not_over(time, own, cell // size)
            cell = calendar.next_open(cell, time, own, calendar.usual)
        following = cell // size
    if (ended := _ended(periods)) is not None:
        planned = upcoming if following is None else following * size
        return Position(covered, planned, False, None, ended)
    return Position(covered, upcoming, is_under_way, following, None)


def _end_without_dates(periods: Periods) -> int:
    """The cell after the series' last demand. A wide table's last row is filled, if any is.

    Where periods count down to an event, several events may be on sale, each less far along than
    the one before. The first of those is the one under way.
    """
    records, size = periods.series.calendar.placed.records, periods.demand.shape[1]
    if records.table is None and records.options.fill is not None:
        return int(periods.episodes[-1] + 1) * size
    present = ~np.isnan(periods.demand)
    reach = np.where(present.any(axis=1), size - present[:, ::-1].argmax(axis=1), 0)
    index = len(reach) - 1
    while records.options.countdown and index and reach[index] < reach[index - 1] < reach.max():
        index -= 1
    return int(periods.episodes[index] * size + reach[index])


def _ended(periods: Periods) -> int | None:
    """The time of the last row, if the series has since been silent far longer than ever before."""
    series, calendar = periods.series, periods.series.calendar
    records, end = calendar.placed.records, calendar.placed.end
    if end is None or calendar.timeline.cycle is None:
        return None
    if end - records.times[series.rows[0]] <= _LEAST_SILENCE:
        return None
    tail = series.rows[-1]
    if end - records.times[tail] <= _LEAST_SILENCE and not np.isnan(records.demand[tail]):
        return None
    times = records.times[series.rows[~np.isnan(records.demand[series.rows])]]
    silences = np.diff(times, prepend=times[0])
    if len(np.unique(times // DAY)) < 5:  # too few to show a rhythm, so the wait for them counts
        silences[0] = times[0] - calendar.timeline.begins(periods.episodes[:1])[0]
    longest = max(silences.max(), calendar.timeline.period)
    if end - times[-1] <= max(_LEAST_SILENCE, _SILENCE_FACTOR * longest):
        return None
    notice(
        "The series has ended, and is read up to its last row: "
        f"it has none after {as_datetime(times[-1]):%Y-%m-%d}."
    )
    return int(times[-1])


def _span(periods: Periods, position: Position) -> tuple[int, int]:
    """The first cell that the series covers, and the one after its last.

    Under --fill zero, silence is zeros until the file ends. So it is from where the file begins,
    unless the series has a row in nearly every period, and so was not there before its first.
    """
    series, calendar = periods.series, periods.series.calendar
    placed, size = calendar.placed, calendar.timeline.size
    are_zeros = placed.records.options.fill == "zero"
    if not isinstance(calendar.timeline, Regular):
        return 0, position.covered
    origin = int(periods.episodes[0]) * size
    present, is_open = ~np.isnan(periods.demand).ravel(), (calendar.usual & ~periods.closed).ravel()
    first, last = int(present.argmax()), len(present) - int(present[::-1].argmax())
    start = int((~periods.gaps.ravel() & is_open).argmax())
    is_log = placed.logs[placed.records.series.codes[series.rows[0]]]
    if are_zeros and calendar.first_cell < origin + first:
        own = present[first:last][is_open[first:last]]
        if is_log or len(own) < 2 * calendar.usual.sum() or own.mean() < 0.9:
            start = calendar.first_cell - origin
    if are_zeros and position.ended is None:
        return origin + start, position.covered
    rest = slice((last - 1) % size + 1, None)
    is_cut = (calendar.common & ~periods.closed[(last - 1) // size])[rest].any()
    if not is_cut or (are_zeros and is_log):
        last = ((last - 1) // size + 1) * size
    return origin + start, min(origin + last, position.covered)


def _whole_episodes(periods: Periods, position: Position) -> tuple[Mask, dict[str, Mask]]:
    """The episodes to keep, and the others by the reason that the ledger gives."""
    calendar = periods.series.calendar
    records, timeline = calendar.placed.records, calendar.timeline
    fill, numbers, slots = records.options.fill, periods.episodes, np.arange(timeline.size)
    kind = timeline.cycle.kind if isinstance(timeline, Regular) else "episode"
    is_open = calendar.usual & ~periods.closed
    (first, first_slot), (last, last_slot) = (
        divmod(cell, timeline.size) for cell in _span(periods, position)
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
    outside["its period is closed"] = periods.closed
    for reason, marked in outside.items():
        if marked.any():
            leaving = np.broadcast_to(marked, periods.closed.shape).ravel()[places]
            rows = calendar.placed.records.ledger.set_aside(rows, leaving, reason)
            places = places[~leaving]
    return rows


def _unfinished(periods: Periods, position: Position) -> Unfinished:
    """The periods that are over. Those that the file does not reach are gaps, whatever `--fill`."""
    calendar = periods.series.calendar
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
        demand = fill_gaps(demand[None], closed[None], fill)[0]
        demand[episode * size + over >= _span(periods, position)[1]] = np.nan
    demand[closed] = 0
    label = calendar.timeline.episode_labels(np.array([episode]))[0]
    return Unfinished(label, demand, so_far(periods.sold_out, False), so_far(periods.stock, np.nan))


def fill_gaps(demand: Array, closed: Mask, fill: str | None) -> Array:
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


def _last_value(values: Array, periods: Periods, position: Position) -> float:
    """The latest in the episode to be planned, except beside a demand that `--now` set aside."""
    series, placed = periods.series, periods.series.calendar.placed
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
