"""Backtests of public histories, against figures from independent prototypes."""

import pytest

from alloc_bench import backtest

TARIFF = [1] * 7 + [3] * 3 + [2] * 6 + [3] * 4 + [1] * 4


@pytest.mark.parametrize("model", ["lognormal", "auto"])
@pytest.mark.parametrize(
    ("file", "time", "demand", "prices", "budget", "days", "shares"),
    [
        ("uci_bike_hour", ["dteday", "hr"], "cnt", TARIFF, "90%", 164, [71.1, 86.1, 95.3]),
        ("nyc_taxi", "timestamp", "value", None, "90%", 54, [95.8, 95.0, 99.1]),
        ("aemo_vic1_2025_hourly", "timestamp", "demand", "price", "60%", 92, [59.0, 93.6, 97.6]),
    ],
)
def test_real_backtests_meet_the_reference(
    shared, model, file, time, demand, prices, budget, days, shares
):
    columns = {"time": time, "demand": demand, "prices": prices, "episode": "day"}
    results = backtest(shared / "data" / f"{file}.csv", **columns, budget=budget, model=model)
    rows = [results[agent] for agent in ("roll-forward", "static", "shrinking-horizon")]
    assert [100 * row.share_of_oracle for row in rows] == pytest.approx(shares, abs=0.3)
    assert rows[0].episodes == days


def test_context_reaches_the_prototypes_shares_on_bike_rentals(shared):
    tariff = [1] * 7 + [3] * 3 + [2] * 6 + [3] * 4 + [1] * 4
    columns = {"time": ["dteday", "hr"], "demand": "cnt", "episode": "day", "prices": tariff}
    agents = {"recent": 92.6, "static": 93.2, "shrinking-horizon": 95.8}
    path = shared / "data" / "uci_bike_hour.csv"
    results = backtest(
        path, **columns, budget="90%", model="auto", context=True, agents=list(agents)
    )
    for agent, share in agents.items():
        assert 100 * results[agent].share_of_oracle > share - 0.3, agent
