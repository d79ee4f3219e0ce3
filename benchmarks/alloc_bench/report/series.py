"""The numbers behind one scenario's figures."""

from dataclasses import dataclass

import numpy as np

from alloc_env.checks import Array, Mask


@dataclass(frozen=True)
class Series:
    """Arrays are (episodes, T) over the first episodes, unless marked."""

    prices: Array  # (T,)
    expected: Array  # (T,) mean demand before anything is seen
    usual: Array  # (2, T), its 10% and 90% quantiles
    demand: Array
    forecast: Array  # the mean on the eve of each period
    shadow_price: Array  # the shrinking horizon's
    allocations: dict[str, Array]
    sales_only: bool

    def sold_out(self, agent: str) -> Mask:
        """Where the agent allocated something, and sold it all."""
        return (self.allocations[agent] > 0) & (self.demand >= self.allocations[agent])

    def cumulative_revenue(self, agent: str) -> Array:
        return np.cumsum(self.prices * np.minimum(self.allocations[agent], self.demand), axis=1)
