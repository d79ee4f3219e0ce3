"""statsforecast's MSTL, put through our planner, for the table that backtests.py makes.

It forecasts each episode from those just before. The planner needs a distribution, so the forecasts
get normal errors, with the covariance of their own errors before the replay. They are kept under
runs/, and only making them needs statsforecast.
"""

import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from sklearn.covariance import LedoitWolf

from alloc_agents.solver import allocate
from alloc_agents.solver.rules import Rules, as_cost
from alloc_bench import History
from alloc_env.checks import Array

KEPT = Path(__file__).parents[2] / "runs" / "peer-forecasts"
WINDOW = 56  # episodes that each forecast is made from, and that its errors are measured on
LEAST = 21  # before the first forecast


class Normal(NamedTuple):
    centre: Array
    std: Array

    def isf(self, q: Array) -> Array:
        return np.maximum(self.centre - self.std * ndtri(q), 0)


def peer_plans(
    history: History, split: int, prices: Array, budget: float, cost: float | None
) -> tuple[Array, Array]:
    """The static and the re-planned allocations, for the episodes from `split` on."""
    first = max(split - WINDOW, LEAST)
    forecasts, flags = _forecasts(history, first), _flags(history)
    errors = (_filled(history, split)[first:] - forecasts[: split - first]).astype(float)
    std = np.maximum(np.sqrt((errors**2).mean(axis=0)), 1e-6)
    correlation = LedoitWolf(assume_centered=True).fit(errors / std).covariance_
    centre, demand = forecasts[split - first :].copy(), history.demand[split:]
    covariance = np.tile(correlation * np.outer(std, std), (len(demand), 1, 1))
    rules = Rules(cost=as_cost(cost, len(prices)))
    left, plans = np.full(len(demand), budget), []
    for time in range(len(prices)):
        variance = np.maximum(np.einsum("eii->ei", covariance), 1e-12)
        marginals = Normal(centre[:, time:], np.sqrt(variance[:, time:]))
        plans.append(allocate(prices[time:], left, marginals, rules.since(time)).allocations)
        left = np.maximum(left - plans[-1][:, 0], 0)
        gain = covariance[:, :, time] / variance[:, time, None] * ~flags[split:, time, None]
        centre = centre + gain * (demand - centre)[:, time, None]
        covariance = covariance - gain[:, :, None] * covariance[:, None, time]
    return plans[0], np.column_stack([plan[:, 0] for plan in plans])


def _flags(history: History) -> Array:
    return np.zeros(history.demand.shape, bool) if history.sold_out is None else history.sold_out


def _filled(history: History, episodes: int) -> Array:
    """MSTL knows nothing of censoring, so a sold-out period gets at least that period's mean."""
    demand, flags = history.demand[:episodes], _flags(history)[:episodes]
    means = (demand * ~flags).sum(axis=0) / np.maximum((~flags).sum(axis=0), 1)
    return np.where(flags, np.maximum(demand, means), demand)


def _forecasts(history: History, first: int) -> Array:
    digest = hashlib.sha256(history.demand.tobytes() + _flags(history).tobytes()).hexdigest()
    path = KEPT / f"{digest[:16]}-{first}-{WINDOW}.npy"
    if not path.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        np.save(
            path, [_forecast(history, episode) for episode in range(first, len(history.demand))]
        )
    return np.load(path)


def _forecast(history: History, episode: int) -> Array:
    """A day that the history lacks is copied from a week before, to keep the seasons in step."""
    from statsforecast.models import MSTL  # type: ignore[import-not-found]

    assert history.starts is not None
    periods, is_daily = len(history.periods), history.kind == "day"
    days = (history.starts - history.starts[0]).astype("m8[D]").astype(int)
    places = days if is_daily else days // 7
    known = dict(zip(places, _filled(history, episode), strict=False))
    rows: list[Array] = []
    for place in range(places[episode]):
        rows.append(known[place] if place in known else rows[-7 if is_daily and place >= 7 else -1])
    jump = periods // 4  # smoothing at every so many points is five times as quick
    seasons = [periods, 7 * periods] if is_daily else [periods]
    model = MSTL(seasons, stl_kwargs={"trend_jump": jump, "low_pass_jump": jump})
    return np.maximum(model.forecast(np.ravel(rows[-WINDOW:]), periods)["mean"], 0)
