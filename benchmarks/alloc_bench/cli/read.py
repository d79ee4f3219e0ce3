"""`seqalloc read`: show what is read from a history."""

from typing import Any

import click

from alloc_bench.cli.help import Command
from alloc_bench.cli.history_options import read_files, reading_options
from alloc_bench.cli.options import json_option
from alloc_bench.cli.output import (
    check_outputs,
    check_table_output,
    deliver,
    progress_bar,
    say_line,
)


@click.command(cls=Command, examples=["sales.csv --time time --demand orders --episode day"])
@reading_options()
@json_option
@click.option("--out", metavar="FILE", help="Write the clean table, which reads back the same.")
def read(json_file: str | None, out: str | None, **reading: Any) -> int:
    """Show what is read from a history, and account for every row."""
    check_outputs(json_file, None, *reading["files"])
    check_table_output("--out", out, json_file, *reading["files"])
    with progress_bar("Reading"):
        history, _ = read_files(**reading)  # first, since it says so if the data extra is missing

    from alloc_env.files import write_atomically
    from alloc_planner.history.clean_table import clean_table
    from alloc_planner.history.summary import as_json, as_text

    if out is not None:
        write_atomically(out, clean_table(history))
        say_line(f"Wrote {out}", err=True)
        if reading["closed"]:
            say_line("It holds past episodes only: name coming closures again.", err=True)
    deliver(as_text(history), as_json(history) if json_file else "", json_file)
    return 1 if getattr(history, "failures", None) else 0
