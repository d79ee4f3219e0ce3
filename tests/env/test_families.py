import hashlib
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from alloc_agents import Optimal, Static
from alloc_env import (
    InputError,
    NotApplicableError,
    family_optima,
    family_problems,
    load_scenario,
)
from alloc_env.demand.marginals import expected_sales
from alloc_env.families import FAMILIES, Markov, Presale
from alloc_env.problem import prior
from alloc_env.scenario_file import fingerprint
from alloc_env.tasks import FamilyTask

both_families = pytest.mark.parametrize("family", FAMILIES)
every_split = pytest.mark.parametrize("split", ["validation", "test", "shifted"])


def assert_spans(values, low, high):
    slack = 0.05 * (high - low)
    assert low - 1e-9 <= values.min() < low + slack
    assert high - slack < values.max() <= high + 1e-9


@pytest.mark.parametrize("shifted", [False, True])
def test_markov_problems_span_their_ranges(shifted):
    drawn = FamilyTask("markov", "shifted" if shifted else "train").draw(
        np.random.default_rng(0), 1_000
    )
    means = stats.lognorm(drawn.log_std, scale=np.exp(drawn.log_mean)).mean()
    assert_spans(drawn.prices, 10, 100)
    assert_spans(means, 20, 100)
    assert_spans(drawn.parameter, 0.5, 0.98)
    assert_spans(drawn.log_std, *((0.6, 0.9) if shifted else (0.2, 0.6)))
    assert_spans(drawn.budget / means.sum(axis=0), *((0.9, 1.2) if shifted else (0.3, 0.9)))


@pytest.mark.parametrize("shifted", [False, True])
def test_presale_problems_span_their_ranges(shifted):
    drawn = FamilyTask("presale", "shifted" if shifted else "train").draw(
        np.random.default_rng(0), 4_000
    )
    miss = stats.lognorm(drawn.log_std, scale=np.exp(drawn.log_mean)).mean()
    total = (miss * (1 - drawn.parameter) + miss * np.exp(drawn.lift) * drawn.parameter).sum(axis=0)
    main_sale = drawn.lift == 0
    assert_spans(main_sale.argmax(axis=0), *((8, 10) if shifted else (2, 7)))
    assert_spans(main_sale[::-1].argmax(axis=0), 2, 7)
    assert_spans(drawn.parameter, *((0.05, 0.2) if shifted else (0.2, 0.7)))
    assert_spans(drawn.budget / total, 0.4, 0.9)
    assert_spans(drawn.log_std, 0.15, 0.4)
    for period, prices, means, lift in (
        (0, (10, 10), (5, 20), (0.4, 1.1)),
        (11, (15, 30), (30, 60), None),
        (19, (22.5, 90), (3, 12), (1.5, 2.7)),
    ):
        assert_spans(drawn.prices[period], 0.9 * prices[0], 1.1 * prices[1])
        assert_spans(miss[period], 0.9 * means[0], 1.1 * means[1])
        if lift:
            assert_spans(drawn.lift[period], *lift)


@both_families
def test_paths_drawn_as_arrays_follow_the_problems_own_demand_model(family):
    rng = np.random.default_rng(0)
    one = FamilyTask(family).draw(rng, 1)
    ours = np.log(one.select(np.zeros(20_000, int)).sample(rng).T)
    theirs = np.log(one.select(0).demand_model().sample(rng, 20_000))
    np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), atol=0.04)
    np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.03)
    np.testing.assert_allclose(np.corrcoef(ours.T), np.corrcoef(theirs.T), atol=0.04)


@both_families
@every_split
def test_the_closed_forms_are_those_of_each_problems_model(family, split):
    for problem in family_problems(family, split):
        numbers, marginals = FAMILIES[family].of(problem), prior(problem)
        np.testing.assert_allclose(numbers.mean(), marginals.mean()[0])
        np.testing.assert_allclose(
            numbers.isf(1e-5), marginals.isf(np.full((1, 20), 1e-5))[0], 1e-5
        )


