"""`backtest`: fit on the earlier episodes, and replay the later ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.solver.limits import as_limits
from alloc_bench.backtesting.calibration import calibration
from alloc_bench.backtesting.replay import Replay
from alloc_bench.backtesting.spreadsheet_rules import recent
from alloc_bench.backtesting.totals import Part, with_total
from alloc_bench.backtesting.verdict import SIMPLE_RULES, gain_of, unspent_note, verdict
from alloc_bench.evaluation.agent_loading import RECENT, Agents, AgentSpec, resolve
from alloc_bench.evaluation.outliers import warn_of_outliers
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.runner import refuse_if_never_applies
from alloc_bench.evaluation.scoring import add_rows
from alloc_bench.evaluation.trials import Outcome, Trial, play
from alloc_bench.forecasting.covariates import known_in_advance
from alloc_bench.forecasting.fitting import LEAST_EPISODES, Fitting, as_history
from alloc_bench.forecasting.model_selection import Model
from alloc_bench.forecasting.per_series import each_series, refuse_executor
from alloc_bench.history.history import History
from alloc_bench.parallel.executor import Executor
from alloc_bench.parallel.tasks import Failure, Progress, attempt, no_progress
from alloc_bench.report.rows import REFERENCE
from alloc_bench.report.text import amount
from alloc_env import InputError
from alloc_env.checks import Array, count, numbers
from alloc_env.errors import counted
from alloc_env.problem import with_options

DEFAULT_AGENTS = ("roll-forward", RECENT, "static", "point-forecast", REFERENCE)

_NEARLY_ALL = 0.99

Played = dict[str, Outcome | Failure]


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
    context: bool = False,
    using: str | Sequence[str] | None = None,
    sales_only: bool = False,
    integer: bool = False,
    at_least: ArrayLike | None = None,
    at_most: ArrayLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Results:
    """What each agent would have earned on the later episodes, and whether re-planning paid.

    The model, its kind, the prices and the budget all come from the episodes before those.

    Args:
        history: as in `fit`.
        budget: as in `fit`.
        prices: as in `fit`.
        model: as in `fit`.
        time: as in `fit`.
        demand: as in `fit`.
        episode: as in `fit`.
        holdout: the share of the episodes to replay.
        agents: as in `compare`, or "recent". The verdict plays the simple rules in any case.
        refit: fit the demand model again after so many episodes, on all so far.
        context: forecast each episode from its weekday and the level of those before it.
        using: and from these columns, as in `fit`.
        sales_only: an agent sees only its own sales in the replayed episodes, also for a refit.
        integer: allocate whole units only.
        at_least: the least for a period, for every agent and the oracle; a number or a list.
        at_most: the most for a period, likewise.
        jobs: spread many series over so many local processes.
        scheduler: or over the Dask cluster at this address.
        progress: is called with how much is done, and how much there is.

    Returns:
        `Results`, whose last note is the verdict. For a dict of histories, each series is a
        scenario, and the scenario "total" is their sum.
    """
    if not 0 < numbers("holdout", holdout, 0) < 1:
        raise InputError(f"holdout is a fraction between 0 and 1, not {holdout:g}")
    usual = (*DEFAULT_AGENTS, "sales-as-demand") if sales_only else DEFAULT_AGENTS
    test = _Backtest(
        Fitting(budget, prices, model, context),
        holdout=holdout,
        shown=resolve(usual if agents is None else agents),
        must_apply=agents is not None,
        refit=None if refit is None else count("refit", refit),
        sales_only=sales_only,
        integer=integer,
        at_least=at_least,
        at_most=at_most,
    )
    executor = Executor(jobs, scheduler)
    read = as_history(history, prices, time=time, demand=demand, episode=episode, using=using)
    if isinstance(read, Mapping):
        return with_total(each_series(test.part, read, executor, progress))
    refuse_executor(executor)
    return test.results(read, progress)


@dataclass(frozen=True)
class _Backtest:
    """The keywords of `backtest`, for any one history."""

    fitting: Fitting
    holdout: float
    shown: dict[str, AgentSpec]
    must_apply: bool
    refit: int | None
    sales_only: bool
    integer: bool
    at_least: ArrayLike | None
    at_most: ArrayLike | None

    def results(self, history: History, progress: Progress) -> Results:
        replay = self._replay(history)
        played = self._play(replay, progress)
        problem, levels = replay.fitted.problem, None
        if replay.cut_short(slice(replay.split, None)) is None:
            levels = calibration(replay.trials, replay.split)
        notes = [
            f"Model: {problem.description}. Budget: {amount(problem.budget)}.",
            *self._notes(replay),
            *unspent_note(_unspent(replay)),
            verdict(gain_of(_revenues(played)), history.kind, _cause_of_tie(replay)),
        ]
        results = Results([], 0, notes, calibration=levels)
        add_rows(results, history.name, replay.trials, self.shown, played, dependent=True)
        return results

    def part(self, history: History) -> Part:
        """One of many series."""
        replay, results = self._replay(history), Results([], 0)
        played = self._play(replay, no_progress)
        add_rows(results, history.name, replay.trials, self.shown, played, dependent=True)
        return Part(
            rows=results.rows,
            failures=results.failures,
            detail=replace(results._details[history.name], trials=[]),
            revenues=_revenues(played),
            episodes=history.episodes[replay.split :],
            kind=history.kind,
            notes=self._notes(replay),
            unspent=_unspent(replay),
        )

    def _replay(self, history: History) -> Replay:
        episodes, periods = history.demand.shape
        split = min(int(episodes * (1 - self.holdout) + 1e-9), episodes - 1)
        if split < LEAST_EPISODES:
            raise InputError(
                f"of {counted(episodes, 'whole episode')}, the holdout leaves {split}, "
                f"but fitting needs {LEAST_EPISODES}"
            )
        limits = as_limits(self.at_least, self.at_most, periods, self.integer)
        earlier = replace(history.first(split), coming=known_in_advance(history, split))
        fitted = self.fitting.fit(earlier, no_progress)
        problem = with_options(fitted.problem, self.integer, self.sales_only)
        if limits is not None:
            limits.check_within(problem.budget)
        fitted = fitted._replace(problem=problem)
        replay = Replay(fitted, history, split, self.refit or episodes, limits)
        if not fitted.by_episode:  # or else this model is only the first episode's
            warn_of_outliers(problem, history.demand[split:], replay.cut_short(slice(split, None)))
        return replay

    def _play(self, replay: Replay, progress: Progress) -> Played:
        players = resolve([*SIMPLE_RULES, REFERENCE]) | self.shown
        agents = sum(entrant.identity != RECENT for entrant in players.values())
        done, total = 0, agents * (len(replay.history.demand) - replay.split)

        def play_and_tell(entrant: AgentSpec, trial: Trial) -> Outcome:
            nonlocal done
            outcome = play(trial, entrant)
            done += trial.episodes
            progress(done, total)
            return outcome

        played: Played = {}
        for name, entrant in players.items():
            if entrant.identity == RECENT:
                played[name] = recent(replay)
                continue
            played[name] = attempt(partial(replay.play, partial(play_and_tell, entrant)))
            if self.must_apply and name in self.shown:
                refuse_if_never_applies(name, [played[name]])
        played["oracle"] = replay.oracle
        played["ceiling"] = Failure("it needs paths drawn from the model", not_applicable=True)
        return played

    def _notes(self, replay: Replay) -> list[str]:
        notes = []
        if self.refit is not None:
            notes.append(
                f"The model was refitted after every {self.refit:,} of the replayed episodes."
            )
        if replay.limits is not None:
            notes.append("The limits on each period bound every agent, and the oracle.")
        notes.append("Intervals allow for dependence between consecutive episodes.")
        if replay.cut_short(slice(replay.split, None)) is not None:
            notes.append(
                "Where the history sold out, its sales stand in for demand. So revenues are lower "
                "bounds, and calibration cannot be judged."
            )
        return notes


def _revenues(played: Played) -> dict[str, Array]:
    return {name: found.revenue for name, found in played.items() if isinstance(found, Outcome)}


def _unspent(replay: Replay) -> float:
    """What the upper limits leave of each episode's budget."""
    problem = replay.fitted.problem
    left = problem.budget - replay.oracle.allocations[0].sum()
    return float(left) if left > 1e-9 * problem.budget else 0.0


def _cause_of_tie(replay: Replay) -> str:
    demand = replay.history.demand[replay.split :] * (replay.fitted.problem.prices > 0)
    sold = np.minimum(replay.oracle.allocations, demand).sum()
    if not demand.any():
        return "there was so little demand"
    if sold >= _NEARLY_ALL * demand.sum():
        return "the budget is so loose"
    if replay.limits is not None:
        return "the budget and the limits leave so little choice"
    return "the budget is so tight"
