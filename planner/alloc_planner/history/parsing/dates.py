"""Parse dates. What one date leaves in doubt is settled from the whole column.

This needs no pandas, and needs Babel only for the names of months in other languages.
"""

import importlib.util
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from functools import cache
from typing import NamedTuple

from alloc_env.errors import InputError, notice
from alloc_planner.history.parsing.numbers import is_number

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
FIRST_YEAR, LAST_YEAR = 1700, 2200  # a date outside these is a slip, or a placeholder
CLOCK_AFTER_DATE = re.compile(r"(?:[Tt]|\s+)\d\d?:.*")  # T09:00

_LANGUAGES = (
    *("de", "de_AT", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "fi", "pl", "cs", "sk", "sl"),
    *("hr", "hu", "ro", "tr", "ru", "uk", "bg", "el", "ca", "id", "et", "lv", "lt", "is"),
)
_WEEK_WORDS = {"w", "wk", "week", "kw", "cw", "woche", "semaine", "semana", "週", "周"}
_QUARTER_WORDS = {"q", "qtr", "quarter"}
_FILLERS = {
    *("st", "nd", "rd", "th", "of", "at", "d", "de", "del", "er", "den"),
    *("m", "r", "\u0433", "\u0440"),  # for "year", in Lithuanian, Polish, Russian and Ukrainian
}
_WEEK_OF = re.compile(  # w/c 6 Jan
    r"^(w/[ce]|w\.[ce]|w(ee)?k[ _-]?(of|ending|ended|commencing|starting|beginning))(?![a-z])"
)
SERIAL_DAY = re.compile(r"[2-6]\d{4}([.,]0+)?")  # 45322, as a spreadsheet counts days
WEEK_ENDING = re.compile(r"\b(w/e|w\.e\.?|w(ee)?k[ _-]?end(ing|ed))(?![a-z])", re.IGNORECASE)
_TOKEN = re.compile(r"\d{1,14}|[^\W\d_]+")
_EAST_ASIAN = re.compile(r".요일|[年月日火水木金土曜第년월일]|星期.")  # 2025年1月6日(月)
_ORDERS = ("dmy", "mdy", "ymd")

Readings = dict[str, date | None]  # by the order of day, month and year; "" if that is plain


class Language(NamedTuple):
    """The names of months, with their numbers, and of weekdays; all without accents."""

    months: dict[str, int]
    weekdays: set[str]

    def month(self, word: str) -> int | None:
        """Return the number of the one month that `word` is or begins, or None."""
        if word in self.months:
            return self.months[word]
        begun = {number for name, number in self.months.items() if name.startswith(word)}
        return begun.pop() if len(begun) == 1 and len(word) >= 3 else None

    def knows(self, word: str) -> bool:
        """Return whether `word` is, or begins, the name of a month or a weekday."""
        is_weekday = len(word) >= 2 and any(name.startswith(word) for name in self.weekdays)
        return is_weekday or self.month(word) is not None


_ENGLISH = Language({name: number for number, name in enumerate(MONTHS, 1)}, set(WEEKDAYS))


def read_dates(
    texts: Sequence[str], order: str | None, place: Callable[[int], str]
) -> list[date | None]:
    """Return the date of each of a column's different `texts`, or None for what is no date.

    They come in the file's order. `order` is `--date-order`, and `place` names a text for an error.
    """
    tokens = [_tokens(text) for text in texts]
    months = month_numbers({word for each in tokens for word in _words(each)})
    pairs = [pair for pair in map(_year_and_number, tokens) if pair]
    weekly = len({number for _, number in pairs if 12 < number <= 53}) > 1
    readings = [_readings(each, months, weekly, order) for each in tokens]
    doubtful = [i for i, reading in enumerate(readings) if "" not in reading]
    if not doubtful:
        return [reading[""] for reading in readings]
    order_given = order is not None
    order = order or _settle_order({i: readings[i] for i in doubtful}, texts, place)
    dates = [reading.get("", reading.get(order)) for reading in readings]
    return _undo_half_conversion(dates, set(doubtful), texts, order_given)


def could_be_date(text: str) -> bool:
    """Return whether `text` is a date, a week, a month or a quarter, in any order or language."""
    tokens = _tokens(text[:60])
    if not any(token.isdecimal() for token in tokens):
        return False
    words = _words(tokens)
    return any(
        any(_readings(tokens, months, weekly, None).values())
        for months in _glossaries(set(words))
        for weekly in (False, True)
    )


def weekdays_in(text: str) -> list[int]:
    """Return the weekdays, from Monday as 0, in "sundays", "sat,sun" or "mon-wed"; else []."""
    weekdays = []
    for item in text.lower().split(","):
        words = [word.strip() for word in item.split("-", 1)]
        ends = [
            i
            for word in words
            for i, name in enumerate(WEEKDAYS)
            if len(word) > 2 and f"{name}s".startswith(word)
        ]
        if len(ends) != len(words):
            return []
        weekdays += [(ends[0] + later) % 7 for later in range((ends[-1] - ends[0]) % 7 + 1)]
    return weekdays


