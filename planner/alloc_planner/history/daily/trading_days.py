"""Find the days that a whole file covers, those on which it sold, and the day to plan."""

from typing import NamedTuple

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import counted, notice, shortened
from alloc_planner.history.calendar import Calendar
from alloc_planner.history.daily.shops import Shops, find_shops
from alloc_planner.history.extent import Extent, first_cell
from alloc_planner.history.parsing.time_units import DAY, Ticks, as_date, as_datetime
from alloc_planner.history.periods import Placement
from alloc_planner.history.reader_context import ReaderContext
from alloc_planner.history.records import Records
from alloc_planner.history.series import Series
from alloc_planner.history.timeline import Regular

_LIKE_DAYS = 8  # the latest ones, which show how a day usually goes
_SHARE_STILL_TO_SELL = 0.08  # on three in four of them, for a day to have stopped early
_LEAST_STILL_TO_SELL = 5  # sales, since a slow shop's last one comes early by chance
_BUSY_DAY = 20  # units
_FIRST_WEEKS = 3  # after the first day, which show how such a day goes


class TradingDays(NamedTuple):
    """What all the series of a daily job share. Days are numbered as the timeline's cells."""

    selling: Indices  # the days on which anything in the file sold
    start: int  # the first day that the file has whole
    stop: int  # the day after the last one that is over
    coming: int  # the day to plan
    shops: Shops

    def are_whole(self, days: Indices) -> Mask:
        """Return which `days` the file covers from their start to their end."""
        return (days >= self.start) & (days < self.stop)

    def selling_in_shop_of(self, series: Series) -> Indices:
        """Return the days on which anything sold in the shop of `series`, or else in the file."""
        shop = self.shops.of(series)
        return self.selling if shop is None else shop.selling


class _Sales(NamedTuple):
    """The rows of a whole file that have a demand, with those that `--where` drops."""

    days: Indices
    clocks: Ticks  # since the start of the day
    units: Array

    @classmethod
    def of(cls, context: ReaderContext, records: Records, timeline: Regular) -> "_Sales":
        """Return the sales among the past and the other rows of `records`."""
        rows, others = records.past, records.others
        times = context.inside_intervals(np.append(rows.times[rows.has_demand], others.times))
        days, clocks = np.divmod(times - timeline.cycle.start.clock, DAY)
        return cls(days, clocks, np.append(rows.demand[rows.has_demand], others.demand))

    def backwards_from(self, last_day: int) -> "_Sales":
        """Return the sales up to `last_day` with time reversed, so that the first is the last."""
        kept = self.days <= last_day
        return _Sales(-self.days[kept], -self.clocks[kept], self.units[kept])


def find_daily_extent(context: ReaderContext, records: Records, placement: Placement) -> Extent:
    """Return where the file begins, and the end of its last day that is over."""
    timeline, given = placement.timeline, context.options.now_time
    assert isinstance(timeline, Regular)
    sales = _Sales.of(context, records, timeline)
    last_day = int(sales.days.max())
    day_ends = timeline.finish(last_day)
    is_over = _is_last_day_over(context, records, sales, day_ends)
    over_until = day_ends if is_over else day_ends - DAY
    if given is not None and records.cut_at_now:  # the file covers any silent days before it
        over_until = max(over_until, timeline.finish(timeline.cell_at(given) - 1))
    data_end = over_until if is_over else placement.last_stamp
    return Extent(
        first_cell=first_cell(context, records, timeline),
        now=data_end if given is None else given,
        data_end=data_end,
        over_until=over_until,
        covered_until=over_until,
    )


def _is_last_day_over(
    context: ReaderContext, records: Records, sales: _Sales, day_ends: int
) -> bool:
    """Return whether the file has all the sales of its last day, with a notice if it has not."""
    given, date = context.options.now_time, as_date(day_ends - DAY)
    now_is_on_that_day = given is not None and given < day_ends
    if records.cut_at_now and not now_is_on_that_day:
        return True
    later = records.future
    if now_is_on_that_day and (later.has_demand & (later.times < day_ends)).any():
        return False
    last_day = int(sales.days.max())
    like_days = _like_days(np.unique(sales.days), last_day)
    if sales.clocks.min() == sales.clocks.max():  # the stamps are dates alone
        if given is not None:
            return not now_is_on_that_day
        if is_thin := _sold_far_less(sales, last_day, like_days):
            notice(
                f"{date} sold far less than such a day does, so it is left out as unfinished. If "
                f"it is whole, pass --now {as_date(day_ends)}."
            )
        return not is_thin
    last_clock = int(sales.clocks[sales.days == last_day].max())
    if not _usually_sells_after(sales, like_days, last_clock):
        return True
    notice(
        f"{date} stops at {as_datetime(day_ends - DAY + last_clock):%H:%M}, when such a day "
        "usually has much left to sell, so it is left out as unfinished."
    )
    return False


