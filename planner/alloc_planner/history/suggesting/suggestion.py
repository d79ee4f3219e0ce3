"""Suggest the keywords that read a file: guess them from its columns, and try them on it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from alloc_env.errors import InputError, held_notices
from alloc_planner.history.files.sources import open_grids
from alloc_planner.history.files.table import with_given_header
from alloc_planner.history.history import Histories, History
from alloc_planner.history.options import Options, as_column_names, as_delimiter
from alloc_planner.history.reading import read_history
from alloc_planner.history.suggesting.roles import Keywords, guess_keywords
from alloc_planner.history.suggesting.sample import Column, names_for_headerless, sample_columns

_REMEDIES: list[Keywords] = [  # each settles a doubt that may stop the reading
    {"fill": "zero"},
    {"decimal": "."},
    {"decimal": ","},
    {"cumulative": True},
    {"episode": "year"},
    {"episode": "day", "fill": "zero"},
    {"resample": "1h", "fill": "zero"},
    {"resample": "1d", "fill": "zero"},
]


class Suggestion(NamedTuple):
    """Keywords to add to those that a user gave."""

    keywords: Keywords
    doubtful: tuple[str, ...] = ()  # those of them that settle a doubt, and may do so wrongly
    obstacle: str | None = None  # the error that reading with them still gives


def suggest_keywords(source: Any, given: Keywords, has_prices: bool = False) -> Suggestion | None:
    """Return what to add to the `given` keywords of `read_history`, so that it reads `source`.

    Return None if the file cannot be opened, or its columns suggest nothing. If the user
    `has_prices` of their own, none are looked for.
    """
    stated = {name: value for name, value in given.items() if value not in (None, False, ())}
    with held_notices():
        if stated.get("time") and (as_it_is := _tried(source, given, {}, remedies=[])):
            return as_it_is
        columns, names = _first_columns(source, stated)
        guess = guess_keywords(columns, stated | {"has_prices": has_prices}) if columns else None
        if guess is None:
            return _tried(source, given, {}, remedies=[])
        guess = {"columns": ",".join(names)} | guess
        guess = {name: value for name, value in guess.items() if value and name not in stated}
        return _tried(source, given, guess, _remedies(columns, stated))


def _tried(
    source: Any, given: Keywords, guess: Keywords, remedies: Iterable[Keywords]
) -> Suggestion | None:
    """Return the `guess`, with the first of the `remedies` that it needs to read `source`.

    If some product has no price, a guessed column of money is left out, so that a plan runs.
    """
    obstacle = None
    for remedy in ({}, *remedies):
        try:
            histories = _read_all(source, given | guess | remedy)
        except InputError as error:
            obstacle = obstacle or str(error)
            continue
        if any(each.prices is not None and np.isnan(each.prices).all() for each in histories):
            guess = {name: guess[name] for name in guess if name not in ("price", "revenue")}
        return Suggestion(guess | remedy, doubtful=tuple(remedy))
    return Suggestion(guess, obstacle=obstacle) if guess else None


def _first_columns(source: Any, stated: Keywords) -> tuple[list[Column], list[str]]:
    """Return a sample of the first table in `source`, and the names made up if it has no header.

    There are no columns if it will not open.
    """
    try:
        options = Options(
            columns=as_column_names(stated.get("columns")),
            delimiter=as_delimiter(stated.get("delimiter")),
            encoding=stated.get("encoding"),
            sheet=stated.get("sheet"),
            takes_longest_sheet=True,
        )
        grids = open_grids(source, options)
        if grids is None:
            return [], []
        _, grid = next(grids)
        names = [] if options.columns else names_for_headerless(grid)
        options = replace(options, columns=options.columns or tuple(names))
        return sample_columns(with_given_header(grid, options)), names
    except InputError:
        return [], []


def _remedies(columns: list[Column], stated: Keywords) -> list[Keywords]:
    """Return the keywords that might settle a doubt, the likeliest first, but none `stated`."""
    has_dollars = any("$" in cell for column in columns for cell in column.cells[:20])
    remedies = [{"date_order": "mdy" if has_dollars else "dmy"}, *_REMEDIES]
    return [remedy for remedy in remedies if not remedy.keys() & stated.keys()]


def _read_all(source: Any, keywords: Keywords) -> list[History]:
    """Return every history in `source`. Raise `InputError` if even one cannot be read."""
    read = read_history(source, **keywords)
    if not isinstance(read, Histories):
        return [read]
    for name, reason in read.errors.items():
        raise InputError(f"{name}: {reason}")
    return list(read.values())
