"""Parse the `--time` columns, which may hold a stamp's parts, into each row's local time."""

import re
import unicodedata
from collections.abc import Callable
from datetime import date
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from alloc_env.checks import Array
from alloc_env.errors import InputError, held_notices, notice
from alloc_planner.history.parsing.cells import Texts, as_mask, distinct, map_distinct
from alloc_planner.history.parsing.clock_times import (
    Clocks,
    in_zone,
    read_clock_column,
    read_clocks,
)
from alloc_planner.history.parsing.dates import CLOCK_AFTER_DATE, could_be_date, read_dates
from alloc_planner.history.parsing.time_units import DAY, MINUTE, NEVER, SECOND, Ticks

Place = Callable[[int], str]

# These three are for Arrow, which has no look-around.
# 31.01.2024 13:00, 20240131t1300
_NUMERIC_STAMP = r"^(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8})(?:[t\s,_-]+(?P<clock>\d.*))?$"
# wed, 31 january 2024 1 pm
_WORDY_STAMP = (
    r"(?s)^(?P<date>.{4,60}?)[t\s,_]+"
    r"(?P<clock>\d\d?(?::\d\d|[.h]\d\d(?:[^\d.]|$)|\s*[ap]\.?m|[時时시]).*)$"
)
# What parts from and to. A bare dash or slash does so only between a clock and a whole date.
_UNTIL = "\\s+(?:[-/]|to|bis)\\s+|\\s*[\u2013\u2014~]\\s*"
_UNTIL_DATE = r"(:\d\dz?)[-/]\d{1,4}[-./]\d\d?[-./]\d"  # :00-31.01.2024
_INTERVAL_END = rf"(?:{_UNTIL}|{_UNTIL_DATE}).*$"

