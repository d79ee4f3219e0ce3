import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from problems import SAMPLES, small
from scipy import stats

from alloc_bench import Results, backtest, online, summarize
from alloc_bench.evaluation.run_statistics import chance_of_beating, interquartile_mean, profile
from alloc_bench.report import summary_page
from alloc_bench.report.figures import choose_pens
from alloc_bench.report.rows import Absence, Row
from alloc_env import InputError


def row(scenario, agent, share, **more):
    shares = {"share_of_oracle": share / 2, "share_of_ceiling": share, "problem_hash": scenario}
    return Row(scenario, agent, 10, 1.0, None, None, **shares | more)


def summary_of(*rows, **options):
    return summarize(Results(list(rows), 0), **options)


def scores(scenarios):
    shape = st.tuples(st.integers(1, 5), st.just(scenarios))
    return arrays(float, shape, elements=st.sampled_from([0.1, 0.5, 0.8, 0.9, 1.0]))


@given(scores(3), scores(3))
def test_the_statistics_are_scipys(ours, theirs):
    four_times = np.tile(ours.ravel(), 4)  # SciPy trims whole scores
    assert interquartile_mean(ours)[0] == pytest.approx(stats.trim_mean(four_times, 0.25))
    wins = stats.mannwhitneyu(ours, theirs, method="exact").statistic / (len(ours) * len(theirs))
    assert chance_of_beating(ours, theirs)[0] == pytest.approx(wins.mean())
    assert profile(ours, np.array([0.5]))[0] == pytest.approx(
        stats.ecdf(ours.ravel()).sf.evaluate([0.5])
    )


@pytest.mark.parametrize("runs", [1, 2, 3, 4, 5])
def test_the_same_scores_have_the_same_iqm_however_many_runs_repeat_them(runs):
    shares = {"a": 0.7, "b": 0.9, "c": 1.0}
    rows = [row(name, f"m.seed-{n}", share) for name, share in shares.items() for n in range(runs)]
    assert summary_of(*rows)["m"].iqm == pytest.approx((0.7 + 4 * 0.9 + 1.0) / 6)


def test_intervals_are_those_of_scipys_stratified_bootstrap():
    rng = np.random.default_rng(0)
    ours, theirs = rng.normal([0.5, 0.7, 0.9], 0.05, (2, 8, 3))
    ours += rng.normal(0, 0.1, (8, 1))  # so that redrawing whole runs would give another interval

    def bootstrap(strata, statistic):
        found = stats.bootstrap(strata, statistic, method="percentile", random_state=rng)
        return tuple(found.confidence_interval)

    def middle(*strata, axis):
        return stats.trim_mean(np.concatenate(strata, axis), 0.25, axis)

    def wins(*strata, axis):
        pairs = zip(strata[:3], strata[3:], strict=True)
        return np.mean([(a[..., None] > b[..., None, :]).mean((-1, -2)) for a, b in pairs], axis=0)

    assert interquartile_mean(ours)[1] == pytest.approx(bootstrap(list(ours.T), middle), abs=2e-3)
    expected = bootstrap([*ours.T, *theirs.T], wins)
    assert chance_of_beating(ours, theirs)[1] == pytest.approx(expected, abs=0.02)


def test_seeds_are_runs_of_one_method(run, tmp_path):
    shares = {("a", 10): 0.98, ("b", 10): 0.96, ("a", 2): 0.97, ("b", 2): 0.99}
    rows = [row(name, f"<mine>.seed-{seed}", share) for (name, seed), share in shares.items()]
    rows += [row(name, agent, 0.9) for name in "ab" for agent in ("static", "oracle")]
    Results(rows, 0).save(tmp_path / "results.json")
    done = run("summarize", "results.json", "results.json", "--json", "-", "--report", "report")
    document = json.loads(done.out)
    mine, static = document["methods"]
    assert (mine["method"], mine["scenarios"]) == ("<mine>", ["a", "b"])
    assert mine["scores"] == [[0.97, 0.99], [0.98, 0.96]]
    assert mine["iqm"] == pytest.approx(0.975)
    assert (static["scores"], static["iqm_ci95"]) == ([[0.9, 0.9]], None)
    assert [each["chance"] for each in document["comparisons"]] == [1, 0]
    assert "<mine>" not in (tmp_path / "report" / "index.html").read_text()


def test_methods_are_compared_on_the_scenarios_that_they_share():
    summary = summary_of(row("a", "one", 0.9), row("b", "one", 0.1), row("a", "two", 0.8))
    assert summary["one"].scores == [[0.9]]
    assert "Left out b: it has no score for two" in str(summary)


def test_a_built_in_agent_that_does_not_apply_narrows_nothing():
    rows = [row("a", "one", 0.9), row("b", "one", 0.1), row("a", "optimal", 1)]
    summary = summarize(Results(rows, 0, left_out=[Absence("b", "optimal", "no")]))
    assert [(each.method, each.scenarios) for each in summary.methods] == [("one", ["a", "b"])]
    assert "optimal: it does not apply to b" in str(summary)


@pytest.mark.parametrize(
    "other", [{"problem_hash": "x"}, {"paths_hash": "x"}, {"assumed": "x"}, {"cost": 1.0}]
)
def test_different_problems_are_never_pooled_under_one_name(other):
    summary = summary_of(row("a", "m.seed-0", 0.9), row("a", "m.seed-1", 0.8, **other))
    assert summary["m"].scores == [[0.9, 0.8]]
    assert len(set(summary["m"].scenarios)) == 2
    with pytest.raises(InputError, match="share no scenario"):
        summary_of(row("a", "one", 0.9), row("a", "two", 0.8, **other))


