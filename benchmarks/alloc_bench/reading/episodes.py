"""Cutting a time series into episodes of equal length: days, weeks from Monday, or years."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alloc_env.checks import MAX_BATCH_CELLS, MAX_HORIZON, Array, Mask
from alloc_env.errors import InputError, notice

EPISODES = {"day": "D", "week": "W-SUN", "year": "Y"}

_DAY = pd.Timedelta(days=1)
_MONTH = pd.Timedelta(days=30)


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
    period = step if cut.resample is None else _duration(cut.resample)
    if period is None:
        raise InputError(
            "the stamps are not evenly spaced; gather them into periods, as with --resample 1h"
        )
    if step is not None and (period < step or (period < _MONTH and period % step)):
        raise InputError(f"rows are {_words(step)} apart, which does not divide {cut.resample}")
    if step is not None:
        _check_ends(rows["time"], step, cut)
    if cut.stamps == "end":
        rows["time"] -= pd.Timedelta(microseconds=1)
    periods = _locate(rows, period, cut.episode)
    return _whole_episodes(_gather(rows.dropna(subset="demand"), step, cut), rows, periods, cut)


def _spacing(times: pd.Series, cut: Cut) -> tuple[pd.Series, pd.Timedelta | None]:
    """The stamps, and the time between them; None for a log of separate records."""
    gaps = times.drop_duplicates().diff().dropna()
    if gaps.empty:
        raise InputError("there is only one time stamp; is the time of day in a second column?")
    if gaps.quantile(0.05) >= pd.Timedelta(minutes=4) and cut.resample is None:
        rounded = times.dt.round("min")  # a logger's clock wanders by seconds
        times = rounded if (rounded - times).abs().max() < pd.Timedelta(seconds=30) else times
        gaps = times.drop_duplicates().diff().dropna()
    if gaps.min() >= 27 * _DAY:
        return times, _MONTH * round(gaps.min() / _MONTH)
    shares = gaps.value_counts(normalize=True)
    step = shares.index[shares >= min(0.1, shares.max())].min()
    on_grid = (gaps % step == pd.Timedelta(0)).mean() >= 0.9 and shares[step] >= 0.1
    if cut.resample is not None and not (on_grid and times.duplicated().mean() < 0.3):
        notice(
            f"The rows were taken as separate records, and each period holds their {cut.aggregate}."
        )
        return times, None
    return times, step if on_grid else None


def _duration(text: str) -> pd.Timedelta:
    units = {"min": "1min", "h": "1h", "d": "1D", "w": "7D", "mo": "30D"}
    found = re.fullmatch(r"([1-9]\d{0,3})? ?(min|h|d|w|mo)[a-z]*", text.strip().lower())
    if not found:
        raise InputError(f"cannot resample to {text!r}; write it like 15min, 1h, 1d, 1w or 1month")
    length = int(found[1] or 1) * pd.Timedelta(units[found[2]]).to_pytimedelta()
    if length.days > 366 or (length.days > 27 and found[2] != "mo"):
        raise InputError(f"a period of {text} is too long; give up to 27 days, or whole months")
    return pd.Timedelta(length)


def _words(length: pd.Timedelta) -> str:
    units = {"month": 30 * 86_400, "day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
    seconds = length.total_seconds()
    name = next((name for name, size in units.items() if seconds % size == 0), "second")
    return f"{seconds / units[name]:g} {name}{'s' * (seconds != units[name])}"


def _check_ends(times: pd.Series, step: pd.Timedelta, cut: Cut) -> None:
    first, last = times.iloc[0], times.iloc[-1]
    closing = first - first.normalize() == step and last == last.normalize()
    if closing and cut.stamps == "start":
        notice("The stamps look as if they mark each interval's end; if so, pass --stamps end.")


def _locate(rows: pd.DataFrame, period: pd.Timedelta, episode: str) -> int:
    """Give each row its `episode`, its `slot` there and that slot's `length`; count the slots."""
    spans = rows["time"].dt.to_period(EPISODES[episode])
    rows["episode"] = spans.array.asi8 - spans.array.asi8.min()
    rows["length"] = period
    elapsed = rows["time"] - spans.dt.start_time
    whole = {"day": 1, "week": 7, "year": 360 if period >= _MONTH else 365}[episode] * _DAY
    periods = whole // period
    if periods < 2:
        raise InputError(f"a {episode} holds fewer than two periods of {_words(period)}")
    if whole % period and (episode != "year" or period >= _MONTH):
        raise InputError(f"periods of {_words(period)} do not divide a {episode}; use --resample")
    if periods > MAX_HORIZON or periods * rows["episode"].max() > MAX_BATCH_CELLS // 4:
        raise InputError(
            f"{rows['episode'].max() + 1:,} {episode}s of {periods:,} periods are beyond the limit "
            f"of {MAX_HORIZON:,} periods or {MAX_BATCH_CELLS // 4:,} in all; use --resample"
        )
    if period >= _MONTH:
        rows["slot"] = (rows["time"].dt.month - 1) // (period // _MONTH)
        if period == _MONTH:
            rows["length"] = rows["time"].dt.days_in_month * _DAY
        return int(periods)
    spare = pd.Series(False, rows.index)
    if episode == "year" and period <= _DAY:
        leap = rows["time"].dt.is_leap_year
        spare = leap & (elapsed // _DAY == 59)
        elapsed -= (leap & (elapsed // _DAY > 59)).astype(int) * _DAY
    rows["slot"] = elapsed // period
    if (spare := spare | (rows["slot"] >= periods)).any():
        what = "29 February" if period <= _DAY else f"the days after period {periods}"
        notice(f"So that years are equal, {spare.sum():,} rows of {what} were left out.")
        rows.drop(rows.index[spare], inplace=True)
    return int(periods)


def _gather(rows: pd.DataFrame, step: pd.Timedelta | None, cut: Cut) -> pd.DataFrame:
    """One row for each period, marked where it is `repeated`, or `short` of its usual rows."""
    if rows.empty:
        raise InputError("the demand column holds no numbers")
    periods = rows.groupby(["episode", "slot"]).agg(
        total=("demand", "sum"),
        rows=("demand", "size"),
        stamps=("time", "nunique"),
        length=("length", "first"),
        price=("price", "mean"),
    )
    wanted = periods["rows"]
    periods["repeated"] = periods["short"] = False
    if cut.resample is None:
        periods["repeated"], wanted = periods["rows"] > 1, 1
    elif step is not None:
        # Measured against what is usual for the slot, so that opening hours are not gaps.
        absent = periods["length"] // step - periods["stamps"]
        usual = absent.groupby("slot").transform(lambda slot: slot.mode().min())
        periods["repeated"], periods["short"] = periods["rows"] > periods["stamps"], absent > usual
        wanted = periods["stamps"] + (absent - usual).clip(lower=0)
        if cut.fill == "zero":
            periods["total"] *= periods["stamps"] / wanted
    scale = wanted / periods["rows"] if cut.aggregate == "sum" else 1 / periods["rows"]
    return periods.assign(demand=periods["total"] * scale)


def _whole_episodes(
    periods: pd.DataFrame, rows: pd.DataFrame, size: int, cut: Cut
) -> tuple[Array, Array]:
    def matrix(column: str) -> Array:
        values = np.full((rows["episode"].max() + 1, size), np.nan)
        values[tuple(periods.index.get_level_values(i) for i in (0, 1))] = periods[column]
        return values

    demand = matrix("demand")
    slots = np.ones(size, bool) if cut.fill == "zero" else _usual_slots(demand, cut.episode)
    demand, prices = demand[:, slots], matrix("price")[:, slots]
    absent = np.isnan(demand)
    gaps = absent | (matrix("short")[:, slots] == 1)
    repeats = matrix("repeated")[:, slots] == 1
    partial = np.zeros(len(demand), bool)
    partial[0] |= gaps[0, 0]
    partial[-1] |= gaps[-1, -1]
    reasons: dict[str, Any] = {"partial at the start or end": partial}
    if cut.fill != "zero":
        reasons["with no rows"] = absent.all(axis=1)
    if cut.fill is None:
        reasons["with repeated periods"] = repeats.any(axis=1)
        reasons["with missing periods"] = gaps.any(axis=1)

    kept, counts = np.ones(len(demand), bool), []
    for reason, marked in reasons.items():
        counts += [f"{(marked & kept).sum():,} {reason}"] * bool((marked & kept).any())
        kept &= ~marked
    if counts:
        advice = "" if cut.fill else " --fill zero or --fill interpolate keeps those with gaps."
        if repeats.mean() > 0.3 and not cut.resample:
            advice = " To add up rows that share a period, use --resample."
        summary = f"{(~kept).sum():,} of {len(kept):,} {cut.episode}s: {', '.join(counts)}."
        if not kept.any():
            raise InputError(f"nothing is left after leaving out {summary}{advice}")
        notice(f"Left out {summary}{advice}")
    if (gaps | repeats)[kept].any():
        filled, averaged = gaps[kept].sum(), repeats[kept].sum()
        notice(f"Filled {filled:,} periods ({cut.fill}), and averaged {averaged:,} repeated ones.")
    return fill_gaps(demand[kept], cut.fill), prices[kept]


def _usual_slots(demand: Array, episode: str) -> Mask:
    """Times at which there is no row, or hardly ever one, are outside the opening hours."""
    present = ~np.isnan(demand)
    rows = present.sum(axis=0)
    rare = rows < 0.1 * present.any(axis=1).sum()
    usual = ~rare if rows[rare].sum() < 0.02 * rows.sum() else rows > 0
    if not usual.all():
        notice(
            f"{(~usual).sum()} of a {episode}'s {len(usual)} periods have no rows, or hardly any "
            f"({rows[~usual].sum():,} were left out), so an episode is the other {usual.sum()}. "
            "--fill zero keeps them all."
        )
    return usual


def fill_gaps(demand: Array, fill: str | None) -> Array:
    """Interpolation stays within an episode, so that no later episode informs an earlier one."""
    if fill == "interpolate":
        return pd.DataFrame(demand.T).interpolate(limit_direction="both").to_numpy().T.copy()
    return np.nan_to_num(demand)
