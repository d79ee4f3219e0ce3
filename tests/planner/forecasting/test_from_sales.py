import json

import numpy as np
import pandas as pd
import pytest
from problems import ar1, small
from scipy import stats
from scipy.linalg import toeplitz

from alloc_agents import ShrinkingHorizon
from alloc_agents.simulation import Stream, rollout, sample_paths
from alloc_bench import fit, plan
from alloc_env import Copula, InputError, LogNormal, Mixture, load_scenario, save_scenario
from alloc_planner.forecasting.censoring import kaplan_meier_samples
from alloc_planner.history.history import History


def sample(model, episodes, seed=0):
    return model.sample(np.random.default_rng(seed), episodes)


def sold(demand, stock):
    return History(np.minimum(demand, stock), sold_out=demand >= stock)


@pytest.mark.parametrize("scenario", ["markov-20", "independent-20", "paper-20"])
@pytest.mark.parametrize("stock", ["fixed", "random", "following the day"])
def test_a_lognormal_is_recovered_though_half_of_the_periods_sell_out(scenario, stock):
    truth = load_scenario(scenario).demand
    demand = sample(truth, 500)
    scores = np.log(demand) - truth.log_mean
    stocks = {
        "fixed": np.exp(truth.log_mean),
        "random": sample(truth, 500, seed=1),
        "following the day": np.exp(
            truth.log_mean + np.pad(scores[:, :1], [(0, 0), (1, 0)]).repeat([1, 19], 1) / 2
        ),
    }
    history = sold(demand, stocks[stock])
    assert history.sold_out.mean() == pytest.approx(0.5, abs=0.05)
    fitted = fit(history, budget=100).demand
    assert np.abs(fitted.log_mean - truth.log_mean).mean() < 0.03
    assert np.abs(fitted.gaussian.std[0] - truth.gaussian.std[0]).mean() < 0.03
    assert (truth.log_mean - np.log(history.demand).mean(axis=0)).mean() > 0.08


def test_one_period_gets_scipys_censored_fit():
    demand = sample(ar1(1), 400)
    history = sold(demand, 13)
    censored = stats.CensoredData.right_censored(
        np.log(history.demand[:, 0]), history.sold_out[:, 0]
    )
    fitted = fit(history, budget=9).demand
    found = fitted.log_mean[0], fitted.log_cov[0, 0] ** 0.5
    assert found == pytest.approx(stats.norm.fit(censored), abs=0.005)


def test_the_samples_follow_scipys_kaplan_meier_curve():
    history = sold(sample(ar1(1), 300), sample(ar1(1), 300, seed=1) * 1.5)
    sales, flags = history.demand[:, 0], history.sold_out[:, 0]
    curve = stats.ecdf(stats.CensoredData.right_censored(sales, flags)).sf
    samples, points = kaplan_meier_samples(history.demand, history.sold_out), sales[~flags]
    np.testing.assert_allclose(
        (samples > points).mean(axis=0), curve.evaluate(points), atol=1 / 300
    )


@pytest.mark.parametrize("stock", ["fixed", "random"])
def test_a_copula_recovers_counts_and_their_correlation(stock):
    truth = Copula(toeplitz(0.7 ** np.arange(4)), [stats.poisson(4)] * 4)
    history = sold(sample(truth, 2_000), 5 if stock == "fixed" else sample(truth, 2_000, seed=1))
    fitted = fit(history, budget=9).demand
    drawn = sample(fitted, 20_000)
    assert (drawn % 1 == 0).all()
    assert history.demand.mean() < 3.7
    assert drawn.mean(axis=0) == pytest.approx([4] * 4, abs=0.25)
    np.testing.assert_allclose(fitted.correlation, truth.correlation, atol=0.08)


def test_a_copula_extends_a_lognormals_tail_too():
    demand = sample(ar1(), 1_000)
    fitted = fit(sold(demand, np.median(demand, axis=0)), budget=9, model="copula").demand
    assert sample(fitted, 20_000).mean(axis=0) == pytest.approx(demand.mean(axis=0), rel=0.06)


