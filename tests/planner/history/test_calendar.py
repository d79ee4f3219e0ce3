"""One now and one set of periods for a file, whichever of its series is read."""

import json
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from exports import (
    DAY,
    HOURS,
    LOG,
    WEEK,
    as_log,
    aside,
    assert_balanced,
    by_day,
    daily,
    hour,
    hourly,
    said,
    together,
    weekday,
)

from alloc_bench import read_history
from alloc_env import InputError

SHOP = hourly()


def test_a_product_that_last_sold_days_ago_has_zeros_until_the_files_now():
    slow = hourly(mean=1, seed=1)
    slow.loc[(slow["time"] >= "2025-03-24") | (slow["time"] < "2025-03-06"), "sold"] = 0
    log = together(bun=as_log(SHOP), tart=as_log(slow))
    every = read_history(log, **LOG, series="product")
    for tart in (every["tart"], read_history(log, **LOG, where="product=tart")):
        assert np.array_equal(tart.demand, by_day(slow))
        assert (tart.coming.label, tart.unfinished, tart.ended) == ("2025-03-31", None, None)
        assert tart.now == every.now == log["time"].max()
    assert_balanced(every, len(log))


def test_the_periods_are_those_of_the_rows_that_where_keeps():
    log = together(bun=as_log(SHOP), roll=as_log(SHOP[hour(SHOP) < 12]))
    rolls = read_history(log, **LOG, series="product")["roll"]
    assert rolls.periods == HOURS
    assert np.array_equal(rolls.demand, by_day(SHOP) * (np.arange(8) < 3))
    assert read_history(log, **LOG, where="product=roll").periods == HOURS[:3]


@pytest.mark.parametrize("choice", [{"series": "product"}, {"where": "product=tart"}])
def test_a_product_with_one_sale_is_read(choice):
    log = together(bun=as_log(SHOP), tart=as_log(SHOP[100:101]))
    read = read_history(log, **LOG, **choice)
    tart = read["tart"] if "series" in choice else read
    assert (len(tart.demand), tart.demand.sum()) == (28, SHOP["sold"][100])
    assert (tart.coming.label, tart.ended) == ("2025-03-31", None)


def test_a_slow_seller_in_a_table_without_zeros_has_the_files_spacing():
    slow = daily().assign(sold=np.isin(range(70), [3, 17, 31, 59]) * 2)
    table = together(bun=daily(), tart=slow[slow["sold"] > 0])
    every = read_history(table, **WEEK, fill="zero", series="product")["tart"]
    alone = read_history(table, **WEEK, fill="zero", where="product=tart")
    assert np.array_equal(every.demand.ravel(), slow["sold"])
    assert (alone.periods, alone.demand.sum(), len(alone.demand)) == (["Thu"], 8, 10)


def test_a_series_that_is_silent_far_longer_than_ever_has_ended():
    shop = hourly(70)
    log = together(bun=as_log(shop), old=as_log(shop[:160]))
    old = read_history(log, **LOG, series="product")["old"]
    assert np.array_equal(old.demand, by_day(shop)[:20])
    assert old.ended == log["time"][log["product"] == "old"].max()
    assert (old.coming.label, old.unfinished) == ("2025-05-12", None)
    assert "has ended" in said(old)
    assert "2025-03-22" in said(old)


def test_a_series_that_was_often_silent_for_weeks_has_not_ended():
    shop = hourly(140)
    log = together(bun=as_log(shop), rare=as_log(shop[:920:120]))
    rare = read_history(log, **LOG, series="product")["rare"]
    assert (rare.ended, len(rare.demand)) == (None, 140)


def test_a_meter_that_lags_has_gaps_and_no_zeros():
    meters = together(a=SHOP[:-3], b=SHOP[:-13])
    b = read_history(meters, **DAY, series="product", fill="interpolate")["b"]
    assert np.array_equal(b.demand, by_day(SHOP)[:26])
    assert b.unfinished.label == "2025-03-30"
    assert np.isnan(b.unfinished.demand).tolist() == [True] * 5


def test_a_meter_that_begins_late_has_no_zeros_before():
    meters = together(a=SHOP, b=SHOP[80:])
    assert len(read_history(meters, **DAY, series="product", fill="zero")["b"].demand) == 18


