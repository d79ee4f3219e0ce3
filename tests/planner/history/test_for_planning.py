"""Sell-outs, the episode under way, columns that are known in advance, and many series."""

import json

import numpy as np
import pandas as pd
import pytest

from alloc_bench import History, read_history
from alloc_env import InputError

# Two weeks of a shop that opens from Monday to Saturday, 09:00 to 13:00.
DAYS = pd.date_range("2024-01-01", periods=13).delete(6)
TIMES = pd.DatetimeIndex(
    [day + pd.Timedelta(minutes=m) for day in DAYS for m in range(540, 780, 30)]
)
SALES = np.random.default_rng(3).integers(1, 10, (12, 8))
SHOP = pd.DataFrame({"time": TIMES, "units": SALES.ravel()})
DAY = {"time": "time", "demand": "units", "episode": "day"}


@pytest.mark.parametrize("words", [(1, 0), (True, False), ("Yes", "no"), ("yes", "")])
def test_a_period_is_sold_out_if_any_of_its_rows_is(history_of, words):
    frame = SHOP.assign(out=np.where(SALES.ravel() == 9, *words))
    assert np.array_equal(history_of(frame, **DAY, sold_out="out").sold_out, SALES == 9)
    hourly = history_of(frame, **DAY, sold_out="out", resample="1h")
    assert np.array_equal(hourly.sold_out, (SALES == 9).reshape(12, 4, 2).any(axis=2))


def test_a_flag_with_no_sales_is_unobserved_and_a_bad_flag_is_named(history_of):
    frame = SHOP.assign(out=SHOP.index == 9, units=SHOP["units"].mask(SHOP.index == 9))
    history = history_of(frame, **DAY, sold_out="out")
    assert (history.demand[1, 1], history.sold_out[1, 1], len(history.demand)) == (0, True, 12)
    for bad in ("maybe", ""):
        with pytest.raises(InputError, match="'out' at line 5"):
            history_of(SHOP.assign(out=["0", "1", "0", bad, *"0" * 92]), **DAY, sold_out="out")


def test_stock_is_each_rows_own(history_of):
    history = history_of(SHOP.assign(stock=9), **DAY, stock="stock", resample="1h")
    assert np.array_equal(history.sold_out, (SALES == 9).reshape(12, 4, 2).any(axis=2))
    assert (history.stock == 18).all()
    with pytest.raises(InputError, match="less than the row's sales"):
        history_of(SHOP.assign(stock=8), **DAY, stock="stock")


def test_the_coming_episode_skips_a_day_that_is_always_closed(history_of):
    history = history_of(SHOP, **DAY)
    assert (history.kind, history.unfinished, history.coming.label) == ("day", None, "2024-01-15")
    assert history.coming.start == np.datetime64("2024-01-15")
    assert np.array_equal(history.starts, DAYS)
    wide = history_of(pd.DataFrame(SALES, DAYS).add_prefix("h").to_csv())
    assert (wide.kind, wide.coming.label) == ("day", "2024-01-15")
    assert np.array_equal(wide.starts, DAYS)


@pytest.mark.parametrize(("rows", "over"), [(1, 0), (4, 2), (5, 2), (7, 3)])
def test_a_meters_period_is_over_once_it_has_its_rows(history_of, rows, over):
    history = history_of(SHOP[: 88 + rows].assign(stock=9), **DAY, resample="1h", stock="stock")
    assert history.unfinished.label == history.coming.label == "2024-01-13"
    assert np.array_equal(history.unfinished.demand, SALES[-1].reshape(4, 2).sum(axis=1)[:over])
    assert history.unfinished.stock.tolist() == [18] * over
    assert len(history.demand) == 11


def test_a_logs_last_period_is_still_open(history_of):
    log = SHOP.assign(time=TIMES + pd.to_timedelta(SALES.ravel() * 181, "s"))[:92]
    history = history_of(log, **DAY, resample="1h")
    assert history.unfinished.demand.tolist() == [SALES[-1, :2].sum()]


