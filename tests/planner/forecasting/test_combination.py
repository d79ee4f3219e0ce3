"""The default forecast on histories with plain events, against the best plan for their truth."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import days
from scipy import stats

from alloc_bench import backtest
from alloc_env import InputError
from alloc_planner import fit, plan, read_history
from alloc_planner.forecasting.combination import fit_combined
from alloc_planner.history.snapshot import snapshot_of

COSTS = np.array([0.2, 0.5, 0.75])
HOURS = np.array([1, 2, 3, 4, 3, 2]) / 15
WEEK = np.array([0.8, 0.8, 0.9, 1, 1.2, 1.6, 0.7])
BARCODE = 4006381333931
where = np.where


def poisson(rng, means):
    return rng.poisson(means)


def with_zeros(rng, means):
    return rng.poisson(means) * (rng.random((len(means), 1)) > 0.3)


def with_bursts(rng, means):
    return rng.poisson(means * where(rng.random((len(means), 1)) < 0.1, 8, 1))


def exactly(rng, means):
    return np.ceil(means)


class Truth(NamedTuple):
    """`mean` gives a day's total from its age, which is 0 for the planned day, and its weekday."""

    days: int  # from a Monday
    mean: object
    noise: object = poisson
    flagged: tuple = ()
    barcodes: tuple = ()
    enough: float = 0.95  # of the best expected profit


PROMOTIONS = (0, 33, 71, 100, 142)
TRUTHS = {
    "steady": Truth(145, lambda age, day: 60 * WEEK[day]),
    "growth": Truth(182, lambda age, day: 300 * WEEK[day] * np.exp(-0.005 * age)),
    "busy Saturdays": Truth(33, lambda age, day: where(day == 5, 100, 5)),
    "the day before them": Truth(60, lambda age, day: where(day == 5, 300, 12), enough=0.92),
    "only Saturdays": Truth(75, lambda age, day: where(day == 5, 80, 0)),
    "newly busy Saturdays": Truth(
        145, lambda age, day: where((day == 5) & (age < 60), 300, 60), enough=0.9
    ),
    "tenfold": Truth(84, lambda age, day: where(age <= 7, 500, 50)),
    "a third": Truth(84, lambda age, day: where(age <= 7, 100, 300) * WEEK[day]),
    "a third since Monday": Truth(88, lambda age, day: where(age <= 4, 100, 300)),
    "a third since Saturday": Truth(86, lambda age, day: where(age <= 4, 100, 300), enough=0.9),
    "back after months": Truth(364, lambda age, day: where((age < 14) | (age > 250), 30, 0)),
    "a sale just ended": Truth(84, lambda age, day: where((age > 2) & (age < 17), 400, 100)),
    "a festival just ended": Truth(84, lambda age, day: where((age > 2) & (age < 6), 600, 100)),
    "shut for three days": Truth(84, lambda age, day: where((age > 0) & (age < 4), 0, 200)),
    "shut yesterday": Truth(87, lambda age, day: where(age == 1, 0, 200) * WEEK[day]),
    "a spike yesterday": Truth(87, lambda age, day: where(age == 1, 800, 100)),
    "a barcode yesterday": Truth(87, lambda age, day: 95 + 0 * age, barcodes=(1,)),
    "barcodes a week apart": Truth(21, lambda age, day: 95 + 0 * age, barcodes=(7, 14), enough=0.9),
    "promotions": Truth(
        182, lambda age, day: where(np.isin(age, PROMOTIONS), 250, 50), flagged=PROMOTIONS
    ),
    "days of zeros": Truth(210, lambda age, day: 60 + 0 * age, with_zeros, enough=0.93),
    "bursts": Truth(210, lambda age, day: 60 + 0 * age, with_bursts),
    "a standing order": Truth(182, lambda age, day: 1 + 0 * age, exactly),
}


