"""The two forms of a history, from grids of text: one period a row, or one episode a row."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from alloc_bench.history.numerals import parse_numbers
from alloc_bench.history.tables import Grid, select_columns
from alloc_bench.history.times import Place, parse_times
from alloc_bench.history.wide import DATE, Wide, read_wide
from alloc_env.checks import Array
from alloc_env.errors import InputError, notice
from alloc_env.files import errors_prefixed_with

_MOST_FOOTER_ROWS = 5
_LOOKS_LONG = "this looks like long form: give --time, --demand and --episode"


class Long(NamedTuple):
    rows: pd.DataFrame  # time, demand and price
    place: Place  # of a row, for an error
    hours_end: bool  # the hours are numbered 1 to 24


def read_long(
    grids: dict[str, Grid],
    names: list[str],
    times: int,
    decimal: str | None,
    date_order: str | None,
    timezone: str | None,
) -> Long:
    """`names` are the `times` columns of time, the demand's, and perhaps the price's."""
    tables = {}
    for source, grid in grids.items():
        with errors_prefixed_with(source):
            table = _without_footer(select_columns(grid, names))
            for column in range(times, len(names)):
                table[column] = _numbers(table[column], names[column], grid.delimiter, decimal)
            tables[source] = table
    table = pd.concat(tables)
    index, table = table.index, table.reset_index(drop=True)

    def place(row: int) -> str:
        return "line {1} of {0}".format(*index[row])

    stamps = parse_times([table[j] for j in range(times)], place, date_order, timezone)
    rows = pd.DataFrame(
        {"time": stamps, "demand": table[times], "price": table.get(times + 1, np.nan)}
    )
    if (unsold := (rows["price"] == 0) & (rows["demand"] == 0)).any():
        notice(f"Where demand is zero, {unsold.sum():,} prices of zero were taken as unknown.")
        rows.loc[unsold, "price"] = np.nan
    if len(grids) > 1:
        records = rows.assign(file=index.codes[0]).drop_duplicates(["time", "demand", "file"])
        if shared := records.duplicated(["time", "demand"]).sum():
            notice(f"The files overlap: {shared:,} rows are in more than one, as repeats.")
    hours = {re.sub(r"^0+|(:00)+$", "", hour) for hour in table[1].unique()} if times == 2 else ()
    return Long(rows, place, "24" in hours and "" not in hours)


def _numbers(column: pd.Series, name: str, delimiter: str, decimal: str | None) -> Array:
    return parse_numbers(
        column.tolist(), lambda row: f"{name!r} at line {column.index[row]}", delimiter, decimal
    )


def _without_footer(table: pd.DataFrame) -> pd.DataFrame:
    """Totals and remarks below a table have no date in the column of time."""
    for _ in range(_MOST_FOOTER_ROWS):
        if table.empty or re.match(
            r"([^\W\d]{2,9}[\s,.-]*){0,2}\d(?<!total \d)", table[0].iloc[-1].lower()
        ):
            break
        notice(f"Line {table.index[-1]} has no date, and was left out as a footer.")
        table = table.iloc[:-1]
    if table.empty:
        raise InputError("there are no dated rows below the header")
    return table.copy()


def read_episode_rows(grids: dict[str, Grid], decimal: str | None, date_order: str | None) -> Array:
    """(episodes, periods) demand, in order of date if the rows are labelled with dates."""
    parts = []
    for source, grid in grids.items():
        with errors_prefixed_with(source):
            lines = zip(grid.cells.index, grid.cells.to_numpy().tolist(), strict=True)
            rows = [(line, cells) for line, cells in lines if "".join(cells).strip()]
            parts.append(wide := read_wide(rows, grid.delimiter, decimal))
            _check_shape(wide, parts[0])
    values, periods = np.vstack([part.values for part in parts]), parts[0].periods
    shown = periods if len(periods) <= 12 else [*periods[:3], "...", periods[-1]]
    names = f": {', '.join(shown):.200}" * bool(periods)
    notice(f"With no --time, each row was read as an episode of {values.shape[1]} periods{names}.")
    labels = [label for part in parts for label in _date_labels(part)]
    if len(labels) != len(values):
        return values
    dates = parse_times([pd.Series(labels)], lambda i: f"episode {i + 1}'s label", date_order, None)
    if repeats := dates.duplicated().sum():
        if values.shape[1] <= 3 and 2 * repeats >= len(dates):
            raise InputError(_LOOKS_LONG)
        notice(f"{repeats:,} rows repeat the date of another. Each is kept as an episode.")
    return values[np.argsort(dates.to_numpy(), kind="stable")]


def _check_shape(wide: Wide, first: Wide) -> None:
    text = " ".join(label for column in wide.labels.values() for label in column)
    if wide.values.shape[1] == 1 or len(set(re.findall(r"\d:\d\d", text))) > 2:
        raise InputError(_LOOKS_LONG)
    if (found := wide.values.shape[1]) != (periods := first.values.shape[1]):
        raise InputError(f"it has {found} periods, but the first file has {periods}")
    if wide.periods != first.periods and sorted(wide.periods) == sorted(first.periods):
        raise InputError("its columns are in another order than the first file's")


def _date_labels(wide: Wide) -> list[str]:
    for column in wide.labels.values():
        if all(DATE.match(label) for label in column):
            return column
    for column in wide.labels.values():
        distinct = len(set(column)) == len(column)
        if distinct and all(re.fullmatch(r"(19|20)\d\d", label) for label in column):
            return [f"{year}-01-01" for year in column]
    return []