@pytest.mark.parametrize("stray", ["1970-01-01 00:00", "2099-12-31 10:10", "2026-03-20 10:10"])
@pytest.mark.parametrize("more", [{}, {"where": "product=bun"}])
def test_a_row_dated_years_away_is_set_aside(stray, more):
    log = together(bun=as_log(SHOP), odd=pd.DataFrame({"time": [pd.Timestamp(stray)], "sold": 7}))
    history = read_history(log, **LOG, **more)
    assert np.array_equal(history.demand, by_day(SHOP))
    assert history.coming.label == "2025-03-31"
    assert more or aside(history) == {"dated far from all the other rows": (1, 7)}


@pytest.mark.parametrize(
    ("stray", "rows"), [("9999-12-31 00:00:00", 1), ("1970-01-01 00:00:00", 40)]
)
def test_a_placeholder_for_a_date_is_set_aside(stray, rows):
    log = pd.concat([as_log(SHOP).astype(str), pd.DataFrame({"time": [stray] * rows, "sold": "1"})])
    assert np.array_equal(read_history(log, **LOG).demand, by_day(SHOP))


def test_a_slow_seller_waits_for_the_files_last_common_period():
    slow = SHOP[hour(SHOP) < 12].assign(sold=1)
    log = together(bun=as_log(SHOP[:-3]), tart=as_log(pd.concat([slow, SHOP[7:8]])))
    assert read_history(log, **LOG, where="product=tart").unfinished.label == "2025-03-30"


def test_the_seasons_of_a_yearly_market_are_no_strays():
    seasons = [hourly(21, f"{year}-12-01") for year in (2022, 2023)]
    market = pd.concat([*seasons, hourly(1, "2024-12-01")[:3]])
    assert read_history(market, **DAY).unfinished.label == "2024-12-01"


def test_a_wide_row_dated_years_away_is_set_aside():
    dates = [*pd.date_range("2025-03-03", periods=27).astype(str), "2099-01-01"]
    history = read_history(pd.DataFrame(by_day(SHOP), dates, HOURS))
    assert (len(history.demand), history.coming.label) == (27, "2025-03-30")


@pytest.mark.parametrize(
    "now", ["2025-03-24", "24.03.2025", date(2025, 3, 24), np.datetime64("2025-03-24T08:30")]
)
def test_now_sets_later_demand_aside_but_keeps_its_prices(now):
    shop = SHOP.assign(price=np.arange(len(SHOP)) + 1.0, cost=0.5, heat=-np.arange(len(SHOP)))
    history = read_history(shop, **DAY, now=now, price="price", cost="cost", using="heat")
    assert np.array_equal(history.demand, by_day(SHOP)[:21])
    assert (history.coming.label, history.unfinished, history.now_given) == (
        "2025-03-24",
        None,
        True,
    )
    assert history.coming.prices.tolist() == list(range(169, 177))
    assert history.coming.using["heat"].tolist() == list(range(-168, -176, -1))
    assert (history.coming.costs == 0.5).all()
    assert history.costs.shape == (21, 8)
    assert aside(history) == {"after --now": (56, by_day(SHOP)[21:].sum())}


@pytest.mark.parametrize(("now", "over"), [("12:00", 3), ("12:30", 3), ("16:59", 7), ("09:10", 0)])
@pytest.mark.parametrize("form", ["meter", "log"])
def test_now_inside_an_episode_leaves_its_own_period_open(now, over, form):
    frame, options = (SHOP, DAY) if form == "meter" else (as_log(SHOP), LOG)
    history = read_history(frame, **options, now=f"2025-03-24 {now}")
    so_far = [] if history.unfinished is None else history.unfinished.demand.tolist()
    assert so_far == by_day(SHOP)[21, :over].tolist()
    assert (len(history.demand), history.coming.label) == (21, "2025-03-24")
    assert not over or history.following.label == "2025-03-25"


def test_now_after_closing_time_ends_the_day():
    history = read_history(SHOP, **DAY, now="2025-03-24 17:00")
    assert (len(history.demand), history.unfinished, history.coming.label) == (
        22,
        None,
        "2025-03-25",
    )
    weeks = read_history(SHOP, **WEEK, resample="1d", now="2025-03-26 18:00")
    assert weeks.unfinished.demand.tolist() == by_day(SHOP)[21:24].sum(axis=1).tolist()


@pytest.mark.parametrize("now", ["2025-04-09", "2099-01-01"])
def test_now_beyond_the_file_plans_that_episode_and_invents_no_zeros(now):
    history = read_history(as_log(SHOP[:-3]), **LOG, now=now)
    assert (history.coming.label, history.unfinished, history.ended) == (now, None, None)
    assert len(history.demand) == 28


