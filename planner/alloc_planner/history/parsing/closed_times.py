"""Parse the weekdays, dates and hours that `--closed` names."""

import re
from typing import NamedTuple

import numpy as np

from alloc_env.errors import InputError
from alloc_planner.history.parsing.clock_times import read_clocks
from alloc_planner.history.parsing.dates import weekdays_in
from alloc_planner.history.parsing.time_units import DAY, SECOND, THURSDAY, WEEK
from alloc_planner.history.parsing.timestamps import read_moment

_CLOCK = r"\d\d?(?::\d\d)?(?: ?[ap]m)?"
_HOURS = re.compile(rf"(?:^|\s)({_CLOCK})?\s*(?:[-\u2013]|to)\s*({_CLOCK})?$")  # 13:00-18:00, 13-
_LIKE_A_TIME = re.compile(r"\d[-:./]\d")
_WHOLE_DATE = re.compile(r"\w+\W+\w+\W+\w|\d{8}")  # and not a month
_DATE_RANGE = re.compile(r"\s*\.\.\s*|\s+to\s+")


class Closure(NamedTuple):
    """A time that `--closed` names."""

    text: str
    begins: int
    length: int
    every: int | None = None  # a day or a week, if it comes round again
    until: int | None = None  # when it stops coming round; from `begins` on, if so

    @property
    def is_whole_days(self) -> bool:
        """Whether it closes whole days, as against some of their hours."""
        return self.length % DAY == 0


def read_closures(text: str, day_starts: int, date_order: str | None) -> list[Closure]:
    """Return the closures that `text` names; none if it is no time, and so may name a column.

    It may be weekdays, a date or a range of dates, each with or without hours; or hours alone.
    `day_starts` is the clock time at which a day begins.
    """
    days = text.strip().lower()
    offset, length = day_starts, DAY
    if (hours := _HOURS.search(days)) and any(hours.groups()):
        closes, opens = (_clock_time(part, day_starts, text) for part in hours.groups())
        offset, length = day_starts + (closes - day_starts) % DAY, (opens - closes) % DAY or DAY
        days = days[: hours.start()].strip()
        if not days:
            return [Closure(text, offset, length, every=DAY)]
    if weekdays := weekdays_in(days):
        return [Closure(text, (day - THURSDAY) * DAY + offset, length, WEEK) for day in weekdays]

    dates = [read_moment(part, date_order, None) for part in _DATE_RANGE.split(days, 1)]
    first, last = dates[0], dates[-1]
    if first is None and not _LIKE_A_TIME.search(days):
        return []
    if first is None or last is None or first % DAY or last < first or not _WHOLE_DATE.search(days):
        raise InputError(
            "--closed takes a column, or times like sunday, 'saturday 13:00-18:00', 2025-12-25 "
            f"or 2025-08-01..2025-08-14, not {text!r:.40}"
        )
    if length == DAY:
        return [Closure(text, first + offset, length=last - first + DAY)]
    return [Closure(text, first + offset, length, every=DAY, until=last + offset + length)]


def _clock_time(part: str | None, day_starts: int, text: str) -> int:
    """Return the time of day that `part` of `text` gives, or `day_starts` if it is left out."""
    if not part:
        return day_starts
    seconds = read_clocks([part]).seconds[0]
    if np.isnan(seconds):
        raise InputError(f"--closed takes hours like 13:00-18:00, not {text!r:.40}")
    return int(seconds) * SECOND
