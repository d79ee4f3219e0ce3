"""Time stamps as people write them, read as the local times that they show."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from alloc_env.errors import InputError, notice

Place = Callable[[int], str]

DATE_ORDERS = {"dmy": "%d %m %Y", "mdy": "%m %d %Y", "ymd": "%Y %m %d"}

_CLOCK = r"(\d{1,2})(?:[:h.](\d\d)(?::(\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?m\.?|uhr)?"
_STAMP = re.compile(
    r"(?P<date>.{4,40}?)(?:[t\s,_]+(?P<clock>(?<=\d{4}-\d\d-\d\d[t ])\d\d$|"
    r"\d{1,2}(?::\d\d[\d:.,]*|[.h]\d\d(?![\d.])|(?=\s*[ap]\.?m))"
    r"(?:\s*(?:[ap]\.?m\.?|uhr))?)\s*(?P<zone>[a-z]{0,5}\s*(?:[+-]\d{1,2}(?::?\d\d)?)?))?"
)
_USUAL_STAMP = re.compile(r"([\d./-]{8,10})[t ](\d\d:\d\d(?::\d\d)?)(z|[+-]\d\d:\d\d|)")  # faster
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")
_PLAIN_DATES = (
    *("%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y"),
    *("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%b %y", "%Y m %m"),
)
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def parse_times(
    columns: list[pd.Series], place: Place, date_order: str | None, timezone: str | None
) -> pd.Series:
    """From one column, or from a date and a time of day, or from a year and a month."""
    text = columns[0].str.lower()
    if len(columns) == 2:
        second = columns[1].str.lower()
        if _each(text, _year).all():
            weekly = pd.to_numeric(second, errors="coerce").max() > 12
            text = text + (" w" if weekly else " ") + second
        else:
            text = _each(text, _without_midnight) + " " + _as_clock(second, place)
    if (local := _from_numbers(text, timezone)) is not None:
        return local
    parts = pd.DataFrame(list(map(_split, text.tolist())), dtype=object)
    parts.columns = ["date", "clock", "zone"]
    seconds = _each(parts["clock"], _seconds).astype(float)
    local = _dates(parts["date"], place, date_order) + pd.to_timedelta(seconds, unit="s")
    for row in np.flatnonzero(local.isna())[:1]:
        stamp = " ".join(column.iloc[row] for column in columns)
        raise InputError(f"{place(row)} has {stamp!r:.50}, not a date like 2024-01-31 13:00")
    return _in_zone(local, parts["zone"], timezone)


def _split(stamp: str) -> tuple[str, ...]:
    found = _USUAL_STAMP.fullmatch(stamp) or _STAMP.fullmatch(stamp)
    return found.groups("") if found else (stamp, "", "")


def _each(column: pd.Series, function: Callable[[str], Any]) -> pd.Series:
    return column.map({value: function(value) for value in column.unique()})


def _year(text: str) -> bool:
    return bool(re.fullmatch(r"(1[89]|2[01])\d\d", text))


def _without_midnight(text: str) -> str:
    return re.sub(r"[t\s]00?:00(:00)?$", "", text)


def _as_clock(column: pd.Series, place: Place) -> pd.Series:
    """A column of hours, of fractions of a day, of times (09:30, 09.30), or of spans of time."""
    hours = pd.to_numeric(_each(column, lambda text: text.replace(",", ".")), errors="coerce")
    dotted = {found[1] for text in column.unique() if (found := re.fullmatch(r"\d+\.(\d\d)", text))}
    on_clock = hours.max() > 1 and dotted - {"00", "25", "50", "75"} and max(dotted) < "60"
    if hours.isna().any() or on_clock:
        for row in np.flatnonzero(column == "")[:1]:
            raise InputError(f"{place(row)} has no time of day")
        span = r"^\d{4}-\d\d-\d\d |\s+-\s+\d.*|^0 days |-\d\d?(:\d\d)?$"
        return _each(column, lambda text: re.sub(r"^\d{1,2}$", r"\g<0>:00", re.sub(span, "", text)))
    for row in np.flatnonzero((hours < 0) | (hours > 24))[:1]:
        raise InputError(f"{place(row)} has {column.iloc[row]!r:.20}, which is not an hour")
    if 0 < hours.max() < 1:
        notice("The time of day was read as a spreadsheet's fraction of a day.")
        hours = hours * 24
    minutes = (hours * 60).round().astype(int)
    return minutes.map({m: f"{m // 60}:{m % 60:02}" for m in minutes.unique()})


def _seconds(clock: str) -> float:
    if not clock:
        return 0
    if not (found := re.fullmatch(_CLOCK, clock)):
        return np.nan
    hour, minute, second = (float(part.replace(",", ".")) for part in found.groups("0")[:3])
    if found[4]:
        hour = hour % 12 + 12 * (found[4] == "p") if 1 <= hour <= 12 else np.nan
    total = 3600 * hour + 60 * minute + second
    return total if minute < 60 and second <= 60 and total <= 86_400 else np.nan


def _from_numbers(text: pd.Series, timezone: str | None) -> pd.Series | None:
    """Packed digits such as 20240131, a spreadsheet's day numbers, or Unix times."""
    if not re.fullmatch(r"[\d.,]+", text.iloc[0]):
        return None
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    if (style := _DIGITS.get(len(text.iloc[0]))) and (text.str.len() == len(text.iloc[0])).all():
        packed = _strictly(text, style)
        if packed.notna().all():
            return packed
    if numbers.between(15_000, 80_000).all():
        notice("The time was read as a spreadsheet's count of days since 1900.")
        return pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("s")
    for per_second in (1, 1_000):
        if numbers.between(3e8 * per_second, 5e9 * per_second).all():
            notice("The time was read as Unix time.")
            instants = pd.to_datetime((numbers / per_second).round(), unit="s")
            return _in_zone(instants, pd.Series("z", instants.index), timezone)
    return None


