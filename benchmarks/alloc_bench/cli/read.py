"""`seqalloc read`."""

from pathlib import Path
from typing import Any

import click

from alloc_bench.cli.history_options import read_files, reading_options
from alloc_bench.cli.options import json_option
from alloc_bench.cli.output import check_outputs, deliver, say_line


@click.command()
@reading_options
@json_option
@click.option("--out", metavar="FILE", help="Write the clean table, which reads back the same.")
def read(json_file: str | None, out: str | None, **reading: Any) -> int:
    """Show what is read from a history, and account for every row."""
    from alloc_bench.history.account import as_json, as_text
    from alloc_bench.history.clean_table import clean_table
    from alloc_env.files import write_atomically

    if out == "-" or (out and json_file and Path(out).resolve() == Path(json_file).resolve()):
        raise click.UsageError("--out needs a file of its own")
    for output in (json_file, out):
        check_outputs(output, None, *reading["files"])
    history, _ = read_files(**reading)
    if out is not None:
        write_atomically(out, clean_table(history))
        say_line(f"Wrote {out}", err=True)
    deliver(as_text(history), as_json(history) if json_file else "", json_file)
    return 1 if getattr(history, "failures", None) else 0
