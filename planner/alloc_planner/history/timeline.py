"""Lay episodes and periods out in time: as a regular grid, or as the list that a file gives.

A slot is a place in an episode, and a cell is one slot of one episode: `episode * size + slot`.
The slots that a file has rows for become the periods of its history.
"""

import re
from dataclasses import dataclass

import numpy as np

from alloc_env.checks import MAX_HORIZON, Indices, Mask
from alloc_env.errors import InputError
from alloc_planner.history.bookings import countdown_windows
from alloc_planner.history.parsing.clock_times import read_clocks
from alloc_planner.history.parsing.dates import MONTHS, WEEK_ENDING, WEEKDAYS
from alloc_planner.history.parsing.time_units import (
    DAY,
    MINUTE,
    MONTH,
    NEVER,
    SECOND,
    THURSDAY,
    WEEK,
    Start,
    Ticks,
    as_datetime,
    in_words,
    weekdays_of,
)

MAX_CELLS = 25_000_000  # periods, or rows at the file's own spacing, from the first to the last

WHOLE_DAY = "day"  # the label of the daily job's only period

NO_DAY = re.compile(r"\d{4}(\W?[wqm]?\d\d?)?|\D+\d{4}", re.IGNORECASE)  # 2024, 2024Q1, May 2024

_YEAR = re.compile(r"(19|20)\d\d")
_LENGTHS = {"day": DAY, "week": WEEK, "month": 31 * DAY, "year": 365 * DAY}
_UNLISTED = 2**30  # added to a cycle's number, for an episode that a list lacks
_CLOCK = re.compile(r"\d\d?(:\d\d|h|\s*[ap]m)|h\d\d?$", re.IGNORECASE)  # 09:00, 9h, 9 am


@dataclass(frozen=True)
class Cycle:
    """Days, weeks, months or years, numbered from 1970."""

    kind: str
    start: Start

    def episodes_of(self, times: Ticks) -> Indices:
        """Return the episode that each of `times` lies in."""
        if self.kind in ("day", "week"):
            return (times - self.begins(np.array(0))) // _LENGTHS[self.kind]
        shifted = times - self.start.clock - self.start.day * DAY
        months = shifted.astype("M8[us]").astype("M8[M]").astype(np.int64)
        return months if self.kind == "month" else (months - self.start.month) // 12

    def begins(self, episodes: Indices) -> Ticks:
        """Return the time at which each of `episodes` begins."""
        if self.kind in ("day", "week"):
            days = self.start.weekday - THURSDAY if self.kind == "week" else 0
            return episodes * _LENGTHS[self.kind] + days * DAY + self.start.clock
        is_month = self.kind == "month"
        return self.month_begins(episodes if is_month else 12 * episodes + self.start.month)

    def month_begins(self, months: Indices) -> Ticks:
        """Return the time at which each of `months`, counted from 1970, begins."""
        first = np.asarray(months).astype("M8[M]").astype("M8[us]").astype(np.int64)
        return first + self.start.day * DAY + self.start.clock

    def labels(self, episodes: Indices) -> list[str]:
        """Return the date on which each of `episodes` begins; or only its month or year."""
        unit = "D"
        if self.kind in ("month", "year") and not self.start.day:
            unit = "Y" if self.kind == "year" and not self.start.month else "M"
        return self.begins(episodes).astype("M8[us]").astype(f"M8[{unit}]").astype(str).tolist()

    def existing(self, episodes: Indices, times: Ticks) -> Ticks:
        """Return `times` (episodes, slots) with NEVER for the days that a short month lacks."""
        if self.kind != "month":
            return times
        return np.where(times < self.begins(episodes + 1)[:, None], times, NEVER)


