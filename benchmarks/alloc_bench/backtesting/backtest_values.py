"""The plain values that a backtest's page is drawn from, beside its rows."""

from typing import NamedTuple

from alloc_env.checks import Array, Mask
from alloc_support.text import Table


class Episode(NamedTuple):
    """One replayed episode, period by period. Each array is (periods,)."""

    label: str
    periods: list[str]
    forecast: Array  # (3, periods): its 10%, 50% and 90% quantiles, before the episode began
    demand: Array  # NaN where it was closed or unobserved
    sold_out: Mask  # where demand was at least that
    advice: Array  # the shrinking horizon's allocations
    spreadsheet: Array  # the better rule's
    series: str | None = None  # which of many it belongs to


class ShopReport(NamedTuple):
    sources: list[str]  # the files that were read
    kind: str | None  # what an episode is called, such as "day"
    episodes: list[str]  # the labels of those replayed
    gains: Array | None  # of our advice over the better spreadsheet rule, in each of them
    typical: Episode | None  # the one with the median gain
    built_in: list[str]  # the rows whose label is their agent's own name
    overview: Table | None = None  # a line for each of many series
