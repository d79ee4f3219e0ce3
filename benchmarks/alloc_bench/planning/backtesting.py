"""`backtest`: fit on the earlier episodes, and replay the later ones."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.simulation import one_step_marginals
from alloc_bench.judging.entrants import Agents, resolve
from alloc_bench.judging.results import Results
from alloc_bench.judging.runner import Progress, run_trials
from alloc_bench.judging.scoring import add_rows
from alloc_bench.judging.statistics import mean_of
from alloc_bench.judging.surprises import warn_of_surprises
from alloc_bench.judging.trials import Outcome, Trial
from alloc_bench.planning.fitting import LEAST_EPISODES, as_history, fit_problem
from alloc_bench.planning.selection import Model
from alloc_bench.report.rows import REFERENCE
from alloc_bench.report.text import amount
from alloc_bench.running.executors import Failure
from alloc_env import InputError, NotApplicableError
from alloc_env.checks import Array, count, numbers

DEFAULT_AGENTS = ("roll-forward", "static", "point-forecast", REFERENCE)

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_RANKS = 200
_LEAST_TO_JUDGE = 10  # episodes; fewer often all agree by chance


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
    played = run_trials(trials, entrants, agents is not None, False, 1, None, None, progress)
    joined = {name: _join([part[name] for part in played.values()]) for name in played[split]}
    joined["ceiling"] = Failure("it needs paths drawn from the model", not_applicable=True)

    if refit is not None:
        notes.append(f"The model was refitted after every {refit:,} of the replayed episodes.")
    notes.append("Intervals allow for dependence between consecutive episodes.")
    results = Results([], 0, notes, calibration=_calibration(list(trials.values())))
    add_rows(results, problem.name, list(trials.values()), entrants, joined, dependent=True)
    return results


def _join(parts: list[Outcome | Failure]) -> Outcome | Failure:
    outcomes = [part for part in parts if isinstance(part, Outcome)]
    if len(parts) == 1 or len(outcomes) < len(parts):
        return next((part for part in parts if isinstance(part, Failure)), parts[0])
    revenue = np.hstack([outcome.revenue for outcome in outcomes])
    return Outcome(revenue, np.vstack([outcome.allocations for outcome in outcomes]))


def _calibration(trials: list[Trial]) -> list[dict[str, Any]]:
    """How often demand fell below each quantile of its one-step forecast.

    Demand that equals a range of quantiles, as a count does, is spread evenly over that range.
    """
    ranks = np.concatenate([_ranks(trial) for trial in trials], axis=1)
    low, high = ranks[0] - 1e-9, ranks[1] + 1e-9
    levels = []
    for quantile in _QUANTILES:
        below = np.clip((quantile - low) / (high - low), 0, 1).mean(axis=1)
        observed, interval = mean_of(below, dependent=True)
        ci95 = list(interval) if interval and len(below) >= _LEAST_TO_JUDGE else None
        levels.append({"quantile": quantile, "observed": observed, "ci95": ci95})
    return levels


def _ranks(trial: Trial) -> Array:
    """(2, episodes, T): the forecast's probability below each demand, and up to it."""
    paths = np.vstack(list(trial.blocks(trial.episodes)))
    levels = np.broadcast_to((np.arange(_RANKS) + 0.5) / _RANKS, (len(paths), _RANKS))
    ranks = np.empty((2, *paths.shape))
    for time, today in enumerate(one_step_marginals(trial.problem, paths).periods):
        quantiles, seen = today.isf(levels), paths[:, time, None]
        ranks[:, :, time] = (quantiles < seen).mean(axis=1), (quantiles <= seen).mean(axis=1)
    return ranks
