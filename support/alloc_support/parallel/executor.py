"""Run tasks in this process, on local cores or on a Dask cluster, with equal results."""

import queue
import threading
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from alloc_env.checks import count
from alloc_env.errors import InputError
from alloc_support.parallel.child import Child, pack, unpack
from alloc_support.parallel.cluster import run_on_cluster
from alloc_support.parallel.tasks import Failure, Key, Task, attempt


@dataclass(frozen=True)
class Executor:
    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if count("jobs", self.jobs, most=1_024) > 1 and self.scheduler is not None:
            raise InputError("give either jobs or a scheduler, not both")

    def run(self, tasks: Mapping[Key, Task]) -> Generator[tuple[Key, Any], None, None]:
        """Yield each task's key with its result, or its `Failure`, as it finishes.

        Closing the generator stops the tasks that are under way.
        """
        if self.scheduler is None and self.jobs == 1:
            for key, task in tasks.items():
                yield key, attempt(task)
            return
        packed = {}
        for key, task in tasks.items():
            content = pack(task)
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
    """Each of `jobs` threads feeds a process of its own, and replaces that if it dies."""
    to_do = iter(packed.items())
    answers: queue.SimpleQueue[tuple[Key, bytes | None]] = queue.SimpleQueue()
    children = [Child() for _ in range(min(jobs, len(packed)))]
    lock, stopped = threading.Lock(), threading.Event()

    def next_task() -> tuple[Key, bytes] | None:
        with lock:
            return None if stopped.is_set() else next(to_do, None)

    def feed(slot: int) -> None:
        while (task := next_task()) is not None:
            key, content = task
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
