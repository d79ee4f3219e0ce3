"""95% intervals for means, and for ratios of means taken on the same episodes."""

import numpy as np
from scipy.fft import dct
from scipy.special import stdtrit

from alloc_env.checks import Array, Interval

Estimate = tuple[float | None, Interval | None]

_LEAST_FOR_WAVES = 12  # values; fewer have one slow wave, and its size is erratic
_MOST_CORRELATION = 0.7  # that is believed of so few


def margin(values: Array, dependent: bool = False, confidence: float = 0.95) -> float | None:
    """Half the width of Student's interval for the mean; None for a single value.

    For `dependent` values, in order of time, it allows for autocorrelation: as `long_run_margin`
    does, or for a few values as though they were a first-order autoregression. A few values hide
    much of it: where neighbours correlate at 0.5, the interval covers only 85 to 90 times in 100.
    """
    size = len(values)
    if size < 2:
        return None
    if dependent and size >= _LEAST_FOR_WAVES:
        return long_run_margin(values, confidence)
    variance = values.var(ddof=1)
    if dependent:
        correlation = np.clip(_autocorrelation(values - values.mean()), 0, _MOST_CORRELATION)
        variance *= (1 + correlation) / (1 - correlation)
    return float(stdtrit(size - 1, (1 + confidence) / 2) * np.sqrt(variance / size))


def long_run_margin(values: Array, confidence: float = 0.95) -> float | None:
    """`margin` by the equal-weighted cosine estimator (Lazarus et al., 2018).

    The long-run variance is the mean square of the slowest cosine waves in the series. Their number
    is also its degrees of freedom.
    """
    if len(values) < 2:
        return None
    deviations = values - values.mean()
    freedom = _waves(deviations)
    variance = np.mean(dct(deviations, norm="ortho")[1 : freedom + 1] ** 2)
    return float(stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(variance / len(values)))


def _autocorrelation(deviations: Array) -> float:
    """Between neighbours, with Kendall's correction for an estimate that is too low."""
    squares = deviations @ deviations
    if not squares:
        return 0.0
    correlation = deviations[1:] @ deviations[:-1] / squares
    return float(correlation + (1 + 3 * correlation) / len(deviations))


def _waves(deviations: Array) -> int:
    """0.4 n^(2/3), or as few as n (1 - r) / (6 sqrt(r)) where neighbours correlate at r.

    Faster waves would then be too calm. At r = 0.9 the interval covers about nine times in ten.
    """
    size = len(deviations)
    most = max(int(0.4 * size ** (2 / 3)), 1)
    correlation = _autocorrelation(deviations)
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
