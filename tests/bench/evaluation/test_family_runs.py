"""`compare --family`. Most tests keep only the first three problems of a split, for speed."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from alloc_agents import Optimal, SB3Agent, ScaledAgent, ShrinkingHorizon, Static, oracle, train
from alloc_agents.learning.policy import SHIPPED
from alloc_agents.simulation import (
    Stream,
    expected_revenue,
    one_step_marginals,
    rollout,
    sample_paths,
)
from alloc_bench import compare, load_results, summarize
from alloc_bench.evaluation import family_runs
from alloc_bench.evaluation.family_runs import FamilyTrial
from alloc_bench.evaluation.family_scoring import Shares
from alloc_bench.evaluation.trials import play_agent
from alloc_bench.evaluation.yardsticks import Yardstick, shipped_outcome
from alloc_env import InputError, family_optima, family_problems
from alloc_env.demand.marginals import expected_sales
from alloc_env.problem import prior
from alloc_env.tasks import FamilyTask

FEW = 3  # as in `few_problems`
QUICK = {"family": "presale", "episodes": 4}


@pytest.fixture(autouse=True)
def quick(request):
    if "every_problem" not in request.node.name:
        request.getfixturevalue("few_problems")


def static_value(problem):
    """Its expected revenue, in closed form."""
    plan = Static(problem).plan.allocations
    return expected_sales(prior(problem), plan[None])[0] @ problem.prices


def paths_of(problem, episodes, seed=0):
    index = int(problem.name.rpartition("/")[2])
    return sample_paths(problem, episodes, Stream.EVALUATION, seed * FEW + index)


def test_every_problem_is_played_and_the_table_fits_a_terminal(run):
    words = "--family markov --sales-only --agent static --no-ceiling --episodes 1 --json r.json"
    done = run("compare", *words.split())
    static, _ = load_results("r.json").rows
    assert (static.scenario, static.problems, static.episodes) == ("markov/test", 50, 1)
    assert "1 episode of each of 50 problems" in done.out
    assert max(map(len, done.out.splitlines())) <= 80


def test_shares_are_the_mean_over_the_problems_of_expected_revenue_over_the_optimum():
    options = {"family": "presale", "split": "shifted", "sales_only": True, "episodes": 1_000}
    results = compare(agents="static", **options)
    values = [static_value(problem) for problem in family_problems("presale", "shifted")[:FEW]]
    row = results["presale/shifted", "static"]
    for share, sales_only in ((row.share_of_optimum, True), (row.share_of_ceiling, False)):
        optima = family_optima("presale", "shifted", sales_only=sales_only)[:FEW]
        assert share == pytest.approx(np.mean(values / optima), abs=0.004)
    assert row.share_of_optimum > row.share_of_ceiling + 0.008
    assert [each.agent for each in results.rows] == ["static", "ceiling", "oracle"]


def test_figures_are_means_over_the_problems_with_students_interval():
    results = compare(agents=["static", "roll-forward"], baseline="roll-forward", seed=2, **QUICK)
    problems = family_problems("presale")[:FEW]
    paths = [paths_of(problem, 4, seed=2) for problem in problems]
    static, rolled, best = np.transpose(
        [
            [
                (np.minimum(demand, Static(problem).plan.allocations) @ problem.prices).mean(),
                compare(problem, "roll-forward", replay=demand)["roll-forward"].mean,
                oracle(problem, demand).revenue.mean(),
            ]
            for problem, demand in zip(problems, paths, strict=True)
        ]
    )
    row = results["static"]
    assert row.ci95 == pytest.approx(stats.ttest_1samp(static, 0).confidence_interval())
    assert row.difference_ci95 == pytest.approx(
        stats.ttest_rel(static, rolled).confidence_interval()
    )
    assert row.share_of_oracle == pytest.approx(np.mean(static / best))
    gap = row.expected_revenue - results["roll-forward"].expected_revenue
    assert row.expected_difference == pytest.approx(gap)


def test_in_whole_units_the_ceiling_is_the_optimum_with_units_that_can_be_split():
    problems = family_problems("presale")[:FEW]
    values = []
    for problem in (replace(each, budget=np.floor(each.budget)) for each in problems):
        paths = paths_of(problem, 4)
        allocations = rollout(problem, Optimal(problem), paths).allocations
        values.append(expected_revenue(problem, one_step_marginals(problem, paths), allocations))
    ceiling = compare(agents="static", integer=True, **QUICK)["ceiling"]
    assert ceiling.mean == pytest.approx(np.mean(values))
    assert ceiling.on_protocol is False


@pytest.mark.parametrize(
    ("options", "score", "only_here"),
    [
        ({"family": "presale"}, "optimum", {"optimal"}),
        ({"family": "presale", "sales_only": True}, "optimum", {"probing", "ceiling"}),
        ({"family": "markov", "sales_only": True}, "ceiling", {"probing", "ceiling"}),
        ({"family": "presale", "integer": True}, "ceiling", {"ceiling"}),
    ],
)
def test_the_default_agents_are_scored_against_the_tightest_bound(options, score, only_here):
    results = compare(episodes=20, **options)
    agents = {row.agent for row in results.rows}
    assert agents & {"optimal", "probing", "ceiling"} == only_here
    assert not results.failures + results.left_out
    assert (results["static"].share_of_optimum is None) == (score == "ceiling")
    methods = summarize(results).methods
    assert {(each.score, *each.scenarios) for each in methods} == {
        (score, *(f"{options['family']}/test/{number}" for number in range(FEW)))
    }
    assert methods[-1].method == "roll-forward"
    assert 0.9 < methods[0].iqm < 1.03


def test_splits_and_families_are_never_pooled():
    both = [compare(agents="static", split=split, **QUICK) for split in ("test", "shifted")]
    tracks = [method.track for method in summarize(both).methods]
    assert tracks == ["presale/test, demand seen", "presale/shifted, demand seen"]


def test_an_agent_that_is_handed_the_future_is_flagged():
    class Peeker:
        def __init__(self, problem):
            self.plan = oracle(problem, paths_of(problem, 200)).allocations

        def predict(self, observation, **_):
            return self.plan[:, observation["time"][0]], None

    results = compare(agents=[Peeker, "static"], family="presale")
    assert [row.agent for row in results.rows if row.sees_future] == ["Peeker"]


def test_kept_runs_returns_and_the_report_work_for_a_family(run, caplog):
    words = ["compare", "--family", "presale", "--agent", "static", "--episodes", 2, "--keep", "k"]
    first = run(*words, "--returns", "r.csv", "--report", "page", "--json", "r.json")
    assert run(*words).out == first.out
    assert "Reusing 4 finished runs" in caplog.text
    for other in (["--split", "shifted"], ["--seed", 1], ["--sales-only"]):
        assert "Reusing" not in run(*words, *other).err
    lines = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    own = [line for line in lines if line["agent"] == "static"]
    assert [line["scenario"] for line in own[::2]] == [f"presale/test/{n}" for n in range(FEW)]
    mean = np.mean([float(line["revenue"]) for line in own])
    assert mean == pytest.approx(load_results("r.json")["static"].mean)
    assert Path("page/1-presale-test-gap.png").exists()


def test_a_kept_run_is_not_reused_when_only_a_later_problem_differs(tmp_path, monkeypatch):
    options = {"family": "markov", "horizon": 3, "episodes": 2, "keep": tmp_path}
    before = compare(agents="static", **options)["static"].problem_shares["oracle"]
    *same, last = family_problems("markov", horizon=3)[:FEW]
    changed = [*same, replace(last, budget=last.budget / 9)]
    monkeypatch.setattr(family_runs, "fixed_problems", lambda task: changed)
    after = compare(agents="static", **options)["static"].problem_shares["oracle"]
    assert after[:-1] == before[:-1]
    assert after[-1] != before[-1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A policy file and an SB3 model for presale, and one of each for other problems."""
    from stable_baselines3 import PPO

    folder = tmp_path_factory.mktemp("policies")
    for family in ("presale", "markov"):
        train(agent="pathwise", family=family, steps=1, out=folder / f"{family}.npz")
        model = PPO("MlpPolicy", gym.make("SeqAllocRandom-v0", family=family), seed=0)
        model.policy.action_net.weight.data.mul_(100)  # so that observations matter
        model.save(folder / f"{family}.mine.seed-1.zip")
    PPO("MlpPolicy", gym.make("SeqAllocScaled-v0")).save(folder / "paper-20.fixed.seed-0.zip")
    (folder / "seen").mkdir()
    shutil.copy(folder / "presale.npz", folder / "seen")
    return folder


