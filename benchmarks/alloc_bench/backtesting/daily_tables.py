"""The tables of a daily sheet's backtest, which speak of money, waste and missed sales."""

from alloc_bench.backtesting.backtest_values import PageValues
from alloc_bench.backtesting.rule_comparison import Misses, RuleComparison
from alloc_bench.backtesting.series import SeriesBacktest
from alloc_bench.evaluation.agent_loading import SPREADSHEET_RULES
from alloc_bench.report.rows import REFERENCE, ResultRows
from alloc_env.errors import counted, printable, shortened
from alloc_planner.history.by_series import BySeries
from alloc_support.text import Table, failure_notes, money

_PLAIN_NAMES = {  # in the order of the table
    REFERENCE: "our advice",
    "actual": "what was really made",
    "recent": "spreadsheet: weekday average",
    "recent-trend": "spreadsheet: average with trend",
    "recent-quantile": "spreadsheet: weekday quantile",
    "static": "our advice, planned once",
    "oracle": "perfect hindsight",
}
_RULES_IN_WORDS = (
    "The spreadsheet rules look at the same weekday. The average is of its last four days. The "
    "trend scales that by the last week's sales over the last four weeks'. The quantile is of its "
    "last eight days, and allows for the cost or the service level."
)


def daily_table(headline: ResultRows, values: PageValues) -> Table:
    """Return what each way of deciding earned, wasted and missed on a mean day."""
    has_profit = values.verdict.subject.measure == "profit"
    own = [agent for agent in _PLAIN_NAMES if agent in values.under_own_names]
    others = [row.agent for row in headline.rows if row.agent not in own]
    means = {row.agent: row.mean for row in headline.rows}
    cells = [["a day", "profit" if has_profit else "demand met", "unsold units", "missed sales"]]
    for agent in (agent for agent in [*own, *others] if agent in means):
        misses = Misses.of(values.scores[agent])
        name = _PLAIN_NAMES[agent] if agent in own else printable(agent)
        first = money(means[agent], like=1) if has_profit else f"{misses.share_met:.0%}"
        cells.append([name, first, f"{misses.unsold:,.1f}", f"{misses.lost_sales:,.1f}"])
    days = values.episodes
    title = f"Replayed: {counted(len(days), 'day')}, from {days[0]} to {days[-1]}"
    notes = [_RULES_IN_WORDS] if set(own) & set(SPREADSHEET_RULES) else []
    notes += [f"{row.agent}: {row.note}." for row in headline.rows if row.note]
    notes += failure_notes({failure.agent: failure.reason for failure in headline.failures})
    return Table(title, cells, [printable(note) for note in notes])


def products_table(by_series: BySeries[SeriesBacktest], total: RuleComparison | None) -> Table:
    """Return our advice's result for each product on its mean day, the best sellers first.

    The gain is over the rule that was best in the `total`. A product with no cost has none.
    """
    cells = [["product", "profit gained", "unsold units", "missed sales", "days"]]
    for name, part in sorted(by_series.items(), key=lambda item: -item[1].scorer.demand.sum()):
        figures, scores = ["", "", ""], part.verdict_scores
        if part.comparison is not None:
            misses = part.comparison.our_misses
            figures = ["", f"{misses.unsold:,.1f}", f"{misses.lost_sales:,.1f}"]
            if total is not None and part.subject.measure == "profit":
                figures[0] = (
                    f"{(scores[REFERENCE].earned - scores[total.rule].earned).mean():+,.2f}"
                )
        cells.append([printable(name), *figures, f"{len(part.scorer.episodes):,}"])
    has_gains = any(row[1] for row in cells[1:])
    if not has_gains:
        cells = [[name, *figures] for name, _, *figures in cells]
    notes = failure_notes(by_series.errors)
    if total is not None and has_gains:
        notes.insert(0, f"The gain is over the best rule ({_PLAIN_NAMES[total.rule]}).")
    if by_series.ended:
        notes.append(printable(f"No longer sold by then: {shortened(by_series.ended, 6)}."))
    return Table("Our advice for each product, on an average day", cells, notes)
