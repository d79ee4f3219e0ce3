"""How the project tells its user that something is wrong, or merely worth knowing."""

import difflib
import importlib.util
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_logger = logging.getLogger("seqalloc")
_held: ContextVar[list[str] | None] = ContextVar("held notices", default=None)


class InputError(ValueError):
    """Something that the user gave cannot be used. The message names the cause."""

    def __str__(self) -> str:
        return printable(super().__str__())  # a traceback reaches the terminal too


class NotApplicableError(InputError):
    """An agent or a bound needs something that this problem lacks."""


class RoutineNotice(str):
    """The text of a notice that needs no action, such as how a file was understood."""


def notice(text: str, routine: bool = False) -> None:
    """Say what was assumed, changed or left out. Reaches standard error unless logging is set.

    Where it is held or recorded, a `routine` one is a `RoutineNotice`, which a page may fold away.
    """
    held = _held.get()
    if held is None:
        _logger.warning("%s", printable(text))
    elif routine or isinstance(text, RoutineNotice):
        held.append(RoutineNotice(printable(text)))
    else:
        held.append(printable(text))


@contextmanager
def held_notices() -> Iterator[list[str]]:
    """Collect the block's notices in a list instead of logging them, whatever the log level."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def recorded_notices() -> Iterator[list[str]]:
    """Collect the block's notices for a result, each once, and also give them when it ends."""
    try:
        with held_notices() as held:
            yield held
    finally:
        held[:] = dict.fromkeys(held)
        for text in held:
            notice(text)


def printable(text: str) -> str:
    """A user's text, with anything that a terminal would act on spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def counted(number: int, noun: str) -> str:
    """As in "1 episode" and "1,000 episodes"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def shortened(items: Iterable[object], most: int = 12) -> str:
    """A list for a message: the first few, and "..." if there are more."""
    texts = [str(item) for item in items]
    if len(texts) > most:
        texts = [*texts[:most], "..."]
    return ", ".join(texts)


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a misspelt name: it suggests the near one, or else lists the choices."""
    choices = list(choices)
    near = difflib.get_close_matches(str(name)[:100].lower(), choices, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"choose from {shortened(choices, 20)}"
    return InputError(f"unknown {kind} {name!r:.100}; {hint}")


def require_extra(extra: str, *modules: str) -> None:
    """Stop with the install command unless all of an extra's modules are present."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"this needs {module}: in a clone of SeqAlloc, run pip install '.[{extra}]'"
            )
