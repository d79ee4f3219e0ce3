"""`seqalloc summarize`: pool results over seeds and scenarios."""

from typing import Any

import click

from alloc_bench.cli.help import Command
from alloc_bench.cli.options import json_option, report_option
from alloc_bench.cli.outputs import Outputs, report_output
from alloc_bench.cli.terminal import progress_bar, say_line


@click.command(cls=Command, examples=["results.json --report report", "results.json --baselines"])
@click.argument("results", nargs=-1, required=True, metavar="RESULTS.json...")
@click.option(
    "--score",
    type=click.Choice(["ceiling", "optimum", "oracle"]),
    help="What a score is a share of.  [default: a family's optimum, else ceiling, else oracle]",
)
@click.option(
    "--baselines", is_flag=True, help="Add the shipped results of the baselines, seed by seed."
)
@json_option
@report_option
def summarize(
    results: tuple[str, ...], score: Any, baselines: bool, json_file: str | None, report: str | None
) -> None:
    """Pool seeds and scenarios, for a paper.

    Reads what compare or online wrote with --json. Rows whose labels differ only in a last part
    .seed-N are runs of one method, and a policy file names its own method and seed.

    Given a method's results on presale with demand seen, with the belief and with sales alone, it
    says whether that loses at planning, at exploring or at inference.
    """
    import alloc_bench

    outputs = Outputs(report_output(report), json_file=json_file, inputs=results)
    with progress_bar("Summarizing"):
        summary = alloc_bench.summarize(results, score=score, baselines=baselines)
    outputs.deliver(summary)
    if outputs.prints_json:  # the table would have said these
        for reasons in summary.left_out.values():
            for reason in reasons:
                say_line(f"Left out {reason}.", err=True)
