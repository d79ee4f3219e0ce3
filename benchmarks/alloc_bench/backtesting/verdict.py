"""Say whether our advice beat the spreadsheet, and what the forecast and re-planning earned."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from alloc_bench.backtesting.scoring import Scores, estimate, total
from alloc_bench.evaluation.agent_loading import SPREADSHEET_RULES
from alloc_bench.report.rows import REFERENCE
from alloc_env.checks import Array, Interval
from alloc_env.errors import counted
from alloc_support.text import decimals

STATIC = "static"
LEAST_TO_TELL = 10  # episodes; fewer often all agree by chance

_NEGLIGIBLE = 1e-3  # of what the oracle earns
_WORTH_KNOWING = 1e-2  # likewise; an uncertain gain above it is not dismissed
_ROUNDING = 1e-6  # likewise; the solver's own tolerance is below it


class Estimate(NamedTuple):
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

    if_nobody_else_came: Estimate
    if_every_unit_sold: Estimate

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


class RuleComparison(NamedTuple):
    """Our advice, which is the shrinking horizon's, against the best spreadsheet rule."""

    rule: str
    rules_met: int
    gain: Gain
    forecast: Gain  # the static plan's over the rule
    replanning: Gain  # the shrinking horizon's over the static plan
    rule_earned: float
    oracle_earned: float
    episodes: int  # those in which anything was observed

    @property
    def is_tie(self) -> bool:
        """Whether both are so near the oracle that nothing was left to win."""
        poorer = self.rule_earned + min(self.gain.mean, 0)
        gaps = self.oracle_earned - poorer, abs(self.gain.if_every_unit_sold.mean)
        return max(gaps) <= _NEGLIGIBLE * abs(self.oracle_earned)

    @property
    def sign(self) -> int:
        """1 if our advice won, -1 if it lost, and 0 if the backtest cannot tell."""
        return 0 if self.is_tie or self.episodes < LEAST_TO_TELL else self.gain.sign or 0


class Verdict(NamedTuple):
    """A comparison in words."""

    comparison: RuleComparison | None
    finding: str  # one sentence, which follows "Verdict: "
    evidence: list[str]  # the sentences after it

    @property
    def headline(self) -> str:
        return f"Verdict: {self.finding}"

    @property
    def text(self) -> str:
        return " ".join([self.headline, *self.evidence])

    def as_document(self) -> dict[str, Any]:
        """Return the verdict as the JSON has it. Every figure is None without a comparison."""
        found = self.comparison
        document: dict[str, Any] = {"baseline": found and found.rule}
        gains = (None,) * 3 if found is None else (found.gain, found.forecast, found.replanning)
        for key, gain in zip(("gain", "forecast_gain", "replanning_gain"), gains, strict=True):
            document[key] = gain and gain.mean
            document[f"{key}_ci95"] = list(gain.ci95) if gain and gain.ci95 else None
        has_range = found is not None and len(set(found.gain.range)) > 1
        document["gain_range"] = found.gain.range if found and has_range else None
        return document | {"text": self.text}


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
        episodes=episodes,
    )


def gain_over(rival: Scores, ours: Scores, rounding: float) -> Gain:
    """Return how much more `ours` earned than the `rival`: none, if it is all within `rounding`."""

    def of(differences: Array) -> Estimate:
        is_rounding = np.nanmax(np.abs(differences)) <= rounding
        return Estimate(*estimate(np.zeros(differences.shape) if is_rounding else differences))

    return Gain(of(ours.earned - rival.earned), of(ours.earned_at_most - rival.earned_at_most))


