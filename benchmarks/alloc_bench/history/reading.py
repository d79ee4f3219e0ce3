"""`read_history`: from a user's export to episodes of demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from alloc_bench.history.calendars import EPISODES
from alloc_bench.history.episodes import Cut, cut_episodes, fill_gaps
from alloc_bench.history.forms import read_episode_rows, read_long
from alloc_bench.history.tables import frame_grid, read_grid
from alloc_bench.history.times import DATE_ORDERS
from alloc_env.checks import MAX_AMOUNT, Array, as_list
from alloc_env.errors import InputError, notice, unknown
from alloc_env.files import errors_prefixed_with

_CHOICES: dict[str, Any] = {
    "episode": EPISODES,
    "aggregate": ("sum", "mean"),
    "stamps": ("start", "end"),
    "fill": ("zero", "interpolate"),
    "decimal": (".", ","),
    "date_order": DATE_ORDERS,
}


@dataclass(frozen=True, eq=False)
class History:
    """Episodes, oldest first."""

    demand: Array  # (episodes, periods)
    prices: Array | None = None  # the same shape, NaN where unknown
    name: str = "history"

    def first(self, episodes: int) -> "History":
        prices = None if self.prices is None else self.prices[:episodes]
        return History(self.demand[:episodes], prices, self.name)


def read_history(
    source: Any,
    *,
    time: str | Sequence[str] | None = None,
    demand: str | None = None,
    episode: Literal["day", "week", "year"] | None = None,
    price: str | None = None,
    resample: str | None = None,
    aggregate: Literal["sum", "mean"] | None = None,
    stamps: Literal["start", "end"] | None = None,
    fill: Literal["zero", "interpolate"] | None = None,
    clip_negative: bool = False,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> History:
    """Read a CSV, TSV or xlsx file, a list of them, a DataFrame, or an (episodes, periods) array.

    Long form names the columns `time` (one or two), `demand` and perhaps `price`, and the
    `episode`. Without `time`, each row is an episode. The other arguments are the options of
    `seqalloc fit`. Whatever is dropped or changed is said in a notice.
    """
    given = dict(locals())
    for option, choices in _CHOICES.items():
        if given[option] not in (None, *choices):
            raise unknown(option, given[option], choices)
    times = [] if time is None else as_list(time)
    if episode and not times and isinstance(getattr(source, "index", None), pd.DatetimeIndex):
        times = [source.index.name or "index"]
    if times and isinstance(source, pd.Series):
        demand = str(source.name or 0)
    long_only = ("demand", "episode", "price", "resample", "stamps", "timezone")
    if not times and (stray := [option for option in long_only if given[option] is not None]):
        raise InputError(f"{stray[0]} {given[stray[0]]!r} is for long form, which needs --time")
    if times and (demand is None or episode is None or len(times) > 2):
        raise InputError("long form needs one or two --time columns, --demand and --episode")
    if aggregate and not resample:
        raise InputError("--aggregate says how to resample, so it needs --resample")

    names = [str(name) for name in (*times, demand, price) if name is not None]
    name, grids = "history", {}
    if isinstance(source, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(source)
        if not times and frame.columns.dtype.kind in "iuf":  # so that they read as a header
            frame = frame.add_prefix("period ")
        grids["the DataFrame"] = frame_grid(frame)
    elif (paths := as_list(source)) and all(isinstance(path, str | PathLike) for path in paths):
        name = Path(paths[0]).stem
        for path in paths:
            if Path(path).resolve() in [Path(other).resolve() for other in grids]:
                raise InputError(f"{path} is given twice")
            with errors_prefixed_with(path):
                grids[str(path)] = read_grid(path, names, encoding, sheet)

    if episode is None:
        values = read_episode_rows(grids, decimal, date_order) if grids else _array(source)
        size = values.shape[1]
        values = _in_range(
            values, clip_negative, lambda i: f"episode {i // size + 1}, period {i % size + 1}"
        )
        return History(_whole_rows(values, fill), None, name)
    if not grids:
        raise InputError("an array has no columns to name: give it as (episodes, periods) alone")
    rows, place, hours_end = read_long(grids, names, len(times), decimal, date_order, timezone)
    rows["demand"] = _in_range(rows["demand"].to_numpy(), clip_negative, place)
    if hours_end and stamps is None:
        notice("The hours run up to 24 and never from 0, so each marks its interval's end.")
        stamps = "end"
    cut = Cut(episode, resample, aggregate or "sum", stamps or "start", fill)
    values, prices = cut_episodes(rows, cut)
    return History(values, prices if price else None, name)


def _array(source: Any) -> Array:
    try:
        values = np.array(source, np.float64)
    except (TypeError, ValueError):
        raise InputError("a history is a file, a DataFrame or rows of numbers") from None
    if values.ndim != 2 or not values.size:
        raise InputError(f"a history needs the shape (episodes, periods), not {values.shape}")
    return values


def _in_range(demand: Array, clip_negative: bool, place: Callable[[int], str]) -> Array:
    for index in np.flatnonzero(demand > MAX_AMOUNT)[:1]:
        raise InputError(f"demand at {place(index)} is beyond the limit of {MAX_AMOUNT:g}")
    if len(negative := np.flatnonzero(demand < 0)):
        if not clip_negative:
            raise InputError(
                f"demand at {place(negative[0])} is negative, {demand.flat[negative[0]]:g}; "
                "--clip-negative counts such values as zero"
            )
        notice(f"Counted {len(negative):,} negative demands as zero.")
    return np.maximum(demand, 0)


def _whole_rows(demand: Array, fill: str | None) -> Array:
    gaps = np.isnan(demand)
    kept = ~(gaps.all(axis=1) & (fill != "zero") if fill else gaps.any(axis=1))
    advice = "--fill zero keeps them" if fill else "--fill zero or --fill interpolate keeps them"
    if not kept.any():
        raise InputError(f"every episode has missing periods; {advice}")
    if not kept.all():
        notice(
            f"Left out {(~kept).sum():,} of {len(demand):,} episodes for missing periods; {advice}."
        )
    if gaps[kept].any():
        notice(f"Filled {gaps[kept].sum():,} periods ({fill}).")
    return fill_gaps(demand[kept], fill)
