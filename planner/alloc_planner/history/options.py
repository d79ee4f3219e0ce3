"""The reading options, checked against each other before any file is opened."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from alloc_env.checks import as_list
from alloc_env.errors import InputError, unknown
from alloc_planner.history.parsing.clock_times import read_clocks
from alloc_planner.history.parsing.dates import weekdays_in
from alloc_planner.history.parsing.time_units import DAY, SECOND, THURSDAY, WEEK, Start, duration
from alloc_planner.history.parsing.timestamps import StampFormat, read_moment

MOST_TIME_COLUMNS = 5

_CHOICES = {
    "episode": ("day", "week", "month", "year"),
    "aggregate": ("sum", "mean"),
    "stamps": ("start", "end"),
    "fill": ("zero", "interpolate"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
}
_LONG_FORM_ONLY = (
    *("demand", "price", "cost", "resample", "stamps", "timezone", "count", "starts"),
    *("episode_by", "sold_out", "in_stock", "stock", "using", "last_of", "countdown"),
)
_OF_EACH_PERIOD = ("demand", "count", "episode_by", "sold_out", "in_stock", "stock", "countdown")
_NEVER_CLOSED = "never"
_CLOCK = r"\d\d?(?::\d\d)?(?: ?[ap]m)?"
_HOURS = re.compile(rf"(?:^|\s)({_CLOCK})?\s*(?:[-\u2013]|to)\s*({_CLOCK})?$")  # 13:00-18:00, 13-
_LIKE_A_TIME = re.compile(r"\d[-:./]\d")
_WHOLE_DATE = re.compile(r"\w+\W+\w+\W+\w|\d{8}")  # and not a month
_DATE_RANGE = re.compile(r"\s*\.\.\s*|\s+to\s+")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Condition(NamedTuple):
    """One `--where`."""

    column: str
    value: str
    keeps: bool = True  # False for !=


class Closure(NamedTuple):
    """A time that `--closed` names."""

    text: str
    begins: int
    length: int
    every: int | None  # a day or a week, if it comes round again


@dataclass(frozen=True)
class Options:
    """The keywords of `read_history`."""

    time: tuple[str, ...] = ()
    demand: str | None = None
    count: bool = False
    episode: str | None = None
    episode_by: str | None = None
    price: str | None = None
    cost: str | None = None
    sold_out: str | None = None
    in_stock: str | None = None
    stock: str | None = None
    using: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    last_of: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    now: str | None = None
    since: str | None = None
    closed: tuple[str, ...] = ()
    cumulative: bool | None = None  # None refuses a column that plainly is
    countdown: bool = False
    columns: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    resample: str | None = None
    aggregate: str | None = None
    stamps: str | None = None
    starts: str | None = None
    fill: str | None = None
    clip_negative: bool = False
    decimal: str | None = None
    delimiter: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    clean_table: bool = False  # as `read --out` wrote it: resampling leaves both flags and stock

    def __post_init__(self) -> None:
        for option, choices in _CHOICES.items():
            if getattr(self, option) not in (None, *choices):
                raise unknown(option, getattr(self, option), choices)
        if self.time:
            self._check_long_form()
        for option in () if self.time else _OF_EACH_PERIOD if self.episode else _LONG_FORM_ONLY:
            if getattr(self, option):
                flag = {"price": "--prices COLUMN", "cost": "--cost COLUMN"}.get(option)
                flag = flag or f"--{option.replace('_', '-')}"
                raise InputError(f"{flag} is for long form, which needs --time")
        if self.closed_column and not self.time:
            raise InputError(
                f"--closed takes a weekday or a date, not {self.closed_column!r:.40}; "
                "a column is for long form, which needs --time"
            )
        since, now = self.since_time, self.now_time
        if since is not None and now is not None and since >= now:
            raise InputError(f"--since {self.since} must be earlier than --now {self.now}")
        if self.aggregate and not self.resample:
            raise InputError("--aggregate says how to resample, so it needs --resample")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"--delimiter takes one character, or tab, not {self.delimiter!r}")

    def _check_long_form(self) -> None:
        if len(self.time) > MOST_TIME_COLUMNS or len(set(self.time)) < len(self.time):
            raise InputError(f"--time takes up to {MOST_TIME_COLUMNS} different columns")
        if self.count and self.demand is not None:
            raise InputError("give --demand or --count, not both")
        if self.episode and self.episode_by:
            raise InputError("give --episode or --episode-by, not both")
        if not (self.count or self.demand is not None) or not (self.episode or self.episode_by):
            raise InputError(
                "long form needs --time, --demand (or --count) and --episode (or --episode-by)"
            )
        if self.sold_out and self.stock and not self.clean_table:
            raise InputError("give --sold-out or --stock, not both")
        if self.in_stock and (self.sold_out or self.stock):
            raise InputError("give --in-stock, or else --sold-out or --stock, not both")
        if self.countdown and not self.episode_by:
            raise InputError(
                "--countdown is for --episode-by, whose periods count down to an event"
            )
        if self.cumulative and (self.count or self.aggregate == "mean"):
            raise InputError(
                "--cumulative adds up rises, so it takes no --count or --aggregate mean"
            )
        if self.count and (self.stock or self.aggregate == "mean"):
            raise InputError("--count adds up rows, so it takes no --stock or --aggregate mean")
        if self.demand in self.using:
            raise InputError("--using takes a column that is known in advance, unlike the demand")
        if self.starts is not None and self.episode is None:
            raise InputError("--starts is for --episode day, week, month or year")
        Start.from_text(self.starts, str(self.episode))
        if self.resample is not None:
            duration(self.resample)

    @cached_property
    def start(self) -> Start:
        """Where an episode begins."""
        return Start.from_text(self.starts, str(self.episode))

    @property
    def stamp_format(self) -> StampFormat:
        """What bears on parsing the `time` columns."""
        clock = self.start.clock if self.episode else None
        return StampFormat(self.date_order, self.time_format, self.timezone, clock, len(self.time))

    @cached_property
    def now_time(self) -> int | None:
        """The time that `now` gives."""
        return None if self.now is None else self._moment("--now", self.now)

    @cached_property
    def since_time(self) -> int | None:
        """The time that `since` gives."""
        return None if self.since is None else self._moment("--since", self.since)

    def _moment(self, flag: str, text: str) -> int:
        """A date alone means the start of that day, which `starts` may put at another hour."""
        time = read_moment(text, self.date_order, self.timezone)
        if time is None:
            raise InputError(
                f"{flag} takes a date like 2025-05-22 or '2025-05-22 13:00', not {text!r:.40}"
            )
        return time + self.start.clock if ":" not in text and not time % DAY else time

    @cached_property
    def closures(self) -> list[Closure]:
        """The weekdays, dates and hours that `closed` names."""
        return [closure for text in self.closed for closure in self._closures_in(text)]

    @cached_property
    def closed_column(self) -> str | None:
        """The column that `closed` names, if any."""
        texts = [text for text in dict.fromkeys(self.closed) if text.lower() != _NEVER_CLOSED]
        names = [text for text in texts if not self._closures_in(text)]
        if len(names) > 1:
            raise InputError(
                f"--closed takes one column, but neither {names[0]!r} nor {names[1]!r} "
                "is a weekday or a date"
            )
        return names[0] if names else None

    @property
    def detects_closures(self) -> bool:
        """Whether times without sales may be taken as closed."""
        return _NEVER_CLOSED not in map(str.lower, self.closed)

    def _closures_in(self, text: str) -> list[Closure]:
        """From weekdays, a date or a range of dates, with or without hours; or from hours alone."""
        days, clock = text.strip().lower(), self.start.clock
        offset, length = clock, DAY
        if (hours := _HOURS.search(days)) and any(hours.groups()):
            seconds = [
                read_clocks([part]).seconds[0] if part else clock / SECOND
                for part in hours.groups()
            ]
            if np.isnan(seconds).any():
                raise InputError(f"--closed takes hours like 13:00-18:00, not {text!r:.40}")
            opens, closes = (int(each) * SECOND for each in reversed(seconds))
            days = days[: hours.start()].strip()
            offset, length = clock + (closes - clock) % DAY, (opens - closes) % DAY or DAY
            if not days:
                return [Closure(text, offset, length, DAY)]
        if weekdays := weekdays_in(days):
            return [
                Closure(text, (day - THURSDAY) * DAY + offset, length, WEEK) for day in weekdays
            ]
        dates = [read_moment(part, self.date_order, None) for part in _DATE_RANGE.split(days, 1)]
        first, last = dates[0], dates[-1]
        if first is None and not _LIKE_A_TIME.search(days):
            return []
        if (
            first is None
            or last is None
            or first % DAY
            or last < first
            or not _WHOLE_DATE.search(days)
        ):
            raise InputError(
                "--closed takes a column, or times like sunday, 'saturday 13:00-18:00', 2025-12-25 "
                f"or 2025-08-01..2025-08-14, not {text!r:.40}"
            )
        if length == DAY:
            return [Closure(text, first + offset, last - first + DAY, None)]
        return [Closure(text, day + offset, length, None) for day in range(first, last + 1, DAY)]

    @property
    def names_by_option(self) -> dict[str, list[str]]:
        """The columns that each option names, for those that were given."""
        given = {
            "time": self.time,
            "demand": [self.demand],
            "episode_by": [self.episode_by],
            "price": [self.price],
            "cost": [self.cost],
            "sold_out": [self.sold_out],
            "in_stock": [self.in_stock],
            "closed": [self.closed_column],
            "stock": [self.stock],
            "using": self.using,
            "series": self.series,
            "last_of": self.last_of,
            "where": [condition.column for condition in self.where],
        }
        return {
            option: [str(name) for name in dict.fromkeys(names)]
            for option, names in given.items()
            if names and names[0] is not None
        }

    @property
    def names(self) -> list[str]:
        """The names of all the columns that are read."""
        groups = self.names_by_option.values()
        return list(dict.fromkeys(name for names in groups for name in names))


def as_texts(value: Any) -> tuple[str, ...]:
    """The texts in `value`, which is None, one item or several."""
    return () if value is None else tuple(str(item) for item in as_list(value))


def as_column_names(columns: Any) -> tuple[str, ...]:
    """The names in `columns`, which is a list or a text such as "a,b,c"."""
    names = columns.split(",") if isinstance(columns, str) else as_texts(columns)
    return tuple(name.strip() for name in names)


def as_delimiter(text: str | None) -> str | None:
    """The character that `text` is, or names as with "tab"."""
    return None if text is None else _DELIMITER_NAMES.get(text.lower(), text)


def as_conditions(where: Any) -> tuple[Condition, ...]:
    """The conditions in "shop=2" or "status!=void", a list of those, or {"shop": 2}."""
    if isinstance(where, Mapping):
        return tuple(Condition(str(name), text) for name in where for text in as_texts(where[name]))
    conditions = []
    for condition in as_texts(where):
        name, equals, value = condition.partition("=")
        if not (name.removesuffix("!").strip() and equals):
            raise InputError(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, not {condition!r:.60}")
        keeps = not name.endswith("!")
        conditions.append(Condition(name.removesuffix("!").strip(), value.strip(), keeps))
    return tuple(conditions)
