import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from problems import MODELS, ar1, small
from scipy import stats

from alloc_agents import Ceiling, ShrinkingHorizon, Static, oracle
from alloc_agents.simulation import (
    Stream,
    expected_revenue,
    generator,
    one_step_marginals,
    rollout,
    sample_paths,
)
from alloc_bench import compare, plan
from alloc_env import InputError, LogNormal, Mixture, NotApplicableError, Problem, load_scenario

PAPERS = ["roll-forward", "static", "shrinking-horizon"]

# The paper's table: mean and standard deviation over 100 paths, the oracle last.
PUBLISHED = {
    20: [(18_473, 1_429), (36_644, 1_197), (39_426, 690), (41_185, 734)],
    50: [(80_169, 5_154), (118_164, 3_892), (127_637, 4_199), (132_933, 4_566)],
    100: [(137_179, 6_221), (227_780, 5_890), (249_393, 5_183), (256_823, 5_306)],
    200: [(217_834, 6_804), (386_890, 5_615), (415_716, 4_713), (425_021, 5_011)],
}


@pytest.mark.parametrize("horizon", PUBLISHED)
def test_the_authors_paths_give_the_exact_revenues(shared, horizon):
    folder = shared / "paper"
    results = compare(
        folder / f"instance-{horizon}.json", PAPERS, replay=folder / f"paths-{horizon}.csv"
    )
    expected = json.loads((folder / "expected.json").read_text())[str(horizon)]
    assert {row.agent: row.mean for row in results.rows} == pytest.approx(expected, rel=2e-5)
    assert "ceiling left out" in str(results)


@pytest.mark.parametrize("horizon", PUBLISHED)
def test_the_built_in_scenarios_give_the_published_table(horizon):
    rows = compare(f"paper-{horizon}", PAPERS, ceiling=False).rows
    for row, (mean, std) in zip(rows, PUBLISHED[horizon], strict=True):
        assert row.mean > mean - 0.4 * std
        assert row.mean < mean + 0.4 * std or row.agent == "shrinking-horizon"


@pytest.mark.parametrize(
    ("scenario", "agent"),
    [
        *((f"paper-{horizon}", "lookahead") for horizon in PUBLISHED),
        ("independent-20", "optimal"),
        ("markov-20", "optimal"),
    ],
)
def test_our_best_agent_is_near_the_ceiling_and_not_above_it(scenario, agent):
    row = compare(scenario, agent, episodes=300)[agent]
    assert 0.994 < row.share_of_ceiling_ci95[0] <= row.share_of_ceiling_ci95[1] <= 1 + 1e-9
    assert row.sees_future is False


def test_rows_hold_the_textbook_statistics():
    paths = sample_paths(problem := small(), 50, Stream.EVALUATION, seed=3)
    static, papers = (rollout(problem, a(problem), paths)[1] for a in (Static, ShrinkingHorizon))
    row = compare(problem, "static", episodes=50, seed=3)["static"]
    assert (row.mean, row.std) == pytest.approx((static.mean(), static.std(ddof=1)))
    assert row.ci95 == pytest.approx(stats.ttest_1samp(static, 0).confidence_interval())
    assert row.difference_ci95 == pytest.approx(
        stats.ttest_rel(static, papers).confidence_interval()
    )
    assert row.share_of_oracle == pytest.approx(static.sum() / oracle(problem, paths).revenue.sum())


def test_results_depend_on_the_seed_alone():
    def static(agents, seed=0):
        return compare(small(), agents, episodes=1_200, seed=seed)["static"]

    assert (
        static("static") == static(["lookahead", "static", "roll-forward"]) != static("static", 1)
    )
    few, many = (sample_paths(small(), n, Stream.EVALUATION) for n in (7, 1_200))
    assert np.array_equal(few, many[:7])
    assert not np.isin(sample_paths(small(), 7, Stream.TUNING), many).any()


class Peeker:
    def __init__(self, problem):
        self.plan = oracle(problem, sample_paths(problem, 1_000, Stream.EVALUATION)).allocations

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.plan[:, observation["time"][0]], None


