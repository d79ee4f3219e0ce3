"""Synthetic exports of a bakery whose true demand is known."""

import numpy as np
import pandas as pd
from scipy import stats

MONDAY = pd.Timestamp("2025-01-06")
FRIDAY = MONDAY + pd.Timedelta(weeks=12, days=4)
SATURDAY = "2025-04-05"
RATES = {"Loaf": 80, "Bun": 30, "Cake": 4}  # half as much again on Saturdays
COLUMNS = {"time": "When", "demand": "Qty", "series": "Item"}
FLAGS = ["--time", "When", "--demand", "Qty", "--series", "Item"]


def daily_totals(last=FRIDAY, rates=RATES, seed=0):
    """A row for each product and day. The shop is shut on Mondays."""
    days = pd.date_range(MONDAY, last)
    days = days[days.day_of_week != 0]
    busy = np.where(days.day_of_week == 5, 1.5, 1)
    sold = np.random.default_rng(seed).poisson(np.outer(busy, list(rates.values())))
    columns = {
        "When": days.repeat(len(rates)),
        "Item": list(rates) * len(days),
        "Qty": sold.ravel(),
    }
    return pd.DataFrame(columns)


def till_log(totals, seed=0):
    """The `totals` as a row for each unit, at some time from 08:00 to 17:00."""
    log = totals.loc[totals.index.repeat(totals.Qty)].assign(Qty=1)
    minutes = np.random.default_rng(seed).integers(8 * 60, 17 * 60, len(log))
    log["When"] += pd.to_timedelta(minutes, "min")
    return log.sort_values("When", kind="stable").reset_index(drop=True)


def is_near_quantile(units, mean, chance):
    right = stats.poisson.ppf(chance, mean)
    return abs(units - right) <= 1.5 + 0.12 * right
