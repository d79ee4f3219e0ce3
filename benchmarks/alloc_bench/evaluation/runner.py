"""Playing every agent and bound in every trial, and keeping what is finished."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from alloc_bench.evaluation.agent_loading import Entrant, resolve
from alloc_bench.evaluation.ceiling_runs import play_ceiling
from alloc_bench.evaluation.trials import (
    INFORMED,
    OPTIMUM,
    Outcome,
    Trial,
    has_optimum,
    play,
    play_informed,
    play_optimum,
    play_oracle,
)
from alloc_bench.parallel.executor import HERE, Executor
from alloc_bench.parallel.tasks import Failure, Key, Progress
from alloc_bench.report.rows import REFERENCE
from alloc_env import NotApplicableError
from alloc_env.errors import notice
from alloc_env.files import FilePath, check_writable


class _Player(NamedTuple):
    play: Callable[[Trial], Outcome]
    identity: str | None  # as an entrant's


def run_trials(
    trials: Mapping[Key, Trial],
    entrants: Mapping[Key, dict[str, Entrant]],
    *,
    must_apply: bool,
    progress: Progress,
    ceiling: bool = False,
    executor: Executor = HERE,
    keep: FilePath | None = None,
) -> dict[Key, dict[str, Outcome | Failure]]:
    """The reference agent and the oracle always play, and so does the optimum where it is known.

    With `must_apply`, an entrant that applies in no trial is an error.
    """
    if keep is not None:
        check_writable(keep, folder=True)
    players = {key: _players(trial, entrants[key], ceiling) for key, trial in trials.items()}
    done: dict[tuple[Key, str], Outcome | Failure] = {}
    tasks, files = {}, {}
    for key, trial in trials.items():
        for name, (player, identity) in players[key].items():
            if keep is not None and identity is not None:
                files[key, name] = Path(keep, trial.key(identity))
                kept = Outcome.load(files[key, name])
                if kept is not None:
                    done[key, name] = kept
                    continue
            tasks[key, name] = partial(player, trial)
    if done:
        notice(f"Reusing {len(done)} finished runs from {keep}.")

    total = len(done) + len(tasks)
    with closing(executor.run(tasks)) as runs:
        for (key, name), result in runs:
            done[key, name] = result
            if isinstance(result, Outcome) and (key, name) in files:
                result.save(files[key, name])
            if must_apply and name in entrants[key]:
                entered = [each for each in trials if name in entrants[each]]
                refuse_if_never_applies(name, [done.get((each, name)) for each in entered])
            progress(len(done), total)

    played = {key: {name: done[key, name] for name in players[key]} for key in trials}
    for key, trial in trials.items():
        if _plays_the_optimum(trial, entrants[key]) and has_optimum(trial):
            played[key][OPTIMUM] = played[key]["optimal"]
    return played


def refuse_if_never_applies(name: str, results: Sequence[Outcome | Failure | None]) -> None:
    refusals = [each for each in results if isinstance(each, Failure) and each.not_applicable]
    if len(refusals) == len(results):
        raise NotApplicableError(f"{name} does not apply: {refusals[0].reason}")


def _players(trial: Trial, entrants: dict[str, Entrant], ceiling: bool) -> dict[str, _Player]:
    players = {
        name: _Player(partial(play, entrant=entrant), entrant.identity)
        for name, entrant in (entrants | resolve(REFERENCE)).items()
    }
    players["oracle"] = _Player(play_oracle, "oracle")
    if ceiling:
        players["ceiling"] = _Player(play_ceiling, "ceiling")
        reference_is_informed = trial.believed is trial.problem and not trial.problem.sales_only
        if trial.has_expectations and not reference_is_informed:
            players[INFORMED] = _Player(play_informed, INFORMED)
    if not _plays_the_optimum(trial, entrants) and has_optimum(trial):
        players[OPTIMUM] = _Player(play_optimum, OPTIMUM)
    return players


def _plays_the_optimum(trial: Trial, entrants: dict[str, Entrant]) -> bool:
    named = "optimal" in entrants and entrants["optimal"].identity == "optimal"
    return named and trial.believed is trial.problem
