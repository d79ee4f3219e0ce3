"""Forecasts from the weekday, the recent level and columns that are known in advance."""

import numpy as np
import pandas as pd
import pytest
from problems import ar1, days
from scipy import stats
from scipy.linalg import toeplitz

from alloc_agents.estimation.lognormal import fit_lognormal
from alloc_bench import fit, plan
from alloc_env import Copula, InputError, LogNormal, Mixture, load_scenario, save_scenario
from alloc_env.demand.lognormal import shifted
from alloc_planner.forecasting.context import fit_context
from alloc_planner.history.snapshot import snapshot_of

SATURDAY = np.array([-0.5, 0.0, 0.6, 0.3])  # what it adds to each period's log demand
TRUTH = ar1(4, correlation=0.6, spread=0.25)


def sample(model, episodes, seed=0):
    return model.sample(np.random.default_rng(seed), episodes)


def with_saturdays(demand):
    return demand * np.exp(np.outer(np.arange(len(demand)) % 7 == 5, SATURDAY))


@pytest.mark.parametrize("sells_out", [False, True])
@pytest.mark.parametrize("model", ["lognormal", "copula"])
def test_the_coming_days_model_is_its_weekdays(model, sells_out):
    demand = with_saturdays(sample(TRUTH, 705))
    stock = sample(ar1(4, spread=0.6, level=25), 705, seed=1) if sells_out else np.inf
    if model == "lognormal":  # a copula takes stock to be independent of demand
        stock = with_saturdays(np.broadcast_to(stock, demand.shape))
    for episodes, effect in ((705, SATURDAY), (703, 0)):
        sales, flags = np.minimum(demand, stock)[:episodes], (demand >= stock)[:episodes]
        fitted = fit(days(sales, sold_out=flags), budget=50, model=model, context=True).demand
        logs = np.log(sample(fitted, 5_000))
        assert logs.mean(axis=0) == pytest.approx(TRUTH.log_mean + effect, abs=0.09)
        assert logs.std(axis=0) == pytest.approx(TRUTH.gaussian.std[0], abs=0.1)
        assert np.corrcoef(logs.T)[1, 2] == pytest.approx(0.6, abs=0.15)


def test_a_mixture_keeps_its_regimes_and_moves_with_the_weekday(tmp_path):
    parts = [LogNormal(np.full(4, mean), 0.01 * np.eye(4)) for mean in (2.0, 3.0)]
    history = days(with_saturdays(sample(Mixture([0.5, 0.5], parts), 1_405)))
    save_scenario(fit(history, budget=50, model="mixture", context=True), tmp_path / "s.json")
    means = sorted(
        c.log_mean.tolist() for c in load_scenario(tmp_path / "s.json").demand.components
    )
    np.testing.assert_allclose(means, [2 + SATURDAY, 3 + SATURDAY], atol=0.12)


def test_counts_stay_whole_and_their_chance_of_zero_moves():
    correlation = toeplitz(0.6 ** np.arange(4))
    quiet, busy = (Copula(correlation, [stats.poisson(mean)] * 4) for mean in (0.7, 3))
    demand = sample(quiet, 705)
    demand[5::7] = sample(busy, 100, seed=1)
    for episodes, mean in ((705, 3), (703, 0.7)):
        drawn = sample(fit(days(demand[:episodes]), budget=5, context=True).demand, 5_000)
        assert (drawn % 1 == 0).all()
        assert drawn.mean() == pytest.approx(mean, rel=0.15)
        assert (drawn == 0).mean() == pytest.approx(np.exp(-mean), abs=0.06)


def test_the_level_follows_a_drift_and_a_closed_day_leaves_it():
    level = np.cumsum(np.random.default_rng(1).normal(0, 0.1, 200)) + np.linspace(0, 3, 200)
    demand = sample(ar1(4, spread=0.05), 200) * np.exp(level)[:, None]
    before, after = (
        fit(each, budget=9, model="lognormal", context=True).demand.log_mean
        for each in (demand, np.vstack([demand, np.zeros((3, 4))]))
    )
    assert before == pytest.approx(ar1(4, spread=0.05).log_mean + level[-1], abs=0.15)
    assert level[-1] - level.mean() > 0.5
    assert after == pytest.approx(before)


