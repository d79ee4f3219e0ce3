"""However a shop's sales are written or cut, they give the same history and the same plan."""

import numpy as np
import pandas as pd
from exports import (
    DAY,
    LOG,
    as_log,
    assert_balanced,
    by_day,
    hourly,
    together,
    weekday,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from alloc_bench import plan, read_history

seeds = st.integers(0, 2**32)
firsts = st.dates(pd.Timestamp("2023-01-01").date(), pd.Timestamp("2025-12-31").date())
few = settings(max_examples=settings.default.max_examples // 2)


def assert_alike(one, other, planned=True):
    for field in ("demand", "closed", "episodes", "periods"):
        assert np.array_equal(getattr(one, field), getattr(other, field)), field
    assert one.coming.label == other.coming.label
    assert np.array_equal(one.coming.closed, other.coming.closed)
    assert (one.unfinished is None) == (other.unfinished is None)
    if one.unfinished is not None:
        np.testing.assert_array_equal(one.unfinished.demand, other.unfinished.demand)
    if planned:
        plans = [plan(each, remaining=50, model="lognormal") for each in (one, other)]
        assert plans[0].episode == plans[1].episode == one.coming.label
        assert np.array_equal(plans[0].plan, plans[1].plan)


@given(
    seed=seeds,
    first=firsts,
    quiet=st.integers(0, 10),
    cut=st.integers(0, 7),
    shut=st.integers(0, 9),
    mean=st.sampled_from([0.05, 0.5, 5]),
)
def test_a_series_comes_to_the_same_episode_with_where_and_with_series(
    seed, first, quiet, cut, shut, mean
):
    shop, own = hourly(35, first, seed=seed), hourly(35, first, mean, seed + 1)
    own.loc[[80, 96], "sold"] = 1
    own.loc[len(own) - 8 * quiet :, "sold"] = 0
    log = together(bun=as_log(shop, seed), tart=as_log(own, seed))
    log = log[
        (weekday(log) != shut) & (log["time"] < shop["time"].iloc[-1 - cut] + pd.Timedelta("1h"))
    ]
    every = read_history(log, **LOG, series="product")
    alone = read_history(log, **LOG, where="product=tart")
    histories = [alone, *every.values(), read_history(log, **LOG)]
    assert len({(each.following or each.coming).label for each in histories}) == 1
    assert len({each.now for each in histories}) == 1
    tart = every["tart"]
    shared = [tart.periods.index(label) for label in alone.periods]
    assert np.array_equal(alone.demand[: len(tart.demand)], tart.demand[:, shared])
    assert_balanced(every, len(log))
    assert_balanced(alone, len(log))


@few
@given(
    seed=seeds,
    first=firsts,
    row=st.integers(200, 279),
    more=st.sampled_from(
        [
            {},
            {"fill": "interpolate"},
            {"resample": "2h", "starts": "09:00"},
            {"episode": "week", "resample": "1d"},
        ]
    ),
)
def test_now_gives_the_plan_of_the_file_cut_at_that_moment(seed, first, row, more):
    shop = hourly(84 if "episode" in more else 35, first, seed=seed)
    row += len(shop) - 280
    shop = shop[(weekday(shop) < 6) & (shop.index != 50)]
    now = shop["time"][shop.index >= row - 8].iloc[0]
    with_now = read_history(shop, **DAY | more, now=now)
    assert_alike(with_now, read_history(shop[shop["time"] < now], **DAY | more))
    assert_balanced(with_now, len(shop))


@few
@given(
    seed=seeds,
    first=firsts,
    shut=st.sets(st.integers(0, 6), min_size=1, max_size=4),
    days=st.integers(28, 41),
)
def test_closed_days_as_zeros_left_out_or_flagged_give_the_same_plan(seed, first, shut, days):
    shop = hourly(days, first, seed=seed)
    is_shut = weekday(shop).isin(shut)
    zeros = shop.assign(sold=shop["sold"].mask(is_shut, 0), shut=is_shut)
    left_out = read_history(shop[~is_shut], **DAY)
    assert np.array_equal(left_out.demand, by_day(shop[~is_shut]))
    assert pd.Timestamp(left_out.coming.label).day_of_week not in shut
    assert_alike(left_out, read_history(zeros, **DAY))
    assert_alike(left_out, read_history(zeros, **DAY, closed="shut"))
    assert_alike(left_out, read_history(as_log(zeros, seed), **LOG), planned=False)
