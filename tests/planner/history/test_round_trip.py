"""A known history, written in a random layout, spelling and order, comes back or is refused."""

import csv
import gzip
import io
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from babel.dates import format_date
from hypothesis import event, given, settings
from hypothesis import strategies as st

from alloc_bench import read_history
from alloc_env import InputError

DATES = [
    *("yyyy-MM-dd", "yyyy/M/d", "yyyyMMdd", "dd.MM.yyyy", "d/M/yy", "M/d/yyyy", "yyyy年M月d日"),
    *("d MMMM yyyy", "EEE, MMM d, yyyy", "dd-MMM-yy"),
]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%Hh%M", "%H:%M:%S.000+02:00"]
NUMBERS = {
    "plain": lambda value: f"{value:.2f}".removesuffix(".00"),
    "grouped": lambda value: f"{value:,.2f}".removesuffix(".00"),
    "german": lambda value: f"{value:,.2f}".translate(str.maketrans(",.", ".,")),
    "full-width": lambda value: "".join(chr(ord(c) + 0xFEE0) for c in f"{value:.2f}"),
}
LAYOUTS = ["stamp", "apart", "parts", "first row only", "halves", "shops", "log", "wide", "named"]


@st.composite
def exports(draw):
    """The rows of a file, the options that read it, and its demand by day."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    days, hours = draw(st.integers(4, 20)), draw(st.integers(3, 6))
    demand = 4.0 * rng.integers(1, draw(st.sampled_from([9, 900])), (days, hours))
    demand /= draw(st.sampled_from([1, 4]))
    first = datetime(2023, 1, 1, draw(st.integers(0, 18))) + timedelta(draw(st.integers(0, 700)))
    pattern, language = (
        draw(st.sampled_from(DATES)),
        draw(st.sampled_from(["en", "de", "fr", "es", "ru"])),
    )
    clock, number = draw(st.sampled_from(CLOCKS)), NUMBERS[draw(st.sampled_from(list(NUMBERS)))]
    layout = draw(st.sampled_from(LAYOUTS))

    def day(time):
        return format_date(time, pattern, language)

    def stamp(time):
        return f"{day(time)} {time.strftime(clock)}"

    header, rows = ["time", "units"], []
    options = {"time": "time", "demand": "units", "episode": "day"}
    for (i, j), units in np.ndenumerate(demand):
        time = first + timedelta(days=i, hours=j)
        if layout == "stamp":
            rows.append([stamp(time), number(units)])
        elif layout in ("apart", "first row only"):
            header, options["time"] = ["date", "time", "units"], ["time", "date"]
            date = "" if j and layout == "first row only" else day(time)
            rows.append([date, time.strftime(clock), number(units)])
        elif layout == "parts":
            header = ["day", "month", "year", "hour", "units"]
            options["time"] = ["hour", "year", "day", "month"]
            rows.append([time.day, time.month, time.year, time.hour, number(units)])
        elif layout == "halves":
            options["resample"] = "1h"
            rows += [[stamp(time + timedelta(minutes=m)), number(units / 2)] for m in (0, 30)]
        elif layout == "shops":
            header, options["resample"] = ["time", "shop", "units"], "1h"
            shares = {"a": 0.25, "b": 0.75, "Total": 1}
            rows += [[stamp(time), shop, number(units * share)] for shop, share in shares.items()]
        elif layout == "log":
            options["resample"] = "1h"
            moments = [time + timedelta(minutes=int(m)) for m in rng.integers(0, 60, 4)]
            rows += [[stamp(moment), number(units / 4)] for moment in moments]
        elif layout == "named":
            header = ["event", "time", "units"]
            options = {"time": "time", "demand": "units", "episode_by": "event"}
            rows.append([day(time), j + 1, number(units)])
        elif j == 0:
            header, options = ["when", *(f"h{hour}" for hour in range(hours)), "Total"], {}
            rows.append([day(time), *map(number, demand[i]), number(demand[i].sum())])

    if layout != "first row only":
        order = draw(st.sampled_from([range(len(rows)), range(len(rows))[::-1], None]))
        rows = [rows[i] for i in order or rng.permutation(len(rows))]
    return header, rows, options, demand


@st.composite
def saved(draw, header, rows):
    titles = draw(st.sampled_from([[], [["Sales report"], []]]))
    footers = draw(st.sampled_from([[], [[], ["Source: the till"]]]))
    writer = csv.writer(
        text := io.StringIO(),
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    writer.writerows([*titles, header, *rows, *footers])
    data = text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))
    packing = draw(st.sampled_from([None, None, "gz", "zip"]))
    if packing == "zip":
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            archive.writestr("export/sales.csv", data)
        data = packed.getvalue()
    return gzip.compress(data) if packing == "gz" else data, len(rows) + bool(footers)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("round-trip") / "export"


@settings(max_examples=8 * settings.default.max_examples)
@given(export=exports(), data=st.data())
def test_any_export_gives_back_its_history_or_names_the_option_that_it_needs(path, export, data):
    header, rows, options, demand = export
    content, row_count = data.draw(saved(header, rows))
    path.write_bytes(content)
    try:
        history = read_history(path, **options)
    except InputError as error:
        history = str(error)
    if isinstance(history, str):
        event("refused")
        assert "--date-order" in history or "--decimal" in history, history
        return
    assert history.demand == pytest.approx(demand)
    ledger = history.ledger
    assert ledger.kept == pytest.approx(demand.sum())
    assert ledger.total == pytest.approx(ledger.kept + sum(e.total for e in ledger.set_aside))
    assert ledger.rows == row_count == ledger.kept_rows + sum(e.rows for e in ledger.set_aside)


@settings(max_examples=3 * settings.default.max_examples)
@given(
    seed=st.integers(0, 2**32),
    fill=st.sampled_from([None, "zero", "interpolate"]),
    resample=st.sampled_from([None, "2h"]),
)
def test_a_meter_with_holes_gives_only_true_days_and_its_ledger_balances(
    path, seed, fill, resample
):
    rng = np.random.default_rng(seed)
    demand = rng.integers(1, 99, (12, 24))
    damage = rng.choice(["none", "lost", "blank"], demand.shape, p=[0.98, 0.01, 0.01])
    lines = [
        f"2024-05-{day + 1:02} {hour:02}:00,{'' if damage[day, hour] == 'blank' else units}"
        for (day, hour), units in np.ndenumerate(demand)
        if damage[day, hour] != "lost"
    ]
    path.write_text("\n".join(["time,units", *rng.permutation(lines)]))
    options = {"time": "time", "demand": "units", "episode": "day"}
    history = read_history(path, **options, fill=fill, resample=resample)
    intact, ledger = damage == "none", history.ledger
    days = [int(label[-2:]) - 1 for label in history.episodes]
    assert (ledger.rows, ledger.total) == (len(lines), demand[intact].sum())
    assert ledger.kept == (demand * intact)[days].sum()
    assert ledger.total == ledger.kept + sum(entry.total for entry in ledger.set_aside)
    assert history.demand.sum() == pytest.approx(ledger.kept + ledger.filled)
    if fill is None:
        assert days == np.flatnonzero(intact.all(axis=1)).tolist()
