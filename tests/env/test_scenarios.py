import json

import numpy as np
import pytest
from problems import MODELS, SAMPLES, ar1, small

from alloc_env import (
    InputError,
    Problem,
    load_scenario,
    paper_problem,
    save_scenario,
)
from alloc_env.scenario_file import fingerprint


@pytest.mark.parametrize("horizon", [20, 50, 100, 200])
def test_the_paper_scenarios_are_the_authors(shared, horizon):
    ours = load_scenario(f"paper-{horizon}")
    theirs = load_scenario(shared / "paper" / f"instance-{horizon}.json")
    np.testing.assert_allclose(ours.prices, theirs.prices, rtol=1e-9)
    np.testing.assert_allclose(ours.demand.log_mean, theirs.demand.log_mean, rtol=1e-9)
    np.testing.assert_allclose(ours.demand.log_cov, theirs.demand.log_cov, atol=3e-5)
    assert ours.budget == pytest.approx(theirs.budget, rel=1e-9)


def test_the_generator_rebuilds_paper_20_and_heeds_its_arguments():
    problem = paper_problem()
    assert problem.budget == pytest.approx(469.8333, abs=1e-4)
    np.testing.assert_allclose(problem.demand.log_cov, load_scenario().demand.log_cov, atol=1e-8)
    assert paper_problem(seed=1).budget != problem.budget
    assert not np.triu(paper_problem(7, correlation=0).demand.log_cov, 1).any()


@pytest.mark.parametrize("kind", sorted(MODELS.keys() - {"own"}))
def test_a_scenario_file_gives_back_the_same_problem(kind, tmp_path):
    problem = small(MODELS[kind], name="<é>", description="d", integer=True)
    save_scenario(problem, tmp_path / "s.json")
    loaded = load_scenario(tmp_path / "s.json")
    assert (loaded.name, loaded.description, loaded.integer) == ("<é>", "d", True)
    assert fingerprint(loaded) == fingerprint(problem)
    draws = [p.demand.sample(np.random.default_rng(0), 5) for p in (problem, loaded)]
    assert np.array_equal(*draws)


@pytest.mark.parametrize(
    ("kind", "medians"),
    [
        ("lognormal", np.exp([3.0, 3.2])),
        ("mixture", np.exp([3.0, 3.0])),
        ("copula", [4, 2]),
        ("seasonal", [24, 60]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_format_1_opens_in_any_encoding(kind, medians, encoding, tmp_path):
    text = (SAMPLES / f"scenario-1-{kind}.json").read_text("utf-8")
    (tmp_path / "s.json").write_bytes(text.encode(encoding))
    problem = load_scenario(tmp_path / "s.json")
    assert (problem.name, problem.prices.tolist(), problem.budget) == ("café", [3, 5], 40)
    found = problem.demand.condition(np.empty((1, 0))).isf(np.full((1, 2), 0.5))[0]
    np.testing.assert_allclose(found, medians)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "format 2 is newer"),
        ({"budget": 0}, "budget must be positive"),
        ({"budget": True}, "true or false"),
        ({"budgett": 1}, "did you mean 'budget'"),
        ({"prices": [1, -2]}, r"prices\[1\] is -2"),
        ({"prices": [1, float("nan")]}, "NaN"),
        ({"prices": [1, 2, 3]}, "3 prices, but demand has 2"),
        ({"prices": ["1", "2"]}, "numbers only"),
        ({"demand": {"model": "log-normal"}}, "did you mean 'lognormal'"),
        ({"demand": {"model": "lognormal", "log_mean": [1, 1]}}, "'log_cov' is missing"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_cause(change, cause, tmp_path):
    document = json.loads((SAMPLES / "scenario-1-lognormal.json").read_bytes()) | change
    (tmp_path / "bad.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=rf"bad\.json: .*{cause}"):
        load_scenario(tmp_path / "bad.json")


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(InputError, match="limit of 512 MB"):
        load_scenario(tmp_path / "huge.json")


def test_a_failed_save_leaves_the_old_file(tmp_path):
    (tmp_path / "s.json").write_text("old")
    with pytest.raises(InputError, match="cannot hold a GammaPoisson"):
        save_scenario(small(MODELS["own"]), tmp_path / "s.json")
    assert (tmp_path / "s.json").read_text() == "old"


def test_a_problem_is_not_changed_through_its_inputs():
    problem = Problem(prices := np.ones(6), 5, ar1())
    prices[0] = 9
    assert problem.prices[0] == 1


def test_presale_20_never_changes():
    problem = load_scenario("presale-20")
    means = problem.demand.condition(np.empty((1, 0))).mean()[0]
    assert means[[0, 6, 14]] == pytest.approx([14, 50, 31])
    assert fingerprint(problem) == "9946b44dd42052eb"
