"""Playing the later episodes of a history in order, each from what was known before it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alloc_agents.solver.limits import Limits
from alloc_bench.evaluation.trials import Outcome, Trial, play_oracle
from alloc_bench.forecasting.covariates import known_in_advance
from alloc_bench.forecasting.fitting import Fitted
from alloc_bench.history.history import History
from alloc_env.checks import Array, Mask

Player = Callable[[Trial], Outcome]


@dataclass(frozen=True)
class Replay:
    fitted: Fitted  # to the episodes before `split`
    history: History
    split: int
    stride: int  # the episodes from one fit to the next
    limits: Limits | None

    @cached_property
    def trials(self) -> list[Trial]:
        """One for each forecast, from the history as it was recorded."""
        return [trial for _, trial in self._trials(self.history.demand, self._recorded_flags())]

    @cached_property
    def oracle(self) -> Outcome:
        return _joined([play_oracle(trial) for trial in self.trials])

    def play(self, player: Player) -> Outcome:
        """With sales only, each agent's own sales replace the record as it goes."""
        if not self.fitted.problem.sales_only:
            return _joined([player(trial) for trial in self.trials])
        seen, sold_out, outcomes = self.history.demand.copy(), self._recorded_flags(), []
        for rows, trial in self._trials(seen, sold_out):
            outcomes.append(player(trial))
            sold_out[rows] |= seen[rows] >= outcomes[-1].allocations
            seen[rows] = np.minimum(seen[rows], outcomes[-1].allocations)
        return _joined(outcomes)

    def cut_short(self, rows: slice) -> Mask | None:
        """Where these episodes sold out when they were recorded, if they ever did."""
        recorded = self.history.sold_out
        return recorded[rows] if recorded is not None and recorded[rows].any() else None

    def _recorded_flags(self) -> Mask:
        recorded = self.history.sold_out
        return np.zeros(self.history.demand.shape, bool) if recorded is None else recorded.copy()

    def _trials(self, seen: Array, sold_out: Mask) -> Iterator[tuple[slice, Trial]]:
        """With context each episode has a model of its own, and otherwise each fit."""
        fitted = self.fitted
        step = 1 if fitted.by_episode else self.stride
        for start in range(self.split, len(seen), step):
            if start > self.split:
                known = replace(
                    self.history.first(start),
                    demand=seen[:start],
                    sold_out=sold_out[:start],
                    coming=known_in_advance(self.history, start),
                )
                fitted = fitted.moved_on(known, refit=(start - self.split) % self.stride == 0)
            problem = fitted.problem
            rows = slice(start, start + step)
            paths, flags = self.history.demand[rows], self.cut_short(rows)
            yield (
                rows,
                Trial(
                    problem, problem, len(paths), replay=paths, cut_short=flags, limits=self.limits
                ),
            )


def _joined(outcomes: list[Outcome]) -> Outcome:
    if len(outcomes) == 1:
        return outcomes[0]
    revenue = np.hstack([outcome.revenue for outcome in outcomes])
    return Outcome(revenue, np.vstack([outcome.allocations for outcome in outcomes]))
