"""Backtests on 38 public histories, which `SEQALLOC_DATA` points to (see docs/code.md).

It needs `pip install statsforecast`, for the peer's forecasts.
"""

import json
import logging
import os
from pathlib import Path

import numpy as np

from alloc_bench import History, backtest, read_history
from alloc_bench.report.rows import REFERENCE
from measure.doc_tables import show
from measure.peer_forecaster import one_step_quantiles

COSTS = (0.15, 0.4, 0.7)  # of the price
MOST_REPLAYED = {"daily": 182, "hourly": 35, "yearly": 5}  # episodes
RULES = ["recent", "recent-quantile", "recent-trend"]
PEER, OURS = "AutoETS", "ours"
GROUPS = {  # by the beginnings of the files' names
    "a bakery": ("ddop",),
    "supermarket items": ("m5",),
    "online retail items": ("retail_2", "retail_8"),
    "hotel guests": ("hotel",),
    "platelets": ("platelets",),
    "page views, walkers": ("peyton", "wiki", "walkers"),
    "by the hour": ("footfall", "retail_orders"),
    "by the week or month": ("flu", "wine", "gasoline", "hospital"),
}

Shares = dict[str, float]  # of the oracle's profit, in percent, by rival


def read(path: Path, episode: str) -> tuple[str, History]:
    """Return a history and its kind. Daily data, which the listing gives by week, get the sheet."""
    closed = "closed" if "closed" in path.read_text().partition("\n")[0] else None
    if episode == "week":
        return "daily", read_history(path, time="time", demand="demand", closed=closed)
    if episode == "day":
        return "hourly", read_history(
            path, time="time", demand="demand", closed=closed, episode="day"
        )
    return "yearly", read_history(path, time="time", demand="demand", closed=closed, episode="year")


def shares_of(history: History, kind: str) -> Shares:
    """Return each rival's share of the oracle's profit on one history, as a mean over the costs."""
    holdout = min(0.25, MOST_REPLAYED[kind] / len(history.demand))
    rules = RULES[:2] if kind == "yearly" else RULES
    by_cost = [
        backtest(history, cost=f"{100 * cost:g}%", holdout=holdout, agents=[*rules, REFERENCE])
        for cost in COSTS
    ]
    shares = {
        OURS if agent == REFERENCE else agent: [
            each[agent].share_of_oracle or 0 for each in by_cost
        ]
        for agent in [*rules, REFERENCE]
    }
    split = len(history.demand) - by_cost[0]["oracle"].episodes
    plans, demand = (
        one_step_quantiles(history, split, [1 - c for c in COSTS]),
        history.demand[split:],
    )
    if history.closed is not None:
        plans *= ~history.closed[split:]
    if kind == "daily" and not (history.demand % 1).any():
        plans = np.rint(plans)
    shares[PEER] = [
        (np.minimum(plan, demand) - cost * plan).sum() / ((1 - cost) * demand.sum())
        for cost, plan in zip(COSTS, plans, strict=True)
    ]
    return {rival: 100 * float(np.mean(values)) for rival, values in shares.items()}


def table_row(name: str, histories: list[Shares]) -> list[str]:
    """Return each rival's mean share, and on how many histories ours beat all of them."""
    rivals = [rival for rival in [*RULES, PEER, OURS] if all(rival in each for each in histories)]
    means = {rival: f"{np.mean([each[rival] for each in histories]):.1f}" for rival in rivals}
    wins = sum(each[OURS] == max(each.values()) for each in histories)
    return [
        name,
        *(means.get(rival, "") for rival in [*RULES, PEER, OURS]),
        f"{wins} of {len(histories)}",
    ]


if __name__ == "__main__":
    logging.getLogger("seqalloc").setLevel(logging.ERROR)
    folder = Path(os.environ["SEQALLOC_DATA"], "histories")
    shares, daily = {}, []
    for name, listed in json.loads((folder / "series.json").read_text()).items():
        kind, history = read(folder / f"{name}.csv", listed["episode"])
        shares[name] = shares_of(history, kind)
        print(name, {rival: round(share, 1) for rival, share in shares[name].items()}, flush=True)
        if kind == "daily":
            daily.append(shares[name])
    rows = [
        table_row(group, [each for name, each in shares.items() if name.startswith(beginnings)])
        for group, beginnings in GROUPS.items()
    ]
    rows.insert(-2, table_row("**all daily histories**", daily))
    show(["% of the oracle's profit", *RULES, PEER, OURS, "ours is best"], rows)
    for rival in [*RULES, PEER]:
        gains = [each[OURS] - each[rival] for each in daily]
        error = 2 * np.std(gains, ddof=1) / np.sqrt(len(gains))
        print(f"On the daily histories, ours less {rival}: {np.mean(gains):+.1f} ±{error:.1f}")
