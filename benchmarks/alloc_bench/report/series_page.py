"""The report of a backtest of many series."""

from alloc_bench.report import figures
from alloc_bench.report.comparison_page import results_csv
from alloc_bench.report.page import Page, drawing
from alloc_bench.report.rows import ResultRows
from alloc_bench.report.tables import scenario_tables
from alloc_bench.report.text import Table
from alloc_env.files import FilePath, write_atomically


def write_series_report(
    results: ResultRows, total: ResultRows, overview: Table, folder: FilePath
) -> None:
    page = Page(folder)
    for note in results.notes:
        page.add_paragraph(note)
    for table in scenario_tables(total).values():
        page.add_table(table)
    with drawing():
        gap = figures.gap(total.rows, figures.choose_pens(row.agent for row in total.rows))
        page.add_figure("total-gap", "Each agent's gap to the oracle, with its 95% interval.", gap)
    page.add_table(overview)
    write_atomically(page.folder / "results.csv", results_csv(results.rows))
    page.write(footer="results.csv has every agent's row in every series.")
