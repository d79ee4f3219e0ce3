"""Picture the two pages that the analyst's tutorial writes. It needs `chromium` on the PATH."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from alloc_bench import backtest, plan, read_history

ROOT = Path(__file__).parents[2]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def photograph(page: Path, picture: Path) -> None:
    command = ["chromium", "--headless", "--disable-gpu", "--hide-scrollbars", *QUIET]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium does not start as root otherwise
    command += [f"--user-data-dir={page.parent / 'profile'}", "--window-size=900,860"]
    command += [f"--screenshot={picture}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True)


if __name__ == "__main__":
    os.chdir(ROOT)
    history = read_history(
        "examples/synthetic_till.csv",
        time="Time",
        demand="Qty",
        price="Price",
        episode="day",
        resample="1h",
        fill="zero",
        where=["Item=Croissant", "Status!=void"],
    )
    results = {
        "backtest": backtest(history, cost=0.9, integer=True),
        "plan": plan(history, cost=0.9, integer=True),
    }
    for name, result in results.items():
        with TemporaryDirectory() as folder:
            result.write_report(folder)
            photograph(Path(folder, "index.html"), ROOT / "docs" / f"{name}-page.png")
