"""What a backtest's rows say that the allocations earned."""

import numpy as np
import pytest
from problems import ar1, days
from scipy import stats
from scipy.optimize import linprog

from alloc_agents.estimation.intervals import margin
from alloc_bench import History, backtest, fit


def sample(model, episodes, seed=0):
    return model.sample(np.random.default_rng(seed), episodes)


def test_a_backtests_intervals_allow_for_a_slow_wave_in_demand():
    wave = np.exp(0.5 * np.sin(np.arange(400) / 12))
    demand = sample(ar1(spread=0.1), 400) * wave[:, None]
    results = backtest(demand, budget="100%", model="lognormal")
    row, agents = results["static"], ("static", "shrinking-horizon", "oracle")
    static, papers, best = (np.minimum(results.allocations(k), demand[300:]).sum(1) for k in agents)
    shortfall = (static - row.share_of_oracle * best) / best.mean()
    for (low, high), values in [
        (row.ci95, static),
        (row.difference_ci95, static - papers),
        (row.share_of_oracle_ci95, shortfall),
    ]:
        assert (high - low) / 2 == pytest.approx(margin(values, dependent=True))
    assert row.ci95[1] - row.mean > 2 * 1.98 * stats.sem(static)


PRICES, COST = np.array([3, 1, 4, 2, 5, 2.5]), np.array([1, 1.5, 1, 0.5, 4, 1])


@pytest.mark.parametrize(("budget", "sales_only"), [(None, True), (50, False), (200, False)])
def test_with_a_cost_rows_hold_profit_unsold_units_and_lost_sales(budget, sales_only):
    demand = sample(ar1(), 40)
    results = backtest(days(demand), cost=COST, budget=budget, prices=PRICES, sales_only=sales_only)
    best = results["oracle"].mean
    for row in results.rows:
        plans = results.allocations(row.agent)
        sales = np.minimum(plans, demand[30:])
        assert row.mean == pytest.approx((sales @ PRICES - plans @ COST).mean())
        assert row.share_of_oracle == pytest.approx(row.mean / best)
        assert row.unsold == pytest.approx((plans - sales).sum() / 10)
        assert row.lost_sales == pytest.approx((demand[30:] - sales).sum() / 10)
        assert not plans[:, 1].any()
        assert plans.sum(axis=1).max() <= (budget or np.inf) + 1e-9
    bounds = [[(0, units) for units in day] for day in demand[30:]]
    optima = [-linprog(COST - PRICES, [[1] * 6], [budget or 1e9], bounds=b).fun for b in bounds]
    assert best == pytest.approx(np.mean(optima))
    left = 200 - results.allocations("shrinking-horizon").sum() / 10
    assert (f"left {left:.3f}"[:-1] in " ".join(results.notes)) == (budget == 200)


def test_with_no_budget_the_static_plan_is_the_newsvendors():
    demand = sample(ar1(), 40)
    plans = backtest(demand, cost="40%", prices=PRICES, model="lognormal").allocations("static")
    model = fit(demand[:30], budget=1, model="lognormal").demand
    quantiles = stats.lognorm(model.gaussian.std[0], scale=np.exp(model.log_mean)).ppf
    assert plans[-1] == pytest.approx(quantiles(np.maximum(1 - 0.4 * PRICES.mean() / PRICES, 0)))


@pytest.mark.parametrize("terms", [{"budget": 70}, {"cost": COST}])
def test_a_period_that_was_out_of_stock_is_averaged_over_the_days_when_it_was_not(terms):
    demand = sample(ar1(), 60)
    out = np.random.default_rng(1).random(demand.shape) < [0, 0.6, 0.2, 0.7, 0.3, 0.5]
    history = History(demand * ~out, sold_out=out)
    results = backtest(history, prices=PRICES, model="lognormal", **terms)
    truth = np.ma.masked_array(demand, out)[45:]
    for row in results.rows:
        plans = results.allocations(row.agent)
        earned = PRICES * np.minimum(truth, plans) - terms.get("cost", 0) * plans
        assert row.mean == pytest.approx(earned.mean(axis=0).sum())
        assert row.unsold == pytest.approx(np.maximum(plans - truth, 0).mean(axis=0).sum())
    assert results.verdict["gain_range"] is None
    if "budget" in terms:
        worth, bounds = PRICES / truth.count(axis=0), truth.filled(0)[..., None] * [0, 1]
        best = sum(-linprog(-worth, [[1] * 6], [70], bounds=day).fun for day in bounds)
        assert results["oracle"].mean == pytest.approx(best)
    else:
        assert results["oracle"].mean == pytest.approx(
            truth.mean(axis=0) @ np.maximum(PRICES - COST, 0)
        )


def test_the_other_end_of_a_sell_out_has_demand_for_every_unit():
    demand = sample(ar1(), 60)
    sales, flags = np.minimum(demand, 22), demand >= 22
    results = backtest(History(sales, sold_out=flags), budget=120, prices=PRICES, model="lognormal")
    ours, theirs = (results.allocations(agent) for agent in ("shrinking-horizon", "recent"))
    ends = [sales[45:], np.where(flags, np.inf, sales)[45:]]
    gains = [((np.minimum(ours, end) - np.minimum(theirs, end)) @ PRICES).mean() for end in ends]
    assert results.verdict["gain_range"] == pytest.approx(sorted(gains))
    assert results.verdict["gain"] == pytest.approx(gains[0])


@pytest.mark.parametrize("options", [{}, {"refit": 2}, {"context": True}], ids=str)
def test_the_hash_of_the_paths_covers_every_replayed_day_and_the_cost(options):
    def hashed(history, **terms):
        found = backtest(history, budget=60, model="lognormal", agents="recent", **options, **terms)
        return found["recent"].paths_hash

    demand, last = sample(ar1(3), 16), np.arange(48).reshape(16, 3) == 47
    changed = [History(demand + last), History(demand, sold_out=last), History(demand)]
    hashes = [*map(hashed, changed), hashed(demand, cost=0.2), hashed(demand, cost=0.3)]
    assert len(set(hashes)) == 5


def test_a_closed_period_is_not_filled_in_as_one_that_was_out_of_stock_is():
    demand, closed, out = np.full((16, 2), 10.0), *np.zeros((2, 16, 2), bool)
    closed[12, 0] = out[13, 0] = True
    history = History(demand * ~(closed | out), closed=closed, sold_out=out)
    assert backtest(history, budget=99, model="copula")["oracle"].mean == (10 + 3 * 20) / 4
