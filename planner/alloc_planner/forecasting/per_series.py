"""Run `fit`, `plan` or `backtest` on each of many series, here or on other processes."""

import math
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from alloc_env import InputError
from alloc_env.errors import held_notices
from alloc_planner.history.history import History
from alloc_planner.history.notices import grouped_notices
from alloc_support.parallel.executor import HERE, Executor
from alloc_support.parallel.tasks import Failure, Progress, caught

Result = TypeVar("Result")

_MOST_IN_A_TASK = 50
_TASKS = 100  # enough to show progress, and to keep many cores busy
_TASKS_ON_A_CLUSTER = 8  # there each starts a process, which takes as long as many series do


class BySeries(dict[str, Result]):
    """A result for each series by name, and in `failures` the reason for each that has none."""

    def __init__(self, results: Mapping[str, Result], failures: dict[str, str]) -> None:
        super().__init__(results)
        self.failures = failures


class _Answer(NamedTuple):
    result: Any  # or a Failure
    notices: list[str]


def each_series(
    work: Callable[[History], Result],
    histories: Mapping[str, History],
    executor: Executor,
    progress: Progress,
) -> BySeries[Result]:
    """A series that fails stops no other, and notices of one kind become one line."""
    if not histories or not all(isinstance(each, History) for each in histories.values()):
        raise InputError("many series are a dict of histories, as read_history(series=...) gives")
    named = [replace(each, name=str(name), ledger=None) for name, each in histories.items()]
    wanted = _TASKS if executor.scheduler is None else _TASKS_ON_A_CLUSTER
    size = min(math.ceil(len(named) / wanted), _MOST_IN_A_TASK)
    chunks = {start: named[start : start + size] for start in range(0, len(named), size)}
    tasks = {start: partial(_work_on, work, chunk) for start, chunk in chunks.items()}
    answers: dict[str, _Answer] = {}
    with closing(executor.run(tasks)) as runs:
        for start, found in runs:
            if isinstance(found, Failure):
                found = {history.name: _Answer(found, []) for history in chunks[start]}
            answers |= found
            progress(len(answers), len(named))

    results, failures = {}, dict(getattr(histories, "failures", {}))
    with grouped_notices() as gatherer:
        for history in named:
            result, notices = answers[history.name]
            gatherer.add(notices, history.name)
            if isinstance(result, Failure):
                failures[history.name] = result.reason
            else:
                results[history.name] = result
    if not results:
        raise InputError(f"every series failed. {named[0].name}: {failures[named[0].name]}")
    return BySeries(results, failures)


def refuse_executor(executor: Executor) -> None:
    """For one history, which is one piece of work."""
    if executor != HERE:
        raise InputError("--jobs and --scheduler share out many series, so they need --series")


def _work_on(work: Callable[[History], Any], histories: list[History]) -> dict[str, _Answer]:
    answers = {}
    for history in histories:
        with held_notices() as notices:  # another process's log would not reach the user
            answers[history.name] = _Answer(caught(partial(work, history)), notices)
    return answers