def test_a_folder_plays_the_policies_of_its_family_and_names_the_rest(folder, caplog):
    with pytest.raises(InputError, match="give --family presale, and no other"):
        compare(agents=(folder / "seen"), sales_only=True, **QUICK)
    results = compare(agents=folder, **QUICK)
    assert [row.agent for row in results.rows] == ["mine.seed-1", "pathwise.seed-0", "oracle"]
    assert "give --family markov" in caplog.text
    assert "give --scenario paper-20" in caplog.text


def test_an_sb3_model_earns_what_it_does_in_its_own_environment(folder):
    from stable_baselines3 import PPO

    model = PPO.load(path := folder / "presale.mine.seed-1.zip")
    env, earned, seed = gym.make("SeqAllocRandom-v0", family="presale", split="test"), {}, 0
    while len(earned) < FEW:
        env.reset(seed=(seed := seed + 1))
        problem = env.unwrapped.problem
        if int(problem.name.rpartition("/")[2]) < FEW:
            observation, _ = env.reset(seed=seed, options={"demand": paths_of(problem, 1)[0]})
            earned[problem.name] = 0
            for _ in range(20):
                observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
                earned[problem.name] += info["revenue"]

    def scaled(problem):
        return ScaledAgent(
            problem, lambda seen: model.predict(seen, deterministic=True)[0], family="presale"
        )

    results = compare(agents={"file": path, "act": scaled}, family="presale", episodes=1)
    expected = pytest.approx(np.mean(list(earned.values())), rel=1e-4)
    assert (results["file"].mean, results["act"].mean) == (expected, expected)


