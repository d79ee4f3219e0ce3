"""Read the table that `--products` names: each series' price, cost, salvage, pack and service."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from alloc_env.checks import MAX_AMOUNT, Array, Indices
from alloc_env.errors import InputError, counted, notice, shortened
from alloc_env.files import errors_prefixed_with, input_files
from alloc_planner.history.files.headers import matching_columns, name_key
from alloc_planner.history.files.sources import open_grids, paths_in
from alloc_planner.history.files.table import FileTable, Grid, table_below_header
from alloc_planner.history.history import History
from alloc_planner.history.long.column_reader import read_numbers
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts, matching, unguarded
from alloc_planner.history.parsing.numbers import as_it_looks
from alloc_planner.history.product_terms import ProductTerms
from alloc_planner.history.records import series_name

Key = tuple[str, ...]  # a product's values in the columns that name it

_OTHER_HEADINGS = {  # beside the term's own name
    "price": ("unit price", "selling price", "sale price", "retail price", "price per unit"),
    "cost": ("unit cost", "cost price", "cost per unit", "cost per item"),
    "salvage": ("salvage value", "salvage price"),
    "pack": ("pack size",),
    "service": ("service level",),
}
_UNIT_AFTER_HEADING = re.compile(r"\s*(\(.{1,10}\)|\[.{1,10}\]|[$€£¥%]|\b[A-Z]{3})$")  # Price (€)
_WHOLE = re.compile(r"^(\d+)\.0+$")  # 1001.0, as a spreadsheet may write an article's number


@dataclass(frozen=True)
class Products:
    """The terms in a products table, for the series that it was read for."""

    by_series: dict[str, ProductTerms]  # by `_identity`, for the series that have a row
    files: tuple[Path, ...] = ()  # that were read, which no output may replace

    def terms_of(self, history: History) -> ProductTerms:
        """Return the terms of the series of `history`; all None if the table has no row for it."""
        return self.by_series.get(_identity(history), ProductTerms())


def read_products(
    source: Any, histories: Sequence[History], unread: Iterable[str] = ()
) -> Products:
    """Return the terms that the file or DataFrame `source` gives for each of `histories`.

    The table names a product by the `--series` columns, or by some of them, so that one row may
    serve every shop. Case and spacing matter only where they tell two rows apart. Rows that match
    no product get a notice, unless they are for one of the series that are `unread`, by name.

    Raises:
        InputError: for a repeated product or a number that cannot hold, with its line.
    """
    grids = open_grids(source, Options())
    if grids is None:
        raise InputError("--products takes a file or a DataFrame")
    (name, grid), *more = grids
    if more:
        raise InputError(f"--products takes one table, but there is also {more[0][0]}")
    with errors_prefixed_with(name):
        key_headings, term_headings = _find_columns(grid, histories)
        table = table_below_header(name, grid, [*key_headings.values(), *term_headings.values()])
        rows, keys = _rows_of_products(table, list(key_headings.values()), term_headings)
    terms = _read_terms(table, rows, term_headings)

    index = _Index(keys)
    by_series, matched = {}, set()
    for history in histories:
        place = index.find(tuple(history.key[column] for column in key_headings))
        if place is not None:
            by_series[_identity(history)] = terms[place]
            matched.add(place)
    unread_names = [f"/{_loosely(name)}/" for name in unread]
    unmatched = [
        f"{series_name(list(key))} (line {table.lines[rows[place]]})"
        for place, key in enumerate(keys)
        if place not in matched
        and not any(all(f"/{_loosely(part)}/" in name for part in key) for name in unread_names)
    ]
    if unmatched:
        notice(
            f"{name} has {counted(len(unmatched), 'row')} for no product of the history: "
            f"{shortened(unmatched, 5)}."
        )
    return Products(by_series, input_files(paths_in(source)))


def _identity(history: History) -> str:
    """Return a text that tells the series of `history` from the file's others."""
    return "\0".join(history.key.values()) if history.key else history.name


def _find_columns(
    grid: Grid, histories: Sequence[History]
) -> tuple[dict[str, str], dict[str, str]]:
    """Return the table's heading for each `--series` column that it has, and for each term.

    For a `--series` column that it lacks, it may have one of another name with the same values.
    """
    series_columns = list(histories[0].key)
    headers = [(row, _term_headings(row)) for row in grid.head(30)]
    header, terms = max(headers, key=lambda each: (len(each[1]), sum(map(bool, each[0]))))
    if not terms:
        raise InputError(
            f"--products needs a column called {', '.join(ProductTerms._fields[:-1])} or service, "
            f"but the header has {shortened(repr(cell) for cell in header if cell)}"
        )
    keys = {
        column: header[found[0]]
        for column in series_columns
        if (found := matching_columns(header, column)) and header[found[0]] not in terms.values()
    }
    others = [cell for cell in header if cell and cell not in (*terms.values(), *keys.values())]
    for column in series_columns:
        candidates = {heading: grid.columns[header.index(heading)] for heading in others}
        if column not in keys and (heading := _column_naming(histories, column, candidates)):
            keys[column] = heading
            others.remove(heading)
            notice(f"The column {heading!r} of --products stands for {column!r}.", routine=True)
    if series_columns and not keys:
        raise InputError(f"--products needs the column {series_columns[-1]!r} of --series")
    keys = {column: keys[column] for column in series_columns if column in keys}
    if others:
        notice(f"These columns of --products are not read: {shortened(map(repr, others))}.")
    return keys, terms


def _column_naming(
    histories: Sequence[History], column: str, candidates: dict[str, Texts]
) -> str | None:
    """Return which of `candidates` has most of the values in a `--series` column; None for none."""
    wanted = {_loosely(history.key[column]) for history in histories} - {""}
    matches = {
        heading: len(wanted.intersection(map(_loosely, texts.to_pylist())))
        for heading, texts in candidates.items()
    }
    return max(matches, key=matches.__getitem__) if any(matches.values()) else None