def test_periods_between_the_files_end_and_now_are_gaps():
    history = read_history(daily(66), **WEEK, fill="zero", now="2025-05-10")
    assert np.isnan(history.unfinished.demand).tolist() == [False] * 3 + [True] * 2


def test_a_date_as_now_or_since_is_the_start_of_that_episode():
    nights = pd.DataFrame(
        {"time": pd.date_range("2025-03-03 18:00", periods=240, freq="h"), "sold": 2}
    )
    history = read_history(nights, **DAY, starts="18:00", since="2025-03-05", now="2025-03-09")
    assert (history.episodes[0], history.episodes[-1]) == ("2025-03-05", "2025-03-08")
    assert (history.unfinished, history.coming.label) == (None, "2025-03-09")


def test_stamps_that_end_at_now_are_past():
    ends = SHOP.assign(time=SHOP["time"] + pd.Timedelta("1h"))
    history = read_history(ends, **DAY, stamps="end", now=datetime(2025, 3, 24, 12))
    assert history.unfinished.demand.tolist() == by_day(SHOP)[21, :3].tolist()


def test_since_keeps_its_own_date_even_if_that_began_quietly():
    shop = SHOP.assign(sold=SHOP["sold"].mask(SHOP.index.isin([56, 57]), 0)).astype(
        {"sold": object}
    )
    log = as_log(shop)
    log.loc[3, "sold"] = "void"  # what is set aside need not be readable
    history = read_history(log, **LOG, since="2025-03-10")
    assert np.array_equal(history.demand, by_day(shop)[7:])
    assert aside(history)["before --since"][0] == 56


def test_now_and_since_apply_to_dated_wide_rows():
    wide = pd.DataFrame(by_day(SHOP), pd.date_range("2025-03-03", periods=28).astype(str), HOURS)
    history = read_history(wide, since="2025-03-10", now="2025-03-24 12:00")
    assert np.array_equal(history.demand, by_day(SHOP)[7:21])
    assert history.unfinished.demand.tolist() == by_day(SHOP)[21, :3].tolist()
    assert_balanced(history, 28)
    with pytest.raises(InputError, match="no times"):
        read_history(wide.set_axis(list("abcdefgh"), axis=1), now="2025-03-24 12:00")
    with pytest.raises(InputError, match="--now needs dates"):
        read_history(by_day(SHOP), now="2025-03-24")


def test_a_columns_last_value_must_lie_in_the_coming_episode():
    shop = SHOP.assign(left=np.arange(len(SHOP), dtype=float))
    assert read_history(shop[:-3], **DAY, last_of="left").last == {"left": 220}
    assert read_history(shop, **DAY, last_of="left", now="2025-03-30 11:00").last == {"left": 217}
    stale = shop[:-3].assign(left=shop["left"][:216])
    assert np.isnan(read_history(stale, **DAY, last_of="left").last["left"])
    tomorrow = shop.assign(sold=shop["sold"][:216], left=shop["left"][:217])
    assert read_history(tomorrow, **DAY, last_of="left").last == {"left": 216}


def test_a_month_has_31_days_of_which_the_last_may_be_closed():
    sales = daily(92, "2024-11-01")
    history = read_history(sales, **DAY | {"episode": "month"})
    assert (history.episodes, history.kind) == (["2024-11", "2024-12", "2025-01"], "month")
    assert np.array_equal(history.demand[~history.closed], sales["sold"])
    assert np.argwhere(history.closed).tolist() == [[0, 30]]
    assert (history.coming.label, history.coming.closed.tolist()) == (
        "2025-02",
        [False] * 28 + [True] * 3,
    )
    assert str(history.coming.times[27])[:10] == "2025-02-28"
    assert read_history(sales[:30], **DAY | {"episode": "month"}).coming.label == "2024-12"


def test_a_month_may_begin_on_another_day_and_have_closed_weekdays():
    sales = daily(120, "2025-01-25")
    sales = sales[weekday(sales) < 6]
    history = read_history(sales, **DAY | {"episode": "month"}, starts=25)
    assert history.episodes == ["2025-01-25", "2025-02-25", "2025-03-25", "2025-04-25"]
    assert np.array_equal(history.demand[~history.closed], sales["sold"])
    assert np.flatnonzero(history.coming.closed).tolist() == [
        0,
        7,
        14,
        21,
        28,
    ]  # 25 May is a Sunday


