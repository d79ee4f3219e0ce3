"""The `seqalloc` command. Each subcommand is a thin layer over a public function.

Commands import what they need when they run, so that `--help` answers at once.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from alloc_bench.cli import backtest, compare, fit, online, plan, read, scenarios, summarize, train
from alloc_bench.cli.terminal import complain, notices_to_stderr, tolerant_streams


@click.group(
    commands=[
        compare.compare,
        online.online,
        summarize.summarize,
        train.train,
        scenarios.scenarios,
        plan.plan,
        read.read,
        fit.fit,
        backtest.backtest,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="seqalloc")
def seqalloc() -> None:
    """Spend a fixed budget over time against random, correlated demand."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code.

    That is 0, 1 if a run failed, 2 for bad input or an output that cannot be written, or 130 if it
    was interrupted.
    """
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # where module:factory is looked for
    with tolerant_streams() as printed:
        code = _run(arguments)
        printed.flush()
        reader_has_gone = isinstance(printed.error, BrokenPipeError)  # as after `| head -1`
        if printed.error is None or reader_has_gone:
            return code
        complain(f"cannot write to standard output: {printed.error.strerror}")
        return 2


def _run(arguments: Sequence[str] | None) -> int:
    """Run a command, say any error of the user's in one line, and return the exit code."""
    try:
        with notices_to_stderr():
            return seqalloc.main(arguments, "seqalloc", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.UsageError as error:
        complain(" ".join(error.format_message().split()))
        return 2
    except click.Abort:
        return 130
    except ValueError as error:
        from alloc_env import InputError

        if not isinstance(error, InputError):
            raise
        complain(str(error))
        return 2
