import tracemalloc

import numpy as np
import pytest
from problems import MODELS
from scipy import stats

from alloc_env import Copula, LogNormal, Mixture, load_scenario
from alloc_env.demand import sales_filter
from alloc_env.demand.protocol import forecast_from_sales

OURS = sorted(MODELS.keys() - {"own"})
LEVELS = (0.9, 0.5, 0.1)


def quantiles(marginals, shape):
    return np.stack([marginals.isf(np.full(shape, q)) for q in LEVELS])


def played(model, episodes, periods):
    rng = np.random.default_rng(0)
    demand, allocations = (model.sample(rng, episodes)[:, :periods] for _ in range(2))
    allocations *= rng.random(allocations.shape) < 0.8
    return np.minimum(demand, allocations), demand >= allocations


@pytest.mark.parametrize("kind", OURS)
def test_without_a_sell_out_it_is_plain_conditioning(kind):
    model = MODELS[kind]
    history = model.sample(np.random.default_rng(0), 5)[:, :3]
    found = model.condition_on_sales(history, np.zeros((5, 3), bool))
    expected = quantiles(model.condition(history), (5, 3))
    np.testing.assert_allclose(quantiles(found, (5, 3)), expected, rtol=1e-5)


@pytest.mark.parametrize("kind", OURS)
def test_an_allocation_of_zero_teaches_nothing(kind):
    model = MODELS[kind]
    found = model.condition_on_sales(np.zeros((1, 2)), np.ones((1, 2), bool))
    prior = quantiles(model.condition(np.empty((1, 0))), (1, 6))
    np.testing.assert_allclose(quantiles(found, (1, 4)), prior[..., 2:], rtol=1e-6)


# An exact copy of a period that sold out is far from Gaussian: only its moments are right.
@pytest.mark.parametrize("kind", [kind for kind in OURS if kind != "singular"])
@pytest.mark.parametrize("level", [0.3, 0.6])
def test_it_agrees_with_importance_sampling(kind, level):
    """Periods 1 and 3 sell out, and period 2 is seen: draws count by their nearness to it."""
    model = MODELS[kind]
    paths = model.sample(np.random.default_rng(1), 400_000)
    sales = np.quantile(paths[:, :3], level, axis=0, method="lower")
    reached = (paths[:, [0, 2]] >= sales[[0, 2]]).all(axis=1)
    weights = reached * stats.norm.pdf(paths[:, 1], sales[1], 0.02 * sales[1])
    marginals = model.condition_on_sales(sales[None], np.array([[True, False, True]]))
    for q, found in zip(LEVELS, quantiles(marginals, (1, 3))[:, 0], strict=True):
        above = np.average(paths[:, 3:] > found, axis=0, weights=weights)
        at_least = np.average(paths[:, 3:] >= found, axis=0, weights=weights)
        assert (above < q + 0.03).all()
        assert (at_least > q - 0.03).all()


def test_one_sell_out_gives_the_truncated_normals_moments():
    model = LogNormal([0, 0], [[1, 0.6], [0.6, 1]])
    for bound in (-3.0, 0.5, 30.0):
        found = model.condition_on_sales(np.exp([[bound]]), np.array([[True]]))
        tail = stats.truncnorm(bound, np.inf)
        assert found.log_mean.item() == pytest.approx(0.6 * tail.mean())
        assert found.log_std.item() ** 2 == pytest.approx(0.64 + 0.36 * tail.var())


def test_regimes_are_weighted_by_their_chance_of_selling_out():
    parts = [LogNormal([mean, 0], np.eye(2)) for mean in (0, 1)]
    found = Mixture([0.7, 0.3], parts).condition_on_sales(np.array([[2.0]]), np.array([[True]]))
    odds = np.array([0.7, 0.3]) * stats.norm.sf(np.log(2), [0, 1])
    np.testing.assert_allclose(found.weights.ravel(), odds / odds.sum())


def test_a_count_that_sells_out_was_at_least_that_count():
    model = Copula([[1, 0.9], [0.9, 1]], [stats.poisson(1), stats.lognorm(1)])
    found = model.condition_on_sales(np.array([[1.0], [0.5], [99]]), np.ones((3, 1), bool))
    expected = 0.9 * stats.truncnorm(stats.norm.ppf(np.exp(-1)), np.inf).mean()
    assert found.centre[:2, 0] == pytest.approx([expected] * 2)
    assert np.isfinite(found.isf(np.full((3, 1), 0.5))).all()


@pytest.mark.parametrize("kind", OURS)
def test_steps_and_chunks_give_the_same_answer(kind, monkeypatch):
    model = MODELS[kind]
    sales, sold_out = played(model, 20, 4)
    whole = quantiles(model.condition_on_sales(sales, sold_out), (20, 2))
    for cells in (sales_filter.MOST_CELLS, 60):
        monkeypatch.setattr(sales_filter, "MOST_CELLS", cells)
        marginals = None
        for time in range(5):
            marginals = forecast_from_sales(model, sales[:, :time], sold_out[:, :time], marginals)
        np.testing.assert_allclose(quantiles(marginals, (20, 2)), whole, rtol=1e-6)


def test_a_large_batch_keeps_no_covariance_for_each_path(monkeypatch):
    monkeypatch.setattr(sales_filter, "MOST_CELLS", 2**18)
    model = load_scenario("paper-200").demand
    sales, sold_out = played(model, 200, 100)
    tracemalloc.start()
    marginals = model.condition_on_sales(sales, sold_out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(marginals.mean()).all()
    assert peak < 200 * 100 * 100 * 8 / 2
