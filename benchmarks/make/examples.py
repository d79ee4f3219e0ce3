"""Writes the synthetic histories that the manual reads. No real shop is behind them."""

from pathlib import Path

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


def till() -> pd.DataFrame:
    """A bakery's till, with a row for each sale. It is shut on Mondays, and some sales are void."""
    days = pd.date_range(end="2025-05-09", periods=112)
    days = days[days.day_of_week != 0]
    weekend = days.day_of_week.to_numpy()[:, None] >= 5
    busy = np.exp(rng.normal(0, 0.2, (len(days), 1))) * np.linspace(0.85, 1.15, len(days))[:, None]
    rates = np.where(weekend, [4, 9, 11, 9, 6, 4, 3, 2], [8, 7, 4, 3, 5, 5, 2, 2]) * busy
    hours = (days.to_numpy()[:, None] + np.arange(7, 15).astype("m8[h]")).ravel()
    tables = []
    for product, (size, price) in {"Croissant": (1.0, 2.4), "Rye loaf": (0.25, 5.5)}.items():
        times = np.repeat(hours, rng.poisson(size * rates).ravel())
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
    }
    for name, table in tables.items():
        table.to_csv(EXAMPLES / f"synthetic_{name}.csv", index=False, date_format="%Y-%m-%d %H:%M")
