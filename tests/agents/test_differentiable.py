"""`DifferentiableEnv` against the environments that it mirrors."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from problems import MODELS, small
from scipy import special, stats

from alloc_agents import DifferentiableEnv
from alloc_env import InputError

KINDS = {
    "lognormal": ("SeqAllocScaled-v0", {"scenario": small()}),
    "counts": ("SeqAllocScaled-v0", {"scenario": small(MODELS["count copula"])}),
    "markov v0": ("SeqAllocRandom-v0", {"family": "markov"}),
    "presale v0": ("SeqAllocRandom-v0", {"family": "presale"}),
    "markov": ("SeqAllocRandom-v1", {"family": "markov", "horizon": 7}),
    "presale": ("SeqAllocRandom-v1", {"family": "presale", "ranges": {"chance": [0.1, 0.9]}}),
    "belief": ("SeqAllocRandom-v1", {"family": "presale", "belief": True, "horizon": 10}),
}
both_tracks = pytest.mark.parametrize("sales_only", [False, True])


def pair(kind, size, smoothing=0.0, **options):
    """Return the differentiable batch and the ordinary one, and weights for a linear policy."""
    name, keywords = KINDS[kind]
    ours = DifferentiableEnv(
        size, version=int(name[-1]), smoothing=smoothing, **keywords, **options
    )
    weights = np.random.default_rng(0).normal(0, 0.05, ours.single_observation_space.shape)
    return ours, gym.make_vec(name, size, **keywords, **options), weights


def play(envs, act):
    """Return each step's observations and rewards."""
    shown, rewards, ended = [envs.reset(seed=0)[0]], [], [False]
    while not ended[0]:
        observations, reward, ended, _, _ = envs.step(act(shown[-1]))
        shown.append(observations)
        rewards.append(reward)
    return shown, rewards


@both_tracks
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_it_plays_the_environments_own_episodes(kind, integer, sales_only):
    ours, theirs, weights = pair(kind, 40, 0.15, integer=integer, sales_only=sales_only)
    tensor = torch.tensor(weights, requires_grad=True)
    played = play(ours, lambda seen: torch.sin(0.3 + seen.double() @ tensor))
    real_shown, real_rewards = play(theirs, lambda seen: np.sin(0.3 + seen @ weights))
    shown, rewards = (torch.stack(each).detach().numpy() for each in played)
    np.testing.assert_allclose(shown, real_shown, atol=1e-5)
    np.testing.assert_allclose(rewards, real_rewards, atol=1e-5)
    assert (shown[-2, :, 0] == 0).any(), "the budget should run out on some path"


@both_tracks
@pytest.mark.parametrize("kind", ["lognormal", "presale v0", "markov", "belief"])
def test_its_gradient_is_the_environments_finite_difference(kind, sales_only):
    ours, theirs, weights = pair(kind, 3, sales_only=sales_only)
    tensor = torch.tensor(weights, requires_grad=True)
    sum(play(ours, lambda seen: torch.tanh(seen.double() @ tensor))[1]).sum().backward()

    def total(moved):
        return np.sum(play(theirs, lambda seen: np.tanh(seen @ moved))[1])

    for direction in np.random.default_rng(1).normal(0, 1e-5, (3, len(weights))):
        up, down = (total(weights + sign * direction) for sign in (1, -1))
        assert tensor.grad.numpy() @ direction == pytest.approx((up - down) / 2, rel=0.01)


@pytest.mark.parametrize("smoothing", [0.0, 0.15, 0.4])
def test_a_sold_out_flag_keeps_its_value_and_takes_the_slope_of_a_sigmoid(smoothing):
    envs = DifferentiableEnv(2, family="presale", sales_only=True, smoothing=smoothing)
    envs.reset(seed=0)
    typical = envs.step(torch.zeros(2))[4]["allocation"].numpy()
    demand = typical * [0.9, 1.2]
    envs.reset(seed=0, options={"demand": np.repeat(demand[:, None], 20, axis=1)})
    observations, *_, info = envs.step(torch.zeros(2, requires_grad=True))
    flags = envs.unflatten(observations).past[:, 0, 1]
    (slopes,) = torch.autograd.grad(flags.sum(), info["allocation"])
    assert flags.tolist() == [0, 1]
    expected = -stats.logistic(scale=smoothing or 1e-6).pdf(np.log(demand / typical)) / typical
    np.testing.assert_allclose(slopes, expected, rtol=1e-5)


@pytest.mark.parametrize("smoothing", [0.0, 0.3])
def test_the_belief_has_the_slope_of_bayes_rule_through_the_sales_and_the_flag(smoothing):
    envs = DifferentiableEnv(1, family="presale", sales_only=True, belief=True, smoothing=smoothing)
    envs.reset(seed=0, options={"demand": [25] * 20})
    observations, *_, info = envs.step(torch.zeros(1, requires_grad=True))
    (slope,) = torch.autograd.grad(envs.unflatten(observations).belief.sum(), info["allocation"])
    model, sold = envs.problems[0].demand, info["allocation"].item()
    medians = [np.exp(regime.log_mean[0]) for regime in model.components]
    demand = stats.lognorm(np.sqrt(model.components[0].log_cov[0, 0]), scale=medians)

    def belief(allocation):
        smooth = special.expit(np.log([25 / allocation, 25 / sold]) / (smoothing or 1e-9))
        flag = 1 + smooth[0] - smooth[1]
        weights = demand.sf(allocation) ** flag * demand.pdf(allocation) ** (1 - flag)
        return model.weights[1] * weights[1] / (model.weights @ weights)

    assert sold < 25
    assert slope.item() == pytest.approx((belief(sold + 1e-4) - belief(sold - 1e-4)) / 2e-4, 1e-4)


@pytest.mark.parametrize("action", [-1.0, 1.0])
@pytest.mark.parametrize("chance", [0, 0.5, 1])
def test_gradients_stay_finite_where_nothing_is_allocated_or_demanded(action, chance):
    options = {"sales_only": True, "belief": True, "ranges": {"chance": [chance, chance]}}
    envs = DifferentiableEnv(2, family="presale", smoothing=0.15, **options)
    actions, total = torch.full((2,), action, requires_grad=True), 0
    envs.reset(seed=0, options={"demand": [[0] * 20, [1e6] * 20]})
    for _ in range(20):
        observations, rewards, *_ = envs.step(actions)
        total = total + observations.sum() + rewards.sum()
    assert torch.isfinite(torch.autograd.grad(total, actions)[0]).all()


def test_bad_input_is_refused():
    envs = DifferentiableEnv(2, "markov-20")
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(torch.zeros(2))
    observations, _ = envs.reset()
    for actions, message in ((torch.zeros(3), "shape"), (torch.full((2, 1), torch.nan), "NaN")):
        with pytest.raises(InputError, match=message):
            envs.step(actions)
    with pytest.raises(InputError, match="version=1"):
        envs.unflatten(observations)
    with pytest.raises(InputError, match="reset_mask"):
        envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(InputError, match="smoothing must not be negative"):
        DifferentiableEnv(2, smoothing=-1)
    with pytest.raises(InputError, match="horizon needs a family"):
        DifferentiableEnv(2, "markov-20", horizon=40)
