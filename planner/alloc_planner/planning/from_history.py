"""Plan one series: decide which episode is meant, fit its demand, and find what is left."""

from dataclasses import dataclass, replace

import numpy as np

from alloc_env import InputError
from alloc_env.checks import Mask
from alloc_env.errors import notice, recorded_notices
from alloc_planner.forecasting.aims import terms_for_series
from alloc_planner.forecasting.covariates import check_coming_values
from alloc_planner.forecasting.forecaster import ModelChoice
from alloc_planner.forecasting.terms import EpisodeTerms, GivenTerms
from alloc_planner.history.by_series import SeriesEnded
from alloc_planner.history.history import History
from alloc_planner.history.snapshot import snapshot_after_unfinished, snapshot_of
from alloc_planner.planning.advice import Advice
from alloc_planner.planning.episode_state import (
    Seen,
    calendar_of_coming,
    data_end,
    moment_as_option,
    needs_remaining,
    seen_in,
)
from alloc_planner.planning.next_step import next_step
from alloc_planner.planning.sheet import product_of
from alloc_support.parallel.tasks import Progress
from alloc_support.text import money


@dataclass(frozen=True)
class PlanRequest:
    """The keywords of `plan`, for any one history."""

    given: GivenTerms
    choice: ModelChoice
    typed: Seen  # the periods that the user gave as observed
    remaining: float | str | None  # units, or the name of a column

    def advise(self, history: History, progress: Progress) -> Advice:
        """Return the advice for a history, with its sources and every notice."""
        if history.ended is not None:
            raise SeriesEnded(history.ended)
        with recorded_notices() as notices:
            given = terms_for_series(self.given, history, self.budget_flag)
            advice = self._plan(history, given, progress)
        table_files = () if self.given.products is None else self.given.products.files
        return replace(
            advice,
            data_end=data_end(history),
            sources=history.sources,
            notices=list(dict.fromkeys([*history.notices, *notices])),
            new=history.is_new,
            _inputs=(*history.files, *table_files),
            _product=product_of(history) if history.is_daily else None,
        )

    @property
    def budget_flag(self) -> str | None:
        """The option that limits what may be spent, if any."""
        if self._has_budget:
            return "--budget"
        return None if self.remaining is None else "--remaining"

    @property
    def _has_budget(self) -> bool:
        return self.given.budget is not None

    def _plan(self, history: History, given: GivenTerms, progress: Progress) -> Advice:
        """Return the advice for the episode under way, or else for the next whole one."""
        now = known = snapshot_of(history)
        if self._skips_unfinished(history):
            known, seen, remaining = snapshot_after_unfinished(history), self.typed, None
        else:
            seen = seen_in(history, now.coming.closed, self.typed)
            remaining = self._given_remaining(history, now.coming.label, len(seen.demand) > 0)
        if self._has_budget and remaining is None and seen.spent is None:
            raise needs_remaining(history.unfinished)
        check_coming_values(known)

        # Prices, budgets and fits come from whole episodes. A part of one only moves the forecast.
        whole_episodes = replace(now, coming=known.coming)
        terms = given.of_episode(whole_episodes, self.choice.usual_demand(now))
        if history.is_daily:
            given.warn_of_missing_prices(terms)
            _warn_of_no_margin(terms, known.coming.closed)
        forecaster, _, description = self.choice.fit(now, terms, progress)
        progress(1, 1)
        if known is not now:
            forecaster = forecaster.updated(known, refit=False)
        forecaster.announce(known)

        model, closed = forecaster.model, known.coming.closed
        if remaining is None:
            given.warn_of_outdated_budget(terms.budget, model, closed)
        left = replace(terms.while_open(closed), budget=seen.remaining(terms.budget, remaining))
        return next_step(model, description, left, seen, calendar_of_coming(known))

    def _skips_unfinished(self, history: History) -> bool:
        """Return whether an episode is under way, but the one after it is to be planned.

        That is so unless something says that its rest is meant. It gets a notice.
        """
        so_far, following = history.unfinished, history.following
        if so_far is None or following is None:
            return False
        told_of_this_episode = self.remaining is not None or len(self.typed.demand) > 0
        knows_what_is_left = self._has_budget and so_far.stock is not None
        asked_for_now = not self._has_budget and history.now_given
        if told_of_this_episode or knows_what_is_left or asked_for_now:
            return False
        upcoming = "" if following.start is None else f", {following.label}"
        remedy = "--remaining"
        if not self._has_budget and history.now is not None:
            remedy = f"--now '{moment_as_option(history.now)}'"
        notice(
            f"The data end inside {so_far.label}, and the plan is for the next whole "
            f"episode{upcoming}. To plan the rest of {so_far.label}, give {remedy}."
        )
        return True

    def _given_remaining(self, history: History, episode: str, is_under_way: bool) -> float | None:
        """Return the units that `remaining` gives, itself or through a column, or else None."""
        column = self.remaining
        if not isinstance(column, str):
            return column
        if column not in history.last:
            raise InputError(
                f"to take remaining from {column!r}, name it in read_history's last_of"
            )
        if np.isnan(history.last[column]):
            if self._has_budget and not is_under_way:
                notice(f"{column!r} has no value yet in the episode, so --budget is planned.")
                return None
            raise InputError(
                f"the column {column!r} has no value in {episode}, the episode to plan; add one, "
                "or give --remaining as a number"
            )
        if not is_under_way:
            notice(
                f"The episode has not begun, and the last value of {column!r} is all its budget."
            )
        return history.last[column]


def _warn_of_no_margin(terms: EpisodeTerms, closed: Mask) -> None:
    """Give a notice if a day's price does not cover the cost, so that nothing will be made."""
    price, cost = terms.prices[0], terms.rules.cost
    if cost is not None and terms.rules.service is None and price <= cost[0] and not closed[0]:
        notice(f"A unit costs {money(cost[0])} and sells for {money(price)}, so none would pay.")
