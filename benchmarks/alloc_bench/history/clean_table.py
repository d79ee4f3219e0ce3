"""The table that `read --out` writes, which reads back the same with no options.

Demand alone is written with one episode a row. With any other column, it is one period a row.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from alloc_bench.history.history import History
from alloc_bench.history.options import Options
from alloc_bench.report.spreadsheet import as_csv
from alloc_env.errors import InputError

_KEYS = ["episode", "period", "demand"]
_USING = "using "  # before the name of such a column


def clean_table(read: History | dict[str, History]) -> str:
    histories = read if isinstance(read, dict) else {"": read}
    first = next(iter(histories.values()))
    if isinstance(read, History) and not _other_columns(read) and len(read.periods) > 1:
        rows = zip(read.episodes, _as_cells(read.demand), strict=True)
        return as_csv(["episode", *read.periods], ([label, *row] for label, row in rows))
    series = ["series"] if isinstance(read, dict) else []
    lines = []
    for name, history in histories.items():
        if len(set(history.episodes)) < len(history.episodes):
            raise InputError(
                f"--out cannot tell the episodes of {name!r} apart: their dates repeat"
            )
        matrices = [history.demand, *_other_columns(history).values()]
        for episode, *rows_of_cells in zip(
            history.episodes, *map(_as_cells, matrices), strict=True
        ):
            for period, *cells in zip(history.periods, *rows_of_cells, strict=True):
                lines.append([episode, period, *cells, *[name for _ in series]])
    return as_csv([*_KEYS, *_other_columns(first), *series], lines)


def _other_columns(history: History) -> dict[str, Any]:
    columns = {"price": history.prices, "sold_out": history.sold_out, "stock": history.stock}
    using = {_USING + name: values for name, values in history.using.items()}
    return {name: values for name, values in columns.items() if values is not None} | using


def _as_cells(matrix: Any) -> list[list[Any]]:
    if matrix.dtype.kind not in "fb":
        return matrix.tolist()
    return [[as_number(value) for value in row] for row in matrix.astype(float).tolist()]


def as_number(value: float) -> float | None:
    """For a file: 3 and not 3.0, and None for what is missing."""
    if np.isnan(value):
        return None
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def options_for_clean_table(head: list[list[str]], options: Options) -> Options:
    """The options that read such a table, if this is its header; else those that were given."""
    header = head[0] if head else []
    others = header[len(_KEYS) :]
    using = [name for name in others if name.startswith(_USING)]
    known = {"price", "sold_out", "stock", "series", *using}
    if header[: len(_KEYS)] != _KEYS or not known.issuperset(others) or options.columns:
        return options
    return replace(
        options,
        episode_by="episode",
        time=("period",),
        demand="demand",
        price="price" if "price" in others else None,
        sold_out="sold_out" if "sold_out" in others else None,
        stock="stock" if "stock" in others else None,
        using=tuple(using),
        series=("series",) if "series" in others and not options.where else options.series,
        clean_table=True,
    )


def using_name(column: str, options: Options) -> str:
    return column.removeprefix(_USING) if options.clean_table else column
