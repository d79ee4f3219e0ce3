"""Find rows that are there twice: in overlapping files, as copies, or when clocks go back."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from alloc_bench.history.ledger import SHARED, Books
from alloc_bench.history.long.columns import Records
from alloc_bench.history.long.spacing import runs_of
from alloc_bench.history.parsing.time_units import DAY, HOUR, Ticks, weekdays_of
from alloc_env.checks import Indices, Mask
from alloc_env.errors import notice

_FEW_STAMPS = 8
_NIGHT_HOURS = (23, 0, 1, 2, 3)
_MONTHS_OF_CHANGE = (2, 3, 4, 9, 10, 11)  # in either hemisphere


def without_overlap(records: Records, rows: Indices, books: Books) -> tuple[Indices, Ticks]:
    """Rows that files share count once. Also gives the times at which such files disagree.

    Files overlap only if they mostly agree while both run: two shops' rows may match by chance.
    """
    disputed = [np.zeros(0, np.int64)]
    if len(records.table.sources) == 1:
        return rows, disputed[0]
    times = records.times
    shared = [np.zeros(0, np.intp)]
    for theirs, ours, is_brief in _rows_while_both_run(records, rows):
        known = _also_in(records, ours, theirs)
        if _mostly_agree(records, ours, theirs, known):
            shared.append(ours[known])
            revised = theirs[~_also_in(records, theirs, ours) & ~np.isnan(records.demand[theirs])]
            disputed.append(np.intersect1d(times[ours[~known]], times[revised]))
        elif is_brief:  # one export ends where the next begins, which corrects its last rows
            disputed.append(np.intersect1d(times[ours], times[theirs]))
        else:
            notice("Some files cover the same times with different rows, and all were read.")
    leaving = np.isin(rows, np.concatenate(shared))
    return books.set_aside(rows, leaving, SHARED), np.concatenate(disputed)


def _rows_while_both_run(
    records: Records, rows: Indices
) -> Iterator[tuple[Indices, Indices, bool]]:
    """Of an earlier file and a later one; and whether they are only a few of either's rows."""
    times = records.times
    files = np.split(rows, np.flatnonzero(np.diff(records.table.files[rows])) + 1)
    firsts = np.array([times[own].min() for own in files])
    lasts = np.array([times[own].max() for own in files])
    for later, own in enumerate(files):
        starts = np.maximum(firsts[:later], firsts[later])
        ends = np.minimum(lasts[:later], lasts[later])
        for earlier in np.flatnonzero(starts <= ends):
            theirs, ours = (
                each[(times[each] >= starts[earlier]) & (times[each] <= ends[earlier])]
                for each in (files[earlier], own)
            )
            is_brief = 4 * len(theirs) < len(files[earlier]) and 4 * len(ours) < len(own)
            if len(theirs) and len(ours):
                yield theirs, ours, is_brief and len(np.unique(times[ours])) <= _FEW_STAMPS


def _also_in(records: Records, rows: Indices, others: Indices) -> Mask:
    """A row that one file has twice and the other once is matched once."""

    def keys(rows: Indices) -> pd.MultiIndex:
        frame = pd.DataFrame({"time": records.times[rows], "print": records.fingerprints[rows]})
        return pd.MultiIndex.from_frame(frame.assign(n=frame.groupby(["time", "print"]).cumcount()))

    return keys(rows).isin(keys(others))


def _mostly_agree(records: Records, ours: Indices, theirs: Indices, known: Mask) -> bool:
    """Zeros match too easily to count."""
    telling = records.demand[ours] > 0
    fewest = min(telling.sum(), np.count_nonzero(records.demand[theirs] > 0))
    return bool((known & telling).sum() >= 0.75 * fewest) if fewest else bool(known.all())


def exact_copies(records: Records, rows: Indices, times: Ticks) -> Mask:
    """The rows that repeat an earlier one of their file in every column. `times` are in order.

    Where stamps usually have two different rows, two that are equal are so by chance.
    """
    _, counts = runs_of(times)
    if counts.max() == 1:
        return np.zeros(len(rows), bool)
    files, prints = records.table.files[rows], records.fingerprints[rows]
    copies = pd.DataFrame({"time": times, "file": files, "print": prints}).duplicated().to_numpy()
    _, different = runs_of(times[~copies])
    usual = np.median(different)
    return copies & np.repeat(counts > usual, counts)


def clock_put_back(times: Ticks, step: int) -> Mask:
    """The rows of an hour in the night that has twice the rows of the hours around it."""
    hours, counts = runs_of(times // HOUR)
    if step > HOUR or len(hours) < 3:
        return np.zeros(len(times), bool)
    doubled = np.zeros(len(hours), bool)
    doubled[1:-1] = (counts[1:-1] == 2 * counts[:-2]) & (counts[1:-1] == 2 * counts[2:])
    doubled &= np.isin(hours % 24, _NIGHT_HOURS)
    if step == HOUR:  # one more row is little evidence, so the date must fit as well
        days = hours * HOUR // DAY
        months = days.astype("M8[D]").astype("M8[M]").astype(np.int64) % 12 + 1
        doubled &= np.isin(months, _MONTHS_OF_CHANGE) & (weekdays_of(days) >= 5)
    _, repeats = runs_of(times)
    return np.repeat(doubled, counts) & np.repeat(repeats % 2 == 0, repeats)
