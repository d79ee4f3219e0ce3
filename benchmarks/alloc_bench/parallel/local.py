"""Running tasks on this machine's cores."""

import queue
import threading
from collections.abc import Iterator, Mapping
from typing import Any

from alloc_bench.parallel.child import Child, unpack
from alloc_bench.parallel.tasks import Key


def run_locally(packed: Mapping[Key, bytes], jobs: int) -> Iterator[tuple[Key, Any]]:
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
