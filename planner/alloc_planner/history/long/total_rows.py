"""Set aside the dated rows of a long table that are totals or averages of other rows.

A word alone never makes a row a total. Its place or its numbers must say so too.
"""

from collections.abc import Callable

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice
from alloc_planner.history.files.table import FileTable
from alloc_planner.history.files.totals import AVERAGE, ROUNDING, TOTAL, TOTAL_ALONE, nearly_equal
from alloc_planner.history.ledger import A_TOTAL, OpenLedger
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import map_distinct, may_hold_words
from alloc_planner.history.parsing.time_units import DAY, Ticks


def rows_with_label(table: FileTable, options: Options, matches: Callable[[str], object]) -> Mask:
    """Return which rows of `table` have a label that `matches`.

    A column does not count if `--where` chooses by it, or if all of its cells match.
    """
    chosen_by = [condition.column for condition in options.where if condition.keeps]
    skipped = (*options.time, options.demand, *chosen_by)
    labels = [texts for name, texts in table.named.items() if name not in skipped]
    found = np.zeros(len(table.lines), bool)
    for texts in (*labels, *table.others.values()):
        if may_hold_words(texts):
            in_column = map_distinct(texts, lambda text: bool(matches(text)), bool)
            if not in_column.all():
                found |= in_column
    return found


def without_totals(
    table: FileTable, ids: Indices, times: Ticks, options: Options, ledger: OpenLedger
) -> Indices:
    """Return `ids` without the rows that are called totals, if their numbers bear that out."""
    mentions_total = rows_with_label(table, options, _mentions_a_total)[ids]
    if not mentions_total.any():
        return ids
    called_total = rows_with_label(table, options, TOTAL_ALONE.fullmatch)[ids]
    if called_total.all():
        return ids
    called_average = called_total & rows_with_label(table, options, AVERAGE.search)[ids]
    called_sum, plain = called_total & ~called_average, ~called_total
    units, times = np.nan_to_num(ledger.units[ids]), times[ids]

    totals = np.zeros(len(ids), bool)
    if called_average.any():
        fits = _equal_a_mean(units, times, called_average, plain)
        if _mostly(fits[called_average]):
            totals |= called_average
    if called_sum.any():
        fits = (
            _last_of_stamp(times)
            if options.count
            else _equal_a_sum(units, times, called_sum, plain)
        )
        if _mostly(fits[called_sum]):
            totals |= called_sum
        else:
            _refuse_or_announce(units, times, called_sum, plain, ledger.place(ids[called_sum][0]))
    in_a_phrase = mentions_total & ~called_total  # Total of all shops, but also Total Recall
    numbers_can_tell = in_a_phrase.sum() > 2 and not options.count
    if (
        numbers_can_tell
        and _equal_a_sum(units, times, in_a_phrase, ~mentions_total)[in_a_phrase].all()
    ):
        totals |= in_a_phrase
    return ledger.set_aside(ids, totals, A_TOTAL)


def _mentions_a_total(label: str) -> bool:
    """Return whether `label` has a word for a total or an average anywhere in it."""
    return bool(TOTAL.search(label) or TOTAL_ALONE.fullmatch(label))


def _mostly(truths: Mask) -> bool:
    """Return whether at least three in four of `truths` hold."""
    return bool(truths.mean() >= 0.75)


def _refuse_or_announce(units: Array, times: Ticks, marked: Mask, plain: Mask, place: str) -> None:
    """Give a notice that the `marked` rows are kept, though they are called totals.

    Raises:
        InputError: if they always exceed the `plain` rows of their stamp. Then they might be a
            product, or a total that includes unlisted ones.
    """
    others = _group_sums(np.unique(times, return_inverse=True)[1], units * plain)
    exceeds_others = (units >= others) & (others > 0)
    if marked.sum() > 2 and exceeds_others[marked].mean() >= 0.95:
        raise InputError(
            f"rows such as {place} are called totals, but exceed the sum of the others; "
            "name the rows to read with --where, once for each value"
        )
    notice(f"Rows such as {place} are called totals, but add up no others, and were kept.")


def _last_of_stamp(times: Ticks) -> Mask:
    """Return which rows are the last of several with one stamp, as a receipt's total is."""
    as_above = np.append(False, times[1:] == times[:-1])
    return as_above & ~np.append(as_above[1:], False)


def _group_sums(groups: Indices, values: Array | Mask) -> Array:
    """Return, for each row, the sum of `values` over the rows of its group."""
    return np.bincount(groups, values).astype(float)[groups]


def _groupings(times: Ticks, marked: Mask) -> list[Indices]:
    """Return each row's group, in each of five ways that a `marked` row may sum up others.

    They are by stamp, by day, by the run above a marked row, by the run below one, and all as one.
    """
    by_stamp = np.unique(times, return_inverse=True)[1]
    by_day = np.unique(times // DAY, return_inverse=True)[1]
    run_below = np.cumsum(marked, dtype=np.intp)
    return [by_stamp, by_day, run_below - marked, run_below, np.zeros(len(times), np.intp)]


def _equal_a_sum(units: Array, times: Ticks, marked: Mask, plain: Mask) -> Mask:
    """Return which rows equal the sum of the `plain` rows in one of their groups.

    The `marked` rows of one stamp may share that sum, at several levels: by region, and in all.
    """
    by_stamp, *wider = _groupings(times, marked)
    claimed, sums = _group_sums(by_stamp, units * marked), _group_sums(by_stamp, units * plain)
    levels = np.maximum(np.round(claimed / np.where(sums > 0, sums, 1)), 1)
    found = _group_sums(by_stamp, plain) > 0
    found &= levels <= _group_sums(by_stamp, marked)
    found &= np.abs(claimed - levels * sums) <= ROUNDING * np.abs(claimed)
    for groups in wider:
        is_sum = nearly_equal(units, _group_sums(groups, units * plain))
        found |= is_sum & (_group_sums(groups, plain) > 1)
    return found


def _equal_a_mean(units: Array, times: Ticks, marked: Mask, plain: Mask) -> Mask:
    """Return which rows equal the mean of the `plain` rows in one of their groups.

    Demand is often about average, so a row does not count if it fills a gap among the plain ones.
    """
    found = np.zeros(len(units), bool)
    for groups in _groupings(times, marked):
        counts = _group_sums(groups, plain)
        means = _group_sums(groups, units * plain) / np.maximum(counts, 1)
        found |= (counts > 1) & nearly_equal(units, means, rounded=True)
    fills_a_gap = ~np.isin(times, times[plain]) & np.isin(times % DAY, times[plain] % DAY)
    return found & ~fills_a_gap
