"""Rows that say the same thing twice: files that overlap, copies, and a clock that is put back."""

import numpy as np
import pandas as pd

from alloc_bench.history.calendars import DAY, HOUR, Ticks, weekdays_of
from alloc_bench.history.ledger import Books
from alloc_bench.history.records import Records
from alloc_bench.history.spacing import runs_of
from alloc_env.checks import Indices, Mask
from alloc_env.errors import notice

_NIGHT_HOURS = (23, 0, 1, 2, 3)
_MONTHS_OF_CHANGE = (2, 3, 4, 9, 10, 11)  # in either hemisphere


def without_overlap(records: Records, rows: Indices, books: Books) -> tuple[Indices, Ticks]:
    """Rows that files share count once. Also gives the times at which such files disagree.

    Files overlap only if they mostly agree while both run: two shops' rows may match by chance.
    """
    disputed = [np.zeros(0, np.int64)]
    if len(records.table.sources) == 1:
        return rows, disputed[0]
    files, times = records.table.files[rows], records.times[rows]
    members = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(files)) + 1)
    spans = [(times[own].min(), times[own].max()) for own in members]
    shared = np.zeros(len(rows), bool)
    for later, own in enumerate(members):
        for earlier in range(later):
            start = max(spans[earlier][0], spans[later][0])
            end = min(spans[earlier][1], spans[later][1])
            if start > end:
                continue
            theirs, ours = (
                each[(times[each] >= start) & (times[each] <= end)]
                for each in (members[earlier], own)
            )
            known = _also_in(records, rows[ours], rows[theirs])
            if _mostly_agree(records, rows[ours], rows[theirs], known):
                shared[ours[known]] = True
                lacking = theirs[~_also_in(records, rows[theirs], rows[ours])]
                lacking = lacking[~np.isnan(records.demand[rows[lacking]])]
                disputed.append(np.intersect1d(times[ours[~known]], times[lacking]))
            elif start < end:
                notice("Some files cover the same times with different rows, and all were read.")
    return books.set_aside(rows, shared, "also in an earlier file"), np.concatenate(disputed)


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
    """The rows that repeat an earlier one in every column. `times` are in order."""
    if not (times[1:] == times[:-1]).any():
        return np.zeros(len(rows), bool)
    frame = pd.DataFrame({"time": times, "print": records.fingerprints[rows]})
    return frame.duplicated().to_numpy()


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
