"""Select the episodes of a series that are whole, and say why the others are left out."""

from typing import NamedTuple

import numpy as np

from alloc_env.checks import Mask
from alloc_env.errors import notice
from alloc_planner.history.calendar import Calendar
from alloc_planner.history.errors import NoEpisodeError
from alloc_planner.history.gathering import Periods
from alloc_planner.history.position import Position
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.timeline import Regular


class Selection(NamedTuple):
    """What becomes of a series' episodes. Each mask is (episodes,)."""

    kept: Mask
    left_out: dict[str, Mask]  # by the reason that the ledger gives; the first that applies stands


def select_whole_episodes(
    context: ReaderContext, calendar: Calendar, periods: Periods, position: Position, is_log: bool
) -> Selection:
    """Return the episodes that are whole or can be filled, with a notice that counts the others.

    Raises:
        NoEpisodeError: if there is none.
    """
    timeline, fill = calendar.timeline, context.options.fill
    kind = timeline.cycle.kind if isinstance(timeline, Regular) else "episode"
    numbers, is_open = periods.episodes, periods.is_open
    first, first_slot = divmod(position.start, timeline.size)
    last, last_slot = divmod(position.stop, timeline.size)  # the first that is not whole
    is_begun = (numbers == last) & (last_slot > 0)
    kept = is_open.any(axis=1) & (numbers >= first)
    if position.ended is not None:
        kept &= (numbers < last) | is_begun
    total = int(kept.sum())
    if not total:
        raise NoEpisodeError("every period that has a row is closed")

    def leave_out(marked: Mask | np.bool_) -> Mask:
        """Return the `marked` episodes that were kept until now, and stop keeping them."""
        newly = kept & marked
        kept[newly] = False
        return newly

    has_rows = np.count_nonzero(is_open & ~np.isnan(periods.demand), axis=1) > 0
    misses_first_periods = (is_open[numbers == first] & calendar.common)[:, :first_slot].any()
    late_start = leave_out((numbers == first) & misses_first_periods)
    early_end = leave_out(is_begun | ((numbers == last) & has_rows))
    not_over = leave_out((numbers > last) & has_rows)
    empty = leave_out(numbers >= last)
    if fill != "zero":
        empty |= leave_out(~has_rows)
    repeated = missing = np.zeros(len(numbers), bool)
    if fill is None:
        repeated = leave_out((periods.repeats & is_open).any(axis=1))
        missing = leave_out((periods.gaps & is_open).any(axis=1))

    if kept.sum() < total:
        causes = {
            "partial at the start or end": late_start | early_end | not_over,
            "with no rows": empty,
            "with repeated periods": repeated,
            "with missing periods": missing,
        }
        _announce_left_out(causes, total, kind, _advice(missing, repeated, is_log))
    if context.form is Form.WIDE:  # an empty episode is a row of blanks there
        missing = missing | empty
    return Selection(
        kept,
        left_out={
            f"its {kind} is closed": is_open.sum(axis=1) == 0,
            f"the first {kind} is partial": late_start | (numbers < first),
            f"the last {kind} is partial": early_end,
            f"its {kind} is not over": not_over,
            f"its {kind} has repeated periods": repeated,
            f"its {kind} has missing periods": missing,
            f"its {kind} has no rows in the usual periods": ~kept,
        },
    )


def _advice(missing: Mask, repeated: Mask, is_log: bool) -> str:
    """Return how to keep the episodes with `missing` or `repeated` periods; "" without any."""
    if missing.any() and is_log:
        return "If a period without rows had no demand, pass --fill zero."
    if missing.any() or repeated.any():
        return "--fill zero or --fill interpolate keeps those with gaps."
    return ""


def _announce_left_out(causes: dict[str, Mask], total: int, kind: str, advice: str) -> None:
    """Give a notice of the episodes left out for each of the `causes`, of `total` in all.

    Raises:
        NoEpisodeError: if that is all of them.
    """
    counts = {cause: int(marked.sum()) for cause, marked in causes.items() if marked.any()}
    left_out = sum(counts.values())
    by_cause = ", ".join(f"{count:,} {cause}" for cause, count in counts.items())
    summary = f"{left_out:,} of {total:,} {kind}s: {by_cause}. {advice}".rstrip()
    if left_out == total:
        raise NoEpisodeError(f"nothing is left after leaving out {summary}")
    notice(f"Left out {summary}")
