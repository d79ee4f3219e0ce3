"""Copy down the dates and labels that only the first of several rows carries.

Pivot tables write a group's label once. Web shops write an order's own fields, such as its status,
only on its first line.
"""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from alloc_env.checks import Indices, Mask
from alloc_env.errors import counted, notice
from alloc_planner.history.files.table import FileTable
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, distinct, equal_to, matching
from alloc_planner.history.parsing.dates import CLOCK_AFTER_DATE

_BARE_CLOCK = r"^\d\d?:\d\d(:\d\d)?( ?[ap]m)?$"  # 10:00, below 2024-01-31 09:00


def fill_down(table: FileTable, ids: Indices, options: Options) -> FileTable:
    """Return `table` with blanks filled from above, in the columns where a blank means "the same".

    That is judged from the rows with these `ids`, for the columns of times, of episodes, of
    `--where`, and of all `--series` but the last.
    """
    named = dict(table.named)
    times = list(filter(None, (*options.time, options.episode_by)))
    groups = list(options.series[:-1])
    filters = [condition.column for condition in options.where]
    has_one_stamp_column = len(options.time) == 1 and options.episode
    for name in dict.fromkeys([*times, *groups, *filters]):
        texts = named[name]
        ditto = equal_to(texts, '"')
        blank = ditto | equal_to(texts, "")
        sources = rows = np.arange(len(blank))
        if blank[ids].any() and name in times + groups and _heads_runs(blank[ids], name in times):
            to_fill = ditto | (blank & _has_a_label(table, name, options))
            sources = np.where(to_fill, last_above(~blank), rows)
        elif blank[ids].any() and name not in options.series[-1:]:
            sources = _first_lines_of_orders(table, blank, options)
        if (to_fill := sources != rows).any():
            named[name] = texts.take(sources)
            cells = counted(int(to_fill.sum()), "blank cell")
            notice(f"The column {name!r} was filled down into {cells}.", routine=True)
        elif name in times and has_one_stamp_column and matching(texts[:50], _BARE_CLOCK).any():
            named[name] = _with_dates_from_above(texts)
    return replace(table, named=named)


def _heads_runs(blank: Mask, must_be_given: bool) -> bool:
    """Return whether most of a column's values have a `blank` cell below them.

    Unless every row `must_be_given` a value, as with a date, the first row must have one, and
    nearly all values must head a run.
    """
    given = np.flatnonzero(~blank[:-1])
    if not len(given):
        return False
    share = blank[given + 1].mean()
    return bool(share > 0.5 if must_be_given else share > 0.9 and not blank[0])


def _first_lines_of_orders(table: FileTable, blank: Mask, options: Options) -> Indices:
    """Return, for each `blank` row, the line of its order that is filled; for any other, itself.

    An order shows in a column, such as its number or its time, in which nearly every blank row
    repeats a filled one, and most filled ones differ. Without such a column, no row is in an order.
    """
    rows = np.arange(len(blank))
    candidates = [*table.others.values(), *(table.named[name] for name in options.time)]
    for texts in candidates if not blank.all() else ():
        orders, has_an_order = distinct(texts)[0], ~equal_to(texts, "")
        # As the file has them, and then with each order's lines together, in case it was sorted.
        for sequence in (rows, np.lexsort((blank, orders))):
            filled = sequence[~blank[sequence]]
            sources = np.empty_like(rows)
            sources[sequence] = sequence[last_above(~blank[sequence])]
            belongs = has_an_order & ~blank[sources] & (orders[sources] == orders)
            repeats = np.count_nonzero((np.diff(orders[filled]) == 0) & has_an_order[filled[1:]])
            if belongs[blank].mean() >= 0.99 and repeats < 0.25 * len(filled):
                return np.where(belongs, sources, rows)
    return rows


def _with_dates_from_above(stamps: Texts) -> Texts:
    """Return `stamps` with the date of the last whole one above put before each bare clock time."""
    clock_only = matching(stamps, _BARE_CLOCK)
    dates = pc.replace_substring_regex(stamps, CLOCK_AFTER_DATE.pattern, "")
    dated = pc.binary_join_element_wise(dates.take(last_above(~clock_only)), stamps, " ")
    return pc.if_else(clock_only, dated, stamps)


def _has_a_label(table: FileTable, name: str, options: Options) -> Mask:
    """Return which rows have a cell, beside the column `name`, that tells them from others.

    A row without one may be a subtotal. If no row has one, all count as having it.
    """
    labels = [table.named[other] for other in options.time if other != name]
    if not labels or name in options.series:
        labels += [texts for key, texts in table.named.items() if key not in (name, options.demand)]
        labels += table.others.values()
    given = [~equal_to(texts, "") for texts in labels]
    return np.any(given, axis=0) if np.any(given) else np.ones(len(table.lines), bool)


def last_above(marked: Mask) -> Indices:
    """Return, for each row, the last `marked` one at or above it; 0 if there is none."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))
