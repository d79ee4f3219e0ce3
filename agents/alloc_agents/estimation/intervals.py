"""95% intervals for means, and for ratios of means taken on the same episodes."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import stdtrit

from alloc_env.checks import Array, Interval

_LEAST_FOR_WAVES = 12  # values; fewer have one slow wave, and its size is erratic
_MOST_CORRELATION = 0.7  # that is believed of so few


class Estimate(NamedTuple):
    """A value with its 95% interval. Either is None where it cannot be computed."""

    value: float | None
    ci95: Interval | None

    @property
    def width(self) -> float:
        """The width of the interval, or zero without one."""
        return 0.0 if self.ci95 is None else self.ci95[1] - self.ci95[0]


UNKNOWN = Estimate(None, None)


def margin(values: Array, dependent: bool = False, confidence: float = 0.95) -> float | None:
    """Return half the width of Student's interval for the mean; None for a single value.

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
    """Return `margin` by the equal-weighted cosine estimator (Lazarus et al., 2018).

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
    """Return the correlation of neighbours, with Kendall's correction for its bias."""
    squares = deviations @ deviations
    if not squares:
        return 0.0
    correlation = deviations[1:] @ deviations[:-1] / squares
    return float(correlation + (1 + 3 * correlation) / len(deviations))


def _waves(deviations: Array) -> int:
    """Return how many slow waves to use for n values: 0.4 n^(2/3), or fewer.

    Where neighbours correlate at r, it is at most n (1 - r) / (6 sqrt(r)), since faster waves would
    be too calm. At r = 0.9 the interval covers about nine times in ten.
    """
    size = len(deviations)
    most = max(int(0.4 * size ** (2 / 3)), 1)
    correlation = _autocorrelation(deviations)
    if correlation <= 0:
        return most
    slow_enough = int(size * (1 - correlation) / (6 * np.sqrt(correlation)))
    return min(max(slow_enough, 2), most)


def mean_of(values: Array, dependent: bool = False) -> tuple[float, Interval | None]:
    """Return the mean and its 95% interval, which is None for a single value."""
    return _around(float(values.mean()), margin(values, dependent))


def ratio_of(numerator: Array, denominator: Array, dependent: bool = False) -> Estimate:
    """Return the ratio of the means with the delta method's interval, if the second is positive."""
    scale = denominator.mean()
    if not scale > 0:
        return UNKNOWN
    ratio = float(numerator.mean() / scale)
    residuals = (numerator - ratio * denominator) / scale
    return Estimate(*_around(ratio, margin(residuals, dependent)))


def difference_of_means(first: Array, second: Array) -> Estimate:
    """Return the mean of `first` less that of an independent `second`, with Welch's interval."""
    difference, sizes = float(first.mean() - second.mean()), np.array([len(first), len(second)])
    if sizes.min() < 2:
        return Estimate(difference, None)
    variances = np.array([first.var(ddof=1), second.var(ddof=1)]) / sizes
    if not variances.any():
        return Estimate(*_around(difference, 0.0))
    freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
    return Estimate(*_around(difference, float(stdtrit(freedom, 0.975) * np.sqrt(variances.sum()))))


def _around(centre: float, half_width: float | None) -> tuple[float, Interval | None]:
    """Return `centre`, and the interval around it if there is a `half_width`."""
    return centre, None if half_width is None else (centre - half_width, centre + half_width)
