"""The backtest of a daily sheet."""

import re

import numpy as np
import pandas as pd
import pytest
from tills import COLUMNS, FRIDAY, RATES, daily_totals

from alloc_bench import backtest, load_results, plan, read_history
from alloc_env import InputError

OURS = "shrinking-horizon"
RULES = ["recent", "recent-quantile", "recent-trend"]
TOTALS = daily_totals()
LOAVES = TOTALS[TOTALS.Item == "Loaf"].reset_index(drop=True)
ONE = {"time": "When", "demand": "Qty"}
REPLAYED = 19  # of the 76 open days


def test_each_day_is_advised_as_plan_would_have_on_the_evening_before():
    table = LOAVES.assign(Price=np.where(LOAVES.index < 66, 2.0, 3.5))
    table.loc[61, "Price"] = 1.2
    table["Takings"] = table.Price * table.Qty
    for prices in ({"price": "Price"}, {"revenue": "Takings"}):
        results = backtest(read_history(table, **ONE, **prices), cost="40%", refit=1)
        for day in (57, 61, 62, 66, 69, 75):
            eve = read_history(table, **ONE, **prices, now=table.When[day].date())
            assert results.allocations(OURS)[day - 57] == plan(eve, cost="40%").allocate_now


def test_a_day_earns_at_its_own_price_and_leftovers_bring_their_salvage_value():
    table = LOAVES.assign(Price=np.linspace(2, 4, len(LOAVES)))
    histories = read_history(table, **COLUMNS, price="Price")
    terms = pd.DataFrame({"Item": ["Loaf"], "cost": 1.5, "salvage": 0.6, "pack": 7})
    results, days = backtest(histories, products=terms), table[-REPLAYED:]

    def profit(made):
        sold = np.minimum(made, days.Qty.to_numpy())
        return days.Price.to_numpy() * sold + 0.6 * (made - sold) - 1.5 * made

    for agent in (*RULES, OURS):
        made = results.allocations(("Loaf", agent))[:, 0]
        assert not (made % 7).any()
        assert results["total", agent].mean == pytest.approx(profit(made).mean())
    best = profit(7 * np.arange(30)[:, None]).max(axis=0)
    assert results["total", "oracle"].mean == pytest.approx(best.mean())


def test_a_pack_that_is_no_whole_number_is_replayed_unrounded():
    terms = pd.DataFrame({"Item": ["Loaf"], "pack": 0.7})
    results = backtest(read_history(LOAVES, **COLUMNS), products=terms, cost="40%")
    packs = results.allocations(("Loaf", OURS)) / 0.7
    assert packs == pytest.approx(packs.round())


def test_the_trend_rule_scales_the_weekdays_mean_by_the_last_weeks_level():
    table = LOAVES.assign(Qty=LOAVES.Qty * np.linspace(0.5, 2, len(LOAVES)))
    results, sales = backtest(table, **ONE, cost="40%"), table.set_index("When").Qty
    for day, made in zip(sales.index[-REPLAYED:], results.allocations("recent-trend"), strict=True):
        ages = (day - sales.index).days
        weekday, week, month = (
            sales[chosen].mean()
            for chosen in (
                ages.isin([7, 14, 21, 28]),
                ages.isin(range(1, 8)),
                ages.isin(range(1, 29)),
            )
        )
        assert made == pytest.approx(weekday * week / month)
    best = max(RULES, key=lambda rule: results[rule].mean)
    assert results.verdict["baseline"] == best == "recent-trend"
    assert results.verdict["gain"] == pytest.approx(results[OURS].mean - results[best].mean)


def test_what_was_really_made_is_scored_and_compared():
    made = np.resize([150, 70], len(LOAVES))
    table = LOAVES.assign(Made=made, Qty=np.minimum(LOAVES.Qty, made))
    results = backtest(read_history(table, **ONE, stock="Made"), prices=4, cost=1.4)
    days = table[-REPLAYED:]
    assert results["actual"].mean == pytest.approx((4 * days.Qty - 1.4 * days.Made).mean())
    assert results.verdict["gain_over_actual"] == pytest.approx(-results["actual"].difference)
    assert "Against what was really made" in results.verdict["text"]
    with pytest.raises(InputError, match=r"actual does not apply: .* needs --stock"):
        backtest(LOAVES, **ONE, cost="40%", agents="actual")


def test_a_day_with_no_record_of_what_was_made_counts_as_its_sales():
    table = LOAVES.assign(Made=np.where(LOAVES.index % 2, 200, np.nan))
    results = backtest(read_history(table, **ONE, stock="Made"), prices=4, cost=1.4)
    made = table.Made.fillna(table.Qty)[-REPLAYED:]
    assert results.allocations("actual")[:, 0].tolist() == made.tolist()


