"""The backtests of many series as one result, with their total."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from alloc_bench.backtesting.verdict import Gain, Revenues, gain_of, unspent_note, verdict
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.statistics import mean_of, ratio_of
from alloc_bench.evaluation.trajectories import Detail
from alloc_bench.forecasting.per_series import BySeries
from alloc_bench.report.rows import REFERENCE, Absence, ResultRows, Row
from alloc_bench.report.tables import as_text
from alloc_bench.report.text import Table, failure_notes, first_rows, render
from alloc_env.checks import Array
from alloc_env.errors import printable
from alloc_env.files import FilePath


class Part(NamedTuple):
    """One series' backtest."""

    rows: list[Row]
    failures: list[Absence]
    detail: Detail  # without its trials, which only figures need
    revenues: Revenues  # also of the simple rules that have no row
    episodes: list[str]  # the labels of those replayed
    kind: str | None  # of episode, where there is a calendar
    notes: list[str]
    unspent: float


@dataclass(frozen=True, repr=False)
class SeriesResults(Results):
    """Has the rows of every series, but shows a line for each, and the table of their total."""

    _overview: Table = field(default=Table("", [], []), compare=False)

    def __repr__(self) -> str:
        shown = first_rows(self._overview, "--json and --report have them all")
        return f"{render(shown)}\n\n{as_text(self._total())}"

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html` into `folder`, with every row in `results.csv`."""
        from alloc_bench.report.series_page import write_series_report  # matplotlib is slow to load

        write_series_report(self, self._total(), self._overview, folder)

    def _total(self) -> ResultRows:
        rows = [row for row in self.rows if row.scenario == self.rows[-1].scenario]
        return replace(self, rows=rows, failures=[])


def with_total(parts: BySeries[Part]) -> Results:
    name, first = "total", next(iter(parts.values()))
    while name in parts or name in parts.failures:
        name = f"({name})"
    totals = _totals(list(parts.values()))
    rows = [row for part in parts.values() for row in part.rows]
    rows += [_total_row(name, row, totals) for row in first.rows if row.agent in totals]
    failures = [Absence(series, "backtest", reason) for series, reason in parts.failures.items()]
    failures += [failure for part in parts.values() for failure in part.failures]

    gains = {series: gain_of(part.revenues) for series, part in parts.items()}
    signs = [gain.sign for gain in gains.values() if gain is not None]
    notes = [
        *dict.fromkeys(note for part in parts.values() for note in part.notes),
        *unspent_note(sum(part.unspent for part in parts.values())),
        f"The total is of {len(parts):,} series. Against its own best simple rule, re-planning "
        f"paid in {signs.count(1):,} and lost in {signs.count(-1):,}; "
        f"in {signs.count(0):,} the difference cannot be told from chance.",
        verdict(gain_of(totals), first.kind, "the budgets are so tight or so loose"),
    ]
    details = {series: part.detail for series, part in parts.items()}
    overview = _overview(parts, gains)
    return SeriesResults(rows, 0, notes, failures=failures, _details=details, _overview=overview)


def _totals(parts: list[Part]) -> dict[str, Array]:
    """By episode, so that intervals allow for a day that is good for every series.

    A series counts with its mean where it lacks an episode, and its deviations weigh that much
    more where it does not. The total's mean is thus the sum of their means.
    """
    labels = list(dict.fromkeys(label for part in parts for label in part.episodes))
    if all(part.kind for part in parts):
        labels.sort()
    place_of = {label: place for place, label in enumerate(labels)}
    agents = [name for name in parts[0].revenues if all(name in part.revenues for part in parts)]
    totals = {agent: np.zeros(len(labels)) for agent in agents}
    for part in parts:
        places = [place_of[label] for label in part.episodes]
        for agent, total in totals.items():
            own = part.revenues[agent]
            total += own.mean()
            np.add.at(total, places, (own - own.mean()) * len(labels) / len(places))
    return totals


def _total_row(name: str, like: Row, totals: Revenues) -> Row:
    revenue = totals[like.agent]
    mean, ci95 = mean_of(revenue, dependent=True)
    std = float(revenue.std(ddof=1)) if len(revenue) > 1 else None
    share = ratio_of(revenue, totals["oracle"], dependent=True)
    row = Row(name, like.agent, len(revenue), mean, std, ci95, *share, sales_only=like.sales_only)
    if REFERENCE not in totals:
        return row
    difference, interval = mean_of(revenue - totals[REFERENCE], dependent=True)
    return replace(row, difference=difference, difference_ci95=interval)


def _overview(parts: BySeries[Part], gains: dict[str, Gain | None]) -> Table:
    cells = [["series", "episodes", "best simple rule", "gain"]]
    for series, gain in gains.items():
        rule = "" if gain is None else gain.rule
        cells.append([printable(series), f"{len(parts[series].episodes):,}", rule, _percent(gain)])
    return Table(
        f"What re-planning gained, in each of {len(parts):,} series",
        cells,
        failure_notes(parts.failures),
    )


def _percent(gain: Gain | None) -> str:
    if gain is None or gain.rule_revenue == 0:
        return ""
    text = f"{gain.revenue / gain.rule_revenue:+.1%}"
    if gain.revenue_ci95 is None:
        return text
    return f"{text} ±{100 * (gain.revenue_ci95[1] - gain.revenue) / gain.rule_revenue:.1f}"
