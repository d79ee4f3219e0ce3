"""A history as of a moment: all that a forecast of one episode may use, and nothing later."""

from dataclasses import dataclass, field, replace

import numpy as np

from alloc_env.checks import Array, Mask
from alloc_planner.history.history import Coming, History, Times, Values


@dataclass(frozen=True, eq=False)
class ComingEpisode:
    """What is known in advance of the episode to forecast. Each array is (periods,)."""

    label: str
    start: np.datetime64 | None  # None without a calendar
    using: dict[str, Values]  # NaN or "" where a column has no value yet
    closed: Mask
    prices: Array  # NaN where its rows give none
    costs: Array  # likewise
    times: Times | None = None  # when each period begins, where there is a calendar
    periods_over: int = 0  # if it is under way


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The whole episodes that were over before the `coming` one began, oldest first.

    Each matrix is (episodes, periods). The fields mean what they do in `History`, but the masks are
    always there, and no period is both closed and sold out.
    """

    name: str
    kind: str | None
    periods: list[str]
    episodes: list[str]
    starts: Times | None
    spans: Times | None
    demand: Array
    sold_out: Mask
    closed: Mask
    interpolated: Mask
    prices: Array | None
    costs: Array | None
    using: dict[str, Values]
    coming: ComingEpisode
    is_daily: bool = False
    prices_follow_sales: bool = False
    unused: dict[str, Values] = field(default_factory=dict)

    @property
    def censored(self) -> Mask:
        """Where the record is only a lower bound on demand. A closed period's bound is zero."""
        return self.sold_out | self.closed

    def known_in_advance(self, episode: int) -> ComingEpisode:
        """Return what was known of one of the past episodes before it began.

        Only a daily sheet is taken to know the day's own price and cost, and never a price that
        follows from the day's sales.
        """
        prices = costs = np.full(len(self.periods), np.nan)
        if self.is_daily and self.prices is not None and not self.prices_follow_sales:
            prices = self.prices[episode]
        if self.is_daily and self.costs is not None:
            costs = self.costs[episode]
        return ComingEpisode(
            label=self.episodes[episode],
            start=None if self.starts is None else self.starts[episode],
            using={column: values[episode] for column, values in self.using.items()},
            closed=self.closed[episode],
            prices=prices,
            costs=costs,
        )

    def episodes_over_before(self, episode: int) -> int:
        """Return how many of the first episodes were over when this one began.

        That is all before it, unless episodes overlap, as the sales windows of nightly events do.
        """
        if self.spans is None:
            return episode
        still_open = self.spans[:episode, 1] > self.spans[episode:, 0].min()
        return int(still_open.argmax()) if still_open.any() else episode

    def before(self, episode: int) -> "Snapshot":
        """Return the snapshot as it stood just before one of its past episodes began."""
        over = slice(self.episodes_over_before(episode))
        return replace(
            self,
            episodes=self.episodes[over],
            starts=None if self.starts is None else self.starts[over],
            spans=None if self.spans is None else self.spans[over],
            demand=self.demand[over],
            sold_out=self.sold_out[over],
            closed=self.closed[over],
            interpolated=self.interpolated[over],
            prices=None if self.prices is None else self.prices[over],
            costs=None if self.costs is None else self.costs[over],
            using={column: values[over] for column, values in self.using.items()},
            unused={column: values[over] for column, values in self.unused.items()},
            coming=self.known_in_advance(episode),
        )


def snapshot_of(history: History) -> Snapshot:
    """Return the history as it stood before its coming episode, which may since have begun."""

    def flags(given: Mask | None) -> Mask:
        return np.zeros(history.demand.shape, bool) if given is None else np.asarray(given, bool)

    periods_over = 0 if history.unfinished is None else len(history.unfinished.demand)
    return Snapshot(
        name=history.name,
        kind=history.kind,
        periods=history.periods,
        episodes=history.episodes,
        starts=history.starts,
        spans=history.spans,
        demand=history.demand,
        sold_out=flags(history.sold_out) & ~flags(history.closed),
        closed=flags(history.closed),
        interpolated=flags(history.interpolated),
        prices=history.prices,
        costs=history.costs,
        using=history.using,
        unused=history.unused,
        coming=_completed(history.coming or Coming("next"), history, periods_over),
        is_daily=history.is_daily,
        prices_follow_sales=history.prices_follow_sales,
    )


def snapshot_after_unfinished(history: History) -> Snapshot:
    """Return the history before its following episode, if the unfinished one's rest goes unseen.

    An unseen period is a sell-out with no sales, which says nothing of its demand.
    """
    so_far, now = history.unfinished, snapshot_of(history)
    assert so_far is not None
    assert history.following is not None
    today, over = now.coming, len(so_far.demand)
    demand = np.append(so_far.demand, np.full(len(now.periods) - over, np.nan))
    sold_out = np.isnan(demand)
    if so_far.sold_out is not None:
        sold_out[:over] |= so_far.sold_out
    return replace(
        now,
        episodes=[*now.episodes, so_far.label],
        starts=None if now.starts is None else np.r_[now.starts, today.start],
        spans=None,
        demand=np.vstack([now.demand, np.nan_to_num(demand)]),
        sold_out=np.vstack([now.sold_out, sold_out & ~today.closed]),
        closed=np.vstack([now.closed, today.closed]),
        interpolated=np.vstack([now.interpolated, np.zeros(len(demand), bool)]),
        prices=None if now.prices is None else np.vstack([now.prices, today.prices]),
        costs=None if now.costs is None else np.vstack([now.costs, today.costs]),
        using={name: np.vstack([past, today.using[name]]) for name, past in now.using.items()},
        unused={},
        coming=_completed(history.following, history, periods_over=0),
    )


def _completed(coming: Coming, history: History, periods_over: int) -> ComingEpisode:
    """Return `coming` with every array present: open and blank where nothing is said."""
    periods = len(history.periods)
    unknown = np.full(periods, np.nan)

    def blank(past: Values) -> Values:
        return unknown if past.dtype.kind in "biuf" else np.full(periods, "")

    return ComingEpisode(
        label=coming.label,
        start=coming.start,
        using={name: coming.using.get(name, blank(past)) for name, past in history.using.items()},
        closed=np.zeros(periods, bool) if coming.closed is None else coming.closed,
        prices=unknown if coming.prices is None else coming.prices,
        costs=unknown if coming.costs is None else coming.costs,
        times=coming.times,
        periods_over=periods_over,
    )
