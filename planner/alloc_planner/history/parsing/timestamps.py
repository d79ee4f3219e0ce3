"""Parse the `--time` columns, which may hold a stamp's parts, into each row's local time."""

import re
import unicodedata
from collections.abc import Callable
from datetime import date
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
from alloc_planner.history.parsing.dates import could_be_date, read_dates
from alloc_planner.history.parsing.stamp_parts import assign_parts, whole_number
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
# What parts from and to. A bare dash or slash does so only before a whole date.
_UNTIL = "\\s+(?:[-/]|to|bis)\\s+|\\s*[\u2013\u2014~]\\s*"
_UNTIL_DATE = (
    r"(:\d\dz?)[-/]\d{1,4}[-./]\d\d?[-./]\d"  # :00-31.01.2024
    r"|(^\d{4}-\d\d-\d\d)/\d{4}-"  # 2024-01-01/2024-01-07
)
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
    """Return the time of each row, from the `--time` columns. `place` names a row, for an error."""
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
    """Return the local time that an option gives as `text`, or None if it is no date."""
    if text.strip().lower() in _DAYS_FROM_TODAY:
        return (date.today().toordinal() - _EPOCH + _DAYS_FROM_TODAY[text.strip().lower()]) * DAY
    if _NUMBER.fullmatch(text) and not could_be_date(text[:8]):  # a count of days is no date here
        return None
    style = StampFormat(date_order, timezone=timezone if _ZONED.search(text) else None)
    with held_notices():
        time = _from_one_column(pa.array([text.strip()]), style, lambda _: repr(text)).times[0]
    return None if time == NEVER else int(time)


def _from_one_column(texts: Texts, style: StampFormat, place: Place) -> Stamps:
    """Return the time of each of `texts`, which hold a date and perhaps a time of day."""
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
    """Return `stamps` with a day added to those after midnight that kept their evening's date.

    That is done only if nearly every date ends in such rows: for a night under `--starts`, or where
    24:00 is written as 00:00.
    """
    times = stamps.times
    if (times[1:] >= times[:-1]).all() or (times == NEVER).any():
        return stamps
    days, clocks = np.divmod(times, DAY)
    begins_date = np.append(True, np.diff(days) != 0)
    clock_goes_back = ~begins_date & np.append(False, np.diff(clocks) < 0)
    runs = np.cumsum(begins_date) - 1  # of rows with one date
    wraps_in_run = np.bincount(runs, clock_goes_back)
    most_dates_wrap_once = wraps_in_run.max() <= 1 and wraps_in_run.mean() >= 0.75
    dates_rise = 2 * np.count_nonzero(np.diff(days[begins_date]) > 0) >= len(wraps_in_run)
    if not (most_dates_wrap_once and dates_rise):
        return stamps
    wraps_so_far = np.cumsum(clock_goes_back)
    is_after_midnight = wraps_so_far > wraps_so_far[begins_date][runs]
    moved, latest = np.where(is_after_midnight, times + DAY, times), clocks[is_after_midnight].max()
    if latest < (style.day_starts or 0):
        notice("Rows after midnight have the date of the evening before, and were moved on a day.")
        return stamps._replace(times=moved)
    midnight_only_ends_days = latest == 0 and clocks[~is_after_midnight].all()
    return Stamps(moved, stamps.marks or "end") if midnight_only_ends_days else stamps


def could_be_stamp(text: str, style: StampFormat) -> bool:
    """Return whether `text` could be a cell of a `--time` column, as against a remark."""
    if style.time_format is not None and style.columns == 1:
        return bool(_by_format(pa.array([text]), style.time_format)[0][0] != NEVER)
    texts = _plain(pa.array([text]))
    text = texts[0].as_py()
    if _is_interval(text):
        texts = _without_ends(texts)
    return bool(_NUMBER.fullmatch(text)) or could_be_date(_split(texts)[0][0].as_py())


def _plain(texts: Texts) -> Texts:
    """Return `texts` in lower case, and without full-width digits or unusual spaces."""
    if pc.all(pc.string_is_ascii(texts)).as_py():
        return pc.ascii_lower(texts)
    texts = pc.utf8_lower(pc.utf8_normalize(texts, "NFKC"))
    if pc.any(pc.match_substring_regex(texts, _KOREAN_LETTER)).as_py():
        texts = pa.array(
            [unicodedata.normalize("NFC", text) for text in texts.to_pylist()], texts.type
        )
    return pc.replace_substring_regex(texts, r"([日)])(\d)", r"\1 \2")


