"""Salvage values, packs and service levels in the solver, against brute force."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from alloc_agents.solver import allocate
from alloc_agents.solver.known_demand import best_for_known_demand
from alloc_agents.solver.rules import Rules, as_limits
from alloc_env import InputError


class EquallyLikely:
    def __init__(self, demands):
        self.ranked = -np.sort(-demands, axis=0)

    def isf(self, q):
        return np.take_along_axis(self.ranked, (q * len(self.ranked)).astype(int), axis=0)

    def expected_sales(self, allocation):
        return np.minimum(allocation, self.ranked).mean(axis=0, keepdims=True)


def profit(plans, demands, prices, rules):
    sold = np.minimum(plans[..., None, :], demands).mean(axis=-2)
    return (prices * sold + rules.salvage * (plans - sold) - rules.cost * plans).sum(axis=-1)


@given(
    seed=st.integers(0, 10_000),
    samples=st.sampled_from([1, 7]),
    pack=st.sampled_from([None, 0.5, 4, 12]),
    salvage=st.sampled_from([0, 0.4, 0.95]),
    budget=st.sampled_from([np.inf, 9, 25]),
    at_most=st.sampled_from([None, 13]),
)
def test_no_multiple_of_the_pack_earns_more(seed, samples, pack, salvage, budget, at_most):
    rng = np.random.default_rng(seed)
    demands, prices = rng.integers(0, 30, (samples, 2)).astype(float), rng.uniform(0.3, 5, 2)
    limits = as_limits(None, at_most, 2, pack is None, pack)
    rules = Rules(pack is None, limits, rng.uniform(1, 2, 2), salvage, pack)
    choices = np.arange(0, (at_most or 40) + 1e-9, pack or 1)
    plans = np.array([plan for plan in product(choices, choices) if sum(plan) <= budget])
    found = [allocate(prices, np.array([budget]), EquallyLikely(demands), rules).allocations]
    if samples == 1:
        found.append(best_for_known_demand(prices, np.array([budget]), demands, rules))
    for (plan,) in found:
        assert plan.tolist() in plans.tolist()
        best = profit(plans, demands, prices, rules).max()
        assert profit(plan, demands, prices, rules) == pytest.approx(best)


@pytest.mark.parametrize(("pack", "least"), [(None, 39), (6, 42)])
def test_a_service_level_gets_the_least_that_meets_it_whatever_the_price(pack, least):
    demand, rules = stats.poisson(30), Rules(cost=np.array([9.0]), pack=pack, service=0.95)
    assert demand.cdf(least) >= 0.95 > demand.cdf(least - (pack or 1))
    assert allocate(np.ones(1), np.array([np.inf]), demand, rules).allocations == least


def test_limits_with_no_whole_pack_between_them_are_refused():
    with pytest.raises(InputError, match="no multiple of 12 is at least 13 and at most 20"):
        as_limits(13, 20, 1, True, pack=12)
