"""`seqalloc compare`: score agents on the same demand paths."""

from typing import Any

import click
from click.core import ParameterSource

from alloc_bench.cli.help import Command
from alloc_bench.cli.options import (
    DECIMAL_MARKS,
    agents_option,
    decimal_option,
    horizon_option,
    integer_option,
    jobs_option,
    json_option,
    range_option,
    replay_option,
    report_option,
    sales_only_option,
    scenarios_option,
    scheduler_option,
    seed_option,
)
from alloc_bench.cli.outputs import Output, Outputs, csv_output, deliver_results, report_output
from alloc_bench.cli.terminal import progress_bar


@click.command(
    cls=Command,
    examples=[
        "--scenario presale-20 --sales-only --report report",
        "--agent mine.zip --agent static --json results.json",
        "--family markov --split shifted --agent mine.seed-0=agents:build",
        "--family presale --sales-only --horizon 40 --range chance=0.05:0.7 --agent runs",
    ],
)
@scenarios_option
@click.option(
    "--family",
    metavar="markov|presale",
    help="In place of --scenario: 50 fixed problems that training never shows.",
)
@click.option(
    "--split",
    metavar="NAME",
    help="validation, for tuning, and test are from the ranges of training; shifted is from "
    "others.  [default: test]",
)
@horizon_option
@range_option
@agents_option
@click.option(
    "--episodes",
    type=int,
    metavar="N",
    help="How many.  [default: 1000, all that are replayed, or 200 on each problem of a family]",
)
@seed_option
@replay_option
@decimal_option
@click.option("--assume", metavar="NAME|FILE", help="Give agents this scenario's demand model.")
@sales_only_option
@integer_option
@click.option("--ceiling/--no-ceiling", default=True, help="The ceiling is computed by default.")
@click.option(
    "--baseline",
    default="shrinking-horizon",
    metavar="NAME",
    help="The agent that paired differences are taken from.  [default: shrinking-horizon]",
)
@json_option
@click.option("--returns", metavar="FILE.csv", help="Write each agent's revenue in each episode.")
@report_option
@jobs_option
@scheduler_option
@click.option("--keep", metavar="DIR", help="Keep finished runs here, and resume from them.")
def compare(
    scenarios: tuple[str, ...],
    agents: tuple[str, ...],
    decimal: str | None,
    json_file: str | None,
    returns: str | None,
    report: str | None,
    **options: Any,
) -> int:
    """Score agents against the ceiling and the oracle.

    All play the same demand paths. With no --agent, the built-in ones that apply are run.
    --agent FOLDER plays every policy in it on the scenario that it was trained for.
    """
    import alloc_bench
    from alloc_bench.evaluation.agent_loading import agent_files
    from alloc_bench.evaluation.trials import KEPT_FILES

    outputs = Outputs(
        csv_output("--returns", returns, lambda results, path: results.write_returns(path)),
        report_output(report, "results.csv"),
        Output("--keep", options["keep"], holds=[KEPT_FILES]),
        json_file=json_file,
        inputs=[*scenarios, options["replay"], options["assume"], *agent_files(agents)],
    )
    if click.get_current_context().get_parameter_source("scenarios") is not ParameterSource.DEFAULT:
        options["scenarios"] = scenarios
    with progress_bar("Comparing") as progress:
        results = alloc_bench.compare(
            agents=agents or None, decimal=DECIMAL_MARKS[decimal], progress=progress, **options
        )
    return deliver_results(results, outputs)
