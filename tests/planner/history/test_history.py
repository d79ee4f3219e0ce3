import numpy as np
import pandas as pd
import pytest

from alloc_bench import read_history
from alloc_env import InputError
from alloc_planner.history.wide.table import read_paths

DEMAND = np.random.default_rng(0).lognormal(7, 0.5, (21, 24)).round(2)
TIMES = pd.date_range("2024-01-01", periods=DEMAND.size, freq="h")
DAY = {"time": "time", "demand": "demand", "episode": "day"}


def table(times=TIMES, demand=DEMAND):
    return pd.DataFrame({"time": times, "demand": np.ravel(demand), "place": "Zürich Süd"})


def text(style="%Y-%m-%d %H:%M", number="{:.2f}".format, sep=",", **options):
    frame = table(TIMES.strftime(style), [number(value) for value in DEMAND.flat])
    return frame.to_csv(index=False, sep=sep, **options)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def reader(content, **options):
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        (tmp_path / "h.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_history(tmp_path / "h.csv", **options).demand

    return reader


SAVED = {
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16 tabs": text(sep="\t").encode("utf-16"),
    "cp1252": text().encode("cp1252"),
    "old line ends": text(lineterminator="\r"),
    "german": text("%d.%m.%Y %H:%M", german, ";"),
    "quoted decimal commas": text(number=german),
    "thousands": text(number="{:,.2f}".format),
    "spaced thousands": text(number=lambda v: f"{v:,.2f}".replace(",", "\u202f"), sep=";"),
    "american": text("%m/%d/%Y %I:%M %p"),
    "two-digit years": text("%d/%m/%y %H:%M"),
    "year first, two digits": text("%y-%m-%d %H:%M"),
    "month names": text("%a, %d %B %Y %H:%M:%S"),
    "packed": text("%Y%m%d%H"),
    "offset": text("%Y-%m-%dT%H:%M:%S.000+05:30"),
    "zone name": text("%Y-%m-%d %H:%M CET"),
    "unix": table((TIMES - pd.Timestamp(0)) // pd.Timedelta("1s")),
    "spreadsheet days": table((TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")),
    "shuffled": table().sample(frac=1, random_state=0),
    "blank rows": text().replace("\n", "\n,,\n\n"),
    "title": "sep=;\nDemand, by hour\nExported;2024\n\n" + text(sep=";"),
    "footer": text() + "Total,123456\nSource: us\n",
    "other case": text().replace("time,demand", " TIME , Demand ", 1),
    "trailing delimiter": text().replace("d\n", "d,\n"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, content):
    assert np.array_equal(read(content, **DAY), DEMAND)


@pytest.mark.parametrize(
    "hours",
    [
        TIMES.hour,
        TIMES.hour + 1,
        TIMES.strftime("%H:%M"),
        TIMES.strftime("%I %p"),
        [f"{hour:02}:00 - {hour + 1:02}:00" for hour in TIMES.hour],
    ],
)
def test_the_time_may_be_in_two_columns(read, hours):
    frame = table(TIMES.strftime("%d/%m/%Y")).assign(hour=hours)
    assert np.array_equal(read(frame, **DAY | {"time": ["time", "hour"]}), DEMAND)


def test_workbooks_frames_series_and_several_files(tmp_path):
    with pd.ExcelWriter(tmp_path / "h.xlsx") as book:
        pd.DataFrame({"about": ["us"]}).to_excel(book, sheet_name="Notes")
        table().to_excel(book, sheet_name="Data", startrow=3, startcol=1, index=False)
    table()[100:].to_csv(tmp_path / "b.csv")
    table()[:100].to_csv(tmp_path / "a.tsv", sep="\t")
    files = [tmp_path / "b.csv", tmp_path / "a.tsv"]
    indexed = table(TIMES.tz_localize("Asia/Tokyo")).set_index("time")
    for source in (tmp_path / "h.xlsx", files, table(), indexed, indexed["demand"]):
        assert np.array_equal(read_history(source, **DAY).demand, DEMAND)
    with pytest.raises(InputError, match="given twice"):
        read_history(files * 2, **DAY)


def test_a_column_name_tells_the_code_page(read):
    content = text().replace("demand", "Спрос").replace("ü", "u").encode("cp1251")
    assert np.array_equal(read(content, **DAY | {"demand": "Спрос"}), DEMAND)


def test_what_is_ambiguous_names_the_option_that_settles_it(read):
    early = table(TIMES.strftime("%d/%m/%Y %H:%M"))[: 24 * 9]
    with pytest.raises(InputError, match="--date-order"):
        read(early, **DAY)
    assert np.array_equal(read(early, **DAY, date_order="dmy"), DEMAND[:9])
    marks = text(number=lambda value: f"{value / 1000 + 1:.3f}", sep=";")
    with pytest.raises(InputError, match="--decimal"):
        read(marks, **DAY)
    assert read(marks, **DAY, decimal=",") == pytest.approx(1000 * read(marks, **DAY, decimal="."))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2024-01-03 05:00", "soon", "line 55 of .* not a date"),
        ("2024-01-03 05:00", "2024-02-30 05:00", "line 55 of .* not a date"),
        (f"{DEMAND[2, 5]:.2f}", "12 units", "line 55 is '12 units'"),
        (f"{DEMAND[2, 5]:.2f}", '"12,5"', "decimal marks are mixed"),
        (f"{DEMAND[2, 5]:.2f}", "1,234.5", "line 55 has more values"),
        (f"{DEMAND[2, 5]:.2f}", "-3", "line 55 .* negative.*--clip-negative"),
        ("place", "Demand", None),
        ("place", "demand", "could mean the columns"),
    ],
)
def test_a_bad_cell_is_named_by_its_line(read, old, new, cause):
    if cause is None:
        assert np.array_equal(read(text().replace(old, new), **DAY), DEMAND)
        return
    with pytest.raises(InputError, match=cause):
        read(text().replace(old, new), **DAY)


def test_broken_episodes_are_left_out_and_counted_or_filled(read, caplog):
    frame = pd.concat([table().drop([0, 30, *range(96, 120)]), table()[60:61]])
    assert np.array_equal(read(frame, **DAY), np.delete(DEMAND, [0, 1, 2, 4], axis=0))
    counts = (
        "1 partial at the start or end, 1 with no rows, 1 with repeated periods, 1 with missing"
    )
    assert f"4 of 21 days: {counts}" in caplog.text
    filled = read(frame, **DAY, fill="interpolate")
    assert filled[0, 6] == pytest.approx((DEMAND[1, 5] + DEMAND[1, 7]) / 2)
    assert np.array_equal(filled[1:], np.delete(DEMAND, [0, 1, 4], axis=0))
    zeroed = read(frame, **DAY, fill="zero")
    assert (zeroed[0, 6], zeroed[3].sum(), len(zeroed)) == (0, 0, 20)


@pytest.mark.parametrize("start", ["2024-03-25", "2024-10-21"])
@pytest.mark.parametrize("form", ["naive", "offset", "utc"])
def test_a_day_with_a_clock_change_is_left_out(read, start, form):
    local = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta("239h"), freq="h", tz="CET")
    stamps = {"naive": local.tz_localize(None), "offset": local, "utc": local.tz_convert("UTC")}
    zone = {"timezone": "Europe/Berlin"} if form == "utc" else {}
    found = read(table(stamps[form], local.hour), **DAY, **zone)
    assert found.tolist() == [list(range(24))] * 9


def test_stamps_in_several_zones_need_a_choice(read):
    instants = TIMES.tz_localize("UTC")
    mixed = [str(t.tz_convert("Asia/Tokyo") if i % 2 else t) for i, t in enumerate(instants)]
    with pytest.raises(InputError, match="--timezone"):
        read(table(mixed), **DAY)
    assert np.array_equal(read(table(mixed), **DAY, timezone="UTC"), DEMAND)


def test_resampling_and_end_stamps(read):
    pairs = DEMAND.reshape(21, 12, 2)
    assert read(table(), **DAY, resample="2h") == pytest.approx(pairs.sum(axis=2))
    late = table(TIMES + pd.Timedelta("1h"))
    assert np.array_equal(read(late, **DAY, stamps="end"), DEMAND)
    means = read(late, **DAY, stamps="end", resample="2h", aggregate="mean")
    assert means == pytest.approx(pairs.mean(axis=2))
    weeks = read(table().drop(200), **DAY | {"episode": "week"}, resample="1d")
    assert weeks == pytest.approx(DEMAND.sum(axis=1).reshape(3, 7)[[0, 2]])


def test_opening_hours_and_closed_days_are_not_gaps(read, caplog):
    shop = table()[(TIMES.hour >= 9) & (TIMES.hour < 17) & (TIMES.day_of_week < 6)]
    open_days = DEMAND.reshape(3, 7, 24)[:, :6, 9:17]
    assert np.array_equal(read(shop, **DAY), open_days.reshape(18, 8))
    assert "as a rule: Sundays." in caplog.text
    weeks = read(shop, **DAY | {"episode": "week"}, resample="1d")
    assert weeks == pytest.approx(open_days.sum(axis=2))


def test_a_log_of_single_sales_is_counted_into_periods(read):
    seconds = np.random.default_rng(0).integers(0, 10 * 86_400, 500)
    log = table(TIMES[0] + pd.to_timedelta([60, *seconds, 863_000], "s"), np.ones(502))
    with pytest.raises(InputError, match="--resample"):
        read(log, **DAY)
    counts = np.bincount([0, *seconds // 3_600, 239]).reshape(10, 24)
    assert np.array_equal(read(log, **DAY, resample="1h", fill="zero"), counts)


@pytest.mark.parametrize(("every", "periods"), [("D", 365), ("W", 52), ("MS", 12), ("QE", 4)])
def test_years_have_equal_lengths(read, every, periods):
    times = pd.date_range("2019-01-01", "2023-12-31", freq=every)
    found = read(table(times, times.year * 100 + times.month), **DAY | {"episode": "year"})
    assert found.shape == (5, periods)
    assert (found[:, -1] == np.arange(2019, 2024) * 100 + 12).all()
    assert every != "D" or (found[:, 59] % 100 == 3).all()


def test_days_add_up_to_months(read):
    times = pd.date_range("2019-01-01", "2021-12-31")
    found = read(table(times, np.ones(len(times))), **DAY | {"episode": "year"}, resample="1month")
    assert found[:, :3].tolist() == [[31, 28, 31], [31, 29, 31], [31, 28, 31]]


WIDE = pd.DataFrame(DEMAND)
DATED = WIDE.set_axis(TIMES[::24].strftime("%d/%m/%Y"))
WIDE_FILES = {
    "bare": WIDE.to_csv(header=False, index=False),
    "numbered": WIDE.to_csv(),
    "named": WIDE.add_prefix("h").to_csv(index=False),
    "german": "Bericht;2024\n\n" + WIDE.map(german).add_prefix("h").to_csv(sep=";", index=False),
    "dated": DATED.to_csv(),
    "clock numbers": DATED.rename(columns=lambda hour: 100 * hour).rename_axis("Tag").to_csv(),
    "numbered days": WIDE.rename(columns=lambda hour: 2 * hour).rename_axis("day").to_csv(),
    "totals": DATED.assign(Total=1.0, note="ok").to_csv() + "Total" + ",1" * 25 + "\n",
}


@pytest.mark.parametrize("content", WIDE_FILES.values(), ids=WIDE_FILES)
def test_wide_form_reads_alike_as_a_history_and_as_a_replay(read, content, tmp_path):
    assert np.array_equal(read(content.encode("utf-16")), DEMAND)
    assert np.array_equal(read_paths(tmp_path / "h.csv", 24), DEMAND)


def test_wide_rows_are_put_in_order_of_date_and_gaps_are_counted(read, caplog):
    assert np.array_equal(read(DATED[::-1].to_csv()), DEMAND)
    assert np.array_equal(read_history(WIDE.mask(DEMAND[0, 3] == WIDE)).demand, DEMAND[1:])
    assert "1 of 21 episodes" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2,3\n4,5\n", "line 2 has 2 values"),
        ("1,2,3\n4,-5,6\n", "line 2, period 2 is negative"),
        ("1,nan,3\n", "line 1, period 2 is missing"),
        ("1,2,y\n4,5,6\n", "line 1, column 3"),
        ("4,5,6\n1,x,y\n", "line 2, column 2"),
        ("1,5,3,9\n", "4 values, but there are 3"),
        ("id,a,b\n1,20,21\n", "2 values, but there are 3"),
        ("a,b,c\n", "no row of numbers"),
    ],
)
def test_a_bad_replay_is_refused_by_cause(content, cause, tmp_path):
    (tmp_path / "r.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_paths(tmp_path / "r.csv", 3)


SMALL = pd.DataFrame(
    DEMAND[:5, :4], TIMES[:120:24].strftime("%Y-%m-%d"), ["9h", "10h", "11h", "12h"]
)
LONG = SMALL.rename_axis(index="date", columns="hour").stack().rename("sold").reset_index()
CLUTTERED = {
    "unlabelled sum": pd.concat([SMALL, SMALL.sum().to_frame("").T]),
    "subtotals": pd.concat([SMALL[:2], SMALL[:2].sum().to_frame("Week 1 total").T, SMALL[2:]]),
    "margins": LONG.pivot_table("sold", "date", "hour", "sum", margins=True, sort=False),
    "total first": pd.concat([SMALL.sum(axis=1).rename("Total"), SMALL], axis=1),
    "other numbers": SMALL.assign(Avg=2.5, store=1161, price=3),
    "weekday first": SMALL[::-1].reset_index().set_axis(list("FTWTM")),
    "newest first": SMALL.set_axis(TIMES[:120:24])[::-1],
    "years": SMALL.set_axis(pd.Index(range(2019, 2024), name="year"))[::-1],
}


@pytest.mark.parametrize("frame", CLUTTERED.values(), ids=CLUTTERED)
def test_totals_and_labels_in_wide_form_are_not_demand(read, frame):
    assert np.array_equal(read(frame.to_csv()), SMALL)
    assert np.array_equal(read_history(frame).demand, SMALL)


def test_dated_rows_are_data_even_if_blank_or_counting_up(read):
    content = "date,a,b,c,d\n2024-01-01,,,,\n2024-01-02,1,2,3,4\n2024-01-03,,3,,\n2024-01-04,,,,\n"
    assert read(content, fill="zero").sum(axis=1).tolist() == [0, 10, 3, 0]
    assert read(content).tolist() == [[1, 2, 3, 4]]


def test_rows_that_share_a_stamp_are_added_up_only_if_asked_and_without_their_totals(read):
    items = [table().assign(item=item) for item in ("a", "b")]
    frame = pd.concat([*items, table(demand=2 * DEMAND).assign(item="Total")])
    with pytest.raises(InputError, match="--resample '1 hour'"):
        read(frame, **DAY, fill="zero")
    assert read(frame, **DAY, resample="1 hour") == pytest.approx(2 * DEMAND)


def test_a_late_opening_does_not_cost_the_ordinary_days(read, caplog):
    closing = np.where(TIMES.day_of_week == 3, 21, 17)
    shop = table()[(TIMES.hour >= 9) & (TIMES.hour < closing)]
    assert np.array_equal(read(shop, **DAY), DEMAND[:, 9:17])
    assert "09:00 to 16:00" in caplog.text
    assert "Left out 12 periods" in caplog.text


def test_omitted_zeros_are_filled_only_within_the_opening_hours(read):
    is_open = (TIMES.hour >= 9) & (TIMES.hour < 17) & (TIMES.day_of_week < 6)
    expected = DEMAND.reshape(3, 7, 24)[:, :6, 9:17].reshape(18, 8).copy()
    expected[1, 1] = 0
    assert np.array_equal(read(table()[is_open].drop(34), **DAY, fill="zero"), expected)


def test_closed_weekdays_are_not_gaps_in_a_month(read):
    times = pd.bdate_range("2019-01-01", "2021-12-31")
    found = read(table(times, np.ones(len(times))), **DAY | {"episode": "year"}, resample="1month")
    assert found.ravel().tolist() == times.to_period("M").value_counts().sort_index().tolist()


@pytest.mark.parametrize(
    ("labels", "periods"),
    [
        (pd.date_range("2018", periods=36, freq="MS").strftime("%b-%y"), 12),
        ([f"{year}M{month:02}" for year in (2018, 2019, 2020) for month in range(1, 13)], 12),
        ([f"{year}Q{quarter}" for year in (2018, 2019, 2020) for quarter in range(1, 5)], 4),
        ([f"{year}-W{week:02}" for year in (2018, 2019, 2020) for week in range(1, 53)], 52),
    ],
)
def test_months_quarters_and_weeks_by_name(read, labels, periods):
    found = read(table(labels, range(3 * periods)), **DAY | {"episode": "year"})
    assert np.array_equal(found, np.arange(3 * periods).reshape(3, periods))


@pytest.mark.parametrize("style", ["%H.%M", "%Hh%M", "%H:%M"])
def test_half_hours_on_the_clock_are_not_decimal_hours(read, style):
    times = pd.date_range("2024-01-01", periods=96, freq="30min")
    apart = table(times.strftime("%Y-%m-%d"), range(96)).assign(hour=times.strftime(style))
    expected = np.arange(96).reshape(2, 48)
    assert np.array_equal(read(apart, **DAY | {"time": ["time", "hour"]}), expected)
    assert np.array_equal(
        read(table(times.strftime(f"%Y-%m-%d {style}"), range(96)), **DAY), expected
    )


def test_a_comma_beside_semicolons_is_never_assumed_to_mark_thousands(read):
    with pytest.raises(InputError, match="--decimal"):
        read("a;b\n1,250;120\n2,375;3,125\n")
    assert read('a,b\n"1,250",120\n').tolist() == [[1250, 120]]


def test_a_price_of_zero_for_no_sale_is_unknown():
    frame = table(TIMES[:48], [0] * 24 + [1] * 24).assign(price=[0] * 24 + [5] * 24)
    assert np.nanmean(read_history(frame, **DAY, price="price").prices) == 5


def test_a_series_needs_no_column_names():
    assert np.array_equal(
        read_history(pd.Series(DEMAND.ravel(), TIMES), episode="day").demand, DEMAND
    )
