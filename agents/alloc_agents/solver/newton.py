"""Algorithm 1, tuned for log-normal marginals and their mixtures.

The total allocation is smooth in the shadow price except where that equals a period's price. So
first search those breakpoints, then take Newton steps between two of them. The steps are in the
marginal period's normal score: in the shadow price itself, the slope is infinite at a breakpoint.
"""

from typing import NamedTuple, TypeGuard

import numpy as np
from scipy.special import ndtr, ndtri

from alloc_agents.solver.bisection import Plan, bisect, blend
from alloc_agents.solver.ladder import EDGE, Ladder, Rungs, ladder_of, rungs
from alloc_env.checks import Array, Indices, Mask
from alloc_env.demand.lognormal import LogNormalMarginals
from alloc_env.demand.mixture import MixtureMarginals

Smooth = LogNormalMarginals | MixtureMarginals

_MOST_STEPS = 30
_FEW_CELLS = 2_000  # rows x periods, below which NumPy's overhead outweighs its work
_HALVINGS_OF_A_GUESS = 12
_MOST_WALKED = 3  # levels from a guess, before halving
# A step this short is the last. Its error is its cube, or for a mixture its square.
_LAST_STEP = {LogNormalMarginals: 3e-2, MixtureMarginals: 2e-3}


class _Interval(NamedTuple):
    """For each row, adjacent breakpoints around its shadow price, and the totals at them."""

    upper_price: Array
    lower_price: Array
    least: Array
    most: Array


def priced_out(prices: Array, budget: Array, marginals: Smooth) -> Mask:
    """Return where dearer periods want the whole budget even at the first period's price."""
    dearer = ladder_of(prices).above_first
    if _rows_share_shapes(marginals):
        return marginals.median @ _shapes(marginals, dearer)[0] >= budget
    return marginals.at_score(*dearer)[0] @ dearer.active[0] >= budget


def newton(prices: Array, budget: Array, marginals: Smooth) -> Plan:
    """Return the best plan for each budget. It needs a positive price, and a row for each budget.

    A mixture's quantiles are dear, so rows that pose the same problem are solved once. Until a sale
    tells them apart, all the paths of two regimes do.
    """
    if not (isinstance(marginals, MixtureMarginals) and marginals.rows_differ_only_in_weights):
        return _solve(prices, budget, marginals)
    problems = np.column_stack([budget, *marginals.weights[..., 0]])
    _, distinct, which = np.unique(problems, axis=0, return_index=True, return_inverse=True)
    plan = _solve(prices, budget[distinct], marginals.select(distinct, slice(None)))
    return Plan(plan.allocations[which.ravel()], plan.shadow_price[which.ravel()])


def _solve(prices: Array, budget: Array, marginals: Smooth) -> Plan:
    """Return the plan of `newton`, by searching the breakpoints and then refining between two."""
    ladder = ladder_of(prices)
    level, least, more = _search(ladder, budget, marginals)
    shadow_price = ladder.levels[level]
    less = more * (prices > shadow_price[:, None])
    most = less.sum(axis=1)
    (between,) = (most > budget).nonzero()  # elsewhere the budget falls within a jump
    allocations = np.zeros(more.shape)
    if len(between) < len(budget):
        (within,) = (most <= budget).nonzero()
        more[shadow_price == 0] = budget[shadow_price == 0, None] * (prices > 0)
        allocations[within] = blend(less[within], more[within], budget[within])
    if len(between):
        lower_price = shadow_price[between]
        interval = _Interval(
            ladder.levels[level[between] - 1], lower_price, least[between], most[between]
        )
        (reached,) = (prices > lower_price.min()).nonzero()
        smooth = marginals.select(between, reached)
        refined = _refine(prices[reached], budget[between], smooth, interval)
        allocations[between[:, None], reached], shadow_price[between] = refined
    return Plan(allocations, shadow_price)


