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
from alloc_planner.history.snapshot import Snapshot

_EPISODES_FOR_THE_MEAN, _EPISODES_FOR_THE_QUANTILE = 4, 8
_FURTHEST_BACK = 100  # like episodes, in search of those in which a period was open


class _Samples(NamedTuple):
    """Equally likely demands, as the solver's marginals."""

    ranked: Array  # (samples, episodes, T), the largest first and NaN last

    def isf(self, q: Array) -> Array:
        counts = np.count_nonzero(~np.isnan(self.ranked), axis=0)
        return np.take_along_axis(self.ranked, (q * counts).astype(int)[None], axis=0)[0]


def follow_rule(rule: str, replay: Replay) -> Array:
    """Return the (episodes, T) allocations of `recent` or `recent-quantile`.

    With sales only, the rule's own sales count as demand, so it goes one episode at a time.
    """
    if rule != RECENT and replay.terms.rules.cost is None:
        raise NotApplicableError("its quantile comes from the cost, so it needs --cost")
    history, end = replay.history, replay.replayed.stop
    record, usable, plans = replace(history, demand=history.demand.copy()), ~history.closed, []
    usable[: launch_of(history.before(replay.split))] = False
    size = _EPISODES_FOR_THE_MEAN if rule == RECENT else _EPISODES_FOR_THE_QUANTILE
    step = 1 if replay.sales_only else end
    for start in range(replay.split, end, step):
        rows = slice(start, min(start + step, end))
        latest = [_latest_demands(record, usable, e, size) for e in range(rows.start, rows.stop)]
        samples = np.stack(latest, axis=1)
        if rule == RECENT:
            samples = _mean_as_one_sample(samples, replay, rows)
        plans.append(_allocate_to_samples(samples, replay, rows))
        record.demand[rows] = np.minimum(history.demand[rows], plans[-1])
        usable[rows] &= ~history.interpolated[rows]  # it was filled in from demand, not from sales
    return np.vstack(plans)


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


def _mean_as_one_sample(samples: Array, replay: Replay, rows: slice) -> Array:
    """Return the (1, episodes, T) mean of `samples`. With no cost, it is raised to the budget."""
    means = np.nanmean(samples, axis=0, keepdims=True)
    if replay.terms.rules.cost is not None:
        return means
    means = means * surplus_shares(replay.terms.prices) * ~replay.history.closed[rows]
    totals = means.sum(axis=2, keepdims=True)
    return means * np.maximum(replay.budget / np.where(totals > 0, totals, 1), 1)


def _allocate_to_samples(samples: Array, replay: Replay, rows: slice) -> Array:
    """Return the best (episodes, T) allocations if demand is equally likely to be each sample.

    Periods that tie are cut by the same share. Serving the earlier of them first would leave the
    evening nothing, and flatter our advice.
    """
    rules = replay.rules_of(rows)
    if rules.integer and rules.cost is not None:
        samples = np.floor(samples + 0.5)
    budgets, divisible = np.full(samples.shape[1], replay.budget), replace(rules, integer=False)
    plans, _ = allocate(replay.terms.prices, budgets, _Samples(samples), divisible)
    if not rules.integer:
        return plans
    # Rounding the running total keeps the budget, and moves no period past a whole limit.
    return np.diff(np.floor(np.round(plans.cumsum(axis=1), 6)), axis=1, prepend=0)