def test_the_recent_level_does_not_take_a_sell_out_for_demand():
    drift = np.exp(np.random.default_rng(0).normal(0, 0.1, (81, 1)).cumsum(axis=0))
    demand = sample(TRUTH, 81) * drift
    forecaster = fit_context(snapshot_of(days(demand[:80])), fit_lognormal)

    def level_after(sales, sold_out):
        flags = np.zeros(demand.shape, bool)
        flags[-1] = sold_out
        known = days(np.vstack([demand[:80], sales]), sold_out=flags)
        return forecaster.updated(snapshot_of(known), refit=False).model.log_mean.mean()

    usual = np.exp(forecaster.usual.log_mean)
    assert level_after(usual / 5, True) == pytest.approx(level_after(usual, False), abs=0.05)
    assert level_after(usual / 5, False) < level_after(usual, False) - 0.5


def test_a_forecast_that_is_given_is_followed_beyond_all_that_was_seen():
    forecast = sample(ar1(4, spread=0.3), 301, seed=1)
    forecast[-1] = [5, 20, 60, 120]
    demand = forecast[:-1] * np.exp(np.random.default_rng(0).normal(0, 0.05, (300, 4)))
    advice = plan(days(demand, {"forecast": forecast}), budget=100)
    assert advice.forecast["median"] == pytest.approx(forecast[-1], rel=0.06)


def test_numbers_and_categories_have_their_effects(caplog):
    rng = np.random.default_rng(1)
    heat, sky = rng.normal(0, 5, (401, 4)), rng.choice(["sun", "rain", "snow"], (401, 4))
    demand = sample(TRUTH, 400) * np.exp(0.04 * heat - 0.7 * (sky == "rain"))[:-1]
    heat[-1], sky[-1], heat[3, 1] = [-10, 0, 10, 0], ["sun", "rain", "snow", "sun"], np.nan
    problem = fit(days(demand, {"heat": heat, "sky": sky}), budget=50)
    assert problem.demand.log_mean - TRUTH.log_mean == pytest.approx([-0.4, -0.7, 0.4, 0], abs=0.1)
    assert problem.description.endswith("the weekday, the recent level, 'heat' and 'sky'")
    assert "'heat' is blank in 1 period" in caplog.text

    heat[-1, 0], sky[-1, 3] = 9999, "hail"
    problem = fit(days(demand, {"heat": heat, "sky": sky, "open": np.ones((401, 4))}), budget=50)
    assert problem.demand.log_mean[0] < TRUTH.log_mean[0] + 2.5
    for said in ("their effect is capped", "'sky' was fitted for: hail", "'open' never varies"):
        assert said in caplog.text


def test_context_that_tells_nothing_does_not_narrow_a_short_historys_forecast():
    rng = np.random.default_rng(1)
    truth, noise = ar1(40, correlation=0), {name: rng.normal(size=(16, 40)) for name in "abc"}
    fitted = fit(days(sample(truth, 15), noise), budget=50).demand
    assert fitted.gaussian.std[0].mean() == pytest.approx(truth.gaussian.std[0].mean(), rel=0.08)
    assert np.abs(fitted.log_mean - truth.log_mean).mean() < 0.12


def test_missing_coming_values_name_the_rows_to_add():
    times = pd.date_range("2024-01-01", periods=44, freq="6h")
    frame = pd.DataFrame({"t": times, "d": sample(TRUTH, 11).ravel(), "heat": np.arange(44.0) % 9})
    frame.loc[41:, "d"] = None
    options = {"time": "t", "demand": "d", "episode": "day", "using": "heat", "budget": 9}
    with pytest.raises(InputError, match=r"'heat' .* add rows .* 2024-01-11 at 12:00, 18:00$"):
        fit(frame[:42], **options)
    frame.loc[40, "heat"] = None  # that period is over
    assert "'heat'" in fit(frame, **options).description


def test_a_column_of_names_is_refused():
    names = np.arange(84).astype(str).reshape(21, 4)
    with pytest.raises(InputError, match="'id' is not all numbers, and has 80 categories"):
        fit(days(sample(TRUTH, 20), {"id": names}), budget=9)


def test_a_shifted_lognormal_is_one_built_afresh():
    history = sample(TRUTH, 3)[:, :2]
    afresh = LogNormal(TRUTH.log_mean + SATURDAY, TRUTH.log_cov)
    TRUTH.condition(history)
    moved, q = shifted(TRUTH, SATURDAY), np.full((3, 2), 0.3)
    np.testing.assert_allclose(moved.condition(history).isf(q), afresh.condition(history).isf(q))
    assert np.array_equal(TRUTH.gaussian.mean, ar1(4, correlation=0.6, spread=0.25).log_mean)
