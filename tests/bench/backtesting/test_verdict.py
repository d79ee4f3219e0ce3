"""The verdict: our advice against the better spreadsheet rule, in figures and in words."""

import re

import numpy as np
import pytest
from problems import ar1, days

from alloc_agents import ShrinkingHorizon
from alloc_bench import History, backtest
from alloc_bench.backtesting.rule_comparison import compare_with_rules
from alloc_bench.backtesting.scoring import Scores
from alloc_bench.backtesting.verdict import Subject, give_verdict

PRICES = np.array([3, 1, 4, 2, 5, 2.5])
DEMAND = ar1().sample(np.random.default_rng(0), 60)
LINKED = ar1(correlation=0.95).sample(np.random.default_rng(0), 400)


@pytest.mark.parametrize(
    ("terms", "rule"), [({"budget": "80%"}, "recent"), ({"cost": 0.3}, "recent-quantile")]
)
def test_the_gain_is_over_the_better_rule_and_splits_into_forecast_and_replanning(terms, rule):
    options = {"prices": PRICES, "model": "lognormal", **terms}
    results = backtest(LINKED, **options)
    found, base, static = results.verdict, results[rule], results["static"]
    assert base.mean == max(row.mean for row in results.rows if "recent" in row.agent)
    assert found["baseline"] == rule
    assert found["gain"] == pytest.approx(results["shrinking-horizon"].mean - base.mean)
    assert found["gain_ci95"] == pytest.approx(-np.flip(base.difference_ci95))
    assert found["forecast_gain"] == pytest.approx(static.mean - base.mean)
    assert found["replanning_gain"] == pytest.approx(-static.difference)
    assert found["gain_range"] is None

    text = found["text"]
    assert text.startswith("Verdict: our advice beat the spreadsheet.")
    assert text.endswith("re-planning paid.")
    assert ("in profit" in text) == ("cost" in terms)
    assert " ".join(str(results).split()).endswith(text)
    said = [float(figure) for figure in re.findall(r"[+-][\d.]+\d", text)]
    meant = [found["gain"], *found["gain_ci95"], 100 * found["gain"] / base.mean]
    meant += [found["forecast_gain"], found["replanning_gain"], *found["replanning_gain_ci95"]]
    assert said == pytest.approx(meant, abs=0.051)
    mislabelled = {"static": ShrinkingHorizon, "recent": "point-forecast"}
    assert backtest(LINKED, agents=mislabelled, **options).notes[-1] == text


def earning(least, most):
    return Scores(least, most, *np.zeros((4, *least.shape)))


def text_for(forecast, replanning, episodes=50, hidden=0.0, kind="day"):
    """For true gains of these sizes. `hidden` is what re-planning adds behind the sell-outs."""
    rule, *noise = np.random.default_rng(1).normal(0, 3, (3, 1, episodes))
    static = 100 + rule + forecast + noise[0] - noise[0].mean()
    advice = static + replanning + noise[1] - noise[1].mean()
    earned = {"recent": 100 + rule, "static": static, "oracle": 200 + rule}
    scores = {agent: earning(own, own) for agent, own in earned.items()}
    scores["shrinking-horizon"] = earning(advice, advice + hidden)
    return give_verdict(compare_with_rules(scores, episodes), Subject(kind, "revenue")).text


@pytest.mark.parametrize(
    ("gains", "said", "unsaid"),
    [
        ((5, 5), ["beat the spreadsheet", "re-planning paid"], "morning"),
        ((5, 0), ["beat the spreadsheet", "a morning plan (static) is all"], "paid"),
        ((9, -4), ["beat the spreadsheet", "re-planning lost", "morning plan"], "paid"),
        ((0.2, 0), ["was ahead of the spreadsheet; the gap cannot be told from chance"], "beat"),
        ((-0.2, 0), ["trailed the spreadsheet; the gap cannot be told from chance"], "lost"),
        ((20, 2.1, 10), ["beat the spreadsheet", "may pay, but a longer replay"], "morning"),
        ((-5, 0), ["lost to the spreadsheet", "earned -5.0", "beat our static plan"], "morning"),
        ((50, 50, 9), ["9 days are too few to tell"], "beat"),
        ((50, 50, 3), ["3 days are too few to tell"], "interval"),
        ((50, 50, 10), ["beat the spreadsheet"], "too few"),
        (
            (0, -4, 50, 8),
            ["depends on the demand", "earned -4.00 to +4.00", "leave it open"],
            "lost",
        ),
        ((0, 4, 50, 4), ["beat the spreadsheet", "+4.00 to +8.00", "re-planning paid"], "depends"),
        ((5, 0, 50, 0, "week"), ["a week", "one plan at the start of each week"], "morning"),
    ],
)
def test_each_finding_is_said_plainly(gains, said, unsaid):
    text = text_for(*gains)
    assert [words for words in said if words not in text] == [], text
    assert unsaid not in text


