"""Plans with a unit cost, and plans for the right episode and its open periods."""

import json
import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from problems import small
from scipy import stats

from alloc_bench import History, backtest, fit, plan, read_history
from alloc_env import InputError, save_scenario

HOURS = pd.date_range("2024-01-01", periods=24 * 40, freq="h")  # to Friday 9 February
TIMES = HOURS[(HOURS.hour >= 9) & (HOURS.hour < 13)]
SOLD = np.random.default_rng(0).poisson(20, len(TIMES))
SHOP = pd.DataFrame({"time": TIMES, "sold": SOLD, "price": 5.0, "cost": [1, 2, 3, 6] * 40})
DAY = {"time": "time", "demand": "sold", "episode": "day", "price": "price"}
FLAGS = ["--time", "time", "--demand", "sold", "--episode", "day", "--prices", "price"]
HISTORY = read_history(SHOP, **DAY)


def test_with_a_cost_each_period_gets_the_newsvendors_quantile():
    advice = plan(problem := small(budget=1000), cost=1.5)
    demand = stats.lognorm(problem.demand.gaussian.std[0], scale=np.exp(problem.demand.log_mean))
    quantiles = demand.isf(np.minimum(1.5 / problem.prices, 1))
    assert advice.plan == pytest.approx(quantiles)
    assert advice.unspent == pytest.approx(1000 - quantiles.sum())
    assert advice.plan_expected_profit == pytest.approx(
        advice.plan_expected_revenue - 1.5 * quantiles.sum()
    )
    assert "spends only what pays" in str(advice)


def test_a_cost_needs_no_budget_and_may_be_a_share_of_the_mean_price():
    advice = plan(HISTORY, cost="40%")
    assert advice == plan(HISTORY, cost=2)
    assert plan(HISTORY, cost="50%", prices=[0, 2, 4, 6]).costs == [2] * 4
    np.testing.assert_allclose(advice.plan, stats.poisson(20).ppf(0.6), atol=2)
    assert (advice.remaining, advice.unspent, advice.shadow_price) == (None, 0, 0)
    assert "only if its chance to sell is above 40%" in advice.why


def test_a_tight_budget_is_all_spent_and_a_loose_one_is_not():
    free = plan(HISTORY, cost=2).plan
    assert sum(plan(HISTORY, cost=2, budget=50).plan) == pytest.approx(50)
    loose = plan(HISTORY, cost=2, budget=200)
    assert (loose.plan, loose.unspent) == (free, 200 - sum(free))


def test_a_cost_above_every_price_plans_nothing_and_says_why():
    advice = plan(HISTORY, cost=6, budget=50)
    assert advice.plan == [0] * 4
    assert "no sale would pay: now it costs 6.00 and sells for 5.00" in advice.why


def test_a_cost_column_gives_each_period_its_own_within_the_limits(run):
    SHOP.to_csv("h.csv", index=False)
    limits = ["--integer", "--at-least", 2, "--at-most", 22]
    advice = json.loads(run("plan", "h.csv", *FLAGS, "--cost", "cost", *limits, "--json", "-").out)
    assert advice["costs"] == [1, 2, 3, 6]
    assert (advice["plan"][0], advice["plan"][3]) == (22, 2)
    assert advice["plan"][1] > advice["plan"][2] > 15


@pytest.mark.parametrize("keyword", ["prices", "cost"])
def test_a_column_that_was_not_read_is_refused(keyword):
    with pytest.raises(InputError, match="column 'tariff'"):
        plan(HISTORY, budget=50, **{keyword: "tariff"})
    assert plan(HISTORY, budget=50, prices="PRICE").prices == [5] * 4


def test_a_slow_mover_gets_whole_units_without_a_budget():
    slow = SHOP.assign(sold=np.random.default_rng(0).poisson(0.1, len(SHOP)))
    assert sorted(plan(read_history(slow, **DAY), remaining=3, integer=True).plan) == [0, 1, 1, 1]


