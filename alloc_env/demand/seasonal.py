"""The seasonal count model: a mean for each period, and a few numbers for how episodes vary."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.checks import MAX_AMOUNT, MAX_HORIZON, Array, Mask, amounts, count
from alloc_env.demand.count_filter import Season, State, Variation, forecast, update
from alloc_env.demand.counts import CountMarginals, NegativeBinomial, in_units
from alloc_env.errors import InputError

MOST_VARIANCE = 4.0  # of each part of the log rate
MOST_VOLATILITY = 4.0
MOST_COUNTS = 1e12  # in a period's mean, so that sampling stays within 64 bits


class Seasonal:
    """Counts whose rate is a seasonal mean, times a level, a drift and noise in logarithms.

    Given its rate, a period's demand is a negative binomial number of `unit`s. With a very small
    unit that is a gamma distribution, for quantities that are not whole.

    Conditioning is approximate: a Kalman filter follows the level and the drift, and forecasts are
    negative binomial with the filter's mean and variance. The model passes `check_model` while the
    variance of each period's log rate is at most 0.3. Beyond that its low quantiles are too low.

    Args:
        mean: (T,), each period's mean demand. A period with none is closed.
        level: the variance of the log rate's level, which lasts the whole episode.
        drift: the variance of its drift, an AR(1) process.
        noise: the variance of its part that is new in each period.
        persistence: the drift's correlation from one period to the next, from 0 to 1.
        dispersion: a count's variance over its mean at a known rate; 1 is Poisson.
        volatility: (T,), a factor on each period's log deviation; by default ones.
        unit: the size of one count.
        date: labels the episode that the mean is for.
    """

    exact = False

    def __init__(
        self,
        mean: ArrayLike,
        *,
        level: float = 0.0,
        drift: float = 0.0,
        noise: float = 0.0,
        persistence: float = 0.0,
        dispersion: float = 1.0,
        volatility: ArrayLike | None = None,
        unit: float = 1.0,
        date: str | None = None,
    ) -> None:
        self.mean = amounts("mean", mean, 1, most=MAX_AMOUNT)
        self.horizon = count("the horizon", len(self.mean), most=MAX_HORIZON)
        self.unit, self.date = float(amounts("unit", unit, 0, most=MAX_AMOUNT)), date
        self.variation = Variation(
            amounts("level", level, 0, most=MOST_VARIANCE),
            amounts("drift", drift, 0, most=MOST_VARIANCE),
            amounts("noise", noise, 0, most=MOST_VARIANCE),
            amounts("persistence", persistence, 0, most=1),
            amounts("dispersion", dispersion, 0, most=MOST_COUNTS),
        )
        given = np.ones(self.horizon) if volatility is None else volatility
        self.volatility = amounts("volatility", given, 1, most=MOST_VOLATILITY)
        if len(self.volatility) != self.horizon:
            raise InputError(
                f"mean has {self.horizon} periods, but volatility has {len(self.volatility)}"
            )
        if self.variation.dispersion < 1:
            raise InputError(f"dispersion must be at least 1, but it is {dispersion:g}")
        if not (self.unit > 0 and self.mean.max() <= MOST_COUNTS * self.unit):
            raise InputError(f"unit must be positive, and at least the mean over {MOST_COUNTS:g}")
        if not isinstance(date, str | None):
            raise InputError(f"date must be text, not {date!r:.40}")
        # These have a row for each episode of a stack, and otherwise one for all.
        self._units = np.full((1, 1), self.unit)
        self._season = Season(self.mean[None] / self._units, self.volatility[None])

    @staticmethod
    def stack(models: Sequence["Seasonal"]) -> "Seasonal":
        """One model for a batch whose row i follows `models[i]`. It is only for conditioning."""
        stacked = copy.copy(models[0])
        stacked._units = np.vstack([model._units for model in models])
        stacked._season = Season(*np.hstack([model._season for model in models]))
        stacked.variation = Variation(*np.array([model.variation for model in models]).T)
        return stacked

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Draw (`count`, T) paths with the generator `rng`."""
        level, drift, noise, persistence, dispersion = self.variation
        drifts, noises = rng.standard_normal((2, count, self.horizon))
        for time in range(1, self.horizon):
            drifts[:, time] *= np.sqrt(1 - persistence**2)
            drifts[:, time] += persistence * drifts[:, time - 1]
        logs = np.sqrt(level) * rng.standard_normal((count, 1))
        logs = (logs + np.sqrt(drift) * drifts + np.sqrt(noise) * noises) * self.volatility
        rates = self._season.mean * np.exp(logs - self.variation.total * self.volatility**2 / 2)
        size, odds = NegativeBinomial.from_moments(rates, dispersion * rates)
        return in_units(rng.poisson(rng.gamma(size, odds) * (rates > 0)), self.unit)

    def condition(self, history: Array) -> CountMarginals:
        """The `Marginals` of the later periods, given a (batch, t) `history`."""
        return self.condition_on_sales(history, np.zeros(history.shape, bool))

    def advance(self, previous: CountMarginals, history: Array) -> CountMarginals:
        """`condition(history)`, given the marginals from before its last period."""
        return self.condition_on_sales(history, np.zeros(history.shape, bool), previous.belief)

    def condition_on_sales(
        self, sales: Array, sold_out: Mask, earlier: State | None = None
    ) -> CountMarginals:
        """As `condition`, where demand was at least the sales of a period that sold out."""
        state = earlier or State.initial(self.variation, (len(sales),))
        for time in range(state.time, sales.shape[1]):
            seen = self._in_counts(sales[:, time])
            state, _ = update(state, self.variation, self._season, seen, sold_out[:, time])
        counts = forecast(state, self.variation, self._season)
        return CountMarginals(counts, self._units, state)

    def _in_counts(self, sales: Array) -> Array:
        return np.minimum(sales / self._units[:, 0], 1e3 * MOST_COUNTS)
