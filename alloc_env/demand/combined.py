"""The combined model: the seasonal model's quantiles, averaged with given ones.

Its forecasts are step functions of the probability, with a step for each percent and finer ones in
the tails. So their quantiles, means and expected sales agree exactly.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.demand.count_filter import Season, State, Variation, forecast, next_count, update
from alloc_env.demand.counts import NEGLIGIBLE, CountMarginals, NegativeBinomial, in_units
from alloc_env.demand.seasonal import Seasonal

_TAIL = np.array([1e-9, 1e-6, 1e-4, 0.001, 0.002, 0.005])
LEVELS = np.concatenate([_TAIL, np.arange(1, 100) / 100, 1 - _TAIL[::-1]])
DAYS_TO_A_NEW_LEVEL = 3

_EDGES = (LEVELS[1:] + LEVELS[:-1]) / 2
_CHANCES = np.diff(_EDGES, prepend=0, append=1)
_SURPRISING = 2.0  # standard deviations
_RATE_NOISE = 0.1  # the share by which a day may miss its forecast without any surprise


class Days(NamedTuple):
    """How the latest days went, as (batch, days)."""

    surprises: Array  # in standard deviations
    ratios: Array  # of the count to its forecast

    @classmethod
    def of(cls, counts: Array, mean: Array, variation: Variation) -> "Days":
        """Return how these `counts` compare with the `mean` that was expected."""
        rate_variance = _RATE_NOISE**2 + 2 * variation.total
        noise = np.sqrt(1 + variation.dispersion * mean + rate_variance * mean**2)
        return cls((counts - mean) / noise, (counts + 0.1) / mean)


class Belief(NamedTuple):
    """What an episode has shown so far."""

    state: State
    factor: Array  # (batch,) on the seasonal mean, which is one until a new level begins
    days: Days | None


@dataclass(frozen=True)
class CombinedMarginals:
    """The weighted average of two forecasts' quantiles, in whole units, for (batch, periods).

    As the seasonal forecast moves and narrows within an episode, the given one does so with it.
    """

    seasonal: CountMarginals
    ratios: Array  # (batch, periods, levels): given quantiles over the first seasonal mean
    narrowing: Array  # the seasonal forecast's log spread, over that at the start
    weight: Array  # (batch, 1), of the given quantiles
    belief: Belief | None = None

    def isf(self, q: Array) -> Array:
        """Return the least demand that is exceeded with a probability of at most `q`."""
        steps = np.searchsorted(_EDGES, 1 - q)
        if self.narrowing.size == 1:  # as on a daily sheet, which asks many times
            return self._table[steps, 0, 0]
        return self._at(steps)

    def mean(self) -> Array:
        """Return the mean demand."""
        return np.tensordot(_CHANCES, self._table, 1)

    def expected_sales(self, allocation: Array) -> Array:
        """Return E[min(demand, allocation)]."""
        return np.tensordot(_CHANCES, np.minimum(self._table, allocation), 1)

    def select(self, rows: Any, periods: Any) -> "CombinedMarginals":
        """Return the marginals of some of the rows and periods."""
        ratios, narrowing = self.ratios[rows][:, periods], self.narrowing[rows][:, periods]
        seasonal = self.seasonal.select(rows, periods)
        return CombinedMarginals(seasonal, ratios, narrowing, self.weight[rows])

    @cached_property
    def _table(self) -> Array:
        """(levels, batch, periods): the demand at each of the `LEVELS`."""
        return self._at(np.arange(len(LEVELS))[:, None, None])

    def _at(self, steps: Indices) -> Array:
        """Return the demand at these places among the `LEVELS`."""
        batch, size = self.narrowing.shape
        rows, periods = np.arange(batch)[:, None], np.arange(size)
        unit = self.seasonal.unit
        given = self.seasonal.counts.mean * self.ratios[rows, periods, steps] ** self.narrowing
        seasonal = self.seasonal.isf(1 - LEVELS[steps]) / unit
        return in_units(np.rint(seasonal + self.weight * (given - seasonal)), unit)


class Combined(Seasonal):
    """A seasonal model, each of whose quantiles is averaged with a given one.

    Args:
        seasonal: the model that ties the periods together. Its attributes are this one's too.
        quantiles: (T, levels), in counts, at the `LEVELS`.
        weight: that of the `quantiles`, from 0 to 1.
        last_days: how the days before the episode went, if its periods are days. Then three
            surprises in a row, all on one side, begin a new level, and one day at the old level
            ends it.
    """

    def __init__(
        self, seasonal: Seasonal, quantiles: Array, weight: float, last_days: Days | None = None
    ) -> None:
        vars(self).update(vars(seasonal))
        first = forecast(State.initial(self.variation, (1,)), self.variation, self._season)
        is_open = self._season.mean[..., None] > NEGLIGIBLE
        self._ratios, self._first_spread = (
            quantiles * is_open / first.mean[..., None],
            _log_spread(first),
        )
        self._weight, self._last_days = np.full((1, 1), weight), last_days

    @staticmethod
    def stack(models: Sequence[Any]) -> "Combined":
        """Return one model for a batch whose row i follows `models[i]`, only for conditioning."""
        stacked = copy.copy(models[0])
        vars(stacked).update(vars(Seasonal.stack(models)))
        for name in ("_ratios", "_first_spread", "_weight"):
            setattr(stacked, name, np.vstack([getattr(model, name) for model in models]))
        if stacked._last_days is not None:
            stacked._last_days = Days(*np.hstack([model._last_days for model in models]))
        return stacked

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Draw (`count`, T) paths, which have the ranks of the seasonal model's own."""
        counts = np.rint(super().sample(rng, count) / self.unit)
        marginals = self.condition(np.empty((1, 0)))
        above, from_on = (marginals.seasonal.counts.at_least(counts + more) for more in (1, 0))
        return marginals.isf(above + rng.random(counts.shape) * (from_on - above))

    def condition(self, history: Array) -> Any:
        """Return the `Marginals` of the later periods, given a (batch, t) `history`."""
        return self.condition_on_sales(history, np.zeros(history.shape, bool))

    def condition_on_sales(self, sales: Array, sold_out: Mask, earlier: Any = None) -> Any:
        """As `condition`, where demand was at least the sales of a period that sold out."""
        batch, now = sales.shape
        belief = earlier or self._first_belief(batch)
        for time in range(belief.state.time, now):
            belief = self._after(belief, self._in_counts(sales[:, time]), sold_out[:, time])
        counts = forecast(belief.state, self.variation, self._season_under(belief))
        ratios = np.broadcast_to(self._ratios[:, now:], (*counts.mean.shape, len(LEVELS)))
        return CombinedMarginals(
            CountMarginals(counts, self._units),
            ratios,
            narrowing=np.minimum(_log_spread(counts) / self._first_spread[:, now:], 1),
            weight=self._weight * (belief.factor == 1)[:, None],  # they are of the old level
            belief=belief,
        )

    def _first_belief(self, batch: int) -> Belief:
        days = self._last_days
        if days is not None:
            days = Days(*(np.broadcast_to(part, (batch, part.shape[1])) for part in days))
        return Belief(State.initial(self.variation, (batch,)), np.ones(batch), days)

    def _season_under(self, belief: Belief) -> Season:
        return self._season._replace(mean=self._season.mean * belief.factor[:, None])

    def _after(self, belief: Belief, count: Array, sold_out: Mask) -> Belief:
        """Return the belief after one more period."""
        season, variation = self._season_under(belief), self.variation
        if belief.days is None:
            state, _ = update(belief.state, variation, season, count, sold_out)
            return belief._replace(state=state)
        expected = next_count(belief.state, variation, season)
        surprise, ratio = Days.of(count, expected.mean, variation)
        # A day with next to no sales is more often a closure than a sign of the days to come.
        is_lost = (surprise < -2 * _SURPRISING) & (ratio < 0.25)
        state, _ = update(belief.state, variation, season, count * ~is_lost, sold_out | is_lost)

        is_open = expected.mean > 2 * NEGLIGIBLE
        tells = is_open & (count > 0) & ~(sold_out & (surprise < 0))
        surprises = np.column_stack([belief.days.surprises, surprise * tells])
        ratios = np.column_stack([belief.days.ratios, ratio])
        is_new = (surprises > _SURPRISING).all(axis=1) | (surprises < -_SURPRISING).all(axis=1)
        is_back = tells & (np.abs(np.log(ratio * belief.factor)) < np.abs(np.log(ratio)))
        factor = np.where(is_new, belief.factor * np.sort(ratios)[:, 1], belief.factor)
        moved = is_new | is_back
        surprises[moved] = 0
        # The factor accounts for these days, so the filter must not follow them too.
        state = state._replace(
            level=np.where(moved, belief.state.level, state.level),
            drift=np.where(moved, 0, state.drift),
        )
        return Belief(state, np.where(is_back, 1, factor), Days(surprises[:, 1:], ratios[:, 1:]))


def _log_spread(counts: NegativeBinomial) -> Array:
    """Return the sigma of a log-normal with the mean and the variance of the `counts`."""
    return np.sqrt(np.log1p((1 + counts.odds) / counts.mean))