def test_a_budget_alone_plans_the_next_whole_episode_and_learns_from_todays_start():
    quiet, busy = (
        plan(read_history(SHOP[:-2].assign(sold=np.append(SOLD[:-4], [n, n])), **DAY), budget=70)
        for n in (12, 32)
    )
    assert (busy.episode, busy.period, sum(busy.plan)) == ("2024-02-10", 1, pytest.approx(70))
    assert "the plan is for the next whole episode" in busy.notices[-1]
    assert sum(busy.forecast["median"]) > sum(quiet.forecast["median"])
    without_today = plan(read_history(SHOP[:-4], **DAY, now="2024-02-10"), budget=70)
    # The rest of today is unseen, and no zeros. Medians are whole, so they are too coarse to tell.
    assert busy.plan_expected_revenue > without_today.plan_expected_revenue


def test_a_cost_alone_plans_the_rest_of_an_episode_only_with_now():
    assert plan(read_history(SHOP[:-2], **DAY), cost=2).episode == "2024-02-10"
    advice = plan(read_history(SHOP, **DAY, now="2024-02-09 11:00"), cost=2)
    assert (advice.episode, advice.periods) == ("2024-02-09", ["11:00", "12:00"])
    by_column = plan(read_history(SHOP, **DAY, now="2024-02-09 11:00", cost="cost"), cost="cost")
    assert (by_column.costs, by_column.plan[1]) == ([3, 6], 0)


@pytest.mark.parametrize("model", ["combined", "seasonal", "lognormal", "copula"])
def test_a_closed_period_gets_nothing_even_from_a_surplus_or_a_lower_limit(model):
    history = read_history(SHOP, **DAY, closed="saturday 11:00-13:00")
    advice = plan(history, budget=500, at_least=5, model=model)
    assert (advice.plan[2:], sum(advice.plan)) == ([0, 0], pytest.approx(500))
    assert advice.forecast["high"][2:] == [0, 0]
    assert str(advice).count("closed") == 2


def test_a_closed_period_of_today_is_no_period_without_demand():
    levels = np.repeat(np.random.default_rng(1).choice([10, 40], 40), 4)
    frame = SHOP.assign(sold=np.random.default_rng(0).poisson(levels))[:-1]
    frame.loc[158, "sold"] = 40
    history = read_history(frame, **DAY, closed="2024-02-09 09:00-11:00")
    advice = plan(history, remaining=30, model="copula")
    assert advice.so_far["expected"][:2] == [0, 0]
    assert advice.forecast["median"][0] > 25


def test_tomorrows_prices_replace_the_means_where_they_are_given():
    coming = pd.DataFrame({"time": TIMES[-4:] + pd.Timedelta("1D"), "price": [7, None, 1, 5]})
    history = read_history(pd.concat([SHOP, coming], ignore_index=True), **DAY)
    assert plan(history, budget=50).prices == [7, 5, 1, 5]


def test_what_was_left_yesterday_is_not_what_is_left_today():
    frame = SHOP[:-2].assign(left=[30.0] * 156 + [None] * 2)
    with pytest.raises(InputError, match="'left' has no value in 2024-02-09"):
        plan(read_history(frame, **DAY, last_of="left"), remaining="left", budget=70)


def test_notices_reach_the_json_and_the_page_though_logging_is_silenced(tmp_path):
    logging.disable(logging.WARNING)
    try:
        frame = SHOP.assign(sold=np.where(SHOP.index == 150, 900, SOLD), shop="a").drop(7)
        alone, many = (
            plan(read_history(frame, **DAY, series=series), budget=50) for series in (None, "shop")
        )
    finally:
        logging.disable(logging.NOTSET)
    for advice in (alone, many):
        advice.write_report(tmp_path)
        page = (tmp_path / "index.html").read_text()
        for text in (str(json.loads(advice.to_json())["notices"]), page):
            assert "missing periods" in text
            assert "900 at 11:00 of 2024-02-07" in text


