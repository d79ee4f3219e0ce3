"""`read_history`: from a user's export to episodes of demand. `pipeline` has the stages."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from alloc_env.errors import recorded_notices
from alloc_env.files import input_files
from alloc_planner.history import pipeline
from alloc_planner.history.errors import MissingOptionsError
from alloc_planner.history.files.sources import paths_in
from alloc_planner.history.history import Histories, History
from alloc_planner.history.notices import grouped_notices
from alloc_planner.history.options import (
    Options,
    as_column_names,
    as_conditions,
    as_delimiter,
    as_texts,
)
from alloc_planner.history.parsing.time_units import DAY, duration

__all__ = ["History", "read_history"]

Names = str | Sequence[str] | None
When = str | date | np.datetime64


@overload
def read_history(
    source: Any, *, series_columns: str | Sequence[str], **options: Any
) -> Histories: ...
@overload
def read_history(source: Any, *, series: str | Sequence[str], **options: Any) -> Histories: ...
@overload
def read_history(
    source: Any, *, time: str | Sequence[str], series: None = None, **options: Any
) -> History: ...
@overload
def read_history(source: Any, **options: Any) -> History | Histories: ...
def read_history(  # type: ignore[misc]  # the overloads do not repeat every keyword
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
    revenue: str | None = None,
    series_columns: Names = None,
) -> History | Histories:
    """Return an export of demand as whole episodes, with a ledger that accounts for every row.

    Args:
        source: a file, a list of files, a DataFrame, a Series, or an (episodes, periods) array.
        time: the column of stamps, or up to five of their parts. Without it, a row is an episode.
        demand: the column of units.
        count: in place of `demand`, each row is one unit.
        episode: the stretch of the calendar that one budget is spent over. Without it, each day of
            `time` is an episode of one period. Without `time`, it groups the dates across the
            header, and a row is a series.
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
        revenue: in place of `price`, the column of line totals.
        series_columns: in place of `demand`, the columns that are a series each: a list, "A,B,C"
            or "FIRST..LAST".

    Returns:
        A `History`. With `series` or `series_columns`, a dict of them by name, whose `failures` has
        the reason for each series that could not be read, whose `ended` has the last day of those
        of them that have ended, and whose `ledger` covers the whole file.

    Raises:
        InputError: naming the line at fault, or the option that settles a doubt.
    """
    times = as_texts(time)
    has_dates_as_index = isinstance(getattr(source, "index", None), pd.DatetimeIndex)
    if has_dates_as_index and not times and (episode or demand or series_columns):
        times = (str(source.index.name or "index"),)
    if times and isinstance(source, pd.Series) and not count:
        demand = str(source.name or 0)
    if times and episode is None and episode_by is None:
        if resample is not None and duration(resample) != DAY:
            raise MissingOptionsError(
                f"--resample {resample} needs --episode; without that, each day is one period"
            )
        episode, resample = "day", "1d"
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
        revenue=None if revenue is None else str(revenue),
        series_columns=as_column_names(series_columns),
    )
    with recorded_notices() as said, grouped_notices() as gatherer:
        read = pipeline.read(source, options, gatherer)
    paths = paths_in(source)
    files = tuple(input_files(paths))
    if isinstance(read, Histories):
        read.notices = said
        read.update({name: replace(history, files=files) for name, history in read.items()})
        return read
    name = Path(paths[0].name.removesuffix(".gz")).stem if paths else "history"
    return replace(read, name=name, notices=said, files=files)
