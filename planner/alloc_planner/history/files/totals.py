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
    """Where `stated` is `computed`, but for a little; or for its last place, if it is `rounded`."""
    slack = 1e-4 * np.abs(computed) + 1e-9
    if rounded:
        slack = slack + last_place(stated) / 2
    return np.abs(stated - computed) <= slack


def summarises(stated: Array, parts: Array, named: bool) -> bool:
    """Whether `stated` (n,) is the sum or the mean of `parts` (k, n).

    Unless it is `named` as one, there must be too many figures for that to be chance.
    """
    given = ~np.isnan(stated)
    stated, parts = stated[given], parts[:, given]
    if not len(stated) or not len(parts):
        return False
    sums = np.nansum(parts, axis=0)
    means = sums / np.maximum(np.count_nonzero(~np.isnan(parts), axis=0), 1)
    is_sum, is_mean = nearly_equal(stated, sums).all(), nearly_equal(stated, means, True).all()
    if len(stated) >= 5 and len(parts) >= 3:  # then the parts may have been rounded
        slack = np.minimum(len(parts) * last_place(stated) / 2, ROUNDING * np.abs(sums))
        is_sum |= (np.abs(stated - sums) <= slack).all()
    if named:
        return bool(is_sum or (is_mean and len(parts) > 1))
    if len(parts) < 3:
        return False
    if is_sum:
        telling = (parts > 0).sum(axis=0) > 1
        digits = np.log10(1 + np.abs(sums[telling])).sum()  # each would match one time in ten
        if len(stated) < 3:
            return len(parts) > 3 and bool(digits >= 4)
        return bool(digits >= 2)
    varied = (np.abs(np.nan_to_num(parts) - means) > 5).sum(axis=0) > 1
    return bool(is_mean and varied.sum() >= 5)


def last_place(values: Array) -> float:
    """1 for whole numbers, 0.1 for those with one decimal, and so on."""
    for decimals in range(6):
        if np.allclose(values, values.round(decimals), rtol=0, atol=1e-9):
            return 10.0**-decimals
    return 1e-6


def derived_columns(values: Array, headings: list[str]) -> Mask:
    """Which columns of `values` (rows, columns) are totals, averages or other statistics.

    At either side of the periods, the heading of a total is enough. Elsewhere the numbers must say
    so. Max or Std may well name a period, so there they always must, unless it lies beyond a total.
    """
    columns, names = values.T, [_CAMEL_HUMP.sub(" ", heading) for heading in headings]
    totals = np.array([bool(TOTAL.search(name) or _RUNNING_TOTAL.search(name)) for name in names])
    called = totals | np.array([bool(_STATISTIC.search(name)) for name in names])
    if called.sum() > max(len(names) / 2, 2) or called.all():  # as in "total 9h", "total 10h"
        called[:] = False
    derived = _derived(columns, names, called)

    periods = columns[~derived]
    in_name_only = called & ~totals
    for j in np.flatnonzero(in_name_only):
        in_name_only[j] = not _is_statistic(columns[j], periods)
    if not in_name_only.any():
        return derived
    # Columns in one run have no total between them.
    runs = np.cumsum(called & ~in_name_only)
    are_periods = in_name_only & np.isin(runs, runs[~called])
    return _derived(columns, names, called & ~are_periods)


def _is_statistic(stated: Array, parts: Array) -> bool:
    """Whether `stated` (n,) is the least, greatest, median or deviation of `parts` (k, n)."""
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


def _derived(columns: Array, names: list[str], called: Mask) -> Mask:
    """`called` marks the columns whose `names` say that they sum up others."""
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
    """As in Jan, Feb, Mar, Q1. The running sum spares most columns the full test."""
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
    others = ~derived & ~called & (np.arange(len(columns)) != j)
    return summarises(columns[j], columns[others], named=called[j])


def _after_the_total(columns: Array, names: list[str], derived: Mask) -> Mask:
    """A column or two, such as a share or a change, that follow the one total of all before."""
    after = np.zeros(len(names), bool)
    totals = [j for j, name in enumerate(names) if derived[j] and _GRAND_TOTAL.fullmatch(name)]
    if len(totals) == 1:
        total = totals[0]
        parts, others = columns[:total][~derived[:total]], np.count_nonzero(~derived[total:])
        if others <= 2 and len(parts) > 2 * others:
            after[total:] = summarises(columns[total], parts, named=True)
    return after


def total_rows(
    values: Array, table: list[list[str]], called: Mask, remarks: Mask, has_labels: bool
) -> Mask:
    """Which rows sum up others: those `called` so whose place or numbers agree, and a last sum.

    `values` (rows, periods) are the numbers among the cells of `table`. The last sum has no label.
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
    if not (has_labels and table[last][0]):
        totals[last] = summarises(values[last], values[:last][plain[:last]], named=False)
    return totals


def _sharing_a_label(table: list[list[str]], row: int) -> Mask:
    """The rows of the same day, say, as this one's total over shops."""
    own = {cell for cell in table[row][:2] if not TOTAL.search(cell)}
    return np.array([not own.isdisjoint(cells[:2]) for cells in table])