def test_a_series_that_has_ended_is_named_and_fails_no_run(run):
    pd.concat([SHOP.assign(item="new"), SHOP[:40].assign(item="old")]).to_csv("h.csv", index=False)
    done = run("plan", "h.csv", *FLAGS, "--series", "item", "--budget", 50, "--json", "p.json")
    found = json.loads(Path("p.json").read_text())
    assert (done.code, list(found["series"])) == (0, ["new"])
    assert "silent since 2024-01-10" in found["failures"]["old"]
    assert "they have ended: old (silent since 2024-01-10)." in done.out
    alone = run("plan", "h.csv", *FLAGS, "--where", "item=old", "--budget", 50)
    assert (alone.code, "silent since 2024-01-10" in alone.err) == (2, True)


def test_a_seasonal_scenario_gives_the_historys_plan_for_its_date(tmp_path):
    save_scenario(fit(HISTORY, budget=70, model="seasonal"), file := tmp_path / "saturday.json")
    advice = plan(file)
    assert advice.episode == "2024-02-10"
    assert advice.plan == plan(HISTORY, budget=70, model="seasonal").plan


def test_the_default_model_is_combined_only_with_dates():
    assert plan(HISTORY, budget=70).model.startswith("combined")
    assert plan(replace(HISTORY, starts=None), budget=70).model.startswith("lognormal")


def test_a_price_cut_tomorrow_does_not_cut_a_cost_in_percent():
    coming = pd.DataFrame({"time": TIMES[-4:] + pd.Timedelta("1D"), "price": 1.5})
    advice = plan(read_history(pd.concat([SHOP, coming], ignore_index=True), **DAY), cost="40%")
    assert (advice.costs, advice.plan) == ([2] * 4, [0] * 4)


def test_a_week_without_sundays_takes_seven_prices_costs_and_limits():
    dates = pd.bdate_range("2024-01-01", periods=60, freq="C", weekmask="1111110")
    table = pd.DataFrame({"time": dates, "sold": SOLD[:60]})
    history = read_history(table, time="time", demand="sold", episode="week")
    lists = {"prices": [5] * 7, "cost": [1, 1, 1, 1, 1, 2, 3], "at_most": [9] + [99] * 6}
    advice = plan(history, **lists)
    assert (advice.costs, advice.plan[0]) == ([1, 1, 1, 1, 1, 2], 9)
    assert backtest(history, **lists).allocations("static")[:, 0].max() == 9


def test_a_cost_column_that_was_read_need_not_be_named_again():
    history = read_history(SHOP, **DAY, cost="cost")
    assert plan(history) == plan(history, cost="cost")
    assert backtest(history).verdict == backtest(history, cost="cost").verdict


def test_a_bulk_order_in_the_unfinished_day_gets_its_notice():
    frame = SHOP[:-2].assign(sold=np.append(SOLD[:-3], 900))
    assert "900 at 10:00 of 2024-02-09" in plan(read_history(frame, **DAY), budget=70).notices[-1]


def test_a_later_now_does_not_make_a_stale_export_look_fresh():
    advice = plan(read_history(SHOP, **DAY, now="2024-03-05 11:00"), cost=2)
    assert str(advice).startswith("Plan for Tuesday 2024-03-05; the data end at 2024-02-09 13:00.")
    assert "since the data do not reach them: 09:00, 10:00" in advice.notices[-1]


def test_a_shop_with_daily_totals_is_led_to_tomorrows_order(run):
    dates = pd.date_range(end="2024-02-09", periods=60)
    pd.DataFrame({"time": dates, "sold": SOLD[:60]}).to_csv("h.csv", index=False)
    command = ["plan", "h.csv", "--time", "time", "--demand", "sold", "--cost", "40%", "--episode"]
    assert run(*command, "day").out.startswith("Saturday 2024-02-10: what to make")
    assert "give --now '2024-02-10'" in run(*command, "week").err
    assert "now, for Sat (2024-02-10)" in run(*command, "week", "--now", "2024-02-10").out


