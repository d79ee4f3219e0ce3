"""Cut the periods of a long table into whole episodes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from alloc_bench.history.files.table import Grid, read_table
from alloc_bench.history.history import Coming, History, Layout, Unfinished
from alloc_bench.history.ledger import Books
from alloc_bench.history.long.columns import Records, read_records
from alloc_bench.history.long.periods import (
    Periods,
    Placing,
    fill_gaps,
    gather,
    known_in_advance,
    place_by_calendar,
    place_by_name,
)
from alloc_bench.history.options import Options
from alloc_bench.history.parsing.time_units import DAY, in_words, weekdays_of
from alloc_bench.history.series import Outcome, ParsedFile, series_of
from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice, shortened


def cut_episodes(
    records: Records, placing: Placing, books: Books
) -> tuple[History, Indices, float]:
    """The history that `placing` makes of `records`, the rows in it, and the units filled in."""
    fill, calendar = records.options.fill, placing.calendar
    periods = gather(records, placing)
    present = ~np.isnan(periods.demand)
    closed = _closed_weekdays(present, placing)
    is_usual = _usual_slots(present, closed, placing, fill)
    slots = np.flatnonzero(is_usual)
    late_start, early_end = _partial_ends(periods, is_usual, placing)
    kept, reasons = _whole_episodes(periods, slots, (late_start, early_end), closed, placing, fill)

    rows = placing.rows
    episodes, own_slots = np.divmod(placing.cells, placing.shape[1])
    for reason, marked in reasons.items():
        leaving = marked[episodes]
        if leaving.any():
            rows = books.set_aside(rows, leaving, reason)
            episodes, own_slots = episodes[~leaving], own_slots[~leaving]
    rows = books.set_aside(rows, ~is_usual[own_slots], "outside the periods that usually have rows")

    def whole(matrix: Any) -> Any:
        return None if matrix is None else matrix[: len(kept)][kept][:, slots].copy(order="C")

    gaps, repeats = whole(periods.gaps), whole(periods.repeats)
    if gaps.any() or repeats.any():
        notice(
            f"Filled {gaps.sum():,} periods ({fill}), and averaged {repeats.sum():,} repeated ones."
        )
    demand = fill_gaps(whole(periods.demand), fill)
    filled = demand[~whole(present)].sum() + np.nansum(whole(periods.made_up))

    unfinished = _unfinished(periods, slots, placing, fill) if early_end else None
    coming = len(kept) - 1 if unfinished else _next_open(len(kept), closed, placing)
    using = {
        name: known_in_advance(values, placing, coming + 1)
        for name, values in records.using.items()
    }
    numbers = np.append(np.flatnonzero(kept), coming)
    *labels, coming_label = _episode_labels(numbers, placing)
    starts = None
    if calendar is not None:
        starts = calendar.begins(placing.first_episode + numbers).astype("M8[us]").astype("M8[s]")
    history = History(
        demand=demand,
        prices=whole(periods.prices),
        sold_out=whole(periods.sold_out),
        stock=whole(periods.stock),
        using={name: whole(matrix) for name, matrix in using.items()},
        episodes=labels,
        periods=[_slot_label(slot, placing) for slot in slots.tolist()],
        starts=None if starts is None else starts[:-1],
        kind=None if calendar is None else calendar.episode,
        unfinished=unfinished,
        coming=Coming(
            coming_label,
            None if starts is None else starts[-1],
            {name: matrix[coming, slots] for name, matrix in using.items()},
        ),
    )
    return history, rows, filled


def _episode_labels(episodes: Indices, placing: Placing) -> list[str]:
    if placing.calendar is not None:
        return placing.calendar.episode_labels(placing.first_episode + episodes)
    assert placing.labels is not None
    names = [*placing.labels[0], "next"]
    return [names[episode] for episode in episodes]


def _slot_label(slot: int, placing: Placing) -> str:
    if placing.calendar is not None:
        return placing.calendar.period_label(int(slot), placing.phase)
    assert placing.labels is not None
    return placing.labels[1][slot]


def _closed_weekdays(present: Mask, placing: Placing) -> Mask:
    """From Monday: those that never have a row, or only a stray one where others always do."""
    calendar = placing.calendar
    if calendar is None or calendar.episode == "year" or DAY % calendar.period:
        return np.zeros(7, bool)
    periods_by_day = present.reshape(-1, DAY // calendar.period).sum(axis=1)
    first_day = calendar.begins(np.array(placing.first_episode)) // DAY
    weekdays = weekdays_of(first_day + np.arange(len(periods_by_day)))
    occasions = np.bincount(weekdays, minlength=7)
    shares = np.bincount(weekdays, periods_by_day > 0, 7) / np.maximum(occasions, 1)
    periods = np.bincount(weekdays, periods_by_day, 7) / np.maximum(occasions, 1)
    is_thin = (shares <= 0.5) & (periods <= np.median(periods) / 5)
    stray = ((shares <= 0.25) | is_thin) & (np.median(shares) >= 0.8)
    return (occasions > 0) & ((shares == 0) | stray)


def _usual_slots(present: Mask, closed: Mask, placing: Placing, fill: str | None) -> Mask:
    """Times that most episodes have no row for are outside the opening hours.

    That is, unless absent rows mean zero, or so many times are like that that they must be gaps.
    """
    calendar = placing.calendar
    if calendar is not None and calendar.episode == "day":  # a stray row sets no opening hour
        present = present[~closed[weekdays_of(placing.first_episode + np.arange(len(present)))]]
    counts = present.sum(axis=0)
    rare = counts < present.any(axis=1).sum() / 2
    if fill == "zero" or counts[rare].sum() > counts.sum() / 4:
        rare = counts == 0
    if calendar is not None and calendar.episode == "week":
        days = np.arange(len(rare)) * calendar.period // DAY
        rare |= closed[(calendar.start.weekday + days) % 7]
    slots = np.flatnonzero(~rare)
    if rare.any():
        runs = np.split(slots, np.flatnonzero(np.diff(slots) > 1) + 1)
        ends = [dict.fromkeys(_slot_label(run[i], placing) for i in (0, -1)) for run in runs]
        spans = shortened((" to ".join(pair) for pair in ends), 7)
        notice(f"An episode is the {len(slots)} periods that usually have rows: {spans}.")
    if lost := counts[rare].sum():
        advice = "" if fill == "zero" else " --fill zero keeps them."
        notice(f"Left out {lost:,} periods at other times.{advice}")
    return ~rare


def _partial_ends(periods: Periods, is_usual: Mask, placing: Placing) -> tuple[bool, bool]:
    """Whether the rows begin inside the first episode, and whether they end inside the last.

    An hour that only the odd episode has a row in is not waited for.
    """
    counts = np.count_nonzero(~np.isnan(periods.demand), axis=0) * is_usual
    common = np.flatnonzero(counts >= counts.max() / 4)
    complete = ~periods.gaps & is_usual
    late_start = placing.calendar is not None and not complete[0, : common[0] + 1].any()
    return late_start, not complete[-1, common[-1] :].any()


def _whole_episodes(
    periods: Periods,
    slots: Indices,
    partial_ends: tuple[bool, bool],
    closed: Mask,
    placing: Placing,
    fill: str | None,
) -> tuple[Mask, dict[str, Mask]]:
    """The episodes to keep, and the others by the reason that the ledger gives."""
    kind = placing.calendar.episode if placing.calendar else "episode"
    numbers = np.arange(placing.shape[0])
    first, last = (numbers == 0) & partial_ends[0], (numbers == numbers[-1]) & partial_ends[1]
    empty = np.isnan(periods.demand[:, slots]).all(axis=1) & ~first & ~last
    if fill == "zero":  # no row means no demand, except on a weekday that is closed
        empty &= closed[weekdays_of(placing.first_episode + numbers)] & (kind == "day")
    kept = ~(first | last | empty)
    repeated = kept & periods.repeats[:, slots].any(axis=1) & (fill is None)
    missing = kept & ~repeated & periods.gaps[:, slots].any(axis=1) & (fill is None)
    kept &= ~(repeated | missing)

    if not kept.all():
        causes = {
            "partial at the start or end": first | last,
            "with no rows": empty,
            "with repeated periods": repeated,
            "with missing periods": missing,
        }
        counts = [f"{marked.sum():,} {cause}" for cause, marked in causes.items() if marked.any()]
        summary = f"{(~kept).sum():,} of {len(kept):,} {kind}s: {', '.join(counts)}."
        if missing.any() and placing.form == "log":
            summary += " If a period without rows had no demand, pass --fill zero."
        elif missing.any() or repeated.any():
            summary += " --fill zero or --fill interpolate keeps those with gaps."
        if not kept.any():
            raise InputError(f"nothing is left after leaving out {summary}")
        notice(f"Left out {summary}")
    return kept, {
        f"the first {kind} is partial": first,
        f"the last {kind} is partial": last,
        f"its {kind} has no rows in the usual periods": empty,
        f"its {kind} has repeated periods": repeated,
        f"its {kind} has missing periods": missing,
    }


def _unfinished(
    periods: Periods, slots: Indices, placing: Placing, fill: str | None
) -> Unfinished | None:
    """A meter's last period is over once it has all of its rows. A log's is still open."""
    episode, slot = divmod(int(placing.cells[-1]), placing.shape[1])
    is_open = placing.form == "log" or periods.gaps[episode, slot]
    over = slots[slots < slot] if is_open else slots[slots <= slot]
    if len(over) == len(slots):
        return None
    demand = periods.demand[episode, over]
    if fill is None:
        demand[(periods.gaps | periods.repeats)[episode, over]] = np.nan
    elif fill == "zero" or not np.isnan(demand).all():
        demand = fill_gaps(demand[None], fill)[0]
    return Unfinished(
        label=_episode_labels(np.array([episode]), placing)[0],
        demand=demand,
        sold_out=None if periods.sold_out is None else periods.sold_out[episode, over],
        stock=None if periods.stock is None else periods.stock[episode, over],
    )


def _next_open(episode: int, closed: Mask, placing: Placing) -> int:
    if placing.calendar is None or placing.calendar.episode != "day":
        return episode
    week_ahead = weekdays_of(placing.first_episode + episode + np.arange(7))
    return episode + int(np.argmin(closed[week_ahead]))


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
