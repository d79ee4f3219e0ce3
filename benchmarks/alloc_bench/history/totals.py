"""Telling totals and averages by their words, and by their numbers. This needs no pandas."""

import re

import numpy as np

from alloc_env.checks import Array, Mask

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
    """Sums of rounded figures are a little off. An average is `rounded` itself, to any place."""
    slack = 1e-4 * np.abs(computed) + 1e-9
    if rounded:
        decimals = next((d for d in range(6) if np.allclose(stated, stated.round(d), 0, 1e-9)), 6)
        slack = slack + 0.5 * 10.0**-decimals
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
    if named:
        return bool(is_sum or (is_mean and len(parts) > 1))
    if len(parts) < 3:
        return False
    if is_sum:
        telling = (parts > 0).sum(axis=0) > 1
        digits = np.log10(1 + np.abs(sums[telling])).sum()  # each would match one time in ten
        return bool(digits >= 2 if len(stated) >= 3 else len(parts) > 3 and digits >= 4)
    varied = (np.abs(np.nan_to_num(parts) - means) > 5).sum(axis=0) > 1
    return bool(is_mean and varied.sum() >= 5)
