"""One self-contained page, with the same numbers as CSV and the same figures as PNG."""

import base64
import csv
import io
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from html import escape
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from alloc_bench.judging.results import Detail, Results, Row
from alloc_bench.report import figures
from alloc_bench.report.series import collect
from alloc_bench.report.tables import calibration_table, scenario_tables
from alloc_bench.report.text import Table, printable
from alloc_env.files import FilePath, check_writable, file_stem, write_atomically

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>SeqAlloc report</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222; background: white; max-width: 56rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }}
h2 {{ margin-top: 2.5rem }}
.scroll {{ overflow-x: auto }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }}
th, td {{ padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #ddd }}
th:first-child, td:first-child {{ text-align: left; padding-left: 0 }}
ul, footer {{ color: #555; font-size: .9rem }}
figure {{ margin: 2rem 0 }}
img {{ width: 100% }}
</style>
<h1>SeqAlloc report</h1>
{body}
<footer>{footer}</footer>
</html>
"""


def write_report(results: Results, folder: FilePath, details: dict[str, Detail]) -> None:
    check_writable(folder, folder=True)
    pens = figures.choose_pens(row.agent for row in results.rows)
    body = [f"<p>{escape(printable(note))}</p>" for note in results.notes]
    with mpl.rc_context(figures.STYLE), warnings.catch_warnings():
        # A glyph that the font lacks, or a period in which no episode has any budget left.
        warnings.filterwarnings("ignore", "Glyph|All-NaN")
        for number, (scenario, table) in enumerate(scenario_tables(results).items(), 1):
            body.append(_table(table))
            rows = [row for row in results.rows if row.scenario == scenario]
            for name, caption, figure in _figures(rows, details.get(scenario), pens):
                figure.savefig(image := io.BytesIO(), format="png")
                path = Path(folder, f"{number}-{file_stem(scenario)}-{name}.png")
                write_atomically(path, image.getvalue())
                source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
                body.append(
                    f"<figure><figcaption>{caption}</figcaption>"
                    f'<img alt="{caption}" src="{source}"></figure>'
                )
    if results.calibration:
        body.append(_table(calibration_table(results.calibration)))
    versions = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    page = _PAGE.format(body="\n".join(body), footer=escape(f"Seed {results.seed}; {versions}."))
    write_atomically(Path(folder, "results.csv"), _csv(results.rows))
    write_atomically(Path(folder, "index.html"), page)


def _figures(
    rows: list[Row], detail: Detail | None, pens: figures.Pens
) -> Iterator[tuple[str, str, Figure]]:
    yield "gap", "Each agent's gap to the bound, with its 95% interval.", figures.gap(rows, pens)
    if detail is None or "oracle" not in detail.outcomes:  # as with results read from a file
        return
    series = collect(detail)
    yield "demand", "Realised against expected demand in the first episode.", figures.demand(series)
    yield "prices", "Prices.", figures.prices(series)
    caption = "Allocations (bars) and demand (dots) in the first episode."
    yield "allocations", caption, figures.allocations(series, pens)
    caption = (
        f"Mean cumulative revenue over {len(series.demand):,} episodes; a band holds 80% of them. "
        "Below, the same less the oracle's, without roll-forward."
    )
    yield "revenue", caption, figures.revenue(series, pens)
    caption = "What one more unit of budget is worth to the shrinking horizon, while it has any."
    yield "shadow-price", caption, figures.shadow_price(series)


def _table(table: Table) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)

    heading, *rows = table.cells
    lines = [f"<tr>{line('th', heading)}</tr>", *(f"<tr>{line('td', row)}</tr>" for row in rows)]
    grid = '<div class="scroll"><table>\n{}\n</table></div>'.format("\n".join(lines))
    return f"<h2>{escape(table.title)}</h2>\n{grid}\n<ul>{line('li', table.notes)}</ul>"


def _csv(rows: list[Row]) -> str:
    records = []
    for row in rows:
        record = {}
        for key, value in asdict(row).items():
            if key.endswith("ci95"):
                record[f"{key}_low"], record[f"{key}_high"] = value or (None, None)
            else:
                record[key] = _inert(value) if isinstance(value, str) else value
        records.append(record)
    text = io.StringIO()
    writer = csv.DictWriter(text, records[0] if records else [], quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def _inert(text: str) -> str:
    """A spreadsheet would run text that begins like a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