def test_a_difference_of_rounding_is_no_gain():
    static = np.random.default_rng(0).normal(100, 3, (1, 30))
    earned = {"recent": static - 5, "static": static, "shrinking-horizon": static + 1e-11}
    scores = {agent: earning(own, own) for agent, own in (earned | {"oracle": 2 * static}).items()}
    found = give_verdict(compare_with_rules(scores, 30), Subject("day", "revenue")).as_document()
    assert (found["replanning_gain"], found["replanning_gain_ci95"]) == (0, [0, 0])
    assert "morning plan" in found["text"]


def test_sell_outs_do_not_turn_a_true_gain_into_a_loss():
    rng = np.random.default_rng(0)
    demand = np.round(np.exp(3.5 + rng.normal(0, 0.25, (400, 1)) + rng.normal(0, 0.2, (400, 6))))
    stock = np.round(np.quantile(demand, 0.6))
    options = {
        "budget": 170,
        "prices": [2, 2, 3, 3, 4, 5],
        "model": "lognormal",
        "agents": "static",
    }
    truth = backtest(demand, **options).verdict
    found = backtest(
        History(np.minimum(demand, stock), sold_out=demand >= stock), **options
    ).verdict
    assert truth["replanning_gain_ci95"][0] > 0 > found["replanning_gain"]
    low, high = found["replanning_gain_ci95"]
    assert low < truth["replanning_gain"] < high
    assert found["gain"] in found["gain_range"]
    assert "lost" not in found["text"]


@pytest.mark.parametrize(
    ("demand", "options", "cause"),
    [
        (DEMAND, {"budget": "2%"}, "so tight"),
        (DEMAND, {"budget": "900%"}, "so loose"),
        (DEMAND, {"budget": 90, "at_most": 15}, "the limits leave so little choice"),
        (DEMAND, {"cost": 5}, "the cost, which no price exceeds,"),
        (np.full((40, 6), 10.0), {"budget": "90%"}, "demand is so predictable"),
        (np.full((40, 6), 10.0), {"budget": "100%"}, "demand is so predictable"),
    ],
)
def test_a_tie_is_named_with_its_cause(demand, options, cause):
    text = backtest(days(demand), prices=PRICES, model="lognormal", **options).notes[-1]
    assert cause in text
    assert "the agents tie" in text


def comparison(episodes=30, **ends):
    """Each agent earns one amount in every episode, or a pair: one for each end of a sell-out."""
    scores = {
        name.replace("_", "-"): earning(
            *np.broadcast_to(pair, 2)[:, None, None] * np.ones(episodes)
        )
        for name, pair in ends.items()
    }
    return compare_with_rules(scores, episodes)


def test_at_each_end_of_a_sell_out_the_rule_is_the_one_that_is_better_there():
    found = comparison(
        recent=50, recent_quantile=[40, 90], static=60, shrinking_horizon=[60, 70], oracle=99
    )
    assert (found.rule, found.gain.mean, found.sign) == ("recent", 10, 0)
    assert found.gain.if_every_unit_sold.mean == -20


def test_agents_that_match_the_recorded_sales_do_not_tie_if_hidden_demand_parts_them():
    assert comparison(recent=50, static=50, shrinking_horizon=50, oracle=50).is_tie
    assert not comparison(recent=50, static=50, shrinking_horizon=[50, 60], oracle=50).is_tie


def test_a_sure_gain_that_is_tiny_is_no_reason_to_plan_again():
    earned = {"recent": 50, "static": 60, "shrinking_horizon": 60.05, "oracle": 99}
    text = give_verdict(comparison(**earned), Subject("day", "revenue")).text
    assert "changed next to nothing: on this evidence, a morning plan" in text
    assert [comparison(episodes, **earned).sign for episodes in (9, 10)] == [0, 1]