def _first_whole_day(sales: _Sales, timeline: Regular, covered_from: int) -> int:
    """Return `covered_from`; with a notice, the day after the first sale if that comes late."""
    first_day = int(sales.days.min())
    first_clock = int(sales.clocks[sales.days == first_day].min())
    backwards = sales.backwards_from(first_day + 7 * _FIRST_WEEKS)
    like_days = np.intersect1d(backwards.days, -first_day - 7 * np.arange(1, _FIRST_WEEKS + 1))
    if not _usually_sells_after(backwards, like_days, -first_clock):
        return covered_from
    day_begins = timeline.finish(first_day) - DAY
    notice(
        f"{as_date(day_begins)} begins at {as_datetime(day_begins + first_clock):%H:%M}, when such "
        "a day has usually sold much already, so it is left out as partial.",
        routine=True,
    )
    return first_day + 1


def _like_days(days: Indices, last_day: int) -> Indices:
    """Return the latest `days` before `last_day` on its weekday; on any, if those are few."""
    earlier = days[days < last_day]
    same_weekday = earlier[(last_day - earlier) % 7 == 0]
    return (same_weekday if len(same_weekday) >= 2 else earlier)[-_LIKE_DAYS:]


def _sum_by_day(sales: _Sales, values: Array, days: Indices) -> Array:
    """Return, for each of the sorted `days`, the sum of `values` over its sales."""
    is_on_them = np.isin(sales.days, days)
    return np.bincount(np.searchsorted(days, sales.days[is_on_them]), values[is_on_them], len(days))


def _usually_sells_after(sales: _Sales, like_days: Indices, clock: int) -> bool:
    """Return whether most `like_days` sold a good part of their units after this `clock` time."""
    if len(like_days) < 2:
        return False
    units, is_later = np.maximum(sales.units, 0), sales.clocks > clock
    later_units = _sum_by_day(sales, np.where(is_later, units, 0), like_days)
    later_sales = _sum_by_day(sales, np.where(is_later, np.ceil(units), 0), like_days)
    shares = later_units / np.maximum(_sum_by_day(sales, units, like_days), 1e-9)
    is_a_good_part = np.quantile(shares, 0.25) >= _SHARE_STILL_TO_SELL
    return bool(is_a_good_part and np.median(later_sales) >= _LEAST_STILL_TO_SELL)


def _sold_far_less(sales: _Sales, day: int, like_days: Indices) -> bool:
    """Return whether a busy shop sold something on `day`, but under a third of any `like_days`."""
    if len(like_days) < 3:
        return False
    least = _sum_by_day(sales, sales.units, like_days).min()
    return bool(least >= _BUSY_DAY and 0 < sales.units[sales.days == day].sum() < least / 3)


def find_trading_days(context: ReaderContext, records: Records, calendar: Calendar) -> TradingDays:
    """Return the days with sales and the day to plan, with a notice of open days without rows.

    The day to plan is the next open one after the data, or that of `--now` if it is later. A last
    day that stops early is planned only if `--now` lies in it.
    """
    timeline, extent, given = calendar.timeline, calendar.extent, context.options.now_time
    assert isinstance(timeline, Regular)
    assert extent.over_until is not None
    sales, stop = _Sales.of(context, records, timeline), timeline.cell_at(extent.over_until)
    earliest = int(sales.days.max()) + 1 if given is None else max(stop, timeline.cell_at(given))
    coming = calendar.next_open(earliest, extent.over_until, np.zeros(0, np.intp), calendar.usual)

    days = np.arange(extent.first_cell, stop)
    without_rows = days[~calendar.closed(days)[:, 0] & ~np.isin(days, sales.days)]
    if len(without_rows):
        count = counted(len(without_rows), "open day")
        dates = shortened(timeline.episode_labels(without_rows[:6]), 5)
        if context.options.fills_zeros:
            notice(f"Counted {count} without rows as selling nothing ({dates}).", routine=True)
        else:
            notice(
                f"Left out {count} without rows ({dates}). If nothing sold then, pass --fill zero."
            )
    start = _first_whole_day(sales, timeline, extent.first_cell)
    selling = np.unique(sales.days[(sales.units > 0) & (sales.days >= start)])
    shops = find_shops(context, records, calendar, selling[selling < stop])
    return TradingDays(selling=selling, start=start, stop=stop, coming=coming, shops=shops)
