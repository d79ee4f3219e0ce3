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
    "plan": "--out plan.csv",
    "plan --model lognormal --context": "--out plan.csv",
    "backtest": "--json results.json",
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


def measure(words: list[str], folder: str) -> tuple[float, float]:
    """Return the processor time and the peak memory of `seqalloc` with these `words`."""
    return measure_process([sys.executable, "-m", "alloc_bench", *words], folder)


def measure_process(command: list[str], folder: str) -> tuple[float, float]:
    """Return a command's processor time in seconds and its peak memory in MB, from its start."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def in_words(taken: tuple[float, float]) -> str:
    return f"{taken[0]:.1f} s, {taken[1]:.0f} MB"


if __name__ == "__main__":
    taken: dict[str, list[tuple[float, float]]] = {command: [] for command in COMMANDS}
    with TemporaryDirectory() as folder:
        for size in SIZES:
            write_shops(Path(folder, "shops.csv"), size)
            for command, output in COMMANDS.items():
                words = f"{command} {SHOPS} --budget 90% {output}".split()
                taken[command].append(measure(words, folder))
        rows = ([f"`{command}`", *map(in_words, taken[command])] for command in COMMANDS)
        show(["series", *(f"{size:,}" for size in SIZES)], rows)
        default, lognormal, _ = taken.values()
        time, memory = np.divide(default[-1], lognormal[-1])
        print(f"The default model takes {time:.1f} times the time and {memory:.1f} the memory.")
        if "SEQALLOC_DATA" in os.environ:
            path = Path(os.environ["SEQALLOC_DATA"], "data", "fresh_retail.parquet").absolute()
            spent = in_words(measure(["plan", str(path), *GROCERIES.split()], folder))
            planned = pd.read_csv(Path(folder, "plan.csv"))["series"].nunique()
            print(f"{planned} series of groceries: {spent}")
