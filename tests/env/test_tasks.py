"""A family of the user's own: its ranges, its fixed problems and their optima."""

import numpy as np
import pytest

from alloc_agents import Optimal
from alloc_env import InputError, family_optima, family_problems, splits
from alloc_env.ranges import QUANTITIES
from alloc_env.scenario_file import fingerprint
from alloc_env.scenarios import NOT_GIVEN
from alloc_env.tasks import FamilyTask, task_of


def means(drawn):
    return np.exp(drawn.log_mean + drawn.log_std**2 / 2)


# How to read each range back from problems that were drawn with no jitter, and a range to try.
READINGS = {
    "markov": {
        "price": (lambda drawn: drawn.prices, (3, 4)),
        "mean": (means, (500, 600)),
        "deviation": (lambda drawn: drawn.log_std, (1, 1.5)),
        "budget": (lambda drawn: drawn.budget / means(drawn).sum(axis=0), (2, 3)),
        "correlation": (lambda drawn: drawn.parameter, (-0.5, 0.1)),
    },
    "presale": {
        "first_phase": (lambda drawn: (drawn.lift == 0).argmax(axis=0), (9, 12)),
        "last_phase": (lambda drawn: (drawn.lift[::-1] == 0).argmax(axis=0), (1, 2)),
        "price": (lambda drawn: drawn.prices[0], (3, 4)),
        "price_rise": (lambda drawn: drawn.prices[[9, -1]] / drawn.prices[[0, 9]], (0.5, 0.7)),
        "first_mean": (lambda drawn: means(drawn)[0], (100, 200)),
        "middle_mean": (lambda drawn: means(drawn)[9], (1, 2)),
        "last_mean": (lambda drawn: means(drawn)[-1], (50, 70)),
        "jitter": (lambda drawn: drawn.prices[0] / 10, (0.5, 2)),
        "first_lift": (lambda drawn: drawn.lift[0], (2, 3)),
        "last_lift": (lambda drawn: drawn.lift[-1], (0.1, 0.2)),
        "deviation": (lambda drawn: drawn.log_std, (0.5, 0.7)),
        "chance": (lambda drawn: drawn.parameter, (0.8, 0.9)),
        "budget": (lambda drawn: drawn.budget / drawn.mean().sum(axis=0), (2, 3)),
    },
}


@pytest.mark.parametrize(
    ("family", "name"), [(family, name) for family in QUANTITIES for name in QUANTITIES[family]]
)
def test_each_range_is_spanned(family, name):
    read, (low, high) = READINGS[family][name]
    ranges = ({"jitter": [1, 1]} if family == "presale" else {}) | {name: [low, high]}
    values = read(FamilyTask(family, ranges=ranges).draw(np.random.default_rng(0), 500))
    assert (values.min(), values.max()) == pytest.approx((low, high), abs=(high - low) / 30)


@pytest.mark.parametrize(("horizon", "phases"), [(40, (4, 14)), (10, (1, 3)), (3, (1, 1))])
def test_the_usual_phases_keep_their_share_of_the_horizon(horizon, phases):
    drawn = FamilyTask("presale", horizon=horizon).draw(np.random.default_rng(0), 500)
    first = (drawn.lift == 0).argmax(axis=0)
    assert (len(drawn.prices), first.min(), first.max()) == (horizon, *phases)


