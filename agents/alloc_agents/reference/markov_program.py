"""The optimal policy where log demand is first-order Markov, or independent."""

import numpy as np
from scipy.ndimage import map_coordinates

from alloc_agents.agent import Situation
from alloc_env.checks import Array
from alloc_env.demand.lognormal import LogNormalMarginals
from alloc_env.demand.marginals import next_period, unit_sales
from alloc_env.optimum.markov import MarkovValues


class MarkovProgram(MarkovValues):
    """Acts on the marginal values that backward induction has found."""

    def allocate(self, now: Situation) -> Array:
        """Bisect for where a unit is worth as much now as it is if kept."""
        today = next_period(now.marginals, self._problem.horizon - now.time)
        assert isinstance(today, LogNormalMarginals)
        low, high = np.zeros(len(now.remaining)), now.remaining
        for _ in range(40):
            middle = (low + high) / 2
            if self._problem.integer:
                sells = unit_sales(today, np.maximum(middle + 0.5, 1)[:, None])
            else:
                sells = today.sf(middle[:, None])
            kept = self._worth_later(now.time, today.log_mean[:, 0], now.remaining - middle)
            more = self._problem.prices[now.time] * sells[:, 0] > kept
            low, high = np.where(more, middle, low), np.where(more, high, middle)
        return low

    def _worth_later(self, time: int, forecast: Array, kept: Array) -> Array:
        """The marginal value of budget that is kept beyond `time`."""
        table, pull = self.later[time], self.pull[time]
        score = (forecast - self.log_mean[time]) / pull if pull else 0 * forecast
        row = np.interp(score, self.scores, np.arange(len(self.scores)))
        column = np.interp(kept / self.step - 0.5, self.stored, np.arange(len(self.stored)))
        return map_coordinates(table, [row, column], order=1, mode="nearest")
