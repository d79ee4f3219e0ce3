"""Precompute the breakpoints of a list of prices, for the Newton solver."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from alloc_env.checks import Array, Indices, Mask

EDGE = 8.0  # the normal score at which a probability is lost in rounding
_MOST_TABLE_CELLS = 32_768


class Rungs(NamedTuple):
    """What each period wants at some shadow prices. A tied period is at the top of its jump."""

    scores: Array  # (shadow prices, periods): the normal score of its quantile
    active: Mask  # whether it wants anything


class Ladder(NamedTuple):
    prices: Array
    levels: Array  # the distinct prices from the top down, and then zero
    above_first: Rungs  # the periods that are dearer than the first, at the first one's price
    tabulated: Indices  # some levels, or all, always with the last
    table: Rungs  # at those


def ladder_of(prices: Array) -> Ladder:
    return _ladder(prices.tobytes())


@lru_cache(maxsize=256)
def _ladder(content: bytes) -> Ladder:
    prices = np.frombuffer(content)
    levels = np.unique(np.append(prices, 0))[::-1]
    stride = math.ceil(len(prices) * len(levels) / _MOST_TABLE_CELLS)
    tabulated = np.append(np.arange(0, len(levels) - 1, stride), len(levels) - 1)
    above_first = Rungs(rungs(prices[:1], prices).scores, prices[None] > prices[0])
    return Ladder(prices, levels, above_first, tabulated, rungs(levels[tabulated], prices))


def rungs(shadow_prices: Array, prices: Array) -> Rungs:
    costs = shadow_prices[:, None]
    active = (prices >= costs) & (prices > 0)
    chances = np.divide(costs, prices, out=np.ones(active.shape), where=active)
    return Rungs(np.clip(-ndtri(chances), -EDGE, EDGE), active)
