"""The seasonal count model, against SciPy's distributions and against importance sampling."""

import json

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from alloc_agents import ShrinkingHorizon
from alloc_env import InputError, Problem, check_model, load_scenario, save_scenario
from alloc_env.demand.counts import CountMarginals, NegativeBinomial
from alloc_env.demand.seasonal import Seasonal

VARIATION = {"level": 0.08, "drift": 0.06, "noise": 0.02, "persistence": 0.7, "dispersion": 1.4}
SHAPE = np.array([1, 2, 0, 1, 0.5])
CHANCES = np.array([[0.97, 0.71, 0.43, 0.11, 0.003]])


def test_selling_out_a_fraction_says_as_much_as_selling_out_one():
    model = Seasonal([0.5, 0.5], level=0.3)
    fraction, one = model.condition_on_sales(np.array([[0.2], [1]]), np.ones((2, 1), bool)).mean()
    paths = model.sample(np.random.default_rng(0), 100_000)
    assert fraction == pytest.approx(one)
    assert fraction == pytest.approx(paths[paths[:, 0] >= 0.2, 1].mean(), rel=0.03)


@pytest.mark.parametrize("pack", [6, 49, 75])
def test_packs_are_whole(pack):
    model = Seasonal([20.0 * pack] * 5, unit=pack)
    assert not (model.sample(np.random.default_rng(0), 200) % pack).any()
    assert not (model.condition(np.empty((1, 0))).isf(CHANCES) % pack).any()


def with_scipys(mean, variance):
    counts = NegativeBinomial.from_moments(np.full((1, 1), mean), np.full((1, 1), variance))
    return CountMarginals(counts, np.ones((1, 1))), stats.nbinom(
        mean**2 / (variance - mean), mean / variance
    )


@given(st.floats(0.01, 20), st.floats(1.01, 3))
def test_small_counts_have_scipys_quantiles_and_expected_sales(mean, dispersion):
    ours, theirs = with_scipys(mean, dispersion * mean)
    np.testing.assert_array_equal(ours.isf(CHANCES), theirs.isf(CHANCES))
    counts, stock = np.arange(400), 0.8 * mean
    sales = np.minimum(counts, stock) @ theirs.pmf(counts)
    assert ours.expected_sales(np.full((1, 1), stock)) == pytest.approx(sales, rel=1e-6)


@given(st.floats(300, 1e6), st.floats(0.001, 0.5))
def test_large_counts_have_nearly_scipys_quantiles(mean, spread):
    ours, theirs = with_scipys(mean, mean + spread * mean**2)
    np.testing.assert_allclose(theirs.sf(ours.isf(CHANCES)), CHANCES, atol=0.012)


@given(st.floats(5, 300), st.floats(1.01, 8))
def test_counts_in_between_have_scipys_quantiles_to_within_one(mean, dispersion):
    ours, theirs = with_scipys(mean, dispersion * mean)
    np.testing.assert_allclose(ours.isf(CHANCES), theirs.isf(CHANCES), atol=1)


def test_the_moments_of_a_tail_are_those_of_a_sum():
    ours, theirs = with_scipys(6, 15)
    counts = np.arange(8, 300)
    masses = theirs.pmf(counts)
    mean = counts @ masses / masses.sum()
    expected = masses.sum(), mean, (counts - mean) ** 2 @ masses / masses.sum()
    np.testing.assert_allclose(np.ravel(ours.counts.tail_moments(np.full((1, 1), 8.0))), expected)


@pytest.mark.parametrize(("size", "unit"), [(0.4, 1), (6, 1), (3.3, 0.001)])
def test_it_passes_check_model_for_slow_movers_counts_and_weights(size, unit):
    volatility = [1.3, 0.6, 1, 1, 0.8]
    check_model(Seasonal(size * SHAPE, **VARIATION, volatility=volatility, unit=unit))


