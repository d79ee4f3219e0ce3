"""Do the work of `fit`, `plan` or `backtest` on one series, or on each of many."""

import math
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from alloc_env import InputError
from alloc_env.errors import held_notices, recorded_notices
from alloc_planner.history.by_series import BySeries, SeriesEnded
from alloc_planner.history.history import History
from alloc_planner.history.notices import grouped_notices
from alloc_support.parallel.executor import HERE, Executor
from alloc_support.parallel.tasks import Failure, Progress, caught, no_progress

Result = TypeVar("Result")
Work = Callable[[History, Progress], Result]
OneOrMany = History | Mapping[str, History]

_LARGEST_CHUNK = 50  # series
_CHUNKS = 100  # enough to show progress, and to keep many cores busy
_CHUNKS_ON_A_CLUSTER = 8  # there each starts a process, which takes as long as many series do


class _Answer(NamedTuple):
    """What the work on one series gave."""

    result: Any  # or a `Failure`, or `SeriesEnded`
    notices: list[str]


def on_each_series(
    work: Work[Result], histories: OneOrMany, executor: Executor, progress: Progress
) -> Result | BySeries[Result]:
    """Return the result of `work` for one history, or for each series in a dict of histories.

    One history's error is raised. Among many, a series that fails stops no other.
    """
    if isinstance(histories, Mapping):
        return _on_many(work, histories, executor, progress)
    refuse_executor(executor)
    return work(histories, progress)


def refuse_executor(executor: Executor) -> None:
    """Refuse other processes for a single history or scenario, which is one piece of work."""
    if executor != HERE:
        raise InputError("--jobs and --scheduler share out many series, so they need --series")


def all_series(histories: OneOrMany) -> list[History]:
    """Return the one history, or the many, as a list."""
    each = list(histories.values()) if isinstance(histories, Mapping) else [histories]
    if not each or not all(isinstance(history, History) for history in each):
        raise InputError("many series are a dict of histories, as read_history(series=...) gives")
    return each


def _on_many(
    work: Work[Result], histories: Mapping[str, History], executor: Executor, progress: Progress
) -> BySeries[Result]:
    """Return each series' result, with the failures and notices of reading and of the work."""
    named = [
        replace(history, name=str(name), ledger=None)
        for name, history in zip(histories, all_series(histories), strict=True)
    ]
    answers = _answers(work, named, executor, progress)
    read = histories if isinstance(histories, BySeries) else BySeries(histories)
    found: BySeries[Result] = BySeries({}, read.failures, read.ended, read.notices)
    said_of_all = _said_of_every_series(list(answers.values()))
    with recorded_notices() as said, grouped_notices() as gatherer:
        gatherer.add(said_of_all)
        for history in named:
            result, notices = answers[history.name]
            gatherer.add([text for text in notices if text not in said_of_all], history.name)
            if isinstance(result, SeriesEnded):
                found.failures[history.name] = str(result)
                found.ended[history.name] = result.last_day
            elif isinstance(result, Failure):
                found.failures[history.name] = result.reason
            else:
                found[history.name] = result
    found.notices += said
    if not found:
        name = next(iter(found.errors or found.failures))
        raise InputError(f"every series failed. {name}: {found.failures[name]}")
    return found


def _said_of_every_series(answers: list[_Answer]) -> list[str]:
    """Return the notices that every series with a result gave, which so need no series' name."""
    given = [each.notices for each in answers if not isinstance(each.result, Failure | SeriesEnded)]
    if len(given) < 2:
        return []
    return [text for text in dict.fromkeys(given[0]) if all(text in own for own in given)]


def _answers(
    work: Work[Any], histories: list[History], executor: Executor, progress: Progress
) -> dict[str, _Answer]:
    """Return the answer for each history by its name, having run them in chunks."""
    chunk_count = _CHUNKS if executor.scheduler is None else _CHUNKS_ON_A_CLUSTER
    size = min(math.ceil(len(histories) / chunk_count), _LARGEST_CHUNK)
    chunks = {start: histories[start : start + size] for start in range(0, len(histories), size)}
    calls = {start: partial(_work_on_chunk, work, chunk) for start, chunk in chunks.items()}
    answers: dict[str, _Answer] = {}
    with closing(executor.run(calls)) as runs:
        for start, found in runs:
            if isinstance(found, Failure):
                found = {history.name: _Answer(found, []) for history in chunks[start]}
            answers |= found
            progress(len(answers), len(histories))
    return answers


def _work_on_chunk(work: Work[Any], histories: list[History]) -> dict[str, _Answer]:
    """Return the answer for each history by its name. No error of one escapes."""

    def unless_ended(history: History) -> Any:
        try:
            return work(history, no_progress)
        except SeriesEnded as ending:
            return ending

    answers = {}
    for history in histories:
        with held_notices() as notices:  # another process's log would not reach the user
            answers[history.name] = _Answer(caught(partial(unless_ended, history)), notices)
    return answers
