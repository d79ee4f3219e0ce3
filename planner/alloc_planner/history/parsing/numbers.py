"""Parse numbers, with a decimal point or comma and perhaps thousands marks."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from alloc_env.checks import Array
from alloc_env.errors import InputError, notice

MISSING = {"", "-", "--", "\u2013", "?", "na", "n/a", "#n/a", "nan", "null", "none"}

_UNLESS = "; if that is wrong, pass --decimal."
_GROUPING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_WHOLE = re.compile(r"^(-?\d+)\.0+$")  # 2.0
_SIGN = r"(?:(?:US|CA|AU|NZ|HK|MX|[ACRS])?\$|[€£¥₹₩₽₺₪₱฿₦₴円]|kr\.?|zł|Kč)"
_CODE = "(?:USD|EUR|GBP|CHF|CAD|AUD|SEK|NOK|DKK|PLN|INR)"  # apart from the digits, unlike EUR100
_CURRENCY = re.compile(rf"^([+-]?)\s*(?:{_SIGN}\s*|{_CODE}\s+)|(?:\s*{_SIGN}|\s+{_CODE})$")
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # from full-width characters
_STYLES = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, other in (".,", ",.")
}


def _tidy(cell: str) -> str:
    """Return `cell` without a currency sign or spaces between thousands, and with a plain minus."""
    cell = cell.strip()
    if not cell.isascii():
        cell = cell.translate(_NARROW).replace("\u2212", "-")
    if cell[:1] == "(" and cell[-1:] == ")":  # an accountant's negative
        cell = "-" + cell[1:-1]
    elif cell[:2] == "'-":  # guarded against a spreadsheet, which would take it for a formula
        cell = cell[1:]
    elif cell[-1:] == "-" and cell[:-1].rstrip()[-1:].isdigit():  # as some ledgers write it
        cell = "-" + cell[:-1].rstrip()
    return _GROUPING.sub("", _CURRENCY.sub(r"\1", cell))


def is_number(cell: str) -> bool:
    """Return whether `cell` is a number, with either decimal mark."""
    return len(cell) < 100 and any(style.fullmatch(_tidy(cell)) for style in _STYLES.values())


def is_missing(cell: str) -> bool:
    """Return whether `cell` is blank, or a usual marker such as NA."""
    return _tidy(cell).lower() in MISSING


def marked_numbers(markers: Sequence[str]) -> list[float]:
    """Return the values of those `--missing` markers that are numbers: -1 stands for -1.0 too."""
    numbers = [_tidy(marker).replace(",", ".") for marker in markers if is_number(marker)]
    return [float(number) for number in numbers if number.count(".") <= 1]


def same_value(cell: str, wanted: str) -> bool:
    """Return whether `cell` is `wanted`, in any case. 2.0 is 2, but 007 is a name and is not 7."""
    keys = [_WHOLE.sub(r"\1", as_it_looks(text)).casefold() for text in (cell, wanted)]
    return keys[0] == keys[1]


def as_it_looks(text: str) -> str:
    """Return `text` in one spelling of its accents and spaces, of those that look the same."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def parse_numbers(
    cells: Sequence[str],
    place: Callable[[int], str],
    delimiter: str = ",",
    decimal: str | None = None,
) -> Array:
    """Return the values of `cells`, NaN where missing.

    Unless it is given, the `decimal` mark is decided from all of them. `place` says where a cell
    is, for an error.
    """

    def shown(cell: str) -> str:
        return f"{place(cells.index(cell))} is {cell!r:.40}"

    point_is_decimal = delimiter == "," and decimal != ","
    if point_is_decimal and not re.search(r"[^0-9.-]", "".join(cells)):
        with suppress(ValueError):  # the usual case, and several times faster
            if not np.isinf(plainly := np.array([float(cell or "nan") for cell in cells])).any():
                return plainly
    tidied = {cell: _tidy(cell) for cell in dict.fromkeys(cells)}
    present = {cell: text for cell, text in tidied.items() if text.lower() not in MISSING}
    misfits = {  # for each decimal mark, the first cell that it cannot read
        mark: next((cell for cell, text in present.items() if not style.fullmatch(text)), None)
        for mark, style in _STYLES.items()
        if decimal in (None, mark)
    }
    marks = [mark for mark, misfit in misfits.items() if misfit is None]
    if not marks:
        if bad := next((cell for cell in present if not is_number(cell)), None):
            raise InputError(f"{shown(bad)}, which is not a number or blank")
        cause = f"the decimal mark is not {decimal!r}" if decimal else "decimal marks are mixed"
        raise InputError(f"{cause}: {' and '.join(map(shown, filter(None, misfits.values())))}")
    mark = marks[0] if len(marks) == 1 else _likelier_mark(list(present.values()), delimiter)
    plain = str.maketrans({",": None, ".": None} | {mark: "."})
    values = {cell: float(text.translate(plain)) for cell, text in present.items()}
    for cell, value in values.items():
        if abs(value) == np.inf:
            raise InputError(f"{shown(cell)}, which is too large")
    return np.array([values.get(cell, np.nan) for cell in cells], np.float64)


def _likelier_mark(texts: list[str], delimiter: str) -> str:
    """Return the decimal mark, "." or ",", of `texts` in which three digits follow every mark.

    So 1,234 could be either. A guess gets a notice, and a true doubt is refused.
    """
    marked = [text for text in texts if "," in text or "." in text]
    if not marked:
        return "."
    mark = "," if "," in marked[0] else "."
    if mark == "." and delimiter == ",":
        return "."
    bare = set(texts) - set(marked)
    longest_bare = max(map(len, bare), default=0)
    looks_like_thousands = longest_bare == 3 and min(map(len, marked)) == 5  # as 987 and 1,234 do
    if (mark, delimiter) == (",", ",") and bare:
        # Among whole numbers. A writer of decimals that drops ",000" would not write 2,130.
        keeps_zeros = any(text.endswith("0") for text in marked)
        looks_like_thousands = keeps_zeros or longest_bare >= 3 or len(bare) > len(marked)
    may_mark_thousands = (mark, delimiter) != (",", ";") and all(mark in text for text in marked)
    if looks_like_thousands and may_mark_thousands:
        notice(f"In numbers such as {marked[0]}, {mark!r} was read as a thousands mark{_UNLESS}")
        return "," if mark == "." else "."
    if mark == "." and delimiter != ";" and not any("," in text for text in marked):
        notice(f"In numbers such as {marked[0]}, '.' was read as a decimal point{_UNLESS}")
        return "."
    raise InputError(
        f"the {mark!r} in {marked[0]} could mark decimals or thousands; "
        "settle it with --decimal point or --decimal comma"
    )
