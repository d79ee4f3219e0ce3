"""How the time and memory of `--series` grow with the number of series. Needs Unix.

Where `SEQALLOC_DATA` is set (see docs/code.md), it also plans a real file of 112 series.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from make.examples import hourly, noisy, usual
from measure.doc_tables import show

SIZES = (10, 100, 1_000)
DAYS = pd.date_range("2025-01-06", periods=56)
SHOPS = "shops.csv --series shop --time time --demand orders --episode day --prices price"
COMMANDS = {
    "fit --context": "--out scenarios",
    "plan --context": "--out plan.csv",
    "backtest --model lognormal": "--json results.json",
}
GROCERIES = (
    "--series store_id --series product_id --time dt --time hour --demand hourly_sale "
    "--sold-out hourly_stockout --episode day --budget 90% --out plan.csv"
)


def write_shops(path: Path, shops: int) -> None:
    tables = [
        hourly(DAYS, orders=noisy(size * usual(DAYS))).assign(shop=shop)
        for shop, size in enumerate(np.linspace(1, 3, shops))
    ]
    pd.concat(tables).to_csv(path, index=False)


def cost(words: list[str], folder: str) -> str:
    """The processor time and the peak memory of a command, from its start."""
    command = [sys.executable, "-m", "alloc_bench", *words]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"seqalloc {' '.join(words)} failed")
    return f"{usage.ru_utime + usage.ru_stime:.1f} s, {usage.ru_maxrss / 1024:.0f} MB"


if __name__ == "__main__":
    rows = {command: [f"`{command}`"] for command in COMMANDS}
    with TemporaryDirectory() as folder:
        for size in SIZES:
            write_shops(Path(folder, "shops.csv"), size)
            for command, output in COMMANDS.items():
                words = f"{command} {SHOPS} --budget 90% {output}".split()
                rows[command].append(cost(words, folder))
        show(["series", *(f"{size:,}" for size in SIZES)], rows.values())
        if "SEQALLOC_DATA" in os.environ:
            path = Path(os.environ["SEQALLOC_DATA"], "data", "fresh_retail.parquet").absolute()
            spent = cost(["plan", str(path), *GROCERIES.split()], folder)
            planned = pd.read_csv(Path(folder, "plan.csv"))["series"].nunique()
            print(f"{planned} series of groceries: {spent}")
