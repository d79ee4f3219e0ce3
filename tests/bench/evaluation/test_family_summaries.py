"""`summarize` on a family: a score for each problem, the belief, and the three rungs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from alloc_bench import Results, summarize
from alloc_bench.report.rows import Row

OFFSETS = np.linspace(-0.02, 0.02, 50)  # of each problem's score from its run's mean


def runs(name, means, sales_only=True, **more):
    return [
        Row(
            *("presale/test", f"{name}.seed-{seed}", 200, 1.0, None, None),
            share_of_optimum=mean,
            problem_shares={"optimum": tuple((mean + OFFSETS).tolist())},
            problem_hash=str(sales_only),
            problems=50,
            family="presale",
            sales_only=sales_only,
            **more,
        )
        for seed, mean in enumerate(means)
    ]


def summary_of(*rows):
    return summarize(Results(list(rows), 0))


def test_scores_have_a_row_for_each_run_and_a_column_for_each_problem():
    method = summary_of(*runs("mine", [0.9, 0.8, 0.7])[::-1])["mine"]
    np.testing.assert_allclose(method.scores, np.add.outer([0.9, 0.8, 0.7], OFFSETS))
    assert method.scenarios == [f"presale/test/{number}" for number in range(50)]
    assert method.mean == pytest.approx(0.8)


def test_one_row_without_them_pools_the_track_as_before_and_is_named():
    (old,) = (replace(row, problem_shares=None) for row in runs("old", [0.6]))
    assert summary_of(old).left_out == {"presale/test, sales only": []}
    summary = summary_of(old, *runs("mine", [0.9, 0.8]))
    assert (summary["mine"].scores, summary["old"].scores) == ([[0.9], [0.8]], [[0.6]])
    assert "those of old.seed-0 were not kept" in " ".join(str(summary).split())


def test_a_seed_that_fails_on_every_problem_widens_the_interval():
    """Drawing runs within each problem would take the 50 scores of a run for independent."""
    means = np.array([0.90, 0.90, 0.95, 0.96, 0.97])
    summary = summary_of(*runs("mine", means), *runs("other", [0.93] * 5))

    def middle(drawn):
        return stats.trim_mean(np.tile(np.add.outer(drawn, OFFSETS).ravel(), 2), 0.25)

    found = stats.bootstrap([means], middle, n_resamples=2_000, method="percentile", random_state=0)
    assert summary["mine"].iqm_ci95 == pytest.approx(found.confidence_interval, abs=0.003)
    assert summary.comparisons[0].chance_ci95 == pytest.approx((0.2, 1.0))


def test_a_run_with_the_belief_is_a_method_of_its_own():
    by_label, by_agent = runs("mine+belief", [0.7]), runs("mine", [0.7, 0.8], belief=True)[1]
    summary = summary_of(*runs("mine", [0.6]), *by_label, by_agent)
    assert {each.method: len(each.scores) for each in summary.methods} == {
        "mine": 1,
        "mine+belief": 2,
    }


def test_the_three_rungs_split_what_a_method_loses(tmp_path):
    seen, told, alone = [0.99, 0.98, 0.97], [0.95, 0.97], [0.90, 0.94, 0.89]
    rows = [*runs("mine", seen, False), *runs("mine", told, belief=True), *runs("mine", alone)]
    planners = [*runs("static", [0.8], False), *runs("static", [0.9])]
    summary = summary_of(*rows, *planners, *runs("lonely", [0.5]))
    (found,) = summary.diagnoses
    assert (found.planning, found.exploring, found.inference) == pytest.approx((0.02, 0.02, 0.05))
    welch = stats.ttest_ind(told, alone, equal_var=False).confidence_interval()
    assert found.inference_ci95 == pytest.approx(welch)
    assert "mine 98.0 96.0 91.0 2.0 ±2.5 2.0 ±" in " ".join(str(summary).split())
    summary.write_report(tmp_path)
    assert "three rungs" in (tmp_path / "index.html").read_text()


def test_a_missing_rung_is_named_and_leaves_its_losses_unknown():
    summary = summary_of(*runs("mine", [0.99], False), *runs("mine", [0.9]))
    (found,) = summary.diagnoses
    assert (found.with_belief, found.exploring, found.inference) == (None, None, None)
    assert "labelled mine+belief" in " ".join(str(summary).split())


def test_rungs_are_matched_by_their_steps_only_where_those_tell_runs_apart():
    seen, short = runs("m", [0.99], False, training_steps=4), runs("m", [0.9], training_steps=4)
    long = runs("m", [0.95], training_steps=12)
    assert [each.sales_alone for each in summary_of(*seen, *long).diagnoses] == pytest.approx(
        [0.95]
    )
    (found,) = summary_of(*seen, *short, *long).diagnoses
    assert (found.method, found.sales_alone) == ("m (4 steps)", pytest.approx(0.9))


def test_training_curves_are_kept_and_drawn(tmp_path):
    curve = ((1_000, 0.5), (2_000, 0.9))
    Results(runs("mine", [0.9, 0.8], training_curve=curve), 0).save(tmp_path / "r.json")
    summary = summarize(tmp_path / "r.json")
    assert summary["mine"].training_curves == (curve, curve)
    summary.write_report(tmp_path)
    assert len(list(tmp_path.glob("*-training.png"))) == 1


def test_with_demand_seen_a_run_without_the_belief_is_the_first_rung():
    plain, told = runs("m", [0.99], False), runs("m", [0.5], False, belief=True)
    for seen in ([*plain, *told], [*told, *plain]):
        (found,) = summary_of(*seen, *runs("m", [0.9])).diagnoses
        assert found.demand_seen == pytest.approx(0.99)


def with_shares_of_the_oracle(rows):
    shares = {"oracle": (0.5,) * 50}
    return [
        replace(row, share_of_oracle=0.5, problem_shares=row.problem_shares | shares)
        for row in rows
    ]


def test_shares_of_another_bound_give_no_diagnosis():
    rows = with_shares_of_the_oracle([*runs("m", [0.99], False), *runs("m", [0.9])])
    assert summarize(Results(rows, 0), score="oracle").diagnoses == ()


def test_a_methods_noise_is_the_largest_of_its_runs_and_only_for_their_own_bound():
    rows = with_shares_of_the_oracle(runs("m", [0.9, 0.8]))
    results = Results([replace(rows[0], path_noise=0.01), replace(rows[1], path_noise=0.03)], 0)
    assert summarize(results)["m"].path_noise == 0.03
    assert summarize(results, score="oracle")["m"].path_noise is None
