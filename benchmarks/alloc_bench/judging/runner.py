"""Playing every agent and bound in every trial, and keeping what is finished."""

from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from alloc_bench.judging.entrants import Entrant, resolve
from alloc_bench.judging.trials import Outcome, Trial, play, play_ceiling, play_oracle
from alloc_bench.report.rows import REFERENCE
from alloc_bench.running.tasks import Failure, Key, Progress
from alloc_bench.running.workplace import HERE, Workplace
from alloc_env import NotApplicableError
from alloc_env.errors import notice
from alloc_env.files import FilePath, check_writable


def run_trials(
    trials: Mapping[Key, Trial],
    entrants: dict[str, Entrant],
    *,
    must_apply: bool,
    progress: Progress,
    ceiling: bool = False,
    workplace: Workplace = HERE,
    keep: FilePath | None = None,
) -> dict[Key, dict[str, Outcome | Failure]]:
    """The reference agent and the oracle always play.

    With `must_apply`, an entrant that applies in no trial is an error.
    """
    players: dict[str, tuple[Callable[[Trial], Outcome], str | None]] = {
        name: (partial(play, entrant=entrant), entrant.identity)
        for name, entrant in (entrants | resolve(REFERENCE)).items()
    }
    players["oracle"] = play_oracle, "oracle"
    if ceiling:
        players["ceiling"] = play_ceiling, "ceiling"
    if keep is not None:
        check_writable(keep, folder=True)

    done: dict[tuple[Key, str], Any] = {}
    tasks, files = {}, {}
    for key, trial in trials.items():
        for name, (player, identity) in players.items():
            if keep is not None and identity is not None:
                files[key, name] = Path(keep, trial.key(identity))
                if kept := Outcome.load(files[key, name]):
                    done[key, name] = kept
                    continue
            tasks[key, name] = partial(player, trial)
    if done:
        notice(f"Reusing {len(done)} finished runs from {keep}.")

    with closing(workplace.run(tasks)) as runs:
        for (key, name), result in runs:
            done[key, name] = result
            if isinstance(result, Outcome) and (key, name) in files:
                result.save(files[key, name])
            refused = (getattr(done.get((k, name)), "not_applicable", False) for k in trials)
            if must_apply and name in entrants and all(refused):
                raise NotApplicableError(f"{name} does not apply: {result.reason}")
            progress(len(done), len(trials) * len(players))
    return {key: {name: done[key, name] for name in players} for key in trials}
