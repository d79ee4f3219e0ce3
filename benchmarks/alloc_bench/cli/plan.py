"""`seqalloc plan`: say what to allocate now."""

import re
from typing import Any

import click
from click.core import ParameterSource

from alloc_bench.cli.fitting_options import (
    aim_options,
    cost_column,
    history_options,
    limits_options,
)
from alloc_bench.cli.help import Command
from alloc_bench.cli.history_options import read_as_told, series_failures
from alloc_bench.cli.options import integer_option, json_option, number_list, report_option
from alloc_bench.cli.outputs import Outputs, csv_output, report_output
from alloc_bench.cli.terminal import progress_bar

_FITTING = ("budget", "model", "context", "jobs", "scheduler")
_LIKE_AN_AMOUNT = re.compile(r"\d[\d.,' ]*%?")  # 1,200 or 60%


@click.command(
    cls=Command,
    usual="time demand series revenue cost service products report",
    examples=[
        "till.csv --time Date --demand Qty --series Item --cost 35% --report sheet",
        "sales.csv --time time --demand orders --episode day --prices price --cost 40%",
        "sales.csv --time time --demand orders --episode day --remaining 300",
        "--scenario paper-20 --observed 31,48.5 --remaining 400",
    ],
)
@history_options(required=False)
@click.option(
    "--scenario", metavar="NAME|FILE", help="In place of a history: a model to plan with."
)
@click.option(
    "--observed",
    default="",
    metavar="31,48.5",
    help="The demand seen so far, if no history has it.",
)
@click.option(
    "--allocated", metavar="31,60", help="What those periods got; --observed is then sales."
)
@click.option(
    "--remaining", metavar="UNITS|COLUMN", help="The budget that is left, or a column's last value."
)
@aim_options
@integer_option
@limits_options
@json_option
@click.option("--out", metavar="FILE", help="Write the plan as CSV, for a spreadsheet.")
@report_option
def plan(
    scenario: str | None,
    observed: str,
    allocated: str | None,
    remaining: str | None,
    cost: str | None,
    service: str | None,
    products: str | None,
    integer: bool,
    at_least: list[float] | None,
    at_most: list[float] | None,
    json_file: str | None,
    out: str | None,
    report: str | None,
    **reading: Any,
) -> int:
    """Say how many of each product to make tomorrow, or what to allocate now.

    With --time and no --episode, each product gets one number for the next open day. That suits
    goods that keep until closing. Give a file alone, and a command is suggested.

    With --episode, each period gets its own stock. With --budget or --cost, the next whole episode
    is planned; with --remaining, the rest of the episode that the history ends inside.
    """
    import alloc_bench

    _check_source(scenario, reading)
    outputs = Outputs(
        csv_output("--out", out, lambda advice, path: advice.write_csv(path), copy_name="plan.csv"),
        report_output(report, "plan.csv"),
        json_file=json_file,
        inputs=[scenario, products, *reading["files"]],
    )
    seen, left = number_list("--observed", observed), _number_or_column(remaining)
    spent = None if allocated is None else number_list("--allocated", allocated)
    keywords = {name: reading.pop(name) for name in _FITTING}
    with progress_bar("Planning") as progress:
        source: Any = scenario
        if scenario is None:
            reading |= cost_column(cost)
            column = left if isinstance(left, str) else None
            source, keywords["prices"] = read_as_told(**reading, last_of=column)
        advice = alloc_bench.plan(
            source,
            seen,
            left,
            cost=cost,
            service=service,
            products=products,
            integer=integer,
            allocated=spent,
            at_least=at_least,
            at_most=at_most,
            progress=progress,
            **keywords,
        )
    outputs.deliver(advice)
    return series_failures(advice)


def _check_source(scenario: str | None, for_a_history: dict[str, Any]) -> None:
    if (scenario is None) == (not for_a_history["files"]):
        raise click.UsageError("give either a history or --scenario")
    context = click.get_current_context()
    for option in context.command.params:
        given = context.get_parameter_source(str(option.name)) is ParameterSource.COMMANDLINE
        if scenario is not None and given and option.name in for_a_history.keys() - {"files"}:
            raise click.UsageError(f"{option.opts[0]} is for a history, not for --scenario")


def _number_or_column(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        if _LIKE_AN_AMOUNT.fullmatch(str(text)):
            raise click.UsageError(
                f"--remaining takes units, as in 1200.5, or a column's name, not {text!r:.40}"
            ) from None
        return text
