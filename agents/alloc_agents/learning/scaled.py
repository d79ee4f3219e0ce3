"""Adapters from a policy for the scaled observations to an agent, and from an agent to one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alloc_agents.agent import Observations
from alloc_agents.learning.interfaces import Interface, observation_sizes
from alloc_agents.learning.views import act_through
from alloc_env.checks import Array, Mask
from alloc_env.errors import InputError
from alloc_env.problem import Problem, with_options
from alloc_env.scenarios import Scenario, load_scenario


class ScaledAgent:
    """An agent, from any policy that was trained on `SeqAllocScaled-v0` or `SeqAllocRandom`.

    Args:
        problem: the scenario that the policy was trained on, or a problem of its family.
        act: a function from a float32 batch of that id's observations to its actions, of shape
            (batch, 1) or (batch,).
        family: the policy was trained on `SeqAllocRandom`, with this family.
        version: of that id.
        belief: the policy was trained with the belief, which needs version 1.
        recurrent: the policy has memory. It is then called as `act(observations, state,
            episode_start)`, and returns `(actions, state)`. The first state is None, and the
            booleans `episode_start` mark the rows whose memory is to be cleared.
        integer: allocate whole units only.
        sales_only: the policy was trained with sales only.
    """

    _interface = Interface()  # for agents that release 0.3.0 pickled

    def __init__(
        self,
        problem: Scenario,
        act: Callable[..., Any],
        *,
        family: str | None = None,
        version: int = 0,
        belief: bool = False,
        recurrent: bool = False,
        integer: bool = False,
        sales_only: bool = False,
    ) -> None:
        if not callable(act):
            raise InputError("act must be a function from a batch of observations to actions")
        self.problem = with_options(load_scenario(problem), integer, sales_only)
        self._interface = Interface(family, version, belief, self.problem.sales_only)
        self._view = self._interface.view(self.problem)
        self._act, self._recurrent = act, recurrent

    @property
    def belief(self) -> bool:
        """Whether the policy is shown the exact chance of a hit, which `compare` records."""
        return self._interface.belief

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
            try:
                answer = self._call(features, state, given.times == 0)
            except Exception as error:
                self._refuse_other_interface(features.shape, error)
                raise
            if self._recurrent != (isinstance(answer, tuple) and len(answer) == 2):
                raise InputError("act returns actions, or with recurrent=True (actions, state)")
            return answer if self._recurrent else (answer, None)

        return act_through(self._view, given, act)

    def _call(self, features: Array, state: Any, starts: Mask) -> Any:
        return self._act(features, state, starts) if self._recurrent else self._act(features)

    def _refuse_other_interface(self, shape: tuple[int, ...], error: Exception) -> None:
        """Name the missing keywords, if the policy failed because it takes other observations."""

        def takes(size: int) -> bool:
            try:
                self._call(np.zeros((shape[0], size), np.float32), None, np.ones(shape[0], bool))
            except Exception:
                return False
            return True

        if takes(shape[1]):
            return
        for other, size in observation_sizes(self.problem):
            if takes(size):
                raise InputError(
                    f"the policy cannot take the {shape[1]} numbers that it was shown, but takes "
                    f"the {size} of {other}; give ScaledAgent {self._interface.keywords_for(other)}"
                ) from error


def scaled_policy(
    agent: Any, *, family: str | None = None, version: int = 0, belief: bool = False
) -> Callable[[Any], Array]:
    """Return a reference agent as a policy for a scaled environment, to collect demonstrations.

    Its returns equal the agent's own to about four digits, since observations are float32. Demand
    more than eight deviations below the usual is read as zero, and actions have a top.

    Args:
        agent: a built-in agent or a loaded policy. Its problem must be the environment's, so on
            a family make one for `env.unwrapped.problem` after each reset.
        family: the environment is `SeqAllocRandom` with this family, and not `SeqAllocScaled-v0`.
        version: of that id.
        belief: the environment shows the belief, which needs version 1.

    Returns:
        A function from one observation to its action, or from a batch to (batch, 1) actions.
    """
    problem = getattr(agent, "problem", None)
    if not (isinstance(problem, Problem) and hasattr(agent, "predict")):
        raise InputError("scaled_policy takes an agent that has a problem, like Static(problem)")
    interface = Interface(family, version, belief, problem.sales_only)
    units = interface.view(problem).units
    shape = units.observation_space.shape

    def policy(observations: Any) -> Array:
        batch = np.atleast_2d(np.asarray(observations, np.float64))
        if batch.shape[1:] != shape:
            raise InputError(
                f"the agent's problem has observations of shape {shape}, not {batch.shape[1:]}; "
                + _advice(problem, interface, batch.shape[-1])
            )
        if not units.shows_its_problem(batch):
            raise InputError(
                "the observation is of another problem than the agent's; each episode of a family "
                "has its own, so make the agent for env.unwrapped.problem after each reset"
            )
        unscaled = units.unscale(batch)
        if problem.integer:
            unscaled["remaining_budget"] = np.rint(unscaled["remaining_budget"])
        allocations, _ = agent.predict(unscaled)
        times = np.minimum(unscaled["time"], problem.horizon - 1)
        actions = units.action(allocations[:, 0], times).astype(np.float32)
        return actions[:, None] if np.ndim(observations) == 2 else actions

    return policy


def _advice(problem: Problem, interface: Interface, size: int) -> str:
    """Return what to change so that `scaled_policy` takes observations of this `size`."""
    for other, other_size in observation_sizes(problem):
        if other_size == size and other.sales_only == interface.sales_only:
            return f"for those of {other}, give scaled_policy {interface.keywords_for(other)}"
    return "the environment needs the same scenario and sales_only"