def month_numbers(words: set[str]) -> dict[str, int | None]:
    """Return the month that each of `words` names, or None for a weekday.

    The language is the one that knows them all, or else the most. Words that it lacks are left out.
    """
    glossaries = _glossaries(words)
    best = next(glossaries, None)
    if best is None:  # the odd cell is no date; let the others be read, so that it is named
        language = max(_languages(), key=lambda language: sum(map(language.knows, words)))
        return {word: language.month(word) for word in words if language.knows(word)}
    if not all(map(_ENGLISH.knows, words)):
        for other in glossaries:
            for word in words:
                if None not in (best[word], other[word]) and best[word] != other[word]:
                    raise InputError(
                        f"{word!r} is a different month in different languages; "
                        "write the months as numbers"
                    )
    return best


def _glossaries(words: set[str]) -> Iterator[dict[str, int | None]]:
    """Yield the month of each of `words`, or None for a weekday, in each language that has all."""
    for language in _languages():
        if all(map(language.knows, words)):
            yield {word: language.month(word) for word in words}
            if language is _ENGLISH:
                return


def _languages() -> Iterator[Language]:
    """Yield English, and then the other languages if Babel is installed."""
    yield _ENGLISH
    if importlib.util.find_spec("babel"):
        yield from map(_language, _LANGUAGES)


@cache
def _language(code: str) -> Language:
    """Return the names of months and weekdays in the language with this `code`, from Babel."""
    from babel.dates import get_day_names, get_month_names

    months, weekdays = {"mrz": 3} if code.startswith("de") else {}, set()  # as Excel has it
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for number, name in get_month_names(width, context, code).items():
                months.update(dict.fromkeys(_words(_tokens(name)), number))
            for name in get_day_names(width, context, code).values():
                weekdays.update(_words(_tokens(name)))
    return Language(months, weekdays)


def _tokens(text: str) -> list[str]:
    """Return the numbers and the words in `text`, without accents or fillers such as "of"."""
    if not text.isascii():
        text = unicodedata.normalize("NFKD", _EAST_ASIAN.sub(" ", text))
        text = "".join(letter for letter in text if not unicodedata.combining(letter))
    tokens = _TOKEN.findall(_WEEK_OF.sub("", text.lower()))
    return [token for token in tokens if token not in _FILLERS]


def _words(tokens: list[str]) -> list[str]:
    """Return the `tokens` that may name a month or a weekday: not numbers, "week" or "quarter"."""
    units = _WEEK_WORDS | _QUARTER_WORDS
    return [token for token in tokens if not token.isdecimal() and token not in units]


def _year_and_number(tokens: list[str]) -> tuple[int, int] | None:
    """Return the year and the month or week of 2024-05, 05/2024 or 202405; None for others."""
    if _words(tokens):
        return None
    numbers = [token for token in tokens if token.isdecimal()]
    if len(numbers) == 1 and len(numbers[0]) == 6:
        numbers = [numbers[0][:4], numbers[0][4:]]
    numbers.sort(key=len)
    if len(numbers) == 2 and len(numbers[0]) <= 2 and len(numbers[1]) == 4:
        return int(numbers[1]), int(numbers[0])
    return None


def _readings(
    tokens: list[str], months: dict[str, int | None], weekly: bool, order: str | None
) -> Readings:
    """Return the date that `tokens` make in each order, such as "dmy"; None where they make none.

    If the order is beyond doubt, the only key is "". With `weekly`, 2024-05 is a week.
    """
    numbers, words = [token for token in tokens if token.isdecimal()], _words(tokens)
    if any(word not in months for word in words):
        return {"": None}
    if pair := _year_and_number(tokens):
        year, number = pair
        if _QUARTER_WORDS.intersection(tokens):
            return {"": _date(str(year), 3 * number - 2, 1)}
        if weekly or _WEEK_WORDS.intersection(tokens):
            return {"": _thursday(year, number)}
        return {"": _date(str(year), number, 1)}
    named = [month for word in words if (month := months[word])]
    if named and len(numbers) < 3:  # the last, since "mar" is also a Tuesday
        return {"": _with_month_named(numbers, named[-1], order)}
    if len(numbers) == 1 and len(digits := numbers[0]) == 8:
        if plain := _date(digits[:4], int(digits[4:6]), int(digits[6:])):
            return {"": plain}
        numbers = [digits[:2], digits[2:4], digits[4:]] if order else []
    if len(numbers) != 3 or len(numbers) + len(words) < len(tokens):
        return {"": None}
    first, second, third = numbers
    if len(first) == 4:
        return {"": _date(first, int(second), int(third))}
    readings = {
        "dmy": _date(third, int(second), int(first)),
        "mdy": _date(third, int(first), int(second)),
        "ymd": _date(first, int(second), int(third)),
    }
    return readings if any(readings.values()) else {"": None}


