"""Reading five-minute rows: against pandas, against release 0.1.0, and at ten times the rows.

Run it in a clone, on Linux. Each reading has a process of its own, and the best of three counts.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from measure.doc_tables import show
from measure.first_release import ROOT, run_python, unpack_release

TURNS = 3

OURS = (
    "from alloc_bench import read_history",
    "read_history(path, time='time', demand='demand', episode='day')",
)
PANDAS = ("import pandas", "pandas.read_csv(path, parse_dates=['time'], date_format='ISO8601')")
# A child inherits its parent's peak in getrusage, but not in /proc.
PROGRAM = """
import re, sys, time
{imports}
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
path, before, start = sys.argv[1], peak(), time.process_time()
{call}
print(time.process_time() - start, peak() - before)
"""


def measure(code: tuple[str, str], path: Path, tree: Path = ROOT) -> tuple[float, float]:
    """Processor seconds and added megabytes, after the imports."""
    program = PROGRAM.format(imports=code[0], call=code[1])
    turns = [run_python(tree, "-c", program, path).split() for _ in range(TURNS)]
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
        release = unpack_release(folder / "release")
        ten = write_history(folder / "ten.csv", 10)
        german = write_history(folder / "german.csv", 10, german=True)
        ours, plain, old = measure(OURS, ten), measure(PANDAS, ten), measure(OURS, ten, release)
        ours_german, old_german = measure(OURS, german), measure(OURS, german, release)
        hundred = measure(OURS, write_history(folder / "hundred.csv", 100))
    results = [
        ("ten years, 1,052,064 rows", ours, ""),
        ("by pandas, told the format", plain, f"we take {ours[0] / plain[0]:.1f}x as long"),
        ("by release 0.1.0", old, f"we are {old[0] / ours[0]:.1f}x as fast"),
        ("the same as `31.01.2024 13:00;1234,5`", ours_german, ""),
        ("by release 0.1.0", old_german, f"we are {old_german[0] / ours_german[0]:.1f}x as fast"),
        (
            "a hundred years",
            hundred,
            f"{hundred[0] / ours[0]:.1f}x the time, {hundred[1] / ours[1]:.1f}x the memory",
        ),
    ]
    show(
        ["what", "seconds", "MB", "ratio"],
        [[what, f"{cost[0]:.2f}", f"{cost[1]:,.0f}", ratio] for what, cost, ratio in results],
    )
