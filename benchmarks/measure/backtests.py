"""Backtests on 38 public histories, which `SEQALLOC_DATA` points to (see docs/code.md).

It needs `pip install statsforecast chronos-forecasting`, and downloads Chronos-2 (Amazon).
"""

import json
import logging
import os
from pathlib import Path

import numpy as np

from alloc_bench import History, backtest, read_history
from alloc_bench.report.rows import REFERENCE
from measure.doc_tables import show
from measure.peer_forecasters import chronos_quantiles, ets_quantiles

COSTS = (0.15, 0.4, 0.7)  # of the price
MOST_REPLAYED = {"daily": 182, "hourly": 35, "yearly": 5}  # episodes
RULES = ["recent", "recent-quantile", "recent-trend"]
PEERS = {"AutoETS": ets_quantiles, "Chronos-2": chronos_quantiles}
OURS = "ours"
EVERYONE = [*RULES, *PEERS, OURS]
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
    agents = {rule: rule for rule in rules} | {OURS: REFERENCE}
    by_cost = [
        backtest(history, cost=f"{100 * cost:g}%", holdout=holdout, agents=[*agents.values()])
        for cost in COSTS
    ]
    shares = {
        name: float(np.mean([each[agent].share_of_oracle or 0 for each in by_cost]))
        for name, agent in agents.items()
    }
    split = len(history.demand) - by_cost[0]["oracle"].episodes
    for peer in PEERS if kind == "daily" else ["AutoETS"]:
        shares[peer] = share_of_peer(peer, history, split)
    return {rival: 100 * share for rival, share in shares.items()}


def share_of_peer(peer: str, history: History, split: int) -> float:
    """Return a peer's share of the oracle's profit from the episode `split` on, over the costs."""
    plans = PEERS[peer](history, split, [1 - cost for cost in COSTS])
    demand = history.demand[split:]
    if history.closed is not None:
        plans *= ~history.closed[split:]
    if history.is_daily and not (history.demand % 1).any():
        plans = np.rint(plans)
    shares = [
        (np.minimum(plan, demand) - cost * plan).sum() / ((1 - cost) * demand.sum())
        for cost, plan in zip(COSTS, plans, strict=True)
    ]
    return float(np.mean(shares))


def table_row(name: str, histories: list[Shares]) -> list[str]:
    """Return the number of `histories`, and the mean share of each rival that played them."""
    means = (
        f"{np.mean([each[rival] for each in histories]):.1f}" if rival in histories[0] else ""
        for rival in EVERYONE
    )
    return [name, str(len(histories)), *means]


def main() -> None:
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
    show(["% of the oracle's profit", "histories", *EVERYONE], rows)
    rivals = {rival: [each[rival] for each in daily] for rival in [*RULES, *PEERS]}
    rivals["each history's best rule"] = [max(map(each.__getitem__, RULES)) for each in daily]
    for rival, theirs in rivals.items():
        gains = np.subtract([each[OURS] for each in daily], theirs)
        error = 2 * gains.std(ddof=1) / np.sqrt(len(gains))
        print(
            f"On the daily histories, ours less {rival}: {gains.mean():+.1f} ±{error:.1f}, "
            f"and ahead on {np.count_nonzero(gains > 0)} of {len(gains)}"
        )


if __name__ == "__main__":
    main()