def _rows_share_shapes(marginals: Smooth) -> TypeGuard[LogNormalMarginals]:
    """Return whether the marginals are log-normal, with the same deviations in every row."""
    return isinstance(marginals, LogNormalMarginals) and len(marginals.log_std) == 1


def _shapes(marginals: LogNormalMarginals, wanted: Rungs) -> Array:
    """Return allocations as multiples of the median, for rows that share their deviations."""
    return np.exp(marginals.log_std * wanted.scores) * wanted.active


def _at_levels(ladder: Ladder, level: Indices, marginals: Smooth) -> Array:
    """Return each row's (batch, periods) allocations at its `level` of the ladder."""
    wanted, which = ladder.table, level
    if len(ladder.tabulated) < len(ladder.levels):
        distinct, which = np.unique(level, return_inverse=True)
        wanted = rungs(ladder.levels[distinct], ladder.prices)
    if _rows_share_shapes(marginals):
        return marginals.median * _shapes(marginals, wanted)[which]
    active = wanted.active[which]
    return marginals.at_score(wanted.scores[which], active)[0] * active


def _search(ladder: Ladder, budget: Array, marginals: Smooth) -> tuple[Indices, Array, Array]:
    """Return each row's first level whose total reaches the budget, or else the last.

    With it come the total at the level before, and the allocations at the level itself.
    """
    if _rows_share_shapes(marginals):
        # All rows share each period's shape, so one product tries many levels on all of them.
        shapes = _shapes(marginals, ladder.table)
        totals = marginals.median @ shapes[:-1].T
        too_few = (totals < budget[:, None]).sum(axis=1)
        least = totals[np.arange(len(budget)), too_few - 1]
        if len(ladder.tabulated) == len(ladder.levels):
            return too_few, least, marginals.median * shapes[too_few]
        low = np.where(too_few > 0, ladder.tabulated[too_few - 1], -1)
        return _halve(ladder, budget, marginals, low, ladder.tabulated[too_few], least)
    guess = None
    if isinstance(marginals, MixtureMarginals):
        # Its quantiles are dear, so begin where the nearest log-normal ends, and walk from there.
        guess = _search(ladder, budget, marginals.nearest_lognormal())[0]
    low, high = np.full(len(budget), -1), np.full(len(budget), len(ladder.levels) - 1)
    return _halve(ladder, budget, marginals, low, high, np.zeros(len(budget)), guess)


def _halve(
    ladder: Ladder,
    budget: Array,
    marginals: Smooth,
    low: Indices,
    high: Indices,
    least: Array,
    guess: Indices | None = None,
) -> tuple[Indices, Array, Array]:
    """Return what `_search` does, between levels `low`, whose totals are `least`, and `high`."""
    size = len(budget)
    allocations, known = np.empty((size, len(ladder.prices))), np.zeros(size, bool)

    def at(level: Indices, rows: Indices) -> Array:
        own = marginals if len(rows) == size else marginals.select(rows, slice(None))
        return _at_levels(ladder, level, own)

    rows, turn = np.flatnonzero(high - low > 1), 0
    while len(rows):
        middle = (low[rows] + high[rows] + 1) // 2
        if guess is not None and turn < _MOST_WALKED:
            middle = np.clip(guess[rows], low[rows] + 1, high[rows] - 1)
        found = at(middle, rows)
        total = found.sum(axis=1)
        short = total < budget[rows]
        low[rows[short]], least[rows[short]] = middle[short], total[short]
        enough = rows[~short]
        high[enough], allocations[enough], known[enough] = middle[~short], found[~short], True
        rows, turn = np.flatnonzero(high - low > 1), turn + 1
    if not known.all():
        rows = np.flatnonzero(~known)
        allocations[rows] = at(high[rows], rows)
    return high, least, allocations


