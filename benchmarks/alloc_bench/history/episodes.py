"""Cutting a time series into episodes of equal length, and leaving out those that are not whole."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alloc_bench.history.calendars import DAY, MONTH, Calendar, duration, in_words
from alloc_env.checks import Array, Indices
from alloc_env.errors import InputError, notice

MAX_SPAN = 25_000_000  # periods, or rows at the file's own spacing, from the first to the last

_SLOT = ["episode", "slot"]


@dataclass(frozen=True)
class Cut:
    episode: str
    resample: str | None = None
    aggregate: str = "sum"
    stamps: str = "start"
    fill: str | None = None


def cut_episodes(rows: pd.DataFrame, cut: Cut) -> tuple[Array, Array]:
    """From rows of time, demand and price to (episodes, periods) demand and prices."""
    rows = rows.sort_values(["time", "demand"], ignore_index=True)
    rows["time"], step = _spacing(rows["time"], cut)
    period = step if cut.resample is None else duration(cut.resample)
    if period is None:
        raise InputError(
            "the stamps are not evenly spaced; gather them into periods, as with --resample 1h"
        )
    if step is not None and (period < step or (period < MONTH and period % step)):
        raise InputError(f"rows are {in_words(step)} apart, which does not divide {cut.resample}")
    calendar = Calendar(cut.episode, period)
    first, last = rows["time"].iloc[[0, -1]]
    if (last - first + period) // (step or period) > MAX_SPAN:
        raise InputError(f"{first} to {last} is beyond the limit of {MAX_SPAN:,} periods")
    if cut.stamps == "end":
        rows["time"] -= pd.Timedelta(microseconds=1)
    elif first - first.normalize() == step and last == last.normalize():
        notice("The stamps look as if they mark each interval's end; if so, pass --stamps end.")

    located = rows.join(calendar.locate(rows["time"]), how="inner")
    if odd := len(rows) - len(located):
        what = "29 February" if period <= DAY else f"the days after period {calendar.size}"
        notice(f"So that years are equal, {odd:,} rows of {what} were left out.")
    periods = _gather(located.dropna(subset="demand"), step, calendar, cut)
    return _whole_episodes(periods, located["episode"], calendar, cut)


def _spacing(times: pd.Series, cut: Cut) -> tuple[pd.Series, pd.Timedelta | None]:
    """The stamps, and the time between them; None for a log of separate records."""
    gaps = times.drop_duplicates().diff().dropna()
    if gaps.empty:
        raise InputError("there is only one time stamp; is the time of day in a second column?")
    if times.iloc[-1].year - times.iloc[0].year > 200:
        raise InputError(f"the stamps run from {times.iloc[0]} to {times.iloc[-1]}; is one wrong?")
    if gaps.quantile(0.05) >= pd.Timedelta(minutes=4) and cut.resample is None:
        rounded = times.dt.round("min")  # a logger's clock wanders by seconds
        times = rounded if (rounded - times).abs().max() < pd.Timedelta(seconds=30) else times
        gaps = times.drop_duplicates().diff().dropna()
    if gaps.min() >= 27 * DAY:
        step, even = MONTH * round(gaps.min() / MONTH), True
    else:
        shares = gaps.value_counts(normalize=True)
        step = shares.index[shares >= min(0.1, shares.max())].min()
        even = (gaps % step == pd.Timedelta(0)).mean() >= 0.9 and shares[step] >= 0.1
    shared = times.duplicated().mean() >= 0.3
    if cut.resample is not None and (shared or not even):
        notice(f"The rows were taken as separate records; a period holds their {cut.aggregate}.")
        return times, None
    if shared and even:
        raise InputError(
            f"many rows share a time stamp; to add them up, pass --resample '{in_words(step)}'"
        )
    return times, step if even else None


def _gather(
    rows: pd.DataFrame, step: pd.Timedelta | None, calendar: Calendar, cut: Cut
) -> pd.DataFrame:
    """One row for each period, marked where it is `repeated`, or `short` of its usual rows."""
    if rows.empty:
        raise InputError("the demand column holds no numbers")
    periods = rows.groupby(_SLOT).agg(
        total=("demand", "sum"),
        rows=("demand", "size"),
        stamps=("time", "nunique"),
        price=("price", "mean"),
    )
    wanted = periods["rows"]
    periods["repeated"] = periods["short"] = False
    if cut.resample is None:
        periods["repeated"], wanted = periods["rows"] > 1, 1
    elif step is not None:
        usual = _usual_rows(rows["time"], step, calendar).reindex(periods.index, fill_value=0)
        periods["repeated"] = periods["rows"] > periods["stamps"]
        periods["short"] = periods["stamps"] < usual
        wanted = np.maximum(periods["stamps"], usual)
        if cut.fill == "zero":
            periods["total"] *= periods["stamps"] / wanted
    scale = wanted / periods["rows"] if cut.aggregate == "sum" else 1 / periods["rows"]
    return periods.assign(demand=periods["total"] * scale)


def _usual_rows(times: pd.Series, step: pd.Timedelta, calendar: Calendar) -> pd.Series:
    """How many rows each period would have, at the times of the week that usually have one."""
    first, margin = times.iloc[0], (1 + 2 * calendar.period // step) * step
    if step >= MONTH:
        slots = calendar.locate(times).groupby(_SLOT).size()
        return 0 * slots + calendar.period // step
    grid = pd.Series(pd.date_range(first - margin, times.iloc[-1] + margin, freq=step))
    seen = ((times.drop_duplicates() - first) % (7 * DAY)).value_counts()
    is_open = ((grid - first) % (7 * DAY)).isin(seen.index[seen >= (seen.max() - 1) / 2])
    return calendar.locate(grid[is_open]).groupby(_SLOT).size()


def _whole_episodes(
    periods: pd.DataFrame, episodes: pd.Series, calendar: Calendar, cut: Cut
) -> tuple[Array, Array]:
    def matrix(column: str) -> Array:
        values = np.full((episodes.max() - episodes.min() + 1, calendar.size), np.nan)
        episode, slot = (periods.index.get_level_values(level) for level in _SLOT)
        values[episode - episodes.min(), slot] = periods[column]
        return values

    slots = _usual_slots(demand := matrix("demand"), calendar, cut)
    demand, prices = demand[:, slots], matrix("price")[:, slots]
    gaps = np.isnan(demand) | (matrix("short")[:, slots] == 1)
    repeats = matrix("repeated")[:, slots] == 1
    partial, empty = np.zeros(len(demand), bool), np.isnan(demand).all(axis=1)
    partial[0] |= gaps[0, 0]
    partial[-1] |= gaps[-1, -1]
    if cut.fill == "zero":  # no row means no demand, except on a weekday that is always closed
        weekday = np.arange(len(demand)) % 7
        empty &= (cut.episode == "day") & ~np.isin(weekday, weekday[~empty])
    reasons: dict[str, Any] = {"partial at the start or end": partial, "with no rows": empty}
    if cut.fill is None:
        reasons["with repeated periods"] = repeats.any(axis=1)
        reasons["with missing periods"] = gaps.any(axis=1)

    kept, counts = np.ones(len(demand), bool), []
    for reason, marked in reasons.items():
        counts += [f"{(marked & kept).sum():,} {reason}"] * bool((marked & kept).any())
        kept &= ~marked
    if counts:
        summary = f"{(~kept).sum():,} of {len(kept):,} {cut.episode}s: {', '.join(counts)}."
        if "missing" in summary or "repeated" in summary:
            summary += " --fill zero or --fill interpolate keeps those with gaps."
        if not kept.any():
            raise InputError(f"nothing is left after leaving out {summary}")
        notice(f"Left out {summary}")
    if (gaps | repeats)[kept].any():
        filled, averaged = gaps[kept].sum(), repeats[kept].sum()
        notice(f"Filled {filled:,} periods ({cut.fill}), and averaged {averaged:,} repeated ones.")
    return fill_gaps(demand[kept], cut.fill), prices[kept]


def _usual_slots(demand: Array, calendar: Calendar, cut: Cut) -> Indices:
    """Times that most episodes have no row for are outside the opening hours.

    That is, unless absent rows mean zero, or so many times are like that that they must be gaps.
    """
    present = ~np.isnan(demand)
    rows = present.sum(axis=0)
    rare = rows < present.any(axis=1).sum() / 2
    if cut.fill == "zero" or rows[rare].sum() > rows.sum() / 4:
        rare = rows == 0
    slots = np.flatnonzero(~rare)
    if rare.any():
        runs = np.split(slots, np.flatnonzero(np.diff(slots) > 1) + 1)
        ends = [dict.fromkeys(calendar.name(int(run[i])) for i in (0, -1)) for run in runs]
        spans = ", ".join(" to ".join(pair) for pair in ends[:7]) + ", ..." * (len(runs) > 7)
        notice(f"An episode is the {len(slots)} periods that usually have rows: {spans}.")
    if lost := rows[rare].sum():
        notice(f"Left out {lost:,} periods at other times. --fill zero keeps them.")
    return slots


def fill_gaps(demand: Array, fill: str | None) -> Array:
    """Interpolation stays within an episode, so that no later episode informs an earlier one."""
    if fill == "interpolate":
        return pd.DataFrame(demand.T).interpolate(limit_direction="both").to_numpy().T.copy()
    return np.nan_to_num(demand)