@dataclass(frozen=True)
class Regular:
    """Every episode of a cycle, cut into slots of the length `period`."""

    cycle: Cycle
    period: int
    phase: int = 0  # how far into its slot a period begins, as with hours from 09:30

    is_dated = True  # its episodes have dates
    is_timed = True  # and its periods have times

    def __post_init__(self) -> None:
        kind, periods = self.cycle.kind, f"periods of {in_words(self.period)}"
        is_daily = kind == "day" and self.period == DAY
        if self.size < 2 and not is_daily:
            raise InputError(f"a {kind} holds fewer than two {periods}")
        divides = (DAY if kind == "month" else self._length) % self.period == 0
        may_leave_days_over = kind == "year" and self.period < MONTH
        if not (divides or may_leave_days_over):
            hint = "use --resample"
            if self.period > DAY and kind != "year":
                hint = "give --episode year, or --resample 1d if there are rows for each day"
            raise InputError(f"{periods} do not divide a {kind}; {hint}")
        if self.size > MAX_HORIZON:
            raise InputError(
                f"a {kind} has {self.size:,} {periods}, beyond the limit of {MAX_HORIZON:,}; "
                "use --resample"
            )

    @property
    def kind(self) -> str:
        """Whether the episodes are "day", "week", "month" or "year"."""
        return self.cycle.kind

    @property
    def _length(self) -> int:
        """The length of the longest episode, without a leap day."""
        in_months = self.cycle.kind == "year" and self.period >= MONTH
        return 12 * MONTH if in_months else _LENGTHS[self.cycle.kind]

    @property
    def size(self) -> int:
        """The number of slots in an episode."""
        return self._length // self.period

    @property
    def slots_a_day(self) -> int:
        """The number of slots in a day, or 0 if they do not divide it."""
        return 0 if DAY % self.period else DAY // self.period

    def daily_slots(self, times: Ticks) -> Indices:
        """Return `day * slots_a_day + slot` for each of `times`, with days counted from 1970."""
        return (times - self.cycle.start.clock) // self.period

    def clock_times(self) -> Ticks:
        """Return when each slot of a day begins, counted from that day's midnight."""
        return self.cycle.start.clock + np.arange(self.slots_a_day) * self.period

    def cell_at(self, time: int) -> int:
        """Return the cell that `time` lies in."""
        cells, _ = self.locate(np.array([time]))
        return int(cells[0])

    def locate(self, times: Ticks) -> tuple[Indices, Mask]:
        """Return each time's cell, and whether it is on a day that years skip to be equally long.

        Such a time gets the cell that comes next.
        """
        cycle, is_skipped = self.cycle, np.zeros(len(times), bool)
        if cycle.kind in ("day", "week"):
            return (times - cycle.begins(np.array(0))) // self.period, is_skipped
        if self.period >= MONTH:
            months = Cycle("month", cycle.start).episodes_of(times) - cycle.start.month
            return months // (self.period // MONTH), is_skipped
        episodes = cycle.episodes_of(times)
        leap_day, extra = self._leap_days(episodes)
        elapsed = times - cycle.begins(episodes) - np.clip(times - leap_day, 0, extra)
        slots = elapsed // self.period
        is_skipped = (slots >= self.size) | ((times >= leap_day) & (times < leap_day + extra))
        return episodes * self.size + np.minimum(slots, self.size), is_skipped

    def _leap_days(self, episodes: Indices) -> tuple[Ticks, Ticks]:
        """Return when 28 February ends in each of `episodes`, and how much time is skipped there.

        That is a day in a leap year. Both are zeros if this grid skips no leap day.
        """
        cycle = self.cycle
        if cycle.kind != "year" or self.period > DAY:
            return np.zeros_like(episodes), np.zeros_like(episodes)
        february = 12 * episodes + (13 if cycle.start.month > 1 else 1)
        leap_day = cycle.month_begins(february) + 28 * DAY
        return leap_day, cycle.month_begins(february + 1) - leap_day

    def times(self, episodes: Indices) -> Ticks:
        """Return when each slot of `episodes` begins, as (episodes, slots)."""
        slots = np.arange(self.size)
        if self.period >= MONTH:
            months = 12 * episodes[:, None] + slots * (self.period // MONTH)
            return self.cycle.month_begins(months + self.cycle.start.month)
        times = self.begins(episodes)[:, None] + slots * self.period
        if self.cycle.kind == "year":
            leap_day, extra = self._leap_days(episodes[:, None])
            times += np.where(times >= leap_day, extra, 0)
        return self.cycle.existing(episodes, times)

    def finish(self, cell: int) -> int:
        """Return the time at which `cell` is over."""
        if self.period >= MONTH:  # months differ in length, so take the start of the next
            return self._start_of(cell + 1)
        return self._start_of(cell) + self.period

    def _start_of(self, cell: int) -> int:
        """Return the time at which `cell` begins."""
        episode, slot = divmod(cell, self.size)
        return int(self.times(np.array([episode]))[0, slot])

    def first_not_over(self, time: int, own: Indices, after: int | None = None) -> int:
        """Return the cell that `time` lies in; or, given `after`, the first of the next episode."""
        if after is not None:
            return (after + 1) * self.size
        return self.cell_at(time)

    def begins(self, episodes: Indices) -> Ticks:
        """Return the time at which each of `episodes` begins."""
        return self.cycle.begins(episodes)

    def episode_labels(self, episodes: Indices) -> list[str]:
        """Return the names of `episodes`."""
        return self.cycle.labels(episodes)

    def period_label(self, slot: int) -> str:
        """Return the name of `slot`."""
        kind = self.cycle.kind
        if self.period >= MONTH:
            return MONTHS[(self.cycle.start.month + slot * (self.period // MONTH)) % 12][:3].title()
        if kind == "day" and self.period == DAY:
            return WHOLE_DAY
        if kind == "year" and self.period == WEEK:
            return f"week {slot + 1}"
        # For years, episode 31 is 2001, which is far from a leap day.
        time = as_datetime(int(self.begins(np.array(31))) + slot * self.period + self.phase)
        day = {
            "day": "",
            "week": WEEKDAYS[time.weekday()][:3].title(),
            "month": f"day {slot * self.period // DAY + 1}",
            "year": f"{time.day:02} {MONTHS[time.month - 1][:3].title()}",
        }[kind]
        clock = time.strftime("%H:%M:%S" if self.period % MINUTE else "%H:%M")
        return f"{day} {clock}".strip() if self.period < DAY else day


@dataclass(frozen=True)
class Listed:
    """Only the episodes that a file names, oldest first, with the slots that it names.

    Without dates, a cell's time is its own number. If the dates follow a cycle, the episodes after
    the list have dates too; otherwise one more follows it, which is called "next".
    """

    names: list[str]
    periods: list[str]
    starts: Ticks  # (episodes,); for bookings, the day of the event
    offsets: Ticks  # (slots,) from the start of an episode to that of each slot
    period: int = 1
    cycle: Cycle | None = None
    is_dated: bool = False
    is_timed: bool = False  # otherwise the offsets only put the slots in order
    dates: Ticks | None = None  # that the names give, even if they do not date the periods

    phase = 0

    @classmethod
    def undated(cls, names: list[str], periods: list[str]) -> "Listed":
        """Return episodes of which only the order is known."""
        return cls(names, periods, np.arange(len(names)) * len(periods), np.arange(len(periods)))

    @classmethod
    def dated(cls, names: list[str], periods: list[str], starts: Ticks) -> "Listed":
        """Return days, weeks, months or years, as their `starts` show; or else undated episodes.

        The `periods` may name clock times or days.
        """
        kind = _kind_of_episodes(starts, names[0])
        if kind is None:
            return cls.undated(names, periods)
        middle = int(np.sort(starts)[len(starts) // 2])
        date = as_datetime(middle)
        start = Start(
            weekday=int(weekdays_of(np.array(middle // DAY))),
            month=date.month - 1,
            day=min(date.day, 28) - 1 if kind in ("month", "year") else 0,
        )
        cycle, offsets = Cycle(kind, start), _named_offsets(periods, kind, start)
        if offsets is None:
            period = _LENGTHS[kind] // len(periods)
            evenly = np.arange(len(periods)) * period
            return cls(names, periods, starts, evenly, period, cycle, is_dated=True)
        period = int(min(np.diff(offsets).min(), DAY - offsets[-1] % DAY))
        return cls(names, periods, starts, offsets, period, cycle, is_dated=True, is_timed=True)

    @property
    def kind(self) -> str | None:
        """Whether the episodes are "day", "week", "month" or "year"; None if they have no cycle."""
        return None if self.cycle is None else self.cycle.kind

    @property
    def size(self) -> int:
        """The number of slots in an episode."""
        return len(self.periods)

    @property
    def slots_a_day(self) -> int:
        """The number of slots in a day, or 0 if that is not known."""
        if self.cycle is None:
            return 0
        if self.cycle.kind == "day":
            return self.size
        return 1 if self.is_timed else 0

    def clock_times(self) -> Ticks:
        """Return when each slot of a day begins, counted from that day's midnight."""
        return self.offsets[: self.slots_a_day] % DAY

    def sales_windows(self) -> Ticks | None:
        """Return when each listed event's sales began and ended, as (episodes, 2).

        Such windows may overlap. Return None for episodes that are no events with known dates.
        """
        if self.is_dated and self.cycle is None:
            return self.starts[:, None] + np.array(
                [self.offsets[0], self.offsets[-1] + self.period]
            )
        return None if self.dates is None else countdown_windows(self.periods, self.dates)

    def daily_slots(self, times: Ticks) -> Indices:
        """Return `day * slots_a_day + slot` for each of `times`, with days counted from 1970."""
        days, clocks = np.divmod(times, DAY)
        if self.slots_a_day == 1:
            return days
        return days * self.size + np.searchsorted(self.offsets[1:], clocks, side="right")

    def times(self, episodes: Indices) -> Ticks:
        """Return when each slot of `episodes` begins, as (episodes, slots)."""
        begins = self.begins(episodes)
        times = begins[:, None] + self.offsets
        if self.cycle is None or not self.is_timed:
            return times
        return self.cycle.existing(self.cycle.episodes_of(begins), times)

    def first_not_over(self, time: int, own: Indices, after: int | None = None) -> int:
        """Return the first cell that is not over at `time`, in an episode later than `after`.

        Of the listed episodes, only a series' `own` count.
        """
        if self.cycle is None:
            cell = self._first_pending_cell(own if after is None else own[own > after], time)
            return len(self.names) * self.size if cell is None else cell
        if after is None:
            number = int(self.cycle.episodes_of(np.array(time)))
        else:
            number = int(self.cycle.episodes_of(self.begins(np.array([after])))[0]) + 1
        listed = own[self.cycle.episodes_of(self.starts[own]) == number]
        episode = int(listed[-1]) if len(listed) else _UNLISTED + number
        cell = self._first_pending_cell(np.array([episode]), time)
        return self.first_not_over(time, own, after=episode) if cell is None else cell

    def _first_pending_cell(self, episodes: Indices, time: int) -> int | None:
        """Return the first cell of `episodes` that is not over at `time`, or None if all are."""
        pending = (self.times(episodes) + self.period > time).ravel()
        if not pending.any():
            return None
        index, slot = divmod(int(pending.argmax()), self.size)
        return int(episodes[index]) * self.size + slot

    def begins(self, episodes: Indices) -> Ticks:
        """Return the time at which each of `episodes` begins."""
        starts = self.starts[np.minimum(episodes, len(self.names) - 1)]
        if self.cycle is None:
            return starts
        unlisted = episodes >= len(self.names)
        starts[unlisted] = self.cycle.begins(episodes[unlisted] - _UNLISTED)
        return starts

    def episode_labels(self, episodes: Indices) -> list[str]:
        """Return the names of `episodes`."""

        def unlisted(episode: int) -> str:
            return self.cycle.labels(np.array([episode - _UNLISTED]))[0] if self.cycle else "next"

        listed = len(self.names)
        return [self.names[each] if each < listed else unlisted(each) for each in episodes.tolist()]

    def period_label(self, slot: int) -> str:
        """Return the name of `slot`."""
        return self.periods[slot]


Timeline = Regular | Listed


def _named_offsets(periods: list[str], kind: str, start: Start) -> Ticks | None:
    """Return how far into an episode each of `periods` begins, by their names or their number.

    Return None if these do not say.
    """
    days = [name[:3] for name in WEEKDAYS]
    offsets = None
    if kind == "day" and all(map(_CLOCK.match, periods)):
        seconds = read_clocks([label.lower().removeprefix("h") for label in periods]).seconds
        if (seconds < 86_400).all():
            offsets = seconds.astype(np.int64) * SECOND
    elif kind == "week" and all(label[:3].lower() in days for label in periods):
        weekdays = np.array([days.index(label[:3].lower()) for label in periods])
        offsets = (weekdays - start.weekday) % 7 * DAY
    elif (kind, len(periods)) in (("week", 7), ("month", 31)):
        offsets = np.arange(len(periods)) * DAY
    if offsets is None or (np.diff(offsets) <= 0).any() or len(periods) < 2:
        return None
    return offsets


def dates_end_weeks(text: str, periods: list[str], time: int) -> bool:
    """Return whether episodes' dates, such as `time`, are the last days of their weeks.

    The `text` of a heading or a label may say so, or the `periods` may end on that weekday.
    """
    weekday = WEEKDAYS[int(weekdays_of(np.array(time // DAY)))][:3]
    days = [label[:3].lower() for label in periods]
    periods_end_on_it = len(set(days)) == len(days) == 7 and days[-1] == weekday
    return bool(WEEK_ENDING.search(text)) or periods_end_on_it


def _kind_of_episodes(starts: Ticks, label: str) -> str | None:
    """Return "day", "week", "month" or "year", from episodes' `starts` and the `label` of one.

    Return None if they follow none of those cycles.
    """
    gaps = np.diff(np.unique(starts)).astype(np.int64)
    if _YEAR.fullmatch(label) or (len(gaps) and gaps.min() >= 365 * DAY):
        return "year"
    if not len(gaps):
        return None
    if np.mean(gaps % WEEK == 0) >= 0.9 and gaps.min() >= WEEK:
        return "week"
    if gaps.min() >= 28 * DAY:
        return "month" if gaps.min() <= 31 * DAY else None
    return None if NO_DAY.fullmatch(label) else "day"
