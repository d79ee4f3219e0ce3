"""`seqalloc compare`."""

from typing import Any

import click

from alloc_bench.cli.options import (
    DECIMAL_MARKS,
    agents_option,
    decimal_option,
    integer_option,
    jobs_option,
    json_option,
    report_option,
    sales_only_option,
    scenarios_option,
    scheduler_option,
)
from alloc_bench.cli.output import (
    check_outputs,
    deliver_results,
    progress_bar,
)


@click.command()
@scenarios_option
@agents_option
@click.option("--episodes", type=int, metavar="N", help="[default: 1000, or all that are replayed]")
@click.option("--seed", default=0, metavar="S", show_default=True, help="Fixes the demand paths.")
@click.option("--replay", metavar="PATHS.csv", help="Recorded demand, one path a row.")
@decimal_option
@click.option("--assume", metavar="NAME|FILE", help="Give agents this scenario's demand model.")
@sales_only_option
@integer_option
@click.option("--ceiling/--no-ceiling", default=True, help="The ceiling is computed by default.")
@json_option
@report_option
@jobs_option
@scheduler_option
@click.option("--keep", metavar="DIR", help="Keep finished runs here, and resume from them.")
def compare(
    scenarios: tuple[str, ...],
    agents: tuple[str, ...],
    decimal: str | None,
    json_file: str | None,
    report: str | None,
    **options: Any,
) -> int:
    """Score agents against the ceiling and the oracle.

    All play the same demand paths. With no --agent, the built-in ones that apply are run.
    """
    import alloc_bench

    check_outputs(json_file, report, options["replay"], options["assume"], *scenarios, *agents)
    with progress_bar("Comparing") as progress:
        results = alloc_bench.compare(
            scenarios, agents or None, decimal=DECIMAL_MARKS[decimal], progress=progress, **options
        )
    return deliver_results(results, json_file, report)
