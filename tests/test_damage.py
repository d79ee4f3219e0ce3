"""Each reader, given a damaged file, either reads it or raises `InputError`."""

import gzip
import io
import json
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import SAMPLES, small

from alloc_agents import load_policy
from alloc_bench import load_results, plan, read_history
from alloc_env import InputError, load_scenario
from alloc_planner.history.wide.table import read_paths

more = settings(max_examples=3 * settings.default.max_examples)

SPLINTERS = [
    *(b"", b"\n", b"\r", b",", b";", b"\t", b'"', b"-", b".", b":", b"\0", b"\xff", b"0", b"Z"),
    *(b"9" * 30, b"1e999", b"nan", b"[", b"{", b"+25:99", b"0001", b"9999", "²٣".encode()),
]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=3)
    | st.sampled_from([10**400, 1e-300, "zipf", "gamma", "copula", "mixture", "ppo"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=5,
)


@st.composite
def damaged(draw, content):
    for _ in range(draw(st.integers(1, 4))):
        start, lost = draw(st.integers(0, len(content))), draw(st.sampled_from([0, 1, 1, 4, 10**6]))
        content = content[:start] + draw(st.sampled_from(SPLINTERS)) + content[start + lost :]
    return content


@st.composite
def altered(draw, content):
    """Valid JSON, with one value somewhere in it replaced."""
    parent = document = json.loads(content)
    while True:
        key = draw(st.sampled_from(list(parent) if type(parent) is dict else range(len(parent))))
        if not (parent[key] and type(parent[key]) in (dict, list) and draw(st.integers(0, 4))):
            parent[key] = draw(VALUES)
            return json.dumps(document).encode()
        parent = parent[key]


@st.composite
def repacked(draw, content):
    """A sound zip around a damaged member, which no checksum catches."""
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w") as new,
    ):
        victim = draw(st.sampled_from(old.namelist()))
        for name in old.namelist():
            member = old.read(name)
            if name == victim and name.endswith(".json"):
                member = draw(altered(member))
            elif name == victim:
                member = draw(damaged(member[:2_000])) + member[2_000:]
            new.writestr(name, member)
    return out.getvalue()


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("damage") / "file.bin"

    def writer(content):
        path.write_bytes(content)
        return path

    return writer


@more
@pytest.mark.parametrize("kind", ["lognormal", "mixture", "copula"])
@given(data=st.data())
def test_scenarios(write, kind, data):
    content = (SAMPLES / f"scenario-1-{kind}.json").read_bytes()
    with suppress(InputError):
        problem = load_scenario(write(data.draw(damaged(content) | altered(content))))
        assert sum(plan(problem).plan) == pytest.approx(problem.budget)


@more
@given(data=st.data())
def test_policies(write, data):
    content = (SAMPLES / "policy-1-ppo.npz").read_bytes()
    seen = {"time": 2, "remaining_budget": [50], "demand_history": [9, 30, 0, 0, 0, 0]}
    with suppress(InputError):
        agent = load_policy(write(data.draw(damaged(content) | repacked(content))), small())
        assert 0 <= agent.predict(seen)[0] <= 50


@more
@given(data=st.data())
def test_results(write, data):
    content = (SAMPLES / "results-1.json").read_bytes()
    broken = damaged(content) | altered(content) | damaged(gzip.compress(content, mtime=0))
    with suppress(InputError):
        results = load_results(write(data.draw(broken)))
        assert all(row.episodes >= 1 for row in results.rows)


@more
@given(content=damaged(b"day,a,b,c\n2024-01-01,1.5,2,3\n2024-01-02,4,5,6\n2024-01-03,7,8,9\n"))
def test_wide_tables(write, content):
    with suppress(InputError):
        assert read_paths(write(content), 3).min() >= 0
    with suppress(InputError):
        assert read_history(write(content)).demand.min() >= 0


TIMES = pd.date_range("2024-01-11", periods=12, freq="8h")
FRAME = pd.DataFrame({"t": TIMES, "h": TIMES.hour, "d": np.arange(12) * 1.5, "p": 2})
FRAME.to_excel(WORKBOOK := io.BytesIO(), index=False)
OPTIONS = st.fixed_dictionaries(
    {"episode": st.sampled_from(["day", "day", "week", "year"])},
    optional={"resample": st.sampled_from(["8h", "1d", "1month"]), "fill": st.just("zero")},
)


@more
@pytest.mark.parametrize("style", ["%Y-%m-%dT%H:%M+01:00", "%d/%m/%y", "%Y%m%d%H", "xlsx"])
@given(data=st.data(), options=OPTIONS)
def test_long_tables(write, style, data, options):
    if style == "xlsx":
        content = data.draw(damaged(WORKBOOK.getvalue()) | repacked(WORKBOOK.getvalue()))
    else:
        content = data.draw(damaged(FRAME.to_csv(index=False, date_format=style).encode()))
    time = ["t", "h"] if style == "%d/%m/%y" else "t"
    with suppress(InputError):
        history = read_history(write(content), time=time, demand="d", price="p", **options)
        assert history.demand.min() >= 0


FRAME.to_parquet(PARQUET := io.BytesIO())
PACKED = {"parquet": PARQUET.getvalue(), "gz": gzip.compress(FRAME.to_csv().encode(), mtime=0)}
MORE_OPTIONS = st.sampled_from(
    [
        {"demand": "d", "episode": "day", "stock": "p", "using": "h", "starts": "8:00"},
        {"demand": "d", "episode": "day", "series": "h", "resample": "8h"},
        {"count": True, "episode": "day", "resample": "8h", "where": "p=2"},
        {"demand": "d", "episode_by": "h", "fill": "interpolate", "missing": "0"},
        {"time": "h", "demand": "d", "episode_by": "p", "sold_out": "p"},
    ]
)


@more
@pytest.mark.parametrize("kind", ["csv", *PACKED])
@given(data=st.data(), options=MORE_OPTIONS)
def test_other_files_and_options(write, kind, data, options):
    content = data.draw(damaged(PACKED.get(kind, FRAME.to_csv().encode())))
    with suppress(InputError):
        ledger = read_history(write(content), **{"time": "t"} | options).ledger
        assert ledger.rows == ledger.kept_rows + sum(entry.rows for entry in ledger.set_aside)


def test_a_small_archive_that_unpacks_to_gigabytes_is_refused(write):
    with zipfile.ZipFile(
        out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for number in range(9):
            archive.writestr(f"{number}.npy", bytes(2**26))
    for read in (lambda path: load_policy(path, "paper-20"), read_history):
        with pytest.raises(InputError, match="unpacks to more than"):
            read(write(out.getvalue()))


@pytest.mark.parametrize("compression", [zipfile.ZIP_DEFLATED, zipfile.ZIP_LZMA])
def test_a_zip_with_any_byte_lost_is_read_right_or_refused(write, compression):
    with zipfile.ZipFile(out := io.BytesIO(), "w", compression) as archive:
        archive.writestr("h.csv", "a,b\n3,5\n4,9\n")
    content = out.getvalue()
    for place in range(4, len(content)):
        with suppress(InputError):
            history = read_history(write(content[:place] + b"\0" + content[place + 1 :]))
            assert history.demand.tolist() == [[3, 5], [4, 9]]
