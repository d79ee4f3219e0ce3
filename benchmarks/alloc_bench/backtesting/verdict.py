"""Whether re-planning paid, in plain words."""

from collections.abc import Mapping
from typing import NamedTuple

from alloc_bench.evaluation.agent_loading import RECENT
from alloc_bench.evaluation.statistics import mean_of
from alloc_bench.report.rows import REFERENCE, Interval
from alloc_bench.report.text import amount, decimals
from alloc_env.checks import Array

SIMPLE_RULES = (RECENT, "static", "roll-forward")  # none of them plans again within an episode

_TIE = 0.999  # the share of the oracle at which nothing is left to win

Revenues = Mapping[str, Array]  # in each episode, by agent


class Gain(NamedTuple):
    """Of re-planning over the simple rule that earned most, in a mean episode."""

    rule: str
    revenue: float
    revenue_ci95: Interval | None
    rule_revenue: float
    is_tie: bool

    @property
    def sign(self) -> int:
        """Zero where the gain cannot be told from chance."""
        if self.is_tie or self.revenue_ci95 is None:
            return 0
        low, high = self.revenue_ci95
        return int(low > 0) - int(high < 0)


def gain_of(revenues: Revenues) -> Gain | None:
    rules = [rule for rule in SIMPLE_RULES if rule in revenues]
    if not rules or REFERENCE not in revenues:
        return None
    rule = max(rules, key=lambda rule: revenues[rule].mean())
    gains = revenues[REFERENCE] - revenues[rule]
    poorer = min(revenues[REFERENCE].mean(), revenues[rule].mean())
    return Gain(
        rule,
        *mean_of(gains, dependent=True),
        rule_revenue=float(revenues[rule].mean()),
        is_tie=bool(poorer >= _TIE * revenues["oracle"].mean()),
    )


def verdict(gain: Gain | None, episode: str | None, cause_of_tie: str) -> str:
    """`episode` is what one is called, such as "day"."""
    if gain is None:
        return "Verdict: none, since an agent that it needs failed."
    if gain.is_tie:
        return (
            f"Verdict: {cause_of_tie} that the agents tie. Both {gain.rule} and re-planning earned "
            f"within {1 - _TIE:.1%} of the oracle, so this says nothing about the method."
        )
    figures = f"{_in_figures(gain, episode)} against the best simple rule, {gain.rule}"
    if gain.revenue_ci95 is None:
        return f"Verdict: one episode is too few to tell. Re-planning earned {figures}."
    outcomes = {1: "paid", 0: "gained nothing that can be told from chance", -1: "lost"}
    return f"Verdict: re-planning {outcomes[gain.sign]}. It earned {figures}."


def unspent_note(unspent: float) -> list[str]:
    if not unspent:
        return []
    return [f"The upper limits leave {amount(unspent)} of the budget unspent in each episode."]


def _in_figures(gain: Gain, episode: str | None) -> str:
    size = max(map(abs, gain.revenue_ci95 or [gain.revenue]))
    money = f"+,.{min(decimals(size, 3), 12)}f"
    text = f"{gain.revenue:{money}} " + (f"a {episode}" if episode else "an episode")
    if gain.revenue_ci95 is not None:
        low, high = gain.revenue_ci95
        text += f" (95% interval {low:{money}} to {high:{money}})"
    if gain.rule_revenue > 0:  # the same figures, so that the two intervals never disagree
        text += f", or {gain.revenue / gain.rule_revenue:+.2%}"
        if gain.revenue_ci95 is not None:
            text += f" ({low / gain.rule_revenue:+.2%} to {high / gain.rule_revenue:+.2%})"
        text += ","
    return text
