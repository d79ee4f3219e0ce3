"""`backtest`: fit on the earlier episodes, replay the later ones, and score every agent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from alloc_bench.backtesting.calibration import calibration
from alloc_bench.backtesting.lineup import Lineup, choose_lineup
from alloc_bench.backtesting.replay import Replay
from alloc_bench.backtesting.results import BacktestResults, of_one_series
from alloc_bench.backtesting.series import SeriesBacktest, score_series
from alloc_bench.backtesting.totals import of_many_series
from alloc_bench.evaluation.agent_loading import (
    Agents,
)
from alloc_env import InputError
from alloc_env.checks import count, numbers
from alloc_env.errors import counted, notice, recorded_notices
from alloc_env.problem import check_flag
from alloc_planner.forecasting.fitting import as_history
from alloc_planner.forecasting.forecaster import LEAST_EPISODES, ModelChoice
from alloc_planner.forecasting.model_selection import Model
from alloc_planner.forecasting.outliers import warn_of_outliers
from alloc_planner.forecasting.per_series import all_series, on_each_series
from alloc_planner.forecasting.seasonal import launch_of
from alloc_planner.forecasting.terms import GivenTerms
from alloc_planner.history.by_series import BySeries, SeriesEnded
from alloc_planner.history.history import History
from alloc_planner.history.snapshot import Snapshot, snapshot_of
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Progress, attempt, caught, no_progress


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
    given = GivenTerms(budget, prices, cost, check_flag("integer", integer), at_least, at_most)
    choice, executor = ModelChoice(model, context), Executor(jobs, scheduler)
    with recorded_notices() as notices:
        read = as_history(history, given, time=time, demand=demand, episode=episode, using=using)
        for_profit = any(map(given.has_cost, all_series(read)))
        if budget is None and not for_profit:
            raise InputError("give a budget, a cost, or both")
        request = _BacktestRequest(
            given=given,
            choice=choice,
            lineup=choose_lineup(agents, for_profit, check_flag("sales_only", sales_only)),
            holdout=holdout,
            refit=None if refit is None else count("refit", refit),
            sales_only=bool(sales_only),
        )
        work = request.run_among_many if isinstance(read, Mapping) else request.run_alone
        found = on_each_series(work, read, executor, progress)
    results: BacktestResults
    if isinstance(found, BySeries):
        results, earlier = of_many_series(found, request.lineup), found.notices
    else:
        results, earlier = of_one_series(found, request.lineup), all_series(read)[0].notices
    return replace(results, notices=list(dict.fromkeys([*earlier, *notices])))


class TooFewEpisodes(InputError):
    """A history is too short both to fit and to replay."""


@dataclass(frozen=True)
class _BacktestRequest:
    """The keywords of `backtest`, for any one history."""

    given: GivenTerms
    choice: ModelChoice
    lineup: Lineup
    holdout: float
    refit: int | None
    sales_only: bool

    def run_alone(self, history: History, progress: Progress) -> SeriesBacktest:
        """Return the backtest of the only series, with the calibration of its forecasts."""
        replay = self._prepare(history)
        played = self.lineup.play(replay, progress, attempt)
        return score_series(history, replay, played)._replace(calibration=calibration(replay))

    def run_among_many(self, history: History, progress: Progress) -> SeriesBacktest:
        """Return the backtest of one of many series, which already runs within an `attempt`."""
        try:
            replay = self._prepare(history)
        except TooFewEpisodes:
            if history.ended is None:
                raise
            raise SeriesEnded(history.ended) from None
        return score_series(history, replay, self.lineup.play(replay, progress, caught))

    def _prepare(self, history: History) -> Replay:
        """Return the later episodes, with a model and terms from the earlier ones."""
        whole, given = snapshot_of(history), self.given.for_series(history)
        split = self._split(whole)
        replay = self._fit(whole, split, given, self.choice)
        is_default_with_dates = self.choice.model is None and whole.starts is not None
        if is_default_with_dates and (label := self.lineup.needing_another_model(replay.problem)):
            notice(f"{label} cannot use the {replay.fitted.kind} model, so --model auto is used.")
            replay = self._fit(whole, split, given, replace(self.choice, model="auto"))
        replay.rules_of(replay.replayed).check(replay.terms.prices, replay.budget)
        if not replay.fitted.forecaster.by_episode:  # or else this model is only the first one's
            warn_of_outliers(replay.problem.demand, *replay.shown(replay.replayed))
        return replay

    def _fit(self, whole: Snapshot, split: int, given: GivenTerms, choice: ModelChoice) -> Replay:
        """Return the replay of the episodes from `split` on, fitted to what was known by then."""
        earlier = whole.before(split)
        terms = given.of_episode(earlier, choice.usual_demand(earlier))
        return Replay(whole, split, choice.fit(earlier, terms), terms, self.refit, self.sales_only)

    def _split(self, whole: Snapshot) -> int:
        """Return the first episode to replay. A late launch counts as the history's start."""
        episodes, launch = len(whole.demand), launch_of(whole)
        for start in (0, launch):
            fitted = min(int((episodes - start) * (1 - self.holdout) + 1e-9), episodes - start - 1)
            if start + fitted - launch >= LEAST_EPISODES:
                return start + fitted
        since = " since the first sale" if launch else ""
        raise TooFewEpisodes(
            f"of {counted(episodes - launch, 'whole episode')}{since}, the holdout leaves "
            f"{fitted}, but fitting needs {LEAST_EPISODES}"
        )
