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


def few_valued_columns(table: FileTable) -> list[str]:
    """Return the keys of the first few unnamed columns that have from 2 to 50 different values."""
    keys: list[str] = []
    for key in table.common:
        texts = table.others[key]
        has_few = len(texts[:_SAMPLE].unique()) <= _MOST_VALUES
        if table.other_headings[key] and has_few and 2 <= len(texts.unique()) <= _MOST_VALUES:
            keys.append(key)
        if len(keys) == _MOST_COLUMNS:
            break
    return keys


def read_unused_columns(table: FileTable, demand: Array) -> dict[str, Values]:
    """Return the few-valued columns by heading, each as numbers with NaN, or else as categories.

    One that is in proportion to the `demand` follows from it, and is left out.
    """
    columns: dict[str, Values] = {}
    for key in few_valued_columns(table):
        codes, different = distinct(table.others[key])
        values = _as_values(different)[codes]
        if not _is_in_proportion(values, demand):
            columns[table.other_headings[key]] = values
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
