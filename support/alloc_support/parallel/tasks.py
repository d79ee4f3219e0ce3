"""Run a piece of work, a function of no arguments, so that it gives a result or a `Failure`."""

import threading
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from alloc_env.errors import InputError, NotApplicableError

Key = TypeVar("Key")
Work = Callable[[], Any]
Progress = Callable[[int, int], None]  # is told how much is done, and how much there is

# Thread limits, and the generators that Stable-Baselines3 draws from, belong to the process.
_ONE_AT_A_TIME = threading.RLock()


def no_progress(done: int, total: int) -> None:
    """Do nothing, as the `Progress` of work that nobody watches."""


class Failure(NamedTuple):
    """Why a piece of work gave no result."""

    reason: str
    not_applicable: bool = False
    error_type: str = ""  # the name of the exception, unless it was bad input


def _keep_freed_memory() -> None:
    """Make glibc keep freed memory, which it does once it has seen a large block freed.

    Otherwise each step's temporary arrays are paged in afresh, which can take a fifth of the time.
    """
    np.empty(30 * 2**20, np.uint8)


def attempt(work: Work) -> Any:
    """Return `caught(work)` on one thread, so that the result does not depend on the cores."""
    _keep_freed_memory()
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return caught(work)


def caught(work: Work) -> Any:
    """Return the result of `work`, or a `Failure` if it raises."""
    try:
        return work()
    except InputError as error:
        return Failure(str(error), not_applicable=isinstance(error, NotApplicableError))
    except (Exception, SystemExit) as error:
        kind, place = type(error).__name__, traceback.extract_tb(error.__traceback__)[-1]
        return Failure(f"{kind}: {error} ({place.filename}, line {place.lineno})", error_type=kind)
