"""The summary of a history that `seqalloc read` prints, and its JSON."""

import json
from dataclasses import asdict
from datetime import date
from typing import Any

import numpy as np

from alloc_env.errors import counted, printable
from alloc_env.files import FORMAT
from alloc_planner.history.clean_table import as_number
from alloc_planner.history.history import Histories, History
from alloc_planner.history.parsing.dates import WEEKDAYS
from alloc_planner.history.previews import demand_table, ledger_table, series_table
from alloc_support.text import render, wrap

_FORMS = {
    "meter": "a meter, with a row at each stamp",
    "log": "a log, whose rows add up",
    "named": "episodes named in a column",
    "wide": "wide form, with one episode a row",
}


def as_json(read: History | Histories) -> str:
    """Return the document that `read --json` writes, for one history or for many."""
    if isinstance(read, History):
        document = _document(read)
    else:
        series = {name: _document(history) for name, history in read.items()}
        document = {"series": series, "failures": read.failures, "ledger": asdict(read.ledger)}
        document["ended"] = read.ended
        document["now"] = _time_as_text(read.now)
    return (
        json.dumps({"format": FORMAT, **document, "notices": read.notices}, allow_nan=False) + "\n"
    )


def _document(history: History) -> dict[str, Any]:
    """Return the part of the JSON document that describes one `history`."""
    assert history.ledger is not None
    assert history.layout is not None
    assert history.coming is not None
    document = {
        "episodes": history.episodes,
        "periods": history.periods,
        "demand": _as_lists(history.demand),
        "ledger": asdict(history.ledger),
        **asdict(history.layout),
        "prices": _as_lists(history.prices),
        "costs": _as_lists(history.costs),
        "sold_out": _as_lists(history.sold_out),
        "closed": _as_lists(history.closed),
        "stock": _as_lists(history.stock),
        "using": {name: _as_lists(values) for name, values in history.using.items()},
        "now": _time_as_text(history.now),
        "ended": _time_as_text(history.ended),
        "daily": history.is_daily,
        "launched": _time_as_text(history.launched),
        "key": history.key,
        "notices": history.notices,
        "unfinished": None,
        "coming": {
            "episode": history.coming.label,
            "closed": _as_lists(history.coming.closed),
            "prices": _as_lists(history.coming.prices),
            "using": {name: _as_lists(values) for name, values in history.coming.using.items()},
        },
    }
    if so_far := history.unfinished:
        document["unfinished"] = {
            "episode": so_far.label,
            "demand": _as_lists(so_far.demand),
            "sold_out": _as_lists(so_far.sold_out),
            "stock": _as_lists(so_far.stock),
        }
    return document


def _time_as_text(time: np.datetime64 | None) -> str | None:
    """Return `time` in ISO 8601, or None for None."""
    return None if time is None else str(time)


def _as_lists(values: Any) -> Any:
    """Return the array `values` as nested lists, with None for what is missing."""
    if values is None:
        return None
    if values.ndim > 1:
        return [_as_lists(row) for row in values]
    if values.dtype.kind == "f":
        return [as_number(value) for value in values.tolist()]
    return [None if value == "" else value for value in values.tolist()]


def as_text(read: History | Histories) -> str:
    """Return what `read` prints: the columns, a preview or a list of the series, and the ledger."""
    overview = "\n".join(wrap(printable(sentence)) for sentence in _overview(read))
    assert read.ledger is not None
    first = demand_table(read) if isinstance(read, History) else series_table(read)
    return "\n\n".join(filter(None, [overview, render(first), render(ledger_table(read.ledger))]))


def _overview(read: History | Histories) -> list[str]:
    """Return the sentences that say how a file was read, what it covers and what comes next."""
    if isinstance(read, History):
        return [*_columns_sentences(read), *_history_sentences(read), *_coming_sentences(read)]
    first = next(iter(read.values()))
    coming = _coming_sentences(first) if first.is_daily else _now_sentences(read)
    return [*_columns_sentences(first), *coming]


def _columns_sentences(history: History) -> list[str]:
    """Return a list with the sentence that names each option's column; an empty one without any."""
    assert history.layout is not None
    used = [
        f"{option.replace('_', ' ')} from {', '.join(map(repr, names))}"
        for option, names in history.layout.columns.items()
    ]
    return [f"Columns: {'; '.join(used)}."] if used else []


def _history_sentences(history: History) -> list[str]:
    """Return the sentences on the form of `history`, and on its episodes and periods."""
    layout, episodes, periods = history.layout, history.episodes, history.periods
    assert layout is not None
    count = counted(len(episodes), history.kind or "episode")
    sentences = [
        f"Read as {_FORMS[layout.form]}.",
        f"{count}, from {episodes[0]} to {episodes[-1]}.",
    ]
    if not history.is_daily:
        length = f" of {layout.period}" if layout.period else ""
        count = counted(len(periods), "period")
        sentences.append(f"{count}{length}, from {periods[0]} to {periods[-1]}.")
    unit = "days" if history.is_daily else "periods"
    if history.sold_out is not None:
        sentences.append(f"{np.mean(history.sold_out):.1%} of the {unit} sold out.")
    if history.closed is not None:
        sentences.append(f"{np.mean(history.closed):.1%} of the {unit} are closed.")
    return sentences


def _coming_sentences(history: History) -> list[str]:
    """Return the sentences that say when now is, and which episode comes next."""
    whole = history.following or history.coming
    if history.is_daily and whole is not None:
        weekday = WEEKDAYS[date.fromisoformat(whole.label).weekday()].title()
        return [f"Each day is one period. The day to plan is {weekday} {whole.label}."]
    sentences = _now_sentences(history)
    if so_far := history.unfinished:
        sentences.append(f"{so_far.label} is unfinished, with {len(so_far.demand):,} periods over.")
    if whole is not None and whole.label != "next":
        sentences.append(f"The next whole {history.kind or 'episode'} is {whole.label}.")
    return sentences


def _now_sentences(read: History | Histories) -> list[str]:
    """Return a list with the sentence that says when now is; an empty one without dates."""
    if read.now is None:
        return []
    return [f"Now is {str(read.now).replace('T', ' ').removesuffix(':00').removesuffix(' 00:00')}."]
