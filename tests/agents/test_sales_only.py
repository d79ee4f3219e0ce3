from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from problems import MODELS, SAMPLES, ar1, small
from scipy import stats
from stable_baselines3 import PPO

from alloc_agents import (
    BatchedVecEnv,
    ExpectedReward,
    Lookahead,
    Optimal,
    PointForecast,
    Probing,
    RollForward,
    SalesAsDemand,
    SB3Agent,
    ShrinkingHorizon,
    Static,
    load_policy,
    oracle,
    train,
)
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_env import (
    Copula,
    InputError,
    LogNormal,
    Mixture,
    NotApplicableError,
    Problem,
    family_problems,
    load_scenario,
)


def curious(problem):
    return Probing(problem, curiosity=0.3)


AGENTS = [RollForward, Static, SalesAsDemand, PointForecast, ShrinkingHorizon, curious]


def hidden(name):
    return replace(load_scenario(name), sales_only=True)


def revenue(problem, agent, episodes=1_000):
    return rollout(problem, agent, sample_paths(problem, episodes, Stream.EVALUATION)).revenue


def two_regimes(prices, budget, first, second, chance=0.4, log_std=0.3, **options):
    cov = log_std**2 * np.eye(len(prices))
    parts = [LogNormal(np.log(means), cov) for means in (first, second)]
    return Problem(prices, budget, Mixture([1 - chance, chance], parts), **options)


TINY = two_regimes([1, 3, 7], 9, [1, 5, 0.7], [2.5, 5, 6], sales_only=True)


@pytest.mark.parametrize(
    ("kind", "integer"),
    [
        *((kind, False) for kind in MODELS if kind != "own"),
        ("lognormal", True),
        ("count copula", True),
    ],
)
def test_no_agent_is_moved_by_the_demand_beyond_a_sell_out(kind, integer):
    problem = small(MODELS[kind], sales_only=True, integer=integer)
    paths = sample_paths(problem, 10, Stream.EVALUATION)
    for build in AGENTS:
        allocations = rollout(problem, build(problem), paths).allocations
        larger = np.where(paths >= allocations, 3 * paths + 1, paths)
        assert np.array_equal(rollout(problem, build(problem), larger).allocations, allocations)


@pytest.mark.parametrize("build", [ShrinkingHorizon, curious, lambda p: Lookahead(p, 0.5)])
def test_one_at_a_time_without_state_equals_the_batch(build):
    problem = small(sales_only=True)
    agent, env = build(problem), gym.make("SeqAlloc-v0", scenario=problem)
    paths = sample_paths(problem, 3, Stream.EVALUATION)
    for path, batched in zip(paths, rollout(problem, agent, paths).allocations, strict=True):
        observation, _ = env.reset(options={"demand": path})
        for expected in batched:
            observation, _, _, _, info = env.step(agent.predict(observation)[0])
            assert info["allocation"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("scenario", "prototype"),
    [("paper-20", 91.3), ("markov-20", 92.8), ("bikes-24", 93.3), ("power-24", 96.8)],
)
def test_the_shrinking_horizon_keeps_its_share_and_sales_as_demand_does_not(scenario, prototype):
    problem = hidden(scenario)
    best = oracle(problem, sample_paths(problem, 2_000, Stream.EVALUATION)).revenue.mean()
    right, wrong = (revenue(problem, b(problem), 2_000) for b in (ShrinkingHorizon, SalesAsDemand))
    assert 100 * right.mean() / best > prototype - 0.3
    assert 100 * wrong.mean() / best < prototype - 2.5


