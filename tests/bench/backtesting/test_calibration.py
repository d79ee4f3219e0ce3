"""Whether a backtest tells good forecasts from bad ones."""

import numpy as np
import pytest
from problems import MODELS, ar1, days

from alloc_bench import History, backtest
from alloc_bench.backtesting.calibration import calibration
from alloc_bench.backtesting.replay import Replay
from alloc_planner.forecasting.forecaster import ModelChoice
from alloc_planner.forecasting.terms import GivenTerms
from alloc_planner.history.snapshot import snapshot_of


def sample(model, episodes, seed=0):
    return model.sample(np.random.default_rng(seed), episodes)


def calibrated(demand, model):
    """A backtest's calibration, without the time that its agents take."""
    history, split = snapshot_of(History(demand)), len(demand) * 3 // 4
    earlier = history.before(split)
    terms = GivenTerms(budget=1).of_episode(earlier, usual_demand=1)
    return calibration(Replay(history, split, ModelChoice(model).fit(earlier, terms), terms))


@pytest.mark.parametrize(("kind", "model"), [("lognormal",) * 2, ("count copula", "copula")])
def test_calibration_tells_a_right_model_from_a_wrong_one(kind, model):
    demand = sample(MODELS[kind], 1_200)
    for level in calibrated(demand, model):
        assert level["observed"] == pytest.approx(level["quantile"], abs=0.035)
    demand[900:] *= 2
    assert "forecasts were off" in str(backtest(demand[660:980], budget="80%", model=model))


def test_calibration_seldom_blames_a_right_model():
    rng, model = np.random.default_rng(0), ar1(4)
    tries = [calibrated(model.sample(rng, 120), "lognormal") for _ in range(120)]
    assert np.mean([any(level["off"] for level in levels) for levels in tries]) <= 0.075


def test_poisson_counts_are_well_calibrated_by_default_and_closed_periods_are_skipped():
    demand = np.random.default_rng(0).poisson(8, (200, 8)).astype(float)
    closed = np.outer(np.arange(200) % 7 >= 4, np.arange(8) >= 3)
    gaps = np.outer(np.arange(200) >= 150, np.arange(8) == 1)
    history = days(np.where(gaps, 8, demand * ~closed), closed=closed, interpolated=gaps)
    for level in backtest(history, budget="90%", agents="static").calibration:
        assert level["observed"] == pytest.approx(level["quantile"], abs=0.05)
        assert not level["off"]


def test_sales_that_were_cut_short_cannot_be_judged():
    demand = sample(ar1(3), 60)
    history = History(np.minimum(demand, 25), sold_out=demand >= 25)
    assert backtest(history, budget="90%", agents="static").calibration is None


def test_a_closed_period_does_not_bend_the_next_ones_forecast():
    closed = np.outer(np.arange(400) >= 300, [True, False])
    demand = sample(ar1(2, correlation=0.9), 400).round() * ~closed
    levels = backtest(History(demand, closed=closed), budget=40, model="copula").calibration
    assert levels[2]["observed"] == pytest.approx(0.5, abs=0.15)
