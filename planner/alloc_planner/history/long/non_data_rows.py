"""Find the rows of a long table that hold data: not second headers, footers or undated totals."""

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, counted, notice, shortened
from alloc_planner.history.files.table import FileTable
from alloc_planner.history.files.totals import TOTAL, TOTAL_ALONE, nearly_equal
from alloc_planner.history.ledger import A_TOTAL, NOT_CHOSEN, OpenLedger
from alloc_planner.history.long.filling_down import last_above
from alloc_planner.history.long.total_rows import rows_with_label
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, distinct, equal_to, matching, may_hold_words
from alloc_planner.history.parsing.numbers import is_number, same_value
from alloc_planner.history.parsing.timestamps import could_be_stamp

_MOST_HEADER_LINES = 3
_MOST_FOOTER_LINES = 20


def chosen_rows(
    named: dict[str, Texts], ids: Indices, options: Options, ledger: OpenLedger
) -> Indices:
    """Return the `ids` of the rows whose `named` cells meet `--where`, and set aside the others.

    Values for one column are alternatives.
    """
    values_by_test: dict[tuple[str, bool], list[str]] = {}
    for condition in options.where:
        values_by_test.setdefault((condition.column, condition.keeps), []).append(condition.value)
    for (name, keeps), values in values_by_test.items():
        codes, cells = distinct(named[name].take(ids))
        matches = np.array([[same_value(cell, value) for cell in cells] for value in values], bool)
        meets, held = matches.any(axis=0) == keeps, shortened(f"{cell:.30}" for cell in cells)
        if not meets.any():
            sign = "=" if keeps else "!="
            raise InputError(f"no row has {name}{sign}{values[0]}; that column holds {held}")
        for value in np.array(values)[~matches.any(axis=1)]:
            notice(f"No row has {name}={value}, which --where names; that column holds {held}.")
        if keeps and "" in cells and not meets[cells.index("")]:
            blanks = counted(int(np.count_nonzero(codes == cells.index(""))), "row")
            notice(f"--where drops {blanks} in which {name!r} is blank; {name}= keeps them too.")
        ids = ledger.set_aside(ids, ~meets[codes], NOT_CHOSEN)
    return ids


def without_grand_total(
    unfilled: FileTable, ids: Indices, options: Options, ledger: OpenLedger
) -> Indices:
    """Return `ids` without a last row that has no date in `unfilled` and sums up the others."""
    if len(ids) < 4 or any(unfilled.cell(name, ids[-1]) for name in options.time):
        return ids
    units = np.nan_to_num(ledger.units[ids])
    is_total = units[-1] > 0 and nearly_equal(units[-1:], units[:-1].sum(keepdims=True))[0]
    return ledger.set_aside(ids, (ids == ids[-1]) & is_total, A_TOTAL)


def without_undated(
    table: FileTable, ids: Indices, options: Options, ledger: OpenLedger
) -> Indices:
    """Return `ids` without the totals, empty rows and remarks that have no date.

    Any other row without a date stays, and is an error later.
    """
    stamps = [table.named[name] for name in options.time]
    lacks_a_part = np.any([equal_to(texts, "") for texts in stamps], axis=0)
    is_total = np.zeros(len(table.lines), bool)
    for texts in stamps:
        if may_hold_words(texts) or len(stamps) > 1:
            is_total |= matching(texts, TOTAL.pattern)
    if lacks_a_part.any():
        is_total |= lacks_a_part & rows_with_label(table, options, TOTAL_ALONE.fullmatch)
        for run in (ids, ids[::-1]):  # a pivot table has its subtotals above their rows
            is_total[run] |= _sums_rows_above(ledger.units[run], lacks_a_part[run])
    ids = ledger.set_aside(ids, is_total[ids], A_TOTAL)
    if not options.count:
        is_empty = lacks_a_part & equal_to(table.named[str(options.demand)], "")
        ids = ledger.set_aside(ids, is_empty[ids], "neither a time nor a demand")
    return _without_remarks(table, ids, options, ledger)


def _sums_rows_above(units: Array, marked: Mask) -> Mask:
    """Return which `marked` rows equal the sum of the others above: all, or since the last mark."""
    running = np.cumsum(np.where(marked, 0, np.nan_to_num(units)))
    at_last_mark = np.append(0, np.where(marked, running, 0)[last_above(marked)][:-1])
    is_a_sum = nearly_equal(units, running - at_last_mark) | nearly_equal(units, running)
    return marked & (units > 0) & is_a_sum


def _without_remarks(
    table: FileTable, ids: Indices, options: Options, ledger: OpenLedger
) -> Indices:
    """Return `ids` without the remarks at the top and at the bottom of each file."""
    heading, footer = np.zeros((2, len(table.lines)), bool)
    for own in table.by_file(ids):
        cells_a_line = np.count_nonzero(table.lines[own] == table.lines[own[0]]) if len(own) else 0
        for row in own[: _MOST_HEADER_LINES * cells_a_line]:
            if _has_a_number_as_demand(table, row, options) or not _is_remark(table, row, options):
                break
            heading[row] = True
        for row in own[::-1][: _MOST_FOOTER_LINES * cells_a_line]:
            if not _is_remark(table, row, options):
                break
            footer[row] = True
    if (heading | footer)[ids].all():  # none is a date, so let the first be named as unreadable
        return ids
    ids = ledger.set_aside(ids, heading[ids], "a further row of the header")
    return ledger.set_aside(ids, footer[ids], "a footer without a date")


def _has_a_number_as_demand(table: FileTable, row: int, options: Options) -> bool:
    """Return whether `row` has a number in the demand's column. Under `--count` there is none."""
    return not options.count and is_number(table.cell(str(options.demand), row))


def _is_remark(table: FileTable, row: int, options: Options) -> bool:
    """Return whether `row` has no time, and is not a row of data with a mistyped date.

    Such a date still begins with a digit, and has a demand beside it.
    """
    cells = [table.cell(name, row) for name in options.time]
    has_units = options.count or _has_a_number_as_demand(table, row, options)
    if has_units and any(cell[:1].isdigit() for cell in cells):
        return False
    if options.episode_by is not None:
        return not (cells[0] and table.cell(options.episode_by, row))
    return not any(could_be_stamp(cell, options.stamp_format) for cell in cells)
