"""Add up the backtests of many series, episode by episode, and give the verdict on the total."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from alloc_bench.backtesting.backtest_values import PageValues
from alloc_bench.backtesting.lineup import Lineup
from alloc_bench.backtesting.notes import unspent_notes
from alloc_bench.backtesting.results import BacktestResultsBySeries, gains_by_episode
from alloc_bench.backtesting.scoring import Scores, row_figures
from alloc_bench.backtesting.series import SeriesBacktest
from alloc_bench.backtesting.verdict import RuleComparison, compare_with_rules, give_verdict
from alloc_bench.evaluation.trajectories import Detail
from alloc_bench.report.rows import REFERENCE, Absence, Row
from alloc_env.checks import Mask
from alloc_env.errors import printable, shortened
from alloc_planner.history.by_series import BySeries
from alloc_support.text import Table, decimals, failure_notes


class _Alignment(NamedTuple):
    """How the series' episodes line up with those of the total."""

    episodes: list[str]  # the labels of all that any series replayed
    places: list[list[int]]  # of each series' own episodes among them
    on_sale: Mask  # (series, episodes): between its first episode and its last

    def side_by_side(self, by_series: list[dict[str, Scores]]) -> dict[str, Scores]:
        """Return the scores of each agent that failed in no series, as (series, episodes).

        A series that did not replay an episode has NaN there if it was on sale, and else zero.
        """
        joined = {}
        for agent in by_series[0]:
            if all(agent in scores for scores in by_series):
                values = np.tile(np.where(self.on_sale, np.nan, 0), (len(Scores._fields), 1, 1))
                for series, scores in enumerate(by_series):
                    values[:, series, self.places[series]] = np.vstack(scores[agent])
                joined[agent] = Scores(*values)
        return joined


def of_many_series(by_series: BySeries[SeriesBacktest], lineup: Lineup) -> BacktestResultsBySeries:
    """Return the results of every series, followed by the rows of their total."""
    parts = list(by_series.values())
    alignment, first = _align(parts), parts[0]
    scores = alignment.side_by_side([part.scores for part in parts])
    verdict_scores = alignment.side_by_side([part.verdict_scores for part in parts])
    observed = np.zeros(len(alignment.episodes), bool)
    for part, places in zip(parts, alignment.places, strict=True):
        observed[places] |= part.scorer.observed.any(axis=1)
    comparison = compare_with_rules(verdict_scores, int(observed.sum()))
    causes = {part.remarks.cause_of_tie for part in parts}
    cause = causes.pop() if len(causes) == 1 else "there is so little to decide in any series"
    verdict = give_verdict(comparison, first.origin.kind, first.scorer.cost is not None, cause)
    largest = max(parts, key=lambda part: part.scorer.demand.sum())
    failed = [Absence(series, "backtest", reason) for series, reason in by_series.errors.items()]
    ended = [Absence(series, "backtest", by_series.failures[series]) for series in by_series.ended]
    totals = _total_rows(by_series, scores, verdict_scores.get(REFERENCE))
    return BacktestResultsBySeries(
        rows=[row for part in parts for row in part.rows] + totals,
        seed=0,
        notes=[*_notes_on_many(parts), verdict.text],
        left_out=ended + [absence for part in parts for absence in part.left_out],
        failures=failed + [failure for part in parts for failure in part.failures],
        verdict=verdict.as_document(),
        _details={name: Detail(None, part.outcomes) for name, part in by_series.items()},
        _inputs=tuple({file for part in parts for file in part.origin.files}),
        _scorers={name: part.scorer for name, part in by_series.items()},
        _page=PageValues(
            sources=first.origin.sources,
            kind=first.origin.kind,
            episodes=alignment.episodes,
            verdict=verdict,
            gains=gains_by_episode(verdict_scores, comparison),
            typical=largest.typical and largest.typical._replace(series=largest.origin.name),
            under_own_names=lineup.under_own_names,
            overview=_overview(by_series),
        ),
    )


