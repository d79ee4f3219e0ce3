"""Backtests on three public histories, which `SEQALLOC_DATA` points to (see docs/code.md)."""

import os
from pathlib import Path
from typing import Any

from alloc_bench import backtest
from doc_tables import percent, show

TARIFF = [1] * 7 + [3] * 3 + [2] * 6 + [3] * 4 + [1] * 4
CASES: dict[str, tuple[str, Any, str, Any, str]] = {
    "bike rentals": ("uci_bike_hour", ["dteday", "hr"], "cnt", TARIFF, "90%"),
    "taxi rides": ("nyc_taxi", "timestamp", "value", None, "90%"),
    "electricity": ("aemo_vic1_2025_hourly", "timestamp", "demand", "price", "60%"),
}
AGENTS = ["roll-forward", "static", "shrinking-horizon"]

if __name__ == "__main__":
    rows = []
    for name, (file, time, demand, prices, budget) in CASES.items():
        path = Path(os.environ["SEQALLOC_DATA"], "data", f"{file}.csv")
        options = {"time": time, "demand": demand, "episode": "day", "prices": prices}
        once, weekly, mixed = (
            backtest(path, budget=budget, **options, **variant)
            for variant in ({}, {"refit": 7}, {"model": "mixture"})
        )
        found = [*(once[agent] for agent in AGENTS), weekly[AGENTS[-1]], mixed[AGENTS[-1]]]
        shares = [percent(row.share_of_oracle, row.share_of_oracle_ci95, 1) for row in found]
        rows.append([name, budget, str(found[0].episodes), *shares])
    show(["% of the oracle", "budget", "days", *AGENTS, "with `--refit 7`", "as a mixture"], rows)
