"""Running independent tasks here, on local cores or on a Dask cluster, with the same results."""

import _thread
import multiprocessing
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from alloc_env.checks import count
from alloc_env.errors import InputError, NotApplicableError, require_extra

Key = TypeVar("Key")

# Thread limits, and the generators that Stable-Baselines3 draws from, belong to the process.
_ONE_AT_A_TIME = threading.RLock()
_BUSY, _STOPPED = threading.Event(), threading.Event()


class Failure(NamedTuple):
    reason: str
    not_applicable: bool = False
    error_type: str = ""  # the name of the exception, unless it was bad input


def run_all(
    tasks: Mapping[Key, Callable[[], Any]], jobs: int = 1, scheduler: str | None = None
) -> Generator[tuple[Key, Any], None, None]:
    """Yield each task's key with its result, or its `Failure`, as it finishes."""
    jobs = count("jobs", jobs, most=1_024)
    if scheduler is not None and jobs > 1:
        raise InputError("give either jobs or a scheduler, not both")
    if scheduler is None and (jobs == 1 or len(tasks) < 2):
        for key, task in tasks.items():
            yield key, _attempt(task)
        return
    broken = []
    with _local(min(jobs, len(tasks))) if scheduler is None else _cluster(scheduler) as executor:
        for key, result in _spread(executor, tasks):
            if isinstance(result, BrokenExecutor):
                broken.append(key)
            else:
                yield key, result
    # One process that dies takes the pool with it, so the tasks that were lost each get their own.
    for key in broken:
        with _local(1) as executor:
            ((_, result),) = _spread(executor, {key: tasks[key]})
        yield key, Failure("its process died") if isinstance(result, BrokenExecutor) else result


def _attempt(task: Callable[[], Any]) -> Any:
    if _STOPPED.is_set():
        return Failure("interrupted")
    try:
        _BUSY.set()
        with _ONE_AT_A_TIME, threadpool_limits(1):
            return task()
    except InputError as error:
        return Failure(str(error), isinstance(error, NotApplicableError))
    except (Exception, SystemExit) as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Failure(
            f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})",
            error_type=type(error).__name__,
        )
    finally:
        _BUSY.clear()


def _spread(
    executor: Executor, tasks: Mapping[Key, Callable[[], Any]]
) -> Iterator[tuple[Key, Any]]:
    futures = {executor.submit(_attempt, task): key for key, task in tasks.items()}
    for future in as_completed(futures):
        try:
            result = future.result()
        except BrokenExecutor as error:
            result = error
        except Exception as error:  # the task could not be sent, or its worker was lost
            hint = "; only a top-level function or class can be sent" * ("pickle" in str(error))
            result = Failure(f"{type(error).__name__}: {error}{hint}")
        yield futures[future], result


@contextmanager
def _local(jobs: int) -> Iterator[Executor]:
    context = multiprocessing.get_context("spawn")
    stop = context.Event()
    executor = ProcessPoolExecutor(jobs, context, _follow_parent, (stop,))
    try:
        yield executor
    except BaseException:
        stop.set()
        raise
    finally:
        executor.shutdown(cancel_futures=True)


def _follow_parent(stop: Any) -> None:
    """In a worker: when the parent stops, interrupt the task under way once, and refuse the rest.

    Left to itself, a pool would meet Ctrl-C by starting the tasks that it has queued.
    """

    def interrupt(*_: object) -> None:
        if stop.is_set() and _BUSY.is_set() and not _STOPPED.is_set():
            _STOPPED.set()
            raise KeyboardInterrupt

    def watch() -> None:
        while not _STOPPED.wait(0.2):
            if stop.is_set():
                _thread.interrupt_main()

    sys.stdout = sys.stderr  # the parent's standard output is for results
    signal.signal(signal.SIGINT, interrupt)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    require_extra("cluster", "distributed")
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
