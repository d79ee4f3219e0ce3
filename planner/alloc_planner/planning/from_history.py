"""Plan one series: decide which episode is meant, fit its demand, and find what is left."""

from dataclasses import dataclass, replace

import numpy as np

from alloc_env import InputError
from alloc_env.errors import notice, recorded_notices
from alloc_planner.forecasting.covariates import check_coming_values
from alloc_planner.forecasting.forecaster import ModelChoice
from alloc_planner.forecasting.terms import GivenTerms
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
from alloc_support.parallel.tasks import Progress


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
            advice = self._plan(history, progress)
        return replace(
            advice,
            data_end=data_end(history),
            sources=history.sources,
            notices=list(dict.fromkeys([*history.notices, *notices])),
            _inputs=history.files,
        )

    @property
    def _has_budget(self) -> bool:
        return self.given.budget is not None

    def _plan(self, history: History, progress: Progress) -> Advice:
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
        whole_episodes, given = replace(now, coming=known.coming), self.given.for_series(history)
        terms = given.of_episode(whole_episodes, self.choice.usual_demand(now))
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
