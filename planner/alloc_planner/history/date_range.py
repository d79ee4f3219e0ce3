"""Choose the stretch of time that is read: no stray years, from `--since`, and up to now."""

from dataclasses import replace

import numpy as np

from alloc_env.checks import Mask
from alloc_env.errors import InputError, counted, notice
from alloc_planner.history.ledger import CLOSED, STILL_TO_COME
from alloc_planner.history.parsing.time_units import DAY, NEVER, Ticks, as_datetime, runs_of
from alloc_planner.history.records import Records

_FAR = 300 * DAY  # so that last year's or next year's number, typed by mistake, is caught
_FAR_BEYOND_DOUBT = 5 * 365 * DAY


def drop_stray_dates(records: Records) -> Records:
    """Set aside the very few rows that lie years from all the others, such as 1970 or 2099."""
    if not records.is_dated:
        return records
    times, others = _dates_of_rows(records), records.others
    has_demand = ~np.isnan(records.in_use(records.demand))
    first, last = _usual_span(times if has_demand.all() else times[has_demand], others.times)
    stray = (times < first) | ((times > last) & has_demand)
    if stray.any():
        example = records.rows[stray.argmax()]
        notice(
            f"Set aside {counted(int(stray.sum()), 'row')} dated far from all the others, as "
            f"{records.ledger.place(example)} is: {as_datetime(records.times[example]):%Y-%m-%d}."
        )
    records = records.without(stray, "dated far from all the other rows")
    return replace(records, others=others.only((others.times >= first) & (others.times <= last)))


def _usual_span(times: Ticks, others: Ticks) -> tuple[int, int]:
    """The limits beyond which a few of `times` and `others` are strays.

    A gap parts them from the rest that is about a year or more, and far longer than any other.
    """
    first, last = int(np.iinfo(np.int64).min), int(np.iinfo(np.int64).max)
    if len(others) or (times[1:] < times[:-1]).any():
        times = np.sort(np.append(times, others))
    if len(times) < 5 or np.diff(times).max() < _FAR:
        return first, last
    stamps, counts = runs_of(times)
    few, gaps = min(max(5, len(stamps) // 100), len(stamps) // 5), np.diff(stamps)
    longest = gaps[few : len(gaps) - few].max()
    for index in np.flatnonzero(
        gaps >= np.clip(3 * longest, _FAR, max(_FAR_BEYOND_DOUBT, longest))
    ):
        most_rows = max(3, len(times) // (3 if gaps[index] > _FAR_BEYOND_DOUBT else 20))
        if index < few and counts[: index + 1].sum() <= most_rows:
            first = int(stamps[index + 1] - _FAR // 2)
        elif index >= len(gaps) - few and counts[index + 1 :].sum() <= most_rows:
            last = min(last, int(stamps[index] + _FAR // 2))
    return first, last


def _dates_of_rows(records: Records) -> Ticks:
    """A row of a listed day, week or year has the date of its episode."""
    listed = records.listed
    if listed is None or listed.cycle is None or records.cells is None:
        return records.in_use(records.times)
    return listed.starts[records.cells[records.rows] // listed.size]


def cut_to_dates(records: Records) -> Records:
    """Apply `--since` and `--now`, and move the rows after the last demand to the future."""
    options, listed = records.options, records.listed
    since, now = options.since_time, options.now_time
    if listed is not None and not listed.is_dated:
        if now is not None:
            lacking = "--countdown has none" if options.countdown else "this history has none"
            raise InputError(
                f"--now needs dates for the episodes and times for their periods, and {lacking}"
            )
        if since is not None and listed.dates is None:
            raise InputError("--since needs episodes with dates, and this history has none")
    if since is not None:
        records = _from_since(records, since)
    if now is not None:
        cycle = listed.cycle if listed and not listed.is_timed else None
        if cycle is not None and cycle.begins(cycle.episodes_of(np.array(now))) != now:
            raise InputError(f"the periods have no times, so --now must be a {cycle.kind}'s start")
        records = _up_to_now(records, now)

    has_demand = tells_the_time(records)
    if not has_demand.any():
        limits = [flag for flag, at in (("--since", since), ("--now", now)) if at is not None]
        if limits:
            raise InputError(f"no demand is left after {' and '.join(limits)}")
        raise InputError("the demand column holds no numbers")
    if records.table is None and options.fill == "zero":  # a wide table's blanks are all zeros
        return records
    times = records.in_use(records.times)
    if records.is_dated:
        to_come = times > records.others.times.max(
            initial=times.max(where=has_demand, initial=NEVER)
        )
    else:  # the series share no clock
        lasts, codes = np.full(len(records.series.values), -1), records.in_use(records.series.codes)
        np.maximum.at(lasts, codes[has_demand], times[has_demand])
        to_come = (times > lasts[codes]) & (lasts[codes] >= 0)
    if records.closed is not None:
        records.ledger.write_off(records.rows[to_come & records.in_use(records.closed)], CLOSED)
    return _with_known_zeros(_to_the_future(records, to_come, STILL_TO_COME))


def tells_the_time(records: Records) -> Mask:
    """The rows that show time to have passed. A closure may be entered ahead, with its zeros."""
    demand = records.in_use(records.demand)
    if records.closed is None:
        return ~np.isnan(demand)
    return np.where(records.in_use(records.closed), demand > 0, ~np.isnan(demand))


def _from_since(records: Records, since: int) -> Records:
    """A listed episode is kept or dropped as a whole, by its own date."""
    listed, others, ends = records.listed, records.others, int(records.ends)
    times = records.in_use(records.times) - ends
    if listed is not None and records.cells is not None:
        dates = listed.starts if listed.is_dated or listed.dates is None else listed.dates
        times = dates[records.cells[records.rows] // listed.size]
    early, others_early = times < since, others.times - ends < since
    return replace(
        records.without(early, "before --since"),
        others=others.only(~others_early),
        cut_at_since=bool(early.any() or others_early.any()),
    )


def _up_to_now(records: Records, now: int) -> Records:
    others, ends = records.others, int(records.ends)
    late, others_late = records.in_use(records.times) - ends >= now, others.times - ends >= now
    is_cut = bool((late & tells_the_time(records)).any() or others_late.any())
    blank = records.rows[late & np.isnan(records.in_use(records.demand))]
    records.ledger.write_off(blank, STILL_TO_COME)
    records = _to_the_future(records, late, "after --now")
    return replace(records, others=others.only(~others_late), cut_at_now=is_cut)


def _to_the_future(records: Records, later: Mask, reason: str) -> Records:
    if not later.any():
        return records
    future = np.append(records.rows[later], records.future)
    return replace(records.without(later, reason), future=future)


def _with_known_zeros(records: Records) -> Records:
    """A blank in the past is no gap where the shop was closed, or had nothing to sell."""
    demand = records.demand
    for flags in (records.closed, records.sold_out):
        if flags is not None:
            rows, demand = records.rows[flags[records.rows]], demand.copy()
            demand[rows] = np.nan_to_num(demand[rows])
    return replace(records, demand=demand)
