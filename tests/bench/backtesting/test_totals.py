"""The backtests of many series, and their total."""

import numpy as np
import pytest
from problems import ar1, days

from alloc_bench import History, backtest

FITTING = {"budget": "80%", "model": "lognormal"}


def demand(seed, episodes=16):
    return (1 + seed) * ar1(3).sample(np.random.default_rng(seed), episodes).round(1)


def test_the_total_is_the_sum_and_its_interval_is_of_the_days_sums():
    twins = backtest({"a": days(demand(0, 40)), "total": days(demand(0, 40))}, **FITTING)
    one, both = twins["a", "recent"], twins["(total)", "recent"]
    assert both.ci95 == pytest.approx(2 * np.array(one.ci95))
    assert both.difference_ci95 == pytest.approx(2 * np.array(one.difference_ci95))
    assert both.share_of_oracle == pytest.approx(one.share_of_oracle)
    uneven = backtest({"a": days(demand(0, 40)), "b": days(demand(1, 33))}, **FITTING)
    for agent in ("static", "oracle"):
        means = [uneven[name, agent].mean for name in ("a", "b", "total")]
        assert means[2] == pytest.approx(means[0] + means[1])
    assert uneven.notes[-1].startswith("Verdict:")


def test_other_processes_give_the_same_results_and_notices(scheduler, caplog):
    histories = {name: History(demand(n)) for n, name in enumerate(["a", "b"])}
    histories["b"].demand[0, 0] = 0
    answers = []
    for where in ({}, {"jobs": 2}, {"scheduler": scheduler}):
        caplog.clear()
        results = backtest(histories, **FITTING, sales_only=True, at_most=99, **where)
        notices = [text for logger, _, text in caplog.record_tuples if logger == "seqalloc"]
        answers.append((results.to_json(), notices))
    assert answers[0] == answers[1] == answers[2]
    assert answers[0][1][0].startswith("b: The lognormal model ignores")
