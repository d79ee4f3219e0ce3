"""Score a backtest: what allocations would have earned against the recorded demand.

The score is revenue, or with a cost profit. Demand is censored where the history sold out:

- A sell-out with sales gives a lower bound. It is scored twice, with demand equal to the sales and
  with demand for every allocated unit. Rows show the first, and the verdict needs both.
- A sell-out with no sales had no stock, so its demand went unobserved. It is not scored, and each
  period is averaged over the episodes in which it was observed.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from alloc_agents.estimation.intervals import margin
from alloc_agents.solver.known_demand import best_for_known_demand
from alloc_bench.backtesting.replay import Replay
from alloc_bench.report.rows import Row
from alloc_env.checks import Array, Interval, Mask


class Scores(NamedTuple):
    """One agent's, each (series, episodes). A series has NaN where it did not replay an episode."""

    earned: Array  # with demand equal to the recorded sales
    earned_at_most: Array  # with demand for every unit where the history sold out
    unsold: Array
    lost_sales: Array


@dataclass(frozen=True)
class Record:
    """What happened in the replayed episodes of one series. Matrices are (episodes, T)."""

    episodes: list[str]
    periods: list[str]
    demand: Array
    closed: Mask
    censored: Mask  # sold out, after some sales
    unobserved: Mask  # out of stock throughout
    prices: Array
    cost: Array | None

    @classmethod
    def of(cls, replay: Replay) -> "Record":
        history, later = replay.history, replay.later
        demand, sold_out = history.demand[later] * ~replay.closed[later], replay.sold_out[later]
        return cls(
            history.episodes[later],
            history.periods,
            demand,
            replay.closed[later],
            censored=sold_out & (demand > 0),
            unobserved=sold_out & (demand == 0),
            prices=replay.problem.prices,
            cost=replay.fitted.cost,
        )

    @property
    def observed(self) -> Mask:
        return ~(self.closed | self.unobserved)

    @property
    def weights(self) -> Array:
        """(T,): the open episodes that each observed one stands for."""
        return np.maximum((~self.closed).sum(axis=0), 1) / np.maximum(self.observed.sum(axis=0), 1)

    def score(self, allocations: Array) -> Scores:
        sales = np.minimum(allocations, self.demand)
        most_sales = np.where(self.censored, allocations, sales)
        spent = 0 if self.cost is None else self.cost * allocations
        return Scores(
            earned=self._by_episode(self.prices * sales - spent),
            earned_at_most=self._by_episode(self.prices * most_sales - spent),
            unsold=self._by_episode(allocations - sales),
            lost_sales=self._by_episode(self.demand - sales),
        )

    def _by_episode(self, values: Array) -> Array:
        if self.unobserved.any():
            values = _filled_in(values, self.observed, ~self.closed)
        return values.sum(axis=1)[None]


def oracle_allocations(replay: Replay, record: Record) -> Array:
    """The best by this score, for demand equal to the recorded sales."""
    problem, weights, rules = replay.problem, record.weights, replay.rules_of(replay.later)
    return best_for_known_demand(
        problem.prices * weights,
        np.full(len(record.demand), problem.budget),
        record.demand,
        replace(rules, cost=None if rules.cost is None else rules.cost * weights),
    )


def paths_hash(replay: Replay) -> str:
    """Of all that is replayed, and of the terms that the problem's own hash leaves out."""
    later = replay.later
    parts = [replay.history.demand[later], *(replay.limits or ())]
    flags = np.stack([replay.sold_out[later], replay.closed[later], replay.interpolated[later]])
    if flags.any():
        parts.append(flags)
    if replay.fitted.cost is not None:
        parts.append(replay.fitted.cost)
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]


def side_by_side(scores: Sequence[Scores], places: Sequence[Sequence[int]], size: int) -> Scores:
    """The scores of many series, each at its `places` among `size` episodes."""
    joined = np.full((len(Scores._fields), len(scores), size), np.nan)
    for series, (own, own_places) in enumerate(zip(scores, places, strict=True)):
        joined[:, series, own_places] = np.vstack(own)
    return Scores(*joined)


def total(values: Array) -> Array:
    """(series, episodes) summed by episode, so that a day that is good for all counts as one."""
    present = ~np.isnan(values.T)
    return values.sum(axis=0) if present.all() else _filled_in(values.T, present).sum(axis=1)


def _filled_in(values: Array, present: Mask, wanted: Mask | None = None) -> Array:
    """A column counts with its mean in the `wanted` rows where it is not `present`.

    Its deviations weigh that much more in the others. So it keeps its mean, and the variance of
    that mean is still that of the few values present.
    """
    wanted = np.ones(values.shape, bool) if wanted is None else wanted
    counts = np.maximum(present.sum(axis=0), 1)
    means = np.where(present, values, 0).sum(axis=0) / counts
    return wanted * means + np.where(present, values - means, 0) * wanted.sum(axis=0) / counts


def estimate(values: Array) -> tuple[float, Interval | None]:
    """The total of (series, episodes) in a mean episode, with its 95% interval.

    The long-run variance of the total misses most of a short series, so its own margin is added.
    One episode says nothing of the spread, and twice its size stands in for that margin.
    """
    by_episode = total(values)
    mean, half_width = float(by_episode.mean()), margin(by_episode, dependent=True)
    if half_width is None:
        return mean, None
    present = ~np.isnan(values)
    for series in np.flatnonzero(2 * present.sum(axis=1) <= len(by_episode)):
        own = values[series, present[series]]
        own_margin = 2 * abs(own[0]) if len(own) == 1 else margin(own, dependent=True)
        half_width = float(np.hypot(half_width, own_margin or 0))
    return mean, (mean - half_width, mean + half_width)


def with_scores(row: Row, scores: Scores, oracle: Scores, advice: Scores | None) -> Row:
    """Fill in a row's figures. Comparisons are paired: they are made episode by episode."""
    earned, best = total(scores.earned), total(oracle.earned).mean()
    mean, ci95 = estimate(scores.earned)
    row = replace(
        row,
        episodes=len(earned),
        mean=mean,
        std=float(earned.std(ddof=1)) if len(earned) > 1 else None,
        ci95=ci95,
        unsold=float(total(scores.unsold).mean()),
        lost_sales=float(total(scores.lost_sales).mean()),
    )
    if best > 0:  # the interval is the delta method's
        share = float(mean / best)
        _, error = estimate((scores.earned - share * oracle.earned) / best)
        interval = None if error is None else (share + error[0], share + error[1])
        row = replace(row, share_of_oracle=share, share_of_oracle_ci95=interval)
    if advice is not None:
        difference, interval = estimate(scores.earned - advice.earned)
        row = replace(row, difference=difference, difference_ci95=interval)
    return row
