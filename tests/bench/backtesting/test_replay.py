"""Each replayed episode is played from what was known before it, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import MODELS, ar1, days
from scipy.optimize import linprog

from alloc_agents import ShrinkingHorizon, Static
from alloc_bench import History, backtest, fit
from alloc_env import InputError

SATURDAY = np.array([-0.5, 0.0, 0.6, 0.3])  # what it adds to each period's log demand
TRUTH = ar1(4, correlation=0.6, spread=0.25)


def sample(model, episodes, seed=0):
    return model.sample(np.random.default_rng(seed), episodes)


def with_saturdays(demand):
    return demand * np.exp(np.outer(np.arange(len(demand)) % 7 == 5, SATURDAY))


def models_shown(history, **options):
    """The demand model that an agent is built with, each time that it is built."""
    models = []

    def spy(problem):
        models.append(problem.demand)
        return Static(problem)

    backtest(history, budget=60, agents=spy, **options)
    return models


def sold(demand, stock):
    return History(np.minimum(demand, stock), sold_out=demand >= stock)


@settings(max_examples=10)
@given(
    changed=st.integers(16, 19),
    model=st.sampled_from(["lognormal", "copula", "seasonal", "combined"]),
    refit=st.sampled_from([None, 2]),
    sales_only=st.booleans(),
    flagged=st.booleans(),
)
def test_changing_anything_later_changes_no_earlier_allocation(
    changed, model, refit, sales_only, flagged
):
    def allocations(factor):
        demand, prices, heat = (sample(ar1(3), 21, seed) for seed in range(3))
        flags = (sample(ar1(3), 21, seed=3) > 30) & flagged
        demand[changed, 1:] *= factor
        prices[changed:] *= factor
        for column in (demand, heat):
            column[changed + 1 :] *= factor
        flags[changed, 1:] ^= flagged and factor != 1
        history = days(demand[:-1], {"heat": heat}, prices=prices[:-1], sold_out=flags[:-1])
        options = {"model": model, "refit": refit, "sales_only": sales_only}
        agents = ["recent", "static", "shrinking-horizon"]
        results = backtest(history, budget="90%", agents=agents, **options)
        return np.array([results.allocations(agent).ravel() for agent in agents])

    before, after = allocations(1), allocations(0.2)
    decided = 3 * (changed - 15) + 2  # the periods allocated before any change could be seen
    # Under NumPy 1.26 one agent, run twice, differs in the last digit.
    rounding = 1e-12 if np.lib.NumpyVersion(np.__version__) < "2.0.0" else 0
    np.testing.assert_allclose(before[:, :decided], after[:, :decided], rounding, rounding)
    assert changed == 19 or not np.allclose(before, after)


def test_a_backtest_forecasts_each_day_as_fit_would_have_on_its_eve():
    demand = with_saturdays(sample(TRUTH, 24))
    options = {"model": "lognormal", "context": True}
    models = models_shown(days(demand), refit=1, **options)
    for episode, model in zip(range(18, 24), models, strict=True):
        eve = fit(days(demand[:episode]), budget=60, **options).demand
        assert np.array_equal(model.log_mean, eve.log_mean)


def test_between_fits_the_level_still_moves():
    level = np.cumsum(np.random.default_rng(1).normal(0, 0.2, 60))
    level[52:] += 1
    demand = sample(ar1(4, spread=0.05), 60) * np.exp(level)[:, None]
    models = models_shown(History(demand), context=True)
    errors = np.log(demand[45:]).mean(axis=1) - [model.log_mean.mean() for model in models]
    assert errors[7] > 0.7 > np.abs(errors[10:]).max()


@pytest.mark.parametrize("refit", [None, 4])
def test_nothing_of_the_later_episodes_reaches_the_fit(refit):
    def first_decisions(later):
        demand, prices = sample(ar1(), 40), sample(ar1(), 40)[::-1].copy()
        demand[30:, 1:] *= later
        prices[30:] *= later
        results = backtest(History(demand, prices), budget="70%", refit=refit)
        allocations = results.allocations("static")
        return results["static"].problem_hash, allocations

    (first_hash, first), (second_hash, second) = first_decisions(1), first_decisions(3)
    assert first_hash == second_hash
    unchanged = (first == second).all(axis=1).tolist()
    assert unchanged == [True] * 4 + [refit is None] * 6


def test_refitting_follows_a_drift():
    demand = sample(ar1(spread=0.1), 80)
    demand[20:, :3] *= 0.2
    fixed, refitted = (
        backtest(demand, budget="50%", holdout=0.75, model="lognormal", refit=n) for n in (None, 5)
    )
    assert refitted["static"].mean > 1.1 * fixed["static"].mean


def test_a_refit_uses_all_the_episodes_before_those_it_replays_and_no_others():
    demand = sample(ar1(), 40)
    models = models_shown(demand, model="lognormal", refit=4)
    for model, start in zip(models, [30, 34, 38], strict=True):
        assert model.log_mean == pytest.approx(np.log(demand[:start]).mean(axis=0))


def test_the_share_that_is_fitted_is_rounded_down():
    assert backtest(sample(ar1(), 41), budget=60)["static"].episodes == 11
    assert backtest(sample(ar1(), 42), budget=60)["static"].episodes == 11


@pytest.mark.parametrize("refit", [None, 3])
@pytest.mark.parametrize("agent", ["static", "shrinking-horizon"])
def test_a_sales_only_backtest_hides_the_demand_beyond_a_sell_out(refit, agent):
    def allocations(demand):
        options = {"model": "lognormal", "agents": [agent], "refit": refit, "sales_only": True}
        return backtest(demand, budget=90, **options).allocations(agent)

    demand = sample(ar1(), 40)
    before = allocations(demand)
    demand[30:] *= np.where(demand[30:] >= before, 5, 1)
    assert np.array_equal(allocations(demand), before)


@pytest.mark.parametrize("sales_only", [False, True])
def test_a_backtest_on_flagged_data_says_so_and_tells_the_agents(sales_only):
    demand = sample(MODELS["lognormal"], 200)
    history = sold(demand, [3, 99, 99, 99, 99, 99] * np.resize([1, 99], (200, 1)))
    results = backtest(history, budget=90, prices=[9, 2, 2, 2, 2, 3], sales_only=sales_only)
    assert "earnings and lost sales are lower bounds" in " ".join(str(results).split())
    # A sell-out at 3 says next to nothing. Taken for demand, it would halve the next allocation.
    second = results.allocations("shrinking-horizon")[:, 1]
    assert second[::2].mean() == pytest.approx(second[1::2].mean(), rel=0.25)


def counts(episodes=40, periods=4, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(9 * rng.gamma(6, 1 / 6, (episodes, 1)), (episodes, periods)).astype(float)


class Watcher:
    """Asks for 7 units in every period, and keeps the past that it was shown before the last."""

    def __init__(self):
        self.shown = []

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        if observation["time"][0] == 3:
            self.shown.append(observation.get("demand_history", observation.get("sales_history")))
        return np.full_like(observation["remaining_budget"], 7), None


@pytest.mark.parametrize("terms", [{"budget": 30, "integer": True}, {"cost": 0.4, "refit": 4}])
def test_a_stack_of_models_plays_as_each_would_alone(terms):
    history = days(counts(28) * np.resize([1, 1, 1, 1, 1, 3, 2], (28, 1)))
    planners = {"static": Static, "shrinking-horizon": ShrinkingHorizon}
    alone = {f"{name} alone": lambda p, kind=kind: kind(p) for name, kind in planners.items()}
    results = backtest(history, prices=[1, 2, 1, 3], agents=planners | alone, **terms)
    assert "combined" in results.notes[0]
    for name in planners:
        assert len(np.unique(results.allocations(name), axis=0)) > 1
        assert results.allocations(name) == pytest.approx(results.allocations(f"{name} alone"))


@pytest.mark.parametrize("sales_only", [False, True])
@pytest.mark.parametrize("model", ["lognormal", "seasonal", "combined"])
def test_an_interpolated_period_betrays_nothing_of_the_next(model, sales_only):
    def play(following):
        demand, gaps, watcher = counts(16) + 1, np.zeros((16, 4), bool), Watcher()
        demand[-1, 2:], gaps[-1, 2] = [(demand[-1, 1] + following) / 2, following], True
        agents = {"watcher": lambda _: watcher, "shrinking-horizon": "shrinking-horizon"}
        options = {"cost": 0.3, "model": model, "agents": agents, "sales_only": sales_only}
        results = backtest(days(demand, interpolated=gaps), **options)
        assert "no agent was shown them" in " ".join(results.notes)
        return np.vstack(watcher.shown).tolist(), results.allocations("shrinking-horizon").tolist()

    assert play(0) == play(60)


def test_with_sales_only_no_later_plan_uses_an_interpolated_value():
    def plans(filled_in):
        demand, gaps = counts(24), np.zeros((24, 4), bool)
        demand[18, 1], gaps[18, 1] = filled_in, True
        history = History(demand, interpolated=gaps)
        results = backtest(history, budget=36, model="seasonal", sales_only=True)
        return [results.allocations(agent).tolist() for agent in ("recent", "static")]

    assert plans(1) == plans(5)


@pytest.mark.parametrize(
    "terms",
    [
        {"budget": "150%"},
        {"budget": "150%", "model": "lognormal", "integer": True, "at_least": 2},
        {"cost": 0.2, "at_least": 2, "sales_only": True},
    ],
    ids=str,
)
def test_nobody_stocks_a_closed_period_and_the_budget_goes_to_the_open_ones(terms):
    closed = np.outer(np.arange(28) % 7 == 5, [False, False, True, True])
    history = days((counts(28) + 1) * ~closed, closed=closed)
    results = backtest(history, **terms)
    watched = backtest(history, agents={"watcher": lambda _: Watcher()}, **terms)
    assert watched.allocations("watcher").tolist() == (7 * ~closed[21:]).tolist()
    assert not results.failures
    for row in results.rows:
        plans = results.allocations(row.agent)
        assert not plans[closed[21:]].any(), row.agent
        assert plans[~closed[21:]].min() >= terms.get("at_least", 0), row.agent
        if "budget" in terms and row.agent != "roll-forward":
            assert np.ptp(plans.sum(axis=1)) < 1e-6, row.agent


def test_a_closed_morning_is_not_taken_for_a_quiet_one():
    closed = np.outer(np.arange(200) % 5 == 0, [True, False, False, False])
    history = History(counts(200) * ~closed, closed=closed)
    second = backtest(history, cost=0.4, model="copula").allocations("shrinking-horizon")[:, 1]
    assert second[::5].mean() == pytest.approx(np.delete(second, np.s_[::5]).mean(), rel=0.2)


@pytest.mark.parametrize("agent", ["roll-forward", "lookahead", "optimal"])
def test_an_agent_that_cannot_take_a_cost_is_refused(agent):
    with pytest.raises(InputError, match=f"{agent} does not apply: .* cannot allow for a cost"):
        backtest(counts(), cost=0.4, budget=30, model="lognormal", agents=agent)


def test_a_users_own_agent_is_scored_by_profit_with_a_note():
    row = backtest(counts(), cost=0.4, model="copula", agents={"own": lambda _: Watcher()})["own"]
    assert row.mean == pytest.approx(np.minimum(counts()[30:], 7).sum() / 10 - 0.4 * 28)
    assert "not told the cost" in row.note


def test_an_agent_that_cannot_use_the_combined_model_gets_the_former_default():
    def gaussian(problem):
        assert len(problem.demand.log_mean) == 4
        return Static(problem)

    history = days(counts(16) + 1)
    results = backtest(history, budget=30, agents=gaussian)
    assert results["gaussian"].mean == backtest(history, budget=30, model="auto")["static"].mean
    assert "gaussian cannot use the combined model" in " ".join(results.notices)


@pytest.mark.parametrize(("refit", "done"), [(9, True), (10, False)])
def test_a_refit_is_claimed_only_if_there_was_one(refit, done):
    results = backtest(sample(ar1(), 40), budget=60, model="lognormal", refit=refit)
    assert (len(np.unique(results.allocations("static"), axis=0)) > 1) == done
    assert any("was refitted" in note for note in results.notes) == done


PRICES = np.array([3, 1, 4, 2, 5, 2.5])
DEMAND = sample(ar1(), 60)


class Greedy:
    def __init__(self, problem):
        pass

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return observation["remaining_budget"], None


@pytest.mark.parametrize(
    "options", [{}, {"integer": True}, {"sales_only": True}, {"context": True}], ids=str
)
def test_limits_bind_every_agent_and_the_oracle(options):
    agents = ["roll-forward", "recent", "static", "point-forecast", "shrinking-horizon", Greedy]
    least, most = [2, 8, 0, 0, 5, 9], 19
    settings = {"budget": 70, "prices": PRICES, "model": "lognormal", "holdout": 0.05}
    results = backtest(
        days(DEMAND), agents=agents, at_least=least, at_most=most, **settings, **options
    )
    assert (len(results.rows), results.failures) == (7, [])
    for row in results.rows:
        played = results.allocations(row.agent)
        assert (played >= np.array(least) - 1e-9).all(), row.agent
        assert played.max() <= most, row.agent
        assert played.sum(axis=1).max() <= 70 + 1e-9, row.agent
        assert "integer" not in options or (played % 1 == 0).all(), row.agent
        assert row.share_of_oracle <= 1


def test_the_limited_oracle_is_a_linear_programmes():
    options = {"prices": PRICES, "model": "lognormal", "holdout": 0.01, "agents": "static"}
    results = backtest(DEMAND, budget=70, at_least=6, at_most=19, **options)
    rules = np.block([[-np.eye(6), np.eye(6)], [np.ones(6), np.zeros(6)]])  # allocations, sales
    bounds = [(6, 19)] * 6 + [(0, units) for units in DEMAND[-1]]
    best = linprog(np.append(np.zeros(6), -PRICES), rules, [0] * 6 + [70], bounds=bounds)
    assert results["oracle"].mean == pytest.approx(-best.fun)
    assert "unspent" not in str(results)
    assert "1 episode is too few" in results.notes[-1]


def test_a_backtest_reports_what_caps_leave_and_refuses_a_shortfall():
    assert "leave 10.0000 of the budget unspent" in str(backtest(DEMAND, budget=70, at_most=10))
    with pytest.raises(InputError, match="2 short"):
        backtest(DEMAND, budget=70, at_least=12)


def test_a_product_launched_late_is_split_from_its_launch_and_its_rule_ignores_the_silence():
    demand = counts(100) * (np.arange(100) >= 80)[:, None]
    results = backtest(days(demand), cost=0.4, agents="recent")
    assert results["recent"].episodes == 5
    assert results.allocations("recent")[0] == pytest.approx(demand[[81, 88]].mean(axis=0))
    with pytest.raises(InputError, match="of 3 whole episodes since the first sale"):
        backtest(days(demand[:83]), cost=0.4)


def test_a_weeks_limits_may_name_a_day_that_is_never_open():
    dates = pd.date_range("2024-01-01", periods=84)
    table = pd.DataFrame({"date": dates, "sold": counts(84)[:, 0] + 5})[dates.day_of_week != 2]
    columns = {"time": "date", "demand": "sold", "episode": "week"}
    results = backtest(table, **columns, cost=0.1, at_most=[1, 2, 3, 4, 5, 0, 1], agents="static")
    assert results.allocations("static")[0].tolist() == [1, 2, 4, 5, 0, 1]


def test_lower_limits_need_no_budget_for_a_period_that_is_always_closed():
    closed = np.tile([False, False, False, True], (16, 1))
    history = days(counts(16) * ~closed, closed=closed)
    assert backtest(history, budget=15, at_least=5).allocations("static")[0].tolist() == [
        5,
        5,
        5,
        0,
    ]


def test_a_plan_that_a_factory_read_early_still_allows_for_the_cost():
    def looks_at_its_plan(problem):
        agent = Static(problem)
        assert agent.plan.allocations.sum() == pytest.approx(problem.budget)
        return agent

    results = backtest(days(counts()), cost=0.4, agents=[looks_at_its_plan, "static"])
    assert results["looks_at_its_plan"].mean == pytest.approx(results["static"].mean)


def test_whole_units_of_vast_demand_need_no_budget():
    demand = np.random.default_rng(0).poisson(3e8, (20, 4)).astype(float)
    results = backtest(days(demand), cost=0.4, integer=True)
    assert results["oracle"].mean == pytest.approx(0.6 * demand[15:].sum() / 5)
    assert results["static"].share_of_oracle > 0.99


def test_a_cost_in_a_clean_table_brings_the_rule_that_allows_for_it(tmp_path):
    episodes, periods = np.divmod(np.arange(160), 4)
    columns = {"episode": episodes, "period": periods, "demand": counts().ravel()}
    pd.DataFrame(columns | {"price": 5.0, "cost": 4.5}).to_csv(tmp_path / "a.csv", index=False)
    assert backtest(tmp_path / "a.csv", budget="120%").verdict["baseline"] == "recent-quantile"