def forecast_of(form, past, flags):
    """The quantiles at the `COSTS` for the day after `past`, as (costs, periods of a day)."""
    seen, periods = np.empty((1, 0)), past.shape[1]
    flags = np.tile(flags[:, None], periods).astype(float)
    if form == "week":
        whole = len(past) // 7 * 7
        flags = np.append(flags, np.zeros(6))[: whole + 7].reshape(-1, 7)
        seen, past = past[whole:].T, past[:whole].reshape(-1, 7)
    history = days(past, {"flag": flags} if flags.any() else None)
    if form == "week":
        starts = history.starts[0] + 7 * np.arange(len(past) + 1)
        names = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
        coming = replace(history.coming, start=starts[-1])
        history = replace(history, kind="week", starts=starts[:-1], periods=names, coming=coming)
    marginals = fit_combined(snapshot_of(history)).model.condition(seen)
    left = past.shape[1] - seen.shape[1]
    return np.array([marginals.isf(np.full((1, left), cost))[0, :periods] for cost in COSTS])


def profit(plans, demand):
    sales = np.minimum(plans[:, None], demand).mean(axis=1)
    return (sales - COSTS[:, None] * plans).sum()


def share_of_the_best(truth, form, draws):
    rng, ours, best = np.random.default_rng(0), 0, 0
    ages = np.arange(truth.days, -1, -1)
    means = np.outer(truth.mean(ages, np.arange(len(ages)) % 7), HOURS if form == "hours" else [1])
    for _ in range(draws):
        past = truth.noise(rng, means[:-1]).astype(float)
        past[[-age for age in truth.barcodes], 0] = BARCODE
        demand = truth.noise(rng, np.tile(means[-1], (2000, 1)))
        ours += profit(forecast_of(form, past, np.isin(ages, truth.flagged)), demand)
        best += profit(np.quantile(demand, 1 - COSTS, axis=0, method="inverted_cdf"), demand)
    return ours / best


@pytest.mark.parametrize("form", ["day", "week", "hours"])
@pytest.mark.parametrize("name", TRUTHS)
def test_the_plan_earns_nearly_what_the_truth_would(name, form):
    assert share_of_the_best(TRUTHS[name], form, draws=4) > TRUTHS[name].enough


@pytest.mark.parametrize(
    ("truth", "form", "draws", "enough"),
    [
        pytest.param(TRUTHS["busy Saturdays"], "hours", 20, 0.965, id="a surprise is learned soon"),
        pytest.param(TRUTHS["bursts"], "hours", 30, 0.963, id="a long pool, averaged by roots"),
        pytest.param(
            Truth(84, lambda age, day: where(age <= 7, 1500, 500)),
            "week",
            10,
            0.99,
            id="the days of a change do not judge the levels",
        ),
    ],
)
def test_a_part_that_gains_a_point_or_less_shows_over_more_draws(truth, form, draws, enough):
    assert share_of_the_best(truth, form, draws) > enough


def ranges(history, chances=(0.9, 0.1)):
    marginals = fit_combined(snapshot_of(history)).model.condition(np.empty((1, 0)))
    return [marginals.isf(np.full((1, history.demand.shape[1]), q)).mean() for q in chances]


def test_ranges_widen_when_demand_has_lately_been_less_steady():
    rng = np.random.default_rng(0)
    calm, wild = (np.rint(rng.normal(400, std, (120, 8))) for std in (30, 60))
    widened, narrowed = (
        np.ptp(ranges(days(np.vstack([a, b[:50]])))) for a, b in ((calm, wild), (wild, calm))
    )
    assert widened > 2.56 * 45 > narrowed  # each is nearer to its last weeks than to the rest


def test_a_short_history_does_not_cut_off_the_tails():
    sold = np.random.default_rng(0).poisson(100, (12, 1)).astype(float)
    low, high = ranges(days(sold), (0.999, 0.001))
    assert low <= stats.poisson.ppf(0.002, 100)
    assert high >= stats.poisson.isf(0.002, 100)


def test_the_range_is_found_behind_a_stock_that_often_sells_out():
    demands = np.random.default_rng(0).poisson(100, (5, 150, 6)).astype(float)
    histories = [days(np.minimum(each, 103), sold_out=each >= 103) for each in demands]
    found = np.mean([ranges(history, (0.5, 0.03)) for history in histories], axis=0)
    np.testing.assert_allclose(found, stats.poisson.isf([0.5, 0.03], 100), rtol=0.05)


