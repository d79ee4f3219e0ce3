import json
import subprocess
import sys
import zipfile
from dataclasses import replace
from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from problems import MODELS, SAMPLES, ar1, small
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from alloc_agents import (
    BatchedVecEnv,
    ExpectedReward,
    ForecastFeatures,
    PointForecast,
    ResidualAction,
    SB3Agent,
    ShrinkingHorizon,
    Static,
    load_policy,
    train,
)
from alloc_agents.agent import situation
from alloc_agents.learning.policy import SHIPPED, Policy, PolicyAgent, make_view, read_policy
from alloc_agents.learning.sb3_file import read_sb3_file
from alloc_agents.learning.settings import DEFAULT_STEPS, settings_for
from alloc_agents.learning.trainers import SB3Trainer
from alloc_agents.learning.views import InformedView
from alloc_agents.simulation import (
    Stream,
    expected_revenue,
    one_step_marginals,
    rollout,
    sample_paths,
)
from alloc_env import InputError, NotApplicableError, load_scenario
from alloc_env.scenario_file import fingerprint

both_learners = pytest.mark.parametrize("agent", ["ppo", "ppo-informed"])
WRAPPERS = (ForecastFeatures, ResidualAction, ExpectedReward)


def wrapped(problem, wrappers=WRAPPERS):
    env = gym.make("SeqAlloc-v0", scenario=problem)
    for wrapper in wrappers:
        env = wrapper(env)
    return env


def revenue(problem, agent, episodes=1_000):
    return rollout(problem, agent, sample_paths(problem, episodes, Stream.EVALUATION)).revenue


def test_ppo_learns_to_beat_the_static_plan(tmp_path):
    problem = small(ar1(correlation=0.97))
    log = train(problem, out=tmp_path / "p", steps=200_000).record["log"]
    gains = revenue(problem, load_policy(tmp_path / "p", problem)) - revenue(
        problem, Static(problem)
    )
    assert gains.mean() > 3 * gains.std() / np.sqrt(len(gains))
    assert log[0]["policy"] < log[0]["static"] < log[-1]["policy"] < log[-1]["oracle"]
    assert len((tmp_path / "p.log.csv").read_text().splitlines()) == len(log) + 1


@both_learners
def test_an_interrupted_run_resumes_to_the_same_bytes(agent, tmp_path):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    train(small(), agent, out=tmp_path / "whole", steps=15_000)
    with pytest.raises(KeyboardInterrupt):
        train(small(), agent, out=tmp_path / "broken", steps=15_000, progress=interrupt)
    assert load_policy(tmp_path / "broken.checkpoint", small()).record["steps"] > 7_500
    steps = []
    train(
        small(), agent, out=tmp_path / "broken", steps=15_000, progress=lambda d, _: steps.append(d)
    )
    assert steps[0] > 7_500
    assert (tmp_path / "broken").read_bytes() == (tmp_path / "whole").read_bytes()
    assert not (tmp_path / "broken.checkpoint").exists()


def test_earlier_work_is_kept_unless_restarted(tmp_path):
    out = tmp_path / "p"
    train(small(), out=out, steps=1, tensorboard=tmp_path / "board")
    assert b"revenue/policy" in next((tmp_path / "board").iterdir()).read_bytes()
    before = out.read_bytes()
    train(small(), out=out, steps=1, progress=pytest.fail)
    with pytest.raises(InputError, match="seed differs"):
        train(small(), out=out, steps=1, seed=1)
    assert out.read_bytes() == before
    first = read_policy(out)
    other = train(small(), out=out, steps=1, seed=1, restart=True)
    assert not np.array_equal(other.arrays["actor.0.weight"], first.arrays["actor.0.weight"])
    assert read_policy(out).record["seed"] == 1


@both_learners
@pytest.mark.parametrize("model", ["singular", "mixture", "count copula"])
def test_any_model_can_be_trained_on(agent, model, tmp_path):
    problem = small(MODELS[model], integer=model == "count copula")
    train(problem, agent, out=tmp_path / "p", steps=1)
    assert revenue(problem, load_policy(tmp_path / "p", problem), 10).min() > 0


def test_the_numpy_policy_acts_as_the_torch_one_does():
    problem = small()
    learner = SB3Trainer(
        BatchedVecEnv(512, problem, "informed"), 6, settings_for("ppo-informed", 6, 1), 0
    )
    learner.update(0, seed=0)
    record = {"agent": "ppo-informed", "problem_hash": fingerprint(problem)}
    ours = PolicyAgent(problem, Policy(record, learner.arrays()))
    theirs = SB3Agent(problem, learner._model)
    np.testing.assert_allclose(revenue(problem, ours), revenue(problem, theirs), rtol=1e-6)


