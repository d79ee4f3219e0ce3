"""statsforecast's AutoETS as a rival, put through the same newsvendor rule as our forecast.

It is fitted to the episodes before the replay, as our model is, and then updated after each period.
Its quantiles are those of its own latest errors, which suit these histories better than its normal
intervals do.
"""

import numpy as np

from alloc_bench import History
from alloc_env.checks import Array, Indices

_LONGEST_SEASON = 24  # that ETS fits; a longer one is divided out first
_ERRORS_KEPT = 200  # periods


def one_step_quantiles(history: History, split: int, levels: list[float]) -> Array:
    """Return the (levels, episodes, T) one-step quantiles of the episodes from `split` on."""
    from statsforecast.models import AutoETS  # type: ignore[import-not-found]

    periods, (places, cycle) = len(history.periods), _places_and_cycle(history)
    series = _without_gaps(history.demand, places, cycle)
    fitted, season, profile = places[split] * periods, cycle * periods, np.ones(series.size)
    if season > _LONGEST_SEASON:
        means = [series[at:fitted:season].mean() for at in range(season)]
        season, profile = 1, np.resize(np.maximum(means, 1e-3 * np.mean(means)), series.size)
    adjusted = series / profile
    # A multiplicative model cannot follow a later zero, which the fitted part may not foretell.
    model = AutoETS(season_length=season, model="ZZZ" if adjusted.min() > 0 else "AZZ")
    model.fit(adjusted[:fitted])
    forecasts = model.forward(adjusted, h=1, fitted=True)["fitted"]

    recorded = (places[:, None] * periods + np.arange(periods)).ravel()
    errors = (adjusted - forecasts)[recorded]
    quantiles = [
        profile[at] * (forecasts[at] + np.quantile(errors[:seen][-_ERRORS_KEPT:], levels))
        for seen, at in enumerate(recorded)
        if at >= fitted
    ]
    return np.maximum(np.transpose(quantiles), 0).reshape(len(levels), -1, periods)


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