def test_the_tables_and_the_verdict_give_each_sides_own_figures():
    results = backtest(read_history(TOTALS, **COLUMNS), prices=4, cost=0.4)
    rule, text = results.verdict["baseline"], " ".join(str(results).split())
    demand = TOTALS.pivot(index="When", columns="Item", values="Qty")[-REPLAYED:]

    def misses(agent, names):
        short = demand[names] - np.hstack([results.allocations((name, agent)) for name in names])
        return (-short).clip(0).sum(axis=1).mean(), short.clip(0).sum(axis=1).mean()

    ours, theirs = misses(OURS, [*RATES]), misses(rule, [*RATES])
    assert "our advice {:,.2f} {:.1f} {:.1f}".format(results["total", OURS].mean, *ours) in text
    gain = results["Loaf", OURS].mean - results["Loaf", rule].mean
    assert "Loaf {:+.2f} {:.1f} {:.1f} 19".format(gain, *misses(OURS, ["Loaf"])) in text
    said = re.search(
        r"left (\S+) units .* left (\S+), and missed (\S+) sales against (\S+)\.", text
    )
    expected = [ours[0], theirs[0], ours[1], theirs[1]]
    assert [float(figure) for figure in said.groups()] == pytest.approx(expected, rel=0.01)


def test_demand_is_met_by_exactly_enough_unless_the_day_sold_out():
    table = LOAVES.assign(Qty=50, Out=LOAVES.index >= len(LOAVES) - 4)
    history = read_history(table, **ONE, sold_out="Out")
    results = backtest(history, service="90%", at_least=50, at_most=50)
    assert re.search(r"our advice +79%", str(results))  # 15 of the 19 days


def test_all_products_share_one_window_and_count_only_on_their_own_days():
    totals = daily_totals(rates=RATES | {"Tart": 20, "Stollen": 9, "Scone": 5})
    age = (FRIDAY - totals.When).dt.days
    absent = {"Tart": age > 8, "Stollen": age < 50, "Scone": age > 0}
    for name, days in absent.items():
        totals = totals[~((totals.Item == name) & days[totals.index])]
    results = backtest(read_history(totals, **COLUMNS), prices=2, cost=1)
    assert (results.failures, results["total", OURS].episodes) == ([], REPLAYED)
    assert [each.scenario for each in results.left_out] == ["Stollen"]
    assert "Too new to be replayed: Scone." in results.notices
    assert results["Tart", OURS].episodes == 7
    for agent in (OURS, "recent"):
        rows = [results[name, agent] for name in (*RATES, "Tart")]
        in_all = sum(row.mean * row.episodes for row in rows)
        assert results["total", agent].mean == pytest.approx(in_all / REPLAYED)


def test_a_service_level_is_judged_by_waste_and_shortfalls():
    results, demand = backtest(LOAVES, **ONE, service="90%"), LOAVES.Qty[-REPLAYED:].to_numpy()

    def misses(agent):
        short = demand - results.allocations(agent)[:, 0]
        return np.maximum(0.9 * short, -0.1 * short).mean()

    best, verdict = min(RULES, key=misses), results.verdict
    assert (verdict["baseline"], verdict["measure"]) == (best, "misses")
    assert verdict["gain"] == pytest.approx(misses(best) - misses(OURS))
    met = np.mean(results.allocations(OURS)[:, 0] >= demand)
    assert f"Our advice met the whole demand {met:.0%} of the time" in verdict["text"]
    assert "counts a missed sale as 9 unsold units" in " ".join(results.notes)
    assert "profit" not in str(results)
    assert results[OURS].cost is None


def test_a_service_level_beside_a_cost_is_said_to_give_up_profit():
    results = backtest(LOAVES, **ONE, service="99%", cost="50%")
    assert results[OURS].mean < backtest(LOAVES, **ONE, cost="50%")[OURS].mean
    assert "our advice gives up profit to keep it" in " ".join(results.notes)


def test_profit_is_not_added_to_the_revenue_of_products_with_no_cost():
    table = pd.DataFrame({"Item": ["Loaf"], "price": 4, "cost": 1})
    results = backtest(read_history(TOTALS, **COLUMNS), products=table, service="90%")
    assert results["total", OURS].mean == pytest.approx(results["Loaf", OURS].mean)
    assert "leaves out 2 series with no cost" in " ".join(results.notes)


def test_the_page_speaks_of_money_waste_and_missed_sales_and_names_no_agent(tmp_path):
    histories = read_history(TOTALS.assign(Made=140), **COLUMNS, stock="Made")
    results = backtest(histories, prices=4, cost=1.4)
    results.write_report(tmp_path)
    page = re.sub(
        r'src="[^"]*"|<style>.*</style>', "", (tmp_path / "index.html").read_text(), flags=re.S
    )
    for text in (page, str(results), results._repr_html_()):
        assert not re.search("recent|shrinking|static|oracle|re-plan|episode|agent", text)
        for words in ("profit", "unsold", "missed sales", "what was really made", "Verdict"):
            assert words in text
        assert f"{results['total', OURS].mean:,.2f}" in text
    results.save(tmp_path / "results.json")
    assert load_results(tmp_path / "results.json").rows == results.rows