@pytest.mark.parametrize(
    ("file", "options", "named"),
    [
        ("markov.npz", QUICK, "markov"),
        ("markov.mine.seed-1.zip", QUICK, "use compare --family markov"),
        ("paper-20.fixed.seed-0.zip", QUICK, "SeqAllocScaled-v0"),
        (SHIPPED / "presale-20.ppo.npz", QUICK, "presale-20"),
        ("presale.mine.seed-1.zip", QUICK | {"sales_only": True}, "presale, without --sales-only"),
        ("presale.mine.seed-1.zip", {}, "--family presale"),
        ("presale.mine.seed-1.zip", {"scenarios": "presale-20"}, "--family presale"),
        ("presale.npz", {"scenarios": "presale-20"}, "family 'presale'"),
    ],
)
def test_a_policy_for_another_family_or_id_is_refused_by_name(folder, file, options, named):
    with pytest.raises(InputError, match=named):
        compare(agents=folder / file, **options)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--family markov --scenario paper-20", "--family and --scenario"),
        ("--family markov --replay paths.csv", "--family and --replay"),
        ("--family markov --assume markov-20", "--family and --assume"),
        ("--family markov --agent pathwise", "train --agent pathwise"),
        ("--split test", "needs --family"),
        ("--horizon 40", "--horizon chooses the problems of a family"),
        ("--range chance=0.1:0.2", "--range chooses the problems of a family"),
        ("--family presale --horizon 0", "horizon must be at least"),
        ("--family presale --range chance=0.7:0.1", "'chance' is reversed"),
        ("--family markov --range chance=0.1:0.2", "markov has no range 'chance'"),
        ("--family presale --range chance=0.1", "NAME=LOW:HIGH"),
        ("--family presale --range chance=0:1 --range chance=0:1", "chance is given twice"),
        ("--family markow", "choose from markov, presale"),
        ("--family markov --split train", "choose from test, shifted"),
        ("--family markov --episodes 9000000", "beyond the limit"),
        ("--family markov --agent probing", "it is for sales only"),
    ],
)
def test_options_that_do_not_fit_a_family_are_refused(run, words, cause):
    done = run("compare", *words.split())
    assert (done.code, done.err.count("\n")) == (2, 1)
    assert cause in done.err