def _first_guess(
    prices: Array, budget: Array, marginals: Smooth, interval: _Interval, high: Array
) -> Array:
    """Return the marginal period's score, if the total were linear in the shadow price.

    The dearer periods' total nearly is. Where a step is dear, the marginal period gets its own
    curve.
    """
    wanted, rise = budget - interval.least, interval.most - interval.least
    if len(budget) * len(prices) < _FEW_CELLS or not isinstance(marginals, LogNormalMarginals):
        return ndtri(wanted / rise * ndtr(high))
    medians = marginals.median * (prices == interval.upper_price[:, None])
    median = medians.sum(axis=1)
    log_std = (medians * marginals.log_std).sum(axis=1) / median
    bottom, top = median * np.exp(-EDGE * log_std), median * np.exp(high * log_std)
    others = (rise - (top - bottom)) / ndtr(high)
    score, step = np.full(len(budget), -EDGE), high + EDGE
    for _ in range(_HALVINGS_OF_A_GUESS):
        step = step / 2
        tried = score + step
        total = median * np.exp(tried * log_std) + others * ndtr(tried)
        score = np.where(total - bottom < wanted, tried, score)
    return score + step / 2


def _refine(prices: Array, budget: Array, marginals: Smooth, interval: _Interval) -> Plan:
    """Return the plan whose shadow price is in `interval`, by safeguarded Newton steps."""
    plan = Plan(np.empty((len(budget), len(prices))), np.empty(len(budget)))
    margin = interval.upper_price
    low = np.full(len(budget), -EDGE)
    high = -ndtri(np.maximum(interval.lower_price / margin, ndtr(-EDGE)))
    score = _between(_first_guess(prices, budget, marginals, interval, high), low, high)
    ratio = margin[:, None] / prices
    active, dearer = ratio <= 1, ratio < 1
    ratio = np.maximum(ratio, 1e-200) * active
    rows, last_step = np.arange(len(budget)), _LAST_STEP[type(marginals)]
    for _ in range(_MOST_STEPS):
        own = score[:, None]
        scores = np.where(dearer, -ndtri(ratio * ndtr(-own)), own)
        allocations, slopes = marginals.at_score(scores, active)
        pace = np.exp((scores * scores - own * own) * 0.5) * ratio  # d scores / d score
        bend = (slopes / allocations + scores) * pace - own  # d log(slopes x pace) / d score
        allocations *= active
        slopes *= pace

        slope = slopes.sum(axis=1) + 1e-300
        miss = budget - allocations.sum(axis=1)
        distance = np.abs(miss)
        step = miss / np.maximum(slope, 1e-3 * distance)
        # The total is nearer an exponential than a line, so step along the one that fits it.
        curve = (slopes * bend).sum(axis=1) / slope
        curve += np.copysign(1e-9, curve)
        step = np.log1p(np.maximum(curve * step, -0.999)) / curve
        done = (np.abs(step) * (1 + np.abs(curve)) < last_step) | (distance < 1e-14 * budget)
        finished = np.count_nonzero(done)
        if finished:
            moves = slopes * np.maximum(1 + bend * (0.5 * step)[:, None], 0.5)
            allocations += moves * (miss * done / (moves.sum(axis=1) + 1e-300))[:, None]
            plan.allocations[rows] = np.maximum(allocations, 0)
            plan.shadow_price[rows] = margin * ndtr(-_between(score + step, low, high))
            if finished == len(rows):
                return plan

        short, target = miss > 0, score + step
        low, high = np.where(short, score, low), np.where(short, high, score)
        score = np.where((low < target) & (target < high), target, (low + high) * 0.5)
        if finished:
            going = np.flatnonzero(~done)
            marginals = marginals.select(going, slice(None))
            rows, budget, margin = rows[going], budget[going], margin[going]
            score, low, high = score[going], low[going], high[going]
            ratio, active, dearer = ratio[going], active[going], dearer[going]
    plan.allocations[rows], plan.shadow_price[rows] = bisect(prices, budget, marginals)
    return plan


def _between(values: Array, low: Array, high: Array) -> Array:
    """Return `np.clip`, at a third of its cost on small arrays."""
    return np.minimum(np.maximum(values, low), high)
