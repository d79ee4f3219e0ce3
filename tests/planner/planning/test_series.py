"""Many shops or products, each on its own."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from problems import ar1, days

from alloc_bench import History, backtest, fit, load_results, plan, read_history, summarize
from alloc_env import InputError, load_scenario

FLAGS = [
    "--time",
    "time",
    "--demand",
    "units",
    "--episode",
    "day",
    "--series",
    "shop",
    "--model",
    "lognormal",
]
FITTING = {"budget": "80%", "model": "lognormal"}


def demand(seed, episodes=16):
    return (1 + seed) * ar1(3).sample(np.random.default_rng(seed), episodes).round(1)


def write_shops(names, rows=48):
    times = pd.date_range("2024-01-01", periods=48, freq="8h")
    shops = [
        pd.DataFrame({"shop": name, "time": times, "units": demand(n).ravel(), "left": 30 + n})
        for n, name in enumerate(names)
    ]
    pd.concat([shop[:rows] for shop in shops]).to_csv("h.csv", index=False)


def test_each_series_gets_what_it_would_alone_and_a_failure_stops_no_other():
    histories = {"a": days(demand(0)), "new": days(demand(1, 2)), "b": days(demand(2))}
    problems, advice = fit(histories, **FITTING), plan(histories, **FITTING, context=True)
    results = backtest(histories, **FITTING, at_least=2)
    for name in "ab":
        assert problems[name].name == name
        assert problems[name].budget == pytest.approx(0.8 * histories[name].demand.sum() / 16)
        assert advice[name] == plan(histories[name], **FITTING, context=True)
        alone = backtest(histories[name], **FITTING, at_least=2)
        assert results[name, "static"].ci95 == alone["static"].ci95
    assert (
        problems.failures == advice.failures == {"new": "fitting needs 3 whole episodes, but has 2"}
    )
    assert [failure.scenario for failure in results.failures] == ["new"]
    assert "new failed: of 2 whole episodes" in str(results)
    assert summarize(results)["static"].scenarios == ["a", "b"]  # and not their total again


def test_a_series_whose_rows_end_sooner_is_pointed_out():
    advice = plan({"open": days(demand(0)), "shut": days(demand(1, 9))}, **FITTING)
    assert "Not planned for 2024-01-17, since their rows end elsewhere: shut." in str(advice)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fit({}, budget=1), "a dict of histories"),
        (lambda: fit({"a": demand(0)}, budget=1), "a dict of histories"),
        (lambda: fit({"a": History(demand(0))}, budget="lots"), "every series failed. a: the bu"),
        (lambda: plan({"a": History(demand(0))}, remaining=5), "names a column"),
        (lambda: plan({"a": History(demand(0))}, remaining="left"), "last_of"),
        (lambda: backtest(demand(0), budget=9, scheduler="tcp://127.0.0.1:1"), "need --series"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_fit_writes_a_file_for_each_series_whatever_it_is_called(run):
    names = ["a/b", "A b", "../c", "bad"]
    write_shops(names)
    frame = pd.read_csv("h.csv", dtype=str)
    frame.loc[150, "units"] = "x"
    frame.to_csv("h.csv", index=False)
    done = run("fit", "h.csv", *FLAGS, "--budget", "80%", "--out", "shops")
    assert done.code == 1
    assert done.err.splitlines()[-1].startswith("error: bad failed:")
    assert {load_scenario(file).name for file in Path("shops").glob("*.json")} == set(names[:3])
    assert pd.read_csv("shops/failures.csv")["series"].tolist() == ["bad"]


def test_plan_takes_what_is_left_from_a_column(run):
    write_shops(["=a", "<b>"], rows=46)
    outputs = ["--json", "-", "--out", "p.csv", "--report", "page"]
    done = run("plan", "h.csv", *FLAGS, "--remaining", "left", "--integer", *outputs)
    series = json.loads(done.out)["series"]
    assert {name: sum(series[name]["plan"]) for name in series} == {"=a": 30, "<b>": 31}
    assert pd.read_csv("p.csv")["series"].tolist() == ["'=a", "'=a", "<b>", "<b>"]
    assert "<b>" not in Path("page/index.html").read_text()


def test_many_series_print_a_screenful(run):
    write_shops(range(40))
    frame = pd.read_csv("h.csv", dtype=str)
    frame.loc[5::48, "units"] = "0"  # which gives each series a notice
    frame.loc[7 : 48 * 15 : 48, "units"] = "x"  # and these a reason of their own
    frame.to_csv("h.csv", index=False)
    outputs = {"plan": [], "backtest": ["--agent", "recent", "--report", "page"]}
    for command, more in outputs.items():
        done = run(command, "h.csv", *FLAGS, "--budget", "80%", "--json", "out.json", *more)
        assert done.code == 1
        assert len(done.out.splitlines()) < 75
        assert len(done.err.splitlines()) < 20
        assert done.err.count("zeros; --model copula allows for them.\n") == 1
        assert len(json.loads(Path("out.json").read_text())["failures"]) == 15
    assert len(load_results("out.json").rows) == len(pd.read_csv("page/results.csv")) == 2 * 26


def test_real_series_that_mostly_sell_nothing_are_planned(shared):
    histories = read_history(
        shared / "data" / "fresh_retail.parquet",
        time=["dt", "hour"],
        demand="hourly_sale",
        sold_out="hourly_stockout",
        episode="day",
        series=["store_id", "product_id"],
    )
    some = dict(list(histories.items())[::60])
    for name, advice in plan(some, budget="90%", context=True).items():
        assert sum(advice.plan) == pytest.approx(0.9 * some[name].demand.sum(axis=1).mean())
        assert 0 < advice.plan_expected_revenue < sum(advice.plan)
