"""Recognise totals and averages by their labels and their numbers. This needs no pandas."""

import re

import numpy as np

from alloc_env.checks import Array, Mask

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
