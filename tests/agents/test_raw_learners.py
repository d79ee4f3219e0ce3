"""`pathwise` and `plain-ppo`, on scenarios and on families."""

import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from problems import MODELS, SAMPLES, ar1, small

from alloc_agents import BatchedVecEnv, Optimal, ScaledAgent, Static, load_policy, train
from alloc_agents.learning.encoders import FlatEncoder
from alloc_agents.learning.network import Standardiser
from alloc_agents.learning.policy import SHIPPED, Policy, PolicyAgent, read_policy
from alloc_agents.learning.runs import Run, prepare, updates
from alloc_agents.learning.settings import PlainSettings, settings_for
from alloc_agents.learning.trainers import PPOTrainer, SB3Trainer
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_env import InputError, NotApplicableError, family_problems, load_scenario
from alloc_env.families import FAMILIES
from alloc_env.random_env import scaled_envs
from alloc_env.scenario_file import fingerprint
from alloc_env.tasks import FamilyTask
from alloc_env.units import scaled_units

both_agents = pytest.mark.parametrize("agent", ["pathwise", "plain-ppo"])
both_tracks = pytest.mark.parametrize("sales_only", [False, True])
TASKS = {"lognormal": small(), "counts": small(MODELS["count copula"]), **dict.fromkeys(FAMILIES)}


def task_for(name, **options):
    return (
        replace(TASKS[name], **options) if TASKS[name] else FamilyTask(name, version=0, **options)
    )


def start(task, size):
    envs = scaled_envs(size, task)
    return envs, envs.reset(seed=0)[0]


def weights_for(observations):
    return np.random.default_rng(0).normal(0, 0.15, observations.shape[1])


def play(envs, observations, act):
    shown, rewards = [], []
    for _ in range(envs._problem.horizon):
        shown.append(observations)
        observations, reward, *_ = envs.step(act(observations))
        rewards.append(reward)
    return np.array(shown), np.array(rewards)


def test_an_update_of_plain_ppo_is_that_of_stable_baselines3():
    """Both start from the same weights, and learn from the episodes that ours played."""
    settings = PlainSettings(
        environments=16,
        noise=(0.6, 0.15),
        minibatches=1,
        epochs=8,
        reward_scale=0.5,
        learning_rate=0.02,
        activation="tanh",
    )
    unchanged = Standardiser(np.zeros(14, "f4"), np.float32(1))
    ours = PPOTrainer(small(), lambda: FlatEncoder(unchanged), settings, 0)
    theirs = SB3Trainer(BatchedVecEnv(16, small()), 6, settings, seed=1)
    for (_, own), (_, other) in zip(ours._parameters(), theirs._parameters(), strict=True):
        assert own.norm().item() == pytest.approx(other.norm().item(), rel=1e-4)
        other.data.copy_(own)
    model, steps, step = theirs._model, [], ours._envs.step
    model.policy.log_std.fill_(np.log(0.3))  # both schedules, halfway through a run
    theirs._rate = 0.01

    def recorded(actions):
        steps.append((ours._envs._observe(), actions.copy()[:, None], (result := step(actions))[1]))
        return result

    ours._envs.step, before = recorded, ours.arrays()
    ours.update(0.5, seed=0)
    with torch.no_grad():
        for time, (seen, actions, rewards) in enumerate(steps):
            values, densities, _ = model.policy.evaluate_actions(
                *map(torch.tensor, (seen, actions))
            )
            model.rollout_buffer.add(
                seen, actions, rewards / 2, np.full(16, time == 0), values, densities
            )
    model.rollout_buffer.compute_returns_and_advantage(torch.zeros(16), np.ones(16, bool))
    model.train()
    assert model.logger.name_to_value["train/clip_fraction"] > 0.05
    for name, expected in theirs.arrays().items():
        if name in before:
            assert np.abs(expected - before[name]).max() > 1e-3
            np.testing.assert_allclose(ours.arrays()[name], expected, atol=2e-5)


@pytest.mark.parametrize(("agent", "steps"), [("pathwise", 120_000), ("plain-ppo", 80_000)])
def test_it_learns_to_beat_the_static_plan(agent, steps, tmp_path):
    problem = small(ar1(correlation=0.97, spread=0.8))
    log = train(problem, agent, out=tmp_path / "p", steps=steps).record["log"]
    paths = sample_paths(problem, 1_000, Stream.EVALUATION)
    agents = load_policy(tmp_path / "p", problem), Static(problem), Optimal(problem)
    ours, static, best = (rollout(problem, each, paths).revenue.mean() for each in agents)
    assert ours - static > (best - static) / 3
    assert log[0]["policy"] < log[0]["static"] < log[-1]["policy"] < log[-1]["oracle"]


