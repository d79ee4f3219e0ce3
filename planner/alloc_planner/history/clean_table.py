"""The table that `read --out` writes, which reads back the same with no options.

Demand alone is written with one episode a row. With any other column, it is one period a row.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from alloc_env.errors import InputError
from alloc_planner.history.files.headers import LABEL
from alloc_planner.history.files.totals import TOTAL
from alloc_planner.history.history import USING, History
from alloc_planner.history.options import Options
from alloc_planner.history.timeline import WHOLE_DAY
from alloc_support.spreadsheet import as_csv

PRICE_PAID = "price_paid"  # heads prices from line totals, which were not known ahead

_KEYS = ["episode", "period", "demand"]
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def clean_table(read: History | dict[str, History]) -> str:
    """Return the CSV text for one history, or for many by name."""
    histories = read if isinstance(read, dict) else {"": read}
    has_closed = any(history.closed is not None for history in histories.values())
    if isinstance(read, History) and _suits_wide_form(read):
        rows = zip(read.episodes, _as_cells(read.demand), strict=True)
        return as_csv(["episode", *read.periods], ([label, *row] for label, row in rows))
    in_series = isinstance(read, dict)
    lines = []
    for name, history in histories.items():
        if any(len(set(each)) < len(each) for each in (history.episodes, history.periods)):
            raise InputError(f"--out cannot write {history.name!r}, since its labels repeat")
        matrices = [history.demand, *(columns := _other_columns(history, has_closed)).values()]
        for episode, *rows_of_cells in zip(
            history.episodes, *map(_as_cells, matrices), strict=True
        ):
            for period, *cells in zip(history.periods, *rows_of_cells, strict=True):
                line = [episode, period, *cells]
                lines.append([*line, name] if in_series else line)
    header = [*_KEYS, *columns]
    return as_csv([*header, "series"] if in_series else header, lines)


def _suits_wide_form(history: History) -> bool:
    """Return whether `history` can be written with one episode a row, and read back the same.

    It must have only demand, and no label that could be taken for a total or a time of day.
    """
    odd_episodes = any(TOTAL.search(label) or ":" in label for label in history.episodes)
    odd_periods = any(TOTAL.search(label) or LABEL.fullmatch(label) for label in history.periods)
    return len(history.periods) > 1 and not (
        odd_episodes or odd_periods or _other_columns(history, history.closed is not None)
    )


def _other_columns(history: History, with_closed: bool) -> dict[str, Any]:
    """Return the matrices of `history` beside demand; `with_closed`, that one too in any case."""
    if with_closed and history.closed is None:
        history = replace(history, closed=np.zeros(history.demand.shape, bool))
    renamed = {"price": PRICE_PAID} if history.prices_follow_sales else {}
    return {renamed.get(name, name): matrix for name, matrix in history.other_columns().items()}


def _as_cells(matrix: Any) -> list[list[Any]]:
    """Return `matrix` as lists of cells: 3 for 3.0, 1 for true, and None for NaN."""
    if matrix.dtype.kind not in "fb":
        return matrix.tolist()
    return [[as_number(value) for value in row] for row in matrix.astype(float).tolist()]


def as_number(value: float) -> float | None:
    """Return `value` as it is written to a file: 3 for 3.0, and None for NaN."""
    if np.isnan(value):
        return None
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def options_for_clean_table(head: list[list[str]], options: Options) -> Options:
    """Return the options that read a long clean table, if `head` begins with its header.

    Otherwise return the `options` that were given.
    """
    header = head[0] if head else []
    others = header[len(_KEYS) :]
    using = [name for name in others if name.startswith(USING)]
    known = {"price", PRICE_PAID, "cost", "sold_out", "stock", "closed", "series", *using}
    if header[: len(_KEYS)] != _KEYS or not known.issuperset(others) or options.columns:
        return options
    days = [row for row in head[1:] if any(row)]
    if days and all(row[1] == WHOLE_DAY and _ISO_DATE.fullmatch(row[0]) for row in days):
        options = replace(options, time=("episode",), demand="demand", episode="day", resample="1d")
    else:
        options = replace(options, time=("period",), demand="demand", episode_by="episode")
    return replace(
        options,
        price=next((name for name in ("price", PRICE_PAID) if name in others), None),
        cost="cost" if "cost" in others else None,
        closed=(*options.closed, "closed") if "closed" in others else options.closed,
        cumulative=bool(options.cumulative),
        sold_out="sold_out" if "sold_out" in others else None,
        stock="stock" if "stock" in others else None,
        using=tuple(using),
        series=("series",) if "series" in others and not options.where else options.series,
        clean_table=True,
    )
