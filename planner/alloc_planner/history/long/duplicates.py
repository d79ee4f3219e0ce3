"""Find rows that are there twice: in overlapping files, as copies, or when clocks go back."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import notice
from alloc_planner.history.ledger import SHARED
from alloc_planner.history.parsing.time_units import DAY, HOUR, Ticks, runs_of, weekdays_of
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.records import Records, Rows, positions_by_code

_FEW_STAMPS = 8
_NIGHT_HOURS = (23, 0, 1, 2, 3)
_MONTHS_OF_CHANGE = (2, 3, 4, 9, 10, 11)  # in either hemisphere
_SATURDAY = 5


class _Overlap(NamedTuple):
    """The positions of two files' rows, during the time that both cover."""

    earlier: Indices  # of the file that was given first
    later: Indices
    is_brief: bool  # they are only a few of either file's rows


def drop_overlap(context: ReaderContext, records: Records) -> Records:
    """Return `records` with the rows that files share only once, and their disputes marked.

    Files overlap if they agree row for row while both run, in the columns that are used. They do
    so too if most of a series' rows agree in every column: two shops' rows may match by chance.
    """
    if context.form is Form.WIDE or len(context.ledger.sources) == 1:
        return records
    rows = replace(records.past, disputed=np.zeros(len(records.past), bool))
    rows = _without_rows_of_agreeing_files(context, rows)
    return replace(records, past=_without_rows_of_agreeing_series(context, rows))


def _without_rows_of_agreeing_files(context: ReaderContext, rows: Rows) -> Rows:
    """Return `rows` without the later copies, where two files agree in the columns that are used.

    They may disagree at the first and the last stamp that they share, since an export may begin or
    end among the rows of one stamp. Rows that both have differently there are marked as disputed.
    """
    times, prints = rows.times, fingerprints(context, rows, only_used=True)
    shared, disputed = np.zeros((2, len(rows)), bool)
    for earlier, later, _ in _overlaps(context, rows, np.arange(len(rows))):
        is_copy = _also_in(times, prints, later, earlier)
        only_earlier, only_later = (
            earlier[~_also_in(times, prints, earlier, later)],
            later[~is_copy],
        )
        unmatched, stamps = np.append(only_later, only_earlier), times[np.append(later, earlier)]
        ends = [stamps.min(), stamps.max()]
        has_rows_between = np.count_nonzero(~np.isin(times[later], ends)) >= _FEW_STAMPS
        if not len(unmatched) or (has_rows_between and np.isin(times[unmatched], ends).all()):
            shared[later[is_copy]] = True
            revised = np.intersect1d(times[only_later], times[only_earlier])
            disputed[unmatched] = np.isin(times[unmatched], revised)
    return context.set_aside(replace(rows, disputed=disputed), shared, SHARED)


def _without_rows_of_agreeing_series(context: ReaderContext, rows: Rows) -> Rows:
    """Return `rows` without the later copies, where most of a series' rows agree in every column.

    The series' rows at the stamps that a later file revises are marked as disputed.
    """
    assert rows.disputed is not None
    times, prints = rows.times, fingerprints(context, rows)
    shared, disputed = np.zeros(len(rows), bool), rows.disputed.copy()
    for own in rows.positions_by_series().values():
        for earlier, later, is_brief in _overlaps(context, rows, own):
            is_copy, revised = _also_in(times, prints, later, earlier), times[:0]
            if _mostly_agree(rows.demand[earlier], rows.demand[later], is_copy):
                shared[later[is_copy]] = True
                differs = ~_also_in(times, prints, earlier, later) & ~np.isnan(rows.demand[earlier])
                revised = np.intersect1d(times[later[~is_copy]], times[earlier[differs]])
            elif is_brief:  # one export ends where the next begins, which corrects its last rows
                revised = np.intersect1d(times[later], times[earlier])
            else:
                notice("Some files cover the same times with different rows, and all were read.")
            disputed[own] |= np.isin(times[own], revised)
    return context.set_aside(replace(rows, disputed=disputed), shared, SHARED)


