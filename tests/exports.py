"""Small exports of a shop that opens from 09:00 to 17:00, for the tests of the calendar."""

import numpy as np
import pandas as pd

DAY = {"time": "time", "demand": "sold", "episode": "day"}
WEEK = DAY | {"episode": "week"}
LOG = DAY | {"resample": "1h", "fill": "zero"}
HOURS = [f"{hour:02}:00" for hour in range(9, 17)]


def hourly(days=28, first="2025-03-03", mean=20, seed=0):
    """A row for each hour. The default runs from a Monday to a Sunday, 30 March."""
    times = pd.date_range(first, periods=24 * days, freq="h")
    times = times[(times.hour >= 9) & (times.hour < 17)]
    return pd.DataFrame(
        {"time": times, "sold": np.random.default_rng(seed).poisson(mean, len(times))}
    )


def daily(days=70, first="2025-03-03", mean=40, seed=0):
    sold = np.random.default_rng(seed).poisson(mean, days)
    return pd.DataFrame({"time": pd.date_range(first, periods=days), "sold": sold})


def as_log(frame, seed=0):
    """The hours that sold anything, each at some second within its hour."""
    frame = frame[frame["sold"] > 0]
    seconds = np.random.default_rng(seed).integers(1, 3_600, len(frame))
    return frame.assign(time=frame["time"] + pd.to_timedelta(seconds, "s"))


def together(**frames):
    both = pd.concat([frame.assign(product=name) for name, frame in frames.items()])
    return both.sort_values("time", kind="stable").reset_index(drop=True)


def by_day(frame):
    return frame["sold"].to_numpy().reshape(-1, 8)


def weekday(frame):
    return frame["time"].dt.day_of_week


def hour(frame):
    return frame["time"].dt.hour


def aside(read):
    return {entry.reason: (entry.rows, entry.total) for entry in read.ledger.set_aside}


def said(read):
    return " ".join(read.notices)


def assert_balanced(read, rows):
    """Every one of the file's `rows` is in the ledger, and its units are those of the episodes."""
    ledger = read.ledger
    assert ledger.rows == rows == ledger.kept_rows + sum(each.rows for each in ledger.set_aside)
    assert np.isclose(ledger.total, ledger.kept + sum(each.total for each in ledger.set_aside))
    histories = read.values() if isinstance(read, dict) else [read]
    assert np.isclose(sum(each.demand.sum() for each in histories), ledger.kept + ledger.filled)
