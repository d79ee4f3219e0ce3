"""Covariates: the weekday and the `--using` columns, as numbers to regress on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from alloc_env import InputError
from alloc_env.checks import Array
from alloc_env.errors import counted, notice, shortened
from alloc_planner.forecasting.holidays import PRIOR_SHARES, holiday_effects
from alloc_planner.history.history import Values
from alloc_planner.history.snapshot import Snapshot

_MOST_CATEGORIES = 50
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_LENGTHS: dict[str | None, int] = {"week": 7, "month": 31, "year": 365}
_YEAR = np.timedelta64(365, "D")
_A_MONDAY = np.datetime64("2024-01-01")


@dataclass(frozen=True)
class NumberEncoder:
    """A column of numbers. A forecast of demand is best taken in logarithms, as demand is."""

    name: str
    low: float
    high: float
    floor: float | None = None  # with logarithms, the least value that they are taken of

    def features(self, values: Values) -> Array:
        """Return the `values`, or their logarithms, with a new last axis of length one.

        A line says little far from its data, so they are capped one range beyond the fitted ones.
        """
        scaled, (low, high) = self._scaled(values), self._scaled(np.array([self.low, self.high]))
        capped = np.clip(scaled, 2 * low - high, 2 * high - low)
        if low < high and (np.abs(capped - scaled) > 0).any():
            notice(
                f"Values of {self.name!r} lie far outside the {self.low:g} to {self.high:g} that "
                "were fitted, and their effect is capped."
            )
        return capped[..., None]

    def _scaled(self, values: Array) -> Array:
        """Return the logarithms of a column that forecasts demand, and any other as it is."""
        return values if self.floor is None else np.log(np.maximum(values, self.floor))


@dataclass(frozen=True)
class CategoryEncoder:
    """A column of labels, each of which has an effect of its own."""

    name: str
    seen: Values  # the categories

    def features(self, values: Values) -> Array:
        """Return ones and zeros for the `values`, with a new last axis for the categories."""
        new = np.setdiff1d(values, [*self.seen, ""])
        if len(new):
            notice(f"No effect of {self.name!r} was fitted for: {shortened(new, 5)}.")
        return (values[..., None] == self.seen).astype(float)


Encoder = NumberEncoder | CategoryEncoder


@dataclass(frozen=True)
class Covariates:
    """The seasonal model's features, standardised as they were in the episodes that were fitted.

    They are the `using` columns, the weekday within a month or a year, and in a history of over a
    year how like days went in earlier years. Episodes that are years have that in their shape.
    """

    encoders: list[Encoder]
    has_holidays: bool
    centre: Array
    scale: Array

    @classmethod
    def of(cls, history: Snapshot) -> "Covariates":
        """Return the history's covariates, with the mean and the spread of each feature."""
        encoders, dates = encoders_of(history), dates_of(history)
        spans_a_year = dates is not None and bool(dates.max() - dates.min() > _YEAR)
        has_holidays = spans_a_year and history.kind != "year"
        cells = np.ma.masked_invalid(_features(history, encoders)[:-1])
        if not cells.size:
            return cls(encoders, has_holidays, np.empty(0), np.empty(0))
        spread = cells.std(axis=(0, 1)).filled(0)
        scale = np.where(spread > 1e-9, spread, np.inf)
        return cls(encoders, has_holidays, cells.mean(axis=(0, 1)).filled(0), scale)

    @property
    def prior_slopes(self) -> Array:
        """(k,): the log effect that each feature is assumed to have, before any evidence."""
        return np.append(np.zeros(len(self.centre)), PRIOR_SHARES if self.has_holidays else [])

    def standardised(self, history: Snapshot) -> Array:
        """Return the (episodes + 1, T, k) features, with the coming episode. Blanks are average."""
        features = np.nan_to_num((_features(history, self.encoders) - self.centre) / self.scale)
        if not self.has_holidays:
            return features
        return np.dstack([features, holiday_effects(history, dates_of(history))])


def _features(history: Snapshot, encoders: list[Encoder]) -> Array:
    """Return the (episodes + 1, T, k) features of the `encoders` and weekdays, unstandardised."""
    episodes, periods = history.demand.shape
    parts, coming = [np.empty((episodes + 1, periods, 0))], history.coming.using
    for encoder in encoders:
        values = np.vstack([history.using[encoder.name], coming[encoder.name]])
        parts.append(encoder.features(values))
    if follows_weekday_by_period(history):
        parts.append(np.eye(7)[weekday(dates_of(history))])
    return np.concatenate(parts, axis=2)


