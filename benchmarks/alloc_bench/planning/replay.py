"""Playing the later episodes of a history in order, each from what was known before it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alloc_bench.history.history import History
from alloc_bench.judging.trials import Outcome, Trial
from alloc_bench.planning.selection import Estimator
from alloc_env import NotApplicableError, Problem
from alloc_env.checks import Array, Mask

Player = Callable[[Trial], Outcome]


@dataclass(frozen=True)
class Replay:
    problem: Problem  # fitted to the episodes before `split`
    estimator: Estimator
    history: History
    split: int
    stride: int  # the episodes from one fit to the next

    @cached_property
    def trials(self) -> list[Trial]:
        """One for each fit, to the history as it was recorded."""
        return [trial for _, trial in self._trials(self.history.demand, self.history.sold_out)]

    def play(self, player: Player) -> Outcome:
        """With sales only, each agent's own sales replace the record as it goes."""
        if not self.problem.sales_only:
            return joined([player(trial) for trial in self.trials])
        seen = self.history.demand.copy()
        recorded = self.history.sold_out
        sold_out = np.zeros(seen.shape, bool) if recorded is None else recorded.copy()
        outcomes = []
        for rows, trial in self._trials(seen, sold_out):
            outcomes.append(player(trial))
            sold_out[rows] |= seen[rows] >= outcomes[-1].allocations
            seen[rows] = np.minimum(seen[rows], outcomes[-1].allocations)
        return joined(outcomes)

    def cut_short(self, rows: slice) -> Mask | None:
        """Where these episodes sold out when they were recorded, if they ever did."""
        recorded = self.history.sold_out
        return recorded[rows] if recorded is not None and recorded[rows].any() else None

    def _trials(self, seen: Array, sold_out: Mask | None) -> Iterator[tuple[slice, Trial]]:
        problem = self.problem
        for start in range(self.split, len(seen), self.stride):
            if start > self.split:
                known = None if sold_out is None else sold_out[:start]
                with suppress(NotApplicableError):  # a regime that thins out keeps its last fit
                    problem = replace(problem, demand=self.estimator(seen[:start], known))
            rows = slice(start, start + self.stride)
            paths = self.history.demand[rows]
            yield (
                rows,
                Trial(problem, problem, len(paths), replay=paths, cut_short=self.cut_short(rows)),
            )


def joined(outcomes: list[Outcome]) -> Outcome:
    if len(outcomes) == 1:
        return outcomes[0]
    revenue = np.hstack([outcome.revenue for outcome in outcomes])
    return Outcome(revenue, np.vstack([outcome.allocations for outcome in outcomes]))
