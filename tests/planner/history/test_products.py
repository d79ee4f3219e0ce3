"""The table of `--products`: how it may be written, what is refused, and each series' row."""

import unicodedata

import pandas as pd
import pytest

from alloc_bench import read_history
from alloc_env import InputError
from alloc_env.errors import held_notices
from alloc_planner.history.product_terms import ProductTerms
from alloc_planner.history.products import read_products


def histories_of(*keys, columns=("Item",)):
    days = pd.date_range("2025-03-03", periods=3)
    rows = [(day, 5, *key.split("/")) for day in days for key in keys]
    frame = pd.DataFrame(rows, columns=["When", "Qty", *columns])
    return read_history(frame, time="When", demand="Qty", series=columns)


BAKERY = histories_of("Loaf", "Crème", "1001")


@pytest.fixture
def terms_in(tmp_path):
    """The terms that a table gives each series, by name, and the notices."""

    def reader(table, histories=BAKERY, unread=()):
        if isinstance(table, str):
            (tmp_path / "products.csv").write_text(table, "utf-8")
            table = tmp_path / "products.csv"
        with held_notices() as said:
            products = read_products(table, list(histories.values()), unread)
        return {name: products.terms_of(each) for name, each in histories.items()}, " ".join(said)

    return reader


WRITINGS = {
    "plain": "Item,price,cost,salvage,pack,service\nLoaf,4.5,1.5,0.5,12,\nCrème,3,,,,0.95\n",
    "German": "Item;Price (€);Cost (€);Salvage;Pack;Service\nLoaf;4,50 €;1,50 €;0,5;12;-\n"
    "Crème;3,00 €;;;;95 %\n",
    "titled": "Our terms\n\nitem,Unit price,Unit cost,Salvage value,Pack size,Service level\n"
    " LOAF ,$4.50,$1.50,$0.50,12.0,n/a\n\ncrème,$3.00,,,,95\nAs of March\n",
    "another key": "Product,Price,Cost,Salvage,Pack,Service\nLoaf,4.5,1.5,.5,12,\nCrème,3,,,,95%\n",
    "another key, not first": "Category,Price,Product name,Cost,Salvage,Pack,Service\n"
    "Bread,4.5,Loaf,1.5,.5,12,\nSweet,3,Crème,,,,95%\n",
    "decomposed": unicodedata.normalize(
        "NFD", "Item,price,cost,salvage,pack,service\nLoaf,4.5,1.5,0.5,12,\nCrème,3,,,,0.95\n"
    ),
    "a frame": pd.DataFrame(
        {"price": [4.5, 3], "cost": [1.5, None], "salvage": [0.5, None], "pack": [12, None]},
        pd.Index(["Loaf", "Crème"], name="Item"),
    ).assign(service=[None, 0.95]),
}


@pytest.mark.parametrize("table", WRITINGS.values(), ids=WRITINGS)
def test_a_table_reads_alike_however_it_is_written(terms_in, table):
    assert terms_in(table)[0] == {
        "Loaf": ProductTerms(price=4.5, cost=1.5, salvage=0.5, pack=12),
        "Crème": ProductTerms(price=3, service=0.95),
        "1001": ProductTerms(),
    }


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Loaf,5,2,,,", "line 3 repeats 'Loaf' of line 2"),
        ("Bun,-5,2,,,", "line 3 has a negative price, -5"),
        ("Bun,5,(2),,,", "line 3 has a negative cost, -2"),
        ("Bun,5,2,-1,,", "line 3 has a negative salvage"),
        ("Bun,5,2,2,,", "line 3 has a salvage value of 2, which is not below the cost, 2"),
        ("Bun,5,0,0.1,,", "line 3 has a salvage value of 0.1"),
        ("Bun,5,2,,0,", "line 3 has a pack of 0"),
        ("Bun,5,,,,100%", "line 3 has a service level of 100%"),
        ("Bun,5,,,,0", "line 3 has a service level of 0%"),
        ("Bun,5,35%,,,", "'cost' at line 3 is '35%'"),
        ("Bun,five,2,,,", "'price' at line 3 is 'five'"),
        ("Bun,1e30,2,,,", "line 3 has a price beyond the limit"),
    ],
)
def test_a_row_that_cannot_hold_is_refused_with_its_line(terms_in, row, message):
    with pytest.raises(InputError, match=f"products.csv: {message}"):
        terms_in(f"Item,price,cost,salvage,pack,service\nLoaf,4,1,,,\n{row}\n")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("Item,margin\nLoaf,2\n", "needs a column called price"),
        ("price,cost\n4,2\n", "needs the column 'Item'"),
        ("Item,price\nLoaf,\n", "no product below the header"),
        ("Item,Unit price,Retail price\nLoaf,2,3\n", "both 'Unit price' and 'Retail price'"),
        ("", "empty|needs a column"),
        ([[1, 2]], "takes a file or a DataFrame"),
    ],
)
def test_what_is_no_table_of_products_is_refused(terms_in, table, message):
    with pytest.raises(InputError, match=message):
        terms_in(table)


