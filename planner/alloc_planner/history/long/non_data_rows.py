"""Set aside the rows of a long table that hold no data: second headers, footers and totals.

A word alone never makes a row a total. Its place or its numbers must say so too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice, shortened
from alloc_planner.history.files.table import Table
from alloc_planner.history.files.totals import AVERAGE, ROUNDING, TOTAL, TOTAL_ALONE, nearly_equal
from alloc_planner.history.ledger import A_TOTAL, NOT_CHOSEN, OpenLedger
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import (
    Texts,
    distinct,
    equal_to,
    map_distinct,
    matching,
    may_hold_words,
)
from alloc_planner.history.parsing.dates import CLOCK_AFTER_DATE
from alloc_planner.history.parsing.numbers import is_number, same_value
from alloc_planner.history.parsing.time_units import DAY, Ticks
from alloc_planner.history.parsing.timestamps import could_be_stamp

_MOST_HEADER_ROWS = 3
_MOST_FOOTER_ROWS = 20
_BARE_CLOCK = r"^\d\d?:\d\d(:\d\d)?( ?[ap]m)?$"  # 10:00, below 2024-01-31 09:00


def fill_down(table: Table, rows: Indices, options: Options) -> Table:
    """`table` with the dates, and names of episodes, that only the first of their `rows` has."""
    named = dict(table.named)
    for name in filter(None, (*options.time, options.episode_by)):
        texts = named[name]
        ditto = equal_to(texts, '"')
        blank = ditto | equal_to(texts, "")
        if blank.any() and _given_once(blank[rows]):
            wanted = ditto | (blank & _is_labelled(table, name, options))
            named[name] = texts.take(np.where(wanted, _last_above(~blank), np.arange(len(blank))))
            notice(f"The column {name!r} was filled down from the first of each run of rows.")
        elif len(options.time) == 1 and options.episode and matching(texts[:50], _BARE_CLOCK).any():
            clock_only = matching(texts, _BARE_CLOCK)
            dates = pc.replace_substring_regex(texts, CLOCK_AFTER_DATE.pattern, "")
            dated = pc.binary_join_element_wise(dates.take(_last_above(~clock_only)), texts, " ")
            named[name] = pc.if_else(clock_only, dated, texts)
    return replace(table, named=named)


def _is_labelled(table: Table, name: str, options: Options) -> Mask:
    """A row that lacks what tells its neighbours apart may be a subtotal, and gets no date."""
    labels = [table.named[other] for other in options.time if other != name]
    if not labels:
        labels = [texts for key, texts in table.named.items() if key not in (name, options.demand)]
        labels += table.others.values()
    given = [~equal_to(texts, "") for texts in labels]
    return np.any(given, axis=0) if np.any(given) else np.ones(len(table.lines), bool)


def without_grand_total(
    unfilled: Table, rows: Indices, options: Options, ledger: OpenLedger
) -> Indices:
    """`rows` without a last one that has no date in `unfilled`, and is the sum of the others."""
    if len(rows) < 4 or any(unfilled.cell(name, rows[-1]) for name in options.time):
        return rows
    units = np.nan_to_num(ledger.units[rows])
    is_total = units[-1] > 0 and nearly_equal(units[-1:], units[:-1].sum(keepdims=True))[0]
    return ledger.set_aside(rows, (rows == rows[-1]) & is_total, A_TOTAL)


def _given_once(blank: Mask) -> bool:
    """Whether most values are followed by a blank, as against one that was lost here and there."""
    given = np.flatnonzero(~blank[:-1])
    return len(given) > 0 and blank[given + 1].mean() > 0.5


def _last_above(given: Mask) -> Indices:
    return np.maximum.accumulate(np.where(given, np.arange(len(given)), 0))


def chosen_rows(
    named: dict[str, Texts], rows: Indices, options: Options, ledger: OpenLedger
) -> Indices:
    """The `rows` whose `named` cells meet `--where`. Values for one column are alternatives."""
    for name, keeps in dict.fromkeys((each.column, each.keeps) for each in options.where):
        wanted = [
            each.value for each in options.where if (each.column, each.keeps) == (name, keeps)
        ]
        codes, found = distinct(named[name].take(rows))
        matches = np.array([[same_value(cell, value) for cell in found] for value in wanted], bool)
        meets, held = matches.any(axis=0) == keeps, shortened(f"{cell:.30}" for cell in found)
        if not meets.any():
            sign = "=" if keeps else "!="
            raise InputError(f"no row has {name}{sign}{wanted[0]}; that column holds {held}")
        for value in np.array(wanted)[~matches.any(axis=1)]:
            notice(f"No row has {name}={value}, which --where names; that column holds {held}.")
        rows = ledger.set_aside(rows, ~meets[codes], NOT_CHOSEN)
    return rows


def without_undated(table: Table, rows: Indices, options: Options, ledger: OpenLedger) -> Indices:
    """`rows` without those whose place shows that they need no date. Others are errors later."""
    stamps = [table.named[name] for name in options.time]
    lacks_a_part = np.any([equal_to(texts, "") for texts in stamps], axis=0)
    called_total = np.zeros(len(table.lines), bool)
    for texts in stamps:
        if may_hold_words(texts) or len(stamps) > 1:
            called_total |= matching(texts, TOTAL.pattern)
    if lacks_a_part.any():
        called_total |= lacks_a_part & rows_called(table, options, TOTAL_ALONE.fullmatch)
        for run in (rows, rows[::-1]):  # a pivot table has its subtotals above their rows
            called_total[run] |= _sum_of_above(ledger.units[run], lacks_a_part[run])
    rows = ledger.set_aside(rows, called_total[rows], A_TOTAL)
    if not options.count:
        empty = lacks_a_part & equal_to(table.named[str(options.demand)], "")
        rows = ledger.set_aside(rows, empty[rows], "neither a time nor a demand")
    return _without_remarks(table, rows, options, ledger)


def _without_remarks(table: Table, rows: Indices, options: Options, ledger: OpenLedger) -> Indices:
    """Those at the top and at the bottom of each file."""
    heading, footer = np.zeros(len(table.lines), bool), np.zeros(len(table.lines), bool)
    for own in table.by_file(rows):
        for row in own[:_MOST_HEADER_ROWS]:
            if _has_demand(table, row, options) or not _is_remark(table, row, options):
                break
            heading[row] = True
        for row in own[::-1][:_MOST_FOOTER_ROWS]:
            if not _is_remark(table, row, options):
                break
            footer[row] = True
    if (heading | footer)[rows].all():  # none is a date, so let the first be named as unreadable
        return rows
    rows = ledger.set_aside(rows, heading[rows], "a further row of the header")
    return ledger.set_aside(rows, footer[rows], "a footer without a date")


def _has_demand(table: Table, row: int, options: Options) -> bool:
    return not options.count and is_number(table.cell(str(options.demand), row))


def _is_remark(table: Table, row: int, options: Options) -> bool:
    """Not a row of data with a mistyped date: that begins with a digit, and has a demand."""
    cells = [table.cell(name, row) for name in options.time]
    has_units = options.count or _has_demand(table, row, options)
    if has_units and any(cell[:1].isdigit() for cell in cells):
        return False
    if options.episode_by is not None:
        return not (cells[0] and table.cell(options.episode_by, row))
    return not any(could_be_stamp(cell, options.stamp_format) for cell in cells)


def _sum_of_above(units: Array, marked: Mask) -> Mask:
    """Whether each marked row is the sum of those since the last one, or of all above it."""
    running = np.cumsum(np.where(marked, 0, np.nan_to_num(units)))
    since = running - np.append(0, np.where(marked, running, 0)[_last_above(marked)][:-1])
    return marked & (units > 0) & (nearly_equal(units, since) | nearly_equal(units, running))


def rows_called(table: Table, options: Options, says: Callable[[str], object]) -> Mask:
    """The rows of `table` with a label that `says` so, except in a column that `--where` names."""
    skipped = (
        *options.time,
        options.demand,
        *(each.column for each in options.where if each.keeps),
    )
    labels: list[Texts] = [texts for name, texts in table.named.items() if name not in skipped]
    called = np.zeros(len(table.lines), bool)
    for texts in (*labels, *table.others.values()):
        if may_hold_words(texts):
            here = map_distinct(texts, lambda text: bool(says(text)), bool)
            if not here.all():
                called |= here
    return called


def without_totals(
    table: Table, rows: Indices, times: Ticks, options: Options, ledger: OpenLedger
) -> Indices:
    """`rows` without the dated ones that are called totals, if their numbers bear that out."""
    mentioned = rows_called(table, options, _mentions_a_total)[rows]
    if not mentioned.any():
        return rows
    called = rows_called(table, options, TOTAL_ALONE.fullmatch)[rows]
    average = called & rows_called(table, options, AVERAGE.search)[rows]
    if called.all():
        return rows
    units, times, sums = np.nan_to_num(ledger.units[rows]), times[rows], called & ~average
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
            _keep_or_refuse(units, times, sums, ~called, ledger.place(rows[sums.argmax()]))
    wordy = mentioned & ~called  # Total of all shops, but also Total Recall
    could_tell = wordy.sum() > 2 and not options.count
    if could_tell and _are_sums(units, times, wordy, ~mentioned)[wordy].all():
        totals |= wordy
    return ledger.set_aside(rows, totals, A_TOTAL)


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
