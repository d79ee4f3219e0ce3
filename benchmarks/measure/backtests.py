"""Backtests on four public histories, which `SEQALLOC_DATA` points to (see docs/code.md)."""

import os
from pathlib import Path
from typing import Any

from alloc_bench import Results, backtest, read_history
from alloc_bench.backtesting.verdict import SIMPLE_RULES
from alloc_bench.report.rows import REFERENCE, Row
from measure.doc_tables import percent, show

TARIFF = [1] * 7 + [3] * 3 + [2] * 6 + [3] * 4 + [1] * 4
CASES: dict[str, tuple[str, Any, str, Any, str]] = {
    "bike rentals": ("uci_bike_hour", ["dteday", "hr"], "cnt", TARIFF, "90%"),
    "taxi rides": ("nyc_taxi", "timestamp", "value", None, "90%"),
    "electricity": ("aemo_vic1_2025_hourly", "timestamp", "demand", "price", "60%"),
}
VARIANTS: dict[str, dict[str, Any]] = {
    "": {},
    "--context": {"context": True},
    "--using": {"using": ["workingday", "temp", "weathersit"]},
    "--refit 7": {"refit": 7},
    "--model mixture": {"model": "mixture"},
}
LINES = [
    ("roll-forward", ""),
    ("recent", ""),
    *(("static", variant) for variant in ("", "--context", "--using")),
    *((REFERENCE, variant) for variant in VARIANTS),
]
AGENTS = [*SIMPLE_RULES, REFERENCE]

Case = dict[str, dict[str, Row]]  # by variant and by agent


def last_rows(results: Results) -> dict[str, Row]:
    """With many series, those of their total."""
    return {row.agent: row for row in results.rows}


def one_history(name: str) -> Case:
    file, time, demand, prices, budget = CASES[name]
    path = Path(os.environ["SEQALLOC_DATA"], "data", f"{file}.csv")
    options = {"time": time, "demand": demand, "episode": "day", "prices": prices}
    return {
        variant: last_rows(backtest(path, budget=budget, agents=AGENTS, **options, **more))
        for variant, more in VARIANTS.items()
        if variant != "--using" or name == "bike rentals"
    }


def groceries() -> Case:
    histories = read_history(
        Path(os.environ["SEQALLOC_DATA"], "data", "fresh_retail.parquet"),
        time=["dt", "hour"],
        demand="hourly_sale",
        sold_out="hourly_stockout",
        episode="day",
        series=["store_id", "product_id"],
    )
    some = dict(list(histories.items())[::8])
    return {
        variant: last_rows(backtest(some, budget="90%", agents=AGENTS, **VARIANTS[variant]))
        for variant in ("", "--context")
    }


def share(case: Case, agent: str, variant: str) -> str:
    if variant not in case:
        return ""
    row = case[variant][agent]
    return percent(row.share_of_oracle, row.share_of_oracle_ci95, 1)


def gain(rows: dict[str, Row]) -> str:
    """As in the verdict."""
    best = max((rows[rule] for rule in SIMPLE_RULES), key=lambda row: row.mean)
    assert best.difference is not None
    assert best.difference_ci95 is not None
    interval = [end / best.mean for end in best.difference_ci95]
    return f"{percent(-best.difference / best.mean, interval, 1)}, over {best.agent}"


if __name__ == "__main__":
    cases = {name: one_history(name) for name in CASES} | {"groceries": groceries()}
    shares = [["days replayed", *(str(case[""]["oracle"].episodes) for case in cases.values())]]
    for agent, variant in LINES:
        label = f"{agent}, `{variant}`" if variant else agent
        shares.append([label, *(share(case, agent, variant) for case in cases.values())])
    show(["% of the oracle", *cases], shares)
    gains = [
        [label, *(gain(case[variant]) for case in cases.values())]
        for label, variant in (("without context", ""), ("with `--context`", "--context"))
    ]
    show(["% that re-planning gained", *cases], gains)
