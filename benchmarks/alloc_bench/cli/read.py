"""`seqalloc read`: show what is read from a history."""

from typing import Any

import click

from alloc_bench.cli.help import Command
from alloc_bench.cli.history_options import read_files, reading_options
from alloc_bench.cli.options import json_option
from alloc_bench.cli.outputs import Outputs, csv_output
from alloc_bench.cli.terminal import progress_bar, say_line


@click.command(cls=Command, examples=["sales.csv --time time --demand orders --episode day"])
@reading_options()
@json_option
@click.option("--out", metavar="FILE", help="Write the clean table, which reads back the same.")
def read(json_file: str | None, out: str | None, **reading: Any) -> int:
    """Show what is read from a history, and account for every row."""
    import alloc_planner

    alloc_planner.require_data_extra()
    from alloc_env.files import write_atomically
    from alloc_planner.history.clean_table import clean_table
    from alloc_planner.history.summary import as_json, as_text

    outputs = Outputs(
        csv_output("--out", out, lambda read, path: write_atomically(path, clean_table(read))),
        json_file=json_file,
        to_json=as_json,
        inputs=reading["files"],
    )
    with progress_bar("Reading"):
        history, _ = read_files(**reading)
    outputs.deliver(history, as_text)
    if out is not None and reading["closed"]:
        say_line("It holds past episodes only: name coming closures again.", err=True)
    return 1 if getattr(history, "errors", None) else 0
