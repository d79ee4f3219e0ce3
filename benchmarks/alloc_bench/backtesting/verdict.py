"""Say in words whether our advice beat the spreadsheet, and by how much."""

from typing import Any, Literal, NamedTuple

from alloc_bench.backtesting.rule_comparison import (
    LEAST_TO_TELL,
    NEGLIGIBLE,
    Gain,
    Misses,
    RuleComparison,
)
from alloc_env.errors import counted
from alloc_support.text import amount, decimals

# With a service level and no cost, agents are ranked by their unsold units and lost sales.
Measure = Literal["revenue", "profit", "misses"]

_WORTH_KNOWING = 1e-2  # of what the oracle earns; an uncertain gain above it is not dismissed


class Subject(NamedTuple):
    """What a verdict is about."""

    kind: str | None  # what an episode is called, such as "day"
    measure: Measure
    is_daily: bool = False  # then the verdict names no agent, and nothing is planned again
    cause_of_tie: str = ""  # a clause, in case the agents tie

    @property
    def each(self) -> str:
        return f"a {self.kind}" if self.kind else "an episode"


class Verdict(NamedTuple):
    """A comparison in words."""

    subject: Subject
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
        gains = {
            "gain": found and found.gain,
            "forecast_gain": found and found.forecast,
            "replanning_gain": found and found.replanning,
            "gain_over_actual": found and found.over_actual,
        }
        for key, gain in gains.items():
            document[key] = gain and gain.mean
            document[f"{key}_ci95"] = list(gain.ci95) if gain and gain.ci95 else None
        has_range = found is not None and len(set(found.gain.range)) > 1
        document["gain_range"] = found.gain.range if found and has_range else None
        return document | {"measure": self.subject.measure, "text": self.text}


def give_verdict(comparison: RuleComparison | None, subject: Subject) -> Verdict:
    """Return a comparison in words. It is None if an agent that it needs has failed."""
    if comparison is None:
        return Verdict(subject, None, "none, since an agent that it needs failed.", [])
    if comparison.is_tie:
        sides, both, best = "the agents", f"Both {comparison.rule} and our advice", "the oracle"
        if subject.is_daily:
            sides, both, best = "our advice and the spreadsheet", "Both", "hindsight"
        why = (
            f"{both} earned within {NEGLIGIBLE:.1%} of {best}, so this says nothing of the method."
        )
        return Verdict(subject, comparison, f"{subject.cause_of_tie} that {sides} tie.", [why])
    if subject.measure == "misses":
        evidence = _on_service(comparison, subject)
    elif subject.is_daily:
        evidence = _on_a_days_money(comparison, subject)
    else:
        evidence = _on_an_episodes_money(comparison, subject)
    return Verdict(subject, comparison, _finding(comparison, subject.kind), evidence)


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


class _Figures:
    """Writes the gains of one comparison, all with the decimals that suit its main gain."""

    def __init__(self, comparison: RuleComparison) -> None:
        gain = comparison.gain
        size = max(*map(abs, gain.ci95 or gain.range), NEGLIGIBLE * abs(comparison.oracle_earned))
        self._style = f"+,.{min(decimals(size, 3), 12)}f"
        self._shows_intervals = comparison.episodes >= LEAST_TO_TELL

    def money(self, gain: Gain) -> str:
        """Return a gain as one figure, or as the range that the sell-outs leave open."""
        return " to ".join(dict.fromkeys(f"{mean:{self._style}}" for mean in gain.range))

    def interval(self, gain: Gain) -> str:
        """Return a gain's interval in brackets, or "" if too few episodes were replayed."""
        if gain.ci95 is None or not self._shows_intervals:
            return ""
        return f" (95% interval {gain.ci95[0]:{self._style}} to {gain.ci95[1]:{self._style}})"


def _gain_in_words(comparison: RuleComparison, subject: Subject) -> str:
    """Return a sentence on our gain over the best rule, without that rule's name or a full stop."""
    figures, gain, base = _Figures(comparison), comparison.gain, comparison.rule_earned
    share = ""
    if base > 0:
        share = f", or {' to '.join(dict.fromkeys(f'{mean / base:+.1%}' for mean in gain.range))},"
    finding_names_us = comparison.episodes >= LEAST_TO_TELL and gain.sign is not None
    which = {1: "the", 2: "the better"}.get(comparison.rules_met, "the best")
    return (
        f"{'It' if finding_names_us else 'Our advice'} earned {figures.money(gain)} {subject.each} "
        f"in {subject.measure}{figures.interval(gain)}{share} against {which} spreadsheet rule"
    )


def _on_an_episodes_money(comparison: RuleComparison, subject: Subject) -> list[str]:
    """Return sentences on the gain, on its two parts, and on whether re-planning paid."""
    figures, replanning = _Figures(comparison), comparison.replanning
    sentences = [
        f"{_gain_in_words(comparison, subject)}, {comparison.rule}.",
        f"Of that, the forecast earned {figures.money(comparison.forecast)}, and re-planning "
        f"{figures.money(replanning)}{figures.interval(replanning)}.",
    ]
    if comparison.episodes >= LEAST_TO_TELL:
        sentences.append(_on_replanning(comparison, subject.kind))
    return sentences


def _on_a_days_money(comparison: RuleComparison, subject: Subject) -> list[str]:
    """Return sentences on the gain, on waste and missed sales, and on what was really made."""
    ours, theirs = comparison.our_misses, comparison.rule_misses
    sentences = [
        f"{_gain_in_words(comparison, subject)}.",
        f"It left {amount(ours.unsold, 3)} units a day unsold, where that rule left "
        f"{amount(theirs.unsold, 3)}, and missed {amount(ours.lost_sales, 3)} sales against "
        f"{amount(theirs.lost_sales, 3)}.",
    ]
    if (gain := comparison.over_actual) is not None:
        figures = _Figures(comparison)
        sentences.append(
            f"Against what was really made, it earned {figures.money(gain)} a day"
            f"{figures.interval(gain)}."
        )
    return sentences


def _on_service(comparison: RuleComparison, subject: Subject) -> list[str]:
    """Return sentences on how often each side met demand, and on its waste and shortfalls."""

    def record(misses: Misses) -> str:
        return (
            f"met the whole demand {misses.share_met:.0%} of the time, left "
            f"{amount(misses.unsold, 3)} units {subject.each} unsold, and missed "
            f"{amount(misses.lost_sales, 3)} sales."
        )

    return [
        f"Our advice {record(comparison.our_misses)}",
        f"The best spreadsheet rule {record(comparison.rule_misses)}",
    ]


def _on_replanning(comparison: RuleComparison, kind: str | None) -> str:
    """Return a sentence on whether planning again in each period paid, and what to do then."""
    gain, scale = comparison.replanning, abs(comparison.oracle_earned)
    is_tiny = max(map(abs, gain.range)) < NEGLIGIBLE * scale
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