def test_ppo_is_shown_nothing_of_the_models_correlations():
    arrays = read_policy(SAMPLES / "policy-1-ppo.npz").arrays
    seen = []
    for problem in (small(), small(ar1(correlation=-0.5))):
        view = make_view("ppo", problem, arrays)
        shown = view.see(situation(view.forecaster, np.array([40.0]), np.array([[9.0, 30]])))
        units = view.allocation(shown, np.array([0.2]))
        seen.append([*shown.features[0], *units, *view.reward(shown.now, units, np.array([12.0]))])
    np.testing.assert_allclose(*seen, rtol=1e-5)


@pytest.mark.parametrize(("agent", "action"), [("ppo", 28.046527), ("ppo-informed", 23.629092)])
def test_format_1_gives_its_actions_in_a_new_process_without_torch(agent, action):
    code = (
        "import sys; sys.modules['torch'] = None; from alloc_agents import load_policy;"
        "seen = {'time': 2, 'remaining_budget': [50], 'demand_history': [9, 30, 0, 0, 0, 0]};"
        "print(load_policy(*sys.argv[1:]).predict(seen)[0].item())"
    )
    files = [SAMPLES / f"policy-1-{agent}.npz", SAMPLES / "policy-1-scenario.json"]
    printed = subprocess.check_output([sys.executable, "-c", code, *files])
    assert float(printed) == pytest.approx(action, rel=1e-6)


def test_a_policy_is_refused_on_another_problem_or_from_a_newer_format(tmp_path):
    with pytest.raises(NotApplicableError, match=r"trained for 'paper-20'.*not for 'markov-20'"):
        load_policy(SHIPPED / "paper-20.ppo.npz", "markov-20")
    with pytest.raises(NotApplicableError, match="no policy is shipped"):
        load_policy("ppo", replace(load_scenario(), budget=400))
    with zipfile.ZipFile(tmp_path / "new.npz", "w") as archive:
        archive.writestr("policy.json", json.dumps({"format": 2}))
    with pytest.raises(InputError, match="format 2 is newer"):
        load_policy(tmp_path / "new.npz", "paper-20")


