"""The pooled network, `PooledExtractor`, and the two learners that use them."""

import subprocess
import sys
from dataclasses import asdict, replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from alloc_agents import BatchedVecEnv, PooledExtractor, ScaledAgent, Static, load_policy, train
from alloc_agents.learning import validation
from alloc_agents.learning.policy import Policy, PolicyAgent, read_policy
from alloc_agents.learning.runs import Run, prepare, updates
from alloc_agents.learning.validation import SplitValidation
from alloc_agents.simulation import Stream, generator, rollout, sample_paths
from alloc_env import InputError, NotApplicableError, family_optima, family_problems
from alloc_env.demand.marginals import expected_sales
from alloc_env.layout import all_layouts
from alloc_env.problem import draw, prior
from alloc_env.tasks import FamilyTask

AGENTS = ["pooled-pathwise", "pooled-ppo"]
both_agents = pytest.mark.parametrize("agent", AGENTS)
every_track = pytest.mark.parametrize("track", [asdict(each) for each in all_layouts()], ids=str)
SHORT_RUN = {"family": "presale", "sales_only": True, "belief": True, "horizon": 4, "steps": 4_000}


def after_some_steps(steps, **options):
    envs = gym.make_vec("SeqAllocRandom-v1", 8, **options)
    observations, _ = envs.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(-1, 0.3, (steps, 8)):
        observations, *_ = envs.step(actions)
    return envs, torch.from_numpy(observations)


@every_track
def test_padding_adds_nothing(track):
    """The same periods, in an observation that has room for twice as many."""
    envs, observations = after_some_steps(3, horizon=7, **track)
    longer = gym.make("SeqAllocRandom-v1", horizon=14, **track).unwrapped
    padded = torch.zeros(8, *longer.observation_space.shape)
    short, long = envs.unflatten(observations), longer.unflatten(padded)
    long.state[:] = short.state / torch.tensor([2, 2, 1, 1])  # as shares of twice the horizon
    long.coming[:, :7], long.past[:, :7] = short.coming, short.past
    if track["belief"]:
        long.belief[:] = short.belief
    extractor = PooledExtractor(envs.single_observation_space)
    features, padded_features = extractor(observations), extractor(padded)
    assert features.shape == (8, extractor.features_dim)
    torch.testing.assert_close(features[:, :-1], padded_features[:, :-1])
    torch.testing.assert_close(features[:, -1], 2 * padded_features[:, -1])


def test_past_periods_count_wherever_they_stand():
    envs, observations = after_some_steps(6, family="presale", sales_only=True)
    extractor, changed = PooledExtractor(envs.single_observation_space), observations.clone()
    past = envs.unflatten(changed).past
    past[:, :6] = past[:, :6].flip(1)
    torch.testing.assert_close(extractor(changed), extractor(observations))
    past[:, 0, 0] = 2.5  # this was the first period, which always tells of a hit
    assert ((extractor(changed) - extractor(observations)).abs().amax(1) > 0.01).all()


@every_track
def test_features_stay_finite_at_the_end_of_an_episode(track):
    envs, observations = after_some_steps(3, horizon=3, **track)
    assert PooledExtractor(envs.single_observation_space)(observations).isfinite().all()


def test_the_extractor_takes_one_observation_or_a_rollout_of_any_precision():
    envs, observations = after_some_steps(2, family="presale", sales_only=True)
    extractor = PooledExtractor(envs.single_observation_space)
    features = extractor(observations)
    torch.testing.assert_close(extractor(observations[3].double()), features[3])
    torch.testing.assert_close(extractor(observations.view(2, 4, -1)), features.view(2, 4, -1))


def test_the_last_feature_is_what_typical_demand_would_still_earn():
    envs, observations = after_some_steps(2, family="presale")
    coming = envs.unflatten(observations).coming
    worth = (coming[..., 0] * coming[..., 1]).sum(dim=1) / coming.shape[1]
    features = PooledExtractor(envs.single_observation_space)(observations)
    torch.testing.assert_close(features[:, -1], worth)


def test_with_sales_only_a_gradient_reaches_the_past_scores_and_flags():
    envs, observations = after_some_steps(2, family="presale", sales_only=True)
    extractor, direction = PooledExtractor(envs.single_observation_space), 0 * observations
    envs.unflatten(direction).past[:, :2, :2] = 1e-3
    up, down = (extractor(observations + sign * direction) for sign in (1, -1))
    (slopes,) = torch.autograd.grad(extractor(observations.requires_grad_()).sum(), observations)
    assert (slopes * direction).sum().item() == pytest.approx((up - down).sum().item() / 2, 0.02)