@pytest.mark.parametrize(
    ("family", "split", "digest"),
    [
        ("markov", "test", "15e19d00973e"),
        ("markov", "shifted", "a279894b2a49"),
        ("presale", "test", "5c8c1a2e00df"),
        ("presale", "shifted", "b46ed21d46d7"),
        ("markov", "validation", "12ee3f907965"),
        ("presale", "validation", "44566ae4413a"),
    ],
)
def test_the_fixed_problems_never_change(family, split, digest):
    problems = family_problems(family, split)
    assert [problem.name for problem in problems] == [f"{family}/{split}/{i}" for i in range(50)]
    hashes = [fingerprint(problem) for problem in problems]
    assert len(set(hashes)) == 50
    assert hashlib.sha256("".join(hashes).encode()).hexdigest()[:12] == digest


def test_the_shifted_problems_lie_outside_the_training_ranges():
    for split, inside in (("test", True), ("validation", True), ("shifted", False)):
        for problem in family_problems("markov", split):
            assert (np.diag(problem.demand.log_cov) <= 0.6**2).all() == inside
        for problem in family_problems("presale", split):
            assert (problem.demand.weights[1] >= 0.2) == inside


@pytest.mark.parametrize(
    ("family", "split", "sales_only", "index"),
    [
        ("markov", "test", False, 0),
        ("markov", "shifted", False, 49),
        ("presale", "test", False, 7),
        ("presale", "shifted", False, 31),
        ("presale", "test", True, 18),
        ("markov", "validation", False, 11),
        ("presale", "validation", False, 40),
    ],
)
def test_a_shipped_optimum_is_what_dynamic_programming_gives(family, split, sales_only, index):
    problem = family_problems(family, split, sales_only=sales_only)[index]
    shipped = family_optima(family, split, sales_only=sales_only)[index]
    assert shipped == pytest.approx(Optimal(problem).value, rel=1e-6)


@every_split
def test_every_optimum_lies_between_the_static_plan_and_that_with_more_seen(split):
    def static(family):
        problems = family_problems(family, split)
        plans = [Static(problem).plan.allocations[None] for problem in problems]
        pairs = zip(problems, plans, strict=True)
        return np.array([expected_sales(prior(p), plan)[0] @ p.prices for p, plan in pairs])

    from_sales = family_optima("presale", split, sales_only=True)
    assert (0.999 * static("presale") < from_sales).all()
    assert (from_sales < family_optima("presale", split)).all()
    assert (static("markov") < family_optima("markov", split)).all()
    assert family_optima("markov", split, sales_only=True) is None


@pytest.mark.parametrize("function", [family_problems, family_optima])
def test_unknown_names_are_refused_with_the_choices(function):
    with pytest.raises(InputError, match="unknown family 'markow'; choose from markov, presale"):
        function("markow")
    with pytest.raises(InputError, match=r"unknown split \['test'\]; choose from train, test, sh"):
        function("markov", ["test"])
    with pytest.raises(InputError, match=r"no fixed problems.*choose from test, shifted"):
        function("markov", "train")
    with pytest.raises(InputError, match="sales_only must be true or false"):
        function("presale", sales_only="no")


def test_only_a_problem_of_a_familys_form_is_read_as_one():
    assert Markov.of(load_scenario("markov-20")).parameter == pytest.approx(0.9)
    assert Presale.of(load_scenario("presale-20")).parameter == 0.4
    for name in ("paper-20", "paper-50", "counts-20", "regimes-20", "presale-20"):
        with pytest.raises(NotApplicableError, match=f"'{name}' is not a problem of the family"):
            Markov.of(load_scenario(name))
    regimes = load_scenario("regimes-20").demand
    correlated = type(regimes)([0.5, 0.5], regimes.components[:2])
    for problem in (load_scenario("markov-20"), replace(load_scenario(), demand=correlated)):
        with pytest.raises(NotApplicableError, match="'presale'"):
            Presale.of(problem)
