"""What a backtest writes: its JSON, every allocation, and its page."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from problems import ar1, days

from alloc_bench import backtest, load_results, plan
from alloc_bench.backtesting import backtest_page

READING = ["--time", "time", "--demand", "units", "--episode", "day", "--prices", "price"]
HOSTILE = "=1+<b>$x$"


def write_shops(names):
    """Forty days of three periods, and one row of a day that is not over."""
    times = pd.date_range("2024-01-01 06:00", periods=121, freq="8h")
    rng = np.random.default_rng(0)
    frame = pd.concat(
        pd.DataFrame({"shop": name, "time": times, "units": rng.poisson(9, 121)}) for name in names
    )
    frame = frame.assign(price=np.resize([2, 4, 3], 121).tolist() * len(names), outlay=1.25)
    frame.to_csv("h.csv", index=False)
    return frame


def text_of(page):
    return html.unescape(re.sub(r"<[^>]*>", " ", Path(page).read_text()))


@pytest.mark.parametrize("names", [["a"], ["a", HOSTILE]])
def test_an_analyst_can_redo_every_figure_from_the_allocations(run, names):
    sales, many = write_shops(names), len(names) > 1
    outputs = ["--out", "all.csv", "--json", "b.json", "--report", "page"]
    done = run(
        "backtest", "./h.csv", *READING, "--cost", "outlay", *outputs, *["--series", "shop"] * many
    )
    assert done.code == 0, done.err
    table, results = pd.read_csv("all.csv"), load_results("b.json")
    assert list(table) == ["series"] * many + ["agent", "episode", "period", "demand", "allocation"]
    assert table["episode"].iloc[[0, -1]].tolist() == ["2024-01-31", "2024-02-09"]
    price = table["period"].map({"06:00": 2, "14:00": 4, "22:00": 3})
    table["profit"] = (
        price * table[["demand", "allocation"]].min(axis=1) - 1.25 * table["allocation"]
    )
    for agent, own in table.groupby("agent"):
        row = results["total", agent] if many else results[agent]
        assert row.mean == pytest.approx(own["profit"].sum() / 10)
        assert own["demand"].sum() == sales["units"][sales.index.isin(range(90, 120))].sum()
    assert table["agent"].nunique() == 6
    assert not many or set(table["series"]) == {"a", f"'{HOSTILE}"}

    assert json.loads(results.to_json()) == json.loads(Path("b.json").read_text())
    assert results.verdict["text"] == results.notes[-1]
    assert results.notices
    page = " ".join(text_of("page/index.html").split())
    for words in [results.verdict["text"], *results.notices, "Backtest of h.csv", "profit a day"]:
        assert words in page
    assert "<b>" not in Path("page/index.html").read_text()
    assert {path.stem for path in Path("page").glob("*.png")} == {"gain", "units", "episode"}


def test_the_page_draws_the_gains_by_date_and_the_day_whose_gain_was_the_median():
    demand = ar1(3).sample(np.random.default_rng(0), 44)
    results = backtest(days(demand, periods=["08:00", "12:00", "16:00"]), budget=55, refit=1)
    ours, theirs = (results.allocations(agent) for agent in ("shrinking-horizon", "recent"))
    gains = (np.minimum(ours, demand[33:]) - np.minimum(theirs, demand[33:])).sum(axis=1)
    report = results._page
    bars, running = backtest_page.gain_figure(report.episodes, report.gains, "revenue").axes
    assert [bar.get_height() for bar in bars.patches] == pytest.approx(gains)
    assert running.get_xticklabels()[0].get_text() == "2024-02-03"

    day = report.episodes.index(report.typical.label)
    assert gains[day] == pytest.approx(np.median(gains))
    forecast, stock = backtest_page.episode_figure(report.typical, "recent").axes
    assert [label.get_text() for label in stock.get_xticklabels()] == ["08:00", "12:00", "16:00"]
    assert [bar.get_height() for bar in stock.patches] == pytest.approx([*theirs[day], *ours[day]])
    assert forecast.lines[0].get_ydata() == pytest.approx(demand[33 + day])
    eve = plan(days(demand[: 33 + day]), budget=55).forecast
    np.testing.assert_allclose(report.typical.forecast, [eve["low"], eve["median"], eve["high"]])


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ([], "budget (--budget), what a unit costs (--cost)"),
        (["--cost", "-1"], "negative"),
        (["--cost", "0"], "costs nothing"),
        (["--cost", "1", "--out", "h.csv"], "would be overwritten"),
        (["--cost", "1", "--out", "x", "--json", "x"], "a file of its own"),
    ],
)
def test_bad_terms_are_refused(run, more, cause):
    write_shops(["a"])
    done = run("backtest", "h.csv", *READING, *more)
    assert (done.code, done.out) == (2, "")
    assert cause in done.err
