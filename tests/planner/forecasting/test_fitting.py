import numpy as np
import pandas as pd
import pytest
from problems import ar1
from scipy import stats
from scipy.linalg import toeplitz

from alloc_bench import backtest, compare, fit, plan, read_history
from alloc_bench.backtesting.calibration import _is_off
from alloc_env import Copula, InputError, LogNormal, Mixture, load_scenario, save_scenario
from alloc_planner.forecasting.estimators import fit_mixture
from alloc_planner.history.reading import History


def sample(model, episodes):
    return model.sample(np.random.default_rng(0), episodes)


def test_a_lognormal_is_recovered_and_the_budget_is_a_share_of_the_mean_total():
    demand = sample(model := ar1(), 5_000)
    problem = fit(demand, budget="50%")
    np.testing.assert_allclose(problem.demand.log_mean, model.log_mean, atol=0.02)
    np.testing.assert_allclose(problem.demand.log_cov, model.log_cov, atol=0.01)
    assert problem.budget == pytest.approx(demand.sum() / 10_000)
    assert problem.prices.tolist() == [1] * 6


@pytest.mark.parametrize("model", ["auto", "lognormal", "copula"])
def test_fewer_episodes_than_periods_still_give_a_usable_model(model):
    problem = fit(sample(ar1(40), 3), budget=100, model=model)
    forecast = problem.demand.condition(sample(ar1(40), 9)[8:, :20])
    spread = forecast.isf(np.full((1, 20), 0.01)) / forecast.isf(np.full((1, 20), 0.99))
    assert np.median(spread) > 1.2
    assert sum(plan(problem).plan) == pytest.approx(100)


def test_auto_finds_regimes_and_says_so(caplog):
    quiet = LogNormal(np.full(6, 2.0), 0.01 * np.eye(6))
    parts = [quiet, LogNormal(np.array([2.0, 2.6, 2, 3.5, 2, 3.5]), 0.01 * np.eye(6))]
    parts.append(LogNormal(np.array([2.0, 3.2, 3.5, 2, 3.5, 2]), 0.01 * np.eye(6)))
    demand = sample(Mixture([0.3, 0.3, 0.4], parts), 400)
    problem = fit(demand, budget="80%")
    assert sorted(problem.demand.weights) == pytest.approx([0.3, 0.3, 0.4], abs=0.05)
    assert "Chose the model: mixture of 3" in caplog.text


def test_counts_get_a_copula_with_their_hidden_correlation():
    truth = Copula(toeplitz(0.7 ** np.arange(5)), [stats.poisson(0.7)] * 5)
    fitted = fit(sample(truth, 3_000), budget=3).demand
    np.testing.assert_allclose(fitted.correlation, truth.correlation, atol=0.07)


@pytest.mark.parametrize("model", ["auto", "lognormal", "mixture", "copula"])
def test_mostly_zero_sales_and_closed_days_go_all_the_way(model, tmp_path):
    demand = np.random.default_rng(0).poisson(0.3, (120, 7)) * [1, 1, 1, 1, 1, 1, 0]
    demand[::9] = 0
    save_scenario(fit(demand, budget="90%", model=model), tmp_path / "s.json")
    assert plan(tmp_path / "s.json", [0, 1], 2).plan[-1] < 1e-6  # it is always closed
    assert not compare(tmp_path / "s.json", ["static"], episodes=5, ceiling=False).failures
    assert 0 < backtest(demand, budget="90%", model=model)["shrinking-horizon"].share_of_oracle < 1


def test_a_price_column_is_averaged_and_a_worthless_period_is_named(caplog):
    times = pd.date_range("2024-01-01", periods=8, freq="12h")
    frame = pd.DataFrame({"t": times, "d": range(1, 9), "p": [1, -5, 2, 1, 3, 1, 6, 1]})
    problem = fit(frame, time="t", demand="d", episode="day", prices="p", budget=4)
    assert problem.prices.tolist() == [3, 0]
    assert "Nothing is worth allocating there" in caplog.text


def test_too_little_history_is_refused():
    with pytest.raises(InputError, match="needs 3 whole episodes"):
        fit(np.ones((2, 5)), budget=1)
    with pytest.raises(InputError, match="no demand at all"):
        fit(np.zeros((9, 5)), budget=1)
    with pytest.raises(InputError, match="for a mixture"):
        fit(np.ones((50, 5)), budget=1, model="mixture")


def test_the_other_real_histories_go_through_as_they_are(shared, tmp_path):
    data = shared / "data"
    aemo = read_history(
        sorted(data.glob("PRICE_AND_DEMAND_*")),
        time="SETTLEMENTDATE",
        demand="TOTALDEMAND",
        price="RRP",
        episode="day",
        stamps="end",
        resample="1h",
        aggregate="mean",
    )
    hourly = pd.read_csv(data / "aemo_vic1_2025_hourly.csv")[: 59 * 24]
    np.testing.assert_allclose(aemo.demand.ravel(), hourly["demand"], atol=0.01)
    smard = read_history(
        data / "smard_de_daily.csv", time="datum von", demand="Gesamt", episode="week"
    )
    loads = pd.read_csv(data / "smard_de_daily.csv", sep=";", decimal=",", thousands=".").iloc[
        1:, 2
    ]
    assert np.array_equal(smard.demand.ravel(), loads)
    joined = pd.concat(
        [pd.read_csv(data / f"yaz_{part}.csv") for part in ("data", "target")], axis=1
    )
    yaz = read_history(joined, time="date", demand="calamari", episode="week")
    for history in (aemo, smard, yaz):
        save_scenario(fit(history, budget="80%"), tmp_path / "s.json")
        budget = load_scenario(tmp_path / "s.json").budget
        assert sum(plan(tmp_path / "s.json").plan) == pytest.approx(budget)
        assert backtest(history, budget="80%")["shrinking-horizon"].share_of_oracle > 0.8


def test_a_blank_price_does_not_count_as_zero():
    prices = np.array([[2.0, 1], [np.nan, 2], [4, 3]])
    assert fit(History(sample(ar1(2), 3), prices), budget=9).prices.tolist() == [3, 2]


def test_a_mixture_has_each_regimes_own_weight():
    parts = [LogNormal(np.full(4, mean), 0.01 * np.eye(4)) for mean in (1.0, 3.0)]
    fitted = fit_mixture(sample(Mixture([0.8, 0.2], parts), 500), regimes=2)
    weights = {
        round(c.log_mean[0]): w for c, w in zip(fitted.components, fitted.weights, strict=True)
    }
    assert weights == pytest.approx({1: 0.8, 3: 0.2}, abs=0.05)


def test_the_calibration_verdict_shares_its_five_percent_among_the_quantiles():
    """With 100 independent draws, 1% for each of five tests allows 2.58 standard errors."""
    verdicts = [_is_off(np.full(25, 0.5 + 0.05 * z), 100, 0.5, 10**9) for z in (2.5, 2.65)]
    assert verdicts == [False, True]
