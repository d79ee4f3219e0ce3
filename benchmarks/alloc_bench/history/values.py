"""The cells of a column as numbers, flags or categories.

A cell that cannot be read is marked, and raises no error yet: its row may be a footer, or belong to
one series of many.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from alloc_bench.history.columns import Table
from alloc_bench.history.grid import Texts, distinct, map_distinct, matching
from alloc_bench.history.history import Values
from alloc_bench.history.numerals import is_missing, is_number, marked_numbers, parse_numbers
from alloc_bench.history.options import Options
from alloc_env.checks import Array, Indices, Mask
from alloc_env.files import errors_prefixed_with

_TRUE = re.compile(r"1([.,]0+)?|true|t|yes|y|wahr|ja|vrai|oui|x", re.IGNORECASE)
_FALSE = re.compile(r"0([.,]0+)?|false|f|no|n|falsch|nein|faux|non", re.IGNORECASE)


def read_numbers(table: Table, name: str, rows: Indices, options: Options) -> tuple[Array, Mask]:
    """For all of the table's rows: the value, NaN if missing, and whether it is no number.

    Only `rows` are read. Each file has its own decimal mark.
    """
    values, bad = np.full(len(table.lines), np.nan), np.zeros(len(table.lines), bool)
    for file, own in enumerate(table.by_file(rows)):
        texts, delimiter = table.named[name], table.delimiters[file]
        texts = texts if len(own) == len(texts) else texts.take(own)
        plain = _plain_numbers(texts, delimiter, options.decimal)
        if plain is not None:
            values[own] = plain
            continue
        with errors_prefixed_with(table.sources[file]):
            values[own], bad[own] = _any_numbers(texts, name, table.lines[own], delimiter, options)
    if options.missing:
        values[np.isin(values, marked_numbers(options.missing))] = np.nan
    return values, bad


def _plain_numbers(texts: Texts, delimiter: str, decimal: str | None) -> Array | None:
    """The usual case, which Arrow reads at once: digits, and a decimal mark beyond doubt."""
    mark = decimal or "."
    if decimal is None and delimiter != ",":
        mark = "," if pc.any(pc.match_substring(texts, ",")).as_py() else "."
        marked = texts.filter(pc.match_substring(texts, mark))
        if len(marked) and matching(marked[:1_000], rf"[{mark}]\d{{3}}$").all():
            return None
    if mark == ",":
        if pc.any(pc.match_substring(texts, ".")).as_py():
            return None
        texts = pc.replace_substring(texts, ",", ".")
    texts = pc.if_else(pc.equal(texts, ""), pa.scalar(None, pa.string()), texts)
    try:
        texts[:100].cast(pa.float64())  # a refusal takes as long as the column is
        values = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return None if np.isinf(values).any() else values


def _any_numbers(
    texts: Texts, name: str, lines: Indices, delimiter: str, options: Options
) -> tuple[Array, Mask]:
    codes, different = distinct(texts)
    markers = {marker.casefold() for marker in options.missing}
    different = ["" if text.casefold() in markers else text for text in different]
    bad = np.array([not (is_number(text) or is_missing(text)) for text in different], bool)
    readable = ["" if is_bad else text for text, is_bad in zip(different, bad, strict=True)]

    def place(index: int) -> str:
        return f"{name!r} at line {lines[np.argmax(codes == index)]}"

    return parse_numbers(readable, place, delimiter, options.decimal)[codes], bad[codes]


def read_flags(texts: Texts, options: Options) -> tuple[Array, Mask]:
    """1, 0 or NaN for each of `texts`, and whether it is no flag. If none says no, a blank does."""

    def flag(text: str) -> float:
        if text in options.missing or is_missing(text):
            return np.nan
        if _TRUE.fullmatch(text):
            return 1
        return 0 if _FALSE.fullmatch(text) else -1

    flags = map_distinct(texts, flag, float)
    return flags if (flags == 0).any() else np.nan_to_num(flags), flags < 0


def holds_numbers(texts: Texts, options: Options) -> bool:
    """Whether `texts` are numbers or categories. One word among many numbers is a fault."""
    different = texts.unique()[:1_000].to_pylist()
    given = [text for text in different if not is_missing(text) and text not in options.missing]
    return sum(map(is_number, given)) >= 0.9 * len(given)


def read_categories(texts: Texts, options: Options) -> Values:
    """`texts`, with "" for a marker. "none" is not missing here: it may name a promotion."""
    return map_distinct(texts, lambda text: "" if text in options.missing else text, object)
