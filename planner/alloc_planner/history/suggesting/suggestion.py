"""Suggest the keywords that read a file: guess them from its columns, and try them on it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from alloc_env.errors import InputError, held_notices
from alloc_planner.history.files.sources import open_grids
from alloc_planner.history.files.table import with_given_header
from alloc_planner.history.history import Histories
from alloc_planner.history.options import Options, as_column_names, as_delimiter
from alloc_planner.history.reading import read_history
from alloc_planner.history.suggesting.roles import Keywords, guess_keywords
from alloc_planner.history.suggesting.sample import Column, sample_columns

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
        if stated.get("time") and _obstacle(source, given) is None:
            return Suggestion({})
        columns = _first_columns(source, stated)
        guess = guess_keywords(columns, stated | {"has_prices": has_prices}) if columns else None
        if guess is None:
            return Suggestion({}) if _obstacle(source, given) is None else None
        guess = {name: value for name, value in guess.items() if value and name not in stated}
        obstacle = _obstacle(source, given | guess)
        if obstacle is None:
            return Suggestion(guess)
        for remedy in _remedies(columns):
            is_open = not remedy.keys() & stated.keys()
            if is_open and _obstacle(source, given | guess | remedy) is None:
                return Suggestion(guess | remedy, doubtful=tuple(remedy))
    return Suggestion(guess, obstacle=obstacle) if guess else None


def _first_columns(source: Any, stated: Keywords) -> list[Column]:
    """Return a sample of the columns of the first table in `source`; none if it will not open."""
    try:
        options = Options(
            columns=as_column_names(stated.get("columns")),
            delimiter=as_delimiter(stated.get("delimiter")),
            encoding=stated.get("encoding"),
            sheet=stated.get("sheet"),
            takes_longest_sheet=True,
        )
        grids = open_grids(source, options)
        return [] if grids is None else sample_columns(with_given_header(next(grids)[1], options))
    except InputError:
        return []


def _remedies(columns: list[Column]) -> Iterator[Keywords]:
    """Yield the keywords that might settle a doubt, the likeliest first."""
    has_dollars = any("$" in cell for column in columns for cell in column.cells[:20])
    yield {"date_order": "mdy" if has_dollars else "dmy"}
    yield from _REMEDIES


def _obstacle(source: Any, keywords: Keywords) -> str | None:
    """Return why `source`, or one of its series, cannot be read with `keywords`; None if it can."""
    try:
        read = read_history(source, **keywords)
    except InputError as error:
        return str(error)
    errors = read.errors if isinstance(read, Histories) else {}
    return next((f"{name}: {reason}" for name, reason in errors.items()), None)
