"""A fresh Python process that runs tasks, for local cores and on Dask's workers alike.

It imports a user's code as that is now, and a task that kills it harms no other. It stops when its
input closes, and so never outlives its parent, however that ends.
"""

import _thread
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from typing import Any

import cloudpickle

from alloc_support.parallel.tasks import Failure, Work, attempt

_GRACE_SECONDS = 10  # for an interrupted task to save its work

# Ctrl-C reaches every process of a terminal, but it is the parent that decides when to stop.
_START = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN);"
    "from alloc_support.parallel.child import serve; serve()"
)


def pack(work: Work) -> bytes | Failure:
    """Return `work` as bytes for another process, or a `Failure` if it cannot be pickled."""
    try:
        return cloudpickle.dumps(work)
    except Exception as error:  # pickling runs the user's code
        return Failure(f"it cannot be sent to another process: {error}")


def unpack(answer: bytes | None) -> Any:
    """Return the result in a child's `answer`, or a `Failure` if there is none."""
    return Failure("its process died") if answer is None else pickle.loads(answer)


class Child:
    """A child process, as its parent holds it. It finds the modules that the parent would."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        assert self._process.stdin
        assert self._process.stdout
        self._tasks, self._answers = self._process.stdin, self._process.stdout

    def run(self, packed: bytes) -> bytes | None:
        """Return the packed answer to a packed task, or None if the process died or was stopped."""
        try:
            pickle.dump(packed, self._tasks)
            self._tasks.flush()
            return pickle.load(self._answers)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return None

    def stop(self) -> None:
        """Interrupt the task under way, as Ctrl-C would. Any thread may call this."""
        with suppress(OSError):
            self._tasks.close()

    def close(self) -> None:
        """Stop the process and wait for it to end, killing it if that takes too long."""
        self.stop()
        try:
            self._process.wait(_GRACE_SECONDS + 2)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._answers.close()


def serve() -> None:
    """Answer the tasks on standard input until it closes. This is all that a child does.

    What a task prints goes to standard error, away from the answers.
    """
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    stopping = threading.Event()

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                waiting.put(pickle.load(tasks))
        stopping.set()
        _thread.interrupt_main()
        waiting.put(None)
        time.sleep(_GRACE_SECONDS)
        os._exit(1)

    def interrupt_once(*_: object) -> None:
        if stopping.is_set():
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt_once)
    with suppress(KeyboardInterrupt, BrokenPipeError):
        threading.Thread(target=listen, daemon=True).start()
        while (packed := waiting.get()) is not None:
            result = attempt(partial(_run_packed, packed))
            pickle.dump(cloudpickle.dumps(result), answers)
            answers.flush()
    sys.stderr.flush()
    os._exit(0)  # without waiting for any thread that a task has left running


def _run_packed(packed: bytes) -> Any:
    return pickle.loads(packed)()
