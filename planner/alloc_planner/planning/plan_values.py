"""The plain values that a plan's table, spreadsheet and page are drawn from."""

from dataclasses import dataclass, field
from typing import TypedDict, TypeVar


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
class PlanValues:
    """A plan, as the keys of its JSON. Each list of numbers runs from this period to the last."""

    allocate_now: float
    plan: list[float]
    shadow_price: float  # the expected revenue, or profit, that one more unit of budget would add
    plan_expected_revenue: float  # if the plan is followed without re-planning
    period: int  # this one, counted from 1
    why: str
    episode: str | None  # its label, if that is known
    periods: list[str]
    dates: list[str] | None  # of the periods, where the episode is a week, a month or one period
    prices: list[float]
    forecast: Forecast
    sell_out_chance: list[float]  # that demand reaches the allocation; 1 where that is nothing
    remaining: float | None  # None if there is no budget
    unspent: float  # what the upper limits leave over, or what it would not pay to allocate
    model: str
    so_far: SoFar
    closed: list[bool]
    costs: list[float] | None  # of an allocated unit
    plan_expected_profit: float | None  # the expected revenue and salvage, less those costs
    data_end: str | None = None  # in words, if the plan is from a history with dates
    sources: list[str] = field(default_factory=list)  # the files behind the plan
    notices: list[str] = field(default_factory=list)
    episode_kind: str | None = None  # "day", "week", "month" or "year", where there is a calendar
    has_prices: bool = True  # if not, every price is 1
    salvage: float | None = None  # what an unsold unit brings back
    pack: float | None = None  # what each allocation is a multiple of
    service: float | None = None  # the chance to meet a period's demand, if that is the aim
    new: bool = False  # whether the product has only lately begun to sell


SomePlan = TypeVar("SomePlan", bound=PlanValues)
