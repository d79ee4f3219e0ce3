import numpy as np
import pytest
from problems import ar1
from sklearn.covariance import ledoit_wolf
from sklearn.linear_model import Ridge

from alloc_agents.estimation.lognormal import fit_lognormal
from alloc_agents.estimation.regression import Regression


def sample(model, episodes, seed=0):
    return model.sample(np.random.default_rng(seed), episodes)


@pytest.mark.parametrize("episodes", [8, 60])
def test_it_is_the_sample_variance_with_scikit_learns_shrunk_correlation(episodes):
    logs = np.log(sample(ar1(), episodes))
    fitted = fit_lognormal(np.exp(logs))
    correlation, _ = ledoit_wolf((logs - logs.mean(axis=0)) / logs.std(axis=0))
    std = logs.std(axis=0, ddof=1)
    np.testing.assert_allclose(fitted.log_mean, logs.mean(axis=0))
    np.testing.assert_allclose(fitted.log_cov, correlation * np.outer(std, std))


def test_zeros_stay_out_of_a_periods_mean_and_variance():
    fitted = fit_lognormal(np.array([[1, 2], [0, 3], [np.e**2, 5]]))
    assert (fitted.log_mean[0], fitted.log_cov[0, 0]) == pytest.approx((1, 2))


def test_the_regression_is_scikit_learns_ridge_also_with_an_episode_left_out():
    rng = np.random.default_rng(0)
    features = rng.normal(5, [1, 30, 0.1], (20, 1, 3))
    targets, usable = features @ [1, 0.02, 0] + rng.normal(size=(20, 1)), np.arange(20) % 7 > 0
    regression = Regression(features, usable[:, None], ridge=3)
    spread = features[usable, 0].std(axis=0)
    x, y = features[usable, 0] / spread, targets[usable, 0]
    np.testing.assert_allclose(regression.slopes(targets)[0], Ridge(3).fit(x, y).coef_ / spread)
    others = ~np.eye(len(y), dtype=bool)
    errors = y - [Ridge(3).fit(x[rest], y[rest]).predict(x[~rest])[0] for rest in others]
    left = y - y.mean() - regression.left_out_shifts(targets)[usable, 0]
    np.testing.assert_allclose(left, errors * (1 - 1 / len(y)))


def test_two_episodes_still_give_a_correlation_of_full_rank():
    """They agree perfectly, so Ledoit and Wolf see no noise, and would not shrink at all."""
    log_cov = fit_lognormal(np.array([[10.0, 20, 30], [20, 50, 40]])).log_cov
    std = np.sqrt(np.diag(log_cov))
    np.testing.assert_allclose(log_cov / np.outer(std, std), 0.5 + 0.5 * np.eye(3))


@pytest.mark.parametrize(("correlation", "most_error"), [(0.0, 0.06), (0.9, 0.15)])
def test_sell_outs_neither_invent_a_correlation_nor_hide_one(correlation, most_error):
    truth = correlation ** np.abs(np.subtract.outer(range(24), range(24)))
    demand = np.exp(3 + np.random.default_rng(0).multivariate_normal(np.zeros(24), truth, 60) / 4)
    stock = np.quantile(demand, 0.4)
    covariance = fit_lognormal(np.minimum(demand, stock), demand >= stock).log_cov
    errors = covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2)) - truth
    assert np.sqrt((errors**2).mean()) < most_error
