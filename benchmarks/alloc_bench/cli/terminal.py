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


def complain_of_failures(reasons: dict[str, str]) -> int:
    """One line for each reason, naming the runs that failed for it. Returns the exit code."""
    from alloc_support.text import failure_notes

    for line in failure_notes(reasons):
        complain(line)
    return int(bool(reasons))
