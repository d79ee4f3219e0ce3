"""Find rows that are there twice: in overlapping files, as copies, or when clocks go back."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from alloc_env.checks import Indices, Mask
from alloc_env.errors import notice
from alloc_planner.history.ledger import SHARED
from alloc_planner.history.parsing.time_units import DAY, HOUR, Ticks, runs_of, weekdays_of
from alloc_planner.history.records import Records

_FEW_STAMPS = 8
_NIGHT_HOURS = (23, 0, 1, 2, 3)
_MONTHS_OF_CHANGE = (2, 3, 4, 9, 10, 11)  # in either hemisphere


def drop_overlap(records: Records) -> Records:
    """Count once the rows that files share, and mark those on which such files disagree.

    Files overlap if they agree row for row while both run, in the columns that are used. They do
    so too if most of a series' rows agree in every column: two shops' rows may match by chance.
    """
    if records.table is None or len(records.table.sources) == 1:
        return records
    times, used = records.times, fingerprints(records, only_used=True)
    shared, disputed = np.zeros(len(times), bool), np.zeros(len(times), bool)
    for theirs, ours, _ in _rows_while_both_run(records, records.rows):
        known = _also_in(times, used, ours, theirs)
        unmatched = np.append(ours[~known], theirs[~_also_in(times, used, theirs, ours)])
        # An export may begin or end among the rows of one stamp.
        first, last = times[np.append(ours, theirs)].min(), times[np.append(ours, theirs)].max()
        has_inside = ((times[ours] > first) & (times[ours] < last)).sum() >= _FEW_STAMPS
        at_the_ends = np.isin(times[unmatched], [first, last]).all()
        if not len(unmatched) or (has_inside and at_the_ends):
            shared[ours[known]] = True
            revised = np.intersect1d(times[ours[~known]], times[np.setdiff1d(unmatched, ours)])
            disputed[unmatched] = np.isin(times[unmatched], revised)
    records = records.without(shared[records.rows], SHARED)

    prints = fingerprints(records)
    for rows in records.series.split(records.rows).values():
        for theirs, ours, is_brief in _rows_while_both_run(records, rows):
            known, revised = _also_in(times, prints, ours, theirs), times[:0]
            if _mostly_agree(records, ours, theirs, known):
                shared[ours[known]] = True
                differ = ~_also_in(times, prints, theirs, ours) & ~np.isnan(records.demand[theirs])
                revised = np.intersect1d(times[ours[~known]], times[theirs[differ]])
            elif is_brief:  # one export ends where the next begins, which corrects its last rows
                revised = np.intersect1d(times[ours], times[theirs])
            else:
                notice("Some files cover the same times with different rows, and all were read.")
            disputed[rows] |= np.isin(times[rows], revised)
    return replace(records.without(shared[records.rows], SHARED), disputed=disputed)


def fingerprints(records: Records, only_used: bool = False) -> Indices:
    """A number for each row, equal for rows that say the same apart from their time."""
    table, skipped = records.table, (*records.options.time, records.options.demand)
    assert table is not None
    columns = [texts for name, texts in table.named.items() if name not in skipped]
    columns += [] if only_used else [table.others[key] for key in table.common]
    prints = pd.factorize(records.demand, use_na_sentinel=False)[0]
    for texts in columns:
        prints = pd.factorize(prints * len(prints) + texts.dictionary_encode().indices.to_numpy())[
            0
        ]
    return prints


def _rows_while_both_run(
    records: Records, rows: Indices
) -> Iterator[tuple[Indices, Indices, bool]]:
    """Of an earlier file and a later one; and whether they are only a few of either's rows."""
    times, rows = records.times, np.sort(rows)
    files = np.split(rows, np.flatnonzero(np.diff(records.ledger.files[rows])) + 1)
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


def _also_in(times: Ticks, prints: Indices, rows: Indices, others: Indices) -> Mask:
    """A row that one file has twice and the other once is matched once."""

    def keys(rows: Indices) -> pd.MultiIndex:
        frame = pd.DataFrame({"time": times[rows], "print": prints[rows]})
        return pd.MultiIndex.from_frame(frame.assign(n=frame.groupby(["time", "print"]).cumcount()))

    return keys(rows).isin(keys(others))


def _mostly_agree(records: Records, ours: Indices, theirs: Indices, known: Mask) -> bool:
    """Zeros match too easily to count."""
    telling = records.demand[ours] > 0
    fewest = min(telling.sum(), np.count_nonzero(records.demand[theirs] > 0))
    return bool((known & telling).sum() >= 0.75 * fewest) if fewest else bool(known.all())


def exact_copies(times: Ticks, files: Indices, prints: Indices) -> Mask:
    """The rows that repeat an earlier one of their file in every column. `times` are in order.

    Where stamps usually have two different rows, two that are equal are so by chance.
    """
    _, counts = runs_of(times)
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
