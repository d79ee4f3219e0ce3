"""A task is a function of no arguments. Wherever it runs, it gives its result or a `Failure`."""

import threading
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from alloc_env.errors import InputError, NotApplicableError

Key = TypeVar("Key")
Task = Callable[[], Any]
Progress = Callable[[int, int], None]  # is told how much is done, and how much there is

# Thread limits, and the generators that Stable-Baselines3 draws from, belong to the process.
_ONE_AT_A_TIME = threading.RLock()


def no_progress(done: int, total: int) -> None:
    """For work that nobody watches."""


class Failure(NamedTuple):
    reason: str
    not_applicable: bool = False
    error_type: str = ""  # the name of the exception, unless it was bad input


def _keep_freed_memory() -> None:
    """Once glibc has seen a large block freed, it stops handing smaller ones back to the system.

    Otherwise each step's temporary arrays are paged in afresh, which can take a fifth of the time.
    """
    np.empty(30 * 2**20, np.uint8)


def attempt(task: Task) -> Any:
    """Run on one thread, so that the result does not depend on the machine's cores."""
    _keep_freed_memory()
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return caught(task)


def caught(task: Task) -> Any:
    """Its result, or its `Failure`."""
    try:
        return task()
    except InputError as error:
        return Failure(str(error), isinstance(error, NotApplicableError))
    except (Exception, SystemExit) as error:
        kind, place = type(error).__name__, traceback.extract_tb(error.__traceback__)[-1]
        return Failure(f"{kind}: {error} ({place.filename}, line {place.lineno})", error_type=kind)
