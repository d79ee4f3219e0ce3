"""Which of a history's episodes are replayed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from alloc_env import InputError
from alloc_env.checks import Array
from alloc_env.errors import counted, notice, shortened
from alloc_planner.forecasting.episodes import launch_of
from alloc_planner.forecasting.forecaster import LEAST_EPISODES, ModelChoice
from alloc_planner.forecasting.model_selection import CANDIDATES
from alloc_planner.forecasting.per_series import OneOrMany
from alloc_planner.history.by_series import BySeries
from alloc_planner.history.history import History
from alloc_planner.history.snapshot import Snapshot


class NothingToReplay(InputError):
    """A history has no episode to replay, or too few before those to fit."""


class Window(NamedTuple):
    """The last share of each history's episodes, or for daily histories all from one day on."""

    holdout: float
    first_day: np.datetime64 | None = None

    @classmethod
    def of(cls, histories: list[History], holdout: float) -> "Window":
        """Return the window that replays the `holdout`, a share of each history's episodes.

        Daily histories share one first day: the holdout is of the days that any product has.
        """
        starts = [each.starts for each in histories if each.is_daily and each.starts is not None]
        if len(starts) < len(histories):
            return cls(holdout)
        days = np.unique(np.concatenate(starts))
        return cls(holdout, first_day=days[_episodes_fitted(len(days), holdout)])

    def split(self, whole: Snapshot, choice: ModelChoice) -> int:
        """Return the first episode of a history to replay."""
        if self.first_day is None:
            return self._split_by_share(whole)
        assert whole.starts is not None
        in_window = int(np.searchsorted(whole.starts, self.first_day))
        split = max(in_window, _first_day_with_advice(whole.demand, choice))
        if split >= len(whole.demand):
            day = self.first_day.astype("M8[D]")
            raise NothingToReplay(f"it has no day from {day} on with earlier sales to plan from")
        return split

    def _split_by_share(self, whole: Snapshot) -> int:
        """Return the first episode of the holdout. A late launch counts as the history's start."""
        episodes, launch = len(whole.demand), launch_of(whole)
        for start in (0, launch):
            fitted = _episodes_fitted(episodes - start, self.holdout)
            if start + fitted - launch >= LEAST_EPISODES:
                return start + fitted
        since = " since the first sale" if launch else ""
        raise NothingToReplay(
            f"of {counted(episodes - launch, 'whole episode')}{since}, the holdout leaves "
            f"{fitted}, but fitting needs {LEAST_EPISODES}"
        )


def without_the_newest(histories: OneOrMany, choice: ModelChoice) -> OneOrMany:
    """Return many daily histories without those that are too new to have had a day with advice.

    Those get a notice, and are no error. Any other histories are returned as they are.
    """
    if not isinstance(histories, Mapping):
        return histories
    newest = [
        name
        for name, each in histories.items()
        if each.is_daily
        and each.ended is None
        and _first_day_with_advice(each.demand, choice) >= len(each.demand)
    ]
    if len(newest) in (0, len(histories)):
        return histories
    notice(f"Too new to be replayed: {shortened(newest, 6)}.")
    read = histories if isinstance(histories, BySeries) else BySeries(histories)
    older = {name: history for name, history in histories.items() if name not in newest}
    return BySeries(older, read.failures, read.ended, read.notices)


def _episodes_fitted(episodes: int, holdout: float) -> int:
    """Return how many of so many `episodes` come before the holdout, which has at least one."""
    return min(int(episodes * (1 - holdout) + 1e-9), episodes - 1)


def _first_day_with_advice(demand: Array, choice: ModelChoice) -> int:
    """Return the first day of a daily history that has enough days since the first sale to fit."""
    days_needed = LEAST_EPISODES if choice.model in CANDIDATES else 1
    return int((demand > 0).argmax()) + days_needed if demand.any() else len(demand)
