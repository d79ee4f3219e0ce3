"""What `backtest` returns, for one series or for many with their total."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from alloc_bench.backtesting.scoring import Record, Scores, side_by_side, total, with_scores
from alloc_bench.backtesting.verdict import Comparison, compare_with_rules, verdict
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.trajectories import Detail
from alloc_bench.evaluation.trials import Outcome
from alloc_bench.forecasting.per_series import BySeries
from alloc_bench.report.backtest_values import Episode, ShopReport
from alloc_bench.report.rows import REFERENCE, Absence, ResultRows, Row
from alloc_bench.report.spreadsheet import as_csv
from alloc_bench.report.tables import as_text
from alloc_bench.report.text import Table, amount, decimals, failure_notes, first_rows, render
from alloc_env.checks import Array
from alloc_env.errors import printable
from alloc_env.files import FilePath, write_atomically


class SeriesBacktest(NamedTuple):
    """One series' backtest."""

    rows: list[Row]
    left_out: list[Absence]
    failures: list[Absence]
    record: Record
    outcomes: dict[str, Outcome]  # by the label of each row
    scores: dict[str, Scores]  # likewise
    built_in: dict[str, Scores]  # of the agents that the verdict needs, whatever the labels
    comparison: Comparison | None
    typical: Episode | None  # for the page
    own_names: list[str]  # the labels that are their agents' own
    kind: str | None  # of episode, where there is a calendar
    sources: list[str]
    model: str  # its kind
    description: str  # of the fit and the terms
    notes: list[str]
    unspent: float  # of the budget, in a mean episode
    cause_of_tie: str
    calibration: list[dict[str, Any]] | None


