"""A file without its options gets a whole command, which runs as it stands and reads it rightly."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import till_exports
from exports import hourly
from till_exports import PRICES, TILLS, sales_lines

LINES = sales_lines()
SOLD = LINES.groupby("item").qty.sum().to_dict()


def suggested(run, *words):
    """The words of the command that ends the error, without `seqalloc`."""
    done = run(*words)
    assert done.code == 2
    assert not done.out
    command = shlex.split(done.err.splitlines()[-1])
    assert command[:2] == ["seqalloc", words[0]], done.err
    return command[1:]


def answer(run, *words):
    done = run(*words, "--json", "-")
    assert done.code == 0, done.err
    return json.loads(done.out)


@pytest.mark.parametrize("till", TILLS, ids=lambda till: till.__name__)
def test_the_suggestion_reads_each_products_units_and_price(run, till):
    export = till(LINES)
    Path("my sales.csv").write_text(export.text, "utf-8")
    command = suggested(run, "plan", "my sales.csv")
    assert command[-2:] == ["--cost", "35%"]
    series = answer(run, "read", *command[1:-2])["series"]
    assert len(series) == len(SOLD) * export.shops
    for name, history in series.items():
        item = name.split("/")[-1]
        assert np.sum(history["demand"]) == SOLD[item], command
        assert history["coming"]["episode"] == "2025-04-15"
        if export.has_prices:
            assert {price for (price,) in history["prices"]} - {None} == {PRICES[item]}, command
        else:
            assert history["prices"] is None


@pytest.mark.parametrize(
    "words",
    [
        ["read"],
        ["plan"],
        ["backtest"],
        ["plan", "--service", "90%"],
        ["plan", "--time", "date"],
        ["plan", "--demand", "Qty", "--prices", "3"],
        ["plan", "--series", "Category", "--cost", "1"],
        ["plan", "--budget", "100%"],
        ["plan", "--time", "Date", "--demand", "Qty", "--budget", "100%"],
        ["plan", "--time", "Date", "--demand", "Qty"],
        ["read", "--episode", "week"],
        ["read", "--episode", "day"],
        ["read", "--resample", "1h"],
    ],
    ids=" ".join,
)
def test_the_suggestion_keeps_what_was_typed_and_runs(run, words):
    Path("till.csv").write_text(till_exports.square(LINES).text, "utf-8")
    typed = [words[0], "till.csv", *words[1:]]
    command = suggested(run, *typed)
    assert command[: len(typed)] == typed
    assert answer(run, *command)


def test_a_table_of_hours_lacks_only_an_aim(run):
    frame = hourly()
    frame.pivot_table("sold", frame.time.dt.date, frame.time.dt.strftime("%H:%M")).to_csv("a.csv")
    assert suggested(run, "plan", "a.csv") == ["plan", "a.csv", "--cost", "35%"]
    assert "products" not in run("read", "a.csv").err


def test_a_column_for_each_product_is_not_read_as_periods_in_silence(run):
    LINES.pivot_table("qty", LINES.time.dt.date, "item", "sum").fillna(0).to_csv("a.csv")
    assert "--series-columns" in run("read", "a.csv").err


def test_an_option_that_settles_a_doubt_is_pointed_out(run):
    Path("a.csv").write_text("date;item;qty\n" + "2025-03-03;A;1.234\n2025-03-04;A;2.345\n" * 3)
    done = run("plan", "a.csv")
    assert "without an option such as --decimal point; check that" in done.err
    assert answer(run, *suggested(run, "plan", "a.csv"))


def test_no_command_is_suggested_that_fails(run):
    lines = LINES.astype({"qty": object})
    lines.loc[50, "qty"] = "two"
    lines.to_csv("a.csv", index=False)
    done = run("read", "a.csv")
    assert done.code == 2
    assert "--demand qty" in done.err
    assert "line 52 is 'two'" in done.err
    assert "seqalloc read" not in done.err


@pytest.mark.parametrize("heading", ["Qty $(x) `y`", "Qty\nsold", "-Qty", "Qty\u00a0'a' \"b\""])
def test_a_heading_stays_one_word_of_the_command(run, heading):
    LINES[["time", "item", "qty"]].rename(columns={"qty": heading}).to_csv("a.csv", index=False)
    read = answer(run, *suggested(run, "read", "a.csv"))
    assert read["ledger"]["kept"] == LINES.qty.sum()


@pytest.mark.parametrize("text", ["", "a,b\nx,y\n", "no table at all"])
def test_a_file_that_suggests_nothing_gets_one_line(run, text):
    Path("a.csv").write_text(text)
    done = run("plan", "a.csv")
    assert (done.code, done.err.count("\n")) == (2, 1)


def test_a_workbook_gets_a_command(run):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter("a.xlsx") as book:
        pd.DataFrame({"Report": ["Sales"], "From": ["March"]}).to_excel(book, sheet_name="About")
        LINES.to_excel(book, sheet_name="Lines", index=False)
    assert set(answer(run, *suggested(run, "read", "a.xlsx"))["series"]) == set(SOLD)


def test_every_product_has_a_price_or_none_is_suggested(run):
    lines = LINES[["time", "item", "qty", "price"]]
    pd.concat([lines, lines[::20].assign(item="Tap water", price=np.nan)]).to_csv("a.csv")
    assert "Tap water" in answer(run, *suggested(run, "plan", "a.csv"))["series"]


@pytest.mark.parametrize("heading", ["pizza_size", "Price Point Name", "Variation", "Größe"])
def test_the_sizes_of_a_product_are_planned_apart_at_their_own_prices(run, heading):
    lines = LINES[["time", "item", "qty", "price"]].copy()
    is_large = np.random.default_rng(0).random(len(lines)) < 0.4
    lines[heading] = np.where(is_large, "L", "S")
    lines["price"] *= np.where(is_large, 2, 1)
    lines.to_csv("a.csv", index=False)
    series = answer(run, *suggested(run, "read", "a.csv"))["series"]
    for (item, size), own in lines.groupby(["item", heading]):
        history = series[f"{item}/{size}"]
        assert np.sum(history["demand"]) == own.qty.sum()
        assert {price for (price,) in history["prices"]} - {None} == set(own.price)


def test_a_size_that_is_not_the_products_own_divides_nothing(run):
    lines = LINES[["time", "item", "qty"]]
    sizes = {"Party size": LINES.receipt % 4 + 1, "Size": lines["item"].str.len()}
    lines.assign(**sizes).to_csv("a.csv", index=False)
    assert set(answer(run, *suggested(run, "read", "a.csv"))["series"]) == set(SOLD)


def test_a_unit_price_is_suggested_though_it_varies(run):
    prices = np.random.default_rng(0).uniform(10, 100, len(LINES)).round(2)
    lines = LINES[["time", "item", "qty"]]
    lines.assign(unit_price=prices, total=prices * lines.qty).to_csv("a.csv", index=False)
    assert suggested(run, "read", "a.csv")[-2:] == ["--prices", "unit_price"]


def test_lines_for_what_nobody_makes_are_dropped(run):
    lines = LINES[["time", "item", "qty"]]
    others = [lines[::20].assign(item=name) for name in ("NONE", "Tip", "Beef tips")]
    pd.concat([lines, *others]).to_csv("a.csv", index=False)
    assert set(answer(run, *suggested(run, "read", "a.csv"))["series"]) == {*SOLD, "Beef tips"}


def test_numbered_products_are_not_confused_with_a_flag_or_a_lines_number(run):
    numbers = LINES["item"].map({name: 50 + n for n, name in enumerate(SOLD)})
    others = {"line_item_id": LINES.line + 1, "promo_item_yn": "N", "product_id": numbers}
    LINES[["time", "qty"]].assign(**others).to_csv("a.csv", index=False)
    command = suggested(run, "read", "a.csv")
    assert command[command.index("--series") + 1] == "product_id"


def test_orders_with_a_column_for_each_product_are_not_split_by_their_address(run):
    orders = LINES.pivot_table("qty", ["time", "receipt"], "item", "sum").reset_index()
    orders.insert(1, "place", np.where(orders.pop("receipt") % 3, "North", "South"))
    orders.to_csv("a.csv", index=False)
    series = answer(run, *suggested(run, "read", "a.csv"))["series"]
    assert {name: np.sum(each["demand"]) for name, each in series.items()} == SOLD


def test_line_totals_are_suggested_though_extras_move_them(run):
    extras = np.random.default_rng(0).choice([1, 1.1, 1.15, 1.25], len(LINES))
    totals = (LINES.total * extras).round(2)
    LINES[["time", "item", "qty"]].assign(gross=totals).to_csv("a.csv", index=False)
    assert suggested(run, "read", "a.csv")[-2:] == ["--revenue", "gross"]
