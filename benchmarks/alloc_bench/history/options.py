"""The reading options, checked against each other before any file is opened."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from alloc_bench.history.parsing.time_units import Start, duration
from alloc_env.checks import as_list
from alloc_env.errors import InputError, unknown

MOST_TIME_COLUMNS = 5

_CHOICES = {
    "episode": ("day", "week", "year"),
    "aggregate": ("sum", "mean"),
    "stamps": ("start", "end"),
    "fill": ("zero", "interpolate"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
}
_LONG_FORM_ONLY = (
    *("demand", "episode", "price", "resample", "stamps", "timezone", "count", "starts"),
    *("episode_by", "sold_out", "stock", "using", "last_of"),
)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_history`."""

    time: tuple[str, ...] = ()
    demand: str | None = None
    count: bool = False
    episode: str | None = None
    episode_by: str | None = None
    price: str | None = None
    sold_out: str | None = None
    stock: str | None = None
    using: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    last_of: tuple[str, ...] = ()
    where: tuple[tuple[str, str], ...] = ()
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
        for option in _LONG_FORM_ONLY:
            if getattr(self, option) and not self.time:
                flag = "--prices COLUMN" if option == "price" else f"--{option.replace('_', '-')}"
                raise InputError(f"{flag} is for long form, which needs --time")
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
        if self.count and (self.stock or self.aggregate == "mean"):
            raise InputError("--count adds up rows, so it takes no --stock or --aggregate mean")
        if self.demand in self.using:
            raise InputError("--using takes a column that is known in advance, unlike the demand")
        if self.starts is not None:
            if self.episode is None:
                raise InputError("--starts is for --episode day, week or year")
            Start.from_text(self.starts, self.episode)
        if self.resample is not None:
            duration(self.resample)

    @property
    def names_by_option(self) -> dict[str, list[str]]:
        """The columns that each option names, for those that were given."""
        given = {
            "time": self.time,
            "demand": [self.demand],
            "episode_by": [self.episode_by],
            "price": [self.price],
            "sold_out": [self.sold_out],
            "stock": [self.stock],
            "using": self.using,
            "series": self.series,
            "last_of": self.last_of,
            "where": [column for column, _ in self.where],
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


def as_conditions(where: Any) -> tuple[tuple[str, str], ...]:
    """Pairs of a column and a value, from "shop=2", a list of those, or {"shop": 2}."""
    if isinstance(where, Mapping):
        return tuple((str(name), value) for name in where for value in as_texts(where[name]))
    conditions = []
    for condition in as_texts(where):
        name, equals, value = condition.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"--where takes COLUMN=VALUE, not {condition!r:.60}")
        conditions.append((name.strip(), value.strip()))
    return tuple(conditions)
