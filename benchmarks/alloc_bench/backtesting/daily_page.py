"""The page of a daily sheet's backtest, for the owner of the shop. The verdict comes first."""

from collections.abc import Iterable
from pathlib import PurePath

import numpy as np

from alloc_bench.backtesting.backtest_page import gain_figure
from alloc_bench.backtesting.backtest_values import PageValues
from alloc_bench.backtesting.daily_tables import daily_table
from alloc_bench.report.comparison_page import results_csv
from alloc_bench.report.rows import ResultRows
from alloc_env.errors import counted, shortened
from alloc_env.files import FilePath
from alloc_support.page import Page, drawing


def write_page(
    results: ResultRows,
    headline: ResultRows,
    values: PageValues,
    folder: FilePath,
    inputs: Iterable[FilePath],
) -> None:
    """Write the page and its files. `headline` has the one product's rows, or the total's."""
    page, verdict = Page("Would the daily sheet have paid?"), values.verdict
    page.add_paragraph(verdict.headline, strong=True)
    page.add_paragraph(" ".join(verdict.evidence))
    files = shortened([PurePath(source).name for source in values.sources] or ["the history"], 3)
    page.add_paragraph(
        f"Each day of {files} was decided again, from what was known on the evening before."
    )
    page.add_table(daily_table(headline, values), narrow=True)
    if values.gains is not None and verdict.subject.measure == "profit":
        page.add_heading("The gain, day by day")
        caption = (
            "The profit of our advice, less that of the best spreadsheet rule. We were ahead on "
            f"{np.count_nonzero(values.gains > 0):,} of {counted(len(values.gains), 'day')}."
        )
        with drawing():
            page.add_figure("gain", caption, gain_figure(values.episodes, values.gains, "profit"))
    if values.overview is not None:
        page.add_table(values.overview, narrow=True)
    if assumed := results.notes[:-1]:
        page.add_heading("What to keep in mind")
        page.add_list(assumed)
    page.add_notices(results.notices or [])
    page.add_file("results.csv", results_csv(results.rows))
    page.write(
        folder, f"SeqAlloc {results.versions['seqalloc']}. results.csv has every figure.", inputs
    )
