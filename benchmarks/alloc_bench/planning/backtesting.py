"""`backtest`: fit on the earlier episodes, and replay the later ones."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

from numpy.typing import ArrayLike

from alloc_bench.judging.entrants import Agents, resolve
from alloc_bench.judging.results import Results
from alloc_bench.judging.runner import refuse_if_never_applies
from alloc_bench.judging.scoring import add_rows
from alloc_bench.judging.surprises import warn_of_surprises
from alloc_bench.judging.trials import Outcome, play, play_oracle
from alloc_bench.planning.calibration import calibration
from alloc_bench.planning.fitting import LEAST_EPISODES, as_history, fit_problem
from alloc_bench.planning.replay import Player, Replay, joined
from alloc_bench.planning.selection import Model
from alloc_bench.report.rows import REFERENCE
from alloc_bench.report.text import amount
from alloc_bench.running.tasks import Failure, Progress, attempt
from alloc_env import InputError
from alloc_env.checks import count, numbers
from alloc_env.problem import with_options

DEFAULT_AGENTS = ("roll-forward", "static", "point-forecast", REFERENCE)


def backtest(
    history: Any,
    *,
    budget: float | str,
    prices: ArrayLike | str | None = None,
    model: Model = "auto",
    time: str | Sequence[str] | None = None,
    demand: str | None = None,
    episode: Literal["day", "week", "year"] | None = None,
    holdout: float = 0.25,
    agents: Agents | None = None,
    refit: int | None = None,
    sales_only: bool = False,
    progress: Progress = lambda done, total: None,
) -> Results:
    """What each agent would have earned on the last `holdout` of the episodes.

    The model, its kind, the prices and the budget all come from the episodes before those, as in
    `fit`. With `refit`, the demand model is fitted again after that many episodes, on all so far.
    With `sales_only`, an agent sees only its own sales in the replayed episodes, also for a refit.
    """
    if not 0 < numbers("holdout", holdout, 0) < 1:
        raise InputError(f"holdout is a fraction between 0 and 1, not {holdout:g}")
    usual = (*DEFAULT_AGENTS, "sales-as-demand") if sales_only else DEFAULT_AGENTS
    entrants = resolve(usual if agents is None else agents)
    history, prices = as_history(history, prices, time, demand, episode)
    paths = history.demand
    split = min(int(len(paths) * (1 - holdout) + 1e-9), len(paths) - 1)
    if split < LEAST_EPISODES:
        raise InputError(
            f"of {len(paths)} whole episodes, {split} come before the holdout, "
            f"but fitting needs {LEAST_EPISODES}"
        )
    stride = len(paths) if refit is None else count("refit", refit)
    problem, estimator = fit_problem(history.first(split), budget, prices, model)
    replay = Replay(with_options(problem, sales_only=sales_only), estimator, history, split, stride)
    warn_of_surprises(problem, paths[split:], replay.cut_short(slice(split, None)))

    players: dict[str, Player] = {
        name: partial(play, entrant=entrant)
        for name, entrant in (entrants | resolve(REFERENCE)).items()
    }
    played: dict[str, Outcome | Failure] = {}
    for name, player in players.items():
        played[name] = attempt(partial(replay.play, player))
        if agents is not None:
            refuse_if_never_applies(name, [played[name]])
        progress(len(played), len(players))
    played["oracle"] = joined([play_oracle(trial) for trial in replay.trials])
    played["ceiling"] = Failure("it needs paths drawn from the model", not_applicable=True)

    notes = [f"Model: {problem.description}. Budget: {amount(problem.budget)}."]
    if refit is not None:
        notes.append(f"The model was refitted after every {refit:,} of the replayed episodes.")
    notes.append("Intervals allow for dependence between consecutive episodes.")
    levels = None
    if replay.cut_short(slice(split, None)) is None:
        levels = calibration(replay.trials, split)
    else:
        notes.append(
            "Where the history sold out, its sales stand in for demand. So revenues are lower "
            "bounds, and calibration cannot be judged."
        )
    results = Results([], 0, notes, calibration=levels)
    add_rows(results, problem.name, replay.trials, entrants, played, dependent=True)
    return results