def test_a_range_of_ones_own_replaces_only_that_range_of_the_shifted_split():
    drawn = FamilyTask("markov", "shifted", ranges={"budget": [0.1, 0.2]})
    assert (drawn.all_ranges["budget"], drawn.all_ranges["deviation"]) == ((0.1, 0.2), (0.6, 0.9))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ranges": {"chanse": [0, 1]}}, "no range 'chanse'; choose from .*chance"),
        ({"ranges": {"correlation": [0, 0.5]}}, "presale has no range 'correlation'"),
        ({"ranges": {"chance": [0.7, 0.2]}}, "'chance' is reversed"),
        ({"ranges": {"chance": [0.5, 1.2]}}, "'chance' must lie within 0 to 1"),
        ({"ranges": {"deviation": [0, 1]}}, "'deviation' must lie within"),
        ({"ranges": {"chance": [np.nan, 1]}}, "'chance' must be finite"),
        ({"ranges": {"chance": 0.5}}, r"'chance' must be \[low, high\]"),
        ({"ranges": {"chance": "0.1:0.2"}}, "'chance' must hold numbers"),
        ({"ranges": {"first_phase": [2, 3.5]}}, "'first_phase' counts periods"),
        ({"ranges": {"first_phase": [2, 13]}}, "'first_phase' .up to 13.*no middle phase"),
        ({"ranges": [("chance", [0, 1])]}, "ranges must map names"),
        ({"horizon": 2}, "horizon must be at least 3"),
        ({"horizon": 20.5}, "horizon must be a whole number"),
        ({"horizon": 10**6}, "horizon is 1,000,000, beyond"),
        ({"belief": "yes"}, "belief must be true or false"),
        ({"family": "markov", "belief": True}, "belief is for the family 'presale'"),
        ({"version": 2}, "version is 2"),
        ({"version": 0, "belief": True}, "belief needs SeqAllocRandom-v1: give version=1"),
        ({"version": 0, "horizon": 40}, "horizon needs SeqAllocRandom-v1"),
        ({"version": 0, "ranges": {"chance": [0, 1]}}, "ranges needs SeqAllocRandom-v1"),
        ({"family": None, "belief": True}, "belief needs a family"),
        ({"family": None, "horizon": 20}, "horizon needs a family"),
        ({"family": None, "version": 1}, "version needs a family"),
    ],
)
def test_what_is_impossible_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        task_of(NOT_GIVEN, **{"family": "presale"} | options)


def test_the_protocols_own_ranges_give_the_protocols_problems():
    same = FamilyTask("presale", "test", ranges={"chance": [0.2, 0.7]})
    other = FamilyTask("presale", "shifted", horizon=40, ranges={"chance": [0.2, 0.7]})
    assert (same.is_protocol, same.changes) == (True, "")
    assert (other.is_protocol, other.changes) == (False, "horizon 40, chance 0.2 to 0.7")
    shipped, given = family_problems("presale"), family_problems("presale", ranges=same.ranges)
    assert [*map(fingerprint, shipped)] == [*map(fingerprint, given)]


def test_a_task_keeps_its_ranges_when_the_users_mapping_changes():
    ranges = {"chance": [0.1, 0.2]}
    task = FamilyTask("presale", ranges=ranges)
    ranges["chance"][1] = 0.9
    assert task.all_ranges["chance"] == (0.1, 0.2)


def test_the_splits_of_ones_own_family_share_no_problem():
    fixed = ("validation", "test", "shifted")
    problems = [each for split in fixed for each in family_problems("markov", split, horizon=3)]
    assert len({problem.prices[0] for problem in problems}) == 150


def test_the_optima_of_ones_own_family_are_solved_when_needed():
    own = {"horizon": 2, "ranges": {"correlation": [-0.9, 0.9]}}
    optima, problems = family_optima("markov", **own), family_problems("markov", **own)
    assert optima[[0, 49]] == pytest.approx([Optimal(problems[i]).value for i in (0, 49)])
    assert family_optima("markov", sales_only=True, **own) is None


def test_so_are_those_with_sales_only(monkeypatch):
    own = {"horizon": 3, "ranges": {"last_lift": [2.9, 3]}}
    problem = family_problems("presale", sales_only=True, **own)[0]
    every_problem = splits.fixed_problems
    monkeypatch.setattr(splits, "fixed_problems", lambda task: every_problem(task)[:1])
    (optimum,) = family_optima("presale", sales_only=True, **own)
    assert optimum == pytest.approx(Optimal(problem).value)
    assert optimum < 0.999 * family_optima("presale", **own)[0]
