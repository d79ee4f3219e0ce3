from functools import partial

import numpy as np
import pytest
from problems import ar1
from scipy import stats
from sklearn.metrics import mean_pinball_loss

from alloc_env import LogNormal, Problem
from alloc_planner.forecasting.model_selection import choose

TRUTH = ar1()
DEMAND = TRUTH.sample(np.random.default_rng(0), 240)


def choice(first, second, prices=(3, 1, 4, 2, 5, 2.5)):
    candidates = {"first": first, "second": second}
    return choose(candidates, DEMAND, partial(Problem, prices, 66))[0]


def test_each_fold_is_fitted_only_to_the_episodes_before_it():
    sizes = []
    choice(lambda demand: sizes.append(len(demand)) or TRUTH, lambda _: TRUTH)
    assert sorted(sizes) == [120, 160, 200, 240]


def test_the_loss_is_scikit_learns_pinball_loss(caplog):
    model = LogNormal([3.0], [[0.25]])
    demand = model.sample(np.random.default_rng(0), 60)
    choose({"a": lambda _: model, "b": lambda _: model}, demand, partial(Problem, [1], 5))
    losses = [
        mean_pinball_loss(demand[30:], np.full(30, stats.lognorm(0.5, 0, np.e**3).ppf(q)), alpha=q)
        for q in (0.1, 0.3, 0.5, 0.7, 0.9)
    ]
    assert f"validation: a {np.mean(losses):.4g}," in caplog.text


def test_a_better_forecast_that_earns_more_wins():
    sure = LogNormal(TRUTH.log_mean, 1e-4 * np.diag(np.diag(TRUTH.log_cov)))
    assert choice(lambda _: sure, lambda _: TRUTH) == "second"


def test_a_better_forecast_that_earns_no_more_does_not_win():
    low = LogNormal(TRUTH.log_mean - 1, TRUTH.log_cov)
    assert choice(lambda _: low, lambda _: TRUTH, prices=[0, 0, 0, 0, 0, 1]) == "first"


@pytest.mark.parametrize(("error", "chosen"), [(0, "first"), (0.5, "second")])
def test_for_long_episodes_only_a_promising_candidate_is_fitted_to_all_periods(error, chosen):
    demand, widths = np.exp(np.random.default_rng(0).normal(3, 0.1, (12, 201))), set()

    def estimator(demand, error=0):
        periods = demand.shape[1]
        return LogNormal(3 + error * np.cos(np.arange(periods)), 0.01 * np.eye(periods))

    candidates = {
        "first": partial(estimator, error=error),
        "second": lambda demand: widths.add(demand.shape[1]) or estimator(demand),
    }
    name, problem = choose(candidates, demand, partial(Problem, np.ones(201), 4_000))
    assert (name, problem.horizon) == (chosen, 201)
    assert widths == ({67, 201} if chosen == "second" else {67})
