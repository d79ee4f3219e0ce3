"""Picture the two pages that the analyst's tutorial writes. It needs `chromium` on the PATH."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from alloc_bench import backtest, plan, read_history

ROOT = Path(__file__).parents[2]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def photograph(page: Path, picture: Path) -> None:
    """Save the top of the `page` as the `picture`."""
    command = ["chromium", "--headless", "--disable-gpu", "--hide-scrollbars", *QUIET]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium does not start as root otherwise
    command += [f"--user-data-dir={page.parent / 'profile'}", "--window-size=760,640"]
    command += [f"--screenshot={picture}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True)


if __name__ == "__main__":
    os.chdir(ROOT)
    histories = read_history(
        "examples/synthetic_till.csv",
        time="Time",
        demand="Qty",
        series="Item",
        price="Price",
        where="Status!=void",
    )
    products = "examples/synthetic_products.csv"
    writers = {
        "backtest": backtest(histories, cost="35%", products=products).write_report,
        "plan": plan(histories, cost="35%", products=products).write_report,
    }
    for name, write_report in writers.items():
        with TemporaryDirectory() as folder:
            write_report(folder)
            photograph(Path(folder, "index.html"), ROOT / "docs" / f"{name}-page.png")
