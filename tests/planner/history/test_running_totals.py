"""Running totals are refused until they are declared, and demand that only rises is not one."""

import numpy as np
import pandas as pd
import pytest
from exports import (
    DAY,
    HOURS,
    aside,
    assert_balanced,
    by_day,
    hour,
    hourly,
    together,
)

from alloc_bench import read_history
from alloc_env import InputError
from alloc_planner.history.clean_table import clean_table

SHOP = hourly(14)
SOLD = by_day(SHOP)
COUNTER = SHOP.assign(sold=5_000 + SOLD.cumsum())
EACH_DAY = SHOP.assign(sold=SOLD.cumsum(axis=1).ravel())
TOTALS = {
    "a counter": (COUNTER, DAY, SOLD[1:]),
    "a counter, newest first": (COUNTER[::-1], DAY, SOLD[1:]),
    "a counter, resampled": (
        COUNTER,
        DAY | {"resample": "2h", "starts": "9"},
        SOLD[1:].reshape(13, 4, 2).sum(2),
    ),
    "afresh each day": (EACH_DAY, DAY, SOLD),
    "named": (
        EACH_DAY.assign(show=np.repeat(list("abcdefghijklmn"), 8), time=hour(SHOP)),
        {"time": "time", "demand": "sold", "episode_by": "show"},
        SOLD,
    ),
    "wide": (pd.DataFrame(SOLD.cumsum(axis=1), columns=HOURS), {}, SOLD),
}


@pytest.mark.parametrize(("frame", "options", "demand"), TOTALS.values(), ids=TOTALS)
def test_a_running_total_is_refused_until_it_is_declared(history_of, frame, options, demand):
    with pytest.raises(InputError, match="--cumulative"):
        read_history(frame, **options)
    history = read_history(frame, **options, cumulative=True)
    assert np.array_equal(history.demand, demand)
    assert_balanced(history, len(frame))
    as_it_is = read_history(frame, **options, cumulative=False)
    assert as_it_is.demand.sum() > 2 * SOLD.sum()
    assert np.array_equal(history_of(clean_table(as_it_is)).demand, as_it_is.demand)


def test_a_slow_sellers_total_is_refused_and_a_short_one_gets_a_notice():
    slow = hourly(mean=0.2)
    with pytest.raises(InputError, match="--cumulative"):
        read_history(slow.assign(sold=slow["sold"].cumsum()), **DAY)
    assert "--cumulative" in " ".join(read_history(COUNTER[:16], **DAY).notices)


def test_each_series_has_its_own_total_and_since_loses_no_day():
    both = together(a=COUNTER, b=COUNTER.assign(sold=2 * COUNTER["sold"]))
    read = read_history(both, **DAY, cumulative=True, series="product", since="2025-03-05")
    assert np.array_equal(read["b"].demand, 2 * SOLD[2:])
    with pytest.raises(InputError, match="--series"):
        read_history(both, **DAY, cumulative=True, resample="1h")


def test_the_rise_over_a_gap_is_not_one_periods_demand():
    history = read_history(COUNTER.drop(range(24, 32)), **DAY, cumulative=True)
    assert np.array_equal(history.demand, np.delete(SOLD, [0, 3, 4], axis=0))
    assert aside(history)["a total's rise over a gap"] == (1, SOLD[3].sum() + SOLD[4, 0])


def test_a_total_that_falls_is_named():
    reset = COUNTER.assign(sold=COUNTER["sold"] - 5_000 * (COUNTER.index >= 50))
    with pytest.raises(InputError, match=r"hardly ever falls.*--cumulative"):
        read_history(reset, **DAY)
    with pytest.raises(InputError, match=r"falls by .* line 51 .*--clip-negative"):
        read_history(reset, **DAY, cumulative=True)
    assert read_history(reset, **DAY, cumulative=True, clip_negative=True).demand[5, 2] == 0


STEPS = np.arange(112)
RISING = {
    "steadily": 3 * STEPS,
    "exponentially": np.round(50 * 1.03**STEPS),
    "with noise": np.random.default_rng(0).poisson(100 + 10 * STEPS),
    "through each day": np.random.default_rng(0).poisson(np.tile(np.arange(1, 9) * 10, 14)),
    "through each day, exactly": np.tile(np.arange(8) ** 2, 14),
    "in one step": 5 + 5 * (STEPS > 60),
    "not at all": 0 * STEPS + 4,
}


@pytest.mark.parametrize("sold", RISING.values(), ids=RISING)
def test_demand_that_rises_is_no_running_total(sold):
    assert np.array_equal(read_history(SHOP.assign(sold=sold), **DAY).demand.ravel(), sold)