@both_agents
@pytest.mark.parametrize("name", ["lognormal", "presale"])
def test_the_numpy_policy_acts_as_the_torch_one_does(agent, name):
    run = Run(task_for(name, sales_only=name == "presale"), agent, 1, seed=0)
    (learner, fixed, _), generator = prepare(run), torch.Generator().manual_seed(0)
    for parameter in dict(learner._parameters()).values():
        torch.nn.init.normal_(parameter, std=0.1, generator=generator)

    def act(seen):
        if agent == "pathwise":
            return learner._act(torch.tensor(seen)).detach().numpy()
        return learner._evaluate(learner._encoder.prepare(torch.tensor(seen)))[0].detach().numpy()

    problem = run.task if TASKS[name] else family_problems(name, sales_only=True)[0]
    ours = PolicyAgent(problem, Policy(run.record, fixed | learner.arrays()))
    theirs = ScaledAgent(problem, act, family=run.record.get("family"))
    paths = sample_paths(problem, 20, Stream.EVALUATION)
    allocations = [rollout(problem, each, paths).allocations for each in (ours, theirs)]
    np.testing.assert_allclose(*allocations, atol=2e-3)
    assert allocations[0].std(axis=0).max() > 0.01


@pytest.fixture(scope="module")
def policies(tmp_path_factory):
    """Each agent's file, after a short run on the markov family."""
    folder = tmp_path_factory.mktemp("policies")
    for agent in ("pathwise", "plain-ppo"):
        train(agent=agent, family="markov", out=folder / agent, steps=15_000)
    return folder


