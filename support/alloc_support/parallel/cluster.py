"""Running tasks on a Dask cluster, each in a fresh process beside its worker."""

import logging
import queue
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from time import monotonic
from typing import Any

from alloc_env.errors import InputError, notice, require_extra
from alloc_support.parallel.child import Child, unpack
from alloc_support.parallel.tasks import Failure, Key

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.25
_PATIENCE_SECONDS = 3  # without an answer, before asking whether there are workers


def run_on_cluster(packed: Mapping[Key, bytes], address: str) -> Iterator[tuple[Key, Any]]:
    """Yield each key with its result, as the cluster at `address` finishes the `packed` work.

    Without workers it says so and waits, since a cluster's workers may still be queued.
    """
    gone = Failure(f"the Dask scheduler at {address} went away")
    with _connected(address) as client:
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        futures = {}
        for key, content in packed.items():
            future = client.submit(_run_beside_worker, content, pure=False)
            future.add_done_callback(finished.put)
            futures[future] = key
        checked_at, had_workers = monotonic(), True
        while futures and client.status == "running":
            with suppress(queue.Empty):
                future = finished.get(timeout=_POLL_SECONDS)
                yield futures.pop(future), _result(future, gone)
                checked_at = monotonic()
            if monotonic() - checked_at > _PATIENCE_SECONDS:
                checked_at, has_workers = monotonic(), _has_workers(client)
                if had_workers and not has_workers:
                    notice(f"The Dask scheduler at {address} has no workers. Waiting for one.")
                had_workers = has_workers
        for key in futures.values():
            yield key, gone


def _result(future: Any, gone: Failure) -> Any:
    """Return a finished future's result, its worker's failure, or `gone` if it is out of reach."""
    if future.status == "error":
        return Failure(f"its worker failed: {future.exception()!r:.200}")
    try:
        return unpack(future.result())
    except Exception:  # Dask has several ways to say that the connection is lost
        return gone


def _has_workers(client: Any) -> bool:
    """Return whether the scheduler has a worker. It is taken to, if it cannot be asked."""
    try:
        return bool(client.nthreads())
    except Exception:  # the connection is lost, which the client's status will show
        return True


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at `address`, whose tasks are cancelled on leaving.

    Dask's own tracebacks are kept off the terminal.
    """
    require_extra("cluster", "distributed")
    from distributed import Client

    levels = {name: logging.getLogger(name).level for name in ("distributed", "distributed.client")}
    try:
        for name in levels:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        try:
            yield client
        finally:
            with suppress(Exception):  # there may be nothing left to close
                client.close(timeout=3)
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


def _run_beside_worker(packed: bytes) -> bytes | None:
    """Return the packed answer of a fresh child process, which is stopped if Dask cancels it.

    Dask cannot stop a running task, but it does mark it as cancelled.
    """
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    with ThreadPoolExecutor(1) as thread, closing(Child()) as child:
        answer = thread.submit(child.run, packed)
        while not wait([answer], _POLL_SECONDS).done:
            if state.state == "cancelled" or worker.status.name in ("closing", "closed"):
                child.stop()
        return answer.result()
