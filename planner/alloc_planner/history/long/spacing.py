"""Infer the time step, and whether the rows are regular readings (a meter) or sales (a log).

A meter has a row at nine in ten of the stamps on its grid, in the hours that it covers. So a row
that it lacks is a gap. A log has a row whenever something happened.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from alloc_env.errors import InputError, notice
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
from alloc_planner.history.records import Records
from alloc_planner.history.timeline import MAX_CELLS

_LEAST_STAMPS = 10  # that show one series of many to be a meter


@dataclass(frozen=True)
class Spacing:
    """How the stamps of all series are spaced."""

    times: Ticks  # of every row of the file; a meter's are put on its grid
    step: int | None  # between the stamps; None for a log
    period: int
    has_clock_times: bool
    is_one_series: bool  # the file has no other, not even among the rows that --where drops


def find_spacing(records: Records) -> Spacing:
    """The spacing of the rows that are in use: a meter's, or under `--resample` a log's."""
    options, times, others = records.options, records.in_use(records.times), records.others.times
    first, last = others.min(initial=times[0]), others.max(initial=times[-1])
    if first == last:
        raise InputError("there is only one time stamp; is the time of day in a second column?")
    if as_datetime(last).year - as_datetime(first).year > 200 or as_datetime(last).year > 2200:
        raise InputError(
            f"the stamps run from {as_datetime(first)} to {as_datetime(last)}; is one wrong?"
        )
    steady = _without_drift(times)
    stamps = everyones = runs_of(steady)[0]
    step = _even_step(np.diff(stamps))
    if len(others):
        everyones = np.union1d(stamps, _without_drift(np.sort(others)))
    if options.resample is None:
        if len(others) and (
            step is None
            or len(stamps) < _LEAST_STAMPS
            or not _fills_grid(stamps, step)
            or step > DAY
        ):
            step = _even_step(np.diff(everyones)) or step  # a slow seller skips most stamps
        period = _step_as_period(records, steady, step)
    else:
        period = duration(options.resample)
        if options.count or (step is not None and not _fills_grid(stamps, step)):
            step = None
        if step is not None and not _divides(step, period):
            if step == _even_step(np.diff(everyones)) and not _like_sales(steady):
                raise InputError(
                    f"rows are {in_words(step)} apart, which does not divide {options.resample}"
                )
            step = None
    is_one_series = not (options.series or len(others))
    if is_one_series and options.resample and _like_sales(steady):
        step = None
    all_times = records.times
    if step is not None and steady is not times:
        all_times = all_times.copy()
        all_times[records.rows] = steady
        all_times[records.future] = (all_times[records.future] + SECOND * 30) // MINUTE * MINUTE
    has_clock_times = bool((everyones[:1_000] % DAY).any() or (everyones % DAY).any())
    return Spacing(all_times, step, period, has_clock_times, is_one_series)


def _step_as_period(records: Records, times: Ticks, step: int | None) -> int:
    """Without --resample, each row is one period."""
    if step is None or records.options.count:
        cause = "rows are counted" if records.options.count else "the stamps are not evenly spaced"
        raise InputError(f"{cause}; gather them into periods, as with --resample 1h")
    different = int(np.count_nonzero(times[1:] != times[:-1])) + 1
    if records.options.series:
        ranks = np.cumsum(np.diff(times, prepend=times[0]) > 0)
        different = len(pd.unique(records.in_use(records.series.codes) * different + ranks))
    if different <= 0.7 * len(times):
        raise InputError(
            f"many rows share a time stamp; to add them up, pass --resample '{in_words(step)}'"
            ". Or else choose among them with --where, keep them apart with --series, "
            "or name the clock's column in a second --time"
        )
    return step


def meter_step(times: Ticks, spacing: Spacing) -> int | None:
    """Under --resample, the step between one series' sorted `times`; None if it is a log."""
    step = spacing.step
    if step is None:
        return None
    stamps, counts = runs_of(times)
    if not spacing.is_one_series:
        step = _even_step(np.diff(stamps)) if len(stamps) >= _LEAST_STAMPS else None
        if step is None or not _divides(step, spacing.period):
            return None
        if _like_sales(times) or not _fills_grid(stamps, step):
            return None
    usual = int(np.median(counts))
    if (counts == usual).mean() >= 0.9 and (fewer := counts < usual).any():
        notice(
            f"Most stamps have {usual} rows, but {fewer.sum():,} have fewer, as at "
            f"{as_datetime(stamps[fewer.argmax()])}. The rows that are there were added up."
        )
    return step


def _divides(step: int, period: int) -> bool:
    return period >= step and (period >= MONTH or not period % step)


def _like_sales(times: Ticks) -> bool:
    """Sales that are stamped by the day fill their grid too, but come in changing numbers."""
    _, counts = runs_of(times)
    changes = int(np.count_nonzero(np.diff(counts)))
    return len(counts) <= 0.7 * len(times) and changes > len(counts) / 3


def _without_drift(times: Ticks) -> Ticks:
    """A logger's clock wanders by seconds, and a spreadsheet's by milliseconds."""
    within_minute = times % MINUTE
    if not within_minute.any() or (within_minute == 59 * SECOND).all():  # 23:59:59 is on purpose
        return times
    minutes, seconds = ((times + unit // 2) // unit * unit for unit in (MINUTE, SECOND))
    far_apart = (
        minutes[0] != minutes[-1] and np.quantile(np.diff(runs_of(minutes)[0]), 0.05) >= 4 * MINUTE
    )
    drift = np.abs(minutes - times).max()
    if minutes[0] != minutes[-1] and drift < (30 if far_apart else 5) * SECOND:
        return minutes
    if seconds[0] != seconds[-1] and np.abs(seconds - times).max() < SECOND // 20:
        return seconds
    return times


def _even_step(gaps: Ticks) -> int | None:
    """The shortest gap that is common, if nearly all others are multiples of it."""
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
    if step >= MONTH:
        return True
    if (stamps[-1] - stamps[0]) // step > MAX_CELLS:
        return False
    expected = usual_stamps(stamps, step, margin=0)
    if step < DAY:  # a day without rows is a holiday or an outage, which says nothing of the rest
        expected = expected[np.isin(expected // DAY, runs_of(stamps // DAY)[0])]
    found = stamps[np.minimum(np.searchsorted(stamps, expected), len(stamps) - 1)]
    met = np.count_nonzero(found == expected)
    return bool(met >= 0.9 * len(expected) and met >= 0.75 * len(stamps))


def usual_stamps(stamps: Ticks, step: int, margin: int) -> Ticks:
    """The grid at the times of the week that usually have a row, to `margin` steps outside."""
    phase = int(np.median(stamps % step))
    first, last = (stamps[0] - phase) // step, (stamps[-1] - phase) // step
    grid = np.arange(first - margin, last + margin + 1) * step + phase
    if DAY % step:
        return grid
    days, size = stamps // DAY, DAY // step
    seen = np.bincount(weekdays_of(days) * size + stamps % DAY // step, minlength=7 * size)
    seen = seen.reshape(7, size)
    occasions = np.bincount(weekdays_of(runs_of(days)[0]), minlength=7)[:, None]
    # A weekday has its own hours, where it comes round often enough to show them.
    on_most_days = 2 * seen.sum(axis=0) >= occasions.sum()
    in_doubt = (occasions == 1) | (2 * seen == occasions)
    is_open = np.where(in_doubt, on_most_days, 2 * seen > occasions)
    is_open &= (occasions > 0) & (2 * occasions >= occasions.max() - 1)
    return grid[is_open[weekdays_of(grid // DAY), grid % DAY // step]]