@pytest.mark.parametrize(
    "words",
    [
        "compare --family markov --family presale",
        "compare --family markov --split test --split shifted",
        "train --out mine.npz --family markov --family presale",
    ],
)
def test_a_second_family_or_split_is_refused_and_does_not_replace_the_first(words, run):
    done = run(*words.split())
    assert (done.code, f"{words.split()[-2]} is given twice" in done.err) == (2, True)


def test_each_problem_has_its_own_score_and_the_row_has_their_mean():
    options = {"family": "presale", "split": "validation", "sales_only": True}
    row = compare(agents="static", **options)["static"]
    values = [static_value(problem) for problem in family_problems("presale", "validation")[:FEW]]
    exact = values / family_optima("presale", "validation", sales_only=True)[:FEW]
    assert row.problem_shares["optimum"] == pytest.approx(exact, abs=0.03)
    for bound, shares in row.problem_shares.items():
        assert row.share_of(bound) == pytest.approx(np.mean(shares))
    assert (row.family, row.split, row.on_protocol) == ("presale", "validation", True)


def test_the_stated_noise_is_the_spread_of_a_share_over_other_paths():
    rng, sizes = np.random.default_rng(0), np.array([[1.0], [10], [300]])
    bounds = sizes * rng.lognormal(0, 0.4, (2_000, 3, 40))
    revenues = np.minimum(bounds, sizes) * [[1], [0.9], [0.5]]
    shares = list(map(Shares, revenues, bounds))
    spread = np.std([each.by_problem.mean() for each in shares])
    assert np.mean([each.path_noise for each in shares]) == pytest.approx(1.96 * spread, rel=0.05)


def test_a_rows_noise_is_that_of_its_share_of_the_optimum():
    """The optimal policy has all of the optimum on any paths, unlike its share of the oracle."""
    results = compare(agents=["optimal", "static"], family="markov", horizon=3, episodes=4)
    assert results["optimal"].path_noise == 0 < results["static"].path_noise


def test_every_problem_together_has_its_closed_form_within_the_stated_noise():
    results = compare(agents="static", family="presale")
    row, values = results["static"], [static_value(each) for each in family_problems("presale")]
    assert abs(row.share_of_optimum - np.mean(values / family_optima("presale"))) < row.path_noise
    assert row.path_noise < 0.005
    assert f"±{100 * row.path_noise:.2f} for static" in " ".join(str(results).split())
    assert np.shape(summarize(results)["static"].scores) == (1, 50)


@pytest.mark.parametrize("split", ["validation", "test", "shifted"])
@pytest.mark.parametrize("family", ["markov", "presale"])
def test_the_shipped_yardsticks_are_what_playing_them_gives(family, split):
    """If not, run benchmarks/make/yardsticks.py again."""
    for yardstick in Yardstick:
        sales_only = yardstick is Yardstick.REFERENCE_WITH_SALES_ONLY
        task = FamilyTask(family, split, sales_only=sales_only)
        trials = FamilyTrial(task, episodes=5).trials
        shipped, last = shipped_outcome(yardstick, task, trials), trials[-1]
        agent = Optimal if yardstick is Yardstick.OPTIMUM else ShrinkingHorizon
        played = play_agent(last, agent(last.problem))
        assert shipped.expected[-5:] == pytest.approx(played.expected, rel=1e-4)
        if agent is ShrinkingHorizon:
            assert shipped.revenue[-5:] == pytest.approx(played.revenue, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"sales_only": True}, {"seed": 1}, {"episodes": 201}, {"integer": True}, {"horizon": 9}],
)
def test_a_row_is_the_same_whether_or_not_the_yardsticks_play_beside_it(options):
    is_slow_to_solve = options.keys() & {"sales_only", "integer"}
    beside = ["static", "shrinking-horizon", *([] if is_slow_to_solve else ["optimal"])]
    alone, row = (compare(agents=each, **QUICK | options)["static"] for each in ("static", beside))
    assert alone.difference == pytest.approx(row.difference, rel=1e-4)
    assert alone.expected_difference == pytest.approx(row.expected_difference, rel=1e-4)
    bound = row.tightest_bound
    assert alone.problem_shares[bound] == pytest.approx(row.problem_shares[bound], rel=1e-5)


