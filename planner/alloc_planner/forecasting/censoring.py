"""Estimate censored demand, where a sell-out shows only a lower bound.

The seasonal model takes `expected_counts`, the combination `drawn_counts`, and the copula
`kaplan_meier_samples`. The log-normal's estimate is EM, in `alloc_agents.estimation`.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import boxcox, inv_boxcox, ndtri

from alloc_agents.estimation.lognormal import fit_lognormal
from alloc_env.checks import Array, Mask
from alloc_env.demand.counts import NegativeBinomial

_POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)  # 0 is a log-normal's tail, 0.5 about a Poisson's
_LEAST_POINTS = 3


def expected_counts(counts: Array, censored: Mask, forecast: NegativeBinomial) -> Array:
    """Return the `counts`, with each censored one above zero replaced by its expectation."""
    expected, bounded = counts.copy(), censored & (counts > 0)
    expected[bounded] = forecast.at(bounded).tail_moments(counts[bounded])[1]
    return expected


def drawn_counts(counts: Array, censored: Mask, forecast: NegativeBinomial) -> Array:
    """Return the `counts`, with each censored one above zero replaced by a draw from its tail.

    The draws are spread evenly by the golden ratio, so no seed is needed.
    """
    drawn, bounded = counts.copy(), censored & (counts > 0)
    if bounded.any():
        tails, bounds = forecast.at(bounded), counts[bounded]
        shares = (0.5 + np.arange(len(bounds)) * (np.sqrt(5) - 1) / 2) % 1
        drawn[bounded] = np.maximum(tails.quantiles(shares * tails.at_least(bounds)), bounds)
    return drawn


class _Line(NamedTuple):
    slope: float
    unexplained: float  # the share of the variance, which is one less R squared


class _Curve(NamedTuple):
    """A survival curve of one period's demand."""

    values: Array  # those seen in full, in order
    survival: Array  # the chance of more than each

    def line(self, power: float, half_unit: float) -> _Line | None:
        """Return the line of a power of demand on its normal score, or None with few points."""
        usable = (self.survival > 0) & (self.values + half_unit > 0)
        if usable.sum() < _LEAST_POINTS:
            return None
        masses = -np.diff(self.survival, prepend=1)[usable]
        powered = boxcox(self.values[usable] + half_unit, power)
        cov = np.cov(-ndtri(self.survival[usable]), powered, aweights=masses)
        return _Line(cov[0, 1] / cov[0, 0], 1 - cov[0, 1] ** 2 / (cov[0, 0] * cov[1, 1]))


def kaplan_meier_samples(sales: Array, sold_out: Mask) -> Array:
    """Return (episodes, T) evenly spaced quantiles of Kaplan and Meier's estimate of demand.

    That ends at the largest demand seen in full. Beyond it, a power of demand is taken to be
    normal: the power that makes the known curves straightest, or else the fitted log-normal's.
    """
    episodes, periods = sales.shape
    half_unit = 0.5 if (sales % 1 == 0).all() else 0.0  # a count of 7 stands for 6.5 to 7.5
    curves = [_kaplan_meier(sales[:, t], sold_out[:, t]) for t in range(periods)]
    power = min(_POWERS, key=lambda power: _lack_of_fit(curves, power, half_unit))
    lognormal = cache(partial(fit_lognormal, sales, sold_out))  # slow, and seldom needed
    exceeded = (np.arange(episodes, 0, -1) - 0.5) / episodes
    samples = np.empty(sales.shape)
    for period, curve in enumerate(curves):
        unexplained = curve.survival.min(initial=1)
        on_the_curve = exceeded > unexplained
        samples[on_the_curve, period] = curve.values[
            np.searchsorted(-curve.survival, -exceeded[on_the_curve])
        ]
        if on_the_curve.all():
            continue
        sold, scores = sales[:, period], -ndtri(exceeded[~on_the_curve])
        beyond = sold_out[:, period] & (sold > curve.values.max(initial=-1))
        least = np.quantile(sold[beyond], 0.5, method="lower")
        if line := curve.line(power, half_unit):
            rise = line.slope * (scores + ndtri(unexplained))
            tail = inv_boxcox(boxcox(least - half_unit, power) + rise, power)
        else:
            fitted = lognormal()
            tail = np.exp(fitted.log_mean[period] + fitted.gaussian.std[0, period] * scores)
        samples[~on_the_curve, period] = np.maximum(np.rint(tail) if half_unit else tail, least)
    return samples


def _kaplan_meier(sales: Array, sold_out: Mask) -> _Curve:
    """Return the survival curve of one period's demand.

    A sell-out at 5 counts as more than 4, and says nothing of whether demand was 5.
    """
    values, counts = np.unique(sales[~sold_out], return_counts=True)
    bounds = np.sort(sales[sold_out])
    at_risk = np.cumsum(counts[::-1])[::-1] + len(bounds) - np.searchsorted(bounds, values, "right")
    return _Curve(values, np.cumprod(1 - counts / at_risk))


def _lack_of_fit(curves: list[_Curve], power: float, half_unit: float) -> float:
    """Return how far this `power` of demand is from normal, summed over the `curves`."""
    lines = (curve.line(power, half_unit) for curve in curves)
    return sum(line.unexplained for line in lines if line)
