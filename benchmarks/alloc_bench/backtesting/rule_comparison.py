"""Our advice against the best spreadsheet rule, in figures."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from alloc_bench.backtesting.scoring import Scores, estimate, total
from alloc_bench.evaluation.agent_loading import ACTUAL, SPREADSHEET_RULES
from alloc_bench.report.rows import REFERENCE
from alloc_env.checks import Array, Interval

STATIC = "static"
LEAST_TO_TELL = 10  # episodes; fewer often all agree by chance

NEGLIGIBLE = 1e-3  # of what the oracle earns
_ROUNDING = 1e-6  # likewise; the solver's own tolerance is below it


class MeanGain(NamedTuple):
    """A gain in a mean episode."""

    mean: float
    ci95: Interval | None

    @property
    def sign(self) -> int:
        """1 for a gain, -1 for a loss, and 0 if it cannot be told from chance."""
        if self.ci95 is None or self.ci95[0] <= 0 <= self.ci95[1]:
            return 0
        return 1 if self.ci95[0] > 0 else -1


class Gain(NamedTuple):
    """One agent's gain over another, at both extremes of the demand that sell-outs hid."""

    if_nobody_else_came: MeanGain
    if_every_unit_sold: MeanGain

    @property
    def mean(self) -> float:
        """The gain with demand equal to the recorded sales, as in the rows."""
        return self.if_nobody_else_came.mean

    @property
    def range(self) -> list[float]:
        """The lower and the higher of the two means."""
        return sorted(extreme.mean for extreme in self)

    @property
    def ci95(self) -> Interval | None:
        """The interval that holds those of both extremes."""
        first, second = self.if_nobody_else_came.ci95, self.if_every_unit_sold.ci95
        if first is None or second is None:
            return None
        return min(first[0], second[0]), max(first[1], second[1])

    @property
    def sign(self) -> int | None:
        """The sign that both extremes have, or None if they differ."""
        sign = self.if_nobody_else_came.sign
        return sign if sign == self.if_every_unit_sold.sign else None


class Misses(NamedTuple):
    """How far an agent's allocations were from demand, in a mean episode."""

    unsold: float
    lost_sales: float
    share_met: float  # of the open periods, those in which it met the whole demand

    @classmethod
    def of(cls, scores: Scores) -> "Misses":
        unsold, lost_sales, met, periods = (
            float(total(each).mean())
            for each in (scores.unsold, scores.lost_sales, scores.periods_met, scores.periods_open)
        )
        return cls(unsold, lost_sales, met / periods if periods else 0.0)


class RuleComparison(NamedTuple):
    """Our advice, which is the shrinking horizon's, against the best spreadsheet rule."""

    rule: str
    rules_met: int
    gain: Gain
    forecast: Gain  # the static plan's over the rule
    replanning: Gain  # the shrinking horizon's over the static plan
    rule_earned: float
    oracle_earned: float
    our_misses: Misses
    rule_misses: Misses
    over_actual: Gain | None  # over what was really allocated, if that is known
    episodes: int  # those in which anything was observed

    @property
    def is_tie(self) -> bool:
        """Whether both are so near the oracle that nothing was left to win."""
        poorer = self.rule_earned + min(self.gain.mean, 0)
        gaps = self.oracle_earned - poorer, abs(self.gain.if_every_unit_sold.mean)
        return max(gaps) <= NEGLIGIBLE * abs(self.oracle_earned)

    @property
    def sign(self) -> int:
        """1 if our advice won, -1 if it lost, and 0 if the backtest cannot tell."""
        return 0 if self.is_tie or self.episodes < LEAST_TO_TELL else self.gain.sign or 0


def compare_with_rules(scores: Mapping[str, Scores], episodes: int) -> RuleComparison | None:
    """Return our advice against the best rule, from the built-in agents' `scores` by name.

    It is None if an agent that it needs has failed. Each extreme of the demand that sell-outs hid
    has its own best rule. `episodes` counts those in which anything was observed.
    """
    rules = [rule for rule in SPREADSHEET_RULES if rule in scores]
    if not (rules and STATIC in scores and REFERENCE in scores):
        return None
    oracle_earned = float(total(scores["oracle"].earned).mean())
    best = max(rules, key=lambda rule: total(scores[rule].earned).mean())
    best_at_most = max(rules, key=lambda rule: total(scores[rule].earned_at_most).mean())
    spreadsheet = scores[best]._replace(earned_at_most=scores[best_at_most].earned_at_most)
    rounding = _ROUNDING * abs(oracle_earned)
    return RuleComparison(
        rule=best,
        rules_met=len(rules),
        gain=gain_over(spreadsheet, scores[REFERENCE], rounding),
        forecast=gain_over(spreadsheet, scores[STATIC], rounding),
        replanning=gain_over(scores[STATIC], scores[REFERENCE], rounding),
        rule_earned=float(total(spreadsheet.earned).mean()),
        oracle_earned=oracle_earned,
        our_misses=Misses.of(scores[REFERENCE]),
        rule_misses=Misses.of(spreadsheet),
        over_actual=gain_over(scores[ACTUAL], scores[REFERENCE], rounding)
        if ACTUAL in scores
        else None,
        episodes=episodes,
    )


def gain_over(rival: Scores, ours: Scores, rounding: float) -> Gain:
    """Return how much more `ours` earned than the `rival`: none, if it is all within `rounding`."""

    def of(differences: Array) -> MeanGain:
        is_rounding = np.nanmax(np.abs(differences)) <= rounding
        return MeanGain(*estimate(np.zeros(differences.shape) if is_rounding else differences))

    return Gain(of(ours.earned - rival.earned), of(ours.earned_at_most - rival.earned_at_most))
