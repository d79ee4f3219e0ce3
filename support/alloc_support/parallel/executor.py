"""Run work in this process, on local cores or on a Dask cluster, with equal results."""

import queue
import threading
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from alloc_env.checks import count
from alloc_env.errors import InputError
from alloc_support.parallel.child import Child, pack, unpack
from alloc_support.parallel.cluster import run_on_cluster
from alloc_support.parallel.tasks import Failure, Key, Work, attempt


@dataclass(frozen=True)
class Executor:
    """Where work runs: in this process, in so many local `jobs`, or on a Dask `scheduler`."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if count("jobs", self.jobs, most=1_024) > 1 and self.scheduler is not None:
            raise InputError("give either jobs or a scheduler, not both")

    def run(self, work: Mapping[Key, Work]) -> Generator[tuple[Key, Any], None, None]:
        """Yield the key of each piece of `work` with its result, or its `Failure`, as it finishes.

        Closing the generator stops the work that is under way.
        """
        if self.scheduler is None and self.jobs == 1:
            for key, piece in work.items():
                yield key, attempt(piece)
            return
        packed = {}
        for key, piece in work.items():
            content = pack(piece)
            if isinstance(content, Failure):
                yield key, content
            else:
                packed[key] = content
        if self.scheduler is None:
            yield from _run_locally(packed, self.jobs)
        elif packed:
            yield from run_on_cluster(packed, self.scheduler)


HERE = Executor()


def _run_locally(packed: Mapping[Key, bytes], jobs: int) -> Iterator[tuple[Key, Any]]:
    """Yield each key with its result, as `jobs` local processes finish the `packed` work.

    A thread feeds each process, and replaces it if it dies.
    """
    to_do = iter(packed.items())
    answers: queue.SimpleQueue[tuple[Key, bytes | None]] = queue.SimpleQueue()
    children = [Child() for _ in range(min(jobs, len(packed)))]
    lock, stopped = threading.Lock(), threading.Event()

    def next_piece() -> tuple[Key, bytes] | None:
        with lock:
            return None if stopped.is_set() else next(to_do, None)

    def feed(slot: int) -> None:
        while (piece := next_piece()) is not None:
            key, content = piece
            answer = children[slot].run(content)
            answers.put((key, answer))
            with lock:
                if answer is None and not stopped.is_set():
                    children[slot].close()
                    children[slot] = Child()

    try:
        for slot in range(len(children)):
            threading.Thread(target=feed, args=(slot,), daemon=True).start()
        for _ in packed:
            key, answer = answers.get()
            yield key, unpack(answer)
    finally:
        with lock:
            stopped.set()
        for child in children:
            child.stop()
        for child in children:
            child.close()
