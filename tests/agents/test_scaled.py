import runpy

import gymnasium as gym
import numpy as np
import pytest
from problems import MODELS, ROOT, small

from alloc_agents import (
    PointForecast,
    Probing,
    ScaledAgent,
    ShrinkingHorizon,
    Static,
    scaled_policy,
)
from alloc_agents.simulation import rollout
from alloc_env import InputError, NotApplicableError, family_problems

both_tracks = pytest.mark.parametrize("sales_only", [False, True])


def paths_of(problem, count=50):
    return np.asarray(problem.demand.sample(np.random.default_rng(0), count), float)


def on_the_scaled_id(problem, policy, paths):
    envs = gym.make_vec("SeqAllocScaled-v0", len(paths), scenario=problem)
    observations, _ = envs.reset(options={"demand": paths})
    revenue = np.zeros(len(paths))
    for _ in range(problem.horizon):
        observations, _, _, _, info = envs.step(policy(observations))
        revenue += info["revenue"]
    return revenue


def reacts_to_everything(observations):
    return np.tanh(observations @ np.linspace(-0.3, 0.4, observations.shape[1]))[:, None]


@both_tracks
@pytest.mark.parametrize("integer", [False, True])
def test_a_scaled_agent_earns_what_its_policy_earns_on_the_id(sales_only, integer):
    problem = small(sales_only=sales_only, integer=integer)
    paths = paths_of(problem)
    found = rollout(problem, ScaledAgent(problem, reacts_to_everything), paths).revenue
    np.testing.assert_allclose(found, on_the_scaled_id(problem, reacts_to_everything, paths))


@both_tracks
def test_a_policy_with_memory_carries_its_state(sales_only):
    problem = small(sales_only=sales_only)
    paths, starts = paths_of(problem), []

    def act(observations, state, episode_start):
        starts.append(bool(episode_start.all()))
        state = (0 if state is None else state / 2) + reacts_to_everything(observations)
        return np.cos(3 * state) / 2, state

    found = rollout(problem, ScaledAgent(problem, act, recurrent=True), paths).revenue
    assert starts == [True] + [False] * 5
    memory = [None]

    def by_hand(observations):
        actions, memory[0] = act(observations, memory[0], np.zeros(1, bool))
        return actions

    np.testing.assert_allclose(found, on_the_scaled_id(problem, by_hand, paths))


@both_tracks
@pytest.mark.parametrize("model", ["lognormal", "mixture", "count copula"])
@pytest.mark.parametrize("kind", [ShrinkingHorizon, Static, PointForecast])
def test_a_scaled_policy_earns_what_its_agent_earns(kind, model, sales_only):
    counts = model == "count copula"
    problem = small(MODELS[model], sales_only=sales_only, integer=counts, budget=40)
    agent, paths = kind(problem), paths_of(problem)
    own = rollout(problem, agent, paths).revenue
    np.testing.assert_allclose(on_the_scaled_id(problem, scaled_policy(agent), paths), own, 1e-4)


def test_a_scaled_policy_plays_a_single_environment_to_its_end():
    env, policy = gym.make("SeqAllocScaled-v0"), scaled_policy(ShrinkingHorizon("paper-20"))
    observation, _ = env.reset(seed=0)
    for _ in range(20):
        action = policy(observation)
        assert action in env.action_space
        observation, *_ = env.step(action)
    assert policy(observation).tolist() == [-1]


def test_mistakes_are_named():
    problem = small()
    paths = paths_of(problem, 3)
    with pytest.raises(InputError, match="recurrent=True"):
        rollout(problem, ScaledAgent(problem, lambda seen: (seen[:, 0], None)), paths)
    with pytest.raises(InputError, match=r"shape \(3, 1\)"):
        rollout(problem, ScaledAgent(problem, lambda seen: seen), paths)
    with pytest.raises(InputError, match="same scenario and sales_only"):
        on_the_scaled_id(small(sales_only=True), scaled_policy(Static(problem)), paths)
    with pytest.raises(InputError, match="has a problem"):
        scaled_policy("static")


