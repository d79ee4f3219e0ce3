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


class Gain(NamedTuple):
    """In a mean episode. Each pair has one value for each way of scoring a sell-out."""

    means: tuple[float, float]
    ci95: Interval | None  # holds the intervals of both
    signs: tuple[int, int]  # zero where the gain cannot be told from chance

    @property
    def mean(self) -> float:
        """With demand equal to the recorded sales, as in the rows."""
        return self.means[0]

    @property
    def sign(self) -> int | None:
        """None where it depends on the demand that the sell-outs hid."""
        return self.signs[0] if self.signs[0] == self.signs[1] else None


class Comparison(NamedTuple):
    """Our advice, which is the shrinking horizon's, against the better spreadsheet rule."""

    rule: str
    is_only_rule: bool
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
        gaps = self.oracle_earned - poorer, abs(self.gain.means[1])
        return max(gaps) <= _NEGLIGIBLE * abs(self.oracle_earned)

    @property
    def sign(self) -> int:
        """1 if our advice won, -1 if it lost, and 0 if the backtest cannot tell."""
        return 0 if self.is_tie or self.episodes < LEAST_TO_TELL else self.gain.sign or 0


def compare_with_rules(scores: Mapping[str, Scores], episodes: int) -> Comparison | None:
    """From the built-in agents' scores, by name. None if one that it needs has failed."""
    rules = [rule for rule in SPREADSHEET_RULES if rule in scores]
    if not (rules and STATIC in scores and REFERENCE in scores):
        return None
    oracle = float(total(scores["oracle"].earned).mean())

    def ends(agent: str) -> list[Array]:
        return [scores[agent].earned, scores[agent].earned_at_most]

    def gain(ours: list[Array], theirs: list[Array]) -> Gain:
        return _gain([a - b for a, b in zip(ours, theirs, strict=True)], _ROUNDING * abs(oracle))

    best = [max(rules, key=lambda rule: total(ends(rule)[end]).mean()) for end in (0, 1)]
    spreadsheet = [ends(rule)[end] for end, rule in enumerate(best)]
    return Comparison(
        best[0],
        len(rules) == 1,
        gain(ends(REFERENCE), spreadsheet),
        forecast=gain(ends(STATIC), spreadsheet),
        replanning=gain(ends(REFERENCE), ends(STATIC)),
        rule_earned=float(total(spreadsheet[0]).mean()),
        oracle_earned=oracle,
        episodes=episodes,
    )


def _gain(differences: list[Array], rounding: float) -> Gain:
    (first, low), (second, high) = (
        estimate(np.zeros(each.shape) if np.nanmax(np.abs(each)) <= rounding else each)
        for each in differences
    )
    if low is None or high is None:
        return Gain((first, second), None, (0, 0))
    signs = int(low[0] > 0) - int(low[1] < 0), int(high[0] > 0) - int(high[1] < 0)
    return Gain((first, second), (min(low[0], high[0]), max(low[1], high[1])), signs)


def verdict(
    found: Comparison | None, kind: str | None, score: str, cause_of_tie: str
) -> dict[str, Any]:
    """As the JSON has it. `kind` is what an episode is called, and `score` revenue or profit."""
    document: dict[str, Any] = {"baseline": found and found.rule}
    gains = (None, None, None) if found is None else (found.gain, found.forecast, found.replanning)
    for key, gain in zip(("gain", "forecast_gain", "replanning_gain"), gains, strict=True):
        document[key] = gain and gain.mean
        document[f"{key}_ci95"] = list(gain.ci95) if gain and gain.ci95 else None
    has_range = found is not None and found.gain.means[0] != found.gain.means[1]
    document["gain_range"] = sorted(found.gain.means) if found and has_range else None
    if found is None:
        text = "none, since an agent that it needs failed."
    elif found.is_tie:
        text = (
            f"{cause_of_tie} that the agents tie. Both {found.rule} and our advice earned within "
            f"{_NEGLIGIBLE:.1%} of the oracle, so this says nothing about the method."
        )
    else:
        text = " ".join(_sentences(found, kind, score))
    return document | {"text": f"Verdict: {text}"}


def _sentences(found: Comparison, kind: str | None, score: str) -> list[str]:
    gain, forecast, replanning = found.gain, found.forecast, found.replanning
    size = max(*map(abs, gain.ci95 or gain.means), _NEGLIGIBLE * abs(found.oracle_earned))
    money = f"+,.{min(decimals(size, 3), 12)}f"

    def figure(part: Gain, style: str = money, unit: float = 1) -> str:
        """One figure, or the range that the sell-outs leave open."""
        ends = (f"{mean / unit:{style}}" for mean in sorted(part.means))
        return " to ".join(dict.fromkeys(ends))

    def interval(part: Gain) -> str:
        if part.ci95 is None or found.episodes < LEAST_TO_TELL:
            return ""
        return f" (95% interval {part.ci95[0]:{money}} to {part.ci95[1]:{money}})"

    each = f"a {kind}" if kind else "an episode"
    share = f", or {figure(gain, '+.1%', found.rule_earned)}," if found.rule_earned > 0 else ""
    rule = "the spreadsheet rule" if found.is_only_rule else "the better spreadsheet rule"
    figures = (
        f"earned {figure(gain)} {each} in {score}{interval(gain)}{share} against {rule}, "
        f"{found.rule}. Of that, the forecast earned {figure(forecast)}, and re-planning "
        f"{figure(replanning)}{interval(replanning)}."
    )
    if found.episodes < LEAST_TO_TELL:
        few = counted(found.episodes, kind or "episode") + (
            " is" if found.episodes == 1 else " are"
        )
        return [f"{few} too few to tell, which takes {LEAST_TO_TELL}.", f"Our advice {figures}"]
    side = "was ahead of" if gain.mean > 0 else "trailed" if gain.mean < 0 else "equalled"
    headline = {
        1: "our advice beat the spreadsheet.",
        0: f"our advice {side} the spreadsheet; the gap cannot be told from chance.",
        -1: "our advice lost to the spreadsheet.",
        None: "whether our advice beat the spreadsheet depends on the demand that sell-outs hid.",
    }[gain.sign]
    subject = "Our advice" if gain.sign is None else "It"
    return [headline, f"{subject} {figures}", _on_replanning(found, kind)]


def _on_replanning(found: Comparison, kind: str | None) -> str:
    gain = found.replanning
    if gain.sign is None:
        return "The sell-outs leave it open whether planning again in each period pays."
    if gain.sign and max(map(abs, gain.means)) < _NEGLIGIBLE * abs(found.oracle_earned):
        finding = "Planning again changed next to nothing"
    elif gain.sign == 1:
        return "So re-planning paid."
    elif gain.sign == 0 and max(gain.means) > _WORTH_KNOWING * abs(found.oracle_earned):
        return "Planning again in each period may pay, but a longer replay is needed to tell."
    elif gain.sign == 0:
        finding = "Planning again gained nothing that can be told from chance"
    else:
        finding = "So re-planning lost"
    if found.forecast.sign == -1:
        return f"{finding}, and the spreadsheet beat our static plan."
    plan = (
        "a morning plan" if kind == "day" else f"one plan at the start of each {kind or 'episode'}"
    )
    return f"{finding}: on this evidence, {plan} (static) is all that you need."
