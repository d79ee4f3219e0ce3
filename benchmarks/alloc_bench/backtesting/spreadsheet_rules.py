"""The rivals that need no demand model: spreadsheet rules, and what was really allocated."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alloc_agents.solver import allocate
from alloc_agents.solver.bisection import surplus_shares
from alloc_bench.backtesting.replay import Replay
from alloc_bench.evaluation.agent_loading import RECENT_QUANTILE, RECENT_TREND
from alloc_env import NotApplicableError
from alloc_env.checks import Array, Mask
from alloc_planner.forecasting.covariates import has_weekdays, weekday
from alloc_planner.forecasting.episodes import launch_of
from alloc_planner.history.snapshot import Snapshot

_EPISODES_FOR_THE_MEAN, _EPISODES_FOR_THE_QUANTILE = 4, 8
_FURTHEST_BACK = 100  # like episodes, in search of those in which a period was open


class _Samples(NamedTuple):
    """Equally likely demands, as the solver's marginals."""

    ranked: Array  # (samples, episodes, T), the largest first and NaN last

    def isf(self, q: Array) -> Array:
        counts = np.count_nonzero(~np.isnan(self.ranked), axis=0)
        return np.take_along_axis(self.ranked, (q * counts).astype(int)[None], axis=0)[0]

    def expected_sales(self, allocation: Array) -> Array:
        return np.nanmean(np.minimum(self.ranked, allocation), axis=0)


def follow_rule(rule: str, replay: Replay) -> Array:
    """Return the (episodes, T) allocations of `recent`, `recent-quantile` or `recent-trend`.

    With sales only, the rule's own sales count as demand, so it goes one episode at a time.
    """
    history = replay.history
    if rule == RECENT_QUANTILE and not replay.terms.rules.has_aim:
        raise NotApplicableError("its quantile comes from the cost, so it needs --cost")
    if rule == RECENT_TREND and not has_weekdays(history):
        raise NotApplicableError("it follows the last week's level, so its episodes must be days")
    record, usable, plans = replace(history, demand=history.demand.copy()), ~history.closed, []
    usable[: launch_of(history.before(replay.split))] = False
    one_by_one = [slice(at, at + 1) for at in range(replay.split, replay.replayed.stop)]
    for rows in one_by_one if replay.sales_only else replay.stretches:
        expected = [_demands_assumed(rule, record, usable, e) for e in range(rows.start, rows.stop)]
        samples = np.stack(expected, axis=1)
        if not replay.terms.rules.has_aim:
            samples = _raised_to_the_budget(samples, replay, rows)
        plans.append(_allocate_to_samples(samples, replay, rows))
        if replay.sales_only:
            record.demand[rows] = np.minimum(history.demand[rows], plans[-1])
            usable[rows] &= ~history.interpolated[rows]  # that was filled in from demand
    return np.vstack(plans)


def what_was_allocated(replay: Replay) -> Array:
    """Return the (episodes, T) stock that the history records, or the sales where it is blank."""
    if replay.stock is None:
        raise NotApplicableError("it is what was really made, so it needs --stock")
    stock, history, rows = replay.stock[replay.replayed], replay.history, replay.replayed
    return np.where(np.isnan(stock), history.demand[rows], stock) * ~history.closed[rows]


def _demands_assumed(rule: str, history: Snapshot, usable: Mask, episode: int) -> Array:
    """Return the (samples, T) demands that a rule holds equally likely in an `episode`.

    The quantile rule has the latest demands, with NaN where there are too few. The others have one
    sample, their mean.
    """
    if rule == RECENT_QUANTILE:
        return _latest_demands(history, usable, episode, _EPISODES_FOR_THE_QUANTILE)
    latest = _latest_demands(history, usable, episode, _EPISODES_FOR_THE_MEAN)
    mean = np.nanmean(latest, axis=0, keepdims=True)
    return mean * _trend(history, usable, episode) if rule == RECENT_TREND else mean


def _trend(history: Snapshot, usable: Mask, episode: int) -> float:
    """Return the mean demand of the 7 days before an `episode`, over that of the 28 days before.

    It is 1 if either has no usable record, or if nothing sold.
    """
    assert history.starts is not None
    ages = (history.starts[episode] - history.starts[:episode]) / np.timedelta64(1, "D")
    week, month = (
        history.demand[:episode][usable[:episode] & (ages <= days)[:, None]] for days in (7, 28)
    )
    return float(week.mean() / month.mean()) if len(week) and month.any() else 1.0


def _latest_demands(history: Snapshot, usable: Mask, episode: int, size: int) -> Array:
    """Return each period's last `size` usable demands before an `episode`, as (size, T).

    They are from its own weekday, if the period was ever open on that. They are ranked from the
    largest down, with NaN where there are fewer. A period with none at all has one zero.
    """
    earlier = np.arange(history.episodes_over_before(episode))[::-1]
    pools = [earlier[:_FURTHEST_BACK]]
    if has_weekdays(history):
        assert history.starts is not None
        same_weekday = weekday(history.starts[earlier]) == weekday(history.starts[episode])
        pools.append(earlier[same_weekday][:_FURTHEST_BACK])
    found = np.full((size, len(history.periods)), np.nan)
    found[0] = 0
    for pool in pools:  # a later pool replaces an earlier one wherever it has anything
        taken = usable[pool] & (usable[pool].cumsum(axis=0) <= size)
        padding = np.full(found.shape, np.nan)
        values = np.vstack([np.where(taken, history.demand[pool], np.nan), padding])
        found = np.where(taken.any(axis=0), -np.sort(-values, axis=0)[:size], found)
    return found


def _raised_to_the_budget(means: Array, replay: Replay, rows: slice) -> Array:
    """Return (1, episodes, T) `means`, with each episode scaled up if the budget exceeds it."""
    means = means * surplus_shares(replay.terms.prices) * ~replay.history.closed[rows]
    totals = means.sum(axis=2, keepdims=True)
    return means * np.maximum(replay.budget / np.where(totals > 0, totals, 1), 1)


def _allocate_to_samples(samples: Array, replay: Replay, rows: slice) -> Array:
    """Return the best (episodes, T) allocations if demand is equally likely to be each sample.

    Periods that tie are cut by the same share. Serving the earlier of them first would leave the
    evening nothing, and flatter our advice.
    """
    prices, rules = replay.terms_of(rows).prices, replay.rules_of(rows)
    budgets = np.full(samples.shape[1], replay.budget)
    if rules.pack or rules.service:
        return allocate(prices, budgets, _Samples(samples), rules).allocations
    if rules.integer and rules.cost is not None:
        samples = np.floor(samples + 0.5)
    plans, _ = allocate(prices, budgets, _Samples(samples), replace(rules, integer=False))
    if not rules.integer:
        return plans
    # Rounding the running total keeps the budget, and moves no period past a whole limit.
    return np.diff(np.floor(np.round(plans.cumsum(axis=1), 6)), axis=1, prepend=0)
