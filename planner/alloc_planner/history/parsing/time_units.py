"""Units of time, and parsing the length of a period and the start of an episode.

Times and lengths are whole microseconds; a time counts them from 1970, on the local clock.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from alloc_env.checks import Indices
from alloc_env.errors import InputError
from alloc_planner.history.parsing.dates import MONTHS, WEEKDAYS

Ticks = NDArray[np.int64]

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
MONTH = 30 * DAY  # stands for a calendar month, whatever its length
NEVER = np.iinfo(np.int64).min  # a time that could not be read; NumPy's NaT

THURSDAY = 3  # 1 January 1970, counting from Monday
_LENGTH = re.compile(r"([1-9]\d{0,3})? ?(min|h|d|w|mo)[a-z]*")  # 15min, 1 hour
_DAY_OF_MONTH = re.compile(r"(0?[1-9]|1\d|2[0-8])(?:st|nd|rd|th|\.)?")  # 15, 25th
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3])(?::([0-5]\d))?")  # 18:00, 6


@dataclass(frozen=True)
class Start:
    """Where an episode begins."""

    clock: int = 0
    weekday: int = 0  # from Monday
    month: int = 0  # from January
    day: int = 0  # of the month, from its first

    @classmethod
    def from_text(cls, text: str | None, episode: str) -> "Start":
        """Return the start that `--starts` gives as `text`, for an `episode` such as "week"."""
        clock = weekday = month = day = 0
        for word in (text or "").lower().split():
            weekdays = [i for i, name in enumerate(WEEKDAYS) if name.startswith(word)]
            months = [i for i, name in enumerate(MONTHS) if name.startswith(word)]
            if episode == "month" and (found := _DAY_OF_MONTH.fullmatch(word)):
                day = int(found[1]) - 1
            elif found := _TIME_OF_DAY.fullmatch(word):
                if found[2] is None and episode != "day":
                    raise cls._refusal(word, episode)
                clock = int(found[1]) * HOUR + int(found[2] or 0) * MINUTE
            elif episode == "week" and len(weekdays) == 1:
                weekday = weekdays[0]
            elif episode == "year" and len(months) == 1:
                month = months[0]
            else:
                raise cls._refusal(word, episode)
        return cls(clock, weekday, month, day)

    @staticmethod
    def _refusal(word: str, episode: str) -> InputError:
        """Return the error for a `word` that does not say where such an `episode` begins."""
        examples = {"day": "18:00", "week": "sunday", "year": "april"}
        example = examples.get(episode, "15, a day from 1 to 28")
        return InputError(f"--starts for a {episode} is like {example}, not {word!r:.30}")


def weekdays_of(days: Indices) -> Indices:
    """Return the weekdays, from Monday as 0, of `days` counted from 1970."""
    return (days + THURSDAY) % 7


def as_datetime(time: int) -> datetime:
    """Return `time` as a `datetime`, for a message or a label."""
    return datetime(1970, 1, 1) + timedelta(microseconds=int(time))


def as_date(time: int) -> str:
    """Return the date of `time`, as in "2025-01-31"."""
    return as_datetime(time).date().isoformat()


def as_moment(time: int | None) -> np.datetime64 | None:
    """Return `time` as NumPy's date to the nearest second, or None for None."""
    return None if time is None else as_seconds(np.array([time]))[0]


def duration(text: str) -> int:
    """Return the length in microseconds of a `text` such as 15min or 1month."""
    units = {"min": MINUTE, "h": HOUR, "d": DAY, "w": WEEK, "mo": MONTH}
    found = _LENGTH.fullmatch(text.strip().lower())
    if not found:
        raise InputError(f"cannot resample to {text!r}; write it like 15min, 1h, 1d, 1w or 1month")
    length = int(found[1] or 1) * units[found[2]]
    if length > 366 * DAY or (length >= 28 * DAY and found[2] != "mo"):
        raise InputError(f"a period of {text} is too long; give up to 27 days, or whole months")
    return length


def in_words(length: int) -> str:
    """Return a `length` in microseconds as words, such as "15 minutes" or "1 day"."""
    units = {"month": MONTH, "day": DAY, "hour": HOUR, "minute": MINUTE, "second": SECOND}
    name = next((name for name, size in units.items() if length % size == 0), "second")
    return f"1 {name}" if length == units[name] else f"{length / units[name]:g} {name}s"


def runs_of(times: Ticks) -> tuple[Ticks, Ticks]:
    """Return the different values of a sorted array, and how often each occurs."""
    changes = times[1:] != times[:-1]
    if changes.all():
        return times, np.broadcast_to(np.int64(1), len(times))
    starts = np.flatnonzero(np.append(True, changes))
    return times[starts], np.diff(starts, append=len(times))


def as_seconds(times: Ticks, shift: int = 0) -> NDArray[np.datetime64]:
    """Return `times` plus `shift` as NumPy's dates to the nearest second. NEVER becomes NaT."""
    rounded = np.where(times == NEVER, NEVER, times + shift + SECOND // 2)
    return rounded.astype("M8[us]").astype("M8[s]")
