"""Recorded demand paths, for `compare --replay`. This needs no pandas."""

import numpy as np

from alloc_bench.history.delimited import find_delimiter, rows_of
from alloc_bench.history.wide import read_wide
from alloc_env import InputError
from alloc_env.checks import Array
from alloc_env.files import FilePath, decode, errors_prefixed_with, read_bytes


def read_paths(path: FilePath, horizon: int, decimal: str | None = None) -> Array:
    """A CSV or TSV file with one path a row. A header and a first column of labels are optional."""
    with errors_prefixed_with(path):
        text = decode(read_bytes(path))
        delimiter = find_delimiter(text)
        wide = read_wide(rows_of(text, delimiter), delimiter, decimal, horizon)
        for row, period in np.argwhere(~(wide.values >= 0))[:1]:
            cause = "negative" if wide.values[row, period] < 0 else "missing (empty or NaN)"
            raise InputError(f"demand at line {wide.lines[row]}, period {period + 1} is {cause}")
        return wide.values
