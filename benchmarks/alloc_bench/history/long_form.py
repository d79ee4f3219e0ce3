"""A table with one period, or one sale, a row: the stages in order, for one series or for many."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from alloc_bench.history.calendars import in_words
from alloc_bench.history.columns import read_table
from alloc_bench.history.episodes import cut_episodes
from alloc_bench.history.grid import Grid
from alloc_bench.history.history import Layout
from alloc_bench.history.ledger import Books
from alloc_bench.history.options import Options
from alloc_bench.history.placing import place_by_calendar, place_by_name
from alloc_bench.history.records import Records, read_records
from alloc_bench.history.series import Outcome, ParsedFile, series_of
from alloc_env.checks import Array, Indices
from alloc_env.errors import InputError


def read_long_form(grids: Iterable[tuple[str, Grid]], options: Options) -> ParsedFile:
    """Parse `grids`, each after the name of its source, as far as all series have in common."""
    table = read_table(grids, options)
    books = Books(table.sources, table.files, table.lines)
    records, rows = read_records(table, options, books)
    series = series_of(records.table.named, options.series)
    return ParsedFile(books, rows, series, lambda rows: _one_series(records, rows, books))


def _one_series(records: Records, rows: Indices, books: Books) -> Outcome:
    records.check(rows)
    blank = np.isnan(records.demand[rows])
    if blank.all():
        raise InputError("the demand column holds no numbers")
    last = {name: _last_value(values, records, rows) for name, values in records.last_of.items()}
    if records.sold_out is not None:
        # A blank beside a flag says that there was nothing to sell: demand was at least zero.
        past = records.times[rows] <= records.times[rows[~blank]].max()
        records.demand[rows[blank & past & records.sold_out[rows]]] = 0

    place = place_by_calendar if records.order is None else place_by_name
    placing = place(records, rows, books)
    # These add nothing, but their stamps still mark a gap, or a zero.
    books.write_off(rows[np.isnan(records.demand[rows])], "the demand is blank or marked missing")
    books.write_off(rows[books.units[rows] < 0], "negative demand, counted as zero")
    history, survivors, filled = cut_episodes(records, placing, books)

    headings = records.table.headings
    layout = Layout(
        form=placing.form,
        columns={
            option: [headings[name] for name in names]
            for option, names in records.options.names_by_option.items()
        },
        period=in_words(placing.calendar.period) if placing.calendar else None,
    )
    return Outcome(replace(history, last=last, layout=layout), survivors, filled)


def _last_value(values: Array, records: Records, rows: Indices) -> float:
    """The latest that is given; among rows of one time, the lowest in the file."""
    given = rows[~np.isnan(values[rows])][::-1]
    if not len(given):
        return np.nan
    return float(values[given[0 if records.order else records.times[given].argmax()]])
