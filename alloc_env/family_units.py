"""Observations, actions and rewards of `SeqAllocRandom`, for one problem or one in each row.

Per-period numbers are (T,) for one problem, and (T, problems) for several.
"""

import copy
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from scipy.special import expit, logit, ndtri

from alloc_env.checks import Array, Mask
from alloc_env.dynamics import ARRAYS, FLOATS, Arithmetic
from alloc_env.errors import InputError
from alloc_env.families import ProblemArrays
from alloc_env.layout import STATE, ObservationLayout, Parts
from alloc_env.units import ACTION_TAIL, SCORE_LIMIT, ScaledUnits

_TOP_SCORE = float(-ndtri(ACTION_TAIL))


class PeriodRows(ScaledUnits):
    """An observation of a few numbers of state, a row for each coming period and each past one.

    The record holds the past rows, from the last period to the first, so that what has been seen
    is always its end.
    """

    state_size: ClassVar[int]

    def _lay_out(self, problems: ProblemArrays, coming: Any, known_past: list[Array]) -> None:
        """Take the table of coming rows, and the columns of past rows that are known ahead."""
        self.budget, self.horizon = problems.budget, problems.horizon  # type: ignore[assignment]
        self._parameter, self._sales_only = problems.parameter, problems.sales_only
        unseen = [self.shift] * (2 if problems.sales_only else 1)
        self._coming = coming
        self._blank = _table([column[::-1] for column in (*unseen, *known_past)])
        self.stride = -(len(unseen) + len(known_past))
        self.offset = -self.stride * (self.horizon - 1)
        self._past_start = self.state_size + self._coming.shape[-1]
        self._size = self._past_start + self._blank.shape[-1]

    @property
    def action_space(self) -> spaces.Box:  # type: ignore[override]
        return spaces.Box(-1, 1, (1,), np.float32)

    def cell(self, time: Any) -> Any:
        one_for_each_problem = isinstance(time, np.ndarray) and self._blank.ndim == 2
        return (time, np.arange(len(time))) if one_for_each_problem else time

    def encode(self, demand: Array) -> Array:
        return self.score(demand.T, slice(None)).T

    def blank(self, *batch: int) -> Any:
        record = np.empty((*batch, self._blank.shape[-1]), np.float32)
        record[...] = self._blank
        return record

    def write_sales(
        self,
        record: Any,
        rows: Any,
        time: Any,
        sales: Any,
        allocation: Any,
        using: Arithmetic = ARRAYS,
    ) -> None:
        place = self.offset + self.stride * time
        record[rows, place] = self.score(sales, self.cell(time), using)
        record[rows, place + 1] = sales == allocation

    def record_of(self, history: Array, sold_out: Mask | None = None) -> Any:
        """Return the record after each of a (batch, t) history, all on a single problem."""
        record = self.blank(len(history))
        places = self.offset + self.stride * np.arange(history.shape[1])
        record[:, places] = self.score(history, slice(len(places)))
        if self._sales_only:
            record[:, places + 1] = sold_out
        return record

    def score_columns(self, time: int) -> Any:
        return self._past_start - self.stride * np.arange(time)[::-1].copy()

    def flag_columns(self, time: int) -> Any:
        return self.score_columns(time) + 1

    def shows_its_problem(self, observations: Array) -> bool:
        times = np.rint(observations[:, 1] * self.horizon).astype(np.int64)
        own = self.observe(times, 0.0, self.blank(len(times)))
        of_the_problem = slice(2, self._past_start)
        return np.allclose(observations[:, of_the_problem], own[:, of_the_problem], 1e-4, 1e-6)

    def _past_periods(self, observations: Array, times: Any) -> tuple[Array, Mask | None]:
        rows_back = np.maximum(times[:, None] - 1 - np.arange(self.horizon), 0)
        columns = self._past_start - self.stride * rows_back
        scores = np.take_along_axis(observations, columns, 1)
        if not self._sales_only:
            return scores, None
        return scores, np.take_along_axis(observations, columns + 1, 1) == 1

    def observe(self, time: Any, remaining: Any, record: Any) -> Any:
        observation = np.zeros((*record.shape[:-1], self._size), np.float32)
        columns = observation.T
        columns[0] = remaining / self.budget
        columns[1] = time / self.horizon
        columns[2] = self._parameter
        if record.ndim == 1:
            self._show_periods(observation, time, record, ...)
        elif (time == time[0]).all():
            self._show_periods(observation, time[0], record, ...)
        else:
            for now in np.unique(time):
                self._show_periods(observation, now, record, time == now)
        return observation

    def _show_periods(self, observation: Any, time: int, record: Any, rows: Any) -> None:
        width, start = -self.stride, self.state_size
        coming = self._coming[rows, self._coming.shape[-1] // self.horizon * time :]
        past = record[rows, width * (self.horizon - time) : width * self.horizon]
        observation[rows, start : start + coming.shape[-1]] = coming
        observation[rows, self._past_start : self._past_start + width * time] = past


def _table(columns: list[Array]) -> Any:
    """From (T, problems) columns, float32 (problems, T x columns), one period after another."""
    horizon, *batch = columns[0].shape
    table = np.empty((*batch, horizon, len(columns)), np.float32)
    for index, column in enumerate(columns):
        table[..., index] = column.T
    return table.reshape(*batch, -1)


class FamilyUnits(PeriodRows):
    """The spaces of `SeqAllocRandom-v0`. The scaling is `SeqAllocScaled-v0`'s, in closed form."""

    state_size = 3

    def __init__(self, problems: ProblemArrays) -> None:
        self.mean, self.shift = problems.mean(), np.broadcast_to(0.0, problems.prices.shape)
        self.centre, self.spread = problems.log_moments()
        lifts = [effect / 2 for effect in problems.effects()]
        prices = problems.prices / np.maximum(problems.prices.max(axis=0), 1e-300)
        coming = _table([prices, self.mean * (10 / problems.budget), problems.log_std, *lifts])
        self._lay_out(problems, coming, [lift / self.spread for lift in lifts])
        for table in (self._coming, self._blank):
            np.clip(table, -SCORE_LIMIT, SCORE_LIMIT, out=table)

        even = self._scale_actions(problems.isf(ACTION_TAIL))
        self.reward_unit = (problems.prices * np.minimum(even, self.mean)).mean(axis=0)
        if problems.budget.ndim == 0:
            self.reward_unit = float(self.reward_unit) or 1.0

    @property
    def observation_space(self) -> spaces.Box:  # type: ignore[override]
        return spaces.Box(-SCORE_LIMIT, SCORE_LIMIT, (self._size,), np.float32)

    def allocation(self, action: Any, time: Any, using: Arithmetic = ARRAYS) -> Any:
        return super().allocation(action, self.cell(time), using)


class CompleteUnits(PeriodRows):
    """The spaces of `SeqAllocRandom-v1`, whose observation shows all that its scaling rests on.

    Nothing is scaled by the chance of a hit, so a number means the same whatever that chance is.
    With the belief, the record ends with the log odds of a hit.
    """

    state_size = len(STATE)
    numbers = (
        "budget",
        "shift",
        "centre",
        "spread",
        "separation",
        "typical",
        "bend",
        "reward_unit",
    )

    def __init__(self, problems: ProblemArrays, belief: bool = False) -> None:
        self.layout = ObservationLayout(problems.name, problems.sales_only, belief)
        lifts, deviation = problems.effects(), problems.log_std
        half_lift: Any = sum(lifts) / 2
        self.shift = np.broadcast_to(0.0, deviation.shape)
        self.centre = problems.log_mean + half_lift
        self.spread = np.sqrt(deviation**2 + half_lift**2)
        self.separation = half_lift / self.spread
        self.typical = np.exp(self.centre + deviation**2 / 2)
        top_over_typical = np.exp(abs(half_lift) + deviation * (_TOP_SCORE - deviation / 2))
        self.bend = np.maximum(1 - 2 / top_over_typical, 0)

        unit = problems.budget / problems.horizon
        worth = (problems.prices * self.typical).sum(axis=0)
        price_unit = np.maximum(worth / self.typical.sum(axis=0), 1e-300)
        self.reward_unit, self._log_unit = price_unit * unit, np.log10(unit)
        coming = _table([problems.prices / price_unit, self.typical / unit, deviation, *lifts])
        self._lay_out(problems, coming, [self.separation] if lifts else [])
        if belief:
            prior_odds = np.array(logit(problems.parameter), np.float32)[..., None]
            self._blank = np.concatenate([self._blank, prior_odds], axis=-1)
            self._size += 1

    def select(self, row: int) -> "CompleteUnits":
        """Return the units of one of the problems, which is quicker than making them anew."""
        single = copy.copy(self)
        for name in (*self.numbers, "_parameter", "_log_unit"):
            values = getattr(self, name)
            setattr(single, name, values[:, row] if values.ndim == 2 else values.item(row))
        single._coming, single._blank = self._coming[row], self._blank[row]
        return single

    @property
    def observation_space(self) -> spaces.Box:  # type: ignore[override]
        return self.layout.space(self.horizon)

    def unflatten(self, observations: Any) -> Parts:
        if not hasattr(observations, "shape"):
            observations = np.asarray(observations)
        if observations.shape[-1:] != (self._size,):
            raise InputError(
                f"with {self.layout.keywords} and horizon={self.horizon}, an observation has "
                f"{self._size} numbers, but these have the shape {tuple(observations.shape)}"
            )
        return self.layout.unflatten(observations)

    def allocation(self, action: Any, time: Any, using: Arithmetic = ARRAYS) -> Any:
        action, cell = using.minimum(using.maximum(action, -1.0), 1.0), self.cell(time)
        return self.typical[cell] * (1 + action) / (1 - self.bend[cell] * action)

    def action(self, allocation: Any, time: Any) -> Any:
        cell = self.cell(time)
        multiple = allocation / self.typical[cell]
        return np.minimum((multiple - 1) / (1 + self.bend[cell] * multiple), 1)

    def evidence(self, score: Any, sold_out: Any, time: Any, using: Arithmetic = ARRAYS) -> Any:
        """Return what a period's score adds to the log odds of a hit, by Bayes' rule.

        It is linear in `sold_out`, so that a flag with a slope passes that slope on.
        """
        separation = self.separation[self.cell(time)]
        if using is FLOATS and separation == 0:  # half the periods, which a single step can skip
            return 0.0
        deviation = (1 - separation**2) ** 0.5  # of the score, within either regime
        if_seen = 2 * separation * score / deviation**2
        if not self._sales_only:
            return if_seen
        if_a_hit = using.log_normal_cdf((separation - score) / deviation)
        if_a_miss = using.log_normal_cdf((-separation - score) / deviation)
        return sold_out * (if_a_hit - if_a_miss) + (1 - sold_out) * if_seen

    def write_demand(self, record: Any, rows: Any, time: Any, encoded: Any) -> None:
        super().write_demand(record, rows, time, encoded)
        if self.layout.belief:
            record[rows, -1] += self.evidence(encoded, False, time)

    def write_sales(
        self,
        record: Any,
        rows: Any,
        time: Any,
        sales: Any,
        allocation: Any,
        using: Arithmetic = ARRAYS,
    ) -> None:
        place = self.offset + self.stride * time
        record[rows, place] = score = self.score(sales, self.cell(time), using)
        record[rows, place + 1] = sold_out = sales == allocation
        if self.layout.belief:
            record[rows, -1] += self.evidence(score, 1.0 * sold_out, time, using)

    def record_of(self, history: Array, sold_out: Mask | None = None) -> Any:
        record = super().record_of(history, sold_out)
        if self.layout.belief:
            periods = slice(history.shape[1])
            evidence = self.evidence(self.score(history, periods), sold_out, periods)
            record[:, -1] += evidence.sum(axis=1)
        return record

    def observe(self, time: Any, remaining: Any, record: Any) -> Any:
        observation = super().observe(time, remaining, record)
        columns = observation.T
        columns[3] = self._log_unit
        if self.layout.belief:
            columns[-1] = expit(record.T[-1])
        return observation
