"""95% intervals for means, and for ratios of means taken on the same episodes."""

import numpy as np
from scipy.fft import dct
from scipy.special import stdtrit

from alloc_bench.report.rows import Interval
from alloc_env.checks import Array


def margin(values: Array, dependent: bool = False, confidence: float = 0.95) -> float | None:
    """Half the width of Student's interval for the mean; None for a single value.

    For `dependent` values, in order of time, the variance is the long-run one, estimated from the
    0.4 n^(2/3) slowest cosine waves in the series, which are also its degrees of freedom.
    """
    size = len(values)
    if size < 2:
        return None
    if dependent:
        freedom = max(int(0.4 * size ** (2 / 3)), 1)
        variance = np.mean(dct(values - values.mean(), norm="ortho")[1 : freedom + 1] ** 2)
    else:
        freedom, variance = size - 1, values.var(ddof=1)
    return float(stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(variance / size))


def mean_of(values: Array, dependent: bool = False) -> tuple[float, Interval | None]:
    return _around(float(values.mean()), margin(values, dependent))


def ratio_of(
    numerator: Array, denominator: Array, dependent: bool = False
) -> tuple[float | None, Interval | None]:
    """The ratio of the means, with the delta method's interval; None where it is undefined."""
    if not (scale := denominator.mean()) > 0:
        return None, None
    ratio = float(numerator.mean() / scale)
    return _around(ratio, margin((numerator - ratio * denominator) / scale, dependent))


def exceeds_chance(gaps: Array, revenue: float) -> bool:
    """Whether gaps whose true mean should be zero are positive beyond doubt.

    They are skewed where a shortfall is rare, so one episode's `revenue` is allowed on top.
    """
    chance = margin(gaps, confidence=0.9999)
    return chance is not None and bool(gaps.mean() > chance + revenue / len(gaps))


def _around(centre: float, half_width: float | None) -> tuple[float, Interval | None]:
    return centre, None if half_width is None else (centre - half_width, centre + half_width)
