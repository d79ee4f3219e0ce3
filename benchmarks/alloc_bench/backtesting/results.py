"""What `backtest` returns, for one series or for many with their total."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from alloc_bench.backtesting.backtest_values import ShopReport
from alloc_bench.backtesting.notes import unspent_note
from alloc_bench.backtesting.scoring import Record, Scores, side_by_side, total, with_scores
from alloc_bench.backtesting.series import SeriesBacktest
from alloc_bench.backtesting.verdict import Comparison, compare_with_rules, verdict
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.trajectories import Detail
from alloc_bench.report.rows import REFERENCE, Absence, ResultRows, Row
from alloc_bench.report.tables import as_text
from alloc_env.checks import Array
from alloc_env.errors import printable
from alloc_env.files import FilePath, input_files, write_atomically
from alloc_planner.forecasting.per_series import BySeries
from alloc_support.spreadsheet import as_csv
from alloc_support.text import Table, decimals, failure_notes, first_rows, render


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
        write_atomically(path, as_csv(heading[first:], lines), self._inputs)

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html` into `folder`, with every row in `results.csv`."""
        from alloc_bench.backtesting.backtest_page import write_page  # matplotlib is slow to load

        assert self._report is not None
        write_page(self, self._headline(), self._report, folder, self._inputs)

    def _headline(self) -> ResultRows:
        """The one series' rows, or the total's."""
        if self._report is None or self._report.overview is None:
            return replace(self, left_out=[a for a in self.left_out if a.agent != "ceiling"])
        rows = [row for row in self.rows if row.scenario == self.rows[-1].scenario]
        return replace(self, rows=rows, failures=[])


def of_one_series(name: str, part: SeriesBacktest, own_names: list[str]) -> BacktestResults:
    """`own_names` are the labels that stand for the built-in agents of those names."""
    has_cost, gains = part.record.cost is not None, _gains(part.built_in, part.comparison)
    notes = [part.description, *part.notes, *unspent_note(part.unspent, has_cost)]
    report = ShopReport(
        part.sources, part.kind, part.record.episodes, gains, part.typical, own_names
    )
    results = _results({name: part}, part.comparison, part.cause_of_tie, notes, report)
    no_ceiling = Absence(name, "ceiling", "it needs paths drawn from the model")
    return replace(results, left_out=[*results.left_out, no_ceiling])


def of_many_series(parts: BySeries[SeriesBacktest], own_names: list[str]) -> BacktestResults:
    name, each = "total", list(parts.values())
    while name in parts or name in parts.failures:
        name = f"({name})"
    episodes, places = _common_episodes(each)

    def joined(scores: list[dict[str, Scores]]) -> dict[str, Scores]:
        """Of the agents that failed in no series."""
        agents = [agent for agent in scores[0] if all(agent in own for own in scores)]
        return {a: side_by_side([own[a] for own in scores], places, len(episodes)) for a in agents}

    shown, built_in = joined([p.scores for p in each]), joined([p.built_in for p in each])
    observed = np.zeros(len(episodes), bool)
    for part, own_places in zip(each, places, strict=True):
        observed[own_places] |= part.record.observed.any(axis=1)
    comparison = compare_with_rules(built_in, int(observed.sum()))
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
        own_names,
        _overview(parts),
    )
    results = _results(parts, comparison, cause, _notes_on_many(each), report)

    costs = [part.record.cost.mean() for part in each if part.record.cost is not None]
    cost, advice = float(np.mean(costs)) if costs else None, built_in.get(REFERENCE)
    blank = Row(name, "", 0, 0.0, None, None, sales_only=each[0].rows[0].sales_only, cost=cost)
    totals = [
        with_scores(replace(blank, agent=a), shown[a], shown["oracle"], advice) for a in shown
    ]
    failed = [Absence(series, "backtest", reason) for series, reason in parts.failures.items()]
    return replace(results, rows=results.rows + totals, failures=failed + results.failures)


def _common_episodes(parts: list[SeriesBacktest]) -> tuple[list[str], list[list[int]]]:
    """The labels of all that any series replayed, and the places of each one's among them."""
    numbered: list[list[tuple[str, int]]] = []
    for part in parts:
        counts: Counter[str] = Counter()  # without a calendar, a label may be used twice
        numbered.append([])
        for label in part.record.episodes:
            counts[label] += 1
            numbered[-1].append((label, counts[label]))
    keys = list(dict.fromkeys(key for own in numbered for key in own))
    if all(part.kind for part in parts):
        keys.sort()
    place_of = {key: place for place, key in enumerate(keys)}
    return [label for label, _ in keys], [[place_of[key] for key in own] for own in numbered]


def _notes_on_many(parts: list[SeriesBacktest]) -> list[str]:
    signs = [part.comparison.sign if part.comparison else 0 for part in parts]
    models = " or ".join(dict.fromkeys(part.model for part in parts))
    return [
        f"Model: {models}, fitted to each series.",
        *dict.fromkeys(note for part in parts for note in part.notes),
        *unspent_note(sum(part.unspent for part in parts), parts[0].record.cost is not None),
        f"The total is of {len(parts):,} series. Our advice beat the spreadsheet in "
        f"{signs.count(1):,} and lost to it in {signs.count(-1):,}; in {signs.count(0):,} the "
        "backtest cannot tell.",
    ]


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
        _details={name: Detail(None, part.outcomes) for name, part in parts.items()},
        _records={name: part.record for name, part in parts.items()},
        _report=report,
        _inputs=input_files({source for part in each for source in part.sources}),
    )


def _gains(scores: Mapping[str, Scores], comparison: Comparison | None) -> Array | None:
    if comparison is None:
        return None
    return total(scores[REFERENCE].earned - scores[comparison.rule].earned)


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
