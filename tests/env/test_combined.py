"""The combined model, against averages of SciPy's quantiles and against its own samples."""

import numpy as np
import pytest
from scipy import stats

from alloc_env.demand.combined import LEVELS, Combined, Days
from alloc_env.demand.seasonal import Seasonal

NOTHING = np.empty((1, 0))
CALM = Days(np.zeros((1, 2)), np.ones((1, 2)))


def combined(mean=(20, 0, 40), weight=0.25, unit=1, last_days=None, **variation):
    """Poisson counts, averaged with a uniform distribution from nothing to twice their mean."""
    seasonal = Seasonal(unit * np.array(mean), unit=unit, **variation)
    return Combined(seasonal, np.outer(mean, 2 * LEVELS), weight, last_days)


@pytest.mark.parametrize("unit", [1, 12, 0.1])
@pytest.mark.parametrize("q", [0.02, 0.35, 0.91])
def test_a_quantile_is_the_weighted_average_in_whole_units(q, unit):
    mean = np.array([20, 0, 40])
    average = 0.75 * stats.poisson.isf(q, mean + 1e-9) + 0.25 * 2 * mean * (1 - q)
    found = combined(unit=unit).condition(NOTHING).isf(np.full((1, 3), q))
    np.testing.assert_allclose(found[0], unit * np.rint(average))


def test_samples_have_its_mean_and_its_expected_sales_and_rise_together():
    model, stock = combined(level=0.05), np.array([[18.5, 3, 50]])
    paths, marginals = model.sample(np.random.default_rng(0), 20_000), model.condition(NOTHING)
    np.testing.assert_allclose(paths.mean(axis=0), marginals.mean()[0], rtol=0.01)
    sales = np.minimum(paths, stock).mean(axis=0)
    np.testing.assert_allclose(sales, marginals.expected_sales(stock)[0], rtol=0.01)
    assert np.corrcoef(paths[:, 0], paths[:, 2])[0, 1] > 0.5


def test_the_given_quantiles_move_and_narrow_with_the_seasonal_ones():
    seasonal, seen = Seasonal([500] * 4, level=0.1), np.array([[700.0, 700, 700]])
    own = seasonal.condition(NOTHING).counts.quantiles(1 - LEVELS[:, None, None])[:, 0].T
    for q in np.array([[[0.1]], [[0.9]]]):
        found = Combined(seasonal, own, 1.0).condition(seen).isf(q)
        assert found == pytest.approx(seasonal.condition(seen).isf(q), rel=0.02)


@pytest.mark.parametrize(
    ("seen", "sold_out", "median"),
    [
        ([100, 300, 300], False, 100),
        ([300, 300, 300], False, 300),
        ([300, 1e12, 300], False, 300),
        ([30, 30, 30], False, 30),
        ([30, 30, 30], True, 100),
        ([300, 30, 300], False, 100),
        ([0, 0, 0], False, 100),
        ([300, 300, 300, 100], False, 100),
    ],
)
def test_three_surprising_days_in_a_row_begin_a_new_level(seen, sold_out, median):
    model, sales = combined([100] * (len(seen) + 1), last_days=CALM), np.array([seen], float)
    marginals = model.condition_on_sales(sales, np.full(sales.shape, sold_out))
    assert marginals.isf(np.array([[0.5]])).item() == pytest.approx(median, rel=0.03)


def test_a_stack_forecasts_as_each_model_would():
    models = [
        combined([100] * 5, 0.2, last_days=CALM, level=0.02),
        combined([9] * 5, 0.7, 6, Days(np.full((1, 2), 9.0), np.full((1, 2), 5.0))),
    ]
    seen, q = np.array([[120.0, 130], [270, 276]]), np.full((1, 3), 0.3)
    alone = [model.condition(row[None]).isf(q)[0] for model, row in zip(models, seen, strict=True)]
    np.testing.assert_array_equal(Combined.stack(models).condition(seen).isf(q), alone)
    assert alone[1][0] > 250
