"""Play agents on the later episodes of a history in order, each from what was known before it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alloc_agents import PointForecast, RollForward, SalesAsDemand, ShrinkingHorizon, Static
from alloc_agents.reference.planner import Planner, Stack, under_rules
from alloc_agents.simulation import BLOCK
from alloc_agents.solver.rules import Limits, Rules
from alloc_bench.evaluation.agent_loading import BUILT_IN, AgentSpec
from alloc_bench.evaluation.trials import Outcome, Trial, play
from alloc_env import DemandModel, NotApplicableError, Problem
from alloc_env.checks import Array, Mask
from alloc_env.demand.sales_filter import paths_at_a_time
from alloc_planner.forecasting.covariates import known_in_advance
from alloc_planner.forecasting.fitting import Fitted
from alloc_planner.history.history import History

# These can plan for a cost, and play a batch in which each episode has a model of its own.
PLANNERS = (Static, PointForecast, ShrinkingHorizon, SalesAsDemand)

_NOT_TOLD = "it is scored by profit, but was not told the cost"


class Batch(NamedTuple):
    """Episodes that are played side by side."""

    rows: slice  # of the whole history
    trial: Trial  # what agents are shown
    stack: DemandModel | None = None  # a model for each episode; the trial has only the first's


@dataclass(frozen=True)
class Replay:
    """The episodes from `split` on, and the terms on which every agent plays them.

    A period that was closed, or filled in by interpolation, is shown to agents as a sell-out with
    no sales, which says nothing of its demand. An interpolated value would betray the next period.
    """

    fitted: Fitted  # to the episodes before `split`
    history: History
    split: int
    refit: int | None  # the episodes from one fit to the next
    limits: Limits | None  # the user's

    @property
    def problem(self) -> Problem:
        """With the prices and the budget of every replayed episode."""
        return self.fitted.problem

    @property
    def later(self) -> slice:
        return slice(self.split, len(self.history.demand))

    @cached_property
    def closed(self) -> Mask:
        return self._flags(self.history.closed)

    @cached_property
    def interpolated(self) -> Mask:
        return self._flags(self.history.interpolated)

    @cached_property
    def sold_out(self) -> Mask:
        """Where the stock of the day ran out, when the history was recorded."""
        return self._flags(self.history.sold_out) & ~self.closed

    def shown(self, rows: slice) -> tuple[Array, Mask | None]:
        """The demand that agents come to see, and where it is only a lower bound, if anywhere."""
        hidden = self.closed[rows] | self.interpolated[rows]
        flags = self.sold_out[rows] | hidden
        return self.history.demand[rows] * ~hidden, flags if flags.any() else None

    def rules_of(self, rows: slice) -> Rules:
        """The user's limits, and nothing at all in a closed period."""
        rules = Rules(self.problem.integer, self.limits, self.fitted.cost)
        return rules.while_open(self.closed[rows])

    @cached_property
    def batches(self) -> list[Batch]:
        """At least one for each forecast, from the history as it was recorded."""
        return list(self._batches(self.history.demand, self.sold_out))

    @cached_property
    def stacked_batches(self) -> list[Batch]:
        """The same episodes in far fewer batches, if their models can be stacked."""
        stack = getattr(self.problem.demand, "stack", None)
        if stack is None or not self.fitted.by_episode:
            return self.batches
        stacked = []
        for rows in self._in_batches(self.later):
            own = self.batches[rows.start - self.split : rows.stop - self.split]
            problems = [batch.trial.problem for batch in own]
            models = stack([problem.demand for problem in problems])
            stacked.append(Batch(rows, self._trial(problems[0], rows), models))
        return stacked

    def play(self, spec: AgentSpec, played: Callable[[int], None]) -> Outcome:
        """The agent's allocations. `played` is told the number of episodes after each batch."""
        if self.fitted.cost is not None and _ignores_costs(spec):
            raise NotApplicableError("it plans for revenue, and cannot allow for a cost")
        seen, sold_out, outcomes = self.history.demand.copy(), self.sold_out.copy(), []
        batches: Iterator[Batch] | list[Batch]
        if self.problem.sales_only:  # the agent's own sales replace the record as it goes
            batches = self._batches(seen, sold_out)
        elif spec.build in (*PLANNERS, RollForward):
            batches = self.stacked_batches
        else:
            batches = self.batches
        for batch in batches:
            outcomes.append(self._play_batch(spec, batch))
            rows, allocations = batch.rows, outcomes[-1].allocations
            sold_out[rows] |= (
                (seen[rows] >= allocations) | self.interpolated[rows]
            ) & ~self.closed[rows]
            seen[rows] = np.minimum(seen[rows], allocations) * ~self.interpolated[rows]
            played(len(allocations))
        return _joined(outcomes)

    def _play_batch(self, spec: AgentSpec, batch: Batch) -> Outcome:
        agent = spec.build(batch.trial.problem)
        rules, knows_costs = self.rules_of(batch.rows), type(agent) in PLANNERS
        if isinstance(agent, Planner):
            stack = None if batch.stack is None else Stack(batch.stack, batch.trial.episodes)
            agent = under_rules(agent, rules if knows_costs else replace(rules, cost=None), stack)
        built = replace(spec, build=lambda _: agent)
        if knows_costs:
            return replace(play(batch.trial, built), note="")  # to stock nothing can be right
        if self.fitted.cost is not None:
            built = replace(built, remark=_NOT_TOLD)
        return play(batch.trial, built)

    def _batches(self, seen: Array, sold_out: Mask) -> Iterator[Batch]:
        """Each forecast is made only when it is asked for, from what `seen` holds by then."""
        fitted, end = self.fitted, len(seen)
        stride = self.refit or end
        step = 1 if fitted.by_episode else stride
        for start in range(self.split, end, step):
            if start > self.split:
                known = replace(
                    known_before(self.history, start),
                    demand=seen[:start],
                    sold_out=sold_out[:start],
                )
                fitted = fitted.updated(known, refit=(start - self.split) % stride == 0)
            for rows in self._in_batches(slice(start, min(start + step, end))):
                yield Batch(rows, self._trial(fitted.problem, rows))

    def _in_batches(self, rows: slice) -> list[slice]:
        """`play` would cut a longer trial in parts, which its rows of limits would not fit."""
        size = min(BLOCK, paths_at_a_time(self.problem.horizon))
        return [slice(at, min(at + size, rows.stop)) for at in range(rows.start, rows.stop, size)]

    def _trial(self, problem: Problem, rows: slice) -> Trial:
        shown, flags = self.shown(rows)
        return Trial(
            problem,
            problem,
            len(shown),
            replay=shown,
            cut_short=flags,
            limits=self.rules_of(rows).limits,
        )

    def _flags(self, flags: Mask | None) -> Mask:
        return np.zeros(self.history.demand.shape, bool) if flags is None else flags


def known_before(history: History, episode: int) -> History:
    """The history on the eve of an episode."""
    return replace(history.first(episode), coming=known_in_advance(history, episode))


def _ignores_costs(spec: AgentSpec) -> bool:
    """Of a user's own code we cannot tell: it may know the cost without being told."""
    is_ours = spec.identity is not None or spec.build in BUILT_IN.values()
    return is_ours and spec.build not in PLANNERS


def _joined(outcomes: list[Outcome]) -> Outcome:
    """Of a note, the clauses that hold for every batch are kept."""
    notes = [outcome.note.split("; ") for outcome in outcomes]
    return Outcome(
        np.hstack([outcome.revenue for outcome in outcomes]),
        np.vstack([outcome.allocations for outcome in outcomes]),
        note="; ".join(clause for clause in notes[0] if all(clause in note for note in notes)),
        training=outcomes[0].training,
    )
