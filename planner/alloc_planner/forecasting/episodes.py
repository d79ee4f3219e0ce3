"""A history as the counts that the seasonal model is fitted to: from its launch, in its unit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_planner.forecasting.covariates import Covariates, dates_of, episode_weekdays
from alloc_planner.history.snapshot import Snapshot

_FINE_STEPS = 1e5  # of a fine unit in a typical sale, at least
_MOST_EFFECT = 5  # of the covariates, in log demand
_LAUNCH_EVIDENCE = 4  # the sales that a silence must have missed, to be more than chance
_LEAST_SALES_OF_A_PACK = 10  # before the least of them, as their common factor, counts as a pack


@dataclass(frozen=True, eq=False)
class Episodes:
    """The episodes since the launch. A matrix is (episodes, T) unless it says otherwise.

    The level of demand is followed from day to day. Where a period is longer than a day it counts
    as one, and so does a whole episode of a history without dates.
    """

    counts: Array  # in units, and a lower bound where `censored`
    censored: Mask  # with a count of zero, nothing was observed
    days: Indices  # the day that each period is part of, numbered from zero without gaps
    features: Array  # (episodes + 1, T, k): the covariates, with the coming episode's
    weekdays: Indices  # (episodes + 1,), with the coming one's; all zero unless episodes are days

    @cached_property
    def observed(self) -> Mask:
        """Where a count says something of demand, if only as a lower bound."""
        return ~self.censored | (self.counts > 0)

    @property
    def days_per_episode(self) -> int:
        return int(self.days[0, -1]) + 1

    @property
    def cycle(self) -> int:
        """The days after which the shape repeats: those of a week, or of a longer episode."""
        return max(7, self.days_per_episode)

    @cached_property
    def open_days(self) -> Indices:
        """The days on which something was observed."""
        return np.flatnonzero(np.bincount(self.days.ravel(), self.observed.ravel()))

    @cached_property
    def open_day(self) -> Indices:
        """For each period, the place among the `open_days` of its own day or of one next to it."""
        return np.minimum(np.searchsorted(self.open_days, self.days), len(self.open_days) - 1)

    def by_day(self, values: Array) -> Array:
        """Return the sums of the `values` on each of the `open_days`."""
        return np.bincount(self.days.ravel(), values.ravel())[self.open_days]

    def effects(self, slopes: Array) -> Array:
        """Return the (episodes + 1, T) factor that covariates with these `slopes` put on a mean."""
        return np.exp(np.clip(self.features @ slopes, -_MOST_EFFECT, _MOST_EFFECT))


def episodes_of(history: Snapshot, launch: int, unit: float, covariates: Covariates) -> Episodes:
    """Return the history's episodes from `launch` on. Interpolated periods count as unobserved."""
    counts = (history.demand / unit * ~history.interpolated)[launch:]
    censored = (history.censored | history.interpolated)[launch:]
    if launch:  # it may have come late in its episode
        censored[0, : np.argmax(counts[0] > 0)] = True
    day_of_period = _day_of_each_period(history)
    return Episodes(
        counts=counts,
        censored=censored,
        days=np.arange(len(counts))[:, None] * (day_of_period[-1] + 1) + day_of_period,
        features=covariates.standardised(history)[launch:],
        weekdays=episode_weekdays(history)[launch:],
    )


def _day_of_each_period(history: Snapshot) -> Indices:
    """Return the (T,) day of its episode that each period is part of, counted as in `Episodes`."""
    if history.kind in ("day", None):
        return np.zeros(len(history.periods), np.intp)
    dates = dates_of(history)
    if dates is None:
        return np.arange(len(history.periods))
    return np.unique(dates[0], return_inverse=True)[1]


def launch_of(history: Snapshot) -> int:
    """Return the first episode with a sale, or 0 if the silence before it could well be chance."""
    demand = history.demand
    silent = int(demand.any(axis=1).argmax())
    sales_missed = silent * (np.count_nonzero(demand) - 1) / (len(demand) - silent)
    return silent if sales_missed >= _LAUNCH_EVIDENCE else 0


def unit_of(history: Snapshot, launch: int) -> float:
    """Return the size of one count: a pack, one, a tenth, or a very fine unit.

    The fine one is for quantities that are not whole, or are steadier than counts can be.
    """
    demand = history.demand[launch:]
    observed = ~history.interpolated[launch:] & (~history.censored[launch:] | (demand > 0))
    sold = demand[observed & (demand > 0)]
    if not len(sold):
        return 1.0
    typical, episodes = np.median(sold), np.maximum(observed.sum(axis=0), 1)
    fine = float(10 ** np.floor(np.log10(typical / _FINE_STEPS)))
    means = (demand * observed).sum(axis=0) / episodes
    multiples = sold[sold % sold.min() == 0]
    is_packed = len(multiples) >= _LEAST_SALES_OF_A_PACK and len(np.unique(multiples)) > 2
    packs = [float(sold.min())] if is_packed else []
    for unit in sorted({*packs, 1.0, 0.1}, reverse=True):
        is_multiple = np.abs(sold / unit - np.rint(sold / unit)) < 1e-6
        if unit > fine and is_multiple.mean() > 0.9:
            variances = ((demand - means) ** 2 * observed).sum(axis=0) / episodes
            is_steady = len(demand) > 5 and variances.sum() < unit * means.sum() / 3
            return fine if is_steady and typical > 2 * unit else unit
    return fine