def _align(parts: list[SeriesBacktest]) -> _Alignment:
    """Return the episodes of the total: by date where there is a calendar, and else by label."""
    keys_by_series = [_numbered(part.scorer.episodes) for part in parts]
    keys = list(dict.fromkeys(key for own in keys_by_series for key in own))
    on_sale = np.ones((len(parts), len(keys)), bool)
    if all(part.origin.kind for part in parts):  # then the labels are dates, which sort as text
        keys.sort()
        dates = np.array([label for label, _ in keys])
        first, last = np.array([part.origin.on_sale for part in parts]).T[..., None]
        on_sale = (first <= dates) & (dates <= last)
    place_of = {key: place for place, key in enumerate(keys)}
    places = [[place_of[key] for key in own] for own in keys_by_series]
    return _Alignment([label for label, _ in keys], places, on_sale)


def _numbered(labels: list[str]) -> list[tuple[str, int]]:
    """Return each label with how often it has come so far, since a label may be used twice."""
    counts: Counter[str] = Counter()
    numbered = []
    for label in labels:
        counts[label] += 1
        numbered.append((label, counts[label]))
    return numbered


def _total_rows(
    by_series: BySeries[SeriesBacktest], scores: dict[str, Scores], advice: Scores | None
) -> list[Row]:
    """Return each agent's row for the total, under a name that no series has."""
    name, parts = "total", list(by_series.values())
    while name in by_series or name in by_series.failures:
        name = f"({name})"
    costs = [part.scorer.cost.mean() for part in parts if part.scorer.cost is not None]
    return [
        Row(
            scenario=name,
            agent=agent,
            sales_only=parts[0].rows[0].sales_only,
            cost=float(np.mean(costs)) if costs else None,
            **row_figures(own, scores["oracle"], advice),
        )
        for agent, own in scores.items()
    ]


def _notes_on_many(parts: list[SeriesBacktest]) -> list[str]:
    """Return the notes of all the series, each once, and in how many our advice won and lost."""
    signs = [part.comparison.sign if part.comparison else 0 for part in parts]
    models = " or ".join(dict.fromkeys(part.remarks.model for part in parts))
    unspent = sum(part.remarks.unspent for part in parts)
    return [
        f"Model: {models}, fitted to each series.",
        *dict.fromkeys(note for part in parts for note in part.remarks.notes),
        *unspent_notes(unspent, has_cost=parts[0].scorer.cost is not None),
        f"The total is of {len(parts):,} series. Our advice beat the spreadsheet in "
        f"{signs.count(1):,} and lost to it in {signs.count(-1):,}; in {signs.count(0):,} the "
        "backtest cannot tell.",
    ]


def _overview(by_series: BySeries[SeriesBacktest]) -> Table:
    """Return a table with each series' gain, and notes on those that were not replayed."""
    cells = [["series", "episodes", "spreadsheet rule", "gain an episode", "in percent"]]
    for series, part in by_series.items():
        episodes = f"{len(part.scorer.episodes):,}"
        cells.append([printable(series), episodes, *_gain_cells(part.comparison)])
    title = f"What our advice gained over the spreadsheet, in each of {len(by_series):,} series"
    notes = failure_notes(by_series.errors)
    if by_series.ended:
        names = shortened(by_series.ended, 6)
        notes.append(printable(f"Not replayed, since they ended too soon: {names}."))
    return Table(title, cells, notes)


def _gain_cells(comparison: RuleComparison | None) -> list[str]:
    """Return the best rule's name, our gain over it with its margin, and that gain in percent."""
    if comparison is None:
        return ["", "", ""]
    mean, interval, base = comparison.gain.mean, comparison.gain.ci95, comparison.rule_earned
    half_width = 0.0 if interval is None else max(interval[1] - mean, mean - interval[0])
    style = f",.{min(decimals(max(abs(mean), half_width), 3), 6)}f"
    gain = f"{mean:+{style}}" + ("" if interval is None else f" ±{half_width:{style}}")
    return [comparison.rule, gain, f"{mean / base:+.1%}" if base > 0 else ""]
