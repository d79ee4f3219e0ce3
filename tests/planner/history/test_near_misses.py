"""Exports that differ a little from a familiar kind, and are misread if taken for it."""

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

from alloc_bench import read_history
from alloc_env import InputError
from alloc_planner.history.clean_table import clean_table
from alloc_planner.history.wide.table import read_paths

DEMAND = np.random.default_rng(3).integers(10, 99, (14, 24))
TIMES = pd.date_range("2023-12-04", periods=DEMAND.size, freq="h")
ENDS = TIMES + pd.Timedelta("1h")
METER = pd.DataFrame({"time": TIMES, "units": DEMAND.ravel()})
OTHER = METER.assign(units=DEMAND.ravel()[::-1])
BOTH = DEMAND + DEMAND[::-1, ::-1]
DAY = {"time": "time", "demand": "units", "episode": "day"}
APART = DAY | {"time": ["time", "clock"]}


def with_a_third(name, units):
    return pd.concat(
        [METER.assign(shop="a"), OTHER.assign(shop="b"), METER.assign(shop=name, units=units)]
    )


@pytest.mark.parametrize("name", ["Итого", "Toplam", "总计", "Total of all shops"])
def test_totals_in_other_words_are_not_added_to_their_parts(history_of, name):
    shops = with_a_third(name, BOTH.ravel())
    assert np.array_equal(history_of(shops, **DAY, resample="1h").demand, BOTH)


def test_a_total_of_rounded_parts_may_be_a_little_off(history_of):
    shops = with_a_third("Total", BOTH.ravel() - 0.2)
    assert np.array_equal(history_of(shops, **DAY, resample="1h").demand, BOTH)


def test_a_best_seller_called_total_is_never_dropped_on_a_guess(history_of):
    shops = with_a_third("Total", 500)
    with pytest.raises(InputError, match="--where"):
        history_of(shops, **DAY, resample="1h")
    chosen = history_of(shops, **DAY, resample="1h", where={"shop": ["a", "b", "Total"]})
    assert np.array_equal(chosen.demand, BOTH + 500)


def test_a_counted_row_is_a_total_only_if_it_closes_a_receipt(history_of):
    options = {"time": "time", "count": True, "episode": "day", "resample": "1h"}
    for items, sold in ((["Total", "Shell", "Esso"], 3), (["Shell", "Esso", "Total"], 2)):
        log = pd.DataFrame({"time": TIMES.repeat(3), "item": items * len(TIMES)})
        assert (history_of(log, **options).demand == sold).all()


def test_an_average_day_with_average_demand_is_kept(history_of):
    days = pd.DataFrame({"time": TIMES[:168:24], "units": [4, 6, 5, 1, 2, 3, 9]})
    days["weather"] = ["good", "poor", "average", "good", "good", "poor", "good"]
    assert history_of(days, **DAY | {"episode": "week"}).demand.tolist() == [[4, 6, 5, 1, 2, 3, 9]]


CLOCKS = {
    "24:00 written as 00:00": (ENDS.strftime("%H:%M"), None),
    "hour ending": ([f"HE{hour + 1:02}" for hour in TIMES.hour], None),
    "spans, whatever --stamps says": (TIMES.strftime("%H:%M-") + ENDS.strftime("%H:%M"), "end"),
}


@pytest.mark.parametrize(("clock", "stamps"), CLOCKS.values(), ids=CLOCKS)
def test_the_last_hour_stays_in_its_day(history_of, clock, stamps):
    history = history_of(METER.assign(time=TIMES.date, clock=clock), **APART, stamps=stamps)
    assert np.array_equal(history.demand, DEMAND)


@pytest.mark.parametrize("resample", [None, "1h"])
def test_the_last_second_of_an_hour_is_no_drift(history_of, resample):
    history = history_of(METER.assign(time=ENDS - pd.Timedelta("1s")), **DAY, resample=resample)
    assert np.array_equal(history.demand, DEMAND)


def test_a_night_may_keep_its_evenings_date(history_of):
    night = METER.assign(time=TIMES.date, clock=(TIMES.hour + 20) % 24)[TIMES.hour < 7]
    history = history_of(night, **APART, starts="20:00")
    assert np.array_equal(history.demand, DEMAND[:, :7])
    assert history.episodes[0] == "2023-12-04"


STAMPS = {
    "packed, to 24": [f"{time:%Y%m%d}{time.hour + 1:02}" for time in TIMES],
    "a bare dash": TIMES.strftime("%d.%m.%Y %H:%M-") + ENDS.strftime("%d.%m.%Y %H:%M"),
    "a slash": TIMES.strftime("%Y-%m-%d %H:%M / ") + ENDS.strftime("%Y-%m-%d %H:%M"),
    "ukrainian": [f"{format_date(time, 'long', 'uk')} {time:%H:%M}" for time in TIMES],
    "korean": [f"{format_date(time, 'full', 'ko')} {time:%H:%M}" for time in TIMES],
    "half converted, yet in order": np.where(
        TIMES.day <= 12, TIMES.strftime("%Y-%d-%m %H:%M"), TIMES.strftime("%d/%m/%Y %H:%M")
    ),
}