ON_FAMILIES = [
    {"family": "markov", "version": 0},
    {"family": "presale", "version": 0},
    {"family": "markov", "version": 1},
    {"family": "presale", "version": 1, "belief": True},
]


def episode_on_a_family(make_policy, version, **options):
    """Return a problem, a path, and what the policy for that problem earns on the path."""
    env = gym.make(f"SeqAllocRandom-v{version}", **options).unwrapped
    env.reset(seed=2)
    path = paths_of(env.problem, 1)
    observation, _ = env.reset(seed=2, options={"demand": path[0]})
    policy, revenue = make_policy(env.problem), 0
    for _ in range(env.problem.horizon):
        observation, *_, info = env.step(policy(observation))
        revenue += info["revenue"]
    return env.problem, path, revenue


@both_tracks
@pytest.mark.parametrize("keywords", ON_FAMILIES, ids=str)
def test_an_expert_on_a_family_earns_what_its_agent_earns(keywords, sales_only):
    kind = Probing if sales_only else ShrinkingHorizon
    problem, path, revenue = episode_on_a_family(
        lambda problem: scaled_policy(kind(problem), **keywords), sales_only=sales_only, **keywords
    )
    assert revenue == pytest.approx(rollout(problem, kind(problem), path).revenue[0], rel=1e-4)


@both_tracks
@pytest.mark.parametrize("keywords", ON_FAMILIES[2:], ids=str)
def test_a_scaled_agent_earns_what_its_policy_earns_on_v1(keywords, sales_only):
    def act(observations):
        return reacts_to_everything(np.atleast_2d(observations) / 5)[:, 0]

    problem, path, revenue = episode_on_a_family(
        lambda problem: act, sales_only=sales_only, horizon=12, **keywords
    )
    agent = ScaledAgent(problem, act, **keywords)
    assert rollout(problem, agent, path).revenue[0] == pytest.approx(revenue, rel=1e-5)


@pytest.mark.parametrize(
    ("given", "missing"),
    [
        ({}, "family='presale', version=1, belief=True"),
        ({"family": "presale"}, "version=1, belief=True"),
        ({"family": "presale", "version": 1}, "belief=True"),
    ],
)
def test_the_wrong_observation_is_answered_with_the_missing_keywords(given, missing):
    problem = family_problems("presale", sales_only=True)[0]
    agent = ScaledAgent(problem, lambda seen: seen @ np.zeros(145), **given)
    with pytest.raises(InputError, match=f"give ScaledAgent {missing}$"):
        rollout(problem, agent, paths_of(problem, 2))
    with pytest.raises(InputError, match=f"give scaled_policy {missing}$"):
        scaled_policy(Static(problem), **given)(np.zeros(145))


def test_a_policys_own_error_is_left_as_it_is():
    problem = family_problems("markov")[0]
    with pytest.raises(ZeroDivisionError):
        rollout(problem, ScaledAgent(problem, lambda seen: 1 / 0), paths_of(problem, 2))


@pytest.mark.parametrize("version", [0, 1])
def test_an_expert_refuses_another_episodes_problem(version):
    expert = scaled_policy(Static(family_problems("markov")[0]), family="markov", version=version)
    with pytest.raises(InputError, match="after each reset"):
        episode_on_a_family(lambda problem: expert, version)


def test_keywords_that_do_not_go_together_are_refused():
    longer = family_problems("presale", horizon=30)[0]
    with pytest.raises(NotApplicableError, match="other horizons need a policy for version=1"):
        ScaledAgent(longer, reacts_to_everything, family="presale")
    with pytest.raises(InputError, match="belief needs SeqAllocRandom-v1: give version=1"):
        ScaledAgent("presale-20", reacts_to_everything, family="presale", belief=True)
    with pytest.raises(InputError, match="version is for SeqAllocRandom, and needs family"):
        scaled_policy(Static(longer), version=1)


def test_the_example_learns_without_sb3():
    results = runpy.run_path(str(ROOT / "examples" / "train_without_sb3.py"))["results"]
    assert results["linear"].mean > 0.95 * results["static"].mean
