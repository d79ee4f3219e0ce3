"""`seqalloc backtest`: would our advice have beaten a spreadsheet on a history?"""

from typing import Any

import click

from alloc_bench.cli.fitting_options import (
    aim_options,
    cost_column,
    history_options,
    limits_options,
)
from alloc_bench.cli.help import Command
from alloc_bench.cli.history_options import read_as_told
from alloc_bench.cli.options import integer_option, json_option, report_option, sales_only_option
from alloc_bench.cli.outputs import Outputs, csv_output, deliver_results, report_output
from alloc_bench.cli.terminal import progress_bar

_KEYWORDS = (
    *(
        "budget",
        "cost",
        "service",
        "products",
        "model",
        "context",
        "holdout",
        "refit",
        "sales_only",
        "integer",
    ),
    *("at_least", "at_most", "jobs", "scheduler"),
)


@click.command(
    cls=Command,
    usual="time demand series revenue cost service products stock report",
    examples=[
        "till.csv --time Date --demand Qty --series Item --products products.csv --report proof",
        "sales.csv --time time --demand orders --episode day --cost 40%",
        "sales.csv --time time --demand orders --episode day --budget 80%",
    ],
)
@history_options(required=True)
@aim_options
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
    help="recent, recent-quantile, recent-trend, or any agent of compare. May be repeated.",
)
@json_option
@click.option("--out", metavar="FILE.csv", help="Write every allocation, beside the demand.")
@report_option
def backtest(
    agents: tuple[str, ...],
    json_file: str | None,
    out: str | None,
    report: str | None,
    **reading: Any,
) -> int:
    """Say whether our advice would have beaten a spreadsheet.

    The earlier episodes are fitted, and the later ones replayed. Give it the options of plan. With
    --time and no --episode, it replays the daily sheet; --stock then adds what was really made.
    """
    import alloc_bench
    from alloc_bench.evaluation.agent_loading import agent_files

    outputs = Outputs(
        csv_output("--out", out, lambda results, path: results.write_allocations(path)),
        report_output(report, "results.csv"),
        json_file=json_file,
        inputs=[*reading["files"], reading["products"], *agent_files(agents)],
    )
    keywords = {name: reading.pop(name) for name in _KEYWORDS}
    with progress_bar("Backtesting") as progress:
        history, prices = read_as_told(**reading, **cost_column(keywords["cost"]))
        results = alloc_bench.backtest(
            history, prices=prices, agents=agents or None, progress=progress, **keywords
        )
    return deliver_results(results, outputs)
