"""Backtest one series: fit its earlier episodes, have the agents play the later ones, and score."""

from dataclasses import dataclass, replace

import numpy as np

from alloc_bench.backtesting.calibration import calibration
from alloc_bench.backtesting.contestants import Contestants
from alloc_bench.backtesting.replay import Replay
from alloc_bench.backtesting.series import SeriesBacktest, score_series
from alloc_bench.backtesting.window import NothingToReplay, Window
from alloc_env.errors import held_notices, notice
from alloc_planner.forecasting.aims import terms_for_series
from alloc_planner.forecasting.forecaster import ModelChoice
from alloc_planner.forecasting.outliers import warn_of_outliers
from alloc_planner.forecasting.terms import EpisodeTerms, GivenTerms
from alloc_planner.history.by_series import SeriesEnded
from alloc_planner.history.history import History
from alloc_planner.history.snapshot import Snapshot, snapshot_of
from alloc_support.parallel.tasks import Progress, attempt, caught


@dataclass(frozen=True)
class BacktestRequest:
    """The keywords of `backtest`, for any one history."""

    given: GivenTerms
    choice: ModelChoice
    contestants: Contestants
    window: Window
    refit: int | None
    sales_only: bool

    def run_alone(self, history: History, progress: Progress) -> SeriesBacktest:
        """Return the backtest of the only series, with the calibration of its forecasts."""
        replay = self._prepare(history)
        played = self.contestants.play(replay, progress, attempt)
        return score_series(history, replay, played)._replace(calibration=calibration(replay))

    def run_among_many(self, history: History, progress: Progress) -> SeriesBacktest:
        """Return the backtest of one of many series, which already runs within an `attempt`."""
        try:
            replay = self._prepare(history)
        except NothingToReplay:
            if history.ended is None:
                raise
            raise SeriesEnded(history.ended) from None
        return score_series(history, replay, self.contestants.play(replay, progress, caught))

    def _prepare(self, history: History) -> Replay:
        """Return the later episodes, with a model and terms from what was known before each."""
        whole = snapshot_of(history)
        split = self.window.split(whole, self.choice)
        budget_flag = None if self.given.budget is None else "--budget"
        earlier, given = whole.before(split), terms_for_series(self.given, history, budget_flag)
        terms = given.of_episode(earlier, self.choice.usual_demand(earlier))
        replay = Replay(
            history=whole,
            split=split,
            fitted=self.choice.fit(earlier, terms),
            terms=terms,
            refit=self.refit,
            sales_only=self.sales_only,
            new_terms=_new_daily_terms(given, whole, split, terms) if history.is_daily else {},
            stock=history.stock,
        )
        is_default_with_dates = self.choice.model is None and whole.starts is not None
        if is_default_with_dates and (
            label := self.contestants.needing_another_model(replay.problem)
        ):
            notice(f"{label} cannot use the {replay.fitted.kind} model, so --model auto is used.")
            replay = replace(replay, fitted=replace(self.choice, model="auto").fit(earlier, terms))
        if history.is_daily:
            given.warn_of_missing_prices(terms)
        for rows in replay.stretches:
            replay.rules_of(rows).check(replay.terms_of(rows).prices, replay.budget)
        if not replay.fitted.forecaster.by_episode:  # or else this model is only the first one's
            warn_of_outliers(replay.problem.demand, *replay.shown(replay.replayed))
        return replay


def _new_daily_terms(
    given: GivenTerms, whole: Snapshot, split: int, first: EpisodeTerms
) -> dict[int, EpisodeTerms]:
    """Return the terms that `plan` would have used on each day after `split` when they changed."""
    changes, latest = {}, first
    with held_notices():  # that a price was changing at the time is no news now
        for day in range(split + 1, len(whole.demand)):
            terms = given.of_episode(whole.before(day), usual_demand=np.nan)
            if _what_may_change(terms) != _what_may_change(latest):
                changes[day] = latest = terms
    return changes


def _what_may_change(terms: EpisodeTerms) -> tuple[object, ...]:
    """Return the day's price and cost, and whether its units are whole."""
    cost = None if terms.rules.cost is None else terms.rules.cost[0]
    return terms.prices[0], cost, terms.rules.integer