def test_stable_baselines3_trains_saves_and_loads_the_extractor(tmp_path):
    envs = BatchedVecEnv(8, family="presale", version=1, sales_only=True, horizon=5)
    pooled = {"features_extractor_class": PooledExtractor}
    model = PPO("MlpPolicy", envs, n_steps=5, batch_size=40, policy_kwargs=pooled, seed=0)
    before = [weight.clone() for weight in model.policy.features_extractor.parameters()]
    model.learn(80).save(tmp_path / "model")
    loaded, observations = PPO.load(tmp_path / "model"), envs.reset()
    after = [*loaded.policy.features_extractor.parameters()]
    assert len(after) == 2
    assert not any(map(torch.equal, before, after))
    actions = [each.predict(observations, deterministic=True)[0] for each in (model, loaded)]
    assert np.array_equal(*actions)
    with pytest.raises(InputError, match="version=1"):
        PooledExtractor(BatchedVecEnv(2, family="presale").observation_space)


def test_the_batched_vec_env_is_v1():
    options = {"family": "presale", "belief": True, "horizon": 4, "ranges": {"chance": [0, 0.1]}}
    ours = BatchedVecEnv(3, split="validation", version=1, **options)
    theirs = gym.make_vec(
        "SeqAllocRandom-v1", 3, split="validation", autoreset_mode="SameStep", **options
    )
    ours.seed(5)
    assert np.array_equal(ours.reset(), theirs.reset(seed=5)[0])
    for actions in np.random.default_rng(0).uniform(-1, 1, (9, 3, 1)):
        observations = ours.step(actions)[0]
        assert np.array_equal(observations, theirs.step(actions)[0])
    assert ours.unflatten(observations).coming.shape == (3, 4, 4)


@both_agents
@every_track
def test_the_numpy_policy_acts_as_the_torch_one_does_on_another_horizon(agent, track):
    run = Run(FamilyTask(**track), agent, 1, seed=0)
    trainer, rng = prepare(run).trainer, torch.Generator().manual_seed(0)
    for _, parameter in trainer._parameters():
        torch.nn.init.normal_(parameter, std=0.1, generator=rng)

    @torch.no_grad()
    def act(seen):
        if agent == "pooled-pathwise":
            return trainer._act(torch.tensor(seen)).numpy()
        return trainer._evaluate(trainer._encoder.prepare(torch.tensor(seen)))[0].numpy()

    task = replace(run.task, horizon=7)
    (problem,) = task.problems(task.draw(np.random.default_rng(0), 1))
    ours = PolicyAgent(problem, Policy(run.record, trainer.arrays()))
    theirs = ScaledAgent(problem, act, family=task.family, version=1, belief=task.belief)
    paths = sample_paths(problem, 20, Stream.EVALUATION)
    allocations = [rollout(problem, each, paths).allocations for each in (ours, theirs)]
    np.testing.assert_allclose(*allocations, atol=2e-3)
    assert allocations[0].std(axis=0).max() > 0.01


@pytest.mark.parametrize(("agent", "steps"), [("pooled-pathwise", 40_000), ("pooled-ppo", 150_000)])
def test_it_learns_to_beat_the_static_plan_on_unseen_problems(agent, steps, tmp_path):
    """The static plan is the best that ignores demand, so only a policy that reacts can beat it."""
    telling = {"first_lift": [1.5, 1.5], "last_phase": [2, 2], "last_lift": [3, 3]}
    policy = train(
        agent=agent, family="presale", horizon=5, ranges=telling, steps=steps, out=tmp_path / "p"
    )
    first, *_, last = policy.record["log"]
    assert first["policy"] < 0.9 * last["static"]
    assert last["policy"] > 1.02 * last["static"]


def test_the_log_is_what_the_agent_earns_on_the_validation_split():
    task = FamilyTask("presale", sales_only=True, belief=True, horizon=4)
    policy = [*updates(Run(task, "pooled-pathwise", 3_000, seed=0))][-1].policy
    rng = generator(Stream.VALIDATION, 0)
    revenues = [
        rollout(problem, PolicyAgent(problem, policy), draw(problem, rng, 100)).revenue
        for problem in family_problems("presale", "validation", sales_only=True, horizon=4)
    ]
    assert SplitValidation(task).revenue(policy) == pytest.approx(np.mean(revenues), rel=1e-6)


def test_the_logged_optimum_shares_the_luck_of_the_validation_paths(monkeypatch):
    """So even on poor paths, the static plan's share of it is that of their closed forms."""
    monkeypatch.setattr(validation, "draw", lambda *arguments: 0.8 * draw(*arguments))
    problems, static = family_problems("presale", "validation"), []
    for problem in problems:
        plan = Static(problem).plan.allocations
        static.append(expected_sales(prior(problem), plan[None])[0] @ problem.prices)
    exact = np.mean(static) / family_optima("presale", "validation").mean()
    logged = SplitValidation(FamilyTask("presale")).references
    assert logged["static"] / logged["optimum"] == pytest.approx(exact, abs=3e-3)