def test_a_price_that_has_risen_gets_a_notice():
    risen = SHOP.assign(price=np.where(SHOP.index >= 120, 9.0, 5.0))
    notices = plan(read_history(risen, **DAY), cost=2).notices
    assert "price was 9 in the last 3 episodes, but its usual 6 is used" in notices[-1]
    assert not any("price" in text for text in plan(HISTORY, cost=2).notices)


def test_sales_that_are_typed_for_a_closed_period_are_refused():
    with pytest.raises(InputError, match="sales at 10:00, a closed time"):
        plan(read_history(SHOP, **DAY, closed="saturday 10:00-11:00"), [9, 25], 30)


@pytest.mark.parametrize(
    ("now", "last_day"),
    [
        (None, "2024-02-07"),
        ("2024-02-05", "2024-02-04"),
        ("2024-02-12", "2024-02-07"),
        ("2024-02-07 15:00", "2024-02-07"),
        ("2024-02-08 15:00", "2024-02-07"),
    ],
)
def test_a_log_with_dates_alone_ends_with_the_day_of_its_last_row(now, last_day):
    days = pd.date_range("2024-01-01", "2024-02-07")
    log = pd.DataFrame({"day": days.repeat(np.random.default_rng(0).integers(1, 6, len(days)))})
    history = read_history(log, time="day", count=True, episode="week", resample="1d", now=now)
    assert plan(history, cost=0.4).data_end == f"with {last_day}"


def test_a_budget_in_percent_that_growth_has_left_behind_gets_a_notice():
    growing = History(np.outer(1000 * 1.25 ** np.arange(8), [1, 2, 3]))
    (notice,) = plan(growing, budget="90%", model="seasonal").notices
    share = re.search(r"90% of the mean past demand, but (\d+)% of the demand", notice)[1]
    assert int(share) == pytest.approx(90 * np.mean(1.25 ** np.arange(8)) / 1.25**8, abs=1)
    assert not plan(growing, budget=13_000, model="seasonal").notices
    assert "mean past demand" not in str(plan(HISTORY, budget="50%").notices)


def test_fit_says_when_its_scenario_is_for_an_episode_that_is_under_way(caplog):
    fit(HISTORY, budget=70, model="seasonal")
    assert "under way" not in caplog.text
    problem = fit(read_history(SHOP[:-2], **DAY), budget=70, model="seasonal")
    assert problem.demand.date == "2024-02-09"
    assert "is for 2024-02-09, which is under way, with 2 periods over" in caplog.text
    later = fit(read_history(SHOP[:-2], **DAY, now="2024-02-10"), budget=70, model="seasonal")
    assert later.demand.date == "2024-02-10"


def test_a_period_whose_cost_is_unknown_gets_the_mean_of_the_others():
    idle = SHOP.time.dt.hour == 12
    frame = SHOP.assign(sold=np.where(idle, 0, SOLD), cost=SHOP.cost.mask(idle))
    assert plan(read_history(frame, **DAY, cost="cost")).costs == [1, 2, 3, 2]


def test_todays_sell_outs_are_estimated_from_todays_forecast_and_not_tomorrows():
    """Saturdays are four times as busy, and Friday sold out just below its usual demand."""
    rng = np.random.default_rng(1)
    means = np.where(TIMES.day_of_week == 5, 600, 150) * np.exp(rng.normal(0, 0.15, len(TIMES)))
    frame = SHOP.assign(sold=rng.poisson(means), out=False)
    frame.loc[156:158, ["sold", "out"]] = [120, True]
    advice = plan(read_history(frame[:-1], **DAY, sold_out="out"), cost=2)
    assert sum(advice.forecast["median"]) == pytest.approx(2400, rel=0.12)
