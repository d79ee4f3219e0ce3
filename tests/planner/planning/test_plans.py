"""Planning today from a history, as the export stands."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from problems import CAFE, MODELS, ar1, small
from scipy import stats

from alloc_agents import solve
from alloc_bench import fit, plan, read_history
from alloc_env import Copula, InputError, LogNormal, Problem

DEMAND = ar1(4).sample(np.random.default_rng(0), 31).round(1)
TIMES = pd.date_range("2024-01-01", periods=124, freq="6h")
SHOP = pd.DataFrame({"time": TIMES, "units": DEMAND.ravel(), "price": [3, 1, 4, 2] * 31})
DAY = {"time": "time", "demand": "units", "episode": "day", "price": "price"}
FLAGS = ["--time", "time", "--demand", "units", "--episode", "day", "--prices", "price"]
FITTING = {"budget": 70, "model": "lognormal"}
PROBLEM = fit(DEMAND[:30], prices=[3, 1, 4, 2], **FITTING)


def test_the_unfinished_episode_is_what_has_been_seen():
    advice = plan(read_history(SHOP[:-2], **DAY), remaining=40, **FITTING)
    assert advice.plan == plan(PROBLEM, DEMAND[30, :2], 40).plan
    assert (advice.episode, advice.period, advice.periods) == ("2024-01-31", 3, ["12:00", "18:00"])
    assert "now, for 12:00 of Wednesday 2024-01-31." in str(advice)


def test_after_a_whole_episode_the_next_is_planned_with_any_demand_that_is_typed():
    history = read_history(SHOP[:-4], **DAY)
    advice = plan(history, **FITTING)
    assert (advice.episode, advice.plan) == ("2024-01-31", plan(PROBLEM).plan)
    assert plan(history, [30], 40, **FITTING).plan == plan(PROBLEM, [30], 40).plan


def test_stock_gives_what_is_left_and_where_demand_was_cut_short():
    frame = SHOP[:-2].assign(stock=99.0)
    frame.loc[120:, "stock"] = stock = [DEMAND[30, 0], DEMAND[30, 1] + 1]
    advice = plan(read_history(frame, **DAY, stock="stock"), **FITTING)
    assert advice.plan == plan(PROBLEM, DEMAND[30, :2], allocated=stock).plan
    assert sum(advice.plan) == pytest.approx(70 - sum(stock))
    assert "Demand so far: at least" in str(advice)


def test_a_logs_last_period_is_planned_again(caplog):
    seconds = np.sort(np.random.default_rng(0).uniform(0, 9.6 * 86_400, 900)).round()
    log = pd.DataFrame({"time": TIMES[0] + pd.to_timedelta(seconds, "s")})
    history = read_history(log, time="time", count=True, episode="day", resample="6h")
    advice = plan(history, remaining=40, model="lognormal")
    assert advice.periods == ["12:00", "18:00"]
    assert advice.so_far["demand"] == np.histogram(seconds / 86_400, [9, 9.25, 9.5])[0].tolist()
    assert "12:00 is planned from its start" in caplog.text


def test_a_gap_today_is_unobserved_and_no_zero(caplog):
    history = read_history(SHOP[:-1].drop(121), **DAY)
    advice = plan(history, remaining=20, **FITTING)
    mean, cov, seen = PROBLEM.demand.log_mean, PROBLEM.demand.log_cov, [0, 2]
    weights = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen, 3])
    median = np.exp(mean[3] + weights @ (np.log(DEMAND[30]) - mean)[seen])
    assert advice.forecast["median"] == pytest.approx([median])
    assert json.loads(advice.to_json())["so_far"]["demand"][1] is None
    assert "count as unobserved, unless --fill is given: 06:00" in caplog.text


def test_the_forecast_and_the_chance_of_selling_out_are_scipys():
    advice = plan(problem := small(budget=100))
    demand = stats.lognorm(problem.demand.gaussian.std[0], scale=np.exp(problem.demand.log_mean))
    for key, level in (("low", 0.1), ("median", 0.5), ("high", 0.9)):
        assert advice.forecast[key] == pytest.approx(demand.ppf(level))
    assert advice.sell_out_chance == pytest.approx(demand.sf(advice.plan), abs=1e-6)
    counts = plan(small(MODELS["count copula"], budget=50), integer=True)
    reached = stats.poisson(1 + 3 * np.arange(6)).sf(np.array(counts.plan) - 1)
    assert counts.sell_out_chance == pytest.approx(reached, abs=1e-6)


def test_demand_so_far_is_set_against_its_mean_even_where_the_median_is_zero():
    advice = plan(small(Copula(np.eye(6), [stats.poisson(0.5)] * 6)), [0, 3], 5)
    assert advice.so_far["expected"] == pytest.approx([0.5, 0.5])


def test_a_week_has_dates_also_when_it_begins_in_mid_day():
    history = read_history(SHOP, **DAY | {"episode": "week"}, starts="tuesday 12:00")
    advice = plan(history, remaining=300, model="lognormal")
    coming = pd.date_range("2024-02-01", "2024-02-06 06:00", freq="6h")
    assert advice.dates == [f"{time:%Y-%m-%d}" for time in coming]
    assert "2024-02-06 Tue 06:00" in str(advice)


def test_limits_are_of_the_whole_episode_and_what_they_leave_is_unspent():
    caps = [1, 2, 30, 9]
    advice = plan(PROBLEM, [20, 20], 35, at_most=caps, at_least=[1, 2, 0, 8])
    marginals = PROBLEM.demand.condition(np.array([[20.0, 20]]))
    assert (
        advice.plan == solve([4, 2], 35, marginals, at_least=[0, 8], at_most=caps[2:])[0].tolist()
    )
    advice = plan(PROBLEM, [20, 20], 50.5, at_most=caps, integer=True)
    assert (advice.plan, advice.unspent, advice.shadow_price) == ([30, 9], 11, 0)
    assert "leave 11 of the 50 unspent" in str(advice)
    with pytest.raises(InputError, match=r"need 24 in 2 periods, .* 4 short"):
        plan(PROBLEM, [20, 20], 20, at_least=12)


def three(prices, budget=30):
    return Problem(prices, budget, LogNormal(np.full(3, 3.0), 0.04 * np.eye(3)))


RARE_AT_FIRST = Problem([3, 2], 5, Copula(np.eye(2), [stats.poisson(0.05), stats.poisson(9)]))


@pytest.mark.parametrize(
    ("problem", "options", "why"),
    [
        (
            three([1, 2, 5]),
            {},
            "sells for 1.00 now, but can expect 2.00 in later periods, such as period 3",
        ),
        (three([0, 2, 5]), {}, "A sale earns nothing"),
        (RARE_AT_FIRST, {}, "too unlikely to sell now"),
        (three([1, 2, 5]), {"remaining": 0}, "No budget is left"),
        (three([1, 2, 5]), {"at_least": 2}, "the lower limit: a unit sells for 1.00"),
        (three([9, 2, 5]), {"at_most": 12}, "the upper limit"),
        (three([9, 2, 5]), {"at_least": [0, 15, 15]}, "lower limits of later periods"),
        (three([1, 2, 5]), {"at_most": [99, 9, 9]}, "Later periods are at their upper limits"),
        (three([9, 2, 5], 5), {}, "all that is left"),
        (three([1, 2, 5]), {"observed": [9, 9], "remaining": 4}, "the last period"),
        (three([1, 2, 5], 900), {}, "covers all likely demand"),
        (three([2, 2, 5]), {}, "earns as much or more in later periods"),
        (three([2, 2, 2], 3 * np.e**3), {}, "Keep the rest: one more unit is worth more later"),
    ],
)
def test_one_sentence_says_why(problem, options, why):
    assert why in plan(problem, **options).why


def test_the_command_writes_json_a_spreadsheet_and_a_page(run):
    SHOP[:-3].to_csv("h.csv", index=False)
    outputs = ["--json", "p.json", "--out", "p.csv", "--report", "page"]
    done = run("plan", "h.csv", *FLAGS, "--remaining", 50, "--at-most", 22, *outputs)
    assert done.code == 0
    assert done.out.startswith(
        "Plan for Wednesday 2024-01-31; the data end at 2024-01-31 06:00.\nAllocate "
    )
    assert max(map(len, done.out.splitlines())) <= 80
    advice = json.loads(Path("p.json").read_text())
    assert (sum(advice["plan"]), max(advice["plan"])) == (pytest.approx(50), 22)
    table = pd.read_csv("p.csv")
    assert table["period"].tolist() == advice["periods"] == ["06:00", "12:00", "18:00"]
    assert table["allocation"].tolist() == pytest.approx(advice["plan"])
    assert table["high"].tolist() == pytest.approx(advice["forecast"]["high"])
    page = Path("page/index.html").read_text()
    for text in (advice["why"], "made from h.csv", "Budget left: 50.", "Model: combined"):
        assert text in page
    assert "data:image/png" in page


def test_a_users_labels_stay_text(run):
    labels = ["=1+1", "<b>$x$", "c"]
    pd.DataFrame(DEMAND[:, :3], columns=labels).to_csv("wide.csv", index=False)
    assert run("plan", "wide.csv", "--budget", 50, "--report", "page").code == 0
    with Path("page/plan.csv").open() as file:
        assert [row["period"] for row in csv.DictReader(file)] == ["'=1+1", "<b>$x$", "c"]
    assert "<b>" not in Path("page/index.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "either a history or --scenario"),
        (["h.csv", "--scenario", "paper-20"], "either a history or --scenario"),
        (["--scenario", "paper-20", "--context"], "--context is for a history"),
        (["--scenario", "paper-20", "--remaining", "lots"], "must be a number"),
        (["h.csv", *FLAGS], "give the episode's budget"),
        (["h.csv", *FLAGS, "--remaining", "1,200"], "--remaining takes units"),
        (["h.csv", *FLAGS, "--remaining", "60%"], "--remaining takes units"),
        (["h.csv", *FLAGS, "--cost", -1], "cost must not be negative"),
        (["h.csv", *FLAGS, "--cost", "-5%"], "cost must not be negative"),
        (["h.csv", *FLAGS, "--cost", 0], "a unit costs nothing"),
        (["h.csv", *FLAGS, "--cost", "dear"], "dear"),
        (["--scenario", "paper-20", "--cost", "dear"], "like 1.5 or 40%"),
        (["h.csv", *FLAGS, "--remaining", 9, "--observed", 4], "leave out --observed"),
        (["h.csv", *FLAGS, "--remaining", "lefty"], "lefty"),
        (["h.csv", *FLAGS, "--remaining", 9, "--jobs", 2], "need --series"),
        (["h.csv", *FLAGS, "--remaining", 9, "--at-most", "1,2"], "each of 4 periods"),
        (["h.csv", *FLAGS, "--remaining", 9, "--at-least", "few"], "--at-least takes numbers"),
        (["h.csv", *FLAGS, "--remaining", 9, "--out", "h.csv"], "would be overwritten"),
        (["h.csv", *FLAGS, "--remaining", 9, "--out", "x", "--json", "x"], "a file of its own"),
    ],
)
def test_what_cannot_be_planned_is_refused_in_a_line(run, arguments, cause):
    SHOP[:-2].to_csv("h.csv", index=False)
    done = run("plan", *arguments)
    assert (done.code, done.out) == (2, "")
    (error,) = (line for line in done.err.splitlines() if line.startswith("error: "))
    assert cause in error


def test_the_cafes_saturday_is_no_workday():
    history = read_history(CAFE, time="time", demand="orders", price="price", episode="day")
    advice = plan(history, remaining=700, integer=True)
    assert advice.forecast["median"][0] > 2 * np.median(history.demand[:, 2])
