"""`seqalloc backtest`."""

from typing import Any

import click

from alloc_bench.cli.fitting_options import history_options, limits_options
from alloc_bench.cli.help import Command
from alloc_bench.cli.history_options import read_as_told
from alloc_bench.cli.options import integer_option, json_option, report_option, sales_only_option
from alloc_bench.cli.output import check_outputs, deliver_results, progress_bar

_KEYWORDS = (
    *("budget", "model", "context", "holdout", "refit", "sales_only", "integer"),
    *("at_least", "at_most", "jobs", "scheduler"),
)


@click.command(
    cls=Command,
    examples=["sales.csv --time time --demand orders --episode day --budget 80% --context"],
)
@history_options(required=True)
@click.option("--holdout", default=0.25, show_default=True, help="The share of episodes to replay.")
@click.option("--refit", type=int, metavar="N", help="Fit the model again every N episodes.")
@sales_only_option
@integer_option
@limits_options
@click.option(
    "--agent",
    "agents",
    multiple=True,
    metavar="NAME",
    help="recent, or any agent of compare. May be repeated.",
)
@json_option
@report_option
def backtest(
    agents: tuple[str, ...], json_file: str | None, report: str | None, **reading: Any
) -> int:
    """Say whether re-planning would have paid on a history.

    The earlier episodes are fitted, and the later ones replayed.
    """
    import alloc_bench

    check_outputs(json_file, report, *reading["files"], *agents)
    keywords = {name: reading.pop(name) for name in _KEYWORDS}
    with progress_bar("Backtesting") as progress:
        history, prices = read_as_told(**reading)
        results = alloc_bench.backtest(
            history, prices=prices, agents=agents or None, progress=progress, **keywords
        )
    return deliver_results(results, json_file, report)
