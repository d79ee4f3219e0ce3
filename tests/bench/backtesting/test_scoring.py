"""What a backtest's rows say that the allocations earned."""

import numpy as np
import pytest
from problems import ar1
from scipy import stats

from alloc_bench import backtest
from alloc_bench.evaluation.statistics import margin


def sample(model, episodes, seed=0):
    return model.sample(np.random.default_rng(seed), episodes)


def test_a_backtests_intervals_allow_for_a_slow_wave_in_demand():
    wave = np.exp(0.5 * np.sin(np.arange(400) / 12))
    demand = sample(ar1(spread=0.1), 400) * wave[:, None]
    results = backtest(demand, budget="100%", model="lognormal")
    row, outcomes = results["static"], results._details["history"].outcomes
    static, papers, best = (outcomes[k].revenue for k in ("static", "shrinking-horizon", "oracle"))
    shortfall = (static - row.share_of_oracle * best) / best.mean()
    for (low, high), values in [
        (row.ci95, static),
        (row.difference_ci95, static - papers),
        (row.share_of_oracle_ci95, shortfall),
    ]:
        assert (high - low) / 2 == pytest.approx(margin(values, dependent=True))
    assert row.ci95[1] - row.mean > 2 * 1.98 * stats.sem(static)
