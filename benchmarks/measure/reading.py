"""Time the reading of five-minute rows, against pandas, and of days, each at ten times the rows.

Run it on Linux. Each reading has a process of its own, and the best of three counts.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from measure.doc_tables import show
from measure.sheet_speed import write_sales

TURNS = 3

OURS = (
    "from alloc_bench import read_history; logging.disable()",
    "read_history(path, time='time', demand='demand', episode='day')",
)
DAILY = (OURS[0], "read_history(path, time='ds', demand='y', series='unique_id')")
PANDAS = ("import pandas", "pandas.read_csv(path, parse_dates=['time'], date_format='ISO8601')")
# A child inherits its parent's peak in getrusage, but not in /proc.
PROGRAM = """
import logging, re, sys, time
{imports}
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
path, before, start = sys.argv[1], peak(), time.process_time()
{call}
print(time.process_time() - start, peak() - before)
"""


def measure(code: tuple[str, str], path: Path) -> tuple[float, float]:
    """Processor seconds and added megabytes, after the imports, on one thread."""
    line = [sys.executable, "-c", PROGRAM.format(imports=code[0], call=code[1]), str(path)]
    settings = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    turns = [subprocess.check_output(line, env=settings).split() for _ in range(TURNS)]
    return min((float(seconds), float(megabytes)) for seconds, megabytes in turns)


def write_history(path: Path, years: int, german: bool = False) -> Path:
    times = pd.date_range(f"{2025 - years}-01-01", "2025-01-01", freq="5min", inclusive="left")
    demand = np.random.default_rng(0).lognormal(8, 0.2, len(times)).round(2)
    style = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"} if german else {}
    pd.DataFrame({"time": times, "demand": demand}).to_csv(path, **style)
    return path


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        folder = Path(name)
        ten = write_history(folder / "ten.csv", 10)
        ours, plain = measure(OURS, ten), measure(PANDAS, ten)
        with ten.open("a") as file:
            file.write("0,2099-01-01 00:00:00,1\n")
        stray = measure(OURS, ten)
        german = measure(OURS, write_history(folder / "german.csv", 10, german=True))
        hundred = measure(OURS, write_history(folder / "hundred.csv", 100))
        write_sales(folder / "few.csv", 1_000)
        write_sales(folder / "many.csv", 10_000)
        few, many = measure(DAILY, folder / "few.csv"), measure(DAILY, folder / "many.csv")

    def against_ours(cost: tuple[float, float], base: tuple[float, float] = ours) -> str:
        return f"{cost[0] / base[0]:.1f}x the time, {cost[1] / base[1]:.1f}x the memory"

    results = [
        ("ten years, 1,052,064 rows", ours, ""),
        ("by pandas, told the format", plain, f"we take {ours[0] / plain[0]:.1f}x as long"),
        ("with one more row, dated 2099", stray, against_ours(stray)),
        ("written as `31.01.2024 13:00;1234,5`", german, against_ours(german)),
        ("a hundred years", hundred, against_ours(hundred)),
        ("a year of days, 1,000 products", few, ""),
        ("10,000 products", many, against_ours(many, few)),
    ]
    show(
        ["what", "seconds", "MB", "ratio"],
        [[what, f"{cost[0]:.2f}", f"{cost[1]:,.0f}", ratio] for what, cost, ratio in results],
    )
