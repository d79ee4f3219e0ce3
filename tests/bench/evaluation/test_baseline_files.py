"""The shipped results are whole, can be reproduced, and are what the protocol prints."""

import runpy
from itertools import product

import pytest
from problems import ROOT, SAMPLES

from alloc_agents.learning.policy import POOLED_LEARNERS, read_policy
from alloc_bench import compare, load_results
from alloc_bench.evaluation.agent_loading import resolve
from alloc_bench.evaluation.family_runs import FamilyTrial
from alloc_bench.evaluation.shipped_results import SHIPPED
from alloc_bench.evaluation.trials import play
from alloc_env.tasks import FamilyTask

SCENARIOS = ["paper-20", "markov-20", "presale-20"]
METHODS = {"pathwise": 4_000_000, "plain-ppo-400k": 400_000, "plain-ppo-4M": 4_000_000}
RUNGS = {  # each one's shipped file, and how its methods' names end
    "demand-seen": ("presale-demand-seen", ""),
    "belief": ("presale", "+belief"),
    "sales-alone": ("presale", ""),
    "markov": ("markov", ""),
}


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


def test_a_policy_of_release_0_3_0_earns_what_that_release_shipped_for_it():
    spec = resolve({"again": SAMPLES / "policy-1-pathwise.npz"})["again"]
    family = FamilyTrial(FamilyTask("presale", "test", sales_only=True))
    revenue = [play(trial, spec).revenue.mean() for trial in family.trials]
    assert sum(revenue) / 50 == pytest.approx(11_996.53, rel=1e-5)


@pytest.mark.parametrize("rung", RUNGS)
def test_a_rung_has_five_seeds_of_each_pooled_learner_with_curves(rung):
    file, suffix = RUNGS[rung]
    rows = load_results(SHIPPED / f"{file}.json.gz").rows
    assert all(len(row.problem_shares["oracle"]) == 50 for row in rows)
    for agent, seed in product(POOLED_LEARNERS, range(5)):
        own = [row for row in rows if row.agent == f"{agent}{suffix}.seed-{seed}"]
        evaluations = [(row.split, row.horizon) for row in own]
        assert evaluations == [("test", 20), ("shifted", 20), ("test", 40)]
        for row in own:
            assert (row.training_seed, row.training_steps) == (seed, 4_000_000)
            assert (len(row.training_curve), row.sees_future) == (20, False)


@pytest.mark.parametrize("rung", RUNGS)
@pytest.mark.usefixtures("few_problems")
def test_the_kept_policies_earn_their_shipped_scores(rung):
    """This also pins the meaning of every input of a stored policy."""
    file, suffix = RUNGS[rung]
    shipped = load_results(SHIPPED / f"{file}.json.gz")
    labels = [f"{agent}{suffix}.seed-0" for agent in POOLED_LEARNERS]
    if rung in ("sales-alone", "markov"):
        labels += ["pathwise.seed-0", "plain-ppo-4M.seed-0"]
    files = {label: ROOT / "benchmarks/policies" / rung / f"{label}.npz" for label in labels}
    first = shipped.rows[0]
    again = compare(agents=files, family=first.family, sales_only=first.sales_only)
    for label in labels:
        expected = shipped[first.scenario, label].problem_shares["oracle"][:3]
        assert again[label].problem_shares["oracle"] == pytest.approx(expected, abs=1e-5)
    for label in labels[:2]:
        last = read_policy(files[label]).record["log"][-1]
        assert again[label].training_curve[-1] == (last["steps"], last["policy"] / last["optimum"])


def test_the_protocols_tables_are_those_of_the_shipped_results(capsys, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    runpy.run_path(str(ROOT / "benchmarks/measure/protocol.py"))["print_tables"]()
    tables = capsys.readouterr().out.strip().split("\n\n")
    assert len(tables) == 5
    for table in tables:
        assert table in (ROOT / "docs/protocol.md").read_text("utf-8")
