"""`seqalloc online`: score learners that are not told the demand model."""

from typing import Any

import click

from alloc_bench.cli.help import Command
from alloc_bench.cli.options import (
    DECIMAL_MARKS,
    decimal_option,
    integer_option,
    jobs_option,
    json_option,
    replay_option,
    report_option,
    sales_only_option,
    scenarios_option,
    scheduler_option,
    seed_option,
)
from alloc_bench.cli.outputs import Outputs, deliver_results, report_output
from alloc_bench.cli.terminal import progress_bar


@click.command(
    cls=Command,
    examples=["--sales-only --report report", "--agent mine:Learner --agent refit --runs 5"],
)
@scenarios_option
@click.option(
    "--agent",
    "agents",
    multiple=True,
    metavar="NAME",
    help="even, gradient, refit; with --sales-only, refit-on-sales; or module:factory. "
    "LABEL=NAME labels its row. May be repeated.",
)
@click.option(
    "--episodes",
    type=int,
    metavar="N",
    help="In each run.  [default: 100, or all that are replayed]",
)
@click.option(
    "--runs",
    type=int,
    metavar="N",
    help="Each starts afresh.  [default: 20, or all that fit a replay]",
)
@seed_option
@replay_option
@decimal_option
@sales_only_option
@integer_option
@json_option
@report_option
@jobs_option
@scheduler_option
def online(
    scenarios: tuple[str, ...],
    agents: tuple[str, ...],
    decimal: str | None,
    json_file: str | None,
    report: str | None,
    **options: Any,
) -> int:
    """Score learners that are not told the demand model.

    Each earns while it learns, and is scored on all its episodes, beside the agent that knows the
    model.
    """
    import alloc_bench
    from alloc_bench.evaluation.agent_loading import agent_files

    outputs = Outputs(
        report_output(report, "results.csv"),
        json_file=json_file,
        inputs=[*scenarios, options["replay"], *agent_files(agents)],
    )
    with progress_bar("Learning runs", in_logs=True) as progress:
        results = alloc_bench.online(
            scenarios, agents or None, decimal=DECIMAL_MARKS[decimal], progress=progress, **options
        )
    return deliver_results(results, outputs)
