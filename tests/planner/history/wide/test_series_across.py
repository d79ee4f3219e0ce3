"""`--series-columns`: a table with a column for each product."""

import numpy as np
import pandas as pd
import pytest
from exports import aside, said

from alloc_bench import read_history
from alloc_env import InputError

NAMES = ["Loaf", "Cake, lemon", "Bun", "Tart"]
SOLD = np.random.default_rng(0).poisson(9, (21, 4))
TABLE = pd.DataFrame(SOLD, columns=NAMES)
TABLE.insert(0, "Date", pd.date_range("2025-03-03", periods=21))
TABLE.insert(3, "Rain", np.arange(21) % 3)


def read(table=TABLE, columns="Loaf..Tart", **options):
    return read_history(table, time="Date", series_columns=columns, **options)


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ("Loaf..Tart", NAMES),
        ("tart..LOAF", NAMES),
        ("Tart, Loaf", ["Tart", "Loaf"]),
        ('"Cake, lemon",Bun..Tart', NAMES[1:]),
        (["Cake, lemon"], ["Cake, lemon"]),
    ],
)
@pytest.mark.parametrize("episode", [None, "week"])
def test_each_named_column_is_a_series(columns, names, episode):
    histories = read(columns=columns, using="Rain", episode=episode)
    assert list(histories) == names
    for name, history in histories.items():
        assert history.demand.ravel().tolist() == TABLE[name].tolist()
        assert history.using["Rain"].ravel().tolist() == TABLE.Rain.tolist()
    assert histories.ledger.kept_rows == len(TABLE)


def test_a_blank_is_unknown_unless_it_is_filled():
    table = TABLE.assign(Bun=TABLE.Bun.mask(TABLE.index == 5))
    assert len(read(table)["Bun"].episodes) == 20
    assert "--fill zero" in said(read(table))
    assert read(table, fill="zero")["Bun"].demand[:, 0].tolist() == table.Bun.fillna(0).tolist()


def test_a_pivots_totals_are_no_product_and_no_day(history_of):
    table = TABLE.drop(columns="Rain").astype({"Date": str}).assign(Total=SOLD.sum(axis=1))
    table.loc[len(table)] = ["Grand Total", *SOLD.sum(axis=0), SOLD.sum()]
    histories = history_of(table, time="Date", series_columns="Loaf..Total")
    assert [each.demand.sum() for each in histories.values()] == SOLD.sum(axis=0).tolist()
    assert list(aside(histories)) == ["a total of other rows"]


def test_shops_in_rows_and_products_in_columns_make_a_series_each():
    table = pd.concat([TABLE.assign(Shop="N"), TABLE.assign(Shop="S", Bun=2 * TABLE.Bun)])
    histories = read(table, "Bun,Tart", series="Shop")
    assert list(histories) == ["N/Bun", "N/Tart", "S/Bun", "S/Tart"]
    assert histories["S/Bun"].demand.sum() == 2 * TABLE.Bun.sum()


def test_a_column_that_is_no_product_may_explain_bursts():
    history = read(columns="Bun..Tart")["Bun"]
    assert history.unused["Rain"].ravel().tolist() == TABLE.Rain.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "Loaf..Tarte"}, "unknown column 'Tarte'"),
        ({"columns": "Date..Tart"}, "--series-columns and another option name 'Date'"),
        ({"demand": "Bun"}, "--series-columns or --demand"),
        ({"stock": "Rain"}, "--series-columns or --stock"),
        ({"revenue": "Rain"}, "--series-columns or --revenue"),
        ({"episode_by": "Rain"}, "--series-columns or --episode-by"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        read(**options)


def test_a_cell_that_is_no_number_fails_its_series_alone(history_of):
    table = TABLE.astype({"Bun": object})
    table.loc[4, "Bun"] = "many"
    histories = history_of(table, time="Date", series_columns="Loaf..Tart")
    assert list(histories.errors) == ["Bun"]
    assert "line 6 is 'many'" in histories.errors["Bun"]
