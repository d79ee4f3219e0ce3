"""What `backtest` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from alloc_bench.backtesting.backtest_values import PageValues
from alloc_bench.backtesting.contestants import Contestants
from alloc_bench.backtesting.daily_tables import daily_table
from alloc_bench.backtesting.notes import unspent_notes
from alloc_bench.backtesting.rule_comparison import RuleComparison
from alloc_bench.backtesting.scoring import Scorer, Scores, total
from alloc_bench.backtesting.series import SeriesBacktest
from alloc_bench.backtesting.verdict import give_verdict
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.trajectories import Detail
from alloc_bench.report.rows import REFERENCE, Absence, ResultRows
from alloc_bench.report.tables import all_tables
from alloc_env.checks import Array
from alloc_env.errors import printable
from alloc_env.files import FilePath, write_atomically
from alloc_support.markup import tables_as_html
from alloc_support.spreadsheet import as_csv
from alloc_support.text import Table, first_rows, render, wrap

_WHERE_THE_REST_ARE = "--json and --report have them all"
_ALLOCATION_COLUMNS = ("agent", "episode", "period", "demand", "allocation")


@dataclass(frozen=True, repr=False)
class BacktestResults(Results):
    """`Results` that still hold the replayed episodes, and have a page of their own."""

    _scorers: dict[str, Scorer] = field(default_factory=dict, compare=False)
    _page: PageValues = field(kw_only=True, compare=False)

    def __repr__(self) -> str:
        blocks = [render(first_rows(table, _WHERE_THE_REST_ARE)) for table in self._overviews()]
        blocks += map(render, self._tables())
        return "\n\n".join([*blocks, *(wrap(printable(note)) for note in self.notes)])

    def _repr_html_(self) -> str:
        return tables_as_html([*self._tables(), *self._overviews()], self.notes)

    def write_allocations(self, path: FilePath) -> None:
        """Write every allocation to `path`, as CSV: agent, episode, period, demand, allocation.

        With many series, the first column is the series.
        """
        write_atomically(path, self._allocations_csv(), self._inputs)

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html` into `folder`, with every row in `results.csv`."""
        from alloc_bench.backtesting import backtest_page, daily_page  # matplotlib is slow to load

        is_daily = self._page.verdict.subject.is_daily
        write_page = daily_page.write_page if is_daily else backtest_page.write_page
        write_page(self, self._headline(), self._page, folder, self._inputs)

    def _overviews(self) -> list[Table]:
        """Return the table with a line for each of many series, if there is one."""
        return [] if self._page.overview is None else [self._page.overview]

    def _tables(self) -> list[Table]:
        """Return the table of the agents, and for episodes of several periods their calibration."""
        if self._page.verdict.subject.is_daily:
            return [daily_table(self._headline(), self._page)]
        return all_tables(self._headline())

    def _headline(self) -> ResultRows:
        """Return the rows to print, without the note that a backtest has no ceiling."""
        return replace(self, left_out=[each for each in self.left_out if each.agent != "ceiling"])

    def _allocations_csv(self) -> str:
        (series,) = self._scorers
        return as_csv(_ALLOCATION_COLUMNS, self._allocation_lines(series))

    def _allocation_lines(self, series: str) -> list[tuple[object, ...]]:
        """Return the cells of `_ALLOCATION_COLUMNS` for each agent, episode and period."""
        scorer = self._scorers[series]
        return [
            (agent, episode, *period)
            for agent, outcome in self._details[series].outcomes.items()
            for episode, demand, allocations in zip(
                scorer.episodes, scorer.demand.tolist(), outcome.allocations.tolist(), strict=True
            )
            for period in zip(scorer.periods, demand, allocations, strict=True)
        ]


@dataclass(frozen=True, repr=False)
class BacktestResultsBySeries(BacktestResults):
    """The rows of many series and of their total. It prints a line for each, and the total."""

    def _headline(self) -> ResultRows:
        """Return the rows of the total, which come last."""
        rows = [row for row in self.rows if row.scenario == self.rows[-1].scenario]
        return replace(self, rows=rows, failures=[])

    def _allocations_csv(self) -> str:
        lines = ((name, *line) for name in self._scorers for line in self._allocation_lines(name))
        return as_csv(["series", *_ALLOCATION_COLUMNS], lines)


def of_one_series(part: SeriesBacktest, contestants: Contestants) -> BacktestResults:
    """Return the results of a backtest that had only this series."""
    origin, remarks, has_cost = part.origin, part.remarks, part.scorer.cost is not None
    verdict = give_verdict(part.comparison, part.subject)
    terms = [] if part.subject.is_daily else [remarks.terms]
    no_ceiling = Absence(origin.name, "ceiling", "it needs paths drawn from the model")
    return BacktestResults(
        rows=part.rows,
        seed=0,
        notes=[
            *terms,
            *remarks.notes,
            *unspent_notes(remarks.unspent, has_cost),
            verdict.text,
        ],
        left_out=[*part.left_out, no_ceiling],
        failures=part.failures,
        calibration=part.calibration,
        verdict=verdict.as_document(),
        _details={origin.name: Detail(None, part.outcomes)},
        _inputs=origin.files,
        _scorers={origin.name: part.scorer},
        _page=PageValues(
            sources=origin.sources,
            episodes=part.scorer.episodes,
            verdict=verdict,
            scores=part.scores,
            gains=gains_by_episode(part.verdict_scores, part.comparison),
            typical=part.typical,
            under_own_names=contestants.under_own_names,
        ),
    )


def gains_by_episode(
    scores: Mapping[str, Scores], comparison: RuleComparison | None
) -> Array | None:
    """Return what our advice earned over the best rule in each episode, if they were compared."""
    if comparison is None:
        return None
    return total(scores[REFERENCE].earned - scores[comparison.rule].earned)