def fingerprints(context: ReaderContext, rows: Rows, only_used: bool = False) -> Indices:
    """Return a number for each of `rows`, equal for rows that say the same apart from their time.

    With `only_used`, the columns that no option names are not compared.
    """
    table, options = context.table, context.options
    assert table is not None
    skipped = (*options.time, options.demand)
    columns = [texts for name, texts in table.named.items() if name not in skipped]
    if not only_used:
        columns += [table.others[key] for key in table.common]
    prints, _ = pd.factorize(rows.demand, use_na_sentinel=False)
    for texts in columns:
        codes = texts.dictionary_encode().indices.to_numpy()[rows.ids]
        prints, _ = pd.factorize(prints * len(texts) + codes)
    return prints


def _overlaps(context: ReaderContext, rows: Rows, positions: Indices) -> Iterator[_Overlap]:
    """Yield the overlap of each two files that cover a common time, among these `positions`."""
    times, positions = rows.times, positions[np.argsort(rows.ids[positions])]
    by_file = positions_by_code(context.ledger.files[rows.ids[positions]])
    files = [positions[own] for own in by_file.values()]
    firsts = np.array([times[own].min() for own in files])
    lasts = np.array([times[own].max() for own in files])
    for j, later_file in enumerate(files):
        starts, ends = np.maximum(firsts[:j], firsts[j]), np.minimum(lasts[:j], lasts[j])
        for i in np.flatnonzero(starts <= ends):
            earlier, later = (
                own[(times[own] >= starts[i]) & (times[own] <= ends[i])]
                for own in (files[i], later_file)
            )
            if len(earlier) and len(later):
                are_few = 4 * len(earlier) < len(files[i]) and 4 * len(later) < len(later_file)
                is_brief = are_few and len(np.unique(times[later])) <= _FEW_STAMPS
                yield _Overlap(earlier, later, is_brief)


def _also_in(times: Ticks, prints: Indices, these: Indices, those: Indices) -> Mask:
    """Return which of `these` positions have a row with the same time and print among `those`.

    A row that is twice among these and once among those is matched once.
    """

    def keys(positions: Indices) -> pd.MultiIndex:
        frame = pd.DataFrame({"time": times[positions], "print": prints[positions]})
        return pd.MultiIndex.from_frame(frame.assign(n=frame.groupby(["time", "print"]).cumcount()))

    return keys(these).isin(keys(those))


def _mostly_agree(earlier: Array, later: Array, is_copy: Mask) -> bool:
    """Return whether three in four of the sales, in the file that has fewer, are in both files.

    `earlier` and `later` are the files' demands, and `is_copy` marks the later rows that match.
    Zeros match too easily to count, unless a file has nothing else; then all must match.
    """
    fewest_sales = min(np.count_nonzero(later > 0), np.count_nonzero(earlier > 0))
    if not fewest_sales:
        return bool(is_copy.all())
    return bool(np.count_nonzero(is_copy & (later > 0)) >= 0.75 * fewest_sales)


def exact_copies(times: Ticks, files: Indices, prints: Indices) -> Mask:
    """Return which rows repeat an earlier one of their file in every column. `times` are in order.

    Only a stamp with more rows than usual has copies: elsewhere, two rows are equal by chance.
    """
    _, rows_at = runs_of(times)
    copies = pd.DataFrame({"time": times, "file": files, "print": prints}).duplicated().to_numpy()
    _, different_rows_at = runs_of(times[~copies])
    return copies & np.repeat(rows_at > np.median(different_rows_at), rows_at)


def clock_put_back(times: Ticks, step: int) -> Mask:
    """Return which of a meter's sorted `times` are in the hour that a clock change repeats.

    That is an hour in the night with twice the rows of the hours around it.
    """
    hours, rows_in = runs_of(times // HOUR)
    if step > HOUR or len(hours) < 3:
        return np.zeros(len(times), bool)
    doubled = np.zeros(len(hours), bool)
    doubled[1:-1] = (rows_in[1:-1] == 2 * rows_in[:-2]) & (rows_in[1:-1] == 2 * rows_in[2:])
    doubled &= np.isin(hours % 24, _NIGHT_HOURS)
    if step == HOUR:  # one more row is little evidence, so the date must fit as well
        days = hours * HOUR // DAY
        months = days.astype("M8[D]").astype("M8[M]").astype(np.int64) % 12 + 1
        doubled &= np.isin(months, _MONTHS_OF_CHANGE) & (weekdays_of(days) >= _SATURDAY)
    _, rows_at = runs_of(times)
    return np.repeat(doubled, rows_in) & np.repeat(rows_at % 2 == 0, rows_at)
