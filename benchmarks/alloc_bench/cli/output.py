"""Results go to standard output; progress, notices and errors to standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from alloc_bench.evaluation.results import Results
    from alloc_bench.evaluation.summary import Summary


def say(text: str, err: bool = False) -> None:
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say_line(text: str, err: bool = False) -> None:
    """For one line that may hold a user's text."""
    from alloc_env.errors import printable

    say(printable(text), err)


def complain(text: str) -> None:
    say_line(f"error: {text}", err=True)


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text not in self._said:
            self._said.add(text)
            say(text, err=True)


@contextmanager
def notices_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("seqalloc"), _Notices()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def progress_bar(label: str, in_logs: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Drawn on a terminal. Elsewhere it is silent, or with `in_logs` a line at each tenth."""
    from rich.console import Console
    from rich.progress import Progress

    hidden, tenths = not sys.stderr.isatty(), {0}
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    # Whatever a user's agent prints must not end up among the results.
    with redirect_stdout(sys.stderr), nullcontext() if hidden else bar:
        task = bar.add_task(label, total=None)

        def update(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if hidden and in_logs and 10 * done // total not in tenths:
                tenths.add(10 * done // total)
                say(f"{label}: {done:,} of {total:,} ({done / total:.0%})", err=True)

        yield update


def check_table_output(
    flag: str, path: str | None, json_file: str | None, *inputs: str | None
) -> None:
    """`check_outputs`, for a CSV file that may be written beside the JSON."""
    if path == "-" or (path and json_file and Path(path).resolve() == Path(json_file).resolve()):
        raise click.UsageError(f"{flag} needs a file of its own")
    check_outputs(path, None, *inputs)


def check_outputs(json_file: str | None, report: str | None, *inputs: str | None) -> None:
    """Before any long work: the outputs can be written, and none would replace an input."""
    from alloc_env import InputError
    from alloc_env.files import check_writable

    if json_file not in (None, "-"):
        target = Path(str(json_file))
        check_writable(target)
        for source in filter(None, inputs):
            if target.exists() and Path(source).exists() and target.samefile(source):
                raise InputError(f"{target} is an input, and would be overwritten")
    if report is not None:
        check_writable(report, folder=True)


def deliver(text: str, document: str, json_file: str | None) -> None:
    from alloc_env.files import write_atomically

    try:  # first, since a closed pipe ends the command
        if json_file not in (None, "-"):
            write_atomically(str(json_file), document)
    finally:
        say(document.rstrip() if json_file == "-" else text)


def deliver_with_report(
    results: "Results | Summary", json_file: str | None, report: str | None
) -> None:
    try:
        deliver(str(results), results.to_json(), json_file)
    finally:
        if report is not None:
            with progress_bar("Drawing"):
                results.write_report(report)
            say_line(f"Wrote {report}/index.html", err=True)


def deliver_results(results: "Results", json_file: str | None, report: str | None) -> int:
    deliver_with_report(results, json_file, report)
    if json_file == "-":  # the table would have said these
        for absence in results.left_out:
            say_line(f"{absence.agent} left out: {absence.reason}.", err=True)
        for row in results.rows:
            if row.sees_future:
                say_line(f"{row.agent} seems to see the future.", err=True)
    reasons = {f"{each.agent} on {each.scenario}": each.reason for each in results.failures}
    return complain_of_failures(reasons)


def complain_of_failures(reasons: dict[str, str]) -> int:
    """One line for each reason, naming the runs that failed for it. Returns the exit code."""
    from alloc_support.text import failure_notes

    for line in failure_notes(reasons):
        complain(line)
    return int(bool(reasons))