def _with_month_named(numbers: list[str], month: int, order: str | None) -> date | None:
    """Return the date in `month` that one or two `numbers` give: a year, and perhaps a day."""
    if len(numbers) == 1:
        return _date(numbers[0], month, 1)
    if not numbers:
        return None
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) != 4)
    year, day = numbers if year_first else numbers[::-1]
    return _date(year, month, int(day))


def _date(year: str, month: int, day: int) -> date | None:
    """Return that date; None if it does not exist or is centuries away. 69 is 1969, 68 is 2068."""
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < 69 else 1900
    try:
        found = date(number, month, day)
        is_placeholder = found == date.max  # such a row is later set aside as a stray
        return found if FIRST_YEAR <= number <= LAST_YEAR or is_placeholder else None
    except (ValueError, OverflowError):
        return None


def _thursday(year: int, week: int) -> date | None:
    """Return the Thursday of an ISO `week`, which lies in its `year`; None if out of range."""
    if not (FIRST_YEAR <= year <= LAST_YEAR and 1 <= week <= 53):
        return None
    thursday = date.fromisocalendar(year, 1, 4) + timedelta(weeks=week - 1)
    return min(thursday, date(year, 12, 31))  # spreadsheets give every year a 53rd week


def _settle_order(
    doubtful: dict[int, Readings], texts: Sequence[str], place: Callable[[int], str]
) -> str:
    """Return the order, "dmy", "mdy" or "ymd", that reads all the `doubtful` dates, or the most.

    It is an error if two orders fit, or if some dates have the day first and others the month.
    """
    dates = {
        order: [day for each in doubtful.values() if (day := each[order])] for order in _ORDERS
    }
    fitting = [order for order in _ORDERS if len(dates[order]) == len(doubtful)]
    if "ymd" in fitting and len(fitting) > 1:  # two-digit years: the wrong way round spans decades
        spans = {order: _span(dates[order]) for order in fitting}
        if 2 * spans.pop("ymd") < min(spans.values()):
            return "ymd"
        fitting.remove("ymd")
    differing = [i for i, each in doubtful.items() if each["dmy"] != each["mdy"]]
    if len(fitting) > 1 and differing:
        raise InputError(
            f"dates such as {texts[differing[0]]!r} could have the day or the month first; "
            "settle it with --date-order dmy or --date-order mdy"
        )
    if fitting:
        return fitting[0]
    day_first = [i for i in differing if not doubtful[i]["mdy"]]
    month_first = [i for i in differing if not doubtful[i]["dmy"]]
    if day_first and month_first:
        raise InputError(
            f"{place(day_first[0])} has the day first, "
            f"but {place(month_first[0])} has the month first"
        )
    return max(_ORDERS, key=lambda order: len(dates[order]))


def _undo_half_conversion(
    dates: list[date | None], as_text: set[int], texts: Sequence[str], order_given: bool
) -> list[date | None]:
    """Return `dates` with day and month swapped back where a spreadsheet has mixed them up.

    One that expects the other order converts days 1 to 12 wrongly, and leaves the rest `as_text`.
    """
    read = {i: day for i, day in enumerate(dates) if day}
    converted = {i: day for i, day in read.items() if i not in as_text}
    only_early_days_converted = all((day.day <= 12) == (i in converted) for i, day in read.items())
    if not (converted and only_early_days_converted):
        return dates
    swapped = read | {i: date(day.year, day.day, day.month) for i, day in converted.items()}
    as_read, as_swapped = list(read.values()), list(swapped.values())
    is_closer = _in_order(as_swapped) and _span(as_swapped) < _span(as_read)
    if as_swapped == as_read or (_in_order(as_read) and not is_closer):
        return dates
    example = texts[next(i for i in read if swapped[i] != read[i])]
    if not (order_given or _in_order(as_swapped)):
        raise InputError(
            f"a spreadsheet may have swapped the day and month of dates such as {example!r}, since "
            "only days up to the 12th were converted; --date-order swaps them back"
        )
    notice(f"A spreadsheet swapped day and month in dates such as {example!r}; that was undone.")
    return [swapped.get(i) for i in range(len(dates))]


def _span(dates: list[date]) -> timedelta:
    """Return the time from the earliest of `dates` to the latest."""
    return max(dates) - min(dates)


def _in_order(dates: list[date]) -> bool:
    """Return whether `dates` are sorted, either way."""
    return dates in (sorted(dates), sorted(dates, reverse=True))


def is_date(cell: str) -> bool:
    """Return whether `cell` is a date, perhaps with a clock. A number is only if like 20240131."""
    if is_number(cell) and not (len(cell) == 8 and cell.isdecimal()):
        return False
    return could_be_date(CLOCK_AFTER_DATE.sub("", cell))
