"""The base class of the agents that solve the static problem, and so can plan under any rules."""

import copy
from functools import cached_property
from typing import NamedTuple, TypeVar

from alloc_agents.agent import BatchAgent
from alloc_agents.solver.rules import Rules
from alloc_env.demand.protocol import DemandModel

SomePlanner = TypeVar("SomePlanner", bound="Planner")


class Stack(NamedTuple):
    """One demand model for a batch of so many `episodes`, in which each has a model of its own."""

    model: DemandModel
    episodes: int


class Planner(BatchAgent):
    """An agent that solves the static problem. It has the problem's rules, unless given others."""

    _stack: Stack | None = None

    @cached_property
    def _rules(self) -> Rules:
        return Rules(integer=self.problem.integer)

    @property
    def _model(self) -> DemandModel:
        return self.problem.demand if self._stack is None else self._stack.model

    def _under(self: SomePlanner, rules: Rules, stack: Stack | None) -> SomePlanner:
        planner = copy.copy(self)
        planner._rules, planner._stack = rules, stack
        if self.forecaster is not None and stack is not None:
            planner.forecaster = stack.model
        return planner


def under_rules(planner: SomePlanner, rules: Rules, stack: Stack | None = None) -> SomePlanner:
    """Return a planner with the same settings that plans afresh under `rules`, and for a `stack`.

    The given planner is left as it was.
    """
    return planner._under(rules, stack)
