"""Turn a running (cumulative) total into demand, and refuse one that is not declared."""

from dataclasses import replace

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import InputError, notice
from alloc_planner.history.files.totals import last_place
from alloc_planner.history.records import Records
from alloc_planner.history.timeline import Cycle

_LEAST_STEPS = 24  # for a refusal; half as many get a notice
_SAMPLE = 20_000  # readings, which are plenty to tell a running total


def undo_running_totals(records: Records) -> Records:
    """With `--cumulative`, make each row's demand its rise since the reading before.

    A total starts from nothing in each named episode, and in each day, week, month or year if it
    falls at the start of nearly every one. Otherwise it runs through the file, and its first
    reading is no demand.
    """
    options = records.options
    if options.cumulative is False or options.count:
        return records
    known = records.rows[~np.isnan(records.in_use(records.demand))]
    if not len(known):
        return records
    rows = np.concatenate(list(records.series.split(known).values()))
    if options.cumulative is None:
        _refuse_if_plain(records, rows[:_SAMPLE])
        return records

    readings = records.demand[rows]
    follows, in_episode, same_time = _neighbours(records, rows)
    if same_time.sum() > 0.3 * len(rows):
        raise InputError(
            "with --cumulative each time needs one reading, but many have several; "
            "keep the totals apart with --series, or choose one with --where"
        )
    rises = np.diff(readings, prepend=0)
    restarts = _restarts(records, rises, follows & ~in_episode)
    demand = records.demand.copy()
    demand[rows] = np.where(in_episode if restarts else follows, rises, readings)
    firsts = rows[:0] if restarts else rows[~follows]
    demand[firsts] = 0
    records.ledger.units[rows] = demand[rows]
    records = replace(records, demand=demand)
    return records.without(np.isin(records.rows, firsts), "the first reading of a running total")


def _neighbours(records: Records, rows: Indices) -> tuple[Mask, Mask, Mask]:
    """Whether each of `rows` has the series of the one before; its episode too; and its time."""

    def as_before(values: Indices) -> Mask:
        return np.append(False, values[1:] == values[:-1])

    times, options = records.times[rows], records.options
    if records.listed is not None and records.cells is not None:
        episodes = records.cells[rows] // records.listed.size
    else:
        episodes = Cycle(str(options.episode), options.start).episodes_of(times - int(records.ends))
    follows = as_before(records.series.codes[rows])
    in_episode = follows & as_before(episodes)
    return follows, in_episode, in_episode & as_before(times)


def _restarts(records: Records, rises: Array, begins_episode: Mask) -> bool:
    if records.listed is not None:
        return True
    changes = rises[begins_episode & (rises != 0)]
    return len(changes) > 0 and bool(np.mean(changes < 0) >= 0.75)


def _refuse_if_plain(records: Records, rows: Indices) -> None:
    """A running total hardly ever falls, and its rises go up and down as demand does.

    Demand that merely grows, or climbs through each episode, either falls now and then or rises
    smoothly.
    """
    readings = records.demand[rows]
    follows, in_episode, same_time = _neighbours(records, rows)
    rises = np.diff(readings, prepend=0)
    restarts = _restarts(records, rises, follows & ~in_episode)
    counted = in_episode if restarts else follows
    steps = rises[counted]
    are_short = 4 * np.count_nonzero(~counted) > len(steps)
    if len(steps) < _LEAST_STEPS / 2 or are_short or same_time.mean() > 0.1:
        return
    falls = np.mean(steps[steps != 0] < 0) if steps.any() else 0
    if falls > 0.1:
        return
    is_varied = np.unique(steps.round(6), return_counts=True)[1].max() < 0.7 * len(steps)
    slowing = np.diff(rises)[counted[1:] & counted[:-1]] < -1.5 * last_place(readings)
    waits = np.diff(np.flatnonzero(steps))  # a slow seller's total rises by one, at odd times
    is_irregular = len(waits) >= 15 and waits.mean() > 1.5 and waits.std() > waits.mean() / 2
    if not (is_irregular or (is_varied and slowing.mean() >= 0.08)):
        return
    where = "within an episode" if restarts else "from one row to the next"
    advice = "if it is a running total, pass --cumulative, and if not, --no-cumulative"
    if falls <= 0.02 and len(steps) >= _LEAST_STEPS:
        how = "hardly ever" if falls else "never"
        raise InputError(f"the demand {how} falls {where}; {advice}")
    notice(f"The demand seldom falls {where}; {advice}.")