def brute_force(problem):
    """Over whole allocations, with each period's demand in 150 cells and beliefs kept exactly."""
    regimes = [stats.lognorm(0.3, scale=np.exp(c.log_mean)) for c in problem.demand.components]
    edges = np.linspace(0, problem.budget, 15 * int(problem.budget) + 1)
    beyond = np.stack([regime.sf(edges[:, None]) for regime in regimes])  # (2, edges, T)
    middles = (edges[1:] + edges[:-1]) / 2

    def value(time, weights, budget):
        """`weights` are (histories, 2) joint chances, and so the values are not normalised."""
        if time == problem.horizon:
            return np.zeros(len(weights))
        best = np.zeros(len(weights))
        for units in range(budget + 1) if time < problem.horizon - 1 else [budget]:
            cut = 15 * units
            cells = -np.diff(beyond[:, : cut + 1, time])
            events = np.column_stack([cells, beyond[:, cut, time]])  # the last is a sell-out
            earned = problem.prices[time] * weights @ events @ np.append(middles[:cut], units)
            if time < problem.horizon - 1:
                after = (weights[:, None] * events.T).reshape(-1, 2)
                earned += value(time + 1, after, budget - units).reshape(len(weights), -1).sum(1)
            best = np.maximum(best, earned)
        return best

    return value(0, problem.demand.weights[None], int(problem.budget)).item()


def test_the_optimum_is_that_of_brute_force():
    problem = replace(TINY, integer=True)
    assert Optimal(problem).value == pytest.approx(brute_force(problem), rel=1e-3)
    assert Optimal(problem).value > 1.03 * revenue(problem, ShrinkingHorizon(problem)).mean()


@pytest.mark.parametrize("options", [{}, {"sales_only": False}, {"integer": True}])
def test_the_optimal_policy_earns_its_stated_value(options):
    problem = replace(TINY, **options)
    agent = Optimal(problem)
    earned = revenue(problem, agent, 100_000)
    assert earned.mean() == pytest.approx(agent.value, abs=3 * stats.sem(earned))
    assert agent.grid_error < 1e-3 * agent.value


@pytest.mark.parametrize("model", [ar1(correlation=0), Copula(np.eye(6), [stats.poisson(9)] * 6)])
def test_with_independent_demand_the_static_plan_is_optimal(model):
    problem = small(model, sales_only=True)
    agent, static = Optimal(problem), revenue(problem, Static(problem), 20_000)
    assert agent.value == pytest.approx(static.mean(), abs=3 * stats.sem(static))
    assert revenue(problem, agent, 20_000).mean() == pytest.approx(static.mean(), rel=1e-4)


@cache
def presale_optimum():
    return revenue(hidden("presale-20"), Optimal("presale-20", sales_only=True)).mean()


def test_probing_nearly_reaches_the_optimum_of_presale_20():
    problem = hidden("presale-20")
    assert revenue(problem, Static(problem)).mean() < 0.78 * presale_optimum()
    assert 0.98 < revenue(problem, Probing(problem, 0.16)).mean() / presale_optimum() < 1.001


def test_probing_finds_a_curiosity_that_nearly_reaches_the_optimum():
    problem = two_regimes([1, 1, 3, 3, 7], 16, [1, 1, 5, 5, 1], [2, 2, 5, 5, 12], sales_only=True)
    agents = Probing(problem), ShrinkingHorizon(problem), Optimal(problem)
    probing, papers, best = (revenue(problem, agent).mean() for agent in agents)
    assert papers < 0.95 * best
    assert 0.98 * best < probing < 1.001 * best


def test_probing_needs_no_tuning_on_a_family(monkeypatch):
    monkeypatch.setattr("alloc_agents.reference.probing.best_setting", pytest.fail)
    problem = family_problems("presale", sales_only=True)[0]
    assert Probing(problem).curiosity > 0
    assert Probing(family_problems("markov", sales_only=True)[0]).curiosity == 0


def test_probing_never_probes_where_there_is_nothing_to_learn():
    assert Probing(small(ar1(correlation=0)), sales_only=True).curiosity == 0


def test_the_shipped_ppo_nearly_reaches_the_optimum_of_presale_20():
    agent = load_policy("ppo", "presale-20", sales_only=True)
    assert revenue(agent.problem, agent).mean() > 0.95 * presale_optimum()