@both_agents
def test_an_interrupted_run_on_a_family_resumes_to_the_same_bytes(agent, policies, tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    run = {"agent": agent, "family": "markov", "out": tmp_path / "p", "steps": 15_000}
    with pytest.raises(KeyboardInterrupt):
        train(**run, progress=interrupt)
    assert (
        load_policy(tmp_path / "p.checkpoint", family_problems("markov")[0]).record["steps"]
        < 15_000
    )
    with pytest.raises(InputError, match="its family differs"):
        train(**run | {"family": "presale"})
    train(**run)
    assert (tmp_path / "p").read_bytes() == (policies / agent).read_bytes()


@both_agents
def test_training_on_a_family_draws_only_new_problems(agent, monkeypatch, tmp_path):
    dealt, draw = [], FamilyTask.draw

    def recorded(task, rng, size):
        problems = draw(task, rng, size)
        dealt.extend(problems.budget if size > 1 else [])  # one alone only sets up the spaces
        return problems

    monkeypatch.setattr(FamilyTask, "draw", recorded)
    monkeypatch.setattr("alloc_env.random_env.fixed_arrays", pytest.fail)
    record = train(agent=agent, family="markov", out=tmp_path / "p", steps=15_000).record
    assert len(set(dealt)) == len(dealt) >= record["steps"] / 20


@both_agents
def test_it_learns_from_sales_alone(agent):
    """No allocation can pass the budget, so demand that is larger still must change nothing."""

    class Inflated(type(ar1())):
        def sample(self, rng, count):
            demand = super().sample(rng, count)
            return np.where(demand > 30, 10 * demand, demand)

    arrays = []
    for model in (ar1(), Inflated(ar1().log_mean, ar1().log_cov)):
        run = Run(small(model, budget=30, sales_only=True), agent, 5_000, seed=0)
        arrays.append([*updates(run)][-1][0].arrays)
    assert all(np.array_equal(arrays[0][key], arrays[1][key]) for key in arrays[0])


def test_a_policy_for_another_family_or_id_is_refused_by_name(policies):
    markov, presale = (family_problems(family, "shifted")[3] for family in FAMILIES)
    assert load_policy(policies / "pathwise", markov).record["family"] == "markov"
    for problem in (presale, load_scenario("markov-20")):
        with pytest.raises(NotApplicableError, match=f"family 'markov'.*not for '{problem.name}'"):
            load_policy(policies / "pathwise", problem)
    with pytest.raises(NotApplicableError, match="scenario 'markov-20', not for the family 'mar"):
        load_policy(SHIPPED / "markov-20.ppo.npz", markov)
    with pytest.raises(NotApplicableError, match="trained on seen demand"):
        load_policy(policies / "pathwise", markov, sales_only=True)


@pytest.mark.parametrize(
    ("record", "arrays", "message"),
    [
        ({"settings": {"activation": "swish"}}, {}, "activation"),
        ({"settings": None}, {}, "activation"),
        ({}, {"input.std": np.zeros(83)}, "input statistics"),
        ({}, {"input.mean": np.zeros(5)}, "input statistics"),
        ({"family": ["markov"]}, {}, "family"),
        ({"agent": "ppo"}, {}, "family"),
    ],
)
def test_a_damaged_policy_is_refused(record, arrays, message, policies):
    whole = read_policy(policies / "pathwise")
    with pytest.raises(InputError, match=message):
        PolicyAgent(
            family_problems("markov")[0], Policy(whole.record | record, whole.arrays | arrays)
        )


def test_stored_policies_give_their_actions_in_a_new_process_without_torch():
    code = (
        "import sys; sys.modules['torch'] = None;"
        "from alloc_agents import load_policy; from alloc_env import family_problems;"
        "seen = {'time': 9, 'remaining_budget': [300], 'sales_history': [9, 14, 8] * 3 + [0] * 11,"
        " 'allocation_history': [9, 20, 9] * 3 + [0] * 11};"
        "problem = family_problems('presale', sales_only=True)[0];"
        "[print(load_policy(file, problem).predict(seen)[0].item()) for file in sys.argv[1:]]"
    )
    files = [SAMPLES / f"policy-1-{agent}.npz" for agent in ("pathwise", "plain-ppo")]
    printed = subprocess.check_output([sys.executable, "-c", code, *files])
    assert [*map(float, printed.split())] == pytest.approx([36.696409, 34.440609], rel=1e-5)


def test_what_cannot_be_trained_on_a_family_is_refused(tmp_path):
    out = tmp_path / "p"
    with pytest.raises(InputError, match=r"ppo has features of one scenario.*--agent pathwise"):
        train(family="markov", out=out)
    with pytest.raises(InputError, match="a scenario or a family, not both"):
        train("paper-20", "pathwise", family="markov", out=out)
    with pytest.raises(InputError, match="choose from markov, presale"):
        train(agent="pathwise", family="paper", out=out)
    with pytest.raises(InputError, match="not for a family"):
        BatchedVecEnv(2, view="informed", family="markov")
    with pytest.raises(InputError, match="needs a family"):
        BatchedVecEnv(2, split="test")
    assert not any(tmp_path.iterdir())


@both_tracks
@pytest.mark.parametrize("family", FAMILIES)
def test_a_scaled_agent_earns_what_its_policy_earns_on_the_random_id(family, sales_only):
    envs, first = start(FamilyTask(family, "shifted", sales_only=sales_only, version=0), 3)
    weights, paths = weights_for(first), envs._paths

    def act(observations):
        return np.tanh(observations @ weights)

    problems, rewards = envs.problems, play(envs, first, act)[1].sum(axis=0)
    for problem, path, reward in zip(problems, paths, rewards, strict=True):
        revenue = rollout(problem, ScaledAgent(problem, act, family=family), path[None]).revenue
        assert revenue[0] == pytest.approx(reward * scaled_units(problem).reward_unit, rel=1e-5)
    with pytest.raises(
        NotApplicableError, match=f"'paper-20' is not a problem of the family '{family}'"
    ):
        ScaledAgent("paper-20", act, family=family)


@both_tracks
def test_the_batched_vec_env_is_the_random_id(sales_only):
    ours = BatchedVecEnv(3, family="presale", sales_only=sales_only)
    theirs = gym.make_vec(
        "SeqAllocRandom-v0", 3, family="presale", sales_only=sales_only, autoreset_mode="SameStep"
    )
    ours.seed(5)
    assert np.array_equal(ours.reset(), theirs.reset(seed=5)[0])
    for actions in np.random.default_rng(0).uniform(-1, 1, (25, 3, 1)):
        (observations, rewards, dones, _), expected = ours.step(actions), theirs.step(actions)
        assert np.array_equal(observations, expected[0])
        assert (rewards.tolist(), dones.tolist()) == (pytest.approx(expected[1]), [*expected[2]])
    assert [*map(fingerprint, ours.get_attr("problem", [2, 0]))] == [
        fingerprint(theirs.problems[row]) for row in (2, 0)
    ]


def test_a_batched_vec_env_keeps_its_problem():
    envs = BatchedVecEnv(2, small())
    with pytest.raises(AttributeError):
        envs.problem = small(budget=5)
    envs.set_options({"scenario": "paper-20"})
    with pytest.raises(InputError, match="reset cannot change 'scenario'"):
        envs.reset()


def test_the_command_trains_seeds_on_a_family_and_summarizes_their_validation(run, tmp_path):
    common = ("train", "--family", "presale", "--agent", "pathwise", "--steps", 1, "--out", "runs")
    done = run(*common, "--sales-only", "--seed", 0, "--seed", 1)
    assert done.code == 0, done.err
    assert "presale/train (validation sample), sales only" in done.out
    first, second = (read_policy(tmp_path / f"runs/presale.pathwise.seed-{s}.npz") for s in (0, 1))
    last = [policy.record["log"][-1] for policy in (first, second)]
    assert f"{np.mean([each['policy'] / each['oracle'] for each in last]):.2%}" in done.out
    assert (first.record["family"], first.record["sales_only"]) == ("presale", True)
    assert not np.array_equal(first.arrays["actor.0.weight"], second.arrays["actor.0.weight"])
    assert "a scenario or a family, not both" in run(*common, "--scenario", "paper-20").err


def test_plain_ppo_has_the_settings_that_the_search_chose_for_its_track_and_length():
    def shape(*run):
        settings = settings_for("plain-ppo", *run)
        return settings.environments, settings.epochs

    assert [shape(20, 400_000), shape(20, 4_000_000)] == [(256, 2), (1_024, 2)]
    assert [shape(20, 400_000, True), shape(20, 4_000_000, True)] == [(256, 5), (512, 2)]
    assert shape(160, 4_000_000) == (128, 2)


def test_a_search_never_uses_the_seeds_of_training():
    run = Run(small(), "plain-ppo", 1, seed=0)
    trial = replace(run, trial_settings=run.settings)
    assert len({each.seed_for(stage) for each in (run, trial) for stage in range(50)}) == 100
