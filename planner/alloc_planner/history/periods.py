"""Assign every row to a period of an episode, and find where the file's demand ends."""

from dataclasses import dataclass, replace

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice
from alloc_planner.history.date_range import tells_the_time
from alloc_planner.history.long.duplicates import clock_put_back, exact_copies, fingerprints
from alloc_planner.history.long.spacing import Spacing, find_spacing, meter_step, usual_stamps
from alloc_planner.history.parsing.time_units import DAY, MONTH, Ticks, as_datetime, runs_of
from alloc_planner.history.records import Records
from alloc_planner.history.timeline import MAX_CELLS, Cycle, Listed, Regular, Timeline


@dataclass(frozen=True)
class Placed:
    """Records with their places. Each array but `logs` is indexed as those of the records are."""

    records: Records
    timeline: Timeline
    cells: Indices
    shares: Array | None  # 1, or less for a row that is averaged with its repeats; None for all 1
    lacking: Array | None  # how many rows are missing from a row's cell; None for none
    logs: Mask  # for each series, whether it has a row only when something happened
    now: int | None  # where the whole file's demand ends, if it has dates
    end: int | None  # the time up to which periods are over; later than `now` after closing time
    ends_in_a_log: bool = False  # so its last period may or may not be over


def assign_periods(records: Records) -> Placed:
    """Place the rows on the file's list of episodes, or else on a grid that fits their stamps."""
    return _on_a_list(records, records.listed) if records.listed else _on_a_grid(records)