def test_an_agent_that_is_handed_the_future_exceeds_the_ceiling_and_is_flagged():
    results = compare("markov-20", [Peeker, "static"])
    assert results["Peeker"].ci95[0] > results["ceiling"].ci95[1]
    assert [row.agent for row in results.rows if row.sees_future] == ["Peeker"]
    assert "Peeker seems to see the future" in str(results)


@pytest.mark.parametrize("kind", MODELS)
def test_what_does_not_apply_is_left_out_with_its_reason(kind):
    results = compare(small(MODELS[kind]), episodes=10, ceiling=kind != "own")
    absent = {absence.agent for absence in results.left_out}
    assert not results.failures
    assert ("ceiling" in absent) == (not MODELS[kind].exact)
    assert ("optimal" in absent) == (kind != "lognormal")
    assert all(absence.reason.split(";")[0][:20] in str(results) for absence in results.left_out)


def test_a_named_agent_must_apply_somewhere():
    with pytest.raises(NotApplicableError, match="optimal does not apply"):
        compare("paper-20", "optimal")
    results = compare(["paper-20", "independent-20"], "optimal", episodes=5, ceiling=False)
    assert results["optimal"].scenario == "independent-20"


def test_a_failing_agent_is_reported_and_the_others_are_scored():
    results = compare(small(), {"mine": lambda _: 1 / 0, "ours": "static"}, episodes=5)
    assert "ZeroDivisionError" in results.failures[0].reason
    assert results["ours"].mean > 0


@pytest.mark.parametrize("prices", [[0, 0, 0], [0, 2, 0], [1]])
@pytest.mark.parametrize("episodes", [1, 5])
@pytest.mark.parametrize("variance", [0, 0.1])
def test_degenerate_problems_are_ordinary(prices, episodes, variance):
    size = len(prices)
    problem = Problem(prices, 5, LogNormal(np.zeros(size), np.full((size, size), variance)))
    results = compare(problem, episodes=episodes)
    assert not results.failures
    assert all(row.mean <= results["oracle"].mean + 1e-9 for row in results.rows[:-2])
    assert json.loads(results.to_json())["results"][0]["episodes"] == episodes
    assert "oracle" in str(results)


def test_a_zero_in_a_replayed_path_is_unobserved(caplog):
    paths = sample_paths(load_scenario(), 100, Stream.EVALUATION)
    clean = compare("paper-20", PAPERS, replay=paths)["shrinking-horizon"].mean
    paths[:, 3] = 0  # too cheap a period to be served, so only the forecasts can suffer
    assert compare("paper-20", PAPERS, replay=paths)["shrinking-horizon"].mean > 0.97 * clean
    assert "100 such values as unobserved" in caplog.text
    assert "far outside" not in caplog.text
    compare("paper-20", "static", replay=paths * 1_000)
    assert "far outside" in caplog.text


def test_agents_can_be_given_a_wrong_model():
    wrong = small(ar1(level=5), name="wrong")
    right, misled = (compare(small(), "static", assume=a, episodes=200) for a in (None, wrong))
    assert misled["static"].mean < right["static"].mean
    assert misled["ceiling"].mean == right["ceiling"].mean
    assert "model of wrong" in str(misled)
    assert (right["static"].assumed, misled["static"].assumed) == (None, "wrong")


def test_scenarios_that_share_a_name_stay_apart():
    results = compare([small(), small(), small(budget=9)], "static", episodes=2, ceiling=False)
    assert [row.scenario for row in results.rows[::2]] == ["unnamed", "unnamed (2)"]


def test_plan_is_the_shrinking_horizons_next_step():
    paths = sample_paths(problem := small(), 1, Stream.EVALUATION)
    spent = rollout(problem, ShrinkingHorizon(problem), paths).allocations[0]
    advice = plan(problem, paths[0, :2], left := problem.budget - spent[:2].sum())
    assert advice.allocate_now == advice.plan[0] == pytest.approx(spent[2])
    assert (len(advice.plan), sum(advice.plan)) == (4, pytest.approx(left))
    more = plan(problem, paths[0, :2], left + 1e-3).plan_expected_revenue
    assert (more - advice.plan_expected_revenue) / 1e-3 == pytest.approx(advice.shadow_price, 1e-3)
    assert sum(plan(replace(problem, budget=20.7), integer=True).plan) == 20
    with pytest.raises(InputError, match="budget that is left"):
        plan(problem, [1])
    with pytest.raises(InputError, match="none of 6"):
        plan(problem, paths[0], 1)


