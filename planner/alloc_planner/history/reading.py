"""`read_history`: from a user's export to episodes of demand. `_read` shows the stages in order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from alloc_env.checks import Indices, as_list
from alloc_env.errors import InputError, held_notices, notice, recorded_notices, shortened
from alloc_planner.history.calendar import settle_calendar
from alloc_planner.history.clean_table import options_for_clean_table
from alloc_planner.history.date_range import cut_to_dates, drop_stray_dates
from alloc_planner.history.episodes import Outcome, cut_episodes
from alloc_planner.history.files.formats import frame_grid, read_grids
from alloc_planner.history.files.table import Files, read_table
from alloc_planner.history.history import Histories, History
from alloc_planner.history.ledger import UNREADABLE_SERIES, Ledger
from alloc_planner.history.long.columns import parse_columns
from alloc_planner.history.long.duplicates import drop_overlap
from alloc_planner.history.notices import NoticeGatherer, grouped_notices
from alloc_planner.history.options import (
    Options,
    as_column_names,
    as_conditions,
    as_delimiter,
    as_texts,
)
from alloc_planner.history.periods import assign_periods
from alloc_planner.history.position import find_position
from alloc_planner.history.running_totals import undo_running_totals
from alloc_planner.history.series import Series, gather_periods, split_series
from alloc_planner.history.wide.dates_across import unpivot_dates
from alloc_planner.history.wide.rows import read_array, read_wide_rows

__all__ = ["History", "read_history"]

Names = str | Sequence[str] | None
When = str | date | np.datetime64


def read_history(
    source: Any,
    *,
    time: Names = None,
    demand: str | None = None,
    count: bool = False,
    episode: Literal["day", "week", "month", "year"] | None = None,
    episode_by: str | None = None,
    price: str | None = None,
    sold_out: str | None = None,
    stock: str | None = None,
    using: Names = None,
    series: Names = None,
    last_of: Names = None,
    where: Names | Mapping[str, Any] = None,
    columns: Names = None,
    missing: str | float | Sequence[str | float] | None = None,
    resample: str | None = None,
    aggregate: Literal["sum", "mean"] | None = None,
    stamps: Literal["start", "end"] | None = None,
    starts: str | None = None,
    fill: Literal["zero", "interpolate"] | None = None,
    clip_negative: bool = False,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    cost: str | None = None,
    in_stock: str | None = None,
    now: When | None = None,
    since: When | None = None,
    closed: When | Sequence[When] | None = None,
    cumulative: bool | None = None,
    countdown: bool = False,
) -> Any:
    """Read an export of demand into whole episodes, and account for every row.

    Args:
        source: a file, a list of files, a DataFrame, a Series, or an (episodes, periods) array.
        time: the column of stamps, or up to five of their parts. Without it, a row is an episode.
        demand: the column of units.
        count: in place of `demand`, each row is one unit.
        episode: the stretch of the calendar that one budget is spent over. Without `time`, it
            groups the dates across the header, and a row is a series.
        episode_by: in place of `episode`, the column that names each row's episode.
        price: the column of prices.
        sold_out: the column that is true where stock ran out.
        stock: in place of `sold_out`, the column of each row's allocation.
        using: columns that are known in advance.
        series: columns that tell shops or products apart, each to be read on its own.
        last_of: columns whose last value to keep.
        where: the rows to keep, as "shop=2" or "status!=void",
            a list of those, or {"shop": [1, 2]}.
        columns: names for a file that has no header.
        missing: markers for a gap, such as -1.
        resample: the length of a period, such as "15min", "1h", "1d", "1w" or "1month".
        aggregate: how `resample` gathers demand; by default as a sum.
        stamps: which end of its interval a stamp marks.
        starts: where an episode begins, such as "18:00", "sunday", "25" or "april".
        fill: how to fill gaps. Without it, an episode that has one is left out.
        clip_negative: count negative demand as zero, which is otherwise an error.
        decimal: the decimal mark, if in doubt.
        delimiter: one character, or "tab", if in doubt.
        date_order: the order of day, month and year, if in doubt.
        time_format: a `strptime` pattern for the `time` columns, joined by spaces.
        timezone: the zone to convert stamps with an offset to, such as "Europe/Oslo".
        encoding: that of a text file, if in doubt.
        sheet: the title of a workbook's sheet, if in doubt.
        cost: the column of what an allocated unit costs.
        in_stock: in place of `sold_out`, the column that is true where stock lasted.
        now: the date or moment to plan from. Later rows give only prices and `using` values.
        since: the date before which rows are set aside.
        closed: weekdays or dates, perhaps with hours as in "saturday 13:00-18:00"; a column that
            is true when closed; or "never", so that no closures are detected.
        cumulative: whether `demand` is a running total. If None, one that plainly is is refused.
        countdown: with `episode_by`, `time` counts down to the event.

    Returns:
        A `History`. With `series`, a dict of them by name, whose `failures` has the reason for each
        series that could not be read, and whose `ledger` covers the whole file.

    Raises:
        InputError: naming the line at fault, or the option that settles a doubt.
    """
    times = as_texts(time)
    if episode and not times and isinstance(getattr(source, "index", None), pd.DatetimeIndex):
        times = (str(source.index.name or "index"),)
    if times and isinstance(source, pd.Series) and not count:
        demand = str(source.name or 0)
    options = Options(
        time=times,
        demand=None if demand is None else str(demand),
        count=count,
        episode=episode,
        episode_by=episode_by,
        price=None if price is None else str(price),
        sold_out=sold_out,
        stock=stock,
        using=as_texts(using),
        series=as_texts(series),
        last_of=as_texts(last_of),
        where=as_conditions(where),
        columns=as_column_names(columns),
        missing=as_texts(missing),
        resample=resample,
        aggregate=aggregate,
        stamps=stamps,
        starts=None if starts is None else str(starts),
        fill=fill,
        clip_negative=clip_negative,
        decimal=decimal,
        delimiter=as_delimiter(delimiter),
        date_order=date_order,
        time_format=time_format,
        timezone=timezone,
        encoding=encoding,
        sheet=sheet,
        cost=None if cost is None else str(cost),
        in_stock=in_stock,
        now=None if now is None else str(now),
        since=None if since is None else str(since),
        closed=as_texts(closed),
        cumulative=None if cumulative is None else bool(cumulative),
        countdown=countdown,
    )
    with recorded_notices() as said, grouped_notices() as gatherer:
        read = _read(source, options, gatherer)
    if isinstance(read, Histories):
        read.notices = said
        return read
    return replace(read, name=_name_of(source), notices=said)


def _read(source: Any, options: Options, notices: NoticeGatherer) -> History | Histories:
    """Each stage takes one value and returns the next. A row leaves only through the ledger."""
    files = _open(source, options)
    if files is None:
        records = read_array(source, options)
    elif files.options.time:
        records = parse_columns(read_table(files))
    elif files.options.episode:
        records = parse_columns(unpivot_dates(files))
    else:
        records = read_wide_rows(files)
    records = drop_stray_dates(records)
    records = drop_overlap(records)
    records = undo_running_totals(records)
    records = cut_to_dates(records)
    placed = assign_periods(records)
    calendar = settle_calendar(placed)
    series = split_series(calendar)
    if records.options.series:
        return _read_each(series, notices)
    history, survivors, filled = _read_series(series[0])
    return replace(history, ledger=_whole_ledger(series[0], survivors, filled))


def _read_series(series: Series) -> Outcome:
    """The stages that each series passes on its own."""
    periods = gather_periods(series)
    position = find_position(periods)
    return cut_episodes(position)


def _read_each(all_series: list[Series], notices: NoticeGatherer) -> Histories:
    """A series that cannot be read stops no other. Its name is put before its `notices`."""
    ledger = all_series[0].calendar.placed.records.ledger
    histories: dict[str, History] = {}
    failures: dict[str, str] = {}
    all_survivors, all_filled = [], 0.0
    for series in all_series:
        try:
            with held_notices() as held:
                history, survivors, filled = _read_series(series)
        except InputError as error:
            failures[series.name] = str(error)
            ledger.write_off(series.rows, UNREADABLE_SERIES)
            continue
        finally:
            notices.add(held, series.name)
        own = ledger.close(series.entered, survivors, filled)
        histories[series.name] = replace(history, name=series.name, ledger=own, notices=held)
        all_survivors.append(survivors)
        all_filled += filled
    if failures:
        name, reason = next(iter(failures.items()))
        if not histories:
            raise InputError(f"no series can be read. {name}: {reason}")
        notice(
            f"{len(failures):,} series cannot be read: {shortened(failures, 5)}. {name}: {reason}"
        )
    whole = _whole_ledger(all_series[0], np.concatenate(all_survivors), all_filled)
    return Histories(histories, failures, whole)


def _whole_ledger(series: Series, survivors: Indices, filled: float) -> Ledger:
    """The ledger of the file that `series` is from, with a notice of what it sets aside."""
    written = series.calendar.placed.records.ledger
    ledger = written.close(np.arange(len(written.lines)), survivors, filled)
    entries = [
        f"{entry.reason} ({f'{entry.rows:,}' if entry.rows else 'in part'}, "
        f"from line {entry.first_line})"
        for entry in ledger.set_aside
    ]
    if entries:
        notice(f"Rows set aside: {'; '.join(entries)}.")
    return ledger


def _open(source: Any, options: Options) -> Files | None:
    """The grids of `source`, with the options that a clean table implies. An array has none."""
    if isinstance(source, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(source)
        if not options.time and frame.columns.dtype.kind in "iuf":  # numbers alone name nothing
            frame = frame.add_prefix("period ")
        grids = iter([("the DataFrame", frame_grid(frame, options))])
    elif paths := _paths(source):
        seen = set()
        for path in paths:
            if path.resolve() in seen:
                raise InputError(f"{path} is given twice")
            seen.add(path.resolve())
        grids = chain.from_iterable(read_grids(path, options) for path in as_list(source))
    else:
        return None
    first = next(grids)
    if not (options.time or options.episode):
        options = options_for_clean_table(first[1].head(1), options)
    return Files(chain([first], grids), options)


def _paths(source: Any) -> list[Path]:
    items = [] if isinstance(source, pd.Series | pd.DataFrame) else as_list(source)
    return (
        [Path(item) for item in items]
        if all(isinstance(item, str | PathLike) for item in items)
        else []
    )


def _name_of(source: Any) -> str:
    paths = _paths(source)
    return Path(paths[0].name.removesuffix(".gz")).stem if paths else "history"
