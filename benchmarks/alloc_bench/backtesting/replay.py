"""Play agents on the later episodes of a history in order, each from what was known before it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from alloc_agents import PointForecast, RollForward, SalesAsDemand, ShrinkingHorizon, Static
from alloc_agents.reference.planner import Planner, Stack, under_rules
from alloc_agents.simulation import BLOCK
from alloc_agents.solver.rules import Rules
from alloc_bench.evaluation.agent_loading import BUILT_IN, AgentSpec
from alloc_bench.evaluation.trials import Outcome, Trial, play
from alloc_env import DemandModel, NotApplicableError, Problem
from alloc_env.checks import Array, Mask
from alloc_env.demand.sales_filter import paths_at_a_time
from alloc_planner.forecasting.forecaster import Fitted
from alloc_planner.forecasting.terms import EpisodeTerms, ample_budget
from alloc_planner.history.snapshot import Snapshot

# These can plan for a cost, and play a batch in which each episode has a model of its own.
PLANNERS = (Static, PointForecast, ShrinkingHorizon, SalesAsDemand)

_LARGEST_WHOLE_BUDGET = 1e12  # that a `Problem` takes
_NOT_TOLD = "it was not told the cost or the service level that it is scored by"


class Batch(NamedTuple):
    """Episodes that are played side by side."""

    rows: slice  # of the whole history
    trial: Trial  # what agents are shown
    stack: Stack | None = None  # a model for each episode; the trial has only the first's


@dataclass(frozen=True)
class Replay:
    """The episodes of a history from `split` on, and the terms on which every agent plays them.

    A period that was closed, or filled in by interpolation, is shown to agents as a sell-out with
    no sales, which says nothing of its demand. An interpolated value would betray the next period.
    """

    history: Snapshot  # at its end, with the episodes to replay
    split: int
    fitted: Fitted  # to the history before `split`
    terms: EpisodeTerms  # likewise from before `split`
    refit: int | None = None  # the episodes from one fit to the next
    sales_only: bool = False
    new_terms: Mapping[int, EpisodeTerms] = field(default_factory=dict)  # by their first episode
    stock: Array | None = None  # (episodes, T): what was really allocated, or NaN

    @property
    def replayed(self) -> slice:
        return slice(self.split, len(self.history.demand))

    @cached_property
    def stretches(self) -> list[slice]:
        """The replayed episodes, cut wherever their terms change. Only a daily sheet's do."""
        return list(starmap(slice, pairwise([self.split, *self.new_terms, self.replayed.stop])))

    def terms_of(self, rows: slice) -> EpisodeTerms:
        """Return the terms on which episodes within one stretch are planned."""
        begun = [first for first in self.new_terms if first <= rows.start]
        return self.new_terms[begun[-1]] if begun else self.terms

    @cached_property
    def problem(self) -> Problem:
        """The problem that agents are given for the first replayed episode."""
        return self._problem(self.terms, self.fitted.forecaster.model)

    @property
    def budget(self) -> float:
        """What may be spent in each episode: rounded down in whole units, and infinite for none."""
        return self.problem.budget if self.terms.has_budget else np.inf

    def shown(self, rows: slice) -> tuple[Array, Mask | None]:
        """Return the demand that agents come to see, and where it is a lower bound, if anywhere."""
        hidden = self.history.closed[rows] | self.history.interpolated[rows]
        censored = self.history.sold_out[rows] | hidden
        return self.history.demand[rows] * ~hidden, censored if censored.any() else None

    def rules_of(self, rows: slice) -> Rules:
        """Return the rules of episodes within one stretch, with nothing in a closed period."""
        return self.terms_of(rows).rules.while_open(self.history.closed[rows])

    @cached_property
    def batches(self) -> list[Batch]:
        """The replayed episodes, with a new batch for each forecast from the recorded history."""
        return list(self._batches(self.history))

    @cached_property
    def stacked_batches(self) -> list[Batch]:
        """The same episodes in far fewer batches, if their models can be stacked."""
        stack_models = getattr(self.problem.demand, "stack", None)
        if stack_models is None or not self.fitted.forecaster.by_episode:
            return self.batches
        stacked = []
        for rows in self._in_blocks(self.replayed):
            own = self.batches[rows.start - self.split : rows.stop - self.split]
            models = [batch.trial.problem.demand for batch in own]
            stack = Stack(stack_models(models), len(models))
            stacked.append(Batch(rows, self._trial(models[0], rows), stack))
        return stacked

    def play(self, spec: AgentSpec, played: Callable[[int], None]) -> Outcome:
        """Return an agent's allocations. `played` is told the number of episodes in each batch."""
        if self.terms.rules.has_aim and _ignores_costs(spec):
            raise NotApplicableError(
                "it plans for revenue, and cannot allow for a cost or a service level"
            )
        history = self.history
        own_record = replace(
            history, demand=history.demand.copy(), sold_out=history.sold_out.copy()
        )
        batches: Iterable[Batch]
        if self.sales_only:
            batches = self._batches(own_record)
        elif spec.build in (*PLANNERS, RollForward):
            batches = self.stacked_batches
        else:
            batches = self.batches
        outcomes = []
        for batch in batches:
            outcomes.append(self._play_batch(spec, batch))
            _record_sales(own_record, batch.rows, outcomes[-1].allocations)
            played(len(outcomes[-1].allocations))
        return _joined(outcomes, _NOT_TOLD if self.terms.rules.has_aim else spec.remark)

    def _play_batch(self, spec: AgentSpec, batch: Batch) -> Outcome:
        """Return the allocations of an agent that is built for this batch."""
        agent, rules = spec.build(batch.trial.problem), self.rules_of(batch.rows)
        allows_for_costs = type(agent) in PLANNERS
        if isinstance(agent, Planner):
            known_rules = rules if allows_for_costs else Rules(rules.integer, rules.limits)
            agent = under_rules(agent, known_rules, batch.stack)
        built = replace(spec, build=lambda _: agent)
        if allows_for_costs:
            return replace(play(batch.trial, built), note="")  # to stock nothing can be right
        return play(batch.trial, replace(built, remark=_NOT_TOLD) if rules.has_aim else built)

    def _batches(self, record: Snapshot) -> Iterator[Batch]:
        """Yield the batches in order. Each forecast is made from what `record` holds by then."""
        forecaster, end = self.fitted.forecaster, self.replayed.stop
        between_fits = self.refit or end
        between_forecasts = 1 if forecaster.by_episode else between_fits
        for start in range(self.split, end, between_forecasts):
            if start > self.split:
                refit = (start - self.split) % between_fits == 0
                forecaster = forecaster.updated(record.before(start), refit)
            model = forecaster.model
            for rows in self._in_blocks(slice(start, min(start + between_forecasts, end))):
                yield Batch(rows, self._trial(model, rows))

    def _in_blocks(self, rows: slice) -> list[slice]:
        """Return `rows` cut into parts that have one set of terms, and that `play` takes whole."""
        size = min(BLOCK, paths_at_a_time(len(self.history.periods)))
        changes = (first for first in self.new_terms if rows.start < first < rows.stop)
        edges = sorted({*range(rows.start, rows.stop, size), *changes, rows.stop})
        return list(starmap(slice, pairwise(edges)))

    def _problem(self, terms: EpisodeTerms, model: DemandModel) -> Problem:
        """Return the problem that an agent is given for these `terms` and this `model`."""
        budget = terms.budget if terms.has_budget else self._ample_budget
        if terms.rules.integer and not terms.has_budget:
            budget = min(budget, _LARGEST_WHOLE_BUDGET)
        return Problem(
            terms.prices,
            budget,
            model,
            name=self.history.name,
            description=self.fitted.description,
            integer=terms.rules.integer,
            sales_only=self.sales_only,
        )

    @cached_property
    def _ample_budget(self) -> float:
        return ample_budget(self.history.before(self.split))

    def _trial(self, model: DemandModel, rows: slice) -> Trial:
        """Return the episodes of these `rows`, to be played by agents that believe the `model`."""
        problem, (demand, censored) = self._problem(self.terms_of(rows), model), self.shown(rows)
        limits = self.rules_of(rows).limits
        return Trial(
            problem, problem, len(demand), replay=demand, cut_short=censored, limits=limits
        )


def _record_sales(record: Snapshot, rows: slice, allocations: Array) -> None:
    """Replace the demand in the `record`'s `rows` by what the `allocations` would have sold."""
    demand, interpolated = record.demand[rows], record.interpolated[rows]
    record.sold_out[rows] |= ((demand >= allocations) | interpolated) & ~record.closed[rows]
    record.demand[rows] = np.minimum(demand, allocations) * ~interpolated


def _ignores_costs(spec: AgentSpec) -> bool:
    """Return whether this is an agent of ours that plans only for revenue.

    A user's own code may know the cost without being told.
    """
    is_ours = spec.identity is not None or spec.build in BUILT_IN.values()
    return is_ours and spec.build not in PLANNERS


def _joined(outcomes: list[Outcome], lasting_note: str) -> Outcome:
    """Return the batches' outcomes as one. If their notes differ, it has the `lasting_note`."""
    notes = {outcome.note for outcome in outcomes}
    return Outcome(
        np.hstack([outcome.revenue for outcome in outcomes]),
        np.vstack([outcome.allocations for outcome in outcomes]),
        note=notes.pop() if len(notes) == 1 else lasting_note,
        training=outcomes[0].training,
    )
