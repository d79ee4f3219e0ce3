"""The plain values that a plan's table, spreadsheet and page are drawn from."""

from dataclasses import dataclass
from typing import TypedDict


class Forecast(TypedDict):
    """The 10%, 50% and 90% quantiles of demand, in each period."""

    low: list[float]
    median: list[float]
    high: list[float]


class SoFar(TypedDict):
    """The periods that are over."""

    periods: list[str]
    prices: list[float]
    demand: list[float | None]  # sales, where `sold_out`; None in a gap
    sold_out: list[bool]
    forecast: Forecast  # as it stood before the episode began
    expected: list[float]  # that forecast's mean


@dataclass(frozen=True)
class Outlook:
    """Each list runs from this period to the last."""

    allocate_now: float
    plan: list[float]
    shadow_price: float  # the expected revenue that one more unit of budget would add
    plan_expected_revenue: float  # if the plan is followed without re-planning
    period: int  # this one, counted from 1
    why: str
    episode: str | None  # its label, if the plan is from a history
    periods: list[str]
    dates: list[str] | None  # of the periods, where the episode is a week
    prices: list[float]
    forecast: Forecast
    sell_out_chance: list[float]  # that demand reaches the allocation; 1 where that is nothing
    remaining: float
    unspent: float  # what the upper limits leave over
    model: str
    so_far: SoFar
