"""Tell the user of odd values, of a change of level, and of bursts that a column may explain."""

import numpy as np

from alloc_env.checks import Mask
from alloc_env.errors import notice, shortened
from alloc_planner.forecasting.covariates import dates_of
from alloc_planner.forecasting.episodes import Episodes
from alloc_planner.forecasting.events import Events, noise_at, running_median
from alloc_planner.history.history import Values
from alloc_planner.history.snapshot import Snapshot

_NEWS = 28  # days, after which an event's notice is routine
_BURST = 3.0  # standard deviations above the median of the days around
_BURST_WINDOW = 57  # days
_FREQUENT = 4  # bursts, and also one in so many days:
_FREQUENT_DAYS = 60
_EXPLAINS = 0.5  # the correlation with the bursts from which a column is named


def announce_events(history: Snapshot, episodes: Episodes, events: Events) -> None:
    """Give notices of the `events` in the `episodes`, which are the last of the `history`."""
    is_news = episodes.days > episodes.days[-1, -1] - _NEWS
    announce_odd_values(history, events.odd, routine=not (events.odd & is_news).any())
    _announce_level(history, episodes, events, is_news)
    if not history.using:
        _announce_bursts(history, episodes, events)


def announce_odd_values(history: Snapshot, odd: Mask, routine: bool = False) -> None:
    """Name the values that are `odd` in the history's last episodes, the latest first."""
    if odd.any():
        cells = np.argwhere(odd)[::-1] + np.array([len(history.demand) - len(odd), 0])
        dates = dates_of(history)
        cases = [
            f"{history.demand[row, t]:,.6g} {_when(history, dates, row, t)}" for row, t in cells
        ]
        notice(
            "Some demand is far from all that is usual, as a bulk order, a slip or a closure would "
            f"be, and is left out of the forecast: {shortened(cases, 5)}.",
            routine=routine,
        )


def _announce_level(history: Snapshot, episodes: Episodes, events: Events, is_news: Mask) -> None:
    """Give a notice of the latest change of level, if there is one."""
    began = events.level_began[-1, -1]
    if not began:
        return
    row, period = np.argwhere(episodes.days == began)[0]
    is_new = events.level_began == began
    is_old = (events.level_began == events.level_began[~is_new][-1]) & (
        episodes.days >= began - _NEWS
    )
    old, new = (
        events.cleaned[side].sum() / (events.shape[side].sum() + 1e-9)
        for side in (is_old, is_new & (episodes.days < began + _NEWS))
    )
    if new < old:
        change = f"fell by about {1 - new / old:.0%}"
    else:
        change = f"rose about {new / old:.1f}-fold" if new < 50 * old else "took off"
    first = len(history.demand) - len(episodes.counts)
    when = _when(history, dates_of(history), first + row, period, without_hour=True)
    notice(
        f"Demand {change} {when}, and the forecast follows its level since then.",
        routine=not is_news[row, period],
    )


def _announce_bursts(history: Snapshot, episodes: Episodes, events: Events) -> None:
    """Give a notice if bursts are frequent, with the unused column that explains them best."""
    sold, shape = episodes.by_day(episodes.counts), episodes.by_day(events.shape) + 1e-9
    usual = shape * np.maximum(running_median(sold / shape, _BURST_WINDOW), 0.5)
    is_burst = sold > usual + _BURST * noise_at(usual)
    bursts = np.count_nonzero(np.diff(is_burst, prepend=False) & is_burst)
    if bursts < max(_FREQUENT, len(sold) / _FREQUENT_DAYS):
        return
    fits = {
        name: _correlation(values[-len(episodes.counts) :], is_burst, episodes)
        for name, values in history.unused.items()
    }
    best = max(fits, key=fits.__getitem__, default="")
    is_explained = fits.get(best, 0) > _EXPLAINS
    advice = "If promotions or events cause them, mark those in a column and give it as --using."
    if is_explained:
        advice = f"The column {best!r} marks them: if it is known in advance, give it as --using."
    notice(
        f"Demand has frequent bursts, which the forecast cannot foresee. {advice}",
        routine=not is_explained,
    )


def _correlation(values: Values, is_burst: Mask, episodes: Episodes) -> float:
    """Return how closely the days of bursts go with one value of a column, or with all others."""
    best = 0.0
    for value in np.unique(values):
        marked = episodes.by_day(values == value) > 0
        if 0 < marked.sum() < len(marked):
            best = max(best, abs(np.corrcoef(marked, is_burst)[0, 1]))
    return best


def _when(
    history: Snapshot, dates: Values | None, row: int, period: int, without_hour: bool = False
) -> str:
    """Return a period in words, as in "on 2025-03-01" or "at 09:00 of 2025-03-01"."""
    if dates is None:
        return f"at {history.periods[period]} of {history.episodes[row]}"
    is_whole_day = without_hour or np.count_nonzero(dates[row] == dates[row, period]) == 1
    day = dates[row, period]
    return f"on {day}" if is_whole_day else f"at {history.periods[period]} of {day}"
