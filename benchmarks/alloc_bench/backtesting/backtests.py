"""`backtest`: fit on the earlier episodes, replay the later ones, and score every agent."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents import Lookahead, Optimal, Probing, RollForward
from alloc_agents.solver.rules import as_limits
from alloc_bench.backtesting.calibration import calibration
from alloc_bench.backtesting.replay import PLANNERS, Replay, known_before
from alloc_bench.backtesting.results import BacktestResults, of_many_series, of_one_series
from alloc_bench.backtesting.series import SeriesBacktest, score_series
from alloc_bench.backtesting.spreadsheet_rules import follow_rule
from alloc_bench.backtesting.verdict import STATIC
from alloc_bench.evaluation.agent_loading import (
    RECENT,
    SPREADSHEET_RULES,
    Agents,
    AgentSpec,
    resolve,
)
from alloc_bench.evaluation.runner import refuse_if_never_applies
from alloc_bench.evaluation.trials import Outcome
from alloc_bench.report.rows import REFERENCE
from alloc_env import InputError
from alloc_env.checks import count, numbers
from alloc_env.demand.seasonal import Seasonal
from alloc_env.errors import counted, notice, recorded_notices
from alloc_env.problem import with_options
from alloc_planner.forecasting.fitting import LEAST_EPISODES, Fitted, Fitting, as_history
from alloc_planner.forecasting.model_selection import Model
from alloc_planner.forecasting.outliers import warn_of_outliers
from alloc_planner.forecasting.per_series import each_series, refuse_executor
from alloc_planner.forecasting.prices_and_costs import has_cost
from alloc_planner.forecasting.seasonal import launch_of
from alloc_planner.history.history import History
from alloc_planner.history.notices import grouped_notices
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Failure, Progress, Task, attempt, caught, no_progress


def backtest(
    history: Any,
    *,
    budget: float | str | None = None,
    cost: ArrayLike | str | None = None,
    prices: ArrayLike | str | None = None,
    model: Model | None = None,
    time: str | Sequence[str] | None = None,
    demand: str | None = None,
    episode: Literal["day", "week", "month", "year"] | None = None,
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
) -> BacktestResults:
    """What each agent would have earned on the later episodes, and whether we beat a spreadsheet.

    The model, its kind, the prices, the cost and the budget come from the episodes before those.

    Args:
        history: as in `fit`.
        budget: as in `fit`. With a cost, none is needed.
        cost: as in `plan`. The score is then profit.
        prices: as in `fit`.
        model: as in `plan`. The default is "auto" if an agent cannot use the seasonal model.
        time: as in `fit`.
        demand: as in `fit`.
        episode: as in `fit`.
        holdout: the share of the episodes to replay.
        agents: as in `compare`, "recent" or "recent-quantile". Those that the verdict needs play
            in any case.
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
        `Results`, with a `verdict` whose text is the last note, and `write_allocations`. For a dict
        of histories, each series is a scenario, and the scenario "total" is their sum.
    """
    if not 0 < numbers("holdout", holdout, 0) < 1:
        raise InputError(f"holdout is a fraction between 0 and 1, not {holdout:g}")
    for_profit = has_cost(cost, history)
    if budget is None and not for_profit:
        raise InputError("give a budget, a cost, or both")
    rules = list(SPREADSHEET_RULES) if for_profit else [RECENT]
    usual = ["roll-forward"] * (not for_profit) + [*rules, STATIC, "point-forecast", REFERENCE]
    test = _Backtest(
        Fitting(budget, prices, model, context, cost),
        holdout=holdout,
        shown=resolve(usual + ["sales-as-demand"] * bool(sales_only) if agents is None else agents),
        needed=resolve([*rules, STATIC, REFERENCE]),
        must_apply=agents is not None,
        refit=None if refit is None else count("refit", refit),
        sales_only=sales_only,
        integer=integer,
        at_least=at_least,
        at_most=at_most,
    )
    own_names = [label for label, spec in test.shown.items() if spec.identity == label] + ["oracle"]
    executor = Executor(jobs, scheduler)
    with recorded_notices() as notices:
        read = as_history(
            history, prices, cost, time=time, demand=demand, episode=episode, using=using
        )
        if isinstance(read, Mapping):
            results = of_many_series(each_series(test.run, read, executor, progress), own_names)
        else:
            refuse_executor(executor)
            replay = test.replay(read)
            results = of_one_series(read.name, test.play(replay, progress, attempt), own_names)
            results = replace(results, calibration=calibration(replay))
    return replace(results, notices=list(dict.fromkeys([*getattr(read, "notices", []), *notices])))


@dataclass(frozen=True)
class _Backtest:
    """The keywords of `backtest`, for any one history."""

    fitting: Fitting
    holdout: float
    shown: dict[str, AgentSpec]  # by the user's labels
    needed: dict[str, AgentSpec]  # for the verdict, by their own names
    must_apply: bool
    refit: int | None
    sales_only: bool
    integer: bool
    at_least: ArrayLike | None
    at_most: ArrayLike | None

    def run(self, history: History) -> SeriesBacktest:
        """One of many series. It is within an `attempt` already, and each takes milliseconds."""
        return self.play(self.replay(history), no_progress, caught)

    def replay(self, history: History) -> Replay:
        split, periods = self._split(history), len(history.periods)
        least, most = (history.per_period(limit) for limit in (self.at_least, self.at_most))
        limits = as_limits(least, most, periods, self.integer)
        fitted = self._fit(known_before(history, split))
        replay = Replay(fitted, history, split, self.refit, limits)
        budget = fitted.problem.budget if fitted.has_budget else np.inf
        replay.rules_of(replay.later).check(fitted.problem.prices, budget)
        if not fitted.by_episode:  # or else this model is only the first episode's
            warn_of_outliers(fitted.problem, *replay.shown(replay.later))
        return replay

    def _split(self, history: History) -> int:
        """The number of episodes to fit. A late launch counts as the history's start."""
        episodes = len(history.demand)
        for start in (0, launch := launch_of(history)):
            fitted = min(int((episodes - start) * (1 - self.holdout) + 1e-9), episodes - start - 1)
            if start + fitted - launch >= LEAST_EPISODES:
                return start + fitted
        since = " since the first sale" if launch else ""
        raise InputError(
            f"of {counted(episodes - launch, 'whole episode')}{since}, the holdout leaves "
            f"{fitted}, but fitting needs {LEAST_EPISODES}"
        )

    def _fit(self, earlier: History) -> Fitted:
        """With the default model, unless an agent that is named cannot use it."""
        fitted = self._fit_with(self.fitting, earlier)
        if self.fitting.model is None and isinstance(fitted.problem.demand, Seasonal):
            for label, spec in self.shown.items():
                if _needs_another_model(spec, fitted):
                    notice(f"{label} cannot use the seasonal model, so --model auto is used.")
                    return self._fit_with(replace(self.fitting, model="auto"), earlier)
        return fitted

    def _fit_with(self, fitting: Fitting, earlier: History) -> Fitted:
        fitted = fitting.fit(earlier, no_progress)
        return fitted._replace(problem=with_options(fitted.problem, self.integer, self.sales_only))

    def play(
        self, replay: Replay, progress: Progress, run: Callable[[Task], Outcome | Failure]
    ) -> SeriesBacktest:
        """The agents that are shown, and those that the verdict needs. None plays twice."""
        specs = {_key(spec): spec for spec in [*self.shown.values(), *self.needed.values()]}
        players = sum(spec.identity not in SPREADSHEET_RULES for spec in specs.values())
        done, total = 0, players * (replay.later.stop - replay.split)

        def tell(episodes: int) -> None:
            nonlocal done
            done += episodes
            progress(done, total)

        def play(spec: AgentSpec) -> Outcome:
            if spec.identity in SPREADSHEET_RULES:
                return Outcome(np.empty(0), follow_rule(str(spec.identity), replay))
            return replay.play(spec, tell)

        found: dict[object, Outcome | Failure] = {}
        with grouped_notices():  # each refit may give its own
            for label, spec in [*self.shown.items(), *self.needed.items()]:
                if _key(spec) not in found:
                    found[_key(spec)] = run(partial(play, spec))
                    if self.must_apply:
                        refuse_if_never_applies(label, [found[_key(spec)]])
        shown, needed = (
            {label: found[_key(spec)] for label, spec in agents.items()}
            for agents in (self.shown, self.needed)
        )
        return score_series(replay, shown, needed)


def _key(spec: AgentSpec) -> object:
    return spec.identity or id(spec)


def _needs_another_model(spec: AgentSpec, fitted: Fitted) -> bool:
    if spec.identity in SPREADSHEET_RULES or spec.build in (*PLANNERS, RollForward):
        return False
    if spec.build in (Lookahead, Optimal, Probing):  # each would tune itself for every episode
        return True
    return isinstance(caught(partial(spec.build, fitted.problem)), Failure)