@pytest.mark.parametrize(
    "scenario", ["paper-20", "paper-50", "paper-100", "paper-200", "markov-20", "regimes-20"]
)
def test_the_shipped_policies_reach_their_documented_scores(scenario):
    problem = load_scenario(scenario)
    plain, informed = (load_policy(agent, problem) for agent in ("ppo", "ppo-informed"))
    for record in (plain.record, informed.record):
        assert (record["seed"], record["steps_requested"]) == (0, DEFAULT_STEPS)
    agents = plain, informed, ShrinkingHorizon(problem), Static(problem)
    ppo, corrected, papers, static = (
        revenue(problem, a, 20_000 // problem.horizon) for a in agents
    )
    assert (ppo - static).mean() > 3 * (ppo - static).std() / np.sqrt(len(ppo))
    assert corrected.mean() > (1.008 if scenario == "paper-20" else 0.997) * papers.mean()


@pytest.mark.parametrize("view", ["scaled", "informed"])
def test_the_batched_vec_env_is_the_single_environment(view):
    problem = small()
    single = (
        gym.make("SeqAllocScaled-v0", scenario=problem) if view == "scaled" else wrapped(problem)
    )
    envs, paths = BatchedVecEnv(2, problem, view), sample_paths(problem, 2, Stream.EVALUATION)
    envs.set_options([{"demand": path} for path in paths])
    np.testing.assert_allclose(envs.reset()[1], single.reset(options={"demand": paths[1]})[0], 1e-5)
    total = 0
    for action in np.linspace(-0.9, 0.9, 6):
        observations, rewards, dones, infos = envs.step(np.full((2, 1), action))
        observation, reward, done, _, info = single.step(np.array([action]))
        total += info["revenue"]
        last = infos[1]["terminal_observation"] if done else observations[1]
        np.testing.assert_allclose(last, observation, atol=1e-5)
        assert (rewards[1], dones[1]) == (pytest.approx(reward, abs=1e-5), done)
    assert infos[1]["episode"] == {"r": pytest.approx(total), "l": 6}
    np.testing.assert_allclose(observations[1], single.reset()[0], 1e-5)


def test_the_wrappers_pass_the_checkers_and_work_in_any_order():
    sb3_check_env(wrapped("paper-20"))
    with pytest.warns(UserWarning, match="wrapper applied"):
        check_env(wrapped("paper-20"), skip_render_check=True)
    rewards = set()
    for order in permutations(WRAPPERS):
        (env := wrapped(small(), order)).reset(seed=0)
        rewards.add(tuple(env.step(np.array([0.3]))[1] for _ in range(6)))
    assert len(rewards) == 1
    with pytest.raises(InputError, match="wraps a single SeqAlloc-v0"):
        ResidualAction(gym.make("SeqAllocScaled-v0"))


def test_a_zero_correction_is_the_shrinking_horizon():
    path = sample_paths(problem := small(), 1, Stream.EVALUATION)
    (env := wrapped(problem)).reset(options={"demand": path})
    spent = [env.step(np.zeros(1))[4]["allocation"] for _ in range(6)]
    np.testing.assert_allclose(spent, rollout(problem, ShrinkingHorizon(problem), path)[0][0])


def test_the_shaped_return_is_expected_revenue_up_to_what_no_action_changes():
    path = sample_paths(problem := small(), 1, Stream.EVALUATION)
    plans = [
        rollout(problem, PointForecast(problem), path)[0],
        np.zeros((1, 6)),
        np.full((1, 6), 3),
    ]
    scale, offsets = InformedView(problem).units.reward_unit / 4, []
    for plan in plans:
        (env := wrapped(problem, [ExpectedReward])).reset(options={"demand": path})
        shaped = sum(env.step(np.array([units], float))[1] for units in plan[0])
        earned = expected_revenue(problem, one_step_marginals(problem, path), plan)[0]
        offsets.append(earned - scale * shaped)
    np.testing.assert_allclose(offsets, offsets[0])


@pytest.mark.parametrize(
    ("algorithm", "policy", "make", "options"),
    [
        (PPO, "MultiInputPolicy", "SeqAlloc-v0", {"policy_kwargs": {"net_arch": []}}),
        (A2C, "MlpPolicy", "SeqAllocScaled-v0", {"use_sde": True}),
        (SAC, "MlpPolicy", "SeqAllocScaled-v0", {"buffer_size": 10}),
        (TD3, "MlpPolicy", wrapped, {"buffer_size": 10}),
        (RecurrentPPO, "MlpLstmPolicy", "SeqAllocScaled-v0", {}),
    ],
)
def test_an_sb3_zip_earns_what_it_does_in_its_own_environment(
    algorithm, policy, make, options, tmp_path
):
    problem = small()
    env = gym.make(make, scenario=problem) if isinstance(make, str) else make(problem)
    model = algorithm(policy, env, gamma=1, seed=0, **options)
    if head := getattr(model.policy, "action_net", None):  # so that observations matter
        head.weight.data.abs_().mul_(30)
    model.save(tmp_path / "model.zip")
    path, state, total = sample_paths(problem, 1, Stream.EVALUATION), None, 0
    observation, _ = env.reset(options={"demand": path})
    for time in range(6):
        action, state = model.predict(observation, state, np.array([time == 0]), deterministic=True)
        observation, _, _, _, info = env.step(action)
        total += info["revenue"]
    loaded = read_sb3_file(tmp_path / "model.zip").load()
    assert revenue(problem, SB3Agent(problem, loaded), 3)[0] == pytest.approx(total, rel=1e-5)
    assert total > 0
    with pytest.raises(NotApplicableError, match=r"spaces|for another problem than 'paper-20'"):
        SB3Agent("paper-20", loaded)


def test_the_batched_vec_env_keeps_sb3s_contract():
    def seen(options):
        envs = BatchedVecEnv(3, small())
        envs.seed(0)
        envs.set_options(options)
        envs.reset()
        return envs.step(np.zeros((3, 1)))[0][:, 8].tolist()

    drawn, replayed = seen(None), seen({"demand": np.ones(6)})
    assert len(set(drawn)) == 3
    assert len(set(replayed)) == 1
    assert seen([{}, {"demand": np.ones(6)}, {}]) == [drawn[0], replayed[0], drawn[2]]
    assert seen([{"demand": np.ones(6)}, {}, {}]) == [replayed[0], *drawn[1:]]

    envs, single = BatchedVecEnv(3, small()), gym.make("SeqAllocScaled-v0", scenario=small())
    assert envs.get_attr("observation_space", [0, 2]) == [single.observation_space] * 2
    assert envs.get_attr("problem", 1) == [envs.problem]
    with pytest.raises(AttributeError):
        envs.get_attr("num_envs")


def test_options_wait_for_the_next_call_of_reset():
    envs = BatchedVecEnv(2, small())
    envs.reset()
    envs.set_options({"demand": np.ones(6)})
    after_autoreset = [envs.step(np.zeros((2, 1)))[0] for _ in range(7)][-1]
    assert after_autoreset[0, 8] != after_autoreset[1, 8]
    envs.reset()
    assert len(set(envs.step(np.zeros((2, 1)))[0][:, 8])) == 1
