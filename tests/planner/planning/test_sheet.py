"""Tomorrow's sheet: one number for each product, for the next open day."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tills import (
    COLUMNS,
    FLAGS,
    FRIDAY,
    MONDAY,
    RATES,
    SATURDAY,
    daily_totals,
    is_near_quantile,
    till_log,
)

from alloc_env import InputError
from alloc_planner import plan, read_history

TOTALS = daily_totals()
HISTORIES = read_history(TOTALS, **COLUMNS)
LOAVES = TOTALS[TOTALS.Item == "Loaf"]


def quantities(sheet):
    return {name: advice.allocate_now for name, advice in sheet.items()}


def products(**columns):
    return pd.DataFrame({"Item": list(RATES), **columns})


def test_each_product_gets_the_newsvendors_whole_number_for_the_next_day():
    sheet = plan(read_history(till_log(TOTALS), **COLUMNS), cost="35%")
    for name, rate in RATES.items():
        advice = sheet[name]
        assert (advice.episode, advice.dates, len(advice.plan)) == (SATURDAY, [SATURDAY], 1)
        assert advice.allocate_now % 1 == 0
        assert is_near_quantile(advice.allocate_now, 1.5 * rate, 0.65)
    assert quantities(sheet) == quantities(plan(HISTORIES, cost="35%"))


def test_the_sheet_says_on_which_day_its_data_end():
    log = till_log(TOTALS)
    cut_short = log[log.When < FRIDAY + pd.Timedelta("10h")]
    ends = [
        plan(read_history(table, **COLUMNS), cost="35%")["Loaf"].data_end
        for table in (log, TOTALS, cut_short)
    ]
    assert ends == ["with 2025-04-04"] * 2 + [f"at {cut_short.When.max():%Y-%m-%d %H:%M}"]


def test_goods_that_are_sold_by_weight_are_not_rounded():
    weighed = read_history(LOAVES.assign(Qty=LOAVES.Qty * 0.0137), time="When", demand="Qty")
    assert plan(weighed, cost="50%").allocate_now == pytest.approx(120 * 0.0137, rel=0.1)


def test_a_salvage_value_is_the_same_as_a_lower_price_and_cost():
    with_salvage = plan(HISTORIES, products=products(price=4, cost=3, salvage=2.9))["Loaf"]
    net = plan(HISTORIES, prices=1.1, cost=0.1)["Loaf"]
    assert with_salvage.allocate_now == net.allocate_now > 125
    assert with_salvage.plan_expected_profit == pytest.approx(net.plan_expected_profit)
    assert "above 9%" in with_salvage.why


def test_a_pack_gets_the_multiple_that_earns_most():
    advice = plan(HISTORIES, products=products(price=1, cost=0.3, pack=12))["Bun"]
    forced = {
        units: plan(HISTORIES["Bun"], cost="30%", at_least=units, at_most=units)
        for units in range(0, 97, 12)
    }
    assert advice.allocate_now == max(forced, key=lambda units: forced[units].plan_expected_profit)


def test_a_service_level_needs_no_price_and_invents_no_profit():
    sheet = plan(HISTORIES, service="95%")
    for name, rate in RATES.items():
        assert is_near_quantile(sheet[name].allocate_now, 1.5 * rate, 0.95)
        assert sheet[name].plan_expected_profit is None
    assert "profit" not in str(sheet)
    assert quantities(plan(HISTORIES, service=0.95)) == quantities(sheet)


def test_a_products_own_aim_comes_first_and_the_keywords_fill_the_rest():
    table = products(price=[4, None, None], cost=[3, None, None], service=[None, "60%", None])
    sheet = quantities(plan(HISTORIES, products=table, service="99%"))
    assert sheet["Loaf"] == plan(HISTORIES["Loaf"], cost="75%").allocate_now
    assert sheet["Bun"] == plan(HISTORIES["Bun"], service="60%").allocate_now
    assert sheet["Cake"] == plan(HISTORIES["Cake"], service="99%").allocate_now


def test_a_products_own_price_comes_before_the_keywords():
    sheet = plan(HISTORIES, products=products(price=[4, None, None]), prices=9, cost=1)
    assert [sheet[name].prices for name in RATES] == [[4], [9], [9]]


def test_a_pack_that_is_no_whole_number_is_kept_although_sales_are_whole():
    advice = plan(HISTORIES, products=products(pack=13.5), cost="50%", at_most=40.6)["Bun"]
    assert advice.allocate_now == 40.5  # the limit is not rounded down to 40


def test_the_days_profit_is_summed_over_the_products_that_have_a_price():
    sheet = plan(HISTORIES, products=products(price=[4, 2, None]), cost="35%")
    profit = sheet["Loaf"].plan_expected_profit + sheet["Bun"].plan_expected_profit
    assert f"Expected profit: {profit:,.2f}, from the 2 of 3 that have a price" in str(sheet)
    assert "profit" not in str(plan(HISTORIES, cost="35%"))


@pytest.mark.parametrize(
    ("cake", "keywords", "cause"),
    [
        ({}, {}, "no cost and no service level"),
        ({"cost": 2}, {}, "a cost but no price"),
        ({"price": 10, "salvage": 4}, {"cost": "35%"}, "4, is not below its cost of 3.5"),
        ({"service": "90%", "pack": 0.5}, {"integer": True}, "--integer cannot be kept"),
    ],
)
def test_a_product_whose_terms_cannot_be_used_fails_by_name(cake, keywords, cause):
    rows = [{"Item": name, "price": 2, "cost": 1} for name in ("Loaf", "Bun")]
    sheet = plan(HISTORIES, products=pd.DataFrame([*rows, {"Item": "Cake", **cake}]), **keywords)
    assert (set(sheet), list(sheet.errors)) == ({"Loaf", "Bun"}, ["Cake"])
    assert cause in sheet.errors["Cake"]
    assert "COULD NOT BE PLANNED (1): Cake" in str(sheet)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"budget": 100}, "--budget .* needs --episode"),
        ({"remaining": "left", "cost": "35%"}, "--remaining .* needs --episode"),
        ({}, r"--cost\), a service level \(--service\)"),
        ({"service": 95}, "as in 95% or 0.95, not 95"),
        ({"service": "100%"}, "below 100%"),
    ],
)
def test_what_a_sheet_cannot_do_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        plan(HISTORIES, **keywords)


@pytest.mark.parametrize(
    ("last_prices", "coming", "price", "cost"),
    [([3] * 10, None, 3, 1.5), ([1, 1], None, 2, 1), ([2], 5, 5, 1)],
    ids=["a lasting rise", "a short promotion", "the coming row's"],
)
def test_the_price_is_the_coming_rows_or_else_the_latest_usual_one(
    last_prices, coming, price, cost
):
    table = LOAVES.assign(Price=[2] * (len(LOAVES) - len(last_prices)) + last_prices)
    if coming:
        table = pd.concat(
            [table, pd.DataFrame({"When": [pd.Timestamp(SATURDAY)], "Price": coming})]
        )
    advice = plan(read_history(table, time="When", demand="Qty", price="Price"), cost="50%")
    assert (advice.prices, advice.costs) == ([price], [cost])


def test_a_cost_in_money_with_no_price_is_not_planned_in_silence():
    notices = " ".join(plan(HISTORIES, cost=1.4).notices)
    assert "No price is given" in notices
    assert "costs 1.40 and sells for 1.00, so none would pay" in notices
    assert "No price" not in " ".join(plan(HISTORIES, cost="35%").notices)


def test_a_products_table_and_a_service_level_also_work_by_the_hour():
    hourly = {"episode": "day", "resample": "3h", "fill": "zero"}
    histories = read_history(till_log(TOTALS), **COLUMNS, **hourly)
    sheet = plan(histories, products=products(price=2, cost=0.5, pack=6), budget=60)
    assert sum(sheet["Loaf"].plan) == 60
    assert not np.mod(sheet["Loaf"].plan, 6).any()
    (assumed,) = (text for text in sheet.notices if "keep until closing" in text)
    assert assumed.startswith("Leftovers are taken to be thrown away after each period")
    served = plan(histories["Loaf"], service="90%")
    assert served.plan == served.forecast["high"]
    with pytest.raises(InputError, match=r"--service .* within --budget"):
        plan(histories, service="90%", budget=60)


def test_a_weekly_plan_of_many_series_names_the_day_that_it_allocates_for():
    histories = read_history(TOTALS, **COLUMNS, episode="week", now=SATURDAY)
    assert str(plan(histories, cost="35%")).count(f"{SATURDAY} Sat") == len(RATES)


def two_shops():
    rates = {"=Loaf": 80, "<b>Bun": 30, "apple tart": 9, "Rare": 0.1}
    shops = [daily_totals(rates=rates, seed=n).assign(Shop=name) for n, name in enumerate("BA")]
    new = pd.DataFrame({"When": [FRIDAY], "Item": "Tart", "Qty": 20, "Shop": "A"})
    old = pd.DataFrame(
        {"When": [MONDAY + pd.Timedelta("1D")], "Item": "Stollen", "Qty": 9, "Shop": "A"}
    )
    table = pd.concat([*shops, new, old]).sort_values("When", kind="stable")
    return read_history(table, time="When", demand="Qty", series=["Shop", "Item"])


def test_the_terminal_is_headed_by_the_day_and_groups_the_products_by_shop():
    sheet = plan(two_shops(), cost="35%")
    lines = str(sheet).splitlines()
    assert lines[0] == "Saturday 2025-04-05: what to make"
    names = [re.split(r"\s{2,}", line)[0] for line in lines[1:] if line.strip("-")]
    in_both = ["product", "<b>Bun", "=Loaf", "apple tart"]
    assert names[:11] == ["A", *in_both, "Tart (new)", "B", *in_both]
    loaf = next(advice for name, advice in sheet.items() if name[0] == "A" and "Loaf" in name)
    low, median, high = (f"{loaf.forecast[key][0]:.0f}" for key in ("low", "median", "high"))
    row = next(line for line in lines if line.startswith("=Loaf"))
    assert row.split() == ["=Loaf", f"{loaf.allocate_now:.0f}", median, low, "to", high]
    assert re.search(
        r"Nothing to make \(2\): .*Rare.*\nNo longer sold \(1\): .*Stollen", str(sheet)
    )


def test_a_size_joins_its_product_and_a_shop_groups_them_however_many_values_each_has():
    parts = [
        daily_totals(rates={"Pizza": 20}).assign(Size=size, Store=store)
        for store in "ABC"
        for size in "LM"
    ]
    table = pd.concat(parts).sort_values("When", kind="stable")
    history = read_history(table, time="When", demand="Qty", series=["Size", "Item", "Store"])
    lines = str(plan(history, cost="35%")).splitlines()
    names = [re.split(r"\s{2,}", line)[0] for line in lines[1:] if line.strip("-")]
    assert names[:5] == ["A", "product", "Pizza, L", "Pizza, M", "B"]


def test_the_page_leads_with_the_table_and_keeps_the_rest_off_paper(tmp_path):
    sheet = plan(two_shops(), cost="35%")
    sheet.write_report(tmp_path)
    page = (tmp_path / "index.html").read_text()
    printed, on_screen = page.split('<div class="screen-only">')
    assert "<h1>Saturday 2025-04-05: what to make</h1>" in printed
    assert ("&lt;b&gt;Bun" in printed, "<b>" in page) == (True, False)
    assert ("<img" in printed, "Rare" in printed, on_screen.count("<img")) == (False, False, 6)
    assert "<summary>Nothing to make: 2 products" in on_screen
    assert "Loaf" in re.search("<figcaption>(.*?)</figcaption>", on_screen)[1]
    notices = re.findall("<li>(.*?)</li>", page)
    assert len(set(notices)) == len(notices)
    assert "Mondays" in on_screen.split("routine notice")[1]


def test_a_notebook_gets_a_table_and_a_frame_with_the_columns_of_the_csv_file(tmp_path):
    for advice in (
        plan(HISTORIES, cost="35%"),
        plan(HISTORIES["Bun"], cost="35%"),
        plan("paper-20"),
    ):
        advice.write_csv(tmp_path / "plan.csv")
        frame, written = advice.to_frame(), pd.read_csv(tmp_path / "plan.csv")
        assert list(frame) == list(written)
        assert frame.allocation.tolist() == pytest.approx(written.allocation.tolist())
        assert advice._repr_html_().count("<tr>") == len(frame) + 1


def test_one_command_runs_night_after_night_while_products_come_and_go(run):
    totals = daily_totals(FRIDAY + pd.Timedelta("5D"), RATES | {"Tart": 20, "Stollen": 9})
    launched = (totals.Item != "Tart") | (totals.When > FRIDAY)
    withdrawn = (totals.Item == "Stollen") & (totals.When > FRIDAY - pd.Timedelta("10D"))
    log, seen = till_log(totals[launched & ~withdrawn]), []
    for night in pd.date_range(FRIDAY, periods=6):
        log[log.When < night + pd.Timedelta("1D")].to_csv("till.csv", index=False)
        done = run("plan", "till.csv", *FLAGS, "--cost", "35%", "--json", "sheet.json")
        assert done.code == 0, done.err
        document = json.loads(Path("sheet.json").read_text())
        tart = document["series"].get("Tart", {})
        seen.append(
            (document["series"]["Loaf"]["episode"][-2:], tart.get("new"), [*document["ended"]])
        )
    assert seen[:2] == [("05", None, []), ("06", True, [])]
    assert [day for day, _, _ in seen[2:]] == ["08", "08", "09", "10"]
    assert seen[-1][1:] == (True, ["Stollen"])