@pytest.mark.parametrize("leak", [0.1, 0.05])  # only pairing shows the second
def test_a_small_leak_of_the_future_is_flagged_too(leak):
    class Leaky(Peeker):
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            honest = ShrinkingHorizon("markov-20").predict(observation)[0][:, 0]
            return (1 - leak) * honest + leak * super().predict(observation)[0], None

    assert compare("markov-20", Leaky, ceiling=False)["Leaky"].sees_future


class Uniform:
    horizon, exact = 6, True

    def __init__(self, forecast_top):
        self.condition = lambda history: SimpleNamespace(isf=lambda q: forecast_top * (1 - q))

    def sample(self, rng, count):
        return rng.uniform(0, 40, (count, 6))


def test_a_model_that_is_wrongly_declared_exact_is_blamed_instead_of_the_agents():
    right, wrong = (compare(small(Uniform(top)), "static", episodes=300) for top in (40, 24))
    assert right["static"].share_of_ceiling == pytest.approx(1, abs=1e-3)
    assert (wrong["static"].share_of_ceiling, wrong["static"].sees_future) == (None, None)
    assert "disagrees with its sample" in wrong.left_out[0].reason
    assert right["static"].problem_hash != wrong["static"].problem_hash


def test_an_agent_for_single_observations_is_told_about_batches():
    class Single:
        def predict(self, observation):
            return 1, None

    assert "on batches" in compare(small(), lambda _: Single(), episodes=2).failures[0].reason


@pytest.mark.parametrize("log_means", [(3, 7), (7, 3)])
def test_a_rare_regime_costs_no_ceiling_and_flags_no_agent(log_means, monkeypatch):
    monkeypatch.setattr("alloc_bench.evaluation.runner.has_optimum", lambda _: False)  # it is slow
    parts = [LogNormal([log_mean] * 4, 0.04 * np.eye(4)) for log_mean in log_means]
    problem = Problem([9, 2, 3, 4], 5_000, Mixture([0.998, 0.002], parts))
    for seed in range(6):
        results = compare(problem, "static", episodes=500, seed=seed, ceiling=seed == 0)
        assert results.left_out == []
        assert results["static"].sees_future is False


@pytest.mark.parametrize("episodes", [1, 2, 50])
def test_an_agent_that_allocates_nothing_has_no_share_of_the_ceiling(episodes):
    class Idle:
        def predict(self, observation, **_):
            return 0 * observation["remaining_budget"], None

    row = compare(small(), {"idle": lambda _: Idle()}, episodes=episodes, seed=1)["idle"]
    assert (row.ceiling_kind, row.share_of_ceiling) == ("penalised", 0)


def test_expected_figures_are_those_of_the_bound_and_the_forecasts():
    paths = sample_paths(problem := small(), 50, Stream.EVALUATION)
    one_step = one_step_marginals(problem, paths)
    plans = [rollout(problem, a(problem), paths).allocations for a in (Static, ShrinkingHorizon)]
    static, papers = (expected_revenue(problem, one_step, plan) for plan in plans)
    bound = Ceiling(problem).along(paths, generator(Stream.PENALTY, 0, 0))
    results = compare(problem, PAPERS, episodes=50)
    assert results["static"].expected_difference == pytest.approx((static - papers).mean())
    share = (static + bound.penalty(plans[0])).sum() / bound.values.sum()
    assert results["static"].share_of_ceiling == pytest.approx(share)
    assert results["ceiling"].share_of_ceiling == 1


def test_a_model_that_promises_too_much_is_blamed_too():
    class Hopeful(LogNormal):
        def sample(self, rng, count):
            return 0.7 * super().sample(rng, count)

    results = compare(small(Hopeful(ar1().log_mean, 0.1 * np.eye(6))), "static", episodes=300)
    assert "disagrees with its sample" in results.left_out[0].reason


def test_each_problem_is_played_once_whichever_shares_its_name():
    first, second = small(name="a"), replace(small(name="a"), budget=7)
    taken = small(name="a (3)")
    results = compare([first, taken, second, second, first], "static", episodes=2, ceiling=False)
    assert [row.scenario for row in results.rows[::2]] == ["a", "a (3)", "a (4)"]
