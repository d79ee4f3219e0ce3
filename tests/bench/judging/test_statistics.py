import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from alloc_bench.judging.statistics import margin, mean_of, ratio_of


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