@pytest.mark.parametrize("stamps", STAMPS.values(), ids=STAMPS)
def test_more_spellings_of_a_stamp(history_of, stamps):
    history = history_of(METER.assign(time=stamps), **DAY)
    assert np.array_equal(history.demand, DEMAND)
    assert history.episodes[0] == "2023-12-04"


@pytest.mark.parametrize(("language", "page"), [("cs", "cp1250"), ("tr", "cp1254")])
def test_the_code_page_is_the_one_in_which_most_months_make_sense(tmp_path, language, page):
    dates = [format_date(day, "long", language) for day in pd.date_range("2023", periods=365)]
    pd.DataFrame({"time": dates, "units": 2}).to_csv(tmp_path / "h.csv", encoding=page)
    assert read_history(tmp_path / "h.csv", **DAY | {"episode": "year"}).demand.shape == (1, 365)


def test_a_53rd_week_is_set_aside_in_any_year(history_of):
    weeks = [100 * year + week for year in (2021, 2022) for week in range(1, 54)]
    history = history_of(pd.DataFrame({"time": weeks, "units": weeks}), **DAY | {"episode": "year"})
    assert history.demand.tolist() == [weeks[:52], weeks[53:105]]


@pytest.mark.parametrize("subtotal", [False, True])
def test_a_date_may_have_a_row_of_its_own(history_of, subtotal):
    lines = ["time,clock,units"]
    for day, demand in zip(TIMES[::24].date, DEMAND, strict=True):
        lines.append(f"{day},,{demand.sum() if subtotal else ''}")
        lines += [f",{hour}:00,{units}" for hour, units in enumerate(demand)]
    assert np.array_equal(history_of("\n".join(lines), **APART).demand, DEMAND)


def test_a_counted_log_may_have_a_second_header(history_of):
    text = "time,item\nwhen,name\n" + "".join(f"{time},bun\n" for time in TIMES)
    history = history_of(text, time="time", count=True, episode="day", resample="2h")
    assert np.array_equal(history.demand, np.full((14, 12), 2))


def test_a_quoted_cell_may_hold_a_delimiter_on_each_of_its_lines(history_of):
    frame = METER.assign(note="rain,wind\ncold,dark")[["time", "note", "units"]]
    assert np.array_equal(history_of(frame, **DAY).demand, DEMAND)


def test_a_stray_row_opens_neither_a_weekday_nor_an_hour_in_a_short_history(history_of):
    hours = pd.date_range("2024-01-01", "2024-01-27", freq="h")
    hours = hours[(hours.day_of_week < 5) & hours.hour.isin(range(9, 13))]
    frame = pd.DataFrame({"time": [*hours, pd.Timestamp("2024-01-06 20:00")], "units": 3})
    assert np.array_equal(history_of(frame, **DAY, fill="zero").demand, np.full((20, 4), 3))


def test_days_before_an_event_are_no_dates(history_of):
    frame = pd.DataFrame({"show": list("aabb"), "day": ["D-10", "D-9"] * 2, "units": [3, 4, 5, 9]})
    history = history_of(frame, time="day", demand="units", episode_by="show")
    assert history.demand.tolist() == [[3, 4], [5, 9]]


