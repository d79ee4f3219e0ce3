"""Results go to standard output; progress, notices and errors to standard error."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO


class TolerantStream:
    """A text stream that keeps its first `error` instead of raising it, and then discards text.

    A reader that has gone, as in `| head -1`, must not cost the user the work and its files.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream  # None if the command was started with it closed
        self.error: OSError | None = None

    def write(self, text: str) -> int:
        self._attempt(lambda stream: stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(lambda stream: stream.flush())

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[[TextIO], object]) -> None:
        """Do `action` on the stream, unless that is closed or has failed before."""
        if self._stream is None or self.error is not None:
            return
        try:
            action(self._stream)
        except OSError as error:
            self.error = error
            # Python flushes the stream again when it exits, which would fail in the same way.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def tolerant_streams() -> Iterator[TolerantStream]:
    """Make standard output and standard error tolerant within the block, and yield the first."""
    out: Any = TolerantStream(sys.stdout)
    err: Any = TolerantStream(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
        yield out


def say(text: str, err: bool = False) -> None:
    """Print `text`, to standard error if `err`, escaping what the stream cannot encode."""
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say_line(text: str, err: bool = False) -> None:
    """Print one line that may hold a user's text, with its control characters escaped."""
    from alloc_env.errors import printable

    say(printable(text), err)


def complain(text: str) -> None:
    """Print one line of error."""
    say_line(f"error: {text}", err=True)


class _Notices(logging.Handler):
    """Prints each notice to standard error, once."""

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
    """Print the notices that are given within the block."""
    logger, handler = logging.getLogger("seqalloc"), _Notices()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def progress_bar(label: str, in_logs: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that is told how much is done and how much there is, and shows that.

    A terminal gets a bar. Anything else gets nothing, or with `in_logs` a line at each tenth.
    """
    from rich.console import Console
    from rich.progress import Progress

    is_terminal, tenths_said = sys.stderr.isatty(), {0}
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    # Whatever a user's agent prints must not end up among the results.
    with redirect_stdout(sys.stderr), bar if is_terminal else nullcontext():
        task = bar.add_task(label, total=None)

        def update(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if is_terminal or not in_logs:
                return
            tenth = 10 * done // total
            if tenth not in tenths_said:
                tenths_said.add(tenth)
                say(f"{label}: {done:,} of {total:,} ({done / total:.0%})", err=True)

        yield update


def complain_of_failures(reasons: dict[str, str]) -> int:
    """Print a line for each reason why runs failed, and return the exit code: 1 if any did."""
    from alloc_support.text import failure_notes

    for line in failure_notes(reasons):
        complain(line)
    return 1 if reasons else 0
