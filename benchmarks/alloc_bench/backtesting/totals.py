"""Add up the backtests of many series, episode by episode, and give the verdict on the total."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from alloc_bench.backtesting.backtest_values import PageValues
from alloc_bench.backtesting.contestants import Contestants
from alloc_bench.backtesting.daily_tables import products_table
from alloc_bench.backtesting.notes import unspent_notes
from alloc_bench.backtesting.results import BacktestResultsBySeries, gains_by_episode
from alloc_bench.backtesting.rule_comparison import RuleComparison, compare_with_rules
from alloc_bench.backtesting.scoring import Scores, row_figures
from alloc_bench.backtesting.series import SeriesBacktest
from alloc_bench.backtesting.verdict import give_verdict
from alloc_bench.evaluation.trajectories import Detail
from alloc_bench.report.rows import REFERENCE, Absence, Row
from alloc_env.checks import Mask
from alloc_env.errors import counted, printable, shortened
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


def of_many_series(
    by_series: BySeries[SeriesBacktest], contestants: Contestants
) -> BacktestResultsBySeries:
    """Return the results of every series, followed by the rows of their total."""
    everything = list(by_series.values())
    # Profit cannot be added to anything else, so where some series have a cost, only those count.
    parts = [part for part in everything if part.subject.measure == "profit"] or everything
    alignment, first = _align(parts), parts[0]
    scores = alignment.side_by_side([part.scores for part in parts])
    verdict_scores = alignment.side_by_side([part.verdict_scores for part in parts])
    observed = np.zeros(len(alignment.episodes), bool)
    for part, places in zip(parts, alignment.places, strict=True):
        observed[places] |= part.scorer.observed.any(axis=1)
    comparison = compare_with_rules(verdict_scores, int(observed.sum()))
    causes = {part.subject.cause_of_tie for part in parts}
    cause = causes.pop() if len(causes) == 1 else "there is so little to decide in any series"
    verdict = give_verdict(comparison, first.subject._replace(cause_of_tie=cause))
    largest = max(parts, key=lambda part: part.scorer.demand.sum())
    overview = (
        products_table(by_series, comparison) if first.subject.is_daily else _overview(by_series)
    )
    failed = [Absence(series, "backtest", reason) for series, reason in by_series.errors.items()]
    ended = [Absence(series, "backtest", by_series.failures[series]) for series in by_series.ended]
    totals = _total_rows(_name_of_total(by_series), parts, scores, alignment)
    return BacktestResultsBySeries(
        rows=[row for part in everything for row in part.rows] + totals,
        seed=0,
        notes=[*_notes_on_many(parts, len(everything) - len(parts)), verdict.text],
        left_out=ended + [absence for part in everything for absence in part.left_out],
        failures=failed + [failure for part in everything for failure in part.failures],
        verdict=verdict.as_document(),
        _details={name: Detail(None, part.outcomes) for name, part in by_series.items()},
        _inputs=tuple({file for part in parts for file in part.origin.files}),
        _scorers={name: part.scorer for name, part in by_series.items()},
        _page=PageValues(
            sources=first.origin.sources,
            episodes=alignment.episodes,
            verdict=verdict,
            scores=scores,
            gains=gains_by_episode(verdict_scores, comparison),
            typical=largest.typical and largest.typical._replace(series=largest.origin.name),
            under_own_names=contestants.under_own_names,
            overview=overview,
        ),
    )


def _align(parts: list[SeriesBacktest]) -> _Alignment:
    """Return the episodes of the total: by date where there is a calendar, and else by label."""
    keys_by_series = [_numbered(part.scorer.episodes) for part in parts]
    keys = list(dict.fromkeys(key for own in keys_by_series for key in own))
    on_sale = np.ones((len(parts), len(keys)), bool)
    if parts[0].subject.is_daily:  # one window is replayed, so a day that a series lacks is empty
        keys.sort()
        on_sale[:] = False
    elif all(part.subject.kind for part in parts):  # the labels are dates, which sort as text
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


def _name_of_total(by_series: BySeries[SeriesBacktest]) -> str:
    """Return "total", in as many brackets as it takes to differ from every series' name."""
    name = "total"
    while name in by_series or name in by_series.failures:
        name = f"({name})"
    return name


def _total_rows(
    name: str, parts: list[SeriesBacktest], scores: dict[str, Scores], alignment: _Alignment
) -> list[Row]:
    """Return each agent's row for the total of the `parts`, whose `scores` are side by side."""
    ours = [{REFERENCE: part.advice_scores} if part.advice_scores else {} for part in parts]
    advice = alignment.side_by_side(ours).get(REFERENCE)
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


def _notes_on_many(parts: list[SeriesBacktest], without_a_cost: int) -> list[str]:
    """Return the notes of the total's series, each once, and how many our advice won and lost."""
    signs = [part.comparison.sign if part.comparison else 0 for part in parts]
    models = " or ".join(dict.fromkeys(part.remarks.model for part in parts))
    unspent = sum(part.remarks.unspent for part in parts)
    notes = [] if parts[0].subject.is_daily else [f"Model: {models}, fitted to each series."]
    notes += dict.fromkeys(note for part in parts for note in part.remarks.notes)
    notes += unspent_notes(unspent, has_cost=parts[0].scorer.cost is not None)
    if without_a_cost:
        notes.append(f"The total leaves out {without_a_cost:,} series with no cost, so no profit.")
    series = (
        counted(len(parts), "product") if parts[0].subject.is_daily else f"{len(parts):,} series"
    )
    return [
        *notes,
        f"The total is of {series}. Our advice beat the spreadsheet in {signs.count(1):,} and lost "
        f"to it in {signs.count(-1):,}; in {signs.count(0):,} the backtest cannot tell.",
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