@pytest.mark.parametrize("scenario", ["paper-20", "markov-20", "bikes-24"])
def test_the_shipped_ppo_beats_the_static_plan(scenario):
    problem = hidden(scenario)
    gains = revenue(problem, load_policy("ppo", problem)) - revenue(problem, Static(problem))
    assert gains.mean() > 3 * stats.sem(gains)


def test_ppo_learns_from_sales_alone(tmp_path):
    """No allocation can pass the budget, so demand that is larger still must change nothing."""

    class Inflated(LogNormal):
        def sample(self, rng, count):
            demand = super().sample(rng, count)
            return np.where(demand > 30, 10 * demand, demand)

    policies = []
    for kind in (LogNormal, Inflated):
        problem = small(kind(ar1().log_mean, ar1().log_cov), budget=30)
        out = tmp_path / kind.__name__
        policies.append(train(problem, out=out, steps=8_000, sales_only=True).arrays)
    assert all(np.array_equal(policies[0][key], policies[1][key]) for key in policies[0])


def test_the_batched_vec_env_is_the_single_environment():
    envs = BatchedVecEnv(2, small(), sales_only=True, integer=True)
    single = gym.make("SeqAllocScaled-v0", scenario=small(), sales_only=True, integer=True)
    path = sample_paths(small(), 1, Stream.EVALUATION)[0]
    envs.set_options({"demand": path})
    assert envs.reset()[1].tolist() == single.reset(options={"demand": path})[0].tolist()
    for action in (0.9, -1, 0, 0.7, 0):
        (observations, rewards, _, _), theirs = (
            envs.step(np.full((2, 1), action)),
            single.step([action]),
        )
        assert [*observations[1], rewards[1]] == pytest.approx([*theirs[0], theirs[1]], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "policy"), [("SeqAlloc-v0", "MultiInputPolicy"), ("SeqAllocScaled-v0", "MlpPolicy")]
)
def test_an_sb3_model_is_scored_only_on_what_it_was_made_for(name, policy):
    problem = small(sales_only=True)
    env = gym.make(name, scenario=problem)
    model = PPO(policy, env, seed=0)
    model.policy.action_net.weight.data.abs_().mul_(60)  # so that observations matter
    observation, total = (
        env.reset(options={"demand": sample_paths(problem, 1, Stream.EVALUATION)})[0],
        0,
    )
    for _ in range(6):
        observation, _, _, _, info = env.step(model.predict(observation, deterministic=True)[0])
        total += info["revenue"]
    assert revenue(problem, SB3Agent(problem, model), 1) == pytest.approx(total, rel=1e-5)
    with pytest.raises(NotApplicableError, match="never scored with --sales-only"):
        SB3Agent(problem, PPO(policy, gym.make(name, scenario=small())))
    with pytest.raises(NotApplicableError, match="sales only"):
        SB3Agent(small(), model)


def test_what_was_made_for_seen_demand_is_refused(tmp_path):
    problem = small(sales_only=True)
    with pytest.raises(InputError, match="made for a demand_history"):
        revenue(problem, ShrinkingHorizon(small()))
    with pytest.raises(InputError, match="made for a sales_history"):
        revenue(small(), Static(problem))
    with pytest.raises(NotApplicableError, match="trained on seen demand"):
        load_policy(SAMPLES / "policy-1-ppo.npz", problem)
    with pytest.raises(NotApplicableError, match="sell-out hides"):
        ExpectedReward(gym.make("SeqAlloc-v0", sales_only=True))
    with pytest.raises(NotApplicableError, match="ppo-informed cannot learn"):
        train(problem, "ppo-informed", out=tmp_path / "p")
    with pytest.raises(NotApplicableError, match="needs condition_on_sales"):
        ShrinkingHorizon(small(MODELS["own"]), sales_only=True)
    with pytest.raises(NotApplicableError, match="independent periods"):
        Optimal(problem)