SMALL = pd.DataFrame(DEMAND[:8, :5], columns=list("abcde"))
WEEKS = pd.date_range("2023-11-20", periods=8, freq="7D")
MONTHS = pd.date_range("2023-09", periods=8, freq="MS")
LABELS = {
    "05.2024": {"x": MONTHS.strftime("%m.%Y")},
    "2024.05": {"x": WEEKS.strftime("%G.%V")},
    "week of": {"x": WEEKS.strftime("Week of %Y-%m-%d")},
    "weeks over a new year": {"x": WEEKS.strftime("Week %V")},
    "fiscal years": {"x": [f"FY{year}" for year in range(15, 23)]},
    "six digits": {"date": WEEKS.strftime("%y%m%d")},
    "year and month": {"year": MONTHS.year, "month": MONTHS.month},
    "week and year": {"KW": WEEKS.strftime("%V"), "Jahr": WEEKS.strftime("%G")},
    "a numbered store": {"date": WEEKS.date, "store": 7},
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize("direction", [1, -1])
def test_wide_rows_come_oldest_first_and_their_labels_are_no_demand(history_of, labels, direction):
    history = history_of(pd.DataFrame(labels).join(SMALL)[::direction])
    assert np.array_equal(history.demand, SMALL)
    assert history_of(clean_table(history)).episodes == history.episodes


SUMS, MEANS = SMALL.sum(axis=1), SMALL.mean(axis=1).round(1)
DEVIATIONS = SMALL.std(axis=1).round(1)
ROWS = SMALL.set_axis(["Store", *"BCDEFGH"]).to_csv(header=False)
WIDE = {
    "a date at the end": SMALL.assign(x=WEEKS.strftime("%Y%m%d"))[::-1],
    "a sum and a mean in front": pd.DataFrame({"x": SUMS, "y": MEANS}).join(SMALL),
    "a share after the total": SMALL.assign(Total=SUMS, Share=SUMS / SUMS.sum()),
    "the least and the greatest": SMALL.assign(Min=SMALL.min(axis=1), Max=SMALL.max(axis=1)),
    "a median and a deviation": SMALL.assign(Median=SMALL.median(axis=1), Std=DEVIATIONS),
    "a limit beyond the total": SMALL.assign(Total=SUMS, Max=500),
    "the year so far": SMALL.assign(YTD=SUMS.cumsum()),
    "a last period called Max": SMALL.rename(columns={"e": "Max"}),
    "periods from Min to Max": SMALL.rename(columns={"a": "Min", "e": "Max"}),
    "a period called Std, and a total": SMALL.rename(columns={"e": "Std"}).assign(Total=SUMS),
    "a period called Max, and a sum": SMALL.rename(columns={"e": "Max"}).assign(x=SUMS),
    "a last row of sums": pd.concat([SMALL, SMALL.sum().to_frame().T]),
    "a first row called Store": "name,a,b,c,d,e\n" + ROWS,
    "a second header with no corner": ",Hour,,,,\n,8,10,12,15,16\n" + ROWS,
    "a second header of clocks": ",am,am,pm,pm,pm\nZeit,900,1100,1300,1530,1800\n" + ROWS,
    "a German pivot": "Summe,Spalten,,,,\nZeilenbeschriftungen,8,9,11,14,18\n" + ROWS,
}


@pytest.mark.parametrize("table", WIDE.values(), ids=WIDE)
def test_only_the_periods_of_a_wide_table_are_demand(history_of, table):
    assert np.array_equal(history_of(table).demand, SMALL)


def test_wordy_records_are_not_titles_above_the_few_that_have_more_numbers(history_of):
    records = METER.assign(shop="a", weather="dry", note="x", price=3)
    records.loc[300:, ["weather", "note"]] = None
    with pytest.raises(InputError, match=r"from line 2 on.*--time"):
        history_of(records)


def test_three_periods_of_several_shops_are_wide_but_measurements_are_not(history_of):
    shops = pd.DataFrame({"shop": list("AB") * 4, "date": WEEKS.date[:4].repeat(2)})
    history = history_of(shops.join(SMALL[["a", "b", "c"]]))
    assert np.array_equal(history.demand, DEMAND[:8, :3])
    assert np.array_equal(history_of(clean_table(history)).demand, history.demand)
    with pytest.raises(InputError, match="--time"):
        history_of(shops.join(SMALL.rename(columns={"a": "hour"})))


def test_pasted_text_in_a_workbook_may_have_points_for_thousands(tmp_path):
    texts = [f"{20 * units:,}".replace(",", ".") for units in DEMAND.ravel()]
    METER.assign(units=texts).to_excel(tmp_path / "h.xlsx")
    assert np.array_equal(read_history(tmp_path / "h.xlsx", **DAY).demand, 20 * DEMAND)


def test_small_counts_below_a_header_are_no_second_header(history_of):
    assert history_of("am,pm\n0,1\n0,1\n2,0\n").demand.tolist() == [[0, 1], [0, 1], [2, 0]]


SHORT = {
    "years": SMALL.set_axis(range(2001, 2009)).to_csv(header=False),
    "an index of floats": SMALL.set_axis(np.arange(8.0)).to_csv(header=False),
    "an index of three rows": SMALL[:3].to_csv(header=False),
    "an index that was saved twice": SMALL[:2].to_csv(index_label="Unnamed: 0"),
    "dates": SMALL.set_axis(WEEKS.strftime("%Y%m%d")).to_csv(header=False),
    "a total of rounded parts": SMALL.assign(x=SUMS + SUMS % 3 - 1).to_csv(index=False),
}


@pytest.mark.parametrize("text", SHORT.values(), ids=SHORT)
def test_more_paths_that_are_a_period_short(tmp_path, text):
    (tmp_path / "r.csv").write_text(text)
    assert np.array_equal(read_paths(tmp_path / "r.csv", 5)[:2], SMALL[:2])
    with pytest.raises(InputError, match="5 values, but there are 6 periods"):
        read_paths(tmp_path / "r.csv", 6)
