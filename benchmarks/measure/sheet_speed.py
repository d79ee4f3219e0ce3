"""Time a daily sheet for many products, beside statsforecast's AutoETS on the same table.

It needs Unix and `pip install statsforecast`. Each is one process on one thread, from reading the
CSV file to writing one number for each product. AutoETS gets a weekly season.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from make.examples import BY_WEEKDAY
from measure.doc_tables import show
from measure.many_series import in_words, measure_process

SIZES = (100, 1_000, 3_000)
COMPARED = 1_000  # products
DAYS = pd.date_range("2024-01-01", periods=365)
SHEET = "plan sales.csv --time ds --demand y --series unique_id --cost 35% --out sheet.csv"
AUTO_ETS = """
import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

sales = pd.read_csv("sales.csv", parse_dates=["ds"])
forecaster = StatsForecast([AutoETS(season_length=7)], freq="D", n_jobs=1)
forecaster.forecast(df=sales, h=1, level=[30]).to_csv("forecasts.csv")
"""


def write_sales(path: Path, products: int) -> None:
    """Write a year of daily totals, for products from slow to busy whose level wanders."""
    rng = np.random.default_rng(0)
    levels = np.geomspace(2, 200, products)[:, None] * BY_WEEKDAY[DAYS.day_of_week]
    wander = np.exp(rng.normal(0, 0.02, levels.shape).cumsum(axis=1))
    table = {
        "unique_id": np.repeat([f"product {number}" for number in range(products)], len(DAYS)),
        "ds": np.tile(DAYS, products),
        "y": rng.poisson(levels * wander).ravel(),
    }
    pd.DataFrame(table).to_csv(path, index=False)


if __name__ == "__main__":
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    ours = {}
    with TemporaryDirectory() as folder:
        for size in SIZES:
            write_sales(Path(folder, "sales.csv"), size)
            ours[size] = measure_process(
                [sys.executable, "-m", "alloc_bench", *SHEET.split()], folder
            )
            if size == COMPARED:
                theirs = measure_process([sys.executable, "-c", AUTO_ETS], folder)
    rows = [
        ["the sheet", *map(in_words, ours.values())],
        ["AutoETS", *(in_words(theirs) if size == COMPARED else "" for size in SIZES)],
    ]
    show(["products", *(f"{size:,}" for size in SIZES)], rows)
    print(f"The sheet takes {ours[COMPARED][0] / theirs[0]:.2f} of AutoETS's time.")
