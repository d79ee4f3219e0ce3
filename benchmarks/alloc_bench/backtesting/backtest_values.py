"""The plain values that a backtest's page is drawn from, beside its rows."""

from typing import NamedTuple

from alloc_bench.backtesting.scoring import Scores
from alloc_bench.backtesting.verdict import Verdict
from alloc_env.checks import Array, Mask
from alloc_support.text import Table


class TypicalEpisode(NamedTuple):
    """The replayed episode with the median gain, period by period. Each array is (periods,)."""

    label: str
    periods: list[str]
    forecast: Array  # (3, periods): its 10%, 50% and 90% quantiles, before the episode began
    demand: Array  # NaN where it was closed or unobserved
    sold_out: Mask  # where demand was at least that
    advice: Array  # the shrinking horizon's allocations
    spreadsheet: Array  # the best rule's
    series: str | None = None  # which of many it belongs to


class PageValues(NamedTuple):
    """What a backtest's page shows beside its rows."""

    sources: list[str]  # the files that were read
    episodes: list[str]  # the labels of those replayed
    verdict: Verdict
    scores: dict[str, Scores]  # of the one series or the total, by the label of each row
    gains: Array | None  # of our advice over the best spreadsheet rule, in each episode
    typical: TypicalEpisode | None
    under_own_names: list[str]  # the rows whose label is their agent's own name
    overview: Table | None = None  # a line for each of many series
