"""The reading options, checked against each other before any file is opened."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from alloc_env.checks import as_list
from alloc_env.errors import InputError, unknown
from alloc_planner.history.errors import MissingOptionsError
from alloc_planner.history.parsing.closed_times import Closure, read_closures
from alloc_planner.history.parsing.dates import LAST_YEAR
from alloc_planner.history.parsing.time_units import DAY, Start, as_datetime, duration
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
    *("revenue", "series_columns"),
)
_OF_EACH_PERIOD = (
    *("demand", "count", "episode_by", "sold_out", "in_stock", "stock", "countdown"),
    *("revenue", "series_columns"),
)
_EXCLUDED = {  # the options that each cannot be given with
    "series_columns": ("demand", "count", "episode_by", "revenue", "stock", "sold_out", "in_stock"),
    "revenue": ("price", "cumulative"),
}
_NEVER_CLOSED = "never"
_COLUMN_FLAGS = {"price": "--prices COLUMN", "cost": "--cost COLUMN"}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Condition(NamedTuple):
    """One `--where`."""

    column: str
    value: str
    keeps: bool = True  # False for !=


@dataclass(frozen=True)
class Options:
    """The keywords of `read_history`."""

    time: tuple[str, ...] = ()
    demand: str | None = None
    count: bool = False
    episode: str | None = None
    episode_by: str | None = None
    price: str | None = None
    revenue: str | None = None
    cost: str | None = None
    sold_out: str | None = None
    in_stock: str | None = None
    stock: str | None = None
    using: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    series_columns: tuple[str, ...] = ()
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
    takes_longest_sheet: bool = False  # of several, as a first look at a workbook does
    clean_table: bool = False  # as `read --out` wrote it: resampling leaves both flags and stock

    def __post_init__(self) -> None:
        for option, choices in _CHOICES.items():
            if getattr(self, option) not in (None, *choices):
                raise unknown(option, getattr(self, option), choices)
        if self.time:
            self._check_long_form()
        else:
            self._check_wide_form()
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

    def _check_wide_form(self) -> None:
        """Refuse an option that needs `--time`. Dates across the header allow a few of those."""
        for option in _OF_EACH_PERIOD if self.episode else _LONG_FORM_ONLY:
            if getattr(self, option):
                raise MissingOptionsError(f"{_flag(option)} is for long form, which needs --time")

    def _check_long_form(self) -> None:
        """Refuse options for a file with `--time` that are incomplete, or contradict each other."""
        if len(self.time) > MOST_TIME_COLUMNS or len(set(self.time)) < len(self.time):
            raise InputError(f"--time takes up to {MOST_TIME_COLUMNS} different columns")
        if self.count and self.demand is not None:
            raise InputError("give --demand or --count, not both")
        if self.episode and self.episode_by:
            raise InputError("give --episode or --episode-by, not both")
        if not (self.count or self.demand is not None or self.series_columns):
            raise MissingOptionsError("--time needs --demand, --count or --series-columns")
        for option, others in _EXCLUDED.items():
            for other in others:
                if getattr(self, option) and getattr(self, other):
                    raise InputError(f"give {_flag(option)} or {_flag(other)}, not both")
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
        Start.from_text(self.starts, str(self.episode))  # these two refuse what they cannot read
        if self.resample is not None:
            duration(self.resample)
        if self.is_daily and self.fill == "interpolate":
            raise InputError(
                "--fill interpolate works within an episode, so it needs an --episode longer than "
                "a period; a day without rows is simply left out"
            )

    @property
    def is_daily(self) -> bool:
        """Whether this is the daily job, in which each episode is one day with one period."""
        return (
            self.episode == "day" and self.resample is not None and duration(self.resample) == DAY
        )

    @property
    def fills_zeros(self) -> bool:
        """Whether `--fill zero` says that a period without rows had no demand."""
        return self.fill == "zero"

    @cached_property
    def start(self) -> Start:
        """Where an episode begins."""
        return Start.from_text(self.starts, str(self.episode))

    @property
    def stamp_format(self) -> StampFormat:
        """The options that bear on parsing the `time` columns."""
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
        """Return the time that `flag` gives as `text`.

        A date alone means the start of that day, which `starts` may put at another hour.
        """
        time = read_moment(text, self.date_order, self.timezone)
        if time is None:
            raise InputError(
                f"{flag} takes a date like 2025-05-22 or '2025-05-22 13:00', not {text!r:.40}"
            )
        if as_datetime(time).year > LAST_YEAR:
            raise InputError(f"{flag} {text} lies after the year {LAST_YEAR}; leave the option out")
        is_date_alone = ":" not in text and time % DAY == 0
        return time + self.start.clock if is_date_alone else time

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
        """Return the closures that one `--closed` names; none if it names a column."""
        return read_closures(text, self.start.clock, self.date_order)

    @property
    def names_by_option(self) -> dict[str, list[str]]:
        """The columns that each option names, for those that were given."""
        given = {
            "time": self.time,
            "demand": [self.demand],
            "episode_by": [self.episode_by],
            "price": [self.price],
            "revenue": [self.revenue],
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


def _flag(option: str) -> str:
    """Return the command line's flag for an `option` such as "sold_out"."""
    return _COLUMN_FLAGS.get(option, f"--{option.replace('_', '-')}")


def as_texts(value: Any) -> tuple[str, ...]:
    """Return the texts in `value`, which is None, one item or several."""
    return () if value is None else tuple(str(item) for item in as_list(value))


def as_column_names(columns: Any) -> tuple[str, ...]:
    """Return the names in `columns`, which is a list or a text such as a,b,"c, d"."""
    names = as_texts(columns)
    if isinstance(columns, str):
        names = tuple(next(csv.reader([" ".join(columns.splitlines())], skipinitialspace=True)))
    return tuple(name.strip() for name in names)


def as_delimiter(text: str | None) -> str | None:
    """Return the character that `text` is, or that it names, as "tab" does."""
    return None if text is None else _DELIMITER_NAMES.get(text.lower(), text)


def as_conditions(where: Any) -> tuple[Condition, ...]:
    """Return the conditions in "shop=2" or "status!=void", in a list of those, or in a dict."""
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