@dataclass(frozen=True, repr=False)
class BacktestResults(Results):
    """`Results` that still hold the replayed episodes, and have a page of their own.

    With many series it has the rows of all, but prints a line for each and the table of the total.
    """

    _records: dict[str, Record] = field(default_factory=dict, compare=False)
    _report: ShopReport | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        text = as_text(self._headline())
        if self._report is None or self._report.overview is None:
            return text
        shown = first_rows(self._report.overview, "--json and --report have them all")
        return f"{render(shown)}\n\n{text}"

    def write_allocations(self, path: FilePath) -> None:
        """Write every allocation to `path`, as CSV: agent, episode, period, demand, allocation.

        With many series, the first column is the series.
        """
        first = 0 if self._report and self._report.overview else 1
        heading = ["series", "agent", "episode", "period", "demand", "allocation"]
        lines = (
            (series, agent, episode, *period)[first:]
            for series, record in self._records.items()
            for agent, outcome in self._details[series].outcomes.items()
            for episode, demand, allocations in zip(
                record.episodes, record.demand.tolist(), outcome.allocations.tolist(), strict=True
            )
            for period in zip(record.periods, demand, allocations, strict=True)
        )
        write_atomically(path, as_csv(heading[first:], lines))

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html` into `folder`, with every row in `results.csv`."""
        from alloc_bench.report.backtest_page import write_page  # matplotlib is slow to load

        assert self._report is not None
        write_page(self, self._headline(), self._report, folder)

    def _headline(self) -> ResultRows:
        """The one series' rows, or the total's."""
        if self._report is None or self._report.overview is None:
            return replace(self, left_out=[a for a in self.left_out if a.agent != "ceiling"])
        rows = [row for row in self.rows if row.scenario == self.rows[-1].scenario]
        return replace(self, rows=rows, failures=[])


def of_one_series(name: str, part: SeriesBacktest) -> BacktestResults:
    notes = [part.description, *part.notes, *_unspent_note(part.unspent, part)]
    gains = _gains(part.built_in, part.comparison)
    report = ShopReport(
        part.sources, part.kind, part.record.episodes, gains, part.typical, part.own_names
    )
    results = _results({name: part}, part.comparison, part.cause_of_tie, notes, report)
    return replace(results, calibration=part.calibration)


def of_many_series(parts: BySeries[SeriesBacktest]) -> BacktestResults:
    name, each = "total", list(parts.values())
    while name in parts or name in parts.failures:
        name = f"({name})"
    episodes = list(dict.fromkeys(label for part in each for label in part.record.episodes))
    if all(part.kind for part in each):
        episodes.sort()
    place_of = {label: place for place, label in enumerate(episodes)}
    places = [[place_of[label] for label in part.record.episodes] for part in each]

    def joined(scores: list[dict[str, Scores]]) -> dict[str, Scores]:
        """Of the agents that failed in no series."""
        agents = [agent for agent in scores[0] if all(agent in own for own in scores)]
        return {a: side_by_side([own[a] for own in scores], places, len(episodes)) for a in agents}

    shown, built_in = joined([p.scores for p in each]), joined([p.built_in for p in each])
    observed = np.zeros(len(episodes), bool)
    for part, own_places in zip(each, places, strict=True):
        observed[own_places] |= part.record.observed.any(axis=1)
    comparison = compare_with_rules(built_in, int(observed.sum()))
    signs = [part.comparison.sign for part in each if part.comparison is not None]
    notes = [
        f"Model: {' or '.join(dict.fromkeys(part.model for part in each))}, fitted to each series.",
        *dict.fromkeys(note for part in each for note in part.notes),
        *_unspent_note(sum(part.unspent for part in each), each[0]),
        f"The total is of {len(parts):,} series. Our advice beat the spreadsheet in "
        f"{signs.count(1):,} and lost to it in {signs.count(-1):,}; in {signs.count(0):,} the "
        "backtest cannot tell.",
    ]
    causes = {part.cause_of_tie for part in each}
    cause = causes.pop() if len(causes) == 1 else "there is so little to decide in any series"
    largest = max(parts, key=lambda series: parts[series].record.demand.sum())
    typical = parts[largest].typical
    report = ShopReport(
        each[0].sources,
        each[0].kind,
        episodes,
        _gains(built_in, comparison),
        typical and typical._replace(series=largest),
        each[0].own_names,
        _overview(parts),
    )
    results = _results(parts, comparison, cause, notes, report)
    first = each[0].rows[0]
    costs = [part.rows[0].cost for part in each if part.rows[0].cost is not None]
    terms = {"sales_only": first.sales_only, "cost": float(np.mean(costs)) if costs else None}
    for agent, scores in shown.items():
        row = Row(name, agent, 0, 0.0, None, None, **terms)  # type: ignore[arg-type]
        results.rows.append(with_scores(row, scores, shown["oracle"], built_in.get(REFERENCE)))
    results.failures[:0] = [Absence(s, "backtest", reason) for s, reason in parts.failures.items()]
    return results


def _results(
    parts: Mapping[str, SeriesBacktest],
    comparison: Comparison | None,
    cause_of_tie: str,
    notes: list[str],
    report: ShopReport,
) -> BacktestResults:
    each = list(parts.values())
    score = "revenue" if each[0].record.cost is None else "profit"
    found = verdict(comparison, each[0].kind, score, cause_of_tie)
    return BacktestResults(
        [row for part in each for row in part.rows],
        0,
        [*notes, found["text"]],
        left_out=[absence for part in each for absence in part.left_out],
        failures=[failure for part in each for failure in part.failures],
        verdict=found,
        _details={name: Detail([], part.outcomes) for name, part in parts.items()},
        _records={name: part.record for name, part in parts.items()},
        _report=report,
    )


def _gains(scores: Mapping[str, Scores], comparison: Comparison | None) -> Array | None:
    if comparison is None:
        return None
    return total(scores[REFERENCE].earned - scores[comparison.rule].earned)


def _unspent_note(unspent: float, part: SeriesBacktest) -> list[str]:
    if not unspent:
        return []
    if part.record.cost is None:
        return [f"The upper limits leave {amount(unspent)} of the budget unspent in each episode."]
    return [f"Our advice left {amount(unspent, 4)} of the budget unspent in a mean episode."]


def _overview(parts: BySeries[SeriesBacktest]) -> Table:
    cells = [["series", "episodes", "spreadsheet rule", "gain an episode", "in percent"]]
    for series, part in parts.items():
        cells.append([printable(series), f"{len(part.record.episodes):,}", *_gain(part.comparison)])
    title = f"What our advice gained over the spreadsheet, in each of {len(parts):,} series"
    return Table(title, cells, failure_notes(parts.failures))


def _gain(found: Comparison | None) -> list[str]:
    if found is None:
        return ["", "", ""]
    mean, interval = found.gain.mean, found.gain.ci95
    half_width = 0.0 if interval is None else max(interval[1] - mean, mean - interval[0])
    money = f",.{min(decimals(max(abs(mean), half_width), 3), 6)}f"
    text = f"{mean:+{money}}" + ("" if interval is None else f" ±{half_width:{money}}")
    return [found.rule, text, f"{mean / found.rule_earned:+.1%}" if found.rule_earned > 0 else ""]
