"""All that a command will write, checked against its inputs before the work begins."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from itertools import permutations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from alloc_bench.cli.terminal import complain_of_failures, progress_bar, say, say_line

if TYPE_CHECKING:
    from alloc_bench.evaluation.results import Results

Writer = Callable[[Any, str], object]  # writes a command's result to a path


@dataclass(frozen=True)
class Output:
    """A file or a folder that an option names.

    Attributes:
        option: its flag, for messages.
        path: None if the option was not given.
        write: None if it is written while the command works.
        holds: for a folder, the patterns of the names that may be written in it.
        copy_name: the name of a report's file that has the same content, and so may be this one.
    """

    option: str
    path: str | None
    write: Writer | None = None
    holds: Sequence[str] = ()
    copy_name: str | None = None


class Outputs:
    """A command's outputs, with `--json`, which may also be standard output.

    Building it raises unless each can be written, none would replace one of the `inputs`, and no
    two are the same file. The `inputs` may also hold None and names that are no files.
    """

    def __init__(
        self,
        *outputs: Output,
        inputs: Iterable[object],
        json_file: str | None = None,
        to_json: Callable[[Any], str] = lambda result: result.to_json(),
    ) -> None:
        from alloc_env.files import input_files, write_atomically

        self.prints_json, self._to_json = json_file == "-", to_json
        json = Output(
            "--json",
            None if self.prints_json else json_file,
            lambda result, path: write_atomically(path, to_json(result)),
        )
        self._given = [output for output in (json, *outputs) if output.path is not None]
        files_read = input_files(inputs)
        for output in self._given:
            _check_alone(output, files_read)
        for output, other in permutations(self._given, 2):
            if _is_in_the_way(output, other):
                raise click.UsageError(
                    f"{output.option} needs a file of its own: {other.option} also writes "
                    f"{output.path}"
                )

    def write(self, result: Any) -> None:
        """Write `result` to each output. One that fails stops no other, and is raised last."""
        from alloc_env import InputError

        errors = []
        for output in self._given:
            if output.write is not None:
                try:
                    output.write(result, str(output.path))
                except InputError as error:
                    errors.append(str(error))
        if errors:
            raise InputError("; ".join(errors))

    def deliver(self, result: Any, to_text: Callable[[Any], str] = str) -> None:
        """Print `result`, as text or as JSON, and write it to each output."""
        say(self._to_json(result).rstrip() if self.prints_json else to_text(result))
        self.write(result)


def csv_output(
    option: str, path: str | None, write: Writer, copy_name: str | None = None
) -> Output:
    """Return the output of an option that names a CSV file, which is announced once written."""
    if path == "-":
        raise click.UsageError(f"{option} needs a file of its own")

    def write_and_announce(result: Any, path: str) -> None:
        write(result, path)
        say_line(f"Wrote {path}", err=True)

    return Output(option, path, write_and_announce, copy_name=copy_name)


def report_output(folder: str | None, *tables: str) -> Output:
    """Return the output of `--report`: a page, its figures, and the CSV files named `tables`."""

    def write(result: Any, folder: str) -> None:
        with progress_bar("Drawing"):
            result.write_report(folder)
        say_line(f"Wrote {folder}/index.html", err=True)

    return Output("--report", folder, write, holds=("index.html", "*.png", *tables))


def deliver_results(results: "Results", outputs: Outputs) -> int:
    """Deliver `results`, name the runs that failed, and return the exit code."""
    outputs.deliver(results)
    if outputs.prints_json:  # the table would have said these
        for absence in results.left_out:
            say_line(f"{absence.agent} left out: {absence.reason}.", err=True)
        for row in results.rows:
            if row.sees_future:
                say_line(f"{row.agent} seems to see the future.", err=True)
    reasons = {}
    for each in results.failures:
        is_a_whole_series = each.agent == "backtest"
        name = each.scenario if is_a_whole_series else f"{each.agent} on {each.scenario}"
        reasons[name] = each.reason
    return complain_of_failures(reasons)


def _check_alone(output: Output, inputs: Sequence[Path]) -> None:
    """Raise if `output` cannot be written, or if it or a file in it would replace an input."""
    from alloc_env.files import check_writable, real_path

    path = str(output.path)
    check_writable(path, folder=bool(output.holds), inputs=inputs)
    for pattern in output.holds:
        for file in real_path(path).glob(pattern):
            if file.is_file() and any(map(file.samefile, inputs)):
                check_writable(Path(path, file.name), inputs=inputs)


def _is_in_the_way(output: Output, other: Output) -> bool:
    """Return whether `output` is a file at a place where `other` writes a file or a folder."""
    from alloc_env.files import real_path

    if output.holds:
        return False
    file, others = real_path(str(output.path)), real_path(str(other.path))
    is_held = file.parent == others and any(fnmatch(file.name, each) for each in other.holds)
    return others.is_relative_to(file) or (is_held and file.name != output.copy_name)