def _term_headings(header: list[str]) -> dict[str, str]:
    """Return the heading in `header` of each term that it has, such as "Unit cost (€)" for cost."""
    bare = [name_key(_UNIT_AFTER_HEADING.sub("", cell) or cell) for cell in header]
    headings = {}
    for term, others in _OTHER_HEADINGS.items():
        own = [cell for cell, key in zip(header, bare, strict=True) if key == term]
        spellings = set(map(name_key, others))
        found = own or [cell for cell, key in zip(header, bare, strict=True) if key in spellings]
        if len(found) > 1:
            raise InputError(f"both {found[0]!r} and {found[1]!r} could be the {term}; rename one")
        if found:
            headings[term] = found[0]
    return headings


def _rows_of_products(
    table: FileTable, key_headings: list[str], term_headings: dict[str, str]
) -> tuple[Indices, list[Key]]:
    """Return the rows of `table` that describe a product, and the key of each.

    Repeats of the header and rows without a term, such as remarks, are none. A repeated key is
    refused.
    """
    has_a_term = np.any([matching(table.named[each], ".") for each in term_headings.values()], 0)
    rows = np.flatnonzero(has_a_term & ~table.is_header)
    if not len(rows):
        raise InputError("there is no product below the header")
    if not key_headings and len(rows) > 1:
        raise InputError("--products has several rows, so --series must tell the products apart")
    columns = [unguarded(table.named[heading]).take(rows).to_pylist() for heading in key_headings]
    keys = [tuple(_exactly(column[place]) for column in columns) for place in range(len(rows))]
    first_lines: dict[Key, int] = {}
    for key, line in zip(keys, table.lines[rows].tolist(), strict=True):
        if (first := first_lines.setdefault(key, line)) != line:
            raise InputError(f"line {line} repeats {series_name(list(key))!r} of line {first}")
    return rows, keys


def _read_terms(table: FileTable, rows: Indices, headings: dict[str, str]) -> list[ProductTerms]:
    """Return the terms in each of `rows`, from the columns with these `headings`."""
    columns = {term: _read_term(table, rows, term, heading) for term, heading in headings.items()}
    all_terms = []
    for place, line in enumerate(table.lines[rows].tolist()):
        given = {term: float(values[place]) for term, values in columns.items()}
        terms = ProductTerms(
            **{term: value for term, value in given.items() if not np.isnan(value)}
        )
        if complaint := _complaint(terms):
            raise InputError(f"{table.sources[0]}: line {line} has {complaint}")
        all_terms.append(terms)
    return all_terms


def _read_term(table: FileTable, rows: Indices, term: str, heading: str) -> Array:
    """Return the numbers of one `term` in `rows`, NaN where blank.

    A service level may be 0.95, 95% or 95. A cost or a salvage value in percent is refused.
    """
    texts = table.named[heading]
    in_percent = matching(texts, "%$")[rows]
    if term == "service":
        texts = pc.replace_substring_regex(texts, r"\s*%$", "")
    values, bad = read_numbers(replace(table, named={heading: texts}), heading, rows, Options())
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"{table.sources[0]}: {heading!r} at line {table.lines[row]} is "
            f"{table.cell(heading, row)!r:.40}, which is not an amount or blank"
        )
    values = values[rows]
    return (
        np.where(in_percent | (values > 1), values / 100, values) if term == "service" else values
    )


def _complaint(terms: ProductTerms) -> str | None:
    """Return what is wrong with `terms`, as in "a negative cost, -2"; None if nothing is."""
    for term, value in terms._asdict().items():
        if value is not None and value < 0:
            return f"a negative {term}, {value:g}"
        if value is not None and value > MAX_AMOUNT:
            return f"a {term} beyond the limit of {MAX_AMOUNT:g}"
    if terms.pack == 0:
        return "a pack of 0; leave it blank for single units"
    if terms.service is not None and not 0 < terms.service < 1:
        return f"a service level of {terms.service:.0%}, which is not between 0 and 100%"
    if terms.salvage and terms.cost is not None and terms.salvage >= terms.cost:
        return f"a salvage value of {terms.salvage:g}, which is not below the cost, {terms.cost:g}"
    return None


def _exactly(value: str) -> str:
    """Return `value` without the differences that nobody can see, and with 7 for 7.0."""
    return _WHOLE.sub(r"\1", as_it_looks(value))


def _loosely(value: str) -> str:
    """Return `value` without its case and spacing."""
    return "".join(_exactly(value).casefold().split())


class _Index:
    """Finds a product's row by its key: exactly, or else the only one alike but for case."""

    def __init__(self, keys: list[Key]) -> None:
        self._exact = {key: place for place, key in enumerate(keys)}
        self._alike: dict[Key, list[int]] = {}
        for place, key in enumerate(keys):
            self._alike.setdefault(tuple(map(_loosely, key)), []).append(place)

    def find(self, key: Key) -> int | None:
        """Return the place of the row for `key`, or None if there is none.

        A row that leaves one of several columns blank, such as the shop, serves any value there.
        """
        wider = [(*key[:j], "", *key[j + 1 :]) for j in range(len(key))] if len(key) > 1 else []
        places = map(self._find_as_it_is, [key, *wider])
        return next((place for place in places if place is not None), None)

    def _find_as_it_is(self, key: Key) -> int | None:
        """Return the place of the row with this very `key`, or None if there is none."""
        alike = self._alike.get(tuple(map(_loosely, key)), [])
        return self._exact.get(tuple(map(_exactly, key)), alike[0] if len(alike) == 1 else None)
