from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import MODELS, ar1
from scipy import integrate, stats

from alloc_agents import oracle, solve
from alloc_env import InputError, LogNormal, Mixture, Problem
from alloc_env.demand.marginals import expected_sales

START = np.empty((1, 0))


@st.composite
def cases(draw, most=8):
    """Prices, a budget and a model, rich in ties, zeros and vanishing variance."""
    size = draw(st.integers(1, most))

    def column(values):
        return np.array(draw(st.lists(values, min_size=size, max_size=size)))

    def model():
        std = column(st.sampled_from([0, 1e-3, 0.1, 0.5, 2]))
        return LogNormal(column(st.floats(-2, 5)), np.diag(std**2))

    prices = column(st.sampled_from([0.0, 1.0, 2.0]) | st.floats(0.01, 100))
    demand = Mixture([0.2, 0.8], [model(), model()]) if draw(st.booleans()) else model()
    return prices, draw(st.sampled_from([0, 1e-6, 1e6]) | st.floats(0.1, 300)), demand


@given(cases())
def test_the_tuned_path_spends_the_budget_and_reaches_the_bisections_objective(case):
    prices, budget, model = case
    marginals = model.condition(START)
    plans = [solve(prices, budget, marginals, tuned=tuned).allocations for tuned in (True, False)]
    for allocations in plans:
        assert allocations.min() >= 0
        assert allocations.sum() == pytest.approx(budget, rel=1e-11, abs=0)
    tuned, reference = (expected_sales(marginals, a[None])[0] @ prices for a in plans)
    assert tuned == pytest.approx(reference, rel=1e-8)


