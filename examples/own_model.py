"""A demand model of one's own: Poisson counts around a daily rate that is itself unknown."""

import numpy as np
from scipy import stats

from alloc_bench import compare
from alloc_env import Problem, check_model


class GammaPoisson:
    horizon = 6
    exact = True  # condition gives the true conditionals, so the ceiling applies
    shape, rate = 4.0, 0.5

    def sample(self, rng, count):
        level = rng.gamma(self.shape, 1 / self.rate, (count, 1))
        return rng.poisson(level, (count, self.horizon))

    def condition(self, history):
        shape = self.shape + history.sum(axis=1, keepdims=True)
        rate = self.rate + history.shape[1]
        return stats.nbinom(shape, rate / (rate + 1))  # anything with an isf method


problem = Problem(np.array([2, 1, 3, 1, 2, 4]), budget=30, demand=GammaPoisson(), name="own")

if __name__ == "__main__":
    check_model(problem.demand)
    print(compare(problem, ["static", "shrinking-horizon"], episodes=200, ceiling=False))
