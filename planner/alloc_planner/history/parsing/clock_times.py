"""Parse times of day and time zones."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from alloc_env.checks import Array, Indices
from alloc_env.errors import InputError, notice
from alloc_planner.history.parsing.time_units import DAY, MINUTE, NEVER, Ticks

_CLOCK = re.compile(
    r"""(?P<hour>\d{1,2})
    (?:[:h.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|h)?  # 9:30:15.5, 9h30, 9.30
    \s*(?:(?P<half>[ap])\.?\s?m\b\.?|uhr|hrs?\b|h\b)?
    \s*\(?(?P<zone>[a-z]{0,5}\s*(?:[+-]\d{1,2}(?::?\d\d)?)?)\)?  # cet, z, utc+1, -05:00
    """,
    re.VERBOSE,
)
_PACKED = re.compile(r"^(\d\d?)(\d\d)(\d\d)?(?=$|z|[+-])")  # 930, 0930, 093015z
_EAST_ASIAN = re.compile(r"(\d+)[時时시]\s*(?:(\d+)[分분])?\s*(?:(\d+)[秒초])?")  # 9時30分
_SPAN = re.compile(r"(.+?)\s*(?:[-\u2013~]|to|bis)\s*(\d.*)")  # 09:00-10:00
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])(\d{1,2}?):?(\d\d)?")  # +05:30, utc-5
_DATE_BEFORE = re.compile(r"^\d{4}-\d\d-\d\d[ t]|^0 days ")  # how a time is stored by some
_WHOLE_DAY = re.compile(r"1 days?,?( 0?0:00:00)?|(1899-12-31|1900-01-01)( 00:00:00)?")  # 24:00
_NUMBER = re.compile(r"\d{1,6}([.,]\d+)?(e-\d+)?")  # 9, 9.5, 0930
_HOUR_WORD = re.compile(r"^(?:he|h|hr|hour) ?(?=\d\d?$)|(?<=時)台$")  # of he01, hour 9, 9時台
_DOTTED = re.compile(r"\d+\.(\d\d)")  # 9.30


class Clocks(NamedTuple):
    """Times of day. NaN stands for what is unreadable, or not said."""

    seconds: Array  # since midnight
    offsets: Array  # minutes ahead of UTC
    are_spans: bool = False  # the texts gave from and to, and these are the starts

    def take(self, indices: Indices) -> "Clocks":
        """Return the clocks at those `indices`."""
        return Clocks(self.seconds[indices], self.offsets[indices], self.are_spans)


def read_clocks(texts: Sequence[str]) -> Clocks:
    """Return the time of day in each of a column's different `texts`, which are in lower case."""
    starts = _starts_of_spans(texts)
    read = np.array([_clock(text) for text in starts or texts]).reshape(-1, 2)
    return Clocks(read[:, 0], read[:, 1], are_spans=bool(starts))


def _clock(text: str) -> tuple[float, float]:
    """Return the seconds since midnight in `text`, and its minutes ahead of UTC.

    Either is NaN if it cannot be read or is not given. A blank is midnight.
    """
    if not text:
        return 0, np.nan
    if found := _EAST_ASIAN.fullmatch(text):
        text = ":".join(part.zfill(2) for part in found.groups("0"))
    text = _PACKED.sub(lambda packed: ":".join(packed.groups("00")), text)
    found = _CLOCK.fullmatch(text)
    if not found:
        return np.nan, np.nan
    hour, minute, second = (float(part.replace(",", ".")) for part in found.groups("0")[:3])
    if found["half"]:
        if not 1 <= hour <= 12:
            return np.nan, np.nan
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    total = 3600 * hour + 60 * minute + second
    is_valid = minute < 60 and second <= 60 and total <= 86_400
    return total if is_valid else np.nan, _offset_minutes(found["zone"])


def _starts_of_spans(texts: Sequence[str]) -> list[str]:
    """Return the start of each of `texts`, if all are spans such as 09:00-10:00; else [].

    The second part could also be an offset from UTC, but that would not move on with the first.
    """
    spans = [_SPAN.fullmatch(text) for text in texts]
    if not texts or not all(spans):
        return []
    starts, ends = [span[1] for span in spans if span], [span[2] for span in spans if span]
    ends_hardly_vary = 2 * len(set(ends)) <= len(set(starts)) or len(set(ends)) <= 1
    a_start_has_several_ends = len(set(starts)) < len(texts)
    return [] if ends_hardly_vary or a_start_has_several_ends else starts


def _offset_minutes(zone: str) -> float:
    """Return the minutes that `zone` is ahead of UTC; NaN for none, or for a name such as CET."""
    if found := _OFFSET.fullmatch(zone):
        sign, hours, minutes = found.groups("0")
        return int(sign + "1") * (60 * int(hours) + int(minutes))
    return 0 if zone.strip() in ("z", "utc") else np.nan


def read_clock_column(texts: Sequence[str]) -> Clocks:
    """Return the time of day in each of the different `texts` of a column that holds no date.

    Unlike `read_clocks`, this also reads hours such as 9.5, and fractions of a day.
    """
    texts = [_HOUR_WORD.sub("", text) for text in texts]
    is_number = np.array([bool(_NUMBER.fullmatch(text)) for text in texts])
    if 2 * is_number.sum() > len(texts):
        numbers = [text.replace(",", ".") if _NUMBER.fullmatch(text) else "nan" for text in texts]
        if not _is_dotted_clock(numbers):
            seconds = _seconds_from_numbers(np.array(numbers, float))
            return Clocks(seconds, np.full(len(texts), np.nan))
    # Some programs store a time of day as a moment on a day around 1900.
    on_a_dummy_day = sum(bool(_DATE_BEFORE.match(text)) and text[:4] < "1901" for text in texts) > 1
    tidied = []
    for text in texts:
        is_midnight = on_a_dummy_day and text[:10] == min(texts)[:10]
        if _WHOLE_DAY.fullmatch(text) and not is_midnight:
            tidied.append("24:00")
        else:
            tidied.append(_DATE_BEFORE.sub("", text) or "blank")
    return read_clocks(tidied)


def _is_dotted_clock(numbers: list[str]) -> bool:
    """Return whether `numbers` such as 9.30 are hours and minutes, and not decimal hours."""
    minutes = {found[1] for text in numbers if (found := _DOTTED.fullmatch(text))}
    beyond_quarters = minutes - {"00", "25", "50", "75"}
    return bool(beyond_quarters) and max(minutes) < "60" and np.nanmax(np.array(numbers, float)) > 1


def _seconds_from_numbers(numbers: Array) -> Array:
    """Return the seconds since midnight of `numbers`, NaN where they are out of range.

    They may be fractions of a day, packed digits such as 930, or hours.
    """
    given = numbers[~np.isnan(numbers)]
    if given.max() <= 1 and (given % 1).any():
        notice("The time of day was read as a spreadsheet's fraction of a day.")
        return np.round(numbers * 86_400)
    if np.median(given) >= 100 and not (given % 1).any():  # 930 or 93015
        packed = numbers if np.median(given) > 2400 else 100 * numbers
        minutes, seconds = packed // 100 % 100, packed % 100
        total = packed // 10_000 * 3600 + 60 * minutes + seconds
        return np.where((minutes < 60) & (seconds < 60) & (total <= 86_400), total, np.nan)
    return np.where(numbers <= 24, 60 * np.round(60 * numbers), np.nan)


def in_zone(local: Ticks, offsets: Array, timezone: str | None) -> Ticks:
    """Return `local` times, which are `offsets` minutes ahead of UTC, converted to `timezone`.

    Without a `timezone` they are returned as they are, but refused if they are of several places.
    """
    read = local != NEVER
    zoned = read & ~np.isnan(offsets)
    if timezone is None and not zoned.any():
        return local
    if (zoned != read).any():
        if timezone is None:
            raise InputError("some stamps have a time zone and some have none")
        raise InputError("--timezone converts stamps that end in Z or an offset, unlike these")
    offsets = offsets[read]
    instants = local[read] - offsets.astype(np.int64) * MINUTE
    if timezone is not None:
        converted = local.copy()
        converted[read] = _local_times(instants, timezone)
        return converted
    changes = np.count_nonzero(np.diff(offsets[np.argsort(instants, kind="stable")]))
    most_clock_changes = 2 + np.ptp(instants) // (120 * DAY)
    if changes > most_clock_changes or np.ptp(offsets) > 60:
        raise InputError("the stamps are in several time zones; choose one with --timezone")
    if not offsets.any():
        notice("The stamps are in UTC, and so are the episodes; --timezone converts them.")
    return local


def skipped_times(timezone: str, first: int, last: int) -> list[tuple[int, int]]:
    """Return the start and the end of each stretch that the clocks of `timezone` jump over.

    Those from the day of `first` to that of `last` are found. All times are local.
    """
    days = np.arange(first // DAY - 1, last // DAY + 3) * DAY
    stretches = []
    for day in days[:-1][np.diff(_local_times(days, timezone)) > DAY]:
        local = _local_times(day + np.arange(0, DAY + 1, MINUTE), timezone)
        jump = int(np.diff(local).argmax())
        stretches.append((int(local[jump]) + MINUTE, int(local[jump + 1])))
    return stretches


def _local_times(instants: Ticks, timezone: str) -> Ticks:
    """Return what the clocks of `timezone` show at `instants`, which are in UTC."""
    try:
        zoned = pd.DatetimeIndex(instants.astype("M8[us]"), tz="UTC").tz_convert(timezone)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"unknown time zone {timezone!r}; try one like Europe/Oslo") from None
    return zoned.tz_localize(None).to_numpy("M8[us]").astype(np.int64)
