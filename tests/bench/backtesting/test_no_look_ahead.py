"""For every kind of episode, what happened after a moment changes no allocation before it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from alloc_bench import backtest, read_history

FIRST = pd.Timestamp("2023-01-02")
HOUR, DAY = pd.Timedelta("1h"), pd.Timedelta("1D")


def grid(episodes, apart, periods, length):
    """When each period of each episode begins."""
    return [[FIRST + e * apart + t * length for t in range(periods)] for e in range(episodes)]


def by_calendar(unit, starts):
    return [list(times) for _, times in starts.to_series().groupby(starts.to_period(unit))]


NIGHTLY_EVENTS = grid(32, DAY, 5, DAY)  # each is on sale for five days, so they overlap
KINDS = {
    "days of hours": (grid(24, DAY, 3, 8 * HOUR), {"time": "time", "episode": "day"}),
    "a daily sheet": (grid(60, DAY, 1, DAY), {"time": "time"}),
    "weeks of days": (grid(16, 7 * DAY, 7, DAY), {"time": "time", "episode": "week"}),
    "months of days": (
        by_calendar("M", pd.date_range("2023-01-01", "2023-12-31")),
        {"time": "time", "episode": "month"},
    ),
    "years of months": (
        by_calendar("Y", pd.date_range("2012-01-01", periods=144, freq="MS")),
        {"time": "time", "episode": "year"},
    ),
    "named episodes": (grid(24, DAY, 3, HOUR), {"time": "period", "episode_by": "name"}),
    "events with their own stamps": (NIGHTLY_EVENTS, {"time": "time", "episode_by": "name"}),
    "bookings": (NIGHTLY_EVENTS, {"time": "time", "episode_by": "event"}),
    "a countdown": (NIGHTLY_EVENTS, {"time": "left", "episode_by": "event", "countdown": True}),
}


def table_of(episodes):
    rows = [
        (number, period, time, f"show {number:02}", times[-1].date(), len(times) - 1 - period)
        for number, times in enumerate(episodes)
        for period, time in enumerate(times)
    ]
    table = pd.DataFrame(rows, columns=["number", "period", "time", "name", "event", "left"])
    rng = np.random.default_rng(0)
    levels = 30 * rng.gamma(12, 1 / 12, len(episodes))
    return table.assign(
        sold=1 + rng.poisson(levels[table.number]), price=rng.uniform(2, 3, len(table))
    )


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3, phases=[Phase.generate])
@given(
    share=st.floats(0.8, 0.9),
    model=st.sampled_from([{}, {"model": "lognormal", "context": True}, {"model": "seasonal"}]),
    refit=st.sampled_from([None, 1]),
)
def test_what_happens_after_a_moment_changes_no_allocation_before_it(kind, share, model, refit):
    episodes, options = KINDS[kind]
    table = table_of(episodes)
    moment = table.time.quantile(share)

    def allocations(factor):
        """Every agent's, for each replayed row of the table."""
        changed = table.assign(sold=table.sold * np.where(table.time >= moment, factor, 1))
        history = read_history(changed, demand="sold", price="price", **options)
        results = backtest(history, cost="40%", refit=refit, **model)
        assert not results.failures
        plans = [results.allocations(row.agent) for row in results.rows if row.agent != "oracle"]
        rows = table[table.number >= len(episodes) - len(plans[0])]
        return rows.time, np.array(plans)[:, rows.number - len(episodes), rows.period]

    (times, before), (_, after) = allocations(1), allocations(3)
    decided = (times <= moment).to_numpy()
    np.testing.assert_allclose(before[:, decided], after[:, decided], rtol=1e-12)
    assert decided.any()
    assert not np.allclose(before, after)