_INTERVAL = re.compile(rf"(.{{6,}}?)(?:{_UNTIL})(.+)")
_BARE_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?\s*([ap]m)?")  # 9:30 am
_KOREAN_LETTER = "[\u1100-\u11ff]"  # older releases of Arrow leave a syllable split into these
_NUMBER = re.compile(r"\d+([.,]\d+)?")
_ZONED = re.compile(r":\d\d\s*(z|utc|[+-]\d\d:?\d\d)$", re.IGNORECASE)  # 13:00+02:00
_DAYS_FROM_TODAY = {"today": 0, "tomorrow": 1}
_PACKED = {10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
_EARLIEST, _LATEST, _PLACEHOLDERS = np.array(["1700", "2201", "9999-12-31"], "M8[us]").astype(
    np.int64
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
    "year": (1700, 2200),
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


class StampFormat(NamedTuple):
    """What the reading options say of how stamps are written."""

    date_order: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    day_starts: int | None = None  # the clock time, where episodes follow the calendar
    columns: int = 1


class Stamps(NamedTuple):
    """The local time of each row."""

    times: Ticks  # NEVER where unreadable
    marks: str | None = None  # "start" or "end" of an interval, if the stamps themselves say


def read_stamps(columns: dict[str, Texts], style: StampFormat, place: Place) -> Stamps:
    """The time of each row, from the `--time` columns. `place` names a row, for an error."""
    if style.time_format is not None:
        joined = pc.binary_join_element_wise(*columns.values(), " ")
        stamps = Stamps(in_zone(*_by_format(joined, style.time_format), style.timezone))
    elif len(columns) > 1:
        parts = {name: _plain(texts) for name, texts in columns.items()}
        stamps = _from_parts(parts, style, place)
    else:
        stamps = _from_one_column(next(iter(columns.values())), style, place)
    return _past_midnight(stamps, style) if style.day_starts is not None else stamps


def read_moment(text: str, date_order: str | None, timezone: str | None) -> int | None:
    """The local time that an option gives as `text`, or None if it is no date."""
    if text.strip().lower() in _DAYS_FROM_TODAY:
        return (date.today().toordinal() - _EPOCH + _DAYS_FROM_TODAY[text.strip().lower()]) * DAY
    if _NUMBER.fullmatch(text) and not could_be_date(text[:8]):  # a count of days is no date here
        return None
    style = StampFormat(date_order, timezone=timezone if _ZONED.search(text) else None)
    with held_notices():
        time = _from_one_column(pa.array([text.strip()]), style, lambda _: repr(text)).times[0]
    return None if time == NEVER else int(time)


def _from_one_column(texts: Texts, style: StampFormat, place: Place) -> Stamps:
    if style.timezone is None and (times := _from_iso(texts)) is not None:
        return Stamps(times)
    texts = _plain(texts)
    if _is_packed(texts[0].as_py()):  # with its clock apart, the hour may be 24
        texts = pc.replace_substring_regex(texts, r"^(\d{8})((?:\d\d)+)$", r"\1t\2")
    if (numbered := _from_numbers(texts)) is not None:
        return Stamps(in_zone(*numbered, style.timezone))
    is_interval = _is_interval(texts[0].as_py())
    dates, clocks = _split(_without_ends(texts) if is_interval else texts)
    stamps = _combined(_days(dates, style, place), _each_clock(clocks), style)
    return stamps._replace(marks="start") if is_interval else stamps


def _past_midnight(stamps: Stamps, style: StampFormat) -> Stamps:
    """Rows that keep their evening's date go to the next day, if nearly every date ends in such.

    That is so for a night under `--starts`, and where 24:00 is written as 00:00.
    """
    times = stamps.times
    if (times[1:] >= times[:-1]).all() or (times == NEVER).any():
        return stamps
    days, clocks = np.divmod(times, DAY)
    begins_date = np.append(True, np.diff(days) != 0)
    goes_back = ~begins_date & np.append(False, np.diff(clocks) < 0)
    runs = np.cumsum(begins_date) - 1  # of rows with one date
    turns = np.bincount(runs, goes_back)
    dates_rise = 2 * np.count_nonzero(np.diff(days[begins_date]) > 0) >= len(turns)
    if turns.max() > 1 or turns.mean() < 0.75 or not dates_rise:
        return stamps
    turns_so_far = np.cumsum(goes_back)
    is_late = turns_so_far > turns_so_far[begins_date][runs]
    latest = clocks[is_late].max()
    if latest < (style.day_starts or 0):
        notice("Rows after midnight have the date of the evening before, and were moved on a day.")
        return stamps._replace(times=times + DAY * is_late)
    if latest == 0 and clocks[~is_late].all():
        return Stamps(times + DAY * is_late, stamps.marks or "end")
    return stamps


def could_be_stamp(text: str, style: StampFormat) -> bool:
    """Whether one cell of a `--time` column could be read, to tell a row of data from a remark."""
    if style.time_format is not None and style.columns == 1:
        return bool(_by_format(pa.array([text]), style.time_format)[0][0] != NEVER)
    texts = _plain(pa.array([text]))
    text = texts[0].as_py()
    if _is_interval(text):
        texts = _without_ends(texts)
    return bool(_NUMBER.fullmatch(text)) or could_be_date(_split(texts)[0][0].as_py())


def _plain(texts: Texts) -> Texts:
    """In lower case, and without full-width digits or unusual spaces."""
    if pc.all(pc.string_is_ascii(texts)).as_py():
        return pc.ascii_lower(texts)
    texts = pc.utf8_lower(pc.utf8_normalize(texts, "NFKC"))
    if pc.any(pc.match_substring_regex(texts, _KOREAN_LETTER)).as_py():
        texts = pa.array(
            [unicodedata.normalize("NFC", text) for text in texts.to_pylist()], texts.type
        )
    return pc.replace_substring_regex(texts, r"([日)])(\d)", r"\1 \2")


def _from_iso(texts: Texts) -> Ticks | None:
    """The usual case, which Arrow reads at once. It refuses 24:00, and any time zone."""
    try:
        texts[:100].cast(pa.timestamp("us"))  # a refusal takes as long as the column is
        times = texts.cast(pa.timestamp("us")).cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return _within_reason(times)


def _within_reason(times: Ticks) -> Ticks:
    is_placeholder = times >= _PLACEHOLDERS  # such a row is later set aside as a stray
    return np.where(((times >= _EARLIEST) & (times < _LATEST)) | is_placeholder, times, NEVER)


def _by_format(texts: Texts, pattern: str) -> tuple[Ticks, Array]:
    """Local times, and their minutes ahead of UTC."""
    codes, different = distinct(texts)

    def read(pattern: str, exact: bool) -> Ticks:
        try:
            times = pd.to_datetime(
                different, format=pattern, exact=exact, utc=True, errors="coerce"
            )
        except (ValueError, re.error) as error:
            raise InputError(f"--time-format {pattern!r} cannot be used: {error}") from None
        return _within_reason(times.tz_localize(None).to_numpy("M8[us]").astype(np.int64))[codes]

    if "%" not in pattern:
        raise InputError(f"--time-format takes a pattern like '%d.%m.%Y %H:%M', not {pattern!r}")
    instants = read(pattern, exact=True)
    if "%z" not in pattern:
        return instants, np.full(len(codes), np.nan)
    local = np.where(instants == NEVER, NEVER, read(pattern.partition("%z")[0], exact=False))
    return local, (local - instants) / MINUTE


def _from_numbers(texts: Texts) -> tuple[Ticks, Array] | None:
    """Packed digits such as 2024013113, a spreadsheet's count of days, or Unix times."""
    first = texts[0].as_py()
    if not _NUMBER.fullmatch(first):
        return None
    if len(first) in _PACKED:
        packed = _by_format(texts, _PACKED[len(first)])
        same_length = as_mask(pc.equal(pc.binary_length(texts), len(first)))
        if ((packed[0] != NEVER) & same_length).all():
            return packed
    numbers = pd.to_numeric(pc.replace_substring(texts, ",", ".").to_pandas(), errors="coerce")
    numbers = numbers.to_numpy(float, na_value=np.nan)
    if ((numbers >= 15_000) & (numbers <= 80_000)).all():
        notice("The time was read as a spreadsheet's count of days since 1900.")
        seconds = np.round((numbers + _SPREADSHEET_EPOCH - _EPOCH) * 86_400)
        return seconds.astype(np.int64) * SECOND, np.full(len(texts), np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        seconds = np.round(numbers / per_second)
        if ((seconds >= 3e8) & (seconds <= 5e9)).all():
            notice("The time was read as Unix time.")
            return seconds.astype(np.int64) * SECOND, np.zeros(len(texts))
    return None


def _is_packed(text: str) -> bool:
    """Ten digits that begin like 20240131 would be a Unix time in the 2030s."""
    return len(text) in _PACKED and text.startswith("20") and could_be_date(text[:8])


def _is_interval(text: str) -> bool:
    """Whether a stamp gives from and to, as against a date, a dash and a time of day."""
    if re.search(_UNTIL_DATE, text):
        return True
    found = _INTERVAL.fullmatch(text)
    if not found:
        return False
    start, end = found.groups()
    return bool(_BARE_CLOCK.search(start)) or (could_be_date(start) and not _BARE_CLOCK.match(end))


def _without_ends(intervals: Texts) -> Texts:
    return pc.replace_substring_regex(intervals, _INTERVAL_END, r"\1")


def _split(texts: Texts) -> tuple[Texts, Texts]:
    """Each stamp's date, and what follows it."""
    parts = pc.extract_regex(texts, _NUMERIC_STAMP)
    if parts.null_count:
        parts = pc.if_else(parts.is_valid(), parts, pc.extract_regex(texts, _WORDY_STAMP))
    dates, clocks = parts.flatten()
    return pc.coalesce(dates, texts), clocks.fill_null("")


def _each_clock(texts: Texts) -> Clocks:
    codes, different = distinct(texts)
    return read_clocks(different).take(codes)


def _days(texts: Texts, style: StampFormat, place: Place) -> Ticks:
    codes, different = distinct(texts)
    dates = read_dates(different, style.date_order, lambda i: place(int(np.argmax(codes == i))))
    days = [(day.toordinal() - _EPOCH) * DAY if day else NEVER for day in dates]
    return np.array(days, np.int64)[codes]


def _combined(days: Ticks, clocks: Clocks, style: StampFormat) -> Stamps:
    seconds = clocks.seconds
    unreadable = (days == NEVER) | np.isnan(seconds)
    local = days + np.round(np.nan_to_num(seconds) * SECOND).astype(np.int64)
    local[unreadable] = NEVER
    times = in_zone(local, clocks.offsets, style.timezone)
    if clocks.are_spans:
        return Stamps(times, "start")
    hours_end = (seconds == 86_400).any() and not (seconds == 0).any()
    return Stamps(times, "end" if hours_end else None)


def _from_parts(columns: dict[str, Texts], style: StampFormat, place: Place) -> Stamps:
    different = {name: texts.unique().to_pylist() for name, texts in columns.items()}
    names = assign_parts(different, style.date_order)
    parts = {part: columns[name] for part, name in names.items()}
    own_seconds = np.zeros(1)  # of a time of day that comes with the date
    if "date" not in parts:
        days = _days(_date_from_parts(parts), style, place)
    elif (numbered := _from_numbers(parts["date"])) is not None:
        days = np.where(numbered[0] == NEVER, NEVER, numbered[0] // DAY * DAY)
    else:
        dates, own_clocks = _split(parts["date"])
        days = _days(dates, style, place)
        own_seconds = _each_clock(own_clocks).seconds

    clocks = Clocks(np.zeros(len(days)), np.full(len(days), np.nan))
    if "clock" in parts:
        codes, texts = distinct(parts["clock"])
        clocks = read_clock_column(texts).take(codes)
    seconds = clocks.seconds
    for part, length, most in (("hour", 3600, 24), ("minute", 60, 59), ("second", 1, 60)):
        if part in parts:
            numbers = map_distinct(parts[part], whole_number, float)
            seconds = seconds + length * np.where(numbers <= most, numbers, np.nan)
    if ((own_seconds > 0) & (np.abs(own_seconds - seconds) >= 60)).any():
        raise InputError(f"{names['date']!r} has its own time of day; give it alone as --time")
    return _combined(days, clocks._replace(seconds=seconds), style)


def _date_from_parts(parts: dict[str, Texts]) -> Texts:
    """As text that leaves no doubt: 2024 1 31, 2024 w 5 or 2024 q 1."""
    pieces = []
    for part in ("year", "quarter", "week", "month", "day"):
        if part in parts:
            if part in ("quarter", "week"):
                pieces.append(part)
            piece = pc.replace_substring_regex(parts[part], r"\.0+$", "")
            if part == "year":
                piece = pc.replace_substring_regex(piece, r"^(69|[7-9]\d)$", r"19\1")
                piece = pc.replace_substring_regex(piece, r"^(\d\d)$", r"20\1")
            pieces.append(pc.if_else(pc.equal(piece, ""), "blank", piece))
    return pc.binary_join_element_wise(*pieces, " ")


def assign_parts(columns: dict[str, list[str]], date_order: str | None) -> dict[str, str]:
    """The name of the column for each part, from each column's different texts."""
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
    if "day" not in parts:
        return True
    return (names.index(parts["day"]) < names.index(parts["month"])) == (date_order == "dmy")


def whole_number(text: str) -> int | None:
    """The number in a `text` such as 2024, 7.0 or 7月; else None."""
    found = _SMALL_NUMBER.fullmatch(text)
    return int(found[1]) if found else None


def parts_named_in(heading: str) -> list[str]:
    """The parts of a stamp that a heading has a word for: ["year"] for OrderYear or Jahr."""
    words = {word.lower() for word in _WORD.findall(heading)}
    return [part for part, names in _NAMES.items() if words.intersection(names.split())]


def _parts_that_fit(name: str, texts: list[str]) -> set[str]:
    """By most of the values, so that one bad cell is later named by its line."""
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
