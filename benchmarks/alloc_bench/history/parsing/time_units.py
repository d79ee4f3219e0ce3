"""Where a time falls: in which day, week or year, and in which period of it.

Times and lengths are whole microseconds; a time counts them from 1970, on the local clock.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from alloc_bench.history.parsing.dates import MONTHS, WEEKDAYS
from alloc_env.checks import MAX_HORIZON, Indices
from alloc_env.errors import InputError

Ticks = NDArray[np.int64]

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
MONTH = 30 * DAY  # stands for a calendar month, whatever its length
NEVER = np.iinfo(np.int64).min  # a time that could not be read; NumPy's NaT

_THURSDAY = 3  # 1 January 1970, counting from Monday
_LENGTH = re.compile(r"([1-9]\d{0,3})? ?(min|h|d|w|mo)[a-z]*")  # 15min, 1 hour
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3])(?::([0-5]\d))?")  # 18:00, 6


@dataclass(frozen=True)
class Start:
    """Where an episode begins."""

    clock: int = 0
    weekday: int = 0  # from Monday
    month: int = 0  # from January

    @classmethod
    def from_text(cls, text: str | None, episode: str) -> "Start":
        """The start that `--starts` gives as `text`, for a day, week or year as `episode`."""
        clock = weekday = month = 0
        for word in (text or "").lower().split():
            weekdays = [i for i, name in enumerate(WEEKDAYS) if name.startswith(word)]
            months = [i for i, name in enumerate(MONTHS) if name.startswith(word)]
            if found := _TIME_OF_DAY.fullmatch(word):
                if found[2] is None and episode != "day":
                    raise cls._refusal(word, episode)
                clock = int(found[1]) * HOUR + int(found[2] or 0) * MINUTE
            elif episode == "week" and len(weekdays) == 1:
                weekday = weekdays[0]
            elif episode == "year" and len(months) == 1:
                month = months[0]
            else:
                raise cls._refusal(word, episode)
        return cls(clock, weekday, month)

    @staticmethod
    def _refusal(word: str, episode: str) -> InputError:
        example = {"day": "18:00", "week": "sunday", "year": "april"}[episode]
        return InputError(f"--starts for a {episode} is like {example}, not {word!r:.30}")


@dataclass(frozen=True)
class Calendar:
    """Days, weeks or years as `episode`, each cut into slots of the length `period`."""

    episode: str
    period: int
    start: Start = Start()

    def __post_init__(self) -> None:
        episode, periods = self.episode, f"periods of {in_words(self.period)}"
        if self.size < 2:
            raise InputError(f"a {episode} holds fewer than two {periods}")
        if self._span % self.period and (episode != "year" or self.period >= MONTH):
            raise InputError(f"{periods} do not divide a {episode}; use --resample")
        if self.size > MAX_HORIZON:
            raise InputError(
                f"a {episode} has {self.size:,} {periods}, beyond the limit of {MAX_HORIZON:,}; "
                "use --resample"
            )

    @property
    def _span(self) -> int:
        if self.episode == "year":
            return 12 * MONTH if self.period >= MONTH else 365 * DAY
        return WEEK if self.episode == "week" else DAY

    @property
    def size(self) -> int:
        """The slots in an episode."""
        return self._span // self.period

    def locate(self, times: Ticks) -> tuple[Indices, Indices]:
        """Each time's episode and slot. Odd days, which make years unequal, get slot `size`."""
        if self.episode != "year":
            episodes, elapsed = np.divmod(times - self.begins(np.array(0)), self._span)
            return episodes, elapsed // self.period
        months = (times - self.start.clock).astype("M8[us]").astype("M8[M]").astype(np.int64)
        episodes, month = np.divmod(months - self.start.month, 12)
        if self.period >= MONTH:
            return episodes, month // (self.period // MONTH)
        elapsed = times - self.begins(episodes)
        if self.period > DAY:
            return episodes, np.minimum(elapsed // self.period, self.size)
        february = 12 * episodes + (13 if self.start.month > 1 else 1)
        leap_day = self._month_begins(february) + 28 * DAY
        extra = self._month_begins(february + 1) - leap_day  # a day, or nothing
        slots = np.where(times >= leap_day, elapsed - extra, elapsed) // self.period
        slots[(times >= leap_day) & (times < leap_day + extra)] = self.size
        return episodes, np.minimum(slots, self.size)

    def begins(self, episodes: Indices) -> Ticks:
        """The time at which each of `episodes` begins; they are counted from 1970."""
        if self.episode == "year":
            return self._month_begins(12 * episodes + self.start.month)
        days = self.start.weekday - _THURSDAY if self.episode == "week" else 0
        return episodes * self._span + days * DAY + self.start.clock

    def _month_begins(self, months: Indices) -> Ticks:
        return months.astype("M8[M]").astype("M8[us]").astype(np.int64) + self.start.clock

    def episode_labels(self, episodes: Indices) -> list[str]:
        """The date on which each of `episodes` begins; of a year, its number or month."""
        unit = "D"
        if self.episode == "year":
            unit = "M" if self.start.month else "Y"
        return self.begins(episodes).astype("M8[us]").astype(f"M8[{unit}]").astype(str).tolist()

    def period_label(self, slot: int, phase: int = 0) -> str:
        """The name of `slot`. Its period begins `phase` into it, as with hours from 09:30."""
        if self.period >= MONTH:
            month = (self.start.month + slot * (self.period // MONTH)) % 12
            return MONTHS[month][:3].title()
        if self.episode == "year" and self.period == WEEK:
            return f"week {slot + 1}"
        # The episode 31 is in 1970 for days and weeks, and for years in 2001, far from a leap day.
        time = as_datetime(int(self.begins(np.array(31))) + slot * self.period + phase)
        words = []
        if self.episode == "week":
            words.append(WEEKDAYS[time.weekday()][:3].title())
        elif self.episode == "year":
            words.append(f"{time.day:02} {MONTHS[time.month - 1][:3].title()}")
        if self.period < DAY:
            words.append(f"{time:%H:%M:%S}" if self.period % MINUTE else f"{time:%H:%M}")
        return " ".join(words)


def weekdays_of(days: Indices) -> Indices:
    """The weekdays, from Monday as 0, of `days` counted from 1970."""
    return (days + _THURSDAY) % 7


def as_datetime(time: int) -> datetime:
    """A `time` in microseconds from 1970, for a message or a label."""
    return datetime(1970, 1, 1) + timedelta(microseconds=int(time))


def duration(text: str) -> int:
    """The length in microseconds of a `text` such as 15min or 1month."""
    units = {"min": MINUTE, "h": HOUR, "d": DAY, "w": WEEK, "mo": MONTH}
    found = _LENGTH.fullmatch(text.strip().lower())
    if not found:
        raise InputError(f"cannot resample to {text!r}; write it like 15min, 1h, 1d, 1w or 1month")
    length = int(found[1] or 1) * units[found[2]]
    if length > 366 * DAY or (length >= 28 * DAY and found[2] != "mo"):
        raise InputError(f"a period of {text} is too long; give up to 27 days, or whole months")
    return length


def in_words(length: int) -> str:
    """A `length` in microseconds as "15 minutes" or "1 day"."""
    units = {"month": MONTH, "day": DAY, "hour": HOUR, "minute": MINUTE, "second": SECOND}
    name = next((name for name, size in units.items() if length % size == 0), "second")
    return f"1 {name}" if length == units[name] else f"{length / units[name]:g} {name}s"
