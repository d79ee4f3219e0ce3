"""Small exports, each standing for a kind of trouble, with their right answers in `cases.json`."""

import csv
import gzip
import io
import json
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "cases.json").read_text())
TEXT_CASES = [case for case in CASES if not case["file"].endswith(".xlsx")]


def name(case):
    return case["file"]


def check(run, path, case):
    done = run("read", path, *case["options"], "--json", "-", "--out", "clean.csv")
    if not case["right"]:
        assert done.code == 2
        assert case["or_refusal_naming"] in done.err
        return None
    assert done.code == 0, done.err
    read = json.loads(done.out)
    assert read["demand"] in case["right"]
    ledger = read["ledger"]
    aside = ledger["set_aside"]
    assert ledger["total"] == ledger["kept"] + sum(entry["total"] for entry in aside)
    assert ledger["rows"] == ledger["kept_rows"] + sum(entry["rows"] for entry in aside)
    assert np.sum(read["demand"]) == ledger["kept"] + ledger["filled"]
    assert len(done.err.splitlines()) <= 20
    return read


@pytest.mark.parametrize("case", CASES, ids=name)
def test_each_case_gives_its_answer_and_its_clean_table_reads_back(run, case):
    if read := check(run, FOLDER / case["file"], case):
        again = json.loads(run("read", "clean.csv", "--json", "-").out)
        for key in ("episodes", "periods", "demand"):
            assert again[key] == read[key]


@pytest.mark.parametrize("case", TEXT_CASES, ids=name)
@pytest.mark.parametrize(
    ("encoding", "delimiter", "line_end"),
    [
        ("utf-16", "\t", "\r\n"),
        ("utf-8-sig", ";", "\r"),
        ("utf-8", "|", "\n"),
        ("cp1252", ",", "\r\n"),
    ],
)
def test_so_it_does_however_it_is_saved(run, case, encoding, delimiter, line_end):
    data = (FOLDER / case["file"]).read_bytes()
    text = (gzip.decompress(data) if case["file"].endswith(".gz") else data).decode()
    if case["file"].endswith(".tsv"):  # its quotation marks stay as bare as they are
        saved = text.replace("\t", delimiter).replace("\n", line_end)
    else:
        rows = csv.reader(text.splitlines(), delimiter=";" if text.startswith("time;") else ",")
        csv.writer(out := io.StringIO(), delimiter=delimiter, lineterminator=line_end).writerows(
            rows
        )
        saved = out.getvalue()
    if encoding == "cp1252" and "年" in saved:
        encoding = "cp932"
    Path("saved.csv").write_bytes(saved.encode(encoding))
    check(run, "saved.csv", case)
