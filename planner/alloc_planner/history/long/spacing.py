"""Infer the time step, and whether the rows are regular readings (a meter) or sales (a log).

A meter has a row at nine in ten of the stamps on its grid, in the hours that it covers. So a row
that it lacks is a gap. A log has a row whenever something happened.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from alloc_env.checks import Indices
from alloc_env.errors import InputError, notice
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.dates import LAST_YEAR
from alloc_planner.history.parsing.time_units import (
    DAY,
    MINUTE,
    MONTH,
    SECOND,
    Ticks,
    as_datetime,
    duration,
    in_words,
    runs_of,
    weekdays_of,
)
from alloc_planner.history.reader_context import ReaderContext
from alloc_planner.history.records import Records
from alloc_planner.history.timeline import MAX_CELLS

_LEAST_STAMPS = 10  # that show one series of many to be a meter


@dataclass(frozen=True)
class Spacing:
    """How the stamps of all series are spaced."""

    step: int | None  # between the stamps; None for a log
    period: int
    has_clock_times: bool
    is_one_series: bool  # the file has no other, not even among the rows that --where drops


def find_spacing(context: ReaderContext, records: Records) -> tuple[Records, Spacing]:
    """Return `records` with a meter's drifting stamps put on its grid, and how they are spaced."""
    options, rows, others = context.options, records.past, records.others.times
    first, last = others.min(initial=rows.times[0]), others.max(initial=rows.times[-1])
    if first == last:
        raise InputError("there is only one time stamp; is the time of day in a second column?")
    check_span(first, last)
    times = _without_drift(rows.times)
    stamps = file_stamps = runs_of(times)[0]
    if len(others):
        file_stamps = np.union1d(stamps, _without_drift(np.sort(others)))
    is_one_series = not (options.series or len(others))

    if options.resample is None:
        step = _even_step(stamps)
        if len(others) and not _shows_the_step(stamps, step):  # a slow seller skips most stamps
            step = _even_step(file_stamps) or step
        period = _step_as_period(options, times, rows.series, step)
    else:
        period = duration(options.resample)
        step = _step_to_resample(options, times, file_stamps)
        if is_one_series and _like_sales(times):
            step = None

    if step is not None and times is not rows.times:
        future = replace(records.future, times=_rounded(records.future.times, MINUTE))
        records = replace(records, past=replace(rows, times=times), future=future)
    # The first few stamps usually settle it, which saves time.
    has_clock_times = bool((file_stamps[:1_000] % DAY).any() or (file_stamps % DAY).any())
    return records, Spacing(step, period, has_clock_times, is_one_series)


def check_span(first: int, last: int) -> None:
    """Refuse a file whose `first` and `last` stamps are centuries apart."""
    begins, ends = as_datetime(first), as_datetime(last)
    if ends.year - begins.year > 200 or ends.year > LAST_YEAR:
        raise InputError(f"the stamps run from {begins} to {ends}; is one wrong?")


def _shows_the_step(stamps: Ticks, step: int | None) -> bool:
    """Return whether one series' `stamps` are many and dense enough to trust their `step`."""
    if step is None or step > DAY or len(stamps) < _LEAST_STAMPS:
        return False
    return _fills_grid(stamps, step)


def _step_as_period(options: Options, times: Ticks, series: Indices, step: int | None) -> int:
    """Return `step` as the length of a period. Refuse rows that are not one to a period."""
    if step is None or options.count:
        cause = "rows are counted" if options.count else "the stamps are not evenly spaced"
        raise InputError(f"{cause}; gather them into periods, as with --resample 1h")
    if distinct_stamps(times, series) <= 0.7 * len(times):
        raise InputError(
            f"many rows share a time stamp; to add them up, pass --resample '{in_words(step)}'"
            ". Or else choose among them with --where, keep them apart with --series, "
            "or name the clock's column in a second --time"
        )
    return step


def distinct_stamps(times: Ticks, series: Indices) -> int:
    """Return how many different pairs of series and time the rows have. `times` are in order."""
    stamps = int(np.count_nonzero(times[1:] != times[:-1])) + 1
    if series.min() == series.max():
        return stamps
    ranks = np.cumsum(np.diff(times, prepend=times[0]) > 0)
    return len(pd.unique(series * stamps + ranks))


def _step_to_resample(options: Options, times: Ticks, file_stamps: Ticks) -> int | None:
    """Return the step between the sorted `times` if they are a meter's, or None if a log's.

    Raises:
        InputError: if the whole file is a meter whose step does not divide the period.
    """
    stamps, _ = runs_of(times)
    step = _even_step(stamps)
    if options.count or step is None or not _fills_grid(stamps, step):
        return None
    if _divides(step, duration(str(options.resample))):
        return step
    if step == _even_step(file_stamps) and not _like_sales(times):
        raise InputError(
            f"rows are {in_words(step)} apart, which does not divide {options.resample}"
        )
    return None


