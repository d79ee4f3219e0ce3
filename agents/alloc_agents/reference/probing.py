"""The shrinking horizon, allocating more where that would tell it much about later demand."""

from functools import lru_cache

import numpy as np

from alloc_agents.agent import Situation, situation
from alloc_agents.reference.shrinking_horizon import ShrinkingHorizon
from alloc_agents.reference.tuning import best_setting
from alloc_agents.solver import allocate
from alloc_agents.solver.newton import Smooth
from alloc_env.checks import Array, amounts
from alloc_env.demand.marginals import expected_sales, next_period
from alloc_env.demand.protocol import Marginals
from alloc_env.errors import NotApplicableError
from alloc_env.problem import Problem
from alloc_env.scenarios import Scenario

CURIOSITIES = (0.0, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.28)
# Chosen once on training problems, by make/families.py. Tuning each problem gained 0.2% there.
_FAMILY_CURIOSITY = {"markov": 0.0, "presale": 0.16}

# Today's demand is cut into slices at these chances of being exceeded. A probe is one of the cuts.
_CUTS = np.array([0.999, 0.85, 0.65, 0.45, 0.25, 0.1, 0.02])
_SLICE_CHANCES = -np.diff([1, *_CUTS[1:], 0])
_SLICE_MIDDLES = 1 - np.cumsum(_SLICE_CHANCES) + _SLICE_CHANCES / 2


class Probing(ShrinkingHorizon):
    """For sales only: raise the planned allocation to a quantile of today's forecast, if that pays.

    An allocation reveals demand up to itself. Its value of information is taken to be how far that
    would move the forecasts of the dearer periods to come: the sum of price x the forecast's
    variance / demand's standard deviation. The agent maximises today's expected revenue, less the
    shadow price of its units, plus `curiosity` x that value.

    Args:
        problem: a built-in scenario's name, a scenario file, or a `Problem`.
        curiosity: 0 never probes. By default it is chosen by simulation, on paths that evaluation
            never uses. A family's problems share one value.
        integer: allocate whole units only.
        sales_only: must be true, here or in the problem.
    """

    def __init__(
        self,
        problem: Scenario,
        curiosity: float | None = None,
        *,
        integer: bool = False,
        sales_only: bool = False,
    ) -> None:
        super().__init__(problem, integer=integer, sales_only=sales_only)
        if not self.problem.sales_only:
            raise NotApplicableError("it is for sales only")
        if curiosity is None:
            curiosity = _best_curiosity(self.problem)
        self.curiosity = float(amounts("curiosity", curiosity, 0))

    def allocate(self, now: Situation) -> Array:
        prices = self.problem.prices[now.time :]
        if self.curiosity == 0 or prices[0] == prices.max():
            return super().allocate(now)
        today = next_period(now.marginals, len(prices))
        slices = _quantiles(today, len(now.remaining), _SLICE_MIDDLES).T
        if_low, if_high = (self._forecast_after(now, demand) for demand in slices[[0, -1]])
        today_tells_nothing = np.array_equal(if_low, if_high)
        if today_tells_nothing:
            return super().allocate(now)
        between = [self._forecast_after(now, demand) for demand in slices[1:-1]]
        information = self._information(now, np.stack([if_low, *between, if_high]))

        plan = allocate(prices, now.remaining, now.marginals, self._rules.since(now.time))
        planned = plan.allocations[:, :1]
        probes = _quantiles(today, len(planned), _CUTS)
        planned_information = _interpolated(planned, probes, information)

        options = np.hstack([planned, probes])
        sales = np.hstack([expected_sales(today, option[:, None]) for option in options.T])
        worth = prices[0] * sales - plan.shadow_price[:, None] * options
        worth += self.curiosity * np.hstack([planned_information, information])
        worth[:, 1:][(probes < planned) | (probes > now.remaining[:, None])] = -np.inf
        return options[np.arange(len(options)), worth.argmax(axis=1)]

    def _information(self, now: Situation, forecasts: Array) -> Array:
        """Return the (batch, cuts) value of what allocating each cut would tell about later demand.

        The `forecasts` of the later periods are those after each slice of today's demand. Selling
        out at a cut leaves the slices above it one event.
        """
        prices, size = self.problem.prices[now.time :], len(now.remaining)
        deviation = _deviation(now.marginals, (size, len(prices)))[:, 1:]
        dearer = np.where(prices[1:] > prices[0], prices[1:], 0)
        stakes = np.divide(dearer, deviation, out=np.zeros(deviation.shape), where=deviation > 0)
        moves = forecasts - np.tensordot(_SLICE_CHANCES, forecasts, 1)
        information = np.zeros((size, len(_CUTS)))
        for cut in range(1, len(_CUTS)):
            below, above = _SLICE_CHANCES[:cut], _SLICE_CHANCES[cut:]
            variance = np.tensordot(below, moves[:cut] ** 2, 1)
            variance += np.tensordot(above, moves[cut:], 1) ** 2 / above.sum()
            information[:, cut] = (stakes * variance).sum(axis=1)
        return information

    def _forecast_after(self, now: Situation, demand: Array) -> Array:
        """Return the forecast of each later period, if today's (batch,) `demand` were seen."""
        assert now.sold_out is not None
        size, later = len(now.remaining), self.problem.horizon - now.time - 1
        history = np.hstack([now.history, demand[:, None]])
        sold_out = np.hstack([now.sold_out, np.zeros((size, 1), bool)])
        after = situation(self.forecaster, now.remaining, history, now, sold_out).marginals
        if isinstance(after, Smooth):
            return after.mean()
        return after.isf(np.full((size, later), 0.5))  # other models' means are slow


def _quantiles(today: Marginals, size: int, chances: Array) -> Array:
    """Return the (size, chances) demands that a period exceeds with each of the `chances`."""
    if isinstance(today, Smooth):  # these broadcast, and one search is quicker than several
        return today.isf(np.tile(chances, (size, 1)))
    return np.hstack([today.isf(np.full((size, 1), chance)) for chance in chances])


def _deviation(marginals: Marginals, shape: tuple[int, int]) -> Array:
    """Return each period's deviation, by a quick measure that is exact for normal demand."""
    if isinstance(marginals, Smooth):
        mean = marginals.mean()
        return np.sqrt(2 * np.pi) * (mean - marginals.expected_sales(mean))
    high, low = (marginals.isf(np.full(shape, q)) for q in (0.023, 0.977))
    return (high - low) / 4


def _interpolated(at: Array, knots: Array, values: Array) -> Array:
    """Return `np.interp` row by row, for values that begin at zero."""
    passed = np.clip((at - knots[:, :-1]) / np.maximum(np.diff(knots), 1e-100), 0, 1)
    return (passed * np.diff(values)).sum(axis=1, keepdims=True)


@lru_cache(maxsize=4)
def _best_curiosity(problem: Problem) -> float:
    """Return the curiosity of the problem's family, or else the best one in simulation."""
    family = problem.family
    return _FAMILY_CURIOSITY[family] if family else best_setting(problem, CURIOSITIES, Probing)
