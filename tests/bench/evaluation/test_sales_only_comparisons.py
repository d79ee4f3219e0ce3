from pathlib import Path

import pytest
from problems import MODELS, ar1, small

from alloc_bench import compare, load_results
from alloc_env import NotApplicableError, save_scenario


def test_the_bounds_are_those_of_seen_demand_and_the_table_says_so():
    seen, hidden = (compare(small(), episodes=50, sales_only=flag) for flag in (False, True))
    assert [hidden[bound].mean for bound in ("ceiling", "oracle")] == [
        seen[bound].mean for bound in ("ceiling", "oracle")
    ]
    assert "computed with demand seen" in str(hidden)
    assert "computed with demand seen" not in str(seen)
    assert {row.agent for row in hidden.rows} - {row.agent for row in seen.rows} == {
        "sales-as-demand",
        "probing",
    }
    assert {absence.agent for absence in hidden.left_out} == {"optimal", "ppo", "ppo-informed"}
    assert hidden["static"].problem_hash != seen["static"].problem_hash
    assert (hidden["static"].sales_only, seen["static"].sales_only) == (True, False)
    assert not any(row.sees_future for row in hidden.rows)


@pytest.mark.parametrize("sales_only", [False, True])
def test_shares_of_the_optimum_need_no_row_for_it(sales_only):
    problem = small(ar1(correlation=0), sales_only=sales_only)
    alone, beside, misled = (
        compare(problem, agents, episodes=30, ceiling=False, assume=assume)
        for agents, assume in [
            (["roll-forward"], None),
            (["roll-forward", "optimal"], None),
            (["roll-forward", "optimal"], small(ar1(correlation=0, level=5))),
        ]
    )
    share = beside["roll-forward"].expected_revenue / beside["optimal"].expected_revenue
    for results in (alone, beside, misled):
        assert results["roll-forward"].share_of_optimum == pytest.approx(share)
    assert misled["optimal"].share_of_optimum < beside["optimal"].share_of_optimum == 1
    assert [row.agent for row in alone.rows] == ["roll-forward", "oracle"]
    assert "of optimum" in str(alone)
    assert compare(problem, "static", replay=[[9] * 6])["static"].share_of_optimum is None


def test_agents_are_left_out_for_a_model_that_cannot_condition_on_sales():
    results = compare(small(MODELS["own"]), episodes=5, ceiling=False, sales_only=True)
    reasons = {absence.agent: absence.reason for absence in results.left_out}
    assert "condition_on_sales" in reasons["shrinking-horizon"] == reasons["probing"]
    assert [row.agent for row in results.rows] == [
        "roll-forward",
        "static",
        "sales-as-demand",
        "oracle",
    ]
    assert not results.failures
    with pytest.raises(NotApplicableError, match="probing does not apply: it is for sales only"):
        compare(small(), "probing")


def test_the_command_trains_compares_and_shows_the_sell_outs(run):
    save_scenario(small(), "s.json")
    scenario = ["--scenario", "s.json"]
    assert run("train", *scenario, "--sales-only", "--steps", 1, "--out", "p.npz").code == 0
    options = [*scenario, "--agent", "p.npz", "--episodes", 20, "--no-ceiling"]
    done = run("compare", *options, "--sales-only", "--report", "r", "--json", "r.json")
    assert "with sales only" in done.out
    assert load_results("r.json")["p.npz"].sales_only
    assert Path("r/1-unnamed-sell-outs.png").exists()
    assert "trained on sales only" in run("compare", *options).err