def _strictly(text: pd.Series, style: str) -> pd.Series:
    dates = pd.to_datetime(text, format=style, errors="coerce")
    return dates.where(dates.dt.year.between(1700, 2200)).astype("datetime64[ns]")


def _in_words(text: str) -> str:
    """A date's numbers and the first letters of its month. A week stands for its Thursday."""
    words = re.findall(r"\d+|[^\W\d_]+", _WEEKDAY.sub("", text))
    text = " ".join(word if word.isdigit() else word[:3] for word in words)
    if found := re.fullmatch(r"(\d{4}) ([qw]) (\d\d?)", text):
        year, number = int(found[1]), int(found[3])
        with suppress(ValueError):
            if found[2] == "q":
                return f"{date(year, 3 * number - 2, 1):%Y %m %d}"
            return f"{date.fromisocalendar(year, number, 4):%Y %m %d}"
    return text


def _dates(column: pd.Series, place: Place, order: str | None) -> pd.Series:
    """Whether the day or the month comes first is decided from the whole column."""
    codes, distinct = pd.factorize(column)
    text = pd.Series([_in_words(value) for value in distinct])
    dates = _strictly(text.where(text.str.len() == 8, ""), "%Y%m%d")
    for style in _PLAIN_DATES:
        dates = dates.fillna(_strictly(text, style))
    doubtful = text[dates.isna() & text.str.fullmatch(r"\d\d? \d\d? \d\d?(\d\d)?")]
    readings = {
        name: _strictly(doubtful, style).fillna(_strictly(doubtful, style.replace("Y", "y")))
        for name, style in DATE_ORDERS.items()
        if order in (None, name)
    }
    whole = {name: read for name, read in readings.items() if read.notna().all()}
    if "ymd" in whole and len(whole) > 1:  # two-digit years: the wrong way round spans decades
        spans = {name: read.max() - read.min() for name, read in whole.items()}
        first = spans.pop("ymd") * 2 < min(spans.values())
        whole = {name: read for name, read in whole.items() if (name == "ymd") == first}
    if len(whole) > 1 and (differ := whole["dmy"] != whole["mdy"]).any():
        raise InputError(
            f"dates such as {distinct[differ.idxmax()]!r} could have the day or the month first; "
            "settle it with --date-order dmy or --date-order mdy"
        )
    if not whole and order is None:
        only = [
            readings[a].notna() & readings[b].isna() for a, b in (("dmy", "mdy"), ("mdy", "dmy"))
        ]
        if all(rows.any() for rows in only):
            day, month = (place(int(np.argmax(codes == rows.idxmax()))) for rows in only)
            raise InputError(f"{day} has the day first, but {month} has the month first")
    best = max((whole or readings).values(), key=lambda read: read.count())
    return pd.Series(dates.fillna(best).to_numpy()[codes])


def _in_zone(local: pd.Series, zones: pd.Series, timezone: str | None) -> pd.Series:
    offsets = pd.to_timedelta(_each(zones, _offset_minutes).astype(float), unit="m")
    if timezone is not None:
        if offsets.isna().any():
            raise InputError("--timezone converts stamps that end in Z or an offset, unlike these")
        try:
            return (
                (local - offsets).dt.tz_localize("UTC").dt.tz_convert(timezone).dt.tz_localize(None)
            )
        except (KeyError, ValueError, TypeError, OSError):
            raise InputError(f"unknown time zone {timezone!r}; try one like Europe/Oslo") from None
    if offsets.notna().any():
        in_order = offsets.iloc[np.argsort((local - offsets).to_numpy(), kind="stable")]
        changes = (in_order != in_order.shift()).sum() - 1
        seasons = 2 + (local.max() - local.min()).days // 120
        if offsets.isna().any():
            raise InputError("some stamps have a time zone and some have none")
        if changes > seasons or offsets.max() - offsets.min() > pd.Timedelta(hours=1):
            raise InputError("the stamps are in several time zones; choose one with --timezone")
        if not offsets.to_numpy().any():
            notice("The stamps are in UTC, and so are the episodes; --timezone converts them.")
    return local


def _offset_minutes(zone: str) -> float:
    """NaN for no zone, and for a name such as CET, which goes with local time."""
    if found := re.fullmatch(r"(?:utc|gmt)?\s*([+-])(\d{1,2}?):?(\d\d)?", zone):
        sign, hours, minutes = found.groups("0")
        return int(sign + "1") * (60 * int(hours) + int(minutes))
    return 0 if zone.strip() in ("z", "utc") else np.nan