def test_a_mixture_recovers_its_regimes():
    parts = [LogNormal(np.full(4, mean), 0.04 * np.eye(4)) for mean in (2.0, 3.0)]
    history = sold(sample(Mixture([0.5, 0.5], parts), 600), np.e**3)
    fitted = fit(history, budget=9, model="mixture").demand
    assert sorted(c.log_mean.mean() for c in fitted.components) == pytest.approx([2, 3], abs=0.03)


@pytest.mark.parametrize("model", ["lognormal", "copula"])
def test_a_flag_without_sales_is_unobserved_and_no_zero(model):
    demand = sample(ar1(), 800)
    stock = np.where(np.random.default_rng(1).random(demand.shape) < 0.4, 0, np.inf)
    fitted = fit(sold(demand, stock), budget=50, model=model).demand
    assert sample(fitted, 20_000).mean(axis=0) == pytest.approx(demand.mean(axis=0), rel=0.04)


@pytest.mark.parametrize("model", ["lognormal", "copula"])
def test_a_period_that_always_sells_out_is_named_with_what_was_assumed(model, caplog):
    demand = sample(ar1(), 300)
    fitted = fit(sold(demand, [np.inf, 2, np.inf, 0, np.inf, np.inf]), budget=50, model=model)
    assert "a period that always sold out. It is assumed" in caplog.text
    assert "Such periods: 2, 4." in caplog.text
    medians = np.median(sample(fitted.demand, 5_000), axis=0)
    assert medians[1] == pytest.approx(2 * np.exp(0.385), rel=0.12)
    assert medians[2] < medians[3] < medians[4]


def test_plan_from_sales_is_the_agents_next_step(run):
    problem = small(sales_only=True)
    paths = sample_paths(problem, 1, Stream.EVALUATION) * [0.3, 1, 3, 1, 1, 1]
    spent = rollout(problem, ShrinkingHorizon(problem), paths).allocations[0]
    sales = np.minimum(paths[0], spent)
    advice = plan(small(), sales[:3], allocated=spent[:3])
    assert advice.allocate_now == pytest.approx(spent[3])
    assert sales[2] == spent[2] > 0
    assert advice.shadow_price > 1.02 * plan(small(), sales[:3], sum(advice.plan)).shadow_price
    save_scenario(small(), "s.json")
    done = run(
        "plan", "--scenario", "s.json", "--observed", "9,4", "--allocated", "9,7", "--json", "-"
    )
    assert sum(json.loads(done.out)["plan"]) == pytest.approx(50)


@pytest.mark.parametrize(
    ("observed", "allocated", "cause"),
    [
        ([5], [4], "more than its allocation"),
        ([5], [5, 5], "1 periods are observed, but 2"),
        ([5], [99], "more than the budget"),
        ([5], None, "--allocated"),
    ],
)
def test_sales_that_cannot_be_are_refused(observed, allocated, cause):
    with pytest.raises(InputError, match=cause):
        plan(small(sales_only=True), observed, allocated=allocated)


def test_the_commands_fit_the_demand_behind_a_files_sales(run):
    demand = sample(ar1(4), 200)
    times = pd.date_range("2024-01-01", periods=800, freq="6h")
    frame = pd.DataFrame({"t": times, "sold": np.minimum(demand, 20).ravel(), "stock": 20})
    frame.assign(out=np.where(frame["sold"] == 20, "yes", "no")).to_csv("h.csv", index=False)
    options = ["h.csv", "--time", "t", "--demand", "sold", "--episode", "day", "--budget", 50]
    for flag in (["--stock", "stock"], ["--sold-out", "out"]):
        assert run("fit", *options, *flag, "--out", "s.json").code == 0
        assert load_scenario("s.json").demand.log_mean == pytest.approx(ar1(4).log_mean, abs=0.08)
    assert "sales-as-demand" in run("backtest", *options, *flag, "--sales-only").out
