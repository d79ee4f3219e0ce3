"""95% intervals for means, and for ratios of means taken on the same episodes."""

import numpy as np
from scipy.fft import dct
from scipy.special import stdtrit

from alloc_bench.report.rows import Interval
from alloc_env.checks import Array

Estimate = tuple[float | None, Interval | None]


def margin(values: Array, dependent: bool = False, confidence: float = 0.95) -> float | None:
    """Half the width of Student's interval for the mean; None for a single value.

    For `dependent` values, in order of time, the variance is the long-run one, estimated from the
    slowest cosine waves in the series. Their number is also its degrees of freedom.
    """
    size = len(values)
    if size < 2:
        return None
    if dependent:
        deviations = values - values.mean()
        freedom = _waves(deviations)
        variance = np.mean(dct(deviations, norm="ortho")[1 : freedom + 1] ** 2)
    else:
        freedom, variance = size - 1, values.var(ddof=1)
    return float(stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(variance / size))


def _waves(deviations: Array) -> int:
    """0.4 n^(2/3), or fewer where neighbours are so alike that faster waves are too calm."""
    size = len(deviations)
    most = max(int(0.4 * size ** (2 / 3)), 1)
    if not deviations.any():
        return most
    correlation = deviations[1:] @ deviations[:-1] / (deviations @ deviations)
    correlation += (1 + 3 * correlation) / size  # the estimate is this much too low
    if correlation <= 0:
        return most
    slow_enough = int(size * (1 - correlation) / (6 * np.sqrt(correlation)))
    return min(max(slow_enough, 2), most)


def mean_of(values: Array, dependent: bool = False) -> tuple[float, Interval | None]:
    return _around(float(values.mean()), margin(values, dependent))


def ratio_of(numerator: Array, denominator: Array, dependent: bool = False) -> Estimate:
    """The ratio of the means, with the delta method's interval; None where it is undefined."""
    scale = denominator.mean()
    if not scale > 0:
        return None, None
    ratio = float(numerator.mean() / scale)
    return _around(ratio, margin((numerator - ratio * denominator) / scale, dependent))


def _around(centre: float, half_width: float | None) -> tuple[float, Interval | None]:
    return centre, None if half_width is None else (centre - half_width, centre + half_width)
