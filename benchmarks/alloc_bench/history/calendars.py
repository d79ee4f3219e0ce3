"""Where a time falls: in which day, week from Monday or year, and in which period of it."""

import re
from dataclasses import dataclass

import pandas as pd

from alloc_env.checks import MAX_HORIZON
from alloc_env.errors import InputError

EPISODES = {"day": "D", "week": "W-SUN", "year": "Y"}

DAY = pd.Timedelta(days=1)
MONTH = 30 * DAY  # stands for a calendar month, whatever its length
_MONDAY = pd.Timestamp("2001-01-01")  # of a year that is no leap year


@dataclass(frozen=True)
class Calendar:
    episode: str
    period: pd.Timedelta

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
    def _span(self) -> pd.Timedelta:
        return {"day": 1, "week": 7, "year": 360 if self.period >= MONTH else 365}[
            self.episode
        ] * DAY

    @property
    def size(self) -> int:
        return int(self._span // self.period)

    def locate(self, times: pd.Series) -> pd.DataFrame:
        """Each time's `episode` and `slot`. The odd days that make years unequal are dropped."""
        spans = times.dt.to_period(EPISODES[self.episode])
        elapsed = times - spans.dt.start_time
        if self.period >= MONTH:
            slots = (times.dt.month - 1) // (self.period // MONTH)
        elif self.episode == "year" and self.period <= DAY:
            leap_day = (elapsed // DAY - 59).where(times.dt.is_leap_year, -1)
            slots = (elapsed - (leap_day > 0).astype(int) * DAY) // self.period
            slots = slots.mask(leap_day == 0, self.size)
        else:
            slots = elapsed // self.period
        return pd.DataFrame({"episode": spans.array.asi8, "slot": slots})[slots < self.size]

    def name(self, slot: int) -> str:
        if self.period >= MONTH:
            return f"{_MONDAY.replace(month=1 + slot * (self.period // MONTH)):%b}"
        day = {"day": "", "week": "%a ", "year": "%d %b "}[self.episode]
        return (_MONDAY + slot * self.period).strftime(day + "%H:%M" * (self.period < DAY)).strip()


def duration(text: str) -> pd.Timedelta:
    units = {"min": "1min", "h": "1h", "d": "1D", "w": "7D", "mo": "30D"}
    found = re.fullmatch(r"([1-9]\d{0,3})? ?(min|h|d|w|mo)[a-z]*", text.strip().lower())
    if not found:
        raise InputError(f"cannot resample to {text!r}; write it like 15min, 1h, 1d, 1w or 1month")
    length = int(found[1] or 1) * pd.Timedelta(units[found[2]]).to_pytimedelta()
    if length.days > 366 or (length.days > 27 and found[2] != "mo"):
        raise InputError(f"a period of {text} is too long; give up to 27 days, or whole months")
    return pd.Timedelta(length)


def in_words(length: pd.Timedelta) -> str:
    units = {"month": 30 * 86_400, "day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
    seconds = length.total_seconds()
    name = next((name for name, size in units.items() if seconds % size == 0), "second")
    return f"{seconds / units[name]:g} {name}{'s' * (seconds != units[name])}"
