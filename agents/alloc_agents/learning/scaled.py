"""Adapters from a policy for the scaled observations to an agent, and from an agent to one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alloc_agents.agent import Observations
from alloc_agents.learning.views import FamilyView, ScaledView, act_through
from alloc_env.checks import Array
from alloc_env.errors import InputError
from alloc_env.problem import Problem, with_options
from alloc_env.scenarios import Scenario, load_scenario
from alloc_env.units import scaled_units


class ScaledAgent:
    """An agent, from any policy that was trained on `SeqAllocScaled-v0` or `SeqAllocRandom-v0`.

    Args:
        problem: the scenario that the policy was trained on, or a problem of its family.
        act: a function from a float32 batch of that id's observations to its actions, of shape
            (batch, 1) or (batch,).
        family: the policy was trained on `SeqAllocRandom-v0`, with this family.
        recurrent: the policy has memory. It is then called as `act(observations, state,
            episode_start)`, and returns `(actions, state)`. The first state is None, and the
            booleans `episode_start` mark the rows whose memory is to be cleared.
        integer: allocate whole units only.
        sales_only: the policy was trained with sales only.
    """

    def __init__(
        self,
        problem: Scenario,
        act: Callable[..., Any],
        *,
        family: str | None = None,
        recurrent: bool = False,
        integer: bool = False,
        sales_only: bool = False,
    ) -> None:
        if not callable(act):
            raise InputError("act must be a function from a batch of observations to actions")
        self.problem = with_options(load_scenario(problem), integer, sales_only)
        self._view = (
            ScaledView(self.problem) if family is None else FamilyView(self.problem, family)
        )
        self._act, self._recurrent = act, recurrent

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """The actions for observations of `SeqAlloc-v0`, and the `state` to pass back."""
        given = Observations.read(observation, self.problem)

        def act(features: Array) -> tuple[Any, Any]:
            answer = (
                self._act(features, state, given.times == 0)
                if self._recurrent
                else self._act(features)
            )
            if self._recurrent != (isinstance(answer, tuple) and len(answer) == 2):
                raise InputError("act returns actions, or with recurrent=True (actions, state)")
            return answer if self._recurrent else (answer, None)

        return act_through(self._view, given, act)


def scaled_policy(agent: Any) -> Callable[[Any], Array]:
    """A reference agent as a policy for `SeqAllocScaled-v0`, to collect demonstrations.

    Its returns equal the agent's own to about four digits, since observations are float32. Demand
    more than eight deviations below the usual is read as zero, and actions have a top.

    Args:
        agent: a built-in agent or a loaded policy. Its problem must be the environment's.

    Returns:
        A function from one observation to its action, or from a batch to (batch, 1) actions.
    """
    problem = getattr(agent, "problem", None)
    if not (isinstance(problem, Problem) and hasattr(agent, "predict")):
        raise InputError("scaled_policy takes an agent that has a problem, like Static(problem)")
    units = scaled_units(problem)

    def policy(observations: Any) -> Array:
        batch = np.atleast_2d(np.asarray(observations, np.float64))
        if batch.shape[1:] != units.observation_space.shape:
            raise InputError(
                f"the agent's problem has observations of shape {units.observation_space.shape}, "
                f"not {batch.shape[1:]}; the environment needs the same scenario and sales_only"
            )
        unscaled = units.unscale(batch)
        if problem.integer:
            unscaled["remaining_budget"] = np.rint(unscaled["remaining_budget"])
        allocations, _ = agent.predict(unscaled)
        times = np.minimum(unscaled["time"], problem.horizon - 1)
        actions = units.action(allocations[:, 0], times).astype(np.float32)
        return actions[:, None] if np.ndim(observations) == 2 else actions

    return policy
