"""Turn a running (cumulative) total into demand, and refuse one that is not declared."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice
from alloc_planner.history.files.totals import last_place
from alloc_planner.history.reader_context import ReaderContext
from alloc_planner.history.records import Records, Rows, positions_by_code
from alloc_planner.history.timeline import Cycle

_LEAST_RISES = 24  # for a refusal; half as many get a notice
_SAMPLE = 20_000  # readings, which are plenty to tell a running total


class _Readings(NamedTuple):
    """Values of the demand column taken as a running total, one series after another."""

    values: Array
    rises: Array  # since the reading before
    continues: Mask  # the reading belongs to the same total as the one before
    shares_time: Mask  # it has the same series and time as the one before
    restarts: bool  # the total starts from nothing in each episode


def undo_running_totals(context: ReaderContext, records: Records) -> Records:
    """Return `records` in which, with `--cumulative`, a demand is the rise since the row before.

    A total starts from nothing in each named episode, and in each day, week, month or year if it
    falls at the start of nearly every one. Otherwise it runs through the file, and its first
    reading is no demand.
    """
    options, rows = context.options, records.past
    if options.cumulative is False or options.count or not rows.has_demand.any():
        return records
    order = _positions_of_readings(rows)
    if options.cumulative is None:
        _refuse_plain_running_total(_readings(context, rows.take(order[:_SAMPLE])))
        return records

    readings = _readings(context, rows.take(order))
    if readings.shares_time.mean() > 0.3:
        raise InputError(
            "with --cumulative each time needs one reading, but many have several; "
            "keep the totals apart with --series, or choose one with --where"
        )
    is_starting_point = np.zeros(len(rows), bool)
    if not readings.restarts:
        is_starting_point[order] = ~readings.continues
    demand = rows.demand.copy()
    demand[order] = np.where(readings.continues, readings.rises, readings.values)
    demand[is_starting_point] = 0
    context.ledger.units[rows.ids] = demand
    rows = context.set_aside(
        replace(rows, demand=demand), is_starting_point, "the first reading of a running total"
    )
    return replace(records, past=rows)


def _positions_of_readings(rows: Rows) -> Indices:
    """Return the positions of the `rows` that have a demand, one series after another."""
    known = np.flatnonzero(rows.has_demand)
    return known[np.concatenate(list(positions_by_code(rows.series[known]).values()))]


def _readings(context: ReaderContext, rows: Rows) -> _Readings:
    """Return how each of `rows`, sorted by series and time, compares with the one before."""

    def same_as_before(values: Indices) -> Mask:
        return np.append(False, values[1:] == values[:-1])

    if context.listed is not None:
        episodes = rows.cells // context.listed.size
    else:
        cycle = Cycle(str(context.options.episode), context.options.start)
        episodes = cycle.episodes_of(context.inside_intervals(rows.times))
    same_series = same_as_before(rows.series)
    same_episode = same_series & same_as_before(episodes)
    rises = np.diff(rows.demand, prepend=0)
    between_episodes = rises[same_series & ~same_episode & (rises != 0)]
    falls_between_episodes = len(between_episodes) > 0 and np.mean(between_episodes < 0) >= 0.75
    restarts = context.listed is not None or bool(falls_between_episodes)
    return _Readings(
        values=rows.demand,
        rises=rises,
        continues=same_episode if restarts else same_series,
        shares_time=same_episode & same_as_before(rows.times),
        restarts=restarts,
    )


def _refuse_plain_running_total(readings: _Readings) -> None:
    """Raise `InputError` if the `readings` plainly are a running total; give a notice if in doubt.

    A running total hardly ever falls, and its rises go up and down as demand does. Demand that
    merely grows, or climbs through each episode, either falls now and then or rises smoothly.
    """
    rises = readings.rises[readings.continues]
    totals_are_short = 4 * np.count_nonzero(~readings.continues) > len(rises)
    if len(rises) < _LEAST_RISES / 2 or totals_are_short or readings.shares_time.mean() > 0.1:
        return
    share_of_falls = np.mean(rises[rises != 0] < 0) if rises.any() else 0
    if share_of_falls > 0.1 or not _rises_like_demand(readings):
        return
    where = "within an episode" if readings.restarts else "from one row to the next"
    advice = "if it is a running total, pass --cumulative, and if not, --no-cumulative"
    if share_of_falls <= 0.02 and len(rises) >= _LEAST_RISES:
        how = "hardly ever" if share_of_falls else "never"
        raise InputError(f"the demand {how} falls {where}; {advice}")
    notice(f"The demand seldom falls {where}; {advice}.")


def _rises_like_demand(readings: _Readings) -> bool:
    """Return whether the rises are random, in their sizes or in their times."""
    continues = readings.continues
    rises = readings.rises[continues]
    is_varied = np.unique(rises.round(6), return_counts=True)[1].max() < 0.7 * len(rises)
    changes = np.diff(readings.rises)[continues[1:] & continues[:-1]]
    often_slows = np.mean(changes < -1.5 * last_place(readings.values)) >= 0.08
    waits = np.diff(np.flatnonzero(rises))  # a slow seller's total rises by one, at odd times
    is_irregular = len(waits) >= 15 and waits.mean() > 1.5 and waits.std() > waits.mean() / 2
    return bool(is_irregular or (is_varied and often_slows))
