import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from alloc_agents.estimation.intervals import margin, mean_of, ratio_of


def test_intervals_cover_the_truth_as_often_as_they_claim():
    rng = np.random.default_rng(0)
    series = rng.normal(size=(600, 250))
    for t in range(1, 250):
        series[:, t] += 0.6 * series[:, t - 1]
    assert 0.91 < np.mean([abs(s.mean()) < margin(s, dependent=True) for s in series]) < 0.98
    assert np.mean([abs(s.mean()) < margin(s) for s in series]) < 0.75
    bounds = rng.gamma(5, 1, (600, 200))
    intervals = [ratio_of(b * rng.uniform(0.6, 1, 200), b)[1] for b in bounds]
    assert 0.92 < np.mean([low < 0.8 < high for low, high in intervals]) < 0.98
    assert mean_of(np.ones(1)) == (1, None)


@pytest.mark.parametrize("episodes", [54, 164])
@pytest.mark.parametrize(("correlation", "least"), [(0, 0.935), (0.9, 0.89)])
def test_intervals_hold_where_episodes_are_much_alike(episodes, correlation, least):
    shocks = np.random.default_rng(1).normal(size=(1_500, episodes + 100))
    series = lfilter([1], [1, -correlation], shocks)[:, 100:]
    assert least < np.mean([abs(s.mean()) < margin(s, dependent=True) for s in series]) < 0.965


def test_the_interval_of_a_few_values_is_students():
    values = np.array([1.0, 4, 9])
    assert mean_of(values)[1] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_the_long_run_variance_comes_from_as_many_waves_as_the_rule_gives():
    values = lfilter([1], [1, -0.8], np.random.default_rng(5).normal(size=200))
    deviations = values - values.mean()
    r = np.sum(deviations[1:] * deviations[:-1]) / np.sum(deviations**2)
    r += (1 + 3 * r) / 200
    waves = int(200 * (1 - r) / (6 * r**0.5))
    assert 2 < waves < 13
    cosines = np.cos(np.pi * np.outer(np.arange(1, waves + 1), np.arange(200) + 0.5) / 200)
    error = np.sqrt(np.mean((cosines @ values) ** 2) * 2 / 200**2)
    assert margin(values, dependent=True) == pytest.approx(stats.t(waves).ppf(0.975) * error)


@pytest.mark.parametrize("episodes", [3, 7, 11])
@pytest.mark.parametrize(("correlation", "least"), [(0, 0.945), (0.5, 0.85)])
def test_intervals_of_a_few_dependent_values_are_steady(episodes, correlation, least):
    shocks = np.random.default_rng(2).normal(size=(1_000, episodes + 20))
    series = lfilter([1], [1, -correlation], shocks)[:, 20:]
    margins = np.array([margin(s, dependent=True) for s in series])
    widths = margins / (stats.t(episodes - 1).ppf(0.975) * stats.sem(series, axis=1))
    assert 1 - 1e-9 < widths.min() <= widths.max() < 2.5
    assert least < np.mean(np.abs(series.mean(axis=1)) < margins) < 0.98