def test_the_noise_that_keeps_pathwise_probing_has_ended_before_the_run_does():
    task = FamilyTask("presale", sales_only=True)
    trainer = prepare(Run(task, "pooled-pathwise", 1, seed=0)).trainer
    deviations = [trainer._shocks(progress, seed=0).std().item() for progress in (0, 0.4, 0.8, 0.9)]
    assert deviations == pytest.approx([0.3, 0.15, 0, 0], rel=0.05)


@pytest.fixture(scope="module")
def policies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("policies")
    for agent in AGENTS:
        train(agent=agent, out=folder / agent, **SHORT_RUN)
    return folder


@both_agents
def test_an_interrupted_run_resumes_to_the_same_bytes(agent, policies, tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    run = SHORT_RUN | {"agent": agent, "out": tmp_path / "p"}
    with pytest.raises(KeyboardInterrupt):
        train(**run, progress=interrupt)
    for other in ({"belief": False}, {"horizon": 5}, {"ranges": {"chance": [0, 1]}}):
        with pytest.raises(InputError, match="holds another run"):
            train(**run | other)
    train(**run)
    assert (tmp_path / "p").read_bytes() == (policies / agent).read_bytes()


def test_a_policy_plays_another_horizon_without_torch(policies):
    code = (
        "import sys; sys.modules['torch'] = None;"
        "from alloc_agents import load_policy; from alloc_env import family_problems;"
        "seen = {'time': 2, 'remaining_budget': [300], 'sales_history': [9, 14] + [0] * 38,"
        " 'allocation_history': [9, 20] + [0] * 38};"
        "problem = family_problems('presale', sales_only=True, horizon=40)[0];"
        "print(load_policy(sys.argv[1], problem).predict(seen)[0].item())"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, policies / "pooled-ppo"])
    assert 0 < float(printed) < 300


def test_a_policy_names_its_method_and_refuses_other_tracks(policies):
    problem = family_problems("presale", sales_only=True)[0]
    assert load_policy(policies / "pooled-ppo", problem).training == ("pooled-ppo+belief", 0, 4_000)
    with pytest.raises(NotApplicableError, match=r"'presale' \(SeqAllocRandom-v1\), not for 'mar"):
        load_policy(policies / "pooled-ppo", family_problems("markov")[0])
    with pytest.raises(NotApplicableError, match="trained on sales only"):
        load_policy(policies / "pooled-ppo", replace(problem, sales_only=False))


@pytest.mark.parametrize(
    ("record", "arrays", "message"),
    [
        ({}, {"coming.weight": np.zeros((16, 2))}, "layer for coming periods"),
        ({}, {"coming.weight": np.zeros((3, 6))}, "do not fit"),
        ({"belief": False}, {}, "layer for past periods"),
        ({"family": None, "scenario": "presale/test/0"}, {}, "needs a family"),
    ],
)
def test_a_damaged_policy_is_refused(record, arrays, message, policies):
    whole = read_policy(policies / "pooled-pathwise")
    damaged = Policy(whole.record | record, whole.arrays | arrays)
    with pytest.raises(InputError, match=message):
        PolicyAgent(family_problems("presale", sales_only=True)[0], damaged)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"agent": "pooled-ppo"}, "pooled-ppo learns a family.*--family"),
        ({"agent": "plain-ppo", "family": "presale", "belief": True}, "plain-ppo.*no --belief"),
        ({"agent": "pathwise", "family": "markov", "horizon": 9}, "pathwise.*no --horizon"),
        ({"agent": "pathwise", "family": "markov", "ranges": {"mean": [1, 2]}}, "no --range"),
        ({"agent": "pooled-ppo", "family": "markov", "belief": True}, "belief is for the family"),
        ({"scenario": "presale-20", "belief": True}, "belief needs a family"),
    ],
)
def test_what_does_not_go_together_is_refused(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(out=tmp_path / "p", **options)
    assert not any(tmp_path.iterdir())


def test_the_command_trains_on_a_family_of_ones_own_and_says_so(run):
    own = "--family presale --horizon 4 --range chance=0:0.1 --belief --agent pooled-pathwise"
    done = run("train", *own.split(), "--steps", 1, "--seed", 0, "--seed", 1, "--out", "runs")
    assert "presale/validation (horizon 4, chance 0 to 0.1), demand seen" in done.out
    record = read_policy("runs/presale.pooled-pathwise+belief.seed-1.npz").record
    assert (record["horizon"], record["belief"]) == (4, True)
    assert record["ranges"] == {"chance": [0, 0.1]}


def test_runs_that_were_validated_on_other_problems_are_not_ranked_together(run):
    agents = "--agent pathwise --agent pooled-pathwise --seed 0 --seed 1"
    done = run("train", "--family", "markov", *agents.split(), "--steps", 1, "--out", "runs")
    on_a_sample, _, on_the_split = done.out.partition("markov/validation, demand seen")
    assert "\npathwise " in on_a_sample
    assert "\npathwise " not in on_the_split
    assert "\npooled-pathwise " in on_the_split
