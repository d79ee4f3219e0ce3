"""Kinds of file, of stamp and of wide table."""

import gzip
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from babel.dates import format_date

from alloc_bench import read_history
from alloc_env import InputError
from alloc_planner.history.wide.table import read_paths

DEMAND = np.random.default_rng(2).integers(10, 99, (15, 48))
TIMES = pd.date_range("2024-02-20", periods=DEMAND.size, freq="30min")
ENDS = TIMES + pd.Timedelta("30min")
FRAME = pd.DataFrame({"time": TIMES, "units": DEMAND.ravel()})
DAY = {"time": "time", "demand": "units", "episode": "day"}


def test_parquet_xls_and_archives(tmp_path):
    FRAME.assign(note=pd.Categorical(["a"] * len(FRAME))).to_parquet(tmp_path / "h.parquet")
    FRAME.set_index("time").tz_localize("Asia/Tokyo").to_parquet(tmp_path / "indexed.parquet")
    sheet = (book := xlwt.Workbook()).add_sheet("sales")
    style = xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
    for row, (time, units) in enumerate([FRAME.columns, *FRAME.itertuples(index=False)]):
        sheet.write(row, 0, time, style)
        sheet.write(row, 1, units)
    book.save(tmp_path / "h.xls")
    with zipfile.ZipFile(tmp_path / "h.zip", "w") as archive:
        archive.writestr("a.csv", FRAME[:99].to_csv())
        archive.writestr("b.parquet", FRAME[99:].to_parquet())
        archive.writestr("README.txt", "About us")
        archive.writestr("__MACOSX/._a.csv", b"\0")
    for name in ("h.parquet", "indexed.parquet", "h.xls", "h.zip"):
        assert np.array_equal(read_history(tmp_path / name, **DAY).demand, DEMAND), name


def test_what_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("alloc_planner.history.files.formats.MAX_FILE_BYTES", 50_000)
    (tmp_path / "h.gz").write_bytes(gzip.compress(bytes(50_001)))
    FRAME.assign(note="x" * 100).to_parquet(tmp_path / "h.parquet")
    for name in ("h.gz", "h.parquet"):
        with pytest.raises(InputError, match="unpacks to more than"):
            read_history(tmp_path / name, **DAY)


