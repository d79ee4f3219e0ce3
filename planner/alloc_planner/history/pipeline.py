"""The stages of reading, in order. A row leaves them only through the ledger."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from alloc_env.checks import Indices
from alloc_env.errors import InputError, held_notices, notice, shortened
from alloc_planner.history.by_series import SeriesEnded
from alloc_planner.history.calendar import Calendar, calendar_of_series, settle_calendar
from alloc_planner.history.clean_table import options_for_clean_table
from alloc_planner.history.daily.placement import assign_days, resampled_if_daily_totals
from alloc_planner.history.daily.product_days import (
    find_daily_position,
    has_never_sold,
    select_days,
    with_silent_days,
)
from alloc_planner.history.daily.trading_days import (
    TradingDays,
    find_daily_extent,
    find_trading_days,
)
from alloc_planner.history.date_range import cut_to_dates, drop_stray_dates
from alloc_planner.history.episodes import BuiltHistory, build_history
from alloc_planner.history.errors import NeverSoldError, NoEpisodeError
from alloc_planner.history.extent import find_extent
from alloc_planner.history.files.sources import open_grids
from alloc_planner.history.files.table import read_table
from alloc_planner.history.gathering import Periods, gather_periods
from alloc_planner.history.history import Histories, History
from alloc_planner.history.ledger import UNREADABLE_SERIES, Ledger
from alloc_planner.history.long.columns import parse_columns
from alloc_planner.history.long.duplicates import drop_overlap
from alloc_planner.history.notices import NoticeGatherer
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.time_units import as_date
from alloc_planner.history.periods import assign_periods
from alloc_planner.history.position import Position, find_position, is_long_silent
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.records import Records
from alloc_planner.history.running_totals import undo_running_totals
from alloc_planner.history.selection import Selection, select_whole_episodes
from alloc_planner.history.series import Series, split_series
from alloc_planner.history.wide.dates_across import unpivot_dates
from alloc_planner.history.wide.rows import read_array, read_wide_rows
from alloc_planner.history.wide.series_across import unpivot_series

_NO_DEMAND = "it has no demand in the dates that are read"


class _Settled(NamedTuple):
    """All that is needed to build one series' history."""

    calendar: Calendar
    periods: Periods
    position: Position
    selection: Selection


def read(source: Any, options: Options, notices: NoticeGatherer) -> History | Histories:
    """Return the history in `source`, or with `--series` one for each series.

    The notices about each of many series go to `notices`, under its name.
    """
    context, records = _parse(source, options)
    records = drop_stray_dates(context, records)
    context = resampled_if_daily_totals(context, records)
    records = drop_overlap(context, records)
    records = undo_running_totals(context, records)
    records = cut_to_dates(context, records)
    if context.options.is_daily:
        records, placement = assign_days(context, records)
        extent = find_daily_extent(context, records, placement)
    else:
        records, placement = assign_periods(context, records)
        extent = find_extent(context, records, placement)
    calendar = settle_calendar(context, records, placement.timeline, extent)
    days = find_trading_days(context, records, calendar) if context.options.is_daily else None
    all_series = split_series(context, records, placement.logs)
    if context.options.series:
        return _read_each_series(context, calendar, days, all_series, notices)
    history, survivors, filled = _read_series(context, calendar, days, next(all_series))
    return replace(history, ledger=_close_ledger(context, survivors, filled))


def _parse(source: Any, options: Options) -> tuple[ReaderContext, Records]:
    """Return the reader's context and the parsed rows of `source`, in whichever form it is."""
    grids = open_grids(source, options)
    if grids is None:
        return read_array(source, options)
    if Form.asked_for(options) is Form.WIDE:  # unless its header shows a long clean table
        name, first = next(grids)
        options = options_for_clean_table(first.head(30), options)
        grids = chain([(name, first)], grids)
    form = Form.asked_for(options)
    if form is Form.WIDE:
        return read_wide_rows(grids, options)
    if form is Form.DATES_ACROSS:
        table, options = unpivot_dates(grids, options)
    elif form is Form.SERIES_ACROSS:
        table, options = unpivot_series(grids, options)
    else:
        table = read_table(grids, options)
    return parse_columns(table, form, options)


