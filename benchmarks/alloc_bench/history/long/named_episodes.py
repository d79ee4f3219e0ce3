"""Episodes that a column names, with `--episode-by`: their order, and that of their periods."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from alloc_bench.history.options import Options
from alloc_bench.history.parsing.cells import Texts, distinct
from alloc_bench.history.parsing.clock_times import read_clocks
from alloc_bench.history.parsing.dates import could_be_date, read_dates
from alloc_bench.history.parsing.time_units import DAY, MONTH, Ticks, as_datetime, duration
from alloc_bench.history.parsing.timestamps import Place, could_be_stamp, read_stamps
from alloc_env.checks import MAX_HORIZON, Indices, count
from alloc_env.errors import InputError

_NUMBERED = re.compile(r"(\D*?)(-?\d{1,9}(?:\.\d+)?)(\D*)")  # 3, -2.5, day 3
_YEAR = re.compile(r"\d{4}")


@dataclass(frozen=True)
class Order:
    """What `--episode-by` and `--time` say of the rows, in place of a calendar."""

    episodes: Indices  # of each row of the table, as a place in `names`
    names: list[str]
    periods: list[str] | None  # the labels that "times" are places in; None for true times


def read_order(
    columns: dict[str, Texts],
    episodes: Indices,
    names: list[str],
    rows: Indices,
    options: Options,
    place: Place,
) -> tuple[Ticks, Order]:
    """For each of `rows` its time in `columns`, or else the rank of its label; and the order.

    `episodes` has the place in `names` of every row of the table.
    """
    codes, labels = distinct(pc.binary_join_element_wise(*columns.values(), " "))
    is_number = len(columns) == 1 and labels[0].replace(".", "").isdecimal()
    if is_number:
        dated = len(labels[0]) == 8 and could_be_date(labels[0])
    else:
        dated = could_be_stamp(labels[0], options) and not _is_day_of_month(labels[0])
    if (dated and not options.clean_table) or len(columns) > 1 or options.time_format:
        return read_stamps(columns, options, place).times, Order(episodes, names, None)
    if options.resample:
        raise InputError(f"--resample needs dates, but --time holds such as {labels[0]!r:.30}")
    if "" in labels:
        raise InputError(f"{place(int(np.argmax(codes == labels.index(''))))} has no period")
    keys = np.arange(len(labels)) if options.clean_table else _sort_keys(labels)
    if keys is None:
        keys = np.arange(len(labels))
        _check_file_order(codes, episodes[rows], place)
    _, firsts, ranks = np.unique(keys, return_index=True, return_inverse=True)
    return ranks[codes].astype(np.int64), Order(episodes, names, [labels[i] for i in firsts])


def _is_day_of_month(label: str) -> bool:
    """Whether it is like 06 Jan, which as a date would be January 2006."""
    return not _YEAR.search(label) and len(re.findall(r"\d+", label)) == 1 and label[0].isdigit()


def _sort_keys(labels: list[str]) -> np.ndarray | None:
    numbered = [found for label in labels if (found := _NUMBERED.fullmatch(label))]
    if len(numbered) == len(labels) and len({(each[1], each[3]) for each in numbered}) == 1:
        return np.array([float(each[2]) for each in numbered])
    seconds = read_clocks([label.lower() for label in labels]).seconds
    if np.isnan(seconds).any():
        return None
    from_first = (seconds - seconds[0]) % 86_400
    runs_past_midnight = len(labels) > 2 and (np.diff(from_first) > 0).all()
    return from_first if runs_past_midnight else seconds


def _check_file_order(codes: Indices, episodes: Indices, place: Place) -> None:
    """Words such as early and late have only the order that every episode lists them in."""
    order = np.argsort(episodes, kind="stable")
    backwards = (np.diff(codes[order]) < 0) & (np.diff(episodes[order]) == 0)
    if backwards.any():
        raise InputError(
            f"{place(order[backwards.argmax() + 1])} has its period in another order than earlier "
            "episodes; give --time a column of numbers or dates"
        )


def locate(
    order: Order, rows: Indices, times: Ticks, options: Options
) -> tuple[Indices, Indices, list[str], list[str]]:
    """The episode and the slot of each of `rows`, at its `times`; and the labels of both."""
    present, episodes = np.unique(order.episodes[rows], return_inverse=True)
    names = [order.names[code] for code in present]
    firsts = np.full(len(names), np.iinfo(np.int64).max)
    np.minimum.at(firsts, episodes, times)
    if order.periods is None:
        slots, periods = _slots_of_times(times, episodes, firsts, options)
    else:
        ranks, slots = np.unique(times, return_inverse=True)
        periods = [order.periods[rank] for rank in ranks]
    count("the number of periods", len(periods), most=MAX_HORIZON)
    own_dates = order.periods is None and periods[0] == "1"
    oldest_first = np.argsort(firsts if own_dates else _name_keys(names, options), kind="stable")
    return np.argsort(oldest_first)[episodes], slots, [names[i] for i in oldest_first], periods


def _slots_of_times(
    times: Ticks, episodes: Indices, firsts: Ticks, options: Options
) -> tuple[Indices, list[str]]:
    """Sample paths share their stamps. Events have their own, and count from each one's first."""
    if options.resample is not None:
        length = duration(options.resample)
        if length >= MONTH:
            raise InputError("with --episode-by, --resample takes a length of up to 27 days")
        shift = int(options.stamps == "end")
        times, firsts = ((values - shift) // length * length for values in (times, firsts))
    stamps, slots = np.unique(times, return_inverse=True)
    if 2 * np.count_nonzero(firsts == stamps[0]) > len(firsts):
        style = "%Y-%m-%d %H:%M" if (stamps % DAY).any() else "%Y-%m-%d"
        return slots, [as_datetime(stamp).strftime(style) for stamp in stamps[: MAX_HORIZON + 1]]
    elapsed = times - firsts[episodes]
    if elapsed.any() and elapsed[elapsed > 0].min() >= 28 * DAY:  # months differ in length
        elapsed = np.round(elapsed / (30.44 * DAY)).astype(np.int64)
    offsets, slots = np.unique(elapsed, return_inverse=True)
    return slots, [str(number + 1) for number in range(len(offsets))]


def _name_keys(names: list[str], options: Options) -> np.ndarray:
    """Names that are dates or plain numbers are sorted. Others stay as the file has them."""
    if options.clean_table:
        return np.arange(len(names))
    if all(could_be_date(name) for name in names):
        dates = read_dates(names, options.date_order, lambda i: f"the episode {names[i]!r}")
        if all(dates):
            return np.array(dates, "M8[D]")
    if all(name.isdecimal() and len(name) < 18 for name in names):
        return np.array([int(name) for name in names])
    return np.arange(len(names))
