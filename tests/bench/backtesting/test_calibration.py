"""Whether a backtest tells good forecasts from bad ones."""

import numpy as np
import pytest
from problems import MODELS, ar1

from alloc_bench import backtest


def sample(model, episodes, seed=0):
    return model.sample(np.random.default_rng(seed), episodes)


@pytest.mark.parametrize("kind", ["lognormal", "count copula"])
def test_calibration_tells_a_right_model_from_a_wrong_one(kind):
    demand = sample(MODELS[kind], 1_200)
    for level in backtest(demand, budget="80%").calibration:
        assert level["observed"] == pytest.approx(level["quantile"], abs=0.035)
    demand[900:] *= 2
    assert "forecasts were off" in str(backtest(demand, budget="80%"))


def test_calibration_seldom_blames_a_right_model():
    rng, model = np.random.default_rng(0), ar1(4)
    options = {"budget": "80%", "model": "lognormal", "agents": ["static"]}
    verdicts = [str(backtest(model.sample(rng, 120), **options)) for _ in range(120)]
    assert np.mean(["were off" in verdict for verdict in verdicts]) <= 0.075
