"""`seqalloc fit`."""

from pathlib import Path
from typing import Any

import click

from alloc_bench.cli.history_options import history_options, read_as_told
from alloc_bench.cli.output import (
    check_outputs,
    say_line,
)
from alloc_bench.report.text import amount


@click.command()
@history_options
@click.option("--out", required=True, metavar="FILE", help="The scenario file to write.")
def fit(out: str, budget: str, model: Any, **reading: Any) -> None:
    """Turn a history (CSV, a workbook or Parquet) into a scenario file."""
    import alloc_bench
    from alloc_env import save_scenario

    check_outputs(out, None, *reading["files"])
    history, prices = read_as_told(**reading)
    name = Path(out).stem
    problem = alloc_bench.fit(history, budget=budget, prices=prices, model=model, name=name)
    save_scenario(problem, out)
    say_line(f"Wrote {out}: {problem.description}; budget {amount(problem.budget)}.")