def test_rows_and_columns_that_are_not_used_get_a_notice(terms_in):
    table = "Item,price,cots\nLoaf,4,1\nLoaf tin,2,1\nStollen,9,3\n"
    _, said = terms_in(table, unread=["Stollen"])
    assert "1 row for no product of the history: Loaf tin (line 3)" in said
    assert "not read: 'cots'" in said


def test_a_number_as_a_name_matches_as_a_spreadsheet_writes_it(terms_in):
    assert terms_in(pd.DataFrame({"Item": ["1001.0"], "cost": 2}))[0]["1001"].cost == 2


def test_case_matters_only_where_it_tells_rows_apart(terms_in):
    terms, _ = terms_in("Item,cost\nbun,1\nBun,2\n", histories_of("bun", "Bun", "BUN"))
    assert [each.cost for each in terms.values()] == [1, 2, None]


def test_a_row_without_a_shop_serves_every_shop(terms_in):
    chain = histories_of("N/Loaf", "S/Loaf", "S/Bun", columns=("Shop", "Item"))
    for table, costs in [
        ("Item,cost\nLoaf,1\nBun,2\n", [1, 1, 2]),
        ("Item,Shop,cost\nLoaf,N,1\nLoaf,S,3\nBun,N,2\n", [1, 3, None]),
        ("Item,Shop,cost\nLoaf,,1\nLoaf,S,3\nBun,,2\n", [1, 3, 2]),
    ]:
        assert [each.cost for each in terms_in(table, chain)[0].values()] == costs


def test_series_columns_are_named_by_any_heading(terms_in):
    frame = pd.DataFrame({"Loaf": 5, "Bun": 3}, pd.date_range("2025-03-03", periods=3))
    terms, _ = terms_in(
        "Item,cost\nBun,1\nLoaf,2\n", read_history(frame, series_columns="Loaf,Bun")
    )
    assert (terms["Loaf"].cost, terms["Bun"].cost) == (2, 1)


def test_a_history_of_one_series_takes_one_row(terms_in):
    frame = pd.DataFrame({"Qty": 5}, pd.date_range("2025-03-03", periods=3))
    alone = {"": read_history(frame, demand="Qty")}
    assert terms_in("Item,price,cost\nLoaf,4,1\n", alone)[0][""] == ProductTerms(4, 1)
    with pytest.raises(InputError, match="--series must tell the products apart"):
        terms_in("Item,price\nLoaf,4\nBun,1\n", alone)


@pytest.mark.parametrize(("written", "meant"), [("0.9", 0.9), ("90", 0.9), ("0.9%", 0.009)])
def test_a_service_level_may_be_a_fraction_or_a_percentage(terms_in, written, meant):
    assert terms_in(f"Item,service\nLoaf,{written}\n")[0]["Loaf"].service == pytest.approx(meant)
