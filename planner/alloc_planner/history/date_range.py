"""Choose the stretch of time that is read: no stray years, from `--since`, and up to now."""

from dataclasses import replace

import numpy as np

from alloc_env.checks import Mask
from alloc_env.errors import InputError, counted, notice
from alloc_planner.history.ledger import CLOSED, STILL_TO_COME
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.time_units import DAY, NEVER, Ticks, as_date, runs_of
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.records import Records, Rows
from alloc_planner.history.timeline import Listed

_FAR = 300 * DAY  # so that last year's or next year's number, typed by mistake, is caught
_FAR_BEYOND_DOUBT = 5 * 365 * DAY


def drop_stray_dates(context: ReaderContext, records: Records) -> Records:
    """Return `records` without the very few rows that lie years from the others, as in 1970."""
    if not context.is_dated:
        return records
    rows, others, listed = records.past, records.others, context.listed
    times = rows.times
    if listed is not None and listed.cycle is not None:  # a row has the date of its episode
        times = listed.starts[rows.cells // listed.size]
    has_demand = rows.has_demand
    first, last = _limits_of_usual_times(
        times if has_demand.all() else times[has_demand], others.times
    )
    stray = (times < first) | ((times > last) & has_demand)
    if stray.any():
        example = stray.argmax()
        notice(
            f"Set aside {counted(int(stray.sum()), 'row')} dated far from all the others, as "
            f"{context.ledger.place(rows.ids[example])} is: {as_date(rows.times[example])}."
        )
    return replace(
        records,
        past=context.set_aside(rows, stray, "dated far from all the other rows"),
        others=others.take((others.times >= first) & (others.times <= last)),
    )


def _limits_of_usual_times(times: Ticks, others: Ticks) -> tuple[int, int]:
    """Return the earliest and the latest time that is no stray, among `times` and `others`.

    Strays are a few rows at either end, beyond a gap that is about a year or more and far longer
    than any other gap. Where there are none, the limit is the least or the greatest integer.
    """
    first, last = int(np.iinfo(np.int64).min), int(np.iinfo(np.int64).max)
    if len(others) or (times[1:] < times[:-1]).any():
        times = np.sort(np.append(times, others))
    if len(times) < 5 or np.diff(times).max() < _FAR:
        return first, last
    stamps, rows_at = runs_of(times)
    gaps = np.diff(stamps)
    most_stamps = min(max(5, len(stamps) // 100), len(stamps) // 5)  # that can be strays
    longest_inner_gap = gaps[most_stamps : len(gaps) - most_stamps].max()
    far = np.clip(3 * longest_inner_gap, _FAR, max(_FAR_BEYOND_DOUBT, longest_inner_gap))
    for index in np.flatnonzero(gaps >= far):
        most_rows = max(3, len(times) // (3 if gaps[index] > _FAR_BEYOND_DOUBT else 20))
        if index < most_stamps and rows_at[: index + 1].sum() <= most_rows:
            first = int(stamps[index + 1] - _FAR // 2)
        elif index >= len(gaps) - most_stamps and rows_at[index + 1 :].sum() <= most_rows:
            last = min(last, int(stamps[index] + _FAR // 2))
    return first, last


def cut_to_dates(context: ReaderContext, records: Records) -> Records:
    """Return `records` from `--since` on. Rows after `--now` or the last demand are future ones."""
    options = context.options
    since, now = options.since_time, options.now_time
    if context.listed is not None:
        _check_dates_apply(context.listed, options)
    if since is not None:
        records = _from_since(context, records, since)
    if now is not None:
        records = _up_to_now(context, records, now)

    rows = records.past
    if not rows_that_happened(rows).any():
        limits = [flag for flag, at in (("--since", since), ("--now", now)) if at is not None]
        if limits:
            raise InputError(f"no demand is left after {' and '.join(limits)}")
        raise InputError("the demand column holds no numbers")
    if context.form is Form.WIDE and options.fill == "zero":  # its last blanks are zeros too
        return records
    to_come = _after_the_last_demand(context, records)
    if rows.closed is not None:
        context.ledger.write_off(rows.ids[to_come & rows.closed], CLOSED)
    records = _move_to_future(context, records, to_come, STILL_TO_COME)
    return replace(records, past=_with_known_zeros(records.past))


def _check_dates_apply(listed: Listed, options: Options) -> None:
    """Refuse `--now` or `--since` if the `listed` episodes lack the dates or times for it."""
    now = options.now_time
    if not listed.is_dated and now is not None:
        lacking = "--countdown has none" if options.countdown else "this history has none"
        raise InputError(
            f"--now needs dates for the episodes and times for their periods, and {lacking}"
        )
    if not listed.is_dated and listed.dates is None and options.since_time is not None:
        raise InputError("--since needs episodes with dates, and this history has none")
    cycle = listed.cycle
    if now is not None and cycle is not None and not listed.is_timed:
        begins_an_episode = cycle.begins(cycle.episodes_of(np.array(now))) == now
        if not begins_an_episode:
            raise InputError(f"the periods have no times, so --now must be a {cycle.kind}'s start")


def rows_that_happened(rows: Rows) -> Mask:
    """Return which `rows` show that their time has passed, by having a demand.

    A closure may be entered ahead with its zeros, so a row that is marked closed needs a sale.
    """
    if rows.closed is None:
        return rows.has_demand
    return np.where(rows.closed, rows.demand > 0, rows.has_demand)


def _after_the_last_demand(context: ReaderContext, records: Records) -> Mask:
    """Return which of the past rows come after the last one that happened.

    That is the whole file's last one; or, since series without dates share no clock, their own.
    """
    rows = records.past
    happened = rows_that_happened(rows)
    if context.is_dated:
        last = rows.times.max(where=happened, initial=NEVER)
        return rows.times > records.others.times.max(initial=last)
    lasts = np.full(len(records.series.keys), -1)
    np.maximum.at(lasts, rows.series[happened], rows.times[happened])
    return (rows.times > lasts[rows.series]) & (lasts[rows.series] >= 0)


def _from_since(context: ReaderContext, records: Records, since: int) -> Records:
    """Return `records` without the rows before `since`. A listed episode goes as a whole."""
    rows, others, listed = records.past, records.others, context.listed
    times = context.inside_intervals(rows.times)
    if listed is not None:
        dates = listed.starts if listed.is_dated or listed.dates is None else listed.dates
        times = dates[rows.cells // listed.size]
    early, others_early = times < since, context.inside_intervals(others.times) < since
    happened_early = early & rows.has_demand
    lasts = np.full(len(records.series.keys), NEVER)
    np.maximum.at(lasts, rows.series[happened_early], times[happened_early])
    last_before_since = {code: last for code, last in enumerate(lasts.tolist()) if last != NEVER}
    return replace(
        records,
        past=context.set_aside(rows, early, "before --since"),
        series=replace(records.series, last_before_since=last_before_since),
        others=others.take(~others_early),
        cut_at_since=bool(early.any() or others_early.any()),
    )


def _up_to_now(context: ReaderContext, records: Records, now: int) -> Records:
    """Return `records` with the rows from `now` on in the future, where demand is not used."""
    rows, others = records.past, records.others
    late = context.inside_intervals(rows.times) >= now
    others_late = context.inside_intervals(others.times) >= now
    has_later_demand = bool((late & rows_that_happened(rows)).any() or others_late.any())
    context.ledger.write_off(rows.ids[late & ~rows.has_demand], STILL_TO_COME)
    records = _move_to_future(context, records, late, "after --now")
    return replace(records, others=others.take(~others_late), cut_at_now=has_later_demand)


def _move_to_future(context: ReaderContext, records: Records, later: Mask, reason: str) -> Records:
    """Return `records` with the `later` past rows as future ones, and enter those in the ledger."""
    if not later.any():
        return records
    return replace(
        records,
        past=context.set_aside(records.past, later, reason),
        future=records.past.take(later).followed_by(records.future),
    )


def _with_known_zeros(rows: Rows) -> Rows:
    """Return `rows` with 0 for a blank demand where the shop was closed or had nothing to sell."""
    demand = rows.demand
    for flags in (rows.closed, rows.sold_out):
        if flags is not None:
            demand = np.where(flags & np.isnan(demand), 0.0, demand)
    return replace(rows, demand=demand)
