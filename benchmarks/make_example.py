"""Writes the synthetic history that the manual's walk-through reads. No real shop is behind it."""

from pathlib import Path

import numpy as np
import pandas as pd

HOURS = np.arange(8, 18)
USUAL = np.array([30, 45, 28, 32, 60, 55, 26, 22, 34, 48])
PRICES = np.array([3.0, 3.0, 3.0, 3.5, 5.0, 5.0, 3.5, 3.0, 4.0, 4.5])

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    days = pd.date_range("2025-01-06", periods=120)
    busy = rng.normal(0, 0.25, (len(days), 1))
    sold = USUAL * np.exp(busy + rng.normal(0, 0.12, (len(days), len(HOURS))))
    stamps = [day + pd.Timedelta(hours=hour) for day in days for hour in HOURS]
    table = pd.DataFrame(
        {"time": stamps, "orders": sold.ravel().round().astype(int), "price": [*PRICES] * len(days)}
    )
    path = Path(__file__).parents[1] / "examples" / "synthetic_cafe.csv"
    table.drop([204, 205, 777]).to_csv(path, index=False, date_format="%Y-%m-%d %H:%M")
