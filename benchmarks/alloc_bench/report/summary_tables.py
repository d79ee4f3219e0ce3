"""The values that `summarize` returns, and their tables."""

from dataclasses import dataclass, field
from statistics import fmean

from alloc_env.checks import Interval
from alloc_env.errors import counted, printable, shortened
from alloc_support.text import Table, render, wrap

_MOST_COLUMNS = 3  # of single scenarios
_MOST_COMPARED = 10


@dataclass(frozen=True)
class Profile:
    thresholds: list[float]
    share_above: list[float]
    share_above_ci95: list[Interval] | None


@dataclass(frozen=True)
class Method:
    method: str
    scenarios: list[str]
    scores: list[list[float]]  # (runs, scenarios)
    iqm: float
    iqm_ci95: Interval | None
    track: str
    score: str  # what the scores are shares of
    profile: Profile


@dataclass(frozen=True)
class Comparison:
    track: str
    method: str
    other: str
    chance: float  # that `method` beats `other`
    chance_ci95: Interval | None


@dataclass(frozen=True, repr=False)
class SummaryRows:
    methods: list[Method] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)  # has every track


def summary_text(summary: SummaryRows) -> str:
    blocks: list[str] = []
    for track, reasons in summary.left_out.items():
        tables = track_tables(summary, track)
        blocks += map(render, tables)
        if not tables:
            blocks += [wrap(printable(f"Left out, of {track}: {reason}.")) for reason in reasons]
    return "\n\n".join(blocks)


def track_tables(summary: SummaryRows, track: str) -> list[Table]:
    methods = [method for method in summary.methods if method.track == track]
    tables = [_means_table(methods, summary.left_out[track])] if methods else []
    if len(methods) > 1:
        tables.append(_comparisons_table(methods, summary.comparisons))
    return tables


def _means_table(methods: list[Method], left_out: list[str]) -> Table:
    scenarios, track = methods[0].scenarios, methods[0].track
    shown = scenarios if 1 < len(scenarios) <= _MOST_COLUMNS else []
    cells = [["method", "runs", "IQM", "95% interval", *map(printable, shown)]]
    for method in methods:
        interval = " to ".join(f"{limit:.2%}" for limit in method.iqm_ci95 or ())
        means = [f"{fmean(column):.1%}" for column in zip(*method.scores, strict=True)]
        runs = f"{len(method.scores):,}"
        cells.append(
            [printable(method.method), runs, f"{method.iqm:.2%}", interval, *means[: len(shown)]]
        )
    notes = [
        f"IQM is the interquartile mean of all runs on {shortened(scenarios, 20)}. Its interval is "
        "a stratified bootstrap over runs, so a single run has none, and few give a narrow one.",
        *(f"Left out {reason}." for reason in left_out),
    ]
    title = (
        f"{track if '/' in track else track.capitalize()}: share of the {methods[0].score} "
        f"on {counted(len(scenarios), 'scenario')}"
    )
    return Table(printable(title), cells, list(map(printable, notes)))


def _comparisons_table(methods: list[Method], comparisons: list[Comparison]) -> Table:
    chances = {
        (pair.method, pair.other): f"{pair.chance:.0%}"
        for pair in comparisons
        if pair.track == methods[0].track
    }
    names = [method.method for method in methods]
    others = names[:_MOST_COMPARED]
    cells = [["method", *(f"({place})" for place in range(1, len(others) + 1))]]
    for place, name in enumerate(names, 1):
        against = [chances.get((name, other), "") for other in others]
        cells.append([printable(f"({place}) {name}"), *against])
    return Table(
        "Probability of improvement: that a run of the row beats one of the column", cells, []
    )
