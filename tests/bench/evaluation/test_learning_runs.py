import json
import subprocess
import sys

import numpy as np
import pytest
from problems import ar1, small
from scipy import stats

from alloc_agents import Static, oracle
from alloc_agents.online.learners import Even, Gradient, play_run
from alloc_agents.simulation import Stream, expected_revenue, one_step_marginals, sample_paths
from alloc_bench import load_results, online
from alloc_env import InputError

LEARNER = """
import numpy as np

class Mine:
    def __init__(self, terms):
        self.share, self.episodes = terms.budget / terms.horizon, 0

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full((1, 1), self.share * (self.episodes > 0)), None

    def update(self, observation):
        self.episodes += 1
"""


def test_rows_are_those_of_an_independent_computation(tmp_path):
    problem = small()
    paths = problem.demand.sample(np.random.default_rng(0), 20)
    results = online(problem, "even", replay=paths, episodes=5)
    earned = (np.minimum(paths, 11) @ problem.prices).reshape(4, 5)
    best = oracle(problem, paths).revenue.reshape(4, 5)
    row = results["even"]
    assert [each.agent for each in results.rows] == ["even", "shrinking-horizon", "oracle"]
    assert (row.episodes, row.runs) == (5, 4)
    assert row.ci95 == pytest.approx(stats.ttest_1samp(earned.mean(1), 0).confidence_interval())
    assert row.share_of_oracle == pytest.approx(earned.sum() / best.sum())
    assert row.curve == pytest.approx(earned.sum(axis=0) / best.sum(axis=0))
    assert row.run_shares == pytest.approx(earned.sum(axis=1) / best.sum(axis=1))
    results.save(tmp_path / "online.json")
    assert load_results(tmp_path / "online.json") == results


def test_a_users_learner_starts_afresh_in_each_run(run, tmp_path):
    (tmp_path / "my_learner.py").write_text(LEARNER)
    words = ["--agent", "my_learner:Mine", "--agent", "even", "--episodes", 3, "--runs", 2]
    done = run("online", *words, "--json", "-", "--report", "report")
    mine, even, *_ = json.loads(done.out)["results"]
    assert mine["curve"] == pytest.approx([0, *even["curve"][1:]])
    assert (tmp_path / "report" / "1-paper-20-curves.png").exists()


def test_each_run_gives_a_learner_a_seed_of_its_own():
    def seeds(seed):
        seen = []
        learners = {name: lambda terms: seen.append(terms.seed) or Even(terms) for name in "ab"}
        online(small(), learners, episodes=1, runs=3, seed=seed)
        assert seen[::2] == seen[1::2]
        return seen[::2]

    first, again, other = seeds(0), seeds(0), seeds(1)
    assert first == again
    assert len({*first, *other}) == 6


def test_expected_revenue_is_each_learners_own_beyond_the_first_block():
    problem = small(ar1(2))
    results = online(problem, ["even", "gradient"], episodes=510, runs=2)
    paths = sample_paths(problem, 1_020, Stream.EVALUATION)
    for name, learner in (("even", Even), ("gradient", Gradient)):
        plans = np.vstack([play_run(problem, learner, run)[0] for run in np.split(paths, 2)])
        expected = expected_revenue(problem, one_step_marginals(problem, paths), plans)
        assert results[name].expected_revenue == pytest.approx(expected.mean())


def test_sales_only_adds_the_usual_mistake():
    results = online(small(), episodes=3, runs=2, sales_only=True)
    assert results["refit-on-sales"].sales_only
    assert "3 episodes of learning, in 2 runs, with sales only" in str(results)
    with pytest.raises(InputError, match="refit-on-sales does not apply"):
        online(small(), "refit-on-sales", episodes=2, runs=1)


def test_a_replay_is_one_run_unless_it_is_cut_into_more(caplog):
    paths = small().demand.sample(np.random.default_rng(0), 7)
    row = online(small(), "even", replay=paths)["even"]
    assert (row.episodes, row.runs) == (7, 1)
    assert online(small(), "even", replay=paths, episodes=3, runs=20)["even"].runs == 2
    assert "make 2 runs of 3 episodes, not 20" in caplog.text
    with pytest.raises(InputError, match="7 are recorded"):
        online(small(), "even", replay=paths, episodes=8)


def test_one_run_has_an_interval_that_allows_for_autocorrelation():
    levels = np.repeat([6.0, 10, 7, 11, 5, 9], 10)  # each lasts ten episodes
    low, high = online(small(), "even", replay=np.outer(levels, np.ones(6)))["even"].ci95
    independent = stats.ttest_1samp(levels * small().prices.sum(), 0).confidence_interval()
    assert high - low > 1.2 * (independent.high - independent.low)


def test_a_learner_that_fails_is_listed_and_the_others_are_scored():
    results = online(small(), {"half": lambda terms: object(), "even": "even"}, episodes=2, runs=2)
    assert "no predict method" in results.failures[0].reason
    assert results["even"].mean > 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--agent", "static"], "unknown learner 'static'"),
        (["--runs", 0], "runs must be at least 1"),
        (["--episodes", 10**9], "beyond the limit"),
    ],
)
def test_bad_input_gets_one_line(run, words, message):
    done = run("online", *words)
    assert (done.code, done.err.count("\n")) == (2, 1)
    assert message in done.err


def test_refit_needs_only_the_base_install():
    code = (
        "import sys, alloc_bench; alloc_bench.online(episodes=2, runs=1, sales_only=True);"
        "print({'pandas', 'sklearn', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_an_agent_that_needs_the_model_is_told_so():
    results = online(small(), Static, episodes=2, runs=1)
    assert "needs the demand model" in results.failures[0].reason
