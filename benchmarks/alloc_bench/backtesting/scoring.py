"""Score a backtest: what allocations would have earned against the recorded demand.

The score is revenue, or with a cost profit. Demand is censored where the history sold out:

- A sell-out with sales gives a lower bound. It is scored twice, with demand equal to the sales and
  with demand for every allocated unit. Rows show the first, and the verdict needs both.
- A sell-out with no sales had no stock, so its demand went unobserved. It is not scored, and each
  period is averaged over the episodes in which it was observed.
"""

import hashlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from alloc_agents.estimation.intervals import margin
from alloc_agents.solver.known_demand import best_for_known_demand
from alloc_bench.backtesting.replay import Replay
from alloc_env.checks import Array, Interval, Mask
from alloc_planner.forecasting.terms import PriceSource


class Scores(NamedTuple):
    """One agent's results, each as (series, episodes).

    A series has NaN in an episode in which it was on sale but was not replayed.
    """

    earned: Array  # with demand equal to the recorded sales
    earned_at_most: Array  # with demand for every unit where the history sold out
    unsold: Array
    lost_sales: Array
    periods_met: Array  # in which no demand is known to have been missed
    periods_open: Array


@dataclass(frozen=True)
class Scorer:
    """What happened in the replayed episodes of one series. Matrices are (episodes, T)."""

    episodes: list[str]
    periods: list[str]
    demand: Array
    closed: Mask
    censored: Mask  # sold out, after some sales
    unobserved: Mask  # out of stock throughout
    prices: Array
    cost: Array | None
    salvage: float = 0.0

    @classmethod
    def of(cls, replay: Replay) -> "Scorer":
        history, rows = replay.history, replay.replayed
        demand, sold_out = history.demand[rows] * ~history.closed[rows], history.sold_out[rows]
        return cls(
            episodes=history.episodes[rows],
            periods=history.periods,
            demand=demand,
            closed=history.closed[rows],
            censored=sold_out & (demand > 0),
            unobserved=sold_out & (demand == 0),
            prices=_prices_of_the_time(replay),
            cost=_costs_of_the_time(replay),
            salvage=replay.terms.rules.salvage,
        )

    @property
    def observed(self) -> Mask:
        return ~(self.closed | self.unobserved)

    @property
    def weights(self) -> Array:
        """For each period, how many open episodes each of its observed ones stands for."""
        return np.maximum((~self.closed).sum(axis=0), 1) / np.maximum(self.observed.sum(axis=0), 1)

    def score(self, allocations: Array) -> Scores:
        """Return what these (episodes, T) allocations would have earned, wasted and missed."""
        sales = np.minimum(allocations, self.demand)
        most_sales = np.where(self.censored, allocations, sales)
        spent = 0 if self.cost is None else (self.cost - self.salvage) * allocations
        gains = self.prices - self.salvage  # of selling a unit, over being left with it
        is_met = np.where(self.censored, allocations > self.demand, allocations >= self.demand)
        return Scores(
            earned=self._episode_totals(gains * sales - spent),
            earned_at_most=self._episode_totals(gains * most_sales - spent),
            unsold=self._episode_totals(allocations - sales),
            lost_sales=self._episode_totals(self.demand - sales),
            periods_met=self._episode_totals(1.0 * (is_met & self.observed)),
            periods_open=self._episode_totals(1.0 * self.observed),
        )

    def for_service(self, level: float) -> "Scorer":
        """Return the scorer whose best plan meets demand with a chance of this `level`.

        Its profit is a constant, less `level` for each lost sale and 1 - `level` for each leftover.
        """
        ones = np.ones(self.demand.shape)
        return replace(self, prices=ones, cost=(1 - level) * ones, salvage=0.0)

    def _episode_totals(self, values: Array) -> Array:
        """Return the (1, episodes) sums of `values`, with unobserved periods filled in."""
        if self.unobserved.any():
            values = _filled_with_means(values, self.observed, ~self.closed)
        return values.sum(axis=1)[None]


def _prices_of_the_time(replay: Replay) -> Array:
    """Return the (episodes, T) prices that sales earn: as planned, or a daily history's own."""
    history = replay.history
    planned = _by_episode(replay, [replay.terms_of(rows).prices for rows in replay.stretches])
    if not (history.is_daily and replay.terms.price_source is PriceSource.COLUMN):
        return planned
    assert history.prices is not None
    recorded = history.prices[replay.replayed]
    return np.where(np.isnan(recorded), planned, np.fmax(recorded, 0))


def _costs_of_the_time(replay: Replay) -> Array | None:
    """Return the (episodes, T) costs of an allocated unit, or None if there is no cost."""
    costs = [replay.terms_of(rows).rules.cost for rows in replay.stretches]
    known = [cost for cost in costs if cost is not None]
    return _by_episode(replay, known) if known else None


