"""Place every row in a period of an episode, and note the rows that repeat or are lacking."""

from dataclasses import dataclass, replace

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice
from alloc_planner.history.date_range import rows_that_happened
from alloc_planner.history.long.duplicates import clock_put_back, exact_copies, fingerprints
from alloc_planner.history.long.spacing import Spacing, find_spacing, meter_step, usual_stamps
from alloc_planner.history.parsing.time_units import DAY, MONTH, as_datetime, runs_of
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.records import Records, Rows
from alloc_planner.history.timeline import MAX_CELLS, Cycle, Listed, Regular, Timeline


@dataclass(frozen=True)
class Placement:
    """How the rows of a file lie in time."""

    timeline: Timeline
    logs: Mask  # for each series, whether it has a row only when something happened
    last_stamp: int  # of the whole file, with the rows that --where drops
    step: int | None = None  # between the stamps of a meter on a regular grid


def assign_periods(context: ReaderContext, records: Records) -> tuple[Records, Placement]:
    """Return `records` with each row's cell, weight and lacking rows, and the timeline for them.

    The timeline is the file's own list of episodes, or else a grid that fits the stamps.
    """
    if context.listed is not None:
        return _place_on_list(context, records, context.listed)
    return _place_on_grid(context, records)


def _place_on_list(
    context: ReaderContext, records: Records, listed: Listed
) -> tuple[Records, Placement]:
    """Return `records` with repeats and blanks marked, and their placement on the list."""
    options, rows = context.options, records.past
    if options.resample is not None:
        rows = replace(rows, lacking=blanks_in_period(rows))
    elif context.form is Form.NAMED and not options.count:
        rows = replace(rows, weights=_weights_to_average_repeats(rows))
        if rows.weights is not None and rows.weights.sum() <= 0.7 * rows.has_demand.sum():
            raise InputError(
                "many rows share an episode and a period; choose among them with --where, "
                "or add up dated rows with --resample"
            )
    placement = Placement(
        timeline=listed,
        logs=np.zeros(len(records.series.keys), bool),
        last_stamp=int(records.others.times.max(initial=rows.times.max())),
    )
    return replace(records, past=rows), placement


def _place_on_grid(context: ReaderContext, records: Records) -> tuple[Records, Placement]:
    """Return `records` placed on the grid of periods that fits their stamps, and that placement."""
    records, spacing = find_spacing(context, records)
    timeline = _fitting_grid(context, records, spacing)
    last_stamp = int(records.others.times.max(initial=records.past.times[-1]))
    records = with_cells(context, records, timeline)
    if context.options.resample is None:
        rows = replace(records.past, weights=_weights_to_average_repeats(records.past))
        logs = np.zeros(len(records.series.keys), bool)
    else:
        rows, logs = _prepare_resampling(context, records, timeline, spacing)
    return replace(records, past=rows), Placement(timeline, logs, last_stamp, spacing.step)


def _fitting_grid(context: ReaderContext, records: Records, spacing: Spacing) -> Regular:
    """Return the grid of the episodes that were asked for, in periods of `spacing.period`."""
    options, period = context.options, spacing.period
    first, last = int(records.past.times[0]), int(records.past.times[-1])
    needs_clock_times = period < DAY or options.start.clock
    if needs_clock_times and not spacing.has_clock_times:
        raise InputError("the stamps have no time of day; is it in a second --time column?")
    if options.episode == "day" and period == DAY:
        raise InputError("most stamps are a day apart; to plan whole days, leave out --episode")
    phase = 0
    if options.resample is None and period < DAY:
        phase = (first - options.start.clock) % period
        if phase and context.stamps_mark_ends:
            phase -= period
    timeline = Regular(Cycle(str(options.episode), options.start), period, phase)

    others = records.others.times
    earliest, latest = others.min(initial=first), others.max(initial=last)
    if (latest - earliest + period) // (spacing.step or period) > MAX_CELLS:
        raise InputError(
            f"{as_datetime(earliest)} to {as_datetime(latest)} is beyond the limit of "
            f"{MAX_CELLS:,} periods; --since and --now read a part of it"
        )
    runs_from_one_step_to_midnight = first % DAY == spacing.step and last % DAY == 0
    if runs_from_one_step_to_midnight and options.stamps is None and not context.stamps_mark_ends:
        notice("The stamps look as if they mark each interval's end; if so, pass --stamps end.")
    return timeline


def with_cells(context: ReaderContext, records: Records, timeline: Regular) -> Records:
    """Return `records` with each row's cell, and without those on a day that some years lack."""
    past, future = records.past, records.future
    cells, is_skipped = timeline.locate(context.inside_intervals(past.times))
    future_cells, future_is_skipped = timeline.locate(context.inside_intervals(future.times))
    days = "29 February" if timeline.period <= DAY else f"the days after period {timeline.size}"
    past = context.set_aside(
        replace(past, cells=cells), is_skipped, f"{days}, so that years are equal"
    )
    if is_skipped.any() and not rows_that_happened(past).any():
        raise InputError(f"there is no demand but on {days}")
    future = replace(future, cells=future_cells).take(~future_is_skipped)
    return replace(records, past=past, future=future)