@pytest.mark.parametrize("sold_out", [False, True])
def test_the_filter_is_near_the_posterior_that_importance_sampling_gives(sold_out):
    rng, seen, volatility = np.random.default_rng(0), np.array([17, 13]), np.array([1.4, 1, 0.7])
    lags = np.abs(np.subtract.outer(range(3), range(3)))
    covariance = (0.08 + 0.06 * 0.7**lags + 0.02 * np.eye(3)) * np.outer(volatility, volatility)
    rates = 10 * np.exp(rng.multivariate_normal(-np.diag(covariance) / 2, covariance, 40_000))
    counts = stats.nbinom(rates[:, :2] / 0.4, 1 / 1.4)
    weights = (counts.sf(seen - 1) if sold_out else counts.pmf(seen)).prod(axis=1)

    model = Seasonal([10, 10, 10], **VARIATION, volatility=volatility)
    found = model.condition_on_sales(seen[None] * 1.0, np.full((1, 2), sold_out)).mean()
    assert found == pytest.approx(np.average(rates[:, 2], weights=weights), rel=0.015)
    assert found > 11


def test_a_closed_or_unobserved_period_tells_nothing_and_a_zero_does():
    model = Seasonal([5, 0, 5], level=0.2)
    unobserved = model.condition_on_sales(np.zeros((1, 2)), np.array([[True, False]]))
    assert unobserved.mean() == pytest.approx(5)
    assert model.condition(np.zeros((1, 2))).mean() < 3
    assert not model.sample(np.random.default_rng(0), 200)[:, 1].any()


def test_a_bulk_order_moves_the_rest_of_the_day_no_more_than_a_rush_does():
    model = Seasonal(np.full(4, 10), level=0.01)
    rush, bulk = model.condition(np.array([[28.0], [5000.0]])).mean()[:, 0]
    assert 10 < rush < bulk * 1.01 < 12


def test_a_stack_forecasts_each_row_with_its_own_model():
    models = [Seasonal(4 * SHAPE, **VARIATION), Seasonal(SHAPE, level=0.3, unit=0.1)]
    history, q = np.array([[7.0, 11], [0.4, 1.1]]), np.full((2, 3), 0.3)
    alone = [
        model.condition(row[None]).isf(q[:1]) for model, row in zip(models, history, strict=True)
    ]
    np.testing.assert_array_equal(
        Seasonal.stack(models).condition(history).isf(q), np.vstack(alone)
    )


@pytest.mark.parametrize("sales_only", [False, True])
def test_it_is_stored_with_its_date_and_plays_in_both_environments(tmp_path, sales_only):
    model = Seasonal(8 * SHAPE, **VARIATION, volatility=[1, 0.5, 1, 1, 1], date="2025-05-10")
    save_scenario(Problem([1, 2, 3, 4, 5], 30, model), file := tmp_path / "day.json")
    assert json.loads(file.read_text())["demand"]["date"] == "2025-05-10"
    paths = [m.sample(np.random.default_rng(0), 9) for m in (model, load_scenario(file).demand)]
    np.testing.assert_array_equal(*paths)

    env, scaled = (
        gym.make(name, scenario=str(file), sales_only=sales_only)
        for name in ("SeqAlloc-v0", "SeqAllocScaled-v0")
    )
    agent, (observation, _), spent = ShrinkingHorizon(env.unwrapped.problem), env.reset(seed=0), []
    scaled.reset(seed=0)
    for _ in range(5):
        observation, *_, info = env.step(agent.predict(observation)[0])
        spent.append(info["allocation"])
        assert scaled.step(np.zeros(1, np.float32))[0] in scaled.observation_space
    assert (sum(spent), spent[2]) == pytest.approx((30, 0), abs=1e-9)


@pytest.mark.parametrize(
    "wrong",
    [{"level": -1}, {"persistence": 1.5}, {"dispersion": 0.5}, {"unit": 0}, {"volatility": [1]}],
)
def test_a_parameter_out_of_range_is_refused_by_name(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Seasonal([3, 4], **wrong)