def test_a_month_of_hours_has_the_opening_hours_of_each_day():
    shop = hourly(59, "2025-01-01")
    history = read_history(shop, **DAY | {"episode": "month"})
    assert (history.demand.shape, history.periods[8]) == ((2, 248), "day 2 09:00")
    assert np.array_equal(history.demand[~history.closed], shop["sold"])


def test_a_weeks_seven_values_are_mapped_onto_its_periods():
    sales = daily(70, "2025-03-02")
    history = read_history(sales[weekday(sales) > 0], **WEEK, starts="sunday")
    assert history.per_period([7, 1, 2, 3, 4, 5, 6]).tolist() == [7, 2, 3, 4, 5, 6]
    assert history.per_period([1, 2, 3]) == [1, 2, 3]


def test_only_what_was_interpolated_is_marked():
    history = read_history(SHOP.drop([10, 217]), **DAY, fill="interpolate", now="2025-03-30 12:00")
    assert np.argwhere(history.interpolated).tolist() == [[1, 2]]
    assert history.unfinished.demand[1] == SHOP["sold"][[216, 218]].mean()


def test_where_drops_rows_and_names_a_value_that_none_has():
    log = together(paid=as_log(SHOP), void=as_log(SHOP, 1), test=as_log(SHOP, 2))
    history = read_history(log, **LOG, where=["product!=VOID", "product != test", "product!=x"])
    assert np.array_equal(history.demand, by_day(SHOP))
    assert "No row has product=x" in said(history)


def test_a_total_is_still_found_in_a_column_that_drops_rows():
    table = together(a=SHOP, b=SHOP, Total=SHOP.assign(sold=2 * SHOP["sold"]), test=SHOP)
    history = read_history(table, **DAY, resample="1h", where="product!=test")
    assert np.array_equal(history.demand, 2 * by_day(SHOP))


def test_in_stock_is_the_opposite_of_sold_out():
    history = read_history(SHOP.assign(there=SHOP["sold"] < 25), **DAY, in_stock="there")
    assert np.array_equal(history.sold_out, by_day(SHOP) >= 25)


def test_names_that_differ_in_case_or_spacing_get_a_notice():
    table = together(**{"Iced bun": SHOP, "iced  bun": SHOP, "1-12": SHOP, "11-2": SHOP})
    notices = said(read_history(table, **DAY, series="product"))
    assert "'Iced bun' and 'iced  bun'" in notices
    assert "11-2" not in notices


@pytest.mark.parametrize("more", [[], ["--series", "product"]])
def test_the_json_has_now_closed_and_notices(run, more):
    together(bun=SHOP[(weekday(SHOP) != 5) | (hour(SHOP) < 13)]).to_csv("h.csv", index=False)
    done = run(
        "read", "h.csv", *(f"--{name}={value}" for name, value in DAY.items()), "--json", "-", *more
    )
    read = json.loads(done.out)
    assert read["now"] == "2025-03-30T17:00:00"
    assert " ".join(read["notices"]).split() == done.err.split()
    assert any("Saturdays in the periods 13:00 to 16:00" in text for text in read["notices"])
    assert (read["series"]["bun"] if more else read)["closed"][5] == [False] * 4 + [True] * 4


@pytest.mark.parametrize("command", ["read", "fit", "plan", "backtest"])
def test_an_option_with_one_value_is_refused_twice(run, command):
    done = run(command, "h.csv", "--time", "a", "--time", "b", "--demand", "c", "--demand=d")
    assert (done.code, "--demand is given twice" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"now": "soon"}, "--now takes a date"),
        ({"now": "45000"}, "--now takes a date"),
        ({"now": "04/03/2025"}, "--date-order"),
        ({"now": "2020-01-01"}, "no demand is left after --now"),
        ({"since": "2030-01-01"}, "no demand is left after --since"),
        ({"since": "2025-03-20", "now": "2025-03-10"}, "must be earlier"),
        ({"countdown": True}, "--episode-by"),
        ({"in_stock": "sold", "sold_out": "sold"}, "not both"),
        ({"episode": "month", "starts": "31"}, "from 1 to 28"),
        ({"episode": "month", "resample": "1w"}, "do not divide a month; give --episode year"),
        ({"cumulative": True, "resample": "2h", "aggregate": "mean"}, "--cumulative"),
    ],
)
def test_options_that_cannot_hold_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        read_history(SHOP, **DAY | options)
