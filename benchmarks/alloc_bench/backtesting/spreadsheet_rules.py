"""What a spreadsheet would allocate, from the last few like episodes and with no demand model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alloc_agents.solver import allocate
from alloc_agents.solver.bisection import surplus_shares
from alloc_bench.backtesting.replay import Replay
from alloc_bench.evaluation.agent_loading import RECENT
from alloc_env import NotApplicableError
from alloc_env.checks import Array, Mask
from alloc_planner.forecasting.covariates import has_weekdays, weekday
from alloc_planner.forecasting.seasonal import launch_of
from alloc_planner.history.history import History

_FOR_THE_MEAN, _FOR_THE_QUANTILE = 4, 8  # like episodes
_FURTHEST = 100  # like episodes back, in search of those in which a period was open


class _Samples(NamedTuple):
    """Equally likely demands, as the solver's marginals."""

    ranked: Array  # (samples, episodes, T), the largest first and NaN last

    def isf(self, q: Array) -> Array:
        counts = np.count_nonzero(~np.isnan(self.ranked), axis=0)
        return np.take_along_axis(self.ranked, (q * counts).astype(int)[None], axis=0)[0]


def follow_rule(rule: str, replay: Replay) -> Array:
    """The (episodes, T) allocations of `recent` or `recent-quantile`.

    With sales only, the rule's own sales count as demand, so it goes one episode at a time.
    """
    if rule != RECENT and replay.fitted.cost is None:
        raise NotApplicableError("its quantile comes from the cost, so it needs --cost")
    demand, later = replay.history.demand, replay.later
    seen, usable, plans = demand.copy(), ~replay.closed, []
    usable[: launch_of(replay.history.first(replay.split))] = False
    size = _FOR_THE_MEAN if rule == RECENT else _FOR_THE_QUANTILE
    step = 1 if replay.problem.sales_only else later.stop
    for start in range(later.start, later.stop, step):
        rows = slice(start, min(start + step, later.stop))
        episodes = range(rows.start, rows.stop)
        samples = np.stack([_last(size, replay.history, seen, usable, e) for e in episodes], axis=1)
        plans.append(
            _serve(_mean(samples, replay, rows) if rule == RECENT else samples, replay, rows)
        )
        seen[rows] = np.minimum(demand[rows], plans[-1])
        usable[rows] &= ~replay.interpolated[rows]  # it was filled in from demand, not from sales
    return np.vstack(plans)


def _last(size: int, history: History, seen: Array, usable: Mask, episode: int) -> Array:
    """(size, T): each period's last demands, on the same weekday if it was ever open on that.

    They are ranked from the largest down, with NaN where there are fewer.
    """
    earlier = np.arange(episode)[::-1]
    choices = [earlier[:_FURTHEST]]
    if has_weekdays(history):
        assert history.starts is not None
        alike = weekday(history.starts[earlier]) == weekday(history.starts[episode])
        choices.append(earlier[alike][:_FURTHEST])
    found = np.full((size, seen.shape[1]), np.nan)
    found[0] = 0
    for like in choices:
        taken = usable[like] & (usable[like].cumsum(axis=0) <= size)
        values = np.vstack([np.where(taken, seen[like], np.nan), np.full(found.shape, np.nan)])
        found = np.where(taken.any(axis=0), -np.sort(-values, axis=0)[:size], found)
    return found


def _mean(samples: Array, replay: Replay, rows: slice) -> Array:
    """As one certain sample. With no cost, each episode is scaled up if the budget exceeds it."""
    problem, means = replay.problem, np.nanmean(samples, axis=0, keepdims=True)
    if replay.fitted.cost is not None:
        return means
    means = means * surplus_shares(problem.prices) * ~replay.closed[rows]
    totals = means.sum(axis=2, keepdims=True)
    return means * np.maximum(problem.budget / np.where(totals > 0, totals, 1), 1)


def _serve(samples: Array, replay: Replay, rows: slice) -> Array:
    """From the most profitable unit down. Periods that tie are cut by the same share.

    Serving the earlier of them first would leave the evening nothing, and flatter our advice.
    """
    problem, cost = replay.problem, replay.fitted.cost
    if problem.integer and cost is not None:
        samples = np.floor(samples + 0.5)
    budgets = np.full(samples.shape[1], problem.budget)
    rules = replace(replay.rules_of(rows), integer=False)
    plans, _ = allocate(problem.prices, budgets, _Samples(samples), rules)
    if not problem.integer:
        return plans
    # Rounding the running total keeps the budget, and moves no period past a whole limit.
    return np.diff(np.floor(np.round(plans.cumsum(axis=1), 6)), axis=1, prepend=0)
