"""The backtests of many series, and their total."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from problems import ar1, days

from alloc_agents.estimation.intervals import margin
from alloc_bench import History, backtest, read_history
from alloc_bench.backtesting.scoring import estimate

FITTING = {"budget": "80%", "model": "lognormal"}


def demand(seed, episodes=16):
    return (1 + seed) * ar1(3).sample(np.random.default_rng(seed), episodes).round(1)


def test_the_total_is_the_sum_and_its_interval_is_of_the_days_sums():
    twins = backtest({"a": days(demand(0, 40)), "total": days(demand(0, 40))}, **FITTING)
    one, both = twins["a", "recent"], twins["(total)", "recent"]
    assert both.ci95 == pytest.approx(2 * np.array(one.ci95))
    assert both.difference_ci95 == pytest.approx(2 * np.array(one.difference_ci95))
    assert both.share_of_oracle == pytest.approx(one.share_of_oracle)


def test_a_series_counts_in_the_total_only_while_it_is_on_sale():
    """a replays the days 30 to 39, and b, whose last day is 32, the days from 24."""
    uneven = backtest({"a": days(demand(0, 40)), "b": days(demand(1, 33))}, **FITTING)
    for agent in ("static", "oracle"):
        a, b, both = (uneven[name, agent].mean for name in ("a", "b", "total"))
        assert both == pytest.approx(a + b * 9 / 16)
    assert uneven.notes[-1].startswith("Verdict:")


def test_a_product_that_was_renamed_counts_once():
    dates = pd.date_range("2024-01-01", periods=364)
    table = pd.DataFrame({"day": dates, "item": np.repeat(["old", "new"], 182), "sold": 10})
    histories = read_history(table, time="day", demand="sold", series="item", episode="week")
    assert backtest(histories, prices=2, cost=1)["total", "oracle"].mean == pytest.approx(70)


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


def test_the_counts_of_series_that_won_and_lost_are_not_swapped():
    def shifted(seed):
        """Every fitted day is like the first, and then demand moves to the other periods."""
        return History(
            demand(seed, 120) * np.where(np.arange(120)[:, None] < 90, [5, 1, 1], [1, 1, 5])
        )

    linked = {
        name: History(ar1(3, 0.98).sample(np.random.default_rng(name), 400)) for name in (1, 2)
    }
    results = backtest(linked | {"moved": shifted(0)}, prices=[1, 2, 3], **FITTING)
    gains = {name: -results[name, "recent"].difference for name in ("1", "2", "moved")}
    assert gains["1"] > 0 < gains["2"]
    assert gains["moved"] < 0
    assert "beat the spreadsheet in 2 and lost to it in 1; in 0" in results.notes[-2]


def test_a_shorter_series_weighs_more_on_the_days_that_it_has():
    long, short = demand(0, 80), demand(1, 80)
    whole, late = days(long), days(short)
    late = replace(late, demand=short[20:], episodes=late.episodes[20:], starts=late.starts[20:])
    results = backtest({"late": late, "long": whole}, budget=1e4, model="lognormal")
    sums, own = long[60:].sum(axis=1), short[65:].sum(axis=1)  # the oracle sells everything
    by_day = sums + own.mean() + np.append(np.zeros(5), (own - own.mean()) * 20 / 15)
    row = results["total", "oracle"]
    assert (row.episodes, row.std) == (20, pytest.approx(by_day.std(ddof=1)))
    assert row.ci95[1] - row.mean == pytest.approx(margin(by_day, dependent=True))
    for key in ("unsold", "lost_sales"):
        parts = [getattr(results[name, "static"], key) for name in ("long", "late", "total")]
        assert parts[2] == pytest.approx(parts[0] + parts[1])


@pytest.mark.parametrize("short", [1, 2, 5])
def test_the_totals_interval_allows_for_a_series_with_few_days(short):
    values = np.random.default_rng(0).normal([[50], [30]], [[2], [8]], (400, 2, 20))
    values[:, 1, :-short] = np.nan
    intervals = [estimate(each)[1] for each in values]
    assert np.mean([low < 80 < high for low, high in intervals]) > 0.93


def test_episodes_that_share_a_label_all_count_in_the_total():
    shops = {name: History(demand(n), episodes=["show"] * 16) for n, name in enumerate("ab")}
    means = [row.mean for row in backtest(shops, **FITTING).rows if row.agent == "oracle"]
    assert means[2] == pytest.approx(means[0] + means[1])
