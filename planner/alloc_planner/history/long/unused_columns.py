"""Read the few-valued columns that no option names, since one of them may explain bursts."""

import numpy as np

from alloc_env.checks import Array
from alloc_planner.history.files.table import FileTable
from alloc_planner.history.history import Values
from alloc_planner.history.parsing.cells import distinct
from alloc_planner.history.parsing.numbers import is_missing, marked_numbers

_MOST_VALUES = 50
_MOST_COLUMNS = 8
_SAMPLE = 1_000  # rows, which rule out most columns at little cost


def read_unused_columns(table: FileTable, demand: Array) -> dict[str, Values]:
    """Return, by heading, the unnamed columns that have from 2 to 50 different values.

    Each is numbers with NaN for a blank, or else categories. One that is in proportion to the
    `demand` follows from it, and is left out.
    """
    columns: dict[str, Values] = {}
    for key in table.common:
        texts, heading = table.others[key], table.other_headings[key]
        if not heading or len(texts[:_SAMPLE].unique()) > _MOST_VALUES:
            continue
        codes, different = distinct(texts)
        if 2 <= len(different) <= _MOST_VALUES and len(columns) < _MOST_COLUMNS:
            values = _as_values(different)[codes]
            if not _is_in_proportion(values, demand):
                columns[heading] = values
    return columns


def _as_values(texts: list[str]) -> Values:
    """Return `texts` as numbers, with NaN for a missing one, if all are plain; else as they are."""
    numbers = [[np.nan] if is_missing(text) else marked_numbers([text]) for text in texts]
    return np.ravel(numbers) if all(numbers) else np.array(texts, object)


def _is_in_proportion(values: Values, demand: Array) -> bool:
    """Return whether `values` are numbers that go up and down with a `demand` that varies."""
    if values.dtype.kind != "f":
        return False
    known = (demand > 0) & (values > 0)
    if known.sum() < 10 or np.ptp(demand[known]) == 0:
        return False
    ratios = values[known] / demand[known]
    return bool(np.std(ratios) < 0.05 * np.mean(ratios))