@pytest.mark.parametrize(("episodes", "seed"), [(5, 0), (2_000, 0), (10, 7)])
def test_rows_of_another_evaluation_are_left_out_with_the_options_to_use(episodes, seed):
    usual = Results([row("a", "m.seed-0", 0.9), row("a", "other", 0.7)], 0)
    unlike = Results([replace(row("a", "m.seed-1", 0.8), episodes=episodes)], seed)
    summary = summarize([unlike, usual])
    assert summary["m"].scores == [[0.9]]
    (reason,) = summary.left_out["demand seen"]
    assert reason.startswith(f"m.seed-1 on a: evaluated with --episodes {episodes} --seed {seed}")
    assert reason.endswith("again with --episodes 10 --seed 0")


def test_of_two_evaluations_that_are_as_common_the_longer_is_kept():
    rows = [replace(row("a", name, 0.9), episodes=n) for name, n in (("few", 5), ("many", 200))]
    assert [each.method for each in summary_of(*rows).methods] == ["many"]


def test_recorded_paths_are_the_same_under_any_seed():
    both = [Results([row("a", f"m.seed-{n}", 0.9, paths_hash="x")], n) for n in (0, 1)]
    assert summarize(both)["m"].scores == [[0.9], [0.9]]


def test_online_runs_of_different_lengths_are_never_pooled():
    short, long = (online(small(), {f"m.seed-{n}": "even"}, episodes=n, runs=2) for n in (2, 3))
    method = summarize([short, long])["m"]
    assert method.scenarios == [f"unnamed in runs of {n} episodes" for n in (2, 3)]
    columns = [list(short["m.seed-2"].run_shares), list(long["m.seed-3"].run_shares)]
    assert np.transpose(method.scores).tolist() == columns
    with pytest.raises(InputError, match="share no scenario"):
        summarize([short, online(small(), "even", episodes=3, runs=2)])


def test_tracks_are_never_pooled():
    seen = Results([row("a", "even", 0.9), row("b", "even", 0.7, sales_only=True)], 0)
    learning = online(small(), "even", episodes=2, runs=3)
    summary = summarize([seen, learning])
    assert summary["demand seen", "even"].scores == [[0.9]]
    assert summary["sales only", "even"].scores == [[0.7]]
    runs = summary["model unknown, demand seen", "even"].scores
    assert np.ravel(runs).tolist() == list(learning["even"].run_shares)


def test_a_policy_names_its_method_and_other_steps_are_another_method():
    first = row("a", "x.npz", 0.9, method="ppo", training_seed=1, training_steps=10)
    second = replace(first, agent="y.npz", training_seed=0, share_of_ceiling=0.8)
    assert summary_of(first, second)["ppo"].scores == [[0.8], [0.9]]
    longer = summary_of(first, replace(second, training_steps=2000))
    assert [each.method for each in longer.methods] == ["ppo (10 steps)", "ppo (2,000 steps)"]
    unknown_steps = summary_of(first, row("a", "ppo.seed-2", 0.5))
    assert [each.method for each in unknown_steps.methods] == ["ppo (10 steps)", "ppo"]


def test_what_cannot_be_used_is_named():
    rows = [row("a", "m.seed-0", 0.9), row("b", "m.seed-0", 0.9), row("a", "m.seed-1", 0.5)]
    rows += [row("a", "m.seed-0", 0.1), row("a", "cheat", 1.1, sees_future=True)]
    summary = summary_of(*rows)
    assert [each.scores for each in summary.methods] == [[[0.9, 0.9]]]
    for reason in ("a second score", "see the future", "only 1 run"):
        assert reason in " ".join(summary.left_out["demand seen"])
    with pytest.raises(InputError, match="no share of the optimum"):
        summary_of(*rows, score="optimum")


def test_without_a_ceiling_the_score_is_of_the_oracle():
    summary = summary_of(row("a", "m", 0.9), row("b", "m", 0.8, share_of_ceiling=None))
    assert (summary["m"].score, summary["m"].scores) == ("oracle", [[0.45, 0.4]])


def test_the_results_of_the_first_release_are_summarized():
    stored = json.loads((SAMPLES / "results-1.json").read_text())["results"][0]
    summary = summarize(SAMPLES / "results-1.json", score="oracle")
    assert summary[stored["agent"]].iqm == stored["share_of_oracle"]


def test_a_summary_is_not_taken_for_results(tmp_path):
    summary_of(row("a", "m", 0.9)).save(tmp_path / "summary.json")
    with pytest.raises(InputError, match='it has no "results"'):
        summarize(tmp_path / "summary.json")


def test_backtests_under_other_limits_are_other_problems():
    demand = small().demand.sample(np.random.default_rng(0), 12)
    both = [backtest(demand, budget=60, model="lognormal", at_most=most) for most in (12, 20)]
    assert len(summarize(both)["static"].scenarios) == 2


def test_the_drawn_profile_steps_down_at_each_runs_own_score():
    shares = [0.6546, 0.9155, 0.9193]
    summary = summary_of(*(row("a", f"mine.seed-{n}", share) for n, share in enumerate(shares)))
    (line,) = summary_page._profiles(summary.methods, choose_pens(["mine"])).axes[0].lines
    np.testing.assert_allclose(line.get_xydata()[1:4], np.transpose([shares, [2 / 3, 1 / 3, 0]]))


def test_a_label_that_gives_way_to_a_policy_files_own_name_gets_a_notice(caplog):
    labels = ["short", "runs/first", "second.npz", "ppo", "mine.seed-0"]
    rows = [row("a", label, 0.9, method="ppo", training_seed=n) for n, label in enumerate(labels)]
    assert {each.method for each in summary_of(*rows).methods} == {"ppo", "mine"}
    assert "policy files name: short. A label" in caplog.text
