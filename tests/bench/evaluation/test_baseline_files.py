"""The shipped results are whole, can be reproduced, and are what the protocol prints."""

import runpy
from itertools import product

import pytest
from problems import ROOT, SAMPLES

from alloc_bench import load_results
from alloc_bench.evaluation.agent_loading import resolve
from alloc_bench.evaluation.family_runs import FamilyTrial
from alloc_bench.evaluation.shipped_results import SHIPPED
from alloc_bench.evaluation.trials import play
from alloc_env.tasks import FamilyTask

SCENARIOS = ["paper-20", "markov-20", "presale-20"]
METHODS = {"pathwise": 4_000_000, "plain-ppo-400k": 400_000, "plain-ppo-4M": 4_000_000}


@pytest.mark.parametrize(
    ("track", "scenarios"),
    [
        ("demand-seen", SCENARIOS),
        ("sales-only", SCENARIOS),
        ("markov", ["markov/test", "markov/shifted"]),
        ("presale", ["presale/test", "presale/shifted"]),
    ],
)
def test_a_track_has_three_seeds_of_each_method(track, scenarios):
    results = load_results(SHIPPED / f"{track}.json.gz")
    for scenario, method, seed in product(scenarios, METHODS, range(3)):
        row = results[scenario, f"{method}.seed-{seed}"]
        assert (row.training_seed, row.training_steps) == (seed, METHODS[method])
        assert row.sales_only == (track in ("sales-only", "presale"))
        assert not row.sees_future


def test_a_kept_policy_earns_its_shipped_score():
    """The sample is the policy behind that row."""
    shipped = load_results(SHIPPED / "presale.json.gz")["presale/test", "pathwise.seed-0"]
    spec = resolve({"again": SAMPLES / "policy-1-pathwise.npz"})["again"]
    family = FamilyTrial(FamilyTask("presale", "test", sales_only=True), shipped.episodes)
    revenue = [play(trial, spec).revenue.mean() for trial in family.trials]
    assert sum(revenue) / 50 == pytest.approx(shipped.mean, rel=1e-5)


def test_the_protocols_tables_are_those_of_the_shipped_results(capsys, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.setattr("sys.argv", ["baselines.py", "--tables"])
    runpy.run_path(str(ROOT / "benchmarks/make/baselines.py"), run_name="__main__")
    tables = capsys.readouterr().out.strip().split("\n\n")
    assert len(tables) == 3
    for table in tables:
        assert table in (ROOT / "docs/protocol.md").read_text("utf-8")