@pytest.mark.parametrize("tuned", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_the_kkt_conditions_hold(seed, tuned):
    rng = np.random.default_rng(seed)
    prices, centres, stds = rng.uniform([[1], [2], [0.2]], [[9], [4], [0.8]], (3, 150))
    budget = rng.uniform(0.2, 1.3) * np.exp(centres).sum()
    model = LogNormal(centres, np.diag(stds**2))
    allocations, dual = solve(prices, budget, model.condition(START), tuned=tuned)
    gains = prices * stats.lognorm(stds, scale=np.exp(centres)).sf(allocations)
    np.testing.assert_allclose(gains[allocations > 0], dual, rtol=1e-6)
    assert (prices[allocations == 0] <= dual * (1 + 1e-9)).all()


@pytest.mark.parametrize("budget", [3.5, 20, 47, 500])
def test_it_matches_a_convex_solver_where_quantiles_jump(budget):
    samples = np.random.default_rng(0).integers(0, 20, (25, 5)).astype(float)
    prices, ranked = np.array([2, 2, 5, 0, 1.0]), np.sort(samples, axis=0)[::-1]
    plan = solve(prices, budget, lambda q: np.take_along_axis(ranked, (q * 25).astype(int), 0))
    best = cp.Variable(5, nonneg=True)
    sales = sum(cp.minimum(row, best) for row in samples) / 25
    optimum = cp.Problem(cp.Maximize(sales @ prices), [cp.sum(best) <= budget]).solve()
    revenue = np.minimum(samples, plan.allocations).mean(axis=0) @ prices
    assert revenue == pytest.approx(optimum, rel=1e-6)
    assert plan.allocations.sum() == pytest.approx(budget, rel=1e-12)


@pytest.mark.parametrize(
    ("prices", "budget", "allocations", "dual"),
    [
        ([1, 1, 3], 45, [5, 10, 30], 1),
        ([1, 2, 3], 40, [0, 10, 30], 2),
        ([1, 2, 3], 0, [0, 0, 0], 3),
        ([1, 0, 3], 100, [10 + 60 * 90 / 160, 0, 30 + 60 * 70 / 160], 0),
        ([0, 0, 0], 9, [3, 3, 3], 0),
    ],
)
def test_known_demand_ties_and_surplus(prices, budget, allocations, dual):
    plan = solve(prices, budget, lambda q: np.array([10.0, 20, 30]) + 0 * q)
    np.testing.assert_allclose(plan.allocations, allocations, atol=1e-9)
    assert plan.allocations.sum() == pytest.approx(budget)
    assert plan.shadow_price == pytest.approx(dual, abs=1e-9)


@pytest.mark.parametrize("kind", ["lognormal", "singular", "mixture", "count copula"])
def test_a_batch_gives_each_row_its_own_answer(kind):
    model, prices = MODELS[kind], np.array([3, 1, 4, 2.0])
    history, budgets = model.sample(np.random.default_rng(0), 20)[:, :2], np.linspace(0, 150, 20)
    batch = solve(prices, budgets, model.condition(history)).allocations
    for row, budget in enumerate(budgets):
        alone = solve(prices, budget, model.condition(history[row, None])).allocations
        np.testing.assert_allclose(batch[row], alone, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_whole_units_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    prices, budget = rng.integers(0, 5, 3), rng.uniform(1, 12)
    means, stds = rng.uniform(0.5, 4, 3), rng.uniform(0.1, 0.8, 3)
    pairs = zip(means, stds, strict=True)
    marginals = [stats.poisson(m) if seed % 3 == 0 else stats.lognorm(s, scale=m) for m, s in pairs]
    given = LogNormal(np.log(means), np.diag(stds**2)).condition(START) if seed % 3 == 1 else None
    gains = [[integrate.quad(m.sf, k, k + 1)[0] for k in range(12)] for m in marginals]

    def revenue(units):
        return sum(p * sum(g[: int(k)]) for p, g, k in zip(prices, gains, units, strict=True))

    allocations = solve(prices, budget, given or marginals, integer=True).allocations
    feasible = (a for a in product(range(12), repeat=3) if sum(a) == int(budget))
    assert (allocations % 1 == 0).all()
    assert allocations.sum() == int(budget)
    assert revenue(allocations) == pytest.approx(max(map(revenue, feasible)), rel=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_oracle_matches_a_linear_program_and_brute_force(seed):
    rng = np.random.default_rng(seed)
    prices, demand, budget = rng.integers(0, 4, 4), rng.uniform(0, 4, 4), rng.uniform(1, 11)
    best = cp.Variable(4, nonneg=True)
    program = cp.Problem(cp.Maximize(prices @ cp.minimum(demand, best)), [cp.sum(best) <= budget])
    found = oracle(Problem(prices, budget, ar1(4)), demand)
    assert found.revenue == pytest.approx(program.solve(), abs=1e-6)
    assert found.allocations.sum() == pytest.approx(budget)
    # KKT: no unit could move from a period to a dearer one whose demand is not yet met.
    unmet, served = found.allocations < demand - 1e-9, found.allocations > 0
    assert prices[unmet].max(initial=0) <= prices[served].min()

    whole = oracle(Problem(prices, budget, ar1(4), integer=True), demand)
    feasible = [a for a in product(range(5), repeat=4) if sum(a) <= budget]
    assert whole.revenue == pytest.approx((np.minimum(feasible, demand) @ prices).max())
    assert whole.allocations.sum() == int(budget)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, -1], 1, stats.expon()), "prices must not be negative"),
        (([1, 1], np.nan, stats.expon()), "budget must be finite"),
        (([1, 1], 1, [stats.expon()]), "2 prices, but 1 marginals"),
        (([1, 1], 1, stats.expon(scale=[1, 2, 3])), "do not fit 2 prices"),
        (([1, 1], 1, lambda q: q * np.nan), "NaN"),
        (([1, 1], 1, [stats.expon().ppf] * 2), "give isf, not ppf"),
        (([1, 1], 1, [[1, 2], [3, 4]]), "needs an isf"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve(*arguments)


@pytest.mark.parametrize("integer", [True, False])
def test_the_shadow_price_is_the_next_units_gain_not_the_last_ones(integer):
    counts = stats.poisson(0.5)
    found = solve([4, 1], [0, 1, 2], counts, integer=integer).shadow_price
    assert found == pytest.approx([4 * counts.sf(0), counts.sf(0), 4 * counts.sf(1)])
    assert found.round(2).tolist() == [1.57, 0.39, 0.36]
