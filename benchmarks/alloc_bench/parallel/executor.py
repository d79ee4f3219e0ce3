"""Where independent tasks run: here, on local cores or on a Dask cluster, with equal results."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import Any

from alloc_bench.parallel.child import pack
from alloc_bench.parallel.cluster import run_on_cluster
from alloc_bench.parallel.local import run_locally
from alloc_bench.parallel.tasks import Failure, Key, Task, attempt
from alloc_env.checks import count
from alloc_env.errors import InputError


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
            yield from run_locally(packed, self.jobs)
        elif packed:
            yield from run_on_cluster(packed, self.scheduler)


HERE = Executor()