def _count_in_cell(cells: Indices, marked: Mask) -> Array:
    """Return, for each row, how many rows in its cell are `marked`. The `cells` are in order."""
    _, lengths = runs_of(cells)
    return np.repeat(np.add.reduceat(marked.astype(float), np.cumsum(lengths) - lengths), lengths)


def _weights_to_average_repeats(rows: Rows) -> Array | None:
    """Return 1/n for each of the n readings that a series has in one period; None if n is never 2.

    A row with a blank demand weighs nothing.
    """
    weights, has_demand = None, rows.has_demand
    for own in rows.positions_by_series().values():
        cells = rows.cells if len(own) == len(rows) else rows.cells[own]
        if (cells[1:] == cells[:-1]).any():
            if weights is None:
                weights = has_demand.astype(float)
            weights[own] = has_demand[own] / np.maximum(_count_in_cell(cells, has_demand[own]), 1)
    return weights


def blanks_in_period(rows: Rows) -> Array:
    """Return, for each row, how many rows of its series and period have a blank demand."""
    blanks, is_blank = np.zeros(len(rows)), ~rows.has_demand
    if is_blank.any():
        for own in rows.positions_by_series().values():
            blanks[own] = _count_in_cell(rows.cells[own], is_blank[own])
    return blanks


def _prepare_resampling(
    context: ReaderContext, records: Records, timeline: Regular, spacing: Spacing
) -> tuple[Rows, Mask]:
    """Return the past rows with their weights and lacking rows, and which series are logs.

    A log's rows all add up, and it lacks only those that are blank. A meter also lacks the stamps
    that are absent. Its exact copies are set aside, and its repeated stamps are averaged.
    """
    rows = records.past
    weights, lacking = np.ones(len(rows)), blanks_in_period(rows)
    logs, copies = np.ones(len(records.series.keys), bool), np.zeros(len(rows), bool)
    prints = None  # slow to work out, and seldom needed
    for series, own in rows.positions_by_series().items():
        times = rows.times[own]
        step = meter_step(times, spacing)
        if step is None:
            continue
        logs[series] = False
        repeated = clock_put_back(times, step)
        if rows.disputed is not None:
            repeated |= rows.disputed[own]
        weights[own[repeated]] = 0.5
        if (times[1:] == times[:-1]).any():
            prints = fingerprints(context, rows) if prints is None else prints
            files = context.ledger.files[rows.ids[own]]
            copies[own] = exact_copies(times, files, prints[own]) & ~repeated
            own = own[~copies[own]]
        lacking[own] = _rows_a_meter_lacks(context, rows.take(own), step, timeline)
    if logs[rows.series].any():
        how = context.options.aggregate or "sum"
        notice(
            f"The rows were taken as a log of separate records; a period holds their {how}.",
            routine=True,
        )
    rows = replace(rows, weights=weights, lacking=lacking)
    return context.set_aside(rows, copies, "an exact copy of another row"), logs


def _rows_a_meter_lacks(context: ReaderContext, rows: Rows, step: int, timeline: Regular) -> Array:
    """Return, for each of one meter's `rows`, how many rows its period lacks.

    It lacks the blanks that share a stamp with a number, and for each usual stamp that has no
    number, as many rows as its other stamps have on average.
    """
    known, periods = rows.has_demand, rows.cells - rows.cells[0]
    size = periods[-1] + 1
    stamps_due = np.full(size, timeline.period // step)
    if step < MONTH and known.any():
        margin = 1 + 2 * timeline.period // step
        usual = usual_stamps(runs_of(rows.times[known])[0], step, margin)
        cells, is_skipped = timeline.locate(context.inside_intervals(usual))
        due = cells[~is_skipped] - rows.cells[0]
        stamps_due = np.bincount(due[(due >= 0) & (due < size)], minlength=size)

    _, rows_at = runs_of(rows.times)  # each stamp
    firsts = np.cumsum(rows_at) - rows_at
    numbers_at = np.add.reduceat(known.astype(np.intp), firsts)
    is_present, period_at = numbers_at > 0, periods[firsts]
    stamps_present = np.bincount(period_at, is_present, size)
    rows_present = np.bincount(period_at, rows_at * is_present, size)
    blanks = np.bincount(period_at, (rows_at - numbers_at) * is_present, size)
    stamps_absent = np.maximum(stamps_due - stamps_present, 0)
    return (blanks + stamps_absent * rows_present / np.maximum(stamps_present, 1))[periods]