def encoders_of(history: Snapshot) -> list[Encoder]:
    """Return an encoder for each `using` column, with a notice of blank or constant ones."""
    encoders = [
        _number_encoder(name, values, history.demand)
        if _is_numeric(values)
        else _category_encoder(name, values)
        for name, values in history.using.items()
    ]
    for name, values in history.using.items():
        blank = _is_blank(values)
        if unknown := int((blank & ~history.closed).sum()):
            notice(f"{name!r} is blank in {counted(unknown, 'period')} of those fitted.")
        if len(np.unique(values[~blank] if _is_numeric(values) else values)) < 2:
            notice(f"{name!r} never varies in the episodes that are fitted, so it tells nothing.")
    return encoders


def has_weekdays(history: Snapshot) -> bool:
    """Return whether each episode is a day with a known date."""
    return history.kind == "day" and history.starts is not None


def follows_weekday_by_period(history: Snapshot) -> bool:
    """Return whether a period falls on another weekday in each episode, as in months of days."""
    return history.kind in ("month", "year") and dates_of(history) is not None


def weekday(starts: Any) -> Values:
    """Return the weekday of each moment, from 0 for Monday to 6 for Sunday."""
    return (np.asarray(starts, "M8[D]") - _A_MONDAY).astype(int) % 7


def episode_weekdays(history: Snapshot) -> Values:
    """Return the weekday of each episode and of the coming one, or zeros if they are not days."""
    if has_weekdays(history):
        return weekday(_starts(history))
    return np.zeros(len(history.demand) + 1, np.intp)


def dates_of(history: Snapshot) -> Values | None:
    """Return each period's date as (episodes + 1, T), with the coming episode, or else None."""
    if history.starts is None or history.kind is None:
        return None
    starts, periods = _starts(history)[:, None], len(history.periods)
    if history.kind == "year":
        return None if periods % 365 else _days_of_years(starts).repeat(periods // 365, axis=1)
    if history.kind != "week":
        return starts + np.arange(periods) * (31 if history.kind == "month" else 1) // periods
    names = [label[:3] for label in history.periods]
    if not set(names) <= set(_WEEKDAYS):
        return None
    return starts + (np.array([_WEEKDAYS.index(name) for name in names]) - weekday(starts)) % 7


def _days_of_years(starts: Values) -> Values:
    """Return the 365 dates of each year with these (episodes, 1) `starts`, but no 29 February."""
    days = starts + np.arange(365)
    months = days.astype("M8[M]")
    is_leap_day = (months.astype(int) % 12 == 1) & ((days - months).astype(int) == 28)
    return days + is_leap_day.cumsum(axis=1)


def _starts(history: Snapshot) -> Values:
    """Return the first date of each episode and of the coming one, which by default is next."""
    assert history.starts is not None
    start = history.coming.start
    days = history.starts.astype("M8[D]")
    following = days[-1] + _LENGTHS.get(history.kind, 1) if start is None else start
    return np.append(days, following.astype("M8[D]"))


def check_coming_values(known: Snapshot) -> None:
    """Refuse a history that lacks a covariate for an open period that is still to come."""
    coming = known.coming
    needed = (np.arange(len(known.periods)) >= coming.periods_over) & ~coming.closed
    for name, values in coming.using.items():
        missing = np.array(known.periods)[needed & _is_blank(values)]
        if len(missing):
            episode = f"the week of {coming.label}" if known.kind == "week" else coming.label
            raise InputError(
                f"the coming values of {name!r} are missing: add rows that give it, with blank "
                f"demand, for {episode} at {shortened(missing, 24)}"
            )


def _number_encoder(name: str, values: Array, demand: Array) -> NumberEncoder:
    """Return the encoder of a column of numbers.

    One that is about the size of a period's or an episode's demand is taken for a forecast of it.
    """
    given = values[~np.isnan(values)]
    if not len(given):
        return NumberEncoder(name, 0, 0)
    low, high = float(given.min()), float(given.max())
    sizes = given.mean() / np.array([demand.mean(), demand.sum(axis=1).mean()])
    is_forecast = low >= 0 and ((sizes > 1 / 3) & (sizes < 3)).any()
    return NumberEncoder(
        name, low, high, float(given[given > 0].min()) / 2 if is_forecast else None
    )


def _category_encoder(name: str, values: Values) -> CategoryEncoder:
    """Return the encoder of a column of labels. Refuse one that has too many."""
    seen = np.unique(values[values != ""])
    if len(seen) > _MOST_CATEGORIES:
        raise InputError(
            f"{name!r} is not all numbers, and has {len(seen):,} categories, beyond the limit of "
            f"{_MOST_CATEGORIES}: {shortened(seen[::-1], 3)}"
        )
    return CategoryEncoder(name, seen)


def _is_numeric(values: Values) -> bool:
    return values.dtype.kind in "biuf"


def _is_blank(values: Values) -> Values:
    return np.isnan(values) if _is_numeric(values) else values == ""
