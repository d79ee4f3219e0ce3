"""`seqalloc backtest`."""

from typing import Any

import click

from alloc_bench.cli.history_options import history_options, read_as_told
from alloc_bench.cli.options import (
    agents_option,
    json_option,
    report_option,
    sales_only_option,
)
from alloc_bench.cli.output import (
    check_outputs,
    deliver_results,
    progress_bar,
)


@click.command()
@history_options
@click.option("--holdout", default=0.25, show_default=True, help="The share of episodes to replay.")
@click.option("--refit", type=int, metavar="N", help="Fit the model again every N episodes.")
@sales_only_option
@agents_option
@json_option
@report_option
def backtest(
    budget: str,
    model: Any,
    holdout: float,
    refit: int | None,
    sales_only: bool,
    agents: tuple[str, ...],
    json_file: str | None,
    report: str | None,
    **reading: Any,
) -> int:
    """Fit on the earlier episodes, and replay the later ones."""
    import alloc_bench

    check_outputs(json_file, report, *reading["files"], *agents)
    history, prices = read_as_told(**reading)
    with progress_bar("Backtesting") as progress:
        results = alloc_bench.backtest(
            history,
            budget=budget,
            prices=prices,
            model=model,
            holdout=holdout,
            agents=agents or None,
            refit=refit,
            sales_only=sales_only,
            progress=progress,
        )
    return deliver_results(results, json_file, report)
