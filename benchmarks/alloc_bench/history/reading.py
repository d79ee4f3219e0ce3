"""`read_history`: from a user's export to episodes of demand."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from alloc_bench.history.clean_table import options_for_clean_table
from alloc_bench.history.files.formats import frame_grid, read_grids
from alloc_bench.history.files.table import Grid
from alloc_bench.history.history import History
from alloc_bench.history.long.episodes import read_long_form
from alloc_bench.history.notices import grouped_notices
from alloc_bench.history.options import (
    Options,
    as_column_names,
    as_conditions,
    as_delimiter,
    as_texts,
)
from alloc_bench.history.series import each_series, one_history
from alloc_bench.history.wide.rows import read_array, read_wide_form
from alloc_env.checks import as_list
from alloc_env.errors import InputError

__all__ = ["History", "read_history"]

Names = str | Sequence[str] | None


def read_history(
    source: Any,
    *,
    time: Names = None,
    demand: str | None = None,
    count: bool = False,
    episode: Literal["day", "week", "year"] | None = None,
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
) -> Any:
    """Read an export of demand into whole episodes, and account for every row.

    Args:
        source: a file, a list of files, a DataFrame, a Series, or an (episodes, periods) array.
        time: the column of stamps, or up to five of their parts. Without it, a row is an episode.
        demand: the column of units.
        count: in place of `demand`, each row is one unit.
        episode: the stretch of the calendar that one budget is spent over.
        episode_by: in place of `episode`, the column that names each row's episode.
        price: the column of prices.
        sold_out: the column that is true where stock ran out.
        stock: in place of `sold_out`, the column of each row's allocation.
        using: columns that are known in advance.
        series: columns that tell shops or products apart, each to be read on its own.
        last_of: columns whose last value to keep.
        where: the rows to keep, as "shop=2", a list of those, or {"shop": [1, 2]}.
        columns: names for a file that has no header.
        missing: markers for a gap, such as -1.
        resample: the length of a period, such as "15min", "1h", "1d", "1w" or "1month".
        aggregate: how `resample` gathers demand; by default as a sum.
        stamps: which end of its interval a stamp marks.
        starts: where an episode begins, such as "18:00", "sunday" or "april".
        fill: how to fill gaps. Without it, an episode that has one is left out.
        clip_negative: count negative demand as zero, which is otherwise an error.
        decimal: the decimal mark, if in doubt.
        delimiter: one character, or "tab", if in doubt.
        date_order: the order of day, month and year, if in doubt.
        time_format: a `strptime` pattern for the `time` columns, joined by spaces.
        timezone: the zone to convert stamps with an offset to, such as "Europe/Oslo".
        encoding: that of a text file, if in doubt.
        sheet: the title of a workbook's sheet, if in doubt.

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
        starts=starts,
        fill=fill,
        clip_negative=clip_negative,
        decimal=decimal,
        delimiter=as_delimiter(delimiter),
        date_order=date_order,
        time_format=time_format,
        timezone=timezone,
        encoding=encoding,
        sheet=sheet,
    )
    with grouped_notices() as notices:
        name, grids = _grids(source, options)
        first = next(grids, None)
        if first is None:
            parsed = read_array(source, options)
        else:
            if not options.time:
                options = options_for_clean_table(first[1].head(1), options)
            read_form = read_long_form if options.time else read_wide_form
            parsed = read_form(chain([first], grids), options)
        return each_series(parsed, notices) if options.series else one_history(parsed, name)


def _grids(source: Any, options: Options) -> tuple[str, Iterator[tuple[str, Grid]]]:
    """A name for the history, and its tables. An array has none."""
    if isinstance(source, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(source)
        if not options.time and frame.columns.dtype.kind in "iuf":  # numbers alone name nothing
            frame = frame.add_prefix("period ")
        return "history", iter([("the DataFrame", frame_grid(frame, options))])
    paths = as_list(source)
    if not paths or not all(isinstance(path, str | PathLike) for path in paths):
        return "history", iter([])
    seen = set()
    for path in paths:
        if Path(path).resolve() in seen:
            raise InputError(f"{path} is given twice")
        seen.add(Path(path).resolve())
    name = Path(Path(paths[0]).name.removesuffix(".gz")).stem
    return name, chain.from_iterable(read_grids(path, options) for path in paths)
