"""Algorithm 1, tuned for log-normal marginals and their mixtures.

The total allocation is smooth in the shadow price except where that equals a period's price. So
first search those breakpoints, then take Newton steps between two of them. The steps are in the
marginal period's normal score: in the shadow price itself, the slope is infinite at a breakpoint.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from alloc_agents.solver.bisection import Plan, bisect, blend
from alloc_env.checks import Array, Indices, Mask
from alloc_env.demand.lognormal import LogNormalMarginals
from alloc_env.demand.mixture import MixtureMarginals

Smooth = LogNormalMarginals | MixtureMarginals

EDGE = 8.0  # the normal score at which a probability is lost in rounding
_MOST_STEPS = 30
_MOST_WALKED = 3  # levels from a guess, before halving
_MOST_TABLE_CELLS = 16_384


class _Interval(NamedTuple):
    """For each row, adjacent breakpoints around its shadow price, and the totals at them."""

    upper_price: Array
    lower_price: Array
    least: Array
    most: Array


def priced_out(prices: Array, budget: Array, marginals: Smooth) -> Mask:
    """Whether dearer periods want the whole budget even at the first period's price."""
    dearer = np.flatnonzero(prices > prices[0])
    scores = _scores(prices[:1], prices[dearer])
    return marginals.select(slice(None), dearer).at_score(scores)[0].sum(axis=1) >= budget


def newton(prices: Array, budget: Array, marginals: Smooth) -> Plan:
    """Needs a positive price, and one row of `marginals` for each budget."""
    order = np.argsort(-prices, kind="stable")[: np.count_nonzero(prices)]
    ranked = prices[order]
    levels = np.append(np.unique(ranked)[::-1], 0.0)
    level, least, more = _search(levels, ranked, budget, marginals.select(slice(None), order))

    shadow_price = levels[level]
    order = order[ranked >= shadow_price.min()]  # no row reaches the cheaper periods
    ranked, marginals = prices[order], marginals.select(slice(None), order)
    more = more[:, : len(order)]
    less = more * (ranked > shadow_price[:, None])
    more[shadow_price == 0] = budget[shadow_price == 0, None]
    solved = blend(less, more, budget)

    most = less.sum(axis=1)
    if len(rows := np.flatnonzero(most > budget)):  # the budget does not fall within the jump
        interval = _Interval(levels[level[rows] - 1], shadow_price[rows], least[rows], most[rows])
        smooth = marginals.select(rows, slice(None))
        solved[rows], shadow_price[rows] = _refine(ranked, budget[rows], smooth, interval)
    allocations = np.zeros((len(budget), len(prices)))
    allocations[:, order] = solved
    return Plan(allocations, shadow_price)


def _scores(shadow_price: Array, prices: Array) -> Array:
    return np.clip(-ndtri(np.minimum(shadow_price[:, None] / prices, 1)), -EDGE, EDGE)


def _at_levels(levels: Array, level: Indices, prices: Array, marginals: Smooth) -> Array:
    """Allocations at each row's breakpoint, with the tied periods at the top of their jump."""
    distinct, which = np.unique(level, return_inverse=True)
    scores, active = _scores(levels[distinct], prices), prices >= levels[distinct, None]
    if isinstance(marginals, LogNormalMarginals) and len(marginals.log_std) == 1:
        return marginals.median * (np.exp(marginals.log_std * scores) * active)[which]
    return marginals.at_score(scores[which], active[which])[0] * active[which]


