"""The daily job's reading: what a day's demand is, which days count, and which day comes next."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from exports import aside, assert_balanced, said
from hypothesis import given
from hypothesis import strategies as st
from tills import COLUMNS, FLAGS, FRIDAY, SATURDAY, daily_totals, till_log

from alloc_bench import read_history
from alloc_env import InputError
from alloc_env.errors import RoutineNotice
from alloc_planner import History
from alloc_planner.history.clean_table import clean_table

RATES = {"Loaf": 30, "Bun": 12, "Cake": 1}
TOTALS = daily_totals(rates=RATES)
LOG = till_log(TOTALS)
DAYS = pd.DatetimeIndex(TOTALS.When.unique())  # the shop is shut on Mondays
DAY = pd.Timedelta(days=1)


def read(frame, **options):
    return read_history(frame, **COLUMNS | options)


def by_date(history):
    return dict(zip(history.episodes, history.demand[:, 0], strict=True))


def sums(frame, item):
    own = frame[frame.Item == item]
    return own.groupby(own.When.dt.strftime("%Y-%m-%d")).Qty.sum().to_dict()


def with_rows(frame, when, item, units):
    rows = pd.DataFrame({"When": pd.to_datetime(when), "Item": item, "Qty": units})
    return pd.concat([frame, rows]).sort_values("When", kind="stable")


def label(day):
    return f"{day:%Y-%m-%d}"


ACROSS = TOTALS.pivot(index="When", columns="Item", values="Qty")
WAYS = {
    "a log": (LOG, COLUMNS),
    "a log of dates": (LOG.assign(When=LOG.When.dt.date), COLUMNS),
    "newest first": (LOG[::-1], COLUMNS),
    "counted": (LOG, COLUMNS | {"demand": None, "count": True}),
    "resampled": (LOG, COLUMNS | {"episode": "day", "resample": "1d", "fill": "zero"}),
    "totals": (TOTALS, COLUMNS),
    "totals without zeros": (TOTALS[TOTALS.Qty > 0], COLUMNS),
    "totals by episode": (TOTALS, COLUMNS | {"episode": "day"}),
    "cut by now": (
        pd.concat([TOTALS, TOTALS.assign(When=TOTALS.When + 91 * DAY)]),
        COLUMNS | {"now": SATURDAY},
    ),
    "products across": (ACROSS, {"series_columns": "Bun..Loaf"}),
    "with blanks": (ACROSS.replace(0, np.nan), {"series_columns": list(RATES), "fill": "zero"}),
    "dates across": (ACROSS.T, {"series": "Item", "episode": "day"}),
}


@pytest.mark.parametrize(("frame", "options"), WAYS.values(), ids=WAYS)
def test_every_way_to_write_the_sales_gives_the_same_days(frame, options):
    histories = read_history(frame, **options)
    assert set(histories) == set(RATES)
    for item, history in histories.items():
        assert by_date(history) == sums(TOTALS, item)
        assert history.is_daily
        assert not history.is_new
        assert (history.coming.label, history.unfinished) == (SATURDAY, None)


@given(st.lists(st.tuples(st.integers(0, 13), st.sampled_from("AB"), st.integers(-4, 9))))
def test_a_days_demand_is_the_net_sum_of_its_rows_but_never_negative(lines):
    steady = [(day, item, 1) for day in range(14) for item in "AABBCC"]
    frame = pd.DataFrame(steady + lines, columns=["When", "Item", "Qty"])
    frame["When"] = pd.Timestamp("2025-03-03") + frame.When * DAY
    histories = read(frame, closed="never", now="2025-03-17")
    for item, history in histories.items():
        assert by_date(history) == {day: max(net, 0) for day, net in sums(frame, item).items()}
    assert_balanced(histories, len(frame))


def test_a_sum_below_zero_gets_a_notice_that_is_not_routine():
    histories = read(with_rows(LOG, [DAYS[3]], "Bun", -500))
    (notice,) = [each for each in histories.notices if "below zero" in each]
    assert label(DAYS[3]) in notice
    assert not isinstance(notice, RoutineNotice)
    assert any(isinstance(each, RoutineNotice) and "Mondays" in each for each in histories.notices)


def test_a_day_without_rows_teaches_nothing_unless_it_is_filled():
    frame = LOG[~LOG.When.dt.normalize().isin(DAYS[10:12])]
    histories, filled = read(frame), read(frame, fill="zero")
    assert histories["Loaf"].episodes == [label(day) for day in DAYS.delete([10, 11])]
    assert "Left out 2 open days without rows" in said(histories)
    assert by_date(filled["Loaf"]) == sums(TOTALS, "Loaf") | dict.fromkeys(
        map(label, DAYS[10:12]), 0
    )
    assert said(filled).count(label(DAYS[10])) == 1


def test_an_absent_row_is_unknown_in_a_table_that_writes_its_zeros():
    histories = read(TOTALS[(TOTALS.Item != "Loaf") | (TOTALS.When != DAYS[20])])
    assert label(DAYS[20]) not in histories["Loaf"].episodes
    assert f"1 day with a blank or absent demand, the last on {label(DAYS[20])}" in said(histories)


def test_a_total_that_was_pasted_twice_counts_once():
    histories = read(pd.concat([TOTALS, TOTALS[30:33]]))
    assert by_date(histories["Loaf"]) == sums(TOTALS, "Loaf")
    assert aside(histories)["an exact copy of another row"][0] == 3


@pytest.mark.parametrize(
    ("options", "coming"),
    [
        ({"closed": SATURDAY}, "2025-04-06"),
        ({"closed": f"{SATURDAY}..2025-04-06"}, "2025-04-08"),
        ({"now": "2025-04-07"}, "2025-04-08"),
        ({"now": "2025-05-21"}, "2025-05-21"),
        ({"now": "2025-04-04 10:00"}, "2025-04-04"),
        ({"now": "2025-04-04 22:00"}, SATURDAY),
    ],
)
def test_the_next_open_day_is_planned(options, coming):
    history = read(LOG, **options)["Loaf"]
    assert history.coming.label == coming
    assert history.episodes[-1] == label(DAYS[coming > DAYS][-1])


@pytest.mark.parametrize(("hours", "is_whole"), [(10, False), (14, False), (16.8, True)])
def test_a_last_day_that_stops_early_is_not_learned(hours, is_whole):
    frame = LOG[LOG.When < FRIDAY + pd.Timedelta(hours=hours)]
    histories = read(frame)
    assert (label(FRIDAY) in histories["Loaf"].episodes) == is_whole
    assert (f"{label(FRIDAY)} stops at" in said(histories)) != is_whole
    assert histories["Loaf"].coming.label == SATURDAY
    assert_balanced(histories, len(frame))


def test_a_weekday_that_always_closes_early_is_whole():
    is_late_on_friday = (LOG.When.dt.day_of_week == 4) & (LOG.When.dt.hour >= 12)
    assert read(LOG[~is_late_on_friday])["Loaf"].episodes[-1] == label(FRIDAY)


def test_a_thin_last_day_without_times_is_left_out_unless_now_follows_it():
    frame = LOG[LOG.When < FRIDAY + pd.Timedelta(hours=9)].assign(When=lambda x: x.When.dt.date)
    histories = read(frame)
    assert histories["Loaf"].episodes[-1] == label(FRIDAY - DAY)
    assert f"pass --now {SATURDAY}" in said(histories)
    assert read(frame, now=SATURDAY)["Loaf"].episodes[-1] == label(FRIDAY)


def test_a_night_is_kept_together_by_the_option_that_a_notice_names():
    bar = LOG.assign(When=LOG.When + pd.Timedelta(hours=10))
    assert "pass --starts 05:00" in said(read(bar))
    assert by_date(read(bar, starts="05:00")["Loaf"]) == sums(TOTALS, "Loaf")
    assert "midnight" not in said(read(LOG))


@pytest.mark.parametrize(("days_on_sale", "is_new"), [(1, True), (24, True), (25, False)])
def test_a_product_begins_with_its_first_sale(days_on_sale, is_new):
    tart = read(with_rows(LOG, DAYS[-days_on_sale:], "Tart", 9))["Tart"]
    assert by_date(tart) == dict.fromkeys(map(label, DAYS[-days_on_sale:]), 9)
    assert tart.launched == DAYS[-days_on_sale]
    assert tart.is_new == is_new


def test_a_slow_seller_keeps_the_zeros_before_its_first_sale():
    tart = read(with_rows(LOG, DAYS[5::9], "Tart", 1))["Tart"]
    assert (len(tart.episodes), tart.launched) == (len(DAYS), None)


def test_a_blank_on_the_first_day_is_no_launch():
    assert read(with_rows(LOG, DAYS[:1], "Loaf", np.nan))["Loaf"].launched is None


@pytest.mark.parametrize(("silent_days", "has_ended"), [(11, False), (13, True)])
def test_a_product_ends_after_two_silent_weeks(silent_days, has_ended):
    tart = read(with_rows(LOG, DAYS[:-silent_days], "Tart", 9))["Tart"]
    assert (tart.ended is not None) == has_ended
    assert len(tart.episodes) == len(DAYS) - silent_days * has_ended


def test_a_holiday_of_the_shop_ends_no_product():
    frame = with_rows(LOG, DAYS[:-21], "Tart", 9)
    frame = frame[~frame.When.dt.normalize().isin(DAYS[-21:-2])]
    assert read(frame)["Tart"].ended is None


def test_a_product_that_comes_back_begins_anew():
    frame = with_rows(LOG, DAYS[:20], "Tart", 20)
    tart = read(with_rows(frame, DAYS[-3:], "Tart", 18))["Tart"]
    assert by_date(tart) == dict.fromkeys(map(label, DAYS[-3:]), 18)
    assert tart.is_new
    assert not read(with_rows(frame, DAYS[-1:], "Tart", 1))["Tart"].is_new  # a leftover
    assert read(with_rows(frame, DAYS[40:50], "Tart", 18))["Tart"].ended == DAYS[49]


def test_the_silences_of_a_slow_seller_are_no_breaks():
    rng = np.random.default_rng(0)
    rates = {"Loaf": 30} | {f"slow {n}": rate for n, rate in enumerate(rng.uniform(0.03, 0.6, 60))}
    frame = daily_totals(FRIDAY + 300 * DAY, rates)
    for item, history in read(frame[frame.Qty > 0]).items():
        assert history.demand.sum() == frame.Qty[frame.Item == item].sum()


@pytest.mark.parametrize("units", [[0], [-1], [3, -3]])
def test_a_product_that_never_sold_is_no_error(units):
    frame = with_rows(LOG, [DAYS[-4]] * len(units), "Tart", units)
    histories = read(frame)
    assert (set(histories), histories.errors) == (set(RATES), {})
    assert "no sales on a whole day so far: Tart" in said(histories)
    assert_balanced(histories, len(frame))


@pytest.mark.parametrize("series", [["Shop", "Item"], ["Item", "Shop"]])
def test_a_shop_without_rows_did_not_sell_nothing(series):
    days = LOG.When.dt.normalize()
    south = LOG[(days.dt.day_of_week != 5) & ~days.isin(DAYS[-2:])]
    frame = pd.concat([LOG.assign(Shop="north"), south.assign(Shop="south")])
    histories = read(frame, series=series)
    by_key = {(each.key["Shop"], each.key["Item"]): each for each in histories.values()}
    open_days = DAYS[:-2][DAYS[:-2].day_of_week != 5]
    assert by_date(by_key["south", "Cake"]) == sums(TOTALS[TOTALS.When.isin(open_days)], "Cake")
    assert by_key["south", "Cake"].coming.closed.all()
    assert by_key["north", "Cake"].coming.closed is None
    assert f"2 days without rows for 'south', the last on {label(FRIDAY)}" in said(histories)
    assert_balanced(histories, len(frame))


def test_a_quiet_shop_without_rows_sold_nothing():
    south = LOG[::40]
    frame = pd.concat([LOG.assign(Shop="north"), south[::2].assign(Shop="south")])
    assert len(read(frame, series=["Shop", "Item"])["south/Loaf"].episodes) == len(DAYS)


def test_the_stock_of_a_day_may_stand_on_each_of_its_lines():
    made = TOTALS.assign(Made=TOTALS.Qty.clip(lower=31)).query("Item == 'Loaf'")
    loaf = read(till_log(made), stock="Made")["Loaf"]
    assert loaf.stock[:, 0].tolist() == made.Made.tolist()
    assert loaf.sold_out[:, 0].tolist() == (made.Qty >= 31).tolist()


def test_a_covariate_comes_from_the_coming_row_and_unused_columns_are_kept():
    frame = TOTALS.assign(Offer=np.arange(len(TOTALS)) % 2, Sky=["sun", "sun", "fog"] * len(DAYS))
    coming = pd.DataFrame({"When": [pd.Timestamp(SATURDAY)], "Item": "Loaf", "Offer": 1})
    histories = read(pd.concat([frame, coming]), using="Offer")
    assert histories["Loaf"].coming.using["Offer"].tolist() == [1]
    assert histories["Cake"].unused["Sky"].tolist() == [["fog"]] * len(DAYS)
    unused = read(frame.assign(Total=2.5 * frame.Qty.clip(upper=40)))["Loaf"].first(3).unused
    assert unused["Offer"].tolist() == [[0], [1], [0]]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (LOG, {"resample": "1h"}, "--resample 1h needs --episode"),
        (LOG, {"fill": "interpolate"}, "--fill interpolate .* --episode"),
        (TOTALS, {"starts": "06:00"}, "--starts needs stamps with a time of day"),
        (TOTALS[TOTALS.When.dt.day == 12], {}, "a month or more apart.*--episode year"),
    ],
)
def test_what_is_no_daily_job_is_refused(frame, options, message):
    with pytest.raises(InputError, match=message):
        read(frame, **options)


@pytest.mark.parametrize("series", ["Item", None])
def test_the_clean_table_reads_back_as_the_same_daily_job(history_of, series):
    frame = with_rows(with_rows(LOG, DAYS[-3:], "Tart", 9), DAYS[9:10], "Bun", np.nan)
    first = read(frame.assign(Price=2.5), price="Price", series=series)
    again = history_of(clean_table(first))
    for name in first if series else [None]:
        one, other = (first, again) if name is None else (first[name], again[name])
        assert other.is_daily
        assert (other.coming.label, other.is_new) == (one.coming.label, one.is_new)
        pd.testing.assert_frame_equal(other.to_frame(), one.to_frame())


def test_a_frame_has_a_row_for_each_product_and_day():
    frame = read(LOG).to_frame().sort_values(["date", "series"])
    expected = TOTALS.sort_values(["When", "Item"])
    assert frame[["date", "series", "demand"]].to_numpy().tolist() == expected.to_numpy().tolist()
    by_hand = History(np.array([[1.0, 2], [3, 4]]), prices=np.array([[5.0, 6], [7, 8]])).to_frame()
    assert by_hand.to_numpy().tolist()[1:3] == [["1", "2", 2, 6], ["2", "1", 3, 7]]


def test_a_notebook_shows_tables_in_which_a_name_stays_text():
    histories = pickle.loads(pickle.dumps(read(LOG.replace("Bun", "<b>Bun"))))
    shown = histories._repr_html_()
    assert "&lt;b&gt;Bun" in shown
    assert "<b>" not in shown
    assert f"<td>{sums(TOTALS, 'Loaf')[label(FRIDAY)]}</td>" in histories["Loaf"]._repr_html_()
    assert "<td>3</td>" in History(np.array([[1.0, 2]]))._repr_html_()


def test_the_command_names_the_day_to_plan(run):
    with_rows(LOG, DAYS[-3:], "Tart", 9).to_csv("till.csv", index=False)
    assert f"The day to plan is Saturday {SATURDAY}." in run("read", "till.csv", *FLAGS).out
    tart = json.loads(run("read", "till.csv", *FLAGS, "--json", "-").out)["series"]["Tart"]
    assert (tart["daily"], tart["key"]) == (True, {"Item": "Tart"})
    assert tart["launched"].startswith(label(DAYS[-3]))


def test_a_day_with_only_a_refund_says_nothing_of_the_other_products():
    frame = with_rows(LOG[LOG.When.dt.normalize() != DAYS[30]], DAYS[30:31], "Bun", -1)
    assert label(DAYS[30]) not in read(frame)["Loaf"].episodes


def test_a_slow_shops_last_sale_may_come_early():
    times = [day + pd.Timedelta(hours=hour) for day in DAYS for hour in (9, 12, 16)]
    frame = pd.DataFrame({"When": times[:-2], "Item": "Cake", "Qty": 1})
    assert read(frame)["Cake"].episodes[-1] == label(FRIDAY)


def test_a_row_for_the_coming_day_keeps_a_silent_product_on_the_sheet():
    frame = with_rows(LOG, DAYS[:20], "Tart", 9)
    assert read(frame)["Tart"].ended == DAYS[19]
    assert read(with_rows(frame, [SATURDAY], "Tart", np.nan))["Tart"].ended is None


def test_a_total_that_a_later_export_revises_is_not_added_up(history_of):
    loaf = TOTALS[TOTALS.Item == "Loaf"]
    earlier = loaf[:40].assign(Qty=lambda x: x.Qty.mask(x.When == DAYS[39], x.Qty - 4))
    history = history_of(earlier, loaf[39:], **COLUMNS)["Loaf"]
    assert history.demand[39, 0] == loaf.Qty.iloc[39] - 2


def test_a_stock_that_is_each_hours_own_adds_up():
    times = [day + pd.Timedelta(hours=hour) for day in DAYS for hour in (9, 12, 16)]
    frame = pd.DataFrame({"When": times, "Item": "Bun", "Qty": 4, "Made": 5})
    bun = read(frame, stock="Made")["Bun"]
    assert (set(bun.stock[:, 0]), bun.sold_out.any()) == ({15}, False)


def test_a_size_is_not_taken_for_a_shop():
    day = label(DAYS[30])
    large = LOG[LOG.When.dt.normalize() != day]
    frame = pd.concat([LOG.assign(Size="S"), large.assign(Size="L")])
    assert by_date(read(frame, series=["Item", "Size"])["Loaf/L"])[day] == 0


def test_the_shops_column_is_known_by_its_heading():
    day, log = label(DAYS[30]), LOG[LOG.Item != "Cake"]
    shut_once = log[log.When.dt.normalize() != day]
    frame = pd.concat([log.assign(Store="A"), log.assign(Store="B"), shut_once.assign(Store="C")])
    assert day not in by_date(read(frame, series=["Store", "Item"])["C/Loaf"])


@pytest.mark.parametrize(("hour", "first"), [(8, 0), (13, 1)])
def test_a_first_day_that_begins_late_is_not_learned_as_a_quiet_one(hour, first):
    cut = LOG[DAYS[0] + pd.Timedelta(hours=hour) <= LOG.When]
    histories = read(cut)
    for name, history in histories.items():
        assert history.episodes[0] == label(DAYS[first])
        assert history.launched is None
        whole_days = TOTALS[(TOTALS.Item == name) & (DAYS[first] <= TOTALS.When)]
        assert history.demand[:, 0].tolist() == whole_days.Qty.tolist()
    assert ("left out as partial" in said(histories)) == bool(first)
