"""Each guard of the forecast, on a case in which it alone matters."""

import numpy as np
import pytest
from problems import days

from alloc_planner.forecasting.seasonal import fit_seasonal
from alloc_planner.forecasting.seasonal_mean import fit_shares
from alloc_planner.history.snapshot import snapshot_of


def seasonal_fit(demand):
    return fit_seasonal(snapshot_of(days(np.reshape(demand, (-1, 1)) * 1.0)))


def test_a_high_day_that_is_not_odd_pulls_the_mean_no_further_than_a_cap():
    steady = np.random.default_rng(0).poisson(100, 90)
    high, higher = (seasonal_fit([*steady, last]) for last in (160, 185))
    assert not higher.events.odd.any()
    assert higher.expected[-1, 0] == pytest.approx(high.expected[-1, 0], rel=0.01)


def test_a_slow_sellers_rare_sales_make_up_its_usual_demand():
    demand = np.random.default_rng(0).random(700) < 0.1
    events = seasonal_fit(demand).events
    assert (events.shape * events.rough_level).mean() > 0.3 * demand.mean()


def test_a_few_large_errors_do_not_decide_the_shares_of_the_levels():
    """The first candidate is right on 19 days in 20. The others are nearer on the rest."""
    events = seasonal_fit(np.full(200, 100)).events
    is_high = np.arange(200)[:, None] % 20 == 0
    means = np.full((200, 1, 6), 300.0)
    means[..., 0] = 100
    events = events._replace(cleaned=np.where(is_high, 2 * 300, 100) * events.cleaned / 100)
    means = means * events.cleaned.min() / 100
    shares = fit_shares(means, events, np.ones((200, 1), bool))
    assert shares[0, 0] > 0.95  # least squares gives 0.88
