"""Tell which part of a stamp, such as the year or the hour, each `--time` column holds."""

import re
from itertools import permutations

from alloc_env.errors import InputError
from alloc_planner.history.parsing.dates import (
    CLOCK_AFTER_DATE,
    FIRST_YEAR,
    LAST_YEAR,
    could_be_date,
)

_SCHEMES = [
    ("date", "clock"),
    ("year", "month"),
    ("year", "week"),
    ("year", "quarter"),
    ("date", "hour", "minute"),
    ("year", "month", "day"),
    ("date", "hour", "minute", "second"),
    ("year", "month", "day", "clock"),
    ("year", "month", "day", "hour", "minute"),
]
_NAMES = {
    "year": "year yr yyyy yy jahr année annee año ano anno jaar år 年",
    "quarter": "quarter qtr q quartal trimestre",
    "month": "month mon mo mnth mth monat mois mes mês mese maand 月",
    "week": "week wk kw woche semaine semana settimana",
    "day": "day dd dy dom tag jour día dia giorno dag 日",
    "hour": "hour hr hh h stunde heure hora ora uur 時",
    "minute": "minute min mi minuto minuut 分",
    "second": "second sec ss",
}
_RANGES = {
    "year": (FIRST_YEAR, LAST_YEAR),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 60),
}
_WORD = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+")  # in order_year, OrderYear or YEAR
_SMALL_NUMBER = re.compile(r"(\d{1,4})(?:\.0+)?[年月日時分]?")  # 2024, 7.0, 7月
_TIME_OF_DAY = re.compile(r"\d{1,2}(:\d\d|h|\.\d\d$|\s*[ap]\.?m|時)|\d+ days? |1899-|1900-01-01")
_PLAIN_NUMBER = re.compile(r"[\d.,]+")
_SAMPLE = 2_000


def assign_parts(columns: dict[str, list[str]], date_order: str | None) -> dict[str, str]:
    """Return the name of the column that holds each part, such as "date" or "hour".

    `columns` has the different texts of each. A doubt that `date_order` does not settle is refused.
    """
    possible = {name: _parts_that_fit(name, texts[:_SAMPLE]) for name, texts in columns.items()}
    if len(columns) == 2:  # beside a date, numbers are a time of day, whatever they are called
        possible = {name: parts | {"clock"} for name, parts in possible.items()}
    fitting = [
        dict(zip(scheme, names, strict=True))
        for scheme in _SCHEMES
        if len(scheme) == len(columns)
        for names in permutations(columns)
        if all(part in possible[name] for part, name in zip(scheme, names, strict=True))
    ]
    listed = ", ".join(f"{name!r} ({texts[0]:.20})" for name, texts in columns.items())
    if not fitting:
        raise InputError(
            f"the --time columns {listed} do not make up a date and a time of day; "
            "--time-format says how to read them, joined by spaces"
        )
    if len(columns) == 2:  # numbers up to 12 beside a year are months, unless named otherwise
        return fitting[0]
    if date_order is not None:
        fitting = [each for each in fitting if _agrees(each, list(columns), date_order)]
    if len(fitting) != 1:
        raise InputError(
            f"neither names nor values tell the --time columns {listed} apart; settle it with "
            "--date-order, or with --time-format, which reads them joined by spaces"
        )
    return fitting[0]


def _agrees(parts: dict[str, str], names: list[str], date_order: str) -> bool:
    """Return whether the day and the month of `parts` come in `date_order` among `names`."""
    if "day" not in parts:
        return True
    return (names.index(parts["day"]) < names.index(parts["month"])) == (date_order == "dmy")


def whole_number(text: str) -> int | None:
    """Return the number in a `text` such as 2024, 7.0 or 7月; else None."""
    found = _SMALL_NUMBER.fullmatch(text)
    return int(found[1]) if found else None


def parts_named_in(heading: str) -> list[str]:
    """Return the parts of a stamp that `heading` has a word for: ["year"] for OrderYear or Jahr."""
    words = {word.lower() for word in _WORD.findall(heading)}
    return [part for part, names in _NAMES.items() if words.intersection(names.split())]


def _parts_that_fit(name: str, texts: list[str]) -> set[str]:
    """Return the parts of a stamp that the column `name` could hold, given its `texts`.

    Most of the texts decide, so that one bad cell is later named by its line.
    """
    texts = [text for text in texts if text] or [""]
    named = parts_named_in(name)
    numbers = [number for text in texts if (number := whole_number(text)) is not None]
    if 2 * len(numbers) <= len(texts):
        return _parts_in_words(texts[:20])
    if len(named) == 1:
        return {"hour", "clock"} if named == ["hour"] else {named[0]}
    fitting = {
        part for part, (low, high) in _RANGES.items() if low <= min(numbers) <= max(numbers) <= high
    }
    return fitting | {"clock"}


def _parts_in_words(texts: list[str]) -> set[str]:
    """Return the parts of a stamp that `texts` could be, where most are not small whole numbers."""

    def mostly(truths: list[bool]) -> bool:
        return 2 * sum(truths) >= len(truths)

    if mostly([bool(_TIME_OF_DAY.match(text)) for text in texts]):
        return {"clock"}
    if mostly([could_be_date(CLOCK_AFTER_DATE.sub("", text)) for text in texts]):
        return {"date", "clock"}
    if mostly([bool(_PLAIN_NUMBER.fullmatch(text)) for text in texts]):
        return {"date", "clock"}  # a spreadsheet's count of days, or its fraction of one
    if mostly([could_be_date(f"2024 {text}") for text in texts]):
        return {"month"}  # or w05 or q1, which say what they are
    return {"clock"}
