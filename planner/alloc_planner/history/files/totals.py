"""Recognise the rows and columns that are totals or averages. This needs no pandas."""

import re

import numpy as np

from alloc_env.checks import Array, Mask
from alloc_planner.history.parsing.dates import is_date

ROUNDING = 0.02  # how far a total may be from the sum of its rounded parts, as a share of it

_SUMS = (
    "(?:grand |sub-?)?totals?|total[et]|totaal|sum|summe|summa|gesamt(?:summe|ergebnis)?"
    "|toplam|razem|celkem"
)
_MEANS = "average|avg|mean|mittelwert|durchschnitt|moyenne|promedio"
# Apart, since Arrow finds the ends of words only in ASCII.
_OTHER_SUMS = "合計|合计|総計|总计|합계|итого|всего|yhteensä|összesen"

AVERAGE = re.compile(rf"\b(?:{_MEANS})\b", re.IGNORECASE)
TOTAL = re.compile(  # May total
    rf"(?:\b|_)(?:{_SUMS}|{_MEANS})(?:\b|_)|^all$|{_OTHER_SUMS}", re.IGNORECASE
)
TOTAL_ALONE = re.compile(  # Total, Daily total:, All shops
    rf"(?:(?:day|daily|week|weekly|monthly) )?(?:{_SUMS}|{_MEANS}|{_OTHER_SUMS}):?|all(?: \w+s)?",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"\b(min|max|minimum|maximum|median|std)\b", re.IGNORECASE)
_RUNNING_TOTAL = re.compile(r"\bytd\b", re.IGNORECASE)
_GRAND_TOTAL = re.compile(r"(grand |year |annual )?total( units)?|sum|summe|gesamt", re.IGNORECASE)
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")  # in TotalUnits


def nearly_equal(stated: Array, computed: Array, rounded: bool = False) -> Mask:
    """Return where `stated` equals `computed` to a ten-thousandth.

    If `stated` is `rounded`, it may also differ by half of its last decimal place.
    """
    slack = 1e-4 * np.abs(computed) + 1e-9
    if rounded:
        slack = slack + last_place(stated) / 2
    return np.abs(stated - computed) <= slack


def summarises(stated: Array, parts: Array, named: bool) -> bool:
    """Return whether `stated` (n,) is the sum or the mean of `parts` (k, n).

    Unless it is `named` as one, there must be too many figures for that to be chance.
    """
    given = ~np.isnan(stated)
    stated, parts = stated[given], parts[:, given]
    if not len(stated) or not len(parts):
        return False
    sums = np.nansum(parts, axis=0)
    means = sums / np.maximum(np.count_nonzero(~np.isnan(parts), axis=0), 1)
    is_sum = nearly_equal(stated, sums).all()
    is_mean = nearly_equal(stated, means, rounded=True).all()
    parts_may_be_rounded = len(stated) >= 5 and len(parts) >= 3
    if parts_may_be_rounded:
        slack = np.minimum(len(parts) * last_place(stated) / 2, ROUNDING * np.abs(sums))
        is_sum |= (np.abs(stated - sums) <= slack).all()
    if named:
        return bool(is_sum or (is_mean and len(parts) > 1))
    if len(parts) < 3:
        return False
    if is_sum:
        has_several_parts = (parts > 0).sum(axis=0) > 1
        # Each digit would match by chance one time in ten.
        matching_digits = np.log10(1 + np.abs(sums[has_several_parts])).sum()
        if len(stated) < 3:
            return len(parts) > 3 and bool(matching_digits >= 4)
        return bool(matching_digits >= 2)
    has_varied_parts = (np.abs(np.nan_to_num(parts) - means) > 5).sum(axis=0) > 1
    return bool(is_mean and has_varied_parts.sum() >= 5)


def last_place(values: Array) -> float:
    """Return 1 if all `values` are whole, 0.1 if they have one decimal, and so on down to 1e-6."""
    for decimals in range(6):
        if np.allclose(values, values.round(decimals), rtol=0, atol=1e-9):
            return 10.0**-decimals
    return 1e-6


def derived_columns(values: Array, headings: list[str]) -> Mask:
    """Return which columns of `values` (rows, columns) are totals, averages or other statistics.

    At either side of the periods, the heading of a total is enough. Elsewhere the numbers must say
    so. Max or Std may well name a period, so there they always must, unless it lies beyond a total.
    """
    columns, names = values.T, [_CAMEL_HUMP.sub(" ", heading) for heading in headings]
    totals = np.array([bool(TOTAL.search(name) or _RUNNING_TOTAL.search(name)) for name in names])
    called = totals | np.array([bool(_STATISTIC.search(name)) for name in names])
    periods_are_called_so = called.sum() > max(len(names) / 2, 2) or called.all()
    if periods_are_called_so:  # as in "total 9h", "total 10h"
        called[:] = False
    derived = _derived_among(columns, names, called)

    periods = columns[~derived]
    in_name_only = called & ~totals
    for j in np.flatnonzero(in_name_only):
        in_name_only[j] = not _is_statistic(columns[j], periods)
    if not in_name_only.any():
        return derived
    # Columns in one run have no total between them.
    runs = np.cumsum(called & ~in_name_only)
    are_periods = in_name_only & np.isin(runs, runs[~called])
    return _derived_among(columns, names, called & ~are_periods)


