"""`recent`: what a spreadsheet would allocate. It needs the episodes before, and no model."""

from typing import NamedTuple

import numpy as np

from alloc_agents.solver.bisection import bisect, surplus_shares
from alloc_bench.backtesting.replay import Replay
from alloc_bench.evaluation.trials import Outcome
from alloc_bench.forecasting.covariates import has_weekdays, weekday
from alloc_bench.history.history import History
from alloc_env.checks import Array, Indices

_LIKE_EPISODES = 4


class _Certain(NamedTuple):
    demand: Array

    def isf(self, q: Array) -> Array:
        return self.demand


def recent(replay: Replay) -> Outcome:
    """Take the mean of the last like episodes, and serve it from the highest price down.

    With sales only, its own sales count as demand, so it goes one episode at a time.
    """
    problem, demand = replay.fitted.problem, replay.history.demand
    seen, episodes, plans = demand.copy(), np.arange(replay.split, len(demand)), []
    for batch in episodes[:, None] if problem.sales_only else [episodes]:
        means = [seen[_like(replay.history, episode)].mean(axis=0) for episode in batch.tolist()]
        plans.append(_serve(np.array(means), replay))
        seen[batch] = np.minimum(demand[batch], plans[-1])
    return Outcome(seen[episodes] @ problem.prices, np.vstack(plans))


def _like(history: History, episode: int) -> Indices:
    """The last episodes before this one: of its weekday, if it is a day and there are any."""
    earlier = np.arange(episode)
    if has_weekdays(history):
        assert history.starts is not None
        same = earlier[weekday(history.starts[:episode]) == weekday(history.starts[episode])]
        earlier = same if len(same) else earlier
    return earlier[-_LIKE_EPISODES:]


def _serve(means: Array, replay: Replay) -> Array:
    """Each row is scaled up if the budget exceeds it. Equal prices are cut by the same share.

    Serving the earlier of them first would leave the evening nothing, and flatter re-planning.
    """
    problem = replay.fitted.problem
    means = means * surplus_shares(problem.prices)
    totals = means.sum(axis=1, keepdims=True)
    scaled = means * np.maximum(problem.budget / np.where(totals > 0, totals, 1), 1)
    budgets = np.full(len(means), problem.budget)
    plans = bisect(problem.prices, budgets, _Certain(scaled), replay.limits).allocations
    if not problem.integer:
        return plans
    # Rounding the running total keeps the budget, and moves no period past a whole limit.
    return np.diff(np.floor(np.round(plans.cumsum(axis=1), 6)), axis=1, prepend=0)
