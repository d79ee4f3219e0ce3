"""Place each row on its day, and tell a table of daily totals from a log of sales."""

from dataclasses import replace

import numpy as np

from alloc_env.checks import Indices, Mask
from alloc_env.errors import InputError, counted, notice
from alloc_planner.history.long.duplicates import exact_copies, fingerprints
from alloc_planner.history.long.spacing import check_span, distinct_stamps
from alloc_planner.history.parsing.time_units import DAY, HOUR, as_date, runs_of
from alloc_planner.history.periods import Placement, blanks_in_period, with_cells
from alloc_planner.history.reader_context import ReaderContext
from alloc_planner.history.records import Records, Rows
from alloc_planner.history.timeline import Cycle, Regular

_SHORTEST_DAY = 22 * HOUR  # clocks change, and a nightly stamp drifts
_LATEST_CLOSING_HOUR = 10  # of a place that is open at night
_LEAST_DAYS = 10  # that show a series to be daily totals


def resampled_if_daily_totals(context: ReaderContext, records: Records) -> ReaderContext:
    """Return `context`, with `--resample 1d` added if `--episode day` was given for daily totals.

    Dates that many rows share do not count: their time of day may be in another column.
    """
    options = context.options
    if options.episode != "day" or options.resample is not None:
        return context
    rows = records.past
    for times in (rows.times[:100], np.append(rows.times, records.others.times)):  # quick, then all
        if (np.diff(np.unique(times)) < _SHORTEST_DAY).any():
            return context
    if options.count or distinct_stamps(rows.times, rows.series) > 0.7 * len(rows):
        return replace(context, options=replace(options, resample="1d"))
    return context


def assign_days(context: ReaderContext, records: Records) -> tuple[Records, Placement]:
    """Return `records` with each row's day as its cell, and the timeline of those days.

    A series counts as a log, in which no row means no sale, unless the file writes its zeros.
    """
    options, times, others = context.options, records.past.times, records.others.times
    last_stamp = int(others.max(initial=times[-1]))
    check_span(int(others.min(initial=times[0])), last_stamp)
    if options.start.clock and not ((times % DAY).any() or (others % DAY).any()):
        raise InputError(
            "--starts needs stamps with a time of day; is it in a second --time column?"
        )
    timeline = Regular(Cycle("day", options.start), DAY)
    records = with_cells(context, records, timeline)
    other_days, _ = timeline.locate(context.inside_intervals(others))
    file_days = np.union1d(runs_of(records.past.cells)[0], other_days)
    _check_rows_are_days(file_days)
    if options.starts is None:
        _warn_of_sales_past_midnight(records.past)

    rows, days_absent = records.past, 0
    is_total = np.zeros(len(rows), bool)  # the row is in a series of daily totals
    for own in rows.positions_by_series().values():
        days, rows_on = runs_of(rows.cells[own])
        first, last = np.searchsorted(file_days, days[[0, -1]])
        span = last - first + 1
        days_absent += span - len(days)
        is_total[own] = len(days) >= max(_LEAST_DAYS, 0.9 * span) and np.mean(rows_on == 1) >= 0.9
    writes_zeros = is_total.mean() > 0.5 and np.count_nonzero(rows.demand == 0) > days_absent

    rows = _without_repeated_totals(context, rows, is_total)
    rows = replace(rows, lacking=blanks_in_period(rows))
    logs = np.full(len(records.series.keys), not (writes_zeros or options.clean_table))
    return replace(records, past=rows), Placement(timeline, logs, last_stamp)


def _check_rows_are_days(days: Indices) -> None:
    """Refuse a file whose `days` with rows are months apart, and warn if they are weeks apart."""
    gaps = np.diff(days)
    if len(gaps) < 2:
        return
    if gaps.min() >= 28:
        raise InputError(
            "the rows are a month or more apart, so they are no days to plan; give --episode year"
        )
    if (gaps % 7 == 0).all():
        notice(
            "The rows are a week apart, and each was read as one day's sales. If they are weekly "
            "totals, the plan is for a week too."
        )


def _warn_of_sales_past_midnight(rows: Rows) -> None:
    """Give a notice if sales run through midnight and stop in the small hours, as in a bar."""
    units = np.bincount(rows.times % DAY // HOUR, np.where(rows.demand > 0, rows.demand, 0), 24)
    is_busy = units > 0.005 * units.sum()
    quiet_hours = np.flatnonzero(~is_busy[:_LATEST_CLOSING_HOUR])
    if is_busy[-1] and is_busy[0] and len(quiet_hours) >= 3:
        notice(
            "Sales run on past midnight, where a day ends. To keep each night together, pass "
            f"--starts {quiet_hours[2]:02}:00."
        )


def _without_repeated_totals(context: ReaderContext, rows: Rows, is_total: Mask) -> Rows:
    """Return `rows` without exact copies of a daily total. `is_total` marks such rows.

    Totals on which overlapping files disagree are averaged. Other repeats add up, with a notice.
    """
    if rows.disputed is not None and (disputed := rows.disputed & is_total).any():
        rows = replace(rows, weights=np.where(disputed, 0.5, 1.0))
    totals = rows.take(is_total)
    if not len(totals) or distinct_stamps(totals.cells, totals.series) == len(totals):
        return rows
    files, prints = context.ledger.files[totals.ids], fingerprints(context, totals)
    is_copy, is_added = np.zeros((2, len(totals)), bool)
    for own in totals.positions_by_series().values():
        if (is_repeat := np.diff(totals.cells[own], prepend=-1) == 0).any():
            is_copy[own] = exact_copies(totals.times[own], files[own], prints[own])
            is_added[own] = is_repeat & ~is_copy[own]
    if totals.weights is not None:
        is_added &= totals.weights == 1
    if is_added.any():
        first = is_added.argmax()
        notice(
            f"Most days have one row. Added {counted(int(is_added.sum()), 'further row')} to the "
            f"day's first, as with {context.ledger.place(totals.ids[first])} for "
            f"{as_date(totals.times[first])}."
        )
    copies = np.isin(rows.ids, totals.ids[is_copy])
    return context.set_aside(rows, copies, "an exact copy of another row")