def _read_series(
    context: ReaderContext, calendar: Calendar, days: TradingDays | None, series: Series
) -> BuiltHistory:
    """Return the history of one `series` on the file's `calendar`, and its `days` if daily.

    Raises:
        SeriesEnded: if it is one of many, has ended, and has too few rows to be read.
        NeverSoldError: in the daily job, if it has sold nothing so far.
        InputError: if it cannot be read for another reason.
    """
    if series.failure is not None:
        raise InputError(series.failure)
    try:
        if days is None:
            calendar, periods, position, selection = _settle_episodes(context, calendar, series)
        else:
            calendar, periods, position, selection = _settle_days(context, calendar, days, series)
    except NoEpisodeError:
        last = series.last_demand_time
        if context.options.series and last is not None and is_long_silent(calendar, last):
            raise SeriesEnded(np.datetime64(last, "us")) from None
        raise
    if position.ended is not None:
        notice(
            "The series has ended, and is read up to its last demand: "
            f"it has none after {as_date(position.ended)}.",
            routine=True,
        )
    return build_history(context, calendar, series, periods, position, selection)


def _settle_episodes(context: ReaderContext, calendar: Calendar, series: Series) -> _Settled:
    """Return `series` laid on the file's `calendar`, and which of its episodes are whole."""
    if not series.past.has_demand.any():
        raise NoEpisodeError(_NO_DEMAND)
    calendar = calendar_of_series(context, calendar, series)
    periods = gather_periods(context, calendar, series)
    position = find_position(context, calendar, series, periods)
    selection = select_whole_episodes(context, calendar, periods, position, series.is_log)
    return _Settled(calendar, periods, position, selection)


def _settle_days(
    context: ReaderContext, calendar: Calendar, days: TradingDays, series: Series
) -> _Settled:
    """Return `series` laid on the file's `calendar`, and which of its days are known."""
    if not series.past.has_demand.any():
        raise NeverSoldError(_NO_DEMAND)
    calendar = calendar_of_series(context, days.shops.calendar_for(series, calendar), series)
    periods = gather_periods(context, calendar, series)
    if context.options.series and has_never_sold(days, periods):
        raise NeverSoldError("it has not sold on a day that is over")
    periods = with_silent_days(context, days, series, periods)
    position = find_daily_position(calendar, days, series, periods)
    selection = select_days(calendar, days, series, periods, position)
    return _Settled(calendar, periods, position, selection)


def _read_each_series(
    context: ReaderContext,
    calendar: Calendar,
    days: TradingDays | None,
    all_series: Iterable[Series],
    notices: NoticeGatherer,
) -> Histories:
    """Return the histories of `all_series`. One that cannot be read stops no other."""
    histories: dict[str, History] = {}
    failures: dict[str, str] = {}
    ended: dict[str, str] = {}
    all_survivors, all_filled, not_yet_sold = [], 0.0, []
    for series in all_series:
        try:
            with held_notices() as held:
                history, survivors, filled = _read_series(context, calendar, days, series)
        except SeriesEnded as ending:
            failures[series.name], ended[series.name] = str(ending), ending.last_day
            context.ledger.write_off(series.past.ids, "its series has ended")
        except NeverSoldError:
            not_yet_sold.append(series.name)
            context.ledger.write_off(series.past.ids, "its product has not sold on a whole day")
        except InputError as error:
            failures[series.name] = str(error)
            context.ledger.write_off(series.past.ids, UNREADABLE_SERIES)
        else:
            ledger = context.ledger.close(series.entered, survivors, filled)
            histories[series.name] = replace(history, name=series.name, ledger=ledger, notices=held)
            all_survivors.append(survivors)
            all_filled += filled
        notices.add(held, series.name)

    errors = {name: reason for name, reason in failures.items() if name not in ended}
    if not_yet_sold:
        notice(
            f"Left out {len(not_yet_sold):,} series with no sales on a whole day so far: "
            f"{shortened(not_yet_sold, 5)}.",
            routine=True,
        )
    if not (histories or failures):
        raise InputError("no series has sales on a day that is over")
    if not histories:
        name, reason = next(iter((errors or failures).items()))
        raise InputError(f"no series can be read. {name}: {reason}")
    if errors:
        name, reason = next(iter(errors.items()))
        notice(f"{len(errors):,} series cannot be read: {shortened(errors, 5)}. {name}: {reason}")
    ledger = _close_ledger(context, np.concatenate(all_survivors), all_filled)
    return Histories(histories, failures, ledger, ended)


def _close_ledger(context: ReaderContext, survivors: Indices, filled: float) -> Ledger:
    """Return the whole file's ledger, with a notice of the rows that it sets aside."""
    ledger = context.ledger.close(np.arange(len(context.ledger.lines)), survivors, filled)
    entries = []
    for entry in ledger.set_aside:
        rows = f"{entry.rows:,}" if entry.rows else "in part"
        entries.append(f"{entry.reason} ({rows}, from line {entry.first_line})")
    if entries:
        notice(f"Rows set aside: {'; '.join(entries)}.", routine=True)
    return ledger