@pytest.mark.parametrize("fill", [None, "zero"])
def test_blank_rows_at_the_end_are_the_future_and_give_the_coming_values(history_of, fill):
    frame = SHOP.assign(heat=np.arange(96.0), sky=["sun", "none"] * 48, holiday=TIMES.day % 2)
    frame["units"] = frame["units"].where(frame.index < 83)
    frame.loc[86, ["heat", "sky", "holiday"]] = None
    history = history_of(frame, **DAY, using=["heat", "sky", "holiday"], fill=fill)
    assert np.array_equal(history.demand, SALES[:10])
    assert np.array_equal(history.unfinished.demand, SALES[10, :3])
    assert np.array_equal(history.using["heat"], np.arange(80).reshape(10, 8))
    coming = history.coming.using
    np.testing.assert_array_equal(coming["heat"], [80, 81, 82, 83, 84, 85, np.nan, 87])
    assert coming["sky"].tolist() == ["sun", "none"] * 3 + ["", "none"]
    assert coming["holiday"].tolist() == [0] * 8  # it never changes within a day


def test_the_first_episodes_hold_nothing_of_later_ones(history_of):
    history = history_of(SHOP.assign(stock=9, x=1)[:-2], **DAY, stock="stock", using="x").first(3)
    parts = (history.sold_out, history.stock, history.using["x"], history.episodes, history.starts)
    assert [len(part) for part in parts] == [3] * 5
    assert history.unfinished is history.coming is None
    assert History(SALES).first(2).episodes == ["1", "2"]


def shops():
    return (
        pd.concat(
            [
                SHOP.assign(shop=n, units=n * SHOP["units"], left=SHOP.index + n)
                for n in range(1, 41)
            ]
        )
        .astype(str)
        .reset_index(drop=True)
    )


def test_a_series_that_cannot_be_read_stops_no_other(history_of, caplog):
    frame = shops()
    frame.loc[100, "units"], frame.loc[200, "units"], frame.loc[300, "time"] = "x", "-1", "soon"
    histories = history_of(frame, **DAY, series="shop")
    causes = {"2": "not a number", "3": "negative", "4": "not a date"}
    assert all(causes[name] in reason for name, reason in histories.failures.items())
    assert list(histories) == [str(n) for n in range(1, 41) if str(n) not in causes]
    assert np.array_equal(histories["40"].demand, 40 * SALES)
    assert histories["40"].name == "40"
    assert histories.ledger.kept == sum(each.demand.sum() for each in histories.values())
    assert len(caplog.records) <= 4


@pytest.mark.parametrize("more", [[], ["--series", "shop"]])
def test_the_clean_table_carries_every_column(run, more):
    frame = shops()[: 96 * (1 + len(more))].assign(
        stock=lambda f: 9 * f["shop"].astype(int), price=2.5
    )
    frame.assign(sky=np.resize(["=sun", "=sun", "rain"], len(frame))).to_csv("h.csv")
    options = "--time time --demand units --episode day --resample 1h --starts 10:00 --fill zero "
    options += "--stock stock --prices price --using sky --using left --out clean.csv"
    read = json.loads(run("read", "h.csv", *options.split(), *more, "--json", "-").out)
    again = json.loads(run("read", "clean.csv", "--json", "-").out)
    if more:
        read, again = read["series"]["2"], again["series"]["2"]
    for key in ("episodes", "periods", "demand", "prices", "sold_out", "stock", "using"):
        assert again[key] == read[key], key


def test_every_series_of_a_real_file_is_as_pandas_pivots_it(shared):
    frame = pd.read_parquet(path := shared / "data" / "fresh_retail.parquet")
    histories = read_history(
        path,
        time=["dt", "hour"],
        demand="hourly_sale",
        sold_out="hourly_stockout",
        episode="day",
        series=["store_id", "product_id"],
    )
    assert (len(histories), histories.failures) == (112, {})
    for (store, product), rows in frame.groupby(["store_id", "product_id"]):
        history, table = histories[f"{store}/{product}"], rows.pivot(index="dt", columns="hour")
        assert np.array_equal(history.demand, table["hourly_sale"])
        assert np.array_equal(history.sold_out, table["hourly_stockout"])
