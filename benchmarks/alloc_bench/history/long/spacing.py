"""How the stamps are spaced, and whether they are a meter's or a log's.

A meter has a row at nine in ten of the stamps on its grid, in the hours that it covers. So a row
that it lacks is a gap. A log has a row whenever something happened.
"""

from dataclasses import dataclass

import numpy as np

from alloc_bench.history.options import Options
from alloc_bench.history.parsing.time_units import (
    DAY,
    MINUTE,
    MONTH,
    SECOND,
    Ticks,
    as_datetime,
    in_words,
    weekdays_of,
)
from alloc_env.errors import InputError, notice

MAX_SPAN = 25_000_000  # periods, or rows at the file's own spacing, from the first to the last


@dataclass(frozen=True)
class Spacing:
    """The stamps, and how far apart they are."""

    times: Ticks  # in order; a meter's are put on its grid
    step: int | None  # between a meter's stamps; None for a log


def find_spacing(times: Ticks, options: Options) -> Spacing:
    """The spacing of `times`, which are in order: a meter's, or under `--resample` a log's."""
    first, last = as_datetime(times[0]), as_datetime(times[-1])
    if first == last:
        raise InputError("there is only one time stamp; is the time of day in a second column?")
    if last.year - first.year > 200:
        raise InputError(f"the stamps run from {first} to {last}; is one wrong?")
    steady = _without_drift(times)
    stamps, counts = runs_of(steady)
    step = _even_step(np.diff(stamps))
    crowded = len(stamps) <= 0.7 * len(times)
    if options.resample is None:
        if step is None or options.count:
            cause = "rows are counted" if options.count else "the stamps are not evenly spaced"
            raise InputError(f"{cause}; gather them into periods, as with --resample 1h")
        if crowded:
            raise InputError(
                f"many rows share a time stamp; to add them up, pass --resample '{in_words(step)}'"
                ". Or else choose among them with --where, keep them apart with --series, "
                "or name the clock's column in a second --time"
            )
        return Spacing(steady, step)
    # Sales that are stamped by the day fill their grid too, but come in changing numbers.
    like_sales = crowded and np.count_nonzero(np.diff(counts)) > len(counts) / 3
    if step is None or options.count or like_sales or not _fills_grid(stamps, step):
        how = options.aggregate or "sum"
        notice(f"The rows were taken as a log of separate records; a period holds their {how}.")
        return Spacing(times, None)
    usual = int(np.median(counts))
    if (counts == usual).mean() >= 0.9 and (fewer := counts < usual).any():
        notice(
            f"Most stamps have {usual} rows, but {fewer.sum():,} have fewer, as at "
            f"{as_datetime(stamps[fewer.argmax()])}. The rows that are there were added up."
        )
    return Spacing(steady, step)


def runs_of(times: Ticks) -> tuple[Ticks, Ticks]:
    """The different values of a sorted array, and how often each occurs."""
    starts = np.flatnonzero(np.append(True, times[1:] != times[:-1])[: len(times)])
    return times[starts], np.diff(starts, append=len(times))


def _without_drift(times: Ticks) -> Ticks:
    """A logger's clock wanders by seconds, and a spreadsheet's by milliseconds."""
    within_minute = times % MINUTE
    if not within_minute.any() or (within_minute == 59 * SECOND).all():  # 23:59:59 is on purpose
        return times
    minutes, seconds = ((times + unit // 2) // unit * unit for unit in (MINUTE, SECOND))
    far_apart = np.quantile(np.diff(runs_of(times)[0]), 0.05) >= 4 * MINUTE
    drift = np.abs(minutes - times).max()
    if minutes[0] != minutes[-1] and drift < (30 if far_apart else 5) * SECOND:
        return minutes
    if seconds[0] != seconds[-1] and np.abs(seconds - times).max() < SECOND // 20:
        return seconds
    return times


def _even_step(gaps: Ticks) -> int | None:
    """The shortest gap that is common, if nearly all others are multiples of it."""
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
    if (stamps[-1] - stamps[0]) // step > MAX_SPAN:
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
