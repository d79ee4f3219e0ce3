"""What is known before an episode begins, as numbers to regress on."""

from dataclasses import dataclass

import numpy as np

from alloc_bench.history.history import Coming, History, Values
from alloc_env import InputError
from alloc_env.checks import Array
from alloc_env.errors import counted, notice, shortened

_MOST_CATEGORIES = 50
_A_MONDAY = np.datetime64("2024-01-01")


@dataclass(frozen=True)
class Measure:
    """A column of numbers. A forecast of demand is best taken in logarithms, as demand is."""

    name: str
    low: float
    high: float
    floor: float | None = None  # with logarithms, the least value that they are taken of

    def features(self, values: Values) -> Array:
        """A line says little far beyond its data, so values count up to one range beyond that."""
        scaled, (low, high) = self._scaled(values), self._scaled(np.array([self.low, self.high]))
        capped = np.clip(scaled, 2 * low - high, 2 * high - low)
        if low < high and (np.abs(capped - scaled) > 0).any():
            notice(
                f"Values of {self.name!r} lie far outside the {self.low:g} to {self.high:g} that "
                "were fitted, and their effect is capped."
            )
        return capped[..., None]

    def _scaled(self, values: Array) -> Array:
        return values if self.floor is None else np.log(np.maximum(values, self.floor))


@dataclass(frozen=True)
class Categories:
    name: str
    seen: Values  # the categories

    def features(self, values: Values) -> Array:
        new = np.setdiff1d(values, [*self.seen, ""])
        if len(new):
            notice(f"No effect of {self.name!r} was fitted for: {shortened(new, 5)}.")
        return (values[..., None] == self.seen).astype(float)


@dataclass(frozen=True)
class Features:
    periods: int
    has_weekdays: bool
    columns: list[Measure | Categories]

    @property
    def names(self) -> list[str]:
        names = ["the weekday"] if self.has_weekdays else []
        return [*names, "the recent level", *(repr(column.name) for column in self.columns)]

    def of(self, episode: Coming, recent: Array) -> Array:
        """(T, k), with NaN for what is not known. `recent` describes the episodes before."""
        steady = [*recent]
        if self.has_weekdays:
            assert episode.start is not None
            steady += [*np.eye(7)[weekday(episode.start)]]
        varying = [column.features(episode.using[column.name]) for column in self.columns]
        return np.hstack([np.tile(steady, (self.periods, 1)), *varying])


def choose_features(history: History) -> Features:
    columns = [
        _measure(name, values, history.demand) if _is_numeric(values) else _categories(name, values)
        for name, values in history.using.items()
    ]
    for name, values in history.using.items():
        blank = _is_blank(values)
        if blank.any():
            notice(f"{name!r} is blank in {counted(int(blank.sum()), 'period')} of those fitted.")
        if len(np.unique(values[~blank] if _is_numeric(values) else values)) < 2:
            notice(f"{name!r} never varies in the episodes that are fitted, so it tells nothing.")
    return Features(len(history.periods), has_weekdays(history), columns)


def has_weekdays(history: History) -> bool:
    return history.kind == "day" and history.starts is not None


def weekday(starts: Values | np.datetime64) -> Values:
    """Counted from Monday."""
    return (np.asarray(starts, "M8[D]") - _A_MONDAY).astype(int) % 7


def known_in_advance(history: History, episode: int) -> Coming:
    return Coming(
        history.episodes[episode],
        None if history.starts is None else history.starts[episode],
        {name: values[episode] for name, values in history.using.items()},
    )


def checked_coming(history: History) -> Coming:
    """The episode after the history, once it is sure that nothing needed is missing from it."""
    coming = history.coming or Coming("next")
    if has_weekdays(history) and coming.start is None:
        raise InputError("this history does not say which day comes next; use read_history")
    over = len(history.unfinished.demand) if history.unfinished else 0
    for name in history.using:
        values = coming.using.get(name, np.full(len(history.periods), np.nan))
        missing = np.array(history.periods)[over:][_is_blank(values)[over:]]
        if len(missing):
            episode = f"the week of {coming.label}" if history.kind == "week" else coming.label
            raise InputError(
                f"the coming values of {name!r} are missing: add rows that give it, with blank "
                f"demand, for {episode} at {shortened(missing, 24)}"
            )
    return coming


def _measure(name: str, values: Array, demand: Array) -> Measure:
    """A column counts as a forecast if it is of the size of a period's demand, or an episode's."""
    given = values[~np.isnan(values)]
    if not len(given):
        return Measure(name, 0, 0)
    low, high = float(given.min()), float(given.max())
    sizes = given.mean() / np.array([demand.mean(), demand.sum(axis=1).mean()])
    is_forecast = low >= 0 and ((sizes > 1 / 3) & (sizes < 3)).any()
    return Measure(name, low, high, float(given[given > 0].min()) / 2 if is_forecast else None)


def _categories(name: str, values: Values) -> Categories:
    seen = np.unique(values[values != ""])
    if len(seen) > _MOST_CATEGORIES:
        raise InputError(
            f"{name!r} is not all numbers, and has {len(seen):,} categories, beyond the limit of "
            f"{_MOST_CATEGORIES}: {shortened(seen[::-1], 3)}"
        )
    return Categories(name, seen)


def _is_numeric(values: Values) -> bool:
    return values.dtype.kind in "biuf"


def _is_blank(values: Values) -> Values:
    return np.isnan(values) if _is_numeric(values) else values == ""
