"""One period's distribution in a copula, tabulated against the normal score.

SciPy's quantile functions take microseconds each, and a solver calls them millions of times.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from alloc_env.checks import MAX_AMOUNT, Array, Indices, Mask, amounts, numbers
from alloc_env.errors import InputError, unknown

MAX_COUNT = 2**20  # the widest range of a discrete distribution
_GRID = np.linspace(-7, 7, 2801)
_STRIDE = 32.0  # between periods on the shared axis; no score that matters is half as large


@dataclass(frozen=True)
class Margin:
    """Increasing `values` and the normal `scores` that stand for them.

    A continuous margin interpolates between the two. A discrete one has `edges`, the scores at
    which one value gives way to the next, and observing it reveals the score only up to an error
    of variance `noise`.
    """

    document: dict[str, Any]  # as in a scenario file
    values: Array
    scores: Array
    edges: Array | None = None
    noise: float = 0.0

    def score(self, demand: Array) -> Array:
        return np.interp(demand, self.values, self.scores)

    def score_of_sales(self, sales: Array, sold_out: Mask) -> Array:
        """`score`, or where `sold_out` the least score at which demand would reach the sales."""
        score = least = self.score(sales)
        if self.edges is not None:
            reached = np.minimum(np.searchsorted(self.values, sales), len(self.edges))
            least = np.append(-np.inf, self.edges)[reached]
        return np.where(sold_out, np.where(sales > self.values[0], least, -np.inf), score)


class QuantileTable:
    """All margins as linear pieces on one axis, so that one search serves every period."""

    def __init__(self, margins: list[Margin]) -> None:
        self.margins = margins
        starts, values, slopes = [], [], []
        for period, margin in enumerate(margins):
            if margin.edges is None:
                knots, heights = margin.scores, np.append(margin.values[0], margin.values)
                slopes.append(np.pad(np.diff(margin.values) / np.diff(knots), 1))
            else:
                knots, heights = margin.edges, margin.values
                slopes.append(np.zeros(len(heights)))
            starts.append(np.append(-_STRIDE / 2, knots) + _STRIDE * period)
            values.append(heights)
        self._starts, self._values, self._slopes = map(np.concatenate, (starts, values, slopes))

    def demand(self, periods: Indices, scores: Array) -> Array:
        place = np.clip(scores, 1 - _STRIDE / 2, _STRIDE / 2 - 1) + _STRIDE * periods
        piece = np.searchsorted(self._starts, place) - 1
        return self._values[piece] + self._slopes[piece] * (place - self._starts[piece])


def tabulate(marginal: Any) -> Margin:
    """From a frozen SciPy distribution or a list of samples, unless it is tabulated already."""
    if isinstance(marginal, Margin):
        return marginal
    if not hasattr(marginal, "dist"):
        samples = amounts("samples", marginal, 1, most=MAX_AMOUNT)
        if not len(samples):
            raise InputError("samples is empty")
        values, counts = np.unique(samples, return_counts=True)
        if len(values) > MAX_COUNT:
            raise InputError(
                f"samples has {len(values):,} different values, beyond the limit of {MAX_COUNT:,}"
            )
        return _discrete({"samples": samples.tolist()}, values, counts / len(samples))
    given = dict(zip(_parameter_names(marginal.dist), marginal.args, strict=False)) | marginal.kwds
    parameters = {key: float(numbers(key, given[key], 0)) for key in sorted(given)}
    document = {"distribution": marginal.dist.name, "parameters": parameters}
    label = f"{marginal.dist.name} with {parameters}"
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        lowest = marginal.support()[0]
        if np.isnan(lowest):
            raise InputError(f"{label} is not a valid distribution")
        below = marginal.cdf(-1e-12) if lowest < 0 else 0.0
        if below > 1e-6:
            raise InputError(f"{label} gives negative demand with probability {below:.2g}")
        if hasattr(marginal, "pmf"):
            return _discrete(document, *_masses(marginal, max(lowest, 0), label))
        lower, upper = _GRID[_GRID < 0], _GRID[_GRID >= 0]
        values = np.concatenate([marginal.ppf(ndtr(lower)), marginal.isf(ndtr(-upper))])
    if not np.all(values[np.abs(_GRID) < 5] < MAX_AMOUNT):
        raise InputError(f"{label} has quantiles that are undefined or beyond {MAX_AMOUNT:g}")
    values = np.maximum.accumulate(np.clip(np.nan_to_num(values), 0, MAX_AMOUNT))
    return Margin(document, values, _GRID)


def named_distribution(name: Any, parameters: Any) -> Any:
    """The frozen SciPy distribution that a scenario file describes."""
    from scipy import stats  # slow to import, and most scenarios do without

    kinds = (stats.rv_continuous, stats.rv_discrete)
    families = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    if not isinstance(name, str) or name not in families:
        raise unknown("SciPy distribution", name, families)
    names = _parameter_names(families[name])
    if not isinstance(parameters, dict):
        raise InputError(f"parameters must be an object with keys among {', '.join(names)}")
    for key in parameters.keys() - names:
        raise unknown(f"parameter of {name}", key, names)
    for key in set(names) - parameters.keys() - {"loc", "scale"}:
        raise InputError(f"{name} needs the parameter {key!r}")
    values = {key: float(numbers(key, value, 0)) for key, value in parameters.items()}
    try:
        return families[name](**values)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"{name} with {values} is not a valid distribution: {error}") from None


def _parameter_names(family: Any) -> list[str]:
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc"] if hasattr(family, "pmf") else [*shapes, "loc", "scale"]


def _masses(marginal: Any, lowest: float, label: str) -> tuple[Array, Array]:
    size = 64
    while size <= MAX_COUNT:
        values = lowest + np.arange(size, dtype=np.float64)
        masses = marginal.pmf(values)
        if masses.sum() > 1 - 2e-6 and masses[-1] < 1e-13:
            kept = masses > 1e-15
            return values[kept], masses[kept] / masses[kept].sum()
        size *= 4
    raise InputError(f"{label} ranges beyond {MAX_COUNT:,} counts; use a continuous distribution")


def _discrete(document: dict[str, Any], values: Array, masses: Array) -> Margin:
    below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]
    edges = np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))
    density = np.concatenate([[0], np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), [0]])
    centres = -np.diff(density) / masses  # E[score | value]
    # Divided by its variance, the centre is the true score plus an uncorrelated error.
    explained = float(np.clip(masses @ centres**2, 1e-4, 1))
    return Margin(document, values, centres / explained, edges, 1 / explained - 1)
