"""Two well-known forecasters, as rivals that follow the same newsvendor rule as our forecast."""

from functools import cache
from typing import Any

import numpy as np

from alloc_bench import History
from alloc_env.checks import Array, Indices

_LONGEST_SEASON = 24  # that ETS fits; a longer one is taken out first
_ERRORS_KEPT = 200  # periods
_CONTEXT = 512  # periods that Chronos-2 is shown


def ets_quantiles(history: History, split: int, levels: list[float]) -> Array:
    """Return AutoETS's (levels, episodes, T) one-step quantiles of the episodes from `split` on.

    It is fitted to the earlier episodes, as our model is, and then updated after each period. It
    works on log(1 + demand), since it does far worse on bursty histories otherwise. Its quantiles
    are those of its own latest errors.
    """
    from statsforecast.models import AutoETS  # type: ignore[import-not-found]

    periods, (places, cycle) = len(history.periods), _places_and_cycle(history)
    series = np.log1p(_without_gaps(history.demand, places, cycle))
    fitted, season, profile = places[split] * periods, cycle * periods, np.zeros(series.size)
    if season > _LONGEST_SEASON:
        means = [series[at:fitted:season].mean() for at in range(season)]
        season, profile = 1, np.resize(means - np.mean(means), series.size)
    adjusted = series - profile
    model = AutoETS(season_length=season, model="AZZ")
    model.fit(adjusted[:fitted])
    forecasts = model.forward(adjusted, h=1, fitted=True)["fitted"]

    recorded = (places[:, None] * periods + np.arange(periods)).ravel()
    errors = (adjusted - forecasts)[recorded]
    quantiles = [
        profile[at] + forecasts[at] + np.quantile(errors[:seen][-_ERRORS_KEPT:], levels)
        for seen, at in enumerate(recorded)
        if at >= fitted
    ]
    return np.maximum(np.expm1(np.transpose(quantiles)), 0).reshape(len(levels), -1, periods)


def chronos_quantiles(history: History, split: int, levels: list[float]) -> Array:
    """Return Chronos-2's (levels, days, 1) quantiles for a daily history's days from `split` on.

    It is shown the days before each, with NaN for those that were closed.
    """
    places, _ = _places_and_cycle(history)
    series = np.full(places[-1] + 1, np.nan, np.float32)
    series[places] = history.demand[:, 0]
    contexts = [series[:day][-_CONTEXT:] for day in places[split:]]
    quantiles, _ = _chronos().predict_quantiles(contexts, 1, levels, batch_size=32)
    return np.maximum([each.numpy().ravel() for each in quantiles], 0).T[..., None]


@cache
def _chronos() -> Any:
    from chronos import Chronos2Pipeline  # type: ignore[import-not-found]

    return Chronos2Pipeline.from_pretrained("amazon/chronos-2")


def _places_and_cycle(history: History) -> tuple[Indices, int]:
    """Return each episode's place in time, and after how many places the season repeats."""
    if history.kind != "day":
        return np.arange(len(history.demand)), 1
    assert history.starts is not None
    return (history.starts - history.starts[0]).astype("m8[D]").astype(int), 7


def _without_gaps(demand: Array, places: Indices, cycle: int) -> Array:
    """Return all periods in a row. An absent episode repeats the last like one."""
    known = dict(zip(places.tolist(), demand, strict=True))
    rows: list[Array] = []
    for place in range(places[-1] + 1):
        rows.append(known[place] if place in known else rows[-cycle if place >= cycle else -1])
    return np.ravel(rows)