def test_without_a_refit_the_weights_still_follow_the_record():
    demand = np.vstack([np.random.default_rng(0).poisson(1, (10, 1)) + 1, np.ones((150, 1))])
    whole = snapshot_of(days(demand))
    forecaster = fit_combined(whole.before(10))
    for day in range(11, 160):
        forecaster = forecaster.updated(whole.before(day), refit=False)
    marginals = forecaster.model.condition(np.empty((1, 0)))
    assert [marginals.isf(np.array([[q]])).item() for q in (0.9, 0.2)] == [1, 1]


@pytest.mark.parametrize("terms", [{"budget": 90, "at_most": 20}, {"cost": 0.3}])
def test_a_backtest_with_refits_makes_the_plans_of_the_evenings_before(terms):
    demand = np.random.default_rng(0).poisson(np.outer(np.resize(WEEK, 30), 100 * HOURS)) * 1.0
    results = backtest(days(demand), holdout=0.1, refit=1, agents="static", integer=True, **terms)
    plans = [plan(days(demand[:day]), integer=True, **terms).plan for day in (27, 28, 29)]
    assert results.allocations("static").tolist() == plans


def test_from_sales_alone_it_earns_nearly_as_much_as_from_demand():
    history = days(np.random.default_rng(0).poisson(np.tile(100 * HOURS, (70, 1))) * 1.0)
    seen, unseen = (
        backtest(history, cost=0.5, holdout=0.6, agents="static", sales_only=flag)["static"].mean
        for flag in (False, True)
    )
    assert unseen > 0.98 * seen


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(3, 30), st.sampled_from([1, 2, 7])),
    size=st.sampled_from([0.01, 0.5, 30, 1e9]),
    hidden=st.sampled_from([0, 0.3, 0.9]),
)
def test_any_history_gives_ordered_quantiles_of_its_own_size(seed, shape, size, hidden):
    rng = np.random.default_rng(seed)
    closed, sold_out = rng.random((2, *shape)) < hidden
    demand = rng.poisson(size * rng.gamma(2, 0.5, shape)) * ~closed * 1.0
    demand[-1, 0], closed[-1, 0] = demand[-1, 0] + 1, False
    low, median, high = ranges(days(demand, closed=closed, sold_out=sold_out), (0.9, 0.5, 0.1))
    assert 0 <= low <= median <= high <= 30 * demand.max()


def test_a_scenario_cannot_hold_it():
    with pytest.raises(InputError, match='fit the "seasonal" one'):
        fit(days(np.ones((9, 2))), budget=2, model="combined")


def notices_of(means, **columns):
    sold = np.random.default_rng(0).poisson(means)
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=len(means)), "sold": sold})
    history = read_history(table.assign(**columns), time="date", demand="sold")
    return [notice for notice in plan(history, cost=0.4).notices if "forecast" in notice]


DAYS = np.arange(120)


@pytest.mark.parametrize(
    ("means", "words"),
    [
        (where(DAYS < 110, 9000, 2700), "fell by about 70% on 2024-04-20"),
        (where(DAYS < 110, 5000, 10000), "rose about 2.0-fold on 2024-04-20"),
        (where(DAYS == 100, 0, 300), "left out of the forecast: 0 on 2024-04-10."),
        (where(DAYS == 119, 3000, 300), " on 2024-04-29."),
    ],
)
def test_an_event_gets_one_notice_with_its_date(means, words):
    assert [words in notice for notice in notices_of(means)] == [True], notices_of(means)


@pytest.mark.parametrize("mean", [0.01, 0.3, 2, 20, 2000])
def test_steady_demand_gets_no_notice(mean):
    means = mean * np.resize(WEEK, 300)
    means[[0, 150]] += 1
    assert not notices_of(means)


def test_frequent_bursts_get_a_notice_that_names_the_column_that_marks_them():
    is_offer = np.isin(DAYS, [9, 10, 31, 47, 48, 70, 92, 109])
    means, weather = where(is_offer, 150, 60), np.resize(["sun", "rain", "sun"], len(DAYS))
    named = notices_of(means, weather=weather, discount=is_offer * (10 + DAYS % 3))[-1]
    assert "frequent bursts" in named
    assert "'discount' marks them" in named
    assert "mark those in a column" in notices_of(means, weather=weather)[-1]
