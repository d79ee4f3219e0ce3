"""Closing the books: on a file's one history, or on each of its series."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from alloc_bench.history.history import Histories, History
from alloc_bench.history.ledger import Books, Ledger
from alloc_bench.history.notices import NoticeGatherer
from alloc_bench.history.parsing.cells import Texts, distinct
from alloc_env.checks import Indices
from alloc_env.errors import InputError, held_notices, notice, shortened

_SEPARATOR = "\0"  # between the values that tell a series; no text holds it


class Outcome(NamedTuple):
    """A history, and what is needed to close its ledger."""

    history: History
    survivors: Indices  # the rows that are in it
    filled: float


class ParsedFile(NamedTuple):
    """A file that has been parsed, once for all of its series."""

    books: Books
    rows: Indices  # that hold data
    series: tuple[Indices, list[str]] | None  # of every row of the file, and their names
    history_of: Callable[[Indices], Outcome]


def series_of(named: dict[str, Texts], names: Sequence[str]) -> tuple[Indices, list[str]] | None:
    """Each row's series by the `named` columns `names`, and the series' keys; None for no names."""
    if not names:
        return None
    return distinct(pc.binary_join_element_wise(*(named[name] for name in names), _SEPARATOR))


def one_history(parsed: ParsedFile, name: str) -> History:
    """The history of all rows of `parsed`, with its `name` and its ledger."""
    history, survivors, filled = parsed.history_of(parsed.rows)
    ledger = parsed.books.close(np.arange(len(parsed.books.lines)), survivors, filled)
    _announce(ledger)
    return replace(history, name=name, ledger=ledger)


def each_series(parsed: ParsedFile, notices: NoticeGatherer) -> Histories:
    """The history of each series of `parsed`. Its name is put before its `notices`."""
    assert parsed.series is not None
    books, (codes, keys) = parsed.books, parsed.series
    rows = parsed.rows[np.argsort(codes[parsed.rows], kind="stable")]
    histories: dict[str, History] = {}
    failures: dict[str, str] = {}
    survivors, filled = [], 0.0
    for own in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1):
        name = "/".join(part or "(blank)" for part in keys[codes[own[0]]].split(_SEPARATOR))
        if name in histories or name in failures:
            raise InputError(f"two series would both be called {name!r}; rename one")
        try:
            with held_notices() as held:
                outcome = parsed.history_of(own)
        except InputError as error:
            failures[name] = str(error)
            books.write_off(own, "its series could not be read")
            continue
        finally:
            notices.add(held, name)
        ledger = books.close(own, outcome.survivors, outcome.filled)
        histories[name] = replace(outcome.history, name=name, ledger=ledger)
        survivors.append(outcome.survivors)
        filled += outcome.filled
    if failures:
        name, reason = next(iter(failures.items()))
        if not histories:
            raise InputError(f"no series can be read. {name}: {reason}")
        notice(
            f"{len(failures):,} series cannot be read: {shortened(failures, 5)}. {name}: {reason}"
        )
    ledger = books.close(np.arange(len(books.lines)), np.concatenate(survivors), filled)
    _announce(ledger)
    return Histories(histories, failures, ledger)


def _announce(ledger: Ledger) -> None:
    entries = [
        f"{entry.reason} ({entry.rows:,}, from line {entry.first_line})"
        for entry in ledger.set_aside
    ]
    if entries:
        notice(f"Rows set aside: {'; '.join(entries)}.")