def test_a_users_own_family_is_scored_on_its_own_optima_and_says_so(run):
    words = "--family presale --horizon 8 --range chance=0.05:0.1 --agent static --json own.json"
    done = run("compare", *words.split())
    assert "not the protocol's problems" in " ".join(done.out.split())
    row = load_results("own.json")["presale/test (horizon 8, chance 0.05 to 0.1)", "static"]
    assert (row.on_protocol, row.horizon, row.ranges) == (False, 8, {"chance": (0.05, 0.1)})
    problems = family_problems("presale", horizon=8, ranges={"chance": [0.05, 0.1]})[:FEW]
    exact = np.mean([static_value(problem) / Optimal(problem).value for problem in problems])
    assert row.share_of_optimum == pytest.approx(exact, abs=1.5 * row.path_noise)
    assert len(summarize(["own.json", compare(agents="static", **QUICK)]).methods) == 2
    assert "no baselines are shipped" in run("summarize", "own.json", "--baselines").err


def version_1_model(**options):
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make("SeqAllocRandom-v1", family="presale", **options), seed=0)
    model.policy.action_net.weight.data.mul_(100)  # so that observations matter
    return model


@pytest.mark.parametrize("options", [{}, {"sales_only": True, "belief": True}, {"horizon": 8}])
def test_an_sb3_model_is_scored_on_the_version_1_that_its_space_fits(options, tmp_path):
    model, earned = version_1_model(**options), []
    model.save(path := tmp_path / "mine.zip")
    env = gym.make("SeqAllocRandom-v1", family="presale", split="test", **options)
    for number in range(FEW):
        env.reset(seed=number)
        demand = paths_of(env.unwrapped.problem, 1)[0]
        observation, _ = env.reset(seed=number, options={"demand": demand})
        for _ in demand:
            observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
            earned.append(info["revenue"])
    told = {key: value for key, value in options.items() if key != "belief"}
    results = compare(agents={"mine.seed-0": path}, family="presale", episodes=1, **told)
    assert results["mine.seed-0"].mean == pytest.approx(sum(earned) / FEW, rel=1e-4)
    (method,) = summarize(results).methods
    assert method.method == ("mine+belief" if "belief" in options else "mine")


@pytest.mark.parametrize(
    ("trained", "problem", "advice"),
    [
        ({"sales_only": True}, {}, r"sales_only=True.*--family presale --sales-only"),
        ({}, {"sales_only": True}, "--family presale, without --sales-only"),
        ({"horizon": 8}, {}, r"horizon=8.*--horizon 8"),
        ({}, {"horizon": 8}, "--horizon 20"),
        ({}, {"family": "markov"}, "use compare --family presale"),
    ],
)
def test_a_version_1_model_on_other_problems_is_told_what_is_missing(trained, problem, advice):
    with pytest.raises(InputError, match=advice):
        SB3Agent(family_problems(**{"family": "presale"} | problem)[0], version_1_model(**trained))


@pytest.mark.parametrize(("belief", "method"), [(False, "mine"), (True, "mine+belief")])
def test_any_librarys_policy_with_the_belief_is_a_method_of_its_own(belief, method):
    def build(problem):
        options = {"family": "presale", "version": 1, "belief": belief}
        return ScaledAgent(problem, lambda seen: np.zeros(len(seen)), **options)

    results = compare(agents={"mine": build}, sales_only=True, **QUICK)
    assert [each.method for each in summarize(results).methods] == [method]
