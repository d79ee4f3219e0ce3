import numpy as np
import pytest
from problems import ar1
from sklearn.covariance import ledoit_wolf

from alloc_agents.estimation.lognormal import fit_lognormal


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
