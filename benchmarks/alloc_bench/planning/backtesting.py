"""`backtest`: fit on the earlier episodes, and replay the later ones."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from alloc_bench.judging.entrants import Agents, resolve
from alloc_bench.judging.results import Results
from alloc_bench.judging.runner import run_trials
from alloc_bench.judging.scoring import add_rows
from alloc_bench.judging.surprises import warn_of_surprises
from alloc_bench.judging.trials import Outcome, Trial
from alloc_bench.planning.calibration import calibration
from alloc_bench.planning.fitting import LEAST_EPISODES, as_history, fit_problem
from alloc_bench.planning.selection import Model
from alloc_bench.report.rows import REFERENCE
from alloc_bench.report.text import amount
from alloc_bench.running.tasks import Failure, Progress
from alloc_env import InputError, NotApplicableError
from alloc_env.checks import count, numbers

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
    progress: Progress = lambda done, total: None,
) -> Results:
    """What each agent would have earned on the last `holdout` of the episodes.

    The model, its kind, the prices and the budget all come from the episodes before those, as in
    `fit`. With `refit`, the demand model is fitted again after that many episodes, on all so far.
    """
    if not 0 < numbers("holdout", holdout, 0) < 1:
        raise InputError(f"holdout is a fraction between 0 and 1, not {holdout:g}")
    entrants = resolve(DEFAULT_AGENTS if agents is None else agents)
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
    warn_of_surprises(problem, paths[split:])
    notes = [f"Model: {problem.description}. Budget: {amount(problem.budget)}."]

    trials = {}
    for start in range(split, len(paths), stride):
        if start > split:
            with suppress(NotApplicableError):  # a regime that thins out keeps its last fit
                problem = replace(problem, demand=estimator(paths[:start]))
        replayed = paths[start : start + stride]
        trials[start] = Trial(problem, problem, len(replayed), replay=replayed)
    played = run_trials(trials, entrants, must_apply=agents is not None, progress=progress)
    joined = {name: _join([part[name] for part in played.values()]) for name in played[split]}
    joined["ceiling"] = Failure("it needs paths drawn from the model", not_applicable=True)

    if refit is not None:
        notes.append(f"The model was refitted after every {refit:,} of the replayed episodes.")
    notes.append("Intervals allow for dependence between consecutive episodes.")
    results = Results([], 0, notes, calibration=calibration(list(trials.values()), split))
    add_rows(results, problem.name, list(trials.values()), entrants, joined, dependent=True)
    return results


def _join(parts: list[Outcome | Failure]) -> Outcome | Failure:
    outcomes = [part for part in parts if isinstance(part, Outcome)]
    if len(parts) == 1 or len(outcomes) < len(parts):
        return next((part for part in parts if isinstance(part, Failure)), parts[0])
    revenue = np.hstack([outcome.revenue for outcome in outcomes])
    return Outcome(revenue, np.vstack([outcome.allocations for outcome in outcomes]))
