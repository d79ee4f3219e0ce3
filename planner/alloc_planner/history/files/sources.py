"""Open what a user gives as a table: a file, a list of files, a DataFrame or a Series."""

from collections.abc import Iterator
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from alloc_env.checks import as_list
from alloc_env.errors import InputError
from alloc_planner.history.files.formats import read_grids
from alloc_planner.history.files.frames import frame_grid
from alloc_planner.history.files.table import Grid
from alloc_planner.history.options import Options


def open_grids(source: Any, options: Options) -> Iterator[tuple[str, Grid]] | None:
    """Return the grids of `source`, each after its name; None if it is neither files nor pandas'.

    Each file is opened only when its turn comes.
    """
    if isinstance(source, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(source)
        if not options.time and frame.columns.dtype.kind in "iuf":  # numbers alone name nothing
            frame = frame.add_prefix("period ")
        return iter([("the DataFrame", frame_grid(frame, options))])
    paths = paths_in(source)
    if not paths:
        return None
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(f"{path} is given twice")
        seen.add(path.resolve())
    return chain.from_iterable(read_grids(path, options) for path in as_list(source))


def paths_in(source: Any) -> list[Path]:
    """Return the paths that `source` consists of; none if it is anything else, such as an array."""
    items = [] if isinstance(source, pd.Series | pd.DataFrame) else as_list(source)
    if not all(isinstance(item, str | PathLike) for item in items):
        return []
    return [Path(item) for item in items]
