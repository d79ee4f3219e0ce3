from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from problems import MODELS, ar1, random_markov, small
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from alloc_agents import (
    Lookahead,
    Optimal,
    PointForecast,
    RollForward,
    ShrinkingHorizon,
    Static,
    oracle,
)
from alloc_agents.simulation import (
    Stream,
    expected_revenue,
    one_step_marginals,
    rollout,
    sample_paths,
)
from alloc_env import InputError, LogNormal, NotApplicableError, Problem, load_scenario

PAPERS = [RollForward, Static, ShrinkingHorizon, PointForecast]
ALL = [*PAPERS, Lookahead, Optimal]


def paths_of(problem, episodes=200):
    return sample_paths(problem, episodes, Stream.EVALUATION)


def expected(problem, agent, paths):
    allocations = rollout(problem, agent, paths).allocations
    return expected_revenue(problem, one_step_marginals(problem, paths), allocations)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("integer", [False, True])
def test_the_papers_agents_run_on_every_model_and_none_beats_the_oracle(kind, integer):
    problem = small(MODELS[kind], budget=50.5, integer=integer)
    paths = paths_of(problem, 20)
    for build in PAPERS:
        allocations, revenue = rollout(problem, build(problem), paths)
        assert (revenue <= oracle(problem, paths).revenue * (1 + 1e-12)).all()
        assert not (integer and (allocations % 1).any())
        if build is not RollForward:
            np.testing.assert_allclose(allocations.sum(axis=1), 50 if integer else 50.5)


@pytest.mark.parametrize("build", ALL)
def test_a_batch_at_mixed_times_equals_one_at_a_time_with_or_without_state(build):
    env, agent = gym.make("SeqAlloc-v0", scenario=small()), build(small())
    observations, actions, state = [], [], None
    for seed in (0, 1):
        observation, _ = env.reset(seed=seed)
        for _ in range(6):
            action, state = agent.predict(observation, state)
            assert action in env.action_space
            observations.append(observation)
            actions.append(action)
            observation = env.step(action)[0]
    batch = {key: np.array([o[key] for o in observations]) for key in observation}
    np.testing.assert_allclose(agent.predict(batch)[0], actions, rtol=1e-6, atol=1e-7)
    assert agent.predict(observation)[0] == 0


def test_a_state_from_another_episode_or_another_agent_changes_nothing():
    first = {"time": 1, "remaining_budget": [50], "demand_history": [9, 0, 0, 0, 0, 0]}
    second = {"time": 2, "remaining_budget": [50], "demand_history": [9, 30, 0, 0, 0, 0]}
    agent = ShrinkingHorizon(small())
    states = [
        agent.predict(first | {"demand_history": [40, 0, 0, 0, 0, 0]})[1],
        ShrinkingHorizon(small(ar1(level=90))).predict(first)[1],
    ]
    for state in states:
        assert agent.predict(second, state)[0] == agent.predict(second)[0]


@pytest.mark.parametrize("build", ALL)
def test_no_agent_is_moved_by_the_future(build):
    paths = paths_of(problem := small(), 30)
    altered = paths * [1, 1, 1, 5, 0.1, 2]
    played = [rollout(problem, build(problem), p).allocations[:, :4] for p in (paths, altered)]
    assert np.array_equal(*played)


def test_roll_forward_and_point_forecast_by_hand():
    problem = Problem([1, 2, 3], 30, LogNormal(np.log([10, 15, 12]), np.eye(3)))
    path = np.array([[14.0, 9, 3]])
    assert rollout(problem, RollForward(problem), path).allocations.tolist() == [[10, 14, 6]]
    last = 12 * np.exp(0.5)
    by_mean = rollout(problem, PointForecast(problem), path).allocations
    np.testing.assert_allclose(by_mean, [[0, 30 - last, last]])
    tight = replace(problem, budget=6)
    by_mode = rollout(tight, PointForecast(tight, "mode"), path).allocations
    np.testing.assert_allclose(by_mode, [[0, 6 - 12 / np.e, 12 / np.e]])