def _by_episode(replay: Replay, by_stretch: list[Array]) -> Array:
    """Return (episodes, T) values, from the (T,) values of each stretch of the replay."""
    return np.repeat(by_stretch, [rows.stop - rows.start for rows in replay.stretches], axis=0)


def oracle_allocations(replay: Replay, scorer: Scorer) -> Array:
    """Return the allocations that score best, if demand was equal to the recorded sales."""
    weights, budget, plans = scorer.weights, np.array([replay.budget]), []
    for row, episode in enumerate(range(replay.split, replay.replayed.stop)):
        rules = replay.rules_of(slice(episode, episode + 1))
        if scorer.cost is not None:  # a salvage value only lowers the price and the cost
            net_cost = (scorer.cost[row] - scorer.salvage) * weights
            rules = replace(rules, cost=net_cost, salvage=0.0, service=None)
        net_prices = np.maximum(scorer.prices[row] - scorer.salvage, 0) * weights
        plans.append(best_for_known_demand(net_prices, budget, scorer.demand[[row]], rules))
    return np.vstack(plans)


def paths_hash(replay: Replay) -> str:
    """Return a hash of all that is replayed, and of the rules that a problem's hash leaves out."""
    history, rows, rules = replay.history, replay.replayed, replay.terms.rules
    parts = [history.demand[rows], *(rules.limits or ())]
    flags = np.stack([history.sold_out[rows], history.closed[rows], history.interpolated[rows]])
    if flags.any():
        parts.append(flags)
    if rules.cost is not None:
        parts.append(rules.cost)
    if rules.needs_reduction or rules.service:
        parts.append(np.array([rules.salvage, rules.pack or 0, rules.service or 0], float))
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]


def total(values: Array) -> Array:
    """Return the sum over series of (series, episodes) `values`, for each episode.

    A series counts with its mean where it has NaN.
    """
    present = ~np.isnan(values.T)
    if present.all():
        return values.sum(axis=0)
    return _filled_with_means(values.T, present, np.ones(present.shape, bool)).sum(axis=1)


def _filled_with_means(values: Array, present: Mask, needed: Mask) -> Array:
    """Return `values` with each column's mean in the rows that are `needed` but not `present`.

    The column's deviations weigh that much more in the rows that are present. So it keeps its mean,
    and the variance of that mean is still that of the few values present. Other rows are zero.
    """
    counts = np.maximum(present.sum(axis=0), 1)
    means = np.where(present, values, 0).sum(axis=0) / counts
    return needed * means + np.where(present, values - means, 0) * needed.sum(axis=0) / counts


def estimate(values: Array) -> tuple[float, Interval | None]:
    """Return the total of (series, episodes) `values` in a mean episode, and its 95% interval.

    The long-run variance of the total misses most of a short series, so its own margin is added.
    One episode says nothing of the spread, and twice its size stands in for that margin.
    """
    by_episode = total(values)
    mean, half_width = float(by_episode.mean()), margin(by_episode, dependent=True)
    if half_width is None:
        return mean, None
    present = ~np.isnan(values)
    for short_series in np.flatnonzero(2 * present.sum(axis=1) <= len(by_episode)):
        own = values[short_series, present[short_series]]
        own_margin = 2 * abs(own[0]) if len(own) == 1 else margin(own, dependent=True)
        half_width = float(np.hypot(half_width, own_margin or 0))
    return mean, (mean - half_width, mean + half_width)


def row_figures(scores: Scores, oracle: Scores, advice: Scores | None) -> dict[str, Any]:
    """Return the figures of an agent's `Row`, as keywords.

    Its share of the `oracle` and its difference from our `advice` are paired episode by episode.
    """
    earned, best = total(scores.earned), total(oracle.earned).mean()
    mean, ci95 = estimate(scores.earned)
    figures = {
        "episodes": len(earned),
        "mean": mean,
        "std": float(earned.std(ddof=1)) if len(earned) > 1 else None,
        "ci95": ci95,
        "unsold": float(total(scores.unsold).mean()),
        "lost_sales": float(total(scores.lost_sales).mean()),
    }
    if best > 0:  # the interval is the delta method's
        share = float(mean / best)
        _, error = estimate((scores.earned - share * oracle.earned) / best)
        interval = None if error is None else (share + error[0], share + error[1])
        figures |= {"share_of_oracle": share, "share_of_oracle_ci95": interval}
    if advice is not None:
        difference, interval = estimate(scores.earned - advice.earned)
        figures |= {"difference": difference, "difference_ci95": interval}
    return figures
