"""Write the HTML report of a comparison, and its rows as CSV."""

from collections.abc import Iterable, Iterator

from matplotlib.figure import Figure

from alloc_bench.report import figures
from alloc_bench.report.rows import ResultRows, Row, Trajectories, flat_record
from alloc_bench.report.tables import calibration_table, scenario_tables
from alloc_env.files import FilePath, file_stem
from alloc_support.page import Page, drawing
from alloc_support.spreadsheet import as_csv


def write_report(
    results: ResultRows,
    trajectories: dict[str, Trajectories],
    folder: FilePath,
    inputs: Iterable[FilePath],
) -> None:
    """Write the page of a comparison into `folder`, unless that would replace one of `inputs`.

    A scenario without `trajectories`, as in results read from a file, gets one figure.
    """
    page = Page()
    pens = figures.choose_pens(row.agent for row in results.rows)
    for note in results.notes:
        page.add_paragraph(note)
    with drawing():
        for number, (scenario, table) in enumerate(scenario_tables(results).items(), 1):
            page.add_table(table)
            rows = [row for row in results.rows if row.scenario == scenario]
            for name, caption, figure in _figures(rows, trajectories.get(scenario), pens):
                page.add_figure(f"{number}-{file_stem(scenario)}-{name}", caption, figure)
    if results.calibration:
        page.add_table(calibration_table(results.calibration))
    page.add_file("results.csv", results_csv(results.rows))
    versions = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    page.write(folder, f"Seed {results.seed}; {versions}.", inputs)


def _figures(
    rows: list[Row], trajectories: Trajectories | None, pens: figures.Pens
) -> Iterator[tuple[str, str, Figure]]:
    """Yield the name, the caption and the figure of each drawing of one scenario."""
    if any(row.curve for row in rows):
        caption = "The share of the oracle in each episode; a band is a 95% interval across runs."
        yield "curves", caption, figures.curves(rows, pens)
    yield "gap", "Each agent's gap to the bound, with its 95% interval.", figures.gap(rows, pens)
    if trajectories is None:
        return
    yield (
        "demand",
        "Realised against expected demand in the first episode.",
        figures.demand(trajectories),
    )
    yield "prices", "Prices.", figures.prices(trajectories)
    caption = "Allocations (bars) and demand (dots) in the first episode."
    if trajectories.sales_only:
        caption += " A red triangle is a sell-out: the agent never saw the dot above it."
    yield "allocations", caption, figures.allocations(trajectories, pens)
    if trajectories.sales_only:
        caption = "The share of episodes in which each agent sold out; grey if it never allocated."
        yield "sell-outs", caption, figures.sell_outs(trajectories)
    caption = (
        f"Mean cumulative revenue over {len(trajectories.demand):,} episodes; "
        "a band holds 80% of them. Below, the same less the oracle's"
    )
    caption += ", without roll-forward." if "roll-forward" in trajectories.allocations else "."
    yield "revenue", caption, figures.revenue(trajectories, pens)
    caption = "What one more unit of budget is worth to the shrinking horizon, while it has any."
    yield "shadow-price", caption, figures.shadow_price(trajectories)


def results_csv(rows: list[Row]) -> str:
    """Return the rows as the text of a CSV file."""
    records = [flat_record(row) for row in rows]
    heading = list(records[0]) if records else []
    return as_csv(heading, (list(record.values()) for record in records))