@pytest.mark.parametrize("integer", [False, True])
def test_the_shrinking_horizon_is_the_static_plan_under_independence(integer):
    problem = replace(load_scenario("independent-20"), integer=integer)
    played = rollout(problem, ShrinkingHorizon(problem), paths_of(problem, 5)).allocations
    np.testing.assert_allclose(played, [Static(problem).plan.allocations] * 5, atol=1e-5)


@pytest.mark.parametrize("scenario", ["paper-20", "paper-50", "markov-20", "regimes-20"])
def test_the_tuned_shrinking_horizon_earns_what_the_bisection_does(scenario):
    paths = paths_of(problem := load_scenario(scenario), 40)
    revenues = [rollout(problem, ShrinkingHorizon(problem, tuned=t), paths)[1] for t in (1, 0)]
    np.testing.assert_allclose(*revenues, rtol=1e-6)


def test_sb3_evaluates_our_agents():
    env = Monitor(gym.make("SeqAlloc-v0"))
    env.reset(seed=0)
    mean, _ = evaluate_policy(ShrinkingHorizon("paper-20"), env, n_eval_episodes=20)
    assert mean == pytest.approx(40_000, rel=0.02)


def test_lookahead_gains_a_percent_on_paper_20():
    paths = paths_of(problem := load_scenario(), 1_000)
    ours, papers = (expected(problem, a(problem), paths) for a in (Lookahead, ShrinkingHorizon))
    assert ours.mean() > 1.01 * papers.mean()
    # Not bit for bit: under NumPy 1.26 one agent, run twice, differs in the last digit.
    np.testing.assert_allclose(expected(problem, Lookahead(problem, 0), paths), papers, rtol=1e-13)


@pytest.mark.parametrize(
    "problem",
    [
        *("paper-50", "paper-100", "independent-20", "markov-20", "bikes-24", "power-24"),
        Problem(np.linspace(1, 3, 12), 150, ar1(12, 0.9, spread=1), name="volatile"),
    ],
    ids=str,
)
def test_lookahead_is_never_significantly_worse(problem):
    paths = paths_of(problem := load_scenario(problem), 500)
    ours, papers = (expected(problem, a(problem), paths) for a in (Lookahead, ShrinkingHorizon))
    assert (ours - papers).mean() >= -2 * (ours - papers).std() / np.sqrt(len(paths))


@pytest.mark.parametrize("seed", range(4))
def test_the_optimal_policy_earns_its_stated_value_and_no_less_than_the_papers(seed):
    paths = paths_of(problem := random_markov(seed), 20_000)
    agent = Optimal(problem)
    earned = expected(problem, agent, paths)
    assert earned.mean() == pytest.approx(agent.value, abs=4 * earned.std() / np.sqrt(len(paths)))
    assert agent.grid_error < 1e-3 * agent.value
    gains = earned - expected(problem, ShrinkingHorizon(problem), paths)
    assert gains.mean() > -3 * gains.std() / np.sqrt(len(paths))


@pytest.mark.parametrize("integer", [False, True])
def test_the_optimum_is_the_static_plan_under_independence(integer):
    problem = small(ar1(correlation=0, level=4), budget=15, integer=integer)
    path, agent = paths_of(problem, 1), Optimal(problem)
    static = expected(problem, Static(problem), path)[0]
    assert agent.value == pytest.approx(static, rel=1e-6)
    assert expected(problem, agent, path)[0] == pytest.approx(static, rel=1e-5)


def test_the_optimum_holds_on_a_long_horizon():
    paths = paths_of(problem := small(ar1(120, 0.9)), 300)
    ours, papers = (expected(problem, a(problem), paths) for a in (Optimal, ShrinkingHorizon))
    assert (ours - papers).mean() > 2 * (ours - papers).std() / np.sqrt(len(paths))


def test_agents_say_what_they_lack():
    with pytest.raises(NotApplicableError, match="too long"):
        Optimal(small(ar1(546)))
    with pytest.raises(NotApplicableError, match="first-order Markov"):
        Optimal("paper-20")
    with pytest.raises(NotApplicableError, match="log-normal"):
        Lookahead("counts-20")
    with pytest.raises(InputError, match="Dict observations"):
        Static("paper-20").predict(np.zeros(42))
    with pytest.raises(InputError, match="for 50 periods"):
        Static("paper-50").predict(gym.make("SeqAlloc-v0").reset()[0])
