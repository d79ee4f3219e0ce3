"""Backtests on five public histories, which `SEQALLOC_DATA` points to (see docs/code.md).

The first run needs `pip install statsforecast`, for the peer's forecasts.
"""

import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from alloc_bench import History, backtest, read_history
from alloc_bench.backtesting.calibration import calibration
from alloc_bench.backtesting.replay import Replay
from alloc_bench.report.rows import REFERENCE
from alloc_planner.forecasting.forecaster import ModelChoice
from alloc_planner.forecasting.terms import GivenTerms
from alloc_planner.history.snapshot import snapshot_of
from measure.doc_tables import percent, show
from measure.peer_forecaster import peer_plans

TARIFF = [1] * 7 + [3] * 3 + [2] * 6 + [3] * 4 + [1] * 4
OURS = {"static": "ours, static", REFERENCE: "**ours, re-planned**"}

Case = tuple[str, dict[str, History], Any, int]  # its name, series, prices and budget in percent


def cases() -> Iterator[Case]:
    data = Path(os.environ["SEQALLOC_DATA"], "data")

    def days(file: str, time: Any, demand: str, **more: Any) -> Any:
        return read_history(data / file, time=time, demand=demand, episode="day", **more)

    yield "bikes", {"all": days("uci_bike_hour.csv", ["dteday", "hr"], "cnt")}, TARIFF, 90
    yield "taxis", {"all": days("nyc_taxi.csv", "timestamp", "value")}, None, 90
    power = days("aemo_vic1_2025_hourly.csv", "timestamp", "demand", price="price")
    yield "power", {"all": power}, None, 60
    orders = pd.read_csv(data / "yaz_target.csv")
    dated = orders.assign(date=pd.read_csv(data / "yaz_data.csv")["date"])
    dishes = {
        name: read_history(dated, time="date", demand=name, episode="week") for name in orders
    }
    yield "restaurant", dishes, None, 90
    columns = {"sold_out": "hourly_stockout", "series": ["store_id", "product_id"]}
    groceries = days("fresh_retail.parquet", ["dt", "hour"], "hourly_sale", **columns)
    yield "groceries", dict(list(groceries.items())[::8]), None, 90


def column(case: Case, with_cost: bool) -> dict[str, str]:
    """Shares of the oracle, for the total of the case's series."""
    _, histories, prices, share = case
    terms: dict[str, Any] = {"cost": "40%"} if with_cost else {"budget": f"{share}%"}
    rules = ["recent", "recent-quantile"] if with_cost else ["recent"]
    results = backtest(histories, prices=prices, agents=[*rules, *OURS], **terms)
    assert not results.failures
    assert results.verdict is not None
    best, peer = results["total", "oracle"].mean, np.zeros(2)
    for name, record in results._scorers.items():
        history = histories[name]
        split = len(history.demand) - len(record.demand)
        budget = np.inf if with_cost else results.allocations((name, "static"))[0].sum()
        cost = None if record.cost is None else record.cost[0]
        plans = peer_plans(history, split, record.prices, budget, cost)
        peer += [record.score(plan).earned.mean() for plan in plans]

    def of_oracle(agent: str) -> str:
        return percent(results["total", agent].share_of_oracle, None, 1)

    base, interval = (
        results["total", results.verdict["baseline"]].mean,
        results.verdict["gain_ci95"],
    )
    return {
        "episodes replayed": str(results["total", "oracle"].episodes),
        **{rule: of_oracle(rule) for rule in rules},
        "MSTL, static": percent(peer[0] / best, None, 1),
        "MSTL, re-planned": percent(peer[1] / best, None, 1),
        **{label: of_oracle(agent) for agent, label in OURS.items()},
        "gain over the better rule, %": "{:.1f} ({:.1f} to {:.1f})".format(
            *(100 * gain / base for gain in (results.verdict["gain"], *interval))
        ),
    }


def coverage(history: History) -> float | None:
    """How much of the replayed demand fell within the 80% range of its one-step forecast."""
    split = int(0.75 * len(history.demand))
    whole = snapshot_of(history)
    terms = GivenTerms(budget=1).of_episode(whole.before(split), usual_demand=1)
    fitted = ModelChoice().fit(whole.before(split), terms)
    levels = calibration(Replay(whole, split, fitted, terms), (0.1, 0.9))
    return None if levels is None else levels[1]["observed"] - levels[0]["observed"]


if __name__ == "__main__":
    logging.getLogger("seqalloc").setLevel(logging.ERROR)
    all_cases = list(cases())
    names = [case[0] for case in all_cases]
    for with_cost, title in ((False, "With a budget: revenue"), (True, "With a cost: profit")):
        columns = [column(case, with_cost) for case in all_cases]
        show([title, *names], [[key, *(each[key] for each in columns)] for key in columns[0]])
    for name, histories, _, _ in all_cases[:-1]:
        covered = np.mean([coverage(history) or np.nan for history in histories.values()])
        print(f"The 80% range held {covered:.0%} of demand: {name}.")
