"""The summary of a history that `seqalloc read` prints, and its JSON."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from alloc_env.errors import printable, shortened
from alloc_env.files import FORMAT
from alloc_planner.history.clean_table import as_number
from alloc_planner.history.history import Histories, History
from alloc_planner.history.ledger import Ledger, in_figures
from alloc_support.text import Table, render, wrap

_FORMS = {
    "meter": "a meter, with a row at each stamp",
    "log": "a log, whose rows add up",
    "named": "episodes named in a column",
    "wide": "wide form, with one episode a row",
}
_MOST_SERIES = 10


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
    if isinstance(read, Histories):
        parts = [
            "\n".join([_columns_sentence(next(iter(read.values()))), *_now_sentences(read)]),
            _series_table(read),
        ]
        return "\n\n".join([*filter(None, parts), _ledger_table(read.ledger)])
    assert read.ledger is not None
    return "\n\n".join([_overview(read), _preview(read), _ledger_table(read.ledger)])


def _columns_sentence(history: History) -> str:
    """Return the sentence that says which column was read for each option; "" if none was."""
    assert history.layout is not None
    used = [
        f"{option.replace('_', ' ')} from {', '.join(map(repr, names))}"
        for option, names in history.layout.columns.items()
    ]
    return wrap(printable(f"Columns: {'; '.join(used)}.")) if used else ""


def _overview(history: History) -> str:
    """Return the lines that say how `history` was read, what it covers and what comes next."""
    layout, episodes, periods = history.layout, history.episodes, history.periods
    assert layout is not None
    length = f" of {layout.period}" if layout.period else ""
    lines = [
        f"Read as {_FORMS[layout.form]}.",
        f"{len(episodes):,} {history.kind or 'episode'}s, from {episodes[0]} to {episodes[-1]}.",
        f"{len(periods):,} periods{length}, from {periods[0]} to {periods[-1]}.",
    ]
    if history.sold_out is not None:
        lines.append(f"{history.sold_out.mean():.1%} of the periods sold out.")
    if history.closed is not None:
        lines.append(f"{history.closed.mean():.1%} of the periods are closed.")
    lines += _now_sentences(history)
    if so_far := history.unfinished:
        lines.append(f"{so_far.label} is unfinished, with {len(so_far.demand):,} periods over.")
    whole = history.following or history.coming
    if whole is not None and whole.label != "next":
        lines.append(f"The next whole {history.kind or 'episode'} is {whole.label}.")
    return "\n".join(
        filter(None, [_columns_sentence(history), *(wrap(printable(line)) for line in lines)])
    )


def _now_sentences(read: History | Histories) -> list[str]:
    """Return a list with the sentence that says when now is; an empty one without dates."""
    if read.now is None:
        return []
    return [f"Now is {str(read.now).replace('T', ' ').removesuffix(':00').removesuffix(' 00:00')}."]


def _first_and_last(size: int, first: int, last: int) -> list[int | None]:
    """Return the `first` few and the `last` few numbers below `size`, with None for any between."""
    if size <= first + last + 1:
        return list(range(size))
    return [*range(first), None, *range(size - last, size)]


def _preview(history: History) -> str:
    """Return a text table of the demand in the first and last episodes and periods."""
    periods = _first_and_last(len(history.periods), 3, 1)

    def label(text: str) -> str:
        return printable(text if len(text) <= 20 else text[:17] + "...")

    cells = [["", *("..." if j is None else label(history.periods[j]) for j in periods), "total"]]
    for i in _first_and_last(len(history.episodes), 3, 2):
        if i is None:
            cells.append(["...", *[""] * (len(periods) + 1)])
            continue
        figures = ["..." if j is None else in_figures(history.demand[i, j]) for j in periods]
        cells.append([label(history.episodes[i]), *figures, in_figures(np.sum(history.demand[i]))])
    return render(Table("Demand" if history.sold_out is None else "Sales", cells, []))


def _series_table(histories: Histories) -> str:
    """Return a text table of the first few series, with notes on those that were not read."""
    cells = [["series", "episodes", "periods", "first", "last", "units"]]
    for name, history in list(histories.items())[:_MOST_SERIES]:
        sizes = [f"{size:,}" for size in history.demand.shape]
        row = [name, *sizes, history.episodes[0], history.episodes[-1]]
        cells.append([*map(printable, row), in_figures(history.demand.sum())])
    notes = []
    if len(histories) > _MOST_SERIES:
        notes.append(f"And {len(histories) - _MOST_SERIES:,} more; --json has them all.")
    if histories.ended:
        ended = (f"{name} ({day})" for name, day in histories.ended.items())
        notes.append(f"Ended, with too few rows to read: {shortened(ended)}.")
    failures = list(histories.errors)
    notes += [f"Not read: {name}: {histories.failures[name]}" for name in failures[:3]]
    if failures[3:]:
        notes.append(f"Nor {len(failures) - 3:,} more: {shortened(failures[3:])}")
    return render(Table(f"{len(histories):,} series", cells, [printable(note) for note in notes]))


def _ledger_table(ledger: Ledger) -> str:
    """Return `ledger` as a text table."""
    cells = [
        ["", "rows", "units", "first line"],
        ["in the file", f"{ledger.rows:,}", in_figures(ledger.total), ""],
        ["kept", f"{ledger.kept_rows:,}", in_figures(ledger.kept), ""],
    ]
    several_files = len({entry.file for entry in ledger.set_aside}) > 1
    for entry in ledger.set_aside:
        line = f"{entry.first_line} of {entry.file}" if several_files else str(entry.first_line)
        cells.append([entry.reason, f"{entry.rows:,}", in_figures(entry.total), printable(line)])
    if ledger.filled:
        cells.append(["filled in", "", in_figures(ledger.filled), ""])
    return render(Table("Ledger", cells, []))