def give_verdict(
    comparison: RuleComparison | None, kind: str | None, has_cost: bool, cause_of_tie: str
) -> Verdict:
    """Return a comparison in words. `kind` is what an episode is called, such as "day"."""
    if comparison is None:
        return Verdict(None, "none, since an agent that it needs failed.", [])
    if comparison.is_tie:
        both = (
            f"Both {comparison.rule} and our advice earned within {_NEGLIGIBLE:.1%} of the oracle, "
            "so this says nothing about the method."
        )
        return Verdict(comparison, f"{cause_of_tie} that the agents tie.", [both])
    earnings = _earnings_in_words(comparison, kind, "profit" if has_cost else "revenue")
    finding = _finding(comparison, kind)
    if comparison.episodes < LEAST_TO_TELL:
        return Verdict(comparison, finding, [f"Our advice {earnings}"])
    subject = "Our advice" if comparison.gain.sign is None else "It"
    return Verdict(comparison, finding, [f"{subject} {earnings}", _on_replanning(comparison, kind)])


def _finding(comparison: RuleComparison, kind: str | None) -> str:
    """Return the sentence that says who won, or why the backtest cannot tell."""
    gain, episodes = comparison.gain, comparison.episodes
    if episodes < LEAST_TO_TELL:
        few = f"{counted(episodes, kind or 'episode')} {'is' if episodes == 1 else 'are'}"
        return f"{few} too few to tell, which takes {LEAST_TO_TELL}."
    side = "was ahead of" if gain.mean > 0 else "trailed" if gain.mean < 0 else "equalled"
    return {
        1: "our advice beat the spreadsheet.",
        0: f"our advice {side} the spreadsheet; the gap cannot be told from chance.",
        -1: "our advice lost to the spreadsheet.",
        None: "whether our advice beat the spreadsheet depends on the demand that sell-outs hid.",
    }[gain.sign]


def _earnings_in_words(comparison: RuleComparison, kind: str | None, score: str) -> str:
    """Return the gain and its two parts, in sentences that begin with "earned"."""
    gain, base = comparison.gain, comparison.rule_earned
    size = max(*map(abs, gain.ci95 or gain.range), _NEGLIGIBLE * abs(comparison.oracle_earned))
    money = f"+,.{min(decimals(size, 3), 12)}f"

    def figure(part: Gain, style: str = money, unit: float = 1) -> str:
        """Return one figure, or the range that the sell-outs leave open."""
        return " to ".join(dict.fromkeys(f"{mean / unit:{style}}" for mean in part.range))

    def interval(part: Gain) -> str:
        if part.ci95 is None or comparison.episodes < LEAST_TO_TELL:
            return ""
        return f" (95% interval {part.ci95[0]:{money}} to {part.ci95[1]:{money}})"

    each = f"a {kind}" if kind else "an episode"
    share = f", or {figure(gain, '+.1%', base)}," if base > 0 else ""
    which = {1: "the", 2: "the better"}.get(comparison.rules_met, "the best")
    return (
        f"earned {figure(gain)} {each} in {score}{interval(gain)}{share} against {which} "
        f"spreadsheet rule, {comparison.rule}. Of that, the forecast earned "
        f"{figure(comparison.forecast)}, and re-planning {figure(comparison.replanning)}"
        f"{interval(comparison.replanning)}."
    )


def _on_replanning(comparison: RuleComparison, kind: str | None) -> str:
    """Return a sentence on whether planning again in each period paid, and what to do then."""
    gain, scale = comparison.replanning, abs(comparison.oracle_earned)
    is_tiny = max(map(abs, gain.range)) < _NEGLIGIBLE * scale
    may_matter = max(gain.range) > _WORTH_KNOWING * scale
    if gain.sign is None:
        return "The sell-outs leave it open whether planning again in each period pays."
    if gain.sign and is_tiny:
        finding = "Planning again changed next to nothing"
    elif gain.sign == 1:
        return "So re-planning paid."
    elif gain.sign == 0 and may_matter:
        return "Planning again in each period may pay, but a longer replay is needed to tell."
    elif gain.sign == 0:
        finding = "Planning again gained nothing that can be told from chance"
    else:
        finding = "So re-planning lost"
    if comparison.forecast.sign == -1:
        return f"{finding}, and the spreadsheet beat our static plan."
    plan = (
        "a morning plan" if kind == "day" else f"one plan at the start of each {kind or 'episode'}"
    )
    return f"{finding}: on this evidence, {plan} (static) is all that you need."
