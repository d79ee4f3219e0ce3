import gzip
import json
from dataclasses import replace

import numpy as np
import pytest
from problems import SAMPLES, small

from alloc_bench import Results, compare, load_results, summarize
from alloc_bench.report.rows import Row
from alloc_env import InputError

ROW = Row("a", "mine", 10, 1.0, None, None)


@pytest.mark.parametrize("name", ["results-1.json", "results-1-online.json"])
def test_stored_results_open_whole(name):
    stored = json.loads((SAMPLES / name).read_text())
    assert json.loads(load_results(SAMPLES / name).to_json()) == stored


@pytest.mark.parametrize("name", ["r.json", "r.json.gz"])
def test_results_read_back_as_they_were_saved(name, tmp_path):
    compared = compare(small(), ["static"], episodes=3)
    rows = [replace(row, unsold=1.5, lost_sales=2.0) for row in compared.rows]
    backtested = replace(compared, rows=rows, verdict={"gain": 4.0, "text": "x"}, notices=["y"])
    for results in (compared, backtested):
        results.save(tmp_path / name)
        assert load_results(tmp_path / name) == results
    if name.endswith(".gz"):
        assert gzip.decompress((tmp_path / name).read_bytes()).decode() == backtested.to_json()


def test_allocations_are_those_that_earned_the_revenue(tmp_path):
    paths = small().demand.sample(np.random.default_rng(0), 4)
    results = compare(small(), "point-forecast", replay=paths)
    revenue = np.minimum(results.allocations("point-forecast"), paths) @ small().prices
    assert revenue.mean() == pytest.approx(results["point-forecast"].mean)
    results.save(tmp_path / "r.json")
    with pytest.raises(InputError, match="read from a file"):
        load_results(tmp_path / "r.json").allocations("point-forecast")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("sales_only", "false"),
        ("sees_future", "no"),
        ("share_of_ceiling", True),
        ("share_of_ceiling", float("nan")),
        ("share_of_ceiling", 1e308),
        ("problem_hash", {}),
        ("training_seed", "3"),
        ("run_shares", ["0.9"]),
        ("run_shares", [0.9, 0.8]),
        ("ci95", [1, 2, 3]),
        ("episodes", -1),
        ("sales_onyl", True),
    ],
)
def test_a_stored_value_of_the_wrong_kind_is_named(tmp_path, key, value):
    document = json.loads(Results([ROW], 0).to_json())
    document["results"][0][key] = value
    (tmp_path / "r.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=rf"r\.json: results\[0\].*{key}"):
        load_results(tmp_path / "r.json")


def test_a_notebook_gets_tables_and_frames_in_which_names_stay_text():
    results = compare(small(), {"<b>mine": "static"}, episodes=3, ceiling=False)
    summary = summarize(results)
    for shown in (results, summary):
        assert "<td>&lt;b&gt;mine</td>" in shown._repr_html_()
    row, line = results["<b>mine"], results.to_frame().iloc[0]
    assert (line["agent"], line["mean"], line["ci95_high"]) == (row.agent, row.mean, row.ci95[1])
    (line,) = summary.to_frame().itertuples(index=False)
    assert line == ("demand seen", row.agent, 0, row.scenario, row.share_of_oracle)


def test_scores_for_too_few_problems_are_named(tmp_path):
    row = replace(ROW, problems=3, share_of_optimum=0.5, problem_shares={"optimum": (0.4, 0.6)})
    Results([row], 0).save(tmp_path / "r.json")
    with pytest.raises(InputError, match="2 problem_shares of the optimum, but problems is 3"):
        load_results(tmp_path / "r.json")
