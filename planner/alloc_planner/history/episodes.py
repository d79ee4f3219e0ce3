"""Build a series' `History`: its whole episodes, the one under way, and those that come next."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from alloc_env.checks import Array, Indices, Mask
from alloc_env.errors import notice
from alloc_planner.history.calendar import Calendar
from alloc_planner.history.gathering import Periods, covariate_by_period, values_by_period
from alloc_planner.history.history import Coming, History, Layout, Unfinished, Values
from alloc_planner.history.ledger import CLOSED
from alloc_planner.history.parsing.time_units import as_moment, as_seconds, in_words
from alloc_planner.history.position import Position
from alloc_planner.history.reader_context import Form, ReaderContext
from alloc_planner.history.selection import Selection
from alloc_planner.history.series import Series
from alloc_planner.history.timeline import Regular

_WEIGHT_WITHOUT_SALES = 1e-12


class BuiltHistory(NamedTuple):
    """A history, and what is needed to close its ledger."""

    history: History
    survivors: Indices  # the ids of the rows that are in it
    filled: float  # the units in it that are in no row


class _KnownInAdvance(NamedTuple):
    """What is known of some episodes before they begin. Each matrix is (episodes, periods)."""

    prices: Array | None
    costs: Array | None
    using: dict[str, Values]


def build_history(
    context: ReaderContext,
    calendar: Calendar,
    series: Series,
    periods: Periods,
    position: Position,
    selection: Selection,
) -> BuiltHistory:
    """Return the selected episodes with their gaps filled, and what is known of the next ones."""
    timeline, extent, fill = calendar.timeline, calendar.extent, context.options.fill
    slots, numbers = np.flatnonzero(calendar.usual), periods.episodes[selection.kept]
    survives = _set_aside_rows_left_out(context, calendar, series, periods, selection)

    selected = partial(_selected, calendar, selection)
    closed = selected(periods.closed)
    demand, absent, filled = _filled_demand(calendar, periods, selection, fill)
    if context.form is Form.WIDE:  # raising a negative cell to zero adds units, as filling does
        filled -= np.nansum(np.minimum(series.past.demand[survives], 0))

    known = _known_in_advance(context, calendar, series, numbers)
    next_episode = position.next // timeline.size
    unfinished = following = None
    if position.following is not None:
        unfinished = _unfinished(calendar, periods, position, fill)
        following = _coming(context, calendar, series, position.following)
    windows = None if context.listed is None else context.listed.sales_windows()
    history = History(
        demand=demand,
        prices=known.prices,
        costs=known.costs,
        sold_out=selected(periods.sold_out),
        stock=selected(periods.stock),
        closed=closed if closed.any() else None,
        interpolated=absent if fill == "interpolate" and absent.any() else None,
        using=known.using,
        episodes=timeline.episode_labels(numbers),
        periods=[timeline.period_label(slot) for slot in slots.tolist()],
        starts=as_seconds(timeline.begins(numbers)) if timeline.kind else None,
        spans=None if windows is None else as_seconds(windows[numbers]),
        kind=timeline.kind,
        unfinished=unfinished,
        coming=_coming(context, calendar, series, next_episode),
        following=following,
        last=_last_values(series, next_episode, timeline.size),
        layout=_layout(context, calendar, series),
        now=as_moment(extent.now),
        data_end=as_moment(extent.data_end),
        now_given=context.options.now is not None,
        ended=as_moment(position.ended),
        launched=as_moment(position.launched),
        is_daily=context.options.is_daily,
        key=series.key,
        prices_follow_sales=context.prices_follow_sales,
        unused=_covariates(calendar, series.past.unused, series.past.cells, numbers),
        sources=list(context.ledger.sources),
    )
    return BuiltHistory(history, survivors=series.past.ids[survives], filled=float(filled))


def _selected(calendar: Calendar, selection: Selection, matrix: Any) -> Any:
    """Return the kept episodes and the usual periods of `matrix`; None for None."""
    if matrix is None:
        return None
    kept = matrix[selection.kept]
    return kept if calendar.usual.all() else kept.compress(calendar.usual, axis=1)


def _filled_demand(
    calendar: Calendar, periods: Periods, selection: Selection, fill: str | None
) -> tuple[Array, Mask, float]:
    """Return the selected demand with its gaps filled, where it was absent, and the units added."""
    selected = partial(_selected, calendar, selection)
    closed, recorded = selected(periods.closed), selected(periods.demand)
    gaps, repeats = selected(periods.gaps) & ~closed, selected(periods.repeats) & ~closed
    if gaps.any() or repeats.any():
        notice(
            f"Filled {gaps.sum():,} periods ({fill}), and averaged {repeats.sum():,} repeated ones."
        )
    absent = np.isnan(recorded) & ~closed
    demand = _fill_gaps(recorded, closed, fill)
    filled = demand[absent].sum() + np.nansum(selected(periods.made_up)[gaps])
    return demand, absent, float(filled)


def _set_aside_rows_left_out(
    context: ReaderContext,
    calendar: Calendar,
    series: Series,
    periods: Periods,
    selection: Selection,
) -> Mask:
    """Return which of the series' past rows remain, and enter the others in the ledger.

    Those are the rows of the episodes and the periods that are left out.
    """
    left_out = {reason: marked[:, None] for reason, marked in selection.left_out.items()}
    left_out["outside the periods that usually have rows"] = ~calendar.usual
    left_out[CLOSED] = periods.closed
    remains = np.ones(len(series.past), bool)
    for reason, marked in left_out.items():
        if marked.any():
            is_marked = np.broadcast_to(marked, periods.closed.shape).ravel()[periods.places]
            if (leaving := remains & is_marked).any():
                context.ledger.write_off(series.past.ids[leaving], reason)
                remains &= ~leaving
    return remains


def _known_in_advance(
    context: ReaderContext, calendar: Calendar, series: Series, episodes: Indices
) -> _KnownInAdvance:
    """Return the prices, costs and covariates that the rows of `series` give for `episodes`."""
    rows = series.all_rows
    is_future = np.arange(len(rows)) >= len(series.past)
    counts, weights = rows.has_demand | is_future, None
    if context.options.is_daily or context.prices_follow_sales:
        # Each unit sold counts. A row without sales does only where its period has no other.
        counts &= ~(rows.demand < 0)
        weights = np.where(rows.demand > 0, rows.demand, _WEIGHT_WITHOUT_SALES)

    def amounts(values: Array | None, counts: Mask) -> Array | None:
        if values is None:
            return None
        values = np.where(counts, values, np.nan)
        matrix = values_by_period(values, rows.cells, episodes, calendar.timeline.size, weights)
        if weights is not None:
            matrix = matrix.round(10)  # so that equal prices stay equal
        return matrix.compress(calendar.usual, axis=1)

    return _KnownInAdvance(
        prices=amounts(rows.price, counts & ~is_future if context.prices_follow_sales else counts),
        costs=amounts(rows.cost, counts),
        using=_covariates(calendar, rows.using, rows.cells, episodes),
    )


def _covariates(
    calendar: Calendar, columns: dict[str, Values], cells: Indices, episodes: Indices
) -> dict[str, Values]:
    """Return each of the `columns` of rows in `cells` as a matrix (`episodes`, periods)."""
    size = calendar.timeline.size
    return {
        name: covariate_by_period(values, cells, episodes, size).compress(calendar.usual, axis=1)
        for name, values in columns.items()
    }


def _coming(context: ReaderContext, calendar: Calendar, series: Series, episode: int) -> Coming:
    """Return what is known in advance of `episode`."""
    timeline, number = calendar.timeline, np.array([episode])
    known = _known_in_advance(context, calendar, series, number)
    closed = calendar.closed_in(episode)[calendar.usual]
    start = times = None
    if timeline.cycle is not None:
        start = as_seconds(timeline.begins(number))[0]
        if timeline.is_timed:
            times = as_seconds(timeline.times(number)[0, calendar.usual], timeline.phase)
    return Coming(
        label=timeline.episode_labels(number)[0],
        start=start,
        using={name: matrix[0] for name, matrix in known.using.items()},
        closed=closed if closed.any() else None,
        prices=None if known.prices is None else known.prices[0],
        costs=None if known.costs is None else known.costs[0],
        times=times,
    )


def _unfinished(
    calendar: Calendar, periods: Periods, position: Position, fill: str | None
) -> Unfinished:
    """Return the periods that are over, of the episode under way.

    Those that the file does not reach are gaps, whatever `fill` says.
    """
    size = calendar.timeline.size
    episode, slot = divmod(position.next, size)
    over = np.flatnonzero(calendar.usual[:slot])
    closed, is_episode = calendar.closed_in(episode)[over], periods.episodes == episode

    def so_far(matrix: Any, without_rows: Any) -> Any:
        if matrix is None:
            return None
        return matrix[is_episode][0, over] if is_episode.any() else np.full(len(over), without_rows)

    demand = so_far(periods.demand, np.nan)
    if fill is None:
        demand[so_far(periods.gaps | periods.repeats, True)] = np.nan
    elif fill == "zero" or not np.isnan(demand[~closed]).all():
        demand = _fill_gaps(demand[None], closed[None], fill)[0]
        demand[episode * size + over >= position.stop] = np.nan
    demand[closed] = 0
    return Unfinished(
        label=calendar.timeline.episode_labels(np.array([episode]))[0],
        demand=demand,
        sold_out=so_far(periods.sold_out, False),
        stock=so_far(periods.stock, np.nan),
    )


def _fill_gaps(demand: Array, closed: Mask, fill: str | None) -> Array:
    """Return `demand` (episodes, periods) with 0 where `closed`, and other NaN as `fill` says.

    Interpolation stays within an episode, so that no later episode informs an earlier one.
    """
    gaps = np.isnan(demand) & ~closed
    known = ~(gaps | closed)
    filled = np.where(known, demand, 0)
    if fill == "interpolate":
        for episode in np.flatnonzero(gaps.any(axis=1) & known.any(axis=1)):
            read, unread = np.flatnonzero(known[episode]), np.flatnonzero(gaps[episode])
            filled[episode, unread] = np.interp(unread, read, demand[episode, read])
    return filled


def _last_values(series: Series, episode: int, size: int) -> dict[str, float]:
    """Return the latest value in `episode` of each `last_of` column, or NaN if it has none.

    A value beside a demand that `--now` set aside was not yet known, and does not count.
    """
    if not series.past.last_of:
        return {}
    rows = series.past.followed_by(series.future.take(~series.future.has_demand))
    last = {}
    for name, values in rows.take(rows.cells // size == episode).last_of.items():
        given = values[~np.isnan(values)]
        last[name] = float(given[-1]) if len(given) else np.nan
    return last


def _layout(context: ReaderContext, calendar: Calendar, series: Series) -> Layout:
    """Return how the file was understood, for `read` to show."""
    if isinstance(calendar.timeline, Regular):
        form = "log" if series.is_log else "meter"
        return Layout(form, context.headings, in_words(calendar.timeline.period))
    return Layout("wide" if context.form is Form.WIDE else "named", context.headings)