def meter_step(times: Ticks, spacing: Spacing) -> int | None:
    """Return the step between one series' sorted `times` under `--resample`; None for a log."""
    step = spacing.step
    if step is None:
        return None
    stamps, rows_at = runs_of(times)
    if not spacing.is_one_series:
        step = _even_step(stamps) if len(stamps) >= _LEAST_STAMPS else None
        if step is None or not _divides(step, spacing.period):
            return None
        if _like_sales(times) or not _fills_grid(stamps, step):
            return None
    usual = int(np.median(rows_at))
    if (rows_at == usual).mean() >= 0.9 and (fewer := rows_at < usual).any():
        notice(
            f"Most stamps have {usual} rows, but {fewer.sum():,} have fewer, as at "
            f"{as_datetime(stamps[fewer.argmax()])}. The rows that are there were added up."
        )
    return step


def _divides(step: int, period: int) -> bool:
    """Return whether a `period` is a whole number of `step`s. Any shorter step divides months."""
    return period >= step and (period >= MONTH or period % step == 0)


def _like_sales(times: Ticks) -> bool:
    """Return whether many of the sorted `times` share a stamp, in numbers that keep changing.

    Sales that are stamped by the day are like that, though they fill their grid as a meter does.
    """
    _, rows_at = runs_of(times)
    changes = int(np.count_nonzero(np.diff(rows_at)))
    return len(rows_at) <= 0.7 * len(times) and changes > len(rows_at) / 3


def _rounded(times: Ticks, unit: int) -> Ticks:
    """Return `times` rounded to the nearest `unit`."""
    return (times + unit // 2) // unit * unit


def _without_drift(times: Ticks) -> Ticks:
    """Return the sorted `times` rounded to minutes or seconds if all lie near one; else `times`.

    A logger's clock wanders by seconds, and a spreadsheet's by milliseconds.
    """
    within_minute = times % MINUTE
    if not within_minute.any() or (within_minute == 59 * SECOND).all():  # 23:59:59 is on purpose
        return times
    minutes, seconds = _rounded(times, MINUTE), _rounded(times, SECOND)
    if minutes[0] != minutes[-1]:
        are_far_apart = np.quantile(np.diff(runs_of(minutes)[0]), 0.05) >= 4 * MINUTE
        if np.abs(minutes - times).max() < (30 if are_far_apart else 5) * SECOND:
            return minutes
    if seconds[0] != seconds[-1] and np.abs(seconds - times).max() < SECOND // 20:
        return seconds
    return times


def _even_step(stamps: Ticks) -> int | None:
    """Return the shortest common gap between `stamps`, if nearly all are multiples; else None."""
    gaps = np.diff(stamps)
    if not len(gaps):
        return None
    if gaps.min() >= 27 * DAY:
        return MONTH * round(gaps.min() / MONTH)
    lengths, counts = np.unique(gaps, return_counts=True)
    common = lengths[counts >= 0.1 * len(gaps)]
    if not len(common) or counts[lengths % common[0] == 0].sum() < 0.9 * len(gaps):
        return None
    return int(common[0])


def _fills_grid(stamps: Ticks, step: int) -> bool:
    """Return whether `stamps` fill nine in ten of the usual places on the grid of this `step`.

    Three in four of them must also lie at such a place.
    """
    if step >= MONTH:
        return True
    if (stamps[-1] - stamps[0]) // step > MAX_CELLS:
        return False
    expected = usual_stamps(stamps, step, margin=0)
    if step < DAY:  # a day without rows is a holiday or an outage, which says nothing of the rest
        expected = expected[np.isin(expected // DAY, runs_of(stamps // DAY)[0])]
    nearest = stamps[np.minimum(np.searchsorted(stamps, expected), len(stamps) - 1)]
    filled = np.count_nonzero(nearest == expected)
    return bool(filled >= 0.9 * len(expected) and filled >= 0.75 * len(stamps))


def usual_stamps(stamps: Ticks, step: int, margin: int) -> Ticks:
    """Return the grid of this `step`, at only those times of the week that usually have a stamp.

    It reaches `margin` steps beyond the first and the last of `stamps`.
    """
    phase = int(np.median(stamps % step))
    first, last = (stamps[0] - phase) // step, (stamps[-1] - phase) // step
    grid = np.arange(first - margin, last + margin + 1) * step + phase
    if DAY % step:
        return grid
    days, slots_a_day = stamps // DAY, DAY // step
    slots_of_week = weekdays_of(days) * slots_a_day + stamps % DAY // step
    seen = np.bincount(slots_of_week, minlength=7 * slots_a_day).reshape(7, slots_a_day)
    occasions = np.bincount(weekdays_of(runs_of(days)[0]), minlength=7)[:, None]
    # A weekday has its own hours, where it comes round often enough to show them.
    on_most_days = 2 * seen.sum(axis=0) >= occasions.sum()
    in_doubt = (occasions == 1) | (2 * seen == occasions)
    is_open = np.where(in_doubt, on_most_days, 2 * seen > occasions)
    is_usual_weekday = (occasions > 0) & (2 * occasions >= occasions.max() - 1)
    return grid[(is_open & is_usual_weekday)[weekdays_of(grid // DAY), grid % DAY // step]]