def test_a_far_cell_in_a_workbook_costs_nothing_if_empty_and_is_refused_if_not(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in [["time", "units"], *FRAME.to_numpy().tolist()]:
        sheet.append(row)
    sheet["XFD1048576"].number_format = "0.00"
    book.save(tmp_path / "h.xlsx")
    assert np.array_equal(read_history(tmp_path / "h.xlsx", **DAY).demand, DEMAND)
    sheet["XFD1048576"] = 1
    book.save(tmp_path / "h.xlsx")
    with pytest.raises(InputError, match="beyond the limit"):
        read_history(tmp_path / "h.xlsx", **DAY)


def test_a_workbook_means_what_it_shows(tmp_path):
    """Its times drift by milliseconds, and its numbers have no decimal mark to mistake."""
    FRAME.assign(time=TIMES - pd.Timedelta("4ms"), units=1.125).to_excel(tmp_path / "h.xlsx")
    history = read_history(tmp_path / "h.xlsx", **DAY, decimal=",")
    assert (history.demand.shape, history.demand.max()) == (DEMAND.shape, 1.125)


STAMPS = {
    "from and to": TIMES.strftime("%d/%m/%Y %H:%M - ") + ENDS.strftime("%d/%m/%Y %H:%M (CET)"),
    "a span of the clock": TIMES.strftime("%Y-%m-%d %H:%M-") + ENDS.strftime("%H:%M"),
    "an ISO interval": TIMES.strftime("%Y-%m-%dT%H:%M/") + ENDS.strftime("%Y-%m-%dT%H:%M"),
    "a dash before the clock": TIMES.strftime("%Y-%m-%d - %H:%M"),
    "four digits": TIMES.strftime("%Y-%m-%d %H%M"),
    "basic ISO": TIMES.strftime("%Y%m%dT%H%M%S"),
    "ending at 24:00": TIMES.strftime("%Y-%m-%d ")
    + ENDS.strftime("%H:%M").str.replace("00:00", "24:00"),
    "japanese": [f"{t.year}年{t.month}月{t.day}日(火){t.hour}時{t.minute}分" for t in TIMES],
    "korean": [f"{t.year}년 {t.month}월 {t.day}일 {t:%H:%M}" for t in TIMES],
    "full-width": [
        f"{t:%Y/%m/%d %H:%M}".translate({c: c + 0xFEE0 for c in range(47, 59)}) for t in TIMES
    ],
    "dated once a day": [
        f"{t:%H:%M}" if t.hour or t.minute else f"{t:%Y-%m-%d %H:%M}" for t in TIMES
    ],
    "a wandering clock": TIMES + pd.to_timedelta(DEMAND.ravel() % 9 - 4, "s"),
}


@pytest.mark.parametrize("resample", [None, "30min"])
@pytest.mark.parametrize("stamps", STAMPS.values(), ids=STAMPS)
def test_stamps_in_one_column(history_of, stamps, resample):
    history = history_of(FRAME.assign(time=stamps), **DAY, resample=resample)
    assert np.array_equal(history.demand, DEMAND)
    assert (history.episodes[0], history.periods[:2]) == ("2024-02-20", ["00:00", "00:30"])


PARTS = {
    "unnamed": {
        "a": TIMES.minute,
        "b": TIMES.day,
        "c": TIMES.hour,
        "d": TIMES.year,
        "e": TIMES.strftime("%b"),
    },
    "named": {
        "Min": TIMES.minute,
        "MO": TIMES.month,
        "HR": TIMES.hour,
        "DY": TIMES.day,
        "YR": TIMES.year - 2000,
    },
    "hour and minute": {"a": TIMES.date, "b": TIMES.minute, "c": TIMES.hour},
    "930": {"a": 100 * TIMES.hour + TIMES.minute, "b": TIMES.strftime("%Y%m%d")},
    "spans": {"a": TIMES.date, "b": TIMES.strftime("%H:%M-") + ENDS.strftime("%H:%M")},
    "a spreadsheet's": {"a": 45_342 + np.arange(720) // 48, "b": np.arange(720) % 48 / 48},
    "ditto marks": {"a": np.where(np.arange(720) % 48, '"', TIMES.date), "b": TIMES.time},
}


@pytest.mark.parametrize("parts", PARTS.values(), ids=PARTS)
def test_stamps_in_parts(history_of, parts):
    history = history_of(FRAME[["units"]].assign(**parts), **DAY | {"time": list(parts)})
    assert np.array_equal(history.demand, DEMAND)
    assert history.episodes[-1] == "2024-03-05"


def test_parts_that_nothing_tells_apart_need_the_order(history_of):
    frame = pd.DataFrame({"a": 2024, "b": 1, "c": np.arange(1, 8), "units": 5})
    options = DAY | {"time": ["a", "b", "c"], "episode": "week"}
    with pytest.raises(InputError, match="--date-order"):
        history_of(frame, **options)
    assert history_of(frame, **options, date_order="ymd").episodes == ["2024-01-01"]


def test_a_lost_date_is_not_filled_down(history_of):
    frame = FRAME.assign(date=TIMES.strftime("%Y-%m-%d").where(FRAME.index != 48), time=TIMES.time)
    with pytest.raises(InputError, match="line 50"):
        history_of(frame, **DAY | {"time": ["date", "time"]})


@pytest.mark.parametrize("language", ["fr", "es", "it", "pt", "nl", "pl", "cs", "fi", "ru", "tr"])
@pytest.mark.parametrize("pattern", ["full", "d MMM yyyy"])
def test_months_in_other_languages(history_of, language, pattern):
    dates = [format_date(day, pattern, language) for day in pd.date_range("2023", periods=365)]
    frame = pd.DataFrame({"time": dates, "units": range(365)})[::-1]
    assert history_of(frame, **DAY | {"episode": "year"}).demand.tolist() == [list(range(365))]


@pytest.mark.parametrize(("style", "periods"), [("{}{:02}", 52), ("{}-{:02}", 52), ("{}{:02}", 12)])
def test_weeks_and_months_by_number(history_of, style, periods):
    labels = [style.format(year, n + 1) for year in (2022, 2023) for n in range(periods)]
    frame = pd.DataFrame({"time": labels, "units": range(2 * periods)})
    history = history_of(frame, **DAY | {"episode": "year"})
    assert np.array_equal(history.demand, np.arange(2 * periods).reshape(2, -1))


def test_half_converted_dates_are_mended_only_on_evidence(history_of):
    days = pd.date_range("2024-01-01", periods=364)
    right = [f"{day:%Y-%m-%d}" if day.day <= 12 else f"{day:%m/%d/%Y}" for day in days]
    wrong = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%m/%d/%Y}" for day in days]
    options, expected = DAY | {"episode": "week"}, np.arange(364).reshape(52, 7)
    for dates in (right, wrong):
        frame = pd.DataFrame({"time": dates, "units": range(364)})
        assert np.array_equal(history_of(frame, **options).demand, expected)
    with pytest.raises(InputError, match="--date-order"):
        history_of(shuffled := frame.sample(frac=1, random_state=0), **options)
    assert np.array_equal(history_of(shuffled, **options, date_order="mdy").demand, expected)


def test_a_delimiter_a_pattern_and_names_may_be_given(history_of):
    odd = FRAME.assign(time=TIMES.strftime("%H%M~%j~%Y+0100")).to_csv(sep=" ", header=False)
    options = {"columns": "n,time,units", "delimiter": "space", "time_format": "%H%M~%j~%Y%z"}
    assert np.array_equal(history_of(odd, **DAY, **options).demand, DEMAND)
    with pytest.raises(InputError, match="--columns"):
        history_of(FRAME.to_csv(header=False), **DAY)


def test_a_year_may_start_in_april(history_of):
    days = pd.date_range("2022-04-01", "2024-03-31")
    frame = pd.DataFrame({"time": days, "units": 100 * days.month + days.day})
    history = history_of(frame, **DAY | {"episode": "year"}, starts="april")
    assert history.episodes == ["2022-04", "2023-04"]
    assert history.demand[0].tolist() == history.demand[1].tolist() == frame["units"][:365].tolist()
    assert (history.periods[0], history.periods[-1]) == ("01 Apr", "31 Mar")


def test_quotes_may_hold_lines_and_errors_still_name_the_right_one(history_of):
    frame = FRAME.assign(note=['two\nlines, "quoted"', *[""] * 719]).astype(str)
    assert np.array_equal(history_of(frame, **DAY).demand, DEMAND)
    frame.loc[5, "units"] = "x"
    with pytest.raises(InputError, match="line 8 "):
        history_of(frame, **DAY)


@pytest.mark.parametrize("note", ['"', '"big', '12" pizza'])
def test_a_stray_quotation_mark_swallows_no_rows(history_of, note):
    rows = [f"{t},{note if i % 50 == 7 else ''},{units}" for i, t, units in FRAME.itertuples()]
    assert np.array_equal(history_of("\n".join(["time,note,units", *rows]), **DAY).demand, DEMAND)


def test_quoted_thousands_among_whole_numbers(history_of):
    assert history_of('a,b\n"2,130",7\n45,"12,001"\n').demand.tolist() == [[2130, 7], [45, 12001]]
    with pytest.raises(InputError, match="--decimal"):
        history_of('a,b\n"2,125",2\n"1,375","3,625"\n')


def test_events_with_their_own_dates_and_sample_paths_with_the_same(history_of):
    starts = {
        "late": datetime(2024, 6, 1),
        "early": datetime(2024, 1, 1),
        "mid": datetime(2024, 3, 9),
    }
    rows = [
        (name, first + timedelta(n), first.month + n)
        for name, first in starts.items()
        for n in (2, 0, 1)
    ]
    frame = pd.DataFrame(rows, columns=["event", "time", "units"])
    history = history_of(frame, time="time", demand="units", episode_by="event")
    assert history.episodes == ["early", "mid", "late"]
    assert history.demand.tolist() == [[1, 2, 3], [3, 4, 5], [6, 7, 8]]
    paths = FRAME.assign(sample=np.repeat(range(15), 48), time=np.tile(TIMES[:48], 15))
    shuffled = paths.sample(frac=1, random_state=0)
    history = history_of(shuffled, time="time", demand="units", episode_by="sample")
    assert np.array_equal(history.demand, DEMAND)


SMALL = pd.DataFrame(DEMAND[:6, :6], TIMES[:288:48].strftime("%Y-%m-%d"), range(9, 21, 2))
LONG = SMALL.rename_axis(index="date", columns="hour").stack().rename("sold").reset_index()
NAMED = SMALL.set_axis(list("abcdef"), axis=1)
WIDE = {
    "pivot": LONG.pivot_table(["sold"], "date", "hour", "sum").to_csv(),
    "pivot of shops": LONG.assign(date="shop " + LONG["date"])
    .rename(columns={"date": "shop", "hour": "at"})
    .pivot_table(["sold"], "shop", "at", "sum")
    .to_csv(),
    "a spreadsheet's pivot": "Sum of sold,Column Labels,,,,,\n"
    + SMALL.rename_axis("Row Labels").to_csv(),
    "units": NAMED.to_csv().replace("\n", "\ndate" + ",kg" * 6 + "\n", 1),
    "unnamed sum and mean": NAMED.assign(
        g=NAMED.sum(axis=1), h=NAMED.mean(axis=1).round(1)
    ).to_csv(),
    "quarters": pd.concat(
        [
            NAMED.iloc[:, :3],
            NAMED.iloc[:, :3].sum(axis=1).rename("x"),
            NAMED.iloc[:, 3:],
            NAMED.iloc[:, 3:].sum(axis=1).rename("y"),
        ],
        axis=1,
    ).to_csv(),
    "average in the middle": NAMED.rename(columns={"c": "average"}).to_csv(),
    "all called totals": NAMED.add_prefix("total ").to_csv(),
    "a row called a total": NAMED.set_axis(
        ["Up", "Total Recall", "Jaws", "Big", "Heat", "Mean Girls"]
    ).to_csv(),
    "numbered shop": NAMED.reset_index().set_axis(pd.Index([7] * 6, name="shop")).to_csv(),
    "weeks": NAMED.set_axis(pd.Index(range(202411, 202417), name="when"))[::-1].to_csv(),
    "serial days": NAMED.set_axis(pd.Index(range(45301, 45307), name="date"))[::-1].to_csv(),
    "years": NAMED.set_axis(pd.Index(range(2011, 2017), name="when"))[::-1].to_csv(),
    "months": NAMED.set_axis(pd.date_range("2023-10", periods=6, freq="MS").strftime("%B %Y"))[
        ::-1
    ].to_csv(),
}


@pytest.mark.parametrize("text", WIDE.values(), ids=WIDE)
def test_wide_tables(history_of, text):
    assert np.array_equal(history_of(text).demand, SMALL)


def test_where_and_series_choose_among_wide_rows(history_of):
    both = pd.concat([NAMED.assign(shop=1), (2 * NAMED).assign(shop=2)]).to_csv()
    assert np.array_equal(history_of(both, where="shop=2").demand, 2 * SMALL)
    assert np.array_equal(history_of(both, series="shop")["1"].demand, SMALL)


@pytest.mark.parametrize(
    "short",
    [
        NAMED.reset_index(drop=True).to_csv(),
        NAMED.reset_index(drop=True).to_csv(header=False),
        NAMED.set_axis(pd.Index(range(1, 7), name="sample")).to_csv(),
        NAMED.assign(Total=NAMED.sum(axis=1)).to_csv(index=False),
        NAMED.assign(Total=NAMED.sum(axis=1)).to_csv(index=False, header=False),
    ],
)
def test_paths_that_are_a_period_short_are_refused(tmp_path, short):
    (tmp_path / "r.csv").write_text(short)
    assert np.array_equal(read_paths(tmp_path / "r.csv", 6), SMALL)
    with pytest.raises(InputError, match="6 values, but there are 7 periods, once the labels"):
        read_paths(tmp_path / "r.csv", 7)


def test_a_users_text_stays_text_in_the_clean_table(run):
    NAMED.set_axis([f"=A{n}" for n in range(6)]).rename(columns={"a": "@x"}).to_csv("h.csv")
    assert run("read", "h.csv", "--out", "clean.csv").code == 0
    written = pd.read_csv("clean.csv")
    assert (written.iloc[0, 0], written.columns[1]) == ("'=A0", "'@x")
    again = read_history("clean.csv")
    assert (again.episodes[0], again.periods[0]) == ("=A0", "@x")


def test_from_and_to_in_two_columns_are_not_mixed_into_one_stamp(history_of):
    with pytest.raises(InputError, match="give it alone"):
        history_of(FRAME.assign(to=ENDS), **DAY | {"time": ["time", "to"]})


@pytest.mark.parametrize("names", [["Total", "b"], ["2024-01-02 19:30", "2024-01-02 21:00"]])
def test_any_names_of_episodes_read_back_from_the_clean_table(run, names):
    frame = pd.DataFrame({"show": np.repeat(names, 2), "day": [-2, -1] * 2, "units": [3, 4, 5, 9]})
    frame.to_csv("h.csv", index=False)
    run(
        "read",
        "h.csv",
        *["--time", "day", "--demand", "units", "--episode-by", "show", "--out", "clean.csv"],
    )
    again = read_history("clean.csv")
    assert (again.episodes, again.periods) == (names, ["-2", "-1"])
    assert again.demand.tolist() == [[3, 4], [5, 9]]


@pytest.mark.parametrize(
    "text", ["10,20,30\n20,40,60\n30,60,90\n", "p1,p2,p3\n1,7,4\n2,9,4\n3,5,1\n4,2,2\n"]
)
def test_paths_that_only_resemble_an_index_or_a_total_are_read(tmp_path, text):
    (tmp_path / "r.csv").write_text(text)
    expected = np.loadtxt(text.splitlines(), delimiter=",", skiprows=text.count("p1"))
    assert np.array_equal(read_paths(tmp_path / "r.csv", 3), expected)


@pytest.mark.parametrize("written", ["5-", "'-5", "5,0 -", "(5)"])
def test_a_minus_may_trail_or_be_quoted(history_of, written):
    frame = FRAME.astype(str)
    frame.loc[3, "units"] = written
    with pytest.raises(InputError, match="negative, -5"):
        history_of(frame, **DAY)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("shop", ["Old Town", "Café Süd"])
def test_a_no_break_space_is_a_space(tmp_path, encoding, shop):
    units = [f"1\u00a00{value}" for value in DEMAND.ravel()]
    frame = FRAME.assign(units=units, shop=shop.replace(" ", "\u00a0"))
    frame.rename(columns={"units": "units\u00a0sold"}).to_csv(tmp_path / "h.csv", encoding=encoding)
    options = DAY | {"demand": "units sold", "where": f"shop={shop}"}
    assert np.array_equal(read_history(tmp_path / "h.csv", **options).demand, DEMAND + 1_000)


@pytest.mark.parametrize("blank", [[], [5]])
def test_the_last_numbers_of_a_column_are_whole(history_of, blank):
    """Under Arrow 16 they were once overwritten, by as many bytes as the heading has."""
    frame = FRAME.assign(units=FRAME["units"].mask(FRAME.index.isin(blank)).astype("Int64"))
    for history in (history_of(frame, **DAY), read_history(frame, **DAY)):
        assert np.array_equal(history.demand[-1], DEMAND[-1])
