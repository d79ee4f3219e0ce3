"""Put in order the periods of named episodes, where `--time` holds labels and not dates."""

import re
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from alloc_env.checks import Array, Indices
from alloc_env.errors import InputError, notice, shortened
from alloc_planner.history.files.table import FileTable
from alloc_planner.history.ledger import OpenLedger
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import distinct
from alloc_planner.history.parsing.clock_times import read_clocks
from alloc_planner.history.parsing.dates import SERIAL_DAY, could_be_date
from alloc_planner.history.parsing.time_units import Ticks
from alloc_planner.history.parsing.timestamps import could_be_stamp
from alloc_planner.history.records import number_series

NUMBERED = re.compile(r"(\D*?)(-?\d{1,9}(?:\.\d+)?(?:[eE]\+0\d)?)(\D*)")  # 3, -2.5, day 3


def holds_stamps(table: FileTable, row: int, options: Options) -> bool:
    """Return whether `--time` holds a date in `row`, as against a number, a clock or a word."""
    label = table.cell(options.time[0], row)
    if len(options.time) > 1 or options.time_format:
        return True
    if options.clean_table:
        return False
    if SERIAL_DAY.fullmatch(label):  # a spreadsheet's count of days, if its event has one too
        return bool(SERIAL_DAY.fullmatch(table.cell(str(options.episode_by), row)))
    if label.replace(".", "", 1).isdecimal():
        return len(label) == 8 and could_be_date(label)
    return could_be_stamp(label, options.stamp_format) and not _is_day_of_month(label)


def _is_day_of_month(label: str) -> bool:
    """Return whether `label` is like 06 Jan, which as a date would be January 2006."""
    numbers = re.findall(r"\d+", label)
    return len(numbers) == 1 and len(numbers[0]) < 4 and label[0].isdigit()


def rank_periods(
    table: FileTable, ids: Indices, options: Options, ledger: OpenLedger
) -> tuple[Ticks, list[str]]:
    """Return the rank of the period of each row in `ids`, and the periods' labels by rank."""
    codes, labels = distinct(table.named[options.time[0]].take(ids))
    if options.resample:
        raise InputError(f"--resample needs dates, but --time holds such as {labels[0]!r:.30}")
    if "" in labels:
        first_blank = ids[np.argmax(codes == labels.index(""))]
        raise InputError(f"{ledger.place(first_blank)} has no period")
    names = [table.named[name].take(ids) for name in (str(options.episode_by), *options.series)]
    episodes, _ = number_series(names, len(ids))
    keys = np.arange(len(labels)) if options.clean_table else _sort_keys(labels)
    are_numbers = bool(NUMBERED.fullmatch(labels[0]))
    if options.countdown:
        if keys is None or not are_numbers:
            raise InputError(
                f"--countdown needs numbers, but --time holds such as {labels[0]!r:.30}"
            )
        keys = keys if keys.max() <= 0 else -keys  # D-3 counts down to D-0 as it rises
    elif keys is None:
        keys = _agreed_ranks(codes, episodes, labels)
    elif are_numbers and _fall_in_every_episode(keys[codes], episodes):
        notice(
            "The times fall within every episode, and were read from the lowest to the highest. "
            "If they count down to an event, pass --countdown."
        )
    _, firsts, ranks = np.unique(keys, return_index=True, return_inverse=True)
    return ranks[codes].astype(np.int64), [labels[i] for i in firsts]


def _sort_keys(labels: list[str]) -> np.ndarray | None:
    """Return a number to sort each label by, if all are numbered alike or are clocks; else None."""
    numbered = [found for label in labels if (found := NUMBERED.fullmatch(label))]
    words_around = {(found[1], found[3]) for found in numbered}
    if len(numbered) == len(labels) and len(words_around) == 1:
        return np.array([float(found[2]) for found in numbered])
    seconds = read_clocks([label.lower() for label in labels]).seconds
    if np.isnan(seconds).any():
        return None
    since_first = (seconds - seconds[0]) % 86_400
    may_run_past_midnight = len(labels) > 2 and (np.diff(since_first) > 0).all()
    return since_first if may_run_past_midnight else seconds


def _fall_in_every_episode(keys: Array, episodes: Indices) -> bool:
    """Return whether the rows' `keys` fall somewhere within their `episodes`, and never rise."""
    order = np.argsort(episodes, kind="stable")
    steps = np.diff(keys[order])[np.diff(episodes[order]) == 0]
    return bool((steps < 0).any() and not (steps > 0).any())


def _agreed_ranks(codes: Indices, episodes: Indices, labels: list[str]) -> Indices:
    """Return the rank of each of `labels`, such as breakfast and lunch, as the episodes list them.

    `codes` and `episodes` give each row's label and episode. Episodes that disagree are refused.
    """
    listed = pd.DataFrame({"episode": episodes, "code": codes}).drop_duplicates()
    listed["before"] = listed.groupby("episode")["code"].shift(fill_value=-1)
    sorter: TopologicalSorter[int] = TopologicalSorter({code: [] for code in range(len(labels))})
    for code, before in listed[["code", "before"]].drop_duplicates().to_numpy().tolist():
        if before >= 0:
            sorter.add(code, before)
    try:
        order = list(sorter.static_order())
    except CycleError as error:
        names = shortened(repr(labels[code]) for code in error.args[1][1:])
        raise InputError(
            f"the episodes list the periods {names} in different orders; "
            "give --time a column of numbers or dates"
        ) from None
    names = shortened((f"{labels[code]:.30}" for code in order), 8)
    notice(f"The periods are in the order in which the episodes list them: {names}.")
    return np.argsort(order)
