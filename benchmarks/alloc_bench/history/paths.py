"""Recorded demand paths, for `compare --replay`. This needs no pandas."""

import numpy as np

from alloc_bench.history.delimited import find_delimiter, rows_of, with_plain_line_ends
from alloc_bench.history.notices import grouped_notices
from alloc_bench.history.wide.table import WideOptions, read_wide_table
from alloc_env.checks import Array
from alloc_env.errors import InputError, notice
from alloc_env.files import FilePath, decode, errors_prefixed_with, read_bytes


def read_paths(path: FilePath, horizon: int, decimal: str | None = None) -> Array:
    """A CSV or TSV file with one path a row. A header and a first column of labels are optional."""
    with errors_prefixed_with(path), grouped_notices():
        text = with_plain_line_ends(decode(read_bytes(path)))
        delimiter = find_delimiter(text)
        rows = [(line, cells) for line, cells in rows_of(text, delimiter) if "".join(cells).strip()]
        wide = read_wide_table(rows, WideOptions(delimiter, decimal, horizon))
        lines = np.array(wide.lines)
        if len(others := lines[~wide.is_data]):
            notice(f"Left out {len(others)} rows of totals or remarks, from line {others[0]}.")
        paths = wide.values[wide.is_data]
        unusable = ~(paths >= 0)
        if unusable.any():
            row, period = np.argwhere(unusable)[0]
            cause = "negative" if paths[row, period] < 0 else "missing (empty or NaN)"
            line = lines[wide.is_data][row]
            raise InputError(f"demand at line {line}, period {period + 1} is {cause}")
        return paths