def _on_a_list(records: Records, listed: Listed) -> Placed:
    options, cells = records.options, records.cells
    assert cells is not None
    shares = lacking = None
    if options.resample is not None:
        lacking = _blanks(records, cells)
    elif not options.count and records.table is not None:
        shares = _averaging(records, cells)
        if shares is not None and shares[records.rows].sum() <= 0.7 * _known(records).sum():
            raise InputError(
                "many rows share an episode and a period; choose among them with --where, "
                "or add up dated rows with --resample"
            )
    logs = np.zeros(len(records.series.values), bool)
    if not listed.is_dated:
        return Placed(records, listed, cells, shares, lacking, logs, None, None)
    times = records.in_use(records.times)
    is_log = options.resample is not None and bool((times % DAY).any())
    length = listed.period if options.resample is None else 0 if is_log else DAY
    now = int(records.others.times.max(initial=times.max())) + length
    if records.table is None and options.fill is not None:  # a wide table's last row is filled
        now = max(now, int(listed.starts[cells[records.rows[-1]] // listed.size]) + _span(listed))
    return Placed(records, listed, cells, shares, lacking, logs, now, now, is_log)


def _span(listed: Listed) -> int:
    return int(listed.offsets[-1]) + listed.period


def _on_a_grid(records: Records) -> Placed:
    spacing = find_spacing(records)
    timeline, ends = _grid(records, spacing), int(records.ends)
    records = replace(records, times=spacing.times)
    cells, dated = np.zeros(len(records.times), np.int64), records.rows
    cells[dated], odd = timeline.locate(
        records.in_use(records.times) - ends
    )  # just inside the interval
    future_cells, odd_future = timeline.locate(records.times[records.future] - ends)
    cells[records.future] = future_cells
    last = int(records.others.times.max(initial=records.times[dated[-1]]))
    if odd.any() or odd_future.any():
        what = "29 February" if timeline.period <= DAY else f"the days after period {timeline.size}"
        records = records.without(odd, f"{what}, so that years are equal")
        records = replace(records, future=records.future[~odd_future])
        if not tells_the_time(records).any():
            raise InputError(f"there is no demand but on {what}")

    placed = Placed(
        records, timeline, cells, None, None, np.zeros(len(records.series.values), bool), last, last
    )
    if records.options.resample is None:
        placed = replace(placed, shares=_averaging(records, cells))
    else:
        placed = _resampled(placed, timeline, spacing)
    return _with_end(placed, timeline, spacing.step, last)


def _grid(records: Records, spacing: Spacing) -> Regular:
    options, step, period = records.options, spacing.step, spacing.period
    first, last = (int(spacing.times[row]) for row in records.rows[[0, -1]])
    if (period < DAY or options.start.clock) and not spacing.has_clock_times:
        raise InputError("the stamps have no time of day; is it in a second --time column?")
    phase = 0
    if options.resample is None and period < DAY:
        phase = (first - options.start.clock) % period
        phase -= period if phase and records.ends else 0
    timeline = Regular(Cycle(str(options.episode), options.start), period, phase)
    earliest, latest = (
        records.others.times.min(initial=first),
        records.others.times.max(initial=last),
    )
    if (latest - earliest + period) // (step or period) > MAX_CELLS:
        raise InputError(
            f"{as_datetime(earliest)} to {as_datetime(latest)} is beyond the limit of "
            f"{MAX_CELLS:,} periods; --since and --now read a part of it"
        )
    if options.stamps is None and not records.ends and first % DAY == step and not last % DAY:
        notice("The stamps look as if they mark each interval's end; if so, pass --stamps end.")
    return timeline


def _with_end(placed: Placed, timeline: Regular, step: int | None, last: int) -> Placed:
    """A meter's last period is over once it has all of its rows. A log's is still open."""
    records, given = placed.records, placed.records.options.now_time
    moment = last - int(records.ends)
    cells, odd = timeline.locate(np.array([moment]))
    latest = records.rows[np.searchsorted(records.in_use(placed.cells), cells[0]) :]
    series = records.series.codes[latest if len(latest) else records.rows]
    if step is None or placed.logs[series].all():
        return replace(placed, end=moment, ends_in_a_log=True)
    finish = moment if odd[0] else timeline.finish(int(cells[0]))
    now = last if records.ends else last + step
    if step >= MONTH:
        now = int(
            timeline.cycle.month_begins(
                np.datetime64(moment, "us").astype("M8[M]").astype(int) + step // MONTH
            )
        )
    elif placed.lacking is None:
        now = finish + timeline.phase
    is_over = now - timeline.phase >= finish
    if placed.lacking is not None and len(latest):
        is_over = not placed.lacking[latest].all()
    if given is not None and given < now:
        is_over = False
    return replace(placed, now=now, end=finish if is_over else moment)


def _known(records: Records) -> Mask:
    return ~np.isnan(records.in_use(records.demand))


def _count_in_cell(cells: Indices, marked: Mask) -> Array:
    """For each row, how many in its cell are `marked`. The `cells` are in order."""
    _, lengths = runs_of(cells)
    return np.repeat(np.add.reduceat(marked.astype(float), np.cumsum(lengths) - lengths), lengths)


def _averaging(records: Records, cells: Indices) -> Array | None:
    """Without --resample, a series' rows in one period repeat each other."""
    shares = None
    for rows in records.series.split(records.rows).values():
        own = records.in_use(cells) if rows is records.rows else cells[rows]
        if (own[1:] == own[:-1]).any():
            known = ~np.isnan(records.demand[rows])
            shares = np.where(np.isnan(records.demand), 0.0, 1.0) if shares is None else shares
            shares[rows] = known / np.maximum(_count_in_cell(own, known), 1)
    return shares


def _blanks(records: Records, cells: Indices) -> Array:
    """In a log, a period lacks only the rows whose demand is blank."""
    lacking = np.zeros(len(cells))
    if not _known(records).all():
        for rows in records.series.split(records.rows).values():
            lacking[rows] = _count_in_cell(cells[rows], np.isnan(records.demand[rows]))
    return lacking


def _resampled(placed: Placed, timeline: Regular, spacing: Spacing) -> Placed:
    """Each series is a log, whose rows all add up, or a meter, which may lack or repeat some."""
    records, cells = placed.records, placed.cells
    shares, lacking = np.ones(len(cells)), _blanks(records, cells)
    logs, copies, prints = ~placed.logs, np.zeros(len(cells), bool), None
    for series, rows in records.series.split(records.rows).items():
        times = records.times[rows]
        step = meter_step(times, spacing)
        if step is None:
            continue
        logs[series] = False
        repeated = clock_put_back(times, step)
        if records.disputed is not None:
            repeated |= records.disputed[rows]
        shares[rows[repeated]] = 0.5
        if (times[1:] == times[:-1]).any():
            prints = fingerprints(records) if prints is None else prints
            copies[rows] = exact_copies(times, records.ledger.files[rows], prints[rows]) & ~repeated
            rows = rows[~copies[rows]]
        lacking[rows] = _lacking(records, rows, cells[rows], step, timeline)
    if logs[records.in_use(records.series.codes)].any():
        how = records.options.aggregate or "sum"
        notice(f"The rows were taken as a log of separate records; a period holds their {how}.")
    records = records.without(copies[records.rows], "an exact copy of another row")
    return replace(placed, records=records, shares=shares, lacking=lacking, logs=logs)


def _lacking(
    records: Records, rows: Indices, cells: Indices, step: int, timeline: Regular
) -> Array:
    """A meter's rows that each row's cell lacks: at absent stamps, and blanks beside numbers."""
    times, known = records.times[rows], ~np.isnan(records.demand[rows])
    first, size = cells[0], cells[-1] - cells[0] + 1
    usual = np.full(size, timeline.period // step)
    if step < MONTH and known.any():
        expected: Ticks = usual_stamps(
            runs_of(times[known])[0], step, margin=1 + 2 * timeline.period // step
        )
        places, odd = timeline.locate(expected - int(records.ends))
        places = places[~odd] - first
        usual = np.bincount(places[(places >= 0) & (places < size)], minlength=size)
    _, counts = runs_of(times)
    starts = np.cumsum(counts) - counts
    numbers = np.add.reduceat(known.astype(np.intp), starts)  # at each stamp
    present, own_cells = numbers > 0, cells[starts] - first
    stamps = np.bincount(own_cells, present, size)
    given = np.bincount(own_cells, counts * present, size)
    blanks = np.bincount(own_cells, (counts - numbers) * present, size)
    return (blanks + np.maximum(usual - stamps, 0) * given / np.maximum(stamps, 1))[cells - first]
