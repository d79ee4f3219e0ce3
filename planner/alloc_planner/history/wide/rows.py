"""Read tables with one episode a row, or an array: label the rows and put them in order."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from alloc_env.checks import MAX_AMOUNT, Array, Indices
from alloc_env.errors import InputError, notice
from alloc_env.files import errors_prefixed_with
from alloc_planner.history.files.headers import LABEL
from alloc_planner.history.files.table import Files, with_given_header
from alloc_planner.history.ledger import A_TOTAL, SHARED, OpenLedger
from alloc_planner.history.long.non_data_rows import chosen_rows
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import as_it_was
from alloc_planner.history.parsing.dates import SERIAL_DAY, is_date
from alloc_planner.history.parsing.numbers import marked_numbers
from alloc_planner.history.parsing.time_units import DAY, NEVER, WEEK, Ticks, as_datetime
from alloc_planner.history.parsing.timestamps import parts_named_in, read_stamps
from alloc_planner.history.records import OtherRows, Records, SeriesKeys
from alloc_planner.history.timeline import NO_DAY, Listed, dates_end_weeks
from alloc_planner.history.wide.header import LOOKS_LONG
from alloc_planner.history.wide.table import (
    PACKED_DATE,
    YEAR,
    WideOptions,
    WideTable,
    are_numbered,
    read_wide_table,
)

_CLOCK = re.compile(r"\d:\d\d")
_MEASURE = re.compile(r"price|revenue|cost|temp|temperature|hour|hr", re.IGNORECASE)

_DATE_HEADING = re.compile(r"date|datum|when", re.IGNORECASE)
_NUMBERED_TIME = re.compile(r"(fy|year|week|wk|w|kw|cw|month|day) ?\d", re.IGNORECASE)  # FY24
_WEEK_NUMBER = re.compile(r"\d{4}\W?w\d\d?|\d{6}", re.IGNORECASE)  # 2024-W05, 202405
_DIGITS = re.compile(r"\d{1,9}")
_DATES_IN_PARTS = {  # the largest part first
    ("year", "month", "day"): "{}-{}-{}",
    ("year", "week"): "{}-W{}",
    ("year", "month"): "{}-{}",
    ("year", "quarter"): "{}Q{}",
}


def read_wide_rows(files: Files) -> Records:
    """A record for each cell of demand in `files`, whose rows are episodes."""
    options = files.options
    parts: dict[str, WideTable] = {}
    for source, grid in files.grids:
        with errors_prefixed_with(source):
            grid = with_given_header(grid, options)
            wide_options = WideOptions(
                grid.delimiter,
                options.decimal,
                missing=options.missing,
                names=options.names,
                headed=grid.headed,
            )
            parts[source] = read_wide_table(grid.filled_lines(), wide_options)
            _check_shape(parts[source], next(iter(parts.values())))
    tables = list(parts.values())
    sources = np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables])
    ledger = OpenLedger(list(parts), sources, np.concatenate([table.lines for table in tables]))
    values, periods = np.vstack([table.values for table in tables]), tables[0].periods
    named = {
        name: pa.array([cell for table in tables for cell in table.named[name]])
        for name in options.names
    }

    rows = chosen_rows(named, np.arange(len(values)), options, ledger)
    chosen = np.isin(np.arange(len(values)), rows)
    totals = np.concatenate([table.totals for table in tables])
    remarks = np.concatenate([table.remarks for table in tables])
    rows = ledger.set_aside(rows, totals[rows], A_TOTAL)
    rows = ledger.set_aside(rows, remarks[rows], "a remark, or a repeat of the header")
    if not len(rows):
        raise InputError("there is no row of numbers")

    shown = periods if len(periods) <= 12 else [*periods[:3], "...", periods[-1]]
    listing = f": {', '.join(shown):.200}" if periods else ""
    notice(
        f"With no --time, each row was read as an episode of {values.shape[1]} periods{listing}."
    )
    if options.series and len(periods) > 2 and all(map(is_date, periods)):
        notice("The header has dates; --episode groups them into weeks, months or years.")
    dropped = np.flatnonzero(~(chosen | totals | remarks))
    labels, times = _row_labels(tables, rows, dropped, options, ledger)
    if times is not None:
        rows = _without_shared_rows(rows, values, times, ledger)
        _check_not_long(values[rows], times[rows], tables, bool(options.series))
        rows = rows[np.argsort(times[rows], kind="stable")]
    elif len(tables) == 1 and _counts_down(tables[0], rows):
        notice("The rows count down, from the newest; they were read from the bottom up.")
        rows = rows[::-1]
    periods = _as_they_were(periods) or [str(slot + 1) for slot in range(values.shape[1])]
    names = [labels[row] for row in rows]
    listed = Listed.undated(names, periods)
    if times is not None:
        listed = Listed.dated(names, periods, times[rows] // DAY * DAY)
    if list(tables[0].labels) == ["episode"]:  # as `read --out` wrote it
        options = replace(options, clean_table=True, cumulative=bool(options.cumulative))
    keys = SeriesKeys.of([named[name] for name in options.series], len(values))
    records = _records_of_cells(
        np.where(chosen[:, None], values, np.nan), rows, listed, keys, ledger, options
    )
    if times is None or not listed.is_dated:
        return records
    dropped = dropped[times[dropped] != NEVER]
    others = OtherRows(
        (times[dropped, None] // DAY * DAY + listed.offsets).ravel(), values[dropped].ravel()
    )
    return replace(records, others=others.only(~np.isnan(others.demand)))


def _records_of_cells(
    values: Array,
    rows: Indices,
    listed: Listed,
    keys: SeriesKeys,
    by_row: OpenLedger,
    options: Options,
) -> Records:
    """The `rows` of `values` are the episodes of `listed`."""
    size = listed.size
    ledger = by_row.of_cells(size)
    ledger.units = values.ravel()
    in_use = (rows[:, None] * size + np.arange(size)).ravel()
    cells, times = np.zeros((2, values.size), np.int64)
    cells[in_use], times[in_use] = (
        np.arange(len(in_use)),
        (listed.starts[:, None] + listed.offsets).ravel(),
    )
    series = keys._replace(codes=keys.codes.repeat(size))
    headings = options.names_by_option
    return Records(
        options,
        ledger,
        in_use,
        in_use,
        times,
        ledger.units,
        series,
        headings,
        listed=listed,
        cells=cells,
    )


def read_array(source: Any, options: Options) -> Records:
    """A record for each cell of `source`, which NumPy takes for an array of (episodes, periods)."""
    if options.names or options.columns or options.episode:
        raise InputError("an array has no columns to name: give it as (episodes, periods) alone")
    try:
        values = np.array(source, np.float64)
    except (TypeError, ValueError):
        raise InputError("a history is a file, a DataFrame or rows of numbers") from None
    if values.ndim != 2 or not values.size:
        raise InputError(f"a history needs the shape (episodes, periods), not {values.shape}")
    values[np.isin(values, marked_numbers(options.missing))] = np.nan
    rows = np.arange(len(values))
    ledger = OpenLedger(["the array"], np.zeros_like(rows), rows + 1)
    if (too_large := np.abs(values) > MAX_AMOUNT).any():
        episode, period = np.argwhere(too_large)[0] + 1
        raise InputError(
            f"demand at episode {episode}, period {period} is beyond the limit of {MAX_AMOUNT:g}"
        )
    names, periods = ([str(number + 1) for number in range(size)] for size in values.shape)
    options = replace(
        options, cumulative=bool(options.cumulative)
    )  # numbers from code are as meant
    keys = SeriesKeys.of([], len(rows))
    return _records_of_cells(values, rows, Listed.undated(names, periods), keys, ledger, options)


def _check_shape(wide: WideTable, first: WideTable) -> None:
    text = " ".join(label for column in wide.labels.values() for label in column)
    if wide.values.shape[1] == 1 or len(set(_CLOCK.findall(text))) > 2:
        raise InputError(LOOKS_LONG)
    if (found := wide.values.shape[1]) != (periods := first.values.shape[1]):
        raise InputError(f"it has {found} periods, but the first file has {periods}")
    if wide.periods != first.periods and sorted(wide.periods) == sorted(first.periods):
        raise InputError("its columns are in another order than the first file's")


def _check_not_long(values: Array, times: Ticks, tables: list[WideTable], in_series: bool) -> None:
    """Periods are alike in size. Units, prices and temperatures are not."""
    periods, repeats = tables[0].periods, len(times) - len(np.unique(times))
    is_clean_table = list(tables[0].labels) == ["episode"]
    if not (are_numbered(periods) or is_clean_table):
        sizes = np.abs(np.nan_to_num(values)).mean(axis=0)
        spread = sizes.max() / sizes[sizes > 0].min() if sizes.any() else 1
        is_measured = len(set(periods)) > 1 and any(map(_MEASURE.fullmatch, periods))
        like_shops = len(periods) == 3 and spread < 10 and len(tables[0].labels) > 1
        is_narrow = len(periods) <= 3 and 2 * repeats >= len(times) and not like_shops
        if is_measured or (repeats and spread >= 100) or (is_narrow and not in_series):
            raise InputError(LOOKS_LONG)
    if repeats and not in_series:
        notice(f"{repeats:,} rows repeat the date of another. Each is kept as an episode.")


def _without_shared_rows(rows: Indices, values: Array, times: Ticks, ledger: OpenLedger) -> Indices:
    first_file: dict[tuple[int, bytes], int] = {}
    shared = np.zeros(len(rows), bool)
    for index, row in enumerate(rows):
        file = ledger.files[row]
        shared[index] = first_file.setdefault((times[row], values[row].tobytes()), file) != file
    return ledger.set_aside(rows, shared, SHARED)


def _row_labels(
    tables: list[WideTable], rows: Indices, dropped: Indices, options: Options, ledger: OpenLedger
) -> tuple[list[str], Ticks | None]:
    """The label of each row of all `tables`; and when each begins, if every table has dates.

    Only `rows` must have a date. Those that `--where` has `dropped` get one if it can be read.
    """
    dated = [_dates(table, options) for table in tables]
    if not all(column for _, column in dated):
        labels = [label for table in tables for label in _names(table)]
        if not all(labels[row] for row in rows):
            labels = [str(number + 1) for number in range(len(labels))]
        return _as_they_were(labels), None
    labels = [label for _, column in dated for label in column]
    rows, chosen = np.union1d(rows, dropped), rows
    texts = [f"{labels[row]}-01-01" if YEAR.fullmatch(labels[row]) else labels[row] for row in rows]
    times = np.full(len(labels), NEVER)
    stamps = read_stamps(
        {"": pa.array(texts)}, options.stamp_format, lambda i: ledger.place(rows[i])
    )
    times[rows] = stamps.times
    for row in chosen[times[chosen] == NEVER]:
        raise InputError(
            f"{ledger.place(row)} has {labels[row]!r:.50}, not a date like 2024-01-31; "
            "--time-format reads other spellings"
        )
    read, label = times != NEVER, labels[chosen[0]]
    are_weekly = np.diff(np.unique(times[chosen])).min(initial=WEEK) == WEEK
    if not NO_DAY.fullmatch(label) and dates_end_weeks(
        f"{dated[0][0]} {label}", tables[0].periods, times[chosen[0]]
    ):
        notice("The dates are those of each week's last day. An episode is named by its first.")
        times[read] -= 6 * DAY
    elif _WEEK_NUMBER.fullmatch(label) and (are_weekly or "w" in label.lower()):
        times[read] -= 3 * DAY  # such a week is read as its Thursday
    for row in chosen:
        if not NO_DAY.fullmatch(labels[row]):
            labels[row] = f"{as_datetime(times[row]):%Y-%m-%d}"
    return labels, times


def _as_they_were(labels: list[str]) -> list[str]:
    """The `labels` of a clean table, without what kept a spreadsheet from running them."""
    return as_it_was(pa.array(labels, pa.string())).to_pylist()


def _counts_down(wide: WideTable, rows: Indices) -> bool:
    """Whether undated `rows` are newest first, by labels such as Week 23 and Week 22.

    A clean table, whose labels are headed "episode", is in order whatever they say.
    """
    for heading, column in wide.labels.items():
        cells = [column[row] for row in rows]
        is_time = parts_named_in(heading) or _DATE_HEADING.search(heading)
        if heading != "episode" and (is_time or all(map(_NUMBERED_TIME.match, cells))):
            numbers = [[int(number) for number in _DIGITS.findall(cell)] for cell in cells]
            falls = [later < earlier for earlier, later in pairwise(numbers) if later != earlier]
            if len(falls) > 1:  # not all fall, since weeks and days begin afresh
                return sum(falls) >= 0.75 * len(falls)
    return False


def _dates(wide: WideTable, options: Options) -> tuple[str, list[str]]:
    """The heading of the dates, and a text for each row; or none, if the table has no dates."""
    data = np.flatnonzero(wide.is_data)
    for heading, column in wide.labels.items():
        if _holds_dates(heading, [column[row] for row in data[:50]], options):
            return heading, column
    if joined := _dates_from_parts(wide):
        return "", joined
    for column in wide.labels.values():
        years = [column[row] for row in data]
        are_distinct = len(set(years)) == len(years) or bool(options.names)
        if are_distinct and all(map(YEAR.fullmatch, years)):
            return "", column
    return "", []


def _holds_dates(heading: str, sample: list[str], options: Options) -> bool:
    if _DATE_HEADING.search(heading) and all(map(SERIAL_DAY.fullmatch, sample)):
        return True
    if options.time_format and sample and sample[0][:1].isdigit():
        return True
    dates = sum(is_date(cell) or bool(PACKED_DATE.fullmatch(cell)) for cell in sample)
    return 2 * dates > len(sample)


def _dates_from_parts(wide: WideTable) -> list[str]:
    """From columns such as year and week."""
    columns = {
        named[0]: column
        for heading, column in wide.labels.items()
        if len(named := parts_named_in(heading)) == 1
    }
    for parts, style in _DATES_IN_PARTS.items():
        if columns.keys() >= set(parts):
            cells = zip(*(columns[part] for part in parts), strict=True)
            dates = [style.format(*row) for row in cells]
            if all(is_date(dates[row]) for row in np.flatnonzero(wide.is_data)):
                return dates
    return []


def _names(wide: WideTable) -> list[str]:
    """From the first column that tells the rows apart; else blank."""
    for heading, column in wide.labels.items():
        names = [column[row] for row in np.flatnonzero(wide.is_data)]
        is_worded = any(letter.isalpha() for letter in "".join(names[:1]))
        if (is_worded or LABEL.fullmatch(heading)) and len(set(names)) == len(names):
            return column
    return [""] * len(wide.lines)
