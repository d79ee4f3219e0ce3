"""Totals and averages that stand among the dated rows of a long table.

A word alone never makes a row a total. Its place or its numbers must say so too.
"""

from collections.abc import Callable

import numpy as np

from alloc_bench.history.calendars import DAY, Ticks
from alloc_bench.history.columns import Table
from alloc_bench.history.grid import Texts, map_distinct, may_hold_words
from alloc_bench.history.ledger import A_TOTAL, Books
from alloc_bench.history.options import Options
from alloc_bench.history.totals import AVERAGE, ROUNDING, TOTAL, TOTAL_ALONE, nearly_equal
from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice


def rows_called(table: Table, options: Options, says: Callable[[str], object]) -> Mask:
    """The rows of `table` with a label that `says` so, except in a column that `--where` names."""
    skipped = (*options.time, options.demand, *(name for name, _ in options.where))
    labels: list[Texts] = [texts for name, texts in table.named.items() if name not in skipped]
    called = np.zeros(len(table.lines), bool)
    for texts in (*labels, *table.others.values()):
        if may_hold_words(texts):
            here = map_distinct(texts, lambda text: bool(says(text)), bool)
            if not here.all():
                called |= here
    return called


def without_totals(
    table: Table, rows: Indices, times: Ticks, options: Options, books: Books
) -> Indices:
    """`rows` without the dated ones that are called totals, if their numbers bear that out."""
    mentioned = rows_called(table, options, _mentions_a_total)[rows]
    if not mentioned.any():
        return rows
    called = rows_called(table, options, TOTAL_ALONE.fullmatch)[rows]
    average = called & rows_called(table, options, AVERAGE.search)[rows]
    if called.all():
        return rows
    units, times, sums = np.nan_to_num(books.units[rows]), times[rows], called & ~average
    totals = np.zeros(len(rows), bool)
    if average.any() and _mostly(_are_averages(units, times, average, ~called)[average]):
        totals |= average
    if sums.any():
        if options.count:
            borne_out = _closes_its_stamp(times)
        else:
            borne_out = _are_sums(units, times, sums, ~called)
        if _mostly(borne_out[sums]):
            totals |= sums
        else:
            _keep_or_refuse(units, times, sums, ~called, books.place(rows[sums.argmax()]))
    wordy = mentioned & ~called  # Total of all shops, but also Total Recall
    could_tell = wordy.sum() > 2 and not options.count
    if could_tell and _are_sums(units, times, wordy, ~mentioned)[wordy].all():
        totals |= wordy
    return books.set_aside(rows, totals, A_TOTAL)


def _mentions_a_total(label: str) -> bool:
    return bool(TOTAL.search(label) or TOTAL_ALONE.fullmatch(label))


def _mostly(truths: Mask) -> bool:
    return bool(truths.mean() >= 0.75)


def _keep_or_refuse(units: Array, times: Ticks, marked: Mask, plain: Mask, place: str) -> None:
    """Rows that always exceed the others might be a product, or a total with unlisted ones."""
    stamps = np.unique(times, return_inverse=True)[1]
    others = _sums_by(stamps, units * plain)
    if marked.sum() > 2 and ((units >= others) & (others > 0))[marked].mean() >= 0.95:
        raise InputError(
            f"rows such as {place} are called totals, but exceed the sum of the others; "
            "name the rows to read with --where, once for each value"
        )
    notice(f"Rows such as {place} are called totals, but add up no others, and were kept.")


def _closes_its_stamp(times: Ticks) -> Mask:
    """Whether a row is the last of several with its stamp, as a receipt's total is."""
    as_above = np.append(False, times[1:] == times[:-1])
    return as_above & ~np.append(as_above[1:], False)


def _sums_by(groups: Indices, values: Array | Mask) -> Array:
    """For each row, the sum over its group."""
    return np.bincount(groups, values).astype(float)[groups]


def _groupings(times: Ticks, marked: Mask) -> list[Indices]:
    """What a marked row may sum up: its stamp, its day, the run above or below it, or the file."""
    same_stamp = np.unique(times, return_inverse=True)[1]
    same_day = np.unique(times // DAY, return_inverse=True)[1]
    run_below = np.cumsum(marked, dtype=np.intp)
    return [same_stamp, same_day, run_below - marked, run_below, np.zeros(len(times), np.intp)]


def _are_sums(units: Array, times: Ticks, marked: Mask, plain: Mask) -> Mask:
    same_stamp, *wider = _groupings(times, marked)
    claimed, sums = _sums_by(same_stamp, units * marked), _sums_by(same_stamp, units * plain)
    levels = np.maximum(np.round(claimed / np.where(sums > 0, sums, 1)), 1)  # regions, then all
    found = _sums_by(same_stamp, plain) > 0
    found &= levels <= _sums_by(same_stamp, marked)
    found &= np.abs(claimed - levels * sums) <= ROUNDING * np.abs(claimed)
    for groups in wider:
        is_sum = nearly_equal(units, _sums_by(groups, units * plain))
        found |= is_sum & (_sums_by(groups, plain) > 1)
    return found


def _are_averages(units: Array, times: Ticks, marked: Mask, plain: Mask) -> Mask:
    """Demand is often about average, so not where the row fills a place among the plain ones."""
    found = np.zeros(len(units), bool)
    for groups in _groupings(times, marked):
        counts = _sums_by(groups, plain)
        means = _sums_by(groups, units * plain) / np.maximum(counts, 1)
        found |= (counts > 1) & nearly_equal(units, means, rounded=True)
    fills_a_place = ~np.isin(times, times[plain]) & np.isin(times % DAY, times[plain] % DAY)
    return found & ~fills_a_place