def _is_statistic(stated: Array, parts: Array) -> bool:
    """Return whether `stated` (n,) is the min, max, median or deviation of `parts` (k, n)."""
    given = ~np.isnan(stated) & (np.count_nonzero(~np.isnan(parts), axis=0) > 1)
    if not given.any():
        return False
    stated, parts = stated[given], parts[:, given]
    statistics = [
        *np.nanquantile(parts, [0, 0.5, 1], axis=0),
        np.nanstd(parts, axis=0),
        np.nanstd(parts, axis=0, ddof=1),
    ]
    return any(nearly_equal(stated, computed, rounded=True).all() for computed in statistics)


def _derived_among(columns: Array, names: list[str], called: Mask) -> Mask:
    """Return which of `columns` (columns, rows) are worked out from the others.

    Those that are `called` so by their `names` count if they are at either side. Any other must be
    a sum or a mean by its numbers, or follow the grand total.
    """
    at_the_left = np.logical_and.accumulate(called)
    at_the_right = np.logical_and.accumulate(called[::-1])[::-1]
    derived = _with_subtotals(columns, called, at_the_left | at_the_right)

    inner = np.flatnonzero(~derived).tolist()
    if len(inner) > 3:  # the two at either side may be a mean and a sum
        derived[inner[-2]] = summarises(columns[inner[-2]], columns[inner[:-2]], named=False)
        derived[inner[1]] = summarises(columns[inner[1]], columns[inner[2:]], named=False)
    for j in inner[-1:] + inner[:1]:
        derived[j] = _summarises_the_rest(columns, j, called, derived)
    return derived | _after_the_total(columns, names, derived)


def _with_subtotals(columns: Array, called: Mask, derived: Mask) -> Mask:
    """Return the mask `derived`, with the subtotals among `columns` added, as Q1 after Mar.

    A running sum spares the full test for most columns that are not `called` totals.
    """
    derived = derived.copy()
    start, running = 0, np.zeros(columns.shape[1])
    for j, column in enumerate(np.nan_to_num(columns)):
        if not derived[j] and (called[j] or np.allclose(column, running)):
            derived[j] = summarises(columns[j], columns[start:j], named=called[j])
        if not derived[j] and called[j]:
            derived[j] = _summarises_the_rest(columns, j, called, derived)
        if derived[j]:
            start, running = j + 1, np.zeros(columns.shape[1])
        else:
            running += column
    return derived


def _summarises_the_rest(columns: Array, j: int, called: Mask, derived: Mask) -> bool:
    """Return whether column `j` is the sum or mean of those neither `called` nor `derived`."""
    others = ~derived & ~called & (np.arange(len(columns)) != j)
    return summarises(columns[j], columns[others], named=called[j])


def _after_the_total(columns: Array, names: list[str], derived: Mask) -> Mask:
    """Return a mask of the one grand total and the columns after it, such as a share or a change.

    It is all false unless that total sums up the columns before it, and at most two others follow.
    """
    after = np.zeros(len(names), bool)
    totals = [j for j, name in enumerate(names) if derived[j] and _GRAND_TOTAL.fullmatch(name)]
    if len(totals) == 1:
        total = totals[0]
        parts, others = columns[:total][~derived[:total]], np.count_nonzero(~derived[total:])
        few_columns_follow = others <= 2 and len(parts) > 2 * others
        if few_columns_follow:
            after[total:] = summarises(columns[total], parts, named=True)
    return after


def total_rows(
    values: Array, table: list[list[str]], called: Mask, remarks: Mask, has_labels: bool
) -> Mask:
    """Return which rows of `values` (rows, periods) sum up others.

    They are the rows `called` so whose place or numbers agree, and a last sum that has no label.
    `table` has the rows' cells as text.
    """
    plain = ~called & ~remarks
    totals = np.zeros(len(values), bool)
    if not plain.any():
        return totals
    first, last = np.flatnonzero(plain)[[0, -1]]
    are_dated = any(map(is_date, table[first][:2]))
    run_start = 0
    for row in np.flatnonzero(called).tolist():
        labels = table[row][:2]
        at_an_end = not first < row < last and any(map(TOTAL_ALONE.fullmatch, labels))
        lacks_a_date = are_dated and not any(map(is_date, labels))
        run = values[run_start:row][plain[run_start:row]]
        totals[row] = (
            at_an_end
            or lacks_a_date
            or summarises(values[row], run, named=True)
            or summarises(values[row], values[plain], named=True)
            or summarises(values[row], values[plain & _sharing_a_label(table, row)], named=True)
        )
        run_start = row + 1
    last_has_a_label = has_labels and table[last][0]
    if not last_has_a_label:
        totals[last] = summarises(values[last], values[:last][plain[:last]], named=False)
    return totals


def _sharing_a_label(table: list[list[str]], row: int) -> Mask:
    """Return which rows of `table` share a label with the total in `row`, such as its date."""
    own = {cell for cell in table[row][:2] if not TOTAL.search(cell)}
    return np.array([not own.isdisjoint(cells[:2]) for cells in table])
