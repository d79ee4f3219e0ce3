"""Writes the synthetic histories that the manual reads. No real shop is behind them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from alloc_env.checks import Array

EXAMPLES = Path(__file__).parents[2] / "examples"
HOURS = np.arange(8, 18)
WORKDAY = np.array([44, 45, 28, 32, 60, 55, 26, 22, 34, 40])
WEEKEND = np.array([18, 38, 62, 70, 66, 60, 52, 48, 36, 22])
BY_WEEKDAY = np.array([0.85, 0.9, 0.95, 1.0, 1.1, 1.2, 0.9])
PRICES = np.array([3.0, 3.0, 3.5, 3.5, 5.0, 5.0, 3.5, 3.0, 4.0, 4.5])
TODAY = "2025-05-10"  # a Saturday
HOURS_OVER = 2

rng = np.random.default_rng(0)


def usual(days: pd.DatetimeIndex) -> Array:
    weekdays = days.day_of_week.to_numpy()[:, None]
    return np.where(weekdays < 5, WORKDAY, WEEKEND) * BY_WEEKDAY[weekdays]


def noisy(expected: Array) -> Array:
    """A whole day is busy or quiet, and each hour varies too."""
    busy = rng.normal(0, 0.18, (len(expected), 1))
    return np.rint(expected * np.exp(busy + rng.normal(0, 0.12, expected.shape))).astype(int)


def hourly(days: pd.DatetimeIndex, **columns: Array) -> pd.DataFrame:
    stamps = [day + pd.Timedelta(hours=hour) for day in days for hour in HOURS]
    cells = {name: values.ravel() for name, values in columns.items()}
    return pd.DataFrame({"time": stamps, **cells, "price": np.tile(PRICES, len(days))})


def cafe() -> pd.DataFrame:
    """Trade drifts over the weeks. Three rows are lost, and the last day is under way."""
    days = pd.date_range(end=TODAY, periods=121)
    drift = np.exp(0.15 * np.sin(np.arange(len(days)) / 15))[:, None]
    table = hourly(days, orders=noisy(usual(days) * drift))
    return table.drop([204, 205, 777])[: HOURS_OVER - len(HOURS)]


def shop(name: str, size: float) -> pd.DataFrame:
    """It records sales, stock and a forecast. The rest of today has only the forecast."""
    days = pd.date_range(end=TODAY, periods=43)
    forecast = size * usual(days) * np.exp(rng.normal(0, 0.2, (len(days), 1)))
    stock = np.rint(1.2 * forecast).astype(int)
    table = hourly(days, sold=np.minimum(noisy(forecast), stock), stock=stock, forecast=forecast)
    table = table.astype({"sold": "Int64", "stock": "Int64"}).round({"forecast": 1})
    table.loc[table.index[HOURS_OVER - len(HOURS) :], ["sold", "stock"]] = pd.NA
    table.insert(0, "shop", name)
    return table


def sample_paths() -> pd.DataFrame:
    """What a probabilistic forecaster might draw for one Saturday."""
    paths = noisy(usual(pd.DatetimeIndex([TODAY] * 50)))
    numbers, hours = np.repeat(np.arange(len(paths)) + 1, len(HOURS)), np.tile(HOURS, len(paths))
    clock = [f"{hour:02}:00" for hour in hours]
    return pd.DataFrame({"path": numbers, "hour": clock, "orders": paths.ravel()})


class Bake(NamedTuple):
    """One of the bakery's products."""

    size: float  # its sales, as a share of the croissants'
    price: float
    first_day: str = "2025-01-01"
    last_day: str = TODAY


BAKES = {
    "Croissant": Bake(1.0, 2.4),
    "Rye loaf": Bake(0.25, 5.5),
    "Baguette": Bake(0.4, 3.0),
    "Cinnamon bun": Bake(0.3, 3.2),
    "Carrot cake": Bake(0.05, 18.0),
    "Hot cross bun": Bake(0.3, 2.0, "2025-03-25", "2025-04-20"),
    "Rhubarb tart": Bake(0.2, 4.5, "2025-05-03"),
}
PRODUCTS = pd.DataFrame(
    [
        ("Croissant", 0.9, None, 12, None),
        ("Rye loaf", 1.9, 1.0, None, None),
        ("Baguette", None, None, None, "90%"),
        ("Cinnamon bun", 1.1, None, 6, None),
        ("Carrot cake", 8.0, None, None, None),
    ],
    columns=["Item", "cost", "salvage", "pack", "service"],
).astype({"pack": "Int64"})


def till() -> pd.DataFrame:
    """A bakery's till, with a row for each sale. It shuts on Mondays. Products come and go."""
    days = pd.date_range(end="2025-05-09", periods=112)
    days = days[days.day_of_week != 0]
    weekend = days.day_of_week.to_numpy()[:, None] >= 5
    busy = np.exp(rng.normal(0, 0.2, (len(days), 1))) * np.linspace(0.85, 1.15, len(days))[:, None]
    rates = np.where(weekend, [4, 9, 11, 9, 6, 4, 3, 2], [8, 7, 4, 3, 5, 5, 2, 2]) * busy
    hours = (days.to_numpy()[:, None] + np.arange(7, 15).astype("m8[h]")).ravel()
    tables = []
    for product, (size, price, first_day, last_day) in BAKES.items():
        on_sale = (days >= first_day) & (days <= last_day)
        times = np.repeat(hours, rng.poisson(size * rates * on_sale[:, None]).ravel())
        times += rng.integers(0, 60, len(times)).astype("m8[m]")
        quantity = 1 + rng.poisson(0.7 * size, len(times))
        status = np.where(rng.random(len(times)) < 0.02, "void", "paid")
        columns = {"Item": product, "Qty": quantity, "Price": price, "Status": status}
        tables.append(pd.DataFrame({"Time": times, **columns}))
    return pd.concat(tables).sort_values("Time", kind="stable")


if __name__ == "__main__":
    tables = {
        "cafe": cafe(),
        "chain": pd.concat([shop("harbour", 1.0), shop("station", 1.6), shop("park", 0.5)]),
        "paths": sample_paths(),
        "till": till(),
        "products": PRODUCTS,
    }
    for name, table in tables.items():
        table.to_csv(EXAMPLES / f"synthetic_{name}.csv", index=False, date_format="%Y-%m-%d %H:%M")