def _search(
    levels: Array, prices: Array, budget: Array, marginals: Smooth
) -> tuple[Indices, Array, Array]:
    """Each row's first level whose total reaches the budget.

    With it come the total at the level before, and the allocations at the level itself.
    """
    low, high = np.full(len(budget), -1), np.full(len(budget), len(levels) - 1)
    least, guess = np.zeros(len(budget)), None
    if isinstance(marginals, MixtureMarginals):
        # Its quantiles are dear, so begin where the nearest log-normal ends, and walk from there.
        guess = _search(levels, prices, budget, marginals.nearest_lognormal())[0]
    elif len(marginals.log_std) == 1:
        # All rows share each period's shape, so one product tries many levels on all of them.
        stride = math.ceil(len(prices) * len(levels) / _MOST_TABLE_CELLS)
        tried = np.arange(0, len(levels) - 1, stride)
        shapes = np.exp(marginals.log_std * _scores(levels[tried], prices))
        totals = marginals.median @ (shapes * (prices >= levels[tried, None])).T
        too_few = np.count_nonzero(totals < budget[:, None], axis=1)
        ends = np.concatenate([[-1], tried, [len(levels) - 1]])
        low, high = ends[too_few], ends[too_few + 1]
        least = totals[np.arange(len(budget)), too_few - 1]

    allocations, known = np.empty((len(budget), len(prices))), np.zeros(len(budget), bool)
    turn = 0
    while len(rows := np.flatnonzero(high - low > 1)):
        middle = (low[rows] + high[rows] + 1) // 2
        if guess is not None and turn < _MOST_WALKED:
            middle = np.clip(guess[rows], low[rows] + 1, high[rows] - 1)
        found = _at_levels(levels, middle, prices, _of_rows(marginals, rows, len(budget)))
        total = found.sum(axis=1)
        short = total < budget[rows]
        low[rows[short]], least[rows[short]] = middle[short], total[short]
        enough = rows[~short]
        high[enough], allocations[enough], known[enough] = middle[~short], found[~short], True
        turn += 1
    if len(rows := np.flatnonzero(~known)):
        allocations[rows] = _at_levels(
            levels, high[rows], prices, _of_rows(marginals, rows, len(budget))
        )
    return high, least, allocations


def _of_rows(marginals: Smooth, rows: Indices, size: int) -> Smooth:
    return marginals if len(rows) == size else marginals.select(rows, slice(None))


def _refine(prices: Array, budget: Array, marginals: Smooth, interval: _Interval) -> Plan:
    """Safeguarded Newton steps, on the rows that have not yet converged."""
    plan = Plan(np.empty((len(budget), len(prices))), np.empty(len(budget)))
    margin, floor, least, most = interval
    low, high = np.full(len(budget), -EDGE), np.clip(-ndtri(floor / margin), -EDGE, EDGE)
    fraction = np.clip((budget - least) / np.maximum(most - least, 1e-300), 0, 1)
    score = np.clip(ndtri(fraction * ndtr(high)), low, high)
    rows = np.arange(len(budget))
    for _ in range(_MOST_STEPS):
        ratio, own = margin[:, None] / prices, score[:, None]
        active, shadow_price = ratio <= 1, margin * ndtr(-score)
        scores = np.where(ratio < 1, _scores(shadow_price, prices), own)
        allocations, slopes = marginals.at_score(scores, active)
        pace = np.exp((scores * scores - own * own) / 2) * ratio  # d scores / d score
        bend = (slopes / allocations + scores) * pace - own  # d log(slopes x pace) / d score
        allocations *= active
        slopes *= pace * active

        slope = np.maximum(slopes.sum(axis=1), 1e-300)
        miss = budget - allocations.sum(axis=1)
        step = np.clip(miss / np.maximum(slope, 1e-3 * np.abs(miss)), -1e3, 1e3)
        done = (np.abs(step) < 1e-4) | (np.abs(miss) < 1e-14 * budget)
        last = np.where(done, miss, 0) / slope
        plan.allocations[rows] = np.maximum(allocations + slopes * last[:, None], 0)
        plan.shadow_price[rows] = margin * ndtr(-np.clip(score + last, low, high))
        if done.all():
            return plan

        # The total is nearer an exponential than a line, so step along the one that fits it.
        curve = np.einsum("ij,ij->i", slopes, bend) / slope
        curve = np.where(np.abs(curve) < 1e-9, 1e-9, curve)
        target = score + np.log1p(np.maximum(curve * step, -0.999)) / curve
        low, high = np.where(miss > 0, score, low), np.where(miss > 0, high, score)
        score = np.where((low < target) & (target < high), target, (low + high) / 2)
        if done.any():
            going = np.flatnonzero(~done)
            score, low, high, margin, budget = (
                v[going] for v in (score, low, high, margin, budget)
            )
            rows, marginals = rows[going], marginals.select(going, slice(None))
    plan.allocations[rows], plan.shadow_price[rows] = bisect(prices, budget, marginals)
    return plan