def _from_iso(texts: Texts) -> Ticks | None:
    """Return the times of `texts` if all are ISO 8601, which Arrow reads at once; else None.

    Arrow refuses 24:00, and any time zone.
    """
    try:
        texts[:100].cast(pa.timestamp("us"))  # a refusal takes as long as the column is
        times = texts.cast(pa.timestamp("us")).cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return _within_reason(times)


def _within_reason(times: Ticks) -> Ticks:
    """Return `times` with NEVER for those that are centuries away, except for 9999-12-31."""
    is_placeholder = times >= _PLACEHOLDERS  # such a row is later set aside as a stray
    return np.where(((times >= _EARLIEST) & (times < _LATEST)) | is_placeholder, times, NEVER)


def _by_format(texts: Texts, pattern: str) -> tuple[Ticks, Array]:
    """Return the local times of `texts` by a `strptime` pattern, and their minutes ahead of UTC.

    A time is NEVER where the pattern does not fit. The minutes are NaN if it has no %z.
    """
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
    """Return local times and their minutes ahead of UTC, if `texts` are numbers; else None.

    They may be packed digits such as 2024013113, a spreadsheet's count of days, or Unix times.
    """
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
    """Return whether `text` is a date and a clock in digits alone, such as 2024013113.

    As a Unix time, that would lie in the 2030s.
    """
    return len(text) in _PACKED and text.startswith("20") and could_be_date(text[:8])


def _is_interval(text: str) -> bool:
    """Return whether a stamp gives from and to, as against a date, a dash and a time of day."""
    if re.search(_UNTIL_DATE, text):
        return True
    found = _INTERVAL.fullmatch(text)
    if not found:
        return False
    start, end = found.groups()
    return bool(_BARE_CLOCK.search(start)) or (could_be_date(start) and not _BARE_CLOCK.match(end))


def _without_ends(intervals: Texts) -> Texts:
    """Return the start of each of `intervals`, which are texts like "from - to"."""
    return pc.replace_substring_regex(intervals, _INTERVAL_END, r"\1\2")


def _split(texts: Texts) -> tuple[Texts, Texts]:
    """Return the date of each stamp in `texts`, and its time of day; "" if it has none."""
    parts = pc.extract_regex(texts, _NUMERIC_STAMP)
    if parts.null_count:
        parts = pc.if_else(parts.is_valid(), parts, pc.extract_regex(texts, _WORDY_STAMP))
    dates, clocks = parts.flatten()
    return pc.coalesce(dates, texts), clocks.fill_null("")


def _each_clock(texts: Texts) -> Clocks:
    """Return the time of day in each of `texts`."""
    codes, different = distinct(texts)
    return read_clocks(different).take(codes)


def _days(texts: Texts, style: StampFormat, place: Place) -> Ticks:
    """Return the midnight that begins each date in `texts`, or NEVER for what is no date."""
    codes, different = distinct(texts)
    dates = read_dates(different, style.date_order, lambda i: place(int(np.argmax(codes == i))))
    days = [(day.toordinal() - _EPOCH) * DAY if day else NEVER for day in dates]
    return np.array(days, np.int64)[codes]


def _combined(days: Ticks, clocks: Clocks, style: StampFormat) -> Stamps:
    """Return the stamps that `days` and `clocks` make together, in `--timezone` if it is given."""
    seconds = clocks.seconds
    unreadable = (days == NEVER) | np.isnan(seconds)
    local = days + np.round(np.nan_to_num(seconds) * SECOND).astype(np.int64)
    local[unreadable] = NEVER
    times = in_zone(local, clocks.offsets, style.timezone)
    if clocks.are_spans:
        return Stamps(times, "start")
    days_end_at_24 = (seconds == 86_400).any() and not (seconds == 0).any()
    return Stamps(times, "end" if days_end_at_24 else None)


def _from_parts(columns: dict[str, Texts], style: StampFormat, place: Place) -> Stamps:
    """Return the time of each row from several `columns`, such as a date and an hour."""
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
    """Return each row's date as a text that leaves no doubt: 2024 1 31, or 2024 week 5."""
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
