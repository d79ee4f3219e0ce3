"""The optimal policy for two regimes whose periods are independent."""

import numpy as np

from alloc_agents.agent import Situation
from alloc_env.checks import Array
from alloc_env.optimum.regimes import RegimeValues


class RegimeProgram(RegimeValues):
    """Looks up the allocations that backward induction has found."""

    def allocate(self, now: Situation) -> Array:
        """The best allocation at the nearest belief of the grid."""
        between = (self.beliefs[1:] + self.beliefs[:-1]) / 2
        nearest = np.searchsorted(between, now.marginals.weights[1, :, 0])
        steps = np.minimum(now.remaining / self.step + 1e-6, self.best.shape[2] - 1).astype(int)
        return self.step * self.best[now.time, nearest, steps]
